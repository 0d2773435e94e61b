// Numbers as words. Text enters the page only through `element` and textContent, never as markup.

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function swatch(text, colour, shape = "") {
  const patch = element("i", { className: `swatch ${shape}` });
  patch.style.color = colour;
  return element("span", {}, patch, text);
}

const definitions = (rows) => rows.map(([name, text]) => element("div", {}, element("dt", {}, name), element("dd", {}, text)));

const formats = [0, 1, 2].map((digits) =>
  new Intl.NumberFormat("en", { minimumFractionDigits: digits, maximumFractionDigits: digits }));
const fixed = (value, digits = 0) =>
  formats[digits].format(value).replace(/^-(?=[0.]*$)/, "").replace("-", "−");
const counted = (count, noun) => `${fixed(count)} ${noun}${count === 1 ? "" : "s"}`;
const boundSign = (status) => ({ "lower bound": "≥ ", "upper bound": "≤ " })[status] ?? "";
const stormNumber = (storm) => storm.track_id ?? storm.cluster_id;
const stormName = (storm) => `${storm.track_id ? "Track" : "Cluster"} ${stormNumber(storm)}`;

function degrees(value, letters, digits = 0) {
  const letter = value % 180 === 0 ? "" : letters[Number(value < 0)];
  return `${fixed(Math.abs(value), digits)}°${letter}`;
}

const position = ({ latitude, longitude }, digits) =>
  `${degrees(latitude, "NS", digits)} ${degrees(longitude, "EW", digits)}`;

const instantOf = (time) => Date.parse(`${time.replace(" ", "T")}Z`);
const clockOf = (scan, minutesLater = 0) => new Date(instantOf(scan.time) + 60000 * minutesLater).toISOString().slice(11, 16);

const METRES_PER_LEVEL = 30.48;
const flightLevel = (level) => `FL${`${Math.max(level, 0)}`.padStart(3, "0")}`;
// No error of the air is this large. The rest is the doubt about thin cirrus, which lies higher.
const errorSign = (metres) => (metres > 2000 ? "+" : "±");
const icingLevels = (base, top, metres) =>
  (base == null ? "levels unknown" : `${flightLevel(base)} to ${flightLevel(top)}${metres > 0 ? ` ${errorSign(metres)}\u00a0${fixed(metres / METRES_PER_LEVEL)}` : ""}`);

const COMPASS = "N NNE NE ENE E ESE SE SSE S SSW SW WSW W WNW NW NNW".split(" ");
const heading = ({ direction }) =>
  direction == null ? "" : ` to ${COMPASS[Math.round(direction / 22.5) % 16]}`;

const level = (key, name, about) =>
  ({ key, name, about, unit: "°C", status: `${key}_status`, error: `${key}_uncertainty` });

/** What is said of a storm. A `rising` column sorts upward first. */
const MEASURES = Object.fromEntries([
  { key: "min_temperature", name: "Coldest top", unit: "°C", rising: true, about: "The lowest brightness temperature at 10.8 µm" },
  { key: "cooling_rate", name: "Cooling", unit: "K/h", optional: true, about: "Fall of the coldest temperature; negative is warming" },
  { key: "area", name: "Area", unit: "km²", about: "Area of the cluster's cloud" },
  { key: "growth_rate", name: "Growth", unit: "km²/h", optional: true, about: "Gain of area, apart from merges and splits" },
  { key: "speed", name: "Motion", unit: "m/s", optional: true, after: heading, about: "Of the cloud pattern, since the last scan" },
  { key: "top_effective_radius", name: "Top radius", unit: "µm", digits: 1, status: "top_radius_status", about: "Median in the coldest tenth of the pixels, from the band of the map" },
  { key: "top_ice_fraction", name: "Top ice", unit: "%", factor: 100, about: "Share of ice in the coldest tenth of the pixels" },
  level("cloud_base_temperature", "Base", "Estimated from the warmest cloud tops"),
  level("rain_temperature", "Rain onset", "Where the median radius reaches 14 µm"),
  level("ice_temperature", "Half ice", "Where half of the cloud tops are ice"),
  level("glaciation_temperature", "Glaciation", "Where the glaciated zone begins"),
].map((measure) => [measure.key, measure]));

/** The reasons why a storm has no value. */
const MEANINGS = {
  "against physics": "The result was impossible, such as a base so warm that it must be the ground, so it is withheld.",
  "already passed": "Rain begins below the warmest cloud tops that are seen.",
  "base hidden": "The cloud tops at or below the level are not visible, as beneath an anvil.",
  "cirrus": "The cluster is cirrus, which has no convective levels.",
  "in gap": "The profile has no effective radius at the temperatures where the level would lie.",
  "layer cloud": "The cluster is layer cloud, which has no convective levels.",
  "low Sun": "The Sun is too low for an effective radius.",
  "missing bands": "The scan lacks a band that the effective radius at 3.7 µm needs.",
  "mixed with layer cloud": "Too many pixels near the level belong to layer cloud.",
  "night": "An effective radius needs sunlight.",
  "not reached": "The level lies above the highest cloud top.",
  "not seen": "The profile does not show the change that defines the level.",
  "oblique view": "The satellite sees the sides of the cloud more than its top.",
  "only growth seen": "The cluster looks like layer cloud or cirrus. Only its growth shows that it is convective.",
  "only growth seen": "In this scan the cluster looks like layer cloud or cirrus. Only its growth shows that it is convective.",
  "too few bins": "The profile covers too few temperatures.",
  "too few pixels": "Too few pixels have an effective radius.",
  "too uncertain": "The uncertainty is too large for the value to be of use.",
  "unstable": "Most of the repeated fits do not find the level.",
};

/** Return a storm's value as text, or why it has none. `full` adds the uncertainty and the unit. */
function reading(storm, measure, full = false) {
  const value = storm[measure.key];
  const status = storm[measure.status];
  if (value == null) return (measure.status && storm.darkness) || (status ?? "–").replace("sun", "Sun");
  const error = full && storm[measure.error] != null ? ` ± ${fixed(storm[measure.error], 1)}` : "";
  const number = fixed(value * (measure.factor ?? 1), error ? 1 : measure.digits);
  const unit = full ? ` ${measure.unit}` : "";
  return `${boundSign(status)}${number}${error}${unit}${measure.after?.(storm) ?? ""}`;
}
