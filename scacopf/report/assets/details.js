// What can be chosen: an outage, a violation, a branch or a bus. A choice has a `title`, the `content` of the panel
// beside the drawing, the buses of its `place`, the places `lost`, `violated` and `violatedBefore`, and other
// `related` buses.

const MOST_LISTED = 6;

function facts(...pairs) {
  const line = ([name, value]) => el("div", {}, el("dt", {}, name), el("dd", {}, value));
  return el("dl", { class: "facts" }, pairs.filter((pair) => pair && pair[1] && pair[1] !== "–").map(line));
}

function listing(title, rows, line, { limit = MOST_LISTED, total } = {}) {
  const unlisted = Math.max(total ?? 0, rows.length) - Math.min(rows.length, limit);
  const more = unlisted > 0 && note(`And ${fixed(unlisted)} more.`);
  if (!rows.length)
    return (
      unlisted > 0 && [
        el("h4", {}, title),
        note(`${fixed(unlisted)}, which this page leaves out.`),
      ]
    );
  return [el("h4", {}, title), facts(...rows.slice(0, limit).map(line)), more];
}

function command(outage) {
  if (!outage) return null;
  const code = el("code", {}, explainCommand(run.folder, outage));
  function click({ target }) {
    getSelection().selectAllChildren(code);
    navigator.clipboard?.writeText(code.textContent).then(
      () => put(target, "Copied"),
      () => put(target, "Selected: press Ctrl+C"),
    );
  }
  return [el("h4", {}, "Explain the outage"), code, el("button", { click }, "Copy")];
}

const outageLink = (outage) => outage && link(outage, () => network.choose(outageChoice(outage)));
const busLink = (bus) => link(busName(bus), () => network.choose(busChoice(bus)));
const branchLine = (branch) => [
  link(branchName(branch), () => network.choose(branchChoice(branch))),
  branch.in_service ? (branch.peak == null ? "no rating" : amount(branch.peak, "%")) : "out of service",
];
const violationLine = (row) => [
  link(`${capital(row.kind)}, ${row.element}`, () => network.choose(violationChoice(row))),
  violationSize(row.kind, row.size, row.unit),
];
const lostBy = (outage) => (outageByLabel.has(outage) ? [busesOf(outageByLabel.get(outage))] : []);

function outageChoice(name) {
  const outage = outageByLabel.get(name) ?? {};
  const [after, before] = [violationsAfter, violationsBefore].map((rows) =>
    rows.filter((row) => row.outage === name),
  );
  const loaded = descending(
    branches.filter((branch) => branch.peakOutage === name && branch.peak >= 80),
    (branch) => branch.peak,
  );
  return {
    title: `Outage ${name}`,
    place: busesOf(outage),
    lost: lostBy(name),
    violated: after.map(busesOf),
    violatedBefore: after.length ? [] : before.map(busesOf),
    related: [
      ...after.flatMap(busesOf),
      ...loaded.flatMap((branch) => [branch.from, branch.to]),
      ...before.flatMap(busesOf),
    ],
    content: [
      outage.lost && sentences(`Loses ${outage.lost}.`),
      unsecurable.has(name) &&
        sentences(`The search could not secure it: ${unsecurable.get(name)}.`),
      outage.method === "fallback" &&
        sentences("No power flow was solved for it. Its figures come from the base case's voltages."),
      facts(
        ["Cost", money(outage.cost_per_h)],
        ["Share of the redispatch", money(outage.redispatch_cost_per_h)],
        ["Penalty", money(outage.penalty_per_h)],
        ["Penalty before", money(outage.penalty_before_per_h)],
        outage.cut_off_mw > 0 && ["Load off the main grid", amount(outage.cut_off_mw, "MW")],
      ),
      command(name),
      listing("Remaining violations", after, violationLine, { total: outage.violations }),
      listing(
        "What moves after it",
        actions.filter((row) => row.outage === name),
        actionLine,
      ),
      listing("Violations before", before, violationLine, { total: outage.violations_before }),
      listing("It is the worst outage for", loaded, branchLine),
    ],
  };
}

function violationChoice(row) {
  const isBefore = violationsBefore.includes(row);
  return {
    title: `${capital(row.kind)}, ${row.element}`,
    place: busesOf(row),
    lost: lostBy(row.outage),
    [isBefore ? "violatedBefore" : "violated"]: [busesOf(row)],
    related: lostBy(row.outage).flat(),
    content: [
      isBefore && sentences("This is at the dispatch without outages. The colours are those of this run."),
      facts(
        ["Size", violationSize(row.kind, row.size, row.unit)],
        ["Limit", row.hard ? "hard" : "priced"],
        ["Share of the penalty", money(row.penalty_per_h)],
        ["Outage", outageLink(row.outage) || "none: the base case"],
        ...busesOf(row).map((bus) => ["Bus", busLink(bus)]),
      ),
      command(row.outage),
    ],
  };
}

function branchChoice(branch) {
  return {
    title: branchName(branch),
    place: [branch.from, branch.to],
    lost: lostBy(branch.worst_outage),
    related: lostBy(branch.worst_outage).flat(),
    content: [
      branch.name && sentences(branch.name),
      !branch.in_service && sentences("It is out of service."),
      facts(
        ["From", busLink(branch.from)],
        ["To", busLink(branch.to)],
        ["Base-case flow", amount(branch.p_from_mw, "MW")],
        ["Rating", amount(branch.rating_mva, "MVA")],
        ["Base-case loading", amount(branch.loading_percent, "%")],
        ["Emergency rating", amount(branch.emergency_rating_mva, "MVA")],
        ["Worst after an outage", amount(branch.worst_loading_percent, "%")],
        ["Worst outage", outageLink(branch.worst_outage)],
      ),
      command(branch.worst_outage),
    ],
  };
}

function busChoice(bus) {
  const moved = (unit) =>
    Math.abs(unit.redispatch_mw) > LEAST_POWER ? ` (${signed(unit.redispatch_mw, 1)})` : "";
  const unitLine = (unit) => [
    `Unit ${unit.unit} ${unit.name}`,
    unit.in_service ? amount(unit.p_mw, "MW") + moved(unit) : "out of service",
  ];
  const extreme = (name, v, outage) =>
    v != null && [[`${name} `, outage && ["after ", outageLink(outage)]], amount(v, "p.u.", 3)];
  return {
    title: `Bus ${busName(bus)}`,
    place: [bus],
    content: [
      facts(
        ["Nominal voltage", amount(bus.base_kv, "kV")],
        ["Area", bus.area != null && String(bus.area)],
        ["Load", amount(bus.load_mw, "MW")],
        ["Price", amount(bus.price_per_mwh, "$/MWh", 2)],
        ["Price without outages", amount(bus.price_without_outages_per_mwh, "$/MWh", 2)],
        ["Base-case voltage", amount(bus.v_pu, "p.u.", 3)],
        extreme("Lowest", bus.lowest_v_pu, bus.lowest_v_outage),
        extreme("Highest", bus.highest_v_pu, bus.highest_v_outage),
      ),
      listing("Output (and redispatch)", bus.units, unitLine, { limit: 30 }),
      listing("Worst loading of its branches", bus.branches, branchLine, { limit: 30 }),
    ],
  };
}

function noChoice() {
  return {
    title: "Explore the grid",
    place: [],
    content: [
      note(
        "Click a bus, a branch or a row of a table. Drag to move; zoom with the buttons, or with Ctrl and the wheel.",
      ),
      listing(
        "Most loaded branches",
        descending(branches, (branch) => branch.peak).slice(0, 12),
        branchLine,
        { limit: 12 },
      ),
    ],
  };
}

function describePart({ bus, branch }) {
  if (bus) {
    return [
      `Bus ${busName(bus)}`,
      `${amount(bus.v_pu, "p.u.", 3)}, load ${amount(bus.load_mw, "MW")}`,
      bus.price_per_mwh != null && `Price ${amount(bus.price_per_mwh, "$/MWh", 2)}`,
    ];
  }
  return [
    `${branchName(branch)} ${branch.name}`,
    !branch.in_service ? "Out of service" : branch.peak == null && "No rating",
    branch.loading_percent != null && `${amount(branch.loading_percent, "%")} in the base case`,
    branch.worst_outage &&
      branch.worst_loading_percent != null &&
      `${amount(branch.worst_loading_percent, "%")} after ${branch.worst_outage}`,
  ];
}
