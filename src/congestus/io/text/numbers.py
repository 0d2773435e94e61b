"""Numbers as people and spreadsheets write them."""

import re

import numpy as np

from congestus.io.text.table import Column, Table

_MISSING = re.compile(
    r"(?i)|[+-]?(nan|inf|infinity)|nat|n/?a|n\.a\.|n\.?d\.?|null|none|nil|missing|no ?data|unknown"
    r"|m|\\n|<na>|[-/*?.]+|#n/a|#[a-z/0]+[!?]|缺测|缺|无"
)
_NUMBER = re.compile(
    r"(?P<sign>[+-]?) ?(?P<digits>[.,]?\d[\d.,' ]*?)(?:[eEdD](?P<power>[+-]?\d{1,3}))?"
    r"(?P<minus>-?) ?(?P<unit>(?:[^\W\d]|[°%#])\D*\d?)?",
)
_SEXAGESIMAL = re.compile(
    r"(?P<sign>[+-]?)(?P<degrees>\d{1,3}(?:[.,]\d+)?) ?(?:[°:d度 ] ?"
    r"(?:(?P<minutes>[0-5]?\d(?:[.,]\d+)?) ?(?:[':分 ] ?"
    r"(?:(?P<seconds>[0-5]?\d(?:[.,]\d+)?) ?(?:\"|''|秒)?)?)?)?)?"
)
_DECIMAL_COMMA = re.compile(r"\d,(\d{1,2}|\d{4,})\b|\b0,\d|\d{4},\d|\.\d{3},\d")
_DECIMAL_POINT = re.compile(r"\d\.(\d{1,2}|\d{4,})\b|\b0\.\d|\d{4}\.\d|,\d{3}\.\d")
_BELOW_A_THOUSAND = ("latitude", "longitude", "air_temperature", "relative_humidity", "gain")
_GROUPED = {
    mark: re.compile(rf"(\d*|[1-9]\d{{0,2}}([{other}' ]\d{{3}})+)([{mark}]\d*)?")
    for mark, other in (".,", ",.")
}


def is_missing(cell: str) -> bool:
    """Return whether a cell is empty, or holds one of the usual words for no value."""
    return bool(_MISSING.fullmatch(cell))


def parse_numbers(table: Table, column: Column, hemispheres: str = "") -> tuple[np.ndarray, str]:
    """Return a column's numbers, NaN where missing, and the unit typed after them, if any.

    With `hemispheres` "NS" or "EW", cells may carry those letters, and minutes and seconds.
    """
    text = " ".join(column.cells)
    mark = _decimal_mark(table, column, text)
    if mark == "." and not re.search(r"[^\d.eE+\- ]", text):
        try:
            values = np.array([cell or "nan" for cell in column.cells], float)
            return np.where(np.isfinite(values), values, np.nan), ""
        except ValueError:
            pass  # the slow way names the cell
    values, units = np.full(len(column.cells), np.nan), set()
    for row, cell in enumerate(column.cells):
        if is_missing(cell):
            continue
        parsed = _number(cell, mark)
        if hemispheres and (parsed is None or parsed[1]):
            parsed = _angle(cell, hemispheres)
        if parsed is None:
            raise table.error(column, row, "is not a number")
        values[row] = parsed[0]
        units |= {parsed[1]} - {""}
        if len(units) > 1:
            raise table.error(column, row, "is in a different unit from the cells above it")
    return np.where(np.isfinite(values), values, np.nan), "".join(units)


def _decimal_marks(text: str) -> str:
    """Return those of "." and "," that somewhere in `text` cannot be grouping thousands."""
    return "." * bool(_DECIMAL_POINT.search(text)) + "," * bool(_DECIMAL_COMMA.search(text))


def _decimal_mark(table: Table, column: Column, text: str) -> str:
    """Return the column's decimal mark; "" if it has both, so that each cell speaks for itself."""
    if "," not in text and "." not in text:
        return "."
    if marks := _decimal_marks(text):
        return marks if len(marks) == 1 else ""
    plain = re.compile(r"[+-]?\d+(?:[.,]\d{3})*[.,]\d+")
    cells = [cell for other in table.columns for cell in other.cells[:2000]]
    small = [c for o in table.columns if o.name in _BELOW_A_THOUSAND for c in o.cells[:2000]]
    marks = _decimal_marks(" ".join(filter(plain.fullmatch, cells)))
    marks = marks or "".join(mark for mark in ".," if mark in "".join(small))
    if len(marks) == 1:
        return marks
    cause = "may have a decimal comma or a thousands separator; save it without either"
    table.refuse(column, np.array(["," in cell for cell in column.cells]), cause)
    return "."


def _number(cell: str, mark: str) -> tuple[float, str] | None:
    if cell.startswith("(") and cell.endswith(")"):  # an accountant's minus
        cell = f"-{cell[1:-1]}"
    match = _NUMBER.fullmatch(cell) if len(cell) < 60 else None
    if match is None or (match["sign"] and match["minus"]):
        return None
    digits = match["digits"].strip()
    mark = mark or _decimal_marks(digits) or ("" if re.search("[.,]", digits) else ".")
    if len(mark) != 1 or not _GROUPED[mark].fullmatch(digits):
        return None
    plain = re.sub(rf"[^\d{mark}]", "", digits).replace(",", ".")
    value = float(f"{match['sign']}{match['minus']}{plain}e{match['power'] or 0}")
    return value, match["unit"] or ""


def _angle(cell: str, hemispheres: str) -> tuple[float, str] | None:
    letters = re.findall(f"[{hemispheres}]", cell.upper())
    match = _SEXAGESIMAL.fullmatch(cell.strip(f"{hemispheres}{hemispheres.lower()} "))
    if match is None or len(letters) + bool(match["sign"] == "-") > 1:
        return None
    parts = [float((match[p] or "0").replace(",", ".")) for p in ("degrees", "minutes", "seconds")]
    sign = -1 if match["sign"] == "-" or letters == [hemispheres[1]] else 1
    return sign * (parts[0] + parts[1] / 60 + parts[2] / 3600), ""
