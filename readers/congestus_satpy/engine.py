"""``xarray.open_dataset(path, engine="congestus")``. xarray imports this for every user."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing


class AgriBackend(BackendEntrypoint):
    """Opens FY-4 AGRI Level 1 files as `congestus.open_agri` does."""

    description = "Open FY-4A and FY-4B AGRI Level 1 files, calibrated and located"

    def open_dataset(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        time: Any = None,
        bbox: Sequence[float] | None = None,
        resolution: int | None = None,
        gains: Mapping[Any, Any] | None = None,
        calibration: Any = None,
        align: bool = True,
    ) -> xr.Dataset:
        from congestus.io.agri.opening import open_agri

        ds = open_agri(
            filename_or_obj,
            time=time,
            bbox=bbox,
            resolution=resolution,
            gains=gains,
            calibration=calibration,
            align=align,
        )
        # Each of xarray's chunks is read alone, so none should split a chunk of the file.
        stored = ds.encoding.get("preferred_chunks", {})
        ds = ds.drop_vars(drop_variables or [], errors="ignore")
        variables, coords = (
            {name: _on_demand(ds.variables[name], stored) for name in names}
            for names in (ds.data_vars, ds.coords)
        )
        return xr.Dataset(variables, coords, ds.attrs)


def _on_demand(variable: xr.Variable, stored: Mapping[Hashable, int]) -> xr.Variable:
    if variable.chunks is None:
        return variable
    data = indexing.LazilyIndexedArray(_OnDemand(variable.data))
    encoding = {"preferred_chunks": {**variable.chunksizes, **stored}}
    return xr.Variable(variable.dims, data, variable.attrs, encoding)


class _OnDemand(BackendArray):
    """A dask array as xarray wants a backend's: read when indexed, and chunked by the caller."""

    def __init__(self, array: Any) -> None:
        self._array, self.shape, self.dtype = array, array.shape, array.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        basic = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, basic, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        return np.asarray(self._array[key].compute(scheduler="synchronous"))
