"""Soundings in text: the University of Wyoming's two forms, and plain tables."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from os import PathLike
from typing import Any

import numpy as np
import xarray as xr

from congestus.core.errors import FileError
from congestus.io.sounding.launches import launches
from congestus.io.sounding.levels import MOST_LAUNCHES, SOURCES, clean_profile, stack_launches
from congestus.io.text.lines import read_lines
from congestus.io.text.table import Column, Table, read_table
from congestus.io.text.times import NoDateError, read_times
from congestus.io.text.values import Choices, Headings

_EXPECTED = "temperature, and pressure or height"
_LIST_HEADER = re.compile(r"\s*PRES\s+HGHT\s+TEMP\b", re.IGNORECASE)
_LIST_END = re.compile(r"(?i)</pre|<h\d|station|observations")
_TITLE_TIME = re.compile(r"(?i)\bat\s+(\d\d)\s*(?:Z|UTC)\s+(\d\d?\s+[a-z]{3,9}\s+\d{4})")
_TITLE_STATION = re.compile(r"(?i)\b(\d{5})\b[^<>\n]*\bObservations\b")


def read_text_sounding(
    path: str | PathLike[str], columns: Choices | None, **clock: Any
) -> xr.Dataset:
    """Return the soundings in a text file. `clock` has the options of `read_times`."""
    lines, known = read_lines(path), Headings(SOURCES, columns)
    starts = [index for index, line in enumerate(lines) if _LIST_HEADER.match(line)]
    if len(starts) > MOST_LAUNCHES:
        raise FileError(path, f"holds more than the limit of {MOST_LAUNCHES} soundings")
    if starts:
        return stack_launches(path, list(_listed(path, lines, starts, known)))
    table = read_table(path, lines, known.name, _EXPECTED)
    raw = _values(table, known)
    profiles = [
        clean_profile(path, {name: values[rows] for name, values in raw.items()}, time)
        for time, rows in launches(table, raw, _times(table, known, clock))
    ]
    return stack_launches(path, profiles)


def _values(table: Table, known: Headings) -> dict[str, np.ndarray]:
    measured = known.measurements(table, ("air_temperature", "air_pressure", "altitude"))
    raw = {name: options[0].values for name, options in measured.items()}
    if "air_temperature" not in raw or not {"air_pressure", "altitude"} & raw.keys():
        raise table.lacks(f"sounding, which needs {_EXPECTED}")
    return raw


def _times(table: Table, known: Headings, clock: dict[str, Any]) -> np.ndarray:
    """Return each row's time; NaT if there is none, or only the seconds since the launch."""
    with suppress(NoDateError):
        if clocks := known.times(table):
            return read_times(table, clocks, **clock)
    return np.full(len(table.lines), np.datetime64("NaT", "ns"))


def _listed(
    path: str | PathLike[str], lines: Sequence[str], starts: Sequence[int], known: Headings
) -> Iterator[xr.Dataset]:
    """Yield the soundings of a page in fixed columns, with or without its HTML."""
    place, previous = _position(path, "\n".join(lines)), 0
    for start, limit in zip(starts, [*starts[1:], len(lines)], strict=True):
        end = next((i for i in range(start + 1, limit) if _LIST_END.search(lines[i])), limit)
        last = lines[end].partition("<")[0] if end < limit and "<" in lines[end] else ""
        block = [*lines[start:end], last] if end < len(lines) else lines[start:]
        table = read_table(path, block, known.name, _EXPECTED, first_line=start + 1)
        raw = {name: np.full(len(table.lines), value) for name, value in place.items()}
        titles = _TITLE_TIME.findall("\n".join(lines[previous:start]))
        yield clean_profile(path, raw | _values(table, known), _title_time(path, titles, start))
        previous = end


def _title_time(
    path: str | PathLike[str], titles: Sequence[tuple[str, str]], line: int
) -> np.datetime64 | None:
    if not titles:
        return None
    column = Column("title", [f"{titles[-1][1]} {titles[-1][0]}:00"])
    return read_times(Table(path, [column], [line]), {"time": column})[0]


def _position(path: str | PathLike[str], page: str) -> dict[str, float]:
    place, stations = {}, set(_TITLE_STATION.findall(page))
    for name in ("latitude", "longitude"):
        values = [float(text) for text in re.findall(rf"(?i){name}:\s*(-?\d+\.?\d*)", page)]
        if len(stations) > 1 or (values and max(values) - min(values) > 0.5):
            raise FileError(
                path, "holds soundings from several places; save each station in its own file"
            )
        place[name] = values[0] if values else np.nan
    return place if abs(place["latitude"]) <= 90 and abs(place["longitude"]) <= 360 else {}
