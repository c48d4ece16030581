// The section "Network", and the small drawing at the top of the page.

/** A larger grid shows a choice in its neighbourhood, a smaller one in the whole drawing. */
const SMALL_GRID = 40;
const DEPTHS = [1, 2, 3, 4, 6];

function findBuses(query) {
  const text = query.trim().toLowerCase();
  if (!text) return [];
  const isExact = (bus) =>
    [String(bus.bus), bus.name, busName(bus)].some((name) => name.toLowerCase() === text);
  const found = buses.filter((bus) => `${bus.bus} ${bus.name}`.toLowerCase().includes(text));
  return [...found.filter(isExact), ...found.filter((bus) => !isExact(bus))];
}

function busSearch(choose) {
  const [suggestions, status] = [
    el("datalist", { id: "bus-names" }),
    el("span", { role: "status", class: "alert" }),
  ];
  const input = el("input", {
    type: "search",
    list: "bus-names",
    placeholder: "Find a bus by number or name",
    "aria-label": "Find a bus",
  });
  function find() {
    const [bus] = findBuses(input.value);
    put(status, !bus && input.value && "No bus matches.");
    if (bus) choose(bus);
  }
  fill(
    input,
    {
      input: () =>
        put(
          suggestions,
          findBuses(input.value)
            .slice(0, 10)
            .map((bus) => el("option", { value: busName(bus) })),
        ),
      change: find,
      keydown: (event) => event.key === "Enter" && find(),
    },
    [],
  );
  return { input: [input, suggestions], status };
}

function makeNetwork() {
  const state = { colouring: colourings[0], choice: noChoice(), local: false, depth: 3, scene: wholeGrid };
  const viewer = makeViewer({
    describe: describePart,
    choose: ({ bus, branch }) => choose(bus ? busChoice(bus) : branchChoice(branch), { local: state.local }),
  });
  const [caption, key, panel] = [
    el("figcaption"),
    el("div"),
    el("aside", { id: "details", tabindex: -1, "aria-label": "Details" }),
  ];
  const search = busSearch((bus) => choose(busChoice(bus), { local: true }));
  const viewChooser = chooser("View", ["Whole grid", "Neighbourhood"], (k) => {
    const worst = descending(branches, (branch) => branch.peak)[0];
    choose(state.choice.place.length ? state.choice : worst ? branchChoice(worst) : busChoice(buses[0]), {
      local: k === 1,
    });
  });
  const depthChooser = chooser(
    "Reach",
    DEPTHS.map((depth) => count(depth, "branch", "branches")),
    (k) => {
      state.depth = DEPTHS[k];
      choose(state.choice);
    },
  );
  depthChooser.lastChild.selectedIndex = DEPTHS.indexOf(state.depth);
  const colourChooser = chooser(
    "Colour by",
    colourings.map((colouring) => colouring.name),
    (k) => {
      state.colouring = colourings[k];
      draw(true);
    },
  );

  function draw(keepCamera) {
    const { scene, colouring, choice } = state;
    const { place, lost = [], violated = [], violatedBefore = [] } = choice;
    viewer.show(scene, colouring, { chosen: [place], lost, violated, violatedBefore }, keepCamera);
    const anyOpen = scene.edges.some((edge) => !edge.branch.in_service);
    const rings = [
      violated.length && ["red", "violation", "ring"],
      violatedBefore.length && ["grey", "violation before", "ring"],
    ];
    put(
      key,
      legend([...colouring.keys, anyOpen && ["grey", "out of service", "dashed"], ...rings], colouring.title),
    );
    put(
      caption,
      scene.local ? `Neighbourhood of ${scene.cut ? "the nearest " : ""}` : "Whole grid of ",
      `${count(scene.nodes.length, "bus", "buses")}. Squares have units`,
      scene.local && colouring.branchText && "; hollow buses lead further",
      lost.length > 0 && "; ✕ marks the outage",
      ".",
      lost.length > 0 && colouring === colourings[0] && " Colours are the worst over all outages.",
    );
  }

  /** `origin` is the button in a table that the reader came from, and may go back to. */
  function choose(choice, { local = state.local || buses.length > SMALL_GRID, origin, colouring } = {}) {
    const before = state.scene;
    Object.assign(state, { choice, local: local && choice.place.length > 0 });
    state.scene = state.local ? neighbourhood(choice.place, choice.related ?? [], state.depth) : wholeGrid;
    state.colouring = colourings.find(({ name }) => name === colouring) ?? state.colouring;
    colourChooser.lastChild.selectedIndex = colourings.indexOf(state.colouring);
    viewChooser.lastChild.selectedIndex = Number(state.local);
    depthChooser.hidden = !state.local;
    const hadFocus = panel.contains(document.activeElement);
    put(
      panel,
      origin && link("← Back to the table", () => origin.focus()),
      el("h3", {}, choice.title),
      choice.content,
    );
    panel.scrollTop = 0;
    if (hadFocus) panel.focus({ preventScroll: true });
    draw(state.scene === before);
  }

  function reveal(choice, origin, colouring = colourings[0].name) {
    choose(choice, { origin, colouring });
    byId("network").scrollIntoView();
    panel.focus({ preventScroll: true });
    hideTip();
  }

  const controls = el(
    "div",
    { class: "controls" },
    search.input,
    colourChooser,
    viewChooser,
    depthChooser,
    search.status,
  );
  choose(state.choice);
  return {
    choose,
    reveal,
    parts: [controls, el("div", { class: "map" }, el("figure", {}, viewer.parts, caption, key), panel)],
  };
}

const network = makeNetwork();

function branchTable() {
  const overloaded = (branch) => isOverload(branch.peak, branch.peakRating);
  return dataTable({
    name: "branches",
    pick: (branch, origin) => network.reveal(branchChoice(branch), origin),
    views: filledViews(
      { name: "All", rows: branches },
      { name: "Overloaded", rows: branches.filter(overloaded) },
    ),
    columns: [
      { title: "Branch", value: branchName },
      {
        title: "Name",
        value: (branch) => branch.name || present([branch.from, branch.to].map(ownName)).join(" – "),
      },
      {
        title: "Flow",
        unit: "MW",
        value: "p_from_mw",
        digits: 1,
        help: "In the base case, into the first end",
      },
      { title: "Rating", unit: "MVA", value: "rating_mva", digits: 1 },
      { title: "Base case", unit: "% of rating", value: "loading_percent", digits: 1 },
      {
        title: "Worst loading",
        unit: "% of rating",
        value: "peak",
        digits: 1,
        sorted: -1,
        alert: overloaded,
        help: "In the base case, or after an outage against the emergency rating",
      },
      { title: "Worst in", value: (branch) => (branch.peak == null ? "" : branch.peakOutage || "base case") },
    ],
  });
}

function networkSection() {
  if (!buses.length) return sentences("The case has no buses.");
  const rated = branches.filter((branch) => branch.in_service && branch.peak != null);
  const [near, over] = [3, 4].map(
    (rank) => rated.filter((branch) => colourings[0].branch(branch).rank === rank).length,
  );
  const field = outages.length ? "worst_loading_percent" : "loading_percent";
  const unrated = branches.filter((branch) => branch.in_service && branch[field] == null).length;
  const prices = known(buses.map((bus) => bus.price_per_mwh));
  return [
    sentences(
      rated.length
        ? `At their worst, ${over ? count(over, "branch is", "branches are") : "no rated branch is"} overloaded and ${near ? count(near, "is", "are") : "none is"} within 2% of the rating.`
        : "No branch has a rating, so none has a loading.",
      rated.length > 0 &&
        unrated > 0 &&
        `${count(unrated, "branch has", "branches have")} no ${outages.length ? "emergency " : ""}rating to check against.`,
      flowCaveats(),
      prices.length > 0 &&
        `Prices run from ${fixed(least(prices), 2)} to ${amount(most(prices), "$/MWh", 2)}.`,
      prices.length > 0 && run.status !== "converged" && "They are rough, as the search did not converge.",
      "The drawing follows the connections, not geography.",
    ),
    network.parts,
    branches.length > 0 && [el("h3", {}, "Branches"), branchTable()],
  ];
}

function showOverview() {
  if (!buses.length) return;
  const [worst] = colourings;
  const canvas = el("canvas", {
    role: "img",
    "aria-label": "The grid, coloured by worst loading",
    click: () => byId("network").scrollIntoView(),
  });
  const draw = () => paint(canvas, wholeGrid, fitCamera(wholeGrid.nodes, canvas, 12), worst, NO_MARKS, false);
  put(byId("overview"), canvas, legend([], worst.title), legend(worst.keys));
  byId("overview").hidden = false;
  onWidth(canvas, draw);
  onColourChange(draw);
}
