"""Finds the header and the rows of a text table, however it was saved."""

import csv
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

import chardet
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from congestus.core.errors import FileError
from congestus.core.paths import first_bytes
from congestus.io.faults import FilePath, reading, warn

LARGEST_TEXT = 256 * 2**20  # bytes; ten hours of 300 variables at 1 Hz take half of it
MOST_COLUMNS = 5000
MOST_CELLS = 30_000_000

Recogniser = Callable[[str], str | None]
"""Returns our name for a heading."""

_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "gb18030", "cp1252")
_PLAIN = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-")
    | dict.fromkeys("\u201c\u201d\u201e\u2033", '"')
    | dict.fromkeys("\u2018\u2019\u2032", "'")
    | dict.fromkeys("\u00ba\u02da", "°")
    | dict.fromkeys("\ufeff\u200b\u200e\u200f\u2060\u00ad")
    | {"\0": "\ufffd"}  # harmless in a remark, and an error in a number
)
_HEADER_WITHIN = 300  # lines
_WORDS = {
    # Quoted text, a date with its time of day, or a word with its unit in brackets.
    " ": re.compile(r'"[^"]*"|\S+[-/.]\d+ \d\d?:\d\d\S*|[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])*|\S+'),
    "  ": re.compile(r"\S+(?: \S+)*"),
}
_DELIMITERS = (",", ";", "\t", "|", *_WORDS)
_NUMBER = re.compile(r"[\s\"'=(+-]*[.,]?\d|(?i:[NSEW]) ?\d+([.,°度 :]|$)")
_DELIMITED_NUMBER = re.compile(r"(?m)[,;\t|] *[-+]?[\d.,]*\d *([,;\t|]|$)")
_RULE_OR_BLANK = re.compile(r"[\s,;|\"`=_:+-]*")
_COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/A)|//|%|!)")
_MARKED_AS_TEXT = re.compile(r"""^="(.*)"$|^'(.*)'$|^'(?=[-+\d])""")
_SUMMARY = re.compile(
    r"(?i)((?P<mean>mean|average|平均值?)|(grand |sub)?totals?|sum|count|合计|总计"
    r"|\(?\d+ (rows?|records?)\b.*) ?:?"
)


@dataclass(frozen=True, eq=False)
class Column:
    """A column as text. `label` is its heading, with any unit from a row beneath in brackets."""

    label: str
    cells: Sequence[str]
    name: str | None = None  # ours, if the heading was recognised
    description: str = ""
    scale: float = 1.0
    missing: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of equal length, the line that each row stands on, and the text above the header."""

    path: FilePath
    columns: Sequence[Column]
    lines: Sequence[int]
    title: str = ""

    def refuse(self, column: Column, wrong: ArrayLike, cause: str) -> None:
        """Raise an error that points at the first `wrong` cell, if there is one."""
        for row in np.flatnonzero(wrong)[:1].tolist():
            place = f"line {self.lines[row]}, {column.label!r}"
            raise FileError(self.path, f"{place}: {column.cells[row][:40]!r} {cause}")

    def lacks(self, what: str) -> FileError:
        """Return an error that lists the headings that the table has instead."""
        labels = ", ".join(repr(column.label[:40]) for column in self.columns[:30])
        return FileError(self.path, f"has no {what}; its headings are {labels}")

    def by_name(self) -> dict[str, Column]:
        """Return the recognised columns of a table that may have only one of each name."""
        names = [column.name for column in self.columns]
        if name := next((name for name in names if name and names.count(name) > 1), None):
            raise FileError(self.path, f"has {names.count(name)} columns of {name}; keep only one")
        return {column.name: column for column in self.columns if column.name}


def read_lines(path: FilePath) -> list[str]:
    """Return a file's lines, with typographic and full-width characters made plain."""
    data = first_bytes(path, LARGEST_TEXT + 1)
    if len(data) > LARGEST_TEXT:
        raise FileError(path, f"is over the limit for a text table, {LARGEST_TEXT >> 20} MB")
    data = data.removesuffix(b"\x1a")  # DOS programs end a file with it
    found = chardet.detect(data, include_encodings=_ENCODINGS, max_bytes=LARGEST_TEXT)
    if found["encoding"] is None:
        remedy = "save a workbook as CSV, unpack a compressed file, and convert GRIB to netCDF"
        raise FileError(path, f"holds binary data ({found['mime_type']}), not text; {remedy}")
    text = data.decode(found["encoding"], errors="replace").translate(_PLAIN)
    return re.split(r"\r*\n|\r", unicodedata.normalize("NFKC", text).translate(_PLAIN))


def read_table(
    path: FilePath, lines: Sequence[str], recognise: Recogniser, expected: str, first_line: int = 1
) -> Table:
    """Return the table in `lines`, under the row in which `recognise` names the most cells.

    `expected` says which columns should be there, for the message if none is.
    """
    records = _records(path, lines, first_line)
    start, delimiter = _find_header(path, records, recognise, expected)
    heading = _uncommented(records[start])
    labels = split_line(heading, delimiter)
    known = [place for place, label in enumerate(labels) if recognise(label)]
    body = {number: line for number, line in records.items() if number > start}
    rows = split_rows(path, body, delimiter, len(labels))
    units = _units(next(iter(body.values()), heading), delimiter, labels, known)
    rows = {
        number: cells
        for number, cells in rows.items()
        if cells not in (labels, units) and not _is_comment(cells, known)
    }
    while rows and _is_footer(list(rows.values()), known, delimiter):
        number, (name, *others) = rows.popitem()
        if others and not any(others) and ":" not in name:
            warn(path, f"line {number}, {name[:40]!r}, has no values and is left out")
    if not rows:
        raise FileError(path, "the table has a header and no rows")
    if max(rows) == first_line + len(lines) - 1 and len(rows[max(rows)]) < len(rows[min(rows)]):
        raise FileError(path, f"the file is cut short in line {max(rows)}")
    for number, cells in rows.items():
        if len(cells) != len(labels):
            rows[number] = _completed(body[number], heading, delimiter)
    if units and len(units) != len(labels):
        units = _completed(body[min(body)], heading, delimiter)
    for place, unit in enumerate(unit.strip("()[]- ") for unit in units[: len(labels)]):
        labels[place] += f" ({unit})" if unit else ""
    while not labels[-1]:
        labels.pop()
    by_label = zip(labels, transposed(path, rows, len(labels)), strict=True)
    columns = [Column(label, cells, recognise(label)) for label, cells in by_label]
    title = "\n".join(line for number, line in records.items() if number < start)
    return Table(path, columns, list(rows), title)


def split_line(line: str, delimiter: str) -> list[str]:
    """Return the cells of one line."""
    if delimiter in _WORDS:
        return [word.strip('"') for word in _WORDS[delimiter].findall(line)]
    cells = map(str.strip, next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)))
    if "'" in line or "=" in line:
        return [_MARKED_AS_TEXT.sub(r"\1\2", cell) for cell in cells]
    return list(cells)


def split_rows(
    path: FilePath, lines: Mapping[int, str], delimiter: str, width: int
) -> dict[int, list[str]]:
    """Return the cells of numbered lines, unless a table of that `width` is too large."""
    if width > MOST_COLUMNS or width * len(lines) > MOST_CELLS:
        raise FileError(path, f"is over the limit of {MOST_COLUMNS} columns or {MOST_CELLS} cells")
    with reading(path):
        return {number: split_line(line, delimiter) for number, line in lines.items()}


def transposed(path: FilePath, rows: Mapping[int, list[str]], width: int) -> list[tuple[str, ...]]:
    """Return the cells by column. Each row must have `width` cells, and then only empty ones."""
    for number, cells in rows.items():
        if len(cells) < width or any(cells[width:]):
            hint = "does it have names or decimal commas without quotation marks"
            hint = "is it cut short" if len(cells) < width else hint
            raise FileError(path, f"line {number} has {len(cells)} values, not {width}; {hint}?")
    return list(zip(*rows.values(), strict=False))[:width]


def _records(path: FilePath, lines: Sequence[str], first_line: int) -> dict[int, str]:
    """Return the lines that hold something by number, joining those that a quoted cell spans."""
    records: dict[int, str] = {}
    start, last = first_line, ""
    for number, line in enumerate([*lines, ""], first_line):
        if last.count('"') % 2 and re.search(r'(^|[,;\t|]) *"[^"]*$', last):
            quoted = last.rpartition('"')[2] + "\n" + line.partition('"')[0]
            if number > start + 5 or _DELIMITED_NUMBER.search(quoted):  # it would hide a row
                raise FileError(path, f"line {start} has a quotation mark that is not closed")
            last = records[start] = f"{last} {line}"
        elif not _RULE_OR_BLANK.fullmatch(line):
            start, last = number, records.setdefault(number, line)
    return records


def _uncommented(line: str) -> str:
    mark = _COMMENT.match(line)
    return " " * mark.end() + line[mark.end() :] if mark else line


def _count_numbers(cells: Sequence[str]) -> int:
    return sum(bool(_NUMBER.match(cell)) for cell in cells)


def _find_header(
    path: FilePath, records: Mapping[int, str], recognise: Recogniser, expected: str
) -> tuple[int, str]:
    """Return the header's line number and its delimiter."""
    numbers = list(islice(records, _HEADER_WITHIN))
    lines = [records[number][:100_000] for number in numbers]
    candidates = []
    for index, line in enumerate(lines):
        for order, delimiter in enumerate(_DELIMITERS if re.search(r"[^\W\d_]", line) else ()):
            labels = split_line(_uncommented(line), delimiter)
            names = set(map(recognise, labels[:MOST_COLUMNS])) - {None}
            if len(labels) < 2 or not names:
                continue
            below = [split_line(text, delimiter) for text in lines[index + 1 : index + 9]]
            fits = [len(cells) == len(labels) and _count_numbers(cells) > 0 for cells in below]
            # Words are a weaker sign of a header than cells between real delimiters.
            score = len(names) * (1 if any(fits) else 0.4) * (0.7 if delimiter == " " else 1)
            rank = (score, not _COMMENT.match(line), -order, -index)
            has_rows = any(fits[:1]) and len(names) > 1
            candidates.append((rank, numbers[index], delimiter, names, has_rows))
    if not candidates:
        start = " ".join(re.sub(r"<[^<>]*>", " ", " ".join(lines[:30])).split())[:160]
        raise FileError(path, f"has no table whose header names {expected}; it begins {start!r}")
    _, best, chosen, wanted, _ = max(candidates)
    for _, number, delimiter, names, has_rows in candidates:
        if number < best and delimiter == chosen and has_rows and names <= wanted:
            cause = f"has different headers in lines {number} and {best}"
            raise FileError(path, f"{cause}; save each table in its own file")
    return best, chosen


def _units(line: str, delimiter: str, labels: list[str], known: Sequence[int]) -> list[str]:
    """Return the line beneath the header if it holds units. It may look like a comment."""
    cells = split_line(_uncommented(line), delimiter)
    is_remark = _COMMENT.match(line) and (len(cells) != len(labels) or not any(cells[1:]))
    is_name = 0 not in known and not any(cells[1:])
    return [] if is_remark or is_name or cells == labels or _count_numbers(cells) else cells


def _is_comment(cells: Sequence[str], known: Sequence[int]) -> bool:
    """Return whether a row is a comment. A complete row with a mark in its free text is not."""
    if not _COMMENT.match(cells[0]):
        return False
    return 0 in known or len(cells) <= max(known) or not _count_numbers([cells[n] for n in known])


def _is_footer(rows: Sequence[list[str]], known: Sequence[int], delimiter: str) -> bool:
    """Return whether the last row is a remark or a total. Its name alone never makes it one."""
    last = rows[-1]
    if 0 in known and (_SUMMARY.fullmatch(last[0]) or last[0].endswith(":")):
        return True  # the word stands where a value belongs
    values = [last[place] if place < len(last) else "" for place in known]
    if not _count_numbers([*values, *last[1:]]):
        return ":" in last[0] or delimiter in _WORDS or not all(values)
    if not (summary := _SUMMARY.fullmatch(next(filter(None, last)))):
        return False
    cells = pd.DataFrame(rows).reindex(columns=known).replace(",", ".", regex=True)
    numbers = cells.apply(pd.to_numeric, errors="coerce")
    expected = numbers[:-1].mean() if summary["mean"] else numbers[:-1].sum()
    is_total = len(rows) > 2 and (numbers.iloc[-1] - expected).abs().max() < 0.006
    is_sparse = _count_numbers(values) < min(2, _count_numbers(cells.fillna("").iloc[0].tolist()))
    return is_total or is_sparse  # the second is a count of the rows, or totals of other columns


def _completed(line: str, heading: str, delimiter: str) -> list[str]:
    """Return a row with its blanks. Among words, each value must end where its heading does."""
    cells, width = split_line(line, delimiter), len(split_line(heading, delimiter))
    if delimiter not in _WORDS:
        return cells + [""] * (width - len(cells))
    edges = [word.end() for word in _WORDS[delimiter].finditer(heading)]
    for pattern in _WORDS.values():
        words = {word.end(): word[0] for word in pattern.finditer(line)}
        if words.keys() <= set(edges):
            return [words.get(edge, "") for edge in edges]
    return split_line(line, " ")
