"""Tells cloud from clear sky, and reads other people's masks."""

import math
import warnings

import numpy as np
import xarray as xr

from congestus import observation
from congestus.cloud.masking import clear_sky, open_sea
from congestus.cloud.masking import kernel as mask_kernel
from congestus.cloud.masking.kernel import Reason, Settings, Surface
from congestus.cloud.preparing import prepare
from congestus.cloud.screening.step import SCREENED, obey_screen
from congestus.cloud.stand_ins import red_reflectance, shortwave_reflectance
from congestus.core.codes import Mask, flag_attrs
from congestus.core.errors import CongestusError, CongestusWarning
from congestus.core.mapping import map_pixels
from congestus.observation import land
from congestus.observation.arrays import if_known
from congestus.observation.bands import TEMPERATURE_UNITS, band_in
from congestus.radiation import planck
from congestus.radiation.atmosphere import air
from congestus.radiation.solar.grid import MAX_ZENITH
from congestus.sensors import INSTRUMENTS
from congestus.steps.needs import step
from congestus.steps.results import attach


@step(needs=[SCREENED])
def mask(
    ds: xr.Dataset,
    *,
    surface_temperature: float | xr.DataArray | None = None,
    water_reflectance: float = 0.08,
    land_reflectance: float = 0.16,
    max_solar_zenith: float = 85.0,
) -> xr.Dataset:
    """Find the cloudy pixels, by day and night.

    Only 10.8 µm is needed. 0.65, 1.38, 1.6, 2.2, 3.7, 8.5 and 12 µm, the angles, position and date
    are used where `ds` has them. Each pixel is first judged on its own. In an image, open sea is
    then compared with the clear sea within 3°. Beyond a satellite zenith angle of 80° there is no
    mask. It is lazy.

    Parameters
    ----------
    ds
        One or more scans, from `congestus.open_agri` or `congestus.from_scene`.
    surface_temperature
        The skin temperature in K, a number or a field on the pixels, such as a forecast's. By
        default the cold test uses the lowest temperature that the ground can have at that place and
        season.
    water_reflectance, land_reflectance
        The smallest 0.65 µm reflectance of cloud over water and over land, as a fraction, after the
        reflectance of the clear air is removed. The thresholds are raised in sun glint, under a low
        Sun, and over warm, dry ground.
    max_solar_zenith
        At larger solar zenith angles, in degrees, only the infrared tests are made.

    Returns
    -------
    xarray.Dataset
        `ds` with ``cloud_mask`` (0 clear, 1 cloudy, 255 no data), ``cloud_mask_reason`` (the test
        that found the cloud, or ``oblique_view``) and ``surface_type`` (water, land, snow or sun
        glint).

    Examples
    --------
    >>> cloud_fraction = (ds.cloud.mask().cloud_mask == 1).mean()
    """
    if not (0 < water_reflectance < 1 and 0 < land_reflectance < 1):
        raise CongestusError(
            "water_reflectance and land_reflectance must be fractions between 0 and 1; got "
            f"{water_reflectance} and {land_reflectance}."
        )
    if not 0 <= max_solar_zenith < 90:
        raise CongestusError(
            f"max_solar_zenith must be between 0 and 90 degrees; got {max_solar_zenith}."
        )
    ds = prepare(ds)
    pixels = _pixels(ds, surface_temperature)
    settings = _settings(ds, pixels, water_reflectance, land_reflectance, max_solar_zenith)
    cloudy, reason, surface = _classified(pixels, settings)
    _, reason = obey_screen(ds, cloudy, reason)
    if observation.image_dims(ds) and settings.located and not settings.window_only:
        reason = open_sea.against_the_sea(ds, _images(ds, pixels, reason), max_solar_zenith)
    view = np.nan if pixels["view"] is None else pixels["view"]
    cloudy, reason = map_pixels(_within_view, [reason, view], [np.uint8] * 2)
    if not settings.located and "land_binary_mask" not in ds.variables:
        surface = surface.where(surface == Surface.SNOW.value, np.uint8(Surface.UNKNOWN))
    results = {
        "cloud_mask": cloudy.assign_attrs(
            ancillary_variables="cloud_mask_reason", **flag_attrs(Mask)
        ),
        "cloud_mask_reason": reason.assign_attrs(**flag_attrs(Reason)),
        "surface_type": surface.assign_attrs(**flag_attrs(Surface)),
    }
    parameters = {
        "surface_temperature": surface_temperature,
        "water_reflectance": water_reflectance,
        "land_reflectance": land_reflectance,
        "max_solar_zenith": max_solar_zenith,
    }
    return attach(ds, "mask", parameters, results, note=f"from {', '.join(_bands(pixels))}")


def _within_view(reason: np.ndarray, view: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mask and the reason. Near the limb, clear air looks as cold as cloud."""
    oblique = (view > MAX_ZENITH) & (reason != Reason.NO_DATA.value)
    reason = np.where(oblique, np.uint8(Reason.OBLIQUE_VIEW), reason)
    return np.where(reason >= Reason.OBLIQUE_VIEW.value, np.uint8(Mask.NO_DATA), reason > 0), reason


def _classified(
    pixels: dict[str, xr.DataArray | None], settings: Settings
) -> tuple[xr.DataArray, ...]:
    inputs = {name: np.nan if value is None else value for name, value in pixels.items()}
    codes = [np.uint8] * 3
    if not (settings.window_only and settings.located and pixels["skin"] is None):
        return map_pixels(mask_kernel.classify, [*inputs.values()], codes, settings=settings)
    # The cold test is then the only one, and most of it is the same for every scan of a day.
    place = [inputs[name] for name in ("season", "latitude", "longitude", "shore", "view")]
    floors = map_pixels(mask_kernel.floors, place, [np.float32] * 3)
    scan = [inputs[name] for name in ("10.8 µm", "sun", "shore")]
    return map_pixels(mask_kernel.classify_by_window, [*scan, *floors], codes)


def _pixels(ds: xr.Dataset, skin: float | xr.DataArray | None) -> dict[str, xr.DataArray | None]:
    """Return the kernel's inputs in its order, None for those that `ds` lacks."""
    located = observation.has_position(ds)
    latitude, longitude = observation.position(ds) if located else (None, None)
    pixels: dict[str, xr.DataArray | None] = {
        "10.8 µm": observation.brightness_temperature(ds, 10.8)
    }
    for band in (12.0, 8.5, 3.7):
        present = observation.has_temperature(ds, band)
        pixels[f"{band} µm"] = observation.brightness_temperature(ds, band) if present else None
    for band in (0.65, 1.6, 3.7, 1.38):
        # A solar band that cannot be used is an error, not a reason to do without it.
        needed = band in (0.65, 1.6)
        present = (observation.has_band if needed else observation.has_reflectance)(ds, band)
        pixels[f"{band} µm reflectance"] = observation.reflectance(ds, band) if present else None
    for name, stand_in in (("0.65", red_reflectance), ("3.7", shortwave_reflectance)):
        if pixels[f"{name} µm reflectance"] is None:
            pixels[f"{name} µm reflectance"] = stand_in(ds)
    sun = if_known(observation.solar_zenith, ds)
    if sun is None and pixels["0.65 µm reflectance"] is not None:
        sun = xr.DataArray(np.float32(45))  # normalised reflectances: it is day
    knows_shore = located or "land_binary_mask" in ds.variables
    return pixels | {
        "sun": sun,
        "view": if_known(observation.satellite_zenith, ds),
        "azimuth": if_known(observation.relative_azimuth, ds) if len(_bands(pixels)) > 1 else None,
        "latitude": latitude,
        "longitude": longitude,
        "season": _season(ds),
        "shore": land.shore_class(ds) if knows_shore else xr.DataArray(np.uint8(land.LAND)),
        "skin": None if skin is None else air.given_surface_temperature(ds, skin),
    }


def _images(
    ds: xr.Dataset, pixels: dict[str, xr.DataArray | None], reason: xr.DataArray
) -> open_sea.Images:
    known = {name: np.nan if value is None else value for name, value in pixels.items()}
    band = next((band for band in (2.2, 1.6) if observation.has_reflectance(ds, band)), None)
    return open_sea.Images(
        reason=reason,
        window=known["10.8 µm"],
        near_infrared=observation.reflectance(ds, band) if band else np.nan,
        sun_zenith=known["sun"],
        view_zenith=known["view"],
        **{name: known[name] for name in ("shore", "latitude", "longitude", "season", "azimuth")},
    )


def _bands(pixels: dict[str, xr.DataArray | None]) -> list[str]:
    return [name for name, value in pixels.items() if "µm" in name and value is not None]


def _season(ds: xr.Dataset) -> xr.DataArray | None:
    """Return `clear_sky.winter_share`, as one number if the scans share it."""
    if not observation.has_time(ds):
        return None
    (season,) = map_pixels(clear_sky.winter_share, [observation.scan_time(ds)], [np.float32])
    if season.chunks is None and (values := np.unique(season)).size == 1:
        return xr.DataArray(values[0])
    return season


def _settings(
    ds: xr.Dataset,
    pixels: dict[str, xr.DataArray | None],
    water: float,
    ground: float,
    zenith: float,
) -> Settings:
    infrared = observation.instrument(ds)
    if (name := observation.sensor_name(ds)) and name not in INSTRUMENTS:
        warnings.warn(
            f"congestus has no record of the sensor {name!r}, only of {', '.join(INSTRUMENTS)}. "
            "The cloud mask uses general thresholds that were not tested for it.",
            CongestusWarning,
            stacklevel=5,
        )
    has_shortwave = pixels["3.7 µm"] is not None
    shortwave = _centre(ds, 3.7) if has_shortwave else 3.75
    sunlight = clear_sky.shortwave_irradiance(shortwave) / math.pi
    noise = planck.radiance(shortwave, 300 + infrared.shortwave_noise) - planck.radiance(
        shortwave, 300
    )
    return Settings(
        water_reflectance=float(water),
        land_reflectance=float(ground),
        lowest_sun=math.cos(math.radians(zenith)),
        # The 10.4 µm band, standing in for 11.2, is clearer still.
        split_scale=infrared.split_scale * (1.3 if _centre(ds, 10.8) < 10.6 else 1.0),
        shortwave=shortwave,
        shortwave_sun=sunlight,
        shortwave_gain=_warming_of_snow(shortwave) / _warming_of_snow(3.75),
        shortwave_offset=infrared.shortwave_offset,
        shortwave_noise=float(noise),
        located=pixels["latitude"] is not None,
        has_sun=pixels["sun"] is not None,
        has_red=pixels["0.65 µm reflectance"] is not None,
        has_shortwave=has_shortwave,
        window_only=len(_bands(pixels)) == 1,
    )


def _warming_of_snow(wavelength: float) -> float:
    """Return the K that 3 % of a Sun at 60° adds to a scene at 255 K."""
    reflected = 0.03 * 0.5 * clear_sky.shortwave_irradiance(wavelength) / math.pi
    return float(planck.temperature(wavelength, planck.radiance(wavelength, 255) + reflected) - 255)


def _centre(ds: xr.Dataset, band: float) -> float:
    return observation.central_wavelength(band_in(ds, band, TEMPERATURE_UNITS))
