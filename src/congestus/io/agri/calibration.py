"""From counts to reflectance or temperature, with the user's gains or the published ones."""

import math
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from functools import cache
from numbers import Real
from typing import Any, NamedTuple

import h5py
import numpy as np

from congestus.core.errors import CongestusError, CongestusWarning
from congestus.core.provenance import GAINS
from congestus.io.agri import hdf
from congestus.io.agri.header import IMAGES, Header, Image, check_unscaled
from congestus.io.agri.scans import Scan
from congestus.io.faults import warn
from congestus.io.gains import GainsLike, Schedule, as_schedule, gains_at
from congestus.sensors import ageing
from congestus.sensors.agri import CHANNELS, GREATEST_GAIN, LEAST_GAIN

LEVELS = 65536
_FIRST_FILL = 65534  # a bad pixel on the Earth, which no attribute declares; 65535 is space
# Files declare 0 as the least reflectance, but their own tables go below it, as noise does.
_REFLECTANCE_RANGE, _TEMPERATURE_RANGE = (-0.2, 2.5), (100.0, 500.0)


class Gain(NamedTuple):
    """corrected = gain × value + offset, in % or K."""

    gain: float = 1.0
    offset: float = 0.0


class Gains(NamedTuple):
    """The gains of one scan."""

    applied: Mapping[str, Gain] = {}
    published: Sequence[str] = ()
    """The channels that follow the published factors, which may be 1 on this date."""
    is_made_later: bool = False
    """Whether a factor is withheld because a file was made after NSMC's correction."""


class Rule(NamedTuple):
    """How one channel of one file is calibrated; small enough for every task to hold."""

    first: int  # the valid counts
    last: int
    fill: int
    linear: tuple[float, float] | None  # the scale and offset, if they are used
    table: str | None  # otherwise the table's path
    table_range: tuple[float, float]
    table_fill: float | None
    unit: float  # 100 for per cent
    gain: Gain

    def counts(self, file: h5py.File) -> np.ndarray:
        """Return every possible count, or the fill value for one that is not valid."""
        lookup = np.full(LEVELS, hdf.FILL, np.uint16)
        lookup[self.first : self.last + 1] = np.arange(self.first, self.last + 1)
        lookup[self.fill] = hdf.FILL
        return lookup

    def values(self, file: h5py.File) -> np.ndarray:
        """Return the value in % or K, or NaN, of every possible count."""
        lookup = np.full(LEVELS, np.nan, np.float32)
        entries = None if self.linear else self.entries(file[self.table])
        lookup[self.first : self.last + 1] = self.of_valid_counts(entries)
        return lookup

    def of_valid_counts(self, entries: Any) -> np.ndarray:
        """Return the values of the counts from `first` to `last`, given the table's `entries`."""
        counts = np.arange(self.first, self.last + 1)
        values = counts * self.linear[0] + self.linear[1] if self.linear else entries[counts]
        values[counts == self.fill] = np.nan
        return (values * self.unit * self.gain.gain + self.gain.offset).astype(np.float32)

    def entries(self, table: h5py.Dataset) -> np.ndarray:
        """Return a calibration table, with NaN for fill and for impossible entries."""
        with np.errstate(invalid="ignore"):
            entries = table[()].astype(float).ravel()
        # A table has no checksum, but scrambled bytes make numbers of every magnitude.
        size = np.abs(entries)
        if len(set(entries[(size > 1e9) | ((size > 0) & (size < 1e-20))])) > 3:
            raise hdf.Fault(f"is damaged in {table.name}; download it again")
        low, high = self.table_range
        entries[(entries < low) | (entries > high)] = np.nan
        if self.table_fill is not None:
            entries[entries == self.table_fill] = np.nan
        # A sound table is monotonic, so this moves only a damaged entry and its neighbour.
        middle = np.median([entries[:-2], entries[1:-1], entries[2:]], axis=0)
        entries[1:-1] = np.where(np.isnan(middle), entries[1:-1], middle)
        return entries


def read_rule(file: h5py.File, header: Header, name: str, gain: Gain) -> tuple[Rule, np.float32]:
    """Return the calibration of a channel, and the greatest value that it can give.

    A solar channel uses its coefficients if they are usable, and any other uses its table.
    """
    image, solar = header.images[name], header.channels[name].is_solar
    table = _table(file, header, name)
    first, last = _count_range(image.valid_range, 4096 if table is None else table.size)
    fill = int(image.fill) if image.fill and 0 < image.fill < LEVELS else hdf.FILL
    linear = _coefficients(image, last) if solar else None
    limits = _REFLECTANCE_RANGE if solar else _TEMPERATURE_RANGE
    rule = Rule(first, last, fill, linear, None, limits, None, 100 if solar else 1, gain)
    if table is None:
        if not linear:
            raise hdf.Fault(f"{name} cannot be calibrated: it has no table or usable coefficients")
        return rule, np.fmax.reduce(rule.of_valid_counts(None))
    if not solar and len(stated := hdf.numbers(table, "valid_range")) == 2:
        limits = max(limits[0], min(stated)), min(limits[1], max(stated))
    table_fill = hdf.number(table, "FillValue")
    rule = rule._replace(table=table.name, table_range=limits, table_fill=table_fill)
    entries = rule.entries(table)
    if linear and (counts := np.flatnonzero(entries[: last + 1] > 0.1)).size:
        ratio = np.median((counts * linear[0] + linear[1]) / entries[counts])
        if abs(ratio - 1) > 0.02:
            cause = f"the coefficients of {name} give {ratio:.2f} times the reflectance"
            warn(header.path, f"{cause} of its calibration table. The coefficients are used")
    return rule, np.fmax.reduce(rule.of_valid_counts(entries))


def _table(file: h5py.File, header: Header, name: str) -> h5py.Dataset | None:
    table = hdf.find(file, header.contents, f"CALChannel{name[1:]}")
    if table is not None:
        if not 1 < (table.size or 0) <= LEVELS or table.dtype.kind != "f":
            raise hdf.Fault(f"{table.name} is not a table of up to {LEVELS} floating-point numbers")
        check_unscaled(table)
    return table


def _count_range(stated: tuple[float, ...], entries: int) -> tuple[int, int]:
    if len(stated) != 2 or not 0 <= stated[0] < stated[1] < LEVELS:
        stated = (0, entries - 1)
    # A table for 16 bits outweighs a range copied from the 12-bit channels.
    last = entries - 1 if entries == LEVELS and stated[1] == 4095 else int(stated[1])
    return int(stated[0]), min(last, entries - 1, _FIRST_FILL - 1)


def _coefficients(image: Image, last: int) -> tuple[float, float] | None:
    if len(row := image.rows.get("coefficients", ())) != 2:
        return None
    scale, offset = map(float, row)
    return (scale, offset) if abs(offset) < 0.5 and 0.1 < last * scale + offset < 10 else None


def choose_gains(gains: GainsLike, scans: Sequence[Scan]) -> tuple[list[Gains], dict[str, str]]:
    """Return the gains of each scan, and the attribute that names them.

    FY-4A's solar bands get the published factors, unless `gains` names them or is empty.
    """
    gains, platform = as_schedule(gains) or gains, scans[0].files[0].platform
    given = [parse_gains(gains_at(gains, scan.start, platform), platform) for scan in scans]
    attrs = gains_attrs(gains, given[0])
    if platform != ageing.PLATFORM or not (gains is None or given[0]):
        return [Gains(own) for own in given], attrs
    published = [name for name in ageing.CHANNELS if name not in given[0]]
    if published:
        attrs[GAINS] = " and ".join([*attrs.values(), "the dated schedule of published factors"])
    return [_with_published(*pair, published) for pair in zip(scans, given, strict=True)], attrs


def _with_published(scan: Scan, given: Mapping[str, Gain], names: Sequence[str]) -> Gains:
    time = np.datetime64(scan.start)
    if time >= ageing.RECALIBRATED:
        return Gains(given, names)
    # Such a file may have been made with the new calibration.
    if any(one.made and np.datetime64(one.made) >= ageing.RECALIBRATED for one in scan.images):
        return Gains(given, names, is_made_later=True)
    factors = {name: Gain(round(float(ageing.gain(name, time)), 4)) for name in names}
    return Gains({**factors, **given}, names)


def parse_gains(gains: Mapping[str, Any] | None, platform: str) -> dict[str, Gain]:
    """Return a user's gains by channel; each is a gain, (gain, offset) or a mapping of those."""
    if gains is not None and not isinstance(gains, Mapping):
        raise CongestusError(f"gains must map channels to gains, as {{'C02': 1.4}}, not {gains!r}.")
    known = CHANNELS.get(platform) or [key for key in IMAGES if key[0] == "C"]
    if unknown := [key for key in gains or {} if str(key).upper() not in known]:
        raise CongestusError(f"gains names {unknown}, but {platform} has only C01 to {max(known)}.")
    return {str(key).upper(): _gain(key, value) for key, value in (gains or {}).items()}


def gains_attrs(gains: Any, applied: Mapping[str, Sequence[float]]) -> dict[str, str]:
    """Return the attribute by which grids tell gains apart. A dated schedule counts as one."""
    if isinstance(gains, Schedule) and any(entry.time for entry in gains.entries):
        return {GAINS: f"the dated schedule {gains.digest[:12]}"}
    changed = {name: tuple(gain) for name, gain in sorted(applied.items()) if tuple(gain) != Gain()}
    return {GAINS: str(changed)} if changed else {}


def _gain(key: str, value: Any) -> Gain:
    with suppress(TypeError, ValueError):
        gain = Gain(**value) if isinstance(value, Mapping) else Gain(*np.atleast_1d(value))
        finite = all(isinstance(part, Real) and math.isfinite(part) for part in gain)
        if finite and LEAST_GAIN <= gain.gain <= GREATEST_GAIN and np.size(value):
            return Gain(float(gain.gain), float(gain.offset))
    expected = f"a gain from {LEAST_GAIN} to {GREATEST_GAIN}, or (gain, offset in % or K)"
    raise CongestusError(f"gains[{key!r}] must be {expected}, not {value!r}.")


def warn_if_degraded(platform: str, start: datetime) -> None:
    """Warn, once in a process, that satpy's own reader leaves early FY-4A scans too dark."""
    if platform == ageing.PLATFORM and np.datetime64(start) < ageing.RECALIBRATED:
        _warn_of_degradation()


@cache
def _warn_of_degradation() -> None:
    warnings.warn(
        "FY-4A files from before 2020-09-09 02:00 UTC lack NSMC's correction for the ageing of "
        "the solar bands. By that date the 0.65 µm band was about 30 % too dark, which biases "
        "optical thickness, effective radius and phase. The uncertainties include that error. To "
        "correct it, use reader='congestus_agri_l1' or congestus.open_agri.",
        CongestusWarning,
        stacklevel=2,
    )
