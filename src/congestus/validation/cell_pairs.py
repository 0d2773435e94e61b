"""Pairs the cells of our grids with those of a reference."""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import NamedTuple

import dask
import numpy as np
import xarray as xr

from congestus import observation
from congestus.core.errors import CongestusError, MissingInputError
from congestus.grids.cells import Cells, make_cells
from congestus.grids.gridding import grid_on, is_grid
from congestus.grids.periods import CYCLES, span_of
from congestus.grids.statistics import pooled_mean
from congestus.observation.geostationary import Geostationary, view_angles
from congestus.observation.sun import sun_angles
from congestus.products import THICKNESS, TOP
from congestus.retrievals import Retrieval
from congestus.validation import pairs
from congestus.validation.cell_times import fill_pools
from congestus.validation.choices import Request
from congestus.validation.composite import LONGEST_SCAN, Key, Pool, Stack, at_cells, count_of
from congestus.validation.joint_histograms import JointHistograms, in_reference
from congestus.validation.pairs import PAIR_PHASES, Columns, seconds
from congestus.validation.pixel_pairs import swath_for_gridding

_OTHER_PHASE = ("other phase", "")
_JOINT = "joint histogram"
_LARGEST_OTHER_PHASE = 0.1
_AXES = ("latitude", "longitude")


class _Means(NamedTuple):
    """The variables that hold one quantity of one phase."""

    ours: str
    theirs: str
    partly_cloudy: str = ""
    """The reference's other pixels, if they are asked for."""
    logarithmic: bool = False


Names = Mapping[Key, _Means]


def is_on_cells(ds: xr.Dataset) -> bool:
    """Return whether latitude and longitude are dimensions."""
    return all(name in ds.indexes for name in _AXES)


def pair_grids(
    ds: xr.Dataset, reference: xr.Dataset, request: Request
) -> tuple[Columns, xr.Dataset]:
    """Return a row for each period of the reference, cell and phase; and the joint histograms."""
    grid, periods = _prepared(ds, reference, request)
    names = _names(grid, periods[0], request)
    cells = _shared_cells(grid, periods, names)
    joint, counts = _joint_histograms(grid, periods[0], request)
    stack = Stack(grid, _our_fields(grid, names, request), cells, request.min_fraction, counts)
    logarithmic = {key: means.logarithmic for key, means in names.items()} | {_OTHER_PHASE: False}
    pools = [Pool(period, logarithmic, cells["row"].size) for period in periods]
    fill_pools(stack, pools, request)
    if not (pools := [pool for pool in pools if pool.visits.any()]):
        spans = np.ravel([span_of(period) for period in periods])
        raise pairs.no_overlap_in_time(stack.starts, spans, request.notes.get("max_minutes"))
    rows = [part for pool in pools for part in _rows(pool, cells, names, joint, request)]
    tables = [histograms.table(phase) for phase, histograms in joint.items()]
    return _with_angles(pairs.joined(rows), grid), xr.merge(tables, join="exact", compat="override")


def _joint_histograms(
    grid: xr.Dataset, period: xr.Dataset, request: Request
) -> tuple[dict[str, JointHistograms], dict[Key, xr.Variable]]:
    """Return the histograms that both sides have, by phase, and our counts in their bins."""
    joint, counts = {}, {}
    for phase, theirs in in_reference(period, request).items():
        ours = f"joint_histogram{request.suffix}" + ("" if request.forced else f"_{phase}")
        if ours not in grid:
            continue
        histograms = JointHistograms(grid[ours], period[theirs])
        if histograms.has_bins:
            joint[phase], counts[_JOINT, phase] = histograms, histograms.rebinned(grid[ours])
        else:
            request.notes[f"joint_histogram_{phase}"] = (
                "not compared, because the bins differ; use to_grid(histogram=reference)"
            )
    return joint, counts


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
        if is_grid(side) and not is_on_cells(side):
            raise CongestusError(
                "A projected grid cannot be compared. Compare the pixels, or a grid in degrees."
            )
    resolution = _resolution(ds if is_grid(ds) else reference)
    request.notes["resolution_degrees"] = resolution
    cells = make_cells(resolution, None)
    if not is_grid(ds):
        ds = ds.chunk() if "time" in ds.dims else ds  # lazy, for only some scans are needed
        wanted = list(in_reference(reference, request).values())
        bins = reference[wanted] if wanted else False
        belt = _belt(ds, resolution)
        ds = grid_on(ds, belt, suffix=request.suffix, histogram=bins)
    request.notes["parallax"] = f"none added: the cells hold {ds.attrs['congestus_grid']}"
    if is_on_cells(reference):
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
    request.partly_cloudy, request.reference_suffix = False, ""  # the swath now holds just those
    parts = _overpasses(swath, np.atleast_1d(ds["time"].values), request.minutes)
    return ds, [grid_on(part, cells, histogram=False).compute() for part in parts]


def _along_time(ds: xr.Dataset) -> list[xr.Dataset]:
    return [ds.isel(time=k) for k in range(ds.sizes["time"])] if "time" in ds.dims else [ds]


def _belt(ds: xr.Dataset, resolution: float) -> Cells:
    """Return the cells between our southernmost and northernmost pixels."""
    latitude = observation.position(ds)[0].values
    south = np.fmin.reduce(latitude, None, initial=90)
    north = np.fmax.reduce(latitude, None, initial=-90)
    box = -180, max(float(south) - resolution, -90), 180, min(float(north) + resolution, 90)
    return make_cells(resolution, box if south <= north else None)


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
    steps = np.abs(np.concatenate([np.diff(grid[name].values) for name in _AXES]))
    return round(float(steps.min()), 4) if steps.size else 1.0


def _names(grid: xr.Dataset, period: xr.Dataset, request: Request) -> Names:
    """Return our variable and the reference's for each quantity and phase that both have."""
    ours, theirs = Retrieval(grid, request.suffix), Retrieval(period, request.reference_suffix)
    options = [((name, ""), _Means(name, name)) for name in (*TOP, "cloud_fraction")]
    for quantity, phase in product(request.quantities, request.phases):
        ending = phase and f"_{phase}"
        for kind in ("", "_arithmetic_mean") if quantity == THICKNESS else ("",):
            means = _Means(
                ours.name(quantity) + ("" if request.forced else ending) + kind,
                theirs.name(quantity) + ending + kind,
                theirs.partly_cloudy.name(quantity) + ending + kind
                if request.partly_cloudy
                else "",
                quantity == THICKNESS and not kind,
            )
            options.append(((quantity, phase), means))
    names: dict[Key, _Means] = {}
    for key, means in options:
        by_day = means.theirs in period and "includes_night" not in period[means.theirs].attrs
        if means.ours in grid and by_day:
            names.setdefault(key, means)
    if not names:
        hint = " Without retrieval_phase, only the mean of all cloud can be compared."
        hint *= request.phases == ("",)
        raise MissingInputError(f"The scans and the reference have no mean in common.{hint}")
    for (quantity, _), means in names.items():
        if quantity == THICKNESS:
            request.notes["thickness_mean"] = "logarithmic" if means.logarithmic else "arithmetic"
    request.notes["reference_variables"] = " ".join(
        period[means.theirs].attrs.get("original_name", means.theirs) for means in names.values()
    )
    return names


def _our_fields(
    grid: xr.Dataset, names: Names, request: Request
) -> dict[Key, tuple[xr.Variable, xr.Variable]]:
    fields = {}
    for key, (name, *_) in names.items():
        if (count := count_of(grid, name)) is None:
            raise MissingInputError(f"The grid has lost the count of {name}. Keep all variables.")
        fields[key] = grid.variables[name], count
    if request.forced and request.phases != ("",) and "ice_count" in grid:
        # One table was used throughout, so only cells of that phase are like the reference's.
        ice = grid.variables["ice_count"]
        water = grid.variables["liquid_count"] + grid.variables["supercooled_count"]
        other = ice if request.phases == ("liquid",) else water
        fields[_OTHER_PHASE] = other / (ice + water).clip(min=1), ice + water
    return fields


def _shared_cells(grid: xr.Dataset, periods: list[xr.Dataset], names: Names) -> Columns:
    """Return the cells in which both sides have something, with their indices on each side."""
    first = periods[0]
    ours = grid["pixel_count"].isel(time=0, missing_dims="ignore").transpose(*_AXES).values > 0
    theirs = np.zeros([first.sizes[name] for name in _AXES], bool)
    for period in periods:
        images = (period[means.theirs].transpose(*_AXES).data for means in names.values())
        for values in dask.compute(*images):
            theirs |= np.isfinite(values)
    index = []
    for name in _AXES:
        keys = [np.round(side[name].values.astype(float), 4) % 360 for side in (grid, first)]
        position = {round(key, 4): k for k, key in enumerate(keys[1])}
        index.append(np.array([position.get(round(key, 4), -1) for key in keys[0]]))
    in_both = (index[0] >= 0)[:, None] & (index[1] >= 0)
    row, column = np.nonzero(ours & in_both & theirs[np.ix_(*index)])
    if not row.size:
        sides = ((grid, np.nonzero(ours)), (first, np.nonzero(theirs)))
        spans = [
            pairs.extent(g["latitude"].values[at[0]], g["longitude"].values[at[1]])
            for g, at in sides
        ]
        aligned = all((axis >= 0).any() for axis in index)
        raise pairs.no_overlap_in_space(
            spans[0], spans[1] + ("" if aligned else ", with no cell centre in common")
        )
    return {
        "row": row,
        "column": column,
        "their_row": index[0][row],
        "their_column": index[1][column],
        "latitude": grid["latitude"].values[row],
        "longitude": grid["longitude"].values[column],
    }


def _their_mean(period: xr.Dataset, means: _Means, cells: Columns) -> tuple[np.ndarray, np.ndarray]:
    """Return the reference's mean and count, which is -1 if it gives none."""
    partly = means.partly_cloudy
    if partly and (partly not in period or count_of(period, partly) is None):
        raise MissingInputError(f"The reference has no {partly} for partly cloudy pixels.")
    names = [means.theirs, partly] if partly else [means.theirs]
    values = [at_cells(period.variables[name], cells) for name in names]
    if count_of(period, means.theirs) is None:
        return values[0], np.full(values[0].size, -1)
    counts = [at_cells(count_of(period, name), cells) for name in names]
    return pooled_mean(values, counts, means.logarithmic)


def _rows(
    pool: Pool, cells: Columns, names: Names, joint: Mapping[str, JointHistograms], request: Request
) -> Iterator[Columns]:
    period = pool.period
    unused = {n for n in period if "joint_histogram" in str(n)} - {h.name for h in joint.values()}
    period = period.drop_vars(unused).compute()
    pure = ~(pool.result(_OTHER_PHASE)[0] > _LARGEST_OTHER_PHASE)
    size = pool.visits.size
    for phase in dict.fromkeys(phase for _, phase in names):
        columns = {s + q: np.full(size, np.nan) for q, _ in names for s in ("", "reference_")}
        counts = np.zeros((2, size), int)
        for key in (key for key in names if key[1] == phase):
            ours, our_count = pool.result(key)
            theirs, their_count = _their_mean(period, names[key], cells)
            fewest = np.where(their_count < 0, our_count, np.minimum(our_count, their_count))
            both = (fewest >= request.min_count) & np.isfinite(ours + theirs) & (pure | (not phase))
            columns[key[0]][both], columns[f"reference_{key[0]}"][both] = ours[both], theirs[both]
            counts[:, both] = np.maximum(counts[:, both], [our_count[both], their_count[both]])
        if phase in joint:
            theirs = at_cells(joint[phase].rebinned(period[joint[phase].name]), cells)
            joint[phase].add(pool.counts[_JOINT, phase] * (counts[0] > 0), theirs)
        columns |= {
            "pair_phase": np.full(size, PAIR_PHASES[phase], np.uint8),
            "pixel_count": counts[0],
            "reference_pixel_count": counts[1],
            "time_difference": pool.delay,
            "time": pairs.after(pool.wanted, pool.delay),
            **{name: cells[name] for name in _AXES},
        }
        yield {name: values[counts[0] > 0] for name, values in columns.items()}


def _with_angles(columns: Columns, grid: xr.Dataset) -> Columns:
    place = columns["latitude"], columns["longitude"]
    if "time_end" not in grid.coords:
        columns["solar_zenith_angle"] = sun_angles(*place, columns["time"])[0]
    if "satellite_longitude" in grid.attrs:
        view = Geostationary(float(grid.attrs["satellite_longitude"]))
        columns["satellite_zenith_angle"] = view_angles(*place, view)[0]
    return columns
