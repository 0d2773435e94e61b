"""The brightness temperature and the storms of the next two hours."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from congestus import observation
from congestus.clusters.frames import whole_labels, window_temperature
from congestus.clusters.nowcasting.extrapolation import extrapolate
from congestus.clusters.nowcasting.flow import Earlier
from congestus.clusters.spacing import measured_spacing, projected_spacing, require_image
from congestus.clusters.tracking.step import MAX_GAP, track
from congestus.core import cf
from congestus.core.errors import CongestusError, MissingInputError
from congestus.core.provenance import record
from congestus.radiation.atmosphere.air import tropopause_temperature

LEADS = (30, 60)
UNKNOWN_TRACK = -1
_LONGEST_LEAD = 120
_BEST_AGES = (15.0, 30.0)  # minutes; over shorter steps, motion and trend are mostly noise
_MINUTE = np.timedelta64(60, "s")
_KEPT_ATTRS = ("platform_name", "sensor", "simulated", "history")
_LEAD_TIME = {"standard_name": "forecast_period", **cf.quantity("lead time", "min")}
_TEMPERATURE = cf.kelvin("forecast 10.8 um brightness temperature")
_TRACK = {
    "long_name": "forecast track of the cluster",
    "comment": "0 means no cluster, and -1 means unknown.",
}


def nowcast(ds: xr.Dataset, minutes: float | Sequence[float] = LEADS) -> xr.Dataset:
    """Forecast the 10.8 µm brightness temperature and the outline of each storm, by day or night.

    The last scan is moved along the optical flow of the last half hour. Its cooling or warming
    along that flow continues and fades. Outlines follow the flow, so they widen where it diverges.
    No new storm is forecast. This function computes its result at once.

    Parameters
    ----------
    ds
        Two or more scans along ``time``, at any time steps. One must be at most 65 minutes before
        the last. If `ds` has no ``track_id``, all its scans are tracked first.
    minutes
        The lead times after the start of the last scan, up to 120.

    Returns
    -------
    xarray.Dataset
        ``brightness_temperature`` (K) and ``track_id`` on ``(lead_time, y, x)``. ``lead_time`` is
        in minutes, and ``time`` is when each forecast is valid. Air that comes from outside the
        image or from missing pixels is unknown: its temperature is NaN and its ``track_id`` is -1.
        Positions are those at which the satellite will see the cloud, with parallax.

    Examples
    --------
    >>> forecast = scans.clusters.nowcast(minutes=(30, 60))
    >>> forecast["brightness_temperature"].sel(lead_time=60).dims
    ('y', 'x')
    """
    leads = _checked_leads(minutes)
    if "time" not in ds.dims or ds["time"].dtype.kind != "M" or ds["time"].isnull().any():
        raise MissingInputError(
            "A nowcast needs two or more scans along the dimension time, each with a datetime64."
        )
    used = scans_to_use(ds["time"].values)
    if len(used) < 2:
        raise MissingInputError(
            f"A nowcast needs a scan in the {MAX_GAP:g} minutes before the last one, to find the "
            "motion. The data have none."
        )
    recent, last = ds.isel(time=used), ds.isel(time=used[0])
    dims = require_image(ds, observation.find_band(ds, 10.8))
    tracks = (ds if "track_id" in ds else track(ds))["track_id"].sel(time=last["time"].values)
    forecasts = forecast_images(recent, tracks.transpose(*dims).values, leads)
    result = _as_dataset(last, dims, leads, *map(np.stack, zip(*forecasts, strict=True)))
    times = ", ".join(np.datetime_as_string(recent["time"].values[::-1], "s"))
    return record(result, "nowcast", {"minutes": leads}, note=f"from the scans of {times}")


def forecast_images(
    recent: xr.Dataset, labels: np.ndarray, leads: Sequence[float]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the temperatures and `labels` of each lead time, from the `scans_to_use` in order."""
    last, dims = recent.isel(time=0), require_image(recent, observation.find_band(recent, 10.8))
    images = np.ascontiguousarray(window_temperature(recent).transpose("time", *dims), np.float32)
    earlier = list(map(Earlier, images[1:], _ages(recent)))
    labels = np.ascontiguousarray(whole_labels(labels))
    sizes = {dim: recent.sizes[dim] for dim in dims}
    tropopause = tropopause_temperature(last, "auto").variable.set_dims(sizes).values
    return extrapolate(images[0], labels, earlier, leads, _pixel(last, sizes), tropopause)


def scans_to_use(times: np.ndarray) -> list[int]:
    """Return the index of the last scan, then of up to two earlier ones, the more useful first."""
    if np.unique(times).size < times.size:
        raise CongestusError("Two scans have the same time. Leave one of them out.")
    if not times.size:
        return []
    ages = (times.max() - times) / _MINUTE
    used, left = [int(ages.argmin())], set(np.flatnonzero((ages > 0) & (ages <= MAX_GAP)).tolist())
    for best in _BEST_AGES[: len(left)]:
        used.append(min((abs(np.log(ages[k] / best)), ages[k], k) for k in left)[2])
        left.remove(used[-1])
    return used


def _checked_leads(minutes: Any) -> list[float]:
    leads = np.ravel(minutes)
    if not (
        leads.size and leads.dtype.kind in "iuf" and all((leads > 0) & (leads <= _LONGEST_LEAD))
    ):
        raise CongestusError(
            f"minutes must be numbers above 0 and up to {_LONGEST_LEAD}; got {minutes!r}."
        )
    return list(np.unique(leads).tolist())


def _ages(recent: xr.Dataset) -> list[float]:
    """Return the minutes from each earlier scan to the first of `recent`.

    A regional scan reaches a line sooner after its start than a full disk does.
    """
    starts = recent["time"].values
    ages = (starts[0] - starts[1:]) / _MINUTE
    times = observation.observation_time(recent).transpose("time", ...)
    lines = times.values.reshape(len(starts), -1)
    by_line = [steps[steps > 0] for steps in (lines[0] - lines[1:]) / _MINUTE]
    return [
        float(np.median(own) if own.size else age) for own, age in zip(by_line, ages, strict=True)
    ]


def _pixel(scan: xr.Dataset, sizes: dict[Any, int]) -> float:
    """Return the nominal size of a pixel in km."""
    spacing = projected_spacing(scan) or measured_spacing(
        *(axis.variable.set_dims(sizes).values for axis in observation.position(scan))
    )
    return min(spacing.row, float(np.median(spacing.column)))


def _as_dataset(
    last: xr.Dataset, dims: tuple, leads: list[float], temperature: np.ndarray, tracks: np.ndarray
) -> xr.Dataset:
    band, start = observation.find_band(last, 10.8), last["time"].values
    coords = {
        name: variable
        for name, variable in last.drop_vars(cf.OF_EACH_SCAN, errors="ignore").variables.items()
        if "grid_mapping_name" in variable.attrs
        or (name in last.coords and set(variable.dims) <= set(dims) and variable.dtype.kind != "M")
    }
    mapping = [name for name, variable in coords.items() if "grid_mapping_name" in variable.attrs]
    place = {"grid_mapping": mapping[0]} if mapping else {}
    if not mapping and "area" in band.attrs:
        place = {"area": band.attrs["area"]}
    valid = start + np.rint(np.multiply(leads, 60)).astype("m8[s]")
    coords |= {
        "lead_time": xr.Variable("lead_time", leads, _LEAD_TIME, {"_FillValue": None}),
        "time": cf.time_variable("lead_time", valid, "time at which the forecast is valid"),
        "forecast_reference_time": cf.time_variable((), start, "start of the last scan"),
    }
    variables = {
        "brightness_temperature": (("lead_time", *dims), temperature, _TEMPERATURE | place),
        "track_id": (("lead_time", *dims), tracks, _TRACK | place),
    }
    attrs = {name: last.attrs[name] for name in _KEPT_ATTRS if name in last.attrs}
    return xr.Dataset(variables, coords, {"title": "Nowcast", **attrs})
