"""Adds the grids of many scans into days, months, seasons and hours of the day."""

import json
from collections.abc import Container, Iterable
from typing import Any, Literal

import numpy as np
import xarray as xr

from congestus.core.cf import time_variable
from congestus.core.errors import CongestusError
from congestus.core.provenance import FORMAT_VERSION, record
from congestus.grids.cells import degrees_mapping
from congestus.grids.gridding import is_grid, warn
from congestus.grids.periods import CYCLES, PERIODS, TIMES, Key, cycle_coordinate, pieces, spanning
from congestus.grids.settings import PIXEL_SETTINGS, VERSIONS, Settings, merged, versions_of
from congestus.grids.statistics import ADDITIVE, CLOUD_ONLY, COUNTS, with_statistics
from congestus.observation import with_utc_times
from congestus.retrievals import SETTINGS

OVERPASS = "congestus_overpass"
"""The attribute of a grid that holds only the scans near one local time, as "13:30"."""
_SAME_LAYOUT = "Make them with the same arguments, and all with or all without retrieval_phase."
_SAME_SETTINGS = (
    "Process all the scans with the same settings. Gains that change with time belong in one file "
    "of dated gains, and the soundings of one day in one sounding file."
)


def combine_grids(
    grids: xr.Dataset | Iterable[xr.Dataset],
    *,
    period: Literal["hour", "day", "month", "season", "year"] | None = None,
    by: Literal["season", "hour", "local_hour"] | None = None,
) -> xr.Dataset:
    """Combine grids from `to_grid`, as if all their pixels had been gridded at once.

    Every pixel has the same weight, and the result does not depend on the order or on
    intermediate sums. It is lazy if the grids are. A scan given twice counts twice. It warns if
    different versions of congestus made the grids, or if it leaves out a product that some lack.
    It refuses grids whose pixels were made with different settings, such as other gains.

    Parameters
    ----------
    grids
        One Dataset with a time dimension, or several Datasets with or without one. They may have
        been saved and opened again.
    period
        Make one grid for each such period (UTC), along ``time``. Seasons begin on 1 December, 1
        March, 1 June and 1 September. Default: one grid for all times.
    by
        Make one grid for each part of a cycle, along a dimension of this name: the four seasons of
        any year, the 24 hours of UTC in which scans began, or the 24 hours of local mean solar time
        in which each cell was seen.

    Returns
    -------
    xarray.Dataset
        The variables of `to_grid`. ``time`` and ``time_end`` are the times of the first and the
        last scan. With `period`, ``time`` is the start of the period.

    Examples
    --------
    >>> grids = scans.cloud.to_grid(1.0, bbox=(108, 0, 116, 8), variables="cloud_fraction")
    >>> congestus.combine_grids(grids, by="local_hour").cloud_fraction.dims
    ('local_hour', 'latitude', 'longitude')
    """
    for name, value, allowed in (("period", period, PERIODS), ("by", by, CYCLES)):
        if value is not None and value not in allowed:
            raise CongestusError(f"{name} must be one of {list(allowed)} or None, not {value!r}.")
    sums: dict[Key, xr.Dataset] = {}
    seen: set[Any] = set()
    versions: set[str] = set()
    layout: Settings = {}
    known: Settings = {}
    # One grid at a time, so that a generator of loaded grids never holds more.
    for grid in [grids] if isinstance(grids, xr.Dataset) else grids:
        part = additive_part(grid)
        seen |= set(part)
        versions |= versions_of(part.attrs)
        layout = merged(layout, _layout(part, by), _SAME_LAYOUT)
        known = merged(known, json.loads(part.attrs.get(PIXEL_SETTINGS, "{}")), _SAME_SETTINGS)
        if "cloudy_count" in part and CLOUD_ONLY not in part:
            part[CLOUD_ONLY] = xr.zeros_like(part.variables["cloudy_count"])
            part[CLOUD_ONLY].attrs = part["cloudy_count"].attrs | {"long_name": COUNTS[CLOUD_ONLY]}
        for key, piece in pieces(part, grid.variables.get("time_offset"), period, by):
            sums[key] = _added(sums[key], piece) if key in sums else piece
    if not sums:
        raise CongestusError("There are no grids to combine.")
    common = seen.intersection(*sums.values())
    if common <= {"pixel_count"} and len(seen) > 1:
        raise CongestusError("The grids have no product in common.")
    _warn_of_differences(seen - common - {CLOUD_ONLY}, versions)
    combined = _stacked({key: _only(total, common) for key, total in sums.items()}, period, by)
    if versions:
        combined.attrs[VERSIONS] = " ".join(sorted(versions))
    combined.attrs[PIXEL_SETTINGS] = json.dumps(known, sort_keys=True)
    settings = {"period": period} | ({"by": by} if by else {})
    return record(with_statistics(combined), "combine_grids", settings)


def additive_part(grid: xr.Dataset) -> xr.Dataset:
    """Return the counts and totals of a grid."""
    names = [n for n in getattr(grid, "data_vars", ()) if ADDITIVE in grid[n].attrs]
    if not names or not is_grid(grid):
        raise CongestusError(
            "Each grid must be a Dataset from to_grid, with its counts and totals."
        )
    if grid.attrs.get("congestus_format_version", FORMAT_VERSION) > FORMAT_VERSION:
        raise CongestusError("This grid was written by a newer congestus. Upgrade to read it.")
    # Only the totals of a user's own variable are floats.
    exact = [n for n in names if "quantity" in grid[n].attrs or "variable" not in grid[n].attrs]
    if spoilt := [name for name in exact if grid[name].dtype.kind not in "iu"]:
        raise CongestusError(
            f"{spoilt[0]} no longer holds whole numbers, so the grid was masked, padded or "
            "averaged. Combine the grids first, and then mask the result."
        )
    if "crs" in grid.variables:  # once reopened it may be a data variable, and lie along time
        crs = grid.variables["crs"]
        grid = grid.drop_vars("crs").assign_coords(crs=xr.Variable((), np.int32(0), crs.attrs))
    elif "longitude" in grid.dims:  # the first release stored none
        grid = grid.assign_coords(crs=degrees_mapping())
    return with_utc_times(grid[names])


def _layout(part: xr.Dataset, by: str | None) -> Settings:
    """Return what must be the same in two grids that both have it, if they are to be added."""
    found: Settings = {
        "parallax": part.attrs["congestus_grid"],
        "single_layer": part.attrs.get("single_layer"),
        "overpass": part.attrs.get(OVERPASS),
    }
    if "x" in part.dims and "crs" in part.coords:
        found["projection"] = part["crs"].attrs.get("crs_wkt")
    for dim in sorted(map(str, part.indexes.keys() - {"time", by})):
        found[dim] = np.asarray(part[dim].attrs.get("edges", part[dim])).tolist()
    for name, totals in part.items():
        label = totals.attrs.get("variable", name)
        found[f"the dimensions of {name}"] = sorted(map(str, set(totals.dims) - {"time", by}))
        found[f"the units of {label}"] = totals.attrs.get("variable_units")
        found |= {f"{label}'s {key}": totals.attrs.get(key) for key in SETTINGS}
    return found


def _only(total: xr.Dataset, names: Container[Any]) -> xr.Dataset:
    return total[[name for name in total if name in names]]


def _added(one: xr.Dataset, other: xr.Dataset) -> xr.Dataset:
    total = _only(one, other.data_vars)
    total = total.copy(data={n: (one.variables[n] + other.variables[n]).data for n in total})
    total.attrs = _shared_attrs([one, other])
    return spanning(total, [one, other])


def _shared_attrs(parts: list[xr.Dataset]) -> dict[str, Any]:
    """What is true of only some of the scans, such as their satellite, is not true of the sum."""
    kept = {
        key: value
        for key, value in parts[0].attrs.items()
        if key == "history" or all(np.array_equal(p.attrs.get(key), value) for p in parts)  # type: ignore[arg-type]
    }
    return kept | {key: p.attrs[key] for p in parts for key in {"simulated"} & {*p.attrs}}


def _warn_of_differences(left_out: set[Any], versions: set[str]) -> None:
    if left_out:
        names = sorted({str(n).removesuffix("_totals").removesuffix("_log10") for n in left_out})
        warn(f"Only some of the grids have {', '.join(names)}, so these are left out.")
    if len(versions) > 1:
        warn(
            f"The grids come from different versions of congestus ({', '.join(sorted(versions))}), "
            "whose results differ. A change over time may come from the version alone."
        )


def _stacked(sums: dict[Key, xr.Dataset], period: str | None, by: str | None) -> xr.Dataset:
    totals = {}
    for start in sorted({start for start, _ in sums}):
        parts = {label: total for (own, label), total in sums.items() if own == start}
        totals[start] = parts[None] if by is None else _over_cycle(parts, by)
    if period is None:
        return totals[None]
    ends = [total["time_end"].values for total in totals.values()]
    return _joined(list(totals.values()), "time").assign_coords(
        time=time_variable("time", list(totals)),
        time_end=time_variable("time", ends, "time of the last scan"),
    )


def _over_cycle(parts: dict[Any, xr.Dataset], by: str) -> xr.Dataset:
    empty = xr.zeros_like(next(iter(parts.values())))
    whole = _joined([parts.get(label, empty) for label in CYCLES[by]], by)
    return spanning(whole.assign_coords({by: cycle_coordinate(by)}), list(parts.values()))


def _joined(parts: list[xr.Dataset], dim: str) -> xr.Dataset:
    untimed = [part.drop_vars(TIMES, errors="ignore") for part in parts]
    stacked = xr.concat(
        untimed, dim, data_vars="all", coords="minimal", compat="override", join="exact"
    )
    stacked.attrs = _shared_attrs(parts)
    rows, columns = parts[0][next(iter(parts[0].data_vars))].dims[-2:]
    return stacked.transpose(..., *CYCLES, "time", rows, columns, missing_dims="ignore")
