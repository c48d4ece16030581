// The sections "Taps and shunts" and "Actions after an outage".

const settingDigits = (unit) => ({ position: 0, ratio: 4, "p.u.": 4 })[unit] ?? 2;
const setting = (value, unit) =>
  unit === "position" ? `position\u00a0${fixed(value)}` : `${fixed(value, settingDigits(unit))}\u00a0${unit}`;
const settingColumn = (title, field) => ({
  title,
  value: field,
  digits: 2,
  show: (row) => setting(row[field], row.unit),
});
const actionLine = (row) => [
  `${capital(row.kind)}, ${row.element}`,
  `${fixed(row.base, settingDigits(row.unit))} → ${setting(row.after, row.unit)}`,
];

function controlsSection() {
  const moved = controls.filter((row) => row.moved);
  const position = (row, field) =>
    fixed(row[field], row.kind !== "shunt" && row.is_discrete ? 0 : settingDigits(row.unit));
  const positionColumn = (title, field) => ({ title, value: field, digits: 2, show: (row) => position(row, field) });
  const all = { name: "All", rows: controls };
  return [
    facts(...run.moves.map(([name, text]) => [capital(name), text])),
    dataTable({
      name: "devices",
      pick: (row, origin) => network.reveal(busChoice(busByNumber.get(row.bus)), origin),
      views: moved.length ? [{ name: "Moved", rows: moved }, all] : [all],
      columns: [
        { title: "Element", value: "element" },
        { title: "Kind", value: "kind" },
        positionColumn("In the file", "file_position"),
        positionColumn("Position", "position"),
        { title: "Range", value: (row) => `${position(row, "lowest_position")} to ${position(row, "highest_position")}` },
        { title: "Steps", value: "steps", digits: 1, show: (row) => signed(row.steps, row.is_discrete ? 0 : 1) },
        settingColumn("Value", "value"),
      ],
    }),
    note("A shunt's position is its Mvar at 1 p.u. A step of a continuous device is 1/32 of its range."),
  ];
}

function actionsSection() {
  return [
    sentences(
      "These set points differ between the base case and the power flow after an outage.",
      "The figures of this page hold only if they are moved so.",
    ),
    dataTable({
      name: "actions",
      pick: (row, origin) => network.reveal(outageChoice(row.outage), origin),
      views: [{ name: "All", rows: actions, note: leftOut("actions", actions, "largest") }],
      columns: [
        { title: "Outage", value: "outage" },
        { title: "Kind", value: "kind" },
        { title: "Element", value: "element" },
        settingColumn("Base case", "base"),
        settingColumn("After", "after"),
      ],
    }),
    note("“scacopf export --outage” writes the case after an outage, with its actions, for another program."),
  ];
}
