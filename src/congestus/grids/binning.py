"""Runs the kernels that total pixels over each scan of a Dataset, lazily under dask."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from congestus.core.mapping import flat_input, map_blocks, map_scans
from congestus.grids import totals as kernels
from congestus.grids.cells import Cells


class Binner:
    """Sorts the pixels of some arrays into `cells`, scan by scan if they have several."""

    def __init__(
        self, cells: Cells, position: Sequence[xr.DataArray], fields: Sequence[xr.DataArray]
    ) -> None:
        arrays = *fields, *position
        sizes = {dim: size for array in arrays for dim, size in array.sizes.items()}
        # Along a table of pixels, time says when each was seen; it does not separate scans.
        self.by_scan = "time" in sizes and len(sizes) > 1
        self._scans = {"time": sizes["time"]} if self.by_scan else {}
        self._image = {dim: size for dim, size in sizes.items() if dim not in self._scans}
        self._cells, self._is_lazy = cells, any(array.chunks for array in arrays)
        index = map_blocks(_index, list(map(self._input, position)), np.int32, cells=cells)
        self._index = xr.DataArray(index.variable.set_dims({**index.sizes, **self._image}))

    def total(
        self,
        add: Callable[..., None],
        fields: Sequence[xr.DataArray | None],
        leading: Mapping[str, int],
        *settings: Any,
        dtype: Any = np.int64,
    ) -> xr.Variable:
        """Return what ``add(totals, cell, *fields, *settings)`` leaves in zeroed `totals`.

        Its dimensions are `leading`, then time if there are scans, then the grid's. A field that
        is None is zero throughout.
        """
        inputs = [self._index, *(np.uint8(0) if f is None else self._input(f) for f in fields)]
        rows, size = tuple(leading.values()), math.prod(self._cells.shape)
        shape = math.prod(rows), size
        # By name: dask would pickle a compiled kernel whole, just to name its task.
        options = {"add": add.__name__, "layout": (*rows, size), "kind": dtype, "extra": settings}
        flat = map_scans(_total, inputs, list(self._image), dtype, shape, **options)
        data = flat.data.reshape(*flat.shape[:-2], *rows, *self._cells.shape)
        sums = xr.Variable((*flat.dims[:-2], *leading, *self._cells.dims), data)
        cells = dict(zip(self._cells.dims, self._cells.shape, strict=True))
        sums = sums.set_dims({**leading, **self._scans, **cells})  # if no field varied with time
        if self._is_lazy:
            return sums.chunk(dict.fromkeys(self._scans, 1))
        return sums.copy(data=np.require(sums.data, requirements=["WRITEABLE"]))

    def _input(self, field: xr.DataArray) -> xr.DataArray:
        """Return a field without coordinates, and lazy if any other is."""
        variable = field.variable.to_base_variable()
        scans = {dim: 1 for dim in self._scans if dim in variable.dims}
        return xr.DataArray(variable.chunk(scans) if self._is_lazy and variable.ndim else variable)


def _index(latitude: np.ndarray, longitude: np.ndarray, cells: Cells) -> np.ndarray:
    return cells.index(*np.broadcast_arrays(latitude, longitude))


def _total(*images: Any, add: str, layout: tuple, kind: Any, extra: tuple) -> np.ndarray:
    totals = np.zeros(layout, kind)
    getattr(kernels, add)(totals, *map(flat_input, images), *extra)
    return totals.reshape(-1, layout[-1])
