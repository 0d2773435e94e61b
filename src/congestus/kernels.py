"""How array kernels are compiled, and how they are mapped over DataArrays."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numba
import numpy as np
import numpy.typing as npt
import xarray as xr

F = TypeVar("F", bound=Callable[..., Any])

# Full fastmath would assume that NaN never occurs, and NaN is how we mark missing data.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def kernel(function: F) -> F:
    """Compile `function` with numba, releasing the GIL and caching the code on disk."""
    return _cached(function)


def lean_kernel(function: F) -> F:
    """Compile a kernel, or its helper, that neither creates nor returns an array.

    It then does without reference counts, which are atomic: handing a tuple of arrays to a helper
    for each pixel would otherwise cost more than the physics.
    """
    return _cached(function, _nrt=False, forceinline=True)


def _cached(function: F, **options: Any) -> F:
    try:
        return numba.njit(cache=True, **_OPTIONS, **options)(function)
    except RuntimeError:  # neither the install nor the user's cache folder is writable
        return numba.njit(**_OPTIONS, **options)(function)


def inlined(function: F) -> F:
    """Compile a helper of kernels, to be inlined into them."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)


def map_pixels(
    function: Callable[..., Any],
    inputs: Sequence[xr.DataArray | float],
    dtypes: Sequence[npt.DTypeLike],
    **settings: Any,
) -> tuple[xr.DataArray, ...]:
    """Apply ``function(*inputs, **settings)`` to pixels of any dimensions, lazily under dask.

    `function` receives the inputs broadcast to flat, contiguous, read-only arrays (floats as
    float32, so one compiled version serves all), and returns a tuple of flat arrays, one for each
    of `dtypes`. The results have the inputs' index coordinates and no attributes.
    """
    arrays = [
        item.reset_coords(drop=True) if isinstance(item, xr.DataArray) else item for item in inputs
    ]
    widest = max((item for item in arrays if isinstance(item, xr.DataArray)), key=np.ndim)
    results = xr.apply_ufunc(
        _on_flat_arrays,
        *arrays,
        kwargs={"function": function, "settings": settings},
        output_core_dims=[[]] * len(dtypes),
        output_dtypes=list(dtypes),
        dask="parallelized",
        keep_attrs=False,
    )
    results = results if isinstance(results, tuple) else (results,)
    return tuple(result.transpose(*widest.dims, ...) for result in results)


def _on_flat_arrays(*blocks: Any, function: Callable[..., Any], settings: dict[str, Any]) -> Any:
    shape = np.broadcast_shapes(*(np.shape(block) for block in blocks))
    results = function(*(_flatten(block, shape) for block in blocks), **settings)
    shaped = tuple(result.reshape(shape) for result in results)
    return shaped if len(shaped) > 1 else shaped[0]


def _flatten(block: Any, shape: tuple[int, ...]) -> np.ndarray:
    array = np.asarray(block)
    dtype = np.float32 if array.dtype.kind == "f" else array.dtype.newbyteorder("=")
    flat = np.ascontiguousarray(np.broadcast_to(array, shape), dtype).reshape(-1)
    flat.flags.writeable = False
    return flat
