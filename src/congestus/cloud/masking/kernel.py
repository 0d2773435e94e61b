"""The cloud mask's tests, pixel by pixel. A missing band is NaN, and fails every comparison."""

import math
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from congestus.cloud.masking import clear_sky
from congestus.core.codes import Mask
from congestus.core.constants import COLDEST, WARMEST
from congestus.core.kernels import inlined, lean_kernel
from congestus.observation.land import COASTAL_LAND, LAND, WATER
from congestus.observation.terrain import summit_height, summits
from congestus.observation.trigonometry import cosd
from congestus.radiation.planck import scalar_radiance


class Reason(IntEnum):
    """``cloud_mask_reason``: the first test that found cloud, or why there is no mask."""

    CLEAR = 0
    COLD = 1
    BRIGHT = 2
    SPLIT_WINDOW = 3
    ICE_EMISSION = 4
    SHORTWAVE_EXCESS = 5
    SHORTWAVE_DEFICIT = 6
    CIRRUS_BAND = 7
    COLDER_THAN_SEA = 8
    BRIGHTER_THAN_SEA = 9
    OBLIQUE_VIEW = 254
    NO_DATA = 255


class Surface(IntEnum):
    """``surface_type``. Snow, which includes sea ice, and glint are known only where seen."""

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
    shortwave_gain: float
    """How much that sunlight raises a cold scene's temperature, relative to AGRI's 3.75 µm."""
    shortwave_offset: float
    """Its clear-sky temperature minus that at 10.8 µm, for each air mass."""
    shortwave_noise: float
    """In radiance."""
    located: bool
    has_sun: bool
    has_red: bool
    has_shortwave: bool
    window_only: bool


class _Pixel(NamedTuple):
    """Temperatures in K, reflectances as fractions, and the cosines of the angles."""

    t11: float
    t12: float
    t85: float
    t37: float
    r06: float
    r16: float
    r37: float
    r138: float
    sun: float
    satellite: float
    scattering: float
    air_mass: float
    glint: float
    shore: int


class _Floor(NamedTuple):
    """The coldest that a clear pixel can be on one date, in K, and the snow that it may bear."""

    night: float
    warming: float
    """Under an overhead Sun."""
    ceiling: float
    snow_ratio: float


DARK_138 = 0.008
"""The most that 1.38 µm reads of a black scene, before division by the Sun's cosine; FY-4B's."""
ICE_EMISSION = 1.0
"""K by which 8.5 µm is warmer than 10.8 µm only where it sees through ice."""

_UNLOCATED_FLOOR = 263.0
_LIMB_DARKENING = 1.5  # K for each air mass beyond the first
_HOTTER_THAN_CLOUD = 303.0
_GLINT = 0.03
_HOTTEST_NIGHT, _HOTTEST_NOON = 305.0, 335.0  # K, of the ground at 3.7 µm
# The largest ratio of 1.6 to 0.65 µm that passes for snow. Bare ground between patches raises it,
# which is allowed only in hard winters: elsewhere such a pixel is more likely thin ice cloud.
_NO_SNOW, _FULL_SNOW, _PATCHY_SNOW = 0.0, 0.6, 1.3


def classify(*pixels: np.ndarray, settings: Settings) -> tuple[np.ndarray, ...]:
    """Return the mask, the reason and the surface of flat arrays, in the order of `_classify`."""
    mask, reason, surface = (np.full(pixels[0].size, 255, np.uint8) for _ in range(3))
    arguments: Any = (*pixels, summits(), settings, mask, reason, surface)
    _classify(*arguments)
    return mask, reason, surface


def floors(*pixels: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the part of the cold test that all scans of one grid and date share."""
    night, warming, ceiling = (np.full(pixels[0].size, np.nan, np.float32) for _ in range(3))
    arguments: Any = (*pixels, summits(), night, warming, ceiling)
    _floors(*arguments)
    return night, warming, ceiling


def classify_by_window(*pixels: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return what `classify` does for 10.8 µm alone, in the order of `_classify_by_window`."""
    results = tuple(np.empty(pixels[0].size, np.uint8) for _ in range(3))
    arguments: Any = (*pixels, *results)
    _classify_by_window(*arguments)
    return results


@inlined
def _sea_floor(latitude: float, longitude: float, winter: float) -> _Floor:
    sea = clear_sky.coldest_sea(latitude, winter)
    ice = clear_sky.ice_cover(latitude, longitude, winter)
    if ice == 0:
        return _Floor(sea, 0.0, sea, _NO_SNOW)
    # Heat comes up through the ice, so it is never as cold as the land beside it.
    frozen = max(clear_sky.coldest_land(latitude, longitude, winter, 0.0) + 12, 233.0)
    return _Floor(sea + ice * (frozen - sea), ice * clear_sky.SOLAR_WARMING, sea, _FULL_SNOW)


@inlined
def _land_floor(
    latitude: float, longitude: float, winter: float, height: float, coastal: bool
) -> _Floor:
    night = clear_sky.coldest_land(latitude, longitude, winter, height)
    # Snow cannot warm beyond melting, and through moist air wet forest looks like the sea.
    ceiling = min(268 + 3 * max(night - 270, 0.0), 286.0)
    if coastal:
        ceiling = min(ceiling, clear_sky.coldest_sea(latitude, winter))
    snow_ratio = _PATCHY_SNOW if night < 254 else _FULL_SNOW if night < 270 else _NO_SNOW
    return _Floor(night, clear_sky.SOLAR_WARMING, ceiling, snow_ratio)


@inlined
def _floor(latitude: float, longitude: float, season: float, shore: int, heights: Any) -> _Floor:
    winter = clear_sky.local_winter(latitude, season)
    if shore == WATER:
        return _sea_floor(latitude, longitude, winter)
    height = summit_height(heights, latitude, longitude)
    return _land_floor(latitude, longitude, winter, height, shore <= COASTAL_LAND)


@inlined
def _sunlit(night: float, warming: float, ceiling: float, sun: float) -> float:
    """Return a floor under a Sun at this cosine of the zenith."""
    return min(night + warming * sun if sun > 0 else night, ceiling)


@inlined
def _air_mass(view: float) -> float:
    return 1.5 if math.isnan(view) else 1 / max(view, 0.15)


@inlined
def _on_earth(latitude: float, longitude: float) -> bool:
    return abs(latitude) <= 90 and abs(longitude) <= 540


@inlined
def _is_snow(p: _Pixel, red: float, shortwave: float, largest_ratio: float, s: Settings) -> bool:
    """Ice grains on the ground are far larger than a cloud's, and absorb more."""
    # Cold, silty water is reddish too; on land, patches share a pixel with warmer ground.
    thawed, darkest = 274.0 if p.shore == WATER else 283.0, 0.1 if p.shore == LAND else 0.2
    patchy = largest_ratio == _PATCHY_SNOW and p.r16 < 0.4
    if largest_ratio == _NO_SNOW or p.t11 > thawed + 5 * patchy or not red > darkest:
        return False
    if math.isnan(shortwave):
        return p.r16 < 0.43 * red  # a snow index above 0.4
    # The same sunlight warms a top that is far colder than the ground by many more kelvin.
    if p.t37 - p.t11 > (12 + 14 * p.sun) * s.shortwave_gain:
        return False
    if math.isnan(p.r16):
        return shortwave < 0.04
    if p.r16 < 0.3 * red:
        return shortwave < 0.06 + 0.06 * red
    return p.r16 < largest_ratio * red and shortwave < 0.025 + (0.25 if patchy else 0.14) * p.r16


@inlined
def _bright_over_land(p: _Pixel, red: float, warmth: float, least: float) -> bool:
    """Bright ground is dry, so it is warm, and brighter still at 1.6 µm; cloud is neither."""
    dry = min(max(warmth / 30, (p.t11 - 292) / 10, 0.0), 1.0)
    if math.isnan(p.r16):
        return red > least + 0.14 + 0.25 * dry
    return red > least + 0.1 * dry and red > (0.68 + 0.3 * dry) * p.r16


@inlined
def _bright_over_water(p: _Pixel, red: float, shortwave: float, least: float) -> bool:
    """Silt and shoals are black at 1.6 µm, and glint is as bright at 3.7 µm as in the red."""
    if p.r16 < 0.55 * min(max(red, least), 0.2) and red < 0.3:
        return False
    # On slant paths the air veils a cloud in the red, but not at 1.6 µm.
    if red > least + p.glint or p.r16 > 1.5 * (least + p.glint):
        return True
    return red > 2 * least and shortwave < 0.3 * red


@inlined
def _bright_above_the_vapour(p: _Pixel, snow_ratio: float) -> bool:
    """Vapour hides the ground at 1.38 µm, but not in dry air: so land must show moist air."""
    noise = DARK_138 / p.sun + 0.002 * p.air_mass
    if p.shore == WATER:
        return (snow_ratio == _NO_SNOW or p.t11 > 275) and p.r138 > 0.004 + noise + 0.1 * p.glint
    moist = snow_ratio == _NO_SNOW and p.t11 - p.t12 > 2.5 and p.t11 < _HOTTER_THAN_CLOUD
    return moist and p.r138 > 0.02 + noise


@inlined
def _sunlight(p: _Pixel, s: Settings) -> float:
    """Return the 3.7 µm radiance of a white surface; tops stay lit for 2° beyond sunset."""
    return s.shortwave_sun * (0.0 if p.sun < -0.03 else p.sun + 0.03 * (1 - p.sun))


@inlined
def _by_day(p: _Pixel, warmth: float, snow_ratio: float, s: Settings) -> tuple[bool, bool]:
    """Return whether the pixel is a bright cloud, and whether it is snow."""
    if p.t11 > _HOTTER_THAN_CLOUD:
        return False, False
    shortwave, red, haze = p.r37, p.r06, 0.0
    if math.isnan(shortwave) and (snow_ratio != _NO_SNOW or p.glint > 0.01):
        emitted, sunlight = scalar_radiance(s.shortwave, p.t11), s.shortwave_sun * p.sun
        if sunlight > 1.5 * emitted:
            # The least that the noise allows, which matters over cold snow under a low Sun.
            reflected = scalar_radiance(s.shortwave, p.t37) - emitted - 2 * s.shortwave_noise
            shortwave = reflected / (sunlight - emitted)
    if not math.isnan(p.scattering):
        view = max(p.satellite, 0.15)
        red = clear_sky.below_the_air(red, p.sun, view, p.scattering)
        haze = 0.008 * max(1 / (p.sun * view) - 2, 0.0)
    if _is_snow(p, red, shortwave, snow_ratio, s):
        return False, True
    over_water = _bright_over_water(p, red, shortwave, s.water_reflectance + haze)
    if p.shore == WATER:
        return over_water, False
    return over_water and _bright_over_land(p, red, warmth, s.land_reflectance + haze), False


@inlined
def _is_fire(p: _Pixel, s: Settings) -> bool:
    """Return whether 3.7 µm is brighter than the hottest ground beneath a sunlit cloud."""
    if not p.t37 > _HOTTEST_NIGHT:
        return False
    hottest = _HOTTEST_NIGHT + (_HOTTEST_NOON - _HOTTEST_NIGHT) * max(p.sun, 0.0)
    most = scalar_radiance(s.shortwave, hottest) + (0.5 + p.glint) * _sunlight(p, s)
    return scalar_radiance(s.shortwave, p.t37) > most


@inlined
def _by_infrared(p: _Pixel, day: bool, s: Settings) -> int:
    """Return the first test of band differences that finds cloud."""
    split = p.t11 - p.t12
    if split > 1.5:
        # Vapour gives the clear-sky difference, and a warmer scene can hold more of it.
        vapour = 2.4 * math.exp((p.t11 - 290) / 14) * (0.7 + 0.3 * p.air_mass)
        if split > 1.5 + s.split_scale * vapour + 0.2 * (p.air_mass - 1):
            return Reason.SPLIT_WINDOW.value
    if _is_fire(p, s):  # it warms the shorter wavelengths more, as thin cirrus does
        return Reason.CLEAR.value
    if p.t85 - p.t11 > ICE_EMISSION:
        return Reason.ICE_EMISSION.value
    if p.t11 > _HOTTER_THAN_CLOUD or math.isnan(p.t37):
        return Reason.CLEAR.value
    # 3.7 µm sees through the vapour that the split window measures, and so reads warmer.
    moist = min(split / s.split_scale, 3.0) if split > 0 else 0.0
    if p.shore == WATER:
        ground, deficit = 0.04 + p.glint + 0.01 * p.air_mass, 1.0 - 0.7 * moist
    else:
        ground = p.glint + (0.06 + 0.5 * p.r16 if day and p.r16 >= 0 else 0.35)
        # Sand is a poor emitter at 3.7 µm, and then at 8.5 µm too.
        deficit = 5.0 if math.isnan(p.t85) else max(2.0, 1.2 * (p.t11 - p.t85 - moist))
    clear, noise = p.t11 + s.shortwave_offset * p.air_mass, 2 * s.shortwave_noise
    excess = 4.0 + max(p.t11 - 283, 0.0) / 3
    if p.sun < 0 and p.t85 > p.t11:  # a second, weak sign of ice
        excess /= 2
    if clear - deficit <= p.t37 <= clear + excess:
        return Reason.CLEAR.value
    # In radiance, where noise and sunlight add.
    seen = scalar_radiance(s.shortwave, p.t37)
    if p.t37 < clear + excess:
        dark = seen < scalar_radiance(s.shortwave, clear - deficit) - noise
        return Reason.SHORTWAVE_DEFICIT.value if dark else Reason.CLEAR.value
    most = scalar_radiance(s.shortwave, clear + excess) + ground * _sunlight(p, s) + noise
    return Reason.SHORTWAVE_EXCESS.value if seen > most else Reason.CLEAR.value


@inlined
def _warm_pixel(p: _Pixel, warmth: float, snow_ratio: float, s: Settings) -> tuple[int, bool]:
    """Return the reason for a pixel that is not too cold to be ground, and whether it is snow."""
    day = p.sun > s.lowest_sun
    bright, snow = _by_day(p, warmth, snow_ratio, s) if day else (False, False)
    reason = Reason.BRIGHT.value if bright else _by_infrared(p, day, s)
    if reason == Reason.CLEAR.value and day and _bright_above_the_vapour(p, snow_ratio):
        reason = Reason.CIRRUS_BAND.value
    if reason != Reason.CLEAR.value:
        return reason, False
    # Without the band that finds low cloud, finding none proves nothing.
    blind = s.has_red and math.isnan(p.r06) if day else s.has_shortwave and math.isnan(p.t37)
    if blind or (s.has_sun and math.isnan(p.sun)):
        return Reason.NO_DATA.value, False
    return reason, snow


@lean_kernel
def _classify(
    t11: Any,
    t12: Any,
    t85: Any,
    t37: Any,
    r06: Any,
    r16: Any,
    r37: Any,
    r138: Any,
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
    mask: np.ndarray,
    reasons: np.ndarray,
    surfaces: np.ndarray,
) -> None:
    for i in range(t11.size):
        lat, lon = latitude[i], longitude[i]
        if not COLDEST <= t11[i] <= WARMEST or (s.located and not _on_earth(lat, lon)):
            continue
        wet, coastal = shore[i] < COASTAL_LAND, shore[i] <= COASTAL_LAND
        surfaces[i] = Surface.WATER.value if wet else Surface.LAND.value

        sun, view = cosd(sun_zenith[i]), cosd(view_zenith[i])
        air_mass = _air_mass(view)
        floor, snow_ratio = _UNLOCATED_FLOOR, _FULL_SNOW
        if s.located:
            night, warming, ceiling, snow_ratio = _floor(lat, lon, season[i], shore[i], heights)
            floor = _sunlit(night, warming, ceiling, sun)
        warmth = t11[i] - floor
        if not math.isnan(skin[i]):  # less its error, and the vapour over a warm surface
            floor = skin[i] - (4.0 if shore[i] == WATER else 10.0) - max(skin[i] - 285, 0.0) / 3
        if t11[i] < floor - _LIMB_DARKENING * (air_mass - 1):
            mask[i], reasons[i] = Mask.CLOUDY.value, Reason.COLD.value
            continue

        scattering = clear_sky.scattering_cosine(sun_zenith[i], view_zenith[i], azimuth[i])
        glint = 0.0
        if coastal and sun > 0 and not (s.window_only or math.isnan(scattering)):
            glint = clear_sky.brightest_glint(max(sun, 0.05), max(view, 0.05), scattering)
        bands = t11[i], t12[i], t85[i], t37[i], r06[i], r16[i], r37[i], r138[i]
        pixel = _Pixel(*bands, sun, view, scattering, air_mass, glint, shore[i])
        reasons[i], snow = _warm_pixel(pixel, warmth, snow_ratio, s)
        if reasons[i] != Reason.NO_DATA.value:
            mask[i] = reasons[i] != Reason.CLEAR.value
        if snow or (wet and glint > _GLINT and reasons[i] == Reason.CLEAR.value):
            surfaces[i] = Surface.SNOW.value if snow else Surface.SUN_GLINT.value


@lean_kernel
def _floors(
    season: Any,
    latitude: Any,
    longitude: Any,
    shore: Any,
    view_zenith: Any,
    heights: np.ndarray,
    night: np.ndarray,
    warming: np.ndarray,
    ceiling: np.ndarray,
) -> None:
    for i in range(latitude.size):
        if _on_earth(latitude[i], longitude[i]):
            floor = _floor(latitude[i], longitude[i], season[i], shore[i], heights)
            limb = _LIMB_DARKENING * (_air_mass(cosd(view_zenith[i])) - 1)
            night[i], warming[i] = floor.night - limb, floor.warming
            ceiling[i] = floor.ceiling - limb


@lean_kernel
def _classify_by_window(
    t11: Any,
    sun_zenith: Any,
    shore: Any,
    night: Any,
    warming: Any,
    ceiling: Any,
    mask: np.ndarray,
    reasons: np.ndarray,
    surfaces: np.ndarray,
) -> None:
    for i in range(t11.size):  # without branches, so that it is vectorised
        valid = (t11[i] >= COLDEST) & (t11[i] <= WARMEST) & (night[i] > 0)
        cold = t11[i] < _sunlit(night[i], warming[i], ceiling[i], cosd(sun_zenith[i]))
        surface = Surface.WATER.value if shore[i] < COASTAL_LAND else Surface.LAND.value
        reason = Reason.COLD.value if cold else Reason.CLEAR.value
        mask[i] = np.uint8(cold) if valid else Mask.NO_DATA.value
        reasons[i] = reason if valid else Reason.NO_DATA.value
        surfaces[i] = surface if valid else Surface.UNKNOWN.value
