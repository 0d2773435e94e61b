"""The cloud inside a pixel: how much of it is covered, and what that part alone would show.

The pixel is taken as part clear sky and part uniform cloud. A finer image at 0.65 µm gives the
mean and the variance of its reflectance, and those two fix the cover.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from congestus import observation
from congestus.cloud import inputs
from congestus.cloud.decoding import mask_codes
from congestus.cloud.infrared.step import surface_temperatures
from congestus.core.codes import Mask, has_flag
from congestus.core.kernels import kernel
from congestus.core.mapping import map_pixels
from congestus.observation.subpixel import SUBPIXEL, has_subpixels
from congestus.radiation import planck
from congestus.radiation.atmosphere import air
from congestus.radiation.solar import grid, model
from congestus.radiation.solar.lanes import lane
from congestus.radiation.solar.layers import Sea
from congestus.radiation.solar.lookup import Band
from congestus.radiation.thermal.emission import WINDOW

_F = np.float32
_LEAST_COVER = 0.1
_FAINTEST = 0.01  # reflectance above that of clear sky
_BRIGHTEST_GROUND = 0.35  # over snow and in glint, a gap is not darker than cloud
_THICK_NODE = int(np.searchsorted(grid.THICKNESSES, 100))
# Shadows also vary the reflectance. So gaps are believed only if the darkest fine pixel is nearly
# as dark as clear sky: fully within the first of these, and not at all beyond the second.
_GAP, _NO_GAP = 0.1, 0.25
_DIM = 0.1  # of the bright cloud's reflectance; such cloud hides most of the ground's emission
_RESOLVED = 0.6  # of the deviation; the rest is among the parts of a cloud that are all opaque
_COLDEST_UNMIXED = 235.0  # K. Even small gaps would make a colder top warmer than it is seen.


class Cover(NamedTuple):
    """Two shares of each pixel, which are NaN where they are not known."""

    bright: Any = np.nan
    """What a uniform cloud would cover. It serves the bands up to 2.2 µm."""
    cloudy: Any = np.nan
    """That and the thin parts, which are dim at 0.65 µm but nearly opaque from 3.7 µm on."""


def cloudy_part(
    ds: xr.Dataset,
    observed: Mapping[float, xr.DataArray],
    albedos: Mapping[float, xr.DataArray | float],
    atmosphere: air.Atmosphere | None,
    table: inputs.TablePath | None,
) -> tuple[Cover, dict[float, xr.DataArray]]:
    """Return the cover, and the bands of the cloudy part of each pixel.

    `observed` holds reflectances by band, with the visible one first. 3.7 µm may be in K, and
    10.8 µm may follow. Where the cover is not known it is NaN, and the bands are as observed.
    """
    if not has_subpixels(ds):
        return Cover(), dict(observed)
    skin, clear_window = surface_temperatures(ds, atmosphere)
    column = (0.0,) * 3 if atmosphere is None else air.above_cloud(ds, skin, atmosphere)
    visible = next(iter(observed))
    layered = "cloud_layering" in ds and has_flag(ds["cloud_layering"], {"cirrus_over_lower_cloud"})
    mask = mask_codes(ds) if "cloud_mask" in ds else np.uint8(Mask.CLOUDY)
    window = inputs.temperature_or_nan(ds, WINDOW)
    signs = [observed[visible], *(ds[name] for name in SUBPIXEL), window, clear_window]
    pixels = [mask, layered, *signs, albedos[visible], *observation.angles(ds), *column]
    cover = Cover(*map_pixels(_cover, pixels, [_F] * 2, band=inputs.table_band(ds, visible, table)))

    def of_cloud(band: float) -> xr.DataArray:
        if band == WINDOW:
            return map_pixels(_unmixed_temperature, [window, clear_window, cover.cloudy], [_F])[0]
        share = cover.cloudy if band == 3.7 else cover.bright
        emits = band == 3.7 and observation.has_temperature(ds, band)
        heat = (skin, observation.sun_distance(ds)) if emits else (np.nan, np.nan)
        pixels = [observed[band], *heat, share, albedos[band], *observation.angles(ds), *column]
        channel = inputs.table_band(ds, band, table)
        return map_pixels(_unmixed, pixels, [_F], band=channel, emits=emits)[0]

    return cover, {band: of_cloud(band) for band in observed}


def cloudy_temperature(ds: xr.Dataset, cover: xr.DataArray | float) -> xr.DataArray:
    """Return the 10.8 µm brightness temperature of the cloud inside each pixel."""
    window = observation.brightness_temperature(ds, WINDOW)
    if not isinstance(cover, xr.DataArray):
        return window
    clear = ds.get("clear_sky_temperature", np.nan)
    return map_pixels(_unmixed_temperature, [window, clear, cover], [_F])[0]


def _unmixed_temperature(observed: np.ndarray, clear: np.ndarray, cover: np.ndarray) -> np.ndarray:
    result = np.array(observed, _F)
    partly = np.flatnonzero((cover > 0) & (cover < 1) & (clear > observed))
    seen, gaps = (planck.radiance(WINDOW, values[partly]) for values in (observed, clear))
    own = gaps + (seen - gaps) / cover[partly]
    least = np.minimum(seen, planck.radiance(WINDOW, _COLDEST_UNMIXED))
    result[partly] = planck.temperature(WINDOW, np.maximum(own, least))
    return result


def _cover(mask: np.ndarray, layered: np.ndarray, *arrays: np.ndarray, band: Band) -> Cover:
    cover = np.full((2, mask.size), np.nan, _F)
    cover[:, (mask == Mask.CLEAR) & (arrays[0] + arrays[1] >= 0)] = 0
    cloud = np.flatnonzero((mask == Mask.CLOUDY) & ~layered & (arrays[1] >= 0))
    seen, deviation, minimum, window, clear_window, *sky = (array[cloud] for array in arrays)
    rows = band.rows("liquid")
    clear, thick, *_ = _extremes(
        np.stack(sky, 1), rows.ctypes.data, band.gases, band.gases, band.sea
    )

    excess = np.maximum(seen - clear, _FAINTEST)
    share = excess**2 / (excess**2 + (deviation * seen) ** 2)
    has_gaps = ((_NO_GAP - (minimum * seen - clear)) / (_NO_GAP - _GAP)).clip(0, 1)
    share = np.maximum(1 - has_gaps * (1 - share), excess / np.maximum(thick - clear, _FAINTEST))
    gaps = planck.radiance(WINDOW, clear_window)
    room = np.maximum(gaps - planck.radiance(WINDOW, _COLDEST_UNMIXED), 1e-3)
    share = np.fmax(share, (gaps - planck.radiance(WINDOW, window)) / room)
    is_known = (clear < _BRIGHTEST_GROUND) & (seen - clear > _FAINTEST)
    share = np.where(is_known, share.clip(_LEAST_COVER, 1), np.nan)
    cover[:, cloud] = (
        share,
        _with_thin_parts(share, excess, minimum * seen - clear, deviation * seen),
    )
    return Cover(*cover)


def _with_thin_parts(
    bright: np.ndarray, excess: np.ndarray, darkest: np.ndarray, deviation: np.ndarray
) -> np.ndarray:
    """Return the cover, if part of the pixel is as dark as its darkest fine pixel."""
    darkest = darkest.clip(0, 0.99 * excess)
    rest = (excess - darkest) ** 2
    rest /= rest + (_RESOLVED * deviation) ** 2
    hidden = -np.expm1(-darkest * bright / (_DIM * excess))
    return (rest + (1 - rest) * hidden).clip(bright, 1)


def _unmixed(observed: np.ndarray, *arrays: np.ndarray, band: Band, emits: bool) -> np.ndarray:
    partly = np.flatnonzero((arrays[2] > 0) & (arrays[2] < 1))
    skin, distance, cover, *sky = (array[partly] for array in arrays)
    clear, _, up, albedo = _extremes(np.stack(sky, 1), 0, band.gases, band.emission_gases, band.sea)
    result, seen = observed.copy(), observed[partly]
    if emits:
        sunlight = band.solar_irradiance * np.cos(np.radians(sky[1])) / (np.pi * distance**2)
        gas = (1 - up) * band.radiance(skin - model.GAS_COOLER_THAN_TOP)
        clear = clear * sunlight + up * (1 - albedo) * band.radiance(skin) + gas
        seen = band.radiance(seen)
    own = np.maximum(clear + (seen - clear) / cover, 1e-3)
    result[partly] = band.temperature(own) if emits else own
    return result


@kernel
def _extremes(
    sky: np.ndarray, table: int, gases: model.Gases, upward: model.Gases, sea: Sea
) -> np.ndarray:
    """Return the reflectances of clear sky and thick cloud, the transmittance and the albedo.

    Each row of `sky` holds the albedo, three angles, and the pressure and gases at the ground.
    Thick cloud needs the address of a `table`.
    """
    out: Any = np.full((4, len(sky)), np.nan, np.float32)
    for i in range(len(sky)):
        albedo, sun, satellite, azimuth, pressure, vapour, ozone = sky[i]
        if not model.within_table(sun, satellite, azimuth):
            continue
        view = model.geometry(sun, satellite, azimuth)
        above = model.air(gases, view, pressure, vapour, ozone)
        ground = model.ground(gases, sea, view, model.waves(view), albedo, pressure)
        out[0, i], out[3, i] = model.from_space(above, ground), ground.toward_view
        out[2, i] = math.exp(-model.gas_path(upward, _F(1) / view.mu, pressure, vapour, ozone))
        if table:
            column = model.column(table, view, above, ground, model.no_cirrus())
            out[1, i] = lane(model.signal(column, _THICK_NODE).reflectance, grid.USUAL_DROPS)
    return out
