"""The retrieval over arrays of pixels: screening, the choice of table, the blend and the flags."""

import math
from typing import Any, NamedTuple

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
from congestus.core.kernels import Single, inlined, lean_inlined, lean_kernel
from congestus.radiation.solar import grid, model
from congestus.radiation.solar.layers import Sea, Waves
from congestus.radiation.solar.lookup import Band

_F = np.float32

_ALL_LIQUID = 273.0  # K; with ALL_ICE, the ends of the blend of Chen et al. (2020)
_ICE_DENSITY = 0.917
_GLORY = math.cos(math.radians(178))
_GLINT = math.cos(math.radians(25))
_SNOW_ALBEDO = 0.5
# Cirrus over low cloud is thick to the eye, yet lets through more at 10.8 than at 12 µm.
_MULTILAYER_THICKNESS, _MULTILAYER_SPLIT, _MULTILAYER_WARMEST = 8.0, 2.5, 273.0

_LEAST_DOUBT = 0.05  # the probability of the other phase, from which on its lookup table is tried

# Drops under cirrus: the thickest cirrus and the thinnest drops that give a radius, and its error.
_THICKEST_CIRRUS, _THINNEST_BENEATH, _CIRRUS_ERROR = 2.0, 5.0, 4.0
_MOST_EMISSIVITY, _CIRRUS_RADIUS = 0.95, float(grid.RADII["ice"][grid.USUAL_CRYSTALS])
# Up to the first thickness, that of a single cirrus is the infrared's. From the second, the Sun's.
_BY_INFRARED, _BY_SUNLIGHT = 1.5, 3.0

# Partly filled pixels. The errors are relative, and come from cloud models.
_UNEVEN, _VERY_UNEVEN = 0.1, 0.2
_UNRESOLVED_RADIUS, _UNRESOLVED_THICKNESS = 0.55, 0.5
_RESOLVED_RADIUS, _RESOLVED_THICKNESS = 0.25, 0.5

_CLEAR, _NO_DATA, _OUT_OF_RANGE = int(Status.CLEAR), int(Status.NO_DATA), int(Status.OUT_OF_RANGE)
_LOW_SUN, _OBLIQUE, _NOT_SELECTED = (
    int(Status.LOW_SUN),
    int(Status.OBLIQUE_VIEW),
    int(Status.NOT_SELECTED),
)
_ABOVE_TABLE = int(Status.RADIUS_ABOVE_TABLE)
_UNSOLVED = int(Status.TOO_THIN | Status.RADIUS_BELOW_TABLE | Status.RADIUS_ABOVE_TABLE)
_ASSUMED, _LOWER_BOUND = int(Status.RADIUS_ASSUMED), int(Status.THICKNESS_LOWER_BOUND)
_TOO_THIN, _TWO_SOLUTIONS = int(Status.TOO_THIN), int(Status.TWO_SOLUTIONS)
_IS_UNEVEN, _SATURATED = int(Status.UNEVEN), int(Status.SATURATED)
_IN_GLORY, _IN_GLINT = int(Status.GLORY), int(Status.SUN_GLINT)
_OVER_SNOW, _MULTILAYER = int(Status.SNOW), int(Status.MULTILAYER)
_UNCERTAIN = int(Status.UNCERTAIN)


class Absorbing(NamedTuple):
    """Flat arrays of one absorbing band."""

    value: Any
    """Reflectance, or K."""
    albedo: Any
    calibration: Any
    """The relative error of the band beyond that of `Errors`."""
    saturated: Any


class Pixels(NamedTuple):
    """Flat arrays. Whatever a retrieval does not need may hold any plausible value."""

    visible: Any
    visible_albedo: Any
    visible_calibration: Any
    solar_zenith: Any
    view_zenith: Any
    azimuth: Any
    pressure: Any
    vapour: Any
    ozone: Any
    temperature: Any
    cloudy_temperature: Any
    """That of the cloudy part of the pixel, of which `visible` and `Absorbing.value` also are."""
    temperature_12: Any
    surface_temperature: Any
    sun_distance: Any
    mask: Any
    phase: Any
    confidence: Any
    is_land: Any
    flags: Any
    """`Status` bits that are known beforehand."""
    cover: Any
    deviation: Any
    """These two are NaN without a finer image."""
    unevenness: Any
    under_cirrus: Any
    emissivity: Any
    infrared_thickness: Any
    infrared_uncertainty: Any


class Results(NamedTuple):
    """Flat arrays. Thickness and water path are means over the whole pixel."""

    thickness: Any
    radius: Any
    water_path: Any
    thickness_uncertainty: Any
    radius_uncertainty: Any
    water_uncertainty: Any
    band: Any
    table: Any
    status: Any


class _Channel(NamedTuple):
    liquid: int
    ice: int
    """These two are the addresses of its tables."""
    gases: model.Gases
    sea: Sea


class _Setup(NamedTuple):
    visible: _Channel
    absorbing: _Channel
    emission_gases: model.Gases
    solar_irradiance: float
    """0 if the absorbing band is a reflectance."""
    planck: tuple[float, float, float]
    errors: Errors
    opaque: bool


def retrieve_block(
    *arrays: np.ndarray, channels: tuple[Band, ...], emits: bool, errors: Errors, opaque: bool
) -> Results:
    """Return the `Results`, from the arrays of `Pixels` and then of one or two `Absorbing` bands.

    `channels` begin with the visible one. Of two absorbing bands, the first serves single layers
    of drops. `emits` says that the first is in K. `opaque` is Rosenfeld and Lensky's way: no light
    passes the cloud, and large radii stop at the table's end.
    """
    size, count, each = arrays[0].size, len(Pixels._fields), len(Absorbing._fields)
    p = Pixels(*arrays[:count])
    values = [np.full(size, np.nan, _F) for _ in range(7)]
    results = Results._make([*values, np.zeros(size, np.uint8), np.zeros(size, np.uint32)])
    # This name keeps the arrays alive while the kernel holds their addresses.
    rows = [[channel.rows(phase) for phase in grid.PHASES] for channel in channels]
    visible, *absorbing = (
        _Channel(liquid.ctypes.data, ice.ctypes.data, channel.gases, channel.sea)
        for (liquid, ice), channel in zip(rows, channels, strict=True)
    )
    chosen = np.ones(size, bool)
    if len(absorbing) > 1:
        is_liquid = (p.phase == Phase.LIQUID.value) | (p.phase == Phase.SUPERCOOLED.value)
        chosen = is_liquid & (p.flags & _MULTILAYER == 0)
    for number, channel in enumerate(channels[1:]):
        irradiance = channel.solar_irradiance if emits and not number else 0.0
        heat = channel.emission_gases, irradiance, channel.emission[:3]
        setup = _Setup(visible, absorbing[number], *heat, errors, opaque)
        _retrieve(p, Absorbing(*arrays[count + each * number :][:each]), chosen, setup, results)
        np.copyto(results.band, channel.band, where=chosen & (results.table > 0))
        chosen = ~chosen
    return results


@lean_inlined
def _screen(p: Pixels, band: Absorbing, i: int, emits: bool) -> int:
    """Return why a pixel cannot be retrieved, or 0."""
    sun, view = p.solar_zenith[i], p.view_zenith[i]
    if p.mask[i] == Mask.NO_DATA.value or p.phase[i] == Phase.NO_DATA.value:
        return _OBLIQUE if view > grid.MAX_ZENITH else _NO_DATA
    if math.isnan(sun + view + p.azimuth[i]):
        return _NO_DATA
    status = (_LOW_SUN if sun > grid.MAX_ZENITH else 0) | (
        _OBLIQUE if view > grid.MAX_ZENITH else 0
    )
    if not status and math.isnan(p.visible[i] + band.value[i]):
        return _NO_DATA
    if p.mask[i] == Mask.CLEAR.value or p.phase[i] == Phase.CLEAR.value:
        status |= _CLEAR
    if status:
        return status
    surface = p.visible_albedo[i] + band.albedo[i] + p.surface_temperature[i]
    if math.isnan(surface + p.temperature[i] + p.pressure[i] + p.vapour[i] + p.ozone[i]):
        return _NO_DATA
    possible = (
        model.within_table(sun, view, p.azimuth[i])
        and COLDEST <= p.temperature[i] <= WARMEST
        and 0 <= p.visible[i] < math.inf
        and (COLDEST <= band.value[i] <= WARMEST if emits else 0 <= band.value[i] < math.inf)
        and 0 <= p.visible_albedo[i] <= 1
        and 0 <= band.albedo[i] <= 1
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


@lean_inlined
def _measurement(
    p: Pixels,
    i: int,
    channel: _Channel,
    view: model.Geometry,
    rough: Waves,
    seen: tuple[Single, Single, Single],
    cirrus: Single,
) -> Measurement:
    """Return one band of a pixel, from its `seen` value, albedo and error of calibration."""
    value, albedo, calibration = seen
    air = model.air(channel.gases, view, p.pressure[i], p.vapour[i], p.ozone[i])
    ground = model.ground(channel.gases, channel.sea, view, rough, albedo, p.pressure[i])
    above = model.cirrus(channel.ice, view, air, cirrus) if cirrus > 0 else model.no_cirrus()
    cover = p.cover[i] if p.cover[i] > 0 else _F(1)
    return Measurement(value, albedo, air, ground, above, calibration, cover)


@lean_inlined
def _heat(p: Pixels, i: int, setup: _Setup, view: model.Geometry) -> Heat:
    sunlight, through = 0.0, 1.0
    if setup.solar_irradiance > 0:
        sunlight = setup.solar_irradiance * view.mu0 / (math.pi * p.sun_distance[i] ** 2)
        above = p.pressure[i], p.vapour[i], p.ozone[i]
        through = math.exp(-model.gas_path(setup.emission_gases, _F(1) / view.mu, *above))
    temperatures = np.float64(p.cloudy_temperature[i]), np.float64(p.surface_temperature[i])
    return Heat(sunlight, *temperatures, through, *setup.planck)


@lean_inlined
def _cirrus_above(p: Pixels, i: int, mu: Single) -> Single:
    """Return the optical thickness of the cirrus over a pixel's drops, or 0."""
    if not (p.under_cirrus[i] and p.emissivity[i] > 0):
        return _F(0)
    if p.infrared_thickness[i] > 0:
        return p.infrared_thickness[i]
    return _F(-2 * mu * math.log(1 - min(p.emissivity[i], _MOST_EMISSIVITY)))


@lean_kernel
def _retrieve(p: Pixels, band: Absorbing, chosen: np.ndarray, setup: _Setup, out: Results) -> None:
    emits, sound = setup.solar_irradiance > 0, _F(setup.errors.calibration**2)
    for i in range(len(chosen)):
        if not chosen[i]:
            continue
        out.status[i] = _screen(p, band, i, emits)
        if out.status[i]:
            continue
        view = model.geometry(p.solar_zenith[i], p.view_zenith[i], p.azimuth[i])
        rough, heat, cirrus = (
            model.waves(view),
            _heat(p, i, setup, view),
            _cirrus_above(p, i, view.mu),
        )
        seen = p.visible[i], p.visible_albedo[i], np.sqrt(sound + p.visible_calibration[i] ** 2)
        visible = _measurement(p, i, setup.visible, view, rough, seen, cirrus)
        value = _F(black_body(heat, band.value[i])) if emits else band.value[i]
        seen = value, band.albedo[i], np.sqrt(sound + band.calibration[i] ** 2)
        absorbing = _measurement(p, i, setup.absorbing, view, rough, seen, cirrus)

        share = _liquid_share(p.phase[i], p.cloudy_temperature[i])
        is_doubtful = p.confidence[i] < 1 - _LEAST_DOUBT and not p.under_cirrus[i]
        liquid = ice = Solution(_F(0), _F(0), _F(0), _F(0), _F(0), _F(0), _F(0), 0)
        for is_ice in range(2):
            if share == is_ice and not is_doubtful:
                continue
            tables = setup.visible.liquid, setup.absorbing.liquid
            tables = (setup.visible.ice, setup.absorbing.ice) if is_ice else tables
            ice = invert(
                tables, is_ice == 1, view, visible, absorbing, heat, setup.errors, setup.opaque
            )
            liquid = liquid if is_ice else ice
        if 0 < share < 1 and (liquid.status | ice.status) & _UNSOLVED:
            share = _one_table(liquid.status, ice.status, share)
        status = (liquid.status if share > 0 else 0) | (ice.status if share < 1 else 0)
        status |= _caveats(p, i, view, _mix(share, liquid.thickness, ice.thickness))
        out.status[i], out.table[i] = status | _SATURATED * band.saturated[i], _table_code(share)
        doubt = p.confidence[i] * (1 - p.confidence[i]) if is_doubtful else _F(0)
        _report(p, i, liquid, ice, share, doubt, cirrus, setup.opaque, out)  # type: ignore[arg-type]


@lean_inlined
def _unresolved(p: Pixels, i: int, has_drops: bool) -> tuple[float, float, int]:
    """Return the relative errors that structure in the pixel gives to radius and thickness."""
    if p.cover[i] > 0:
        deviation = min(p.deviation[i], 1.0)
        return _RESOLVED_RADIUS * deviation, _RESOLVED_THICKNESS * deviation, 0
    if not (has_drops and p.unevenness[i] > _UNEVEN):
        return 0.0, 0.0, 0
    share = min((p.unevenness[i] - _UNEVEN) / (_VERY_UNEVEN - _UNEVEN), 1.0)
    return _UNRESOLVED_RADIUS * share, _UNRESOLVED_THICKNESS * share, _IS_UNEVEN


@inlined
def _from_phase(doubt: float, liquid: float, ice: float) -> float:
    """Return the variance that a doubtful phase adds."""
    return doubt * (liquid - ice) ** 2 if doubt > 0 and liquid + ice > 0 else 0.0


@lean_inlined
def _report(
    p: Pixels,
    i: int,
    liquid: Solution,
    ice: Solution,
    share: float,
    doubt: float,
    cirrus: float,
    opaque: bool,
    out: Results,
) -> None:
    """Blend the solutions, add the errors that the model omits, and withhold what is unknown."""
    of_radius, of_thickness, uneven = _unresolved(p, i, share > 0)
    status, cover = out.status[i] | uneven, p.cover[i] if p.cover[i] > 0 else 1.0
    thickness, radius = (
        _mix(share, liquid.thickness, ice.thickness),
        _mix(share, liquid.radius, ice.radius),
    )
    sigma = _mix(share, liquid.radius_uncertainty, ice.radius_uncertainty)
    added = (of_radius * radius) ** 2 + _CIRRUS_ERROR**2 * (cirrus > 0)
    radius_sigma = math.sqrt(sigma**2 + added + _from_phase(doubt, liquid.radius, ice.radius))
    sigma = _mix(share, liquid.thickness_uncertainty, ice.thickness_uncertainty)
    infrared = 0.0  # its weight
    if share == 0 and not status & _MULTILAYER and p.infrared_thickness[i] < _BY_SUNLIGHT:
        infrared = min((_BY_SUNLIGHT - p.infrared_thickness[i]) / (_BY_SUNLIGHT - _BY_INFRARED), 1)
    is_hidden = cirrus > 0 and (cirrus > _THICKEST_CIRRUS or thickness < _THINNEST_BENEATH)
    has_radius = radius_sigma <= radius and infrared < 1 and not is_hidden
    if opaque:
        has_radius = status & _UNSOLVED in (0, _ABOVE_TABLE)
        if not has_radius:
            return
    if not has_radius:
        thickness = _mix(share, liquid.assumed_thickness, ice.assumed_thickness)
        sigma = _mix(share, liquid.assumed_uncertainty, ice.assumed_uncertainty)
        sigma = math.nan if status & _LOWER_BOUND else sigma
    added = _from_phase(doubt, liquid.assumed_thickness, ice.assumed_thickness)
    sigma = cover * math.sqrt(sigma**2 + (of_thickness * thickness) ** 2 + added)
    whole = cover * thickness + cirrus
    if infrared > 0:
        infrared = infrared if whole > 0 else 1.0
        whole = _mix(infrared, p.infrared_thickness[i], whole)
        sigma = _mix(infrared, p.infrared_uncertainty[i], sigma)
    out.thickness[i], out.thickness_uncertainty[i] = whole, sigma
    if not has_radius:
        out.status[i] = status & ~_TWO_SOLUTIONS | (_ASSUMED if whole > 0 else _TOO_THIN)
        return
    masses = liquid.thickness * liquid.radius, _ICE_DENSITY * ice.thickness * ice.radius
    water = 2 / 3 * _mix(share, masses[0], masses[1]) * (whole - cirrus) / thickness
    added = of_radius**2 + of_thickness**2 + (_CIRRUS_ERROR / radius) ** 2 * (cirrus > 0)
    added += _from_phase(doubt, masses[0], masses[1]) / _mix(share, masses[0], masses[1]) ** 2
    error = math.sqrt(_mix(share, liquid.water_error, ice.water_error) ** 2 + added)
    status |= _UNCERTAIN * (2 * radius_sigma > radius)
    out.radius[i], out.radius_uncertainty[i], out.status[i] = radius, radius_sigma, status
    out.water_path[i] = water + 2 / 3 * _ICE_DENSITY * _CIRRUS_RADIUS * cirrus
    out.water_uncertainty[i] = out.water_path[i] * error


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
