// The section "Violations before and after".

function violationKinds() {
  const kinds = new Map();
  for (const [side, table] of [
    ["before", "violations_before"],
    ["after", "violations"],
  ]) {
    for (const entry of run.kinds[table]) {
      const id = `${entry.kind} ${entry.unit}`;
      kinds.set(id, { kind: entry.kind, unit: entry.unit, ...kinds.get(id), [side]: entry });
    }
  }
  return [...kinds.values()];
}

/** A group of bars per kind, one for each side. `scaleOf(kind)` is the value of a full bar. */
function kindChart(title, kinds, sides, field, scaleOf, text) {
  const groupHeight = 18 * sides.length + 14;
  const key = sides.length > 1 && legend(sides.map(([side, colour]) => [colour, side]));
  return chart(title, groupHeight * kinds.length + 6, key, (width) =>
    kinds.map((kind, k) => {
      const top = 8 + k * groupHeight;
      const bars = sides.map(([side, colour], row) => {
        const value = kind[side]?.[field] ?? 0;
        const length = value > 0 ? Math.max(1.5, ((width - 240) * value) / scaleOf(kind)) : 0;
        const [y, figure] = [top + 18 * row, kind[side] ? text(value, kind) : "none"];
        return [
          box(140, y, length, 14, colour, tipped([`${capital(kind.kind)}, ${side}`, figure])),
          label(146 + length, y + 11, figure),
        ];
      });
      return [
        label(0, top + 9 * sides.length + 2, clip(capital(kind.kind), 20), "start", "strong"),
        ...bars.flat(),
      ];
    }),
  );
}

function violationSentence(hasBefore) {
  const [all, inBase] = [run.tables.outages.total, sum(run.base_kinds.map(([, n]) => n))];
  const tally = (side) =>
    side.outages
      ? `${count(side.violations, "violation")} in ${count(side.outages, "outage")}`
      : "no violation";
  return [
    hasBefore && `Before, at the cheapest dispatch that ignores the outages: ${tally(run.before)}.`,
    hasBefore &&
      run.before.solved < all &&
      `Only ${fixed(run.before.solved)} of ${fixed(all)} outages were solved for “before”, so the two sides do not compare.`,
    all > 0 && `${hasBefore ? "After, at" : "At"} this run's dispatch: ${tally(run.after)}.`,
    `The base case has ${inBase ? count(inBase, "violation") : "no violation"}.`,
    !hasBefore && all > 0 && "This run has no “before” to compare with.",
    fallbackCaveat(),
    uncheckedCaveat(),
  ];
}

function violationsSection() {
  const hasBefore = run.before.solved > 0 || violationsBefore.length > 0;
  const kinds = violationKinds();
  if (!kinds.length)
    return sentences(
      outages.length
        ? "No limit that was checked is violated, in the base case or after any outage studied."
        : "No limit that was checked is violated in the base case. No outages were studied.",
      !run.feasible && "The dispatch is not feasible even so, and the warnings say why.",
      uncheckedCaveat(),
    );
  const sides = known([hasBefore ? ["before", "grey"] : null, ["after", "red"]]);
  const top = (field, among) => most(among.flatMap((kind) => [kind.before?.[field], kind.after?.[field]]));
  const isPower = (kind) => /^M(W|VA|var)$/i.test(kind.unit);
  const comparable = (kind) =>
    kinds.filter((other) => other.unit === kind.unit || (isPower(other) && isPower(kind)));
  const views = [
    {
      name: hasBefore ? "After" : "All",
      rows: violationsAfter,
      note: leftOut("violations", violationsAfter, "worst"),
    },
    { name: "Before", rows: violationsBefore, note: leftOut("violations_before", violationsBefore, "worst") },
  ].filter((view) => view.rows.length);
  return [
    sentences(violationSentence(hasBefore)),
    el(
      "div",
      { class: "pair" },
      kindChart(
        "Number of violations listed",
        kinds,
        sides,
        "count",
        () => top("count", kinds),
        (value) => fixed(value),
      ),
      kindChart(
        "Largest violation",
        kinds,
        sides,
        "largest",
        (kind) => top("largest", comparable(kind)),
        (value, kind) => size(value, kind.unit),
      ),
    ),
    !violationsAfter.length && el("h3", {}, "Violations before, of which none remains"),
    dataTable({
      name: "violations",
      views,
      pick: (row, origin) => network.reveal(violationChoice(row), origin),
      columns: [
        { title: "Element", value: "element" },
        {
          title: "Kind",
          value: (row) => row.kind + (row.hard ? " (hard limit)" : ""),
          alert: (row) => row.hard,
        },
        { title: "Outage", value: (row) => row.outage || "base case" },
        {
          title: "Size",
          value: "size",
          digits: 2,
          show: (row) => violationSize(row.kind, row.size, row.unit),
        },
        {
          title: "Penalty",
          unit: "$/h",
          value: "penalty_per_h",
          digits: 2,
          help: "Its share of the penalty of its outage, or of the base case",
        },
      ],
    }),
    note(
      run.true_flows
        ? "Sizes are those of the power flow that follows the outage. The score prices a response that may drop load instead, so a large violation can have a small penalty."
        : "An imbalance is power that the response lacks or cannot place; a voltage that cannot be held shows as a reactive one.",
      hasKind("voltage collapse") &&
        "In a voltage collapse no power flow was found, and the size is the load whose shedding gives one.",
      hasKind("export collapse") &&
        "In an export collapse no power flow was found, and the size is the cut in generation near that bus that gives one.",
      hasKind("no power flow") &&
        "“No power flow” is a collapse for which no remedy was found, and the size is the imbalance of the priced response.",
    ),
  ];
}
