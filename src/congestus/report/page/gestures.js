// Dragging, pinching, scrolling and the keys, on the map.

const CLICK_PIXELS = 8;
const KEY_PIXELS = 40;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

/** Return the view that is `factor` times as wide and shows at `to` what is now at `from`. */
function carried({ view, scan }, from, to, factor) {
  const km = between(view.km * factor, ...zoomLimits(scan.grid));
  const [point, offset] = [pointOf(from, view), pointOf(to, { x: 0, y: 0, km })];
  return { x: point.x - offset.x, y: point.y - offset.y, km };
}

/** Return the middle of one or two fingers, and the distance between them. */
function grip(fingers) {
  const [a, b = a] = fingers.values();
  const spread = Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY);
  return { clientX: (a.clientX + b.clientX) / 2, clientY: (a.clientY + b.clientY) / 2, spread: Math.max(spread, 1) };
}

function listenToPointers({ current, move, hover, press }) {
  const fingers = new Map();
  let tap = null; // where the press began, for as long as it is no drag
  surface.onmousedown = (event) => event.preventDefault(); // with the focus, ← and → would pan
  surface.onpointerdown = (event) => {
    if (event.button) return;
    const { clientX, clientY, pointerType, target } = event;
    tap = fingers.size ? null : { clientX, clientY, pointerType, target };
    fingers.set(event.pointerId, { clientX, clientY });
    surface.setPointerCapture(event.pointerId);
  };
  surface.onpointermove = ({ pointerId, pointerType, clientX, clientY, target }) => {
    if (!fingers.has(pointerId)) return pointerType === "mouse" ? hover({ clientX, clientY, target }) : undefined;
    if (tap && Math.hypot(clientX - tap.clientX, clientY - tap.clientY) <= CLICK_PIXELS) return;
    tap = null;
    const before = grip(fingers);
    fingers.set(pointerId, { clientX, clientY });
    const after = grip(fingers);
    move(carried(current(), before, after, before.spread / after.spread));
  };
  surface.onpointerup = surface.onpointercancel = ({ pointerId, type }) => {
    if (fingers.delete(pointerId) && tap && type === "pointerup") press(tap);
    tap = null;
  };
  surface.onpointerleave = ({ pointerType }) => { if (pointerType === "mouse") hover(null); };
  surface.addEventListener("wheel", (event) => {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 40 : 1);
    move(carried(current(), event, event, 2 ** (between(pixels, -200, 200) / 300)));
  }, { passive: false });
}

function listenToMapKeys({ current, zoom, aim, pick }) {
  surface.onkeydown = (event) => {
    if (event.altKey || event.ctrlKey || event.metaKey) return;
    const { view, scan } = current();
    if (event.key in ARROWS) {
      const step = event.shiftKey ? scan.grid.size : KEY_PIXELS * view.km;
      const [east, north] = ARROWS[event.key];
      aim({ ...view, x: view.x + east * step, y: view.y + north * step });
    } else if (event.key === "Enter") pick(view);
    else if (["+", "=", "-"].includes(event.key)) zoom(event.key === "-" ? 2 : 1 / 2);
    else return;
    event.preventDefault();
  };
}
