"""GeoJSON as RFC 7946 wants it: valid, wound anticlockwise, and cut at 180°."""

import math
from collections.abc import Iterable, Mapping
from itertools import groupby, pairwise
from typing import Any

import numpy as np
import numpy.typing as npt
import shapely
from shapely.affinity import translate

from congestus.core.provenance import FORMAT_VERSION

Geometry = dict[str, Any]
Feature = tuple[Geometry | None, dict[str, Any]]
"""A geometry and its properties."""

# Of a degree. For outlines that is 111 m, a fraction of the finest pixel.
_POLYGON_DECIMALS, _LINE_DECIMALS = 3, 4
_GRID = 10.0**-_POLYGON_DECIMALS


def feature_collection(
    features: Iterable[Feature],
    attrs: Mapping[Any, Any],
    *,
    numbered: bool = False,
    as_arrays: bool = False,
    **members: Any,
) -> dict[str, Any]:
    """Return a FeatureCollection with more `members`, and the origin that `attrs` state.

    With `as_arrays` the rings stay arrays, which take an eighth of the memory of lists.
    """
    if not as_arrays:
        features = ((_listed(geometry), properties) for geometry, properties in features)
    return {
        "type": "FeatureCollection",
        "congestus_format_version": FORMAT_VERSION,
        **{name: str(attrs[name]) for name in ("platform_name", "simulated") if attrs.get(name)},
        **members,
        "features": [
            {"type": "Feature", "geometry": geometry, "properties": properties}
            | ({"id": number} if numbered else {})
            for number, (geometry, properties) in enumerate(features, 1)
        ],
    }


def _listed(part: Any) -> Any:
    if isinstance(part, dict):
        return part | {"coordinates": _listed(part["coordinates"])}
    if isinstance(part, list):
        return list(map(_listed, part))
    return part.tolist() if isinstance(part, np.ndarray) else part


def json_numbers(values: np.ndarray, digits: int = 4) -> list[Any]:
    """Return rounded numbers, whole if `digits` is 0 or less. JSON has no NaN, so it is None."""
    known = np.isfinite(values)
    rounded = np.where(known, values, 0).astype(float).round(digits)
    return list(np.where(known, rounded.astype(int) if digits <= 0 else rounded, np.array(None)))


def json_times(times: npt.ArrayLike) -> list[str | None]:
    """Return UTC times as text, to the second."""
    return [None if np.isnat(time) else f"{time}Z" for time in np.ravel(times).astype("M8[s]")]


def polygon_geometries(
    points: np.ndarray, ring_of: np.ndarray, region_of: np.ndarray, groups: np.ndarray | None = None
) -> list[Geometry | None]:
    """Return a Polygon or MultiPolygon for each region, from `points` of (longitude, latitude).

    `ring_of` numbers the ring of each point, and `region_of` the region of each ring, from 0. A
    region's first ring is its outer one. Longitudes must be continuous, and so may pass ±180.
    Rings that cross are mended. A result is None if nothing of any area is left. With `groups`,
    which numbers each region's group from 0, there is one result for each group.
    """
    if not len(points):
        return []
    # All at once: a disk has tens of thousands, and shapely is slow on one at a time.
    order = np.argsort(region_of, kind="stable")
    shapes = shapely.linearrings(points.round(_POLYGON_DECIMALS), indices=ring_of)[order]
    shapes = shapely.polygons(shapes, indices=region_of[order])
    crossed = ~shapely.is_valid(shapes)
    shapes[crossed] = _mended(shapes[crossed])
    for k in np.flatnonzero((np.abs(shapely.bounds(shapes)[:, ::2]) > 180).any(axis=1)):
        shapes[k] = _cut_at_180(shapes[k])
    if groups is not None:
        shapes = np.array([_united(shapes[groups == k]) for k in range(groups.max() + 1)])
    return [_geometry("Polygon", parts) for parts in _coordinates(shapes)]


def _rounded(shapes: Any) -> Any:
    return shapely.transform(shapes, lambda points: points.round(_POLYGON_DECIMALS))


def _united(shapes: Any) -> shapely.Geometry:
    parts = shapely.get_parts(shapely.get_parts(shapes))
    parts = parts[shapely.area(parts) > 0]
    united = _rounded(shapely.MultiPolygon(list(parts)))
    # Parts seldom meet: the two halves on the seam of a global grid do.
    return united if united.is_valid else shapely.union_all(parts, grid_size=_GRID)


def _mended(shapes: np.ndarray) -> np.ndarray:
    valid = shapely.make_valid(shapes, method="structure", keep_collapsed=False)
    rounded = _rounded(valid)
    spoilt = ~shapely.is_valid(rounded)  # snapping cannot spoil a shape, but is far slower
    rounded[spoilt] = shapely.set_precision(valid[spoilt], _GRID)
    return rounded


def _cut_at_180(shape: shapely.Geometry) -> shapely.Geometry:
    west, _, east, _ = shape.bounds
    turns = range(math.floor((west + 180) / 360), math.ceil((east + 180) / 360))
    pieces = [translate(shape, -360 * turn) & shapely.box(-180, -90, 180, 90) for turn in turns]
    return _united(pieces)


def _coordinates(shapes: np.ndarray) -> list[list[Any]]:
    """Return each shape's polygons as lists of rings: outer ones anticlockwise, holes clockwise."""
    parts, shape_of = shapely.get_parts(shapes, return_index=True)
    kept = shapely.area(parts) > 0
    rings, part_of = shapely.get_rings(shapely.orient_polygons(parts[kept]), return_index=True)
    points, ring_of = shapely.get_coordinates(rings, return_index=True)
    nested = points.round(_POLYGON_DECIMALS)
    for owner, count in (
        (ring_of, len(rings)),
        (part_of, kept.sum()),
        (shape_of[kept], len(shapes)),
    ):
        edges = np.searchsorted(owner, np.arange(count + 1)).tolist()
        nested = [nested[start:stop] for start, stop in pairwise(edges)]
    return nested


def line_geometry(longitude: npt.ArrayLike, latitude: npt.ArrayLike) -> Geometry | None:
    """Return a LineString, a MultiLineString if it crosses 180°, or a Point if it never moves.

    Points with NaN are skipped; the result is None if no point is left.
    """
    points = np.column_stack([longitude, latitude]).astype(float)
    points = points[np.isfinite(points).all(1)]
    if not len(points):
        return None
    points[:, 0] = np.unwrap(points[:, 0], period=360)
    turns = np.floor((points[:, 0] + 180) / 360)
    pieces = [[points[0] - (360 * turns[0], 0)]]
    for (start, end), (before, after) in zip(pairwise(points), pairwise(turns), strict=True):
        if before != after:
            seam = 360 * max(before, after) - 180
            crossing = start + (end - start) * (seam - start[0]) / (end[0] - start[0])
            pieces[-1].append(crossing - (360 * before, 0))
            pieces.append([crossing - (360 * after, 0)])
        pieces[-1].append(end - (360 * after, 0))
    rounded = (np.round(piece, _LINE_DECIMALS).tolist() for piece in pieces)
    lines = [[point for point, _ in groupby(piece)] for piece in rounded]
    moving = [line for line in lines if len(line) > 1]
    return _geometry("LineString", moving) or {"type": "Point", "coordinates": lines[0][0]}


def _geometry(kind: str, parts: list[Any]) -> Geometry | None:
    if len(parts) > 1:
        return {"type": f"Multi{kind}", "coordinates": parts}
    return {"type": kind, "coordinates": parts[0]} if parts else None
