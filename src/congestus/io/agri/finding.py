"""Which files of a folder are AGRI Level 1 files, and which are of the wanted time."""

from contextlib import suppress
from datetime import datetime
from typing import Any

import h5py
import numpy as np
import pandas as pd

from congestus.core.errors import CongestusError, FileError
from congestus.core.paths import FileKind, Input, Paths, is_remote
from congestus.io.agri import hdf
from congestus.io.agri.header import IMAGES, Header, read_header
from congestus.io.agri.names import parse_name

_SUFFIXES = {".hdf", ".h5", ".hdf5"}


def _is_level_1(path: Input) -> bool:
    """Go by an NSMC name if the file has one, and otherwise by its contents."""
    if path.suffix.lower() not in _SUFFIXES:
        return False
    if (name := parse_name(path)) is not None:
        return name.is_agri_l1
    try:
        with hdf.opened(hdf.Source.of(path)) as file:
            return not hdf.contents(file).keys().isdisjoint(IMAGES.values())
    except FileError:
        with suppress(OSError):
            # It is damaged or out of reach, and perhaps a scan: better reported than missed.
            return is_remote(path) or h5py.is_hdf5(path)
        return False


LEVEL_1 = FileKind("AGRI", _is_level_1, "that are AGRI Level 1 files (.HDF, .h5 or .hdf5)")


def find_headers(paths: Paths, time: Any = None) -> list[Header]:
    """Return the headers of the files that `open_agri` is asked for."""
    files = LEVEL_1.find_anywhere(paths)
    if time is None:
        return [read_header(file) for file in files]
    slots = pd.DatetimeIndex([_slot(file) for file in files])
    chosen = np.zeros(len(files), bool)
    for wanted in np.asarray(time).ravel() if np.ndim(time) else [time]:
        first, last = _span(wanted)
        if not (within := (first <= slots) & (slots <= last)).any():
            raise CongestusError(
                f"No scan has the time {wanted}. The nominal start times of the files run from "
                f"{slots.min():%Y-%m-%d %H:%M} to {slots.max():%Y-%m-%d %H:%M} UTC."
            )
        chosen |= within
    if not chosen.any():
        raise CongestusError("The list of times is empty.")
    return [read_header(files[index]) for index in np.flatnonzero(chosen)]


def _slot(path: Input) -> datetime:
    name = parse_name(path)
    return (name.slot if name else read_header(path).start).replace(second=0, microsecond=0)


def _span(wanted: Any) -> tuple[pd.Timestamp, pd.Timestamp]:
    """Return the first and last moment meant. Text stands for its whole day, hour or minute."""
    try:
        if isinstance(wanted, slice) and wanted.step is None:
            return (
                pd.Timestamp.min if wanted.start is None else _span(wanted.start)[0],
                pd.Timestamp.max if wanted.stop is None else _span(wanted.stop)[1],
            )
        value = np.asarray(wanted)[()]
        if isinstance(value, np.number):
            raise TypeError
        text = str(value)
        moment = pd.to_datetime(text, format="ISO8601")
        if moment.tz is None and ":" not in text:
            return pd.Period(text).start_time, pd.Period(text).end_time
        # A scan's own start lies some seconds after that of its slot.
        minute = pd.to_datetime(moment, utc=True).tz_localize(None).floor("min")
    except (TypeError, ValueError, AttributeError):
        raise CongestusError(
            f"time must be written like '2025-04-15T07:00', or be a slice or a list of such times; "
            f"got {wanted!r}."
        ) from None
    return minute, minute
