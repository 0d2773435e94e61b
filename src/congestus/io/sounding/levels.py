"""Turns a sounding's raw values, from any source, into one clean profile."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from congestus.core.cf import TIME_ATTRS
from congestus.core.errors import FileError
from congestus.io.faults import FilePath, warn
from congestus.io.measurements import attributes
from congestus.observation.sphere import wrap
from congestus.radiation.atmosphere import humidity, pressure_altitude
from congestus.radiation.atmosphere.columns import SCALE_HEIGHT_PER_KELVIN

MOST_LEVELS = 100_000
SEVERAL_PLACES = "holds soundings from several places; save each station in its own file"

_STATE = ("air_pressure", "altitude", "air_temperature")
_VARIABLES = (*_STATE, "specific_humidity", "wind_speed", "wind_from_direction")
_MOISTURE = ("dew_point_temperature", "relative_humidity", "humidity_mixing_ratio")
SOURCES = (*_VARIABLES, *_MOISTURE, "latitude", "longitude")

_COMPUTED = "they are computed, starting from the standard atmosphere at its lowest level"


def clean_profile(path: FilePath, rows: pd.DataFrame, time: np.datetime64 | None) -> xr.Dataset:
    """Return a profile on ``level``, from the ground up, from columns of `SOURCES` in our units."""
    if len(rows) > MOST_LEVELS:
        raise FileError(path, f"has {len(rows)} levels; the limit for a sounding is {MOST_LEVELS}")
    rows = rows.reindex(columns=SOURCES).astype(float)
    has_pressure = rows["air_pressure"].notna().any()
    rows["air_pressure"] = _with_all_pressures(rows)
    rows["upward"] = -rows["air_pressure"] if has_pressure else rows["altitude"]
    rows = _ascent(rows.dropna(subset="upward"))
    coords = _station(path, rows) | ({} if time is None else {"time": ((), time, TIME_ATTRS)})
    levels = _by_level(path, rows).dropna(subset="air_temperature")
    if len(levels) < 2:
        raise FileError(path, "has fewer than two levels with temperature and pressure or height")
    if not has_pressure:
        levels["air_pressure"] = _pressures(path, levels)
    levels["specific_humidity"] = _specific_humidity(levels)
    levels["altitude"] = checked_heights(path, levels)
    gain = levels["altitude"] - levels["altitude"].cummax().shift(fill_value=-np.inf)
    if gain.min() < -50:  # more than rounding
        near = levels["air_pressure"][gain < -50].iloc[0]
        warn(path, f"has heights that fall near {near:g} hPa; {sum(gain <= 0)} levels are left out")
    kept = levels.loc[gain > 0, list(_VARIABLES)].dropna(axis=1, how="all")
    variables = {name: ("level", kept[name].to_numpy("f4"), attributes(name)) for name in kept}
    return xr.Dataset(variables, coords)


def stack_launches(path: FilePath, profiles: Sequence[xr.Dataset]) -> xr.Dataset:
    """Return one profile as it is, and several on ``(time, level)``, padded with NaN."""
    if len(profiles) == 1:
        return profiles[0]
    if len({ds["time"].item() for ds in profiles if "time" in ds.coords}) < len(profiles):
        raise FileError(path, f"holds {len(profiles)} soundings without a distinct time for each")
    places = [{n: float(ds.get(n, np.nan)) for n in ("latitude", "longitude")} for ds in profiles]
    most = max(ds.sizes["level"] for ds in profiles)
    bare = (ds.drop_vars(["latitude", "longitude"], errors="ignore") for ds in profiles)
    padded = [ds.pad(level=(0, most - ds.sizes["level"]), keep_attrs=True) for ds in bare]
    stacked = xr.concat(padded, "time", data_vars="all").sortby("time")
    return stacked.assign_coords(_station(path, pd.DataFrame(places)))


def _specific_humidity(levels: pd.DataFrame) -> pd.Series:
    """Return specific humidity from whichever measure of moisture each level has."""
    dew_point, percent, ratio = (levels[name].to_numpy() for name in _MOISTURE)
    saturation, result = humidity.water_saturation, levels["specific_humidity"]
    # Dew point first: tables round the others to nothing in the upper air.
    from_percent = saturation(levels["air_temperature"].to_numpy()) * percent / 100
    for vapour in (saturation(dew_point), from_percent):
        option = humidity.specific_humidity(vapour, levels["air_pressure"].to_numpy())
        result = result.where(result.notna(), option)
    return result.where(result.notna(), ratio / (1 + ratio))


def _ascent(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the rows in order of height, without a burst balloon's fall."""
    steps, peak = np.diff(rows["upward"]), rows["upward"].argmax() if len(rows) else 0
    rose = peak >= 10 and np.mean(steps[:peak] >= 0) > 0.9
    if rose and (steps[peak:] < 0).sum() > 1 and np.mean(steps[peak:] <= 0) > 0.9:
        rows = rows.iloc[: peak + 1]
    return rows.sort_values("upward", kind="stable")


def _with_all_pressures(rows: pd.DataFrame) -> pd.Series:
    """Give a pressure to the levels that have only a height, from the levels around them."""
    known = rows.groupby("altitude")["air_pressure"].first().dropna()
    pressure = rows["air_pressure"].fillna(rows["altitude"].map(known))
    if len(known) < 2:
        return pressure
    between = np.exp(np.interp(rows["altitude"], known.index, np.log(known), np.nan, np.nan))
    return pressure.where(pressure.notna(), between)


def _by_level(path: FilePath, rows: pd.DataFrame) -> pd.DataFrame:
    """Return each level once, with the first value of each quantity that its rows give."""
    levels = rows.groupby("upward")
    conflicts = levels["air_temperature"].max() - levels["air_temperature"].min() > 2
    if conflicts.sum() > max(1, 0.2 * len(conflicts)):
        raise FileError(path, "holds several ascents on the same levels; save each in its own file")
    if conflicts[np.abs(conflicts.index) > 50].any():  # above 50 hPa, rounding joins distant levels
        warn(path, "gives a level two different temperatures; the first is used")
    return levels.first()


def _station(path: FilePath, rows: pd.DataFrame) -> dict:
    latitude, longitude = rows[["latitude", "longitude"]].dropna().to_numpy().T
    if not latitude.size:
        return {}
    east = wrap(longitude - longitude[0]) * np.cos(np.radians(latitude[0]))
    if np.hypot(latitude - latitude[0], east).max() > 5:  # farther than a balloon drifts
        raise FileError(path, SEVERAL_PLACES)
    return position(latitude[0], longitude[0])


def position(latitude: float, longitude: float) -> dict:
    """Return the scalar coordinates of a place."""
    place = {"latitude": latitude, "longitude": wrap(longitude)}
    return {name: ((), np.float32(value), attributes(name)) for name, value in place.items()}


def _pressures(path: FilePath, levels: pd.DataFrame) -> np.ndarray:
    _, height, kelvin = levels[list(_STATE)].to_numpy().T
    if height[-1] < 100:
        raise FileError(path, f"reaches only {height[-1]:g} m; write any other unit in the heading")
    warn(path, f"has no pressures; {_COMPUTED}")
    scale = SCALE_HEIGHT_PER_KELVIN * (kelvin[1:] + kelvin[:-1]) / 2
    fall = np.r_[0, np.cumsum(np.diff(height) / scale)]
    return pressure_altitude.pressure(height[0]) * np.exp(-fall)


def checked_heights(path: FilePath, levels: pd.DataFrame) -> np.ndarray:
    """Return the heights, checked against the hypsometric equation, which also fills gaps."""
    pressure, height, kelvin = levels[list(_STATE)].to_numpy().T
    virtual = kelvin * (1 + 0.608 * np.nan_to_num(levels.get("specific_humidity", 0)))
    layers = SCALE_HEIGHT_PER_KELVIN * (virtual[1:] + virtual[:-1]) / 2 * -np.diff(np.log(pressure))
    expected = np.r_[0, np.cumsum(layers)] + pressure_altitude.altitude(pressure[0])
    if not (known := np.isfinite(height)).any():
        warn(path, f"has no heights; {_COMPUTED}")
        return expected
    # Weather moves a pressure level by some hundreds of metres; a wrong unit, by far more.
    offset = height[known] - expected[known]
    misfit = np.abs(offset - np.median(offset[:3])) / (300 + 0.15 * (expected[known] - expected[0]))
    if misfit.max() > 1 or abs(np.median(offset[:3])) > 1500:
        worst = np.flatnonzero(known)[misfit.argmax()]
        cause = f"a height of {height[worst]:.0f} m does not fit {pressure[worst]:g} hPa"
        raise FileError(path, f"{cause}; check the units of height, pressure and temperature")
    return np.where(known, height, expected + np.interp(expected, expected[known], offset))
