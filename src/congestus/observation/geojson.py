"""GeoJSON geometry as RFC 7946 wants it: valid, wound anticlockwise, and cut at 180°."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
import numpy.typing as npt
import shapely
from shapely.affinity import translate

DECIMALS = 4
"""Of a degree: 11 m."""


def polygon_geometry(rings: list[np.ndarray]) -> dict[str, Any] | None:
    """Return a Polygon or MultiPolygon from (longitude, latitude) rings, the outer one first.

    Longitudes must be continuous, and so may pass ±180. Rings that cross are mended. The result
    is None if nothing of any area is left.
    """
    rounded = [ring.round(DECIMALS) for ring in rings]
    shape = shapely.Polygon(rounded[0], rounded[1:])
    west, _, east, _ = shape.bounds
    if west >= -180 and east <= 180 and shape.is_valid:
        return _geometry("Polygon", [_wound(rounded)])
    shape = shapely.make_valid(shape, method="structure", keep_collapsed=False)
    turns = range(math.floor((west + 180) / 360), math.ceil((east + 180) / 360))
    pieces = [translate(shape, -360 * turn) & shapely.box(-180, -90, 180, 90) for turn in turns]
    whole = shapely.union_all(_polygons(pieces), grid_size=10.0**-DECIMALS)
    parts = [
        [shapely.get_coordinates(ring).round(DECIMALS) for ring in shapely.get_rings(part)]
        for part in _polygons([whole])
    ]
    return _geometry("Polygon", [_wound(part) for part in parts])


def _wound(rings: list[np.ndarray]) -> list[list[list[float]]]:
    """Return closed rings, the first anticlockwise and its holes clockwise."""
    wound: list[list[list[float]]] = []
    for ring in rings:
        x, y = (ring - ring[0]).T
        anticlockwise = x[:-1] @ y[1:] > x[1:] @ y[:-1]
        points = (ring if anticlockwise == (not wound) else ring[::-1]).tolist()
        wound.append(points if points[0] == points[-1] else [*points, points[0]])
    return wound


def line_geometry(longitude: npt.ArrayLike, latitude: npt.ArrayLike) -> dict[str, Any] | None:
    """Return a LineString, a MultiLineString if it crosses 180°, or a Point if it never moves.

    Points with NaN are skipped; the result is None if no point is left.
    """
    points = np.column_stack([longitude, latitude]).astype(float)
    points = points[np.isfinite(points).all(1)]
    if not len(points):
        return None
    points[:, 0] = np.unwrap(points[:, 0], period=360)
    lines: list[list[list[float]]] = []
    for start, end in pairwise(points):
        for first, second in _cut(start, end):
            if lines and lines[-1][-1] == first:
                lines[-1] += [second] * (second != first)
            elif second != first:
                lines.append([first, second])
    if not lines:
        return {"type": "Point", "coordinates": _position(points[0], _turn(points[0, 0]))}
    return _geometry("LineString", lines)


def _turn(longitude: float) -> int:
    return math.floor((longitude + 180) / 360)


def _position(point: np.ndarray, turn: int) -> list[float]:
    return [round(float(point[0]) - 360 * turn, DECIMALS), round(float(point[1]), DECIMALS)]


def _cut(start: np.ndarray, end: np.ndarray) -> list[tuple[list[float], list[float]]]:
    """Return a step as one segment, or as two that meet at 180°."""
    first, last = _turn(start[0]), _turn(end[0])
    if first == last:
        return [(_position(start, first), _position(end, last))]
    seam = 360 * max(first, last) - 180
    crossing = start + (end - start) * (seam - start[0]) / (end[0] - start[0])
    return [
        (_position(start, first), _position(crossing, first)),
        (_position(crossing, last), _position(end, last)),
    ]


def _polygons(shapes: list[shapely.Geometry]) -> list[shapely.Polygon]:
    parts = shapely.get_parts(shapely.get_parts(shapes))
    return [part for part in parts if isinstance(part, shapely.Polygon) and not part.is_empty]


def _geometry(kind: str, parts: list[Any]) -> dict[str, Any] | None:
    if len(parts) > 1:
        return {"type": f"Multi{kind}", "coordinates": parts}
    return {"type": kind, "coordinates": parts[0]} if parts else None
