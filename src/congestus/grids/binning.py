"""Runs the kernels that total pixels over each scan of a Dataset, lazily under dask."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.core import flatten

from congestus.core.mapping import flat_input
from congestus.grids import totals as kernels
from congestus.grids.cells import Cells


class Binner:
    """Sorts the pixels of some arrays into `cells`, scan by scan if they have several."""

    def __init__(
        self,
        cells: Cells,
        position: tuple[xr.DataArray, xr.DataArray],
        fields: Sequence[xr.DataArray],
    ) -> None:
        self._cells = cells
        self._spread_fields: dict[int, tuple[Any, Any]] = {}
        arrays = [array.variable for array in (*fields, *position)]
        self._sizes = {dim: size for array in arrays for dim, size in array.sizes.items()}
        # Along a table of pixels, time says when each was seen; it does not separate scans.
        self.by_scan = "time" in self._sizes and len(self._sizes) > 1
        self._pixel_dims = [dim for dim in self._sizes if dim != "time" or not self.by_scan]
        self._chunks: dict[Hashable, Any] | None = None
        if any(array.chunks is not None for array in arrays):
            stated = {d: c for array in reversed(arrays) for d, c in array.chunksizes.items()}
            self._chunks = {dim: stated.get(dim, -1) for dim in self._pixel_dims}
        place = [self._spread(axis.variable) for axis in position]
        lazy = partial(da.map_blocks, _index, meta=np.empty((0,) * place[0].ndim, np.int32))
        self._index = cells.index(*place) if self._chunks is None else lazy(*place, cells=cells)

    def total(
        self,
        add: Callable[..., None],
        fields: Sequence[xr.DataArray | int],
        leading: Mapping[str, int],
        *settings: Any,
        dtype: Any = np.int64,
    ) -> xr.Variable:
        """Return what ``add(totals, cell, *fields, *settings)`` leaves in zeroed `totals`.

        Its dimensions are `leading`, then time if there are scans, then the grid's.
        """
        for field in fields:
            if id(field) not in self._spread_fields:  # kept with it, so that its id stays its own
                self._spread_fields[id(field)] = field, self._spread(_as_variable(field))
        arrays = [self._index, *(self._spread_fields[id(field)][1] for field in fields)]
        shape = (*leading.values(), 1, *self._cells.shape)
        # By name: dask would pickle a compiled kernel whole, just to name its task.
        options = {"add": add.__name__, "shape": shape, "kind": dtype, "settings": settings}
        scans = self._sizes["time"] if self.by_scan else 1
        data: Any
        if self._chunks is None:
            each = [
                _total(*([array[scan % len(array)]] for array in arrays), **options)
                for scan in range(scans)
            ]
            data = each[0] if scans == 1 else np.concatenate(each, axis=-3)
        else:
            data = self._lazy_total(arrays, options)
        if not self.by_scan:
            return xr.Variable((*leading, *self._cells.dims), data[..., 0, :, :])
        if data.shape[-3] != scans:  # no field varied with time
            data = np.repeat(data, scans, axis=-3)
        return xr.Variable((*leading, "time", *self._cells.dims), data)

    def _lazy_total(self, arrays: list[Any], options: dict[str, Any]) -> da.Array:
        """Give each task all the chunks of one scan, unjoined."""
        shape = options["shape"]
        scans = max(len(array) for array in arrays)
        pixel_axes = ("scan", *(f"pixel{k}" for k in range(len(self._pixel_dims))))
        axes = [f"total{k}" for k in range(len(shape))]
        axes[-3] = "scan"
        return da.blockwise(
            _total,
            tuple(axes),
            *(item for array in arrays for item in (array, pixel_axes)),
            new_axes={a: size for a, size in zip(axes, shape, strict=True) if a != "scan"},
            meta=np.empty((0,) * len(shape), options["kind"]),
            align_arrays=False,
            adjust_chunks={"scan": (1,) * scans},
            **options,
        )

    def _spread(self, variable: xr.Variable) -> Any:
        """Return the data as (scan or 1, *pixel dimensions), chunked like all the others."""
        scan = "time" if self.by_scan else "_scan"
        sizes = {scan: variable.sizes.get(scan, 1)} | {d: self._sizes[d] for d in self._pixel_dims}
        variable = variable.to_base_variable()
        if self._chunks is None:
            return variable.set_dims(sizes).values
        chunks = self._chunks | {scan: 1}
        wanted = da.core.normalize_chunks(tuple(chunks[d] for d in sizes), tuple(sizes.values()))
        if not variable.ndim:
            return da.full(tuple(sizes.values()), variable.values, chunks=wanted)
        variable = variable.transpose(*(dim for dim in sizes if dim in variable.dims))
        own = tuple(size for dim, size in zip(sizes, wanted, strict=True) if dim in variable.dims)
        data = variable.data.rechunk(own) if variable.chunks else da.from_array(variable.data, own)
        if variable.dims != tuple(sizes)[-variable.ndim :]:  # else broadcasting adds the axes
            data = data[tuple(slice(None) if dim in variable.dims else None for dim in sizes)]
        return da.broadcast_to(data, tuple(sizes.values()), wanted).rechunk(wanted)


def _as_variable(field: xr.DataArray | int) -> xr.Variable:
    return field.variable if isinstance(field, xr.DataArray) else xr.Variable((), np.uint8(field))


def _index(latitude: np.ndarray, longitude: np.ndarray, cells: Cells) -> np.ndarray:
    return cells.index(latitude, longitude)


def _total(
    *nested: Any, add: str, shape: tuple[int, ...], kind: Any, settings: tuple
) -> np.ndarray:
    totals = np.zeros((*shape[:-3], math.prod(shape[-2:])), kind)
    for blocks in zip(*(flatten([item]) for item in nested), strict=True):
        getattr(kernels, add)(totals, *map(flat_input, blocks), *settings)
    return totals.reshape(shape)
