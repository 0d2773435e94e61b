// The user's places, overshooting tops, and the numbers of storms and forecasts. They are elements, so names stay text.

const MOST_NUMBERS = 30;
const MOST_MARKS = 300;
const LABEL = { height: 14, widest: 140, near: 6, gaps: [6, 16, 26, 36, 46] }; // screen pixels
const SIDES = [[1, 0], [0, 1], [-1, 0], [0, -1], [1, -1], [-1, -1], [1, 1], [-1, 1]];
const ruler = Object.assign(element("canvas").getContext("2d"), { font: "600 12px system-ui, sans-serif" });

let marked = { places: [], tops: [] }; // what is on the map, and so can be pointed at

/** Puts labels beside their points, where they cover no other label, marker or control. */
class Labels {
  elements = [];

  constructor(view, markers) {
    const { left, top } = surface.getBoundingClientRect();
    const controls = ["stamp", "hint", "zoom"].map((id) => byId(id).getBoundingClientRect());
    this.view = view;
    this.taken = [
      ...controls.map(({ x, y, width, height }) => ({ x: x - left + width / 2, y: y - top + height / 2, width, height })),
      ...markers.map((point) => ({ ...onScreen(point, view), width: 9, height: 9 })),
    ];
  }

  /** Try each side at each of the `gaps`. A label that stands far off gets a line to its point. */
  add(label, point, gaps = [LABEL.near]) {
    const [from, [across, down]] = [onScreen(point, this.view), mapSize()];
    const [width, height] = [Math.min(ruler.measureText(label.textContent).width + 4, LABEL.widest), LABEL.height];
    const spots = gaps.flatMap((gap) => SIDES.map(([east, south]) => {
      const at = (x, y = x) => ({ x: from.x + east * x, y: from.y + south * y, width: 1, height: 1 });
      const line = LABEL.gaps.filter((step) => step > LABEL.near && step <= gap).map((step) => at(step - 4));
      return { ...at(gap + width / 2, gap + height / 2), width, height, line, end: [east * gap, south * gap] };
    }));
    const isOnMap = ({ x, y }) => Math.abs(2 * x - across) <= across - width && Math.abs(2 * y - down) <= down - height;
    const isFree = (box) => this.taken.every((other) =>
      2 * Math.abs(other.x - box.x) >= other.width + box.width || 2 * Math.abs(other.y - box.y) >= other.height + box.height);
    const fits = (spot) => isOnMap(spot) && isFree(spot);
    const spot = spots.find((one) => fits(one) && one.line.every(isFree)) ?? spots.find(fits);
    if (!spot) return;
    this.taken.push(spot, ...spot.line);
    Object.assign(label.style, { left: `${spot.x}px`, top: `${spot.y}px`, maxWidth: `${LABEL.widest}px` });
    this.elements.push(label);
    if (!spot.line.length) return;
    const line = standing(element("i", { className: "leader" }), point, this.view);
    Object.assign(line.style, { width: `${Math.hypot(...spot.end)}px`, transform: `rotate(${Math.atan2(spot.end[1], spot.end[0])}rad)` });
    this.elements.push(line);
  }
}

/** Return the chosen storm and those that are large enough to name, the most important first. */
function namedStorms({ scan, storm, view }, withOthers) {
  const others = withOthers ? scan.storms.filter((one) => one !== storm && one.area > 100 * view.km ** 2) : [];
  return [storm ?? [], byImportance(others)].flat();
}

/** A number stands at its storm's coldest pixel, since the centre of area may lie in a neighbour. */
function addNumbers(labels, shown) {
  const box = boxOf(shown.view);
  const points = namedStorms(shown, shown.clusters).map((storm) => ({ ...storm.core, storm })).filter((point) => isInside(box, point));
  for (const point of uncrowded(points, 36 * shown.view.km, MOST_NUMBERS)) {
    labels.add(element("span", { className: "number", storm: point.storm }, stormNumber(point.storm)), point);
  }
}

/** A forecast is named on its outline, at the corner that lies farthest in the direction of its move. */
function addForecasts(labels, shown, rings) {
  const { scan, lead, view } = shown;
  const box = boxOf(view);
  const points = namedStorms(shown, view.km < FARTHEST_OUTLINES).flatMap((storm) => {
    const [ring] = rings.filter(({ track }) => track && track === storm.track_id).sort((a, b) => b.points.length - a.points.length);
    const corners = ring?.points.filter((point) => isInside(box, point)) ?? [];
    const bearing = ((storm.direction ?? 0) * Math.PI) / 180;
    const ahead = ({ x, y }) => x * Math.sin(bearing) + y * Math.cos(bearing);
    return corners.length ? { ...corners.reduce((a, b) => (ahead(b) > ahead(a) ? b : a)), storm } : [];
  });
  for (const { storm, ...point } of uncrowded(points, 60 * view.km, MOST_NUMBERS)) {
    labels.add(element("span", { className: "forecast", storm }, `${stormNumber(storm)} at ${clockOf(scan, lead)}`), point, LABEL.gaps.slice(0, 3));
  }
}

/** On the icing layer a marker has the class above its place, which parallax may show some pixels away. */
function placeMarker(place, { scan, layer, view, place: chosen }) {
  const marker = standing(element("span", { className: "place", ariaCurrent: place === chosen }), place, view);
  if (layer === "icing") marker.style.background = icingAt(scan.atPlaces[place.index]).colour;
  return marker;
}

function drawMarks(shown, rings) {
  const { series, scan, view, place } = shown;
  const box = boxOf(view);
  const inView = (points) => points.filter((point) => isInside(box, point));
  const places = inView(series.places.filter((one) => shown.places || one === place));
  marked = {
    places: places.length > MOST_MARKS ? uncrowded([...inView(place ? [place] : []), ...places], 30 * view.km, MOST_MARKS) : places,
    tops: shown.overshoots ? uncrowded(inView(scan.overshoots), 6 * view.km, MOST_MARKS) : [],
  };
  const labels = new Labels(view, marked.places);
  for (const point of marked.places) {
    labels.add(element("bdi", { className: "name", point, ariaCurrent: point === place }, point.name), point, LABEL.gaps);
  }
  addNumbers(labels, shown);
  addForecasts(labels, shown, rings);
  byId("marks").replaceChildren(
    ...marked.tops.map((point) => standing(element("span", { className: "overshoot", point, storm: scan.byCluster.get(point.cluster_id) }, "▲"), point, view)),
    ...labels.elements,
    ...marked.places.map((one) => placeMarker(one, shown)),
  );
}
