// What is under a point of the map.

const REACH_PIXELS = 14;
const MARK_PIXELS = 7;

/** Return the nearest of some points, if one is within `reach` km. */
function nearest(points, { x, y }, reach, at = (point) => point) {
  const distance = (point) => Math.hypot(at(point).x - x, at(point).y - y);
  return points.filter((point) => distance(point) < reach).sort((a, b) => distance(a) - distance(b))[0];
}

const markNear = (marks, point, { km }) => (marks.includes(point) ? point : nearest(marks, point, MARK_PIXELS * km));

/** Return the nearest of the storms that are too small on the screen to be hit. */
function smallStormNear(scan, point, km) {
  const reach = REACH_PIXELS * km;
  return nearest(scan.storms.filter(({ area }) => area < reach ** 2), point, reach, ({ core }) => core);
}

async function stormAt(scan, point) {
  const pixel = pixelAt(scan.grid, point);
  return pixel && scan.byCluster.get((await labelsOf(scan))[pixel.row * scan.grid.columns + pixel.column]);
}

/** Return the track whose forecast outline holds a point; 0 where the forecast is unknown. */
async function forecastAt(shown, { x, y }) {
  const inside = new Set();
  for (const { track, points } of await ringsOf(shown)) {
    const crossings = points.filter((a, index) => {
      const b = points.at(index - 1);
      return (a.y > y) !== (b.y > y) && x < a.x + ((y - a.y) * (b.x - a.x)) / (b.y - a.y);
    });
    if (crossings.length % 2 && !inside.delete(track)) inside.add(track); // a second ring is a hole
  }
  return [...inside][0];
}

/** Return the layers' values at a pixel. Clear sky leaves out those of cloud, but never the icing. */
async function pixelValues(scan, pixel) {
  const values = new Map();
  for (const layer of REPORT.readout.filter((key) => scan.layers.includes(key))) {
    const text = REPORT.layers[layer].readings[(await codesOf(scan, layer))(pixel)];
    if (text) values.set(layer, text === "cloud with no value" ? "no value" : text);
  }
  const icing = values.get("icing") ?? "none";
  if (!/^(none|unknown|no data)/.test(icing)) values.set("icing", inFull({ text: icing, detail: icingLevels(...(await icingLevelsOf(scan))(pixel)) }));
  const named = ([layer, text]) => [REPORT.layers[layer].quantity, text];
  if (values.get("phase") !== "clear") return [...values].map(named);
  return [["cloud", "none detected"], ...[...values].filter(([layer]) => ["icing", "infrared"].includes(layer)).map(named)];
}

/** Return the name and the value of everything that is known of a place, or of the pixel under a point. */
async function describePoint(shown, point) {
  const { scan, view, lead } = shown;
  const place = !marked.tops.includes(point) && markNear(marked.places, point, view);
  const row = scan.atPlaces[place?.index];
  if (row) return [["place", place.name], ...FINDINGS.map(({ name, of }) => [name.toLowerCase(), inFull(of(row))])];
  const top = markNear(marked.tops, point, view);
  const pixel = pixelAt(scan.grid, top ?? point);
  const centre = pixel && centreOf(scan.grid, pixel);
  if (!centre) return [];
  const [storm, coming] = [await stormAt(scan, top ?? point), await forecastAt(shown, point)];
  return [
    top && ["overshooting top", `${fixed(top.min_temperature)} °C, ${fixed(top.depth, 1)} K colder than its anvil`],
    ["position", position(centre, 2)],
    ...await pixelValues(scan, pixel),
    storm && ["storm", [stormName(storm), storm.cluster_type].filter(Boolean).join(", ")],
    coming !== undefined && [`forecast for ${clockOf(scan, lead)}`, coming ? `Track ${coming}` : "unknown"],
  ].filter(Boolean);
}

let readouts = 0;

/** Show the values at a point, in the other half of the map. A `pinned` one has a marker, and stays until it is closed. */
async function drawReadout(shown, point, pinned) {
  const turn = ++readouts;
  const rows = point ? await describePoint(shown, point) : [];
  if (turn !== readouts) return;
  byId("values").replaceChildren(...definitions(rows));
  Object.assign(byId("readout"), { hidden: !rows.length, className: point?.y < shown.view.y ? "above" : "" });
  byId("close-readout").hidden = byId("pin").hidden = !pinned || !rows.length;
  if (pinned && drawnView) standing(byId("pin"), point, drawnView);
}
