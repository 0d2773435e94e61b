// The part of the map in view: its centre in km of the satellite's projection, and its km to a screen pixel.

const surface = byId("surface");
const LARGEST_PIXEL = 48; // screen pixels

// Never 0, as it is in a hidden frame.
const mapSize = () => [surface.clientWidth, surface.clientHeight].map((pixels) => Math.max(pixels, 10));
const between = (value, low, high) => Math.min(Math.max(value, low), high);
const extentOf = ({ left, top, size, columns, rows }) => ({ left, top, right: left + columns * size, bottom: top - rows * size });

function wholeView(grid) {
  const { left, right, bottom, top } = extentOf(grid);
  const km = Math.max((right - left) / mapSize()[0], (top - bottom) / mapSize()[1]);
  return { x: (left + right) / 2, y: (bottom + top) / 2, km };
}

function zoomLimits(grid) {
  const farthest = wholeView(grid).km;
  return [Math.min(grid.size / LARGEST_PIXEL, farthest), farthest];
}

/** Return the nearest view that is within the limits of the zoom and has its centre on the scan. */
function limited({ x, y, km }, grid) {
  const { left, right, bottom, top } = extentOf(grid);
  const half = grid.size / 2;
  return { x: between(x, left + half, right - half), y: between(y, bottom + half, top - half), km: between(km, ...zoomLimits(grid)) };
}

function boxOf({ x, y, km }, enlarged = 1) {
  const [across, up] = mapSize().map((n) => (n * km * enlarged) / 2);
  return { left: x - across, right: x + across, bottom: y - up, top: y + up };
}

const isInside = (box, { x, y }) =>
  x != null && x >= box.left && x <= box.right && y >= box.bottom && y <= box.top;

function pointOf({ clientX, clientY }, { x, y, km }) {
  const { left, top, width, height } = surface.getBoundingClientRect();
  return { x: x + (clientX - left - width / 2) * km, y: y - (clientY - top - height / 2) * km };
}

/** Return the screen pixels from the map's upper left corner to a point. */
function onScreen({ x, y }, view) {
  const { left, top } = boxOf(view);
  return { x: (x - left) / view.km, y: (top - y) / view.km };
}

/** Put an element of the map at a point, and return it. */
function standing(mark, point, view) {
  const { x, y } = onScreen(point, view);
  Object.assign(mark.style, { left: `${x}px`, top: `${y}px` });
  return mark;
}

/** Keep, in order, at most `most` points that are `room` km from all those kept before. */
function uncrowded(points, room, most) {
  const kept = [];
  for (const point of points) {
    if (kept.length === most) break;
    if (kept.every(({ x, y }) => Math.hypot(x - point.x, y - point.y) > room)) kept.push(point);
  }
  return kept;
}
