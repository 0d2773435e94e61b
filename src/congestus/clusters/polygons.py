"""Clusters as GeoJSON polygons, and their tracks as lines."""

from collections.abc import Hashable, Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from congestus import observation
from congestus.cloud.regions.outlines import find_patches
from congestus.cloud.regions.outlines import outlines as trace
from congestus.cloud.regions.scans import images_of, scans_of
from congestus.clusters.frames import whole_labels
from congestus.clusters.summaries.step import as_track_table, summary
from congestus.clusters.tracking.records import events, has_tracks, rows_by_track
from congestus.core.codes import flag_table
from congestus.core.errors import MissingInputError
from congestus.observation.geojson import (
    Feature,
    Geometry,
    feature_collection,
    json_numbers,
    json_times,
    line_geometry,
    polygon_geometries,
)
from congestus.steps.needs import ensure

# GeoJSON has no attributes, so a property's name carries its unit.
_UNIT_ENDINGS = {
    "km2": "_km2",
    "km": "_km",
    "m": "_m",
    "K": "_K",
    "um": "_um",
    "m s-1": "_m_s",
    "K h-1": "_K_h",
    "degree": "_deg",
}
_ALONG_TRACK = (
    *("time", "life_stage", "cluster_id", "longitude", "latitude", "area", "min_temperature"),
    *("speed", "direction", "cooling_rate", "top_effective_radius"),
)


def to_geojson(ds: xr.Dataset, *, outlines: bool | None = None) -> dict[str, Any]:
    """Return tracks as lines, or clusters as polygons, in GeoJSON (RFC 7946).

    Positions are apparent ones, not corrected for parallax. Lines and polygons are cut at 180°.

    Parameters
    ----------
    ds
        Scans, or the `summary` or `profile` of tracked scans.
    outlines
        Whether to return the outline of each cluster in each scan. This needs the scans, and runs
        `segment` if they have no clusters. By default, tracked data give their tracks, and other
        scans give outlines.

    Returns
    -------
    dict
        A FeatureCollection for `json.dump`. A feature's ``kind`` is one of these:

        - ``"cluster"``: a polygon, with the cluster's row of `summary` as its properties.
        - ``"track"``: a line through the centres of area, with a list of values for each scan.
        - ``"merge"`` or ``"split"``: a point, with ``from_track`` and ``to_track``.

    Examples
    --------
    >>> ds.clusters.to_geojson()["features"][0]["properties"]["kind"]
    'cluster'
    """
    if outlines is None:
        outlines = "cluster" not in ds.dims and not has_tracks(ds)
    if not outlines:
        table = as_track_table(ds)
        return feature_collection(_tracks(table), table.attrs)
    if "cluster" in ds.dims or observation.image_dims(ds) is None:
        raise MissingInputError(
            "Outlines need images. Call to_geojson on the scans, not on their summary or profiles."
        )
    ds = ensure(ds, "cluster_id")
    features = (feature for scan in scans_of(ds, "cluster_id") for feature in _clusters(scan))
    return feature_collection(features, ds.attrs)


def label_geometries(
    labels: np.ndarray, longitude: np.ndarray, latitude: np.ndarray
) -> dict[int, Geometry]:
    """Return the Polygon or MultiPolygon of each label above 0, from three images of one shape.

    The pixels of a label need not touch. Pixels without a position are left out.
    """
    labels = np.where(np.isfinite(longitude + latitude), whole_labels(labels), 0)
    pieces = find_patches(labels, np.ones(labels.shape, np.float32))
    found, groups = np.unique(pieces.kinds, return_inverse=True)
    geometries = polygon_geometries(*trace(pieces.labels, (longitude, latitude)), groups)
    return {label: shape for label, shape in zip(found.tolist(), geometries, strict=True) if shape}


def _clusters(scan: xr.Dataset) -> Iterator[Feature]:
    scan = scan.assign(cluster_id=scan["cluster_id"].variable.compute())
    geometries = label_geometries(**images_of(scan, labels=scan["cluster_id"]))
    table = summary(scan)
    columns = _columns(table, (name for name in table.variables if name != "cluster"))
    for row, label in enumerate(columns["cluster_id"]):
        own = {name: values[row] for name, values in columns.items()}
        yield geometries.get(label), {"kind": "cluster", **own}


def _tracks(table: xr.Dataset) -> Iterator[Feature]:
    columns = _columns(table, _ALONG_TRACK)
    longitude, latitude = table["longitude"].values, table["latitude"].values
    parents, targets = table["split_from"].values, table["merged_into"].values
    for number, rows in rows_by_track(table).items():
        along = {name: [values[row] for row in rows] for name, values in columns.items()}
        about = {"kind": "track", "track_id": number}
        about |= {"start_time": along["time"][0], "end_time": along["time"][-1]}
        about["split_from"] = int(parents[rows[0]]) or None
        about["merged_into"] = int(targets[rows[-1]]) or None
        yield line_geometry(longitude[rows], latitude[rows]), about | along
    for kind, row, source, target in events(table):
        about = {"kind": kind, "time": columns["time"][row], "from_track": source}
        yield line_geometry(longitude[row], latitude[row]), about | {"to_track": target}


def _columns(table: xr.Dataset, names: Iterable[Hashable]) -> dict[str, list[Any]]:
    """Return those of `names` that the table has, under their names as properties."""
    return {
        f"{name}{_UNIT_ENDINGS.get(table[name].attrs.get('units', ''), '')}": _plain(table[name])
        for name in names
        if name in table
    }


def _plain(column: xr.DataArray) -> list[Any]:
    """Return a column as JSON holds it: flags as words, times as text, and None for NaN."""
    values = column.values
    if values.dtype.kind == "M":
        return json_times(values)
    if "flag_values" in column.attrs:
        words = {code: word for word, code in flag_table(column).items()}
        return [words.get(code) for code in values.tolist()]
    if "flag_masks" in column.attrs:
        masks = flag_table(column).items()
        return [" ".join(word for word, bit in masks if int(bits) & bit) for bits in values]
    return json_numbers(values) if values.dtype.kind == "f" else list(values.tolist())
