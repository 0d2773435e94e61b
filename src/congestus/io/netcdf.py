"""Writes netCDF-4 with h5netcdf. A file appears whole or not at all.

The file is made in memory and saved by Python, so any name will do, no file lock is needed, and a
failure has the system's own cause. xarray writes all but the images. We compress those with ISA-L,
which gives the same format as HDF5's zlib in a fifth of the time.
"""

import io
from pathlib import Path

import deflate
import h5netcdf
import h5py
import numpy as np
import xarray as xr
from isal import isal_zlib

from congestus.core.paths import readable
from congestus.io.writers import write_bytes

_CHUNK = 916  # a third of a 4 km disk
_SMALLEST_COMPRESSED, _SMALLEST_IMAGE = 1000, 100_000  # values
_FILTERS = {"compression": "gzip", "compression_opts": 1, "shuffle": True}
_PACKING = {"dtype", "scale_factor", "add_offset", "_FillValue", "missing_value"}
_LEFT_TO_XARRAY = {*_PACKING, "grid_mapping", "bounds"}
_KEPT = {*_LEFT_TO_XARRAY, "units", "calendar"}


def chunk_shape(variable: xr.Variable) -> tuple[int, ...]:
    """Return the stored chunk of a variable."""
    return tuple(min(length, _CHUNK) for length in variable.shape)


def write_netcdf(
    ds: xr.Dataset, path: Path, *, one_at_a_time: bool = False, smallest: bool = False
) -> None:
    """Write a Dataset without loss.

    `one_at_a_time` saves memory if dask arrays share no work. `smallest` takes several times as
    long to compress, and saves about a seventh.
    """
    ds = _prepared(ds.copy() if one_at_a_time else ds.compute())
    images = {str(name): item for name, item in ds.variables.items() if _is_plain_image(item)}
    memory = io.BytesIO()
    ds.drop_vars(images).compute().to_netcdf(memory, engine="h5netcdf")
    with h5netcdf.File(memory, "a") as file:
        for name, image in images.items():
            _define(file, name, image)
    with h5py.File(memory, "r+") as file:
        for name, image in images.items():
            _write_chunks(file[name], image.values, smallest)
        for node in (file, *file.values()):
            _store_text_as_characters(node)
    write_bytes(memory.getbuffer(), path)


def _prepared(ds: xr.Dataset) -> xr.Dataset:
    """Set the compression, and name each variable's coordinates while the images are among them."""
    ds.attrs = {k: readable(v) if isinstance(v, str) else v for k, v in ds.attrs.items()}
    auxiliary = {name: set(item.dims) for name, item in ds.coords.items() if name not in ds.dims}
    named = set()
    for name, variable in ds.variables.items():
        variable.encoding = {k: v for k, v in variable.encoding.items() if k in _KEPT}
        if name in ds.dims:
            variable.encoding["_FillValue"] = None
        elif variable.size > _SMALLEST_COMPRESSED and variable.dtype.kind in "fiu":
            variable.encoding |= _FILTERS | {"chunksizes": chunk_shape(variable)}
        own = [str(key) for key, dims in auxiliary.items() if dims <= set(variable.dims)]
        if own and name in ds.data_vars:
            variable.attrs["coordinates"] = " ".join(sorted(own))
            named.update(own)
    return ds.reset_coords(sorted(named - set(ds.xindexes)))


def _is_plain_image(variable: xr.Variable) -> bool:
    """Return whether a variable is large, and is stored just as it lies in memory."""
    large = variable.ndim >= 2 and variable.size >= _SMALLEST_IMAGE and variable.dtype.kind in "fiu"
    return large and not _LEFT_TO_XARRAY & variable.encoding.keys()


def _define(file: h5netcdf.File, name: str, image: xr.Variable) -> None:
    for dim, length in image.sizes.items():
        if dim not in file.dimensions:
            file.dimensions[dim] = length
    attrs = dict(image.attrs)
    fill = attrs.pop("_FillValue", np.nan if image.dtype.kind == "f" else None)
    layout = {"fillvalue": fill, "chunks": chunk_shape(image), **_FILTERS}
    file.create_variable(name, image.dims, image.dtype, **layout).attrs.update(attrs)


def _write_chunks(stored: h5py.Dataset, values: np.ndarray, smallest: bool) -> None:
    """Store an image as HDF5's filters would: each chunk as planes of bytes, deflated."""
    values = np.ascontiguousarray(values, stored.dtype)
    planes = np.empty((values.itemsize, *stored.chunks), np.uint8)
    for place in stored.iter_chunks():
        part = np.moveaxis(values[place][..., None].view(np.uint8), -1, 0)
        if part.shape != planes.shape:  # chunks at the edge are stored whole
            planes.fill(0)
        planes[tuple(map(slice, part.shape))] = part
        packed = deflate.zlib_compress(planes.data, 6) if smallest else _deflated(planes)
        stored.id.write_direct_chunk([span.start for span in place], packed)


def _deflated(planes: np.ndarray) -> bytes:
    # Each plane gets a Huffman code of its own, which saves 3 %.
    stream = isal_zlib.compressobj(2)
    blocks = [stream.compress(one.data) + stream.flush(isal_zlib.Z_FULL_FLUSH) for one in planes]
    return b"".join([*blocks, stream.flush()])


def _store_text_as_characters(node: h5py.HLObject) -> None:
    """Store ASCII attributes as the netCDF library does. Older programs read no other text."""
    for key in [key for key in node.attrs if node.attrs.get_id(key).dtype == object]:
        if isinstance(text := node.attrs[key], str) and text.isascii() and text:
            node.attrs[key] = np.bytes_(text)
