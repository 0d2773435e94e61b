// Outlines, forecasts and tracks, painted for the part of the map in view. A disk has too many for SVG.

const COLOURS = { chosen: "#ffd23f", track: "#ffffff", merge: "#ff4d4d", split: "#7dff6b", halo: "#000000b0", unknown: "#9aa3ad" };
const TAIL_SCANS = 12;
const FARTHEST_OUTLINES = 12; // km to a screen pixel; from further out they hide the picture

const isLight = (layer) => layer !== "infrared" && "readings" in REPORT.layers[layer];
// Never a colour that the layer's own scale has.
const outlineColour = (layer) => (isLight(layer) ? "#e600c8" : layer === "infrared" ? "#ff9cf0" : "#35e0ff");
const forecastColour = (layer) => (layer === "infrared" ? "#ff9d2e" : "#ffffff");

/** Return the sides between unlike pixels, as a path in the canvas's coordinates. */
function borders(grid, labels, box, scale, only) {
  const stride = Math.max(1, Math.round(1.5 / (grid.size * scale)));
  const span = (from, to, count) => [
    Math.max(0, Math.floor(from / grid.size / stride) * stride),
    Math.min(count + stride - 1, Math.ceil(to / grid.size)),
  ];
  const [firstRow, lastRow] = span(grid.top - box.top, grid.top - box.bottom, grid.rows);
  const [firstColumn, lastColumn] = span(box.left - grid.left, box.right - grid.left, grid.columns);
  const at = (row, column) => {
    if (row < 0 || column < 0 || row >= grid.rows || column >= grid.columns) return 0;
    const label = labels[row * grid.columns + column];
    return only && label !== only ? 0 : label;
  };
  const side = grid.size * scale * stride;
  const path = new Path2D();
  for (let row = firstRow; row <= lastRow; row += stride) {
    const y = (box.top - grid.top + row * grid.size) * scale;
    for (let column = firstColumn; column <= lastColumn; column += stride) {
      const x = (grid.left - box.left + column * grid.size) * scale;
      const here = at(row, column);
      if (here !== at(row, column - stride)) { path.moveTo(x, y); path.lineTo(x, y + side); }
      if (here !== at(row - stride, column)) { path.moveTo(x, y); path.lineTo(x + side, y); }
    }
  }
  return path;
}

function strokeWithHalo(pen, path, colour, width) {
  for (const [style, lineWidth] of [[COLOURS.halo, width * 2], [colour, width]]) {
    Object.assign(pen, { strokeStyle: style, lineWidth }).stroke(path);
  }
}

function paintTracks(pen, lives, toCanvas, colour, width) {
  const [lines, ends, merges, splits] = [0, 1, 2, 3].map(() => new Path2D());
  const dot = (path, [x, y]) => { path.moveTo(x + 1.8 * width, y); path.arc(x, y, 1.8 * width, 0, 7); };
  for (const life of lives) {
    life.forEach((storm, step) => {
      const point = toCanvas(storm);
      lines[step ? "lineTo" : "moveTo"](...point);
      if (storm.merged_from) dot(merges, point);
      else if (storm.split_from) dot(splits, point);
      else if (step === life.length - 1) dot(ends, point);
    });
  }
  strokeWithHalo(pen, lines, colour, width);
  for (const [path, fillStyle] of [[ends, colour], [merges, COLOURS.merge], [splits, COLOURS.split]]) {
    Object.assign(pen, { fillStyle, strokeStyle: COLOURS.halo, lineWidth: 2 }).stroke(path);
    pen.fill(path);
  }
}

function hatching(pen) {
  const tile = element("canvas", { width: 9, height: 9 });
  Object.assign(tile.getContext("2d"), { strokeStyle: COLOURS.unknown }).stroke(new Path2D("M0 9L9 0"));
  return pen.createPattern(tile, "repeat");
}

/** Paint where each storm will be, and hatch the area into which cloud comes from beyond the scan. */
function paintForecast(pen, rings, toCanvas, { layer, storm, view }) {
  const [others, chosen, unknown] = [0, 1, 2].map(() => new Path2D());
  for (const { track, points } of rings) {
    const path = !track ? unknown : track === storm?.track_id ? chosen : others;
    points.forEach((point, step) => path[step ? "lineTo" : "moveTo"](...toCanvas(point)));
  }
  pen.save();
  Object.assign(pen, { fillStyle: hatching(pen), lineCap: "butt" }).fill(unknown, "evenodd");
  pen.setLineDash([5, 4]);
  if (view.km < FARTHEST_OUTLINES) strokeWithHalo(pen, others, forecastColour(layer), 1.2);
  strokeWithHalo(pen, chosen, COLOURS.chosen, 2);
  pen.restore();
}

/** Return the URL of a transparent picture of `box`, at `scale` screen pixels to the km. */
async function paintOverlay(shown, box, scale) {
  const { series, scan, layer, storm, life, clusters, tracks, forecast } = shown;
  const toCanvas = ({ x, y }) => [(x - box.left) * scale, (box.top - y) * scale];
  const density = Math.min(window.devicePixelRatio, 2);
  const canvas = element("canvas", {
    width: Math.round((box.right - box.left) * scale * density),
    height: Math.round((box.top - box.bottom) * scale * density),
  });
  const pen = canvas.getContext("2d", { willReadFrequently: true });
  pen.scale(density, density);
  pen.lineCap = "square";
  pen.lineJoin = "round";
  const labels = await labelsOf(scan);
  const weight = Math.min(Math.max(0.45 * scale * (scan.grid.size / scan.grid.step), 0.4), 1.2);
  if (clusters && 1 / scale < FARTHEST_OUTLINES) {
    const path = borders(scan.grid, labels, box, scale);
    if (isLight(layer)) Object.assign(pen, { strokeStyle: outlineColour(layer), lineWidth: weight }).stroke(path);
    else strokeWithHalo(pen, path, outlineColour(layer), weight);
  }
  if (forecast && scan.hasForecast) paintForecast(pen, await ringsOf(shown), toCanvas, shown);
  if (storm) strokeWithHalo(pen, borders(scan.grid, labels, box, scale, storm.cluster_id), COLOURS.chosen, 1 + weight);
  if (tracks) {
    const soFar = (storms) => storms.filter((one) => one.track_id && one.scan.index <= scan.index && one.x != null);
    const tails = scan.storms.map((one) => soFar(series.tracks.get(one.track_id) ?? []).slice(-TAIL_SCANS));
    paintTracks(pen, tails, toCanvas, COLOURS.track, 1.6 * weight);
    paintTracks(pen, [soFar(life)], toCanvas, COLOURS.chosen, 2.2);
  }
  return canvas.toDataURL();
}
