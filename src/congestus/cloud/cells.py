"""Statistics of a scan's clear pixels, on cells that are fixed to the Earth.

Fixed cells, and smoothing of a finite reach, make a result the same for any chunks, and the same
for a crop as for the whole scan away from the crop's edges.
"""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy.ndimage import convolve1d

from congestus.core.kernels import inlined, kernel
from congestus.core.mapping import map_pixels

SIZE = 1.5
"""Degrees."""
ROWS, COLUMNS = round(180 / SIZE), round(360 / SIZE)
COUNT = ROWS * COLUMNS
NOWHERE = -1


def cell_of(latitude: xr.DataArray, longitude: xr.DataArray | float) -> xr.DataArray:
    """Return each pixel's cell, or `NOWHERE`."""
    return map_pixels(_cells, [latitude, longitude], [np.int32])[0]


def centres(cell: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the latitude and longitude of cells."""
    return (cell // COLUMNS + 0.5) * SIZE - 90, (cell % COLUMNS + 0.5) * SIZE - 180


def spread(values: np.ndarray, reaches: Sequence[int]) -> np.ndarray:
    """Fill the NaN of a (`COUNT`, value) map from ever wider means, fading to 0.

    `reaches` are the numbers of cells over which the means extend, widest first.
    """
    grid = values.reshape(ROWS, COLUMNS, -1)
    result = np.zeros(grid.shape, np.float32)
    rows = np.flatnonzero(np.isfinite(grid).any((1, 2)))
    for reach in reaches if rows.size else ():
        belt = slice(max(rows[0] - reach, 0), rows[-1] + reach + 1)
        known = np.isfinite(grid[belt])
        smooth = np.concatenate([np.where(known, grid[belt], 0), known], -1, dtype=np.float32)
        taper = np.cos(np.arange(-reach, reach + 1) * np.pi / (2 * reach + 1)) ** 2
        for axis, mode in enumerate(("constant", "wrap")):
            smooth = convolve1d(smooth, taper / taper.sum(), axis, mode=mode)
        total, weight = np.split(smooth, 2, -1)
        result[belt] += (total - weight * result[belt]) / (weight + 0.02)
    return result.reshape(values.shape)


@inlined
def cell_at(latitude: float, longitude: float) -> int:
    """Return the cell of a finite position."""
    row = min(int((latitude + 90.0) / SIZE), ROWS - 1)
    return row * COLUMNS + int((longitude + 900.0) / SIZE) % COLUMNS


@inlined
def interpolated(values: np.ndarray, index: int, latitude: float, longitude: float) -> float:
    """Return one value of a map at a finite position, bilinearly."""
    y = min(max((latitude + 90.0) / SIZE - 0.5, 0.0), ROWS - 1.001)
    x = (longitude + 900.0) / SIZE - 0.5
    west, east = int(y) * COLUMNS + int(x) % COLUMNS, int(y) * COLUMNS + (int(x) + 1) % COLUMNS
    share = x - math.floor(x)
    south = values[west, index] + share * (values[east, index] - values[west, index])
    west, east = west + COLUMNS, east + COLUMNS
    north = values[west, index] + share * (values[east, index] - values[west, index])
    return float(south + (y - math.floor(y)) * (north - south))


@kernel
def _cells(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    cell = np.full(latitude.size, NOWHERE, np.int32)
    for i in range(latitude.size):
        if abs(latitude[i]) <= 90 and abs(longitude[i]) <= 540:
            cell[i] = cell_at(latitude[i], longitude[i])
    return cell
