// Labels on the drawing, placed so that none covers another.

/** Counts the branches that run through a rectangle. */
function crossingCounter(view, scene) {
  const segments = scene.edges.map(view.segment).filter((segment) => view.sees(...segment));
  return ([left, top, right, bottom]) =>
    segments.filter(([ax, ay, bx, by]) => {
      if (
        Math.max(ax, bx) < left ||
        Math.min(ax, bx) > right ||
        Math.max(ay, by) < top ||
        Math.min(ay, by) > bottom
      )
        return false;
      const side = (x, y) => Math.sign((bx - ax) * (y - ay) - (by - ay) * (x - ax));
      return Math.abs(side(left, top) + side(right, top) + side(left, bottom) + side(right, bottom)) < 4;
    }).length;
}

/** Each label takes the free place around its point that hides the fewest branches, or is left out. Marked buses choose first. */
function paintLabels({ pen, ink, view, scene, colouring, radius }, marked, markers) {
  const nodes = scene.nodes.filter((node) => view.sees(...view.point(node)));
  if (nodes.length > 400) return;
  const square = ([x, y], r) => [x - r, y - r, x + r, y + r];
  const zoomButtons = [view.width - 50, 0, view.width, 112];
  const taken = [
    zoomButtons,
    ...nodes.map((node) => square(view.point(node), radius)),
    ...markers.map((point) => square(point, 9)),
  ];
  const isFree = ([a, b, c, d]) =>
    a > 0 &&
    b > 0 &&
    c < view.width &&
    d < view.height &&
    !taken.some(([e, f, g, h]) => a < g && e < c && b < h && f < d);
  const crossings = crossingCounter(view, scene);
  function write(lines, [x, y], gap, colour) {
    const [w, h] = [most(lines.map((line) => pen.measureText(line).width)) + 2, 13 * lines.length];
    const slant = 0.6 * gap;
    const corners = [
      [-w / 2, -gap - h],
      [-w / 2, gap],
      [gap, -h / 2],
      [-gap - w, -h / 2],
      [slant, slant],
      [slant, -slant - h],
      [-slant - w, slant],
      [-slant - w, -slant - h],
    ];
    const free = corners.map(([dx, dy]) => [x + dx, y + dy, x + dx + w, y + dy + h]).filter(isFree);
    const [place] = descending(free, (rectangle) => -crossings(rectangle));
    if (!place) return false;
    taken.push(place);
    Object.assign(pen, {
      strokeStyle: ink("card"),
      fillStyle: ink(colour),
      lineWidth: 3,
      textAlign: "center",
    });
    for (const stroke of ["strokeText", "fillText"])
      lines.forEach((line, k) => pen[stroke](line, place[0] + w / 2, place[1] + 11 + 13 * k));
    return true;
  }
  const roomy = scene.local || view.scale >= NAMES_FROM_SCALE;
  function writeBus(node) {
    const isMarked = marked.has(node.bus);
    const attempt = (lines) =>
      write(lines, view.point(node), radius + (isMarked ? 8 : 5), isMarked || roomy ? "ink" : "muted");
    const [number, value] = [String(node.bus.bus), colouring.busText?.(node.bus)];
    if (!((roomy || isMarked) && attempt(present([clip(busName(node.bus), 20), value])))) attempt([number]);
  }
  nodes.filter((node) => marked.has(node.bus)).forEach(writeBus);
  for (const edge of roomy && colouring.branchText ? scene.edges : []) {
    const [ax, ay, bx, by] = view.segment(edge);
    const { rank } = colouring.branch(edge.branch);
    if (rank >= 2 && edge.branch.in_service)
      write(
        [colouring.branchText(edge.branch)],
        [(ax + bx) / 2, (ay + by) / 2],
        10,
        rank === 4 ? "bad" : "link",
      );
  }
  nodes.filter((node) => !marked.has(node.bus)).forEach(writeBus);
}
