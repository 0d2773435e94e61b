"""The flight icing threat of Smith et al. (2012), on flat arrays of pixels."""

from typing import Any, NamedTuple

import numpy as np

from congestus.cloud.icing_threat.codes import Icing, IcingStatus
from congestus.core.codes import Phase, Status, has_bit
from congestus.core.constants import FREEZING
from congestus.radiation.atmosphere.columns import SCALE_HEIGHT_PER_KELVIN, Level
from congestus.radiation.atmosphere.pressure_altitude import flight_level
from congestus.radiation.solar.grid import MAX_ZENITH

# The constants of the method. They have not been checked against the text of the paper.
_THIN_WATER, _THIN_ICE = 1.0, 6.0  # optical thicknesses up to which there is no icing
_DEPTH_SLOPE, _DEPTH_OFFSET = 390.0, -10.0  # m, against the natural logarithm of thickness
_LEAST_DEPTH = 20.0  # m
_LAPSE = 6.5e-3  # K/m
_RADII = (5.0, 16.0)  # µm, at which the probability is a line in log10 of the water path
_SLOPES, _OFFSETS = (0.252, 0.333), (-0.110, -0.015)
_PROBABILITIES = (0.4, 0.7)  # between low, medium and high
_MODERATE, _MODERATE_OVER_SNOW = 379.0, 475.0  # g/m² of supercooled water


class Column(NamedTuple):
    """What tells whether a pixel holds supercooled water."""

    phase: Any
    lower_phase: Any
    brightness_temperature: Any
    top_temperature: Any
    thickness: Any
    retrieval_status: Any
    has_visible: Any
    solar_zenith: Any
    satellite_zenith: Any


class Layer(NamedTuple):
    """What tells the levels and the intensity. The top is that of the supercooled layer."""

    status: Any
    temperature: Any
    height: Any
    error: Any
    pressure: Any
    freezing_height: Any
    freezing_flags: Any
    ground: Any
    thickness: Any
    radius: Any
    retrieval_status: Any


RESULTS = {
    "icing_class": "u1",
    "icing_top_height": "f4",
    "icing_base_height": "f4",
    "icing_top_flight_level": "f4",
    "icing_base_flight_level": "f4",
    "icing_height_uncertainty": "f4",
    "supercooled_water_path": "f4",
    "icing_status": "u2",
}


def screen(p: Column) -> tuple[np.ndarray, np.ndarray]:
    """Return the class of each `Column` (none, possible or unknown) and its status."""
    too_thin = has_bit(p.retrieval_status, Status.TOO_THIN)
    thin_water, thin_ice = (too_thin | (p.thickness <= most) for most in (_THIN_WATER, _THIN_ICE))
    liquid, ice = p.phase == Phase.LIQUID, p.phase == Phase.ICE
    # Some products have one class for all liquid.
    supercooled = (p.phase == Phase.SUPERCOOLED) | (liquid & (p.brightness_temperature < FREEZING))
    # Thin cloud that looks warm may be below freezing only because its correction is rough.
    warm = liquid & ~supercooled & (p.top_temperature >= FREEZING)
    one_layer = (p.lower_phase == Phase.CLEAR) | (p.lower_phase == Phase.NO_DATA)
    over_liquid = p.lower_phase == Phase.LIQUID
    dark = p.solar_zenith > MAX_ZENITH
    none, fine = Icing.NONE, IcingStatus(0)
    cases = [
        (p.satellite_zenith > MAX_ZENITH, Icing.UNKNOWN, IcingStatus.OBLIQUE_VIEW),
        (dark & supercooled, Icing.POSSIBLE, IcingStatus.NIGHT),
        # In the dark even a clear pixel is doubtful, since low cloud looks like the ground.
        (dark, Icing.UNKNOWN, IcingStatus.NIGHT),
        (
            (p.phase == Phase.NO_DATA) | ~p.has_visible | np.isnan(p.solar_zenith),
            Icing.UNKNOWN,
            IcingStatus.NO_DATA,
        ),
        (p.phase == Phase.CLEAR, none, fine),
        (p.lower_phase == Phase.SUPERCOOLED, Icing.POSSIBLE, IcingStatus.UNDER_THIN_CIRRUS),
        # Cirrus only cools the scene, whereas its correction can be wrong by tens of kelvin.
        (over_liquid & (p.brightness_temperature >= FREEZING), none, fine),
        (over_liquid, Icing.UNKNOWN, IcingStatus.UNCERTAIN_PHASE),
        (ice & thin_ice & one_layer, none, fine),
        (ice, Icing.UNKNOWN, IcingStatus.UNDER_ICE),
        (warm | ((liquid | supercooled) & thin_water), none, fine),
        (supercooled, Icing.POSSIBLE, fine),
    ]
    conditions, kinds, reasons = zip(*cases, strict=True)
    return (
        np.select(conditions, [*map(np.uint8, kinds)], np.uint8(Icing.UNKNOWN)),
        np.select(conditions, [*map(np.uint16, reasons)], np.uint16(IcingStatus.UNCERTAIN_PHASE)),
    )


def threat(p: Layer, large_drop_radius: float) -> tuple[np.ndarray, ...]:
    """Return the `RESULTS` of each `Layer`."""
    # Under cirrus, the retrieved thickness and radius belong to neither layer.
    in_view = ~has_bit(p.status, IcingStatus.UNDER_THIN_CIRRUS)
    thickness = np.where(in_view & (p.thickness > 0), p.thickness, np.nan)
    top, base, share = _levels(p, thickness)
    water = 2 / 3 * thickness * p.radius * share
    large = (p.radius >= large_drop_radius) | has_bit(p.retrieval_status, Status.RADIUS_ABOVE_TABLE)
    status = (
        p.status
        | (large & in_view) * IcingStatus.LARGE_DROPS.value
        | np.isnan(water) * IcingStatus.NO_WATER_PATH.value
        | np.isnan(top) * IcingStatus.NO_HEIGHT.value
    )
    kind = _intensity(water, p.radius, has_bit(p.retrieval_status, Status.SNOW))
    error = np.where(np.isnan(top), np.nan, p.error)
    return kind, top, base, _flight_level(p, top), _flight_level(p, base), error, water, status


def _levels(p: Layer, thickness: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the top and base of the supercooled layer, and its share of the cloud's depth.

    Without a thickness the layer may reach down to the freezing level or the ground.
    """
    supercooling = np.where(p.temperature < FREEZING, FREEZING - p.temperature, np.nan)
    to_freezing = p.height - p.freezing_height
    to_freezing = np.where(to_freezing > 0, to_freezing, supercooling / _LAPSE)
    # If all the air is below freezing, there is no freezing level.
    to_freezing[has_bit(p.freezing_flags, Level.WARMER_THAN_AIR)] = np.inf
    # A top below the ground shows that the temperature profile does not fit this place.
    top = np.where((p.height > p.ground) & (supercooling > 0), p.height, np.nan)
    depth = np.maximum(_DEPTH_SLOPE * np.log(thickness) + _DEPTH_OFFSET, _LEAST_DEPTH)
    depth = np.fmin(depth, top - p.ground)
    supercooled_depth = np.minimum(depth, to_freezing)
    return top, top - supercooled_depth, supercooled_depth / depth


def _flight_level(p: Layer, height: np.ndarray) -> np.ndarray:
    """Return the pressure altitude of a height at or below the top."""
    below = p.height - height
    mean_temperature = p.temperature + _LAPSE * below / 2
    return np.rint(
        flight_level(p.pressure * np.exp(below / SCALE_HEIGHT_PER_KELVIN / mean_temperature))
    )


def _intensity(water: np.ndarray, radius: np.ndarray, over_snow: np.ndarray) -> np.ndarray:
    slope, offset = (np.interp(radius, _RADII, ends) for ends in (_SLOPES, _OFFSETS))
    probability = slope * np.log10(np.maximum(water, 1e-3)) + offset
    return np.select(
        [np.isnan(water), water > np.where(over_snow, _MODERATE_OVER_SNOW, _MODERATE)],
        [Icing.POSSIBLE, Icing.MODERATE_OR_GREATER],
        Icing.LIGHT_LOW_PROBABILITY + np.digitize(probability, _PROBABILITIES),
    )
