"""Joins the results of scans that need not hold the same variables.

Scans differ if a band was missing, or if different versions of congestus made them.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from congestus import observation
from congestus.clusters.tracking.records import join
from congestus.core.cf import OF_EACH_SCAN, position_variable

POSITION = ("latitude", "longitude")
_BLANKS = {"M": "NaT", "m": "NaT", "U": "", "O": "", "T": ""}


class Grid(NamedTuple):
    """Which satellite took a scan, and where its pixels lie."""

    origin: str
    rows: int
    columns: int
    corners: Sequence[float]

    @classmethod
    def of(cls, ds: xr.Dataset) -> Self:
        view = observation.scan_geometry(ds)
        origin = f"{ds.attrs.get('platform_name')} {view and round(view.longitude, 1)}"
        corners = [float(ds[axis][end]) for axis in "yx" for end in (0, -1)]
        return cls(origin, ds.sizes["y"], ds.sizes["x"], corners)

    def matches(self, other: "Grid") -> bool:
        # Files state the satellite's height in two ways, which moves a corner by some metres.
        return self[:3] == other[:3] and np.allclose(self.corners, other.corners, rtol=1e-5)


def join_tables(tables: Iterable[xr.Dataset]) -> xr.Dataset:
    """Return tables of clusters as one. What a scan lacks is NaN."""
    parts = xr.align(*tables, join="outer", exclude=["cluster"], copy=False)
    return join(alike(list(parts), "cluster"))


def in_order(tables: Sequence[xr.Dataset]) -> xr.Dataset:
    """Return tables of tracks as one, by time. Each row keeps only what its own scan knew."""
    table = xr.concat(alike(list(tables), "cluster"), "cluster", "minimal", "minimal", "override")
    table["merged_into"] = xr.zeros_like(table["merged_into"])
    table = table[list({**tables[-1].variables, **table.variables})]
    return table.isel(cluster=np.argsort(table["time"].values, kind="stable"))


def matching(table: xr.Dataset, other: xr.Dataset) -> xr.Dataset:
    """Return the rows of `table` for the clusters of `other`, and NaN for those that it lacks."""
    rows = places_in(table, other)
    return table.assign_coords(cluster=np.arange(table.sizes["cluster"])).reindex(cluster=rows)


def places_in(table: xr.Dataset, other: xr.Dataset) -> np.ndarray:
    """Return the row of `table` that has the scan and cluster of each row of `other`, or -1."""
    ours, theirs = (
        pd.MultiIndex.from_arrays([one["time"].values.astype("M8[s]"), one["cluster_id"].values])
        for one in (table, other)
    )
    return np.asarray(ours.get_indexer(theirs))


def share_grid(one: xr.Dataset, other: xr.Dataset) -> bool:
    """Return whether two scans lie on one grid. Swaths never do."""
    return all("x" in ds.coords for ds in (one, other)) and Grid.of(one).matches(Grid.of(other))


def stack_scans(scans: Sequence[xr.Dataset]) -> xr.Dataset:
    """Return scans on one grid along ``time``, lazily. What a scan lacks is NaN."""
    first = scans[0]
    parts = alike([with_time_axis(ds) for ds in scans], None)
    stacked = xr.concat(parts, "time", "minimal", "minimal", "override", join="override")
    return with_position(stacked.drop_attrs(deep=False).assign_attrs(of_every_scan(first.attrs)))


def with_time_axis(scan: xr.Dataset) -> xr.Dataset:
    """Return a scan with a ``time`` of length 1, less latitude and longitude."""
    varying = [name for name in scan.coords if scan[name].dtype.kind == "M" and name != "time"]
    varying += [name for name in OF_EACH_SCAN if name in scan.coords]
    scan = scan.drop_vars(POSITION, errors="ignore").reset_coords(varying)
    return scan.set_coords("time").expand_dims("time").set_coords(varying)


def with_position(ds: xr.Dataset) -> xr.Dataset:
    """Return scans with the latitude and longitude of their grid."""
    pairs = zip(POSITION, observation.position(ds), strict=True)
    return ds.assign_coords({n: position_variable(n, ("y", "x"), v.data) for n, v in pairs})


def of_every_scan(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """Return one scan's attributes without its times and the names of its files."""
    kept = {name: value for name, value in attrs.items() if "time" not in name}
    lines = [
        line.partition("; ")[0] if ": open_" in line else line
        for line in kept["history"].splitlines()
    ]
    return kept | {"history": "\n".join(lines)}


def alike(parts: list[xr.Dataset], rows: str | None) -> list[xr.Dataset]:
    """Give every part every variable, with the fullest list of flags that any part has."""
    models: dict[Hashable, xr.Variable] = {}
    for part in parts:
        for name, variable in part.variables.items():
            if name not in models or flag_count(variable) > flag_count(models[name]):
                models[name] = variable
    coords = {name for part in parts for name in part.coords}
    filled = []
    for part in parts:
        added = {
            name: _blank(model, part, rows) for name, model in models.items() if name not in part
        }
        for name, variable in part.variables.items():
            if flag_count(variable) < flag_count(models[name]):
                added[name] = variable.copy(deep=False)
                added[name].attrs = models[name].attrs
        filled.append(part.assign(added).set_coords(coords)[list(models)] if added else part)
    return filled


def flag_count(variable: xr.Variable) -> int:
    return len(variable.attrs.get("flag_meanings", "").split())


def _blank(model: xr.Variable, part: xr.Dataset, rows: str | None) -> xr.Variable:
    if not model.ndim or (rows and rows not in model.dims):
        return model
    shape = [part.sizes.get(dim, size) for dim, size in model.sizes.items()]
    if (blank := _BLANKS.get(model.dtype.kind)) is not None:
        return xr.Variable(model.dims, np.full(shape, blank, model.dtype), model.attrs)
    dtype = np.result_type(model.dtype, np.float32)
    values = (
        np.full(shape, np.nan, dtype)
        if model.chunks is None
        else da.full(shape, np.nan, dtype=dtype, chunks=model.chunks)
    )
    return xr.Variable(model.dims, values, model.attrs)
