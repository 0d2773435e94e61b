"""Reads a channel's spectral response from a text table."""

import re
from pathlib import Path

import numpy as np

from congestus.core.errors import CongestusError, FileError
from congestus.io.measurements import squash
from congestus.io.text.numbers import parse_numbers
from congestus.io.text.table import Column, Table, read_lines, read_table
from congestus.radiation.build.spectra import Response

_HEADINGS = {
    "wavenumber": r"wave?num|^wn|波数",
    "wavelength": r"wave?len|^wv?l|lambda|^λ|波长",
    "response": r"resp|^srf|^rsr|响应",
}
_EXPECTED = "wavelength (µm or nm) or wavenumber (cm-1), and response"


def read_response(path: Path) -> Response:
    """Read a table of wavelength or wavenumber, and response. Two bare columns are µm first."""
    lines = read_lines(path)
    try:
        table = read_table(path, lines, _recognise, _EXPECTED)
    except FileError:
        first = next((line for line in lines if line.strip() and line.lstrip()[0] != "#"), "")
        bare = re.fullmatch(r"\s*[\d.eE+-]+(\s*[,;\t]|\s)\s*[\d.eE+-]+\s*", first)
        if bare is None:
            raise
        header = f"wavelength{bare[1].strip() or ' '}response"
        table = read_table(path, [header, *lines], _recognise, _EXPECTED, first_line=0)
    columns = table.by_name()
    spectral = columns.get("wavelength") or columns.get("wavenumber")
    relative = columns.get("response")
    if spectral is None or relative is None:
        raise FileError(path, f"needs columns of {_EXPECTED}")
    position, unit = _numbers(table, spectral)
    table.refuse(spectral, position <= 0, "is not positive")
    if spectral.name == "wavenumber":
        position = 1e4 / position
    elif re.search(r"(nm|nanomet(er|re)s?)$", squash(spectral.label + unit)):
        position = position / 1000
    response = _numbers(table, relative)[0]
    try:
        return Response.from_samples(path.stem, position, response)
    except CongestusError as error:
        raise FileError(path, str(error)) from error


def _recognise(label: str) -> str | None:
    return next((name for name, word in _HEADINGS.items() if re.search(word, squash(label))), None)


def _numbers(table: Table, column: Column) -> tuple[np.ndarray, str]:
    values, unit = parse_numbers(table, column)
    table.refuse(column, np.isnan(values), "is missing; remove the row")
    return values, unit
