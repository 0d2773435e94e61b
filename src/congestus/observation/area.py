"""The true area of each pixel."""

import numpy as np
import xarray as xr

from congestus.core.constants import ECCENTRICITY_SQUARED, EQUATORIAL_RADIUS
from congestus.core.errors import MissingInputError
from congestus.core.mapping import map_scans
from congestus.observation import geostationary
from congestus.observation.arrays import attribute_values
from congestus.observation.checked import SQUARE_KM, checked, unit_size
from congestus.observation.grid import image_dims, position, projected_axes, scan_geometry
from congestus.observation.sphere import to_vectors

_EARTH_SURFACE = 5.1e8  # km²


def pixel_area(ds: xr.Dataset) -> xr.DataArray:
    """Return each pixel's area on the ground in km²; NaN in space.

    A table of pixels has no spacing to go by, and needs a variable ``pixel_area`` in km².
    """
    if "pixel_area" in ds.variables:
        scale = unit_size(ds["pixel_area"], SQUARE_KM, "km2")
        return checked(ds["pixel_area"], 0, _EARTH_SURFACE, scale=scale)
    latitude, longitude = position(ds)
    dims, view = image_dims(ds), scan_geometry(ds)
    if view is not None and (steps := _steps(ds)) is not None:
        return geostationary.lazy_footprint(latitude, longitude, view, *steps)
    if dims is None or min(ds.sizes[dim] for dim in dims) < 2:
        raise MissingInputError(
            "The size of these pixels is unknown, because they do not form an image. Give a "
            "variable pixel_area in km²."
        )
    return map_scans(_area_from_neighbours, [latitude, longitude], dims, np.float32)


def _steps(ds: xr.Dataset) -> tuple[float, float] | None:
    """Return the spacing of scan coordinates; pixels are square where only one is known."""
    axes = [axis for axis in projected_axes(ds) if axis.dims in (("x",), ("y",)) and axis.size > 1]
    steps = [float(np.median(np.abs(np.diff(axis.values)))) for axis in axes]
    steps = steps or [float(metres) for metres in attribute_values(ds, "resolution")][:1]
    return (steps[0], steps[-1]) if steps else None


def _area_from_neighbours(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    normal = np.moveaxis(to_vectors(latitude, longitude, np.float64), -1, 0)
    solid = np.linalg.norm(np.cross(_spacing(normal, -2), _spacing(normal, -1), axis=0), axis=0)
    curvature = (1 - ECCENTRICITY_SQUARED) / (1 - ECCENTRICITY_SQUARED * normal[2] ** 2) ** 2
    return (solid * (EQUATORIAL_RADIUS / 1000) ** 2 * curvature).astype(np.float32)


def _spacing(points: np.ndarray, axis: int) -> np.ndarray:
    """Return centred differences, one-sided at an edge or beside a missing point."""
    ahead = np.diff(points, axis=axis, append=np.nan)
    behind = np.diff(points, axis=axis, prepend=np.nan)
    return np.where(
        np.isnan(ahead), behind, np.where(np.isnan(behind), ahead, (ahead + behind) / 2)
    )
