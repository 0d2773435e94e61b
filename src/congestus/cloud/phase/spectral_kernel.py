"""The odds of liquid against ice, from reflectances, temperature and infrared differences."""

import math
from typing import NamedTuple

import numpy as np

from congestus.cloud.infrared.layering import LIKELY_ICE, SURELY_ICE, Layering, is_cirrus
from congestus.core.codes import Mask, Phase
from congestus.core.constants import ALL_ICE, COLDEST, FREEZING, WARMEST
from congestus.core.kernels import Single, inlined, lean_inlined, lean_kernel
from congestus.radiation.solar import curves, grid, model
from congestus.radiation.solar.lanes import Lanes, lane, row, select, total
from congestus.radiation.solar.layers import Layer, Sea, Sheet, Waves
from congestus.radiation.solar.lookup import Band
from congestus.radiation.thermal.emission import background_temperature

_F = np.float32

# Errors of the absorbing bands' reflectance, relative: each band's own (the model, and 5 % of
# calibration), and one that both share (shadows, broken cloud, the visible band's calibration).
_OWN_ERROR, _SHARED_ERROR = math.hypot(0.045, 0.05), 0.06
_ALBEDO_ERROR = 0.3
_LEAST_LIKELIHOOD = 1e-5  # keeps a pixel that fits neither table from deciding anything
_PRIOR_RADII = {"liquid": 12.0, "ice": 28.0}
_PRIOR_WIDTH = 0.6  # in log radius

# Log odds: even at -20 °C, about where lidar finds half of all cloud tops liquid.
_EVEN_TEMPERATURE, _KELVIN_PER_LOG_ODD, _MAX_FROM_TEMPERATURE = 253.0, 6.0, 4.0
# Ice absorbs more than water at 10.8 than at 8.5 µm (Strabala et al. 1994).
_EVEN_DIFFERENCE, _LOG_ODDS_PER_KELVIN, _MAX_FROM_DIFFERENCE = 0.0, 1.0, 2.0
_THIN_ICE_SPLIT = 2.5  # K, of 10.8 - 12 µm (Xu et al. 2023)
# Without the fit, cirrus over warmer cloud and vapour on a slant path both pass for supercooled.
_INFRARED_ALONE = 0.5
_SURELY_WARM = FREEZING + 5
_OPAQUE_NODE = int(np.searchsorted(grid.THICKNESSES, 10))


class Pixels(NamedTuple):
    """Flat arrays; NaN in a band leaves out the tests that need it."""

    mask: np.ndarray
    temperature: np.ndarray
    cloudy_temperature: np.ndarray
    """That of the cloudy part of the pixel, of which the reflectances also are."""
    temperature_8: np.ndarray
    temperature_12: np.ndarray
    solar_zenith: np.ndarray
    view_zenith: np.ndarray
    azimuth: np.ndarray
    pressure: np.ndarray
    vapour: np.ndarray
    ozone: np.ndarray
    visible: np.ndarray
    visible_albedo: np.ndarray
    visible_calibration: np.ndarray
    first: np.ndarray
    first_albedo: np.ndarray
    first_calibration: np.ndarray
    second: np.ndarray
    second_albedo: np.ndarray
    second_calibration: np.ndarray
    """`first` and `second` are 1.6 and 2.2 µm. Each calibration is its error beyond 5 %."""
    layering: np.ndarray
    ice_probability: np.ndarray
    top_temperature: np.ndarray
    emissivity: np.ndarray
    """These four are from the infrared retrieval."""


class Rules(NamedTuple):
    use_temperature: bool
    use_differences: bool
    min_confidence: float


def _prior(phase: str) -> np.ndarray:
    log_radii = np.log(grid.RADII[phase])
    weights = np.exp(-0.5 * ((log_radii - np.log(_PRIOR_RADII[phase])) / _PRIOR_WIDTH) ** 2)
    weights *= np.gradient(log_radii)
    return weights / weights.sum()


_PRIORS = np.array([_prior(phase) for phase in grid.PHASES], _F)


def classify_block(
    *arrays: np.ndarray, channels: tuple[Band, ...], rules: Rules
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the phase, its confidence and the lower cloud's phase.

    `channels` are those of the solar bands: none, two or three.
    """
    pixels = Pixels(*arrays)
    size = pixels.mask.size
    log_odds, opaque = np.full(size, np.nan, _F), np.zeros(size, bool)
    if channels:
        channels = (*channels, channels[-1])[:3]
        rows = [[channel.rows(phase) for channel in channels] for phase in grid.PHASES]
        tables = np.array([[array.ctypes.data for array in phase] for phase in rows], np.intp)
        optics = tuple((channel.gases, channel.sea) for channel in channels)
        coldest = ALL_ICE if rules.use_temperature else COLDEST
        _fit(pixels, tables, optics, _PRIORS, coldest, log_odds, opaque)
    phase, confidence = np.empty(size, np.uint8), np.full(size, np.nan, _F)
    _decide(pixels, rules, log_odds, opaque, phase, confidence)
    lower = np.empty(size, np.uint8)
    _see_cirrus(pixels, rules, log_odds, opaque, phase, confidence, lower)
    return phase, confidence, lower


@inlined
def _misfit(
    column: model.Column, curve: curves.Curve, observed: float, added: float
) -> tuple[Lanes, Lanes]:
    """Return about log(model / observed), and its variance with what is `added`."""
    seen, _ = curves.follow(column, curve)
    per_mean = 2 / (seen.reflectance + observed)
    from_albedo = seen.from_ground * _ALBEDO_ERROR * per_mean
    variance = _OWN_ERROR**2 + added + from_albedo * from_albedo
    return (seen.reflectance - observed) * per_mean, variance


@inlined
def _around(
    optics: tuple[model.Gases, Sea],
    albedo: Single,
    view: model.Geometry,
    rough: Waves,
    pressure: Single,
    vapour: Single,
    ozone: Single,
) -> tuple[model.Air, Layer, Sheet]:
    """Return what lies above and beneath a cloud, as `model.column` takes it."""
    gases, sea = optics
    ground = model.ground(gases, sea, view, rough, albedo, pressure)
    return model.air(gases, view, pressure, vapour, ozone), ground, model.no_cirrus()


@inlined
def _density(chi_squared: Lanes) -> Lanes:
    """Return Student's t, which is less sensitive to model error than a Gaussian."""
    value = 1 / (1 + chi_squared * (1 / 14))
    for _ in range(3):
        value = value * value
    return value


@lean_inlined
def _is_settled(p: Pixels, i: int, opaque: bool, use_temperature: bool) -> bool:
    """Return whether the fit can be spared: for thin cirrus alone, and for thick, warm cloud."""
    if is_cirrus(p.ice_probability[i], p.top_temperature[i]):
        return not opaque and p.layering[i] == Layering.SINGLE_LAYER.value
    return opaque and use_temperature and p.cloudy_temperature[i] > _SURELY_WARM


@lean_kernel
def _fit(
    p: Pixels,
    tables: np.ndarray,
    optics: tuple[tuple[model.Gases, Sea], ...],
    priors: np.ndarray,
    coldest: float,
    log_odds: np.ndarray,
    opaque: np.ndarray,
) -> None:
    """Weigh how well each phase's clouds, over all radii, explain the reflectances.

    The best fit alone would be a trap: tiny ice can mimic bright supercooled cloud.
    """
    for i in range(len(log_odds)):
        sun, satellite, azimuth = p.solar_zenith[i], p.view_zenith[i], p.azimuth[i]
        pressure, vapour, ozone = p.pressure[i], p.vapour[i], p.ozone[i]
        surface = p.visible_albedo[i] + p.first_albedo[i]
        if not (
            p.mask[i] == Mask.CLOUDY.value
            and p.temperature[i] >= coldest
            and model.within_table(sun, satellite, azimuth)
            and p.visible[i] > 0
            and p.first[i] > 0
            and math.isfinite(p.visible[i] + p.first[i] + surface + pressure + vapour + ozone)
        ):
            continue
        has_second = p.second[i] > 0 and math.isfinite(p.second[i] + p.second_albedo[i])
        view = model.geometry(sun, satellite, azimuth)
        sky = view, model.waves(view), pressure, vapour, ozone
        visible = _around(optics[0], p.visible_albedo[i], *sky)
        first = _around(optics[1], p.first_albedo[i], *sky)
        second = _around(optics[2], p.second_albedo[i], *sky)
        shared = _SHARED_ERROR**2 + p.visible_calibration[i] ** 2
        ratio = 1.0
        for is_ice in range(1, -1, -1):
            column = model.column(tables[is_ice, 0], view, *visible)
            curve = curves.match_visible(column, p.visible[i], is_ice == 1, 2)
            if is_ice:
                opaque[i] = lane(curve.position, 9) > _OPAQUE_NODE
                if _is_settled(p, i, opaque[i], coldest == ALL_ICE):
                    break
            column = model.column(tables[is_ice, 1], view, *first)
            a, a_variance = _misfit(column, curve, p.first[i], shared + p.first_calibration[i] ** 2)
            chi_squared = a * a / a_variance
            if has_second:
                column = model.column(tables[is_ice, 2], view, *second)
                added = shared + p.second_calibration[i] ** 2
                b, b_variance = _misfit(column, curve, p.second[i], added)
                chi_squared = (a * a * b_variance - (2 * shared) * a * b + b * b * a_variance) / (
                    a_variance * b_variance - shared**2
                )
            weights = row(np.intp(priors.ctypes.data), is_ice)
            likelihood = total(select(curve.too_thin, 0, weights * _density(chi_squared)))
            likelihood += _LEAST_LIKELIHOOD
            ratio = likelihood if is_ice else likelihood / ratio
        log_odds[i] = math.log(ratio)


@inlined
def _limited(value: float, limit: float) -> float:
    return 0.0 if math.isnan(value) else min(max(value, -limit), limit)


@inlined
def _from_temperature(temperature: float) -> float:
    return _limited((temperature - _EVEN_TEMPERATURE) / _KELVIN_PER_LOG_ODD, _MAX_FROM_TEMPERATURE)


@inlined
def _from_differences(temperature: float, temperature_8: float, temperature_12: float) -> float:
    difference = temperature_8 - temperature - _EVEN_DIFFERENCE
    log_odds = _limited(-_LOG_ODDS_PER_KELVIN * difference, _MAX_FROM_DIFFERENCE)
    if temperature < FREEZING and temperature - temperature_12 > _THIN_ICE_SPLIT:
        log_odds -= 1.0
    return log_odds


@lean_kernel
def _decide(
    p: Pixels,
    rules: Rules,
    from_fit: np.ndarray,
    opaque: np.ndarray,
    phase: np.ndarray,
    confidence: np.ndarray,
) -> None:
    for i in range(len(phase)):
        temperature = p.cloudy_temperature[i]
        if p.mask[i] == Mask.NO_DATA.value or not COLDEST <= temperature <= WARMEST:
            phase[i] = Phase.NO_DATA.value
            continue
        if p.mask[i] == Mask.CLEAR.value:
            phase[i] = Phase.CLEAR.value
            continue
        if p.view_zenith[i] > grid.MAX_ZENITH:  # limb darkening would pass for a cold top
            phase[i], confidence[i] = Phase.UNKNOWN.value, 0.5
            continue
        fitted = not math.isnan(from_fit[i])
        log_odds = from_fit[i] if fitted else 0.0
        if rules.use_differences:
            log_odds += _from_differences(p.temperature[i], p.temperature_8[i], p.temperature_12[i])
        if rules.use_temperature:
            log_odds += _from_temperature(temperature)
            if not fitted and temperature < FREEZING:
                log_odds *= _INFRARED_ALONE
            # A top is never much warmer than it looks, but thin cirrus is far colder.
            if temperature < ALL_ICE:
                log_odds = -math.inf
            elif temperature > _SURELY_WARM and opaque[i]:
                log_odds = math.inf
        confidence[i] = 1 / (1 + math.exp(-abs(log_odds)))
        if confidence[i] < rules.min_confidence or log_odds == 0:
            both_possible = fitted and ALL_ICE <= temperature < FREEZING
            phase[i] = Phase.MIXED.value if both_possible else Phase.UNKNOWN.value
        elif log_odds < 0:
            phase[i] = Phase.ICE.value
        else:
            phase[i] = Phase.SUPERCOOLED.value if temperature < FREEZING else Phase.LIQUID.value


@inlined
def _phase_beneath(temperature: float, from_fit: float, rules: Rules) -> int:
    """Return the phase of a cloud of this `temperature`, whose reflectances have crossed cirrus."""
    if temperature >= FREEZING:
        return Phase.LIQUID.value
    log_odds = from_fit + _from_temperature(temperature)
    if not 1 / (1 + math.exp(-abs(log_odds))) >= rules.min_confidence:
        return Phase.UNKNOWN.value
    is_liquid = log_odds > 0 and temperature > ALL_ICE
    return Phase.SUPERCOOLED.value if is_liquid else Phase.ICE.value


@lean_kernel
def _see_cirrus(
    p: Pixels,
    rules: Rules,
    from_fit: np.ndarray,
    opaque: np.ndarray,
    phase: np.ndarray,
    confidence: np.ndarray,
    lower: np.ndarray,
) -> None:
    """Make the top ice where the infrared is sure of cirrus, and give the phase beneath it."""
    for i in range(len(phase)):
        if phase[i] == Phase.CLEAR.value or phase[i] == Phase.NO_DATA.value:
            lower[i] = phase[i]
            continue
        single = p.layering[i] == Layering.SINGLE_LAYER.value
        lower[i] = Phase.CLEAR.value if single else Phase.UNKNOWN.value
        if not is_cirrus(p.ice_probability[i], p.top_temperature[i]):
            # Without reflectances, drops were chosen mostly for the warm brightness temperature.
            enough = LIKELY_ICE if phase[i] == Phase.LIQUID.value else SURELY_ICE
            doubted = p.ice_probability[i] > enough and math.isnan(from_fit[i])
            if doubted and phase[i] <= Phase.SUPERCOOLED.value:
                phase[i], confidence[i] = Phase.UNKNOWN.value, 0.5
            continue
        # Over glint and snow the layering does not use sunlight, but thick drops still show.
        if not single or (opaque[i] and phase[i] <= Phase.SUPERCOOLED.value):
            beneath = background_temperature(
                p.temperature[i], p.top_temperature[i], p.emissivity[i]
            )
            lower[i] = _phase_beneath(beneath, from_fit[i], rules)
        if phase[i] != Phase.ICE.value or confidence[i] < p.ice_probability[i]:
            phase[i], confidence[i] = Phase.ICE.value, p.ice_probability[i]
