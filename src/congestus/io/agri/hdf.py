"""HDF5 access that is quick under threads, and that turns any damage into one clear error."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import deflate
import h5py
import numpy as np

from congestus.core.errors import CongestusError, FileError
from congestus.core.files import open_hdf5

_OTHER_FORMATS = {
    b"\x0e\x03\x13\x01": "is an HDF4 file, as MODIS and CALIOP use; AGRI files are HDF5",
    b"CDF": "is a netCDF-3 file; AGRI files are HDF5",
    b"PK\x03\x04": "is a ZIP archive; unpack it first",
    b"\x1f\x8b": "is compressed with gzip; unpack it first",
    b"BZh": "is compressed with bzip2; unpack it first",
    b"<": "is a web page, probably from a failed download",
}
_SHUFFLE, _DEFLATE = h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_DEFLATE
FILL = 65535
_SMALL_CHUNK = 32_768  # bytes; a loop in Python over smaller chunks is slower than HDF5's own


class Source(NamedTuple):
    """A file as it was when first seen. Graphs hold this, never an open file."""

    path: str
    size: int
    modified: int

    @classmethod
    def of(cls, path: str | Path) -> "Source":
        try:
            status = Path(path).stat()
        except OSError as error:
            raise FileError(path, (error.strerror or str(error)).lower()) from error
        return cls(str(Path(path).absolute()), status.st_size, status.st_mtime_ns)


@contextmanager
def opened(source: Source) -> Iterator[h5py.File]:
    """Open a file for reading; whatever HDF5 objects to becomes a `FileError`."""
    if Source.of(source.path) != source:
        raise FileError(source.path, "has changed since it was opened; open it again")
    try:
        with open_hdf5(source.path) as file:
            yield file
    except CongestusError:
        raise
    # h5py spreads HDF5's complaints about a damaged file over all of these.
    except (OSError, RuntimeError, KeyError, ValueError, TypeError, deflate.DeflateError) as error:
        raise FileError(source.path, _cause(source, error)) from error


def _cause(source: Source, error: Exception) -> str:
    if source.size == 0:
        return "is empty"
    try:
        with Path(source.path).open("rb") as file:
            start = file.read(8)
    except OSError as unreadable:
        return (unreadable.strerror or str(unreadable)).lower()
    for signature, cause in _OTHER_FORMATS.items():
        if start.startswith(signature):
            return cause
    if whole := re.search(r"truncated file.*stored_eof = (\d+)", str(error)):
        return f"is truncated: {source.size} of {whole[1]} bytes; download it again"
    if "signature not found" in str(error):
        return "is not an HDF5 file"
    if re.search("filter.* not registered|plugin", str(error)):
        return "needs a compression filter that HDF5 lacks; install hdf5plugin and import it first"
    return f"is damaged ({' '.join(str(error).split())}); download it again"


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
    chunks = _Chunks(dataset, _stored_sizes(source, dataset.name))
    if chunks.size < _SMALL_CHUNK:
        yield 0, 0, chunks.read_together(rows, columns)
        return
    for top, chunk_rows, row in _pieces(rows, chunks.shape[0]):
        for left, chunk_columns, column in _pieces(columns, chunks.shape[1]):
            yield row, column, chunks.read(top, left)[chunk_rows, chunk_columns]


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
        if ((row < 0) | (row >= sizes.shape[0]) | (column < 0) | (column >= sizes.shape[1])).any():
            raise OSError("a chunk lies outside its image")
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


class _Chunks:
    """Where nothing was written they give `FILL`; HDF5 would give zeros, which are valid counts."""

    def __init__(self, dataset: h5py.Dataset, stored_sizes: np.ndarray) -> None:
        self.dataset, self.dtype, self.shape = dataset, dataset.dtype, dataset.chunks
        self.size = self.shape[0] * self.shape[1] * self.dtype.itemsize
        self.filters, self.stored_sizes = _filters(dataset), stored_sizes

    def read_together(self, rows: slice, columns: slice) -> np.ndarray:
        values = self.dataset[rows, columns]
        if self.stored_sizes.all():
            return values
        chunk = np.ix_(np.r_[rows] // self.shape[0], np.r_[columns] // self.shape[1])
        return np.where(self.stored_sizes[chunk] > 0, values, np.uint16(FILL))

    def read(self, top: int, left: int) -> np.ndarray:
        stored = self.stored_sizes[top // self.shape[0], left // self.shape[1]]
        if not stored:
            return np.broadcast_to(np.uint16(FILL), self.shape)
        # A writer may skip the filters for any chunk, and for those at the edge without a mark.
        if stored >= self.size or self.filters not in ([_DEFLATE], [_SHUFFLE, _DEFLATE]):
            return self.dataset[top : top + self.shape[0], left : left + self.shape[1]]
        raw = deflate.zlib_decompress(self.dataset.id.read_direct_chunk((top, left))[1], self.size)
        if self.filters == [_DEFLATE]:
            return np.frombuffer(raw, self.dtype).reshape(self.shape)
        return self._unshuffle(np.frombuffer(raw, np.uint8).reshape(-1, *self.shape))

    def _unshuffle(self, planes: np.ndarray) -> np.ndarray:
        """Join planes of bytes by shifting, which is far quicker than transposing them."""
        planes = planes if self.dtype.str[0] == ">" else planes[::-1]
        joined = planes[0].astype(f"u{self.dtype.itemsize}")
        for plane in planes[1:]:
            joined <<= 8
            joined |= plane
        return joined.view(self.dtype.newbyteorder("="))
