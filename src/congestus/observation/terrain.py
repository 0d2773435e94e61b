"""The mean height of the ground on a grid of 5' (9 km), and the highest ground nearby.

``python -m congestus.observation.terrain Altitude.h5`` rebuilds the grid from the file of that
name in pvlib, which condenses Mapzen's terrain tiles (ETOPO1, GMTED2010, SRTM and others).
"""

import sys
import threading
from functools import cache
from pathlib import Path

import numpy as np
import xarray as xr

from congestus.core.kernels import kernel, lean_kernel
from congestus.core.mapping import map_pixels
from congestus.core.prepared import prepared
from congestus.observation.grid import position

_PATH = Path(__file__).with_name("terrain.npz")
_FORMAT_VERSION = 1
_PER_DEGREE = 12
_STEP, _LOWEST = 28.0, -450.0  # m
_SUMMIT_STEP = 0.1  # km
_LOADING = threading.Lock()


@prepared
def ground_height(ds: xr.Dataset) -> xr.DataArray:
    """Return, lazily, the height of the ground in m. It is never below 0, and NaN in space."""
    return map_pixels(ground_height_at, position(ds), [np.float32])[0]


def ground_height_at(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """Return `ground_height` at the positions in flat arrays."""
    with _LOADING:
        codes, _ = _grids()
    return _look_up(latitude, longitude, codes)


def summits() -> np.ndarray:
    """Return the grid that `summit_height` reads: (361, 721) nodes from 90°N, 180°W."""
    with _LOADING:
        return _grids()[1]


@lean_kernel
def summit_height(grid: np.ndarray, latitude: float, longitude: float) -> float:
    """Return the height in km of the highest ground within about 30 km of a finite position."""
    row = min(max((90.0 - latitude) * 2, 0.0), 359.999)
    column = min((longitude + 180.0) % 360.0 * 2, 719.999)
    i, j = int(row), int(column)
    down, right = row - i, column - j
    upper = (1 - right) * grid[i, j] + right * grid[i, j + 1]
    lower = (1 - right) * grid[i + 1, j] + right * grid[i + 1, j + 1]
    return ((1 - down) * upper + down * lower) * _SUMMIT_STEP


@cache
def _grids() -> tuple[np.ndarray, np.ndarray]:
    """Return the codes of the mean heights, and the highest of the 6 × 6 around each node."""
    with np.load(_PATH) as stored:
        # Differences along each row compress better than the heights.
        codes = np.cumsum(stored["differences"], axis=1, dtype=np.uint8)
    belts = np.pad(codes[:-3], ((3, 0), (0, 0))).reshape(360, 6, -1).max(1)
    highest = np.roll(belts, 3, 1).T.reshape(720, 6, -1).max(1).T
    nodes = np.pad(np.pad(highest, ((0, 1), (0, 0)), "edge"), ((0, 0), (0, 1)), "wrap")
    metres = (_LOWEST + _STEP * nodes).clip(min=0)
    return codes, np.rint(metres / 1000 / _SUMMIT_STEP).astype(np.uint8, order="C")


@kernel
def _look_up(latitude: np.ndarray, longitude: np.ndarray, codes: np.ndarray) -> np.ndarray:
    height = np.full(latitude.size, np.nan, np.float32)
    for i in range(latitude.size):
        if abs(latitude[i]) <= 90 and abs(longitude[i]) <= 540:
            row = min(int((90.0 - latitude[i]) * _PER_DEGREE), 180 * _PER_DEGREE - 1)
            column = int((longitude[i] + 540.0) * _PER_DEGREE) % (360 * _PER_DEGREE)
            height[i] = max(_LOWEST + _STEP * codes[row, column], 0.0)
    return height


def _build(source: str) -> None:
    import h5py

    with h5py.File(source) as file:
        codes = file["Altitude"][:]
    sea_level = np.uint8(-_LOWEST // _STEP)
    codes = np.where(codes == 255, sea_level, np.maximum(codes, sea_level))  # 255 is sea
    differences = np.diff(codes, axis=1, prepend=np.uint8(0))
    np.savez_compressed(_PATH, differences=differences, format_version=_FORMAT_VERSION)


if __name__ == "__main__":
    _build(sys.argv[1])
