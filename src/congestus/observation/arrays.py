"""Small helpers for the arrays that go into and come out of the geometry kernels."""

from collections.abc import Callable, Collection, Hashable, Iterator
from typing import Any, TypeVar

import numpy as np
import numpy.typing as npt
import xarray as xr

from congestus.core.errors import CongestusError, MissingInputError
from congestus.core.mapping import flat_input

T = TypeVar("T", xr.DataArray, xr.Variable)


def on_any_shape(
    function: Callable[..., tuple[np.ndarray, ...]], *arrays: npt.ArrayLike, **settings: Any
) -> tuple[np.ndarray, ...]:
    """Call a kernel of flat float32 arrays on NumPy arrays that broadcast together."""
    shape = np.broadcast_shapes(*(np.shape(array) for array in arrays))
    flat = [flat_input(np.broadcast_to(np.asarray(array, np.float32), shape)) for array in arrays]
    return tuple(result.reshape(shape) for result in function(*flat, **settings))


def bare(array: xr.DataArray) -> xr.DataArray:
    """Return `array` with only its index coordinates, and no attributes or encoding."""
    stripped = array.reset_coords(drop=True).copy(deep=False)
    stripped.attrs, stripped.encoding = {}, {}
    return stripped


def attribute_values(ds: xr.Dataset, name: str) -> Iterator[Any]:
    """Yield an attribute's value on the Dataset, then on each of its variables that has it."""
    for attrs in (ds.attrs, *(ds.variables[key].attrs for key in ds.data_vars)):
        if attrs.get(name) is not None:
            yield attrs[name]


def if_known(read: Callable[[xr.Dataset], xr.DataArray], ds: xr.Dataset) -> xr.DataArray | None:
    """Return ``read(ds)``, or None if `ds` lacks what that needs."""
    try:
        return read(ds)
    except MissingInputError:
        return None


def or_nan(read: Callable[[xr.Dataset], xr.DataArray], ds: xr.Dataset) -> xr.DataArray | float:
    """Return `if_known` for a kernel, which takes NaN for what is unknown."""
    found = if_known(read, ds)
    return np.nan if found is None else found


def by_whole_scans(array: T, dims: Collection[Hashable]) -> T:
    """Return `array` with one chunk for each scan, whose pixels lie along `dims`."""
    if array.chunks is None:
        return array
    return array.chunk({dim: -1 if dim in dims else 1 for dim in array.dims})


def pixel_template(ds: xr.Dataset) -> xr.Variable | None:
    """Return the variable that shows best how the pixels are laid out: a band, if there is one."""
    variables = [ds.variables[name] for name in ds.data_vars]
    return max(variables, key=lambda v: ("wavelength" in v.attrs, v.size), default=None)


def chunks_of(ds: xr.Dataset, *dims: Any) -> tuple[Any, ...] | None:
    """Return the chunks of the pixels along `dims`, or None if they are not dask arrays."""
    template = pixel_template(ds)
    if template is None or template.chunks is None:
        return None
    return tuple(template.chunksizes.get(dim, -1) for dim in dims)


def in_scans_of(ds: xr.Dataset, time: xr.DataArray) -> xr.DataArray:
    """Return times in the chunks of a lazy series, whose scans would else be computed together."""
    chunks = chunks_of(ds, "time") if time.sizes.get("time", 1) > 1 else None
    return time if chunks is None else time.chunk(time=chunks[0])


def on_pixels_of(ds: xr.Dataset, field: Any, name: str) -> xr.DataArray:
    """Return a user's number or field as float32, cut to the pixels of `ds` if it is larger."""
    if not isinstance(field, xr.DataArray):
        template = pixel_template(ds)
        dims = () if template is None or not np.ndim(field) else template.dims[-np.ndim(field) :]
        if len(dims) != np.ndim(field):
            raise CongestusError(f"{name} has more dimensions than the pixels.")
        field = xr.DataArray(field, dims=dims)
    for dim in set(field.indexes) - set(ds.dims):  # one scan was chosen after the field was made
        if dim in ds.coords and not ds[dim].ndim and ds[dim].values[()] in field.indexes[dim]:
            field = field.sel({dim: ds[dim].values})
    field = bare(field)
    if foreign := set(field.dims) - set(ds.dims):
        raise CongestusError(
            f"{name} has the dimensions {sorted(map(str, foreign))}, which the data lack. "
            "Interpolate it to the pixels, or select one value along them."
        )
    for dim in field.dims:
        if dim in field.indexes and dim in ds.indexes:
            if not ds.indexes[dim].isin(field.indexes[dim]).all():
                raise CongestusError(
                    f"{name} does not cover the data: their {dim} coordinates differ."
                )
            if not field.indexes[dim].equals(ds.indexes[dim]):
                field = field.sel({dim: ds.indexes[dim]})
        elif field.sizes[dim] != ds.sizes[dim]:
            raise CongestusError(
                f"{name} has {field.sizes[dim]} values along {dim}, but the data have "
                f"{ds.sizes[dim]}."
            )
    return field.astype(np.float32, copy=False)


def with_place_of(ds: xr.Dataset, result: xr.DataArray) -> xr.DataArray:
    """Return `result` with those coordinates of `ds` that fit it and that netCDF can hold."""
    fitting = {
        name: ds.variables[name]
        for name in ds.coords
        if name not in result.coords
        and set(ds.variables[name].dims) <= set(result.dims)
        and ds.variables[name].dtype != object
    }
    mapping = next((name for name in attribute_values(ds, "grid_mapping") if name in fitting), None)
    placed = result.assign_coords(fitting)
    return placed if mapping is None else placed.assign_attrs(grid_mapping=mapping)
