"""Opens one scan with a satpy reader, as `open_agri` opens one of AGRI."""

import logging
import re
import tempfile
import warnings
import weakref
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import dask
import numpy as np
import xarray as xr

from congestus import observation, sensors
from congestus.core.errors import CongestusError, CongestusWarning, FileError
from congestus.core.paths import Input, first_bytes
from congestus.core.provenance import record
from congestus.core.remote import RemoteFile, without_secrets
from congestus.io.agri.calibration import gains_attrs
from congestus.io.gains import GainsLike, as_schedule, gains_at
from congestus.io.scenes.handles import detached
from congestus.io.scenes.opening import from_scene
from congestus.observation.boxes import Box
from congestus.sensors.names import INSTALL

_UNCALIBRATED = ("counts", "radiance", "radiance_wavenumber")
# The others need a local copy. FCI's reader takes a remote file, but in satpy 0.60 loads nothing.
_READ_REMOTELY = ("abi_l1b", "abi_l2_nc", "ahi_hsd", "seviri_l1b_hrit", "seviri_l1b_native")
_NEEDED_BY_SEGMENTS = re.compile("-(PRO|EPI)_")  # SEVIRI's prologue and epilogue


def open_with_satpy(
    paths: Sequence[Input],
    reader: str,
    *,
    bbox: Sequence[float] | None = None,
    gains: GainsLike = None,
) -> xr.Dataset:
    """Return the bands that the steps use, lazily, on the infrared bands' grid with north up."""
    with _quiet_satpy(), _unpacking():
        try:
            scene = _scene(paths, reader)
            scene.load(names := _band_names(scene, paths[0]), upper_right_corner="NE")
            if lost := [name for name in names if name not in scene]:
                raise OSError(f"{', '.join(lost)} did not load")
        except CongestusError:
            raise
        except Exception as error:  # each reader fails in its own way
            cause = f"satpy's reader {reader} cannot read its scan ({_brief(error)})."
            raise unreadable_file(paths, reader) or FileError(paths[0], cause) from error
        ds = from_scene(scene)
        if bbox is not None:
            ds = _cropped(ds, bbox, paths[0])
        if reader not in _READ_REMOTELY and any(isinstance(path, RemoteFile) for path in paths):
            ds = ds.persist()  # before the local copies go
    given = as_schedule(gains) or gains
    gains = gains_at(given, scene.start_time, ds.attrs.get("platform_name"))
    ds.attrs |= gains_attrs(given, gains or {})
    parameters = {"reader": reader, "bbox": bbox, "gains": gains or None, **_options(reader)}
    files = paths[0].name + f" and {len(paths) - 1} more" * (len(paths) > 1)
    return record(_with_gains(ds, gains or {}), "open_with_satpy", parameters, note=files)


def unreadable_file(paths: Sequence[Input], reader: str, *, read: bool = False) -> FileError | None:
    """Return the error of the first file that fails alone. With `read`, its images are read too."""
    shared = [path for path in paths if _NEEDED_BY_SEGMENTS.search(path.name)]
    for path in dict.fromkeys([*shared, *paths]):
        try:
            first_bytes(path, -1 if isinstance(path, RemoteFile) else 1)  # a cut read is no damage
            with _quiet_satpy(), _unpacking():
                scene = _scene([path] if path in shared else [path, *shared], reader)
                if read:
                    scene.load(_band_names(scene, path))
                    dask.compute(*(detached(band).data.max() for band in scene))
        except FileError as error:
            if "no band" not in error.cause:
                return error
        except Exception as error:
            if isinstance(error, ImportError) or re.search("not registered|plugin", str(error)):
                package = getattr(error, "name", "hdf5plugin")
                return FileError(path, f"cannot be read without the package {package}. {INSTALL}")
            if "No dataset could be loaded" not in str(error):  # a segment needs its prologue
                cause = f"is damaged or incomplete: {reader} cannot read it ({_brief(error)})."
                return FileError(path, cause)
    return None


def _scene(paths: Sequence[Input], reader: str) -> Any:
    from satpy import Scene

    from congestus.io.imagers.remote import SatpyFile, local_copy

    given = SatpyFile if reader in _READ_REMOTELY else local_copy
    files = [given(path) if isinstance(path, RemoteFile) else str(path) for path in paths]
    return Scene(reader=reader, filenames=files, reader_kwargs=_options(reader))


def _options(reader: str) -> dict[str, Any]:
    return dict(sensors.READERS[reader].options) if reader in sensors.READERS else {}


def _band_names(scene: Any, path: Input) -> list[str]:
    """Return one band for each wavelength that a step can use: the one that the composites take."""
    centres = {
        key["name"]: key["wavelength"].central
        for key in scene.available_dataset_ids()
        if key.get("wavelength")
        and getattr(key.get("calibration"), "name", "") not in _UNCALIBRATED
    }
    centres.pop("HRV", None)  # SEVIRI's broad band is no 0.65 µm band
    usual = sensors.find(min(scene.sensor_names, default=None)).satpy_bands
    names = []
    for role, (low, high) in sensors.ROLES.items():
        merits = [
            (name == usual.get(role), -round(abs(centre - role), 3), centre, name)
            for name, centre in centres.items()
            if low <= centre <= high
        ]
        names += [max(merits)[-1]] if merits else []
    if not names:
        raise FileError(path, "its scan has no band that congestus can use.")
    return names


def _cropped(ds: xr.Dataset, bbox: Sequence[float], path: Input) -> xr.Dataset:
    inside = Box.of(bbox).holds(*(degrees.variable for degrees in observation.position(ds)))
    rows, columns = map(np.flatnonzero, dask.compute(inside.any("x").data, inside.any("y").data))
    if not rows.size:
        raise FileError(path, f"its region lies outside bbox {tuple(bbox)}")
    return ds.isel(y=slice(rows[0], rows[-1] + 1), x=slice(columns[0], columns[-1] + 1))


def _with_gains(ds: xr.Dataset, gains: Mapping[str, Sequence[float]]) -> xr.Dataset:
    bands = {str(name).upper(): name for name in ds.data_vars if "wavelength" in ds[name].attrs}
    for key, (gain, offset) in gains.items():
        if key.upper() not in bands:
            message = f"The gain of {key} is not applied: the bands in use are {', '.join(bands)}."
            warnings.warn(message, CongestusWarning, stacklevel=3)
            continue
        band = ds.variables[bands[key.upper()]]
        corrected = band.copy(data=band.data * np.float32(gain) + np.float32(offset))
        corrected.attrs |= {"calibration_gain": gain, "calibration_offset": offset}
        if "saturation" in band.attrs:
            corrected.attrs["saturation"] = np.float32(band.attrs["saturation"] * gain + offset)
        ds = ds.assign({bands[key.upper()]: corrected})
    return ds


@contextmanager
def _unpacking() -> Iterator[None]:
    """Give satpy a folder for its unpacked copies, which it no longer needs once bands are loaded.

    Himawari's reader would keep each copy, and its handler, until Python exits: the finalizer that
    should delete the copy refers to the handler.
    """
    import satpy
    from satpy.readers.core.file_handlers import BaseFileHandler

    parent = satpy.config["tmp_dir"]
    with (
        tempfile.TemporaryDirectory(dir=parent, ignore_cleanup_errors=True) as folder,
        satpy.config.set(tmp_dir=folder),
    ):
        waiting = weakref.finalize._registry  # type: ignore[attr-defined]
        earlier = set(waiting)
        try:
            yield
        finally:
            for finalizer in set(waiting) - earlier:
                if (held := finalizer.peek()) and isinstance(held[0], BaseFileHandler):
                    finalizer.detach()


@contextmanager
def _quiet_satpy() -> Iterator[None]:
    """satpy logs a traceback for each failure that we report in one line."""
    logger = logging.getLogger("satpy")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


def _brief(error: Exception) -> str:
    text = getattr(error, "strerror", None) or str(error).partition("\n")[0].partition(". ")[0]
    return f"{without_secrets(text) or type(error).__name__:.200}"
