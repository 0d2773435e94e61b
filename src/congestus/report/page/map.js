// The map: the layer's picture, the overlay, the coasts and the graticule.

let drawnView = null;

const placed = (source, { left, right, bottom, top }) => ({
  source, xref: "x", yref: "y", x: left, y: top, sizex: right - left, sizey: top - bottom,
  sizing: "stretch", layer: "below",
});

const lineTrace = ({ x, y }, line) => ({ x, y, line, mode: "lines" });

function textTrace(points) {
  const [x, y, text] = ["x", "y", "text"].map((name) => points.map((point) => point[name]));
  const textfont = { color: "#fff", size: 10, shadow: "0 0 2px #000, 0 0 2px #000, 0 0 3px #000" };
  return { x, y, text, textfont, mode: "text" };
}

// A coast has a dark and a light line, so that one of them shows on any colour.
const coastLines = (layer) => (isLight(layer)
  ? [{ color: "#ffffffd0", width: 3.2 }, { color: "#000000", width: 1.3 }]
  : [{ color: "#000000a0", width: 2.2 }, { color: "#ffe08a", width: 0.9 }]);

/** Label each line of the graticule where it enters the view, from the south or the west. */
function graticuleLabels(graticule, box, km) {
  const inner = { ...box, left: box.left + 20 * km, bottom: box.bottom + 10 * km };
  const labels = graticule.flatMap((line) => {
    const text = "meridian" in line ? degrees(line.meridian, "EW") : degrees(line.parallel, "NS");
    const first = line.x.findIndex((x, i) => isInside(inner, { x, y: line.y[i] }));
    if (first < 0) return [];
    const [x, y, fromX, fromY] = [line.x[first], line.y[first], line.x[first - 1], line.y[first - 1]];
    if (fromX == null) return [{ x, y, text }];
    const back = "meridian" in line ? (y - inner.bottom) / (y - fromY) : (x - inner.left) / (x - fromX);
    return back >= 0 && back <= 1 ? [{ x: x + back * (fromX - x), y: y + back * (fromY - y), text }] : [];
  });
  return uncrowded(labels, 42 * km, 30);
}

function backdropTraces(series, box, km, layer) {
  const joined = (name) => series.graticule.flatMap((line) => [...line[name], null]);
  return [
    lineTrace({ x: joined("x"), y: joined("y") }, { color: "#8889", width: 0.7 }),
    ...coastLines(layer).map((line) => lineTrace(series.coast, line)),
    textTrace(graticuleLabels(series.graticule, box, km)),
  ];
}

async function drawMap(shown) {
  const { series, scan, layer, view } = shown;
  const [width, height] = mapSize();
  const [box, around] = [boxOf(view), boxOf(view, 1.2)];
  const images = [
    placed(picturesOf(scan).layers[layer], extentOf(scan.grid)),
    placed(await paintOverlay(shown, around, 1 / view.km), around),
  ];
  await Plotly.react("map", shown.coasts ? backdropTraces(series, box, view.km, layer) : [], {
    images, width, height,
    xaxis: { visible: false, range: [box.left, box.right] },
    yaxis: { visible: false, range: [box.bottom, box.top] },
    margin: { l: 0, r: 0, t: 0, b: 0 }, paper_bgcolor: "#0000", plot_bgcolor: "#0000", showlegend: false,
  }, { staticPlot: true });
  drawnView = view;
  byId("stamp").textContent = `${scan.platform} ${scan.time} UTC${scan.simulated ? " SIMULATED" : ""}`;
  byId("hint").textContent = hintOf(shown);
  drawMarks(shown, await ringsOf(shown));
}

/** Move and stretch what is drawn to another view, which is much quicker than drawing that. */
function shiftMap({ x, y, km }) {
  if (!drawnView) return;
  byId("pane").style.transform = `translate(${(drawnView.x - x) / km}px, ${(y - drawnView.y) / km}px) scale(${drawnView.km / km})`;
}
