// What is shown, and the controls that change it. The choices live in the address, to outlast a reload.

const SWITCHES = ["clusters", "tracks", "coasts", "inView", "live"];
const FRAME_MS = 500;
const RELOAD_MS = 60000;
const CLICK_PIXELS = 6;
const REACH_PIXELS = 14;

const newest = REPORT.series.reduce((a, b) => (b.scans.at(-1).time > a.scans.at(-1).time ? b : a));
const state = {
  series: newest.name,
  time: null, // the latest
  layer: newest.scans.at(-1).daylight ? "microphysics_rgb" : "infrared",
  view: null, // the whole scan
  chosen: null, // {track}, or {cluster, time} in an untracked scan
  clusters: true, tracks: true, coasts: true, inView: false, live: false,
  sort: "min_temperature", rising: true, rows: ROWS_AT_A_TIME,
  ...remembered(),
};
let drawing = null;
let stale = false;
let playing = false;
let pointed = null;

function remembered() {
  try {
    return JSON.parse(decodeURIComponent(location.hash.slice(1)));
  } catch {
    return {};
  }
}

/** Return the state, with the series, scan and storm that it names. */
function current() {
  const series = REPORT.series.find(({ name }) => name === state.series) ?? newest;
  const scan = series.scans.find(({ time }) => time === state.time) ?? series.scans.at(-1);
  const life = series.tracks.get(state.chosen?.track) ?? [];
  const storm = state.chosen?.time === scan.time ? scan.byCluster.get(state.chosen.cluster) : life.find((one) => one.scan === scan);
  const layer = state.layer in REPORT.layers ? state.layer : "infrared";
  return { ...state, series, scan, life, storm, layer, view: state.view ?? wholeView(scan.grid) };
}

/** Change the state and draw it. Changes that come while it draws are drawn together, next. */
function update(changes) {
  Object.assign(state, changes);
  stale = true;
  document.body.ariaBusy = true;
  drawing ??= (async () => {
    try {
      while (stale) {
        stale = false;
        await draw(current());
      }
    } finally {
      drawing = null;
      document.body.ariaBusy = false;
    }
  })();
  return drawing;
}

async function draw(shown) {
  drawControls(shown);
  drawLegend(shown);
  drawNotes(shown);
  await drawMap(shown);
  await drawStorm(shown, goTo);
  drawTable(shown, update, chooseFromTable);
  await drawReadout();
  if (!playing) location.replace(`#${encodeURIComponent(JSON.stringify(state))}`);
}

function drawControls({ series, scan, layer }) {
  const last = series.scans.length - 1;
  byId("series").value = series.name;
  for (const button of byId("layers").children) button.ariaPressed = button.value === layer;
  for (const name of SWITCHES) byId(name).checked = state[name];
  Object.assign(byId("time"), { max: last, value: scan.place, disabled: !last, ariaValueText: scan.time });
  byId("earlier").disabled = scan.place === 0;
  byId("later").disabled = scan.place === last;
  Object.assign(byId("play"), { disabled: !last, textContent: playing ? "Pause" : "Play" });
}

function drawNotes({ series, scan }) {
  const { scans, total } = series;
  const [first, last] = [scans[0].time, scans.at(-1).time];
  const period = first === last ? first : `${first} to ${last.slice(0, 10) === first.slice(0, 10) ? last.slice(-5) : last}`;
  const share = scans.length < total ? `The latest ${fixed(scans.length)} of ` : "";
  const thinned = scan.grid.step > 1 ? ` · map thinned to 1 pixel in ${scan.grid.step} each way` : "";
  document.title = `${scan.simulated ? "SIMULATED " : ""}${scan.platform} ${scan.time} UTC · congestus`;
  byId("coverage").textContent = `${share}${counted(total, "scan")}, ${period} UTC${thinned}`;
  byId("limits").textContent = [
    share && `This page holds at most ${counted(REPORT.limits.scans, "scan")} of a satellite and ${REPORT.limits.megabytes} MB of data, and so do its histories. The output folder has them all.`,
    thinned && "The map is thinned; the table and the profiles use every pixel. Run with --bbox to see every pixel.",
  ].join(" ");
  const settings = Object.entries(REPORT.settings).map(([name, value]) => `${name} ${JSON.stringify(value)}`);
  const origin = { Input: scan.inputs.join(", "), Products: scan.folder, Settings: settings.join(", ") };
  byId("origin").replaceChildren(...Object.entries(origin).map(([name, text]) =>
    element("div", {}, element("dt", {}, name), element("dd", {}, text))));
}

async function drawReadout() {
  const point = pointed;
  const text = point ? await describePoint(current().scan, point) : "";
  if (point === pointed) byId("readout").textContent = text;
}

function goTo(place) {
  const { scans } = current().series;
  return update({ time: place >= scans.length - 1 ? null : scans[Math.max(place, 0)].time });
}

function choiceOf(storm) {
  if (!storm) return null;
  return storm.track_id ? { track: storm.track_id } : { cluster: storm.cluster_id, time: storm.scan.time };
}

/** Choose a storm, and go to it if it is out of view or too small to make out. */
async function chooseFromTable(storm) {
  const { view } = current();
  const width = Math.sqrt(storm.area);
  const isPlain = storm.x == null || (isInside(boxOf(view, 0.95), storm) && width > 20 * view.km);
  const closer = { x: storm.x, y: storm.y, km: Math.min(view.km, Math.max(width / 120, 0.7)) };
  await update({ chosen: choiceOf(storm), view: isPlain ? state.view : closer });
  if (getComputedStyle(byId("storm")).position === "static") byId("storm").scrollIntoView();
}

/** Open on the storm with the coldest top, among those whose zones show a rain onset if any do. */
function firstChoice(scan) {
  const ranked = sorted(scan.storms, MEASURES.min_temperature, true);
  return choiceOf(ranked.find((storm) => storm.rain_temperature != null) ?? ranked[0]);
}

let playTimer;
async function play(on) {
  clearTimeout(playTimer);
  playing = on;
  if (!on) return update({});
  const { series, scan } = current();
  const next = (scan.place + 1) % series.scans.length;
  await goTo(next);
  clearTimeout(playTimer);
  if (playing) playTimer = setTimeout(() => play(true), FRAME_MS * (next === series.scans.length - 1 ? 3 : 1));
}

function zoom(factor) {
  const { view } = current();
  update({ view: { ...view, km: view.km * factor } });
}

function listenToMap() {
  let pressed = null;
  mapElement.on("plotly_relayout", () => update({ view: draggedView() }));
  mapElement.addEventListener("pointerdown", (event) => { pressed = event.button ? null : event; }, true);
  // On the window, as Plotly covers the page while a button is down.
  window.addEventListener("pointerup", async (event) => {
    const start = pressed;
    pressed = null;
    if (!start || Math.hypot(event.clientX - start.clientX, event.clientY - start.clientY) > CLICK_PIXELS) return;
    const { scan, view } = current();
    pointed = pointOf(event);
    document.body.ariaBusy = true;
    update({ chosen: choiceOf(await stormAt(scan, pointed, REACH_PIXELS * view.km)) });
  }, true);
  mapElement.addEventListener("pointermove", (event) => { pointed = pointOf(event); drawReadout(); });
  mapElement.addEventListener("pointerleave", (event) => {
    if (event.pointerType === "mouse") { pointed = null; drawReadout(); }
  });
  new ResizeObserver(() => update({})).observe(mapElement);
}

function listenToControls() {
  const step = (count) => goTo(current().scan.place + count);
  for (const name of SWITCHES) byId(name).onchange = ({ target }) => update({ [name]: target.checked });
  byId("series").onchange = ({ target }) => update({ series: target.value, time: null, view: null, chosen: null });
  byId("time").oninput = ({ target }) => goTo(target.valueAsNumber);
  byId("earlier").onclick = () => step(-1);
  byId("later").onclick = () => step(1);
  byId("play").onclick = () => play(!playing);
  byId("zoom-in").onclick = () => zoom(1 / 2);
  byId("zoom-out").onclick = () => zoom(2);
  byId("zoom-all").onclick = () => update({ view: null });
  byId("more").onclick = () => update({ rows: state.rows + ROWS_AT_A_TIME });
  document.addEventListener("keydown", (event) => {
    const count = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (count && !event.altKey && !event.metaKey && !event.target.matches("#time, select")) step(count);
  });
  setInterval(() => { if (state.live && !playing) location.reload(); }, RELOAD_MS);
}

async function start() {
  byId("problems").textContent = REPORT.problems.map((problem) => `Left out: ${problem}`).join("\n");
  byId("series").append(...REPORT.series.map(({ name, scans }) =>
    element("option", { value: name }, `${scans[0].platform} at ${degrees(scans[0].grid.view.longitude, "EW", 1)}`)));
  byId("layers").append(...Object.entries(REPORT.layers).map(([layer, { name, about }]) =>
    element("button", { value: layer, title: about, onclick: () => update({ layer }) }, name)));
  if (!location.hash) state.chosen = firstChoice(current().scan);
  await update({});
  listenToControls();
  listenToMap();
}

// A page that fails half-way must not look like a page with nothing to show.
window.addEventListener("unhandledrejection", ({ reason }) => {
  byId("problems").textContent = `This page could not be drawn (${reason}). It needs a browser from 2023 or later.`;
});
start();
