"""Means of per-pixel products on a coarser grid."""

import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from congestus import observation
from congestus.core.cf import time_variable
from congestus.core.errors import CongestusError, CongestusWarning
from congestus.core.forwarding import with_own_names
from congestus.core.provenance import record
from congestus.grids import selection, statistics, totals
from congestus.grids.binning import Binner
from congestus.grids.cells import Cells, make_cells
from congestus.grids.histograms import Edges, bin_coordinates, checked_edges, count_jointly
from congestus.grids.settings import PIXEL_SETTINGS, VERSIONS, describe_pixels, versions_of
from congestus.grids.statistics import ADDITIVE, CLOUD_ONLY, COUNTS, GROUPS, TOTAL_DIMS, UNCERTAINTY
from congestus.products import PRODUCTS, RADIUS, RETRIEVED, THICKNESS, Series
from congestus.retrievals import SETTINGS, Retrieval
from congestus.steps.needs import Need, ensure

_SECONDS = Series(4096.0, -2e5, 2e5)
_OFFSET = "mean time of the cell's pixels after the scan began"


def to_grid(
    ds: xr.Dataset,
    resolution: Any = 1.0,
    *,
    bbox: tuple[float, float, float, float] | None = None,
    suffix: str = "",
    parallax: bool = False,
    histogram: bool | Edges | xr.Dataset = True,
    variables: str | Sequence[str] | None = None,
    single_layer: bool = False,
) -> xr.Dataset:
    """Average the cloud products of each scan in the cells of a grid, lazily.

    Each pixel belongs to the one cell that contains its centre, as in MODIS Level 3. If `ds` has
    the bands but no retrieval, `retrieve_re` runs first.

    Parameters
    ----------
    ds
        One or more scans, with or without cloud products.
    resolution
        The size of a cell in degrees, with edges counted from 90°S and 180°W; or a pyresample
        ``AreaDefinition``.
    bbox
        West, south, east and north, in degrees. The box is widened to whole cells. Default: the
        whole globe.
    suffix
        The `suffix` that was given to `retrieve_re`, to choose one of several retrievals.
    parallax
        Whether to place clouds at their parallax-corrected position from `top`. By default they are
        placed where the satellite sees them.
    histogram
        Whether to make joint histograms of optical thickness and effective radius. It may also be
        the bin edges of the two, or a Level 3 grid from `open_modis`, to get bins that `compare`
        can match with those of that grid.
    variables
        The variables to grid. They may be products, which are made if they are missing, bands, or
        your own numeric variables. A boolean variable gives the fraction of pixels where it is
        true. The default is every product that `ds` has, with a warning if other variables are left
        out.
    single_layer
        Leave pixels with cirrus over lower cloud out of the means and histograms of radius,
        optical thickness and water path. They still count as cloud.

    Returns
    -------
    xarray.Dataset
        The means on ``(latitude, longitude)``, and also on ``time`` if there are several scans.
        Each product keeps its name. It is the arithmetic mean, except that optical thickness is the
        logarithmic mean, as in Chen et al. (2020). Each has ``_std`` and ``_count``, and the mean
        of its pixels' ``_uncertainty``. The retrieved products are also given for each lookup
        table: ``_liquid``, ``_ice`` and ``_blend``, each with its ``band``. The liquid means leave
        out cloud under cirrus.
        ``cloud_fraction_day`` and ``cloud_fraction_night`` divide the pixels at a solar zenith
        angle of 85°, because the mask finds less cloud at night. A cell without values is NaN. Use
        `combine_grids` to combine grids.

    References
    ----------
    Chen et al. (2020): Retrieval of the vertical evolution of the cloud effective radius from the
    Chinese FY-4 (Feng Yun 4) next-generation geostationary satellites. Atmos. Chem. Phys., 20,
    1131-1145, doi:10.5194/acp-20-1131-2020.

    Examples
    --------
    >>> cold = ds.assign(cold=ds.cloud.band(10.8) < 235)
    >>> grid = cold.cloud.to_grid(1.0, variables=["cold", "cloud_top_height"])
    >>> grid.cold.dims
    ('latitude', 'longitude')
    """
    ds = observation.with_utc_times(with_own_names(ds))
    names, suffix = selection.checked_names(ds, variables, suffix)
    settings: dict[str, Any] = {"suffix": suffix, "parallax": parallax}
    extras: dict[str, Any] = {"variables": names, "single_layer": single_layer}
    grid = grid_on(ds, make_cells(resolution, bbox), histogram=histogram, **settings, **extras)
    if names is None and (left_out := selection.users_variables(ds)):
        warn(
            f"{', '.join(left_out)}: not gridded, because to_grid takes only cloud products by "
            "default. List every variable that you want in variables=."
        )
    if CLOUD_ONLY in grid:
        cause = "This table may hold only the cloudy pixels of a scan"
        if "cloud_mask" in ds and selection.was_masked(ds["cloud_mask"]):
            cause = "cloud_mask has been masked, as by ds.where()"
        warn(
            f"{cause}, so counts and fractions describe only the pixels that are left, and "
            "cloud_fraction is NaN if a scan has no clear pixel left. For the true fractions, grid "
            "the whole image, and mask only the variables that you want to average."
        )
    settings = {"resolution": getattr(resolution, "area_id", resolution), "bbox": bbox, **settings}
    settings |= {name: value for name, value in extras.items() if value}
    return record(grid, "to_grid", settings)


def is_grid(ds: xr.Dataset) -> bool:
    """Return whether `ds` came from `to_grid` or `combine_grids`."""
    return "congestus_grid" in ds.attrs


def grid_on(
    ds: xr.Dataset,
    cells: Cells,
    *,
    suffix: str = "",
    parallax: bool = False,
    histogram: bool | Edges | xr.Dataset,
    variables: list[str] | None = None,
    single_layer: bool = False,
) -> xr.Dataset:
    """Return `to_grid`'s result for the given cells."""
    if is_grid(ds) or ds.attrs.get("reference_kind") == "grid":
        raise CongestusError(
            "This is a grid of means already. Call to_grid on the pixels, or use combine_grids."
        )
    ds = selection.with_needs(ds, variables, suffix)
    if parallax:
        ds = ensure(ds, "cloud_top_latitude")
    if single_layer:
        ds = selection.without_multilayer(Retrieval(with_layering(ds), suffix))
    retrieval = Retrieval(ds, suffix)
    fields, classes, others = selection.select(retrieval, variables)
    arrays = [*fields.values(), *(field for field, _ in classes), *others.values()]
    binner = Binner(cells, _position(ds, parallax), arrays)
    groups = selection.table_groups(retrieval) if fields.keys() & RETRIEVED else None
    sums, bins = _counts(binner, ds, classes, suffix), {}
    if histogram is not False and THICKNESS in fields and RADIUS in fields:
        edges = checked_edges(histogram, cells)
        sums.update(count_jointly(binner, fields, groups, edges, suffix))
        bins = bin_coordinates(edges)
    sums.update(_moments(binner, fields, groups, retrieval))
    sums.update(_other_moments(binner, others))
    for variable in sums.values():
        variable.attrs[ADDITIVE] = "yes"
    frame = cells.coordinates()
    attrs = frame.attrs | _provenance(ds, parallax)
    attrs |= {"single_layer": "yes"} if single_layer else {}
    grid = _with_times(xr.Dataset(sums, {**frame.coords.variables, **bins}, attrs), ds, binner)
    used = [*(variables or [*fields, *selection.CLASSES]), *["cloud_top_latitude"] * parallax]
    times = grid["time"].values if "time" in grid.coords else np.array([], "M8[D]")
    grid.attrs[PIXEL_SETTINGS] = describe_pixels(retrieval, used, times)
    return statistics.with_statistics(grid)


def with_layering(ds: xr.Dataset) -> xr.Dataset:
    """Return `ds` with ``cloud_layering``, if its bands allow that."""
    return ensure(ds, Need("cloud_layering", optional=True))


def warn(message: str) -> None:
    """Warn of a grid that may mislead."""
    warnings.warn(message, CongestusWarning, stacklevel=3)


def _position(ds: xr.Dataset, parallax: bool) -> tuple[xr.DataArray, xr.DataArray]:
    apparent = observation.position(ds)
    if not parallax:
        return apparent
    latitude, longitude = (
        xr.DataArray(ds[f"cloud_top_{name}"].variable.fillna(seen.variable))
        for name, seen in zip(("latitude", "longitude"), apparent, strict=True)
    )
    return latitude, longitude


def _counts(
    binner: Binner, ds: xr.Dataset, classes: selection.Classes, suffix: str
) -> dict[str, xr.Variable]:
    counts = {"pixel_count": binner.total(totals.add_counts, [None], {"class": 1})[0]}
    for field, codes in classes:
        found = binner.total(totals.add_counts, [field], {"class": 1 + max(codes.values())})
        counts |= {f"{name}_count": found[int(code)] for name, code in codes.items()}
        if "clear" in codes and selection.may_be_cloud_alone(ds, field):
            clear = counts["clear_count"].sum(found.dims[-2:])
            counts[CLOUD_ONLY] = counts["cloudy_count"] * (clear == 0)
    for name, count in counts.items():
        count.attrs = {"long_name": COUNTS[name], "units": "1"}
    return {name.replace("censored", f"censored{suffix}"): count for name, count in counts.items()}


def _moments(
    binner: Binner,
    fields: dict[str, xr.DataArray],
    groups: xr.DataArray | None,
    retrieval: Retrieval,
) -> Iterator[tuple[str, xr.Variable]]:
    sigmas = {
        sigma: retrieval[sigma].where(field.notnull())  # the user may have masked the values
        for name, field in fields.items()
        if (sigma := name + UNCERTAINTY) in retrieval and sigma in PRODUCTS
    }
    for quantity, field in (fields | sigmas).items():
        split = groups if quantity.removesuffix(UNCERTAINTY) in RETRIEVED else None
        name = retrieval.name(quantity)
        leading = dict(zip(TOTAL_DIMS, (1 if split is None else len(GROUPS), 3), strict=True))
        for logarithm in (True, False) if quantity == THICKNESS else (False,):
            series = statistics.series_of(quantity, logarithm)
            sums = binner.total(totals.add_moments, [field, split], leading, series)
            sums = sums[0] if split is None else sums
            sums.attrs = {
                "long_name": f"exact running totals for the statistics of {name}",
                "quantity": quantity,
                "variable": name,
                "mean_kind": "logarithmic" if logarithm else "arithmetic",
                **{k: field.attrs[k] for k in SETTINGS if k in field.attrs},
            }
            yield f"{name}_log10_totals" if logarithm else f"{name}_totals", sums


def _other_moments(
    binner: Binner, fields: dict[str, xr.DataArray]
) -> Iterator[tuple[str, xr.Variable]]:
    for name, field in fields.items():
        sums = binner.total(totals.add_floats, [field], {"moment": 3}, dtype=np.float64)
        sums.attrs = {
            "long_name": f"running totals for the statistics of {name}",
            "variable": name,
            **{f"variable_{key}": str(value) for key, value in field.attrs.items()},
        }
        yield f"{name}_totals", sums


def _with_times(grid: xr.Dataset, ds: xr.Dataset, binner: Binner) -> xr.Dataset:
    """Add the time of each scan, and how much later each cell was seen."""
    if not observation.has_time(ds):
        return grid
    seen = observation.observation_time(ds).variable
    # A swath's time is that of its first granule, however many days it holds.
    stated = None if ds.attrs.get("reference_kind") == "swath" else ds.variables.get("time")
    if stated is not None and stated.dtype.kind == "M" and stated.dims in ((), ("time",)):
        start = stated.to_base_variable()
    else:
        start = seen.compute()
    if not (binner.by_scan and start.dims == ("time",)):
        start, end = start.min(skipna=True), start.max(skipna=True)
        if (end - start).values > np.timedelta64(2, "h"):  # a table that pools many scans
            return grid.assign_coords(
                time=time_variable((), start.values),
                time_end=time_variable((), end.values, "end of the period"),
            )
    seconds = xr.DataArray(((seen - start) / np.timedelta64(1, "s")).astype(np.float32))
    sums = binner.total(totals.add_moments, [seconds, None], {"group": 1, "moment": 3}, _SECONDS)
    mean = partial(totals.statistic, group=None, series=_SECONDS, kind="mean")
    offset = statistics.reduce_leading(mean, sums, 2, np.float32)
    offset.attrs = {"long_name": _OFFSET, "units": "s"}
    time = time_variable(start.dims, start.values)
    return grid.assign(time_offset=offset).assign_coords(time=time)


def _provenance(ds: xr.Dataset, parallax: bool) -> dict[str, Any]:
    kept = ("history", "simulated", "sensor", "platform_name")
    attrs = {key: ds.attrs[key] for key in kept if isinstance(ds.attrs.get(key), str)}
    if (view := observation.satellite(ds)) is not None:
        attrs["satellite_longitude"] = view.longitude
    if versions := versions_of(ds.attrs):
        attrs[VERSIONS] = " ".join(sorted(versions))
    position = "parallax-corrected" if parallax else "apparent"
    return attrs | {"title": "Gridded cloud products", "congestus_grid": f"{position} positions"}
