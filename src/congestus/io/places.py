"""Reads a text table of places: stations, airports, or the waypoints of a route."""

import re
from os import PathLike

import numpy as np
import xarray as xr

from congestus.io.measurements import squash
from congestus.io.text.table import Column, Table, read_lines, read_table
from congestus.io.text.times import read_times
from congestus.io.text.values import Headings
from congestus.places.points import as_points

_POSITION = ("latitude", "longitude")
_PLACE = "(station|stn|site|place|city|airport|location|waypoint|point)"
_NAME = re.compile(
    f"{_PLACE}?name|{_PLACE}|(台?站|站点|机场|城市|地点?)?名称?|站点|台站|地点|城市|机场"
)
_NUMBER = re.compile(
    f"{_PLACE}?(id[cd]?|no|number|code)|(wmo|icao|iata)(id|code)?|(区|台)?站号|(站点|台站)?(编号|代码)"
)


def read_places(path: str | PathLike[str]) -> xr.Dataset:
    """Return ``latitude``, ``longitude`` and ``name`` on ``point``, from a table with a header.

    ``station`` (a number or code) and ``time`` are there if the table has such columns. Names and
    station numbers are text. A place without a name gets its station number, or its row's.
    """
    known = Headings(_POSITION)
    table = read_table(path, read_lines(path), known.name, "latitude and longitude")
    measured = known.measurements(table, _POSITION)
    for axis in _POSITION:
        if axis not in measured:
            raise table.lacks(f"column of {axis}")
        values, column, _ = measured[axis][0]
        table.refuse(column, np.isnan(values), f"is not a {axis}")
    times = _times(table, known)
    names, numbers = _labels([c for c in table.columns if c.label and not c.name])
    fallback = numbers or [str(row + 1) for row in range(len(table.lines))]
    names = [own or other for own, other in zip(names or fallback, fallback, strict=True)]
    latitude, longitude = (measured[axis][0].values for axis in _POSITION)
    places = as_points(latitude, longitude, times, names)
    if numbers:
        places.coords["station"] = "point", numbers, {"long_name": "number or code of the station"}
    return places


def _times(table: Table, known: Headings) -> np.ndarray | None:
    clocks = {role: column for role, column in known.times(table).items() if any(column.cells)}
    if not clocks:
        return None
    times = read_times(table, clocks)
    cause = "is not a date with a time of day; complete it, or remove the column"
    table.refuse(clocks.get("time") or next(iter(clocks.values())), np.isnat(times), cause)
    return times


def _labels(others: list[Column]) -> tuple[list[str], list[str]]:
    """Return the cells of the names and of the station numbers; an absent column has none."""

    def headed(pattern: re.Pattern[str]) -> list[Column]:
        return [column for column in others if pattern.fullmatch(squash(column.label))]

    numbers = headed(_NUMBER)
    worded = [c for c in others if c not in numbers and re.search(r"[^\W\d]", " ".join(c.cells))]
    names = sorted(headed(_NAME), key=lambda column: column not in worded)
    # Beside a column of names, one that is headed "station" holds the numbers.
    numbers += [column for column in names[1:] if column not in worded]
    first_name, first_number = (list(c[0].cells) if c else [] for c in (names or worded, numbers))
    if all(re.fullmatch(r"(\d+\.0)?", cell) for cell in first_number):  # saved as floats
        first_number = [cell.removesuffix(".0") for cell in first_number]
    return first_name, first_number
