"""The tables of each day: all its tracks, their paths and their early signs.

The joined rows are kept in two working files, so that a new scan costs only its own.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date, timedelta
from itertools import groupby

import numpy as np
import xarray as xr

from congestus.clusters.polygons import to_geojson
from congestus.clusters.tracking.signs import early_signs
from congestus.core.errors import FileError
from congestus.io.netcdf import write_netcdf
from congestus.io.writers import remove_files, write_csv, write_json
from congestus.output.fingerprints import fingerprint, matches
from congestus.output.folder import Name, ScanFolder, load_table
from congestus.output.joining import join_tables
from congestus.output.ledger import Day, Ledger
from congestus.output.tracks import with_track_columns
from congestus.pipeline.saving import with_origin
from congestus.products import RADIUS

_ONE_DAY = timedelta(days=1)
_TABLES = (Name.DAY_TRACKS, Name.DAY_PATHS, Name.EARLY_SIGNS)
_JOINED = (Name.JOINED_TRACKS, Name.JOINED_ZONES)


class DayTables:
    """Keeps the tables of one series in step with its tracked scans."""

    def __init__(
        self, ledger: Ledger, scans: Sequence[ScanFolder], warn: Callable[[str], None]
    ) -> None:
        self._ledger, self._warn = ledger, warn
        tracked = (scan for scan in scans if ledger.checksum(scan) is not None)
        self._scans = {day: list(group) for day, group in groupby(tracked, lambda s: s.time.date())}
        self._rows: dict[date, tuple[xr.Dataset, xr.Dataset]] = {}

    def update(self) -> bool:
        """Write the tables that are missing, damaged or stale. Return whether any changed."""
        changed = False
        for today, day in sorted(self._ledger.days.items()):
            if today not in self._scans:
                changed |= remove_files(day.folder, *_TABLES, *_JOINED)
                continue
            sources = self._checksums([*self._scans[today], *self._sequel(today)])
            if day.tables.get("from") != sources or not _are_intact(day, _TABLES):
                self._write(today, day)
                day.tables |= {name: fingerprint(day.folder / name) for name in _TABLES}
                day.tables["from"] = sources
                day.save()
                changed = True
            self._rows.pop(today, None)
            if today < max(self._scans) - _ONE_DAY:
                remove_files(day.folder, *_JOINED)
        return changed

    def _checksums(self, scans: Sequence[ScanFolder]) -> list[int | None]:
        return [self._ledger.checksum(scan) for scan in scans]

    def _sequel(self, today: date) -> list[ScanFolder]:
        """Return the next day's first scan, and later ones until today's tracks have ended."""
        scans = self._scans.get(today + _ONE_DAY, [])
        entries = map(self._ledger.entry, scans)
        going_on = [place for place, e in enumerate(entries) if e.get("from_the_day_before")]
        return scans[: max(going_on, default=0) + 1]

    def _write(self, today: date, day: Day) -> None:
        table, zones = self._joined(today)
        if sequel := self._sequel(today):
            # The next scan knows which of the day's last clusters merge.
            rows = slice(table.sizes["cluster"])
            table = join_tables([table, sequel[0].table("tracks")]).isel(cluster=rows)
            zones = join_tables([zones, self._joined(today + _ONE_DAY)[1]])
        born = table["track_id"].values[table["age"].values == 0]
        lives = zones.isel(cluster=np.flatnonzero(np.isin(zones["track_id"].values, born)))
        write_csv(with_origin(early_signs(lives)), day.folder / Name.EARLY_SIGNS)
        write_json(to_geojson(table), day.folder / Name.DAY_PATHS)
        write_csv(with_origin(table), day.folder / Name.DAY_TRACKS)
        remove_files(day.folder, Name.STALE)

    def _joined(self, today: date) -> tuple[xr.Dataset, xr.Dataset]:
        """Return the day's tracks and zones, reading only the scans that are new."""
        if today in self._rows:
            return self._rows[today]
        day, scans = self._ledger.days[today], self._scans[today]
        checksums, known = self._checksums(scans), day.tables.get("joined")
        pairs = []
        if isinstance(known, list) and known == checksums[: len(known)]:
            with suppress(FileError):
                if _are_intact(day, _JOINED):
                    pairs.append([load_table(day.folder / name) for name in _JOINED])
                    scans = scans[len(known) :]
        pairs += map(self._rows_of, scans)
        tracks, zones = (join_tables(parts).drop_encoding() for parts in zip(*pairs, strict=True))
        if scans and today >= max(self._scans) - _ONE_DAY:
            for name, table in zip(_JOINED, (tracks, zones), strict=True):
                write_netcdf(table, day.folder / name)
                day.tables[name] = fingerprint(day.folder / name)
            day.tables["joined"] = checksums
        self._rows[today] = tracks, zones
        return tracks, zones

    def _rows_of(self, scan: ScanFolder) -> list[xr.Dataset]:
        tracks = scan.table("tracks")
        try:
            zones = scan.table("zones")
        except FileError as error:
            self._warn(f"The early signs lack the profiles of one scan. {error}")
            return [tracks, tracks]
        # Of the profiles, the signs read only the median radius.
        unread = [name for name in zones.data_vars if zones[name].ndim > 1 and name != RADIUS]
        return [tracks, with_track_columns(zones.drop_vars(unread).sel(percentile=[50]), tracks)]


def _are_intact(day: Day, names: Sequence[str]) -> bool:
    return all(matches(day.folder / name, day.tables.get(name)) for name in names)
