"""Tells cirrus over lower cloud from a single layer."""

import math
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from congestus.cloud.infrared.kernel import InfraredStatus
from congestus.core.constants import ALL_ICE
from congestus.core.kernels import inlined, kernel, lean_kernel
from congestus.observation.geometry import glint_cosine
from congestus.observation.trigonometry import cosd
from congestus.radiation.solar import curves, grid, model
from congestus.radiation.solar.lanes import lane
from congestus.radiation.solar.lookup import Band
from congestus.radiation.thermal.emission import background_temperature


class Layering(IntEnum):
    """``cloud_layering``."""

    CLEAR = 0
    SINGLE_LAYER = 1
    CIRRUS_OVER_LOWER_CLOUD = 2
    UNKNOWN = 3
    NO_DATA = 255


SURELY_ICE, LIKELY_ICE = 0.9, 0.65
"""The infrared probabilities of ice that other steps act on, with and without help from the Sun."""

_CLEAR, _NO_DATA = int(InfraredStatus.CLEAR), int(InfraredStatus.NO_DATA)
_OPAQUE = 0.85
_TYPICAL_CRYSTALS = int(np.searchsorted(grid.RADII["ice"], 30))
_MAX_ZENITH, _GLINT, _BRIGHT_GROUND = 75.0, math.cos(math.radians(30)), 0.4


class Pixels(NamedTuple):
    """Flat arrays. Those from `visible` on are NaN without sunlight."""

    status: Any
    ice_probability: Any
    layered_probability: Any
    temperature: Any
    emissivity: Any
    land: Any
    visible: Any
    albedo: Any
    solar_zenith: Any
    view_zenith: Any
    azimuth: Any


def classify(pixels: Pixels, visible: Band | None) -> np.ndarray:
    """Return the codes of `Layering`."""
    sunlit = np.full(pixels.status.size, np.nan, np.float32)
    if visible is not None:
        rows = visible.rows("ice")
        _solar_thickness(pixels, rows.ctypes.data, visible.gases, sunlit)
    codes = np.empty(sunlit.size, np.uint8)
    _decide(pixels, sunlit, codes)
    return codes


@inlined
def is_cirrus(ice_probability: float, temperature: float) -> bool:
    """Return whether the infrared retrieval is sure of a top that is too cold for drops."""
    return ice_probability > SURELY_ICE and temperature < ALL_ICE


@kernel
def temperature_beneath(observed: Any, layering: Any, top: Any, emissivity: Any) -> np.ndarray:
    """Return the 10.8 µm brightness temperature of the cloud beneath cirrus, or NaN."""
    out = np.full(observed.size, np.nan, np.float32)
    for i in range(out.size):
        if layering[i] == Layering.CIRRUS_OVER_LOWER_CLOUD.value:
            out[i] = background_temperature(observed[i], top[i], emissivity[i])
    return out


@lean_kernel
def _solar_thickness(p: Pixels, table: int, gases: model.Gases, out: np.ndarray) -> None:
    """Find the optical thickness of ice that is as bright as the pixel, where that is reliable."""
    for i in range(out.size):
        sun, satellite, azimuth = p.solar_zenith[i], p.view_zenith[i], p.azimuth[i]
        if not (
            is_cirrus(p.ice_probability[i], p.temperature[i])
            and p.emissivity[i] < _OPAQUE
            and model.within_table(sun, satellite, azimuth)
            and max(sun, satellite) < _MAX_ZENITH
            and 0 < p.visible[i] < math.inf
            and 0 <= p.albedo[i] < _BRIGHT_GROUND
            and (p.land[i] or glint_cosine(sun, satellite, azimuth) < _GLINT)
        ):
            continue
        view = model.geometry(sun, satellite, azimuth)
        air = model.air(gases, view, np.float32(250), np.float32(0), np.float32(270))
        column = model.column(table, view, air, model.lambertian(p.albedo[i]), model.no_cirrus())
        curve = curves.match_visible(column, p.visible[i], True, 2)
        out[i] = curves.thickness_at(lane(curve.position, _TYPICAL_CRYSTALS))


@lean_kernel
def _decide(p: Pixels, sunlit: np.ndarray, out: np.ndarray) -> None:
    for i in range(out.size):
        layered = p.layered_probability[i] > 0.5
        if p.status[i] & (_CLEAR | _NO_DATA):
            out[i] = Layering.CLEAR.value if p.status[i] & _CLEAR else Layering.NO_DATA.value
        elif not is_cirrus(p.ice_probability[i], p.temperature[i]):
            known = p.layered_probability[i] <= 0.5
            out[i] = Layering.SINGLE_LAYER.value if known else Layering.UNKNOWN.value
        else:
            if not math.isnan(sunlit[i]):
                # The Sun sees the whole column, and the infrared only the cirrus.
                cirrus = -2 * cosd(p.view_zenith[i]) * math.log(1 - p.emissivity[i])
                layered = sunlit[i] > 1.5 * cirrus + (0.0 if layered else 3.0)
            out[i] = Layering.SINGLE_LAYER.value + layered
