// The run: its tables as arrays of rows, linked to each other.

const run = JSON.parse(byId("data").textContent);

function rowsOf(name) {
  const { numbers, texts } = run.tables[name];
  const rows = Object.values(numbers)[0].map(() => ({}));
  for (const [column, cells] of Object.entries(numbers)) cells.forEach((cell, k) => (rows[k][column] = cell));
  for (const [column, cells] of Object.entries(texts))
    cells.forEach((cell, k) => (rows[k][column] = run.texts[cell]));
  return rows;
}

const buses = rowsOf("buses");
const branches = rowsOf("branches");
const units = rowsOf("dispatch");
const outages = rowsOf("outages");
const violationsAfter = rowsOf("violations");
const violationsBefore = rowsOf("violations_before");
const controls = rowsOf("controls");
const actions = rowsOf("actions");
const iterations = rowsOf("history");
const scenarios = run.tables.by_scenario ? rowsOf("by_scenario") : [];
/** Of a schedule. The tables above are then those of one period. */
const { day } = run;
const periods = day ? rowsOf("by_period") : [];

const busByNumber = new Map(buses.map((bus) => [bus.bus, bus]));
const outageByLabel = new Map(outages.map((outage) => [outage.outage, outage]));
/** By label, why each outage that could not be secured was given up. */
const unsecurable = new Map(run.unsecurable);

for (const bus of buses) Object.assign(bus, { branches: [], units: [] });
for (const unit of units) busByNumber.get(unit.bus)?.units.push(unit);
for (const branch of branches) {
  branch.from = busByNumber.get(branch.from_bus);
  branch.to = busByNumber.get(branch.to_bus);
  branch.from.branches.push(branch);
  if (branch.to !== branch.from) branch.to.branches.push(branch);
  const baseIsWorst = (branch.loading_percent ?? -1) > (branch.worst_loading_percent ?? -1);
  branch.peak = baseIsWorst ? branch.loading_percent : branch.worst_loading_percent;
  branch.peakRating = baseIsWorst ? branch.rating_mva : branch.emergency_rating_mva;
  branch.peakOutage = baseIsWorst ? "" : branch.worst_outage;
}

/** The least power that counts, in MW or MVA, and the least cost, in $/h. */
const LEAST_POWER = 0.01;
const LEAST_COST = 0.005;
/** On a small branch, an overload counts from this loading. */
const LEAST_OVERLOAD_PERCENT = 100.1;

const isOverload = (percent, rating) =>
  percent > LEAST_OVERLOAD_PERCENT || ((percent - 100) / 100) * (rating ?? 100) > LEAST_POWER;
const farEnd = (branch, bus) => (branch.from === bus ? branch.to : branch.from);
const busesOf = (row) => known([busByNumber.get(row.bus), busByNumber.get(row.other_bus)]);
/** A name such as "BUS 7" says no more than the number. */
const ownName = ({ bus, name }) => (name.replace(/^bus[ _-]*/i, "") === String(bus) ? "" : name);
const busName = (bus) => `${bus.bus} ${ownName(bus).replace(/^\d+$/, "($&)")}`.trim();
const branchName = (branch) =>
  `${capital(branch.kind)} ${branch.from_bus}-${branch.to_bus} circuit ${branch.circuit}`;
const situation = (label) => (label ? `after ${label}` : "in the base case");

function leftOut(table, rows, which) {
  const { total } = run.tables[table];
  return (
    total > rows.length &&
    `This page has the ${fixed(rows.length)} ${which} of ${fixed(total)} rows; ${table}.csv has all.`
  );
}
