"""The air around a cloud top, for each pixel, from the climatology or from a sounding."""

import warnings
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from congestus import observation
from congestus.core.constants import COLDEST, WARMEST
from congestus.core.errors import CongestusError, CongestusWarning, MissingInputError
from congestus.core.mapping import flat_input, map_blocks, map_pixels
from congestus.core.prepared import prepared
from congestus.observation.arrays import in_scans_of, on_pixels_of
from congestus.observation.bands import TEMPERATURE_UNITS, units_of
from congestus.radiation.atmosphere import climatology, columns, soundings
from congestus.radiation.atmosphere.soundings import NO_TIME, Sounding

Atmosphere = Literal["auto"] | xr.Dataset

_MINUTES_PER_DAY = 1440
_STALE_AFTER = 12 * 60
_STEPS_PER_KELVIN = 64
_SOUNDING_ERROR = 200.0  # m: the air changes by a kelvin or more within hours
_HEIGHT, _PRESSURE, _VAPOUR, _OZONE = range(4)


class AboveCloud(NamedTuple):
    """Pressure in hPa, precipitable water in cm and ozone in Dobson units."""

    pressure: xr.DataArray
    vapour: xr.DataArray
    ozone: xr.DataArray


class TopLevel(NamedTuple):
    """Height in m above sea level, pressure in hPa, and `columns.Level` flags."""

    height: xr.DataArray
    pressure: xr.DataArray
    flags: xr.DataArray


def above_cloud(ds: xr.Dataset, temperature: xr.DataArray, atmosphere: Atmosphere) -> AboveCloud:
    """Return, lazily, the pressure at tops of `temperature` (K) and the gases above them.

    Ozone is always the climatology's, which also serves pixels outside a field.
    """
    sounding, place = located(ds, atmosphere)
    return AboveCloud(*map_pixels(_above, [temperature, *place], ["f4"] * 3, sounding=sounding))


def top_level(ds: xr.Dataset, temperature: xr.DataArray, atmosphere: Atmosphere) -> TopLevel:
    """Return, lazily, the level of tops of `temperature` (K); NaN outside a field."""
    sounding, place = located(ds, atmosphere)
    dtypes = ["f4", "f4", "u1"]
    return TopLevel(*map_pixels(level_at, [temperature, *place], dtypes, sounding=sounding))


def surface_temperature(ds: xr.Dataset, atmosphere: Atmosphere) -> xr.DataArray:
    """Return, lazily, the air temperature in K at the lowest level.

    That of the climatology and of a model's field is at sea level. Neither knows of mountains or
    of the heating of the ground by day. The result broadcasts against the pixels of `ds`.
    """
    sounding, place = located(ds, atmosphere)
    return map_pixels(end_temperature, place, ["f4"], sounding=sounding, level=0)[0]


def given_surface_temperature(ds: xr.Dataset, given: xr.DataArray | float) -> xr.DataArray:
    """Return a user's number or field on the pixels of `ds`, refusing any that is not in K."""
    units = units_of(given) if isinstance(given, xr.DataArray) else ""
    if units not in {"", *TEMPERATURE_UNITS}:
        raise CongestusError(f"surface_temperature must be in K, not {units}.")
    return map_pixels(_in_kelvin, [on_pixels_of(ds, given, "surface_temperature")], ["f4"])[0]


def tropopause_temperature(ds: xr.Dataset, atmosphere: Atmosphere) -> xr.DataArray:
    """Return it lazily, in K; the climatology's where a sounding ends too low."""
    sounding, place = located(ds, atmosphere)
    return map_pixels(end_temperature, place, ["f4"], sounding=sounding, level=-1)[0]


def describe(atmosphere: Atmosphere) -> str:
    """Return a name for `atmosphere`, for the attributes of results."""
    if isinstance(atmosphere, xr.Dataset):
        return str(atmosphere.attrs.get("title", "sounding"))
    return "NCEP/NCAR climatology"


def _in_kelvin(values: np.ndarray) -> np.ndarray:
    impossible = values[(values <= COLDEST) | (values >= WARMEST)]
    if impossible.size:
        raise CongestusError(
            f"surface_temperature must be in K, between {COLDEST:g} and {WARMEST:g}; got "
            f"{impossible[0]:g}. Is it in °C?"
        )
    return values


def located(ds: xr.Dataset, atmosphere: Atmosphere) -> tuple[Sounding | None, tuple[Any, ...]]:
    """Return the checked sounding, and `place_in` of the pixels in it."""
    return _sounding(atmosphere), place_in(ds, atmosphere)


@prepared
def place_in(ds: xr.Dataset, atmosphere: Atmosphere) -> tuple[xr.DataArray, ...]:
    """Return the pixels' time, latitude and longitude and, for a field, its `_overlap`."""
    sounding, time = _sounding(atmosphere), xr.DataArray(np.int32(NO_TIME))
    has_position = observation.has_position(ds)
    # The season needs a hemisphere.
    if observation.has_time(ds) and (has_position or sounding):
        time = map_blocks(soundings.minutes, [observation.observation_time(ds)], "i4")
    if sounding:  # what it lacks is refused at once, unless the times are lazy
        time = map_blocks(_check_time, [time], "i4", sounding=sounding)
    time = in_scans_of(ds, time)
    if not (sounding and sounding.is_field):
        default = map(xr.DataArray, climatology.DEFAULT_POSITION)
        return time, *(observation.position(ds) if has_position else default)
    if not has_position:
        raise MissingInputError(
            "A field of profiles, such as ERA5, needs the pixels' latitude and longitude. Take "
            "one column of it with open_sounding(path, latitude=..., longitude=...)."
        )
    position = observation.position(ds)
    return time, *position, _overlap(sounding, *position)


def _sounding(atmosphere: Atmosphere) -> Sounding | None:
    if isinstance(atmosphere, xr.Dataset):
        return Sounding(atmosphere)
    if not (isinstance(atmosphere, str) and atmosphere == "auto"):
        raise CongestusError(
            f'The atmosphere must be "auto" or a Dataset from congestus.open_sounding(), '
            f"not {atmosphere!r}."
        )
    return None


def _check_time(time: np.ndarray, sounding: Sounding) -> np.ndarray:
    known = np.unique(time[time != NO_TIME])
    if time.ndim == 0 and not known.size and sounding.times.size > 1:
        raise MissingInputError(
            "The sounding has several times and the pixels have none. Choose one with "
            "open_sounding(path, time=...)."
        )
    if not known.size or sounding.times[0] == NO_TIME:
        return time
    index = sounding.time_index(known)
    first, last = sounding.times[[0, -1]].astype("datetime64[m]")
    span = f"{first}" if first == last else f"{first} to {last}"
    if np.isnan(index).any():
        missed = known[np.isnan(index)][0].astype("datetime64[m]")
        raise CongestusError(f"{describe(sounding.ds)} ({span}) does not cover {missed}.")
    apart = 0 if sounding.is_field else abs(sounding.times[index.astype(int)] - known).max()
    if apart > _STALE_AFTER:
        days = apart // _MINUTES_PER_DAY
        warnings.warn(
            f"{describe(sounding.ds)} ({span}) is more than 12 hours from the scan"
            + (f": {days:,} days." if days > 1 else "."),
            CongestusWarning,
            stacklevel=2,
        )
    return time


def _overlap(sounding: Sounding, latitude: xr.DataArray, longitude: xr.DataArray) -> xr.DataArray:
    """Return a scalar whose computation fails if a field covers none of the pixels."""
    inside, on_earth = map_pixels(_covered, [latitude, longitude], [bool, bool], sounding=sounding)
    return map_blocks(_check_overlap, [inside.any(), on_earth.any()], bool, sounding=sounding)


def _covered(latitude: np.ndarray, longitude: np.ndarray, sounding: Sounding) -> tuple[Any, Any]:
    return np.isfinite(sounding.rows(latitude) + sounding.places(longitude)), np.isfinite(latitude)


def _check_overlap(inside: np.ndarray, on_earth: np.ndarray, sounding: Sounding) -> np.ndarray:
    if on_earth and not inside:
        name = describe(sounding.ds)
        raise CongestusError(f"{name} covers {sounding.extent()}; all the pixels lie outside it.")
    return inside


def by_day(time: np.ndarray) -> Iterator[tuple[int, Any]]:
    """Yield each day of the year among `time`, and an index of its pixels."""
    if time.size == 0:
        return
    if time.min() // _MINUTES_PER_DAY == time.max() // _MINUTES_PER_DAY:
        groups: Any = [(time[0] // _MINUTES_PER_DAY, slice(None))]
    else:
        dates = time // _MINUTES_PER_DAY
        groups = ((date, dates == date) for date in np.unique(dates))
    for date, pixels in groups:
        day = np.datetime64(int(date), "D")
        number = int((day - day.astype("datetime64[Y]")).astype(int))
        yield climatology.UNKNOWN_DAY if date == NO_TIME // _MINUTES_PER_DAY else number, pixels


def _climate(top: np.ndarray, place: tuple[np.ndarray, ...], is_water: Any) -> tuple[Any, Any]:
    values, flags = np.empty((4, top.size), np.float32), np.empty(top.size, np.uint8)
    arrays = *place[1:3], top, np.broadcast_to(is_water, top.shape)
    for day, pixels in by_day(place[0]):
        found = climatology.find_levels(day, *(flat_input(array[pixels]) for array in arrays))
        if isinstance(pixels, slice):
            return found
        values[:, pixels], flags[pixels] = found
    return values, flags


def _sounded(top: np.ndarray, place: tuple[np.ndarray, ...], sounding: Sounding) -> tuple[Any, Any]:
    wanted = np.isfinite(top)
    values = np.full((4, top.size), np.nan, np.float32)
    flags = wanted * np.uint8(columns.Level.OUTSIDE_SOUNDING)
    for pixels, (table, time, row, column) in sounding.tiles(wanted, *place[:3]):
        if sounding.is_field:
            values[:, pixels], flags[pixels] = columns.find_levels(
                table, time, row, column, top[pixels]
            )
            continue
        # A radiosonde has thousands of levels, so search once for each temperature.
        steps = np.rint(np.clip(top[pixels], 0, 500) * _STEPS_PER_KELVIN).astype(np.intp)
        present = np.bincount(steps) > 0
        tops = np.flatnonzero(present).astype(np.float32) / _STEPS_PER_KELVIN
        first = np.zeros_like(tops)
        found, how = columns.find_levels(table, first, first, first, tops)
        index = (np.cumsum(present) - 1)[steps]
        values[:, pixels], flags[pixels] = found[:, index], how[index]
    return values, flags


def _above(top: np.ndarray, *place: np.ndarray, sounding: Sounding | None) -> tuple[Any, ...]:
    values, _ = _climate(top, place, False)
    if sounding is not None:
        measured, _ = _sounded(top, place, sounding)
        values = np.where(np.isnan(measured), values, measured)
    return values[_PRESSURE], values[_VAPOUR], values[_OZONE]


def level_at(
    top: np.ndarray, *place: np.ndarray, sounding: Sounding | None, is_water: Any = False
) -> tuple[Any, ...]:
    """Return the fields of `TopLevel`, for flat arrays of temperature and of `place_in`.

    Without a sounding, low cloud over the sea gets its height from a lapse rate if it `is_water`.
    """
    values, flags = _sounded(top, place, sounding) if sounding else _climate(top, place, is_water)
    return values[_HEIGHT], values[_PRESSURE], flags


def height_error(
    height: np.ndarray, *place: np.ndarray, is_sounded: np.ndarray | bool
) -> np.ndarray:
    """Return the one-sigma error in m that the air adds to a height from `level_at`."""
    error = np.empty(height.size, np.float32)
    for day, pixels in by_day(place[0]):
        error[pixels] = climatology.height_error(
            day, flat_input(place[1][pixels]), flat_input(height[pixels])
        )
    return np.minimum(error, _SOUNDING_ERROR, out=error, where=is_sounded)


def end_temperature(*place: np.ndarray, sounding: Sounding | None, level: int) -> np.ndarray:
    """Return the temperature of the lowest level (0) or of the tropopause (-1)."""
    time, latitude, longitude = place[:3]
    result = np.empty(time.size, np.float32)
    for day, pixels in by_day(time):
        position = flat_input(latitude[pixels]), flat_input(longitude[pixels])
        result[pixels] = climatology.level_temperature(day, level, *position)
    if sounding is None:
        return result
    for pixels, (table, *indices) in sounding.tiles(np.isfinite(latitude), *place[:3]):
        end = table[..., [level], :].copy()
        end[(end[..., columns.COMPLETE] == 0) & (level != 0)] = np.nan
        measured = columns.lowest_temperature(end, *indices)
        result[pixels] = np.where(np.isnan(measured), result[pixels], measured)
    return result
