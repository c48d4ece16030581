// The section "Voltages".

/** With more buses, a bar stands for several. */
const MOST_SINGLE_BARS = 200;

const median = (values) => Float64Array.from(values).sort()[values.length >> 1];
const lowestOf = (bus) => Math.min(bus.v_pu, bus.lowest_v_pu ?? Infinity);
const highestOf = (bus) => Math.max(bus.v_pu, bus.highest_v_pu ?? -Infinity);

function voltageMargin(bus) {
  const gaps = [
    [bus.v_min_pu, bus.v_pu],
    [bus.v_pu, bus.v_max_pu],
    [bus.emergency_v_min_pu, bus.lowest_v_pu],
    [bus.highest_v_pu, bus.emergency_v_max_pu],
  ].filter(([low, high]) => low != null && high != null);
  return gaps.length ? least(gaps.map(([low, high]) => high - low)) : null;
}

/** The limits that most buses share, unless they are so far off that they would flatten the chart. */
function commonLimits(live, fields) {
  return known(
    fields.map((field) => {
      const counts = new Map();
      for (const bus of live) counts.set(bus[field], (counts.get(bus[field]) ?? 0) + 1);
      const [limit, sharing] = descending([...counts], ([, n]) => n)[0];
      return limit != null && Math.abs(limit - 1) < 0.3 ? { limit, ofAll: sharing === live.length } : null;
    }),
  );
}

const voltageLines = (bus) => [
  `Bus ${busName(bus)}`,
  `${amount(bus.v_pu, "p.u.", 3)} in the base case`,
  bus.lowest_v_pu != null && `Lowest ${amount(bus.lowest_v_pu, "p.u.", 3)} ${situation(bus.lowest_v_outage)}`,
  bus.highest_v_pu != null &&
    `Highest ${amount(bus.highest_v_pu, "p.u.", 3)} ${situation(bus.highest_v_outage)}`,
];

function voltageChart(live, hasOutages) {
  const sorted = [...live].sort((a, b) => a.v_pu - b.v_pu);
  const emergency = hasOutages ? commonLimits(live, ["emergency_v_min_pu", "emergency_v_max_pu"]) : [];
  const normal = commonLimits(live, ["v_min_pu", "v_max_pu"]).filter(
    ({ limit }) => !emergency.some((other) => other.limit === limit),
  );
  const limitKey = (limits, colour, name) =>
    limits.length > 0 && [colour, name + (limits.every((l) => l.ofAll) ? "" : " of most buses"), "dashed"];
  const isCrowded = live.length > MOST_SINGLE_BARS;
  const key = legend([
    ["blue", "base case", "line"],
    hasOutages && ["sky", isCrowded ? "median range after outages" : "range after outages"],
    hasOutages && isCrowded && ["band", "widest range"],
    limitKey(normal, "grey", "base-case limits"),
    limitKey(emergency, "red", "limits after an outage"),
  ]);
  const values = [
    ...live.map(lowestOf),
    ...live.map(highestOf),
    ...[...normal, ...emergency].map(({ limit }) => limit),
  ];
  const up = linearAxis("Voltage, p.u.", least(values), most(values), { steps: 6 });
  return chart("Voltage of every bus", 320, key, (width) => {
    const across = linearAxis("Buses in the order of their base-case voltage, %", 0, 100);
    const numberWidth = 8 + 8 * most(sorted.map((bus) => String(bus.bus).length));
    if (numberWidth * sorted.length < width - 70) {
      across.title = "Bus, in the order of base-case voltage";
      across.ticks = sorted.map((bus, k) => [(100 * (k + 0.5)) / sorted.length, String(bus.bus)]);
    }
    const frame = plotFrame(width, 320, across, up);
    const bars = Math.min(sorted.length, MOST_SINGLE_BARS);
    const thickness = Math.min(14, (0.7 * (frame.right - frame.left)) / bars);
    const spots = Array.from({ length: bars }, (_, k) => {
      const group = sorted.slice(
        Math.floor((k * sorted.length) / bars),
        Math.floor(((k + 1) * sorted.length) / bars),
      );
      const [bus] = descending(group, (member) => -lowestOf(member));
      const at = frame.at((100 * (k + 0.5)) / bars, group[group.length >> 1].v_pu);
      const range = (low, high, colour) =>
        box(at[0] - thickness / 2, frame.y(high), thickness, frame.y(low) - frame.y(high), colour);
      const [lows, highs] = [group.map(lowestOf), group.map(highestOf)];
      return {
        at,
        bars: [
          isCrowded && range(least(lows), most(highs), "band"),
          range(median(lows), median(highs), "sky"),
        ],
        lines: () => [
          ...voltageLines(bus),
          group.length > 1 && `The lowest of the ${group.length} buses in this bar`,
        ],
        pick: () => network.reveal(busChoice(bus), null, "Base-case voltage"),
      };
    });
    const rule =
      (colour) =>
      ({ limit }) =>
        curve([frame.at(0, limit), frame.at(100, limit)], colour, "limit");
    return [
      frame.marks,
      spots.map((spot) => spot.bars),
      normal.map(rule("grey")),
      emergency.map(rule("red")),
      bars > 40
        ? curve(
            spots.map((spot) => spot.at),
            "blue",
          )
        : spots.map((spot) => dot(spot.at, 4, "blue")),
      hoverSheet(width, 320, spots),
    ];
  });
}

function voltagesSection() {
  const live = buses.filter((bus) => bus.v_pu > 0);
  if (!live.length) return sentences("No voltages are known.");
  const [lowest] = descending(live, (bus) => (bus.lowest_v_pu == null ? null : -bus.lowest_v_pu));
  const [highest] = descending(live, (bus) => bus.highest_v_pu);
  const base = live.map((bus) => bus.v_pu);
  const table = dataTable({
    name: "buses",
    pick: (bus, origin) =>
      network.reveal(busChoice(bus), origin, lowest ? "Lowest voltage after an outage" : "Base-case voltage"),
    views: [{ name: "All", rows: buses }],
    columns: [
      { title: "Bus", value: busName },
      { title: "Nominal", unit: "kV", value: "base_kv", digits: 1 },
      { title: "Base case", unit: "p.u.", value: "v_pu", digits: 3, sorted: lowest ? 0 : 1 },
      { title: "Lowest", unit: "p.u.", value: "lowest_v_pu", digits: 3, sorted: 1 },
      { title: "Lowest after", value: "lowest_v_outage" },
      { title: "Highest", unit: "p.u.", value: "highest_v_pu", digits: 3 },
      { title: "Highest after", value: "highest_v_outage" },
      {
        title: "Margin",
        unit: "p.u.",
        value: voltageMargin,
        digits: 3,
        alert: (bus) => voltageMargin(bus) < -1.5e-4,
        help: "The least distance to a limit, in the base case or after an outage",
      },
      {
        title: "Price",
        unit: "$/MWh",
        value: "price_per_mwh",
        digits: 2,
        help: "What more load here adds to the score",
      },
    ],
  });
  return [
    sentences(
      `In the base case, voltages lie between ${fixed(least(base), 3)} and ${amount(most(base), "p.u.", 3)}`,
      lowest &&
        highest &&
        `After an outage they range from ${fixed(lowest.lowest_v_pu, 3)}, at bus ${busName(lowest)}, to ${fixed(highest.highest_v_pu, 3)}, at bus ${busName(highest)}.`,
      flowCaveats(),
    ),
    voltageChart(live, Boolean(lowest)),
    table,
  ];
}
