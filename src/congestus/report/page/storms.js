// The table of a scan's storms.

const TYPE_ORDER = ["deep convective", "shallow convective", "unknown", "layered", "cirrus"];
const typeRank = (storm) => TYPE_ORDER.indexOf(storm.cluster_type);
const byImportance = (storms) => sorted(sorted(storms, MEASURES.min_temperature, true), { value: typeRank }, true);

const plainCell = (text) => (storm) => ({ children: [text(storm)] });
function measureCell(storm, measure) {
  const text = reading(storm, measure);
  return { className: storm[measure.key] == null ? "missing" : "", title: MEANINGS[text], children: [text] };
}

const stormTable = new Table("list", [
  { key: "number", name: "Storm", rising: true, value: stormNumber, cell: plainCell(stormNumber), about: "Its track, or in an untracked scan its cluster" },
  { key: "cluster_type", name: "Type", optional: true, rising: true, value: typeRank, cell: plainCell((storm) => storm.cluster_type), about: "Convective storms come first, and then the coldest tops" },
  ...Object.values(MEASURES).filter(({ key }) => key !== "cloud_base_temperature").map((measure) => ({ ...measure, cell: (storm) => measureCell(storm, measure) })),
  { key: "latitude", name: "Position", cell: plainCell((storm) => position(storm, 1)), about: "The centre of area; sorts by latitude" },
  { key: "life_stage", name: "Stage", optional: true, rising: true, cell: plainCell((storm) => storm.life_stage), about: "Stage of life" },
], (storm) => (storm.track_id ? `track-${storm.track_id}` : `cluster-${storm.scan.key}-${storm.cluster_id}`));

/** Return the storms that have any pixel in a box. */
async function stormsIn(scan, box) {
  const { left, top, size, rows, columns } = scan.grid;
  const labels = await labelsOf(scan);
  const span = (from, to, count) => [Math.floor(from / size), Math.ceil(to / size)].map((index) => between(index, 0, count));
  const [[firstRow, endRow], [firstColumn, endColumn]] = [span(top - box.top, top - box.bottom, rows), span(box.left - left, box.right - left, columns)];
  const seen = new Set();
  for (let row = firstRow; row < endRow; row++) {
    labels.subarray(row * columns + firstColumn, row * columns + endColumn).forEach((label, i, line) => { if (label !== line[i - 1]) seen.add(label); });
  }
  // A thinned map may have no pixel of a small storm.
  return scan.storms.filter((storm) => seen.has(storm.cluster_id) || isInside(box, storm.core));
}

async function drawStorms({ scan, storm, view, inView, stormOrder }) {
  const storms = inView ? await stormsIn(scan, boxOf(view)) : scan.storms;
  const listed = stormTable.draw(byImportance(storms), inView ? { ...stormOrder, rows: Infinity } : stormOrder, {
    scan,
    isChosen: (one) => one === storm,
    columns: stormTable.columns.filter(({ key, optional }) => !optional || key in (scan.storms[0] ?? {})),
  });
  byId("count").textContent = `${shareOf(listed, scan.storms.length, "cluster")} at ${clockOf(scan)} UTC`;
}
