"""Dates and times as people and spreadsheets write them."""

import re
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from congestus.core.errors import FileError
from congestus.io.text.numbers import MISSING, parse_numbers
from congestus.io.text.table import Column, Table

DAY = 86400.0
_EPOCH = date(1970, 1, 1)
_SPREADSHEET_EPOCH = -25569  # 1899-12-30, in days
_YEARS = range(1940, 2101)
_TO_A_READER = "to open_flight or open_sounding"

_ZONE = r"(?:utc|gmt|ut|z)? ?(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?"
_UTC = r"\b(utc|gmt|ut|z|zulu)\b|世界时"
_COMPACT = re.compile(
    r"^(\d{8}[t_ ]?|\d{4}-\d\d-\d\d[t_ ])(\d\d)(?:(\d\d)(\d\d(?:\.\d+)?)?)?(?![\d.,:h时])"
)
_STAMP = re.compile(
    r"(?P<date>.*?)(?P<early>上午|下午)? ?(?<!\d)(?P<h>\d\d?)[:时h] ?(?P<m>\d\d?)"
    r"(?:[:分] ?(?P<s>\d\d?(?:[.,]\d+)?)?秒?)? ?(?P<half>[ap]\.?m\.?)? ?"
    rf"(?:{_ZONE}\b|\(?(?P<zone>utc|gmt|ut|z|bjt)\b\)?)?(?P<rest>.*)"
)
_NOT_DATE = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*|t|at|of|st|nd|rd|th|年|月|日")
_PLAIN_DATES = ("%Y %m %d", "%Y %b %d", "%d %b %Y", "%b %d %Y", "%d %b %y", "%b %d %y")
_DATE_ORDERS = {
    "dmy": ("%d %m %Y", "%d %m %y"),
    "mdy": ("%m %d %Y", "%m %d %y"),
    "ymd": ("%y %m %d",),
}
_ZONE_WORDS = (
    r"\b(utc|gmt|ut|z|zulu|bjt|lt|lst|local|beijing|[a-z]{1,2}[sd]t)\b|北京时间?|世界时|地方时"
)
_ROLES = {
    "time": "(start|mid|obs|observation|launch|gps|sample|valid)?(date(and)?time|time(stamp)?|"
    "epoch|unix(time)?|sod|secondsofday|ut(c)?s(ec)?)(start|mid)?|start|mid|valid|(日期|观测)?时间|时刻|zeit|uhrzeit",
    "date": "(flight|obs|launch)?date|日期|datum",
    "year": "year|yyyy|yr|年",
    "month": "month|mon|月",
    "day": "day|dd|日",
    "hour": "hours?|hh|hr|时",
    "minute": "minutes?|min|分",
    "second": "seconds?|secs?|ss|秒",
}
_SECONDS_IN = {
    "s|secs?|seconds?": 1.0,
    "ms|milliseconds?": 1e-3,
    "min|minutes?": 60.0,
    "h|hrs?|hours?": 3600.0,
    "days?": DAY,
}
# The words for Beijing time and for any other local time. A title may also name Beijing as a place.
_IN_HEADINGS = (
    r"\b(bjt|beijing)\b|北京",
    r"\b(lt|local|cet|(?!last|east|west)[a-z]{1,2}[sd]t)\b|地方",
)
_IN_TITLES = r"\b(bjt|beijing (standard )?time)\b|北京时", r"\blocal (standard )?time|地方时|当地时"
_UNIT_WORDS = rf"\b({'|'.join(_SECONDS_IN)}|hhmm(ss)?|yyyymmdd\w*|iso\d*)\b"


def _spaced(label: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", label).lower()


def time_role(label: str) -> str | None:
    """Return which part of a time a heading names: "time", "date", "year" and so on."""
    name = re.split(r"[(\[]|\bsince\b", _spaced(label))[0]
    unzoned = re.sub(rf"(?<=utc){_ZONE}|{_ZONE_WORDS}", "", name)
    for text in (unzoned, re.sub(_UNIT_WORDS, "", unzoned)):
        squashed = re.sub(r"[\W_]", "", text)
        for role, pattern in _ROLES.items():
            if re.fullmatch(pattern, squashed):
                return role
    if re.fullmatch(r"\W*(utc|gmt|ut|bjt|北京时间?|世界时)\W*", name):
        return "time"
    return "time" if re.fullmatch(r"t ?[(\[ ](s|sec|utc)[)\]]?", _spaced(label)) else None


class NoDateError(FileError):
    """The table has times of day, or elapsed times, and no date."""


def read_times(
    table: Table,
    columns: dict[str, Column],
    *,
    start: date | None = None,
    day_first: bool | None = None,
    utc_offset: float | None = None,
    dates_suffice: bool = False,
) -> np.ndarray:
    """Return each row's time in UTC, NaT where missing, from `columns` by their `time_role`.

    If `dates_suffice`, a date without a time of day stands for its midnight.
    """
    days, seconds, zones = np.full((3, len(table.lines)), np.nan)
    if "time" in columns:
        dated = start is not None or bool({"date", "day"} & columns.keys())
        days, seconds, zones = _read_column(table, columns["time"], day_first, dated)
    elif "hour" in columns:
        parts = {"hour": 3600, "minute": 60, "second": 1}
        seconds = sum(
            parse_numbers(table, columns[p])[0] * n for p, n in parts.items() if p in columns
        )
    elif "second" in columns:
        seconds = parse_numbers(table, columns["second"])[0]
    if np.isnan(days).all():
        days, clock, date_zones = _read_dates(table, columns, start, day_first)
        if np.isnan(seconds).all():
            seconds, zones = clock, date_zones
        seconds = _over_midnight(days, seconds)
    if dates_suffice:
        seconds = np.nan_to_num(seconds)
    if (np.isnan(zones) & np.isfinite(days + seconds)).any():
        labels = " ".join(column.label for column in columns.values())
        zone = _stated_zone(table, labels) if utc_offset is None else utc_offset
        zones = np.where(np.isnan(zones), zone, zones)
    total = days * DAY + seconds - zones * 3600
    wild = np.abs(total / DAY / 365.25 + 1970 - np.mean(_YEARS)) > len(_YEARS) / 2
    table.refuse(next(iter(columns.values())), wild, "is not a likely time")
    return np.rint(total * 1e6).astype("datetime64[us]").astype("datetime64[ns]")


def _over_midnight(days: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """Return seconds from each row's date, whether the clock, the date or neither turns over."""
    if len(np.unique(days[np.isfinite(days)])) > 1:
        return seconds % DAY
    known = np.isfinite(seconds)
    steps = np.diff(seconds[known], prepend=seconds[known][:1])
    turns = np.cumsum((steps < -DAY * 20 / 24).astype(int) - (steps > DAY * 23.9 / 24))
    result = seconds.copy()
    if known.any() and seconds[known].max() <= DAY:
        result[known] += (turns - turns.min()) * DAY
    return result


def _read_dates(
    table: Table, columns: dict[str, Column], start: date | None, day_first: bool | None
) -> np.ndarray:
    if "date" in columns:
        result = _read_column(table, replace(columns["date"], name="date"), day_first, False)
        latest = np.maximum.accumulate(np.isfinite(result[0]) * np.arange(len(table.lines)))
        result[0] = result[0, latest]  # a date typed once stands for the rows beneath
        return result
    if {"year", "month", "day"} <= columns.keys():
        parts = zip(*(columns[part].cells for part in ("year", "month", "day")), strict=True)
        cells = ["-".join(re.sub(r"[.,]0*$", "", p) for p in row).strip("-") for row in parts]
        return _read_text(table, Column("year, month, day", cells), day_first)
    if start is None:
        remedy = "write them as 2025-04-15 07:00, add a date column, or pass date= to open_flight"
        raise NoDateError(table.path, f"its times have no date: {remedy}")
    result = np.full((3, len(table.lines)), np.nan)
    result[0] = (start - _EPOCH).days
    return result


def _read_column(table: Table, column: Column, day_first: bool | None, dated: bool) -> np.ndarray:
    """Return days since 1970, seconds and the zone in hours; each NaN if the cells lack it.

    Unless the table is `dated`, times of day are of no use, so their form need not be clear.
    """
    cells = [cell for cell in column.cells if not MISSING.fullmatch(cell)]
    compact = r"(19|20)\d\d[01]\d[0-3]\d(\d\d){0,3}(\.\d+)?"
    numeric = sum(bool(re.fullmatch(r"[+-]?\d[\d,' ]*([.,]\d*)?([eE][+-]?\d+)?", c)) for c in cells)
    if 2 * numeric <= len(cells) or all(re.fullmatch(compact, cell) for cell in cells):
        return _read_text(table, column, day_first)
    values, label = parse_numbers(table, column)[0], _spaced(column.label)
    result = np.full((3, values.size), np.nan)
    unit = next((n for word, n in _SECONDS_IN.items() if re.search(rf"\b({word})\b", label)), None)
    since = re.search(r"since (\d{4}-\d\d?-\d\d?[^)\]]*)", label)
    known = values[np.isfinite(values)]
    typical, steps = np.median(known if known.size else 0), np.abs(np.diff(known))
    is_too_slow_for_seconds = np.median([*steps, 0]) < 0.005 or (not dated and steps.sum() < 1)
    if since and unit:
        result[:] = _read_text(table, Column(column.label, [since[1]]), None)
        result[1] = np.nan_to_num(result[1]) + values * unit
    elif typical > 1e8:  # Unix time, in seconds or a thousandth, millionth or billionth of one
        is_rounded = steps.size > 0 and not steps.any()
        table.refuse(column, [is_rounded], "has lost its digits; save the times as text")
        result[0], result[1], result[2] = 0, values / 1000 ** int(np.log10(typical / 1e8) // 3), 0
    elif column.name == "date" or (not unit and 2e4 < typical < 7e4 and is_too_slow_for_seconds):
        result[0] = np.floor(values) + _SPREADSHEET_EPOCH
        result[1] = np.round(values % 1 * DAY, 3)
    elif "hhmm" in label or (dated and not unit and _is_hhmmss(table, column, known)):
        clock = values * (100 if re.search("hhmm(?!ss)", label) else 1)
        table.refuse(column, np.isfinite(clock) & ~_is_clock(clock), "is not a time of day")
        result[1] = clock // 10000 * 3600 + clock // 100 % 100 * 60 + clock % 100
    else:
        result[1] = values * (unit or 1.0)
    return result


def _is_hhmmss(table: Table, column: Column, values: np.ndarray) -> bool:
    """Tell hhmmss from a count of seconds, which has no leading zero and soon ends in 60 to 99."""
    if any(re.match(r"0\d{5}\b", cell) for cell in column.cells):
        return True
    if not values.size or not _is_clock(values).all():
        return False
    skips = len(np.unique(values // 1 % 100)) > 5 and len(np.unique(values // 100)) > 2
    cause = "may be seconds, hhmmss or hhmm; say which in the heading, as in 'time (hhmmss)'"
    table.refuse(column, [values[0] < DAY and not (skips and values.max() >= 2400)], cause)
    return True


def _is_clock(values: np.ndarray) -> np.ndarray:
    return (values >= 0) & (values % 100 < 60) & (values // 100 % 100 < 60) & (values < 480000)


def _read_text(table: Table, column: Column, day_first: bool | None) -> np.ndarray:
    """Return what `_read_column` does, from dates and times of day that are written as text."""
    cells = pd.Series(
        ["" if MISSING.fullmatch(cell) else cell.lower()[:80] for cell in column.cells]
    )
    cells = cells.str.replace(_COMPACT, lambda m: "{} {}:{}:{}".format(*m.groups("00")), regex=True)
    parts = cells.str.extract(_STAMP).fillna("")
    numbers = parts[["h", "m", "s", "hours", "minutes"]].replace({",": ".", "^$": "0"}, regex=True)
    hour, minute, second, zone_hours, zone_minutes = numbers.to_numpy(float).T
    half, has_clock = parts["half"] + parts["early"], parts["h"] != ""
    impossible = (hour > np.where(half != "", 12, 47)) | (minute > 59) | (second >= 61)
    table.refuse(column, impossible, "is not a time of day")
    cause = "has a time zone by name; write UTC, or an offset such as +08:00"
    table.refuse(column, parts["rest"].str.match(r"[a-z]{2,4}t\b").to_numpy(), cause)
    hour = np.where(half != "", hour % 12 + 12 * half.str.match("p|下"), hour)
    dates = (parts["date"] + " " + parts["rest"]).where(has_clock, cells).str.strip(" ,_")
    days = _days(table, column, dates.str.removesuffix("t"), day_first)
    if np.isfinite(days).any():
        undated = has_clock.to_numpy() & np.isnan(days)
        table.refuse(column, undated, "has no date, unlike other rows")
    # Among times of day, spreadsheets and pandas write midnight as the date alone.
    is_timed = has_clock | (has_clock.any() & np.isfinite(days))
    offsets = parts["sign"].map({"+": 1.0, "-": -1.0}) * (zone_hours + zone_minutes / 60)
    zones = offsets.where(parts["zone"] == "", 8.0 * (parts["zone"] == "bjt"))
    return np.array([days, np.where(is_timed, hour * 3600 + minute * 60 + second, np.nan), zones])


def _days(table: Table, column: Column, dates: pd.Series, day_first: bool | None) -> np.ndarray:
    """Return days since 1970, if just one order of day, month and year fits all the `dates`."""
    rows, texts = pd.factorize(dates)
    words = pd.Series([_date_words(text) for text in texts])
    readings = {}
    for order, formats in _DATE_ORDERS.items():
        days = np.full(len(texts), np.nan)
        for form in (*_PLAIN_DATES, *formats):
            parsed = pd.to_datetime(words, format=form, errors="coerce")
            days = np.where(np.isnan(days), (parsed - pd.Timestamp(_EPOCH)).dt.days, days)
        readings[order] = days[rows]
    given = (dates != "").to_numpy()
    table.refuse(column, given & np.isnan([*readings.values()]).all(0), "is not a date or time")
    stated = "".join(re.findall(r"([ymd])\1+", column.label.lower()))[:3]
    orders = {True: ["dmy"], False: ["mdy"], None: [*readings]}[day_first]
    orders = [stated] if stated in orders else orders
    fitting = [readings[order] for order in orders if np.isfinite(readings[order][given]).all()]
    cause = "and the other dates do not fit any single order of day and month"
    table.refuse(column, given & np.isnan(readings[orders[0]]) & (not fitting), cause)
    cause = f"can be read as several dates: write YYYY-MM-DD, or pass day_first {_TO_A_READER}"
    table.refuse(column, np.ptp(fitting, axis=0) > 0, cause)
    return fitting[0]


def _date_words(text: str) -> str:
    """Return the parts of a date between spaces. With dots, the day always stands first."""
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)(?!\d)", r"\1 \2 \3", text)
    text = re.sub(r"\b(\d\d?)\. ?(\d\d?)\. ?(\d{4})", r"\3 \2 \1", text)
    parts = [part for part in re.findall(r"\d+|[^\W\d_]+", text) if not _NOT_DATE.fullmatch(part)]
    return " ".join(part if part.isdecimal() else part[:3] for part in parts)


def _stated_zone(table: Table, labels: str) -> float:
    """Return the zone that the headings name, or else the lines above them, or else UTC."""
    offset = rf"(?:utc|gmt){_ZONE}\b"
    title = table.title.lower().replace("_", " ")
    for text, (beijing, local) in ((_spaced(labels), _IN_HEADINGS), (title, _IN_TITLES)):
        zones = {
            float(f"{sign}1") * (int(hours) + int(minutes or 0) / 60)
            for sign, hours, minutes in re.findall(offset, text)
        }
        zones |= {8.0} if re.search(beijing, text) else set()
        is_local = not zones and re.search(local, text)
        zones |= {0.0} if re.search(_UTC, re.sub(offset, "", text)) else set()
        if is_local or len(zones) > 1:
            cause = "its headings or title give no time zone or several, and mention local time"
            remedy = f"write a heading like 'time (UTC+8)', or pass utc_offset {_TO_A_READER}"
            raise FileError(table.path, f"{cause}: {remedy}")
        if zones:
            return zones.pop()
    return 0.0
