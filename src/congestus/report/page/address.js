// The user's choices. They live in the address, to outlast a reload and to serve as a bookmark.

const SWITCHES = ["clusters", "tracks", "coasts", "overshoots", "forecast", "places", "inView", "live"];
const newest = REPORT.series.reduce((a, b) => (b.scans.at(-1).time > a.scans.at(-1).time ? b : a));

const isText = (value) => typeof value === "string";
const isFlag = (value) => typeof value === "boolean";
const orNull = (check) => (value) => value === null || check(value);
const orderOf = ({ columns }, sort) => [
  { sort, rising: true, rows: ROWS_AT_A_TIME },
  (order) => columns.some(({ key }) => key === order?.sort) && isFlag(order.rising) && order.rows > 0,
];

/** Each choice's default, and the check that a value from the address must pass. */
const CHOICES = {
  series: [newest.name, (name) => REPORT.series.some((series) => series.name === name)],
  time: [null, orNull(isText)], // null is the latest
  layer: [newest.scans.at(-1).daylight ? "microphysics_rgb" : "infrared", (key) => isText(key) && Object.hasOwn(REPORT.layers, key)],
  view: [null, orNull((view) => [view.x, view.y, view.km].every(Number.isFinite))], // null is the whole scan
  chosen: [undefined, (choice) => typeof choice === "object"], // null is none; see `choiceOf`
  ...Object.fromEntries(SWITCHES.map((name) => [name, [name !== "inView" && name !== "live", isFlag]])),
  lead: [REPORT.leads.at(-1), (minutes) => REPORT.leads.includes(minutes)],
  playing: [false, isFlag],
  place: [null, orNull(isText)],
  pinned: [null, orNull(({ x, y }) => [x, y].every(Number.isFinite))], // the point that a finger or the keyboard reads
  stormOrder: orderOf(stormTable, "cluster_type"),
  placeOrder: orderOf(placeTable, "place"),
};

function choicesIn(address) {
  let given;
  try {
    given = JSON.parse(decodeURIComponent(new URL(address).hash.slice(1))) ?? {};
  } catch {
    given = {};
  }
  return Object.fromEntries(Object.entries(CHOICES).map(([name, [usual, check]]) =>
    [name, given[name] !== undefined && check(given[name]) ? given[name] : usual]));
}

function remember(choices, more = null) {
  try {
    history.replaceState(more, "", `#${encodeURIComponent(JSON.stringify(choices))}`);
  } catch {
    // Some previews forbid it, and browsers limit its rate. The page works without it.
  }
}

/** A choice names a cluster of one scan, which may get a track, or another number, later. */
const choiceOf = (storm) => (storm ? { cluster: storm.cluster_id, time: storm.scan.time, track: storm.track_id } : null);

/** Return the chosen storm in each scan that has it. */
function lifeOf(series, choice) {
  const first = series.scans.find(({ time }) => time === choice?.time)?.byCluster.get(choice.cluster);
  return series.tracks.get(first ? first.track_id : choice?.track) ?? (first ? [first] : []);
}
