"""Our products as a satpy Scene."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

from congestus import observation
from congestus.core.cf import ANGLE_ATTRS
from congestus.core.codes import fill_value
from congestus.core.errors import CongestusError, MissingInputError
from congestus.observation.arrays import attribute_values
from congestus.observation.grid import subsatellite_point
from congestus.observation.times import scan_duration

Dims = tuple[Hashable, Hashable]

_FILE_ATTRS = ("ancillary_variables", "grid_mapping", "coordinates")


def to_scene(ds: xr.Dataset, variables: str | Iterable[str] | None = None) -> Any:
    """Return the products of one scan as a satpy Scene, ready to resample and save.

    Parameters
    ----------
    ds
        One scan or one grid of `to_grid`, whole or cropped.
    variables
        The variables to include. The default is every image except the bands and the angles.

    Returns
    -------
    satpy.Scene
        It holds each variable under its own name, lazily. Integer products have a ``_FillValue``,
        so a place without data never reads as clear. Resample them by nearest neighbour.

    Examples
    --------
    >>> scene = ds.cloud.mask().cloud.to_scene()
    >>> scene["cloud_mask"].attrs["area"].shape == ds["C13"].shape
    True
    """
    try:
        from satpy import Scene
    except ImportError as error:
        raise CongestusError("to_scene needs satpy. Install it with: pip install satpy") from error
    if ds.sizes.get("time", 1) != 1:
        raise CongestusError("A Scene holds one scan. Choose one of these with isel(time=0).")
    scan = ds.isel(time=0, missing_dims="ignore")
    if (dims := observation.image_dims(scan)) is None:
        raise MissingInputError("A Scene holds images, and these pixels do not form an image.")
    names = _chosen(scan, variables, dims)
    scan, area = _with_area(scan, dims)
    shared = _scene_attrs(scan) | {"area": area}
    scene = Scene()
    for name in names:
        image = scan.variables[name].transpose(*dims)
        array = xr.DataArray(image.chunk().data, dims=("y", "x"), attrs=image.attrs)
        scene[name] = as_satpy(array, shared)
    return scene


def as_satpy(product: xr.DataArray, shared: dict[str, Any]) -> xr.DataArray:
    """Return a product or an RGB image with the attributes and coordinates that satpy expects."""
    from satpy.coords import add_crs_xy_coords

    attrs = {key: value for key, value in product.attrs.items() if key not in _FILE_ATTRS} | shared
    data = product.data.astype(np.uint8) if product.dtype == bool else product.data
    if data.dtype.kind in "iu":  # resampling fills with this, and 0 would say clear
        attrs.setdefault("_FillValue", fill_value(product.copy(data=data)))
    bands = {"bands": ["R", "G", "B"]} if "bands" in product.dims else {}
    array = xr.DataArray(data, bands, product.dims, attrs=attrs)
    return add_crs_xy_coords(array, attrs["area"]) if "area" in attrs else array


def _chosen(scan: xr.Dataset, variables: str | Iterable[str] | None, dims: Dims) -> list[str]:
    images = [str(name) for name in scan.data_vars if set(scan[name].dims) == set(dims)]
    if variables is None:
        names = [n for n in images if n not in ANGLE_ATTRS and "wavelength" not in scan[n].attrs]
    else:
        names = [variables] if isinstance(variables, str) else list(variables)
    if unknown := [name for name in names if name not in images]:
        raise MissingInputError(f"There is no image named {unknown[0]!r}. The images are {images}.")
    if not names:
        raise MissingInputError("There are no products yet. Run a step, such as ds.cloud.top().")
    return names


def _with_area(scan: xr.Dataset, dims: Dims) -> tuple[xr.Dataset, Any]:
    """Return `scan`, with north at the top if it is a regular grid, and its pyresample area."""
    from pyresample.geometry import AreaDefinition, SwathDefinition

    crs, axes = _axes(scan, dims)
    if crs is None or not all(map(_is_regular, axes)):
        latitude, longitude = (
            xr.DataArray(degrees.transpose(*dims).chunk().data, dims=("y", "x"))
            for degrees in observation.position(scan)
        )
        return scan, SwathDefinition(longitude, latitude)
    x, y = axes
    flips = {dims[0]: y[0] < y[-1], dims[1]: x[0] > x[-1]}
    scan = scan.isel({dim: slice(None, None, -1) for dim, flip in flips.items() if flip})
    half_x, half_y = (np.ptp(axis) / (axis.size - 1) / 2 for axis in axes)
    extent = (x.min() - half_x, y.min() - half_y, x.max() + half_x, y.max() + half_y)
    return scan, AreaDefinition("congestus", "Products", "", crs, x.size, y.size, extent)


def _axes(scan: xr.Dataset, dims: Dims) -> tuple[pyproj.CRS | None, list[np.ndarray]]:
    if (crs := observation.projection(scan)) is not None and dims == ("y", "x"):
        return crs, [axis.values for axis in observation.projected_axes(scan)]
    if [str(dim).lower()[:3] for dim in dims] != ["lat", "lon"]:
        return None, []
    axes = [scan[dim].values.astype(np.float64) for dim in dims[::-1]]
    # Other units, such as radians, are left to `position`.
    corner = observation.position(scan.isel(dict.fromkeys(dims, slice(-1, None))))[::-1]
    in_degrees = np.allclose([axis[-1] for axis in axes], np.ravel(corner), atol=1e-3)
    return (pyproj.CRS("EPSG:4326") if in_degrees else None), axes


def _is_regular(axis: np.ndarray) -> bool:
    return axis.size > 1 and bool(np.ptp(np.diff(axis)) < 0.01 * abs(axis[1] - axis[0]))


def _scene_attrs(scan: xr.Dataset) -> dict[str, Any]:
    attrs: dict[str, Any] = {"reader": "congestus"}  # by which our colours are found
    for key in ("platform_name", "resolution", "simulated", "history"):
        if (value := next(attribute_values(scan, key), None)) is not None:
            attrs[key] = value
    if name := observation.sensor_name(scan):
        attrs["sensor"] = name
    if (view := observation.satellite(scan)) is not None:
        attrs["orbital_parameters"] = {
            "satellite_nominal_longitude": view.longitude,
            "satellite_nominal_latitude": 0.0,
            "satellite_nominal_altitude": view.height,
        }
        for key, degrees in zip(("latitude", "longitude"), subsatellite_point(scan) or ()):  # noqa: B905
            attrs["orbital_parameters"][f"satellite_actual_{key}"] = float(degrees)
    if observation.has_time(scan):
        start, duration = observation.scan_time(scan).min().values, scan_duration(scan)
        end = observation.observation_time(scan).max().values
        end = end if duration is None else start + duration
        for key, time in {"start_time": start, "end_time": end}.items():
            attrs[key] = pd.Timestamp(time).to_pydatetime(warn=False)
    return attrs
