"""Gains by date: from a text file, from `congestus.estimate_gains`, and back to a text file."""

import hashlib
import json
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from congestus.core.errors import CongestusError, CongestusWarning, FileError
from congestus.io.faults import warn
from congestus.io.measurements import squash
from congestus.io.text.numbers import parse_numbers
from congestus.io.text.table import Column, Table, read_lines, read_table
from congestus.io.text.times import read_times, time_role
from congestus.io.writers import write_csv
from congestus.observation.utc import with_utc_times
from congestus.sensors.agri import GREATEST_GAIN, LEAST_GAIN

FORMAT_VERSION = 1
GainsLike: TypeAlias = "Mapping[str, Any] | xr.DataArray | str | PathLike[str] | Schedule | None"

_REACH = np.timedelta64(62, "D")  # beyond the first or the last date, without a warning
_HEADINGS = {
    "channel": r"channel(name)?|band(name)?|通道|波段",
    "gain": r"gains?|增益",
    "offset": r"offset(k|percent)?|偏移",
    "platform": r"platform(name)?|satellite|卫星",
    "version": r"formatversion",
}
_REMARKS = re.compile(
    r"(gain)?uncertainty|kind|pixelcount|notes?|comments?|remarks?|source|reference|备注|来源"
)
_SATELLITES = re.compile(
    r"(fy|fengyun)4[abc]|(goes|g)(0?[89]|1[0-9])|(himawari|h)0?[89]|(meteosat|met)(0?[89]|1[0-2])"
    r"|msg[1-4]|mtgi[1-4]|gk2a|geokompsat2a|(eos)?(aqua|terra)|(suomi|s)?npp|noaa2[01]"
)
_ODD = r"[^A-Za-z0-9 _-]"
_EXPECTED = "channel and gain, and may name time, offset and platform"


class Entry(NamedTuple):
    platform: str
    """Empty if the gain serves every satellite."""
    channel: str
    time: str
    """In ISO form, UTC; empty if the gain serves every date."""
    gain: float
    offset: float


@dataclass(frozen=True)
class Schedule:
    """Gains that are interpolated linearly between their dates."""

    entries: tuple[Entry, ...]

    @property
    def digest(self) -> str:
        """The SHA-256 of the gains, whatever the form of the file that held them."""
        return hashlib.sha256(json.dumps(self.entries).encode()).hexdigest()

    def at(self, time: datetime, platform: str | None) -> dict[str, tuple[float, float]]:
        """Return (gain, offset) by channel for one scan."""
        own = [e for e in self.entries if squash(e.platform) in ("", squash(platform or ""))]
        if not own:
            names = ", ".join(sorted({entry.platform for entry in self.entries}))
            raise CongestusError(f"The gains are for {names}, but the scan is from {platform}.")
        others = {entry.platform for entry in self.entries} - {entry.platform for entry in own}
        if unknown := sorted(name for name in others if not _SATELLITES.fullmatch(squash(name))):
            warnings.warn(
                f"The gains for {', '.join(unknown)} are not applied to this scan from {platform}. "
                "congestus knows no satellite of that name, so check its spelling.",
                CongestusWarning,
                stacklevel=2,
            )
        gains = {}
        for channel in sorted({entry.channel for entry in own}):
            entries = [entry for entry in own if entry.channel == channel]
            entries = [entry for entry in entries if entry.platform] or entries
            entries.sort(key=lambda entry: entry.time)
            gains[channel] = _interpolated(entries, np.datetime64(time, "s"))
        return gains


def _interpolated(entries: list[Entry], time: np.datetime64) -> tuple[float, float]:
    if not entries[0].time:
        return entries[0].gain, entries[0].offset
    dates = np.array([entry.time for entry in entries], "M8[s]")
    if not dates[0] - _REACH <= time <= dates[-1] + _REACH:
        warnings.warn(
            f"The gains cover {entries[0].time[:10]} to {entries[-1].time[:10]}, and a scan is "
            "more than two months outside that. It gets the gains of the nearest date.",
            CongestusWarning,
            stacklevel=2,
        )
    seconds = (dates - time).astype(float)
    gain, offset = (np.interp(0, seconds, part) for part in np.array([e[3:] for e in entries]).T)
    return float(gain), float(offset)


def as_schedule(gains: GainsLike) -> Schedule | None:
    """Return the schedule that ``gains=`` stands for, or None if it is a plain mapping or None."""
    if isinstance(gains, str | PathLike):
        return read_gains(Path(gains).expanduser())
    if isinstance(gains, xr.DataArray):
        gains = gains.to_dataset(name="gain")
    if isinstance(gains, xr.Dataset):
        return _from_dataset(gains)
    return gains if isinstance(gains, Schedule) else None


def gains_at(gains: GainsLike, time: datetime, platform: str | None) -> Any:
    """Return the gains of one scan by channel. A plain mapping is returned as it is."""
    schedule = as_schedule(gains)
    return gains if schedule is None else schedule.at(time, platform)


def _from_dataset(ds: xr.Dataset) -> Schedule:
    if not {"gain", "channel"} <= set(ds.variables) or set(ds["gain"].dims) - {"time", "channel"}:
        raise CongestusError("gains must have the variable gain on channel, as estimate_gains has.")
    rows = _rows(with_utc_times(ds[["gain"]])).dropna(subset="gain")
    if rows.empty or not rows["gain"].between(LEAST_GAIN, GREATEST_GAIN).all():
        raise CongestusError(f"gains must hold gains from {LEAST_GAIN} to {GREATEST_GAIN}.")
    times = rows["time"].dt.strftime("%Y-%m-%dT%H:%M:%S") if "time" in rows else [""] * len(rows)
    platform = ds.attrs.get("platform_name", "")
    items = zip(rows["channel"], times, rows["gain"], strict=True)
    return Schedule(tuple(Entry(platform, str(c).upper(), t, float(g), 0.0) for c, t, g in items))


def _rows(ds: xr.Dataset) -> pd.DataFrame:
    scalars = [name for name in ("time", "channel") if name in ds.coords and name not in ds.dims]
    return ds.expand_dims(scalars).to_dataframe().reset_index()


def write_gains(ds: xr.Dataset, path: Path) -> None:
    """Write a result of `congestus.estimate_gains` as CSV, without the bands that have no gain."""
    rows = _rows(ds).dropna(subset="gain").sort_values(["time", "band"])
    rows = rows.round({"gain": 4, "gain_uncertainty": 4}).assign(
        platform=ds.attrs.get("platform_name", ""),
        kind=np.where(rows["is_absolute"], "absolute", "trend"),
        format_version=FORMAT_VERSION,
    )
    names = ["time", "platform", "channel", "gain", "gain_uncertainty", "kind", "pixel_count"]
    columns = {name: ("row", rows[name].to_numpy()) for name in (*names, "format_version")}
    write_csv(xr.Dataset(columns), path)


def read_gains(path: Path) -> Schedule:
    """Read a text table with a row for each channel and date."""
    table = read_table(path, read_lines(path), _recognise, _EXPECTED)
    columns = table.by_name()
    if not {"channel", "gain"} <= columns.keys():
        raise FileError(path, f"needs a header that names {_EXPECTED}")
    version = _numbers(table, columns.get("version"), FORMAT_VERSION)
    if version.max() > FORMAT_VERSION:
        raise FileError(path, f"has gains format {version.max():g}; upgrade congestus to read it")
    gains = _numbers(table, columns["gain"], np.nan)
    cause = f"is not a gain from {LEAST_GAIN} to {GREATEST_GAIN}; correct or remove the row"
    table.refuse(columns["gain"], ~((gains >= LEAST_GAIN) & (gains <= GREATEST_GAIN)), cause)
    platforms = columns["platform"].cells if "platform" in columns else [""] * len(gains)
    channels = [cell.upper() for cell in columns["channel"].cells]
    offsets = _numbers(table, columns.get("offset"), 0)
    fields = platforms, channels, _times(table, columns), gains.tolist(), offsets.tolist()
    entries = tuple(map(Entry, *fields))
    _check_rows(table, columns, entries)
    others = (column.label for column in table.columns if column.label and not column.name)
    if unknown := [label for label in others if not _REMARKS.fullmatch(squash(label))]:
        warn(path, f"the columns {unknown} are not used. The header must name {_EXPECTED}")
    return Schedule(tuple(sorted(set(entries))))


def _recognise(label: str) -> str | None:
    names = (name for name, words in _HEADINGS.items() if re.fullmatch(words, squash(label)))
    return next(names, None) or time_role(label)


def _numbers(table: Table, column: Column | None, default: float) -> np.ndarray:
    if column is None:
        return np.full(len(table.lines), float(default))
    values, unit = parse_numbers(table, column)
    if unit and column.name != "offset":
        raise FileError(table.path, f"{column.label!r} is in {unit}; give plain numbers, as 1.05")
    return np.where(np.isnan(values), default, values)


def _times(table: Table, columns: dict[str, Column]) -> list[str]:
    parts = {role: column for role, column in columns.items() if role not in _HEADINGS}
    if not any(cell for column in parts.values() for cell in column.cells):
        return [""] * len(table.lines)
    if len(parts) == 1:
        parts = {"date": next(iter(parts.values()))}
    times = read_times(table, parts, dates_suffice=True).astype("M8[s]")
    return ["" if np.isnat(time) else str(time) for time in times]


def _check_rows(table: Table, columns: dict[str, Column], entries: tuple[Entry, ...]) -> None:
    rows, channel = pd.DataFrame(entries), columns["channel"]
    cause = "is not the name of a channel, such as C02"
    table.refuse(channel, ~rows["channel"].str.fullmatch(r"\w+"), cause)
    cause = "is not a satellite's name, such as FY-4B"
    table.refuse(columns.get("platform", channel), rows["platform"].str.contains(_ODD), cause)
    rows["platform"], keys = rows["platform"].map(squash), ["platform", "channel"]
    is_repeated = rows.duplicated([*keys, "time"]) & ~rows.duplicated()
    table.refuse(channel, is_repeated, "has two different gains for one date")
    is_mixed = (rows["time"] == "") & (rows.groupby(keys)["time"].transform("max") != "")
    table.refuse(channel, is_mixed, "has rows with and without a date; date them all")
