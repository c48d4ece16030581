// Sentences that limit what a section may claim. Each is false where it does not apply.

const hasKind = (kind) => run.kinds.violations.some((entry) => entry.kind === kind);

const uncheckedCaveat = () => run.not_checked && "The top of the page says what was not checked.";

const fallbackCaveat = () =>
  run.fallbacks > 0 &&
  `No power flow was solved for ${count(run.fallbacks, "outage")}, whose figures come from the base case's voltages.`;

const searchCaveat = () =>
  run.status !== "converged" && "The search did not converge, so a better dispatch may exist.";

/** Where loadings and voltages are not those of a power flow that serves all load. */
const flowCaveats = () => [
  run.base_kinds.some(([kind]) => kind.endsWith("imbalance")) &&
    "The base case is out of balance, so its figures are not those of a power flow.",
  hasKind("voltage collapse") && "Where the voltage collapses, the figures are those with load shed.",
  hasKind("export collapse") && "After an export collapse, the figures are those with less generation.",
  hasKind("no power flow") && "An outage for which no power flow was found has no loadings or voltages.",
  !run.true_flows &&
    outages.length > 0 &&
    "The figures after an outage are the priced response's, whose imbalances can hide worse ones.",
  fallbackCaveat(),
];
