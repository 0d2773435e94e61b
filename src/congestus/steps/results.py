"""Adds the results of a step to a Dataset."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import xarray as xr

from congestus.core.codes import with_fill
from congestus.core.provenance import record
from congestus.products import PRODUCTS, cf_attrs

DERIVED_FROM = "congestus_derived_from"


def attach(
    ds: xr.Dataset,
    step: str,
    parameters: Mapping[str, Any],
    results: Mapping[str, xr.DataArray],
    *,
    derived_from: Sequence[str] = (),
    note: str = "",
    suffix: str = "",
) -> xr.Dataset:
    """Return a new Dataset with `results`, less whatever we derived from their predecessors.

    Each result gets the attributes of its record in `products`, where it has none of its own, and
    `suffix` after its name. `derived_from` names the variables of earlier steps that went into it.
    """
    variables = {
        name + suffix: tagged(ds, result, derived_from, cf_attrs(name) if name in PRODUCTS else {})
        for name, result in results.items()
    }
    kept = ds.drop_vars(_descendants(ds, {name for name in variables if name in ds}))
    return record(kept.assign(variables), step, parameters, note=note)


def tagged(
    ds: xr.Dataset, result: xr.DataArray, sources: Sequence[str], defaults: Mapping[str, Any] = {}
) -> xr.Variable:
    """Return a result for `ds`, with its fill value, its grid mapping and its `sources`."""
    # A bare variable: the coordinates are ds's own, and comparing lazy ones would compute them.
    variable = result.variable.copy(deep=False)
    tags = {DERIVED_FROM: " ".join(sources)} if sources else {}
    variable.attrs = {**defaults, **result.attrs, **tags, **_grid_mapping(ds, result)}
    return with_fill(variable)


def is_ours(variable: xr.DataArray) -> bool:
    """Return whether a step derived this variable from the results of another step."""
    return DERIVED_FROM in variable.attrs


def _grid_mapping(ds: xr.Dataset, result: xr.DataArray) -> dict[str, str]:
    """Return the attribute by which GIS tools place `result`, if a variable like it has one."""
    for variable in ds.variables.values():
        name = variable.attrs.get("grid_mapping", variable.encoding.get("grid_mapping"))
        if name in ds.variables and set(variable.dims) <= set(result.dims):
            return {"grid_mapping": str(name)}
    return {}


def _descendants(ds: xr.Dataset, names: set[str]) -> set[Hashable]:
    children = {
        str(name)
        for name, variable in ds.variables.items()
        if names.intersection(variable.attrs.get(DERIVED_FROM, "").split())
    } - names
    return {*children, *_descendants(ds, names | children)} if children else set()
