"""A user's named windows: boxes and polygons in degrees."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import shapely

from congestus.core.errors import CongestusError
from congestus.observation.boxes import Box

Windows = Mapping[str, Any]
"""Boxes (west, south, east, north) or polygons, by name."""


class Window(NamedTuple):
    """A box, and the rings of longitude and latitude if the window is a polygon within it."""

    box: Box
    rings: tuple[np.ndarray, ...] = ()

    def holds(self, latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
        """Return which places lie inside. A ring within another is a hole."""
        inside = self.box.holds(latitude, longitude)
        if self.rings and inside.any():
            east = (longitude[inside] - self.box.west) % 360 + self.box.west
            shapes, north = map(shapely.Polygon, self.rings), latitude[inside]
            inside[inside] = sum(shapely.intersects_xy(one, east, north) for one in shapes) % 2 == 1
        return inside

    def outlines(self) -> tuple[np.ndarray, ...]:
        """Return closed rings of longitude and latitude."""
        west, south, width, north = self.box
        corners = [(west, north), (west + width, north), (west + width, south), (west, south)]
        return tuple(np.vstack([ring, ring[:1]]) for ring in self.rings or (np.array(corners),))


def read_windows(windows: Windows) -> dict[str, Window]:
    """Return the checked windows, or raise an error that names the faulty one."""
    if not isinstance(windows, Mapping) or not windows:
        raise CongestusError(
            'windows must map names to boxes or polygons, as in {"Java Sea": (108, -6, 114, -4)}.'
        )
    found = {}
    for name, shape in windows.items():
        try:
            found[str(name)] = _read(getattr(shape, "__geo_interface__", shape))
        except CongestusError as error:
            raise CongestusError(f"Window {name!r}: {error}") from None
        except (TypeError, ValueError, KeyError, IndexError):
            raise CongestusError(
                f"Window {name!r} must be a box (west, south, east, north), three or more "
                "(longitude, latitude) corners, or a GeoJSON or shapely polygon."
            ) from None
    return found


def _read(shape: Any) -> Window:
    if isinstance(shape, Mapping):
        geometry = shape.get("geometry", shape)
        parts = {"Polygon": [geometry["coordinates"]], "MultiPolygon": geometry["coordinates"]}
        corners = [ring for part in parts[geometry["type"]] for ring in part]
    elif np.ndim(shape) == 1:
        return Window(Box.of(shape))
    else:
        corners = [shape]
    rings = tuple(np.array(ring, float)[:, :2] for ring in corners)
    for ring in rings:
        if len(ring) < 3 or not np.isfinite(ring).all():
            raise ValueError
        if np.abs(ring[:, 1]).max() > 90:
            raise CongestusError("a latitude is beyond 90°. Corners are (longitude, latitude).")
        ring[:, 0] = np.unwrap(np.append(rings[0][0, 0], ring[:, 0]), period=360)[1:]
    points = np.vstack(rings)
    return Window(Box.of((*points.min(0), *points.max(0))), rings)
