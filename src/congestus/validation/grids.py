"""Pairs the cells of our grids with those of a reference."""

from collections.abc import Iterator, Mapping

import dask
import numpy as np
import xarray as xr

from congestus import observation
from congestus.errors import CongestusError, MissingInputError
from congestus.observation.geostationary import Geostationary, view_angles
from congestus.observation.sun import sun_angles
from congestus.validation.cells import Cells, make_cells
from congestus.validation.choices import Choice, Request
from congestus.validation.composite import Key, Pool, Stack, well_covered
from congestus.validation.gridding import grid_on, is_grid
from congestus.validation.overpass import crossing_hours, overpass_times
from congestus.validation.pairs import (
    PAIR_PHASES,
    Columns,
    extent,
    joined,
    no_overlap_in_space,
    no_overlap_in_time,
    seconds,
)
from congestus.validation.pixels import swath_for_gridding
from congestus.validation.quantities import THICKNESS, TOP
from congestus.validation.statistics import pooled_mean

OVERPASS_MINUTES = 30.0
_SAME_DAY_MINUTES = 9 * 60.0
_ENOUGH_COVERAGE = 0.9
_OTHER_PHASE = ("other phase", "")
_LARGEST_OTHER_PHASE = 0.1
_AXES = ("latitude", "longitude")

Names = Mapping[Key, tuple[str, str]]


def is_on_cells(ds: xr.Dataset) -> bool:
    """Return whether latitude and longitude are dimensions."""
    return all(name in ds.indexes for name in _AXES)


def pair_grids(
    ds: xr.Dataset, reference: xr.Dataset, choice: Choice, request: Request, minutes: float
) -> Columns:
    """Return a row for each period of the reference, cell and phase."""
    grid, periods, choice = _prepared(ds, reference, choice, request, minutes)
    names = _names(grid, periods[0], choice, request)
    cells = _shared_cells(grid, periods, names)
    stack = Stack(grid, _our_fields(grid, names, choice), cells, request.min_fraction)
    logarithmic = {
        key: key[0] == THICKNESS and "arithmetic" not in pair[0] for key, pair in names.items()
    }
    logarithmic[_OTHER_PHASE] = False
    pools = [Pool(logarithmic, cells["row"].size) for _ in periods]
    if "time_offset" in periods[0]:
        times = _at_scan_times(stack, periods, pools, cells, request, minutes)
    elif "time_end" in grid.coords or not _has_overpass(reference, request):
        times = _over_periods(stack, grid, periods, pools, request)
    else:
        times = _at_overpasses(stack, periods, pools, cells, request)
    if not any(pool.visits.any() for pool in pools):
        spans = np.ravel(
            [[p.coords.get(n, p["time"]).values for n in ("time", "time_end")] for p in periods]
        )
        raise no_overlap_in_time(stack.starts, spans, "No scan has data in a cell at its time.")
    rows = [
        part
        for period, pool, time in zip(periods, pools, times, strict=True)
        if pool.visits.any()
        for part in _rows(period, pool, time, cells, names, request)
    ]
    return _with_angles(joined(rows), grid)


def _prepared(
    ds: xr.Dataset, reference: xr.Dataset, choice: Choice, request: Request, minutes: float
) -> tuple[xr.Dataset, list[xr.Dataset], Choice]:
    """Return our grid, and the reference as a grid for each period or overpass."""
    for label, side in (("scans have", ds), ("reference has", reference)):
        if not observation.has_time(side):
            raise MissingInputError(
                f"The {label} no time, so cannot be matched. Give a coordinate time."
            )
        if is_grid(side) and not is_on_cells(side):
            raise CongestusError("A projected grid cannot be compared. Use the pixels, or degrees.")
    resolution = _resolution(ds if is_grid(ds) else reference)
    request.notes["resolution_degrees"] = resolution
    cells = make_cells(resolution, None)
    if not is_grid(ds):
        ds = ds.chunk() if "time" in ds.dims else ds  # lazy, for only some scans are needed
        ds = grid_on(
            ds, _belt(ds, resolution), suffix=choice.suffix, parallax=False, histogram=False
        )
    request.notes["parallax"] = f"none added: cells hold our {ds.attrs['congestus_grid']}"
    if is_on_cells(reference):
        if not np.isclose(_resolution(reference), resolution):
            raise CongestusError(
                f"Our cells are {resolution:g}° and the reference's {_resolution(reference):g}°. "
                f"Use to_grid({_resolution(reference):g})."
            )
        stacked = "time" in reference.dims
        return (
            ds,
            [reference.isel(time=k) for k in range(reference.sizes["time"])]
            if stacked
            else [reference],
            choice,
        )
    if "time_end" in ds.coords:
        raise CongestusError("A sum of scans cannot be matched with a swath. Compare the scans.")
    swath = swath_for_gridding(reference, choice, request)
    request.partly_cloudy = False  # they are in the swath now
    periods = [
        grid_on(part, cells, suffix="", parallax=False, histogram=False).compute()
        for part in _overpasses(swath, np.atleast_1d(ds["time"].values), minutes)
    ]
    return ds, periods, choice._replace(reference_suffix="")


def _belt(ds: xr.Dataset, resolution: float) -> Cells:
    """Return the cells between our southernmost and northernmost pixels."""
    latitude = observation.position(ds)[0].values
    south, north = (
        np.fmin.reduce(latitude, None, initial=90),
        np.fmax.reduce(latitude, None, initial=-90),
    )
    box = -180, max(float(south) - resolution, -90), 180, min(float(north) + resolution, 90)
    return make_cells(resolution, box if south <= north else None)


def _overpasses(swath: xr.Dataset, starts: np.ndarray, minutes: float) -> list[xr.Dataset]:
    """Split a swath at its gaps in time, and keep the parts that are near a scan."""
    time = observation.observation_time(swath).variable.compute()
    parts = [swath]
    if "time" in swath.dims and len(swath.dims) > 1:
        parts = [swath.isel(time=k) for k in range(swath.sizes["time"])]
    elif time.ndim == 1:
        lines = np.flatnonzero(time.notnull().values)
        gaps = np.flatnonzero(abs(seconds(np.diff(time.values[lines]))) > 600) + 1
        parts = [swath.isel({time.dims[0]: slice(p[0], p[-1] + 1)}) for p in np.split(lines, gaps)]
    near = []
    for part in parts:
        seen = observation.observation_time(part)
        early, late = (
            seconds(seen.min(skipna=True).values - starts),
            seconds(starts - seen.max(skipna=True).values),
        )
        near += [part] if (np.maximum(early - 900, late) <= 60 * minutes).any() else []
    if not near:
        raise no_overlap_in_time(starts, time.values, f"None is within max_minutes={minutes:g}.")
    return near


def _resolution(grid: xr.Dataset) -> float:
    if "resolution_degrees" in grid.attrs:
        return float(grid.attrs["resolution_degrees"])
    steps = np.abs(np.concatenate([np.diff(grid[name].values) for name in _AXES]))
    return round(float(steps.min()), 4) if steps.size else 1.0


def _names(grid: xr.Dataset, period: xr.Dataset, choice: Choice, request: Request) -> Names:
    """Return our variable and the reference's for each quantity and phase that both have."""
    options = {(name, ""): [(name, name)] for name in (*TOP, "cloud_fraction")}
    for quantity in choice.quantities:
        for phase in choice.phases:
            ending = phase and f"_{phase}"
            ours = quantity + choice.suffix + ("" if choice.forced else ending)
            theirs = quantity + choice.reference_suffix + ending
            means = ("", "_arithmetic_mean") if quantity == THICKNESS else ("",)
            options[quantity, phase] = [(ours + mean, theirs + mean) for mean in means]
    names: dict[Key, tuple[str, str]] = {}
    for key, candidates in options.items():
        for ours, theirs in candidates:
            if ours in grid and theirs in period and "includes_night" not in period[theirs].attrs:
                names.setdefault(key, (ours, theirs))
    if not names:
        by_phase = (
            " Without retrieval_phase, only all cloud together can be."
            if choice.phases == ("",)
            else ""
        )
        raise MissingInputError(f"The scans and the reference have no mean in common.{by_phase}")
    for (quantity, _), (ours, _) in names.items():
        if quantity == THICKNESS:
            request.notes["thickness_mean"] = (
                "arithmetic" if "arithmetic" in ours else "logarithmic"
            )
    request.notes["reference_variables"] = " ".join(
        period[theirs].attrs.get("original_name", theirs) for _, theirs in names.values()
    )
    return names


def _count(grid: xr.Dataset, name: str) -> xr.Variable | None:
    if name == "cloud_fraction" and "cloudy_count" in grid:
        return grid.variables["clear_count"] + grid.variables["cloudy_count"]
    return grid.variables.get(name.removesuffix("_arithmetic_mean") + "_count")


def _our_fields(
    grid: xr.Dataset, names: Names, choice: Choice
) -> dict[Key, tuple[xr.Variable, xr.Variable]]:
    fields = {}
    for key, (name, _) in names.items():
        if (count := _count(grid, name)) is None:
            raise MissingInputError(
                f"The grid has lost the count of {name}; keep all its variables."
            )
        fields[key] = grid.variables[name], count
    if choice.forced and choice.phases != ("",) and "ice_count" in grid:
        # One table was used throughout, so only cells of that phase are like the reference's.
        ice, water = (
            grid.variables["ice_count"],
            grid.variables["liquid_count"] + grid.variables["supercooled_count"],
        )
        other = ice if choice.phases == ("liquid",) else water
        fields[_OTHER_PHASE] = other / (ice + water).clip(min=1), ice + water
    return fields


def _shared_cells(grid: xr.Dataset, periods: list[xr.Dataset], names: Names) -> Columns:
    """Return the cells in which both sides have something, with their indices on each side."""
    first = periods[0]
    ours = grid["pixel_count"].isel(time=0, missing_dims="ignore").transpose(*_AXES).values > 0
    theirs = np.zeros([first.sizes[name] for name in _AXES], bool)
    for period in periods:
        for values in dask.compute(*(period[n].transpose(*_AXES).data for _, n in names.values())):
            theirs |= np.isfinite(values)
    index = []
    for name in _AXES:
        keys = [np.round(side[name].values.astype(float), 4) % 360 for side in (grid, first)]
        position = {round(key, 4): k for k, key in enumerate(keys[1])}
        index.append(np.array([position.get(round(key, 4), -1) for key in keys[0]]))
    row, column = np.nonzero(
        ours & (index[0] >= 0)[:, None] & (index[1] >= 0) & theirs[np.ix_(*index)]
    )
    if not row.size:
        sides = ((grid, np.nonzero(ours)), (first, np.nonzero(theirs)))
        spans = [
            extent(g["latitude"].values[at[0]], g["longitude"].values[at[1]]) for g, at in sides
        ]
        aligned = all((axis >= 0).any() for axis in index)
        raise no_overlap_in_space(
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


def _theirs(variable: xr.Variable, cells: Columns) -> np.ndarray:
    return variable.transpose(*_AXES).values[cells["their_row"], cells["their_column"]]


def _has_overpass(reference: xr.Dataset, request: Request) -> bool:
    modis = reference.attrs.get("reference_kind") == "grid"
    return "time_end" in reference.coords and (modis or request.overpass is not None)


def _at_scan_times(
    stack: Stack,
    periods: list[xr.Dataset],
    pools: list[Pool],
    cells: Columns,
    request: Request,
    minutes: float,
) -> list[np.ndarray]:
    times = []
    for period, pool in zip(periods, pools, strict=True):
        offset = np.nan_to_num(_theirs(period.variables["time_offset"], cells))
        seen = period["time"].values + (offset * 1e3).astype("timedelta64[ms]")
        covered = _theirs(well_covered(period, request.min_fraction), cells)
        stack.add_nearest(pool, [np.where(covered, seen, np.datetime64("NaT", "ns"))], minutes)
        times.append(seen)
    request.notes["max_minutes"] = minutes
    return times


def _over_periods(
    stack: Stack, grid: xr.Dataset, periods: list[xr.Dataset], pools: list[Pool], request: Request
) -> list[np.ndarray]:
    """Pool whatever lies in each period, where one side has no hour to match."""
    ends = np.atleast_1d(grid.coords.get("time_end", grid["time"]).values)
    modis = periods[0].attrs.get("reference_kind") == "grid"
    for period, pool in zip(periods, pools, strict=True):
        start, end = period["time"].values, period.coords.get("time_end", period["time"]).values
        end = end - np.timedelta64(int(modis), "ns")  # MODIS's is the next period's start
        # Local dates begin up to half a day before or after UTC's.
        slack = np.timedelta64(12 * modis, "h")
        inside = (stack.starts >= start - slack) & (ends <= end + slack)
        for values, seen in stack.load(
            np.flatnonzero(inside & (stack.starts <= end) & (ends >= start))
        ):
            pool.add(values, np.where(np.isnat(seen), np.nan, 0.0))
    request.notes["time_matching"] = "all of our scans within the reference's period"
    if modis and any(pool.visits.any() for pool in pools):
        request.warn(
            "A combined grid has lost its scans' hours, so it is compared as it is, not at the "
            "overpass time. Compare the scans, or their grids before combine_grids."
        )
    return [
        np.full(pool.visits.size, p["time"].values) for p, pool in zip(periods, pools, strict=True)
    ]


def _at_overpasses(
    stack: Stack, periods: list[xr.Dataset], pools: list[Pool], cells: Columns, request: Request
) -> list[np.ndarray]:
    hours = [crossing_hours(period, request) for period in periods]
    place = cells["latitude"], cells["longitude"]
    edges = ([p[name].values for name in ("time", "time_end")] for p in periods)
    days = [np.arange(*np.array(pair, "datetime64[D]")) for pair in edges]

    def fill(minutes: float) -> bool:
        for pool, dates, crossings in zip(pools, days, hours, strict=True):
            for day in dates:
                stack.add_nearest(
                    pool, [overpass_times(day, h, *place) for h in crossings], minutes
                )
        return any(pool.visits.any() for pool in pools)

    minutes = request.max_minutes or OVERPASS_MINUTES
    clock = " and ".join(f"{round(h * 60) // 60:02}:{round(h * 60) % 60:02}" for h in hours[0])
    passes = sum(len(d) * len(h) for d, h in zip(days, hours, strict=True))
    coverage = 0.0
    if fill(minutes):
        coverage = float(sum(pool.visits.sum() for pool in pools) / (passes * stack.reached.sum()))
    request.notes |= {"overpass": clock, "overpass_coverage": coverage, "max_minutes": minutes}
    problem = f"of the overpasses ({clock} local time at the equator) within {minutes:g} minutes"
    if 0 < coverage < _ENOUGH_COVERAGE:
        request.warn(
            f"The scans cover only {100 * coverage:.3g} % {problem}; "
            "the rest is left out on our side."
        )
    elif not coverage and request.max_minutes is None and fill(_SAME_DAY_MINUTES):
        gap = np.nanmedian(np.abs(np.concatenate([pool.delay for pool in pools]))) / 60
        request.notes["max_minutes"] = _SAME_DAY_MINUTES
        request.warn(
            f"The scans cover none {problem}. The nearest of the same day, {gap:.0f} minutes off, "
            "stand in: the scores mostly measure how the clouds changed."
        )
    # A typical overpass of each period, which gives the Sun's height.
    return [overpass_times(d[len(d) // 2], h[-1], *place) for d, h in zip(days, hours, strict=True)]


def _their_mean(
    period: xr.Dataset, name: str, key: Key, cells: Columns, request: Request
) -> tuple[np.ndarray, np.ndarray]:
    """Return the reference's mean and count, which is -1 if it gives none."""
    names = [name]
    if request.partly_cloudy and key[0] not in (*TOP, "cloud_fraction"):
        stem = name.removesuffix("_arithmetic_mean").removesuffix(f"_{key[1]}" if key[1] else "")
        names.append(name.replace(stem, f"{stem}_pcl"))
        if names[1] not in period or _count(period, names[1]) is None:
            raise MissingInputError(f"The reference has no {names[1]} for partly cloudy pixels.")
    means = [_theirs(period.variables[n], cells) for n in names]
    counts = [_theirs(c, cells) for n in names if (c := _count(period, n)) is not None]
    if len(counts) < len(means):
        return means[0], np.full(means[0].size, -1)
    return pooled_mean(means, counts, key[0] == THICKNESS and "arithmetic" not in name)


def _rows(
    period: xr.Dataset, pool: Pool, time: np.ndarray, cells: Columns, names: Names, request: Request
) -> Iterator[Columns]:
    period = period.compute()
    pure = ~(pool.result(_OTHER_PHASE)[0] > _LARGEST_OTHER_PHASE)
    size = pool.visits.size
    for phase in dict.fromkeys(phase for _, phase in names):
        columns = {s + q: np.full(size, np.nan) for q, _ in names for s in ("", "reference_")}
        counts = np.zeros((2, size), int)
        for key in (key for key in names if key[1] == phase):
            ours, our_count = pool.result(key)
            theirs, their_count = _their_mean(period, names[key][1], key, cells, request)
            enough = (our_count >= request.min_count) & (
                (their_count >= request.min_count) | (their_count < 0)
            )
            both = enough & np.isfinite(ours + theirs) & (pure | (not phase))
            columns[key[0]][both], columns[f"reference_{key[0]}"][both] = ours[both], theirs[both]
            counts[:, both] = np.maximum(counts[:, both], [our_count[both], their_count[both]])
        columns |= {
            "pair_phase": np.full(size, PAIR_PHASES[phase], np.uint8),
            "pixel_count": counts[0],
            "reference_pixel_count": counts[1],
            "time_difference": pool.delay,
            "time": time + (np.nan_to_num(pool.delay) * 1e3).astype("timedelta64[ms]"),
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
