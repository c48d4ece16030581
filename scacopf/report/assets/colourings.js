// The ways to colour the drawing. Each has a `name`, a `title` and `keys` for its legend, and a style for each
// `branch` and `bus`. A branch of a higher `rank` is drawn on top, and wider.

const PLAIN_BRANCH = { colour: "faint", rank: 0 };
const OPEN_BRANCH = { colour: "grey", rank: 0, dashed: true };
const PLAIN_BUS = { colour: "muted", size: 0.8, plain: true };
const UNRATED_BRANCH = { colour: "green", rank: 0 };
const LOADING_STEPS = [50, 80, 98];
const LOADING_STYLES = ["below 50", "50–80", "80–98", "98–100", "overloaded"].map((text, rank) => ({
  colour: `load-${rank}`,
  rank,
  text,
}));

const classOf = (value, steps) => steps.filter((step) => value >= step).length;

function byLoading(name, percent, rating) {
  const unrated = branches.some((branch) => branch.in_service && branch[percent] == null);
  return {
    name,
    title: `${name}, % of rating`,
    keys: [
      ...LOADING_STYLES.map((style) => [style.colour, style.text, "line"]),
      unrated && ["green", "no rating", "line"],
    ],
    branch(branch) {
      if (branch[percent] == null) return UNRATED_BRANCH;
      return LOADING_STYLES[
        isOverload(branch[percent], branch[rating]) ? 4 : classOf(branch[percent], LOADING_STEPS)
      ];
    },
    bus: () => PLAIN_BUS,
    branchText: (branch) => branch[percent] != null && `${fixed(branch[percent])}%`,
  };
}

/** Round class limits at the quantiles, so that a few extreme prices do not take the whole scale. */
function classLimits(values, leastStep) {
  const sorted = Float64Array.from(values).sort();
  const quantile = (share) => sorted[Math.floor(share * (sorted.length - 1))];
  const step = Math.max(leastStep, roundStep((quantile(0.9) - quantile(0.1)) / 25 || leastStep));
  const limits = [0.05, 0.25, 0.5, 0.75, 0.95].map((share) => Math.round(quantile(share) / step) * step);
  return { limits: [...new Set(limits)], digits: digitsOf(step) };
}

function byBusValue(name, unit, field, shownDigits) {
  const values = known(buses.map((bus) => bus[field]));
  if (!values.length) return null;
  const { limits, digits } = classLimits(values, 10 ** -shownDigits);
  const texts = limits.map((limit) => fixed(limit, digits));
  const styles = [...limits, null].map((_, k) => ({
    colour: `ramp-${Math.round((5 * k) / limits.length)}`,
    size: 1.5,
    text:
      k === 0
        ? `below ${texts[0]}`
        : k === limits.length
          ? `${texts[k - 1]} and more`
          : `${texts[k - 1]} to ${texts[k]}`,
  }));
  const used = new Set(values.map((value) => classOf(value, limits)));
  return {
    name,
    title: `${name}, ${unit}`,
    keys: styles.filter((_, k) => used.has(k)).map((style) => [style.colour, style.text, "dot"]),
    branch: () => PLAIN_BRANCH,
    bus: (bus) => (bus[field] == null ? PLAIN_BUS : styles[classOf(bus[field], limits)]),
    busText: (bus) => bus[field] != null && amount(bus[field], unit, shownDigits),
  };
}

function byRedispatch() {
  const moved = (bus) => sum(bus.units.map((unit) => unit.redispatch_mw));
  const largest = most(buses.map((bus) => Math.abs(moved(bus))));
  if (!(largest > LEAST_POWER)) return null;
  return {
    name: "Redispatch",
    title: `Redispatch (the largest mark is ${amount(largest, "MW")})`,
    keys: [
      ["blue", "raised", "up"],
      ["orange", "lowered", "down"],
    ],
    branch: () => PLAIN_BRANCH,
    bus(bus) {
      const mw = moved(bus);
      if (Math.abs(mw) <= LEAST_POWER) return PLAIN_BUS;
      return {
        colour: mw > 0 ? "blue" : "orange",
        points: Math.sign(mw),
        radius: Math.max(3, 16 * Math.sqrt(Math.abs(mw) / largest)),
      };
    },
    busText: (bus) => Math.abs(moved(bus)) > LEAST_POWER && `${signed(moved(bus), 1)} MW`,
  };
}

const colourings = known([
  byLoading("Worst loading", "peak", "peakRating"),
  byLoading("Base-case loading", "loading_percent", "rating_mva"),
  byBusValue("Price", "$/MWh", "price_per_mwh", 2),
  byBusValue("Price without outages", "$/MWh", "price_without_outages_per_mwh", 2),
  byRedispatch(),
  byBusValue("Base-case voltage", "p.u.", "v_pu", 3),
  byBusValue("Lowest voltage after an outage", "p.u.", "lowest_v_pu", 3),
]);
