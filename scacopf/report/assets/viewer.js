// A canvas that pans and zooms by mouse, touch and keyboard, and tells what is under the pointer.

function distanceToSegment(x, y, [ax, ay, bx, by]) {
  const [dx, dy] = [bx - ax, by - ay];
  const share = clamp(((x - ax) * dx + (y - ay) * dy) / (dx * dx + dy * dy || 1), 0, 1);
  return Math.hypot(x - ax - share * dx, y - ay - share * dy);
}

/** `describe` and `choose` are given a node or an edge. */
function makeViewer({ describe, choose }) {
  const canvas = el("canvas", {
    tabindex: 0,
    role: "img",
    "aria-label": "The network. Arrow keys move it; plus and minus zoom.",
  });
  const pointers = new Map();
  let [shown, camera, home, dragged, waiting] = [null, null, null, 0, false];

  function draw() {
    if (!camera) return;
    // Until it is zoomed, a finger on the drawing scrolls the page.
    canvas.style.touchAction = camera.scale > home.scale * 1.01 ? "none" : "pan-y";
    paint(canvas, shown.scene, camera, shown.colouring, shown.marks);
  }

  function drawSoon() {
    if (waiting) return;
    waiting = true;
    requestAnimationFrame(() => {
      waiting = false;
      draw();
    });
  }

  function fit() {
    if (!canvas.clientWidth) return;
    home = fitCamera(
      shown.scene.nodes,
      canvas,
      Math.min(shown.scene.local ? 40 : 30, canvas.clientWidth / 18),
    );
    camera = { ...home };
    draw();
  }

  function pan(dx, dy) {
    camera.x -= dx / camera.scale;
    camera.y -= dy / camera.scale;
    drawSoon();
  }

  function zoom(factor, x = canvas.clientWidth / 2, y = canvas.clientHeight / 2) {
    const [dx, dy] = [x - canvas.clientWidth / 2, y - canvas.clientHeight / 2];
    pan(-dx, -dy);
    camera.scale = clamp(camera.scale * factor, home.scale / 2, 400);
    pan(dx, dy);
  }

  function under({ offsetX: x, offsetY: y }) {
    const view = projection(canvas, camera);
    function nearest(items, distance, reach) {
      let best = null;
      for (const item of items) {
        const d = distance(item);
        if (d < reach) [best, reach] = [item, d];
      }
      return best;
    }
    const toNode = (node) => Math.hypot(view.point(node)[0] - x, view.point(node)[1] - y);
    const toEdge = (edge) => distanceToSegment(x, y, view.segment(edge));
    const { nodes, edges } = shown.scene;
    return (
      nearest(nodes, toNode, clamp(camera.scale / 4, 3, 12)) ??
      nearest(edges, toEdge, 6) ??
      nearest(nodes, toNode, 12)
    );
  }

  function pointermove(event) {
    const [x, y, last] = [event.offsetX, event.offsetY, pointers.get(event.pointerId)];
    if (!last) {
      const item = under(event);
      canvas.style.cursor = item ? "pointer" : "";
      return showTip(event, item && describe(item));
    }
    const other = [...pointers.values()].find((point) => point !== last);
    const apart = (a, b) => Math.hypot(a - other[0], b - other[1]) || 1;
    if (other) zoom(apart(x, y) / apart(...last), ...other);
    else pan(x - last[0], y - last[1]);
    dragged += Math.hypot(x - last[0], y - last[1]);
    pointers.set(event.pointerId, [x, y]);
  }

  const KEYS = {
    ArrowLeft: () => pan(60, 0),
    ArrowRight: () => pan(-60, 0),
    ArrowUp: () => pan(0, 60),
    ArrowDown: () => pan(0, -60),
    "+": () => zoom(1.6),
    "=": () => zoom(1.6),
    "-": () => zoom(1 / 1.6),
    0: fit,
  };
  const release = (event) => pointers.delete(event.pointerId);
  fill(
    canvas,
    {
      pointermove,
      pointerup: release,
      pointercancel: release,
      pointerleave: hideTip,
      pointerdown(event) {
        if (event.button) return;
        canvas.setPointerCapture(event.pointerId);
        pointers.set(event.pointerId, [event.offsetX, event.offsetY]);
        dragged = 0;
        hideTip();
      },
      click(event) {
        const item = dragged < 5 && under(event);
        if (item) choose(item);
      },
      wheel(event) {
        if (!event.ctrlKey && !event.metaKey && document.activeElement !== canvas) return;
        event.preventDefault();
        zoom(Math.exp(-clamp(event.deltaY, -40, 40) / 150), event.offsetX, event.offsetY);
      },
      keydown(event) {
        if (!KEYS[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
        event.preventDefault();
        KEYS[event.key]();
      },
    },
    [],
  );
  onWidth(canvas, fit);
  onColourChange(draw);

  const button = (text, name, key) =>
    el("button", { click: KEYS[key], title: name, "aria-label": name }, text);
  return {
    parts: [
      canvas,
      el(
        "div",
        { class: "zoom" },
        button("+", "Zoom in", "+"),
        button("−", "Zoom out", "-"),
        button("Fit", "Fit the drawing", 0),
      ),
    ],
    show(scene, colouring, marks, keepCamera) {
      shown = { scene, colouring, marks };
      if (keepCamera) draw();
      else fit();
    },
  };
}
