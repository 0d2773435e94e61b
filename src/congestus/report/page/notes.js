// The words around the map: its legend and hints, the times of the slider, the header and the footer.

const NO_COMPOSITE = "This scan was run with --no-pictures, so it has no composite.";
const TIME_LABEL_PIXELS = 52;

/** Return why a scan cannot show a layer, or "" if it can. */
function obstacle(scan, layer) {
  const { name, needsSun, isComposite } = REPORT.layers[layer];
  if (needsSun && scan.night === "all") return "It is night, or the Sun is too low.";
  if (scan.layers.includes(layer)) return "";
  return isComposite && !scan.pictures ? NO_COMPOSITE : `This scan has no data for the layer “${name}”.`;
}

/** Return why a scan has no forecast, or "" if it has one. */
function whyNoForecast({ hasForecast, forecasts }) {
  if (hasForecast) return "";
  return `No forecast: ${forecasts ? `it needs a scan from the ${REPORT.longestGap} minutes before` : "this scan was run without forecasts"}.`;
}

function hintOf({ scan, wanted, layer, clusters, forecast, lead, view }) {
  return [
    layer !== wanted && `${obstacle(scan, wanted)} The infrared picture is shown.`,
    scan.night === "part" && !REPORT.layers[layer].readings && "Where it is night, the infrared is shown in grey.",
    forecast && (whyNoForecast(scan) || `Dashed: forecast for ${clockOf(scan, lead)} UTC.`),
    (clusters || (forecast && scan.hasForecast)) && view.km >= FARTHEST_OUTLINES && "Zoom in for outlines.",
  ].filter(Boolean).join(" ");
}

function colourBar({ colours, limits: [low, high], ticks }) {
  const bar = element("div", { className: "bar" });
  bar.style.background = `linear-gradient(to right, ${colours})`;
  for (const tick of ticks) {
    bar.appendChild(element("span", {}, fixed(tick))).style.left = `${(100 * (tick - low)) / (high - low)}%`;
  }
  return bar;
}

function drawLegend({ layer, series, scan, clusters, coasts, tracks, overshoots, forecast, lead }) {
  const { about, bar, key } = REPORT.layers[layer];
  const [hasTracks, hasForecast] = [tracks && series.tracks.size, forecast && scan.hasForecast];
  const drawn = [
    coasts && ["coast", coastLines(layer).at(-1).color, "line"],
    clusters && ["cluster", outlineColour(layer), "line"],
    clusters && ["chosen cluster", COLOURS.chosen, "line"],
    hasForecast && [`cluster at ${clockOf(scan, lead)} (+${lead} min)`, forecastColour(layer), "line dashed"],
    hasForecast && ["forecast unknown", COLOURS.unknown, "hatched"],
    hasTracks && ["merge", COLOURS.merge, "dot"],
    hasTracks && ["split", COLOURS.split, "dot"],
    overshoots && scan.overshoots.length && ["overshooting top", "#000", "triangle"],
  ];
  byId("legend").replaceChildren(
    element("b", {}, bar ? `${about} (${bar.unit})` : about),
    bar ? colourBar(bar) : "",
    ...[...key, ...drawn.filter(Boolean)].map((entry) => swatch(...entry)),
  );
}

/** Write under the slider as many of its times as fit, counted back from the latest. */
function drawTimes({ scans }) {
  const last = scans.length - 1;
  const every = Math.max(Math.ceil((last * TIME_LABEL_PIXELS) / Math.max(byId("times").clientWidth, 1)), 1);
  byId("times").replaceChildren(...scans.filter(({ index }) => (last - index) % every === 0).map(({ index, time }) => {
    const label = element("span", { title: `${time} UTC` }, time.slice(-5));
    label.style.left = `${last ? (100 * index) / last : 0}%`;
    return label;
  }));
}

function drawNotes({ series, scan }) {
  const { scans, total, damaged } = series;
  const [first, last] = [scans[0].time, scans.at(-1).time];
  const period = first === last ? first : `${first} to ${last.slice(0, 10) === first.slice(0, 10) ? last.slice(-5) : last}`;
  const isLimited = scans.length + damaged < total;
  const share = scans.length < total ? `${isLimited ? "The latest " : ""}${fixed(scans.length)} of ` : "";
  const thinned = scan.grid.step > 1 ? ` · map thinned to 1 pixel in ${scan.grid.step} each way` : "";
  document.title = `${scan.simulated ? "SIMULATED " : ""}${scan.platform} ${scan.time} UTC · congestus`;
  byId("coverage").textContent = `${share}${counted(total, "scan")}, ${period} UTC${thinned}`;
  byId("limits").textContent = [
    damaged && `${counted(damaged, "damaged scan")} ${damaged === 1 ? "is" : "are"} left out.`,
    isLimited && `This page holds at most ${counted(REPORT.limits.scans, "scan")} of a satellite and ${REPORT.limits.megabytes} MB of data, and so do its histories. The output folder has them all.`,
    thinned && "The map is thinned; the table and the profiles use every pixel. Run with --bbox to see every pixel.",
  ].filter(Boolean).join(" ");
  byId("origin").replaceChildren(...definitions([["Input", scan.inputs.join(", ")], ["Products", scan.folder], ["Method", REPORT.method]]));
}
