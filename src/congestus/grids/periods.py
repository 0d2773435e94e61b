"""Sorts the totals of grids by period, by season and by the hour of the day."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from congestus.core.cf import time_variable
from congestus.core.errors import CongestusError

PERIODS = {"hour": "h", "day": "D", "month": "M", "season": "Q-NOV", "year": "Y"}
CYCLES: dict[str, Sequence[Any]] = {
    "season": ("DJF", "MAM", "JJA", "SON"),
    "hour": range(24),
    "local_hour": range(24),
}
TIMES = ("time", "time_end")

Key = tuple[Any, Any]
"""The start of a period and the label in a cycle. Either may be None."""

_LONG_NAMES = {
    "season": "season, by the initials of its months",
    "hour": "hour of UTC in which the scan began",
    "local_hour": "hour of local mean solar time in which the cell was seen",
}


def cycle_coordinate(by: str) -> xr.Variable:
    """Return the labels of a cycle."""
    labels = np.array(CYCLES[by], object if by == "season" else np.int32)
    return xr.Variable(by, labels, {"long_name": _LONG_NAMES[by]})


def pieces(
    part: xr.Dataset, offset: xr.Variable | None, period: str | None, by: str | None
) -> Iterator[tuple[Key, xr.Dataset]]:
    """Yield sums over the scans of `part`, whose cells were seen `offset` seconds after ``time``.

    A key may come more than once.
    """
    part = part.drop_vars([name for name in CYCLES if name in part.coords and not part[name].ndim])
    if by in part.dims:
        for index, label in enumerate(part[by].values.tolist()):
            for (start, _), total in pieces(part.isel({by: index}), None, period, None):
                yield (start, label), total
        return
    unsorted = [None] * part.sizes.get("time", 1)
    starts = list(_periods(part, period).start_time.values) if period else unsorted
    if by == "local_hour":
        yield from _by_local_hour(part, offset, starts)
        return
    keys = list(zip(starts, _labels(part, by) if by else unsorted, strict=True))
    for key in dict.fromkeys(keys):
        chosen = [index for index, own in enumerate(keys) if own == key]
        whole = len(chosen) == len(keys)
        yield key, _over_time(part if whole else part.isel(time=chosen))


def span_of(grid: xr.Dataset) -> tuple[Any, Any]:
    """Return the start and the end of each of a grid's periods. A scan ends as it starts."""
    return grid["time"].values, grid.coords.get("time_end", grid["time"]).values


def spanning(total: xr.Dataset, parts: Sequence[xr.Dataset]) -> xr.Dataset:
    """Return `total` with the times of the first and the last scan of `parts`."""
    total = total.drop_vars(TIMES, errors="ignore")
    if not all("time" in part.coords and part["time"].dtype.kind == "M" for part in parts):
        return total
    start = min(part["time"].values.min() for part in parts)
    end = max(span_of(part)[1].max() for part in parts)
    return total.assign_coords(
        time=time_variable((), start), time_end=time_variable((), end, "time of the last scan")
    )


def _periods(part: xr.Dataset, period: str) -> pd.PeriodIndex:
    if "time" not in part.coords:
        raise CongestusError(f"A grid has no time, so its {period} is not known.")
    first, last = (pd.Index(edge.ravel()).to_period(PERIODS[period]) for edge in span_of(part))
    if (first != last).any():
        raise CongestusError(f"A grid already spans more than one {period}.")
    return first


def _labels(part: xr.Dataset, by: str) -> list[Any]:
    periods = _periods(part, by)
    return [CYCLES[by][k] for k in (periods.hour if by == "hour" else periods.quarter - 1)]


def _by_local_hour(
    part: xr.Dataset, offset: xr.Variable | None, starts: list[Any]
) -> Iterator[tuple[Key, xr.Dataset]]:
    if offset is None or "time" not in part.coords:
        raise CongestusError(
            "Local time needs the grids of single scans, with their time and time_offset. Use "
            'by="local_hour" in the first call of combine_grids.'
        )
    longitude = part.variables["longitude"].to_base_variable()
    for index, start in enumerate(starts):
        scan = part.isel(time=index, missing_dims="ignore")
        time = scan["time"].values
        utc = (time - time.astype("M8[D]")) / np.timedelta64(1, "h")
        seconds = offset.isel(time=index, missing_dims="ignore").fillna(0)
        hours = (utc + longitude / 15 + seconds / 3600) // 1 % 24
        # Without computing: a scan's cells are seen within two hours of its start.
        at_start = np.unique((utc + longitude.values[np.isfinite(longitude.values)] / 15) // 1)
        total = _over_time(scan)
        for hour in np.unique(np.add.outer(at_start, [-1, 0, 1, 2]) % 24):
            data = {name: (total.variables[name] * (hours == hour)).data for name in total}
            yield (start, int(hour)), total.copy(data=data)


def _over_time(part: xr.Dataset) -> xr.Dataset:
    wide = {
        name: variable.variable.astype(np.promote_types(variable.dtype, np.int64), copy=False)
        for name, variable in part.data_vars.items()
    }
    total = part.assign(wide).drop_vars(TIMES, errors="ignore")
    if "time" in part.dims:
        total = total.sum("time", skipna=False, keep_attrs=True)
    return spanning(total, [part])
