"""The statistics of a user's own variables within each cluster."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from congestus import observation
from congestus.clusters.frames import Columns
from congestus.clusters.summaries.gathering import Frame
from congestus.core.errors import CongestusError, MissingInputError

_PERCENTILES = (10, 25, 50, 75, 90)
_MEANINGS = {
    "count": "number of pixels with a value",
    "mean": "mean",
    "min": "minimum",
    "max": "maximum",
    **{f"p{share}": f"{share}th percentile" for share in _PERCENTILES},
    "sum": "sum over the pixels",
    "area_sum": "sum over the pixels, weighted by their area,",
}
_OWN = "variable "  # keeps a user's names apart from those of our images


def fields_of(ds: xr.Dataset, names: Iterable[str]) -> dict[str, xr.DataArray]:
    """Return the images that `statistics` reads, with NaN for their fill values."""
    fields, dims = {}, observation.find_band(ds, 10.8).dims
    for name in names:
        if not isinstance(name, str):
            raise CongestusError("variables must be names. Add an array to the Dataset first.")
        if name not in ds.variables:
            raise MissingInputError(f"There is no variable {name!r} among {list(ds)}.")
        field = ds[name]
        if field.dtype.kind not in "biuf":
            raise CongestusError(f"{name} must hold numbers or booleans; got {field.dtype}.")
        if "flag_meanings" in field.attrs:
            raise CongestusError(
                f"{name} holds flags, whose mean has no meaning. For the share of one flag, add a "
                f"comparison such as ds.{name} == 1 to the Dataset, and name that."
            )
        if not set(field.dims) <= set(dims):
            raise CongestusError(
                f"{name} lies along {field.dims}, but the pixels along {dims}. Resample it to them."
            )
        fills = [field.attrs[key] for key in ("_FillValue", "missing_value") if key in field.attrs]
        fields[_OWN + name] = field.where(~field.isin(np.hstack(fills))) if fills else field
    if fields:
        with suppress(MissingInputError):
            fields["area"] = observation.pixel_area(ds)
    return fields


def statistics(images: Columns, frame: Frame) -> Columns:
    """Return the statistics of the `fields_of` a scan. Without any value, all but count are NaN."""
    table: Columns = {}
    rows = range(frame.table["cluster_id"].size)
    for key in (key for key in images if key.startswith(_OWN)):
        values = pd.Series(images[key].take(frame.index), dtype=float)
        values = values.where(np.isfinite(values))
        groups = values.groupby(frame.rows)
        found = groups.agg(["count", "mean", "min", "max"]).assign(sum=groups.sum(min_count=1))
        shares = groups.quantile(np.divide(_PERCENTILES, 100)).to_numpy()
        found[[f"p{share}" for share in _PERCENTILES]] = shares.reshape(-1, len(_PERCENTILES))
        if "area" in images:
            weighted = values * images["area"].take(frame.index)
            found["area_sum"] = weighted.groupby(frame.rows).sum(min_count=1)
        table |= {
            f"{key}_{kind}": column.to_numpy() for kind, column in found.reindex(rows).items()
        }
    return table


def with_statistics(summary: xr.Dataset, table: Columns, fields: Mapping[str, Any]) -> xr.Dataset:
    """Return a summary with the `statistics` in `table`, described."""
    added = {}
    for key, field in fields.items():
        about, units = field.attrs.get("long_name", field.name), field.attrs.get("units")
        for kind in (kind for kind in _MEANINGS if f"{key}_{kind}" in table):
            name, values = f"{field.name}_{kind}", table[f"{key}_{kind}"]
            if name in summary.variables or name in added:
                raise CongestusError(f"The summary already has {name}. Rename {field.name}.")
            attrs = {"long_name": f"{_MEANINGS[kind]} of {about}"}
            own = {"count": "1", "area_sum": f"{units} km2" if units not in (None, "1") else "km2"}
            attrs |= {"units": unit} if (unit := own.get(kind, units)) else {}
            added[name] = "cluster", values.astype(np.int32 if kind == "count" else float), attrs
    return summary.assign(added)
