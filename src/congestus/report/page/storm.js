// The chosen storm: its figures, its profile with the zones, and its history.

const PLOT_OPTIONS = { displayModeBar: false, doubleClick: false, showTips: false };
const INK = "#16324f";
const MAIN_COLOUR = "#e07b00";
const ICE_COLOUR = "#8fb8d8";
const RAIN_RADIUS = 14;
const zoneColour = (name) => REPORT.zones.find((zone) => zone.name === name).colour;
const LIFE_COLOUR = "#7b3fb0";
const CRYSTAL_COLOUR = "#2b7bba";
const LEVEL_COLOURS = { rain_temperature: zoneColour("coalescence"), ice_temperature: CRYSTAL_COLOUR, glaciation_temperature: zoneColour("glaciated") };
const boundSymbol = (status, up, down) => ({ "lower bound": up, "upper bound": down })[status] ?? "circle";
const axis = (options) => ({ fixedrange: true, zeroline: false, gridcolor: "#edf0f4", ...options });
const titled = (text) => ({ text, standoff: 4, font: { size: 11 } });

function plot(id, traces, layout) {
  const { clientWidth: width, clientHeight: height } = byId(id);
  return Plotly.react(id, traces, {
    width, height, showlegend: false, dragmode: false,
    font: { family: "system-ui, sans-serif", size: 11, color: "#1b2733" }, ...layout,
  }, PLOT_OPTIONS);
}

const nowLine = ({ time }, y1) => ({ type: "line", x0: time, x1: time, yref: "paper", y0: 0, y1, layer: "below", line: { color: "#ffd23f88", width: 6 } });

/** A click on a point of a history goes to its scan. */
function listenToChart(id, goTo) {
  byId(id).removeAllListeners("plotly_click");
  byId(id).on("plotly_click", ({ points }) => goTo(points[0].customdata));
}

function medianTrace(profile, color, name) {
  const status = (share, bin) => REPORT.profileStatus[profile[`status${share}`][bin]];
  const value = (share, bin) => boundSign(status(share, bin)) + fixed(profile[`radius${share}`][bin], 1);
  const x = profile.radius50;
  const symbol = x.map((_, bin) => boundSymbol(status(50, bin), "triangle-right-open", "triangle-left-open"));
  const pixels = (bin) => (profile.zone ? `, ${counted(profile.count[bin], "pixel")}` : "");
  return {
    name, x, y: profile.temperature, mode: "lines+markers", line: { color, width: profile.zone ? 2 : 1.3 },
    marker: { color, symbol, size: symbol.map((shape) => (shape === "circle" ? 4 : 8)) },
    hovertext: x.map((_, bin) => `${name}: ${value(50, bin)} µm<br>quartiles ${value(25, bin)} and ${value(75, bin)}${pixels(bin)}`),
    hovertemplate: "%{y:.1f} °C<br>%{hovertext}<extra></extra>",
  };
}

/** Return the band between the quartiles, as one outline for each run of filled bins. */
function quartileTraces({ temperature, radius25, radius75 }) {
  const runs = [[]];
  temperature.forEach((_, bin) => (radius25[bin] == null || radius75[bin] == null ? runs.push([]) : runs.at(-1).push(bin)));
  return runs.filter((run) => run.length > 1).map((run) => {
    const back = [...run].reverse();
    return {
      x: [...run.map((bin) => radius25[bin]), ...back.map((bin) => radius75[bin])],
      y: [...run, ...back].map((bin) => temperature[bin]),
      mode: "none", fill: "toself", fillcolor: `${INK}2e`, hoverinfo: "skip",
    };
  });
}

function stripTraces({ temperature, zone, ice }) {
  const bars = { type: "bar", orientation: "h", width: 1.1 * Math.abs(temperature[1] - temperature[0]) };
  const flat = (color) => ({ color, line: { width: 0 } });
  const zones = REPORT.zones.map(({ code, name, colour }) => {
    const y = temperature.filter((_, bin) => zone[bin] === code);
    return { ...bars, name, y, x: y.map(() => 1), xaxis: "x2", marker: flat(colour), hovertemplate: `${name}<extra></extra>` };
  });
  const known = ice.map((share) => (share == null ? null : 1));
  return [
    ...zones.filter((trace) => trace.y.length),
    { ...bars, y: temperature, x: known, xaxis: "x3", marker: flat("#eee"), hoverinfo: "skip" },
    { ...bars, name: "ice", y: temperature, x: ice, xaxis: "x3", marker: flat(ICE_COLOUR), hovertemplate: "%{x:.0%} ice<extra></extra>" },
  ];
}

function levelMarks(storm, widest) {
  const across = (y, line) => ({ type: "line", x0: 0, x1: widest, y0: y, y1: y, line: { width: 1, ...line } });
  const levels = Object.entries(LEVEL_COLOURS).filter(([key]) => storm[key] != null);
  return {
    shapes: [
      { type: "line", x0: RAIN_RADIUS, x1: RAIN_RADIUS, yref: "paper", y0: 0, y1: 1, line: { width: 1, dash: "dash", color: "#666" } },
      ...[0, -38].map((y) => across(y, { dash: "dot", color: "#999" })),
      ...levels.map(([key, color]) => across(storm[key], { color })),
    ],
    annotations: levels.map(([key, color]) => ({
      text: MEASURES[key].name.toLowerCase(), y: storm[key], showarrow: false, font: { color },
      ...(key !== "glaciation_temperature" ? { x: widest, xanchor: "right", yanchor: "top" } : { x: 0, xanchor: "left", yanchor: "bottom" }),
    })),
  };
}

function whyNoProfile({ darkness, scan, rain_temperature_status: status }) {
  if (darkness) return darkness === "night" ? "it is night here" : "the Sun is too low here";
  if (!scan.daylight) return "this scan has no effective radius";
  return status === "oblique view" ? "the view is too oblique" : "too few pixels are thick cloud with an effective radius";
}

/** Give the levels from all the recent scans of a storm, which are surer than those of one scan. */
function lifeLevels({ lives }, life) {
  const levels = Object.keys(LEVEL_COLOURS).map((key) => `${MEASURES[key].name.toLowerCase()} ${reading(life, MEASURES[key], true)}`);
  return `Whole life (${counted(life.scan_count, "scan")} in the three hours to ${lives.until} UTC): ${levels.join("; ")}.`;
}

async function drawProfile(storm, series) {
  const life = series.lifeOf.get(storm.track_id);
  const whole = life ? [await lifeProfileOf(series, life)] : [];
  byId("life-levels").textContent = life ? lifeLevels(series, life) : "";
  const [profile, main] = [await profileOf(storm, "zones"), await profileOf(storm, "main")];
  const filled = [profile, main, ...whole].flatMap(({ temperature, radius50 }) => temperature.filter((_, bin) => radius50[bin] != null));
  byId("profile").hidden = byId("profile-key").hidden = !filled.length;
  byId("profile-note").textContent = filled.length
    ? "Triangles: bounds, beyond the lookup table. Dashed: 14 µm."
    : `No profile: ${whyNoProfile(storm)}.`;
  if (!filled.length) return;
  const medians = [medianTrace(profile, INK, "3.7 µm, liquid")];
  if (!detailsOf(storm.scan).sameRetrieval) medians.unshift(medianTrace(main, MAIN_COLOUR, `From ${REPORT.band}, as on the map`));
  medians.unshift(...whole.map((one) => ({ ...medianTrace(one, LIFE_COLOUR, "Whole life"), opacity: 0.6, line: { color: LIFE_COLOUR, width: 7 } })));
  if (profile.crystals?.some(Boolean)) {
    const name = "Ice crystals";
    const hovertemplate = `%{y:.1f} °C<br>${name}: %{x:.1f} µm<extra></extra>`;
    medians.unshift({ name, hovertemplate, x: profile.crystals, y: profile.temperature, mode: "lines", line: { color: CRYSTAL_COLOUR, width: 1.3 } });
  }
  const widest = Math.max(32, ...main.radius50, ...profile.radius75, ...(profile.crystals ?? [])) + 3;
  const strip = (domain, text) => axis({ domain, range: [0, 1], showgrid: false, tickvals: [0.5], ticktext: [text] });
  await plot("profile", [...quartileTraces(profile), ...medians, ...stripTraces(profile)], {
    ...levelMarks(storm, widest), barmode: "overlay", hovermode: "closest", margin: { l: 44, r: 4, t: 6, b: 36 },
    xaxis: axis({ domain: [0.07, 0.89], range: [0, widest], tickvals: [10, 20, 30, 40, 50, 60], title: titled("Effective radius (µm)") }),
    xaxis2: strip([0, 0.05], "zone"),
    xaxis3: strip([0.91, 1], "ice"),
    yaxis: axis({ anchor: "x2", range: [Math.max(15, ...filled) + 4, Math.min(-40, ...filled) - 4], title: titled("Temperature (°C)") }),
  });
  byId("profile-key").replaceChildren(
    ...medians.reverse().map(({ name, line }) => swatch(name, line.color)),
    swatch("quartiles", `${INK}2e`),
    ...REPORT.zones.filter(({ code }) => profile.zone.includes(code)).map(({ name, colour }) => swatch(name, colour)),
  );
}

function historyTrace(life, key, color, yaxis) {
  const measure = MEASURES[key];
  const symbol = life.map((storm) => boundSymbol(storm[measure.status], "triangle-up-open", "triangle-down-open"));
  return {
    name: key, yaxis, x: life.map((storm) => storm.scan.time), y: life.map((storm) => storm[key]),
    customdata: life.map((storm) => storm.scan.index),
    mode: "lines+markers", line: { color, width: 1.5 }, marker: { color, symbol, size: 6 },
    hovertext: life.map((storm) => `${measure.name}: ${reading(storm, measure, true)}`),
    hovertemplate: "%{x|%H:%M} %{hovertext}<extra></extra>",
  };
}

function lifeEvents(series, life) {
  const clock = (storm) => clockOf(storm.scan);
  const events = life.flatMap((storm) => [
    storm.split_from ? `${clock(storm)} split from track ${storm.split_from}.` : [],
    storm.merged_from ? `${clock(storm)} joined by track ${storm.merged_from.replaceAll(" ", ", ")}.` : [],
  ].flat());
  const number = `${life[0].track_id}`;
  const heir = series.scans[life.at(-1).scan.index + 1]?.storms.find((storm) => storm.merged_from?.split(" ").includes(number));
  if (heir) events.push(`${clock(heir)} merged into track ${heir.track_id}.`);
  if (life[0].age > 0) events.unshift(`It began ${fixed(life[0].age)} min before its first scan on this page.`);
  return events.join(" ");
}

async function drawHistory({ series, scan, life }, goTo) {
  const chart = byId("history");
  chart.hidden = life.length < 2;
  byId("history-note").textContent = life[0].track_id
    ? `${chart.hidden ? "Seen in one scan only. " : ""}${lifeEvents(series, life)}`
    : "Tracks need two scans or more.";
  if (chart.hidden) return;
  const levels = Object.entries(LEVEL_COLOURS);
  const names = levels.map(([key, colour]) => `<span style="color:${colour}">${MEASURES[key].name.toLowerCase()}</span>`);
  const panels = [
    [`Coldest top, ${names.join(", ")} (°C)`, [0.58, 0.92], { autorange: "reversed" }],
    ["Area (km²)", [0.29, 0.48], { rangemode: "tozero", nticks: 3 }],
    ["Top radius (µm)", [0, 0.19], { rangemode: "tozero", nticks: 3 }],
  ];
  await plot("history", [
    historyTrace(life, "min_temperature", INK, "y"),
    ...levels.map(([key, colour]) => historyTrace(life, key, colour, "y")),
    historyTrace(life, "area", INK, "y2"),
    historyTrace(life, "top_effective_radius", MAIN_COLOUR, "y3"),
  ], {
    ...Object.fromEntries(panels.map(([, domain, options], n) => [`yaxis${n ? n + 1 : ""}`, axis({ domain, ...options })])),
    xaxis: axis({ type: "date", anchor: "y3", tickformat: "%H:%M", nticks: 6 }),
    annotations: panels.map(([text, domain]) => ({
      text, xref: "paper", yref: "paper", x: 0, y: domain[1], yanchor: "bottom", showarrow: false, bgcolor: "#fff",
    })),
    shapes: [nowLine(scan, 0.92)], hovermode: "closest", margin: { l: 44, r: 8, t: 6, b: 22 },
  });
  listenToChart("history", goTo);
}

function stormNote({ scan, storm, life }) {
  if (storm) {
    const stage = storm.life_stage && storm.life_stage !== "unknown" && storm.life_stage;
    const age = storm.age > 0 && `tracked for ${fixed(storm.age)} min`;
    const cluster = storm.track_id && `cluster ${storm.cluster_id}`;
    const cut = storm.edge_flag && `may be cut by: ${storm.edge_flag}`;
    return [`${scan.time} UTC`, position(storm, 2), storm.cluster_type !== "unknown" && storm.cluster_type, stage, age, cluster, cut].filter(Boolean).join(" · ");
  }
  if (life.length) return `Not in this scan. Seen from ${life[0].scan.time} to ${life.at(-1).scan.time}.`;
  return scan.storms.length ? "Click a storm on the map or in the table." : "This scan has no convective cluster.";
}

/** Say for when a storm is forecast, and which places its cold core covers or reaches first. */
function outlookOf(storm) {
  const { scan } = storm;
  const rows = scan.atPlaces.filter((row) => row.core_cluster_id === storm.cluster_id).sort((a, b) => a.core_minutes - b.core_minutes);
  const named = (status, words) => rows.filter((row) => row.core_status === status).map(words).join(", ");
  const [over, reached] = [named("overhead", ({ place }) => place.name), named("arriving", (row) => `${row.place.name} by ${row.core_time}`)];
  const times = REPORT.leads.filter((lead) => detailsOf(scan).forecast[lead]?.tracks.includes(storm.track_id)).map((lead) => clockOf(scan, lead));
  return [
    whyNoForecast(scan) || (times.length ? `Forecast for ${times.join(" and ")} UTC.` : "Its forecast has no outline within the scan."),
    over && `Its cold core is over ${over}.`,
    reached && `Its cold core reaches ${reached}.`,
    !rows.length && scan.hasForecast && scan.atPlaces.length && "The table of places does not name its core.",
  ].filter(Boolean).join(" ");
}

async function drawStorm(shown, { goTo }) {
  const { scan, storm, life } = shown;
  const known = storm ?? life[0];
  byId("storm-name").textContent = known ? stormName(known) + (scan.simulated ? " (simulated)" : "") : "No storm chosen";
  byId("storm-note").textContent = stormNote(shown);
  const facts = Object.values(MEASURES).filter(({ key }) => storm && key in storm && key !== "growth_rate");
  byId("facts").replaceChildren(...facts.map((measure) => element("div", { title: measure.about },
    element("dt", {}, measure.name),
    element("dd", { className: storm[measure.key] == null ? "missing" : "" }, reading(storm, measure, true)),
  )));
  const reasons = new Set(facts.map((measure) => reading(storm, measure)).filter((text) => text in MEANINGS));
  byId("reasons").replaceChildren(...definitions([...reasons].map((text) => [text, MEANINGS[text]])));
  byId("outlook").textContent = storm ? outlookOf(storm) : "";
  byId("profile-part").hidden = byId("find-storm").hidden = !storm;
  byId("history-part").hidden = !known;
  if (storm) await drawProfile(storm, shown.series);
  if (known) await drawHistory(shown, goTo);
}
