// What a drawing holds: `nodes` { bus, x, y }, and `edges` { branch, from, to, lane } between them.

const MOST_NEIGHBOURS = 60;
const FARTHEST_LINK = 8;

function makeScene(members) {
  const nodeOf = new Map(members.map((bus) => [bus, { bus, x: bus.x, y: bus.y }]));
  const edges = [];
  for (const [bus, from] of nodeOf) {
    const inside = bus.branches.filter((branch) => nodeOf.has(farEnd(branch, bus)));
    from.beyond = bus.branches.length - inside.length;
    const corridors = new Map();
    for (const branch of inside) {
      const other = farEnd(branch, bus);
      if (other.bus > bus.bus) corridors.set(other, [...(corridors.get(other) ?? []), branch]);
    }
    for (const [other, parallel] of corridors) {
      parallel.forEach((branch, k) =>
        edges.push({ branch, from, to: nodeOf.get(other), lane: k - (parallel.length - 1) / 2 }),
      );
    }
  }
  return { nodes: [...nodeOf.values()], edges, nodeOf };
}

/** Breadth first from the seeds: each bus reached, with its depth and the bus before it. */
function explore(seeds, depth, allowed = () => true) {
  const reached = new Map(seeds.map((bus) => [bus, { depth: 0 }]));
  for (const [bus, step] of reached) {
    if (step.depth === depth) break;
    for (const branch of bus.branches) {
      const other = farEnd(branch, bus);
      if (!reached.has(other) && allowed(other)) reached.set(other, { depth: step.depth + 1, before: bus });
    }
  }
  return reached;
}

/** The buses within `depth` branches of the seeds, and the ways to those `related` buses that are not far. */
function neighbourhood(seeds, related, depth) {
  const reached = explore(seeds, FARTHEST_LINK);
  const members = new Set(seeds);
  for (let bus of related) {
    for (; reached.has(bus) && members.size < MOST_NEIGHBOURS / 3; bus = reached.get(bus).before)
      members.add(bus);
  }
  const near = [...reached.keys()].filter((bus) => reached.get(bus).depth <= depth);
  for (const bus of near) if (members.size < MOST_NEIGHBOURS) members.add(bus);
  const scene = makeScene([...members]);
  relax(scene);
  return Object.assign(widen(scene), { local: true, cut: near.some((bus) => !members.has(bus)) });
}

/** Lays a small scene out afresh: moves pair after pair towards its distance in branches, ever more gently. */
function relax({ nodes, nodeOf }) {
  const pairs = nodes.flatMap((a, k) => {
    const reached = explore([a.bus], Infinity, (bus) => nodeOf.has(bus));
    return nodes.slice(0, k).map((b) => [a, b, reached.get(b.bus)?.depth ?? 5]);
  });
  let seed = 1;
  const random = () => (seed = (seed * 16807) % 2147483647) / 2147483647;
  for (const node of nodes) node.y += 0.1 * random();
  for (let rate = 30; rate > 0.01; rate *= 0.9) {
    for (let k = pairs.length; k > 0; k--) {
      const drawn = Math.floor(random() * k);
      [pairs[drawn], pairs[k - 1]] = [pairs[k - 1], pairs[drawn]];
      const [a, b, distance] = pairs[k - 1];
      const [dx, dy] = [a.x - b.x, a.y - b.y];
      const pull = (Math.min(1, rate / distance ** 2) * (1 - distance / (Math.hypot(dx, dy) + 1e-9))) / 2;
      a.x -= pull * dx;
      a.y -= pull * dy;
      b.x += pull * dx;
      b.y += pull * dy;
    }
  }
  layFlat(nodes);
}

function layFlat(nodes) {
  const mean = (value) => sum(nodes.map(value)) / nodes.length;
  const [x, y] = [mean((node) => node.x), mean((node) => node.y)];
  const angle =
    Math.atan2(
      mean((n) => 2 * (n.x - x) * (n.y - y)),
      mean((n) => (n.x - x) ** 2 - (n.y - y) ** 2),
    ) / 2;
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  for (const node of nodes) [node.x, node.y] = [node.x * cos + node.y * sin, node.y * cos - node.x * sin];
}

/** The drawing is no map, so a round one may be stretched to fill a wide screen. */
function widen(scene) {
  const extent = (axis) =>
    most(scene.nodes.map((node) => node[axis])) - least(scene.nodes.map((node) => node[axis]));
  const factor = Math.min(1.5, (1.5 * extent("y")) / extent("x"));
  if (factor > 1 && innerWidth > 600) for (const node of scene.nodes) node.x *= factor;
  return scene;
}

const wholeGrid = widen(makeScene(buses));
