"""Decides when the files of a scan have finished arriving in a folder."""

from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from congestus import observation
from congestus.core.errors import CongestusError, FileError
from congestus.core.paths import Input
from congestus.io.agri.header import read_header
from congestus.pipeline import sources


class _Sighting(NamedTuple):
    stamps: tuple[tuple[Input, int, int], ...]
    since: float
    handed_over: bool = False


class Arrivals:
    """Watches a folder by looking at it, which works on network file systems too.

    A scan is ready when its files have not changed for `settle` seconds, are all there and open.
    Users of other imagers than AGRI choose their bands, so there "all" is as many files as the scan
    before had. After `patience` seconds without change a scan is handed over as it is.
    """

    def __init__(
        self,
        folder: Path,
        resolution: int,
        *,
        settle: float,
        patience: float,
        reader: str | None = None,
    ) -> None:
        self.folder, self.resolution, self.reader = folder, resolution, reader
        self.settle, self.patience = settle, patience
        self._seen: dict[tuple[str, datetime], _Sighting] = {}
        self._usual: dict[str, int] = {}

    def ready(self, now: float) -> list[sources.ScanFiles]:
        """Return the scans to process now: each once, and again whenever its files change."""
        seen, ready = {}, []
        for scan in scans_in(self.folder, self.reader):
            try:
                stamps = tuple(map(_stamp, scan.inputs(self.resolution)))
            except OSError:  # moved away since the listing
                continue
            sighting = self._seen.get((scan.series, scan.time))
            # A scan whose files are being cleared away must not be made again from the rest.
            cleared = sighting and sighting.handed_over and set(stamps) < set(sighting.stamps)
            if sighting is None or (sighting.stamps != stamps and not cleared):
                sighting = _Sighting(stamps, now)
            if not sighting.handed_over and self._is_due(scan, now - sighting.since):
                ready.append(scan)
                self._usual[scan.series] = len(scan.files)
                sighting = sighting._replace(handed_over=True)
            seen[scan.series, scan.time] = sighting
        self._seen = seen
        return ready

    def _is_due(self, scan: sources.ScanFiles, quiet: float) -> bool:
        return quiet >= self.settle and (quiet >= self.patience or self._is_whole(scan))

    def _is_whole(self, scan: sources.ScanFiles) -> bool:
        if scan.reader:
            if len(scan.files) < self._usual.get(scan.series, 0):
                return False
            try:
                return observation.has_band(scan.open(), 10.8)
            except CongestusError:
                return False
        try:
            for path in scan.inputs(self.resolution):
                read_header(path)  # HDF5 notices a file that is shorter than it should be
        except FileError:
            return False
        return scan.lacks(self.resolution) is None


def scans_in(folder: Path, reader: str | None = None) -> list[sources.ScanFiles]:
    """Return the scans in and below a folder, which may be empty or, for a moment, away."""
    with suppress(FileError, OSError):
        return sources.group(sources.kind_of(reader).find(folder), reader)[0]
    return []


def _stamp(path: Input) -> tuple[Input, int, int]:
    status = path.stat()
    return path, status.st_size, status.st_mtime_ns
