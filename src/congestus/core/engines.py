"""Chooses the library that can open a netCDF file on this system."""

import sys
import threading
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any

import netCDF4

from congestus.core.paths import can_lock, readable

NETCDF_LOCK = threading.RLock()
"""netCDF-C is not thread-safe, and xarray's own lock does not cover defining a file."""


def engine_for(path: str | PathLike[str], data: bytes | None = None) -> dict[str, Any]:
    """Return the keywords with which xarray can open a file, or `data` from an archive.

    The netCDF library needs locks and a name in UTF-8, which h5netcdf and SciPy do not.
    """
    name = str(Path(path).absolute())
    is_named_well = name.isascii() if sys.platform == "win32" else readable(name) == name
    if (data or _start(path)).startswith(b"CDF"):
        return {"engine": "netcdf4" if data or is_named_well else "scipy"}
    if not data and not can_lock(path):
        return {"engine": "h5netcdf", "driver_kwds": {"locking": False}}
    return {"engine": "netcdf4" if (data or is_named_well) and _netcdf4_works() else "h5netcdf"}


def _start(path: str | PathLike[str]) -> bytes:
    try:
        with Path(path).open("rb") as file:
            return file.read(3)
    except OSError:
        return b""  # it is still to be written, or its reader will report the cause


@cache
def _netcdf4_works() -> bool:
    """Some wheels of h5py and netCDF4 share part of HDF5, which then serves the first imported."""
    try:
        with NETCDF_LOCK, netCDF4.Dataset("congestus-trial", "w", diskless=True) as file:
            file.createDimension("x", 1)
            file.createVariable("values", "i1", "x")[:] = 0
    except (OSError, RuntimeError):
        return False
    return True
