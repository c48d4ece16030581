// The section "Redispatch".

const extraCost = (unit) =>
  unit.cost_per_h == null || unit.cost_without_outages_per_h == null
    ? null
    : unit.cost_per_h - unit.cost_without_outages_per_h;

function redispatchSentence(moved) {
  if (!units.some((unit) => unit.redispatch_mw != null))
    return "This run has no dispatch without outages, and so no redispatch. These are the units' outputs.";
  if (!outages.length) return "No outages were studied, so there is no redispatch for them.";
  const caveats = [!run.secure && "This dispatch is not secure.", searchCaveat()];
  if (!moved.length) return ["Every unit has the same real output as without outages.", ...caveats];
  function part(verb, sign) {
    const moves = moved.map((unit) => sign * unit.redispatch_mw).filter((mw) => mw > 0);
    return moves.length ? `${verb} ${count(moves.length, "unit")} by ${amount(sum(moves), "MW")}` : null;
  }
  const costs = known(units.map(extraCost));
  return [
    `Against the dispatch without outages, this one ${known([part("raises", 1), part("lowers", -1)]).join(", and ")}.`,
    costs.length > 0 &&
      `Generation costs ${money(Math.abs(sum(costs)))} ${sum(costs) < 0 ? "less" : "more"} than without outages.`,
    ...caveats,
  ];
}

function redispatchSection() {
  if (!units.length) return sentences("The case has no units.");
  const move = (unit) => Math.abs(unit.redispatch_mw);
  const moved = descending(
    units.filter((unit) => move(unit) > LEAST_POWER),
    move,
  );
  function bar(unit) {
    const half = moved.length ? move(unit) / move(moved[0]) / 2 : 0;
    const parts =
      unit.redispatch_mw < 0
        ? [
            ["", 0.5 - half],
            ["orange", half],
          ]
        : [
            ["", 0.5],
            ["blue", half],
          ];
    return meter(signed(unit.redispatch_mw, 2), parts, "wide signed");
  }
  const all = { name: "All", rows: [...units].sort((a, b) => move(b) - move(a) || b.p_mw - a.p_mw) };
  const table = dataTable({
    name: "units",
    pick: (unit, origin) => network.reveal(busChoice(busByNumber.get(unit.bus)), origin, "Redispatch"),
    key:
      moved.length > 0 &&
      legend([
        ["orange", "lowered"],
        ["blue", "raised"],
      ]),
    views: moved.length ? [{ name: "Moved", rows: moved }, all] : [all],
    columns: [
      { title: "Bus", value: (unit) => busName({ bus: unit.bus, name: unit.bus_name }) },
      {
        title: "Unit",
        value: (unit) => present([unit.unit, unit.name, !unit.in_service && "(out of service)"]).join(" "),
      },
      {
        title: "Redispatch",
        unit: "MW",
        value: "redispatch_mw",
        digits: 2,
        show: bar,
        help: "Its output less that without outages",
      },
      { title: "Without outages", unit: "MW", value: "p_without_outages_mw", digits: 1 },
      { title: "Output", unit: "MW", value: "p_mw", digits: 1 },
      { title: "Minimum", unit: "MW", value: "p_min_mw", digits: 1 },
      { title: "Maximum", unit: "MW", value: "p_max_mw", digits: 1 },
      { title: "Reactive", unit: "Mvar", value: "q_mvar", digits: 1 },
      {
        title: "Change in cost",
        unit: "$/h",
        value: extraCost,
        digits: 2,
        show: (unit) => signed(extraCost(unit), 2),
      },
    ],
  });
  return [sentences(redispatchSentence(moved)), table];
}
