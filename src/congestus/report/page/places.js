// What a scan says of each of the user's places, in words and as a table.

const UNSEEN = {
  outside_image: "outside the scan",
  hidden_by_higher_cloud: "hidden behind higher cloud",
  "": "the scan's pixels are not in the folder",
};
const CORE_ORDER = ["overhead", "arriving", "upwind_not_seen", "no_forecast", "not_seen", "", "none_forecast"];
const ICING_ORDER = ["moderate_or_greater", "light_high_probability", "light_medium_probability", "light_low_probability", "possible", "unknown", "", "none"];

// A finding has a `text` and a `detail`. One that `isUnknown` must never look like one of nothing.
const unknown = (detail, text = "unknown") => ({ text, detail, isUnknown: true });
const inFull = ({ text, detail }) => (detail ? `${text} (${detail})` : text);

function icingAt(row) {
  const [text, colour] = REPORT.icing.classes[row.icing_class || "unknown"];
  const flags = row.icing_status.split(" ");
  if (text === "unknown") {
    const reason = flags.map((flag) => REPORT.icing.reasons[flag]).find(Boolean);
    return { ...unknown(UNSEEN[row.sample_status] ?? reason ?? "this scan has no icing product"), colour };
  }
  if (text === "none") return { text, colour };
  const levels = icingLevels(row.icing_base_flight_level, row.icing_top_flight_level, row.icing_height_uncertainty);
  const notes = ["large_drops", "under_thin_cirrus"].filter((flag) => flags.includes(flag)).map((flag) => flag.replaceAll("_", " "));
  return { text, colour, detail: [levels, ...notes].join(", ") };
}

function topAt(row) {
  if (row.sample_status !== "seen") return unknown(UNSEEN[row.sample_status]);
  if (row.cloud_mask === "clear") return { text: "no cloud detected" };
  if (row.is_too_thin) return unknown("too thin to tell");
  if (row.cloud_top_height == null) return unknown(row.cloud_mask === "cloudy" ? "cloud with no height" : "no data");
  const error = row.cloud_top_height_uncertainty == null ? "" : ` ${errorSign(row.cloud_top_height_uncertainty)} ${fixed(row.cloud_top_height_uncertainty / 1000, 1)}`;
  return {
    text: flightLevel(row.cloud_top_flight_level),
    detail: `${fixed(row.cloud_top_height / 1000, 1)}${error} km, ${fixed(row.cloud_top_temperature)}\u00a0°C`,
  };
}

function coreAt({ scan, core_status: status, core_time: time, ...row }) {
  const [storm, above] = [row.core_cluster_id, row.cluster_id].map((cluster) => scan.byCluster.get(cluster));
  const name = storm ? stormName(storm) : "A cold core";
  const under = above?.cluster_type?.endsWith("convective") ? `; under the cloud of ${stormName(above)}` : "";
  return {
    overhead: { text: `${name} overhead`, detail: storm?.cluster_type, storm, isAlert: true },
    arriving: { text: `${name} by ${time}`, detail: storm?.cluster_type, storm, isAlert: true },
    none_forecast: { text: "none forecast", detail: `until ${time}${under}` },
    upwind_not_seen: unknown(`the cloud upwind is not in the scan${under}`, `unknown after ${time}`),
    no_forecast: unknown(`no core overhead now${under}`, "no forecast"),
    not_seen: unknown(row.sample_status === "outside_image" ? UNSEEN.outside_image : "no data"),
    "": unknown(UNSEEN[""]),
  }[status];
}

function findingCell({ text, detail, colour, isUnknown, isAlert }) {
  const className = isUnknown ? "unknown" : isAlert ? "alert" : "";
  return { className, children: [colour ? swatch(text, colour) : text, element("small", {}, detail ?? "")] };
}

const FINDINGS = [
  { key: "icing", name: "Icing", unit: "base to top", of: icingAt, rising: true, value: (row) => ICING_ORDER.indexOf(row.icing_class), about: "No pilot reports have checked it on AGRI" },
  { key: "top", name: "Cloud top", of: topAt, value: (row) => (row.is_too_thin ? null : row.cloud_top_height), about: "The highest top above the place" },
  { key: "core", name: "Storm's core", unit: `below ${fixed(REPORT.core)} °C`, of: coreAt, rising: true, value: (row) => 1000 * CORE_ORDER.indexOf(row.core_status) + row.core_minutes, about: "The cold core that is over the place, or the first that is forecast to reach it" },
].map((finding) => ({ ...finding, cell: (row) => findingCell(finding.of(row)) }));

const placeTable = new Table("place-list", [
  { key: "place", name: "Place", rising: true, value: ({ place }) => place.index, cell: ({ place }) => ({ children: [element("bdi", {}, place.name)] }), about: "In the order of your file" },
  ...FINDINGS,
], ({ place }) => `place-${place.index}`);

function drawPlaces({ series, scan, place, placeOrder }) {
  byId("place-list").hidden = !series.places.length;
  const listed = placeTable.draw(scan.atPlaces, placeOrder, { scan, isChosen: (row) => row.place === place });
  byId("place-count").textContent = `${shareOf(listed, series.places.length, "place")} at ${clockOf(scan)} UTC`;
}
