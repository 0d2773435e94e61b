"""The drop number concentration of warm layer cloud."""

from enum import IntFlag
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from congestus import observation
from congestus.cloud.decoding import mask_codes, phase_codes
from congestus.cloud.drops import adiabatic
from congestus.cloud.multilayer import is_multilayer
from congestus.core.codes import Mask, Phase, flag_attrs, has_flag
from congestus.core.errors import CongestusError, MissingInputError
from congestus.core.mapping import map_pixels
from congestus.observation.arrays import or_nan
from congestus.products import COVER, QUANTITIES, RADIUS, THICKNESS
from congestus.retrievals import Retrieval
from congestus.steps.needs import step
from congestus.steps.results import attach

NUMBER = "cloud_drop_number"
_TEMPERATURE, _PRESSURE = "cloud_top_temperature", "cloud_top_pressure"
_TYPICAL_PRESSURE = 850.0  # hPa; 100 hPa changes the drop number by about 3 %
_SMALLEST_RADIUS = 4.0  # µm
_DOUBTS = ("thickness_lower_bound", "two_solutions", "sun_glint", "snow", "glory", "saturated")


class DropStatus(IntFlag):
    """The bits of ``cloud_drop_number_status``. Each is a reason for NaN; 0 is a value."""

    CLEAR = 1 << 0
    NO_RETRIEVAL = 1 << 1
    NO_TOP_TEMPERATURE = 1 << 2
    NOT_LIQUID = 1 << 3
    TOO_COLD = 1 << 4
    TOO_THIN = 1 << 5
    RADIUS_TOO_SMALL = 1 << 6
    LOW_SUN = 1 << 7
    OBLIQUE_VIEW = 1 << 8
    CLOUD_EDGE = 1 << 9
    MULTILAYER = 1 << 10
    DOUBTFUL_RETRIEVAL = 1 << 11


class _Settings(NamedTuple):
    adiabatic_fraction: float
    spectral_shape: float
    min_thickness: float
    min_temperature: float
    max_solar_zenith: float
    max_satellite_zenith: float


_LEAST = _Settings(0.1, 0.3, 0, 233, 1, 1)
_GREATEST = _Settings(1, 1, 160, 310, 90, 90)


@step(needs=[RADIUS, _TEMPERATURE])
def drop_number(
    ds: xr.Dataset,
    *,
    adiabatic_fraction: float = 0.8,
    spectral_shape: float = 0.8,
    min_thickness: float = 5.0,
    min_temperature: float = 268.0,
    max_solar_zenith: float = 65.0,
    max_satellite_zenith: float = 55.0,
) -> xr.Dataset:
    """Estimate the number concentration of drops in warm layer cloud, lazily.

    The cloud is taken to have the same number of drops at every height, and a water content that
    grows linearly from its base. The effective radius and optical thickness in `ds` are used. If it
    has none, `retrieve_re` runs first. By default it takes 3.7 µm, whose radius is nearest to the
    cloud top and so suits this model best.

    Parameters
    ----------
    ds
        Scans, or any pixels with a radius, an optical thickness and a cloud-top temperature.
    adiabatic_fraction
        The water content, as a fraction of that of air that rose without mixing.
    spectral_shape
        The parameter k: the cube of the volume mean radius over the effective radius.
    min_thickness, min_temperature
        Cloud with a smaller optical thickness, or with a colder top (K), is left out.
    max_solar_zenith, max_satellite_zenith
        Pixels at greater angles, in degrees, are left out.

    Returns
    -------
    xarray.Dataset
        `ds` with ``cloud_drop_number`` (cm-3), its ``_uncertainty`` (one sigma) and its
        ``_status``, whose bits give the reasons for every NaN.

    References
    ----------
    Grosvenor et al. (2018), Remote sensing of droplet number concentration in warm clouds: a
    review of the current state of knowledge and perspectives, Reviews of Geophysics 56. Our
    uncertainty is that of one pixel. Theirs is 78 % for a pixel, and 54 % for a mean over 1°.

    Examples
    --------
    >>> ds.cloud.drop_number().cloud_drop_number.units
    'cm-3'
    """
    settings = _Settings(
        adiabatic_fraction,
        spectral_shape,
        min_thickness,
        min_temperature,
        max_solar_zenith,
        max_satellite_zenith,
    )
    for name, value, low, high in zip(_Settings._fields, settings, _LEAST, _GREATEST, strict=True):
        if not (isinstance(value, Real) and low <= value <= high):
            raise CongestusError(f"{name} must be between {low} and {high}; got {value!r}.")
    fields = Retrieval(ds).quantities()
    if THICKNESS not in fields:
        raise MissingInputError(
            f"The data have a {RADIUS} but no {THICKNESS}. Add that, or call retrieve_re first."
        )
    pixels = [
        *(fields.get(name, np.nan) for name in (THICKNESS, RADIUS, _TEMPERATURE, _PRESSURE)),
        *(ds.get(f"{name}_uncertainty", np.nan) for name in (THICKNESS, RADIUS)),
        ds.get(COVER, np.nan),
        or_nan(observation.solar_zenith, ds),
        or_nan(observation.satellite_zenith, ds),
        _flagged(ds),
    ]
    number, uncertainty, status = map_pixels(_drops, pixels, ["f4", "f4", "u2"], settings=settings)
    method = ", ".join(f"{name} {value:g}" for name, value in settings._asdict().items())
    attrs: dict[str, Any] = {"method": method}
    attrs["ancillary_variables"] = f"{NUMBER}_status {NUMBER}_uncertainty"
    if band := Retrieval(ds).band_of("liquid"):
        attrs["band"] = band
    results = {
        NUMBER: number.assign_attrs(attrs),
        f"{NUMBER}_uncertainty": uncertainty,
        f"{NUMBER}_status": status.assign_attrs(flag_attrs(DropStatus, np.uint16)),
    }
    used = [RADIUS, _TEMPERATURE, "cloud_top_phase", "cloud_mask", "cloud_layering"]
    return attach(ds, "drop_number", settings._asdict(), results, derived_from=used)


def _flagged(ds: xr.Dataset) -> xr.DataArray:
    """Return the bits of the status that follow from the flags of earlier steps."""
    marks = [(DropStatus.MULTILAYER, is_multilayer(ds))]
    if "cloud_mask" in ds:
        marks.append((DropStatus.CLEAR, mask_codes(ds) == Mask.CLEAR))
    for name in ("cloud_top_phase", "retrieval_phase"):
        if name in ds:
            other = (Phase.MIXED, Phase.ICE, Phase.UNKNOWN)
            found = (
                phase_codes(ds[name]).isin(other)
                if name == "cloud_top_phase"
                else has_flag(ds[name], ("ice", "blend"))
            )
            marks.append((DropStatus.NOT_LIQUID, found))
    if "retrieval_status" in ds:
        marks.append((DropStatus.CLOUD_EDGE, has_flag(ds["retrieval_status"], ["cloud_edge"])))
        marks.append((DropStatus.DOUBTFUL_RETRIEVAL, has_flag(ds["retrieval_status"], _DOUBTS)))
    bits = xr.Variable((), np.uint16(0))
    for bit, mark in marks:
        if mark is not None:
            bits = bits | mark.variable * np.uint16(bit)
    return xr.DataArray(bits)


def _drops(*pixels: np.ndarray, settings: _Settings) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    thickness, radius, temperature, pressure, *errors, cover, sun, view, flagged = pixels
    errors[0] = errors[0] / thickness.clip(1e-9)
    thickness = thickness / np.where(cover > 0, cover, 1)  # that of the cloud inside the pixel
    retrieved = _is_possible(THICKNESS, thickness) & _is_possible(RADIUS, radius)
    has_top = _is_possible(_TEMPERATURE, temperature)
    reasons = {
        DropStatus.NO_RETRIEVAL: ~retrieved,
        DropStatus.NO_TOP_TEMPERATURE: ~has_top,
        DropStatus.TOO_COLD: has_top & (temperature < settings.min_temperature),
        DropStatus.TOO_THIN: retrieved & (thickness < settings.min_thickness),
        DropStatus.RADIUS_TOO_SMALL: retrieved & (radius < _SMALLEST_RADIUS),
        DropStatus.LOW_SUN: sun > settings.max_solar_zenith,
        DropStatus.OBLIQUE_VIEW: view > settings.max_satellite_zenith,
    }
    status = flagged.astype(np.uint16)
    for bit, holds in reasons.items():
        status |= holds * np.uint16(bit)
    status[flagged & np.uint16(DropStatus.CLEAR) > 0] = DropStatus.CLEAR

    good = status == 0
    thickness, radius, pressure = thickness[good], radius[good], pressure[good]
    pressure = np.where(_is_possible(_PRESSURE, pressure), pressure, _TYPICAL_PRESSURE)
    rate = settings.adiabatic_fraction * adiabatic.condensation_rate(temperature[good], pressure)
    number, uncertainty = np.full((2, good.size), np.nan, np.float32)
    number[good] = adiabatic.number_concentration(thickness, radius, rate, settings.spectral_shape)
    error = adiabatic.relative_error(errors[0][good], errors[1][good] / radius)
    uncertainty[good] = number[good] * error
    return number, uncertainty, status


def _is_possible(name: str, values: np.ndarray) -> np.ndarray:
    return (values >= QUANTITIES[name].low) & (values <= QUANTITIES[name].high)
