// Making elements. A string is always a text node, so no name in a case can become markup.

const present = (children) => children.flat(3).filter(Boolean);

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else if (name === "style") Object.assign(node.style, value);
    else if (value != null) node.setAttribute(name, value);
  }
  node.append(...present(children));
  return node;
}

const el = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const put = (node, ...children) => node.replaceChildren(...present(children));
const byId = (id) => document.getElementById(id);
const tint = (colour) => ({ color: `var(--${colour})` });
const sentences = (...parts) => el("p", {}, present(parts).join(" "));
const note = (...parts) => el("p", { class: "note" }, present(parts).join(" "));
const link = (text, click) => el("button", { class: "link", click }, text);

/** Keys are [colour, text, shape]. */
function legend(keys, title) {
  const key = ([colour, text, shape]) => el("span", {}, el("i", { class: shape, style: tint(colour) }), text);
  return el("div", { class: "legend" }, title && el("b", {}, title), present(keys.map((k) => k && key(k))));
}

function chooser(label, names, choose) {
  const change = (event) => choose(event.target.selectedIndex);
  return el(
    "label",
    {},
    label,
    " ",
    el(
      "select",
      { change },
      names.map((name) => el("option", {}, name)),
    ),
  );
}

/** A closed part, whose content is made when it is first opened. */
function folded(title, make) {
  const node = el("details", {}, el("summary", {}, title));
  node.addEventListener("toggle", () => node.append(make()), { once: true });
  return node;
}

function showTip(event, lines) {
  const tip = byId("tooltip");
  tip.hidden = !lines;
  if (!lines) return;
  put(
    tip,
    present(lines).map((line) => el("div", {}, line)),
  );
  const left = Math.min(event.clientX + 14, document.documentElement.clientWidth - tip.offsetWidth - 6);
  const fits = event.clientY + 16 + tip.offsetHeight < innerHeight;
  tip.style.left = `${Math.max(left, 0)}px`;
  tip.style.top = `${event.clientY + (fits ? 16 : -tip.offsetHeight - 10)}px`;
}

const hideTip = () => showTip(null, null);
const tipped = (lines) => ({ pointermove: (event) => showTip(event, lines), pointerleave: hideTip });

/** Calls `draw` once the node has a width, and whenever that changes. */
function onWidth(node, draw) {
  let width = 0;
  new ResizeObserver(() => {
    if (!node.clientWidth || node.clientWidth === width) return;
    width = node.clientWidth;
    draw(width);
  }).observe(node);
}
