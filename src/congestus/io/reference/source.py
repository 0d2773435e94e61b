"""Safe access to the HDF4 and netCDF files of reference products."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np

from congestus.core.errors import FileError
from congestus.core.paths import ending_in, first_bytes
from congestus.io.faults import reading, wrong_format
from congestus.io.reference.process import read_in_child
from congestus.products import QUANTITIES, cf_attrs, has_our_units

PRODUCT_FILES = ending_in("reference", ".hdf", ".nc")

MAX_VALUES = 130_000_000
"""In one array. A half orbit of CALIOP has 23 million, an AGRI disk at 1 km 121 million."""

HEADER_SECONDS = 30
DATA_SECONDS = 120
_FILLS = {"_FillValue", "FillValue", "fillvalue", "missing_value"}
_HDF4 = b"\x0e\x03\x13\x01"
_NETCDF = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")


class Field(NamedTuple):
    """An array as it is stored."""

    values: np.ndarray
    attrs: dict[str, Any]
    dims: tuple[str, ...]


class Source(NamedTuple):
    """A file's attributes and the shapes of its arrays. It holds nothing open."""

    path: Path
    is_hdf4: bool
    attrs: dict[str, Any]
    shapes: dict[str, tuple[int, ...]]

    def find(self, *names: str) -> str | None:
        """Return the file's spelling of the first of `names` that it has, in any letter case."""
        if names[0] in self.shapes:
            return names[0]
        known = {name.lower(): name for name in self.shapes}
        return next((known[name.lower()] for name in names if name.lower() in known), None)

    def require(self, name: str) -> str:
        """Return `find`'s answer, or raise."""
        if (found := self.find(name)) is None:
            raise FileError(self.path, f"lacks the array {name}")
        return found

    def only(self, *names: str) -> "Source":
        """Return as much as reading `names` needs, to keep task graphs small."""
        return self._replace(attrs={}, shapes={name: self.shapes[name] for name in names})

    def check_size(self, *names: str, limit: int = MAX_VALUES) -> None:
        """Refuse arrays that are empty, or claim more than `limit` values."""
        for name in names:
            if not 0 < math.prod(shape := self.shapes[name]) <= limit:
                raise FileError(self.path, f"{name} is {shape}; the limit is {limit:,} values")

    def read(self, *names: str, limit: int = MAX_VALUES) -> dict[str, Field]:
        """Return arrays with their attributes; by default, all."""
        self.check_size(*(names or self.shapes), limit=limit)
        found = read_in_child(self.path, self.is_hdf4, list(names or self.shapes), DATA_SECONDS)
        return {name: Field(np.asarray(f[0]), f[1], f[2]) for name, f in found.items()}


def is_scientific(path: Path) -> bool:
    """Return whether a file is HDF or netCDF."""
    return first_bytes(path, 64).startswith((_HDF4, *_NETCDF))


def open_source(path: Path) -> Source:
    """Read a file's table of contents."""
    if not is_scientific(path):
        raise wrong_format(path, "is neither HDF4 nor netCDF")
    if is_hdf4 := first_bytes(path, 4) == _HDF4:
        try:
            import pyhdf  # noqa: F401
        except ImportError:
            cause = "is HDF4, which needs the package pyhdf: pip install 'congestus[hdf4]'"
            raise FileError(path, cause) from None
    return Source(path, is_hdf4, *read_in_child(path, is_hdf4, None, HEADER_SECONDS))


def lazily(function: Callable[..., Any], source: Source, *args: Any) -> Any:
    """Return the delayed ``function(source, *args)``, named by the file's state."""
    state = source.path.stat()
    token = dask.base.tokenize(function, source, state.st_mtime_ns, state.st_size, args)
    whole = [dask.delayed(item, traverse=False, pure=True) for item in (function, source, *args)]
    return dask.delayed(_guarded)(*whole, dask_key_name=f"{function.__name__.strip('_')}-{token}")


def _guarded(function: Callable[..., Any], source: Source, *args: Any) -> Any:
    with reading(source.path):
        return function(source, *args)


def as_array(delayed: Any, shape: tuple[int, ...], dtype: Any) -> da.Array:
    """Return a delayed array as a dask array."""
    return da.from_delayed(delayed, shape, meta=np.empty((0,) * len(shape), dtype))


def number(path: Path, attrs: Mapping[str, Any], name: str, default: float | None = None) -> float:
    """Return an attribute that must be one finite number."""
    with suppress(TypeError, ValueError):
        (value,) = np.asarray(attrs.get(name, default), float).ravel()
        if np.isfinite(value):
            return float(value)
    raise FileError(path, f"the attribute {name} should be a number, but is {attrs.get(name)!r}")


def missing(path: Path, field: Field) -> np.ndarray:
    """Return where an array holds its fill value or lies outside its valid range."""
    values = field.values
    bad = ~np.isfinite(values)
    with reading(path), np.errstate(all="ignore"):
        for name in _FILLS.intersection(field.attrs):
            fill = np.asarray(field.attrs[name], float).item()
            bad |= values == (values.dtype.type(fill) if values.dtype.kind == "f" else fill)
        if not isinstance(limits := field.attrs.get("valid_range", ""), str):
            low, high = np.asarray(limits, float)
            bad |= (values < low) | (values > high)
        bad |= values < float(field.attrs.get("valid_min", -np.inf))
        return bad | (values > float(field.attrs.get("valid_max", np.inf)))


def plausible(path: Path, name: str, field: Field, values: np.ndarray, quantity: str) -> np.ndarray:
    """Return `possible` values of an image, which must be in our units."""
    units = field.attrs.get("units")
    if not has_our_units(quantity, units):
        raise FileError(path, f"{name} is in {units!r}, not {cf_attrs(quantity)['units']}")
    return possible(path, name, values, quantity)


def possible(path: Path, name: str, values: np.ndarray, quantity: str) -> np.ndarray:
    """Return unpacked `values` without impossible ones; raise if most of them are."""
    series = QUANTITIES[quantity]
    absurd = (values < series.low - 1e-6) | (values > series.high)
    if 2 * np.count_nonzero(absurd) > np.count_nonzero(~np.isnan(values)):
        raise FileError(path, f"{name} unpacks to impossible values; check its attributes")
    return np.where(absurd, np.float32(np.nan), values)
