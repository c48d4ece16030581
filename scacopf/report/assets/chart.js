// Axes and frames of the SVG charts.

function roundStep(rough) {
  const power = 10 ** Math.floor(Math.log10(rough));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
}

const digitsOf = (step) => Math.min(8, Math.max(0, Math.ceil(-Math.log10(step) - 1e-9)));
const multiples = (first, last, step) =>
  Array.from({ length: last - first + 1 }, (_, k) => (first + k) * step);

/** An axis has a `title`, `ticks` as [value, text], and `share`, which maps a value to 0…1. */
function linearAxis(title, low, high, { steps = 5, leastStep = 0 } = {}) {
  const span = Math.max(high - low, Math.abs(high) * 1e-6) || 1;
  const step = Math.max(roundStep(span / steps), leastStep);
  const first = Math.floor(low / step + 1e-6);
  const last = Math.max(Math.ceil(high / step - 1e-6), first + 1);
  const ticks = multiples(first, last, step).map((value) => [value, fixed(value, digitsOf(step))]);
  return { title, ticks, share: (value) => (value / step - first) / (last - first) };
}

function logAxis(title, low, high) {
  const step = Math.ceil((Math.log10(high / low) + 1) / 7);
  const first = Math.floor(Math.log10(low) / step);
  const last = Math.max(Math.ceil(Math.log10(high) / step), first + 1);
  const text = (power) => (power < -4 || power > 7 ? `1e${power}` : fixed(10 ** power, Math.max(0, -power)));
  const ticks = multiples(first, last, step).map((power) => [10 ** power, text(power)]);
  return {
    title: `${title} (log scale)`,
    ticks,
    share: (value) => (Math.log10(value) / step - first) / (last - first),
  };
}

/** A figure whose `draw(width)` gives the marks, anew at each width. */
function chart(title, height, key, draw) {
  const holder = el("div", { style: { minHeight: `${height}px` } });
  onWidth(holder, (width) =>
    put(
      holder,
      svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title }, draw(width)),
    ),
  );
  return el("figure", {}, el("figcaption", {}, title), key, holder);
}

const label = (x, y, text, anchor = "start", kind = null) =>
  svg("text", { x, y, "text-anchor": anchor, class: kind }, text);
const path = (points) =>
  points.map(([x, y], k) => `${k ? "L" : "M"}${x.toFixed(1)},${y.toFixed(1)}`).join("");
const curve = (points, colour, kind = "curve") =>
  svg("path", { d: path(points), class: kind, style: tint(colour) });
const dot = ([cx, cy], r, colour) => svg("circle", { cx, cy, r, class: "mark", style: tint(colour) });
const box = (x, y, width, height, colour, more = {}) =>
  svg("rect", { x, y, width: Math.max(width, 0), height, class: "mark", style: tint(colour), ...more });

function bottomAxis(axis, x, top, bottom) {
  const middle = (x(axis.ticks[0][0]) + x(axis.ticks.at(-1)[0])) / 2;
  const tick = ([value, text]) => [
    curve(
      [
        [x(value), top],
        [x(value), bottom],
      ],
      "rule",
      "grid",
    ),
    label(x(value), bottom + 16, text, "middle"),
  ];
  return [...axis.ticks.flatMap(tick), label(middle, bottom + 34, axis.title, "middle")];
}

/** The grid of a plot, and `at`, which turns values into a point. */
function plotFrame(width, height, across, up) {
  const [left, right, top, bottom] = [
    14 + 7.5 * most(up.ticks.map(([, text]) => text.length)),
    width - 22,
    30,
    height - 40,
  ];
  const x = (value) => left + (right - left) * across.share(value);
  const y = (value) => bottom - (bottom - top) * up.share(value);
  const tick = ([value, text]) => [
    curve(
      [
        [left, y(value)],
        [right, y(value)],
      ],
      "rule",
      "grid",
    ),
    label(left - 8, y(value) + 4, text, "end"),
  ];
  const marks = [
    label(0, 14, up.title),
    ...up.ticks.flatMap(tick),
    ...bottomAxis(across, x, bottom, bottom + 4),
  ];
  return { marks, left, right, y, at: (a, b) => [x(a), y(b)] };
}

/** A clear sheet over a plot, which marks and describes the nearest of the spots: { at, lines(), pick() }. */
function hoverSheet(width, height, spots) {
  const ring = svg("circle", { r: 6, class: "curve", style: tint("ink"), visibility: "hidden" });
  function nearest(event) {
    const corner = event.target.getBoundingClientRect();
    const far = ({ at }) =>
      Math.hypot(at[0] - event.clientX + corner.left, (at[1] - event.clientY + corner.top) / 8);
    return spots.reduce((best, spot) => (far(spot) < far(best) ? spot : best));
  }
  function pointermove(event) {
    const spot = nearest(event);
    fill(ring, { cx: spot.at[0], cy: spot.at[1], visibility: "visible" }, []);
    showTip(event, spot.lines());
  }
  function pointerleave() {
    ring.setAttribute("visibility", "hidden");
    hideTip();
  }
  return [
    ring,
    svg("rect", {
      width,
      height,
      fill: "transparent",
      pointermove,
      pointerleave,
      click: (event) => nearest(event).pick?.(),
    }),
  ];
}
