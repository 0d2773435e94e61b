"""Lazy images: one graph layer for all scans, whose tasks hold a path and no data."""

import hashlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from itertools import accumulate, groupby, pairwise
from typing import Any, NamedTuple, Protocol

import dask.array as da
import h5py
import numpy as np

from congestus.core.kernels import kernel
from congestus.io import regrid
from congestus.io.agri import hdf
from congestus.io.agri.calibration import LEVELS
from congestus.io.agri.grid import Window
from congestus.io.agri.header import Header

Chunks = tuple[tuple[int, ...], tuple[int, ...]]

_STRIP_PIXELS, _MOST_PIXELS = 1_300_000, 3_000_000


class Move(Protocol):
    """Makes the image of a window from that of a larger one, its `source`."""

    def source(self, window: Window) -> Window: ...

    def __call__(self, image: np.ndarray, window: Window) -> np.ndarray: ...


class Stored(NamedTuple):
    """One image of one file, and all that a task needs to read it."""

    source: hdf.Source
    path: str
    window: Window
    chunk_rows: int
    fill: float | None
    lookup: Callable[[h5py.File], np.ndarray] | None
    """Gives the value of every count. An angle has none."""
    move: Move | None = None

    @classmethod
    def of(cls, header: Header, name: str, lookup: Any = None) -> "Stored":
        image = header.images[name]
        return cls(header.source, image.path, header.window, header.chunk_rows, image.fill, lookup)


def chunks_for(header: Header, window: Window) -> Chunks:
    """Return the strips for a Dataset: those in which `header`'s file is read, if they are fit."""
    rows, columns = window.shape
    if header.resolution == window.resolution and header.chunk_rows * columns <= _MOST_PIXELS:
        return _strips(header, window), (columns,)
    return da.core.normalize_chunks((max(_STRIP_PIXELS // columns, 1), columns), (rows, columns))


def rows_stored_together(headers: Iterable[Header], window: Window) -> int:
    """Return how many rows of a window are inflated at once, in the file that has most."""
    return max(header.chunk_rows * header.resolution // window.resolution for header in headers)


def _strips(file: Header | Stored, window: Window) -> tuple[int, ...]:
    """Return heights that end where the file's chunks do, so that each is inflated once."""
    rows, columns = window.shape
    if rows * columns <= _STRIP_PIXELS:
        return (rows,)
    height = max(_STRIP_PIXELS // columns // file.chunk_rows, 1) * file.chunk_rows
    first = (file.window.top - window.top) % height or height
    return tuple(np.diff([0, *range(first, rows, height), rows]).tolist())


def series(
    name: str,
    images: Sequence[Stored | None],
    window: Window,
    otherwise: da.Array,
    thermal_wavelength: float | None = None,
) -> da.Array:
    """Return the image of each scan on any window, whatever its file's resolution and extent.

    The result is shaped and chunked like `otherwise`, which stands in where a scan has no image.
    """
    parts, first = [], 0
    for resolution, group in groupby(images, lambda one: one.window.resolution if one else 0):
        run: list[Any] = list(group)
        part = otherwise if len(run) == len(images) else otherwise[first : first + len(run)]
        first += len(run)
        if resolution:
            stored = window.at(resolution)
            if resolution > window.resolution:
                stored = stored.grown(1)  # so that a crop's edge is interpolated as in the whole
            image = _lazy(name, run, stored, part)
            if resolution > window.resolution:
                image = regrid.refine(image, resolution // window.resolution)
                image = image[..., *window.within(stored.at(window.resolution))]
            elif resolution < window.resolution:
                factor = window.resolution // resolution
                image = regrid.coarsen(image, factor, thermal_wavelength=thermal_wavelength)
            part = image if image.chunks == part.chunks else image.rechunk(part.chunks)
        parts.append(part)
    return parts[0] if len(parts) == 1 else da.concatenate(parts)


def _lazy(name: str, images: Sequence[Stored], window: Window, like: da.Array) -> da.Array:
    """Return images of the window's resolution, with the type and the dimensions of `like`."""
    coarsest = max(images, key=lambda image: image.chunk_rows)
    strips = _cut(coarsest, window)
    heights = tuple(strip.shape[0] for strip in strips)
    # dask's own tokens would cost more than all the rest of opening a file.
    identity = repr((images, window, heights, like.ndim)).encode(errors="replace")
    key = f"{name}-{hashlib.sha256(identity).hexdigest()[:32]}"
    graph: dict[Any, Any] = {}
    for scan, image in enumerate(images):
        keys = [(key, *(scan,) * (like.ndim - 2), index, 0) for index in range(len(strips))]
        if image.move is None:
            tasks: Any = [(partial(read, image, one, like.dtype, like.ndim),) for one in strips]
        else:
            # Each of the file's chunks is still inflated once, and neighbouring strips share it.
            pieces = _cut(coarsest, image.move.source(window))
            held = {(f"stored-{key}", scan, index): one for index, one in enumerate(pieces)}
            graph |= {piece: (partial(read, image, one),) for piece, one in held.items()}
            tasks = [_moving(image.move, strip, held, like.ndim) for strip in strips]
        graph |= zip(keys, tasks, strict=True)
    return da.Array(graph, key, (*like.chunks[:-2], heights, window.shape[1:]), meta=like._meta)


def _cut(image: Stored, window: Window) -> list[Window]:
    edges = pairwise(accumulate(_strips(image, window), initial=window.top))
    return [window._replace(top=top, bottom=bottom) for top, bottom in edges]


def _moving(move: Move, window: Window, held: Mapping[Any, Window], ndim: int) -> tuple[Any, ...]:
    """Return the task that makes a strip from those of the `held` pieces that it needs."""
    _, top, bottom, *_ = move.source(window)
    rows = {
        piece: slice(max(top - one.top, 0), bottom - one.top)
        for piece, one in held.items()
        if one.top < bottom and top < one.bottom
    }
    return partial(_moved, move, window, tuple(rows.values()), ndim), *rows


def _moved(
    move: Move, window: Window, rows: Sequence[slice], ndim: int, *pieces: np.ndarray
) -> np.ndarray:
    out = move(np.concatenate([one[part] for one, part in zip(pieces, rows, strict=True)]), window)
    return out if ndim == 2 else out[None]


def read(image: Stored, window: Window, dtype: Any = np.float32, ndim: int = 2) -> np.ndarray:
    """Return any window of an image's own grid, as it is stored."""
    part = window.overlap(image.window)
    out = np.empty(window.shape, dtype)
    if part != window:
        out.fill(np.nan if out.dtype.kind == "f" else hdf.FILL)
    if not part.is_empty:
        top, left = part.top - window.top, part.left - window.left
        with hdf.opened(image.source) as file:
            if image.lookup is None:
                place = partial(_place_degrees, "Azimuth" in image.path, image.fill)
            else:
                place = partial(_place_counts, image.lookup(file))
            blocks = hdf.read_blocks(image.source, file[image.path], *part.within(image.window))
            for row, column, block in blocks:
                place(block, out, top + row, left + column)
    return out if ndim == 2 else out[None]


def _place_counts(
    table: np.ndarray, block: np.ndarray, out: np.ndarray, top: int, left: int
) -> None:
    if block.dtype.itemsize > 2:
        block = np.where((block >= 0) & (block < LEVELS), block, hdf.FILL)
    counts = np.ascontiguousarray(block, np.uint16)
    counts.flags.writeable = False  # so that one compiled version serves every layout
    _look_up(table, counts, out, top, left)


@kernel
def _look_up(table: np.ndarray, counts: np.ndarray, out: np.ndarray, top: int, left: int) -> None:
    for row in range(counts.shape[0]):
        source, target = counts[row], out[top + row, left : left + counts.shape[1]]
        for column in range(target.size):
            target[column] = table[source[column]]  # the table has an entry for every uint16


def _place_degrees(
    is_azimuth: bool, fill: float | None, block: np.ndarray, out: np.ndarray, top: int, left: int
) -> None:
    """Mask the fills. ``valid_range`` is ignored: some files' angles lie outside their own."""
    least, most = (-360, 360) if is_azimuth else (0, 180)
    degrees = np.where((least <= block) & (block <= most) & (block != fill), block, np.nan)
    rows, columns = block.shape
    out[top : top + rows, left : left + columns] = np.where(degrees < 0, degrees + 360, degrees)
