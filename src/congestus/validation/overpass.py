"""When Terra and Aqua pass over a place by day."""

import re
from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy.interpolate import PchipInterpolator

from congestus.core.errors import CongestusError
from congestus.grids.combining import OVERPASS, additive_part
from congestus.observation.sphere import wrap
from congestus.observation.sun import sun_angles
from congestus.validation.choices import Request
from congestus.validation.pairs import AXES

# Mean local time at the equator, as NASA has reported or forecast it since each orbit was let go.
_CROSSINGS = {
    "Terra": {"2000-01": 10.5, "2020-07": 10.5, "2022-10": 10.25, "2026-12": 8.5},
    "Aqua": {"2000-01": 13.5, "2021-07": 13.5, "2023-02": 13.75, "2026-08": 15 + 50 / 60},
}
OVERPASS_MINUTES = 30.0
LONGEST_SCAN = np.timedelta64(15, "m")
_INCLINATION = np.radians(98.2)
_TROPICS = 20.0
_LARGEST_MISFIT = 8.0  # degrees; the width of a swath alone gives 5


def crossing_hours(period: xr.Dataset, request: Request) -> list[float]:
    """Return the local hours at the equator of the overpasses in a grid of one period.

    They are the user's; or else fitted to the grid's own solar zenith angles; or else NASA's.
    """
    if request.overpass is not None:
        request.notes["overpass_source"] = "given"
        return parse_hours(request.overpass)
    platforms = [name for name in _CROSSINGS if name in str(period.attrs.get("platform_name"))]
    start, end = (period[name].values for name in ("time", "time_end"))
    middle = start + (end - start) // 2
    hours = [published_hour(name, middle) for name in platforms]
    if len(hours) == 1 and (fitted := _fitted_hour(period, middle, hours[0])) is not None:
        request.notes["overpass_source"] = "fitted to the reference's solar zenith angles"
        return [fitted]
    request.notes["overpass_source"] = "NASA's published drift"
    for name in platforms:
        if middle > np.datetime64(max(_CROSSINGS[name])) + np.timedelta64(1, "M"):
            request.warn(
                f"The overpass time of {name} is known only up to {max(_CROSSINGS[name])}. Give "
                "it with overpass=."
            )
    return hours


def published_hour(platform: str, time: np.datetime64) -> float:
    """Return the mean local time, in hours, at which a satellite crossed the equator by day."""
    days = np.array(list(_CROSSINGS[platform]), "datetime64[D]").astype(float)
    day = np.clip(np.asarray(time, "datetime64[D]").astype(float), days[0], days[-1])
    return float(PchipInterpolator(days, list(_CROSSINGS[platform].values()))(day))


def overpass_times(
    day: np.datetime64, hour: float, latitude: np.ndarray, longitude: np.ndarray
) -> np.ndarray:
    """Return the UTC at which places are passed on a local date, for a crossing at `hour`.

    The orbit is tilted, so a morning satellite passes the north later in local time, and an
    afternoon one earlier: by 28 minutes at 40°.
    """
    tilt = np.arcsin(np.clip(np.tan(np.radians(latitude)) / np.tan(_INCLINATION), -1, 1))
    local = hour + np.degrees(tilt) / 15 * (1 if hour > 12 else -1)
    utc = local - wrap(longitude) / 15
    return day.astype("datetime64[ns]") + (utc * 3600).astype("timedelta64[s]")


def clock(hours: Sequence[float]) -> str:
    """Return hours as text, such as "10:30 and 13:30"."""
    return " and ".join(f"{round(h * 60) // 60:02}:{round(h * 60) % 60:02}" for h in hours)


def dates_passed(
    start: np.datetime64, hour: float, latitude: np.ndarray, longitude: np.ndarray
) -> list[np.datetime64]:
    """Return the local dates whose overpass of some cell of a grid a scan may have seen."""
    dates, reach = [], np.timedelta64(round(OVERPASS_MINUTES), "m")
    for date in start.astype("M8[D]") + np.arange(-1, 2).astype("m8[D]"):
        later = overpass_times(date, hour, latitude[:, None], longitude) - start
        if ((later > -reach) & (later <= reach + LONGEST_SCAN)).any():
            dates.append(date)
    return dates


def at_overpass(grid: xr.Dataset, date: np.datetime64, hour: float) -> xr.Dataset:
    """Return the totals of one scan's grid, with zero in cells not seen near the overpass."""
    passed = overpass_times(date, hour, grid["latitude"].values[:, None], grid["longitude"].values)
    seconds = (grid["time"].values - passed) / np.timedelta64(1, "s") + grid["time_offset"].variable
    near = (seconds >= -60 * OVERPASS_MINUTES) & (seconds < 60 * OVERPASS_MINUTES)
    totals = additive_part(grid)
    totals = totals.copy(data={name: (totals.variables[name] * near).data for name in totals})
    return totals.assign_attrs({OVERPASS: clock([hour])})


def _fitted_hour(period: xr.Dataset, middle: np.datetime64, guess: float) -> float | None:
    zenith = period.get("solar_zenith_angle")
    if zenith is None or "includes_night" in zenith.attrs:
        return None
    tropics = zenith.sel(latitude=abs(zenith["latitude"]) < _TROPICS).to_series().dropna()
    if tropics.size < 1000:  # too few to average over the width of a swath
        return None
    place = [tropics.index.get_level_values(name).to_numpy() for name in AXES]
    hours, day = guess + np.arange(-75, 76, 3) / 60, middle.astype("M8[D]")
    expected = (sun_angles(place[0], place[1], overpass_times(day, h, *place))[0] for h in hours)
    misfits = [np.abs(angle - tropics.to_numpy()).mean() for angle in expected]
    best = int(np.argmin(misfits))
    is_clear = 0 < best < hours.size - 1 and misfits[best] < _LARGEST_MISFIT
    return float(hours[best]) if is_clear else None


def parse_hours(overpass: float | str | Sequence[float | str]) -> list[float]:
    """Return one or more local times, such as "13:30", in hours."""
    texts = (str(item).strip() for item in np.ravel(np.array(overpass, object)))
    found = [re.fullmatch(r"(\d{1,2})(?::([0-5]\d)|(\.\d+))?", text) for text in texts]
    hours = [int(m[1]) + int(m[2] or 0) / 60 + float(m[3] or 0) for m in found if m]
    if not hours or not all(found) or max(hours) >= 24:
        raise CongestusError(
            f"overpass must be local time, such as 13.5 or '13:30'; got {overpass!r}."
        )
    return hours
