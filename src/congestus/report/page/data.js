// The data in the page. A scan's pictures and profiles are unpacked only when it is shown.

const byId = (id) => document.getElementById(id);
const embedded = (id) => JSON.parse(byId(id).textContent);
const REPORT = embedded("index");

/** Turn an array for each column into an object for each row. */
function rowsOf(columns) {
  const entries = Object.entries(columns);
  return (entries[0]?.[1] ?? []).map((_, row) => Object.fromEntries(entries.map(([name, values]) => [name, values[row]])));
}

REPORT.series.forEach((series, number) => {
  series.tracks = new Map();
  series.lifeOf = new Map(rowsOf(series.lives?.storms ?? {}).map((life, row) => [life.track_id, { ...life, row }]));
  series.places = rowsOf(series.places).map((place, index) => ({ ...place, index, key: `${place.name} ${place.latitude} ${place.longitude}` }));
  series.scans.forEach((scan, index) => {
    scan.key = `${number}-${index}`;
    scan.index = index;
    scan.atPlaces = rowsOf(scan.places).map((row, of) => ({ ...row, scan, place: series.places[of] }));
    scan.hasOvershoots = Boolean(scan.overshoots);
    scan.overshoots = rowsOf(scan.overshoots ?? {});
    scan.storms = rowsOf(scan.storms).map((storm, row) => ({ ...storm, scan, row, core: { x: storm.core_x, y: storm.core_y } }));
    scan.byCluster = new Map(scan.storms.map((storm) => [storm.cluster_id, storm]));
    for (const storm of scan.storms.filter((one) => one.track_id)) {
      if (!series.tracks.has(storm.track_id)) series.tracks.set(storm.track_id, []);
      series.tracks.get(storm.track_id).push(storm);
    }
  });
});

/** Wrap `make(scan, name)` so that its latest few results are kept. */
function remembering(count, make) {
  const kept = new Map();
  return (scan, name) => {
    const key = `${scan.key} ${name}`;
    const value = kept.get(key) ?? make(scan, name);
    kept.delete(key);
    kept.set(key, value);
    if (kept.size > count) kept.delete(kept.keys().next().value);
    return value;
  };
}

function bytesOf(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return bytes;
}

function inflate(pieces) {
  const stream = new Blob(pieces).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Response(stream).arrayBuffer();
}

const unpackIntegers = async (base64) => new Int32Array(await inflate([bytesOf(base64)]));
const picturesOf = remembering(3, (scan) => embedded(`pictures-${scan.key}`));
const labelsOf = remembering(3, (scan) => unpackIntegers(picturesOf(scan).labels));

// Read from the PNG's own bytes: some browsers add noise to what a canvas gives back.
const codesOf = remembering(16, async (scan, layer) => {
  const file = bytesOf(picturesOf(scan).layers[layer].split(",")[1]);
  const header = new DataView(file.buffer);
  const pieces = [];
  for (let at = 8; at < file.length; at += header.getUint32(at) + 12) {
    const kind = String.fromCharCode(...file.subarray(at + 4, at + 8));
    if (kind === "IDAT") pieces.push(file.subarray(at + 8, at + 8 + header.getUint32(at)));
  }
  const rows = new Uint8Array(await inflate(pieces));
  const length = scan.grid.columns + 1; // a row starts with its filter, which is 0 for a palette
  return ({ row, column }) => (rows[row * length] ? null : rows[row * length + 1 + column]);
});

/** Return a function that gives the base, the top and the error of the icing in a pixel. */
const icingLevelsOf = remembering(3, async (scan) => {
  const values = await unpackIntegers(picturesOf(scan).icing);
  const count = values.length / 4;
  const pixels = values.subarray(0, count); // each is stored as the step from the one before
  for (let at = 1; at < count; at++) pixels[at] += pixels[at - 1];
  return ({ row, column }) => {
    const at = pixels.indexOf(row * scan.grid.columns + column);
    return at < 0 ? [] : [1, 2, 3].map((field) => values[field * count + at]);
  };
});

const detailsOf = remembering(3, (scan) => embedded(`profiles-${scan.key}`));
const profilesOf = remembering(6, (scan, kind) => unpackIntegers(detailsOf(scan)[kind].values));

/** Return a storm's "zones" or "main" profile: an array for each field, with null for no value. */
const profileOf = async (storm, kind) => profileIn(detailsOf(storm.scan)[kind], await profilesOf(storm.scan, kind), storm.row);

/** Return the profile from all the recent scans of a storm. */
const lifeProfileOf = async ({ lives }, { row }) => profileIn(lives.profiles, await unpackIntegers(lives.profiles.values), row);

function profileIn({ fields, temperature }, values, row) {
  const profile = { temperature };
  fields.forEach((name, field) => {
    const start = (row * fields.length + field) * temperature.length;
    const own = values.subarray(start, start + temperature.length);
    profile[name] = Array.from(own, (value) => (value < 0 ? null : value / 100));
  });
  return profile;
}

/** Return the rings of the forecast outlines. Those without a track enclose what is unknown. */
const forecastOf = remembering(3, async (scan, lead) => {
  const packed = detailsOf(scan).forecast[lead];
  if (!packed) return [];
  const steps = await unpackIntegers(packed.steps);
  let [x, y, at] = [0, 0, 0];
  const next = () => ({ x: (x += steps[at++]), y: (y += steps[at++]) });
  return packed.tracks.map((track, ring) => ({ track, points: Array.from({ length: packed.lengths[ring] }, next) }));
});

const ringsOf = async ({ scan, forecast, lead }) => (forecast ? forecastOf(scan, lead) : []);

/** Return the row and column under a point of the map, or null beyond the scan. */
function pixelAt(grid, { x, y }) {
  const row = Math.floor((grid.top - y) / grid.size);
  const column = Math.floor((x - grid.left) / grid.size);
  return row >= 0 && row < grid.rows && column >= 0 && column < grid.columns ? { row, column } : null;
}

/** Return the latitude and longitude of a pixel's centre, or null in space. AGRI sweeps along y. */
function centreOf({ left, top, size, view }, { row, column }) {
  const east = Math.tan(((left + (column + 0.5) * size) * 1000) / view.height);
  const north = Math.tan(((top - (row + 0.5) * size) * 1000) / view.height) * Math.hypot(1, east);
  const stretch = (view.semi_major_axis / view.semi_minor_axis) ** 2;
  const orbit = view.height + view.semi_major_axis;
  const slant = 1 + east ** 2 + stretch * north ** 2;
  const depth = (orbit - Math.sqrt(orbit ** 2 - slant * (orbit ** 2 - view.semi_major_axis ** 2))) / slant;
  if (Number.isNaN(depth)) return null;
  const degrees = (opposite, adjacent) => (Math.atan2(opposite, adjacent) * 180) / Math.PI;
  return {
    latitude: degrees(stretch * depth * north, Math.hypot(orbit - depth, depth * east)),
    longitude: ((view.longitude + degrees(depth * east, orbit - depth) + 540) % 360) - 180,
  };
}
