"""The retrieval over arrays of pixels: screening, the choice of table, the blend and the flags."""

import math
from typing import NamedTuple

import numpy as np

from congestus.cloud.retrieval.inversion import (
    Errors,
    Heat,
    Measurement,
    Solution,
    black_body,
    invert,
)
from congestus.core.codes import Mask, Phase, RetrievalPhase, Status
from congestus.core.constants import ALL_ICE, COLDEST, WARMEST
from congestus.core.kernels import inlined, lean_inlined, lean_kernel
from congestus.radiation.solar import grid, model
from congestus.radiation.solar.lookup import Band

_F = np.float32

_ALL_LIQUID = 273.0  # K; with ALL_ICE, the ends of the blend of Chen et al. (2020)
_ICE_DENSITY = 0.917
_GLORY = math.cos(math.radians(178))
_GLINT = math.cos(math.radians(25))
_SNOW_ALBEDO = 0.5
# Cirrus over low cloud is thick to the eye, yet lets through more at 10.8 than at 12 µm.
_MULTILAYER_THICKNESS, _MULTILAYER_SPLIT, _MULTILAYER_WARMEST = 8.0, 2.5, 273.0

_CLEAR, _NO_DATA, _OUT_OF_RANGE = int(Status.CLEAR), int(Status.NO_DATA), int(Status.OUT_OF_RANGE)
_LOW_SUN, _OBLIQUE, _NOT_SELECTED = (
    int(Status.LOW_SUN),
    int(Status.OBLIQUE_VIEW),
    int(Status.NOT_SELECTED),
)
_ABOVE_TABLE = int(Status.RADIUS_ABOVE_TABLE)
_UNSOLVED = int(Status.TOO_THIN | Status.RADIUS_BELOW_TABLE | Status.RADIUS_ABOVE_TABLE)
_IN_GLORY, _IN_GLINT = int(Status.GLORY), int(Status.SUN_GLINT)
_OVER_SNOW, _MULTILAYER = int(Status.SNOW), int(Status.MULTILAYER)


class Pixels(NamedTuple):
    """Flat arrays. Whatever a retrieval does not need may hold any plausible value."""

    visible: np.ndarray
    absorbing: np.ndarray
    """Reflectance, or K."""
    solar_zenith: np.ndarray
    view_zenith: np.ndarray
    azimuth: np.ndarray
    visible_albedo: np.ndarray
    absorbing_albedo: np.ndarray
    pressure: np.ndarray
    vapour: np.ndarray
    ozone: np.ndarray
    temperature: np.ndarray
    temperature_12: np.ndarray
    surface_temperature: np.ndarray
    sun_distance: np.ndarray
    mask: np.ndarray
    phase: np.ndarray
    is_land: np.ndarray
    flags: np.ndarray
    """`Status` bits that are known beforehand."""


class _Setup(NamedTuple):
    liquid: tuple[int, int]
    ice: tuple[int, int]
    visible_gases: model.Gases
    absorbing_gases: model.Gases
    emission_gases: model.Gases
    solar_irradiance: float
    """0 if the absorbing band is a reflectance."""
    planck: tuple[float, float, float]
    errors: Errors
    opaque: bool


def retrieve_block(
    *arrays: np.ndarray, visible: Band, absorbing: Band, emits: bool, errors: Errors, opaque: bool
) -> tuple[np.ndarray, ...]:
    """Return thickness, radius, their uncertainties, water path, the table used and the status.

    `arrays` are the fields of `Pixels`. `emits` says that the absorbing band is in K. `opaque` is
    Rosenfeld and Lensky's way: no light passes the cloud, and large radii stop at the table's end.
    """
    # These names keep the arrays alive while the kernel holds their addresses.
    liquid, ice = ((visible.rows(phase), absorbing.rows(phase)) for phase in grid.PHASES)
    setup = _Setup(
        (liquid[0].ctypes.data, liquid[1].ctypes.data),
        (ice[0].ctypes.data, ice[1].ctypes.data),
        visible.gases,
        absorbing.gases,
        absorbing.emission_gases,
        absorbing.solar_irradiance if emits else 0.0,
        absorbing.emission[:3],
        errors,
        opaque,
    )
    size = arrays[0].size
    values = [np.full(size, np.nan, _F) for _ in range(5)]
    table, status = np.zeros(size, np.uint8), np.zeros(size, np.uint32)
    results: tuple[np.ndarray, ...] = (*values, table, status)
    _retrieve(Pixels(*arrays), setup, *results)
    return results


@lean_inlined
def _screen(p: Pixels, i: int, emits: bool) -> int:
    """Return why a pixel cannot be retrieved, or 0."""
    sun, view = p.solar_zenith[i], p.view_zenith[i]
    if p.mask[i] == Mask.NO_DATA.value or p.phase[i] == Phase.NO_DATA.value:
        return _OBLIQUE if view > grid.MAX_ZENITH else _NO_DATA
    if math.isnan(sun + view + p.azimuth[i]):
        return _NO_DATA
    status = (_LOW_SUN if sun > grid.MAX_ZENITH else 0) | (
        _OBLIQUE if view > grid.MAX_ZENITH else 0
    )
    if not status and math.isnan(p.visible[i] + p.absorbing[i]):
        return _NO_DATA
    if p.mask[i] == Mask.CLEAR.value or p.phase[i] == Phase.CLEAR.value:
        status |= _CLEAR
    if status:
        return status
    surface = p.visible_albedo[i] + p.absorbing_albedo[i] + p.surface_temperature[i]
    if math.isnan(surface + p.temperature[i] + p.pressure[i] + p.vapour[i] + p.ozone[i]):
        return _NO_DATA
    possible = (
        model.within_table(sun, view, p.azimuth[i])
        and COLDEST <= p.temperature[i] <= WARMEST
        and 0 <= p.visible[i] < math.inf
        and (COLDEST <= p.absorbing[i] <= WARMEST if emits else 0 <= p.absorbing[i] < math.inf)
        and 0 <= p.visible_albedo[i] <= 1
        and 0 <= p.absorbing_albedo[i] <= 1
    )
    return p.flags[i] & _NOT_SELECTED if possible else _OUT_OF_RANGE


@inlined
def _liquid_share(phase: int, temperature: float) -> float:
    if phase == Phase.LIQUID.value or phase == Phase.SUPERCOOLED.value:
        return 1.0
    if phase == Phase.ICE.value:
        return 0.0
    return min(max((temperature - ALL_ICE) / (_ALL_LIQUID - ALL_ICE), 0.0), 1.0)


@lean_inlined
def _caveats(p: Pixels, i: int, view: model.Geometry, thickness: float) -> int:
    status = int(p.flags[i])
    if view.scattering_cosine < _GLORY:
        status |= _IN_GLORY
    if not p.is_land[i] and 2 * view.mu0 * view.mu + view.scattering_cosine > _GLINT:
        status |= _IN_GLINT
    if p.visible_albedo[i] > _SNOW_ALBEDO:
        status |= _OVER_SNOW
    if (
        thickness > _MULTILAYER_THICKNESS
        and p.temperature[i] < _MULTILAYER_WARMEST
        and p.temperature[i] - p.temperature_12[i] > _MULTILAYER_SPLIT
    ):
        status |= _MULTILAYER
    return status


@inlined
def _mix(share: float, liquid: float, ice: float) -> float:
    return liquid if share == 1 else ice if share == 0 else share * liquid + (1 - share) * ice


@lean_kernel
def _retrieve(
    p: Pixels,
    setup: _Setup,
    thickness: np.ndarray,
    radius: np.ndarray,
    thickness_uncertainty: np.ndarray,
    radius_uncertainty: np.ndarray,
    water_path: np.ndarray,
    table: np.ndarray,
    status: np.ndarray,
) -> None:
    emits = setup.solar_irradiance > 0
    for i in range(len(status)):
        status[i] = _screen(p, i, emits)
        if status[i]:
            continue
        view = model.geometry(p.solar_zenith[i], p.view_zenith[i], p.azimuth[i])
        pressure, vapour, ozone = p.pressure[i], p.vapour[i], p.ozone[i]
        value, sunlight, through = p.absorbing[i], 0.0, 1.0
        if emits:
            sunlight = setup.solar_irradiance * view.mu0 / (math.pi * p.sun_distance[i] ** 2)
            upward = _F(1) / view.mu
            through = math.exp(
                -model.gas_path(setup.emission_gases, upward, pressure, vapour, ozone)
            )
        temperatures = np.float64(p.temperature[i]), np.float64(p.surface_temperature[i])
        heat = Heat(sunlight, *temperatures, through, *setup.planck)
        if emits:
            value = _F(black_body(heat, value))
        visible = Measurement(
            p.visible[i],
            p.visible_albedo[i],
            model.air(setup.visible_gases, view, pressure, vapour, ozone),
        )
        absorbing = Measurement(
            value,
            p.absorbing_albedo[i],
            model.air(setup.absorbing_gases, view, pressure, vapour, ozone),
        )

        share = _liquid_share(p.phase[i], p.temperature[i])
        liquid = ice = Solution(_F(0), _F(0), _F(0), _F(0), 0)
        for is_ice in range(0 if share > 0 else 1, 2 if share < 1 else 1):
            tables = setup.ice if is_ice else setup.liquid
            ice = invert(
                tables, is_ice == 1, view, visible, absorbing, heat, setup.errors, setup.opaque
            )
            liquid = liquid if is_ice else ice
        if 0 < share < 1 and (liquid.status | ice.status) & _UNSOLVED:
            share = _one_table(liquid.status, ice.status, share)

        found = (liquid.status if share > 0 else 0) | (ice.status if share < 1 else 0)
        tau = _mix(share, liquid.thickness, ice.thickness)
        status[i] = found | _caveats(p, i, view, tau)
        table[i] = _table_code(share)
        at_ceiling = setup.opaque and found & _UNSOLVED == _ABOVE_TABLE
        if found & _UNSOLVED and not at_ceiling:
            continue
        thickness[i], radius[i] = tau, _mix(share, liquid.radius, ice.radius)
        ice_mass = _ICE_DENSITY * ice.thickness * ice.radius
        water_path[i] = 2 / 3 * _mix(share, liquid.thickness * liquid.radius, ice_mass)
        if not at_ceiling:
            thickness_uncertainty[i] = _mix(
                share, liquid.thickness_uncertainty, ice.thickness_uncertainty
            )
            radius_uncertainty[i] = _mix(share, liquid.radius_uncertainty, ice.radius_uncertainty)


@inlined
def _one_table(liquid_status: int, ice_status: int, share: float) -> float:
    """Return the liquid share, 1 or 0, for a blend in which a table does not fit."""
    if not liquid_status & _UNSOLVED:
        return 1.0
    if not ice_status & _UNSOLVED:
        return 0.0
    return 1.0 if share >= 0.5 else 0.0


@inlined
def _table_code(share: float) -> int:
    if share == 1:
        return RetrievalPhase.LIQUID.value
    return RetrievalPhase.ICE.value if share == 0 else RetrievalPhase.BLEND.value
