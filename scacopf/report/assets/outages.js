// The section "Outages and their cost".

const outageCost = (outage) => outage.cost_per_h ?? outage.penalty_per_h;

/** Without shares of the redispatch, an outage's cost is only its penalty. */
function costSentence(costly, hasShares) {
  if (!costly.length)
    return hasShares
      ? "No outage has a penalty, or a share of the redispatch's cost."
      : "No outage has a penalty.";
  const total = sum(costly.map(outageCost));
  let [leading, covered] = [0, 0];
  while (covered < 0.8 * total) covered += outageCost(costly[leading++]);
  const share = (cost) => `${fixed((100 * cost) / total)}%`;
  const [first] = costly;
  const [one, many] = hasShares
    ? ["adds to the cost, by estimate", "add to the cost, by estimate"]
    : ["has a penalty", "have a penalty"];
  return [
    `${costly.length === outages.length && outages.length < run.tables.outages.total ? "At least " : ""}${fixed(costly.length)} of ${count(run.tables.outages.total, "outage")} ${costly.length === 1 ? one : many}.`,
    `The dearest is ${first.outage}, at ${money(outageCost(first))}${costly.length > 1 ? ` or ${share(outageCost(first))} of their total` : ""}.`,
    leading > 1 && leading < costly.length && `The first ${fixed(leading)} make up ${share(covered)}.`,
  ];
}

function outagesSection() {
  if (!outages.length) return sentences("This run has no outages.");
  const costly = descending(
    outages.filter((outage) => outageCost(outage) >= LEAST_COST),
    outageCost,
  );
  const largest = most(
    outages.map((outage) => Math.max(outage.redispatch_cost_per_h, 0) + Math.max(outage.penalty_per_h, 0)),
  );
  const hasShares = outages.some((outage) => outage.redispatch_cost_per_h != null);
  const bar = (outage) =>
    meter(
      fixed(outageCost(outage), 2),
      costly.length
        ? [
            ["blue", outage.redispatch_cost_per_h / largest],
            ["orange", outage.penalty_per_h / largest],
          ]
        : [],
    );
  const worst = (outage) =>
    outage.worst_kind &&
    `${capital(outage.worst_kind)}, ${violationSize(outage.worst_kind, outage.worst_size, outage.worst_unit)}`;
  const table = dataTable({
    name: "outages",
    pick: (outage, origin) => network.reveal(outageChoice(outage.outage), origin),
    key: costly.length > 0 && legend([hasShares && ["blue", "redispatch"], ["orange", "penalty"]]),
    views: filledViews(
      {
        name: "All",
        rows: descending(outages, (outage) => outage.penalty_before_per_h ?? 0),
        note: leftOut("outages", outages, "dearest"),
      },
      { name: "With a cost", rows: costly },
      { name: "Violated", rows: outages.filter((outage) => outage.violations > 0) },
      { name: "Could not be secured", rows: outages.filter((outage) => unsecurable.has(outage.outage)) },
      { name: "Not solved", rows: outages.filter((outage) => outage.method === "fallback") },
      { name: "Violated before", rows: outages.filter((outage) => outage.violations_before > 0) },
      { name: "Cutting off load", rows: outages.filter((outage) => outage.cut_off_mw > 0) },
    ),
    columns: [
      { title: "Outage", value: "outage", below: "lost" },
      {
        title: "Cost",
        unit: "$/h",
        value: outageCost,
        digits: 2,
        sorted: -1,
        show: bar,
        help: "Its share of the redispatch, plus its penalty",
      },
      {
        title: "Redispatch",
        unit: "$/h",
        value: "redispatch_cost_per_h",
        digits: 2,
        help: "Its estimated share of the redispatch's cost",
      },
      {
        title: "Penalty",
        unit: "$/h",
        value: (outage) => (hasShares ? outage.penalty_per_h : null),
        digits: 2,
        help: "Its part of the score",
      },
      {
        title: "Before",
        unit: "$/h",
        value: "penalty_before_per_h",
        digits: 2,
        help: "Its penalty without the redispatch",
      },
      { title: "Violations", value: "violations", digits: 0, alert: (outage) => outage.violations > 0 },
      {
        title: "Priced imbalance",
        unit: "MW",
        value: "imbalance_mw",
        digits: 1,
        help: "The real power that buses lack or cannot place in the response that is scored",
      },
      { title: "Worst violation", value: worst, below: "worst_element" },
    ],
  });
  return [
    sentences(
      costSentence(costly, hasShares),
      !hasShares &&
        run.status !== "assessed" &&
        "This run does not say what each outage adds to the cost of generation.",
      fallbackCaveat(),
    ),
    table,
    hasShares &&
      note(
        "Click an outage to see its place. It costs its estimated share of the redispatch, plus the penalty that it still incurs. “Before” is its penalty without the redispatch.",
      ),
  ];
}
