"""Frees satpy's arrays from the open netCDF files that FCI's reader puts into their graphs.

Those files close when the Scene is dropped. The netCDF library also fails if two threads read at
once, and it does not find the filter of EUMETSAT's JPEG-LS compression. h5py has none of these
faults.
"""

from contextlib import suppress
from typing import Any

import dask.array as da
import netCDF4
import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph

from congestus.core.files import open_hdf5


class _Stored:
    """A netCDF variable's stored values, from a file that is open only while they are read."""

    def __init__(self, variable: netCDF4.Variable) -> None:
        group = variable.group()
        self.path, self.name = group.filepath(), f"{group.path}/{variable.name}"

    def __getitem__(self, key: Any) -> np.ndarray:
        with suppress(ImportError):  # a file that needs it says so
            import hdf5plugin  # noqa: F401
        with open_hdf5(self.path) as file:
            return np.asarray(file[self.name][key])


def detached(array: xr.DataArray) -> xr.DataArray:
    """Return an array that can be computed at any time, and by many threads."""
    if not isinstance(data := array.data, da.Array):
        return array
    layers = dict(data.dask.layers)
    for name in [name for name in layers if name.startswith("original-")]:  # of from_array
        source = layers[name][name]
        if isinstance(source, netCDF4.Variable) and not (source.mask or source.scale):
            layers[name] = {name: _Stored(source)}
    graph = HighLevelGraph(layers, data.dask.dependencies)
    return array.copy(data=da.Array(graph, data.name, data.chunks, meta=data))
