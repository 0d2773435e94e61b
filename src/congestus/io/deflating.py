"""Arrays that are held as HDF5's filters store them: each chunk as planes of bytes, deflated."""

from itertools import product
from typing import Any

import deflate
import numpy as np
from isal import isal_zlib
from xarray.backends import BackendArray
from xarray.core import indexing

from congestus.core.kernels import lean_kernel
from congestus.core.mapping import in_threads

ROWS = 458
"""Of a chunk: a sixth of a 4 km disk."""
_COLUMNS = 229  # narrow chunks compress better, since a pixel is like the one above it


class Deflated(BackendArray):
    """An array of numbers. With `smallest` it takes ten times as long, and saves a tenth."""

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype, *, smallest: bool = False) -> None:
        self.shape, self.dtype, self._smallest = shape, dtype, smallest
        self.chunk_shape = tuple(min(n, _COLUMNS if axis else ROWS) for axis, n in enumerate(shape))
        self.blocks: dict[tuple[int, ...], bytes] = {}
        """Each chunk, by the index of its first value."""

    def add(self, values: np.ndarray, first_row: int = 0, each: Any = in_threads) -> None:
        """Take in some rows of the array, which must begin and end with a chunk."""
        sizes = zip(values.shape, self.chunk_shape, strict=True)
        corners = list(product(*(range(0, size, step) for size, step in sizes)))
        blocks = each(lambda corner: self._deflated(values[self._place(corner)]), corners)
        for (row, *others), block in zip(corners, blocks, strict=True):
            self.blocks[first_row + row, *others] = block

    def lazy(self) -> Any:
        """Return it as the data of an xarray Variable, which inflates it on loading."""
        return indexing.LazilyIndexedArray(self)

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._inflated)

    def _place(self, corner: tuple[int, ...]) -> tuple[slice, ...]:
        return tuple(slice(at, at + n) for at, n in zip(corner, self.chunk_shape, strict=True))

    def _deflated(self, part: np.ndarray) -> bytes:
        if part.shape != self.chunk_shape:  # the chunks at the edge are stored whole
            part = np.pad(part, [(0, n) for n in np.subtract(self.chunk_shape, part.shape)])
        chunk = np.ascontiguousarray(part, self.dtype)
        planes = np.empty((chunk.itemsize, chunk.size), np.uint8)
        _split(chunk.ravel().view(f"u{chunk.itemsize}"), planes)
        if self._smallest:
            return bytes(deflate.zlib_compress(planes.data, 6))
        # Each plane gets a Huffman code of its own, which saves 3 %.
        stream = isal_zlib.compressobj(2)
        coded = [stream.compress(one.data) + stream.flush(isal_zlib.Z_FULL_FLUSH) for one in planes]
        return b"".join([*coded, stream.flush()])

    def _inflated(self, key: Any) -> np.ndarray:
        values = np.empty(self.shape, self.dtype)

        def fill(corner: tuple[int, ...]) -> None:
            chunk, part = np.empty(self.chunk_shape, self.dtype), values[self._place(corner)]
            planes = np.frombuffer(
                isal_zlib.decompress(self.blocks[corner], 15, chunk.nbytes), "u1"
            )
            _join(planes.reshape(chunk.itemsize, -1), chunk.ravel().view(f"u{chunk.itemsize}"))
            part[...] = chunk[tuple(map(slice, part.shape))]

        in_threads(fill, self.blocks)
        return values[key]


@lean_kernel
def _split(values: np.ndarray, planes: np.ndarray) -> None:
    for plane in range(len(planes)):
        for i in range(values.size):
            planes[plane, i] = values[i] >> np.uint8(8 * plane)


@lean_kernel
def _join(planes: np.ndarray, values: np.ndarray) -> None:
    for i in range(values.size):
        values[i] = planes[-1, i]
    for plane in range(len(planes) - 2, -1, -1):
        for i in range(values.size):
            values[i] = values[i] << np.uint8(8) | planes[plane, i]
