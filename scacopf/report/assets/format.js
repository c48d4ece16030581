// Numbers and commands as text, and a little arithmetic that skips unknown values.

const numberFormats = [];

function fixed(value, digits = 0) {
  if (value == null) return "–";
  numberFormats[digits] ??= new Intl.NumberFormat("en-US", {
    minimumFractionDigits: digits,
    maximumFractionDigits: digits,
  });
  return numberFormats[digits].format(Math.abs(value) < 0.5 * 10 ** -digits ? 0 : value).replace("-", "−");
}

const signed = (value, digits) => (value >= 0.5 * 10 ** -digits ? "+" : "") + fixed(value, digits);
const amount = (value, unit, digits = 1) => (value == null ? "–" : `${fixed(value, digits)}\u00a0${unit}`);
const money = (value) => amount(value, "$/h", 2);
const size = (value, unit) => amount(value, unit, unit === "p.u." || Math.abs(value) < 0.01 ? 4 : 2);
/** What the size of a collapse measures. */
const collapseSizes = new Map([
  ["voltage collapse", " to shed"],
  ["export collapse", " less generation"],
  ["no power flow", " out of balance"],
]);
const violationSize = (kind, value, unit) => size(value, unit) + (collapseSizes.get(kind) ?? "");
const count = (n, one, many = `${one}s`) => `${fixed(n)} ${n === 1 ? one : many}`;
const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
const clip = (text, length) => (text.length > length ? `${text.slice(0, length - 1)}…` : text);
const scientific = (value) => (value == null ? "–" : value === 0 ? "0" : value.toExponential(1));

const known = (values) => values.filter((value) => value != null);
const sum = (values) => values.reduce((total, value) => total + (value ?? 0), 0);
const least = (values) => known(values).reduce((a, b) => Math.min(a, b), Infinity);
const most = (values) => known(values).reduce((a, b) => Math.max(a, b), -Infinity);
const descending = (rows, value) =>
  rows.filter((row) => value(row) != null).sort((a, b) => value(b) - value(a));

const shellWord = (word) => (/^[\w@%+:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", `'"'"'`)}'`);

function explainCommand(folder, label) {
  const endOfFlags = folder.startsWith("-") || label.startsWith("-") ? "-- " : "";
  return `scacopf explain ${endOfFlags}${shellWord(folder)} ${shellWord(label)}`;
}
