"""Whether the cold core of a storm is over each place, or when it is forecast to arrive."""

from enum import IntEnum

import numpy as np
import xarray as xr

from congestus import observation
from congestus.clusters.frames import window_temperature
from congestus.clusters.nowcasting.step import LEADS, forecast_images, scans_to_use
from congestus.core import cf
from congestus.core.codes import flag_attrs
from congestus.radiation.atmosphere.air import top_level
from congestus.validation.matching import Locator, Scans

COLD_CORE = 225.0
"""K at 10.8 µm. Colder cloud is the core of its cluster."""
_MINUTES = np.arange(0, max(LEADS) + 1, 10)


class CoreStatus(IntEnum):
    """``core_status``. The last three are reasons why an arrival is unknown."""

    OVERHEAD = 0
    ARRIVING = 1
    NONE_FORECAST = 2
    UPWIND_NOT_SEEN = 3
    NO_FORECAST = 4
    NOT_SEEN = 5


def cores_at(recent: xr.Dataset, labels: np.ndarray, pixels: np.ndarray) -> xr.Dataset:
    """Return the first core that each of the `core_pixels` has, in the last scan or its forecast.

    `recent` holds the scans along ``time``, and `labels` the clusters or tracks of the last one.
    ``core_time`` is when the core is first there. If none is, it is the end of the known period.
    """
    used = scans_to_use(recent["time"].values)
    last = recent.isel(time=used[0])
    now = window_temperature(last).transpose("y", "x")
    states = [(now.values.take(pixels), labels.take(pixels))]
    if len(used) > 1:
        images = forecast_images(recent.isel(time=used), labels, _MINUTES[1:].tolist())
        states += [(kelvin.take(pixels), moved.take(pixels)) for kelvin, moved in images]
    kelvin, label = map(np.stack, zip(*states, strict=True))
    kelvin[:, pixels < 0] = np.nan
    ends = ~(kelvin >= COLD_CORE)  # a core, or the first unknown state
    ends[-1] = True
    step = ends.argmax(axis=0)
    at = step, np.arange(pixels.size)
    is_core, is_unknown = kelvin[at] < COLD_CORE, np.isnan(kelvin[at])
    cases = {
        CoreStatus.OVERHEAD: is_core & (step == 0),
        CoreStatus.ARRIVING: is_core,
        CoreStatus.NOT_SEEN: is_unknown & (step == 0),
        CoreStatus.UPWIND_NOT_SEEN: is_unknown,
        CoreStatus.NO_FORECAST: step == 0,
    }
    status = np.select(list(cases.values()), list(cases), CoreStatus.NONE_FORECAST)
    # The forecast of a pixel counts from the time at which its own line was seen.
    seen_at = observation.observation_time(last).variable.set_dims(dict(now.sizes)).values
    time = seen_at.flat[pixels] + _MINUTES[step - is_unknown].astype("m8[m]")
    time[status == CoreStatus.NOT_SEEN] = np.datetime64("NaT", "ns")
    columns = {
        "core_status": ("point", status.astype(np.uint8), flag_attrs(CoreStatus)),
        "core_time": ("point", time, cf.timestamp("time of the cold core at the place")),
        "core_label": ("point", np.where(is_core, label[at], -is_unknown.astype(np.int32))),
    }
    return xr.Dataset(columns)


def core_pixels(scan: xr.Dataset, latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """Return the flat index of the pixel in which a core appears as it reaches each place, or -1.

    The edge of every core has one temperature, so its height and its parallax are known beforehand.
    """
    places = {"latitude": ("point", latitude), "longitude": ("point", longitude)}
    air = xr.Dataset(coords=places | {"time": scan["time"].values})
    height = top_level(air, xr.full_like(air["latitude"], COLD_CORE), "auto").height.values
    return Locator(Scans(scan), latitude, longitude, None).pixels(height)
