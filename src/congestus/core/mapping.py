"""Applies functions of NumPy arrays to DataArrays: lazily under dask, and else on all cores."""

import math
import operator
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import product
from pkgutil import resolve_name
from typing import Any, TypeVar

import dask
import dask.array as da
import dask.system
import numpy as np
import numpy.typing as npt
import xarray as xr
from dask.base import tokenize
from xarray.indexes import PandasIndex

T = TypeVar("T")
Inputs = Sequence[Any]
"""DataArrays, and numbers that stand for every pixel."""

MAP_DIMS = ("map_row", "map_column")
"""An input with these dimensions is a map: what is known of each scan as a whole."""

_RUN = 1 << 17  # pixels a call, so that broadcast inputs and temporaries stay in the cache
_STRIPE = 400_000  # the same for a function with maps, which has work to do for each call


def map_pixels(
    function: Callable[..., Any], inputs: Inputs, dtypes: Sequence[npt.DTypeLike], **settings: Any
) -> tuple[xr.DataArray, ...]:
    """Apply ``function(*inputs, **settings)`` to pixels of any dimensions.

    `function` receives runs of the inputs as `flat_input` makes them, and the whole of their
    scan's maps. It returns a flat array for each of `dtypes`. The results have the inputs' index
    coordinates and no attributes.
    """
    dims = _dims(inputs)
    work = partial(_on_runs, _portable(function), settings, dtypes, len(dims))
    return tuple(_labelled(array, dims, inputs) for array in _apply(work, inputs, dims, dtypes))


def map_named(
    function: Callable[..., Any], inputs: Inputs, results: Mapping[str, Any], **settings: Any
) -> dict[str, xr.DataArray]:
    """Return `map_pixels` under the names of `results`, which gives the dtype of each."""
    arrays = map_pixels(function, inputs, list(results.values()), **settings)
    return dict(zip(results, arrays, strict=True))


def map_blocks(
    function: Callable[..., np.ndarray], inputs: Inputs, dtype: npt.DTypeLike, **settings: Any
) -> xr.DataArray:
    """Apply a function to arrays as they are, so that it can return one without a copy."""
    dims = _dims(inputs)
    (array,) = _apply(partial(_on_block, function, settings), inputs, dims, [dtype])
    return _labelled(array, dims, inputs)


def map_scans(
    function: Callable[..., np.ndarray],
    inputs: Inputs,
    image: Sequence[Hashable],
    dtype: npt.DTypeLike,
    shape: tuple[int, int] | None = None,
    **settings: Any,
) -> xr.DataArray:
    """Apply a function to each whole scan, whose pixels lie along the dimensions `image`.

    It returns an image like the first input, or else a map of `shape`.
    """
    scans = [dim for dim in _dims(inputs) if dim not in image]
    maps = [MAP_DIMS[0] in getattr(item, "dims", ()) for item in inputs]
    sizes = dict(zip(MAP_DIMS, shape, strict=True)) if shape else _sizes(inputs, image)
    work = partial(_on_scans, function, settings, dtype, len(scans), maps, tuple(sizes.values()))
    (array,) = _apply(work, inputs, scans, [dtype], whole=image, added=sizes)
    result = _labelled(array, [*scans, *sizes], inputs)
    if shape:
        return result
    result = result.transpose(*inputs[0].dims, ...)
    return result.chunk(inputs[0].chunksizes) if inputs[0].chunks else result


def sum_pixels(
    function: Callable[..., np.ndarray],
    inputs: Inputs,
    image: Sequence[Hashable],
    shape: tuple[int, int],
) -> xr.DataArray:
    """Return, for each scan, the sum of the maps that `function` makes of runs of its pixels.

    Sums of float32 values of like size are exact in float64, so the runs do not matter.
    """
    scans = [dim for dim in _dims(inputs) if dim not in image]
    work = partial(_sum_of_runs, function, len(scans), len(image), shape)
    added = dict(zip(MAP_DIMS, shape, strict=True))
    (parts,) = _apply(work, inputs, [*scans, *image], [float], added=added, summed=image)
    return _labelled(parts.sum(tuple(range(-2 - len(image), -2))), [*scans, *MAP_DIMS], inputs)


def with_neighbours(bits: xr.DataArray, image: Sequence[Hashable]) -> xr.DataArray:
    """Return each pixel's bits, combined with those of its eight neighbours in its scan."""
    return map_scans(_with_neighbours, [bits], image, bits.dtype)


def in_threads(function: Callable[[Any], T], items: Iterable[Any]) -> list[T]:
    """Return the result for each item, from as many threads as dask would use."""
    items = list(items)
    threads = min(len(items), dask.config.get("num_workers", None) or dask.system.CPU_COUNT)
    if threads <= 1:
        return [function(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, items))


def flat_input(array: np.ndarray) -> np.ndarray:
    """Return `array` flat, read-only and, if float, float32: any other form is compiled anew."""
    dtype = np.float32 if array.dtype.kind == "f" else array.dtype.newbyteorder("=")
    flat = np.ascontiguousarray(array, dtype).reshape(-1)
    flat.flags.writeable = False
    return flat


def _with_neighbours(bits: np.ndarray) -> np.ndarray:
    rows = bits.copy()
    rows[1:] |= bits[:-1]
    rows[:-1] |= bits[1:]
    out = rows.copy()
    out[:, 1:] |= rows[:, :-1]
    out[:, :-1] |= rows[:, 1:]
    return out


def _dims(inputs: Inputs) -> list[Hashable]:
    """Return the pixels' dimensions, in the order of the first input that has them all."""
    each = [[dim for dim in getattr(item, "dims", ()) if dim not in MAP_DIMS] for item in inputs]
    return max(*each, list(dict.fromkeys(dim for dims in each for dim in dims)), key=len)


def _sizes(inputs: Inputs, dims: Sequence[Hashable]) -> dict[Any, int]:
    known = {dim: size for item in inputs for dim, size in getattr(item, "sizes", {}).items()}
    return {dim: known[dim] for dim in dims}


def _labelled(array: Any, dims: Sequence[Hashable], inputs: Inputs) -> xr.DataArray:
    variables, indexes = {}, {}
    for item in inputs:
        for dim in getattr(item, "dims", ()):
            if dim in dims and dim not in indexes and dim in item.coords:
                indexes[dim], variables[dim] = item.xindexes.get(dim), item.coords.variables[dim]
    plain = {dim: index for dim, index in indexes.items() if type(index) is PandasIndex}
    coords = xr.Coordinates({dim: variables[dim] for dim in plain}, plain)
    return xr.DataArray(xr.Variable(dims, array), coords)


def _portable(function: Any) -> Any:
    """Return a kernel's name for a graph. As an object, it would be compiled by each worker."""
    is_kernel = hasattr(function, "py_func")
    return f"{function.__module__}:{function.__name__}" if is_kernel else function


def _apply(
    work: partial[Any],
    inputs: Inputs,
    dims: Sequence[Hashable],
    dtypes: Sequence[Any],
    *,
    whole: Sequence[Hashable] = (),
    added: Mapping[Any, int] = {},
    summed: Sequence[Hashable] = (),
) -> Sequence[Any]:
    """Return the arrays that `work` makes of the inputs, for each chunk along `dims`.

    It gets arrays with an axis for each of `dims`, followed by those of `whole` or of a map. It
    returns arrays along `dims`, of which those that are `summed` have one element, and `added`.
    """
    arrays, places, labels = [], [], []
    for number, item in enumerate(inputs):
        variable = item.variable if isinstance(item, xr.DataArray) else xr.Variable((), item)
        order = [*dims, *(MAP_DIMS if MAP_DIMS[0] in variable.dims else whole)]
        own = tuple(dim for dim in order if dim in variable.dims)
        if whole and variable.chunks:
            variable = variable.chunk({dim: 1 if dim in dims else -1 for dim in own})
        arrays.append((variable if own == variable.dims else variable.transpose(*own)).data)
        places.append(tuple(slice(None) if dim in own else None for dim in order))
        labels.append([str(dim) if dim in dims else f"{dim} of {number}" for dim in own])
    if not any(isinstance(array, da.Array) for array in arrays):
        return _placed(work, places, *arrays, each=in_threads)

    pairs: list[Any] = []
    for array, label in zip(arrays, labels, strict=True):
        is_number = isinstance(array, np.ndarray) and not array.ndim
        pairs += [array, None] if is_number else [da.asarray(array, chunks=-1), label]
    index, function = [*map(str, [*dims, *added])], work.args[0]
    token = tokenize(work, str((index, added, pairs[1::2])), pairs[::2])
    name = getattr(function, "__name__", function).rpartition(":")[2].strip("_<>")
    metas = [np.empty((0,) * len(index), dtype) for dtype in dtypes]
    together = da.blockwise(
        partial(_placed, work, places, only=len(dtypes) == 1),
        index,
        *pairs,
        name=f"{name}-{token}",
        meta=metas[0],
        new_axes={str(dim): size for dim, size in added.items()},
        adjust_chunks={str(dim): 1 for dim in summed},
    )
    if len(dtypes) == 1:
        return [together]
    part = partial(da.blockwise, operator.getitem, index, together, index, align_arrays=False)
    return [part(n, None, name=f"{name}-{n}-{token}", meta=meta) for n, meta in enumerate(metas)]


def _placed(work: Any, places: Any, *blocks: Any, each: Any = map, only: bool = False) -> Any:
    arrays = []
    for block, place in zip(blocks, places, strict=True):
        while isinstance(block, list):  # of the one chunk along a dimension that is taken whole
            (block,) = block
        arrays.append(np.asarray(block)[(*place, ...)])
    results = work(arrays, each)
    return results[0] if only else results


def _on_block(function: Any, settings: Any, arrays: list[np.ndarray], _: Any) -> tuple[Any]:
    return (function(*arrays, **settings),)


def _on_runs(
    function: Any, settings: Any, dtypes: Any, axes: int, arrays: list[np.ndarray], each: Any
) -> tuple[np.ndarray, ...]:
    function = resolve_name(function) if isinstance(function, str) else function
    pixels = _Pixels(arrays, axes)
    outputs = tuple(np.empty(pixels.shape, dtype) for dtype in dtypes)

    def fill(run: tuple[Any, ...]) -> None:
        results = function(*pixels.of(run), **settings)
        results = [results] if isinstance(results, np.ndarray) else results
        for output, result in zip(outputs, results, strict=True):
            output[run] = result.reshape(output[run].shape)

    list(each(fill, pixels.runs))
    return outputs


def _sum_of_runs(
    function: Any, scans: int, image: int, shape: Any, arrays: list[np.ndarray], each: Any
) -> tuple[np.ndarray]:
    pixels = _Pixels(arrays, scans + image, scans)
    total = np.zeros((*pixels.shape[:scans], *[1] * image, *shape))
    parts = each(lambda run: function(*pixels.of(run)), pixels.runs)
    for run, part in zip(pixels.runs, parts, strict=True):
        scan: Any = run[:scans]
        total[scan] += part
    return (total,)


def _on_scans(
    function: Any,
    settings: Any,
    dtype: Any,
    axes: int,
    maps: list[bool],
    shape: tuple[int, ...],
    arrays: list[np.ndarray],
    each: Any,
) -> tuple[np.ndarray]:
    scans = np.broadcast_shapes(*(array.shape[:axes] for array in arrays))
    marked = list(zip(arrays, maps, strict=True))
    image = np.broadcast_shapes(*(array.shape[axes:] for array, is_map in marked if not is_map))
    stacks = [
        np.broadcast_to(a, scans + (a.shape[axes:] if is_map else image)) for a, is_map in marked
    ]
    output = np.empty(scans + shape, dtype)

    def fill(scan: tuple[int, ...]) -> None:
        output[scan] = function(*(stack[scan] for stack in stacks), **settings)

    list(each(fill, np.ndindex(scans)))
    return (output,)


class _Pixels:
    """Cuts arrays of `axes` dimensions, and maps with two more, into runs of pixels.

    No run extends along the first `scans` axes, nor along an axis on which the maps differ.
    """

    def __init__(self, arrays: list[np.ndarray], axes: int, scans: int = 0) -> None:
        self.shape = np.broadcast_shapes(*(array.shape[:axes] for array in arrays))
        maps = [array for array in arrays if array.ndim > axes]
        room, longest, cuts = _STRIPE if maps or scans else _RUN, 1, []
        for axis, size in reversed(list(enumerate(self.shape))):
            single = axis < scans or any(array.shape[axis] > 1 for array in maps)
            step = 1 if single or not size else math.ceil(size / math.ceil(size / room))
            cuts.append([slice(start, start + step) for start in range(0, size, step)])
            room, longest = room // step, longest * step
        self.runs = [(*run, ...) for run in product(*cuts[::-1])]
        self._arrays = [np.broadcast_to(array, self.shape + array.shape[axes:]) for array in arrays]
        self._constants = {
            number: flat_input(np.broadcast_to(array.ravel(), longest))
            for number, array in enumerate(arrays)
            if array.size == 1
        }

    def of(self, run: tuple[Any, ...]) -> Iterable[np.ndarray]:
        """Yield each input for a run. A map keeps its type."""
        for number, array in enumerate(self._arrays):
            part = array[run]
            if part.ndim > len(self.shape):
                yield np.ascontiguousarray(part[(0,) * len(self.shape)])
            elif number in self._constants:
                yield self._constants[number][: part.size]
            else:
                yield flat_input(part)
