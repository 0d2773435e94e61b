"""One Zarr store for a whole run, with every scan along ``time``.

A scan is published with its ``pixels.nc``, which is removed once the store holds it. A place in the
store gets its ``slot_time`` last, and a scan is copied before its old place is reused. So after a
kill every scan is whole somewhere, and the next run finishes the work.
"""

import json
import shutil
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, cast

import dask.array as da
import numpy as np
import xarray as xr
import zarr

from congestus.core.atomic import flush, partial_path
from congestus.core.codes import NODATA, no_value
from congestus.io.netcdf import chunk_shape
from congestus.io.writers import write_bytes, writing
from congestus.output.folder import SLOTS, Name, ScanFolder, reading
from congestus.output.joining import POSITION, Grid, of_every_scan, with_position, with_time_axis

_EPOCH = np.datetime64("2000-01-01", "us")
_TIME = {"units": "microseconds since 2000-01-01", "calendar": "standard", "dtype": "int64"}
_SPARE = f"{SLOTS}/metadata.json"  # inside an array, where Zarr does not look
_TIMES_IN_A_CHUNK = 4096
_EMPTY = np.iinfo(np.int64).min  # NaT


class Store:
    """The store of an output folder whose lock is held. It need not exist yet."""

    def __init__(self, root: Path) -> None:
        self.path = root / Name.STORE
        self.slots: list[str] = []
        """The scan at each place; empty where a kill left none."""
        self._arrays: dict[str, Any] = {}
        if self.path.exists():
            self._open()

    def grid(self) -> Grid | None:
        """Return the grid that all scans must share."""
        return Grid.of(xr.open_zarr(self.path, chunks=None)) if self._arrays else None

    def chunk_count(self, slot: str) -> int:
        """Return how many files hold a scan's images. Zarr reads a missing one as zeros."""
        files = self._chunks(self.slots.index(slot)) if slot in self.slots else ()
        return sum(file.is_file() and file.stat().st_size > 0 for file in files)

    def update(self, waiting: Collection[ScanFolder], withdrawn: Collection[str] = ()) -> None:
        """Take in the ``pixels.nc`` of some scans, in order of time, and leave out others."""
        wanted = sorted({*self.slots, *(scan.slot for scan in waiting)} - {"", *withdrawn})
        with writing(self.path):
            if self._arrays and (waiting or withdrawn or wanted != self.slots):
                self._arrange(wanted)
            for scan in waiting:
                with scan.pixels() as pixels:
                    self._define(pixels := _as_stored(pixels, scan), len(wanted))
                    self._put(wanted.index(scan.slot), pixels, scan)
                self._publish()
                manifest = scan.manifest()
                manifest.content["chunks"] = self.chunk_count(scan.slot)
                manifest.remove(Name.PIXELS)

    def sweep(self, pattern: str = "**/*.partial*") -> None:
        """Remove the files that were being written when a run was killed."""
        for path in self.path.glob(pattern):
            path.unlink()

    def _open(self) -> None:
        with reading(self.path):
            self.sweep("*.partial")
            if not (self.path / ".zgroup").exists():  # it was copied without hidden files
                described = json.loads((self.path / _SPARE).read_bytes())["metadata"]
                for name in sorted(described, key=lambda name: name == ".zgroup"):
                    write_bytes(json.dumps(described[name]).encode(), self.path / name)
            group = zarr.open_group(self.path, mode="r+", zarr_format=2, use_consolidated=False)
            self._arrays = {
                name: array.with_config({"write_empty_chunks": True})
                for name, array in group.arrays()
                if "time" in cast(list[str], array.attrs.get("_ARRAY_DIMENSIONS", []))[:1]
            }
            times = self._arrays[SLOTS][:]
            texts = (_EPOCH + times.astype("m8[us]")).astype("M8[s]").astype(str)
            self.slots = np.where(times > 0, texts, "").tolist()
        if not all((self.path / name).exists() for name in (".zmetadata", _SPARE)):
            self._publish()

    def _arrange(self, wanted: list[str]) -> None:
        """Move each scan to its place. Those that go back move first, and so overwrite none."""
        self._resize(max(len(wanted), len(self.slots)))
        places = {slot: place for place, slot in enumerate(self.slots)}
        moves = [(places[slot], place) for place, slot in enumerate(wanted) if slot in places]
        back = [(old, new) for old, new in moves if new < old]
        onward = [(old, new) for old, new in reversed(moves) if new > old]
        if onward:
            self._publish()  # readers must find the scans in their new places
        for old, new in back + onward:
            self._write(new, {name: array[old] for name, array in self._arrays.items()})
            self.slots[new] = self.slots[old]
        self._resize(len(wanted))
        if self.slots == wanted:
            self._publish()

    def _resize(self, length: int) -> None:
        # slot_time grows last and shrinks first, so that it never names a place that is lacking.
        is_growing = length >= len(self.slots)
        for name in sorted(self._arrays, key=lambda name: (name == SLOTS) == is_growing):
            if (array := self._arrays[name]).shape[0] != length:
                array.resize((length, *array.shape[1:]))
        if length > len(self.slots):
            self._arrays[SLOTS][len(self.slots) :] = _EMPTY
        self.slots = (self.slots + [""] * length)[:length]

    def _define(self, pixels: xr.Dataset, length: int) -> None:
        """Create the store, or the arrays that it lacks, and extend the meanings of its flags."""
        for name in self._arrays.keys() & pixels.variables.keys():
            stored, attrs = self._arrays[name].attrs, pixels[name].attrs
            if len(attrs.get("flag_meanings", "")) > len(stored.get("flag_meanings", "")):
                flags = (key for key in attrs if key.startswith("flag_"))
                stored.update({key: np.asarray(attrs[key]).tolist() for key in flags})
        coordinates = " ".join(sorted({*map(str, pixels.coords), *POSITION} - set(pixels.dims)))
        lacking = {
            str(name): _blank(variable, length, coordinates, has_gaps=bool(self._arrays))
            for name, variable in pixels.variables.items()
            if "time" in variable.dims and name not in self._arrays
        }
        if not lacking:
            return
        options: dict[str, Any] = {"zarr_format": 2, "compute": False, "consolidated": False}
        made = partial_path(self.path)
        if self._arrays:
            xr.Dataset(lacking).to_zarr(made, **options)
            for name in lacking:
                (made / name).rename(self.path / name)
            shutil.rmtree(made)
        else:
            empty = pixels.drop_dims("time").drop_encoding().assign(lacking)
            empty = with_position(empty.set_coords(pixels.coords)).drop_attrs(deep=False)
            for axis in POSITION:
                empty.variables[axis].load()
            empty.assign_attrs(of_every_scan(pixels.attrs)).to_zarr(made, **options)
            made.rename(self.path)
        self._open()

    def _put(self, place: int, pixels: xr.Dataset, scan: ScanFolder) -> None:
        values = {}
        for name, array in self._arrays.items():
            fill = array.fill_value
            if name not in pixels.variables:
                flags = xr.DataArray(np.zeros((), array.dtype), attrs=array.attrs)
                values[name] = no_value(flags) if fill is None else fill
                continue
            with reading(scan.pixel_file()):
                value = pixels.variables[name].values[0]
            if value.dtype.kind == "M":
                value = (value.astype("M8[us]") - _EPOCH).astype(np.int64)
            elif value.dtype.kind == "f" and array.dtype.kind in "iu":
                value = np.where(np.isnan(value), fill or 0, value)
            values[name] = value
        self._write(place, values)
        self.slots[place] = scan.slot

    def _write(self, place: int, values: dict[str, Any]) -> None:
        self._arrays[SLOTS][place] = _EMPTY
        for name in values.keys() - {SLOTS}:
            self._arrays[name][place] = values[name]
        for file in self._chunks(place):
            flush(file)  # the only other copy is about to go
        self._arrays[SLOTS][place] = values[SLOTS]

    def _chunks(self, place: int) -> Iterator[Path]:
        for name, array in self._arrays.items():
            for tile in np.ndindex(array.cdata_shape[1:]) if array.ndim > 1 else ():
                yield self.path / name / array.metadata.encode_chunk_key((place, *tile))

    def _publish(self) -> None:
        zarr.consolidate_metadata(self.path, zarr_format=2)
        write_bytes((self.path / ".zmetadata").read_bytes(), self.path / _SPARE)


def _as_stored(pixels: xr.Dataset, scan: ScanFolder) -> xr.Dataset:
    slot = (), np.datetime64(scan.time, "ns"), {"long_name": "nominal start of slot"}
    return with_time_axis(pixels.assign_coords({SLOTS: slot}))


def _blank(model: xr.Variable, length: int, coordinates: str, *, has_gaps: bool) -> xr.Variable:
    """Return the description of an array, for xarray to write without its values."""
    chunks = chunk_shape(model) if model.ndim > 1 else (_TIMES_IN_A_CHUNK,)
    encoding = {k: v for k, v in model.encoding.items() if k in ("_FillValue", "grid_mapping")}
    encoding |= {"chunks": chunks, "dtype": model.encoding.get("dtype", model.dtype)}
    if model.ndim == 3:
        encoding["coordinates"] = coordinates
    attrs = dict(model.attrs)
    if model.dtype.kind == "M":
        encoding |= _TIME
    elif has_gaps and model.dtype.kind in "iu":  # or else the earlier scans would read as code 0
        limits = np.iinfo(model.dtype)
        attrs["_FillValue"] = limits.min or limits.max
        attrs.pop(NODATA, None)  # so that `open_output` too gives NaN for them
    values = da.zeros((length, *model.shape[1:]), dtype=model.dtype, chunks=chunks)
    return xr.Variable(model.dims, values, attrs, encoding)
