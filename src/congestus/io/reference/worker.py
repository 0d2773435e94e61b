"""Reads HDF4 and netCDF files in the child process that `process` starts.

The C libraries behind both formats crash or spin on some damaged files, and neither is
thread-safe. In a process of their own they can do no harm. It imports nothing from congestus.
"""

import faulthandler
import os
import sys
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from pathlib import Path
from typing import Any


def read_hdf4(path: str, names: list[str] | None) -> Any:
    from pyhdf.SD import SD

    file = SD(path)
    try:
        if names is not None:
            return {name: _hdf4_field(file.select(name)) for name in names}
        attributes = (file.attr(index) for index in range(file.info()[1]))
        # The structural metadata run to megabytes, which pyhdf reads one letter at a time.
        attrs = {a.info()[0]: a.get() for a in attributes if not a.info()[0].startswith("Struct")}
        return attrs, {name: tuple(info[1]) for name, info in file.datasets().items()}
    finally:
        file.end()


def _hdf4_field(dataset: Any) -> Any:
    try:
        return dataset.get(), dataset.attributes(), tuple(dataset.dimensions())
    finally:
        dataset.endaccess()


def read_netcdf(path: str, names: list[str] | None) -> Any:
    import netCDF4

    with netCDF4.Dataset(path) as file:
        file.set_auto_maskandscale(False)
        if names is None:
            return file.__dict__, dict(_shapes(file, ""))
        return {n: (file[n][...], file[n].__dict__, file[n].dimensions) for n in names}


def _shapes(group: Any, prefix: str) -> Iterator[tuple[str, tuple[int, ...]]]:
    for name, variable in group.variables.items():
        yield prefix + name, variable.shape
    for name, child in group.groups.items():
        yield from _shapes(child, f"{prefix}{name}/")


@contextmanager
def _plainly_named(path: str) -> Iterator[str]:
    """Yield a name for a file that the libraries take, although its own may be in Chinese."""
    if path.isascii():
        yield path
    elif sys.platform == "win32":
        with chdir(Path(path).parent):
            yield Path(path).name
    else:
        with Path(path).open("rb") as file:
            yield f"/dev/fd/{file.fileno()}"


def read(path: str, is_hdf4: bool, names: list[str] | None, seconds: float) -> Any:
    """Read a file, and end this process if that takes longer than `seconds`."""
    with Path(os.devnull).open("wb") as nowhere:
        os.dup2(nowhere.fileno(), 2)  # the libraries print pages about a damaged file
    faulthandler.dump_traceback_later(seconds, file=2, exit=True)
    try:
        with _plainly_named(path) as plain:
            return (read_hdf4 if is_hdf4 else read_netcdf)(plain, names)
    finally:
        faulthandler.cancel_dump_traceback_later()
