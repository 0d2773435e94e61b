"""AGRI's fixed grid: windows on it, and the window that holds a lon/lat box."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pyproj
import xarray as xr

from congestus.core.cf import axis, grid_mapping, position_variable
from congestus.core.errors import CongestusError
from congestus.observation.boxes import Box
from congestus.observation.geostationary import Geostationary, lazy_navigate, project

_DISK_PIXELS_4KM = 2748
# From CFAC. The finer grids divide this one exactly, so that all have the same extent.
_RADIANS_PER_4KM = math.radians(65536 / 10233137)
_OUTLINE_POINTS = 4000


def disk_size(resolution: int) -> int:
    """Return the number of lines, and of columns, of a full disk."""
    return _DISK_PIXELS_4KM * 4000 // resolution


class Window(NamedTuple):
    """Full-disk lines and columns, from 0 in the north-west; bottom and right are excluded."""

    resolution: int
    top: int
    bottom: int
    left: int
    right: int

    @property
    def shape(self) -> tuple[int, int]:
        return max(self.bottom - self.top, 0), max(self.right - self.left, 0)

    @property
    def is_empty(self) -> bool:
        return 0 in self.shape

    def at(self, resolution: int) -> "Window":
        """Return the least window on another grid that covers this one."""
        top, bottom, left, right = (edge * self.resolution / resolution for edge in self[1:])
        return Window(
            resolution, math.floor(top), math.ceil(bottom), math.floor(left), math.ceil(right)
        )

    def grown(self, by: int) -> "Window":
        resolution, top, bottom, left, right = self
        return Window(resolution, top - by, bottom + by, left - by, right + by)

    def overlap(self, other: "Window") -> "Window":
        other = other.at(self.resolution)
        rows = max(self.top, other.top), min(self.bottom, other.bottom)
        columns = max(self.left, other.left), min(self.right, other.right)
        return Window(self.resolution, *rows, *columns)

    def within(self, outer: "Window") -> tuple[slice, slice]:
        """Return where this window lies in an array that holds `outer`."""
        return (
            slice(self.top - outer.top, self.bottom - outer.top),
            slice(self.left - outer.left, self.right - outer.left),
        )


def axes(view: Geostationary, window: Window) -> tuple[np.ndarray, np.ndarray]:
    """Return x and y of a window's pixel centres, in metres."""
    centre, step = (disk_size(window.resolution) - 1) / 2, _step(view, window.resolution)
    return (
        (np.arange(window.left, window.right) - centre) * step,
        (centre - np.arange(window.top, window.bottom)) * step,
    )


def extent(view: Geostationary, window: Window) -> tuple[float, ...]:
    """Return the outer edges of a window: least x and y, then greatest."""
    half, step = disk_size(window.resolution) / 2, _step(view, window.resolution)
    edges = (window.left - half, half - window.bottom, window.right - half, half - window.top)
    return tuple(edge * step for edge in edges)


@lru_cache(maxsize=8)
def crs(view: Geostationary) -> pyproj.CRS:
    return pyproj.CRS(
        proj="geos",
        lon_0=view.longitude,
        h=view.height,
        a=view.semi_major_axis,
        b=view.semi_minor_axis,
        sweep=view.sweep,
        units="m",
    )


def coordinates(view: Geostationary, window: Window, chunks: Any) -> dict[Any, xr.Variable]:
    """Return the axes, the grid mapping and the lazy position of a window."""
    x, y = axes(view, window)
    latitude, longitude = lazy_navigate(x, y, view, chunks)
    return {
        "y": axis("y", y, "m"),
        "x": axis("x", x, "m"),
        "crs": grid_mapping(view.to_cf() | {"crs_wkt": crs(view).to_wkt()}),
        "latitude": position_variable("latitude", ("y", "x"), latitude),
        "longitude": position_variable("longitude", ("y", "x"), longitude),
    }


def window_of(view: Geostationary, bbox: Sequence[float]) -> Window:
    """Return the least 4 km window that holds the visible part of a lon/lat box."""
    west, south, width, north = box = Box.of(bbox)
    along = np.linspace(0, 1, _OUTLINE_POINTS)
    edge = np.ones_like(along)
    longitude = west + width * np.concatenate([along, along, 0 * edge, edge])
    latitude = south + (north - south) * np.concatenate([0 * edge, edge, along, along])
    x, y = project(latitude, longitude, view)
    # Where the box runs over the horizon, the limb bounds what is seen of it.
    latitude, longitude = _limb(view)
    inside = box.holds(latitude, longitude)
    limb_x, limb_y = project(latitude[inside], longitude[inside], view)
    x, y = np.append(x[np.isfinite(x)], limb_x), np.append(y[np.isfinite(x)], limb_y)
    if not x.size:
        raise CongestusError(
            f"bbox {tuple(bbox)} cannot be seen from {view.longitude:g}°E. "
            "Its order is west, south, east, north."
        )
    columns = np.floor(_DISK_PIXELS_4KM / 2 + x / _step(view, 4000))
    lines = np.floor(_DISK_PIXELS_4KM / 2 - y / _step(view, 4000))
    top, bottom, left, right = map(int, (lines.min(), lines.max(), columns.min(), columns.max()))
    return Window(4000, top, bottom + 1, left, right + 1)


def _step(view: Geostationary, resolution: int) -> float:
    return _RADIANS_PER_4KM * view.height * resolution / 4000


def _limb(view: Geostationary) -> tuple[np.ndarray, np.ndarray]:
    """Return the latitude and longitude of points a few metres inside the horizon."""
    toward = view.semi_major_axis / (view.semi_major_axis + view.height) * (1 + 1e-5)
    turn = np.linspace(0, 2 * np.pi, 4 * _OUTLINE_POINTS)
    east, north = np.sqrt(1 - toward**2) * np.array([np.cos(turn), np.sin(turn)])
    stretch = view.semi_major_axis / view.semi_minor_axis
    latitude = np.degrees(np.arctan2(north * stretch, np.hypot(toward, east)))
    return latitude, view.longitude + np.degrees(np.arctan2(east, toward))
