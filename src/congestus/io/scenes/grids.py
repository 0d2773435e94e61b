"""Brings the arrays of a satpy Scene to one grid, and describes that grid in coordinates."""

from collections.abc import Iterable
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from congestus.core.cf import COORDINATE_ATTRS, axis, grid_mapping
from congestus.core.constants import KM_PER_DEGREE
from congestus.core.errors import CongestusError
from congestus.io import regrid

_EDGE_TOLERANCE = 0.25  # of a pixel of the coarser grid


def pixel_size(array: xr.DataArray) -> float:
    """Return the nominal size of an array's pixels in km; NaN if it is not known."""
    area: Any = array.attrs.get("area")
    if not hasattr(area, "pixel_size_y"):
        return float(array.attrs.get("resolution") or np.nan) / 1000
    unit = area.crs.axis_info[0].unit_conversion_factor / 1000
    size = np.sqrt(abs(area.pixel_size_x * area.pixel_size_y))
    return float(size * (KM_PER_DEGREE if area.crs.is_geographic else unit))


def choose_grid(
    bands: Iterable[xr.DataArray], sensor: Any, resolution: float | None
) -> xr.DataArray:
    """Return a band on the grid wanted: the coarsest, but 2 km if AGRI has both 2 and 4 km."""
    bands = sorted(bands, key=lambda band: (band.size, "acq_time" not in band.coords))

    def at(km: float) -> xr.DataArray | None:
        return next((band for band in bands if abs(pixel_size(band) / km - 1) < 0.1), None)

    if resolution is None:
        finer = at(2) if sensor == "agri" and at(4) is not None else None
        return bands[0] if finer is None else finer
    if not resolution > 0 or (chosen := at(resolution / 1000)) is None:
        sizes = sorted({round(pixel_size(band), 1) * 1000 for band in bands})
        raise CongestusError(f"resolution={resolution!r} is not that of any band: {sizes} m.")
    return chosen


def on_grid(name: str, array: xr.DataArray, target: xr.DataArray, wavelength: float | None) -> Any:
    """Return an array's data on the target's grid. `wavelength` is given for thermal bands."""
    data = da.asarray(array.data)
    if array.shape == target.shape:
        return data
    finer = array.size > target.size
    factor = max(array.shape[0], target.shape[0]) // min(array.shape[0], target.shape[0])
    if data.dtype.kind != "f" or "flag_meanings" in array.attrs:  # codes have no mean
        middle = slice(factor // 2, None, factor)
        return data[middle, middle] if finer else data.repeat(factor, 0).repeat(factor, 1)

    def move(image: da.Array) -> da.Array:
        if finer:
            return regrid.coarsen(image, factor, thermal_wavelength=wavelength)
        return regrid.refine(image, factor)

    if "azimuth" in name:
        turn = da.radians(data)
        return da.degrees(da.arctan2(move(da.sin(turn)), move(da.cos(turn)))) % 360
    return move(data)


def check_nested(name: str, array: xr.DataArray, target: xr.DataArray) -> None:
    """Raise unless the pixels of one of two arrays divide those of the other exactly."""
    area: Any = array.attrs.get("area")
    other: Any = target.attrs.get("area")
    if hasattr(area, "defs"):
        raise CongestusError(
            f"{name} is stacked from separate areas, as when a Scene is given files of two times. "
            "Make one Scene for each scan."
        )
    if area is not None and area.shape != array.shape:
        raise CongestusError(
            f"{name} has the shape {array.shape}, but its area has {area.shape}. "
            "Cut a Scene with crop() or slicing, which keep the area right."
        )
    coarse, fine = sorted([array.shape, target.shape])
    factor = fine[0] // coarse[0]
    nested = fine == (coarse[0] * factor, coarse[1] * factor)
    if nested and hasattr(area, "area_extent") and hasattr(other, "area_extent"):
        step = max(abs(area.pixel_size_x), abs(other.pixel_size_x))
        shift = np.abs(np.subtract(area.area_extent, other.area_extent)).max()
        nested = shift <= _EDGE_TOLERANCE * step and area.crs == other.crs
    elif nested and area is not None and other is not None:
        nested = hasattr(area, "lons") and hasattr(other, "lons")
    if not nested:
        raise CongestusError(
            f"{name} and {target.attrs.get('name')} lie on grids whose pixel sizes are not whole "
            "multiples of one another. Resample the Scene to one area first."
        )


def grid_coordinates(target: xr.DataArray, chunks: Any) -> dict[str, xr.Variable]:
    """Return x, y and the grid mapping of a projected area, or the position of a swath."""
    area = target.attrs.get("area")
    if area is None:
        return {}
    if not hasattr(area, "area_extent"):
        position = zip(("longitude", "latitude"), (area.lons, area.lats), strict=True)
        return {
            name: xr.Variable(("y", "x"), da.asarray(xr.DataArray(degrees).data).rechunk(chunks))
            for name, degrees in position
        }
    x, y = area.get_proj_vectors()
    mapping = grid_mapping(area.crs.to_cf())
    if area.crs.is_geographic:
        return {"x": _degrees("x", x, area.crs), "y": _degrees("y", y, area.crs), "crs": mapping}
    is_ours = target.attrs.get("reader") == "congestus_agri_l1"  # and so equal to open_agri's
    if mapping.attrs.get("grid_mapping_name") == "geostationary" and not is_ours:
        x, y = _on_fixed_grid(x, area.pixel_size_x), _on_fixed_grid(y, area.pixel_size_y)
    metres = area.crs.axis_info[0].unit_conversion_factor
    units = {1: "m", 1000: "km"}.get(metres, f"{metres} m")
    return {"x": axis("x", x, units), "y": axis("y", y, units), "crs": mapping}


def _on_fixed_grid(values: np.ndarray, step: float) -> np.ndarray:
    """Remove rounding errors, so that a sector that moves by whole pixels keeps its coordinates."""
    return np.round(values / step, 5) * float(f"{step:.9g}")


def _degrees(name: str, values: np.ndarray, crs: Any) -> xr.Variable:
    variable, quantity = axis(name, values, "degrees"), "longitude" if name == "x" else "latitude"
    rotated = {"standard_name": f"grid_{quantity}"}
    variable.attrs.update(rotated if crs.is_derived else COORDINATE_ATTRS[quantity])
    return variable
