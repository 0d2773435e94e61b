"""Reads HDF5 and netCDF files with h5py, which takes any name on any system.

Where Python opens the file, the file system needs no locks either, which some shared ones lack.
"""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import fsspec
import h5py
import xarray as xr

from congestus.core.paths import as_input, first_bytes
from congestus.core.remote import RemoteFile


@contextmanager
def open_hdf5(path: str | PathLike[str]) -> Iterator[h5py.File]:
    """Open an HDF5 or netCDF-4 file for reading."""
    with as_input(path).open("rb") as stream, h5py.File(stream) as file:
        yield file


def load_netcdf(path: str | PathLike[str], *, decode_times: bool = True) -> xr.Dataset:
    """Return the whole of a netCDF-4 file."""
    with as_input(path).open("rb") as stream:
        return xr.load_dataset(stream, engine="h5netcdf", decode_times=decode_times)


def open_netcdf(source: str | PathLike[str] | io.BytesIO, **options: Any) -> xr.Dataset:
    """Open a user's netCDF-3 or netCDF-4 file lazily, with the options of `xarray.open_dataset`."""
    start = source.getvalue()[:3] if isinstance(source, io.BytesIO) else first_bytes(source, 3)
    if isinstance(source, RemoteFile):
        source = source.fs.open(source.path)
    elif start != b"CDF" and not isinstance(source, io.BytesIO):
        source = fsspec.filesystem("file").open(Path(source))  # needs no lock, and can be pickled
    return xr.open_dataset(source, engine="scipy" if start == b"CDF" else "h5netcdf", **options)
