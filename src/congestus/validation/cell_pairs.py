"""Pairs the cells of our grids with those of a reference."""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from congestus import observation
from congestus.core.errors import CongestusError, MissingInputError
from congestus.grids.cells import make_cells
from congestus.grids.gridding import grid_on, is_grid
from congestus.grids.periods import CYCLES
from congestus.grids.statistics import pooled_mean
from congestus.observation.geostationary import Geostationary, view_angles
from congestus.observation.sun import sun_angles
from congestus.products import THICKNESS, TOP
from congestus.retrievals import Retrieval
from congestus.validation import pairs
from congestus.validation.cell_times import Pool, Stack, at_cells, pooled
from congestus.validation.choices import Request
from congestus.validation.joint_histograms import JointHistograms, bins_first, in_reference
from congestus.validation.overpass import LONGEST_SCAN
from congestus.validation.pairs import AXES, PAIR_PHASES, Columns, seconds
from congestus.validation.pixel_pairs import swath_for_gridding

_LARGEST_OTHER_PHASE = 0.1
_KINDS = ("", "_arithmetic_mean")  # in order of preference; only optical thickness has both


class _Mean(NamedTuple):
    """The variables that hold one quantity of one phase, or of all cloud if `phase` is empty."""

    quantity: str
    phase: str
    ours: str
    theirs: str
    partly_cloudy: str = ""
    """The reference's other pixels, if they are asked for."""
    logarithmic: bool = False


def pair_grids(
    ds: xr.Dataset, reference: xr.Dataset, request: Request
) -> tuple[Columns, xr.Dataset]:
    """Return a row for each period of the reference, cell and phase; and the joint histograms."""
    grid, periods = _prepared(ds, reference, request)
    means = _shared_means(grid, periods[0], request)
    cells = _shared_cells(grid, periods, means)
    joint = dict(_shared_histograms(grid, periods[0], request))
    stack = Stack(grid, lambda scans: _terms(scans, means, joint, request), cells, request)
    pools = pooled(stack, periods, request)
    columns = pairs.joined([r for pool in pools for r in _rows(pool, cells, means, joint, request)])
    place = columns["latitude"], columns["longitude"]
    if "time_end" not in grid.coords:
        columns["solar_zenith_angle"] = sun_angles(*place, columns["time"])[0]
    if "satellite_longitude" in grid.attrs:
        view = Geostationary(float(grid.attrs["satellite_longitude"]))
        columns["satellite_zenith_angle"] = view_angles(*place, view)[0]
    tables = [histograms.table(phase) for phase, histograms in joint.items()]
    return columns, xr.merge(tables, join="exact", compat="override")


def _is_on_cells(ds: xr.Dataset) -> bool:
    return all(name in ds.indexes for name in AXES)


def _prepared(
    ds: xr.Dataset, reference: xr.Dataset, request: Request
) -> tuple[xr.Dataset, list[xr.Dataset]]:
    """Return our grid, and the reference as a grid for each period or overpass."""
    for label, side in (("scans have", ds), ("reference has", reference)):
        if not observation.has_time(side):
            raise MissingInputError(
                f"The {label} no time, so the two cannot be matched. Give a coordinate time."
            )
        if is_grid(side) and (cycles := sorted(CYCLES.keys() & side.dims)):
            raise CongestusError(f"Select one {cycles[0]} of the grid before comparing it.")
        if is_grid(side) and not _is_on_cells(side):
            raise CongestusError(
                "A projected grid cannot be compared. Compare the pixels, or a grid in degrees."
            )
    resolution = _resolution(ds if is_grid(ds) else reference)
    request.notes["resolution_degrees"] = resolution
    if not is_grid(ds):
        ds = ds.chunk() if "time" in ds.dims else ds  # lazy, for only some scans are needed
        wanted = list(in_reference(reference, request).values())
        belt = make_cells(resolution, _belt(ds, resolution))
        ds = grid_on(ds, belt, suffix=request.suffix, histogram=reference[wanted] or False)
    request.notes["parallax"] = f"none added: the cells hold {ds.attrs['congestus_grid']}"
    if _is_on_cells(reference):
        if not np.isclose(_resolution(reference), resolution):
            raise CongestusError(
                f"The cells of the grid are {resolution:g}°, but those of the reference are "
                f"{_resolution(reference):g}°. Use to_grid({_resolution(reference):g})."
            )
        return ds, _along_time(reference)
    if "time_end" in ds.coords:
        raise CongestusError(
            "A grid that combines several scans cannot be matched with a swath. Compare the scans."
        )
    swath = swath_for_gridding(reference, request)
    # The swath now holds just what was chosen.
    request.partly_cloudy, request.reference_suffix, request.ice_suffix = False, "", None
    parts = _overpasses(swath, np.atleast_1d(ds["time"].values), request.minutes)
    cells = make_cells(resolution, None)
    return ds, [grid_on(part, cells, histogram=False).compute() for part in parts]


def _along_time(ds: xr.Dataset) -> list[xr.Dataset]:
    return [ds.isel(time=k) for k in range(ds.sizes["time"])] if "time" in ds.dims else [ds]


def _belt(ds: xr.Dataset, resolution: float) -> tuple[float, float, float, float] | None:
    """Return the box between our southernmost and northernmost pixels."""
    latitude = observation.position(ds)[0].values
    south = np.fmin.reduce(latitude, None, initial=90)
    north = np.fmax.reduce(latitude, None, initial=-90)
    box = -180, max(float(south) - resolution, -90), 180, min(float(north) + resolution, 90)
    return box if south <= north else None


def _overpasses(swath: xr.Dataset, starts: np.ndarray, minutes: float) -> list[xr.Dataset]:
    """Split a swath at its gaps in time, and keep the parts that are near a scan."""
    time = observation.observation_time(swath).variable.compute()
    parts = [swath]
    if "time" in swath.dims and len(swath.dims) > 1:
        parts = _along_time(swath)
    elif time.ndim == 1:
        lines = np.flatnonzero(time.notnull().values)
        gaps = np.flatnonzero(abs(seconds(np.diff(time.values[lines]))) > 600) + 1
        parts = [swath.isel({time.dims[0]: slice(p[0], p[-1] + 1)}) for p in np.split(lines, gaps)]
    near = []
    for part in parts:
        seen = observation.observation_time(part)
        early = seconds(seen.min(skipna=True).values - starts - LONGEST_SCAN)
        late = seconds(starts - seen.max(skipna=True).values)
        near += [part] if (np.maximum(early, late) <= 60 * minutes).any() else []
    if not near:
        raise pairs.no_overlap_in_time(starts, time.values, minutes)
    return near


def _resolution(grid: xr.Dataset) -> float:
    if "resolution_degrees" in grid.attrs:
        return float(grid.attrs["resolution_degrees"])
    steps = np.abs(np.concatenate([np.diff(grid[name].values) for name in AXES]))
    return round(float(steps.min()), 4) if steps.size else 1.0


def _shared_means(grid: xr.Dataset, period: xr.Dataset, request: Request) -> list[_Mean]:
    """Return our variable and the reference's for each quantity and phase that both have."""
    ours = Retrieval(grid, request.suffix)
    options = [_Mean(name, "", name, name) for name in (*TOP, "cloud_fraction")]
    for quantity, phase, kind in product(request.quantities, request.phases, _KINDS):
        ending, theirs = (
            (phase and f"_{phase}") + kind,
            Retrieval(period, request.suffix_for(phase)),
        )
        own = ours.name(quantity) + (kind if request.forced else ending)
        partly = theirs.partly_cloudy.name(quantity) + ending if request.partly_cloudy else ""
        names = own, theirs.name(quantity) + ending, partly
        options.append(_Mean(quantity, phase, *names, quantity == THICKNESS and not kind))
    found: dict[tuple[str, str], _Mean] = {}
    for mean in options:
        by_day = mean.theirs in period and "includes_night" not in period[mean.theirs].attrs
        if mean.ours in grid and by_day and (mean.quantity, mean.phase) not in found:
            found[mean.quantity, mean.phase] = mean
            if mean.quantity == THICKNESS:
                kind = "logarithmic" if mean.logarithmic else "arithmetic"
                request.notes["thickness_mean"] = kind
    if not found:
        hint = " Without retrieval_phase, only the mean of all cloud can be compared."
        hint *= request.phases == ("",)
        raise MissingInputError(f"The scans and the reference have no mean in common.{hint}")
    request.notes["reference_variables"] = " ".join(
        period[mean.theirs].attrs.get("original_name", mean.theirs) for mean in found.values()
    )
    return list(found.values())


def _shared_cells(grid: xr.Dataset, periods: list[xr.Dataset], means: list[_Mean]) -> Columns:
    """Return the cells in which both sides have something, with their indices on each side."""
    ours = grid["pixel_count"].isel(time=0, missing_dims="ignore").transpose(*AXES).values > 0
    theirs = np.zeros([periods[0].sizes[name] for name in AXES], bool)
    for period in periods:
        images = period[[mean.theirs for mean in means]].compute().to_dataarray()
        theirs |= np.isfinite(images.transpose(..., *AXES).values).any(axis=0)
    index = [_centres(periods[0][name]).get_indexer(_centres(grid[name])) for name in AXES]
    in_both = (index[0] >= 0)[:, None] & (index[1] >= 0)
    row, column = np.nonzero(ours & in_both & theirs[np.ix_(*index)])
    if not row.size:
        places = _places(grid, ours), _places(periods[0], theirs)
        remark = "" if in_both.any() else ", with no cell centre in common"
        raise pairs.no_overlap_in_space(*places, remark)
    return {
        "row": row,
        "column": column,
        "their_row": index[0][row],
        "their_column": index[1][column],
        "latitude": grid["latitude"].values[row],
        "longitude": grid["longitude"].values[column],
    }


def _centres(axis: xr.DataArray) -> pd.Index:
    return pd.Index(np.round(axis.values.astype(float).round(4) % 360, 4))


def _places(grid: xr.Dataset, chosen: np.ndarray) -> list[np.ndarray]:
    return [grid[name].values[at] for name, at in zip(AXES, np.nonzero(chosen), strict=True)]


def _shared_histograms(
    grid: xr.Dataset, period: xr.Dataset, request: Request
) -> Iterator[tuple[str, JointHistograms]]:
    for phase, theirs in in_reference(period, request).items():
        ours = f"joint_histogram{request.suffix}" + ("" if request.forced else f"_{phase}")
        if ours in grid:
            histograms = JointHistograms(grid[ours], period[theirs])
            if all(axis.size > 1 for axis in histograms.edges):
                yield phase, histograms
            else:
                request.notes[f"joint_histogram_{phase}"] = (
                    "not compared, because the bins differ; use to_grid(histogram=reference)"
                )


def _count_of(grid: xr.Dataset, name: str) -> xr.Variable | None:
    """Return the number of pixels behind a mean of a grid, or None if it is not given."""
    if name == "cloud_fraction" and "cloudy_count" in grid:
        return grid.variables["clear_count"] + grid.variables["cloudy_count"]
    return grid.variables.get(name.removesuffix("_arithmetic_mean") + "_count")


def _terms(
    grid: xr.Dataset, means: list[_Mean], joint: Mapping[str, JointHistograms], request: Request
) -> Iterator[tuple[str, xr.Variable]]:
    """Yield, lazily, the sums and counts that give our means and histograms over several scans."""
    for phase, histograms in joint.items():
        yield f"histogram {phase}", bins_first(grid[histograms.names[0]]).variable
    for mean in means:
        if (count := _count_of(grid, mean.ours)) is None:
            raise MissingInputError(f"The grid has lost the count of {mean.ours}.")
        values: Any = grid.variables[mean.ours].astype(float)
        values = np.log10(values) if mean.logarithmic else values
        yield mean.ours, (values * count).fillna(0)
        yield f"{mean.ours} count", count.where(values.notnull(), 0)
    if request.forced and request.phases != ("",) and "ice_count" in grid:
        # One table was used throughout, so only cells of that phase are like the reference's.
        ice = grid.variables["ice_count"]
        water = grid.variables["liquid_count"] + grid.variables["supercooled_count"]
        yield "other phase", ice if request.phases == ("liquid",) else water
        yield "either phase", ice + water


def _their_mean(period: xr.Dataset, mean: _Mean, cells: Columns) -> tuple[np.ndarray, np.ndarray]:
    """Return the reference's mean and count, which is -1 if it gives none."""
    partly = mean.partly_cloudy
    if partly and (partly not in period or _count_of(period, partly) is None):
        raise MissingInputError(f"The reference has no {partly} for partly cloudy pixels.")
    names = [mean.theirs, partly] if partly else [mean.theirs]
    values = [at_cells(period.variables[name], cells) for name in names]
    counts = [at_cells(n, cells) for name in names if (n := _count_of(period, name)) is not None]
    if len(counts) < len(values):
        return values[0], np.full(values[0].size, -1)
    return pooled_mean(values, counts, mean.logarithmic)


def _rows(
    pool: Pool,
    cells: Columns,
    means: list[_Mean],
    joint: Mapping[str, JointHistograms],
    request: Request,
) -> Iterator[Columns]:
    """Yield the pairs of one period, phase by phase, and add their histograms to `joint`."""
    period, delay = pool.period, pool.mean("delay")
    loaded = period.drop_vars([n for n in period if "joint_histogram" in str(n)]).compute()
    mixed = np.zeros(delay.size, bool)
    if "other phase" in pool.sums:
        mixed = pool.mean("other phase", "either phase") > _LARGEST_OTHER_PHASE
    for phase in dict.fromkeys(mean.phase for mean in means):
        names = (side + mean.quantity for mean in means for side in ("", "reference_"))
        columns = {name: np.full(delay.size, np.nan) for name in names}
        counts = np.zeros((2, delay.size), int)
        for mean in (mean for mean in means if mean.phase == phase):
            counted = f"{mean.ours} count"
            ours, our_count = pool.mean(mean.ours, counted), pool.sums[counted]
            ours = 10**ours if mean.logarithmic else ours
            theirs, their_count = _their_mean(loaded, mean, cells)
            fewest = np.where(their_count < 0, our_count, np.minimum(our_count, their_count))
            both = (fewest >= request.min_count) & np.isfinite(ours + theirs)
            both &= ~(mixed & bool(phase))
            columns[mean.quantity][both] = ours[both]
            columns[f"reference_{mean.quantity}"][both] = theirs[both]
            counts[:, both] = np.maximum(counts[:, both], [our_count[both], their_count[both]])
        if phase in joint:
            joint[phase].add(pool.sums[f"histogram {phase}"] * (counts[0] > 0), period, cells)
        columns |= {
            "pair_phase": np.full(delay.size, PAIR_PHASES[phase], np.uint8),
            "pixel_count": counts[0],
            "reference_pixel_count": counts[1],
            "time_difference": delay,
            "time": pairs.after(pool.wanted, delay),
            **{name: cells[name] for name in AXES},
        }
        yield {name: values[counts[0] > 0] for name, values in columns.items()}
