"""Writes netCDF-4 with h5netcdf. A file appears whole or not at all.

The file is made in memory and saved by Python, so any name will do, no file lock is needed, and a
failure has the system's own cause. xarray writes the axes and whatever needs encoding. h5py adds
the plain arrays several times as fast, with their chunks compressed outside HDF5.
"""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np
import xarray as xr

from congestus.core.codes import NODATA, has_codes
from congestus.core.paths import readable
from congestus.io.deflating import Deflated
from congestus.io.writers import write_bytes

_CHUNK = 916  # a third of a 4 km disk
_SMALLEST_COMPRESSED = 1000  # values
_FILTERS = {"compression": "gzip", "compression_opts": 1, "shuffle": True}
_PACKING = {"dtype", "scale_factor", "add_offset", "_FillValue", "missing_value"}
_LEFT_TO_XARRAY = {*_PACKING, "grid_mapping", "bounds"}
_KEPT = {*_LEFT_TO_XARRAY, "units", "calendar"}


def chunk_shape(variable: xr.Variable) -> tuple[int, ...]:
    """Return the chunk in which a variable is read, and stored by xarray or Zarr."""
    return tuple(min(length, _CHUNK) for length in variable.shape)


def write_netcdf(
    ds: xr.Dataset,
    path: Path,
    *,
    one_at_a_time: bool = False,
    smallest: bool = False,
    deflated: Mapping[str, Deflated] = {},
) -> None:
    """Write a Dataset without loss.

    `one_at_a_time` saves memory if lazy arrays share no work. For `smallest`, see `Deflated`.
    `deflated` holds the values of those variables that are compressed already.
    """
    ds = _prepared(ds.copy() if one_at_a_time else ds.compute())
    plain = {str(k): v for k, v in ds.variables.items() if k not in ds.dims and _is_plain(v)}
    memory = io.BytesIO()
    ds.drop_vars(plain).compute().to_netcdf(memory, engine="h5netcdf")
    with h5netcdf.File(memory, "a") as file:
        file.dimensions.update({k: n for k, n in ds.sizes.items() if k not in file.dimensions})
    with h5py.File(memory, "r+") as file:
        for node in (file, *file.values()):
            texts = [key for key in node.attrs if node.attrs.get_id(key).dtype == object]
            node.attrs.update(
                {k: _attribute(v) for k in texts if isinstance(v := node.attrs[k], str)}
            )
        for name in map(str, ds.variables):
            if name in plain:
                held = deflated.get(name) or _deflated(plain[name], smallest)
                _write_array(file, name, plain[name], held)
            elif name not in ds.dims:  # linking it anew keeps the order of the variables
                file[name] = file.pop(name)
    write_bytes(memory.getbuffer(), path)


def _prepared(ds: xr.Dataset) -> xr.Dataset:
    """Set the compression, and name each variable's coordinates while none is left out."""
    ds.attrs = {k: readable(v) if isinstance(v, str) else v for k, v in ds.attrs.items()}
    auxiliary = {name: set(item.dims) for name, item in ds.coords.items() if name not in ds.dims}
    named = set()
    for name, variable in ds.variables.items():
        variable.encoding = {k: v for k, v in variable.encoding.items() if k in _KEPT}
        if has_codes(variable) and variable.dtype.kind == "u":
            variable.attrs["_FillValue"] = variable.attrs[NODATA]
            variable.encoding.pop("missing_value", None)
        if name in ds.dims:
            variable.encoding["_FillValue"] = None
        elif variable.size > _SMALLEST_COMPRESSED and variable.dtype.kind in "fiu":
            variable.encoding |= _FILTERS | {"chunksizes": chunk_shape(variable)}
        own = [str(key) for key, dims in auxiliary.items() if dims <= set(variable.dims)]
        if own and name in ds.data_vars:
            variable.attrs["coordinates"] = " ".join(sorted(own))
            named.update(own)
    return ds.reset_coords(sorted(named - set(ds.xindexes)))


def _is_plain(variable: xr.Variable) -> bool:
    """Return whether a variable is an array of numbers that is stored as it lies in memory."""
    is_array = variable.ndim > 0 and variable.size > 0 and variable.dtype.kind in "fiu"
    others = (value for value in variable.attrs.values() if not isinstance(value, str))
    is_simple = all(np.asarray(value).dtype.kind in "fiu" for value in others)
    return is_array and is_simple and not _LEFT_TO_XARRAY & variable.encoding.keys()


def _attribute(value: Any) -> Any:
    """Return an attribute as the netCDF library stores it. Older programs read no other text."""
    if not isinstance(value, str):
        return np.atleast_1d(value)
    return np.bytes_(value) if value and value.isascii() else str(value)


def _deflated(variable: xr.Variable, smallest: bool) -> Deflated | None:
    if variable.size <= _SMALLEST_COMPRESSED:
        return None
    held = Deflated(variable.shape, variable.dtype, smallest=smallest)
    held.add(variable.values)
    return held


def _write_array(file: h5py.File, name: str, variable: xr.Variable, held: Deflated | None) -> None:
    """Add a netCDF variable, which in HDF5 is a dataset with a scale on each dimension."""
    attrs = {"_FillValue": np.nan} if variable.dtype.kind == "f" else {}
    attrs |= variable.attrs
    layout: dict[str, Any] = {"track_order": True, "track_times": False}
    if "_FillValue" in attrs:
        layout["fillvalue"] = attrs["_FillValue"] = variable.dtype.type(attrs["_FillValue"])
    if held:
        layout |= _FILTERS | {"chunks": held.chunk_shape}
        stored = file.create_dataset(name, variable.shape, variable.dtype, **layout)
        for corner, block in held.blocks.items():
            stored.id.write_direct_chunk(corner, block)
    else:
        stored = file.create_dataset(name, data=variable.values, **layout)
    stored.attrs.update({key: _attribute(value) for key, value in attrs.items()})
    for axis, dim in zip(stored.dims, variable.dims, strict=True):
        axis.attach_scale(file[dim])
