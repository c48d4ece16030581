// A table that sorts, filters and pages.
//
// A column has a `title`, and a `value`: the name of a field, or a function of the row. Optional are its `unit`,
// `help`, `digits` (which make it numeric), `show` (the cell's content), `below` (a field for a second line),
// `alert`, and `sorted` (1 or -1 at the start).
// A column without any value is left out. A view has a `name`, `rows`, and perhaps a `note`.

const PAGE_SIZES = [10, 25, 100];
const collator = new Intl.Collator("en", { numeric: true });

const isBlank = (value) => value == null || value === "";
const isNumeric = (column) => column.digits != null;
const valueOf = (column, row) => (typeof column.value === "string" ? row[column.value] : column.value(row));
const textOf = (column, row) =>
  isNumeric(column) ? fixed(valueOf(column, row), column.digits) : String(valueOf(column, row) ?? "");

function sortRows(rows, column, direction) {
  const compare = isNumeric(column) ? (a, b) => a - b : collator.compare;
  return rows
    .map((row) => [valueOf(column, row), row])
    .sort(([a], [b]) => (isBlank(a) || isBlank(b) ? isBlank(a) - isBlank(b) : direction * compare(a, b)))
    .map(([, row]) => row);
}

function filterRows(rows, columns, query) {
  const words = query.toLowerCase().split(/\s+/).filter(Boolean);
  if (!words.length) return rows;
  const searched = columns.filter((column) => !isNumeric(column));
  return rows.filter((row) => {
    const text = searched
      .map((column) => `${textOf(column, row)} ${row[column.below] ?? ""}`)
      .join(" ")
      .toLowerCase();
    return words.every((word) => text.includes(word));
  });
}

/** A number beside a bar of [colour, share of the track] parts. */
function meter(text, parts, kind = "") {
  const part = ([colour, share]) =>
    el("i", {
      style: { width: `${100 * Math.max(share || 0, 0)}%`, background: colour && `var(--${colour})` },
    });
  return el("div", { class: "meter" }, el("span", { class: `track ${kind}` }, parts.map(part)), text);
}

function tableRow(row, columns, pick) {
  const cells = columns.map((column, k) => {
    const content = column.show ? column.show(row) : textOf(column, row);
    const kinds = [
      isNumeric(column) && "number",
      /^(–|0\.?0*)$/.test(content) && "zero",
      column.alert?.(row) && "alert",
    ];
    const below = row[column.below];
    const title = isNumeric(column) ? null : present([textOf(column, row), below]).join("\n");
    const first = pick && k === 0 ? el("button", { class: "link" }, content) : content;
    return el("td", { class: present(kinds).join(" "), title }, first, below && el("small", {}, below));
  });
  return el(
    "tr",
    pick ? { class: "pick", click: (event) => pick(row, event.currentTarget.querySelector("button")) } : {},
    cells,
  );
}

function moveAlongRows(event) {
  const row = event.target.closest("tr");
  const next = { ArrowDown: row.nextSibling, ArrowUp: row.previousSibling }[event.key];
  if (!next) return;
  event.preventDefault();
  next.querySelector("button").focus();
}

function dataTable({ name, columns: offered, views, pick, key }) {
  const columns = offered.filter((column) =>
    views.some((view) => view.rows.some((row) => !isBlank(valueOf(column, row)))),
  );
  const first = columns.find((column) => column.sorted);
  const state = {
    view: views[0],
    query: "",
    column: first,
    direction: first?.sorted,
    page: 0,
    pageSize: PAGE_SIZES[0],
  };
  let rows = [];

  const heads = columns.map((column) => {
    const click = () =>
      change({ column, direction: state.column === column ? -state.direction : isNumeric(column) ? -1 : 1 });
    const button = el(
      "button",
      { click, title: column.help },
      column.title,
      column.unit && el("small", {}, column.unit),
    );
    return el("th", { scope: "col", class: isNumeric(column) ? "number" : null }, button);
  });
  const body = el("tbody", { keydown: moveAlongRows });
  const status = el("span", { role: "status" });
  const remark = note();
  const previous = el("button", { click: () => turnTo(state.page - 1) }, "Previous");
  const next = el("button", { click: () => turnTo(state.page + 1) }, "Next");

  function change(changes) {
    Object.assign(state, changes);
    rows = filterRows(state.view.rows, columns, state.query);
    if (state.column) rows = sortRows(rows, state.column, state.direction);
    heads.forEach(
      (head, k) =>
        (head.ariaSort =
          columns[k] !== state.column ? null : state.direction > 0 ? "ascending" : "descending"),
    );
    put(remark, state.view.note);
    remark.hidden = !state.view.note;
    turnTo(0);
  }

  function turnTo(page) {
    state.page = page;
    const start = page * state.pageSize;
    const shown = rows.slice(start, start + state.pageSize);
    put(
      body,
      shown.map((row) => tableRow(row, columns, pick)),
    );
    put(
      status,
      rows.length
        ? `${fixed(start + 1)}–${fixed(start + shown.length)} of ${fixed(rows.length)}`
        : "No row matches.",
    );
    previous.disabled = page === 0;
    next.disabled = start + state.pageSize >= rows.length;
    previous.hidden = next.hidden = previous.disabled && next.disabled;
  }

  change({});
  const input = (event) => change({ query: event.target.value });
  const controls = el(
    "div",
    { class: "controls" },
    el("input", { type: "search", placeholder: `Filter ${name}`, "aria-label": `Filter ${name}`, input }),
    views.length > 1 &&
      chooser(
        "Show",
        views.map((view) => `${view.name} (${fixed(view.rows.length)})`),
        (k) => change({ view: views[k] }),
      ),
    views.some((view) => view.rows.length > PAGE_SIZES[0]) &&
      chooser("Rows", PAGE_SIZES, (k) => change({ pageSize: PAGE_SIZES[k] })),
    key,
  );
  const table = el("table", { "aria-label": capital(name) }, el("thead", {}, el("tr", {}, heads)), body);
  return el(
    "div",
    {},
    controls,
    el("div", { class: "scroll" }, table),
    el("div", { class: "pager" }, status, previous, next),
    remark,
  );
}

/** The first view, and those others that have rows. */
const filledViews = (first, ...others) => [first, ...others.filter((view) => view.rows.length)];
