// The section "Convergence".

const SCORE_UNIT = day ? "$" : "$/h";
const scored = (value) => amount(value, SCORE_UNIT, 2);
const isSweep = (row) => row.phase === "sweep" || row.phase === "final";
const isRepricing = (row) => row.phase === "prices";
/** Its objective lacks some outages, or belongs to a dispatch that breaks a hard limit. */
const isVoid = (row) => isSweep(row) && /cut short|not feasible/.test(row.event);
const isScored = (row) => isSweep(row) && !isVoid(row);

function markColour(row) {
  if (isVoid(row)) return "red";
  if (isRepricing(row)) return "pink";
  return isSweep(row) ? "blue" : row.phase === "base" ? "grey" : "orange";
}

const iterationLines = (row) => [
  `Iteration ${fixed(row.iteration)}, ${row.phase}`,
  `${scored(row.objective)} with ${count(row.outages, "outage")}, at ${amount(row.seconds, "s")}`,
  row.predicted_decrease != null && `Predicted gain ${size(row.predicted_decrease, SCORE_UNIT)}`,
  row.event,
];

function objectiveChart(rows) {
  const floor = run.score_without_outages;
  const values = known([...rows.map((row) => row.objective), floor]);
  const [low, high] = [least(values), most(values)];
  const up = (low > 0 && high > 20 * low ? logAxis : linearAxis)(`Objective, ${SCORE_UNIT}`, low, high);
  const across = linearAxis("Wall clock, s", 0, most(rows.map((row) => row.seconds)));
  const key = legend([
    ["blue", "all outages", "dot"],
    ["orange", "outages in the working set", "dot"],
    rows.some(isRepricing) && ["pink", "prices of violations changed", "dot"],
    rows.some(isVoid) && ["red", "cut short or not feasible: no score", "dot"],
    floor != null && ["grey", "no outages", "dashed"],
  ]);
  return chart("Cost plus penalties", 280, key, (width) => {
    const frame = plotFrame(width, 280, across, up);
    const at = (row) => frame.at(row.seconds, row.objective);
    const isLarge = (row) => isSweep(row) || isRepricing(row);
    return [
      frame.marks,
      floor != null &&
        curve(
          [
            [frame.left, frame.y(floor)],
            [frame.right, frame.y(floor)],
          ],
          "grey",
          "limit",
        ),
      curve(rows.filter((row) => isScored(row) || isRepricing(row)).map(at), "blue"),
      rows.filter((row) => !isLarge(row)).map((row) => dot(at(row), 2.5, markColour(row))),
      rows.filter(isLarge).map((row) => dot(at(row), 4, markColour(row))),
      hoverSheet(
        width,
        280,
        rows.map((row) => ({ at: at(row), lines: () => iterationLines(row) })),
      ),
    ];
  });
}

function gainChart(rows) {
  const gains = rows.map((row) => row.predicted_decrease);
  const up = logAxis(`Gain, ${SCORE_UNIT}`, least(gains), most(gains));
  const across = linearAxis("Iteration", 0, most(rows.map((row) => row.iteration)), { leastStep: 1 });
  return chart(
    "What each step promised to gain",
    280,
    legend([
      ["orange", "step taken", "dot"],
      ["grey", "no step", "dot"],
    ]),
    (width) => {
      const frame = plotFrame(width, 280, across, up);
      const at = (row) => frame.at(row.iteration, row.predicted_decrease);
      return [
        frame.marks,
        curve(rows.map(at), "rule"),
        rows.map((row) =>
          dot(at(row), rows.length > 100 ? 2 : 3.5, row.step_length === 0 ? "grey" : "orange"),
        ),
        hoverSheet(
          width,
          280,
          rows.map((row) => ({ at: at(row), lines: () => iterationLines(row) })),
        ),
      ];
    },
  );
}

const iterationTable = () =>
  dataTable({
    name: "iterations",
    views: [{ name: "All", rows: iterations }],
    columns: [
      { title: "Iteration", value: "iteration", digits: 0 },
      { title: "Phase", value: "phase" },
      { title: "Wall clock", unit: "s", value: "seconds", digits: 1 },
      { title: "Objective", unit: SCORE_UNIT, value: "objective", digits: 2 },
      { title: "Outages", value: "outages", digits: 0 },
      {
        title: "Violation",
        unit: "p.u.",
        value: "violation",
        digits: 0,
        show: (row) => scientific(row.violation),
        help: "Of the base case's constraints",
      },
      { title: "Step taken", unit: "share", value: "step_length", digits: 2 },
      { title: "Predicted gain", unit: SCORE_UNIT, value: "predicted_decrease", digits: 2 },
      { title: "Event", value: "event" },
    ],
  });

function convergenceSection() {
  const rows = iterations.filter((row) => row.objective != null && row.seconds != null);
  const steps = most([0, ...iterations.map((row) => row.iteration)]);
  const ending = [run.status && `The run ended with the status “${run.status}”.`, run.message];
  if (rows.some((row) => row.phase === "window"))
    return sentences(`The searches of all parts of the schedule took ${count(steps, "iteration")} together.`, ending);
  if (!steps || !rows.length) return sentences("This run took no optimisation steps for the outages.", ending);
  const sweeps = rows.filter(isScored);
  const gains = rows.filter((row) => row.predicted_decrease > 0 && row.iteration != null);
  return [
    sentences(
      sweeps.length > 1 &&
        `In ${count(steps, "iteration")}, the objective with all outages went from ${fixed(sweeps[0].objective, 2)} to ${scored(sweeps.at(-1).objective)}.`,
      rows.some(isRepricing) &&
        "It jumps where the prices of violations were changed. The last point is the score, at the standard prices.",
      run.violation_price !== 1 &&
        `The search began at ${run.violation_price} times the standard prices, so only the last point is a score.`,
      ending,
    ),
    el("div", { class: "pair" }, objectiveChart(rows), gains.length > 0 && gainChart(gains)),
    folded("Table of the iterations", iterationTable),
  ];
}
