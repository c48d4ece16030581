// Painting a scene on a canvas. A camera { x, y, scale } puts its point in the middle, at `scale` pixels a unit.

const LABELS_FROM_SCALE = 24;
const NAMES_FROM_SCALE = 45;
const EXTRA_WIDTHS = [0, 0.3, 0.9, 2, 2.8];
const NO_MARKS = { chosen: [], lost: [], violated: [], violatedBefore: [] };

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

function fitCamera(nodes, canvas, margin) {
  const [xs, ys] = [nodes.map((node) => node.x), nodes.map((node) => node.y)];
  const [width, height] = [most(xs) - least(xs), most(ys) - least(ys)];
  const scale = Math.min(
    (canvas.clientWidth - 2.6 * margin) / width,
    (canvas.clientHeight - 2 * margin) / height,
    150,
  );
  return { x: least(xs) + width / 2, y: least(ys) + height / 2, scale: scale > 0 ? scale : 1 };
}

/** Where the nodes and edges are, in pixels. Parallel branches run side by side. */
function projection(canvas, { x, y, scale }) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  const gap = clamp(scale / 9, 0.5, 7);
  const point = (node) => [width / 2 + (node.x - x) * scale, height / 2 + (node.y - y) * scale];
  function segment(edge) {
    const [[ax, ay], [bx, by]] = [point(edge.from), point(edge.to)];
    const shift = edge.lane && (edge.lane * gap) / (Math.hypot(bx - ax, by - ay) || 1);
    const [dx, dy] = [(ay - by) * shift, (bx - ax) * shift];
    return [ax + dx, ay + dy, bx + dx, by + dy];
  }
  const sees = (ax, ay, bx = ax, by = ay) =>
    Math.max(ax, bx) > -20 &&
    Math.min(ax, bx) < width + 20 &&
    Math.max(ay, by) > -20 &&
    Math.min(ay, by) < height + 20;
  return { width, height, scale, point, segment, sees };
}

/** `marks` has lists of places, each of one bus or of a corridor's two. */
function paint(canvas, scene, camera, colouring, marks = NO_MARKS, labelled = true) {
  const view = projection(canvas, camera);
  const ratio = Math.max(devicePixelRatio, matchMedia("print").matches ? 2 : 1);
  [canvas.width, canvas.height] = [view.width * ratio, view.height * ratio];
  const pen = canvas.getContext("2d");
  const [page, colours] = [getComputedStyle(canvas), {}];
  const ink = (name) => (colours[name] ??= page.getPropertyValue(`--${name}`));
  const stage = { pen, ink, view, scene, colouring, radius: clamp(view.scale / 9, 0.9, 6) };
  pen.scale(ratio, ratio);
  pen.fillStyle = ink("card");
  pen.fillRect(0, 0, view.width, view.height);
  pen.lineCap = pen.lineJoin = "round";
  pen.font = `12px ${page.fontFamily}`;
  const pointsOf = (places) =>
    places
      .filter((place) => place.length && place.every((bus) => scene.nodeOf.has(bus)))
      .map((place) => place.map((bus) => view.point(scene.nodeOf.get(bus))));

  for (const points of pointsOf(marks.chosen)) paintHalo(stage, points);
  paintBranches(stage);
  paintBuses(stage);
  for (const points of pointsOf(marks.violatedBefore)) paintRing(stage, middleOf(points), "grey", 11);
  for (const points of pointsOf(marks.violated)) paintRing(stage, middleOf(points), "red", 11);
  for (const points of pointsOf(marks.lost)) paintCross(stage, middleOf(points));
  if (view.scale < LABELS_FROM_SCALE && !scene.local)
    for (const points of pointsOf(marks.chosen)) paintRing(stage, middleOf(points), "ink", 22);
  else if (labelled)
    paintLabels(
      stage,
      new Set(Object.values(marks).flat(2)),
      pointsOf([...marks.lost, ...marks.violated, ...marks.violatedBefore]).map(middleOf),
    );
}

const middleOf = (points) => [0, 1].map((axis) => (points[0][axis] + points.at(-1)[axis]) / 2);

function strokeLine(pen, colour, width, ax, ay, bx, by) {
  pen.strokeStyle = colour;
  pen.lineWidth = width;
  strokeSegment(pen, ax, ay, bx, by);
}

function strokeSegment(pen, ax, ay, bx, by) {
  pen.beginPath();
  pen.moveTo(ax, ay);
  pen.lineTo(bx, by);
  pen.stroke();
}

function paintHalo({ pen, ink }, points) {
  const [x, y] = points.at(-1);
  strokeLine(pen, ink("band"), points.length > 1 ? 24 : 34, ...points[0], x + 0.01, y);
}

function paintRing({ pen, ink }, [x, y], colour, radius, width = 2) {
  pen.strokeStyle = ink(colour);
  pen.lineWidth = width;
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  pen.stroke();
}

function paintCross({ pen, ink }, [x, y]) {
  for (const [colour, width] of [
    ["card", 7],
    ["ink", 3],
  ]) {
    for (const side of [-6, 6]) strokeLine(pen, ink(colour), width, x - 6, y - side, x + 6, y + side);
  }
}

function paintBranches({ pen, ink, view, scene, colouring }) {
  const byStyle = new Map();
  for (const edge of scene.edges) {
    const style = edge.branch.in_service ? colouring.branch(edge.branch) : OPEN_BRANCH;
    const segment = view.segment(edge);
    if (!byStyle.has(style)) byStyle.set(style, []);
    if (view.sees(...segment)) byStyle.get(style).push([segment, edge.branch.kind]);
  }
  for (const [style, members] of [...byStyle].sort(([a], [b]) => a.rank - b.rank)) {
    pen.strokeStyle = ink(style.colour);
    pen.lineWidth = clamp(view.scale / 16, 0.6, 2) + EXTRA_WIDTHS[style.rank];
    pen.setLineDash(style.dashed ? [3, 5] : []);
    for (const [segment] of members) strokeSegment(pen, ...segment);
    pen.setLineDash([]);
    if (view.scale < NAMES_FROM_SCALE) continue;
    for (const [segment, kind] of members)
      if (kind === "transformer") paintWindings({ pen, ink }, segment, style.colour);
  }
}

function paintWindings(stage, [ax, ay, bx, by], colour) {
  const length = Math.hypot(bx - ax, by - ay);
  if (length < 55) return;
  for (const share of [0.5 - 3 / length, 0.5 + 3 / length]) {
    paintRing(stage, [ax + (bx - ax) * share, ay + (by - ay) * share], colour, 4.5, 1.3);
  }
}

function paintBuses({ pen, ink, view, scene, colouring, radius }) {
  const styled = scene.nodes.map((node) => [node, colouring.bus(node.bus)]);
  for (const [node, style] of [...styled.filter(([, s]) => s.plain), ...styled.filter(([, s]) => !s.plain)]) {
    const [x, y] = view.point(node);
    if (!view.sees(x, y) || (style.plain && view.scale < 10 && node.bus.branches.length)) continue;
    const r = style.radius ?? Math.max(radius * style.size, style.plain ? 0 : 1.8);
    pen.beginPath();
    if (style.points)
      for (const [dx, dy] of [
        [0, -1],
        [0.9, 0.6],
        [-0.9, 0.6],
      ])
        pen.lineTo(x + r * dx, y + r * dy * style.points);
    else if (node.bus.units.length) pen.rect(x - r * 1.1, y - r * 1.1, r * 2.2, r * 2.2);
    else pen.arc(x, y, r, 0, 2 * Math.PI);
    pen.closePath();
    const hollow = node.beyond && style.plain;
    pen.fillStyle = ink(hollow ? "card" : style.colour);
    pen.strokeStyle = ink(hollow ? style.colour : "card");
    pen.lineWidth = hollow ? 3 : 2;
    if (r > 2.5) pen.stroke();
    pen.fill();
  }
}

/** A canvas keeps its pixels, so it must be painted again in other colours. */
function onColourChange(repaint) {
  for (const query of ["(prefers-color-scheme: dark)", "print"])
    matchMedia(query).addEventListener("change", repaint);
}
