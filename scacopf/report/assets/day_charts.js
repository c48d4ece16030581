// The charts of a schedule. Across each runs the time, in periods from the start.

const UNIT_COLOURS = ["blue", "orange", "green", "pink", "indigo", "sky", "sand", "ramp-3", "ramp-1"];
const TICK_HOURS = [0.25, 0.5, 1, 2, 3, 4, 6, 12, 24, 48, 168, 720, 2160];
const MOST_STRIPS = 400;

const periodTitle = (t) => `Period ${t + 1}, ${periods[t].time}`;

function periodAxis(width) {
  const room = Math.max(2, width / 90);
  const hours = TICK_HOURS.find((each) => (periods.length * day.hours) / each <= room) ?? Infinity;
  const every = Math.max(1, Math.min(periods.length, Math.round(hours / day.hours)));
  const [, date = "", , offset = ""] = periods[0].time.match(/^(\S+ )?([\d:]+)(.*)$/) ?? [];
  function text(t) {
    const [, own, clock] = periods[t].time.match(/^(?:\d+-(\S+) )?(\d+:\d+)/) ?? [];
    return own && (hours >= 24 || (t > 0 && clock === "00:00")) ? own : clock;
  }
  const ticks = periods.flatMap((_, t) => (t % every ? [] : [[t, text(t)]]));
  return {
    title: `Time${date && `, from ${date.trim()}`}${offset && ` (UTC${offset})`}`,
    ticks: [...ticks, [periods.length, ""]],
    share: (t) => t / periods.length,
  };
}

/** The corners of a line that holds each value for its period. */
const stairs = (values, frame) =>
  values.flatMap((value, t) => (value == null ? [] : [frame.at(t, value), frame.at(t + 1, value)]));

function band(lower, upper, colour, frame) {
  const d = `${path([...stairs(upper, frame), ...stairs(lower, frame).reverse()])}Z`;
  return svg("path", { d, class: "mark", style: tint(colour) });
}

/** Runs of periods, as [first, after the last]. A long schedule has more periods than a chart has pixels. */
function periodRuns() {
  const each = Math.ceil(periods.length / MOST_STRIPS);
  return periods.flatMap((_, t) => (t % each ? [] : [[t, Math.min(t + each, periods.length)]]));
}

/** A clear strip over each run, which shows the `lines(t)` of the period under the pointer. */
const periodStrips = (x, top, bottom, lines) =>
  periodRuns().map(([first, end]) =>
    svg("rect", {
      ...{ x: x(first), y: top, width: x(end) - x(first), height: bottom - top, class: "strip" },
      pointermove: (event) => {
        const { left, width } = event.target.getBoundingClientRect();
        const along = Math.floor(((end - first) * (event.clientX - left)) / (width || 1)) || 0;
        const t = first + Math.max(0, Math.min(end - first - 1, along));
        showTip(event, [periodTitle(t), lines(t)]);
      },
      pointerleave: hideTip,
    }),
  );

function periodChart(title, height, keys, up, draw, lines) {
  return chart(title, height, legend(keys), (width) => {
    const frame = plotFrame(width, height, periodAxis(width), up);
    return [frame.marks, draw(frame), periodStrips((t) => frame.at(t, 0)[0], 30, height - 40, lines)];
  });
}

/** A unit keeps the colour that it has in the dispatch, and the others take those that are left. */
function coloured(series) {
  const drawn = known(day.units.map((unit) => unit.name));
  const own = series.map((one) => UNIT_COLOURS[drawn.indexOf(one.name)]);
  const spare = UNIT_COLOURS.filter((colour) => !own.includes(colour));
  return series.map((one, k) =>
    one.others
      ? { ...one, name: count(one.others, "other unit"), colour: "faint" }
      : { ...one, colour: own[k] ?? spare.shift() },
  );
}

/** What is positive stacks upwards from zero, and what is negative downwards. */
function stackedChart(title, height, series, load) {
  const edges = [periods.map(() => 0), periods.map(() => 0)];
  const bands = series.flatMap(({ mw, colour }) =>
    [Math.max, Math.min].map((part, side) => {
      const inner = edges[side];
      edges[side] = inner.map((edge, t) => edge + part(mw[t], 0));
      return [inner, edges[side], colour];
    }),
  );
  const axis = linearAxis("MW", 0, most([...edges[0], ...(load ?? [])]));
  // A little room below zero is enough for what the stores draw, and needs no tick.
  const [low, high] = [least(edges[1]), axis.ticks.at(-1)[0]];
  const up = { ...axis, share: (value) => (value - low) / (high - low) };
  return periodChart(
    title,
    height,
    [...series.map(({ colour, name }) => [colour, clip(name, 28)]), load && ["ink", "load", "line"]],
    up,
    (frame) => [bands.map((each) => band(...each, frame)), load && curve(stairs(load, frame), "ink")],
    (t) => [
      load && `Load: ${amount(load[t], "MW")}`,
      series.map(({ name, mw }) => `${name}: ${amount(mw[t], "MW")}`).reverse(),
    ],
  );
}

function dispatchChart() {
  const stores = { name: "stores", colour: "red", mw: periods.map((period) => period.storage_mw) };
  const series = [...coloured(day.units), ...(day.stores.length ? [stores] : [])];
  return stackedChart(
    "Dispatch by unit",
    360,
    series,
    periods.map((period) => period.load_mw),
  );
}

function chargeChart() {
  const stores = coloured(day.stores);
  const percent = (store, edge) => (100 * store.mwh[edge]) / (store.capacity || 1);
  const line = (store, frame) => store.mwh.map((_, edge) => frame.at(edge, percent(store, edge)));
  return periodChart(
    "State of charge",
    260,
    stores.map(({ colour, name, capacity }) => [colour, `${clip(name, 28)}, ${amount(capacity, "MWh", 0)}`, "line"]),
    linearAxis("% of the capacity", 0, 100),
    (frame) => stores.map((store) => curve(line(store, frame), store.colour)),
    (t) => stores.map(({ name, mwh }) => `${name}: from ${fixed(mwh[t], 1)} to ${amount(mwh[t + 1], "MWh")}`),
  );
}

function priceChart() {
  const [low, mean, high] = ["lowest", "mean", "highest"].map((which) =>
    periods.map((period) => period[`${which}_price_per_mwh`]),
  );
  return periodChart(
    "Prices",
    260,
    [
      ["blue", "mean, weighted by load", "line"],
      ["band", "from the lowest to the highest bus"],
    ],
    linearAxis("$/MWh", least(low), most(high), { leastStep: 0.01 }),
    (frame) => [band(low, high, "band", frame), curve(stairs(mean, frame), "blue")],
    (t) => [`Mean: ${amount(mean[t], "$/MWh", 2)}`, `From ${fixed(low[t], 2)} to ${amount(high[t], "$/MWh", 2)}`],
  );
}

function costChart() {
  const [cost, without] = ["score", "score_without_outages"].map((name) =>
    periods.map((period) => period[name] && period[name] / day.hours),
  );
  const compared = outages.length > 0 && known(without).length > 0;
  return periodChart(
    "Cost plus penalties",
    260,
    [["blue", "this schedule", "line"], compared && ["grey", "the cheapest without outages", "dashed"]],
    linearAxis("$/h", least([...cost, ...without]), most([...cost, ...without])),
    (frame) => [compared && curve(stairs(without, frame), "grey", "limit"), curve(stairs(cost, frame), "blue")],
    (t) => [money(cost[t]), compared && `${money(without[t])} without outages`],
  );
}

function bindingChart() {
  const [rowHeight, top] = [22, 8];
  const bottom = top + rowHeight * day.outages.length;
  const dearest = most(day.outages.flatMap(({ costs, violated }) => costs.filter((_, t) => !violated[t])));
  const key = legend([
    dearest >= LEAST_COST && ["blue", `binds: the stronger, the dearer, up to ${money(dearest)}`],
    day.outages.some((outage) => outage.violated.includes(true)) && ["red", "leaves a violation"],
  ]);
  const hasCosts = outages.some((outage) => outage.cost_per_h != null);
  const binds = (outage, t) => outage.violated[t] || outage.costs[t] >= LEAST_COST;
  const lines = (t) =>
    day.outages
      .filter((outage) => binds(outage, t))
      .map(({ name, costs, violated }) => {
        const figures = [hasCosts && money(costs[t]), violated[t] && "violated"];
        return `${name}: ${figures.filter(Boolean).join(", ")}`;
      });
  return chart(`Which outages ${hasCosts ? "bind" : "leave a violation"} when`, bottom + 44, key, (width) => {
    const names = day.outages.map((outage) => clip(/^\d+$/.test(outage.name) ? `${outage.name}: ${outage.lost}` : outage.name, width < 600 ? 14 : 30));
    const left = 14 + 8.2 * most(names.map((name) => name.length));
    const x = (t) => left + ((width - left - 22) * t) / periods.length;
    const gap = x(1) - x(0) > 6 ? 1 : 0;
    function row(outage, k) {
      const y = top + k * rowHeight;
      function cell([first, end]) {
        const [cost, violated] = [most(outage.costs.slice(first, end)), outage.violated.slice(first, end).includes(true)];
        if (!violated && cost < LEAST_COST) return false;
        return box(x(first) + gap, y + 2, x(end) - x(first) - gap, rowHeight - 4, violated ? "red" : "blue", {
          opacity: violated ? 1 : 0.2 + 0.8 * Math.sqrt(cost / dearest),
        });
      }
      return [label(left - 8, y + 15, names[k], "end", "strong"), ...periodRuns().map(cell)];
    }
    return [
      bottomAxis(periodAxis(width - left), x, top, bottom + 4),
      day.outages.map(row),
      periodStrips(x, top, bottom, lines),
    ];
  });
}
