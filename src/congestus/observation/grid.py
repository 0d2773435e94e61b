"""Where the pixels are: projection, position and the satellite."""

import json
from collections.abc import Hashable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from congestus.core.cf import SUBSATELLITE
from congestus.core.errors import CongestusError, MissingInputError
from congestus.core.prepared import prepared
from congestus.observation import geostationary
from congestus.observation.arrays import attribute_values, bare, chunks_of, pixel_template
from congestus.observation.checked import METRES, checked, degrees_toward, unit_size
from congestus.observation.geostationary import Geostationary
from congestus.observation.sphere import wrap

_POSITION_NAMES = (("latitude", "longitude"), ("lat", "lon"), ("Latitude", "Longitude"))
_LATITUDE_UNITS, _LONGITUDE_UNITS = degrees_toward("north", "south"), degrees_toward("east", "west")
_SATELLITE_KEYS = ("satellite_nominal", "satellite_actual", "projection")
_FARTHEST_DRIFT = 20  # degrees; an orbit's inclination stays under 15°, so more is a fill value


def projection(ds: xr.Dataset) -> pyproj.CRS | None:
    """Return the projection of the coordinates ``x`` and ``y``, or None if there is none."""
    if "x" not in ds.coords or "y" not in ds.coords:
        return None
    named = [*attribute_values(ds, "grid_mapping"), "crs", *ds.variables]
    for variable in (ds.variables[name] for name in named if name in ds.variables):
        if "grid_mapping_name" in variable.attrs or "crs_wkt" in variable.attrs:
            plain = {key: np.asarray(value).tolist() for key, value in variable.attrs.items()}
            return _crs_from_cf(json.dumps(plain, default=str))
        holds_objects = variable.dtype == object and variable.size and variable.chunks is None
        if holds_objects and isinstance(crs := variable.values.flat[0], pyproj.CRS):
            if any(other != crs for other in variable.values.flat[1:]):
                raise CongestusError(
                    "The scans have different projections, as when a satellite has been moved. "
                    "Process them separately, or resample them to one area."
                )
            return crs
    # An area's extent goes stale on slicing, but its projection does not.
    return next(
        (area.crs for area in attribute_values(ds, "area") if hasattr(area, "area_extent")), None
    )


def scan_geometry(ds: xr.Dataset) -> Geostationary | None:
    """Return the geostationary view if ``x`` and ``y`` are its scan coordinates, else None."""
    crs = projection(ds)
    return None if crs is None else _view_from_wkt(crs.srs)


def projected_axes(ds: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """Return ``x`` and ``y`` in the units of `projection`."""
    crs, view = projection(ds), scan_geometry(ds)
    sizes = {"": 1.0}
    if crs is not None and crs.is_projected:
        unit = crs.axis_info[0].unit_conversion_factor
        sizes |= {name: size / unit for name, size in METRES.items()}
        sizes[crs.axis_info[0].unit_name.lower()] = 1.0
        if view is not None:
            sizes |= dict.fromkeys(("rad", "radian", "radians"), view.height)
            sizes |= dict.fromkeys(("urad", "µrad", "microradian"), view.height / 1e6)
    elif crs is not None:
        sizes = _LATITUDE_UNITS | _LONGITUDE_UNITS
    expected = "m" if "m" in sizes else "degrees"
    x, y = (
        bare(ds[name]).astype(np.float64) * (unit_size(ds[name], sizes, expected) if crs else 1)
        for name in ("x", "y")
    )
    return x, y


def satellite(ds: xr.Dataset) -> Geostationary | None:
    """Return the geostationary satellite that took the data, or None if it is not known.

    It comes from satpy's ``orbital_parameters``, a ``satellite_longitude`` attribute or the grid.
    """
    view = scan_geometry(ds)
    orbit = _orbital_parameters(ds)
    longitudes = (float(orbit.get(f"{key}_longitude", np.nan)) for key in _SATELLITE_KEYS)
    stated = [*attribute_values(ds, "satellite_longitude"), *filter(np.isfinite, longitudes)]
    if not stated:
        return view
    if not abs(float(stated[0])) <= 360:
        raise CongestusError(f"The satellite's longitude must be in degrees; got {stated[0]}.")
    return (view or Geostationary(0.0))._replace(longitude=float(stated[0]))


def subsatellite_point(ds: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray] | None:
    """Return the actual latitude and longitude of `satellite` in each scan, if they are stated.

    Old satellites swing up to 10° north and south each day. Their images are still rectified to a
    place on the equator, so this changes only the viewing angles.
    """
    if (view := satellite(ds)) is None:
        return None
    if set(SUBSATELLITE) <= ds.variables.keys():
        north, east = (bare(ds[name]).astype(np.float32) for name in SUBSATELLITE)
        return north.fillna(0), east.fillna(view.longitude)
    orbit = _orbital_parameters(ds)
    place = [float(orbit.get(f"satellite_actual_{key}", np.nan)) for key in _POSITION_NAMES[0]]
    if not np.hypot(place[0], wrap(place[1] - view.longitude)) < _FARTHEST_DRIFT:
        return None
    return xr.DataArray(np.float32(place[0])), xr.DataArray(np.float32(place[1]))


def has_position(ds: xr.Dataset) -> bool:
    """Return whether `position` can place the pixels."""
    return _position_names(ds) is not None or projection(ds) is not None or _area(ds) is not None


@prepared
def position(ds: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """Return latitude and longitude in float32 degrees, with equal dimensions; NaN in space."""
    # Rounded positions would spoil distances between neighbours, such as a storm's speed.
    if (names := _position_names(ds)) and not ("rounding" in ds[names[0]].attrs and projection(ds)):
        return _stored_position(ds, *names)
    if (crs := projection(ds)) is not None:
        return _projected_position(ds, crs)
    if (area := _area(ds)) is not None:
        longitude, latitude = area.get_lonlats(chunks=chunks_of(ds, "y", "x"))
        return _on_earth(_on_rows(latitude), _on_rows(longitude))
    raise MissingInputError(
        "The pixels have no position. Give the coordinates latitude and longitude, "
        "or x and y with a CF grid mapping."
    )


def image_dims(ds: xr.Dataset) -> tuple[Hashable, Hashable] | None:
    """Return the dimensions of rows and columns, or None for a table of pixels."""
    if "y" in ds.dims and "x" in ds.dims:
        return "y", "x"
    if names := _position_names(ds):
        dims = dict.fromkeys(dim for name in names for dim in ds.variables[name].dims)
    else:
        template = pixel_template(ds)
        dims = dict.fromkeys(() if template is None else template.dims)
    spatial = [dim for dim in dims if dim not in ("time", "bands")]
    return (spatial[-2], spatial[-1]) if len(spatial) >= 2 else None


def thinning(ds: xr.Dataset, most: int) -> dict[Any, slice]:
    """Return the selection that keeps at most `most` rows and columns of an image."""
    return {dim: slice(None, None, -(-ds.sizes[dim] // most) or 1) for dim in image_dims(ds) or ()}


@lru_cache(maxsize=16)
def _crs_from_cf(text: str) -> pyproj.CRS:
    attrs = json.loads(text)
    if attrs.get("grid_mapping_name") == "geostationary" and "crs_wkt" not in attrs:
        # Naming the meridian saves pyproj a search of its database, which takes 0.3 s.
        attrs = {"longitude_of_prime_meridian": 0.0, "prime_meridian_name": "Greenwich", **attrs}
    try:
        return pyproj.CRS.from_cf(attrs)
    except (pyproj.exceptions.CRSError, KeyError) as error:
        raise MissingInputError(f"The grid mapping is incomplete or unknown: {error}") from error


@lru_cache(maxsize=16)
def _view_from_wkt(definition: str) -> Geostationary | None:
    attrs = pyproj.CRS(definition).to_cf()
    plain = not attrs.get("false_easting") and not attrs.get("false_northing")
    is_view = attrs.get("grid_mapping_name") == "geostationary" and plain
    return Geostationary.from_cf(attrs) if is_view else None


def _orbital_parameters(ds: xr.Dataset) -> dict[str, Any]:
    for value in attribute_values(ds, "orbital_parameters"):
        orbit = json.loads(value) if isinstance(value, str) else value
        if isinstance(orbit, Mapping):
            return {key: number for key, number in orbit.items() if number is not None}
    return {}


def _position_names(ds: xr.Dataset) -> tuple[Hashable, Hashable] | None:
    for names in _POSITION_NAMES:
        if all(name in ds.variables for name in names):
            return names
    named = {ds.variables[name].attrs.get("standard_name"): name for name in ds.coords}
    if "latitude" in named and "longitude" in named:
        return named["latitude"], named["longitude"]
    return None


def _area(ds: xr.Dataset) -> Any:
    """Return satpy's ``area`` attribute, if it still has the shape of the data."""
    shape = (ds.sizes.get("y"), ds.sizes.get("x"))
    areas = attribute_values(ds, "area")
    return next((a for a in areas if hasattr(a, "get_lonlats") and a.shape == shape), None)


def _on_rows(array: Any) -> xr.DataArray:
    return xr.DataArray(array.data if isinstance(array, xr.DataArray) else array, dims=("y", "x"))


def _stored_position(ds: xr.Dataset, *names: Hashable) -> tuple[xr.DataArray, xr.DataArray]:
    latitude, longitude = (ds[name].reset_coords(drop=True) for name in names)
    if latitude.dims == longitude.dims:
        return _on_earth(*(_as_data(axis) for axis in (latitude, longitude)))
    axes = _on_earth(_as_data(latitude), _as_data(longitude))
    latitude, longitude = xr.broadcast(*(_chunked(ds, axis) for axis in axes))
    return latitude, longitude


def _as_data(axis: xr.DataArray) -> xr.DataArray:
    return xr.DataArray(axis.variable.to_base_variable(), axis.coords, name=axis.name)


def _chunked(ds: xr.Dataset, axis: xr.DataArray) -> xr.DataArray:
    """Return a coordinate as plain data, in the pixels' chunks."""
    plain = _as_data(axis).rename(None)
    chunks = chunks_of(ds, *axis.dims)
    return plain if chunks is None else plain.chunk(dict(zip(axis.dims, chunks, strict=True)))


def _on_earth(latitude: xr.DataArray, longitude: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Return degrees north and east, without pyresample's infinities and files' fill values."""
    north = unit_size(latitude, _LATITUDE_UNITS, "degrees_north")
    east = unit_size(longitude, _LONGITUDE_UNITS, "degrees_east")
    return checked(latitude, -90.001, 90.001, scale=north), checked(
        longitude, -540, 540, scale=east
    )


def _projected_position(ds: xr.Dataset, crs: pyproj.CRS) -> tuple[xr.DataArray, xr.DataArray]:
    (x, y), view = projected_axes(ds), scan_geometry(ds)
    if view is not None and x.ndim == y.ndim == 1 and x.dims != y.dims:
        dims = (*y.dims, *x.dims)
        chunks = chunks_of(ds, *dims)
        both: Any = (
            geostationary.navigate(x.values, y.values, view)
            if chunks is None
            else geostationary.lazy_navigate(x.values, y.values, view, chunks)
        )
        coords = {**y.coords, **x.coords}
        return xr.DataArray(both[0], coords, dims), xr.DataArray(both[1], coords, dims)
    return xr.apply_ufunc(
        _unproject,
        _chunked(ds, y),
        _chunked(ds, x),
        kwargs={"definition": crs.srs},
        output_core_dims=[[], []],
        output_dtypes=[np.float32, np.float32],
        dask="parallelized",
    )


def _unproject(y: np.ndarray, x: np.ndarray, definition: str) -> tuple[np.ndarray, np.ndarray]:
    crs = pyproj.CRS(definition)
    geographic = crs.source_crs if crs.is_derived and crs.is_geographic else crs.geodetic_crs
    transformer = pyproj.Transformer.from_crs(crs, geographic, always_xy=True)
    x, y = (np.array(axis) for axis in np.broadcast_arrays(x, y))
    longitude, latitude = transformer.transform(x, y)
    seen = np.isfinite(latitude) & np.isfinite(longitude)
    north, east = (np.where(seen, degrees, np.nan) for degrees in (latitude, longitude))
    return north.astype(np.float32), east.astype(np.float32)
