// The section "The schedule".

const energy = (column) => day.hours * sum(periods.map(column));

function daySentences() {
  const [peak] = descending([...periods], (period) => period.load_mw);
  const [given, drawn] = [1, -1].map((sign) => energy((period) => Math.max(sign * period.storage_mw, 0)));
  const curtailed = energy((period) => period.curtailed_mw);
  return sentences(
    `The load is ${amount(energy((period) => period.load_mw), "MWh", 0)} in all,`,
    `with a peak of ${amount(peak.load_mw, "MW")} at ${peak.time}.`,
    day.stores.length > 0 && `Together, the stores draw ${fixed(drawn, 1)} and give ${amount(given, "MWh")}.`,
    day.curtailed &&
      (day.curtailed.length
        ? `Of the available power, ${amount(curtailed, "MWh")} is curtailed.`
        : "No available power is curtailed."),
    outages.some((outage) => outage.cost_per_h != null) &&
      (day.binding
        ? `${fixed(day.binding)} of ${count(run.tables.outages.total, "outage")} ${day.binding === 1 ? "binds" : "bind"} in some period.`
        : outages.some((outage) => outage.redispatch_cost_per_h != null) && "No outage binds."),
  );
}

function periodVerdict(period) {
  if (!period.feasible) return "not feasible";
  return period.secure == null ? "base case only" : period.secure ? "secure" : "not secure";
}

const periodTable = () =>
  dataTable({
    name: "periods",
    views: filledViews(
      { name: "All", rows: periods },
      { name: "With a violation", rows: periods.filter((period) => period.secure === 0) },
    ),
    columns: [
      { title: "Period", value: "period", digits: 0 },
      { title: "Time", value: "time" },
      { title: "Load", unit: "MW", value: "load_mw", digits: 1 },
      { title: "Stores", unit: "MW", value: (period) => (day.stores.length ? period.storage_mw : null), digits: 1 },
      { title: "Curtailed", unit: "MW", value: (period) => day.curtailed && period.curtailed_mw, digits: 1 },
      { title: "Cost", unit: "$", value: "cost", digits: 2 },
      { title: "Penalty", unit: "$", value: "penalty", digits: 2 },
      { title: "Mean price", unit: "$/MWh", value: "mean_price_per_mwh", digits: 2 },
      { title: "Binding outages", value: "binding_outages", digits: 0 },
      { title: "Verdict", value: periodVerdict, below: "cause", alert: (period) => period.secure === 0 },
    ],
  });

function daySection() {
  const small = present([
    day.stores.length > 0 && chargeChart(),
    periods[0].mean_price_per_mwh != null && priceChart(),
    day.curtailed?.length > 0 && stackedChart("Curtailment", 260, coloured(day.curtailed)),
    costChart(),
  ]);
  return [
    daySentences(),
    dispatchChart(),
    el("div", { class: "pair spaced" }, small),
    day.outages.length > 0 && bindingChart(),
    day.binding > day.outages.length && note(`These are the ${day.outages.length} dearest; outages.csv has all.`),
    folded("Table of the periods", periodTable),
  ];
}

function periodSection() {
  return [
    sentences(
      `The map above and the next five sections show period ${day.shown + 1} at ${periods[day.shown].time},`,
      "which is the most stressed. Every period is a run of its own, and can have its own report:",
    ),
    el("code", {}, `scacopf report ${run.folder.startsWith("-") ? "-- " : ""}${shellWord(run.folder)}`),
  ];
}
