"""The tables of each day: all its tracks, their paths and their early signs."""

from collections.abc import Callable, Collection
from datetime import date, timedelta
from functools import cached_property, partial
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from congestus.clusters.polygons import to_geojson
from congestus.clusters.tracking.signs import Sign, early_signs
from congestus.io.writers import write_csv, write_geojson
from congestus.output.folder import Name, with_origin
from congestus.output.joining import in_order, join_tables, matching
from congestus.output.series import Series
from congestus.output.tables import load_tables, read_rows, rows_of_absent
from congestus.products import RADIUS

_ROW = ("cluster", "cluster_id", "time")
_READ_BY_SIGNS = (*_ROW, "temperature", "percentile", RADIUS, "top_ice_fraction")


def days_of(series: Series) -> list["Day"]:
    """Return the days that have tracks or tables, in order."""
    slots = {day: list(group) for day, group in groupby(sorted(series.known), lambda s: s[:10])}
    return [Day(series, day, slots) for day in sorted(slots.keys() | series.days.keys())]


class Day:
    """One day's tables. They also depend on the next day, until its own tracks have ended."""

    def __init__(self, series: Series, day: str, slots: dict[str, list[str]]) -> None:
        self._series, self.manifest = series, series.day(day)
        self._today = slots.get(day, [])
        later = slots.get((date.fromisoformat(day) + timedelta(days=1)).isoformat(), [])
        going_on = [k for k, s in enumerate(later) if series.tracks(s).get("from_the_day_before")]
        sequel = later[: max(going_on, default=0) + 1] if self._today else []
        self._later = later
        self.sources: dict[str, list[Any]] = {
            slot: [*series.known[slot], entry.get("crc32")]
            for slot in self._today + sequel
            if (entry := series.tracks(slot))
        }
        self.absent = {slot for slot in self._today + later if not series.tracks(slot)}

    def update(self) -> bool:
        """Write the tables that are missing, damaged or stale. Return whether any changed."""
        if self.absent.issuperset(self._today) and self._today and not self.manifest.files:
            return False  # the whole day has been moved away
        if self.absent and not self.sources:
            return False
        # tracks.csv comes last, since the others take the rows of absent scans from it.
        writers: dict[str, Callable[[Path], Any]] = {
            Name.EARLY_SIGNS: self._write_signs,
            Name.DAY_PATHS: lambda path: write_geojson(to_geojson(self._table), path),
            Name.DAY_TRACKS: lambda path: write_csv(with_origin(self._table), path),
        }
        changed = False
        for name, write in writers.items():
            make = partial(self._make, write)
            changed |= self.manifest.refresh(name, self.sources, make, self.absent)
        self.__dict__.pop("_rows", None)
        return changed

    def _make(self, write: Callable[[Path], Any], path: Path) -> Collection[str]:
        if not self.sources:
            return ()
        write(path)
        return self._rows[1]

    @cached_property
    def _rows(self) -> tuple[xr.Dataset, list[str], np.ndarray]:
        """The tracks of the day and its sequel, the absent scans among them, and the day's rows."""
        series = self._series
        parts = load_tables(series.present[slot].path / Name.TRACKS for slot in self.sources)
        kept = []
        for slots in filter(None, (self._today, self._later)):
            absent = [slot for slot in slots if slot in self.absent]
            rows, found = rows_of_absent(series.day(slots[0][:10]), absent, parts[-1])
            kept += found
            if rows is not None:
                parts.insert(0, rows)
        table = join_tables([in_order(parts)])
        times = np.array([series.known[slot].time for slot in self._today], "M8[s]")
        return table, kept, np.isin(table["time"].values.astype("M8[s]"), times)

    @property
    def _table(self) -> xr.Dataset:
        table, _, today = self._rows
        return table.isel(cluster=today)

    def _write_signs(self, path: Path) -> None:
        table, kept, today = self._rows
        born = table["track_id"].values[today & (table["age"].values == 0)]
        lives = self._with_profiles(table).isel(cluster=np.isin(table["track_id"].values, born))
        signs = early_signs(lives)
        if self.manifest.entry(Name.EARLY_SIGNS) and (kept or not self._has_profiles(self.sources)):
            _keep_signs(signs, self.manifest.folder / Name.EARLY_SIGNS)
        write_csv(with_origin(signs), path)

    def _has_profiles(self, slots: Collection[str]) -> bool:
        return all(self._series.manifests[slot].entry(Name.ZONES) for slot in slots)

    def _with_profiles(self, table: xr.Dataset) -> xr.Dataset:
        """Add what the signs read of the scans' profiles. Absent scans get none."""
        slots = [slot for slot in self.sources if self._has_profiles([slot])]
        if not slots:
            return table
        paths = (self._series.present[slot].path / Name.ZONES for slot in slots)
        parts = [part.sel(percentile=[50]) for part in load_tables(paths, names=_READ_BY_SIGNS)]
        zones = matching(join_tables(parts), table)
        added = {RADIUS: zones[RADIUS].variable}
        if (ice := "top_ice_fraction") in zones:  # infrared bands alone give none
            added[ice] = zones[ice].fillna(table[ice].variable).variable
        return table.assign_coords({k: zones[k] for k in ("temperature", "percentile")}).assign(
            added
        )


def _keep_signs(signs: xr.Dataset, path: Path) -> None:
    """Keep what an earlier table learnt from profiles that have been moved away since."""
    name = "deep_linear_profile"
    old = read_rows(path).set_index(["track_id", "start_time"])[[name, f"{name}_time"]]
    starts = np.char.add(np.datetime_as_string(signs["start_time"].values, "s"), "Z")
    old = old.reindex(list(zip(signs["track_id"].values.astype(str), starts, strict=True)))
    codes, was_shown = signs[name].values, (old[name] == "yes").to_numpy()
    codes[(codes == Sign.UNOBSERVED) & (old[name] == "no").to_numpy()] = Sign.NO
    codes[was_shown] = Sign.YES
    signs[f"{name}_time"].values[was_shown] = old[f"{name}_time"][was_shown].str[:19].to_numpy(str)
