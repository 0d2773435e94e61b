// The chosen place: what the scan says of it, and its history.

/** Draw the icing layer and the cloud top of each scan, above a strip with the icing class. */
async function drawLevels(rows, scan, goTo) {
  const x = rows.map((row) => row.scan.time);
  const steps = x.slice(1).map((time, index) => instantOf(time) - instantOf(x[index]));
  const icing = rows.map(icingAt);
  const common = { x, customdata: rows.map((row) => row.scan.index), hovertemplate: "%{x|%H:%M} %{hovertext}<extra></extra>" };
  const bars = {
    ...common, type: "bar", width: 0.8 * Math.min(...steps), hovertext: icing.map(inFull),
    marker: { color: icing.map(({ colour }) => colour), line: { color: "#0006", width: 0.5 } },
  };
  const [base, top] = ["base", "top"].map((end) => rows.map((row) => row[`icing_${end}_flight_level`]));
  const error_y = { array: rows.map((row) => row.icing_height_uncertainty / METRES_PER_LEVEL), color: "#0008", thickness: 1, width: 0 };
  await plot("levels", [
    { ...bars, name: "icing", base, y: top.map((level, index) => (level == null ? null : Math.max(level - base[index], 2))), error_y },
    { ...bars, name: "class", y: rows.map(() => 1), yaxis: "y2" },
    {
      ...common, name: "top", y: rows.map((row) => (topAt(row).isUnknown ? null : row.cloud_top_flight_level)),
      mode: "markers", marker: { color: INK, size: 6 }, hovertext: rows.map((row) => inFull(topAt(row))),
    },
  ], {
    xaxis: axis({ type: "date", anchor: "y2", tickformat: "%H:%M", nticks: 6 }),
    yaxis: axis({ domain: [0.13, 1], range: [0, 50 + Math.max(250, ...rows.map((row) => row.cloud_top_flight_level))], title: titled("Flight level") }),
    yaxis2: axis({ domain: [0, 0.08], range: [0, 1], showgrid: false, tickvals: [0.5], ticktext: ["icing"] }),
    shapes: [nowLine(scan, 1)], barmode: "overlay", hovermode: "closest", margin: { l: 44, r: 8, t: 6, b: 22 },
  });
  listenToChart("levels", goTo);
  const classes = new Map(icing.map(({ text, colour }) => [text, colour]));
  byId("levels-key").replaceChildren(swatch("cloud top", INK, "dot"), ...[...classes].map((entry) => swatch(...entry)));
}

function findingElement(tag, finding) {
  const { className, children } = findingCell(finding);
  return element(tag, { className }, ...children);
}

async function drawPlace({ series, scan, place }, { goTo, choose }) {
  const rows = series.scans.map(({ atPlaces }) => atPlaces[place.index]);
  const now = rows[scan.index];
  const { storm } = coreAt(now);
  byId("place-name").textContent = place.name + (scan.simulated ? " (simulated)" : "");
  byId("place-note").textContent = [`${scan.time} UTC`, position(place, 2), place.station].filter(Boolean).join(" · ");
  byId("findings").replaceChildren(...FINDINGS.map(({ name, about, of }) =>
    element("div", { title: about }, element("dt", {}, name), findingElement("dd", of(now)))));
  Object.assign(byId("to-storm"), { hidden: !storm, textContent: storm ? `See ${stormName(storm)}` : "", onclick: () => choose(storm) });
  byId("place-history").replaceChildren(...[...rows].reverse().map((row) =>
    element("tr", { ariaCurrent: row === now, onclick: () => goTo(row.scan.index) },
      element("td", { title: row.scan.time }, clockOf(row.scan)), ...FINDINGS.map(({ of }) => findingElement("td", of(row))))));
  byId("levels").hidden = byId("levels-key").hidden = rows.length < 2;
  if (rows.length > 1) await drawLevels(rows, scan, goTo);
}
