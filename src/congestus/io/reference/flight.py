"""Opens aircraft measurements."""

import datetime as dt
import re
import warnings
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from congestus.core.cf import TIME_ATTRS
from congestus.core.errors import CongestusError, CongestusWarning, FileError
from congestus.core.paths import Paths, ending_in, readable
from congestus.core.provenance import record
from congestus.io import measurements
from congestus.io.reference import flight_ames
from congestus.io.text.lines import read_lines
from congestus.io.text.table import Column, Table, read_table
from congestus.io.text.times import read_times
from congestus.io.text.values import (
    Choices,
    Headings,
    Measured,
    screen,
    stored_values,
    warn_left_out,
)
from congestus.observation.sphere import wrap
from congestus.observation.utc import with_utc_times

SUFFIXES = (".ict", ".na", ".csv")
"""Of the files that are taken from a folder."""

_FLIGHTS = ending_in("flight", *SUFFIXES)
_FROM_NAVIGATION = ("latitude", "longitude", "altitude", "air_temperature", "air_pressure")
_POSITION = ("latitude", "longitude", "altitude")
_LONGEST_GAP = 60.0  # s between fixes; an aircraft turns right round in two minutes
_LONGEST_FLIGHT = np.timedelta64(366, "D")


def open_flight(
    path: Paths,
    *,
    navigation: Paths | xr.Dataset | None = None,
    columns: Choices | None = None,
    date: str | dt.date | None = None,
    day_first: bool | None = None,
    utc_offset: float | None = None,
) -> xr.Dataset:
    """Open aircraft measurements from an ICARTT, NASA-Ames (format 1001) or CSV file.

    Parameters
    ----------
    path
        The file, in any common encoding, delimiter and spelling of numbers and dates. A list,
        folder or pattern gives files that follow one another, such as a campaign's flights.
    navigation
        Files with the aircraft's position, or the Dataset from opening them. Position, altitude,
        temperature and pressure that `path` lacks are interpolated from it, across gaps of up to a
        minute.
    columns
        A mapping from a variable name of congestus to a column heading, or to a heading and its
        unit. Use it if a heading is not recognised, or if several fit: ``{"cloud_effective_radius":
        "CDP_Re", "altitude": ("ALT", "ft")}``. A heading may be in `path` or in `navigation`.
    date
        The day on which the flight began, for a file that has only times of day.
    day_first
        True reads 01/02/2020 as 1 February, and False as 2 January. It is needed only if the dates
        can be read both ways.
    utc_offset
        The hours by which the times in the file are ahead of UTC, such as 8 for Beijing time. By
        default times are UTC, unless the heading or the cells say otherwise.

    Returns
    -------
    xarray.Dataset
        These variables on ``time`` (UTC, ascending), if the file has them: ``latitude``,
        ``longitude``, ``altitude`` (m), ``air_temperature`` (K), ``air_pressure`` (hPa),
        ``cloud_effective_radius`` (µm; half of an effective diameter), ``liquid_water_content``,
        ``ice_water_content``, ``total_water_content`` (g m-3) and ``droplet_concentration`` (cm-3).
        Other numeric columns keep their names. Missing values, and those beyond a limit of
        detection, are NaN. A column that cannot be understood is left out with a warning, unless it
        gives the time or the position, or is named in `columns`.

    Examples
    --------
    >>> flight = congestus.open_flight("flight.csv")
    >>> flight["altitude"].attrs["units"]
    'm'
    """
    options: dict[str, Any] = {"date": date, "day_first": day_first, "utc_offset": utc_offset}
    files = _FLIGHTS.find(path)
    known = Headings(measurements.QUANTITIES, columns)
    if navigation is None or isinstance(navigation, xr.Dataset):
        ds = _joined(files, known, options)
        ds = ds if navigation is None else _navigated(files[0], ds, navigation, set())
    else:
        ds = _with_navigation_files(files, _FLIGHTS.find(navigation), known, options)
    ds = ds.set_coords([name for name in _POSITION if name in ds])
    given = {"navigation": navigation, "columns": columns, **options}
    settings = {name: value for name, value in given.items() if value is not None}
    return record(ds, "open_flight", {"path": " ".join(file.name for file in files), **settings})


def _with_navigation_files(
    files: list[Path], fixes: list[Path], known: Headings, options: dict[str, Any]
) -> xr.Dataset:
    """Return a flight with its navigation. Each of the user's columns may be in either."""
    own, theirs = set[str](), set[str]()
    ds = _joined(files, known, options | {"met": own})
    if options["utc_offset"] and flight_ames.is_ames(read_lines(fixes[0])):
        is_alike = flight_ames.is_ames(read_lines(files[0]))
        options = options if is_alike else options | {"utc_offset": None}  # ICARTT is in UTC
    navigation = _joined(fixes, known, options | {"met": theirs})
    for name in known.choices.keys() - own - theirs:
        cause = f"has no column {known.choices[name][0]!r}, and neither has {fixes[0].name}"
        raise FileError(files[0], cause)
    return _navigated(files[0], ds, navigation, theirs - own)


def _joined(files: list[Path], known: Headings, options: dict[str, Any]) -> xr.Dataset:
    """Return the files one after another, with NaN for what only some of them measure."""
    parts = [(_read(file, known, **options), file) for file in files]
    if len(parts) == 1:
        return parts[0][0]
    parts.sort(key=lambda part: part[0]["time"].values[0])
    for (before, earlier), (after, later) in pairwise(parts):
        if after["time"].values[0] <= before["time"].values[-1]:
            cause = (
                f"overlaps {earlier.name} in time; if one of them holds the positions, pass it as "
                "navigation"
            )
            raise FileError(later, cause)
    flights = [flight for flight, _ in parts]
    ds = xr.concat(flights, "time", data_vars="all", combine_attrs="drop_conflicts")
    return ds.assign_attrs(title=readable(f"Flights {parts[0][1].name} to {parts[-1][1].name}"))


def _read(
    path: str | PathLike[str],
    known: Headings,
    *,
    date: str | dt.date | None,
    day_first: bool | None,
    utc_offset: float | None,
    met: set[str] | None = None,
) -> xr.Dataset:
    """Read one file. With `met` it may lack chosen columns, and adds there those that it has."""
    lines = read_lines(path)
    attrs: dict[str, str] = {}
    start: dt.date | None
    if is_ames := flight_ames.is_ames(lines):
        table, start, attrs = flight_ames.read_ames(path, lines)
    else:
        table = read_table(path, lines, known.name, "a time and a position or measurement")
    if met is not None:
        known = known.within(table)
        met.update(known.choices)
    if is_ames:
        clocks, used = {"time": _ames_clock(table)}, [table.columns[0]]
        utc_offset = utc_offset or 0.0
    else:
        start, clocks = _start(date), known.times(table)
        used = [column for column in table.columns if column.name in clocks]
    if not clocks:
        raise table.lacks("column of times")
    time = read_times(table, clocks, start=start, day_first=day_first, utc_offset=utc_offset)
    measured = known.measurements(table, _POSITION)
    used += [options[0].column for options in measured.values()]
    variables = _our_variables(path, measured)
    variables |= _other_variables(table, [c for c in table.columns if c not in used], known)
    if not variables:
        raise table.lacks("measurements beside its times")
    attrs |= {"title": readable(f"Flight {Path(path).name}"), "reference_kind": "flight"}
    ds = xr.Dataset(variables, {"time": ("time", time, TIME_ATTRS | {"axis": "T"})}, attrs)
    ds = ds.isel(time=_in_order(table, ds))
    ds["time"].encoding = {"dtype": "float64", "_FillValue": None}
    return ds


def _start(date: str | dt.date | None) -> dt.date | None:
    try:
        return None if date is None else dt.date.fromisoformat(str(date)[:10])
    except ValueError:
        raise CongestusError(f"date must be written YYYY-MM-DD, not {date!r}.") from None


def _ames_clock(table: Table) -> Column:
    """Return the independent variable, which counts from midnight, in seconds unless it says."""
    first = table.columns[0]
    words = f"{first.label} {first.description}".lower().replace("_", " ")
    unit = re.search(r"\b(s|secs?|seconds?|minutes?|hours?)\b", words)
    if not unit and (re.search(r"\bdays?\b", words) or not re.search(r"time|\but", words)):
        raise FileError(table.path, f"its first column, {first.label!r}, is not seconds of the day")
    return Column(f"time ({unit[1] if unit else 's'})", first.cells)


def _our_variables(
    path: str | PathLike[str], measured: dict[str, list[Measured]]
) -> dict[str, Any]:
    best = {name: options[0] for name, options in measured.items()}
    if diameter := best.get("cloud_effective_diameter"):
        best.setdefault("cloud_effective_radius", diameter._replace(values=diameter.values / 2))
    if "pressure_altitude" in best:
        best.setdefault("altitude", best["pressure_altitude"])
    for name in {"cloud_effective_radius", "cloud_effective_diameter"} & best.keys():
        best[name].values[best[name].values == 0] = np.nan  # probes write 0 outside cloud
        if len(measured.get(name, ())) > 1:
            labels = [option.column.label for option in measured[name]]
            _warn(path, f"{labels} all give {name}; the first is used. Choose with columns=.")
    if {"latitude", "longitude"} <= best.keys():
        latitude, longitude = best["latitude"].values, best["longitude"].values
        no_fix = np.isnan(latitude + longitude) | ((latitude == 0) & (longitude == 0))
        latitude[no_fix] = longitude[no_fix] = np.nan
        longitude[np.abs(longitude) > 180] -= 360 * np.sign(longitude[np.abs(longitude) > 180])
    if "altitude" in best and best["altitude"].unit_assumed:
        _check_altitude(path, best["altitude"])
    return {
        name: (
            "time",
            item.values.astype(np.float32),
            measurements.attributes(name) | {"source_column": item.column.label},
        )
        for name, item in best.items()
    }


def _check_altitude(path: str | PathLike[str], altitude: Measured) -> None:
    label = altitude.column.label
    remedy = (
        f"put the unit in the heading, or pass columns={{'altitude': ({label!r}, 'ft')}} with "
        "your unit"
    )
    if np.isfinite(altitude.values).any() and not 25 < np.nanmax(altitude.values) < 22000:
        raise FileError(path, f"{label!r} has no unit and is unlikely to be in m: {remedy}")
    if label.lower() != "altitude":
        _warn(path, f"{label!r} has no unit and is taken as m; otherwise {remedy}.")


def _other_variables(table: Table, columns: list[Column], known: Headings) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for column in columns:
        try:
            values, typed = stored_values(table, column)
        except FileError as fault:
            # It was declared to be numeric, and nothing has been said of it yet.
            if column.missing and not known.identify(column.label, column.description):
                warn_left_out(fault, "column")
            continue
        text, unit = measurements.split_label(column.label[:400])
        name = re.sub(r"\W+", "_", text, flags=re.ASCII).strip("_")[:100]
        name = name if name[:1].isalpha() else f"column_{name or table.columns.index(column) + 1}"
        while (
            name.lower() in {"time", "cloud", "clusters", *measurements.QUANTITIES}
            or name in result
        ):
            name += "_other"
        # Free text is seldom a CF unit.
        attrs = {
            "long_name": column.description or text,
            "source_units": unit or typed or "unknown",
        }
        with np.errstate(over="ignore"):
            result[name] = ("time", values.astype(np.float32), attrs)
    return result


def _in_order(table: Table, ds: xr.Dataset) -> np.ndarray:
    """Return the rows in order of time, without repeats and those that have no time."""
    time = ds["time"].values
    known = np.flatnonzero(~np.isnat(time))
    if not known.size:
        raise FileError(table.path, "no row has both a date and a time of day")
    if np.ptp(time[known]) > _LONGEST_FLIGHT:
        raise FileError(
            table.path, f"its times run from {time[known].min()} to {time[known].max()}"
        )
    _, first, inverse = np.unique(time[known], return_index=True, return_inverse=True)
    clash = np.zeros(known.size, bool)
    for variable in ds.data_vars.values():
        values = np.nan_to_num(variable.values[known])
        clash |= values != values[first][inverse]
    if clash.any():
        cause = (
            f"{clash.sum()} rows (the first is line {table.lines[known[clash][0]]}) repeat a time"
        )
        if clash.mean() > 0.1:
            raise FileError(table.path, f"{cause}; were the seconds lost when it was saved?")
        _warn(table.path, f"{cause} and are left out.")
    if known.size < time.size:
        _warn(table.path, f"{time.size - known.size} rows have no time and are left out.")
    return known[first]


def _navigated(
    path: str | PathLike[str], ds: xr.Dataset, navigation: xr.Dataset, chosen: set[str]
) -> xr.Dataset:
    """Fill what `ds` lacks from `navigation`, and take from it whatever the user has `chosen`."""
    navigation = with_utc_times(navigation)
    title = navigation.attrs.get("title", "the navigation")
    if not {"time", "latitude", "longitude"} <= navigation.variables.keys():
        raise FileError(path, f"{title} has no latitude and longitude")
    if navigation["time"].dtype.kind != "M" or navigation["time"].ndim != 1:
        raise FileError(path, f"{title} needs a time with a date for each position")
    navigation = navigation.sortby("time")
    wanted, fixes = (
        (item["time"].values - ds["time"].values[0]) / np.timedelta64(1, "s")
        for item in (ds, navigation)
    )
    added = {}
    for name in filter(navigation.variables.__contains__, _FROM_NAVIGATION):
        values = _in_our_units(path, navigation[name], name)
        values = _interpolated(wanted, fixes, values, name == "longitude")
        if name == "latitude" and np.isnan(values).all():
            spans = [
                item["time"].values[[0, -1]].astype("datetime64[s]") for item in (ds, navigation)
            ]
            cause = "runs from {} to {}, and {} has no position then: it runs from {} to {}"
            raise FileError(path, cause.format(*spans[0], title, *spans[1]))
        if name in ds and name not in chosen:
            values = np.where(ds[name].isnull(), values, ds[name])
        source = (navigation if name in chosen or name not in ds else ds)[name]
        attrs = source.attrs | measurements.attributes(name)
        added[name] = ("time", values.astype(np.float32), attrs)
    return ds.assign(added)


def _in_our_units(path: str | PathLike[str], variable: xr.DataArray, name: str) -> np.ndarray:
    unit = str(variable.attrs.get("units", measurements.QUANTITIES[name].units))
    if (to_ours := measurements.conversion(name, unit)) is None:
        raise FileError(path, f"the {name} of its navigation has the unknown unit {unit!r}")
    return screen(path, f"navigation {name}", name, variable.values * to_ours[0] + to_ours[1])


def _interpolated(
    wanted: np.ndarray, times: np.ndarray, values: np.ndarray, is_longitude: bool
) -> np.ndarray:
    times, values = times[np.isfinite(values)], values[np.isfinite(values)].astype(float)
    if not times.size:
        return np.full(wanted.size, np.nan)
    padded = np.concatenate([[-np.inf], times, [np.inf]])
    gap = (
        padded[np.searchsorted(padded, wanted)]
        - padded[np.searchsorted(padded, wanted, "right") - 1]
    )
    if is_longitude:
        result = wrap(np.interp(wanted, times, np.unwrap(values, period=360)))
    else:
        result = np.interp(wanted, times, values)
    return np.where(gap <= _LONGEST_GAP, result, np.nan)


def _warn(path: str | PathLike[str], message: str) -> None:
    warnings.warn(f"{path}: {message}", CongestusWarning, stacklevel=5)
