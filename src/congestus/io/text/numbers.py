"""Numbers as people and spreadsheets write them."""

import re
from contextlib import suppress

import numpy as np

from congestus.io.text.table import Column, Table

MISSING = re.compile(
    r"(?i)|[+-]?(nan|inf|infinity)|nat|n/?a|n\.a\.|n\.?d\.?|null|none|nil|missing|no ?data|unknown"
    r"|m|\\n|<na>|[-/*?.]+|#n/a|#[a-z/0]+[!?]|缺测|缺|无"
)
_NUMBER = re.compile(
    r"(?P<sign>[+-]?) ?(?P<digits>[.,]?\d[\d.,' ]{0,40}?)(?:[eEdD](?P<power>[+-]?\d{1,3}))?"
    r"(?P<minus>-?) ?(?P<unit>(?:[^\W\d]|[°%#])\D*\d?)?",
)
_SEXAGESIMAL = re.compile(
    r"(?P<sign>[+-]?)(?P<degrees>\d{1,3}(?:[.,]\d+)?) ?(?:[°:d度 ] ?"
    r"(?:(?P<minutes>[0-5]?\d(?:[.,]\d+)?) ?(?:[':分 ] ?"
    r"(?:(?P<seconds>[0-5]?\d(?:[.,]\d+)?) ?(?:\"|''|秒)?)?)?)?)?"
)
# By decimal mark: a valid number, and a place where the mark cannot be grouping thousands.
_GROUPED = {m: rf"(\d*|[1-9]\d{{0,2}}([{o}' ]\d{{3}})+)([{m}]\d*)?" for m, o in (".,", ",.")}
_DECIMAL = {
    m: rf"\d[{m}](\d\d?|\d{{4,}})\b|(\b0|\d{{4}}|[{o}]\d{{3}})[{m}]\d" for m, o in (".,", ",.")
}
_BELOW_A_THOUSAND = ("latitude", "longitude", "air_temperature", "relative_humidity", "gain")


def parse_numbers(table: Table, column: Column, hemispheres: str = "") -> tuple[np.ndarray, str]:
    """Return a column's numbers, scaled and NaN where missing, and any unit typed after them.

    With `hemispheres` "NS" or "EW", cells may carry those letters, and minutes and seconds.
    """
    mark, values, units = _decimal_mark(table, column), None, []
    if mark == "." and not re.search(r"[^\d.eE+\- ]", " ".join(column.cells)):
        with suppress(ValueError):  # the slow way names the cell
            values = np.array([cell or "nan" for cell in column.cells], float)
    if values is None:
        parsed = [_angle(cell, hemispheres) or _number(cell, mark) for cell in column.cells]
        wrong = [item is None or bool(hemispheres and item[1]) for item in parsed]
        table.refuse(column, wrong, "is not a number")
        numbers, units = map(list, zip(*filter(None, parsed), strict=True))
        values = np.array(numbers)
    unit = next(filter(None, units), "")
    table.refuse(column, [own not in ("", unit) for own in units], f"is not in {unit}, as above")
    is_missing = ~np.isfinite(values) | np.isclose(values[:, None], column.missing, 1e-9, 0).any(1)
    with np.errstate(over="ignore"):
        return np.where(is_missing, np.nan, values * column.scale), unit


def _decimal_mark(table: Table, column: Column) -> str:
    """Return the mark that the column shows to be decimal, or else the rest of the table."""

    def shown(text: str) -> str:
        return "".join(mark for mark, place in _DECIMAL.items() if re.search(place, text))

    if not re.search("[.,]", text := " ".join(column.cells)):
        return "."
    if not (marks := shown(text)):
        plain = re.compile(r"[+-]?\d+(?:[.,]\d{3})*[.,]\d+")
        cells = [cell for other in table.columns for cell in other.cells[:2000]]
        small = "".join(c for o in table.columns if o.name in _BELOW_A_THOUSAND for c in o.cells)
        marks = shown(" ".join(filter(plain.fullmatch, cells))) or "".join(set(small) & {".", ","})
    if len(marks) == 1:
        return marks
    cause = "may have a decimal comma or a thousands separator; save it without either"
    table.refuse(column, ["," in cell for cell in column.cells], cause)
    return "."


def _number(cell: str, mark: str) -> tuple[float, str] | None:
    if MISSING.fullmatch(cell):
        return np.nan, ""
    match = _NUMBER.fullmatch(re.sub(r"^\((.*)\)$", r"-\1", cell))  # an accountant's minus
    if match is None or (match["sign"] and match["minus"]):
        return None
    if not re.fullmatch(_GROUPED[mark], match["digits"].strip()):
        return None
    plain = re.sub(rf"[^\d{mark}]", "", match["digits"]).replace(",", ".")
    value = float(f"{match['sign']}{match['minus']}{plain}e{match['power'] or 0}")
    return value, match["unit"] or ""


def _angle(cell: str, hemispheres: str) -> tuple[float, str] | None:
    letters = [letter for letter in cell.upper() if letter in hemispheres]
    match = _SEXAGESIMAL.fullmatch(cell.strip(f"{hemispheres}{hemispheres.lower()} "))
    if not hemispheres or not match or len(letters) + (match["sign"] == "-") > 1:
        return None
    parts = [float((match[p] or "0").replace(",", ".")) for p in ("degrees", "minutes", "seconds")]
    sign = -1 if match["sign"] == "-" or letters == [hemispheres[1]] else 1
    return sign * (parts[0] + parts[1] / 60 + parts[2] / 3600), ""
