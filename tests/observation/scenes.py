"""Small hand-made Datasets."""

import numpy as np
import xarray as xr

import congestus  # noqa: F401  (registers the accessors)
from congestus.observation.geostationary import Geostationary

STEP = 4000.0154


def table(bands, *, sensor="agri", sun=30.0, view=30.0, azimuth=60.0, **coords):
    """Return pixels from normalised reflectances and K, by wavelength."""
    columns = {
        "solar_zenith_angle": (sun, {}),
        "satellite_zenith_angle": (view, {}),
        "solar_azimuth_angle": (azimuth, {}),
        "satellite_azimuth_angle": (0.0, {}),
    }
    for wavelength, values in bands.items():
        solar = np.nanmax([*np.ravel(values), 0]) < 50 and wavelength < 4
        attrs = {"units": "1", "modifiers": "sunz_corrected"} if solar else {"units": "K"}
        columns[f"B{wavelength}".replace(".", "_")] = values, {"wavelength": wavelength, **attrs}
    time = coords.pop("time", None)
    columns |= {name: (values, {}) for name, values in coords.items()}
    arrays = np.broadcast_arrays(*(np.atleast_1d(values) for values, _ in columns.values()))
    variables = {
        name: ("pixel", array.astype("f4"), attrs)
        for (name, (_, attrs)), array in zip(columns.items(), arrays, strict=True)
    }
    ds = xr.Dataset(variables, attrs={"sensor": sensor}).set_coords(list(coords))
    return ds if time is None else ds.assign_coords(time=np.datetime64(time, "ns"))


def scan(rows=slice(0, 2748, 40), columns=slice(0, 2748, 40), view=None, **attrs):
    """Return a window of a 4 km disk at 280 K, placed by x, y and a grid mapping alone."""
    axis = (np.arange(2748) - 1373.5) * STEP
    x, y = axis[columns], -axis[rows]
    band = {"wavelength": 10.8, "units": "K", "grid_mapping": "crs"}
    return xr.Dataset(
        {"C13": (("y", "x"), np.full((y.size, x.size), 280, "f4"), band)},
        {"x": x, "y": y, "crs": ((), 0, (view or Geostationary(105.0)).to_cf())},
        {"sensor": "agri", "start_time": "2025-02-26T07:00:00", **attrs},
    )
