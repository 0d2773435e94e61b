"""HDF5 access that is quick under threads, and that turns any damage into one clear error."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, NamedTuple

import deflate
import h5py
import numpy as np

from congestus.core.errors import CongestusError, FileError
from congestus.core.files import open_hdf5
from congestus.core.paths import Input, as_input
from congestus.io.faults import FilePath, wrong_format

_SHUFFLE, _DEFLATE = h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_DEFLATE
FILL = 65535
# h5py spreads HDF5's complaints about a damaged file over all of these.
_COMPLAINTS = (OSError, RuntimeError, LookupError, ValueError, TypeError, deflate.DeflateError)
_SMALL_CHUNK = 32_768  # bytes; a loop in Python over smaller chunks is slower than HDF5's own


class Fault(Exception):
    """Why a file cannot be used. `opened` adds its name."""


class Source(NamedTuple):
    """A file as it was when first seen. Graphs hold this, never an open file."""

    path: Input
    size: int
    modified: int

    @classmethod
    def of(cls, path: FilePath) -> "Source":
        try:
            status = (file := as_input(path)).stat()
        except OSError as error:
            raise FileError(path, (error.strerror or str(error)).lower()) from error
        return cls(file.absolute(), status.st_size, status.st_mtime_ns)


@contextmanager
def opened(source: Source) -> Iterator[h5py.File]:
    """Open a file for reading; whatever HDF5 objects to becomes a `FileError`."""
    if Source.of(source.path) != source:
        raise FileError(source.path, "has changed since it was opened; open it again")
    try:
        with open_hdf5(source.path) as file:
            yield file
    except Fault as fault:
        raise FileError(source.path, str(fault)) from None
    except CongestusError:
        raise
    except _COMPLAINTS as error:
        if "signature not found" in str(error) or getattr(error, "filename", None):
            raise wrong_format(source.path, "is not an HDF5 file, as those of AGRI are") from error
        if whole := re.search(r"truncated file.*stored_eof = (\d+)", str(error)):
            cause = f"is truncated: {source.size} of {whole[1]} bytes; download it again"
        elif re.search("filter.* not registered|plugin", str(error)):
            cause = "needs a compression filter that HDF5 lacks; install and import hdf5plugin"
        else:
            cause = f"is damaged ({' '.join(str(error).split())}); download it again"
        raise FileError(source.path, cause) from error


def contents(file: h5py.File) -> dict[str, str]:
    """Return the path of everything in a file by its last name: layouts differ in their groups."""
    paths: list[str | bytes] = []
    file.visit(paths.append)
    return {path.rpartition("/")[2]: path for path in paths if isinstance(path, str)}


def find(file: h5py.File, paths: Mapping[str, str], *names: str) -> h5py.Dataset | None:
    """Return the first of the named datasets that is among a file's `contents`."""
    for path in filter(None, map(paths.get, names)):
        found = h5py.h5o.open(file.id, path.encode())
        if isinstance(found, h5py.h5d.DatasetID):
            return h5py.Dataset(found, readonly=True)
    return None


def text(node: h5py.HLObject, name: str) -> str | None:
    """Return a text attribute, which may be bytes in UTF-8 or GBK, or in an array of one."""
    value: Any = node.attrs.get(name)
    if isinstance(value, np.ndarray):
        value = value.flat[0] if value.size else None
    if value is None or isinstance(value, h5py.Empty):
        return None
    raw = value if isinstance(value, bytes) else str(value).encode(errors="surrogateescape")
    try:
        return raw.decode().strip("\0 ")
    except UnicodeDecodeError:
        return raw.decode("gbk", errors="replace").strip("\0 ")


def numbers(node: h5py.HLObject, name: str) -> tuple[float, ...]:
    """Return the values of a numeric attribute; none if it is absent or holds no number.

    A file has over a hundred to read, and h5py's ``attrs`` takes three times as long.
    """
    try:
        attribute = h5py.h5a.open(node.id, name.encode())
        values = np.empty(attribute.shape)
        attribute.read(values, h5py.h5t.NATIVE_DOUBLE)
    except KeyError:
        return ()
    except (OSError, TypeError):  # it is empty, or text
        try:
            values = np.asarray(node.attrs[name], float)
        except (ValueError, TypeError):
            return ()
    return tuple(values.ravel().tolist())


def number(node: h5py.HLObject, name: str) -> float | None:
    """Return a numeric attribute, or None."""
    return next(iter(numbers(node, name)), None)


def read_blocks(
    source: Source, dataset: h5py.Dataset, rows: slice, columns: slice
) -> Iterator[tuple[int, int, np.ndarray]]:
    """Yield part of an image in blocks, each after its row and column within that part.

    HDF5 inflates under a lock that all threads share, so large compressed chunks are fetched raw
    and inflated here, with libdeflate. Their checksums are verified all the same.
    """
    if dataset.chunks is None:
        yield 0, 0, dataset[rows, columns]
        return
    sizes, (height, width) = _stored_sizes(source, dataset.name), dataset.chunks
    # Where nothing was written HDF5 would give zeros, which are valid counts.
    if height * width * dataset.dtype.itemsize < _SMALL_CHUNK:
        values = dataset[rows, columns]
        if not sizes.all():
            is_written = sizes[np.ix_(np.r_[rows] // height, np.r_[columns] // width)] > 0
            values = np.where(is_written, values, np.uint16(FILL))
        yield 0, 0, values
        return
    for top, chunk_rows, row in _pieces(rows, height):
        for left, chunk_columns, column in _pieces(columns, width):
            chunk = _read_chunk(dataset, top, left, sizes[top // height, left // width])
            yield row, column, chunk[chunk_rows, chunk_columns]


@lru_cache(maxsize=32)
def _stored_sizes(source: Source, name: str) -> np.ndarray:
    """Return the bytes that each chunk takes, and 0 for one that was never written.

    They are listed in one pass, since HDF5 searches the whole index to describe any one chunk.
    """
    with opened(source) as file:
        dataset, listed = file[name], list[Any]()
        dataset.id.chunk_iter(listed.append)
        shape, is_filtered = np.array(dataset.chunks), bool(_filters(dataset))
        whole = shape.prod() * dataset.dtype.itemsize
        sizes = np.zeros(-(-np.array(dataset.shape) // shape), np.uint32)
        facts = [(*chunk.chunk_offset, chunk.filter_mask, chunk.size) for chunk in listed]
        top, left, skipped, size = np.array(facts, np.uint64).reshape(-1, 4).T.astype(np.int64)
        row, column = top // shape[0], left // shape[1]
        if (size > 2 * whole + 1024).any() or not (is_filtered or (size == whole).all()):
            raise OSError("a chunk has the wrong size")
        if ((skipped != 0) & (size < whole)).any():
            raise OSError("a compressed chunk is marked as uncompressed")
        sizes[row, column] = size
    return sizes


def _filters(dataset: h5py.Dataset) -> list[int]:
    layout = dataset.id.get_create_plist()
    return [layout.get_filter(index)[0] for index in range(layout.get_nfilters())]


def _pieces(wanted: slice, length: int) -> Iterator[tuple[int, slice, int]]:
    """Yield each chunk's origin, the slice of it that is wanted, and that slice's place."""
    for origin in range(wanted.start // length * length, wanted.stop, length):
        start, stop = max(origin, wanted.start), min(origin + length, wanted.stop)
        yield origin, slice(start - origin, stop - origin), start - wanted.start


def _read_chunk(dataset: h5py.Dataset, top: int, left: int, stored_size: int) -> np.ndarray:
    (height, width), dtype, filters = dataset.chunks, dataset.dtype, _filters(dataset)
    size = height * width * dtype.itemsize
    if not stored_size:
        return np.broadcast_to(np.uint16(FILL), (height, width))
    # A writer may skip the filters for any chunk, and for those at the edge without a mark.
    if stored_size >= size or filters not in ([_DEFLATE], [_SHUFFLE, _DEFLATE]):
        return dataset[top : top + height, left : left + width]
    raw = deflate.zlib_decompress(dataset.id.read_direct_chunk((top, left))[1], size)
    if filters == [_DEFLATE]:
        return np.frombuffer(raw, dtype).reshape(height, width)
    # Joining the planes of bytes by shifting is far quicker than transposing them.
    planes = np.frombuffer(raw, np.uint8).reshape(-1, height, width)
    first, *others = planes if dtype.str[0] == ">" else planes[::-1]
    joined = first.astype(f"u{dtype.itemsize}")
    for plane in others:
        joined <<= 8
        joined |= plane
    return joined.view(dtype.newbyteorder("="))
