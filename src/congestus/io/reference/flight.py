"""Opens aircraft measurements."""

import datetime as dt
import re
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from congestus.core.cf import TIME_ATTRS
from congestus.core.errors import CongestusError, FileError
from congestus.core.paths import Paths, ending_in, readable
from congestus.core.provenance import record
from congestus.io.faults import warn
from congestus.io.measurements import QUANTITIES, attributes, converted, split_label
from congestus.io.reference.flight_ames import is_ames, read_ames
from congestus.io.text.numbers import parse_numbers
from congestus.io.text.table import Column, Table, read_lines, read_table
from congestus.io.text.times import read_times
from congestus.io.text.values import SIZES, Choices, Headings, Measured, screen, warn_left_out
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
    files, known = _FLIGHTS.find(path), Headings(QUANTITIES, columns)
    clock: dict[str, Any] = {"day_first": day_first, "utc_offset": utc_offset}
    given = {"navigation": navigation, "columns": columns, "date": date, **clock}
    try:
        clock["start"] = None if date is None else dt.date.fromisoformat(str(date)[:10])
    except ValueError:
        raise CongestusError(f"date must be written YYYY-MM-DD, not {date!r}.") from None
    ds, own = _joined(files, known, clock)
    theirs = set[str]()
    if navigation is not None and not isinstance(navigation, xr.Dataset):
        fixes = _FLIGHTS.find(navigation)
        if utc_offset and is_ames(read_lines(fixes[0])) and not is_ames(read_lines(files[0])):
            clock["utc_offset"] = None  # it is that of the table, and ICARTT is in UTC
        navigation, theirs = _joined(fixes, known, clock)
    known.check_choices(files[0], own | theirs)
    if navigation is not None:
        ds = ds.drop_vars((theirs - own) & {*_FROM_NAVIGATION}, errors="ignore")
        ds = _navigated(files[0], ds, navigation)
    ds = ds.set_coords([name for name in _POSITION if name in ds])
    settings = {name: value for name, value in given.items() if value is not None}
    return record(ds, "open_flight", {"path": " ".join(file.name for file in files), **settings})


def _joined(files: list[Path], known: Headings, clock: dict) -> tuple[xr.Dataset, set[str]]:
    """Return the files one after another, and those of the user's choices that all of them have."""
    parts = {file: _read(file, known, clock) for file in files}
    met = set.intersection(*(choices for _, choices in parts.values()))
    files = sorted(files, key=lambda file: parts[file][0]["time"].values[0])
    flights = [parts[file][0] for file in files]
    if len(files) == 1:
        return flights[0], met
    for (earlier, before), (later, after) in pairwise(zip(files, flights, strict=True)):
        if after["time"].values[0] <= before["time"].values[-1]:
            remedy = "if one of them holds the positions, pass it as navigation"
            raise FileError(later, f"overlaps {earlier.name} in time; {remedy}")
    ds = xr.concat(flights, "time", data_vars="all", combine_attrs="drop_conflicts")
    return ds.assign_attrs(title=readable(f"Flights {files[0].name} to {files[-1].name}")), met


def _read(path: Path, known: Headings, clock: dict) -> tuple[xr.Dataset, set[str]]:
    """Return one file, and the user's choices that it has. `clock` is for `read_times`."""
    if is_ames(lines := read_lines(path)):
        table, time, attrs = read_ames(path, lines, clock["utc_offset"])
        known, others = known.within(table), table.columns
    else:
        table = read_table(path, lines, known.name, "a time and a position or measurement")
        known, attrs = known.within(table), {}
        if not (clocks := known.times(table)):
            raise table.lacks("column of times")
        time = read_times(table, clocks, **clock)
        others = [column for column in table.columns if known.name(column.label) not in clocks]
    measured = known.measurements(table, _POSITION)
    used = [options[0].column for options in measured.values()]
    variables = _our_variables(path, measured)
    variables |= _other_variables(table, [c for c in others if c.label and c not in used], known)
    if not variables:
        raise table.lacks("measurements beside its times")
    attrs |= {"title": readable(f"Flight {path.name}"), "reference_kind": "flight"}
    ds = xr.Dataset(variables, {"time": ("time", time, TIME_ATTRS | {"axis": "T"})}, attrs)
    ds = ds.isel(time=_in_order(table, ds))
    ds["time"].encoding = {"dtype": "float64", "_FillValue": None}
    return ds, set(known.choices)


def _our_variables(path: Path, measured: dict[str, list[Measured]]) -> dict[str, Any]:
    best = {name: options[0] for name, options in measured.items()}
    if diameter := best.get("cloud_effective_diameter"):
        best.setdefault("cloud_effective_radius", diameter._replace(values=diameter.values / 2))
    if "pressure_altitude" in best:
        best.setdefault("altitude", best["pressure_altitude"])
    for name in best.keys() & SIZES:
        best[name].values[best[name].values == 0] = np.nan  # probes write 0 outside cloud
        if len(labels := [option.column.label for option in measured.get(name, ())]) > 1:
            warn(path, f"{labels} all give {name}; the first is used. Choose with columns=")
    if {"latitude", "longitude"} <= best.keys():
        latitude, longitude = best["latitude"].values, best["longitude"].values
        no_fix = np.isnan(latitude + longitude) | ((latitude == 0) & (longitude == 0))
        latitude[no_fix] = longitude[no_fix] = np.nan
        longitude[np.abs(longitude) > 180] -= 360 * np.sign(longitude[np.abs(longitude) > 180])
    if (altitude := best.get("altitude")) and altitude.unit_assumed:
        label, highest = altitude.column.label, np.fmax.reduce(altitude.values)
        remedy = f"put the unit in the heading, or pass columns={{'altitude': ({label!r}, UNIT)}}"
        if highest <= 25 or highest >= 22000:
            raise FileError(path, f"{label!r} has no unit and is unlikely to be in m: {remedy}")
        if label.lower() != "altitude":
            warn(path, f"{label!r} has no unit and is taken as m; otherwise {remedy}")
    return {
        name: ("time", values.astype("f4"), attributes(name) | {"source_column": column.label})
        for name, (values, column, _) in best.items()
    }


def _other_variables(table: Table, columns: list[Column], known: Headings) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for column in columns:
        try:
            values, typed = parse_numbers(table, column)
        except FileError as fault:
            # It was declared to be numeric, and nothing has been said of it yet.
            if column.missing and not known.identify(column.label, column.description)[0]:
                warn_left_out(fault, "column")
            continue
        text, unit = split_label(column.label[:400])
        name = re.sub(r"\W+", "_", text, flags=re.ASCII).strip("_")[:100]
        number = table.columns.index(column) + 1 + bool(column.missing)  # NASA-Ames has time first
        name = name if name[:1].isalpha() else f"column_{name or number}"
        while name.lower() in {"time", "cloud", "clusters", *QUANTITIES} or name in result:
            name += "_other"
        source_units = unit or typed or "unknown"  # free text is seldom a CF unit
        attrs = {"long_name": column.description or text, "source_units": source_units}
        with np.errstate(over="ignore"):
            result[name] = ("time", values.astype(np.float32), attrs)
    return result


def _in_order(table: Table, ds: xr.Dataset) -> np.ndarray:
    """Return the rows in order of time, without repeats and those that have no time."""
    rows = ds.to_pandas().reset_index().dropna(subset="time")
    if rows.empty:
        raise FileError(table.path, "no row has both a date and a time of day")
    if (last := rows["time"].max()) - (first := rows["time"].min()) > _LONGEST_FLIGHT:
        raise FileError(table.path, f"its times run from {first} to {last}")
    is_repeat = rows["time"].duplicated()
    if is_repeat.any() and (clash := is_repeat & ~rows.fillna(0).duplicated()).any():
        cause = f"{clash.sum()} rows, from line {table.lines[clash.idxmax()]} on, repeat a time"
        if clash.mean() > 0.1:
            raise FileError(table.path, f"{cause}; were the seconds lost when it was saved?")
        warn(table.path, f"{cause} and are left out")
    if untimed := len(table.lines) - len(rows):
        warn(table.path, f"{untimed} rows have no time and are left out")
    return rows["time"][~is_repeat].sort_values().index.to_numpy()


def _navigated(path: Path, ds: xr.Dataset, navigation: xr.Dataset) -> xr.Dataset:
    """Fill what `ds` lacks from `navigation`."""
    navigation = with_utc_times(navigation)
    title = navigation.attrs.get("title", "the navigation")
    is_placed = {"time", "latitude", "longitude"} <= navigation.variables.keys()
    if not is_placed or navigation["time"].dtype.kind != "M" or navigation["time"].ndim != 1:
        raise FileError(path, f"{title} needs latitude and longitude, and a time with a date")
    navigation = navigation.sortby("time")
    times = [item["time"].values for item in (ds, navigation)]
    wanted, fixes = ((time - times[0][0]) / np.timedelta64(1, "s") for time in times)
    for name in filter(navigation.variables.__contains__, _FROM_NAVIGATION):
        values = converted(path, navigation[name], name, QUANTITIES[name].units).values
        values = screen(path, f"navigation {name}", name, values)
        values = _interpolated(wanted, fixes, values, name == "longitude")
        if name == "latitude" and np.isnan(values).all():
            ours, theirs = (" to ".join(np.datetime_as_string(t[[0, -1]], "s")) for t in times)
            raise FileError(path, f"runs from {ours}, and {title} has no position then: {theirs}")
        if name in ds:
            values = np.where(ds[name].isnull(), values, ds[name])
        attrs = ds.get(name, navigation[name]).attrs | attributes(name)
        ds = ds.assign({name: ("time", values.astype(np.float32), attrs)})
    return ds


def _interpolated(
    wanted: np.ndarray, times: np.ndarray, values: np.ndarray, is_longitude: bool
) -> np.ndarray:
    times, values = times[np.isfinite(values)], values[np.isfinite(values)].astype(float)
    if not times.size:
        return np.full(wanted.size, np.nan)
    padded = np.r_[-np.inf, times, np.inf]
    after = padded[np.searchsorted(padded, wanted)]
    before = padded[np.searchsorted(padded, wanted, "right") - 1]
    result = np.interp(wanted, times, np.unwrap(values, period=360) if is_longitude else values)
    result[after - before > _LONGEST_GAP] = np.nan
    return wrap(result) if is_longitude else result
