"""The cloud mask's tests, pixel by pixel. A missing band is NaN, and fails every comparison."""

import math
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from congestus.cloud import clear_sky
from congestus.kernels import inlined, kernel
from congestus.observation.land import COASTAL_LAND, WATER
from congestus.observation.terrain import summit_height, summits
from congestus.observation.trigonometry import cosd
from congestus.radiation.planck import scalar_radiance


class Reason(IntEnum):
    """``cloud_mask_reason``: the first test that found cloud."""

    CLEAR = 0
    COLD = 1
    BRIGHT = 2
    SPLIT_WINDOW = 3
    ICE_EMISSION = 4
    SHORTWAVE_EXCESS = 5
    SHORTWAVE_DEFICIT = 6
    NO_DATA = 255


class Surface(IntEnum):
    """``surface_type``. Snow, which includes sea ice, is known only where it is seen by day."""

    WATER = 0
    LAND = 1
    SNOW = 2
    SUN_GLINT = 3
    UNKNOWN = 255


class Settings(NamedTuple):
    """The user's thresholds and the sensor's constants."""

    water_reflectance: float
    land_reflectance: float
    lowest_sun: float
    """The cosine of the largest zenith angle at which reflectances are used."""
    split_scale: float
    shortwave: float
    """The centre of the 3.7 µm band."""
    shortwave_sun: float
    """The radiance there of a white surface under an overhead Sun."""
    shortwave_offset: float
    """Its clear-sky temperature minus that at 10.8 µm, for each air mass."""
    shortwave_noise: float
    """In radiance."""
    located: bool
    has_sun: bool
    has_red: bool
    has_shortwave: bool


RED_RAYLEIGH_DEPTH = 0.05
_UNLOCATED_FLOOR = 263.0
_LIMB_DARKENING = 2.5  # K for each air mass beyond the first
_MELTING_SCENE = 283.0  # K; patchy snow shares its pixel with warmer ground
_HOTTER_THAN_CLOUD = 303.0
_GLINT = 0.03


def classify(*pixels: np.ndarray, settings: Settings) -> tuple[np.ndarray, ...]:
    """Return the mask, the reason and the surface of flat arrays, in the order of `_classify`."""
    return _classify(*pixels, summits(), settings)


@inlined
def _floors(
    latitude: float, longitude: float, season: float, shore: int, sun: float, heights: np.ndarray
) -> tuple[float, bool]:
    """Return the coldest that the surface can be, and whether it may bear snow or ice."""
    winter = clear_sky.local_winter(latitude, season)
    if shore == WATER:
        sea = clear_sky.coldest_sea(latitude, winter)
        ice = clear_sky.ice_cover(latitude, longitude, winter)
        if ice == 0:
            return sea, False
        # Heat comes up through the ice, so it is never as cold as the land beside it.
        frozen = max(clear_sky.coldest_land(latitude, winter, 0.0) + 12, 233.0)
        return sea + ice * min(frozen + clear_sky.solar_warming(sun) - sea, 0.0), True
    night = clear_sky.coldest_land(latitude, winter, summit_height(heights, latitude, longitude))
    day = night + clear_sky.solar_warming(sun)
    if night < 270:
        return min(day, 268.0), True
    if shore <= COASTAL_LAND:
        day = min(day, clear_sky.coldest_sea(latitude, winter))
    # Through moist air, wet forest looks no warmer than the sea.
    return min(day, 268 + 9.5 * (night - 270), 286.0), False


@inlined
def _is_snow(red: float, infrared: float, shortwave: float, window: float) -> bool:
    """Ice grains on the ground are far larger than a cloud's, and absorb more."""
    if window > _MELTING_SCENE or not red > 0.1:
        return False
    if math.isnan(shortwave):
        return infrared < 0.43 * red  # a snow index above 0.4
    if infrared < 0.3 * red:
        return shortwave < 0.06 + 0.06 * red
    # Between the patches, bare ground reflects at both 1.6 and 3.7 µm.
    return (
        shortwave < 0.02 + 0.12 * infrared and infrared < 1.3 * red
        if infrared >= 0
        else shortwave < 0.03
    )


@inlined
def _bright_over_land(red: float, infrared: float, warmth: float, least: float) -> bool:
    """Bright ground is dry, so it is warm, and brighter still at 1.6 µm; cloud is neither."""
    dry = min(max(warmth / 30, 0.0), 1.0)
    if math.isnan(infrared):
        return red > least + 0.1 + 0.25 * dry
    return red > least + 0.1 * dry and red > (0.6 + 0.3 * dry) * infrared


@inlined
def _bright_over_water(
    red: float, infrared: float, shortwave: float, glint: float, least: float
) -> bool:
    """Silt and shoals are black at 1.6 µm, and glint is as bright at 3.7 µm as in the red."""
    if not red > least or infrared < 0.5 * least:
        return False
    return red > least + glint or (red > 2 * least and shortwave < 0.3 * red)


@inlined
def _split_window_limit(window: float, air_mass: float, scale: float) -> float:
    """Vapour gives the clear-sky difference, and a warmer scene can hold more of it."""
    vapour = 2.4 * math.exp((window - 290) / 14) * (0.7 + 0.3 * air_mass)
    return 1.5 + scale * vapour + 0.2 * (air_mass - 1)


@inlined
def _shortwave_test(
    radiance: float, window: float, sunlight: float, ground: float, deficit: float, s: Settings
) -> int:
    """Compare the 3.7 µm radiance with the least and the most that a clear pixel sends."""
    noise = 2 * s.shortwave_noise
    if radiance < scalar_radiance(s.shortwave, window - deficit) - noise:
        return Reason.SHORTWAVE_DEFICIT.value
    # 3.7 µm sees through vapour, and so reads warmer than 10.8 µm in the tropics.
    excess = 4.0 + max(window - 285, 0.0) / 4
    if radiance > scalar_radiance(s.shortwave, window + excess) + ground * sunlight + noise:
        return Reason.SHORTWAVE_EXCESS.value
    return Reason.CLEAR.value


@kernel
def _classify(
    t11: Any,
    t12: Any,
    t85: Any,
    t37: Any,
    r06: Any,
    r16: Any,
    r37: Any,
    sun_zenith: Any,
    view_zenith: Any,
    azimuth: Any,
    latitude: Any,
    longitude: Any,
    season: Any,
    shore: Any,
    skin: Any,
    heights: np.ndarray,
    s: Settings,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    mask = np.full(t11.size, 255, np.uint8)
    reasons, surfaces = mask.copy(), mask.copy()
    for i in range(t11.size):
        window = t11[i]
        placed = abs(latitude[i]) <= 90 and abs(longitude[i]) <= 540
        if not 150 <= window <= 360 or (s.located and not placed):
            continue
        sun, view = cosd(sun_zenith[i]), cosd(view_zenith[i])
        air_mass = 1.5 if math.isnan(view) else 1 / max(view, 0.15)
        wet = shore[i] < COASTAL_LAND
        surface = Surface.WATER.value if wet else Surface.LAND.value

        floor, may_freeze = _UNLOCATED_FLOOR, True
        if s.located:
            floor, may_freeze = _floors(
                latitude[i], longitude[i], season[i], shore[i], sun, heights
            )
        warmth = window - floor
        if not math.isnan(skin[i]):
            floor = skin[i] - (4.0 if shore[i] == WATER else 10.0) - max(skin[i] - 285, 0.0) / 3
        if window < floor - _LIMB_DARKENING * (air_mass - 1):
            mask[i], reasons[i], surfaces[i] = 1, Reason.COLD.value, surface
            continue

        scattering = clear_sky.scattering_cosine(sun_zenith[i], view_zenith[i], azimuth[i])
        glint = 0.0
        if shore[i] <= COASTAL_LAND and sun > 0 and view > 0:
            glint = clear_sky.brightest_glint(max(sun, 0.05), max(view, 0.05), scattering)
            surface = Surface.SUN_GLINT.value if wet and glint > _GLINT else surface
        radiance = scalar_radiance(s.shortwave, t37[i])
        sunlight = s.shortwave_sun * (0.0 if sun < -0.03 else sun + 0.03)  # tops are lit longer

        reason, day = Reason.CLEAR.value, sun > s.lowest_sun
        infrared = r16[i] if day else math.nan
        if day:
            emitted = scalar_radiance(s.shortwave, window)
            shortwave = r37[i]
            if sunlight > 1.5 * emitted and math.isnan(shortwave):
                shortwave = (radiance - emitted) / (sunlight - emitted)
            red, haze = r06[i], 0.0
            if view > 0 and not math.isnan(scattering):
                red -= clear_sky.rayleigh_path(RED_RAYLEIGH_DEPTH, sun, view, scattering)
                haze = 0.012 * max(1 / (sun * max(view, 0.1)) - 2, 0.0)
            if may_freeze and _is_snow(red, infrared, shortwave, window):
                surface = Surface.SNOW.value
            elif window > _HOTTER_THAN_CLOUD:
                pass
            elif shore[i] == WATER:
                if _bright_over_water(red, infrared, shortwave, glint, s.water_reflectance + haze):
                    reason = Reason.BRIGHT.value
            elif _bright_over_land(red, infrared, warmth, s.land_reflectance + haze):
                if _bright_over_water(red, infrared, shortwave, glint, s.water_reflectance):
                    reason = Reason.BRIGHT.value

        if reason == Reason.CLEAR.value:
            if window - t12[i] > _split_window_limit(window, air_mass, s.split_scale):
                reason = Reason.SPLIT_WINDOW.value
            elif t85[i] - window > 1.0:
                reason = Reason.ICE_EMISSION.value
            elif window < _HOTTER_THAN_CLOUD and not math.isnan(radiance):
                if shore[i] == WATER:
                    ground, deficit = 0.04 + glint + 0.01 * air_mass, 1.5
                else:
                    # Sand is a poor emitter at 3.7 µm, and then at 8.5 µm too.
                    ground = 0.35 if math.isnan(infrared) else 0.06 + 0.5 * infrared + glint
                    deficit = 5.0 if math.isnan(t85[i]) else max(2.5, 1.2 * (window - t85[i]))
                apparent = window + s.shortwave_offset * air_mass
                reason = _shortwave_test(radiance, apparent, sunlight, ground, deficit, s)

        blind = s.has_red and math.isnan(r06[i]) if day else s.has_shortwave and math.isnan(t37[i])
        if reason == Reason.CLEAR.value and (blind or (s.has_sun and math.isnan(sun))):
            surfaces[i] = surface
            continue
        if reason != Reason.CLEAR.value and surface == Surface.SNOW.value:
            surface = Surface.WATER.value if wet else Surface.LAND.value
        mask[i], reasons[i], surfaces[i] = reason != Reason.CLEAR.value, reason, surface
    return mask, reasons, surfaces
