"""Turns a text file into lines, in whatever encoding it was saved."""

import re
import unicodedata
from os import PathLike

import chardet

from congestus.core.errors import FileError
from congestus.core.paths import first_bytes

LARGEST_TEXT = 256 * 2**20
"""Bytes; ten hours of 300 variables at 1 Hz take half of it."""

_ENCODINGS = (
    "utf-8",
    "utf-8-sig",
    "utf-16",
    "utf-16-le",
    "utf-16-be",
    "utf-32",
    "gb18030",
    "cp1252",
)
_PLAIN = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-")
    | dict.fromkeys("\u201c\u201d\u201e\u2033", '"')
    | dict.fromkeys("\u2018\u2019\u2032", "'")
    | dict.fromkeys("\u00ba\u02da", "°")
    | dict.fromkeys("\ufeff\u200b\u200e\u200f\u2060\u00ad")
    | {"\0": "\ufffd"}  # harmless in a remark, and an error in a number
)


def read_lines(path: str | PathLike[str]) -> list[str]:
    """Return a file's lines, with typographic and full-width characters made plain.

    The last is empty if the file ends with a line break.
    """
    data = first_bytes(path, LARGEST_TEXT + 1)
    if len(data) > LARGEST_TEXT:
        raise FileError(
            path, f"is too large; the limit for a text table is {LARGEST_TEXT >> 20} MB"
        )
    data = data.removesuffix(b"\x1a")  # DOS programs end a file with it
    found = chardet.detect(data, include_encodings=_ENCODINGS, max_bytes=LARGEST_TEXT)
    if found["encoding"] is None:
        cause = (
            f"holds binary data ({found['mime_type']}), not text; save a workbook as CSV, unpack "
            "a compressed file, and convert GRIB to netCDF"
        )
        raise FileError(path, cause)
    text = data.decode(found["encoding"], errors="replace").translate(_PLAIN)
    return re.split(r"\r*\n|\r", unicodedata.normalize("NFKC", text).translate(_PLAIN))
