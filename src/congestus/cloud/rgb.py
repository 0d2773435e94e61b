"""Two colour composites that show the phase and the size of the particles at cloud top."""

from typing import Any

import dask
import numpy as np
import xarray as xr

from congestus import observation
from congestus.cloud.masking.clear_sky import shortwave_irradiance
from congestus.core.errors import CongestusError
from congestus.core.mapping import map_pixels
from congestus.core.provenance import record
from congestus.observation.arrays import with_place_of
from congestus.observation.bands import TEMPERATURE_UNITS, band_in
from congestus.radiation import planck
from congestus.radiation.solar.lookup import load_tables

Colours = tuple[xr.DataArray, ...]

_PHASE_ZENITH, _MICROPHYSICS_ZENITH = 85.0, 80.0
PHASE_BANDS = (1.6, 2.2, 0.47)
PHASE_RANGES = ((0.0, 0.4), (0.0, 0.4), (0.0, 1.0))
PHASE_COLOURS = {
    "deep ice": (0.52, 0.66, 0.79),
    "thin ice": (0.48, 0.69, 0.73),
    "precipitating water": (1.0, 0.60, 0.80),
    "water": (1.0, 1.0, 0.62),
    "land": (0.47, 0.19, 0.12),
    "sea": (0.03, 0.02, 0.12),
}
"""Table 2 of Xu et al. (2023)."""

MICROPHYSICS_RANGES = ((0.0, 1.0), (0.0, 0.25), (248.0, 298.0))
MICROPHYSICS_SCENES = {
    "low, thick, small drops": (1.0, 0.25, 281.0),
    "supercooled, thick": (1.0, 0.25, 264.0),
    "thin, cold, small particles": (0.3, 0.20, 248.0),
    "warm rain": (0.6, 0.03, 281.0),
    "warm ice, or snow": (0.8, 0.0, 264.0),
    "deep, precipitating": (1.0, 0.0, 248.0),
    "thin, large ice": (0.2, 0.0, 248.0),
}
"""0.65 µm, 3.7 µm and K, from appendix B of Rosenfeld and Lensky (1998)."""


def phase_rgb(
    ds: xr.Dataset, *, normalise: bool = False, max_solar_zenith: float = _PHASE_ZENITH
) -> xr.DataArray:
    """Return the phase composite of Xu et al. (2023): ice is blue, water yellow or pink.

    Red is 1.6 µm (0-40 %), green 2.2 µm (0-40 %) and blue 0.47 µm (0-100 %), all linear.

    Parameters
    ----------
    ds
        One or more scans with bands at 0.47, 1.6 and 2.2 µm.
    normalise
        Whether to divide the reflectances by the cosine of the solar zenith angle. The paper does
        not, so its picture becomes darker under a low Sun. With True, bright ice looks paler than
        in the paper.
    max_solar_zenith
        At larger solar zenith angles, in degrees, a normalised picture is NaN.

    Returns
    -------
    xarray.DataArray
        Red, green and blue from 0 to 1, on ``(bands, ...)``. It is lazy, and NaN where any of the
        bands is missing.

    References
    ----------
    Xu et al. (2023): Identification of supercooled cloud water by FY-4A satellite and validation by
    CALIPSO and airborne detection. Remote Sens., 15, 126, doi:10.3390/rs15010126.

    Examples
    --------
    >>> ds.cloud.phase_rgb().dims
    ('bands', 'y', 'x')
    """
    colours = _of_phase(ds, normalise, max_solar_zenith)
    parameters = {"normalise": normalise, "max_solar_zenith": max_solar_zenith}
    title = "cloud phase composite of 1.6, 2.2 and 0.47 µm"
    return _composite(ds, "phase_rgb", title, colours, parameters)


def microphysics_rgb(
    ds: xr.Dataset, *, max_solar_zenith: float = _MICROPHYSICS_ZENITH
) -> xr.DataArray:
    """Return Rosenfeld and Lensky's (1998) composite: deep ice is red, supercooled water yellow.

    Red is 0.65 µm (0-100 %), green the solar part of 3.7 µm (0-25 %; small particles are bright)
    and blue 10.8 µm (248-298 K), all linear. The emission at 3.7 µm is that of an opaque body at
    the 10.8 µm temperature. Unlike the paper's retrieval, the picture has no correction for water
    vapour.

    Parameters
    ----------
    ds
        One or more scans with bands at 0.65, 3.7 and 10.8 µm.
    max_solar_zenith
        At larger solar zenith angles, in degrees, the picture is NaN. A warm scene then emits
        nearly as much at 3.7 µm as it could reflect.

    Returns
    -------
    xarray.DataArray
        Red, green and blue from 0 to 1, on ``(bands, ...)``. It is lazy, and NaN where any of the
        bands is missing.

    References
    ----------
    Rosenfeld and Lensky (1998): Satellite-based insights into precipitation formation processes in
    continental and maritime convective clouds. Bull. Amer. Meteor. Soc., 79, 2457-2476.

    Examples
    --------
    >>> ds.cloud.microphysics_rgb().dims
    ('bands', 'y', 'x')
    """
    colours = _of_microphysics(ds, max_solar_zenith)
    title = "microphysics composite of 0.65, 3.7 and 10.8 µm"
    return _composite(
        ds, "microphysics_rgb", title, colours, {"max_solar_zenith": max_solar_zenith}
    )


def picture(scan: xr.Dataset, name: str) -> np.ndarray:
    """Return a composite, with its defaults, as bytes on (row, column, colour). NaN is black.

    Only even levels are used, which the eye cannot tell, and which makes a PNG a sixth smaller.
    """
    if name == "phase_rgb":
        colours = _of_phase(scan, False, _PHASE_ZENITH, np.uint8)
    else:
        colours = _of_microphysics(scan, _MICROPHYSICS_ZENITH, np.uint8)
    return np.stack(dask.compute(*(colour.data for colour in colours)), -1)


def stretch(values: Any, ranges: Any) -> list[np.ndarray]:
    """Return three channels scaled to their ranges and clipped to 0-1."""
    return [
        np.clip((value - np.float32(low)) / np.float32(high - low), 0, 1)
        for value, (low, high) in zip(values, ranges, strict=True)
    ]


def microphysics_colours() -> dict[str, tuple[Any, ...]]:
    """Return the colour that the composite gives each of the paper's scenes."""
    return {
        name: tuple(stretch(values, MICROPHYSICS_RANGES))
        for name, values in MICROPHYSICS_SCENES.items()
    }


def _of_phase(ds: xr.Dataset, normalise: bool, limit: float, dtype: type = np.float32) -> Colours:
    read = observation.reflectance if normalise else observation.unnormalised_reflectance
    channels = [read(ds, band) for band in PHASE_BANDS]
    return _colours([*channels, _zenith(ds) if normalise else 0.0], PHASE_RANGES, limit, dtype)


def _of_microphysics(ds: xr.Dataset, limit: float, dtype: type = np.float32) -> Colours:
    window = observation.brightness_temperature(ds, 10.8)
    pixels = [observation.reflectance(ds, 0.65), solar_part(ds), window, _zenith(ds)]
    return _colours(pixels, MICROPHYSICS_RANGES, limit, dtype)


def _zenith(ds: xr.Dataset) -> xr.DataArray | float:
    """Normalised reflectances need no angle, and a table of them may have none."""
    return observation.solar_zenith(ds) if observation.has_sun(ds) else 0.0


def _colours(pixels: list[Any], ranges: Any, limit: float, dtype: type) -> Colours:
    if not 0 <= limit <= 90:
        raise CongestusError(f"max_solar_zenith must be between 0 and 90 degrees; got {limit}.")
    return map_pixels(_stretched, pixels, [dtype] * 3, ranges=ranges, limit=limit, dtype=dtype)


def _stretched(*pixels: np.ndarray, ranges: Any, limit: float, dtype: type) -> list[np.ndarray]:
    *channels, zenith = pixels
    shown = np.isfinite(channels[0] + channels[1] + channels[2]) & (zenith <= limit)
    colours = stretch(channels, ranges)
    if dtype is np.uint8:
        return [
            2 * (np.fmax(colour, 0) * 127.5 + 0.499).astype(dtype) * shown for colour in colours
        ]
    return [np.where(shown, colour, np.nan) for colour in colours]


def _composite(
    ds: xr.Dataset, name: str, title: str, colours: Colours, parameters: dict[str, Any]
) -> xr.DataArray:
    # Bare, so that x and y come from `ds` with their attributes.
    rgb = xr.DataArray(xr.concat(colours, "bands").variable, {"bands": ["R", "G", "B"]})
    rgb["bands"].attrs["long_name"] = "colour"
    rgb["bands"].encoding["dtype"] = "S1"  # CF allows labels as characters, but no axis of strings
    attrs = record(ds, name, parameters).attrs
    kept = ("history", "sensor", "platform_name", "simulated", "congestus_format_version")
    described = {key: attrs[key] for key in kept if isinstance(attrs.get(key), str | np.integer)}
    return with_place_of(ds, rgb).rename(name).assign_attrs(long_name=title, units="1", **described)


def solar_part(ds: xr.Dataset) -> xr.DataArray:
    """Return the reflectance at 3.7 µm of an opaque scene, with no allowance for gases."""
    if observation.has_reflectance(ds, 3.7):
        return observation.reflectance(ds, 3.7)
    whole, window = (observation.brightness_temperature(ds, band) for band in (3.7, 10.8))
    inputs = [whole, window, observation.solar_zenith(ds), observation.sun_distance(ds)]
    return map_pixels(_without_emission, inputs, ["f4"], band=_shortwave_constants(ds))[0]


def _shortwave_constants(ds: xr.Dataset) -> tuple[float, float, float, float]:
    """Return `Band.emission` of the 3.7 µm band."""
    try:
        name, platform = observation.sensor(ds)
        return load_tables(name).band(3.7, platform).emission
    except CongestusError:  # no table: the band's centre is good enough for a picture
        centre = observation.central_wavelength(band_in(ds, 3.7, TEMPERATURE_UNITS))
        return centre, 0.0, 1.0, shortwave_irradiance(centre)


def _without_emission(
    whole: np.ndarray, window: np.ndarray, zenith: np.ndarray, distance: np.ndarray, band: Any
) -> tuple[np.ndarray]:
    wavelength, offset, slope, irradiance = band
    with np.errstate(all="ignore"):
        seen, emitted = (planck.radiance(wavelength, offset + slope * t) for t in (whole, window))
        sunlight = irradiance / np.pi * np.cos(zenith * np.float32(np.pi / 180)) / distance**2
        reflectance = np.where(sunlight > emitted, (seen - emitted) / (sunlight - emitted), np.nan)
    return (reflectance.astype(np.float32, copy=False),)
