"""Tracks the stored scans of one satellite in order of time.

When a scan is new, changed or withdrawn, the later scans are tracked again, so the result does not
depend on the order in which scans came. That is impossible if one of them has been moved away. Then
all existing tracks stay as they are until it is back, and a late scan gets numbers of its own.
"""

import bisect
import warnings
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from congestus.clusters.tracking.records import COLUMNS
from congestus.clusters.tracking.tracker import Tracker
from congestus.core.errors import CongestusWarning, FileError
from congestus.io.netcdf import write_netcdf
from congestus.io.writers import writing
from congestus.output.folder import DAYS, Name, ScanFolder, day_folder, version_of, with_scan_axis
from congestus.output.inputs import measurements_of
from congestus.output.manifest import Entry, Manifest, digest
from congestus.output.publishing import OutputFolder
from congestus.output.tables import rows_of_absent
from congestus.output.tracks import recall_scan, track_scan

_RECENT_STATES = 8
_MEMORY = timedelta(days=1)  # from how long ago a tracker that has no saved state learns


class Tracked(NamedTuple):
    """What is remembered of a tracked scan, also when its folder has gone."""

    time: str
    """That of its rows, to the second."""
    mark: int
    """A checksum of its tracks and of all that came before them."""
    highest: int
    """The highest track number so far."""
    measurements: int = 0
    """How many valid values its files had, if that is known."""


def list_series(root: Path, scans: Iterable[ScanFolder]) -> list[str]:
    """Return the names of the series, also of those whose scans have all been moved away."""
    days = (path.parent.name.rpartition("_")[0] for path in root.glob(DAYS + Name.DAY))
    followed = (path.parent.name for path in root.glob(f"{Name.TRACKER}/*/{Name.SERIES}"))
    return sorted({*days, *followed, *(scan.series for scan in scans)})


class Series:
    """The scans of one series that are `present`, and all that are `known` to have been tracked."""

    def __init__(self, folder: OutputFolder, name: str, scans: Iterable[ScanFolder]) -> None:
        self._folder, self.root, self.name = folder, (root := folder.root), name
        self.manifest = Manifest(root / Name.TRACKER / name / Name.SERIES)
        self.present: dict[str, ScanFolder] = {}
        self.manifests: dict[str, Manifest] = {}
        self.days = {
            datetime.fromisoformat(path.parent.name[-8:]).date().isoformat(): Manifest(path)
            for path in root.glob(f"{name}_{'[0-9]' * 8}/{Name.DAY}")
        }
        for scan in scans:
            if scan.series == name:
                with suppress(FileError):  # without its record, a scan is as good as absent
                    self.manifests[scan.slot], self.present[scan.slot] = scan.manifest(), scan
        # A scan is remembered by the next scan, by its day, by the series and by itself.
        entries = {
            slot: entry for slot in self.present if "tracked" in (entry := self.tracks(slot))
        }
        known: dict[str, Any] = {
            after[0]: (*after, entry["tracked"][2])
            for entry in entries.values()
            if (after := entry["from"]["after"])
        }
        for day in self.days.values():
            known |= day.files.get(Name.DAY_TRACKS, {}).get("from", {})
        known |= self.manifest.content.get("scans", {})
        known |= {slot: entry["tracked"] for slot, entry in entries.items()}
        self.known = {s: Tracked(*known[s][:4]) for s in sorted(known.keys() - self.withdrawn)}
        self._slots = sorted(self.known.keys() | self.present.keys())
        self._done = ""
        self._tracker: Tracker | None = None
        self._settled: str | None = None

    @property
    def withdrawn(self) -> list[str]:
        """The scans that are leaving. They are saved, so that any run finishes a killed one."""
        return [s for s in self.manifest.content.get("withdrawn", []) if s not in self.present]

    def tracks(self, slot: str) -> Entry:
        """Return the entry of a scan's ``tracks.nc``, if it is present and sound."""
        return (slot in self.manifests and self.manifests[slot].entry(Name.TRACKS)) or {}

    def has_pixels(self, slot: str) -> bool:
        """Return whether the pixels of a present scan are there, without reading them."""
        store = self._folder.store
        return (self.present[slot].path / Name.PIXELS).exists() or bool(
            store and slot in store.slots
        )

    def day(self, date: str) -> Manifest:
        """Return the manifest of a day's tables."""
        if date not in self.days:
            self.days[date] = Manifest(day_folder(self.root, self.name, date) / Name.DAY)
        return self.days[date]

    def withdraw(self, stored: Iterable[str]) -> list[ScanFolder]:
        """Withdraw the known or `stored` scans whose folders are gone, and return them."""
        slots = sorted({*self.known, *stored} - {""})
        scans = (ScanFolder(self.root, self.name, datetime.fromisoformat(s)) for s in slots)
        gone = [scan for scan in scans if not (scan.path / Name.RECORD).exists()]
        if gone:
            self.manifest.content["withdrawn"] = [*self.withdrawn, *(scan.slot for scan in gone)]
            for scan in gone:
                self.known.pop(scan.slot, None)
            self._slots = sorted(self.known.keys() | self.present.keys())
            self._done, self._tracker, self._settled = "", None, None
            self.save()
        return gone

    def add(self, scan: ScanFolder) -> None:
        """Track up to a scan just published, which is later than any added before."""
        if scan.slot not in self.known and scan.slot not in self.present:
            bisect.insort(self._slots, scan.slot)
        self.present[scan.slot], self.manifests[scan.slot] = scan, scan.manifest()
        if self._settled == scan.slot:
            self._settled = None
        self.advance(scan.slot)

    def advance(self, last: str | None = None) -> None:
        """Track the scans that need it, up to the slot `last` if more are about to be added."""
        if len(self._slots) == 1 and self._slots[0] in self.present:
            if self.withdrawn:
                for name in (Name.VERIFICATION, Name.FORECAST, Name.FORECAST_IMAGES, Name.TRACKS):
                    self.manifests[self._slots[0]].remove(name)
                self.known.clear()
            if not self.known:
                return  # a lone scan is left until a second one comes
        for slot in self._slots[bisect.bisect_right(self._slots, self._done) :]:
            if last and slot > last:
                return
            if slot not in self.present or self._stands(slot):
                self._tracker = None
            elif not self._is_settled(slot):
                self._track(slot, is_settled=False)
            elif last:
                return  # the scans that are still to come may fill the gap
            else:
                self._tracker = None
                if not self._relink(slot):
                    self._track(slot, is_settled=True)
            self._done = slot

    def sources(self, slot: str) -> dict[str, Any]:
        """Return what the tracks of a present scan must be made from."""
        earlier = range(bisect.bisect_left(self._slots, slot) - 1, -1, -1)
        before = next((s for k in earlier if (s := self._slots[k]) in self.known), None)
        after = before and [before, self.known[before].mark]
        return {"scan": version_of(self.manifests[slot].content), "after": after}

    def finish(self) -> None:
        """Save what is known, and end a withdrawal, once every file has followed it."""
        self._thin_out_states()
        content = self.manifest.content
        if content.pop("withdrawn", None) or content.get("scans", {}).keys() != self.known.keys():
            self.save()

    def remember(self, slot: str, tracked: Tracked) -> None:
        """Note that a scan has been tracked."""
        if slot not in self.known and slot not in self.present:
            bisect.insort(self._slots, slot)
        self.known[slot] = tracked

    def save_state(self, slot: str, tracker: Tracker) -> None:
        """Save the tracker as it is after a known scan."""
        self.manifest.content["scans"] = self.known
        self.manifest.write(_state(slot), {slot: self.known[slot].mark}, partial(_save, tracker))

    def save(self) -> None:
        self.manifest.content["scans"] = self.known
        if not self.known:
            del self.manifest.content["scans"]
        with writing(self.manifest.folder):
            self.manifest.folder.mkdir(parents=True, exist_ok=True)
        self.manifest.save()

    def _stands(self, slot: str) -> bool:
        """Tracks that were made around a gap stand only as long as they cannot be made properly."""
        entry = self.tracks(slot)
        is_current = entry.get("from") == self.sources(slot)
        return is_current and (not entry.get("is_provisional") or self._is_settled(slot))

    def _is_settled(self, slot: str) -> bool:
        """Return whether this scan or a later one has tracks that cannot be made again."""
        if self._settled is None:
            later = reversed(self._slots[bisect.bisect_left(self._slots, slot) :])
            self._settled = next(
                (s for s in later if s in self.known and not self._is_whole(s)), ""
            )
        return slot <= self._settled

    def _is_whole(self, slot: str) -> bool:
        return slot in self.present and not self._folder.lacks(
            self.present[slot], self.manifests[slot], (Name.PIXELS, Name.PROFILES, Name.ZONES)
        )

    def _relink(self, slot: str) -> bool:
        """Let a scan keep its tracks, although the scan before it has changed."""
        entry, sources = self.tracks(slot), self.sources(slot)
        if entry.get("from", {}).get("scan") != sources["scan"]:
            return False
        entry |= {"from": sources, "is_provisional": True}
        self.manifests[slot].save()
        return True

    def _track(self, slot: str, *, is_settled: bool) -> None:
        scan, sources = self.present[slot], self.sources(slot)
        try:
            tracker = self._tracker = self._tracker or self._tracker_before(slot, is_settled)
            table = track_scan(tracker, scan)
        except FileError as error:
            if slot not in self.known:
                message = f"{scan.path} is left out of the tracks. {error}"
                warnings.warn(message, CongestusWarning, stacklevel=2)
            return
        held = self._held_rows(slot, table) if is_settled else None
        if held is not None:
            table, tracked = held, self.known[slot]
        else:
            mark = digest([slot, sources, table["track_id"].values.tolist()])
            valid = measurements_of(self.manifests[slot].content)
            tracked = Tracked(str(tracker.time)[:19], mark, tracker._state.tracks, valid)
            self.remember(slot, tracked)
            self.save_state(slot, tracker)
            self._thin_out_states()
        write = partial(write_netcdf, with_scan_axis(table, scan.time))
        about: dict[str, Any] = notes(table, scan, tracked) | {"is_provisional": is_settled}
        self.manifests[slot].write(Name.TRACKS, sources, write, **about)
        if is_settled and held is None:
            message = (
                f"The tracks after {scan.path} stay as they are, since the scan of {self._settled} "
                "lacks its pixels or tables. To track them again, move those back and run again."
            )
            warnings.warn(message, CongestusWarning, stacklevel=2)

    def _held_rows(self, slot: str, table: xr.Dataset) -> xr.Dataset | None:
        """Return the rows that the day's table has of a scan that was made again, if they fit."""
        if slot not in self.known:
            return None
        rows = rows_of_absent(self.day(slot[:10]), [slot], table)[0]
        if rows is None or not np.array_equal(rows["area"], table["area"]):
            return None
        tracking = {"track_id", "merged_from", *COLUMNS} - {"number", "cluster", "merged_into"}
        return table.assign({name: rows[name].variable for name in tracking})

    def _tracker_before(self, slot: str, is_settled: bool) -> Tracker:
        """Return the tracker as it was before a scan, from a saved state and the scans since."""
        earlier = [s for s in self._slots[: self._slots.index(slot)] if s in self.known]
        start = (datetime.fromisoformat(slot) - _MEMORY).isoformat()
        tracker, since = Tracker(), []
        for known in reversed(earlier[bisect.bisect_left(earlier, start) :]):
            if self.manifest.sources(_state(known)) == {known: self.known[known].mark}:
                with suppress(FileError):
                    tracker = Tracker.load(self.manifest.folder / _state(known))
                    break
            since.append(known)
        for known in filter(self.tracks, reversed(since)):
            with suppress(FileError):
                recall_scan(tracker, self.present[known])
        used = self.known if is_settled else earlier
        count = max((self.known[s].highest for s in used), default=0)
        tracker._state = replace(tracker._state, tracks=count)
        return tracker

    def _thin_out_states(self) -> None:
        """Keep the states of the latest few scans, and before those the first of each day."""
        slots = [slot for slot in self._slots if slot in self.known]
        firsts = (next(group) for _, group in groupby(slots, lambda slot: slot[:10]))
        for name in self.manifest.files.keys() - map(_state, [*firsts, *slots[-_RECENT_STATES:]]):
            self.manifest.remove(name)


def notes(table: xr.Dataset, scan: ScanFolder, tracked: Tracked) -> dict[str, Any]:
    """Return what the entry of a scan's ``tracks.nc`` says besides its sources."""
    minutes = (table["time"].values - np.datetime64(scan.time.date())) / np.timedelta64(1, "m")
    older = bool((table["age"].values > minutes - 1).any())
    return {"tracked": list(tracked), "from_the_day_before": older}


def _state(slot: str) -> str:
    """Return the name of the file that holds the tracker's state after a scan."""
    return f"{slot.replace('-', '').replace(':', '')}.state"


def _save(tracker: Tracker, path: Path) -> None:
    with writing(path):
        tracker.save(path)
