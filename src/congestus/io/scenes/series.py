"""The time series that satpy's MultiScene blends, taken apart into scans and put together again."""

from collections.abc import Iterator, Sequence

import pandas as pd
import xarray as xr

from congestus import observation
from congestus.core.cf import OF_EACH_SCAN
from congestus.core.errors import CongestusError
from congestus.observation.times import scan_duration, with_line_times


def scans_of(arrays: Sequence[xr.DataArray]) -> Iterator[list[xr.DataArray]]:
    """Yield the arrays of each scan, with the ``start_time`` and ``end_time`` of that scan."""
    stacked = [array for array in arrays if array.sizes.get("time", 1) > 1]
    if not stacked:
        yield list(arrays)
        return
    if len({array.sizes["time"] for array in stacked}) > 1:
        raise CongestusError("The Scene's bands differ in their number of scans along time.")
    first = xr.Dataset(coords={"time": stacked[0]["time"].variable}, attrs=stacked[0].attrs)
    starts, duration = observation.scan_time(first).values, scan_duration(first)
    for index, start in enumerate(starts):
        times = {"start_time": start, "end_time": start if duration is None else start + duration}
        attrs = {key: pd.Timestamp(time).to_pydatetime(warn=False) for key, time in times.items()}
        scan = (a.isel(time=index % a.sizes.get("time", 1), missing_dims="ignore") for a in arrays)
        yield [array.assign_attrs(attrs) for array in scan]


def stack_scans(scans: Sequence[xr.Dataset]) -> xr.Dataset:
    """Return scans along ``time``, dated so that any selection of them stays right."""
    dated = [with_line_times(scan) for scan in scans]
    timing = [name for name in ("acq_time", *OF_EACH_SCAN) if name in dated[0].coords]
    ds = xr.concat(dated, "time", "all", timing or "minimal", "override", join="exact")
    ds.attrs = {k: v for k, v in ds.attrs.items() if k not in ("start_time", "end_time")}
    return ds
