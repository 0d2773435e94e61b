"""From a table's columns to quantities in our names and units."""

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from congestus.core.errors import CongestusError, FileError
from congestus.io.faults import FilePath, warn
from congestus.io.measurements import QUANTITIES, conversion, identify, split_label, squash
from congestus.io.text.numbers import MISSING, parse_numbers
from congestus.io.text.table import Column, Table
from congestus.io.text.times import time_role

Choices = Mapping[str, str | tuple[str, str]]
"""A user's choice of columns: our name to a heading, or to a heading and its unit."""

SIZES = ("cloud_effective_radius", "cloud_effective_diameter")

_HEMISPHERES = {"latitude": "NS", "longitude": "EW"}
# The units that a heading without any may mean; their ranges of values do not overlap.
_UNLABELLED = {"K": ("K", "C"), "hPa": ("hPa", "Pa"), "kg kg-1": ("kg/kg", "g/kg")}
_NEED_A_UNIT = ("pressure_altitude", "wind_speed", "droplet_concentration")
_FILL = re.compile(
    r"-?(9{2,}(\.9*)?0*|9\.99+|7777\.0|8888\.0|3276[678]\.0|6553[45]\.0)|.*e\+[23]\d"
)
_FILLS_IN_RANGE = (-99.0, -99.9, -99.99)
_NINES = (99.9, 99.99, 99.999, 999, 999.9, 999.99, 999.999, 9999, 9999.9, 9999.99, 99999)
_PART_OF_ANGLE = re.compile("(lat(itude)?|lon(g|gitude)?|[纬经]度)(min(utes?)?|sec(onds?)?|分|秒)")
_HEMISPHERE = re.compile("^(n(or)?s|sn|e(or)?w|we|$)|lat|lon|north|east|hem|[纬经半南东]")
_SOUTH_OR_WEST = {"s", "south", "南", "南纬", "w", "west", "西", "西经"}
_NORTH_OR_EAST = {"n", "north", "北", "北纬", "e", "east", "东", "东经"}


class Measured(NamedTuple):
    """Values in our unit, and the column they came from."""

    values: np.ndarray
    column: Column
    unit_assumed: bool = False


class Headings:
    """Recognises headings as times or as some of the `QUANTITIES`, or as the user says."""

    def __init__(self, names: Collection[str], choices: Choices | None = None) -> None:
        self.names = names
        self.choices = {
            name: (choice, "") if isinstance(choice, str) else choice
            for name, choice in (choices or {}).items()
        }
        if unknown := self.choices.keys() - {*names, "time", "date"}:
            known = ", ".join(["time", "date", *names])
            raise CongestusError(f"columns= has {sorted(unknown)}; its keys may be {known}.")

    def identify(self, label: str, description: str = "") -> tuple[str, str]:
        """Return our name for a column and its unit, each "" if there is none."""
        label = label[:400]
        text, unit = split_label(label)
        for name, (heading, chosen_unit) in self.choices.items():
            if squash(heading) in (squash(label), squash(text)):
                return name, chosen_unit or unit or (identify(label) or ("", ""))[1]
        role = time_role(label)
        name, unit = (role, unit) if role else identify(label, description) or ("", "")
        is_wanted = name not in self.choices and (role or name in self.names)
        return (name, unit) if is_wanted else ("", "")

    def name(self, label: str) -> str | None:
        """Return our name for a heading."""
        return self.identify(label)[0] or None

    def within(self, table: Table) -> "Headings":
        """Return these headings without the choices that name no column of `table`."""
        present = {self.name(column.label) for column in table.columns}
        return Headings(self.names, {n: c for n, c in self.choices.items() if n in present})

    def check_choices(self, path: FilePath, met: Collection[str]) -> None:
        """Raise unless each of the user's choices has been `met`."""
        for name in self.choices.keys() - met:
            raise FileError(path, f"has no column {self.choices[name][0]!r}, which columns= names")

    def times(self, table: Table) -> dict[str, Column]:
        """Return the columns that hold times or their parts; those in UTC are preferred."""
        result: dict[str, Column] = {}
        for column in sorted(table.columns, key=lambda column: "utc" not in column.label.lower()):
            if (name := self.name(column.label)) and name not in QUANTITIES:
                unit = self.choices.get(name, ("", ""))[1]
                label = f"{name} ({unit})" if unit else column.label
                result.setdefault(name, Column(label, column.cells))
        return result

    def measurements(self, table: Table, essential: Collection[str]) -> dict[str, list[Measured]]:
        """Return every column of each quantity that has values, the fullest first.

        A column that cannot be understood is left out with a warning, unless the user chose it or
        it is the only one of an `essential` quantity.
        """
        result: dict[str, list[Measured]] = {}
        seen: dict[tuple[str, str], Column] = {}
        faults: list[tuple[str, FileError]] = []
        for column in table.columns:
            name, unit = self.identify(column.label, column.description)
            twin = seen.setdefault((name, squash(column.label)), column)
            if name and twin.cells != column.cells:
                raise FileError(table.path, f"two different columns are headed {column.label!r}")
            try:
                is_wanted = name in QUANTITIES and twin is column
                if is_wanted and (measured := _measure(table, column, name, unit)):
                    result.setdefault(name, []).append(measured)
            except FileError as error:
                faults.append((name, error))
        found = {*result, *(["altitude"] if "pressure_altitude" in result else [])}
        for name, fault in faults:
            if name in self.choices or (name in essential and name not in found):
                raise fault
        for name, fault in faults:
            warn_left_out(fault, name)
        for options in result.values():
            options.sort(key=lambda option: np.isnan(option.values).sum())
        return result


def warn_left_out(fault: FileError, name: str) -> None:
    """Warn that a file is read without an optional quantity."""
    warn(fault.path, f"is read without this {name.replace('_', ' ')}: {fault.cause}")


def _measure(table: Table, column: Column, name: str, unit: str) -> Measured | None:
    """Return a column in our unit; None if it is not the quantity that its name suggested."""
    ours = QUANTITIES[name].units
    values, typed = parse_numbers(table, column, _HEMISPHERES.get(name, ""))
    if typed and unit and conversion(name, typed) != conversion(name, unit):
        table.refuse(column, np.char.endswith(column.cells, typed), f"is not a number in {unit}")
    unit = unit or typed
    if not unit and name in _NEED_A_UNIT and squash(column.label) != squash(name):
        return None
    values[np.isin(values, _stray_codes(values, name))] = np.nan
    _check_complete(table, column, name, unit, values)
    guesses = _UNLABELLED.get(ours, (ours,))
    options = [conversion(name, option) for option in ([unit] if unit else guesses)]
    if not any(options):
        cause = f"{column.label!r} has the unit {unit!r}, which is not known for {name}"
        raise FileError(table.path, f"{cause}; give {ours}")
    if options == [(-1, 0)]:
        lettered = [bool(re.search(r"(?i)^[nsew]|[nsew]$", cell)) for cell in column.cells]
        cause = "is negative or has a letter, but its heading already says south or west"
        table.refuse(column, (np.abs(values) <= 360) & ((values < 0) | lettered), cause)
    with np.errstate(over="ignore"):
        converted = [values * scale + offset for scale, offset in filter(None, options)]
    best = min(converted, key=lambda option: _outside(option, name).sum())
    fills = [v for v in np.unique(values[_outside(best, name)]) if _FILL.fullmatch(repr(float(v)))]
    best[np.isin(values, fills)] = np.nan
    return Measured(screen(table.path, column.label, name, best), column, not unit)


def _check_complete(table: Table, column: Column, name: str, unit: str, values: np.ndarray) -> None:
    """Refuse a column whose unit, hemisphere or minutes of arc stand in another column."""
    own = squash(split_label(column.label)[0])
    for before, other in zip([None, *table.columns], table.columns, strict=False):
        heading = squash(other.label)
        owner = re.fullmatch("(.*?)(units?|uom|单位)", heading)
        is_part = not unit and owner and own.startswith(owner[1]) and (owner[1] or before is column)
        if name in _HEMISPHERES:
            is_part = is_part or (_PART_OF_ANGLE.fullmatch(heading) and not (values % 1 > 0).any())
            if before is column or _HEMISPHERE.search(heading):
                words = [cell.lower() for cell in set(other.cells) if not MISSING.fullmatch(cell)]
                sides = _SOUTH_OR_WEST | (_NORTH_OR_EAST if (values < 0).any() else set())
                is_part = is_part or (len(words) < 3 and not sides.isdisjoint(words))
        if is_part:
            cause = f"the column {other.label!r} seems to be a part of {column.label!r}"
            remedy = "give signed decimal numbers in one column, with any unit in its heading"
            raise FileError(table.path, f"{cause}; {remedy}")


def _stray_codes(values: np.ndarray, name: str) -> list[float]:
    """Return the codes such as -99.9 or 999.9 that are not measurements, as far as can be told."""
    fills = [] if name in ("longitude", "altitude") else list(_FILLS_IN_RANGE)
    codes = np.intersect1d(values, [*_NINES, *_FILLS_IN_RANGE])
    others = np.setdiff1d(values[values > -999], codes)
    is_jumpy = name in ("relative_humidity", "wind_from_direction")
    if is_jumpy or (others.size < 2 and name not in SIZES):
        return fills
    gap = 0 if name in SIZES else 3 * np.diff(others).max()
    far = [c for c in codes if np.abs(others - c).min(initial=np.inf) > max(0.2 * abs(c), gap)]
    return fills + far


def _outside(values: np.ndarray, name: str) -> np.ndarray:
    low, high = QUANTITIES[name].valid
    return (values < low) | (values > high)


def screen(path: FilePath, label: str, name: str, values: np.ndarray) -> np.ndarray:
    """Return `values` without impossible ones. A few bring a warning; many, an error."""
    outside = _outside(values, name)
    if outside.any():
        units, (low, high) = QUANTITIES[name]
        example = f"such as {values[outside][0]:g} {units}"
        cause = f"{outside.sum()} values of {label!r}, {example}, lie outside {low:g} to {high:g}"
        if outside.sum() > max(1, 0.1 * np.isfinite(values).sum()):
            raise FileError(path, f"{cause}; is the unit right?")
        warn(path, f"{cause} and are left out")
    return np.where(outside, np.nan, values)
