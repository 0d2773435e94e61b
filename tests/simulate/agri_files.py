"""Writes any arrays as an AGRI Level 1 file, in each variant of the format that is known."""

import io

import h5py
import numpy as np

from congestus.simulate import instrument
from congestus.simulate.agri_file import Frame, set_attrs, utc, write_file


def write_agri(
    folder,
    data,
    *,
    platform="FY-4B",
    start="2025-04-15T05:00",
    resolution=4000,
    region="REGC",
    origin=None,
    longitude=None,
    attrs=None,
    **layout,
):
    """Write `data` as `write_file` does, and return the path.

    Numbers are broadcast, and a uint16 array is stored untouched, as counts. `origin` is the
    full-disk line and column of the first pixel; by default the arrays are centred. `attrs`
    replaces root attributes, and None removes one. `layout` is for `rearrange`.
    """
    arrays = dict(zip(data, np.broadcast_arrays(*map(np.asarray, data.values())), strict=True))
    shape = next(iter(arrays.values())).shape
    origin = origin or [(instrument.disk_size(resolution) - size) // 2 for size in shape]
    lines, columns = (first + np.arange(size) for first, size in zip(origin, shape, strict=True))
    longitude = instrument.DEFAULT_LONGITUDE[platform] if longitude is None else longitude
    frame = Frame(platform, longitude, resolution, region, lines, columns, utc(start))
    counts = {name: values for name, values in arrays.items() if values.dtype == np.uint16}
    path = write_file(folder, frame, {n: v for n, v in arrays.items() if n not in counts})
    with h5py.File(path, "r+", locking=False) as file:
        for name, values in counts.items():
            file.get("Data", file)[f"NOMChannel{name[1:]}"][frame.window] = values
        for name, value in (attrs or {}).items():
            file.attrs.pop(name, None)
            if value is not None:
                set_attrs(file, {name: value})
    if layout:
        rearrange(path, **layout)
    return path


def rearrange(path, byte_order="|", tables_at_root=False, omit=()):
    """Write a file anew, in another byte order, or without the datasets that `omit` names."""
    with h5py.File(io.BytesIO(path.read_bytes())) as old, h5py.File(path, "w") as new:

        def copy(where, dataset):
            name = where.rpartition("/")[2]
            if isinstance(dataset, h5py.Group) or name in omit:
                return
            where = name if tables_at_root and name.startswith("CALChannel") else where
            dtype = dataset.dtype.newbyteorder(byte_order)
            made = new.create_dataset_like(where, dataset, dtype=dtype, track_times=False)
            made[...] = dataset[...]
            made.attrs.update(dataset.attrs)

        old.visititems(copy)
        new.attrs.update(old.attrs)
