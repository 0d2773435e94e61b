"""ICARTT and NASA-Ames files of format index 1001.

Real headers miscount their lines and variables, so each part is recognised by its shape.
"""

import re
from collections.abc import Sequence
from datetime import date
from os import PathLike
from typing import NamedTuple

from congestus.core.errors import FileError
from congestus.io.measurements import split_label
from congestus.io.text.table import Column, Table, split_line, split_rows

_FIRST_LINE = re.compile(
    r'\W*(\d{1,9})[\s,;"]+([1-4]0[0-2]\d|2[13][16]0)(?:[\s,;"]+[vV][\w.]*)?[\s,;"]*'
)
_NUMBER = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eEdD][+-]?\d+)?|(?i:nan)")
_LIMIT_FLAGS = (-7777.0, -8888.0)  # above and below the limits of detection
_REMARK = re.compile(r"(?i)^([\d\s.,;e+-]*\d)\s*[;!#{(]\s*(?!nan\b|v\d)[^\W\d_].*")
_CREDITS = ("creator_name", "institution", "source", "project")

Line = tuple[int, str]


class AmesFile(NamedTuple):
    """The table, whose first column is time; the date that this counts from; and the credits."""

    table: Table
    start: date
    attrs: dict[str, str]


def is_ames(lines: Sequence[str]) -> bool:
    """Return whether a text starts as ICARTT and NASA-Ames files do."""
    filled = [_bare(line[:200]) for line in lines[:20] if line.strip()]
    marks = [bool(_FIRST_LINE.fullmatch(line)) for line in filled[:4]]  # archives add lines above
    return any(marks[:1]) or (any(marks) and any(_date(line) for line in filled[4:12]))


def read_ames(path: str | PathLike[str], text: Sequence[str]) -> AmesFile:
    """Return the contents of a file for which `is_ames` holds."""
    lines = [(n, line) for n, line in enumerate(text, 1) if line.strip(' \t,;"')]
    firsts = (_FIRST_LINE.fullmatch(_bare(line[:200])) for _, line in lines)
    top, first = next((index, match) for index, match in enumerate(firsts) if match)
    if first[2] != "1001":
        raise FileError(path, f"has format index {first[2]}; only time series (1001) can be read")
    end = lines[top][0] + int(first[1])
    lines = [(n, _bare(line) if n < end else line) for n, line in lines[top:]]
    dates = [(index, day) for index, (_, line) in enumerate(lines[:9]) if (day := _date(line))]
    if not dates:
        raise FileError(path, "the header has no valid date in its seventh line")
    dated, start = dates[0]
    delimiter = next((mark for mark in ";," if mark in lines[dated][1].strip(' \t,;"')), " ")
    scales, fills, names_at = _scales_and_fills(path, lines, dated + 4, delimiter)
    comments_at = names_at + len(scales)
    data_at = _first_row(path, lines, comments_at, end, delimiter)
    comments = [line for _, line in lines[comments_at:data_at]]
    variables = [line for _, line in (lines[dated + 2], *lines[names_at:comments_at])]
    rows = _rows(path, lines[data_at:], len(variables), delimiter)
    stated = " ".join(re.findall(r"(?i)[UL]LOD_FLAG.*", "\n".join(comments)))
    limits = (*_LIMIT_FLAGS, *map(float, re.findall(r"-\d{3,}", stated)))
    columns = [
        Column(label, cells, None, description, scale, missing)
        for (label, description), cells, scale, missing in zip(
            _labels(path, variables, comments, delimiter),
            zip(*rows.values(), strict=True),
            [1.0, *scales],
            [(), *((fill, *limits) for fill in fills)],
            strict=True,
        )
    ]
    credits = [line.strip(' \t,;"') for _, line in lines[1 : dated - 1]]
    attrs = dict(zip(_CREDITS, credits, strict=True)) if len(credits) == len(_CREDITS) else {}
    return AmesFile(Table(path, columns, list(rows)), start, attrs)


def _bare(line: str) -> str:
    """Return a header's line of numbers without the remark that may follow them."""
    return _REMARK.sub(r"\1", line)


def _date(line: str) -> date | None:
    match = re.match(r"\W*((?:19|20)\d\d)\W+(\d\d?)\W+(\d\d?)\b", line)
    try:
        return date(*map(int, match.groups())) if match else None
    except ValueError:
        return None


def _fields(line: str, delimiter: str) -> list[str]:
    """Return a line's fields, less the empty ones with which a spreadsheet pads it."""
    line = line.rstrip(" \t,;")
    if delimiter == " " or not re.search("[,;]", line):
        return line.replace('"', " ").split()
    return split_line(line, delimiter)


def _is_numeric(line: str, delimiter: str) -> bool:
    return all(map(_NUMBER.fullmatch, filter(None, _fields(line, delimiter))))


def _scales_and_fills(
    path: str | PathLike[str], lines: Sequence[Line], at: int, delimiter: str
) -> tuple[list[float], list[float], int]:
    """Return the two lists, which may each run over several lines, and the index after them."""
    values: list[float] = []
    ends = []
    while at < len(lines) and _is_numeric(lines[at][1], delimiter):
        fields = filter(None, _fields(lines[at][1], delimiter))
        values += [float(re.sub("[dD]", "e", field).replace(",", ".")) for field in fields]
        ends.append(len(values))
        at += 1
    count = len(values) // 2
    if len(values) % 2 or count not in ends or not all(abs(v) > 0 for v in values[:count]):
        cause = "the header lacks a scale factor and a missing-value code for each variable"
        raise FileError(path, cause)
    return values[:count], values[count:], at


def _first_row(
    path: str | PathLike[str], lines: Sequence[Line], at: int, claimed: int, delimiter: str
) -> int:
    def is_row(index: int) -> bool:
        line = lines[index][1]
        return len(_fields(line, delimiter)) > 1 and _is_numeric(line, delimiter)

    # The last name, and then the number of comments.
    shapes = [_is_numeric(line, delimiter) for _, line in lines[at - 1 : at + 1]]
    if at < len(lines) and shapes != [False, True]:
        raise FileError(path, "the variables' names and scale factors differ in number")
    stated = next((i for i in range(at + 1, len(lines)) if lines[i][0] >= claimed), None)
    if stated and is_row(stated) and not is_row(stated - 1):
        return stated
    found = next((i for i in range(at + 1, len(lines)) if is_row(i)), None)
    if found is None:
        raise FileError(path, "has a header and no data; is it cut short?")
    if re.fullmatch(r"[\d.]+[\s,;].*\d", lines[found - 1][1].strip()) and found - 1 > at + 1:
        return found - 1  # a damaged first row, which is then reported
    return found


def _rows(
    path: str | PathLike[str], lines: Sequence[Line], width: int, delimiter: str
) -> dict[int, list[str]]:
    """Return the cells of each record, by the line in which it starts."""
    if delimiter == " " or delimiter not in lines[0][1]:
        rows = _unwrapped({number: _fields(line, " ") for number, line in lines}, width)
    else:
        rows = split_rows(path, dict(lines), delimiter)
        for number, line in lines:
            has_more = any(rows[number][width:])
            rows[number] = rows[number][
                : None if has_more else min(width, line.count(delimiter) + 1)
            ]
    for number, cells in rows.items():
        if len(cells) != width:
            hint = "; is the file cut short?" if number == max(rows) else ""
            raise FileError(path, f"line {number} has {len(cells)} values, not {width}{hint}")
    return rows


def _unwrapped(lines: dict[int, list[str]], width: int) -> dict[int, list[str]]:
    """Join the lines of each record. NASA-Ames lets one run over several, but then all do."""
    starts = [cells[0].split(".")[0] for cells in list(lines.values())[:50] if cells]
    are_times = all(map(str.isdecimal, starts)) and starts == sorted(starts, key=float)
    if len(lines[min(lines)]) >= width or (are_times and len(starts) > 2):
        return lines
    rows: dict[int, list[str]] = {}
    record: list[str] = []
    for number, cells in lines.items():
        if not 0 < len(record) < width:
            record = rows[number] = []
        record += cells
    return rows


def _labels(
    path: str | PathLike[str], variables: Sequence[str], comments: Sequence[str], delimiter: str
) -> list[tuple[str, str]]:
    """Return each variable's heading, as "name (unit)", and its description."""
    rows = (_fields(line, delimiter) for line in comments[-2:])
    short = next((row for row in rows if len(row) == len(set(row)) == len(variables)), None)
    described = [_describe(line, delimiter) for line in variables]
    names = [name for name, _, _ in described]
    if short and sorted(short[1:]) == sorted(names[1:]) and short[1:] != names[1:]:
        raise FileError(
            path, "the column names are in a different order from the header's variables"
        )
    labels = []
    for index, (name, unit, description) in enumerate(described):
        name = short[index] if short and " " in name else name
        labels.append((f"{name} [{unit}]" if unit else name, description))
    return labels


def _describe(line: str, delimiter: str) -> tuple[str, str, str]:
    """Return name, unit and description from "name, unit, words" or from "words [unit]"."""
    line = line.strip(' \t,;"')[:1000]
    fields = split_line(line, "," if delimiter == " " else delimiter)
    if len(fields) > 1 and not re.search(r"[\s(\[]", fields[0]):
        while len(fields) > 2 and fields[1].count("(") > fields[1].count(")"):
            fields[1:3] = [f"{fields[1]}, {fields[2]}"]  # a comma in a remark on the unit
        unit, _, remark = fields[1].partition(";")
        return fields[0], unit.strip("[] "), ", ".join(filter(None, [remark.strip(), *fields[2:]]))
    text, unit = split_label(line)
    if not unit and (inner := re.search(r"[(\[]([^()\[\]]*)[)\]]", line)):
        text, unit = line[: inner.start()].strip(), inner[1]
    return text, unit, text
