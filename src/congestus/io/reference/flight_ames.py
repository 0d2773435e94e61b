"""ICARTT and NASA-Ames files of format index 1001.

Real headers miscount their lines and variables, so each part is recognised by its shape.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from pathlib import Path

import numpy as np

from congestus.core.errors import FileError
from congestus.io.measurements import split_label
from congestus.io.text.table import Column, Table, split_line, split_rows, transposed
from congestus.io.text.times import read_times

_FIRST_LINE = re.compile(r'\W*(\d{1,9})[\s,;"]+([1-4]0[0-2]\d|2[13][16]0)([\s,;"]+[vV][\w.]*)?\W*')
_NUMBER = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][+-]?\d+)?|(?i:nan)|")
_LIMIT_FLAGS = (-7777.0, -8888.0)  # above and below the limits of detection
_REMARK = re.compile(r"(?i)^([\d\s.,;e+-]*\d)\s*[;!#{(]\s*(?!nan\b|v\d)[^\W\d_].*")  # after numbers
_CREDITS = ("creator_name", "institution", "source", "project")
_PADDING = ' \t,;"'  # which a spreadsheet adds


def is_ames(lines: Sequence[str]) -> bool:
    """Return whether a text starts as ICARTT and NASA-Ames files do."""
    filled = [_REMARK.sub(r"\1", line[:200]) for line in lines[:20] if line.strip()]
    marks = [bool(_FIRST_LINE.fullmatch(line)) for line in filled[:4]]  # archives add lines above
    return any(marks[:1]) or (any(marks) and any(map(_date, filled[4:12])))


def read_ames(
    path: Path, text: Sequence[str], utc_offset: float | None
) -> tuple[Table, np.ndarray, dict[str, str]]:
    """Return the dependent variables, their times and the credits, if `is_ames` holds."""
    numbers = [number for number, line in enumerate(text, 1) if line.strip(_PADDING)]
    firsts = (_FIRST_LINE.fullmatch(_REMARK.sub(r"\1", text[n - 1][:200])) for n in numbers)
    top, first = next((index, match) for index, match in enumerate(firsts) if match)
    if first[2] != "1001":
        raise FileError(path, f"has format index {first[2]}; only time series (1001) can be read")
    numbers, end = numbers[top:], numbers[top] + int(first[1])
    lines = [_REMARK.sub(r"\1", text[n - 1]) if n < end else text[n - 1] for n in numbers]
    if not (dated := next((index for index, line in enumerate(lines[:9]) if _date(line)), 0)):
        raise FileError(path, "the header has no valid date in its seventh line")
    delimiter = next((mark for mark in ";," if mark in lines[dated].strip(_PADDING)), " ")
    scales, fills, names_at = _scales_and_fills(path, lines, dated + 4, delimiter)
    comments_at = names_at + len(scales)
    data_at = _first_row(path, lines, comments_at, int(np.searchsorted(numbers, end)), delimiter)
    comments = lines[comments_at:data_at]
    labels = _labels(path, [lines[dated + 2], *lines[names_at:comments_at]], comments, delimiter)
    rows = _rows(path, dict(zip(numbers[data_at:], lines[data_at:], strict=True)), len(labels))
    clock, *cells = transposed(path, rows, len(labels))
    stated = " ".join(re.findall(r"(?i)[UL]LOD_FLAG.*", "\n".join(comments)))
    limits = (*_LIMIT_FLAGS, *map(float, re.findall(r"-\d{3,}", stated)))
    columns = [
        Column(label, cells[index], None, description, scales[index], (fills[index], *limits))
        for index, (label, description) in enumerate(labels[1:])
    ]
    table, time = Table(path, columns, list(rows)), Column(_time_label(path, *labels[0]), clock)
    times = read_times(table, {"time": time}, start=_date(lines[dated]), utc_offset=utc_offset or 0)
    credits = [line.strip(_PADDING) for line in lines[1 : dated - 1]]
    return table, times, dict(zip(_CREDITS, credits, strict=True)) if len(credits) == 4 else {}


def _date(line: str) -> date | None:
    with suppress(ValueError):
        if match := re.match(r"\W*((?:19|20)\d\d)\W+(\d\d?)\W+(\d\d?)\b", line):
            return date(*map(int, match.groups()))
    return None


def _time_label(path: Path, label: str, description: str) -> str:
    """The independent variable counts from midnight, in seconds unless it says otherwise."""
    words = f"{label} {description}".lower().replace("_", " ")
    unit = re.search(r"\b(s|secs?|seconds?|minutes?|hours?)\b", words)
    if not unit and (re.search(r"\bdays?\b", words) or not re.search(r"time|\but", words)):
        raise FileError(path, f"its first column, {label!r}, is not seconds of the day")
    return f"time ({unit[1] if unit else 's'})"


def _fields(line: str, delimiter: str) -> list[str]:
    line = line.rstrip(" \t,;")[:100_000]
    return split_line(line, delimiter if re.search("[,;]", line) else " ")


def _is_numeric(line: str, delimiter: str) -> bool:
    return all(map(_NUMBER.fullmatch, _fields(line, delimiter)))


def _scales_and_fills(
    path: Path, lines: Sequence[str], at: int, delimiter: str
) -> tuple[list[float], list[float], int]:
    """Return the two lists, which may each run over several lines, and the index after them."""
    values, ends = list[float](), []
    while at < len(lines) and _is_numeric(lines[at], delimiter):
        values += [float(text.replace(",", ".")) for text in _fields(lines[at], delimiter) if text]
        ends.append(len(values))
        at += 1
    count = len(values) // 2
    if len(values) % 2 or count not in ends or not all(abs(v) > 0 for v in values[:count]):
        raise FileError(path, "the header lacks a scale factor or a missing-value code")
    # The last name is followed by the number of comments.
    if [_is_numeric(line, delimiter) for line in lines[at + count - 1 :][:2]] != [False, True]:
        raise FileError(path, "the variables' names and scale factors differ in number")
    return values[:count], values[count:], at


def _first_row(path: Path, lines: Sequence[str], at: int, claimed: int, delimiter: str) -> int:
    def is_row(index: int) -> bool:
        return len(_fields(lines[index], delimiter)) > 1 and _is_numeric(lines[index], delimiter)

    if at < claimed < len(lines) and is_row(claimed) and not is_row(claimed - 1):
        return claimed
    if (found := next(filter(is_row, range(at + 1, len(lines))), None)) is None:
        raise FileError(path, "has a header and no data; is it cut short?")
    is_damaged = re.fullmatch(r"[\d.]+[\s,;].*\d", lines[found - 1].strip()) and found > at + 2
    return found - 1 if is_damaged else found  # a damaged first row is then reported


def _rows(path: Path, lines: dict[int, str], width: int) -> dict[int, list[str]]:
    """Return the cells of each record. NASA-Ames lets one run over several lines; then all do."""
    delimiter = next((mark for mark in ";," if mark in lines[min(lines)].strip(_PADDING)), " ")
    rows = split_rows(path, lines, delimiter, width)
    starts = [cells[0].split(".")[0] for cells in list(rows.values())[:50]]
    are_times = all(map(str.isdecimal, starts)) and starts == sorted(starts, key=float)
    if delimiter == " " and len(rows[min(rows)]) < width and not (are_times and len(starts) > 2):
        record: list[str] = []
        for number in list(rows):
            if 0 < len(record) < width:
                record += rows.pop(number)
            else:
                record = rows[number]
    return rows


def _labels(
    path: Path, variables: Sequence[str], comments: Sequence[str], delimiter: str
) -> list[tuple[str, str]]:
    """Return each variable's heading, as "name [unit]", and its description."""
    described = [_describe(line, delimiter) for line in variables]
    names = [name for name, _, _ in described]
    rows = (_fields(line, delimiter) for line in comments[-2:])
    short = next((row for row in rows if len(row) == len(set(row)) == len(names)), names)
    if sorted(short[1:]) == sorted(names[1:]) and short[1:] != names[1:]:
        raise FileError(path, "the columns are in a different order from the header's variables")
    return [
        ((heading if " " in name else name) + f" [{unit}]" * bool(unit), description)
        for heading, (name, unit, description) in zip(short, described, strict=True)
    ]


def _describe(line: str, delimiter: str) -> tuple[str, str, str]:
    """Return name, unit and description from "name, unit, words" or from "words [unit]"."""
    line = line.strip(_PADDING)[:1000]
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
