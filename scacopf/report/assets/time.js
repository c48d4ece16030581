// The section "Where the time went".

const MOST_BARS = 24;
const PHASES = new Map([
  ["read", ["reading", "sand"]],
  ["base_case", ["base case", "green"]],
  ["restoration", ["restoring feasibility", "ramp-3"]],
  ["sweeps", ["sweeps over all outages", "blue"]],
  ["working_set", ["working set", "sky"]],
  ["master", ["master problem", "orange"]],
  ["responses", ["final responses", "indigo"]],
  ["prices", ["prices", "pink"]],
  ["tables", ["tables", "muted"]],
]);
const SPARE_COLOURS = ["red", "ramp-1", "grey"];

/** Every phase of the run, the known ones first: { id, name, colour }. */
function phasesOf(timings) {
  const ids = new Set(timings.flatMap((timing) => [...timing.seconds.keys()]));
  const usual = [...PHASES]
    .filter(([id]) => ids.has(id))
    .map(([id, [name, colour]]) => ({ id, name, colour }));
  const others = [...ids].filter((id) => !PHASES.has(id));
  return [
    ...usual,
    ...others.map((id, k) => ({
      id,
      name: id.replaceAll("_", " "),
      colour: SPARE_COLOURS[k % SPARE_COLOURS.length],
    })),
  ];
}

const busy = (timing) => sum([...timing.seconds.values()]);

/** Many workers are drawn as the means of consecutive groups. */
function groupWorkers(workers, phases) {
  const each = Math.ceil(workers.length / MOST_BARS);
  if (each <= 1) return workers;
  return Array.from({ length: Math.ceil(workers.length / each) }, (_, k) => {
    const group = workers.slice(k * each, (k + 1) * each);
    const mean = ({ id }) => [id, sum(group.map((worker) => worker.seconds.get(id))) / group.length];
    return {
      name: `${group[0].name}–${group.at(-1).name.split(" ").at(-1)}`,
      seconds: new Map(phases.map(mean)),
    };
  });
}

function timeChart(bars, phases, wall) {
  const rowHeight = bars.length > 10 ? 17 : 30;
  const height = rowHeight * bars.length + 52;
  const key = legend([...phases.map(({ colour, name }) => [colour, name]), ["rule", "idle or other"]]);
  return chart("Seconds by process and phase", height, key, (width) => {
    const axis = linearAxis("Time, s", 0, most([wall, ...bars.map(busy)]), { steps: width < 500 ? 4 : 10 });
    const left = 14 + 7.5 * most(bars.map((bar) => clip(bar.name, 18).length));
    const x = (seconds) => left + (width - left - 20) * axis.share(seconds);
    const rows = bars.map((bar, k) => {
      const [top, thickness] = [12 + k * rowHeight, rowHeight * 0.72];
      let done = 0;
      const parts = phases.map(({ id, name, colour }) => {
        const [start, seconds] = [x(done), bar.seconds.get(id) ?? 0];
        done += seconds;
        return box(
          start,
          top,
          x(done) - start,
          thickness,
          colour,
          tipped([`${bar.name}: ${name}`, amount(seconds, "s", 2)]),
        );
      });
      return [
        label(left - 8, top + thickness / 2 + 4, clip(bar.name, 18), "end", "strong"),
        box(left, top, x(wall) - left, thickness, "rule"),
        ...parts,
      ];
    });
    return [bottomAxis(axis, x, 8, height - 40), rows];
  });
}

function timeSection() {
  const timing = ([name, seconds]) => ({ name, seconds: new Map(seconds) });
  const workers = run.worker_seconds.map(timing).filter((worker) => worker.name !== "master");
  workers.sort((a, b) => collator.compare(a.name, b.name));
  const master = timing([
    workers[0]?.name.startsWith("rank") ? "rank 0 (master)" : "master",
    run.phase_seconds,
  ]);
  const all = [master, ...workers];
  const phases = phasesOf(all);
  if (!phases.length) return sentences("No times were recorded.");
  const wall = Math.max(run.seconds, busy(master));
  const [longest] = descending(phases, ({ id }) => master.seconds.get(id));
  const share = (seconds) => `${fixed((100 * seconds) / (wall || 1))}%`;
  const bars = groupWorkers(workers, phases);
  const table = () =>
    dataTable({
      name: "processes",
      views: [{ name: "All", rows: all }],
      columns: [
        { title: "Process", value: "name" },
        ...phases.map(({ id, name }) => ({
          title: capital(name),
          unit: "s",
          value: (row) => row.seconds.get(id),
          digits: 2,
        })),
        { title: "Total", unit: "s", value: busy, digits: 2 },
      ],
    });
  return [
    sentences(
      `The run took ${amount(wall, "s")}${workers.length ? "" : " in one process"}.`,
      longest && `Its longest phase, ${longest.name}, took ${share(master.seconds.get(longest.id))} of that.`,
      workers.length > 0 &&
        `${count(workers.length, "worker was", "workers were")} busy for ${share(sum(workers.map(busy)) / workers.length)} of the time.`,
    ),
    timeChart([master, ...bars], phases, wall),
    workers.length > 0 &&
      note(
        "The master's bar is the wall clock: in the phases that the workers have, it mostly waits for them.",
        bars.length < workers.length && "Each other bar is the mean of a group of workers.",
      ),
    folded("Table of the processes", table),
  ];
}
