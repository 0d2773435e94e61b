"""From clear pixels to a map of albedo, on a fixed grid of latitude and longitude.

The grid makes the result the same for any chunks, projection or resolution.
"""

import math
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

from congestus.core.constants import KM_PER_DEGREE
from congestus.core.kernels import inlined, kernel
from congestus.core.mapping import flat_input
from congestus.observation.trigonometry import F, cosd, sind
from congestus.radiation.planck import scalar_radiance
from congestus.radiation.solar import model

ROWS, COLUMNS = 720, 1440
"""Of the map, whose cells are 0.25°."""
NOTHING, SAMPLE = -1, -2

_FINE = 6  # shadows are traced on cells this much smaller, about 5 km
_FINE_COLUMNS = COLUMNS * _FINE
_MAX_ZENITH = 70.0  # beyond it, the ground is far from Lambertian
_WARM_GROUND, _LAPSE_RATE = 305.0, 6.0  # K, and K per km: for a generous height of each cloud
# The Gaussians' widths in cells, and the pixels a cell at which each starts to count.
_SCALES = ((3.0, 0.02), (0.7, 0.5))


def unshadowed(cell: np.ndarray, shadow: np.ndarray) -> np.ndarray:
    """Return the map's cell for samples clear of clouds and shadows, `NOTHING` for the rest."""
    spoiled = np.zeros((ROWS * _FINE, _FINE_COLUMNS), np.bool_)
    return _unshadowed(flat_input(cell), flat_input(shadow), spoiled).reshape(np.shape(cell))


def ground_albedo(
    cell: np.ndarray, window: np.ndarray, split: np.ndarray, *pixels: np.ndarray, **band: Any
) -> np.ndarray:
    """Return the Lambertian albedo with which the retrieval's model gives each sample's signal.

    `band` holds the last arguments of `_ground_albedo`. Its `emission` is all 0 for a reflectance.
    For a 3.7 µm temperature it is the band's wavelength, the offset and slope of its effective
    temperature, and its solar irradiance. The surface's emission passes through the gases `upward`.
    """
    skin = window + 2 * (window - split).clip(0, 6)  # the split window's allowance for vapour
    arrays: Any = cell, skin, *pixels
    return _ground_albedo(*arrays, **band)


def totals(cell: np.ndarray, albedo: np.ndarray) -> np.ndarray:
    """Return the sum and the count of albedos in each cell: two maps, one below the other."""
    chosen = (cell >= 0) & np.isfinite(albedo)
    cell = cell[chosen]
    both = [np.bincount(cell, weights, ROWS * COLUMNS) for weights in (albedo[chosen], None)]
    return np.array(both, F).reshape(2 * ROWS, COLUMNS)


def spread(sum_and_count: np.ndarray, default: float) -> np.ndarray:
    """Return the map: means of nearby samples, fading to wider means and then to `default`."""
    sum_and_count = sum_and_count.reshape(2, ROWS, COLUMNS)
    estimate = np.full((ROWS, COLUMNS), default, F)
    rows = np.flatnonzero(sum_and_count[1].any(axis=1))
    if rows.size:
        belt = slice(max(rows[0] - 10, 0), rows[-1] + 11)
        for width, least in _SCALES:
            total, count = gaussian_filter(
                sum_and_count[:, belt], width, mode=("constant", "wrap"), truncate=3, axes=(1, 2)
            )
            estimate[belt] = (total + least * estimate[belt]) / (count + least)
    return estimate.clip(0, 1)


@inlined
def _fine_cell(latitude: float, longitude: float) -> int:
    row = min(max(int((latitude + 90.0) * 4 * _FINE), 1), ROWS * _FINE - 2)
    return row * _FINE_COLUMNS + int((longitude + 900.0) * 4 * _FINE) % _FINE_COLUMNS


@kernel
def cells_and_shadows(
    mask: Any,
    is_land: Any,
    window: Any,
    latitude: Any,
    longitude: Any,
    sun_zenith: Any,
    sun_azimuth: Any,
    view_zenith: Any,
    view_azimuth: Any,
) -> tuple[np.ndarray, np.ndarray]:
    """Return each pixel's fine cell, and that of its shadow if it is cloudy.

    Other pixels have `SAMPLE` for a shadow if they show well-lit land, or else `NOTHING`.
    """
    cell, shadow = np.full(mask.size, NOTHING, np.int32), np.full(mask.size, NOTHING, np.int32)
    for i in range(mask.size):
        lat, lon, sun, view = latitude[i], longitude[i], sun_zenith[i], view_zenith[i]
        if not (abs(lat) < 85 and abs(lon) <= 540 and 0 <= sun < 76 and 0 <= view < 76):
            continue
        cell[i] = _fine_cell(lat, lon)
        if mask[i] == 1:
            height = (_WARM_GROUND - window[i]) / _LAPSE_RATE
            reach = (min(max(height, 2.0), 16.0) if height == height else 12.0) / KM_PER_DEGREE
            # The cloud is nearer the satellite than it seems, and its shadow falls from there.
            toward, away = reach * sind(view) / cosd(view), reach * sind(sun) / cosd(sun)
            north = toward * cosd(view_azimuth[i]) - away * cosd(sun_azimuth[i])
            east = toward * sind(view_azimuth[i]) - away * sind(sun_azimuth[i])
            known = math.isfinite(north + east)
            shadow[i] = _fine_cell(lat + north, lon + east / cosd(lat)) if known else cell[i]
        elif mask[i] == 0 and is_land[i] and max(sun, view) <= _MAX_ZENITH:
            shadow[i] = SAMPLE
    return cell, shadow


@kernel
def _unshadowed(cell: np.ndarray, shadow: np.ndarray, spoiled: np.ndarray) -> np.ndarray:
    width = _FINE_COLUMNS
    for i in range(cell.size):
        if shadow[i] >= 0:
            # The cloud's lower parts shade the line from the pixel to the top's shadow.
            row, column = divmod(cell[i], width)
            down = shadow[i] // width - row
            right = (shadow[i] % width - column + width // 2) % width - width // 2
            steps = max(abs(down), abs(right)) // 2 + 1
            for step in range(steps + 1):
                share = step / steps
                spoiled[
                    int(row + 0.5 + share * down), int(column + width + 0.5 + share * right) % width
                ] = True
    out = np.full(cell.size, NOTHING, np.int32)
    for i in range(cell.size):
        if shadow[i] == SAMPLE:
            row, column = divmod(cell[i], width)
            west, east = (column - 1) % width, (column + 1) % width
            near = False
            for line in range(row - 1, row + 2):
                near |= spoiled[line, west] | spoiled[line, column] | spoiled[line, east]
            if not near:
                out[i] = row // _FINE * COLUMNS + column // _FINE
    return out


@kernel
def _ground_albedo(
    cell: Any,
    skin: Any,
    signal: Any,
    sun_zenith: Any,
    view_zenith: Any,
    azimuth: Any,
    pressure: Any,
    vapour: Any,
    ozone: Any,
    distance: Any,
    gases: model.Gases,
    upward: model.Gases,
    emission: tuple[float, float, float, float],
) -> np.ndarray:
    out = np.full(signal.size, np.nan, np.float32)
    wavelength, offset, slope, irradiance = emission
    for i in range(signal.size):
        if cell[i] == NOTHING or not 0 <= azimuth[i] <= 180:
            continue
        view = model.geometry(sun_zenith[i], view_zenith[i], azimuth[i])
        air = model.air(gases, view, pressure[i], vapour[i], ozone[i])
        gain = air.direct + air.from_view + air.from_sun
        if irradiance == 0:
            albedo = (signal[i] - air.path) / gain
        else:
            path = model.gas_path(upward, F(1) / view.mu, pressure[i], vapour[i], ozone[i])
            up = math.exp(-path)
            black = up * scalar_radiance(wavelength, offset + slope * skin[i])
            gas = scalar_radiance(
                wavelength, offset + slope * (skin[i] - model.GAS_COOLER_THAN_TOP)
            )
            sunlight = gain * irradiance * view.mu0 / (math.pi * distance[i] ** 2)
            if sunlight < 1.4 * black:  # reflecting more would only mean emitting less
                continue
            seen = scalar_radiance(wavelength, offset + slope * signal[i])
            albedo = (seen - black - (1 - up) * gas) / (sunlight - black)
        if -0.1 < albedo < 1.3:
            out[i] = albedo
    return out


@kernel
def read_map(grid: np.ndarray, latitude: Any, longitude: Any, is_land: Any, sea: float) -> Any:
    """Return the map at land pixels, `sea` on water and NaN in space."""
    out = np.full(latitude.size, np.nan, np.float32)
    for i in range(latitude.size):
        if not (abs(latitude[i]) <= 90 and abs(longitude[i]) <= 540):
            continue
        out[i] = sea
        if is_land[i]:
            y = min(max((latitude[i] + 90.0) * 4 - 0.5, 0.0), ROWS - 1.001)
            x = (longitude[i] + 900.0) * 4 - 0.5
            row, west, east = int(y), int(x) % COLUMNS, (int(x) + 1) % COLUMNS
            south = grid[row, west] + (x - int(x)) * (grid[row, east] - grid[row, west])
            north = grid[row + 1, west] + (x - int(x)) * (grid[row + 1, east] - grid[row + 1, west])
            out[i] = south + (y - row) * (north - south)
    return out
