"""The stored pixels of many scans as one lazy Dataset, with one graph layer for each variable."""

import uuid
from collections.abc import Hashable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from congestus.core.codes import NODATA, Mask, has_codes
from congestus.core.errors import FileError
from congestus.core.files import open_hdf5
from congestus.io.netcdf import chunk_shape
from congestus.observation.times import observation_time, with_line_times
from congestus.output.folder import reading
from congestus.output.joining import Grid, alike, of_every_scan, with_position, with_time_axis
from congestus.output.tables import read_values

_CODING = ("scale_factor", "add_offset", "_FillValue", "units", "calendar")


class Source(NamedTuple):
    """Where one scan's pixels are: in a netCDF file, or at a `place` of an open Zarr `store`."""

    path: Path
    store: xr.Dataset | None = None
    place: int = 0

    def read(self, name: str, window: tuple[slice, ...] = ()) -> np.ndarray | None:
        """Return a variable, or None if the scan lacks it."""
        with reading(self.path):
            if self.store is not None:
                if (variable := self.store.variables.get(name)) is None:
                    return None
                values = variable[(self.place, *window)].values
                return np.nan_to_num(values, nan=Mask.NO_DATA) if has_codes(variable) else values
            with open_hdf5(self.path) as file:
                return _decoded(file[name], window) if name in file else None


def stack(sources: Sequence[Source]) -> xr.Dataset:
    """Return scans on one grid along ``time``. What a scan lacks is NaN."""
    models: dict[Hashable, xr.Dataset] = {}
    times = []
    for source in sources:
        layout, time = _survey(source)
        times.append(time)
        if layout not in models:
            models[layout] = _model(source)
            if not Grid.of(models[layout]).matches(Grid.of(next(iter(models.values())))):
                raise FileError(
                    source.path,
                    f"covers another region than the scan of {times[0].astype('M8[s]')}. Choose "
                    "scans of one region with time=, or give the run a bbox.",
                )
    parts = alike(list(models.values()), None)
    stacked = parts[0].drop_dims("time")
    stacked.coords["time"] = "time", np.array(times, "M8[ns]"), parts[0]["time"].attrs
    reader = _Reader(sources)
    for name, model in parts[0].variables.items():
        if "time" in model.dims and name != "time":
            dtype = np.result_type(*(part.variables[name].dtype for part in parts))
            chunks = (1, *chunk_shape(model)[1:])
            values = da.map_blocks(
                reader.block,
                name,
                chunks=da.core.normalize_chunks(chunks, (len(sources), *model.shape[1:])),
                meta=np.empty((0,) * model.ndim, dtype),
                name=f"{name}-{uuid.uuid4().hex}",
                block_id=None,
                tile=chunks,
                shape=model.shape[1:],
                kind=dtype,
            )
            stacked[name] = model.dims, values, model.attrs
    stacked.attrs = of_every_scan(parts[0].attrs)
    stacked = with_position(stacked.set_coords(parts[0].coords))
    return _dated(stacked, models.values()).drop_encoding()


def _dated(stacked: xr.Dataset, models: Iterable[xr.Dataset]) -> xr.Dataset:
    """Add the line times that earlier releases left to attributes, which a series cannot have."""
    if undated := next((model.isel(time=0) for model in models if "acq_time" not in model), None):
        delays = observation_time(undated).variable - undated["time"].variable
        lines = stacked["time"].variable.to_base_variable() + delays
        stacked["acq_time"] = stacked.variables.get("acq_time", lines).fillna(lines)
    return with_line_times(stacked)


class _Reader:
    """Holds the sources, so that dask does not search through them."""

    def __init__(self, sources: Sequence[Source]) -> None:
        self._sources = sources

    def block(
        self, name: str, *, block_id: Any, tile: Any, shape: tuple[int, ...], kind: np.dtype
    ) -> np.ndarray:
        ends = zip(block_id[1:], tile[1:], shape, strict=True)
        window = tuple(slice(k * size, min((k + 1) * size, end)) for k, size, end in ends)
        if (values := self._sources[block_id[0]].read(name, window)) is None:
            blank = "NaT" if kind.kind == "M" else np.nan
            values = np.full([part.stop - part.start for part in window], blank, kind)
        return np.asarray(values, kind)[None]


def _survey(source: Source) -> tuple[Hashable, np.datetime64]:
    """Return a key that the scans of one grid and release share, and the time of the scan."""
    if source.store is not None:
        return source.path, source.store.variables["time"].values[source.place]
    with reading(source.path), open_hdf5(source.path) as file:
        axes = [(len(one := read_values(file, axis)), *one[[0, -1]].round(-2)) for axis in "yx"]
        return (tuple(file), *axes), _decoded(file["time"]).flat[0]


def _model(source: Source) -> xr.Dataset:
    """Return a scan without its values, as a model of those that have its layout."""
    if source.store is not None:
        return _as_model(source.store.isel(time=source.place))
    with reading(source.path), xr.open_dataset(source.path, engine="h5netcdf") as scan:
        return _as_model(scan)


def _as_model(scan: xr.Dataset) -> xr.Dataset:
    for variable in scan.variables.values():
        if variable.ndim < 2:
            variable.load()
        else:
            dtype = np.uint8 if has_codes(variable) else variable.dtype
            variable.data = da.empty(variable.shape, dtype=dtype, chunks=-1)
    return with_time_axis(scan)


def _decoded(stored: Any, window: tuple[slice, ...] = ()) -> np.ndarray:
    values = np.asarray(stored[window])
    is_plain = values.dtype.kind == "f" and "scale_factor" not in stored.attrs and values.ndim > 1
    if is_plain or NODATA in stored.attrs:
        return values
    attrs = {key: np.ravel(stored.attrs[key])[0] for key in _CODING if key in stored.attrs}
    attrs = {key: text.decode() if isinstance(text, bytes) else text for key, text in attrs.items()}
    if attrs.keys() <= {"units"} and "since" not in attrs.get("units", ""):
        return values
    variable = xr.Variable(["y", "x"][: values.ndim], values, attrs)
    if not values.ndim and "since" in attrs.get("units", ""):  # three times as fast
        return xr.coders.CFDatetimeCoder().decode(variable).values
    return xr.decode_cf(xr.Dataset({"values": variable}))["values"].values
