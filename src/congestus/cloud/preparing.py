"""The first step: what the other steps read of a scan, derived once."""

import xarray as xr

from congestus import observation
from congestus.core.prepared import forget, is_kept, keep
from congestus.observation.geometry import satellite_angle, solar_angle
from congestus.observation.land import shore_class

_THERMAL = (3.7, 6.2, 6.9, 7.3, 8.5, 10.8, 12.0, 13.3)
_SOLAR = (0.65, 1.38, 1.6, 2.2, 3.7)


def with_geometry(ds: xr.Dataset) -> xr.Dataset:
    """Return `ds` with its positions and the angles of the Sun and the satellite prepared."""
    ds = keep(ds, observation.position)
    for which in ("zenith", "azimuth"):
        ds = keep(keep(ds, solar_angle, which), satellite_angle, which)
    return ds


def prepare(ds: xr.Dataset) -> xr.Dataset:
    """Return `ds` with its geometry, its coasts and its calibrated bands prepared.

    The bands obey the flags of `screen`, which comes before. The air, the terrain and the albedo
    are added by the first step that reads them.
    """
    if is_kept(ds, observation.brightness_temperature, 10.8):
        return ds
    ds = keep(keep(with_geometry(ds), shore_class), observation.is_land)
    for wavelength in _THERMAL:
        ds = keep(ds, observation.brightness_temperature, wavelength)
    solar = [wavelength for wavelength in _SOLAR if observation.has_reflectance(ds, wavelength)]
    for wavelength in solar:
        ds = keep(ds, observation.reflectance, wavelength)
    return keep(ds, observation.relative_azimuth) if solar else ds


def without_reflectances(ds: xr.Dataset) -> xr.Dataset:
    """Return `ds` without the prepared form of the solar bands, which is a copy of them."""
    for wavelength in _SOLAR:
        ds = forget(ds, observation.reflectance, wavelength)
    return ds
