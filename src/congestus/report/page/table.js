// The sortable table of a scan's storms.

const ROWS_AT_A_TIME = 100;
const COLUMNS = [
  { key: "number", name: "Storm", unit: "", rising: true, value: stormNumber, text: (storm) => `${stormNumber(storm)}`, about: "Its track, or in an untracked scan its cluster" },
  ...Object.values(MEASURES).filter(({ key }) => key !== "cloud_base_temperature"),
  { key: "latitude", name: "Position", unit: "", text: (storm) => position(storm, 1), about: "The centre of area; sorts by latitude" },
  { key: "life_stage", name: "Stage", unit: "", tracked: true, rising: true, text: (storm) => storm.life_stage, about: "Stage of life" },
];

/** Sort by a column. Storms with no value come last in either direction. */
function sorted(storms, column, rising) {
  const value = column.value ?? ((storm) => storm[column.key]);
  const order = (a, b) => (value(a) > value(b)) - (value(a) < value(b));
  return [
    ...storms.filter((storm) => value(storm) != null).sort((a, b) => (rising ? order(a, b) : order(b, a))),
    ...storms.filter((storm) => value(storm) == null),
  ];
}

function headerCell(column, { sort, rising }, update) {
  const onclick = () => update({ sort: column.key, rising: sort === column.key ? !rising : Boolean(column.rising) });
  const button = element("button", { id: `sort-${column.key}`, title: column.about, onclick }, column.name, element("small", {}, column.unit));
  return element("th", { scope: "col", ariaSort: sort === column.key ? (rising ? "ascending" : "descending") : null }, button);
}

function bodyRow(storm, columns, isChosen, choose) {
  const cells = columns.map((column) => element(
    "td",
    { className: !column.text && storm[column.key] == null ? "missing" : "" },
    column.text?.(storm) ?? reading(storm, column),
  ));
  return element("tr", {
    id: `row-${storm.cluster_id}`, tabIndex: 0, ariaCurrent: isChosen,
    onclick: () => choose(storm),
    onkeydown: (event) => { if (event.key === "Enter") choose(storm); },
  }, ...cells);
}

function drawTable(shown, update, choose) {
  const { scan, view, inView, rows } = shown;
  const box = boxOf(view);
  const storms = inView ? scan.storms.filter((storm) => isInside(box, storm)) : scan.storms;
  const columns = COLUMNS.filter((column) => !column.tracked || scan.storms[0]?.track_id);
  const column = COLUMNS.find(({ key }) => key === shown.sort) ?? COLUMNS[0];
  const listed = sorted(storms, column, shown.rising).slice(0, rows);
  const focused = document.activeElement.id;
  document.querySelector("thead tr").replaceChildren(...columns.map((one) => headerCell(one, shown, update)));
  document.querySelector("tbody").replaceChildren(...listed.map((storm) => bodyRow(storm, columns, storm === shown.storm, choose)));
  if (/^(row|sort)-/.test(focused)) byId(focused)?.focus({ preventScroll: true });
  const share = listed.length < scan.storms.length ? `${fixed(listed.length)} of ` : "";
  byId("count").textContent = `${share}${counted(scan.storms.length, "storm")} at ${scan.time.slice(-5)} UTC`;
  byId("more").hidden = listed.length === storms.length;
}
