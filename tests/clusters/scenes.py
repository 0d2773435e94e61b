"""Made-up infrared scenes of round cells, on FY-4A's grid or on a grid of degrees."""

import dask
import numpy as np
import xarray as xr
from checks.tracking import as_scans

START = np.datetime64("2025-04-15T07:00", "ns")
SEA = 298.0


def picture(cells, shape=(100, 160)):
    """Gaussian cells of (row, column, sigma in pixels, coldest K) over a warm sea."""
    rows, columns = np.indices(shape)
    image = np.full(shape, SEA)
    for row, column, sigma, coldest in cells:
        bell = np.exp(-((rows - row) ** 2 + (columns - column) ** 2) / (2 * sigma**2))
        image = np.minimum(image, SEA - (SEA - coldest) * bell)
    return image


def sequence(images, minutes=None, line=1324, column=1294):
    """Scans near nadir, where a pixel is 4 km, whose cloud is whatever is below 290 K."""
    minutes = 15 * np.arange(len(images)) if minutes is None else np.asarray(minutes)
    ds = as_scans(np.stack(images), START + minutes * np.timedelta64(1, "m"), line, column)
    return ds.assign(cloud_mask=(ds["C12"] < 290).drop_attrs(deep=False))


def scan(image, **place):
    return sequence([image], **place).isel(time=0)


def with_radius(ds):
    """Radius grows by 0.2 µm for each K of cooling."""
    radius = (5 + 0.2 * (SEA - ds["C12"])).drop_attrs(deep=False).assign_attrs(units="um")
    return ds.assign(cloud_effective_radius=radius)


def pixel_table(temperature, radius, **others):
    variables = {name: ("pixel", value) for name, value in others.items()}
    return xr.Dataset(
        {
            "window": ("pixel", np.float32(temperature), {"wavelength": 10.8, "units": "K"}),
            "cloud_effective_radius": ("pixel", np.float32(radius), {"units": "um"}),
            "cluster_id": ("pixel", np.ones(len(radius), int)),
            **variables,
        }
    )


def distance_km(latitude, longitude, place):
    lat, lon, lat0, lon0 = map(np.radians, (latitude, longitude, *place))
    half = (
        np.sin((lat - lat0) / 2) ** 2 + np.cos(lat) * np.cos(lat0) * np.sin((lon - lon0) / 2) ** 2
    )
    return 2 * 6371 * np.arcsin(np.sqrt(half))


class CountComputes:
    """A dask scheduler that counts its calls."""

    def __init__(self):
        self.calls = 0

    def __call__(self, graph, keys, **options):
        self.calls += 1
        return dask.get(graph, keys, **options)
