"""Which of our scans stand for a reference's period, cell by cell."""

import numpy as np
import xarray as xr

from congestus.grids.combining import OVERPASS
from congestus.grids.periods import span_of
from congestus.validation import overpass
from congestus.validation.choices import Request
from congestus.validation.composite import Pool, Stack, at_cells, well_covered
from congestus.validation.overpass import OVERPASS_MINUTES, clock, crossing_hours, overpass_times
from congestus.validation.pairs import after

_SAME_DAY_MINUTES = 9 * 60.0
_ENOUGH_COVERAGE = 0.9


def fill_pools(stack: Stack, pools: list[Pool], request: Request) -> None:
    """Add the matching scans to the pool of each period."""
    first = pools[0].period
    modis = first.attrs.get("reference_kind") == "grid"
    has_overpass = "time_end" in first.coords and (modis or request.overpass is not None)
    if "time_offset" in first:
        _at_scan_times(stack, pools, request)
    elif has_overpass and "time_end" not in stack.grid.coords:
        _at_overpasses(stack, pools, request)
    else:
        _over_periods(stack, pools, request, modis)


def _at_scan_times(stack: Stack, pools: list[Pool], request: Request) -> None:
    for pool in pools:
        offset = at_cells(pool.period.variables["time_offset"], stack.cells)
        pool.wanted = after(pool.period["time"].values, offset)
        covered = at_cells(well_covered(pool.period, request.min_fraction), stack.cells)
        targets = np.where(covered, pool.wanted, np.datetime64("NaT", "ns"))
        stack.add_nearest(pool, [targets], request.minutes)
    request.notes["max_minutes"] = request.minutes


def _over_periods(stack: Stack, pools: list[Pool], request: Request, modis: bool) -> None:
    """Pool whatever lies in each period, where one side has no hour to match."""
    starts, ends = stack.starts, np.atleast_1d(span_of(stack.grid)[1])
    for pool in pools:
        start, end = span_of(pool.period)
        end = end - np.timedelta64(int(modis), "ns")  # MODIS's is the next period's start
        slack = np.timedelta64(12 * modis, "h")  # local dates differ from UTC's by up to this
        inside = (starts >= start - slack) & (ends <= end + slack)
        for values, seen in stack.load(np.flatnonzero(inside & (starts <= end) & (ends >= start))):
            pool.add(values, np.where(np.isnat(seen), np.nan, 0.0))
    request.notes["time_matching"] = "all of our scans within the reference's period"
    if modis and (matched := [pool.period for pool in pools if pool.visits.any()]):
        _check_hours(stack.grid, matched, request)


def _check_hours(grid: xr.Dataset, periods: list[xr.Dataset], request: Request) -> None:
    if OVERPASS not in grid.attrs:
        request.warn(
            "A combined grid does not keep the times of its scans, so it is compared as it is, "
            "not at the overpass time. Compare the scans, or make the grid with congestus grid "
            "--overpass."
        )
        return
    request.notes["overpass"] = ours = grid.attrs[OVERPASS]
    theirs = sorted({hour for period in periods for hour in crossing_hours(period, request)})
    if 60 * np.abs(np.subtract(theirs, overpass.parse_hours(ours))).max() > OVERPASS_MINUTES:
        request.warn(
            f"The grid holds scans near {ours} local time, but the reference's satellite passed "
            f"at {clock(sorted({theirs[0], theirs[-1]}))}."
        )


def _at_overpasses(stack: Stack, pools: list[Pool], request: Request) -> None:
    hours = [crossing_hours(pool.period, request) for pool in pools]
    place = stack.cells["latitude"], stack.cells["longitude"]
    days = [np.arange(*np.array(span_of(pool.period), "datetime64[D]")) for pool in pools]

    def fill(minutes: float) -> bool:
        for pool, dates, crossings in zip(pools, days, hours, strict=True):
            for day in dates:
                targets = [overpass_times(day, hour, *place) for hour in crossings]
                stack.add_nearest(pool, targets, minutes)
        return any(pool.visits.any() for pool in pools)

    minutes = request.max_minutes or OVERPASS_MINUTES
    local = clock(hours[0])
    passes = sum(len(d) * len(h) for d, h in zip(days, hours, strict=True))
    coverage = 0.0
    if fill(minutes):
        coverage = float(sum(pool.visits.sum() for pool in pools) / (passes * stack.reached.sum()))
    request.notes |= {"overpass": local, "overpass_coverage": coverage, "max_minutes": minutes}
    problem = f"of the overpasses ({local} local time at the equator) within {minutes:g} minutes"
    if 0 < coverage < _ENOUGH_COVERAGE:
        request.warn(
            f"The scans cover only {100 * coverage:.3g} % {problem}. The other overpasses are in "
            "the reference's means, but not in the means of the scans."
        )
    elif not coverage and request.max_minutes is None and fill(_SAME_DAY_MINUTES):
        gap = np.nanmedian(np.abs(np.concatenate([pool.delay for pool in pools]))) / 60
        request.notes["max_minutes"] = _SAME_DAY_MINUTES
        request.warn(
            f"The scans cover none {problem}. The nearest scans of the same day are used, which "
            f"are {gap:.0f} minutes away. The scores therefore mostly measure how the clouds "
            "changed."
        )
    for pool, dates, crossings in zip(pools, days, hours, strict=True):
        # A typical overpass of the period, which gives the Sun's height.
        pool.wanted = overpass_times(dates[len(dates) // 2], crossings[-1], *place)
