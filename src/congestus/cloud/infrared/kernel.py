"""The infrared retrieval over arrays of pixels: screening, the estimates, and what is withheld."""

import math
from enum import IntFlag
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from congestus.cloud import cells
from congestus.cloud.infrared import anchoring, candidates, surfaces, weighing
from congestus.cloud.infrared.bands import Bands, is_measured
from congestus.core.codes import Mask
from congestus.core.constants import COLDEST, WARMEST
from congestus.core.kernels import kernel
from congestus.radiation.atmosphere.profiles import LEVEL_STEP
from congestus.radiation.atmosphere.soundings import Sounding
from congestus.radiation.planck import scalar_radiance, scalar_temperature
from congestus.radiation.solar.grid import MAX_ZENITH
from congestus.radiation.thermal import clear_sky


class InfraredStatus(IntFlag):
    """The bits of ``infrared_status``."""

    # Why there is no result for the cloud.
    CLEAR = 1 << 0
    NO_DATA = 1 << 1
    OBLIQUE_VIEW = 1 << 2
    TOO_FEW_BANDS = 1 << 3
    POOR_FIT = 1 << 4
    # Why there is no optical thickness.
    TOO_THIN = 1 << 5
    OPAQUE = 1 << 6
    THICKNESS_UNDETERMINED = 1 << 7
    # A caveat.
    NOT_ANCHORED = 1 << 8


_CLEAR, _NO_DATA, _OBLIQUE, _FEW_BANDS, _POOR_FIT, _THIN, _OPAQUE, _UNDETERMINED, _NOT_ANCHORED = (
    int(flag) for flag in InfraredStatus
)
_THINNEST, _THICKEST = 0.3, 4.0
_WIDEST_THICKNESS = 0.7  # one sigma, of its logarithm
_WORST_FIT = 100.0
# The lookup table's own error, which the spread of the candidates leaves out.
_THICKNESS_ERROR, _EMISSIVITY_ERROR = 0.1, 0.02
_LAPSE_RATE = 6.5e-3  # K per m
_AT_ONCE = 512  # surfaces, so that their profiles stay in the cache


class Pixels(NamedTuple):
    """Flat arrays. The brightness temperatures follow them, in the order of `SLOTS`."""

    time: Any
    cell: Any
    view_zenith: Any
    land: Any
    height: Any
    given_skin: Any
    mask: Any
    latitude: Any
    longitude: Any
    solar_zenith: Any
    cirrus_reflectance: Any


RESULTS = {
    "cloud_emissivity": "f4",
    "cloud_emissivity_uncertainty": "f4",
    "infrared_top_temperature": "f4",
    "infrared_top_temperature_uncertainty": "f4",
    "infrared_optical_thickness": "f4",
    "infrared_optical_thickness_uncertainty": "f4",
    "infrared_ice_probability": "f4",
    "layered_probability": "f4",
    "skin_temperature": "f4",
    "clear_sky_temperature": "f4",
    "infrared_status": "u2",
}


def retrieve_block(
    anchors: np.ndarray, *arrays: np.ndarray, bands: Bands, sounding: Sounding | None
) -> tuple[np.ndarray, ...]:
    """Return the arrays of `RESULTS`, from the scan's map and the arrays of `Pixels`."""
    p, seen = Pixels(*arrays[: len(Pixels._fields)]), arrays[len(Pixels._fields) :]
    channels, size = bands.channels(), p.mask.size
    wavelengths = clear_sky.wavelengths(channels)
    place = p.time, p.cell, p.view_zenith, p.land, p.height, p.given_skin
    keys, index = surfaces.group(anchors, *place, by_day=sounding is None)
    status = _screened(p, index, seen)
    order, starts = surfaces.members(index, status == 0, keys.size)
    found = weighing.Estimates(*(np.full(size, np.nan, "f4") for _ in weighing.Estimates._fields))
    pixels = weighing.Pixels(seen, p.cirrus_reflectance, p.solar_zenith, p.view_zenith)
    optics = _cloud_table(bands, bands.path.stat().st_mtime_ns), wavelengths
    ground = np.empty((keys.size, 6), np.float32)
    for first in range(0, keys.size, _AT_ONCE):
        part = slice(first, first + _AT_ONCE)
        sky, *modelled = surfaces.model(keys[part], anchors, channels, sounding)
        ends = starts[first : part.stop + 1]
        weighing.weigh(pixels, order, ends, sky, *optics, np.array(bands.offsets, "f4"), found)
        ground[part] = np.stack([*modelled, sky.level, sky.clear[:, 0]], 1)
    skin, clear = _skins(p, index, seen[0], ground, anchors, float(wavelengths[0]), status)
    _withhold(found, status)
    return (
        found.emissivity,
        found.emissivity_spread,
        found.temperature,
        found.temperature_spread,
        found.log_thickness,
        found.log_thickness_spread,
        found.ice_probability,
        found.layered_probability,
        skin,
        clear,
        status,
    )


@lru_cache(maxsize=4)
def _cloud_table(bands: Bands, _identity: int) -> np.ndarray:
    return candidates.by_transmittance(bands.channels())


def _screened(p: Pixels, index: np.ndarray, seen: tuple[np.ndarray, ...]) -> np.ndarray:
    oblique = p.view_zenith > MAX_ZENITH
    no_data = ~is_measured(seen[0]) | (((p.mask == Mask.NO_DATA) | (index < 0)) & ~oblique)
    alone = ~np.logical_or.reduce([is_measured(band) for band in seen[1:]])
    reasons = {_CLEAR: p.mask == Mask.CLEAR, _OBLIQUE: oblique, _FEW_BANDS: alone}
    status = sum(where * np.uint16(bit) for bit, where in reasons.items())
    return np.where(no_data, np.uint16(_NO_DATA), status)


@kernel
def _skins(
    p: Pixels,
    index: np.ndarray,
    window: np.ndarray,
    ground: np.ndarray,
    anchors: np.ndarray,
    wavelength: float,
    status: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the skin temperature, and the brightness temperature that it gives without cloud.

    A clear pixel has its own, and a cloudy one that of its surroundings.
    """
    result, seen = np.full((2, index.size), np.nan, np.float32)
    for i in range(index.size):
        if status[i] & (_NO_DATA | _OBLIQUE):
            continue
        modelled, guess, gain, anchored, level, clear = ground[index[i]]
        if COLDEST <= p.given_skin[i] <= WARMEST:
            result[i] = p.given_skin[i]
        elif status[i] & _CLEAR:
            excess = scalar_radiance(wavelength, window[i]) - scalar_radiance(wavelength, clear)
            emitted = scalar_radiance(wavelength, modelled) + gain * excess
            result[i] = scalar_temperature(wavelength, emitted) if emitted > 0 else window[i]
        else:
            value = anchoring.SURFACES + anchoring.PER_SURFACE * p.land[i] + anchoring.SKIN
            departure = cells.interpolated(anchors, value, p.latitude[i], p.longitude[i])
            result[i] = guess - _LAPSE_RATE * (p.height[i] - level * LEVEL_STEP)
            result[i] += 0 if math.isnan(departure) else departure
        if not anchored:
            status[i] |= _NOT_ANCHORED
        seen[i] = window[i] if status[i] & _CLEAR else clear + (result[i] - modelled) / gain
    return result, seen


@kernel
def _withhold(found: weighing.Estimates, status: np.ndarray) -> None:
    """Turn the logarithm of thickness into thickness, and give NaN for what is not known."""
    for i in range(status.size):
        if status[i] & (_CLEAR | _NO_DATA | _OBLIQUE | _FEW_BANDS):
            continue
        if not found.misfit[i] < _WORST_FIT:
            status[i] |= _POOR_FIT
            for values in found:
                values[i] = np.nan
            continue
        found.emissivity_spread[i] = math.sqrt(
            found.emissivity_spread[i] ** 2 + _EMISSIVITY_ERROR**2
        )
        thickness, spread = math.exp(found.log_thickness[i]), found.log_thickness_spread[i]
        reason = _THIN if thickness < _THINNEST else _OPAQUE if thickness > _THICKEST else 0
        reason = reason or _UNDETERMINED * (spread > _WIDEST_THICKNESS)
        status[i] |= reason
        found.log_thickness[i] = np.nan if reason else thickness
        spread = math.sqrt(spread**2 + _THICKNESS_ERROR**2)
        found.log_thickness_spread[i] = found.log_thickness[i] * spread
