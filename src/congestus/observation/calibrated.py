"""Bands as reflectance or brightness temperature, converted exactly once."""

import numpy as np
import xarray as xr

from congestus.core.constants import COLDEST, WARMEST
from congestus.core.errors import CongestusError
from congestus.core.kernels import kernel
from congestus.core.mapping import map_pixels
from congestus.core.prepared import prepared
from congestus.observation.arrays import bare, in_scans_of
from congestus.observation.bands import (
    REFLECTANCE_UNITS,
    TEMPERATURE_UNITS,
    band_in,
    central_wavelength,
    find_band,
    has_band,
    instrument,
    sensor,
    sensor_name,
    units_of,
    words,
)
from congestus.observation.checked import checked
from congestus.observation.damage import band_bit, damage_flags
from congestus.observation.geometry import has_sun, solar_zenith
from congestus.observation.grid import has_position, position
from congestus.observation.sun import lazy_sun_angles
from congestus.observation.times import has_time, scan_time, sun_distance
from congestus.observation.trigonometry import F, cosd
from congestus.sensors import READERS, ageing

_HOTTEST_FIRE = 520.0  # K, beyond the range of the fire channels
# Noise makes dark pixels slightly negative, and a low Sun makes the sides of clouds exceed 1.
_DARKEST, _BRIGHTEST, _BRIGHTEST_NORMALISED = -0.2, 2.0, 5.0
_SOLAR_PART = {"nir_reflectance", "nir_reflectance_lowres", "nir_reflectance_hires"}
_DIVIDED_BY_COSINE = {"sunz_corrected", "sunz_corrected_iband", *_SOLAR_PART}
_FADE_START, _FADE_END = 88.0, 95.0  # degrees; between them satpy's sunz_corrected fades to 0
SUN_OF_MODIFIER = "sunz_corrected_at"
"""The attribute that says which Sun a band was divided by: at ``scan start`` or ``pixel time``."""


@prepared
def reflectance(ds: xr.Dataset, wavelength: float) -> xr.DataArray:
    """Return the bidirectional reflectance, a fraction; NaN where the Sun is down.

    A band is taken as normalised if its ``modifiers`` hold ``sunz_corrected``. satpy's modifier of
    that name leaves out the Sun's distance, so a band that names its satpy ``reader`` still gets
    that term, unless the sensor's level 1 data include it (ABI, MODIS). The attribute
    ``sun_earth_distance_correction_applied`` overrules both. If satpy divided by the Sun of the
    scan's start, that is undone and the Sun of the pixel's own time is used.
    """
    band = _observed(band_in(ds, wavelength, REFLECTANCE_UNITS))
    factor = 1.0 if _has_distance(ds, band) else sun_distance(ds) ** 2
    if _has_sun_of_start(ds, band):
        return map_pixels(_normalise, [as_stored(ds, band), factor, solar_zenith(ds)], [F])[0]
    zenith = 0.0 if _is_normalised(band) else solar_zenith(ds)
    return map_pixels(_normalise, [measured(ds, band), factor, zenith], [F])[0]


def unnormalised_reflectance(ds: xr.Dataset, wavelength: float) -> xr.DataArray:
    """Return reflectance as level 1 files store it, not divided by the cosine of the zenith."""
    band = _observed(band_in(ds, wavelength, REFLECTANCE_UNITS))
    if _is_normalised(band):
        solar_zenith(ds)  # raises if it is not known
    return as_stored(ds, band)


def as_stored(ds: xr.Dataset, band: xr.DataArray) -> xr.DataArray:
    """Return `measured`, without any division by the cosine of the zenith if the Sun is known."""
    if _has_sun_of_start(ds, band):
        zenith = lazy_sun_angles(*position(ds), in_scans_of(ds, scan_time(ds)))[0]
        return map_pixels(_before_sunz_corrected, [measured(ds, band), zenith], [F])[0]
    if _is_normalised(band) and has_sun(ds):
        return measured(ds, band) * np.cos(solar_zenith(ds) * F(np.pi / 180)).clip(min=0)
    return measured(ds, band)


@prepared
def brightness_temperature(ds: xr.Dataset, wavelength: float) -> xr.DataArray:
    """Return the brightness temperature in K."""
    return measured(ds, _observed(band_in(ds, wavelength, TEMPERATURE_UNITS)))


def measured(ds: xr.Dataset, band: xr.DataArray) -> xr.DataArray:
    """Return a band in K or as a fraction; NaN where it is fill, impossible or damaged."""
    centre = central_wavelength(band)
    if units_of(band) in TEMPERATURE_UNITS:
        scale, low, high = 1.0, COLDEST, _HOTTEST_FIRE if centre < 5 else WARMEST
    else:
        scale = REFLECTANCE_UNITS[units_of(band)]
        low, high = _DARKEST, _BRIGHTEST_NORMALISED if _is_normalised(band) else _BRIGHTEST
    return checked(band, low, high, scale=scale, flags=damage_flags(ds), bits=band_bit(centre))


def saturated(ds: xr.Dataset, wavelength: float) -> xr.DataArray:
    """Return where a band has reached its ``saturation`` attribute; nowhere if it has none."""
    band = find_band(ds, wavelength)
    if "saturation" not in band.attrs:
        return xr.zeros_like(bare(band), bool)
    return bare(band) >= F(band.attrs["saturation"] * (1 - 1e-6))


def calibration_error(ds: xr.Dataset, wavelength: float) -> float | xr.DataArray:
    """Return the relative error of a reflectance, as one sigma, beyond that of a sound calibration.

    It comes from the ageing of FY-4A, and is a float unless the scans lie along a dimension. It is
    0 for other satellites, and for a band to which the user has given a gain.
    """
    is_aged = sensor_name(ds) and sensor(ds).platform == ageing.PLATFORM
    if not (is_aged and has_time(ds) and has_band(ds, wavelength)):
        return 0.0
    band = find_band(ds, wavelength)
    correction, channel = band.attrs.get(ageing.CORRECTION), ageing.channel_near(wavelength)
    if channel is None or (correction is None and "calibration_gain" in band.attrs):
        return 0.0
    time = scan_time(ds)
    error = ageing.error(channel, time.values, is_corrected=correction == ageing.BY_DATE)
    return time.copy(data=error.astype(F)).drop_attrs() if time.dims else float(error)


def _modifiers(band: xr.DataArray) -> set[str]:
    return {name for item in words(band.attrs.get("modifiers")) for name in item.split()}


def _observed(band: xr.DataArray) -> xr.DataArray:
    if unknown := sorted(_modifiers(band) - _DIVIDED_BY_COSINE):
        raise CongestusError(
            f"{band.name} has the modifier {unknown[0]}, but the observed signal is needed. "
            "Load the band without it."
        )
    return band


def _is_normalised(band: xr.DataArray) -> bool:
    return bool(_modifiers(band) & _DIVIDED_BY_COSINE)


def sun_of_modifier(band: xr.DataArray) -> str | None:
    """Return `SUN_OF_MODIFIER` for a band with ``sunz_corrected``, and None for any other.

    satpy takes the reader's solar zenith angle if there is one, and otherwise the Sun at the scan's
    start. It does not record which, but a lazy band shows it in the names of its tasks.
    """
    if "sunz_corrected" not in _modifiers(band):
        return None
    tasks = " ".join(band.data.dask.layers) if band.chunks else ""
    reader = str(band.attrs.get("reader"))
    lacks_angles = reader in READERS or reader.startswith("agri_fy4")
    at_start = "cos_zen" in tasks if "sunzen_corr" in tasks else lacks_angles
    return str(band.attrs.get(SUN_OF_MODIFIER, "scan start" if at_start else "pixel time"))


def _has_sun_of_start(ds: xr.Dataset, band: xr.DataArray) -> bool:
    return sun_of_modifier(band) == "scan start" and has_position(ds) and has_time(ds)


def _before_sunz_corrected(value: np.ndarray, zenith: np.ndarray) -> np.ndarray:
    beyond = (zenith - _FADE_START).clip(min=0) / (_FADE_END - _FADE_START)
    fade = (1 - np.log2(1 + beyond)).clip(min=1e-3)
    return value * np.cos(np.radians(zenith.clip(max=_FADE_START))) / fade


def _has_distance(ds: xr.Dataset, band: xr.DataArray) -> bool:
    stated = band.attrs.get("sun_earth_distance_correction_applied")
    if stated is not None:
        return str(stated).lower() in ("true", "1")
    if _modifiers(band) & _SOLAR_PART:
        return True  # a ratio with emission in its denominator, which no factor can mend
    if _is_normalised(band) and "reader" not in band.attrs:
        return True
    return instrument(ds).includes_sun_distance


@kernel
def _normalise(value: np.ndarray, factor: np.ndarray, zenith: np.ndarray) -> np.ndarray:
    out = np.empty(value.size, np.float32)
    for i in range(value.size):
        out[i] = value[i] * factor[i] / cosd(zenith[i]) if zenith[i] < 90 else F(np.nan)
    return out
