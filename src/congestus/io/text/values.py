"""From a table's columns to quantities in our names and units."""

import re
import warnings
from collections.abc import Collection, Mapping
from os import PathLike
from typing import NamedTuple

import numpy as np

from congestus.core.errors import CongestusError, CongestusWarning, FileError
from congestus.io import measurements
from congestus.io.measurements import QUANTITIES, split_label, squash
from congestus.io.text import companions
from congestus.io.text.numbers import parse_numbers
from congestus.io.text.table import Column, Table
from congestus.io.text.times import time_role

Choices = Mapping[str, str | tuple[str, str]]
"""A user's choice of columns: our name to a heading, or to a heading and its unit."""

_HEMISPHERES = {"latitude": "NS", "longitude": "EW"}
_FILL = re.compile(
    r"-?(9{2,}(\.9*)?0*|9\.99+|7777\.0|8888\.0|3276[678]\.0|6553[45]\.0)|.*e\+[23]\d"
)
_FILLS_IN_RANGE = (-99.0, -99.9, -99.99)
_NINES = (99.9, 99.99, 99.999, 999, 999.9, 999.99, 999.999, 9999, 9999.9, 9999.99, 99999)
_SIZES = ("cloud_effective_radius", "cloud_effective_diameter")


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

    def identify(self, label: str, description: str = "") -> tuple[str, str] | None:
        """Return our name for a column, and its unit."""
        text, unit = split_label(label[:400])
        for name, (heading, chosen_unit) in self.choices.items():
            if squash(heading) in (squash(label), squash(text)):
                own = measurements.identify(label)
                return name, chosen_unit or unit or (own[1] if own else "")
        role = time_role(label[:400])
        found = (role, unit) if role else measurements.identify(label, description)
        if found is None or found[0] in self.choices or not (role or found[0] in self.names):
            return None
        return found

    def within(self, table: Table) -> "Headings":
        """Return these headings without the choices that name no column of `table`."""
        present = {self.name(column.label) for column in table.columns}
        return Headings(self.names, {n: c for n, c in self.choices.items() if n in present})

    def name(self, label: str) -> str | None:
        """Return our name for a heading."""
        found = self.identify(label)
        return found[0] if found else None

    def times(self, table: Table) -> dict[str, Column]:
        """Return the columns that hold times or their parts; those in UTC are preferred."""
        result: dict[str, Column] = {}
        for column in sorted(table.columns, key=lambda column: "utc" not in column.label.lower()):
            if (name := column.name) and name not in QUANTITIES:
                unit = self.choices.get(name, ("", ""))[1]
                result.setdefault(
                    name, Column(f"{name} ({unit})", column.cells) if unit else column
                )
        return result

    def measurements(self, table: Table, essential: Collection[str]) -> dict[str, list[Measured]]:
        """Return every column of each quantity that has values, the fullest first.

        A column that cannot be understood is left out with a warning, unless the user chose it or
        it is the only one of an `essential` quantity.
        """
        result: dict[str, list[Measured]] = {}
        seen: dict[str, Column] = {}
        faults: list[tuple[str, FileError]] = []
        for column in table.columns:
            name, unit = self.identify(column.label, column.description) or ("", "")
            twin = seen.setdefault(f"{name} {squash(column.label)}", column)
            if name and twin is not column and twin.cells != column.cells:
                raise FileError(table.path, f"two different columns are headed {column.label!r}")
            if name in QUANTITIES and twin is column:
                try:
                    measured = _measure(table, column, name, unit)
                    result.setdefault(name, []).extend([measured] if measured else [])
                except FileError as error:
                    faults.append((name, error))
        for name, fault in faults:
            stand_in = name == "altitude" and result.get("pressure_altitude")
            if name in self.choices or (name in essential and not (result.get(name) or stand_in)):
                raise fault
        for name, fault in faults:
            warn_left_out(fault, name)
        for name in self.choices.keys() - self.within(table).choices.keys():
            raise table.lacks(f"column {self.choices[name][0]!r}")
        return {
            name: sorted(options, key=lambda option: np.isnan(option.values).sum())
            for name, options in result.items()
            if options
        }


def warn_left_out(fault: FileError, name: str) -> None:
    """Warn that a file is read without an optional quantity."""
    message = f"{fault}{'' if str(fault).endswith('?') else '.'} The file is read without this "
    message += f"{name.replace('_', ' ')}."
    warnings.warn(message, CongestusWarning, stacklevel=3)


def stored_values(table: Table, column: Column, hemispheres: str = "") -> tuple[np.ndarray, str]:
    """Return a column's numbers, scaled and without declared fills, and any unit in its cells."""
    values, unit = parse_numbers(table, column, hemispheres)
    for code in column.missing:
        values[np.isclose(values, code, rtol=1e-9, atol=0)] = np.nan
    with np.errstate(over="ignore"):
        return values * column.scale, unit


def _measure(table: Table, column: Column, name: str, unit: str) -> Measured | None:
    """Return a column in our unit; None if it is not the quantity that its name suggested."""
    quantity = QUANTITIES[name]
    values, typed = stored_values(table, column, _HEMISPHERES.get(name, ""))
    if (
        typed
        and unit
        and measurements.conversion(name, typed) != measurements.conversion(name, unit)
    ):
        row = next(row for row, cell in enumerate(column.cells) if cell.endswith(typed))
        raise table.error(column, row, f"is not a number in {unit}")
    unit = unit or typed or companions.stated_unit(table, column)
    values[np.isin(values, _stray_codes(values, name))] = np.nan
    if name not in ("longitude", "altitude"):
        values[np.isin(values, _FILLS_IN_RANGE)] = np.nan
    guesses = quantity.unlabelled or (quantity.units,) * (squash(column.label) == squash(name))
    options = [measurements.conversion(name, option) for option in ([unit] if unit else guesses)]
    if not any(options):
        if not unit:
            return None
        cause = f"{column.label!r} has the unit {unit!r}, which is not known for {name}"
        raise FileError(table.path, f"{cause}; give {quantity.units}")
    with np.errstate(over="ignore"):
        converted = [values * scale + offset for scale, offset in filter(None, options)]
    if name in _HEMISPHERES:
        converted = [_signed(table, column, name, values, options[0] == (-1, 0))]
    best = min(converted, key=lambda option: _outside(option, name).sum())
    fills = [v for v in np.unique(values[_outside(best, name)]) if _FILL.fullmatch(repr(float(v)))]
    best[np.isin(values, fills)] = np.nan
    return Measured(screen(table.path, column.label, name, best), column, not unit)


def _stray_codes(values: np.ndarray, name: str) -> list[float]:
    """Return codes such as 999.9 that could be measurements, but lie far from all the others."""
    codes = np.intersect1d(values, [*_NINES, *_FILLS_IN_RANGE])
    if not codes.size or name in ("relative_humidity", "wind_from_direction"):
        return []
    others = np.setdiff1d(values[np.isfinite(values)], codes)
    others = others[others > -999]
    if others.size < 2 and name not in _SIZES:
        return []
    gap = 0 if name in _SIZES else 3 * np.diff(others).max()
    return [c for c in codes if np.abs(others - c).min(initial=np.inf) > max(0.2 * abs(c), gap)]


def _signed(
    table: Table, column: Column, name: str, values: np.ndarray, is_reversed: bool
) -> np.ndarray:
    """Return degrees north or east. A cell's own hemisphere outranks that of its heading."""
    values = companions.whole_angle(table, column, name, values)
    if (signs := companions.hemisphere(table, column, name)) is not None:
        clash = (signs > 0) & (values < 0) & (values >= -360)
        table.refuse(column, clash, "is negative, but marked north or east")
        return np.abs(values) * signs
    if not is_reversed:
        return values
    marked = np.array([bool(re.search(r"(?i)^[nsew]|[nsew]$", cell)) for cell in column.cells])
    plain = values[~marked & (np.abs(values) <= 360)]
    if plain.size and (plain < 0).all():
        cause = (
            f"{column.label!r} is measured toward the south or west, but has negative values; "
            "remove the direction or the minus signs"
        )
        raise FileError(table.path, cause)
    return np.where(marked, values, -values)


def _outside(values: np.ndarray, name: str) -> np.ndarray:
    low, high = QUANTITIES[name].valid
    return (values < low) | (values > high)


def screen(path: str | PathLike[str], label: str, name: str, values: np.ndarray) -> np.ndarray:
    """Return `values` without impossible ones. A few bring a warning; many, an error."""
    outside = _outside(values, name)
    if outside.any():
        quantity = QUANTITIES[name]
        cause = (
            f"{outside.sum()} values of {label!r}, such as {values[outside][0]:g} {quantity.units},"
            f" lie outside {quantity.valid[0]:g} to {quantity.valid[1]:g}"
        )
        if outside.sum() > max(1, 0.1 * np.isfinite(values).sum()):
            raise FileError(path, f"{cause}; is the unit right?")
        warnings.warn(f"{path}: {cause} and are left out.", CongestusWarning, stacklevel=2)
    return np.where(outside, np.nan, values)
