// What is shown, and the controls that change it.

const FRAME_MS = 500;
const REST_MS = 150; // The map is drawn again once a gesture has rested for so long.

const state = choicesIn(location.href);
let drawing = null;
let stale = false;
let hovered = null; // where the mouse is, on the screen
let playTimer;
let restTimer;

/** Return the state, with the series, scan, storm and place that it names, and the layer that can be shown. */
function current() {
  const series = REPORT.series.find(({ name }) => name === state.series);
  const scan = series.scans.find(({ time }) => time === state.time) ?? series.scans.at(-1);
  const life = lifeOf(series, state.chosen);
  return {
    ...state, series, scan, life,
    storm: life.find((one) => one.scan === scan),
    place: series.places.find(({ key }) => key === state.place),
    wanted: state.layer,
    layer: obstacle(scan, state.layer) ? "infrared" : state.layer,
    view: state.view ? limited(state.view, scan.grid) : wholeView(scan.grid),
  };
}

/** Change the state and draw it. Changes that come while it draws are drawn together, next. */
function update(changes) {
  Object.assign(state, changes);
  remember(state);
  clearTimeout(restTimer);
  restTimer = null;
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
      document.body.ariaBusy = Boolean(restTimer);
    }
  })();
  return drawing;
}

async function draw(shown) {
  drawControls(shown);
  drawTimes(shown.series);
  drawLegend(shown);
  drawNotes(shown);
  await drawMap(shown);
  shiftMap(current().view);
  byId("storm").hidden = Boolean(shown.place);
  byId("place").hidden = !shown.place;
  await (shown.place ? drawPlace : drawStorm)(shown, { goTo, choose });
  drawPlaces(shown);
  await drawStorms(shown);
  await read();
}

function drawControls({ series, scan, wanted, view }) {
  const last = series.scans.length - 1;
  const any = (has) => series.scans.some(has);
  byId("series").value = series.name;
  byId("lead").value = state.lead;
  for (const option of byId("lead").options) option.textContent = `${clockOf(scan, option.value)} (+${option.value} min)`;
  for (const button of byId("layers").children) {
    const { value } = button;
    button.ariaPressed = value === wanted;
    button.hidden = value !== wanted && !REPORT.layers[value].isComposite && !any(({ layers }) => layers.includes(value));
  }
  for (const name of SWITCHES) byId(name).checked = state[name];
  byId("overshoots").parentNode.hidden = !any(({ hasOvershoots }) => hasOvershoots);
  byId("lead").disabled = !scan.hasForecast;
  byId("places").parentNode.hidden = !series.places.length;
  Object.assign(byId("time"), { max: last, value: scan.index, disabled: !last, ariaValueText: scan.time });
  byId("earlier").disabled = scan.index === 0;
  byId("later").disabled = scan.index === last;
  Object.assign(byId("play"), { disabled: !last && !state.playing, textContent: state.playing ? "Pause" : "Play" });
  const [closest, farthest] = zoomLimits(scan.grid);
  byId("zoom-in").ariaDisabled = view.km <= closest;
  byId("zoom-out").ariaDisabled = view.km >= farthest;
}

function read() {
  return drawReadout(current(), hovered ? aimedAt(hovered) : state.pinned, Boolean(state.pinned && !hovered));
}

/** Return the point of the map that a pointer means. A name or a mark stands for its own point. */
const aimedAt = (pointer) => pointer.target.point ?? pointOf(pointer, current().view);

function goTo(index) {
  const { scans } = current().series;
  return update({ time: index >= scans.length - 1 ? null : scans[Math.max(index, 0)].time });
}

/** Show the next scan after a pause, and so on for as long as the state says to play. */
function keepPlaying() {
  clearTimeout(playTimer);
  if (!state.playing) return;
  const isLast = () => current().scan === current().series.scans.at(-1);
  playTimer = setTimeout(async () => {
    await goTo(isLast() ? 0 : current().scan.index + 1);
    keepPlaying();
  }, FRAME_MS * (isLast() ? 3 : 1));
}

/** Choose a storm or a place. The map stays as it is. A narrow page scrolls, unless the keyboard is in a table. */
async function showInPanel(changes) {
  await update(changes);
  const isBelow = getComputedStyle(byId("panel")).position === "static";
  if (isBelow && !state.playing && !document.activeElement.matches("tr:focus-visible")) byId("panel").scrollIntoView();
}

const choose = (storm) => showInPanel({ chosen: choiceOf(storm), place: null });

/** Bring something that is `width` km wide to the middle of the map, large enough to make out. */
function find({ x, y }, width) {
  if (x != null) update({ view: { x, y, km: Math.min(current().view.km, Math.max(width / 120, 0.7)) } });
  byId("viewer").scrollIntoView({ block: "nearest" });
}

/** Follow a gesture at once with the picture that is there, and draw the map when it rests. */
function move(view) {
  state.view = limited(view, current().scan.grid);
  shiftMap(state.view);
  document.body.ariaBusy = true;
  clearTimeout(restTimer);
  restTimer = setTimeout(() => update({}), REST_MS);
}

function zoom(factor) {
  const { view, scan } = current();
  update({ view: limited({ ...view, km: view.km * factor }, scan.grid) });
}

/** A mouse that misses every storm drops the chosen one. A finger may only want to read a pixel. */
async function pick(point, { pointerType, target } = {}) {
  const shown = current();
  const { scan, view } = shown;
  const isMouse = pointerType === "mouse";
  if (!isMouse) [state.pinned, hovered] = [{ x: point.x, y: point.y }, null];
  const place = !target?.storm && markNear(marked.places, point, view);
  if (place) return update({ place: place.key });
  document.body.ariaBusy = true;
  const coming = await forecastAt(shown, point);
  const hit = target?.storm ?? (await stormAt(scan, point))
    ?? scan.storms.find(({ track_id: track }) => coming && track === coming) ?? smallStormNear(scan, point, view.km);
  return update(hit || isMouse ? { chosen: choiceOf(hit), place: null } : {});
}

const unpin = () => update({ pinned: null });

function listenToMap() {
  const hover = (pointer) => { hovered = pointer; read(); };
  const press = (tap) => pick(aimedAt(tap), tap);
  const aim = (view) => { move(view); [state.pinned, hovered] = [state.view, null]; };
  listenToPointers({ current, move, hover, press });
  listenToMapKeys({ current, zoom, aim, pick });
  new ResizeObserver(() => update({})).observe(surface);
}

function listenToControls() {
  const step = (count) => goTo(current().scan.index + count);
  for (const name of SWITCHES) byId(name).onchange = ({ target }) => update({ [name]: target.checked });
  byId("series").onchange = ({ target }) => update({ series: target.value, time: null, view: null, chosen: null, pinned: null });
  byId("lead").onchange = ({ target }) => update({ lead: Number(target.value), forecast: true });
  byId("time").oninput = ({ target }) => goTo(target.valueAsNumber);
  byId("earlier").onclick = () => step(-1);
  byId("later").onclick = () => step(1);
  byId("play").onclick = () => { update({ playing: !state.playing }); keepPlaying(); };
  byId("zoom-in").onclick = () => zoom(1 / 2);
  byId("zoom-out").onclick = () => zoom(2);
  byId("zoom-all").onclick = () => update({ view: null });
  byId("close-readout").onclick = unpin;
  byId("find-storm").onclick = () => find(current().storm.core, Math.sqrt(current().storm.area));
  byId("find-place").onclick = () => find(current().place, 120);
  byId("close-place").onclick = () => update({ place: null });
  document.addEventListener("keydown", (event) => {
    if (event.key === "Escape") unpin();
    const count = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (!count || event.defaultPrevented || event.altKey || event.metaKey || event.target.matches("#time, select")) return;
    event.preventDefault();
    step(count);
  });
  window.addEventListener("hashchange", ({ newURL }) => show(newURL));
}

/** Show what an address asks for. Without a storm in it, the first that has a rain onset is chosen. */
async function show(address) {
  Object.assign(state, choicesIn(address));
  if (state.chosen === undefined) {
    const ranked = byImportance(current().scan.storms);
    state.chosen = choiceOf(ranked.find((storm) => storm.rain_temperature != null) ?? ranked[0]);
  }
  await update({});
  keepPlaying();
}

async function start() {
  byId("problems").textContent = REPORT.problems.map((problem) => `Left out: ${problem}`).join("\n");
  byId("series").append(...REPORT.series.map(({ name, scans }) =>
    element("option", { value: name }, `${scans[0].platform} at ${degrees(scans[0].grid.view.longitude, "EW", 1)}`)));
  byId("layers").append(...Object.entries(REPORT.layers).map(([layer, { name, about }]) =>
    element("button", { value: layer, title: about, onclick: () => update({ layer }) }, name)));
  byId("lead").append(...REPORT.leads.map((minutes) => element("option", { value: minutes })));
  byId("meanings").append(...definitions(Object.entries(MEANINGS)));
  stormTable.start({ current, update }, "stormOrder", choose);
  placeTable.start({ current, update }, "placeOrder", ({ place }) => showInPanel({ place: place.key }));
  listenToControls();
  listenToMap();
  startLive();
  const before = history.state ?? {};
  await show(location.href);
  resume(before);
}

// A page that fails half-way must not look like a page with nothing to show.
window.addEventListener("unhandledrejection", ({ reason }) => {
  byId("problems").textContent = `This page could not be drawn (${reason}). It needs a browser from 2023 or later.`;
});
start();
