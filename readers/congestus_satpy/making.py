"""Runs a step on a Scene's bands, and returns one of its results as satpy expects it."""

import weakref
from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr
from dask.base import tokenize

from congestus import sensors
from congestus.core.errors import CongestusError
from congestus.io.scenes.export import as_satpy
from congestus.io.scenes.grids import pixel_size
from congestus.io.scenes.opening import COMPANIONS, from_arrays, sensor_names
from congestus.products import COVER, RETRIEVED, THICKNESS, cf_attrs

_COARSEST = 3  # times the native pixel
_INHERITED = (
    *("area", "start_time", "end_time", "platform_name", "sensor", "orbital_parameters"),
    *("resolution", "simulated", "instruments"),
)
_COMPANIONS = ("cloud_mask", "retrieval_phase", "retrieval_status")
"""What grids and comparisons need beside a retrieved quantity."""
_RESULTS: dict[str, Any] = {}


def make_product(
    inputs: Sequence[xr.DataArray], step: str, variable: str, options: Mapping[str, Any]
) -> xr.DataArray:
    """Return `variable` of the accessor method `step`, or its image if it is an RGB."""
    # Left to satpy, mixed resolutions would wait for resample(), and we would retrieve from means.
    ds, target = from_arrays(inputs)
    result = _run(ds, step, options, owner=inputs[0])
    shared = {key: target.attrs[key] for key in _INHERITED if key in target.attrs}
    if not isinstance(result, xr.Dataset):
        return as_satpy(result.assign_attrs(mode="RGB"), shared)
    _refuse_coarse(variable, target)
    if variable == COVER and COVER not in result:  # there is no finer band
        unknown = xr.full_like(result[THICKNESS], float("nan")).drop_attrs(deep=False)
        result = result.assign({COVER: unknown.assign_attrs(cf_attrs(COVER))})
    product = as_satpy(result[variable], shared | {"history": result.attrs["history"]})
    if variable in RETRIEVED and not options:  # other options would give other flags of one name
        flags = (as_satpy(result[name], shared | {"name": name}) for name in _COMPANIONS)
        product.attrs[COMPANIONS] = tuple(flags)
    return product


def _run(ds: xr.Dataset, step: str, options: Mapping[str, Any], owner: xr.DataArray) -> Any:
    """Build a step's graph once for all its products; it is kept only as long as `owner` lives."""
    key = tokenize(ds, step, options)
    if (result := _RESULTS.get(key)) is None:
        method = getattr(ds.cloud if hasattr(ds.cloud, step) else ds.clusters, step)
        result = _RESULTS[key] = method(**options)
        weakref.finalize(owner, _RESULTS.pop, key, None)
    return result


def _refuse_coarse(variable: str, band: xr.DataArray) -> None:
    native = sensors.find(next(iter(sensor_names(band)), None)).pixel_km
    if (size := pixel_size(band)) > _COARSEST * native * 1.01:
        raise CongestusError(
            f"{variable} cannot be made from pixels of {size:.0f} km, when the instrument's are "
            f"{native:g} km: a cloud's properties are not those of its mean reflectance. Load it "
            "before resampling (without generate=False), or average with ds.cloud.to_grid()."
        )
