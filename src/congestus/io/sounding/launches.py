"""Sorts the rows of a table into ascents, and refuses those that cannot be told apart."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from congestus.core.errors import FileError
from congestus.io.measurements import squash
from congestus.io.sounding.levels import MOST_LAUNCHES
from congestus.io.text.numbers import is_missing
from congestus.io.text.table import Table

_STATION = re.compile(
    r"(wmo)?(station|stn|sta|site|wmo|icao)(id|no|num(ber)?|name|code)?[cd]?|stid|(区|台)?站(号|名|点)"
)
_BETWEEN_LAUNCHES, _LONGEST_ASCENT = np.timedelta64(30, "m"), np.timedelta64(3, "h")
_TURN = 0.2  # scale heights, or about 1.5 km; a balloon that sinks for a while loses less
_SCALE_HEIGHT = 7500.0  # m


def launches(
    table: Table, raw: Mapping[str, np.ndarray], times: np.ndarray
) -> Iterator[tuple[np.datetime64 | None, np.ndarray]]:
    """Yield the time and the rows of each launch."""
    _check_one_station(table)
    if np.isfinite(raw.get("air_pressure", np.nan)).any():
        upward = -np.log(raw["air_pressure"])
    else:
        upward = raw.get("altitude", np.full(times.size, np.nan)) / _SCALE_HEIGHT
    rows = pd.DataFrame({"upward": upward, "kelvin": raw["air_temperature"], "line": table.lines})
    rows["time"] = pd.Series(times).ffill().bfill()  # a row without one belongs to the launch above
    launch = rows["time"].map(_launch_numbers(rows)).fillna(0)
    if launch.max() > MOST_LAUNCHES:
        raise FileError(table.path, f"holds more than the limit of {MOST_LAUNCHES} soundings")
    for _, group in rows.groupby(launch):
        _check_one_ascent(table, group.dropna(subset=["upward", "kelvin"]))
        start = group["time"].min()
        yield None if pd.isna(start) else start.to_datetime64(), group.index.to_numpy()


def _check_one_station(table: Table) -> None:
    for column in table.columns:
        if _STATION.fullmatch(squash(column.label)):
            rows = Counter(squash(cell) for cell in column.cells if not is_missing(cell))
            names = [name for name, count in rows.items() if count > 1]  # one row is a misspelling
            if len(names) > 1:
                raise FileError(
                    table.path,
                    f"holds soundings from several places ({', '.join(names[:5])}); save each "
                    "station in its own file",
                )


def _launch_numbers(rows: pd.DataFrame) -> pd.Series:
    """Number the launches by time. One starts after a long pause, or from the ground again."""
    heights = rows.groupby("time")["upward"]
    low, high = heights.min(), heights.max()
    before, later = high.ffill().shift(), high[::-1].cummax()[::-1]
    pause = low.index.to_series().diff()
    rose_on = (low > before) & (pause < _LONGEST_ASCENT)
    from_the_ground = (low < low.min() + _TURN) & (before > low + _TURN) & (later > low + _TURN)
    return (from_the_ground | ((pause > _BETWEEN_LAUNCHES) & ~rose_on)).cumsum()


def _check_one_ascent(table: Table, rows: pd.DataFrame) -> None:
    """Let rows pass the same heights twice only if they agree, as the parts of a report do."""
    level = rows["upward"].to_numpy()
    steps = np.sign(np.diff(level)[np.diff(level) != 0])
    if steps.size < 4 or np.mean(steps[1:] == steps[:-1]) < 0.45:  # shuffled rows show nothing
        return
    moved = level - level[0]
    level = level * np.sign(moved[np.argmax(np.abs(moved) > _TURN)])  # it may run from the top down
    fall = np.maximum.accumulate(level) - level
    # Neither the fall of a burst balloon nor one stray value is followed by another climb.
    climb = np.maximum.accumulate(level[::-1])[::-1] - level
    again = (fall > _TURN) & (np.r_[fall[1:], 0] > _TURN / 2) & (climb > _TURN)
    if not again.any():
        return
    start = int(np.argmax(fall * again))
    one, other = (part.groupby("upward")["kelvin"].first() for part in (rows[:start], rows[start:]))
    misfits = [
        (a - np.interp(a.index, b.index, b, np.nan, np.nan)).abs().dropna().median()
        for a, b in ((one, other), (other, one))
    ]
    shared = (one - other).abs().dropna()
    differ = shared.size >= 3 and shared.median() > 0.15
    if differ or np.fmin(*misfits) > (0.15 if min(one.size, other.size) > 200 else 1.0):
        raise FileError(
            table.path,
            f"another ascent starts in line {rows['line'].iloc[start]}, without a distinct time "
            "for each. Give each its date and time in a column headed 'time', or save each ascent "
            "in its own file",
        )
