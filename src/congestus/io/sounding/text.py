"""Soundings in text: the University of Wyoming's two forms, and plain tables."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from congestus.core.errors import FileError
from congestus.io.faults import FilePath, reading
from congestus.io.measurements import squash
from congestus.io.sounding.levels import SEVERAL_PLACES, SOURCES, clean_profile, stack_launches
from congestus.io.text.numbers import MISSING
from congestus.io.text.table import Table, read_lines, read_table
from congestus.io.text.times import NoDateError, read_times
from congestus.io.text.values import Choices, Headings

MOST_LAUNCHES = 1500

_EXPECTED = "temperature, and pressure or height"
_LIST_HEADER = re.compile(r"\s*PRES\s+HGHT\s+TEMP\b", re.IGNORECASE)
_LIST_END = re.compile(r"(?i)</pre|<h\d|station|observations")
_TITLE_TIME = re.compile(r"(?i)\bat\s+(\d\d)\s*(?:Z|UTC)\s+(\d\d?\s+[a-z]{3,9}\s+\d{4})")
_TITLE_STATION = re.compile(r"(?i)\b(\d{5})\b[^<>\n]*\bObservations\b")
_STATION = re.compile(
    r"(wmo)?(station|stn|sta|site|wmo|icao)(id|no|num(ber)?|name|code)?[cd]?|stid|(区|台)?站(号|名|点)"
)
_BETWEEN_LAUNCHES, _LONGEST_ASCENT = np.timedelta64(30, "m"), np.timedelta64(3, "h")
_TURN = 0.2  # scale heights, or about 1.5 km; a balloon that sinks for a while loses less
_SCALE_HEIGHT = 7500.0  # m

Launch = tuple[pd.DataFrame, Any]
"""The rows of one ascent, by line number, and its time or None."""


def read_text_sounding(path: FilePath, columns: Choices | None, **clock: Any) -> xr.Dataset:
    """Return the soundings in a text file. `clock` has the options of `read_times`."""
    lines, known = read_lines(path), Headings(SOURCES, columns)
    starts = [index for index, line in enumerate(lines) if _LIST_HEADER.match(line)]
    found = _listed(path, lines, starts, known) if starts else _tabled(path, lines, known, clock)
    if len(launches := list(islice(found, MOST_LAUNCHES + 1))) > MOST_LAUNCHES:
        raise FileError(path, f"holds more than the limit of {MOST_LAUNCHES} soundings")
    return stack_launches(path, [clean_profile(path, rows, time) for rows, time in launches])


def _rows(table: Table, known: Headings) -> pd.DataFrame:
    known.check_choices(table.path, known.within(table).choices)
    measured = known.measurements(table, ("air_temperature", "air_pressure", "altitude"))
    if "air_temperature" not in measured or not {"air_pressure", "altitude"} & measured.keys():
        raise table.lacks(f"sounding, which needs {_EXPECTED}")
    return pd.DataFrame({name: found[0].values for name, found in measured.items()}, table.lines)


def _listed(
    path: FilePath, lines: Sequence[str], starts: Sequence[int], known: Headings
) -> Iterator[Launch]:
    """Yield the soundings of Wyoming's page in fixed columns, with or without its HTML."""
    page, place, previous = "\n".join(lines), {}, 0
    for name, limit in (("latitude", 90), ("longitude", 360)):
        values = [float(text) for text in re.findall(rf"(?i){name}:\s*(-?\d+\.?\d*)", page)]
        if len(set(_TITLE_STATION.findall(page))) > 1 or np.ptp(values or 0) > 0.5:
            raise FileError(path, SEVERAL_PLACES)
        place[name] = values[0] if values and abs(values[0]) <= limit else np.nan
    for start, limit in zip(starts, [*starts[1:], len(lines)], strict=True):
        end = next((i for i in range(start + 1, limit) if _LIST_END.search(lines[i])), limit)
        last = lines[end].partition("<")[0] if end < limit and "<" in lines[end] else ""
        block = [*lines[start:end], last] if end < len(lines) else lines[start:]
        rows = _rows(read_table(path, block, known.name, _EXPECTED, start + 1), known)
        titles, time = _TITLE_TIME.findall("\n".join(lines[previous:start])), None
        if titles:
            with reading(path):
                time = pd.Timestamp("{1} {0}:00".format(*titles[-1])).as_unit("ns").to_datetime64()
        yield rows.assign(**place), time
        previous = end


def _tabled(path: FilePath, lines: Sequence[str], known: Headings, clock: dict) -> Iterator[Launch]:
    """Yield the launches of a table, and refuse those that cannot be told apart."""
    table = read_table(path, lines, known.name, _EXPECTED)
    rows = _rows(table, known).reindex(columns=SOURCES).assign(time=pd.NaT)
    with suppress(NoDateError):  # it has only the seconds since the launch
        if clocks := known.times(table):
            rows["time"] = read_times(table, clocks, **clock)
    for column in (column for column in table.columns if _STATION.fullmatch(squash(column.label))):
        stations = Counter(squash(cell) for cell in column.cells if not MISSING.fullmatch(cell))
        if sum(count > 1 for count in stations.values()) > 1:  # one row is a misspelling
            raise FileError(path, SEVERAL_PLACES)
    has_pressure = rows["air_pressure"].notna().any()
    rows["up"] = -np.log(rows["air_pressure"]) if has_pressure else rows["altitude"] / _SCALE_HEIGHT
    rows["time"] = rows["time"].ffill().bfill()  # a row without one belongs to the launch above
    for _, launch in rows.groupby(rows["time"].map(_launch_numbers(rows)).fillna(0)):
        _check_one_ascent(path, launch.dropna(subset=["up", "air_temperature"]))
        start = launch["time"].min()
        yield launch, None if pd.isna(start) else start.to_datetime64()


def _launch_numbers(rows: pd.DataFrame) -> pd.Series:
    """Number the launches by time. One starts after a long pause, or from the ground again."""
    heights = rows.groupby("time")["up"]
    low, high = heights.min(), heights.max()
    before, later = high.ffill().shift(), high[::-1].cummax()[::-1]
    pause = low.index.to_series().diff()
    rose_on = (low > before) & (pause < _LONGEST_ASCENT)
    from_the_ground = (low < low.min() + _TURN) & (before > low + _TURN) & (later > low + _TURN)
    return (from_the_ground | ((pause > _BETWEEN_LAUNCHES) & ~rose_on)).cumsum()


def _check_one_ascent(path: FilePath, rows: pd.DataFrame) -> None:
    """Let rows pass the same heights twice only if they agree, as the parts of a report do."""
    level = rows["up"].to_numpy()
    steps = np.sign(np.diff(level)[np.diff(level) != 0])
    if steps.size < 4 or np.mean(steps[1:] == steps[:-1]) < 0.45:  # shuffled rows show nothing
        return
    moved = level - level[0]
    level = level * np.sign(moved[np.argmax(np.abs(moved) > _TURN)])  # it may run from the top down
    fall = np.maximum.accumulate(level) - level
    # Neither the fall of a burst balloon nor one stray value is followed by another climb.
    climb = np.maximum.accumulate(level[::-1])[::-1] - level
    again = (fall > _TURN) & (np.r_[fall[1:], 0] > _TURN / 2) & (climb > _TURN)
    if not (start := int(np.argmax(fall * again))):
        return
    parts = (rows.iloc[:start], rows.iloc[start:])
    one, other = (part.groupby("up")["air_temperature"].first() for part in parts)
    misfits = [
        (a - np.interp(a.index, b.index, b, np.nan, np.nan)).abs().dropna().median()
        for a, b in ((one, other), (other, one))
    ]
    shared = (one - other).abs().dropna()
    differ = shared.size >= 3 and shared.median() > 0.15
    if differ or np.fmin(*misfits) > (0.15 if min(one.size, other.size) > 200 else 1.0):
        remedy = "give each its own time in a column headed 'time', or save each in its own file"
        raise FileError(path, f"another ascent starts in line {rows.index[start]}; {remedy}")
