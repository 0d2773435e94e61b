"""From a grid's counts and totals, which add up, to the means and fractions that people read."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from congestus.core.errors import CongestusError
from congestus.grids.totals import float_statistic, statistic
from congestus.products import PRODUCTS, QUANTITIES, THICKNESS, Series, cf_attrs
from congestus.retrievals import SETTINGS

GROUPS = ("other", "liquid", "ice", "blend")
"""The lookup tables by which retrievals are kept apart."""
TOTAL_DIMS = ("table_group", "moment")
PHASE_CLASSES = ("liquid", "supercooled", "mixed", "ice", "unknown")
NIGHT_ZENITH = 85.0
"""The solar zenith angle from which the cloud mask, like that of MODIS, uses no sunlight."""
BY_LIGHT = ("clear_day", "cloudy_day", "clear_night", "cloudy_night")
ADDITIVE = "congestus_additive"
"""The attribute that marks the variables from which all others are derived."""
UNCERTAINTY = "_uncertainty"
CLOUD_ONLY = "cloud_only_count"
"""Only in grids of masked or selected pixels. A cell that has such pixels has no cloud fraction."""
COUNTS = {
    "pixel_count": "pixels in the cell, with or without data",
    **{f"{name}_count": f"{name} pixels" for name in ("clear", "cloudy")},
    **{f"{name}_count": name.replace("_", " pixels by ") for name in BY_LIGHT},
    **{f"{name}_count": f"pixels whose phase is {name}" for name in PHASE_CLASSES},
    "censored_count": "pixels whose effective radius is outside the range of the lookup table",
    CLOUD_ONLY: "number of cloudy pixels in scans whose clear pixels were masked",
}


def series_of(name: str, logarithm: bool) -> Series:
    """Return how a quantity, or its logarithm, is summed."""
    series = QUANTITIES[name.removesuffix(UNCERTAINTY)]
    return series._replace(typical=1.0, logarithm=True) if logarithm else series


def with_statistics(sums: xr.Dataset) -> xr.Dataset:
    """Return the means, spreads, counts and fractions of `sums`, followed by `sums` itself."""
    derived: dict[str, xr.Variable] = {}
    for totals in sums.data_vars.values():
        if "quantity" in totals.attrs:
            derived.update(_of_quantity(totals.variable))
    derived.update(_fractions(sums))
    for totals in sums.data_vars.values():
        if "variable" in totals.attrs and "quantity" not in totals.attrs:
            for name, variable in _of_other(totals.variable):
                if name in derived or name in sums.variables:
                    raise CongestusError(
                        f"The grid has a {name} of its own. Rename {totals.attrs['variable']}."
                    )
                derived[name] = variable
    variables = derived | {str(name): sums.variables[name] for name in sums.data_vars}
    if "crs" in sums.coords:
        variables = {name: variable.copy(deep=False) for name, variable in variables.items()}
        for variable in variables.values():
            variable.attrs["grid_mapping"] = "crs"
            variable.encoding.pop("grid_mapping", None)
    return xr.Dataset(variables, sums.coords, sums.attrs)


def reduce_leading(
    function: Callable[[np.ndarray], np.ndarray], totals: xr.Variable, axes: int, dtype: Any
) -> xr.Variable:
    """Apply `function`, which consumes the first `axes` axes, lazily under dask."""
    if totals.chunks is None:
        return xr.Variable(totals.dims[axes:], function(totals.values))
    meta = np.empty((0,) * (totals.ndim - axes), dtype)
    data = totals.data.map_blocks(function, drop_axis=tuple(range(axes)), meta=meta)
    return xr.Variable(totals.dims[axes:], data)


def pooled_mean(
    means: Sequence[np.ndarray], counts: Sequence[np.ndarray], logarithmic: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the count of the pixels behind several means."""
    values = np.log10(np.array(means, float)) if logarithmic else np.array(means, float)
    weights = np.where(np.isnan(values), 0, np.array(counts))
    count = weights.sum(axis=0)
    mean = np.nansum(values * weights, axis=0) / np.where(count > 0, count, np.nan)
    return (10**mean if logarithmic else mean).astype(np.float32), count


def _of_quantity(totals: xr.Variable) -> Iterator[tuple[str, xr.Variable]]:
    quantity, logarithm = totals.attrs["quantity"], totals.attrs["mean_kind"] == "logarithmic"
    split = TOTAL_DIMS[0] in totals.dims
    totals = totals.transpose(*TOTAL_DIMS[not split :], ...)
    grouped = totals if split else totals.set_dims((TOTAL_DIMS[0], *totals.dims))
    source = {key: totals.attrs[key] for key in SETTINGS if key in totals.attrs}
    for group in (None, 1, 2, 3) if split else (None,):
        own = dict(source)
        if group and "liquid_band" in source:  # each lookup table has a band of its own
            liquid, ice = own.pop("liquid_band"), own.pop("ice_band")
            own["band"] = liquid if GROUPS[group] == "liquid" else ice
        stem = totals.attrs["variable"] + ("" if group is None else f"_{GROUPS[group]}")
        for kind, ending, attrs in _outputs(quantity, logarithm):
            series = series_of(quantity, logarithm)
            function = partial(statistic, group=group, series=series, kind=kind)
            dtype = np.int64 if kind == "count" else np.float32
            variable = reduce_leading(function, grouped, 2, dtype)
            variable.attrs = attrs | (own if kind == "mean" else {})
            if group is not None:
                variable.attrs["long_name"] += f", {GROUPS[group]} lookup table"
            yield stem + ending, variable


def _of_other(totals: xr.Variable) -> Iterator[tuple[str, xr.Variable]]:
    name = totals.attrs["variable"]
    label = totals.attrs.get("variable_long_name", name)
    units = {"units": totals.attrs["variable_units"]} if "variable_units" in totals.attrs else {}
    for kind, ending, dtype, attrs in (
        ("mean", "", "f4", {"long_name": f"mean {label}", "cell_methods": "area: mean", **units}),
        ("std", "_std", "f4", {"long_name": f"standard deviation of {label}", **units}),
        ("count", "_count", "i8", {"long_name": f"pixels with {label}", "units": "1"}),
    ):
        function = partial(float_statistic, kind=kind)
        variable = reduce_leading(function, totals.transpose("moment", ...), 1, dtype)
        variable.attrs = attrs
        yield name + ending, variable


def _outputs(quantity: str, logarithm: bool) -> list[tuple[str, str, dict[str, Any]]]:
    """Return each statistic's kind, the ending of its name, and its attributes."""
    label, units = PRODUCTS[quantity].long_name, PRODUCTS[quantity].units
    if quantity.endswith(UNCERTAINTY):
        comment = "It is not divided by the root of the count, since nearby pixels share errors."
        return [("mean", "", {"long_name": f"mean {label}", "units": units, "comment": comment})]
    if logarithm:
        mean = cf_attrs(quantity, long_name=f"logarithmic mean of {label}", mean_kind="logarithmic")
        spread = {"long_name": f"standard deviation of log10 {label}", "units": "1"}
        return [("mean", "", mean), ("std", "_log10_std", spread)]
    mean = cf_attrs(
        quantity, long_name=f"mean {label}", mean_kind="arithmetic", cell_methods="area: mean"
    )
    spread = {"long_name": f"standard deviation of {label}", "units": units}
    if units == "K":
        spread["units_metadata"] = "temperature: difference"
    return [
        ("mean", "_arithmetic_mean" if quantity == THICKNESS else "", mean),
        ("std", "_std", spread),
        ("count", "_count", {"long_name": f"pixels with {label}", "units": "1"}),
    ]


def _fractions(sums: xr.Dataset) -> Iterator[tuple[str, xr.Variable]]:
    counts = sums.variables
    for part, when in {"": "", "_day": " by day", "_night": " by night"}.items():
        if (cloudy := counts.get(f"cloudy{part}_count")) is not None:
            attrs = {"standard_name": "cloud_area_fraction", "long_name": f"cloud fraction{when}"}
            judged = cloudy + counts[f"clear{part}_count"]
            if CLOUD_ONLY in counts:
                judged = judged * (counts[CLOUD_ONLY] == 0)
            yield f"cloud_fraction{part}", _share(cloudy, judged, attrs)
    if "ice_count" in counts:
        first, *others = (counts[f"{name}_count"] for name in PHASE_CLASSES)
        classified = sum(others, first)
        for name in PHASE_CLASSES:
            attrs = {"long_name": f"fraction of the cloud whose phase is {name}"}
            yield f"{name}_fraction", _share(counts[f"{name}_count"], classified, attrs)


def _share(part: xr.Variable, whole: xr.Variable, attrs: dict[str, str]) -> xr.Variable:
    share = part.data / np.where(whole.data > 0, whole.data, np.nan)
    return xr.Variable(part.dims, share.astype(np.float32), attrs | {"units": "1"})
