"""Our side of a comparison of grids: for each cell, the scans nearest to the reference's times."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import dask
import numpy as np
import xarray as xr
from scipy.ndimage import maximum_filter

from congestus.validation.pairs import Columns, after, seconds

Key = tuple[str, str]
"""A quantity, and a phase or "" for all cloud."""

LONGEST_SCAN = np.timedelta64(15, "m")
_SCANS_AT_ONCE = 8


def count_of(grid: xr.Dataset, name: str) -> Any:
    """Return the number of pixels behind a mean of a grid, or None if it is not given."""
    if name == "cloud_fraction" and "cloudy_count" in grid:
        return grid.variables["clear_count"] + grid.variables["cloudy_count"]
    return grid.variables.get(name.removesuffix("_arithmetic_mean") + "_count")


def at_cells(variable: xr.Variable, cells: Columns) -> np.ndarray:
    """Return a variable of the reference in the shared cells."""
    values = variable.transpose(..., "latitude", "longitude").values
    return values[..., cells["their_row"], cells["their_column"]]


def well_covered(grid: xr.Dataset, min_fraction: float) -> xr.Variable:
    """Return, lazily, the cells that have data nearly throughout.

    A cell cut by the edge of a scan or a swath holds fewer pixels than its neighbours.
    """
    pixels = grid.variables["pixel_count"]
    seen = count_of(grid, "cloud_fraction") if "cloudy_count" in grid else pixels
    axes = [pixels.get_axis_num(dim) for dim in ("latitude", "longitude")]
    east = grid["longitude"].values
    is_ring = east.size > 1 and np.ptp(east) + 1.5 * abs(east[1] - east[0]) > 360
    options = {"axes": axes, "mode": ("nearest", "wrap" if is_ring else "nearest")}
    if pixels.chunks is None:
        most = maximum_filter(pixels.values, 3, **options)
    else:
        whole = pixels.chunk({"latitude": -1, "longitude": -1}).data
        most = whole.map_blocks(maximum_filter, 3, meta=whole._meta, **options)
    return (seen > 0) & (seen >= min_fraction * xr.Variable(pixels.dims, most))


class Pool:
    """Running means of our scans for one period of the reference, weighted by pixels."""

    def __init__(self, period: xr.Dataset, logarithmic: Mapping[Key, bool], size: int) -> None:
        self.period = period
        self.wanted = np.full(size, period["time"].values)
        """When each cell is wanted."""
        self._logarithmic = logarithmic
        self._sums = {key: np.zeros((2, size)) for key in logarithmic}
        self._delay = np.zeros((2, size))
        self.counts: dict[Key, np.ndarray] = {}
        """The sums of whatever is not a mean, on (bin, cell)."""

    def add(self, values: Mapping[Key, np.ndarray], delay: np.ndarray) -> None:
        """Add (mean, count) pairs wherever `delay`, our time minus the wanted one, is finite."""
        taken = np.isfinite(delay)
        self._delay[:, taken] += [delay[taken], np.ones(taken.sum())]
        for key in values.keys() - self._sums.keys():
            self.counts[key] = self.counts.get(key, 0) + np.where(taken, values[key], 0)
        for key in values.keys() & self._sums.keys():
            mean, count = values[key]
            used = taken & np.isfinite(mean) & (count > 0)
            value = np.log10(mean[used]) if self._logarithmic[key] else mean[used]
            self._sums[key][:, used] += [value * count[used], count[used]]

    @property
    def visits(self) -> np.ndarray:
        """How many scans each cell has had."""
        return self._delay[1]

    @property
    def delay(self) -> np.ndarray:
        """The mean of our time minus the wanted one, in seconds."""
        return self._delay[0] / np.where(self.visits > 0, self.visits, np.nan)

    def result(self, key: Key) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the count."""
        total, count = self._sums[key]
        mean = total / np.where(count > 0, count, np.nan)
        return 10**mean if self._logarithmic[key] else mean, count


class Stack:
    """The means and counts of our grids in some cells, loaded scan by scan."""

    def __init__(
        self,
        grid: xr.Dataset,
        fields: Mapping[Key, tuple[xr.Variable, xr.Variable]],
        cells: Columns,
        min_fraction: float,
        histograms: Mapping[Key, xr.Variable],
    ) -> None:
        self.grid, self.cells, self._fields, self._histograms = grid, cells, fields, histograms
        self._covered = well_covered(grid, min_fraction)
        self._offset = grid.variables.get("time_offset", xr.zeros_like(self._covered, float))
        self.starts = np.atleast_1d(grid["time"].values)
        self.reached = np.zeros(cells["row"].size, bool)
        """The cells that some loaded scan covered."""

    def load(self, scans: np.ndarray) -> Iterator[tuple[dict[Key, np.ndarray], np.ndarray]]:
        """Yield each scan's (mean, count) pairs, and when it saw each cell that it covers."""
        variables = [self._covered, self._offset, *(v for p in self._fields.values() for v in p)]
        stacks = [v.set_dims(("time", "latitude", "longitude")) for v in variables]
        stacks += [
            v.set_dims(("time", "bin", "latitude", "longitude")) for v in self._histograms.values()
        ]
        at = ..., self.cells["row"], self.cells["column"]
        for first in range(0, scans.size, _SCANS_AT_ONCE):
            batch = scans[first : first + _SCANS_AT_ONCE]
            images = dask.compute(*(stack.data[batch] for stack in stacks))
            for k, scan in enumerate(batch):
                covered, offset, *rest = (image[k][at] for image in images)
                self.reached |= covered
                split = 2 * len(self._fields)
                pairs = np.array(rest[:split], float).reshape(len(self._fields), 2, -1)
                seen = after(self.starts[scan], offset)
                seen[~covered] = np.datetime64("NaT", "ns")
                keys = *self._fields, *self._histograms
                yield dict(zip(keys, (*pairs, *rest[split:]), strict=True)), seen

    def add_nearest(self, pool: Pool, targets: Sequence[np.ndarray], minutes: float) -> None:
        """Add, for each target and cell, the scan that is nearest in time, if within `minutes`."""
        best: list[dict[Key, np.ndarray]] = [{} for _ in targets]
        delays = [np.full(target.size, np.inf) for target in targets]
        for values, seen in self.load(self._near(np.concatenate(targets), minutes)):
            for target, kept, delay in zip(targets, best, delays, strict=True):
                later = seconds(seen - target)
                better = (abs(later) <= 60 * minutes) & (abs(later) < abs(delay))
                delay[better] = later[better]
                for key, pair in values.items():
                    kept[key] = np.where(better, pair, kept.get(key, np.nan))
        for kept, delay in zip(best, delays, strict=True):
            pool.add(kept, delay)

    def _near(self, times: np.ndarray, minutes: float) -> np.ndarray:
        """Return the scans that may have seen a cell within `minutes` of one of `times`."""
        known, reach = np.sort(times[~np.isnat(times)]), np.timedelta64(round(60 * minutes), "s")
        first = np.searchsorted(known, self.starts - reach)
        return np.flatnonzero(
            np.searchsorted(known, self.starts + reach + LONGEST_SCAN, "right") > first
        )
