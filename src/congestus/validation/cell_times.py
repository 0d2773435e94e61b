"""Which of our scans stand for a reference's period, cell by cell, and their sums."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
import xarray as xr
from scipy.ndimage import maximum_filter

from congestus.grids.combining import OVERPASS
from congestus.grids.periods import span_of
from congestus.validation import overpass
from congestus.validation.choices import Request
from congestus.validation.overpass import LONGEST_SCAN, OVERPASS_MINUTES, clock, overpass_times
from congestus.validation.pairs import AXES, Columns, after, no_overlap_in_time, seconds

Terms = Callable[[xr.Dataset], Iterable[tuple[str, xr.Variable]]]
"""Gives the variables of some scans that are to be added up, with their names."""

_SCANS_AT_ONCE = 8
_SAME_DAY_MINUTES = 9 * 60.0
_ENOUGH_COVERAGE = 0.9
_NEVER = np.datetime64("NaT", "ns")


def well_covered(grid: xr.Dataset, min_fraction: float) -> xr.Variable:
    """Return, lazily, the cells that have data nearly throughout.

    A cell cut by the edge of a scan or a swath holds fewer pixels than its neighbours.
    """
    counts = grid.variables
    pixels = counts["pixel_count"]
    seen = counts["clear_count"] + counts["cloudy_count"] if "cloudy_count" in grid else pixels
    east = grid["longitude"].values
    is_ring = east.size > 1 and np.ptp(east) + 1.5 * abs(east[1] - east[0]) > 360
    most = xr.apply_ufunc(
        maximum_filter,
        pixels.chunk(dict.fromkeys(AXES, -1)),
        input_core_dims=[AXES],
        output_core_dims=[AXES],
        kwargs={"size": 3, "axes": (-2, -1), "mode": ("nearest", "wrap" if is_ring else "nearest")},
        dask="parallelized",
        output_dtypes=[pixels.dtype],
    )
    return (seen > 0) & (seen >= min_fraction * most)


def at_cells(variable: xr.Variable, cells: Columns) -> np.ndarray:
    """Return a variable of the reference in the shared cells."""
    return variable.transpose(..., *AXES).values[..., cells["their_row"], cells["their_column"]]


class Pool:
    """The sums of our scans for one period of the reference."""

    def __init__(self, period: xr.Dataset) -> None:
        self.period = period
        self.wanted = period["time"].values
        """When the cells are wanted."""
        self.sums: Columns = {"visits": np.zeros((), int)}
        """Of each term, of the ``delay``, and of the scans that each cell has had."""

    def add(self, terms: Columns, delay: np.ndarray) -> None:
        """Add terms wherever `delay`, our time minus the wanted one, is finite."""
        for name, values in (terms | {"visits": np.array(1), "delay": delay}).items():
            self.sums[name] = self.sums.get(name, 0) + np.where(np.isfinite(delay), values, 0)

    def mean(self, total: str, count: str = "visits") -> np.ndarray:
        """Return one sum over another, or NaN."""
        return self.sums[total] / np.where(self.sums[count] > 0, self.sums[count], np.nan)


class Stack:
    """Terms that add up over the scans of our grid, which are loaded a few at a time."""

    def __init__(self, grid: xr.Dataset, terms_of: Terms, cells: Columns, request: Request) -> None:
        self.grid = grid if "time" in grid.dims else grid.expand_dims("time")
        self.cells, self._terms_of, self._min_fraction = cells, terms_of, request.min_fraction
        self.starts, self.ends = map(np.atleast_1d, span_of(grid))
        self.reached = np.zeros(cells["row"].size, bool)
        """The cells that some loaded scan covered."""

    def load(self, scans: np.ndarray) -> Iterator[tuple[Columns, np.ndarray]]:
        """Yield each scan's terms in the cells, and when it saw each cell that it covers."""
        at = ..., self.cells["row"], self.cells["column"]
        for first in range(0, scans.size, _SCANS_AT_ONCE):
            batch = scans[first : first + _SCANS_AT_ONCE]
            part = self.grid.isel(time=batch)
            fields = xr.Dataset(dict(self._terms_of(part)))
            fields["covered"] = well_covered(part, self._min_fraction)
            fields["offset"] = part.variables.get("time_offset", xr.zeros_like(fields["covered"]))
            loaded = fields.compute().transpose("time", ..., *AXES)
            for k, start in enumerate(self.starts[batch]):
                terms = {str(name): field.values[k][at] for name, field in loaded.items()}
                covered, offset = terms.pop("covered"), terms.pop("offset")
                self.reached |= covered
                yield terms, np.where(covered, after(start, offset), _NEVER)

    def add_nearest(self, pool: Pool, targets: Sequence[np.ndarray], minutes: float) -> None:
        """Add, for each target and cell, the scan that is nearest in time, if within `minutes`."""
        wanted, reach = np.sort(np.ravel(targets)), np.timedelta64(round(60 * minutes), "s")
        first = np.searchsorted(wanted, self.starts - reach)
        last = np.searchsorted(wanted, self.starts + reach + LONGEST_SCAN, "right")
        best: list[Columns] = [{} for _ in targets]
        delays = np.full(np.shape(targets), np.inf)
        for terms, seen in self.load(np.flatnonzero(last > first)):
            for target, kept, delay in zip(targets, best, delays, strict=True):
                later = seconds(seen - target)
                better = (abs(later) <= 60 * minutes) & (abs(later) < abs(delay))
                delay[better] = later[better]
                kept |= {name: np.where(better, terms[name], kept.get(name, 0)) for name in terms}
        for kept, delay in zip(best, delays, strict=True):
            pool.add(kept, delay)


def pooled(stack: Stack, periods: list[xr.Dataset], request: Request) -> list[Pool]:
    """Return the sums of the matching scans, for each period that has some."""
    pools, first = [Pool(period) for period in periods], periods[0]
    has_overpass = "time_end" in first.coords and (_is_modis(first) or request.overpass is not None)
    if "time_offset" in first:
        _at_scan_times(stack, pools, request)
    elif has_overpass and "time_end" not in stack.grid.coords:
        _at_overpasses(stack, pools, request)
    else:
        _over_periods(stack, pools, request)
    if not _visited(pools):
        spans = np.ravel([span_of(period) for period in periods])
        raise no_overlap_in_time(stack.starts, spans, request.notes.get("max_minutes"))
    return _visited(pools)


def _visited(pools: list[Pool]) -> list[Pool]:
    return [pool for pool in pools if pool.sums["visits"].any()]


def _is_modis(period: xr.Dataset) -> bool:
    return period.attrs.get("reference_kind") == "grid"


def _first_and_last(period: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Return the moments that a period includes. MODIS's end is the next period's start."""
    start, end = span_of(period)
    return start, end - np.timedelta64(int(_is_modis(period)), "ns")


def _at_scan_times(stack: Stack, pools: list[Pool], request: Request) -> None:
    for pool in pools:
        offset = at_cells(pool.period.variables["time_offset"], stack.cells)
        pool.wanted = after(pool.wanted, offset)
        covered = at_cells(well_covered(pool.period, request.min_fraction), stack.cells)
        stack.add_nearest(pool, [np.where(covered, pool.wanted, _NEVER)], request.minutes)
    request.notes["max_minutes"] = request.minutes


def _over_periods(stack: Stack, pools: list[Pool], request: Request) -> None:
    """Pool whatever lies in each period, where one side has no hour to match."""
    starts, ends, modis = stack.starts, stack.ends, _is_modis(pools[0].period)
    slack = np.timedelta64(12 * modis, "h")  # local dates differ from UTC's by up to this
    for pool in pools:
        start, end = _first_and_last(pool.period)
        inside = (starts >= start - slack) & (ends <= end + slack)
        for terms, seen in stack.load(np.flatnonzero(inside & (starts <= end) & (ends >= start))):
            pool.add(terms, np.where(np.isnat(seen), np.nan, 0.0))
    request.notes["time_matching"] = "all of our scans within the reference's period"
    if modis and (matched := _visited(pools)):
        _check_hours(stack.grid, matched, request)


def _check_hours(grid: xr.Dataset, pools: list[Pool], request: Request) -> None:
    if OVERPASS not in grid.attrs:
        request.warn(
            "A combined grid does not keep the times of its scans, so it is compared as it is, "
            "not at the overpass time. Compare the scans, or make the grid with congestus grid "
            "--overpass."
        )
        return
    request.notes["overpass"] = ours = grid.attrs[OVERPASS]
    theirs = [hour for pool in pools for hour in overpass.crossing_hours(pool.period, request)]
    if 60 * np.abs(np.subtract(theirs, overpass.parse_hours(ours))).max() > OVERPASS_MINUTES:
        request.warn(
            f"The grid holds scans near {ours} local time, but the reference's satellite passed "
            f"at {clock(sorted({min(theirs), max(theirs)}))}."
        )


def _at_overpasses(stack: Stack, pools: list[Pool], request: Request) -> None:
    place = stack.cells["latitude"], stack.cells["longitude"]
    passes = []
    for pool in pools:
        hours = overpass.crossing_hours(pool.period, request)
        first, last = np.array(_first_and_last(pool.period), "M8[D]")
        days = np.arange(first, last + np.timedelta64(1, "D"))
        passes += [(pool, day, hours) for day in days]
        # A typical overpass of the period, which gives the Sun's height.
        pool.wanted = overpass_times(days[days.size // 2], hours[-1], *place)

    def fill(minutes: float) -> int:
        for pool, day, hours in passes:
            stack.add_nearest(pool, [overpass_times(day, hour, *place) for hour in hours], minutes)
        return sum(pool.sums["visits"].sum() for pool in pools)

    minutes, local = request.max_minutes or OVERPASS_MINUTES, clock(passes[0][2])
    visits = fill(minutes)
    coverage = float(visits / max(sum(len(hours) for *_, hours in passes) * stack.reached.sum(), 1))
    request.notes |= {"overpass": local, "overpass_coverage": coverage, "max_minutes": minutes}
    problem = f"of the overpasses ({local} local time at the equator) within {minutes:g} minutes"
    if 0 < coverage < _ENOUGH_COVERAGE:
        request.warn(
            f"The scans cover only {100 * coverage:.3g} % {problem}. The other overpasses are in "
            "the reference's means, but not in the means of the scans."
        )
    elif not coverage and request.max_minutes is None and fill(_SAME_DAY_MINUTES):
        gap = np.nanmedian(np.abs([pool.mean("delay") for pool in pools])) / 60
        request.notes["max_minutes"] = _SAME_DAY_MINUTES
        request.warn(
            f"The scans cover none {problem}. The nearest scans of the same day are used, which "
            f"are {gap:.0f} minutes away. The scores therefore mostly measure how the clouds "
            "changed."
        )
