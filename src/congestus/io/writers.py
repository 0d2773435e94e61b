"""Writes results as CSV, JSON and pictures. Each file appears whole or not at all."""

import errno
import json
import struct
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import orjson
import pandas as pd
import xarray as xr
from isal import isal_zlib

from congestus.core.atomic import replacing
from congestus.core.codes import flag_table
from congestus.core.errors import FileError
from congestus.core.paths import readable
from congestus.core.remote import URL

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_ADVICE: dict[int | None, str] = {
    **dict.fromkeys(DISK_FULL, "Check the free space and your quota."),
    **dict.fromkeys(
        (errno.EACCES, errno.EPERM, errno.EROFS),
        "Check the permissions, and close any program that uses it.",
    ),
    errno.ENOENT: "A folder that holds it does not exist, or was moved or deleted during the run.",
}
_ROWS = 64  # of a picture at a time, to save memory
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


class WriteError(FileError):
    """A product could not be written. The next one would fail too."""


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write into a `WriteError` with the system's cause."""
    for protocol in filter(URL.fullmatch, (f"{part}//" for part in path.parts)):
        cause = "congestus writes only to a local disk. Give a local path, and upload the results."
        raise WriteError(protocol, f"is a URL, but {cause}")
    try:
        yield
    except OSError as error:
        cause = f"{error.strerror or error}. {_ADVICE.get(error.errno, '')}"
        raise WriteError(path, f"cannot be written: {cause.strip()}") from error


def write_bytes(content: bytes | memoryview, path: Path) -> None:
    """Write a file that was made in memory."""
    with writing(path), replacing(path) as temporary:
        temporary.write_bytes(content)


def write_csv(table: xr.Dataset, path: Path) -> None:
    """Write a 1-D Dataset in the form of `as_rows`."""
    write_rows(as_rows(table), path)


def as_rows(table: xr.Dataset) -> pd.DataFrame:
    """Return a 1-D Dataset with flags as words, and with text that no spreadsheet will run.

    An index that only numbers the rows, beside a ``cluster_id`` or ``track_id``, is left out.
    """
    ((dim, length),) = table.sizes.items()
    names = [
        name
        for name in (*table.coords, *table.data_vars)
        if name != dim or f"{dim}_id" not in table.coords
    ]
    columns = {
        name: np.broadcast_to(_cells(table[name]), length)
        for name in names
        if "grid_mapping_name" not in table[name].attrs
    }
    return pd.DataFrame(columns)


def write_rows(rows: pd.DataFrame, path: Path) -> None:
    """Write the result of `as_rows`, or rows that were read from such a file."""
    text = rows.to_csv(index=False, date_format="%Y-%m-%dT%H:%M:%SZ")
    # Excel on Windows reads Chinese names rightly only after a byte-order mark.
    content = readable(text).encode("utf-8-sig") if not text.isascii() else text.encode()
    write_bytes(content, path)


def write_json(content: Any, path: Path, *, indent: int | None = None) -> None:
    """Write strict JSON."""
    text = json.dumps(
        content, indent=indent, separators=(",", ": " if indent else ":"), allow_nan=False
    )
    write_bytes(f"{text}\n".encode(), path)


def write_geojson(collection: dict[str, Any], path: Path) -> None:
    """Write a FeatureCollection of polygons, for whose many numbers `write_json` is too slow."""
    # Only the other members hold users' words. With json's escapes they open in any encoding.
    content = {
        name: value if name == "features" else orjson.Fragment(json.dumps(value))
        for name, value in collection.items()
    }
    options = orjson.OPT_APPEND_NEWLINE | orjson.OPT_SERIALIZE_NUMPY
    write_bytes(orjson.dumps(content, option=options), path)


def write_figure(figure: "Figure", path: Path) -> None:
    """Write a matplotlib figure as PNG, and clear it."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg  # matplotlib is slow to import

    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    write_image(np.asarray(canvas.buffer_rgba())[..., :3], path)
    figure.clear()  # its cycles would hold the images until the next collection of garbage


def write_image(levels: np.ndarray, path: Path) -> None:
    """Write bytes on (row, column, colour) as a PNG.

    With one fixed filter and ISA-L, this saves a second on a disk, against Pillow at its fastest.
    """
    height, width, _ = levels.shape
    deflater, data = isal_zlib.compressobj(2, wbits=9), []
    for first in range(0, height, _ROWS):
        flat = levels[first : first + _ROWS].reshape(-1, 3 * width)
        # Each row starts with its filter. Filter 1 stores the change from the pixel to the left.
        lines = np.ones((len(flat), 1 + 3 * width), np.uint8)
        lines[:, 1:4], lines[:, 4:] = flat[:, :3], flat[:, 3:] - flat[:, :-3]
        data.append(deflater.compress(lines.data))
    header = struct.pack(">2I5B", width, height, 8, 2, 0, 0, 0)  # 8 bits for each of RGB
    with writing(path), replacing(path) as temporary, temporary.open("wb") as file:
        file.write(b"\x89PNG\r\n\x1a\n")
        for part in (b"IHDR" + header, b"".join([b"IDAT", *data, deflater.flush()]), b"IEND"):
            length, checksum = (n.to_bytes(4) for n in (len(part) - 4, isal_zlib.crc32(part)))
            file.writelines([length, part, checksum])


def _cells(column: xr.DataArray) -> np.ndarray:
    values = column.values
    if "flag_values" in column.attrs:
        words: dict[Hashable, str] = {code: word for word, code in flag_table(column).items()}
        return np.array([words.get(code, "") for code in values.ravel().tolist()], object)
    if "flag_masks" in column.attrs:
        masks, values = flag_table(column).items(), np.nan_to_num(values.ravel())
        if values.dtype.kind == "u":  # all bits together are a fill value
            values = values * (values != np.iinfo(values.dtype).max)
        codes, places = np.unique(values, return_inverse=True)
        flags = [" ".join(word for word, bit in masks if int(bits) & bit) for bits in codes]
        return np.array(flags, object)[places]
    if values.dtype.kind in "OUT":
        texts = map(str, values.ravel().tolist())
        return np.array(["'" * text.startswith(_FORMULA_STARTS) + text for text in texts], object)
    return values
