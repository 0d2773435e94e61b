"""Finds the header and the rows of a table, however it was saved."""

import csv
import io
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from os import PathLike

import numpy as np
import pandas as pd

from congestus.core.errors import CongestusWarning, FileError

MOST_COLUMNS = 5000
MOST_CELLS = 30_000_000

Recogniser = Callable[[str], str | None]
"""Returns our name for a heading."""

_HEADER_WITHIN = 300
_SPACES, _WIDE_SPACES = " ", "  "
_DELIMITERS = (",", ";", "\t", "|", _SPACES, _WIDE_SPACES)
_WORDS = {
    # Quoted text, a date with its time of day, or a word with its unit in brackets.
    _SPACES: re.compile(
        r'"[^"]*"|\S+[-/.]\d+ \d\d?:\d\d\S*|[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])*|\S+'
    ),
    _WIDE_SPACES: re.compile(r"\S+(?: \S+)*"),
}
_NUMBER = re.compile(r"[\s\"'=(+-]*[.,]?\d|(?i:[NSEW]) ?\d+([.,°度 :]|$)")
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
    name: str | None = None
    """Our name for it, if its heading was recognised."""
    description: str = ""
    scale: float = 1.0
    missing: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of equal length, and the line of the file that each row stands on."""

    path: str | PathLike[str]
    columns: Sequence[Column]
    lines: Sequence[int]
    title: str = ""
    """The lines above the header."""

    def error(self, column: Column, row: int, cause: str) -> FileError:
        """Return an error that points at a cell."""
        cell = column.cells[row][:40]
        return FileError(self.path, f"line {self.lines[row]}, {column.label!r}: {cell!r} {cause}")

    def refuse(self, column: Column, wrong: np.ndarray, cause: str) -> None:
        """Raise an error that points at the first `wrong` cell, if there is one."""
        if wrong.any():
            raise self.error(column, int(wrong.argmax()), cause)

    def lacks(self, what: str) -> FileError:
        """Return an error that lists the headings that the table has instead."""
        labels = ", ".join(repr(column.label[:40]) for column in self.columns[:30])
        return FileError(self.path, f"has no {what}; its headings are {labels}")

    def by_name(self) -> dict[str, Column]:
        """Return the recognised columns of a table that may have only one of each name."""
        columns = {column.name: column for column in self.columns if column.name}
        for name in columns:
            if (count := sum(column.name == name for column in self.columns)) > 1:
                raise FileError(self.path, f"has {count} columns of {name}; keep only one")
        return columns


def split_line(line: str, delimiter: str) -> list[str]:
    """Return the cells of one line of a header."""
    if delimiter in _WORDS:
        return [word.strip('"') for word in _WORDS[delimiter].findall(line)]
    cells = next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip(" \t'") for cell in cells]


def split_rows(
    path: str | PathLike[str], lines: dict[int, str], delimiter: str
) -> dict[int, list[str]]:
    """Return the cells of numbered lines as text. Short rows are padded with empty cells."""
    width = max(line.count(delimiter) for line in lines.values()) + 1
    if width > MOST_COLUMNS or width * len(lines) > MOST_CELLS:
        limit = f"{MOST_COLUMNS} columns and {MOST_CELLS} cells"
        raise FileError(path, f"is too large; the limit for a text table is {limit}")
    try:
        frame = pd.read_csv(
            io.StringIO("\n".join(lines.values())),
            sep=delimiter,
            names=range(width),
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
        frame.index = pd.Index(lines)  # fewer rows than lines: a quoted cell has swallowed some
    except ValueError as error:
        number = next((n for n, line in lines.items() if _is_open(line)), min(lines))
        raise FileError(path, f"line {number} has a quotation mark that is not closed") from error
    return {
        number: [_MARKED_AS_TEXT.sub(r"\1\2", cell.strip()) for cell in cells]
        if "'" in line or "=" in line
        else [cell.strip() for cell in cells]
        for (number, line), cells in zip(lines.items(), frame.to_numpy(), strict=True)
    }


def read_table(
    path: str | PathLike[str],
    lines: Sequence[str],
    recognise: Recogniser,
    expected: str,
    *,
    first_line: int = 1,
) -> Table:
    """Return the table in `lines`, under the row in which `recognise` names the most cells.

    `expected` says which columns should be there, for the message if none is.
    """
    records = list(_records(lines, first_line))
    start, delimiter = _find_header(path, records, recognise, expected)
    heading = _uncommented(records[start][1])
    labels = split_line(heading, delimiter)
    known = [place for place, label in enumerate(labels) if recognise(label)]
    body = dict(_without_comments(records[start + 1 :], labels, delimiter, known))
    if delimiter in _WORDS:
        rows = {number: _aligned(line, heading, delimiter) for number, line in body.items()}
    else:
        rows = split_rows(path, {records[start][0]: heading} | body, delimiter)
        labels = rows.pop(records[start][0])
    rows = {number: cells for number, cells in rows.items() if cells != labels}
    units = next(iter(rows.values()), [])
    if units and not _count_numbers(units) and (any(units[1:]) or known[:1] == [0]):
        rows = {number: cells for number, cells in rows.items() if cells != units}
        for place, unit in enumerate(unit.strip("()[]- ") for unit in units[: len(labels)]):
            labels[place] += f" ({unit})" if unit else ""
    while rows and _is_footer(list(rows.values()), known, delimiter not in _WORDS):
        number, cells = rows.popitem()
        if body[number].endswith(delimiter) and not any(cells[1:]) and ":" not in cells[0]:
            message = f"{path}: line {number}, {cells[0][:40]!r}, has no values and is left out."
            warnings.warn(message, CongestusWarning, stacklevel=2)
    if not rows:
        raise FileError(path, "the table has a header and no rows")
    first, last = (len(split_line(body[number], delimiter)) for number in (min(rows), max(rows)))
    if max(rows) == first_line + len(lines) - 1 and last < first:
        raise FileError(path, f"the file is cut short in line {max(rows)}")
    columns = _columns(path, labels, rows, recognise)
    return Table(path, columns, list(rows), "\n".join(line[:1000] for _, line in records[:start]))


def _records(lines: Sequence[str], first_line: int) -> Iterator[tuple[int, str]]:
    """Yield the lines that hold something, joining those that a quoted cell spans."""
    skip = 0
    for index, line in enumerate(lines):
        if index < skip or _RULE_OR_BLANK.fullmatch(line):
            continue
        if _is_open(line):
            for end in range(index + 1, min(index + 6, len(lines))):
                if re.match(r'[^"]*[,;\t] *[-+]?[\d.,]*\d *[,;\t]', lines[end]):
                    break  # this is the next row, so the quotation mark is a stray one
                if lines[end].count('"') % 2:
                    line, skip = " ".join(lines[index : end + 1]), end + 1
                    break
        # A spreadsheet that took whole lines for single cells has quoted them.
        if re.fullmatch(r'"([^"]|"")*[,;\t]([^"]|"")*"', line):
            line = line[1:-1].replace('""', '"')
        yield index + first_line, line


def _is_open(line: str) -> bool:
    """Return whether a line ends within a quoted cell."""
    return bool(line.count('"') % 2 and re.search(r'(^|[,;\t|]) *"[^"]*$', line))


def _uncommented(line: str) -> str:
    mark = _COMMENT.match(line)
    return " " * mark.end() + line[mark.end() :] if mark else line


def _count_numbers(cells: Sequence[str]) -> int:
    return sum(bool(_NUMBER.match(cell)) for cell in cells)


def _find_header(
    path: str | PathLike[str],
    records: Sequence[tuple[int, str]],
    recognise: Recogniser,
    expected: str,
) -> tuple[int, str]:
    candidates = []
    for index, (_, line) in enumerate(records[:_HEADER_WITHIN]):
        for order, delimiter in enumerate(_DELIMITERS if re.search(r"[^\W\d_]", line) else ()):
            labels = split_line(_uncommented(line[:100_000]), delimiter)
            names = {recognise(label) for label in labels[:MOST_COLUMNS]} - {None}
            if len(labels) < 2 or not names:
                continue
            below = [split_line(text, delimiter) for _, text in records[index + 1 : index + 9]]
            fits = [len(cells) == len(labels) and _count_numbers(cells) > 0 for cells in below]
            # Words are a weaker sign of a header than cells between real delimiters.
            score = len(names) * (1 if any(fits) else 0.4) * (0.7 if delimiter == _SPACES else 1)
            rank = (score, not _COMMENT.match(line), -order, -index)
            candidates.append((rank, index, delimiter, names, any(fits[:1]) and len(names) > 1))
    if not candidates:
        start = re.sub(r"<[^<>]*>|\s+", " ", " ".join(line[:500] for _, line in records[:30]))
        start = " ".join(start.split())[:160]
        raise FileError(path, f"has no table whose header names {expected}; it begins {start!r}")
    _, best, chosen, wanted, _ = max(candidates, key=lambda candidate: candidate[0])
    for _, index, delimiter, names, has_rows in candidates:
        if index < best and delimiter == chosen and has_rows and names <= wanted:
            cause = f"has different headers in lines {records[index][0]} and {records[best][0]}"
            raise FileError(path, f"{cause}; save each table in its own file")
    return best, chosen


def _without_comments(
    records: Sequence[tuple[int, str]], labels: Sequence[str], delimiter: str, known: Sequence[int]
) -> Iterator[tuple[int, str]]:
    """Yield the rows. One that begins like a comment is a row if its first column is free text."""
    for index, (number, line) in enumerate(records):
        if not _COMMENT.match(line.lstrip('"')):
            yield number, line
            continue
        cells = split_line(_uncommented(line), delimiter)
        numbers = _count_numbers(split_line(line, delimiter)[1:])
        is_sentence = delimiter in _WORDS and len(cells) != len(labels) and numbers == 1
        if numbers and len(cells) > max(known, default=0) and 0 not in known and not is_sentence:
            yield number, line
        elif index == numbers == 0 and len(cells) == len(labels) and any(cells[1:]):
            yield number, _uncommented(line)  # the units


def _aligned(line: str, heading: str, delimiter: str) -> list[str]:
    """Return a row's words. It may have blanks if each value ends where its heading does."""
    cells = split_line(line, delimiter)
    edges = [word.end() for word in _WORDS[delimiter].finditer(heading)]
    if len(cells) == len(edges):
        return cells
    for pattern in _WORDS.values():
        words = {word.end(): word[0] for word in pattern.finditer(line)}
        if words.keys() <= set(edges):
            return [words.get(edge, "") for edge in edges]
    return split_line(line, _SPACES)


def _is_footer(rows: Sequence[list[str]], known: Sequence[int], is_delimited: bool) -> bool:
    """Return whether the last row is a remark or a total. Its name alone never makes it one."""
    last = rows[-1]
    if 0 in known and (_SUMMARY.fullmatch(last[0]) or last[0].endswith(":")):
        return True  # the word stands where a value belongs
    numeric = [place for place, cell in enumerate(rows[0]) if _NUMBER.match(cell)]
    places = [place for place in known if place in numeric] or numeric or known
    values = [last[place] for place in places if place < len(last)]
    summary = _SUMMARY.fullmatch(next(filter(None, last), ""))
    if summary and _count_numbers(values) < min(2, len(places)):
        return True  # a count of the rows, or totals of other columns
    if not _count_numbers([*values, *last[1:]]):
        return ":" in last[0] or not (is_delimited and all(values))
    if not summary or len(rows) < 3:
        return False
    cells = pd.DataFrame(rows)[places].replace(",", ".", regex=True)
    numbers = cells.apply(pd.to_numeric, errors="coerce")
    expected = numbers[:-1].mean() if summary["mean"] else numbers[:-1].sum()
    return (numbers.iloc[-1] - expected).abs().max() < 0.006


def _columns(
    path: str | PathLike[str], labels: list[str], rows: dict[int, list[str]], recognise: Recogniser
) -> list[Column]:
    named = max((place for place, label in enumerate(labels, 1) if label), default=0)
    numbered = all(cells[0] == str(row) for row, cells in enumerate(rows.values(), 1))
    if numbered and all(any(cells[named:]) for cells in rows.values()):
        rows = {number: cells[1:] for number, cells in rows.items()}  # R heads no row numbers
    for number, cells in rows.items():
        if any(cells[named:]) or len(cells) < named:
            count = max((place for place, cell in enumerate(cells, 1) if cell), default=0)
            hint = "; does it have names or decimal commas without quotation marks?" * (
                count > named
            )
            raise FileError(path, f"line {number} has {count} values under {named} headings{hint}")
    return [
        Column(label or "hemisphere", cells, recognise(label))
        for label, cells in zip(labels, zip(*rows.values(), strict=False), strict=False)
        if label or cells[0] in ("N", "S", "E", "W")
    ]
