"""Tests of an image's remaining clear sea against the sea around it.

The sea is smooth and dark. Faint cloud is colder than the warmest water nearby, or brighter than
the darkest. Land is too varied for these tests, and so is sea that may be frozen.
There the neighbours only tell a small fire from cloud.
"""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.ndimage import maximum_filter, minimum_filter

from congestus import observation
from congestus.cloud import cells
from congestus.cloud.masking import clear_sky
from congestus.cloud.masking.kernel import Reason
from congestus.core.kernels import inlined, kernel, lean_kernel
from congestus.core.mapping import flat_input, map_scans
from congestus.observation.land import WATER
from congestus.observation.trigonometry import cosd

_LEAST_PIXELS = 12
_NEAR = 2  # pixels
# K. A front between two currents is a cold step too, but a smooth and narrow one.
_COLDER_IF_UNEVEN, _UNEVEN, _COLDER_THAN_ALL = 2.5, 0.5, 4.0
_FALL_PER_CELL = 1.0
_COLDER_AT_NIGHT = 2.2  # K, to find some of the small clouds that sunlight would show
_BRIGHTER, _BLACK_SEA = 0.02, 0.015


class Images(NamedTuple):
    """NaN stands for what is not known."""

    reason: Any
    shore: Any
    window: Any
    near_infrared: Any
    """A reflectance in which silt and haze are faint."""
    latitude: Any
    longitude: Any
    season: Any
    sun_zenith: Any
    view_zenith: Any
    azimuth: Any


def against_the_sea(ds: xr.Dataset, images: Images, max_solar_zenith: float) -> xr.DataArray:
    """Return the reason, with the cloud that the neighbours reveal."""
    image = observation.image_dims(ds) or ()
    return map_scans(_scan, images, image, np.uint8, max_solar_zenith=max_solar_zenith)


def _scan(*images: np.ndarray, max_solar_zenith: float) -> np.ndarray:
    p, width = Images(*map(flat_input, images)), images[0].shape[1]
    cell = _cells_of_clear_sea(p)
    warm = _warmest(cell, p.window).reshape(cells.ROWS, cells.COLUMNS)
    around: dict[str, Any] = {"size": 3, "mode": ("nearest", "wrap")}
    coldest = minimum_filter(np.nan_to_num(warm, nan=np.inf), **around)
    # What passed for clear in a cell may all be cloud, which warmer cells beside it reveal.
    warm = np.fmax(warm, maximum_filter(np.nan_to_num(warm), **around) - _FALL_PER_CELL)
    limits = np.where(coldest < np.inf, coldest, np.nan).ravel(), warm.ravel()
    return _tested(p, width, cell, *limits, max_solar_zenith).reshape(images[0].shape)


@kernel
def _cells_of_clear_sea(p: Images) -> np.ndarray:
    cell = np.full(p.reason.size, cells.NOWHERE, np.int32)
    for i in range(cell.size):
        if p.reason[i] == Reason.CLEAR.value and p.shore[i] == WATER:
            winter = clear_sky.local_winter(p.latitude[i], p.season[i])
            # Beside a coast that can freeze, sea that is too warm for ice is open.
            if p.window[i] > 275 or not clear_sky.ice_cover(p.latitude[i], p.longitude[i], winter):
                cell[i] = cells.cell_at(p.latitude[i], p.longitude[i])
    return cell


def _warmest(cell: np.ndarray, window: np.ndarray) -> np.ndarray:
    """Return the mean of about the warmest quarter of each cell's pixels."""
    mean = np.zeros(cells.COUNT)
    for least in (_LEAST_PIXELS, 1, 1):
        total, count = np.zeros((2, cells.COUNT))
        _add_warmer(cell, window, mean, total, count)
        mean = total / np.where(count >= least, count, np.nan)
    return mean


@lean_kernel
def _add_warmer(
    cell: np.ndarray, window: np.ndarray, mean: np.ndarray, total: np.ndarray, count: np.ndarray
) -> None:
    for i in range(cell.size):
        if cell[i] != cells.NOWHERE and window[i] >= mean[cell[i]] - 1e-3:
            total[cell[i]] += window[i]
            count[cell[i]] += 1


@inlined
def _surroundings(p: Images, i: int, width: int) -> tuple[float, float]:
    """Return the highest temperature and the lowest reflectance of the sea around a pixel."""
    row, column = divmod(i, width)
    warmest, darkest = p.window[i], p.near_infrared[i]
    for y in range(max(row - _NEAR, 0), min(row + _NEAR + 1, p.window.size // width)):
        for j in range(
            y * width + max(column - _NEAR, 0), y * width + min(column + _NEAR + 1, width)
        ):
            if p.shore[j] != WATER:  # a pixel that is a little misplaced may hold hot, bright land
                return p.window[i], p.near_infrared[i]
            if p.reason[j] != Reason.NO_DATA.value:
                warmest = p.window[j] if p.window[j] > warmest else warmest
                darkest = p.near_infrared[j] if p.near_infrared[j] < darkest else darkest
    return warmest, darkest


@inlined
def _is_hot_spot(p: Images, i: int, width: int) -> bool:
    """Return whether the ground around a pixel is mostly clear, and colder. Cloud would cool it."""
    row, column = divmod(i, width)
    clear, excess = 0, 0.0
    for y in range(max(row - _NEAR, 0), min(row + _NEAR + 1, p.window.size // width)):
        for j in range(
            y * width + max(column - _NEAR, 0), y * width + min(column + _NEAR + 1, width)
        ):
            if p.reason[j] == Reason.CLEAR.value:
                clear, excess = clear + 1, excess + p.window[i] - p.window[j]
    return clear >= _LEAST_PIXELS and excess > 0


@kernel
def _tested(
    p: Images,
    width: int,
    cell: np.ndarray,
    coldest: np.ndarray,
    warmest: np.ndarray,
    max_solar_zenith: float,
) -> np.ndarray:
    reason = p.reason.copy()
    for i in range(cell.size):
        like_fire = reason[i] in (Reason.SHORTWAVE_EXCESS.value, Reason.ICE_EMISSION.value)
        if like_fire and _is_hot_spot(p, i, width):
            reason[i] = Reason.CLEAR.value
        is_day = p.sun_zenith[i] < max_solar_zenith
        # Cold water that wells up is uneven too, but by day it is black.
        if cell[i] == cells.NOWHERE or (is_day and p.near_infrared[i] < _BLACK_SEA):
            continue
        warm, dark = _surroundings(p, i, width)
        seen = p.window[i]
        colder = _COLDER_IF_UNEVEN if is_day else _COLDER_AT_NIGHT
        uneven = warm - seen > _UNEVEN and seen < warmest[cell[i]] - colder
        if uneven or seen < coldest[cell[i]] - _COLDER_THAN_ALL:
            reason[i] = Reason.COLDER_THAN_SEA.value
        elif p.near_infrared[i] - dark > _BRIGHTER and is_day:
            sun, view = cosd(p.sun_zenith[i]), max(cosd(p.view_zenith[i]), 0.05)
            scattering = clear_sky.scattering_cosine(
                p.sun_zenith[i], p.view_zenith[i], p.azimuth[i]
            )
            # Glint varies with the wind from pixel to pixel, and noise grows as the Sun sinks.
            varying = 0.004 / sun + 0.5 * clear_sky.brightest_glint(sun, view, scattering)
            if p.near_infrared[i] - dark > _BRIGHTER + varying:
                reason[i] = Reason.BRIGHTER_THAN_SEA.value
    return reason
