"""The albedo of the surface under a cloud: the user's, an estimate, or land and sea constants."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from congestus import observation
from congestus.core.errors import CongestusError
from congestus.core.mapping import map_blocks, map_pixels
from congestus.observation.arrays import on_pixels_of
from congestus.observation.bands import REFLECTANCE_UNITS
from congestus.observation.checked import unit_size
from congestus.sensors import ROLES

CONSTANTS = {
    0.65: (0.069, 0.058),
    0.86: (0.063, 0.279),
    1.6: (0.059, 0.190),
    2.2: (0.052, 0.101),
    3.7: (0.066, 0.056),
}
"""(Sea, land) by band: libRadtran's IGBP ocean, and mixed forest (at 3.7 µm, cropland)."""


def albedo_for(ds: xr.Dataset, wavelength: float, surface_albedo: Any) -> xr.DataArray | float:
    """Return one band's albedo from any form of the ``surface_albedo`` argument.

    That is "constant", a number, a field, a mapping from wavelength (or band name) to those, or
    the Dataset of `surface_albedo`. The constants stand in for a band left out and for NaN.
    """
    albedo = by_band(ds, surface_albedo)
    value = as_fraction(ds, albedo.get(role_of(wavelength)) if isinstance(albedo, dict) else albedo)
    if isinstance(value, float):
        return value
    constant = constant_albedo(ds, wavelength)
    return constant if value is None else map_pixels(_filled, [value, constant], [np.float32])[0]


def as_fraction(ds: xr.Dataset, value: Any) -> xr.DataArray | float | None:
    """Return one band's checked albedo on the pixels of `ds`, or None for the constants."""
    if value is None or (isinstance(value, str) and value == "constant"):
        return None
    if isinstance(value, str | bool):
        raise CongestusError(
            f"surface_albedo must be a number, a field or 'constant', not {value!r}."
        )
    if isinstance(value, Real):
        _checked(np.array([value, value if value == value else -1]), 1.0)
        return float(value)
    field, scale = on_pixels_of(ds, value, "surface_albedo"), 1.0
    if isinstance(value, xr.DataArray):
        scale = unit_size(value, {"": 1.0, **REFLECTANCE_UNITS}, "a fraction")
    return map_blocks(_checked, [field], np.float32, scale=scale)


def constant_albedo(ds: xr.Dataset, wavelength: float) -> xr.DataArray | float:
    """Return the constant for land or sea at each pixel; the sea's if `ds` has no position."""
    sea, land = CONSTANTS[role_of(wavelength)]
    if not (observation.has_position(ds) or "land_binary_mask" in ds.variables):
        return sea
    return map_pixels(_choose, [observation.is_land(ds)], [np.float32], sea=sea, land=land)[0]


def role_of(wavelength: float) -> float:
    """Return the nominal wavelength, such as 1.6, that a band's centre stands for."""
    for role, (low, high) in ROLES.items():
        if low <= wavelength <= high <= ROLES[3.7][1]:
            return role
    raise CongestusError(f"surface_albedo names {wavelength:g} µm, which is not a solar band.")


def by_band(ds: xr.Dataset, albedo: Any) -> Any:
    """Return the argument as a dict by nominal wavelength, unless it is one for all bands."""
    if isinstance(albedo, xr.Dataset):
        albedo = albedo.get("surface_albedo", albedo.drop_vars("observed_share", errors="ignore"))
    if isinstance(albedo, xr.DataArray) and "band" in albedo.dims:
        albedo = {band: albedo.sel(band=band, drop=True) for band in albedo["band"].values.tolist()}
    if not isinstance(albedo, Mapping):
        return albedo
    roles = {_role_of_key(ds, key, albedo[key]): albedo[key] for key in albedo}
    if len(roles) < len(albedo):
        raise CongestusError(f"surface_albedo names a band twice: {list(albedo)}.")
    return roles


def _role_of_key(ds: xr.Dataset, key: Any, value: Any) -> float:
    holder: Any
    for holder in (ds.variables.get(key), value):
        if isinstance(key, str) and "wavelength" in getattr(holder, "attrs", {}):
            return role_of(observation.central_wavelength(holder))
    try:
        wavelength = float(key)
    except (TypeError, ValueError):
        raise CongestusError(
            f"surface_albedo has the key {key!r}, which is neither a wavelength in µm nor a band."
        ) from None
    return role_of(wavelength)


def _checked(albedo: np.ndarray, scale: float) -> np.ndarray:
    albedo = np.asarray(albedo * np.float32(scale))
    if (albedo < 0).any() or (albedo > 1).any():
        raise CongestusError(
            "surface_albedo must be a fraction from 0 to 1, or have the units %; got values from "
            f"{np.nanmin(albedo):g} to {np.nanmax(albedo):g}."
        )
    return albedo


def _filled(albedo: np.ndarray, constant: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(albedo), constant, albedo)


def _choose(is_land: np.ndarray, sea: float, land: float) -> np.ndarray:
    return np.where(is_land, np.float32(land), np.float32(sea))
