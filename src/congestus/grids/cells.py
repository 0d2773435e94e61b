"""The cells of a grid, and which of them holds a position."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from congestus.core.cf import axis, grid_mapping, position_variable
from congestus.core.errors import CongestusError
from congestus.core.kernels import kernel
from congestus.observation.boxes import Box
from congestus.observation.sphere import wrap

MAX_CELLS = 30_000_000
"""A global grid of 0.05° has 26 million."""


def make_cells(target: Any, bbox: tuple[float, float, float, float] | None) -> "Cells":
    """Return the cells of a resolution in degrees, or of a pyresample area."""
    cells: Cells
    if hasattr(target, "area_extent"):
        if bbox is not None:
            raise CongestusError(
                "An AreaDefinition has its own extent. Pass either it or bbox, not both."
            )
        cells = AreaCells(target)
    elif isinstance(target, int | float | np.number) and 1e-4 <= target <= 180:
        cells = DegreeCells.covering(float(target), bbox)
    else:
        raise CongestusError(
            "The grid must be a resolution from 0.0001 to 180 degrees or a pyresample "
            f"AreaDefinition, not {target!r}."
        )
    if math.prod(cells.shape) > MAX_CELLS:
        raise CongestusError(
            f"A grid of {cells.shape[0]} × {cells.shape[1]} cells exceeds the limit of "
            f"{MAX_CELLS:,} cells. Pass a bbox, or choose coarser cells."
        )
    return cells


@dataclass(frozen=True)
class DegreeCells:
    """A window of the global grid whose edges are counted from 90°S, 180°W.

    A cell holds its southern and western edges. Columns run on across 180°.
    """

    resolution: float
    rows: range
    columns: range
    dims = ("latitude", "longitude")

    @classmethod
    def covering(
        cls, resolution: float, bbox: tuple[float, float, float, float] | None
    ) -> "DegreeCells":
        """Return the cells that touch `bbox` (west, south, east, north), or all."""
        around = _ceil(360 / resolution)
        if bbox is None:
            return cls(resolution, range(_ceil(180 / resolution)), range(around))
        west, south, width, north = Box.of(bbox)
        west = wrap(west)
        first = -_ceil(-(west + 180) / resolution)
        laps, east = divmod(west + 180 + width, 360)
        last = min(int(laps) * around + _ceil(east / resolution), first + around)
        rows = range(-_ceil(-(south + 90) / resolution), _ceil((north + 90) / resolution))
        return cls(resolution, rows, range(first, last))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    def index(self, latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
        """Return the flat int32 index of each position's cell, or -1."""
        index = _degree_index(
            np.ravel(latitude),
            np.ravel(longitude),
            1 / self.resolution,
            (_ceil(180 / self.resolution), _ceil(360 / self.resolution)),
            (self.rows.start, self.columns.start),
            self.shape,
        )
        return index.reshape(np.shape(latitude))

    def coordinates(self) -> xr.Dataset:
        """Return a Dataset that only describes the cells."""
        rows = np.arange(self.rows.start, self.rows.stop + 1)
        laps, columns = np.divmod(
            np.arange(self.columns.start, self.columns.stop + 1), _ceil(360 / self.resolution)
        )
        edges = {
            "latitude": np.minimum(rows * self.resolution - 90, 90),
            "longitude": laps * 360 + columns * self.resolution - 180,
        }
        centres = {name: np.round((e[1:] + e[:-1]) / 2, 9) for name, e in edges.items()}
        return xr.Dataset(
            coords={name: position_variable(name, name, centres[name]) for name in centres}
            | {"crs": degrees_mapping()},
            attrs={"resolution_degrees": self.resolution},
        )


@dataclass(frozen=True)
class AreaCells:
    """The pixels of a pyresample ``AreaDefinition``."""

    area: Any

    @property
    def dims(self) -> tuple[str, str]:
        return ("latitude", "longitude") if self.area.crs.is_geographic else ("y", "x")

    @property
    def shape(self) -> tuple[int, int]:
        return int(self.area.height), int(self.area.width)

    def __dask_tokenize__(self) -> tuple[Any, ...]:
        return self.area.crs.to_wkt(), tuple(self.area.area_extent), self.shape

    def index(self, latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
        index = np.full(np.shape(latitude), -1, np.int32)
        placed = (np.abs(latitude) <= 90) & (np.abs(longitude) <= 360)
        x, y = longitude[placed].astype(float), latitude[placed].astype(float)
        left, _, right, top = self.area.area_extent
        crs = self.area.crs
        if crs.is_geographic and not crs.is_derived:
            x = (x - min(left, right)) % 360 + min(left, right)
        else:
            base = crs.source_crs or crs.geodetic_crs
            x, y = pyproj.Transformer.from_crs(base, crs, always_xy=True).transform(x, y)
        row = np.floor((top - y) / self.area.pixel_size_y)
        column = np.floor((x - left) / self.area.pixel_size_x)
        inside = (row >= 0) & (row < self.shape[0]) & (column >= 0) & (column < self.shape[1])
        index[placed] = np.where(inside, row, 0) * self.shape[1] + np.where(inside, column, -1)
        return index

    def coordinates(self) -> xr.Dataset:
        x, y = self.area.get_proj_vectors()
        if self.area.crs.is_geographic:
            centres = {"latitude": y, "longitude": x}
            coords = {n: position_variable(n, n, v) for n, v in centres.items()}
            return xr.Dataset(coords=coords | {"crs": grid_mapping(self.area.crs.to_cf())})
        metres = self.area.crs.axis_info[0].unit_conversion_factor
        coords = {"x": axis("x", x * metres, "m"), "y": axis("y", y * metres, "m")}
        for name, values in zip(("longitude", "latitude"), self.area.get_lonlats(), strict=True):
            finite = np.where(np.isfinite(values), values, np.nan).astype(np.float32)
            coords[name] = position_variable(name, self.dims, finite)
        coords["crs"] = grid_mapping(self.area.crs.to_cf())
        return xr.Dataset(coords=coords)


Cells = DegreeCells | AreaCells
"""A grid that pixels can be sorted into."""


def degrees_mapping() -> xr.Variable:
    """Return the ``crs`` by which GIS tools place a grid of latitude and longitude."""
    return grid_mapping(pyproj.CRS.from_epsg(4326).to_cf())


def _ceil(value: float) -> int:
    """Round up, but not for the error in a quotient such as 0.3 / 0.1."""
    return math.ceil(round(value, 7))


@kernel
def _degree_index(
    latitude: np.ndarray,
    longitude: np.ndarray,
    per_degree: float,
    globe: tuple[int, int],
    first: tuple[int, int],
    shape: tuple[int, int],
) -> np.ndarray:
    # In floats and without branches, so that the loop is vectorised.
    index = np.empty(latitude.size, np.int32)
    rows, columns = np.float64(globe[0]), np.float64(globe[1])
    for i in range(latitude.size):
        east = np.float64(longitude[i]) + 180
        east += 360.0 * (east < 0) - 360.0 * (east >= 360)
        row = min(np.floor((np.float64(latitude[i]) + 90) * per_degree), rows - 1) - first[0]
        column = min(np.floor(east * per_degree), columns - 1) - first[1]
        column += columns * (column < 0)
        placed = (abs(latitude[i]) <= 90) & (abs(longitude[i]) <= 360)
        inside = placed & (row >= 0) & (row < shape[0]) & (column < shape[1])
        index[i] = np.int32(row * shape[1] + column if inside else -1.0)
    return index
