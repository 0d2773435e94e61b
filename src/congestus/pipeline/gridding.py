"""The work of ``congestus grid``: daily grids from scans, and monthly grids from those."""

import hashlib
import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from congestus import cloud
from congestus.core.cf import time_variable
from congestus.core.errors import CongestusError, FileError
from congestus.core.files import load_netcdf, open_hdf5
from congestus.core.paths import Input, is_remote
from congestus.core.progress import Observer, counted
from congestus.core.provenance import FORMAT_VERSION
from congestus.core.remote import without_secrets
from congestus.grids.cells import make_cells
from congestus.grids.combining import combine_grids
from congestus.grids.histograms import edges_of
from congestus.io.netcdf import write_netcdf
from congestus.io.reference.modis import open_modis
from congestus.io.writers import WriteError
from congestus.observation.sphere import wrap
from congestus.output.folder import Name, ScanFolder, has_settings, read_settings, version_of
from congestus.output.inputs import sha256
from congestus.output.lock import locked
from congestus.output.manifest import Manifest, checksum, digest
from congestus.output.opening import open_pixels, stored_scans
from congestus.pipeline import sources
from congestus.pipeline.job import explain
from congestus.pipeline.processing import atmosphere_of
from congestus.pipeline.sources import ScanFiles
from congestus.products import RADIUS
from congestus.steps.needs import Need, ensure
from congestus.validation.overpass import at_overpass, clock, dates_passed, parse_hours

Scan = ScanFiles | ScanFolder
Stamps = dict[str, str]
"""The inputs of a file, each with a digest that changes when the input does."""

_SETTINGS, _INPUTS = "congestus_grid_settings", "congestus_grid_inputs"
_READ = (_SETTINGS, _INPUTS, "congestus_format_version")
_MANIFEST = "grids.json"
_DAYS, _MONTHS = f"daily/*_{'[0-9]' * 8}.nc", f"monthly/*_{'[0-9]' * 6}.nc"
_UNKNOWN_SCANS = "unknown"
_WITHOUT_DAYS = "Move back the daily files that it holds, or withdraw those days with --prune."
_DEFAULTS = {"phase": "auto"}
_STEP_OPTIONS = ("band", "phase", "sounding", "gains", "no_gains", "no_align", "table")
_REACH = 82.0  # degrees of longitude from the satellite to the edge of its disk


@dataclass
class Outcome:
    """The files that are up to date, how many scans were gridded now, and what failed."""

    files: list[Path] = field(default_factory=list)
    gridded: int = 0
    problems: list[CongestusError] = field(default_factory=list)


def make_grids(
    inputs: Sequence[str],
    output: Path,
    observer: Observer,
    *,
    period: str,
    reader: str | None,
    prune: bool = False,
    **options: Any,
) -> Outcome:
    """Bring the daily files in `output` up to date with `inputs`, and the monthly ones if asked."""
    with locked(output, "daily/", "monthly/"):
        job = _Job(output, options, observer)
        days = job.by_day(job.find(inputs, reader))
        with observer.progress(sum(map(len, days.values()))):
            for (series, day), scans in days.items():
                job.update_day(series, day, scans)
            months = {job.path("monthly", s, day.astype("M8[M]")) for s, day in days}
            months = months if period == "month" else set()
            for path in sorted(months | set(output.glob(_MONTHS) if prune else ())):
                job.update_month(path, prune=prune)
    return job.outcome


def _band_of(path: Path) -> float | None:
    """Return the one band of a stored grid's radius, if it has one. A folder keeps its band."""
    with open_hdf5(path) as stored:
        totals = stored.get(f"{RADIUS}_totals")
        band = np.ravel(totals.attrs.get("band", "") if totals else "")[0]
    return float(band) if isinstance(band, np.floating) else None


class _Job:
    def __init__(self, root: Path, options: dict[str, Any], observer: Observer) -> None:
        self.reading = {"gains": options["gains"], "align": options.pop("align", True)}
        # As in an output folder, a setting that a release lacked was off.
        options["no_gains"] = options["gains"] == {} or None
        options["no_align"] = not self.reading["align"] or None
        options["gains"] = options["gains"] or {}
        self.root, self.options, self.observer, self.outcome = root, options, observer, Outcome()
        self.manifest = Manifest(root / _MANIFEST)
        self.cells = make_cells(options["cells"], options["bbox"]).coordinates()
        self.hour = parse_hours(options["overpass"])[0] if options["overpass"] else None
        self.bins = edges_of(open_modis(options["bins"])) if options["bins"] else True
        self.shared = {"atmosphere": atmosphere_of(options["sounding"]), "table": options["table"]}
        # Files count by their contents, so that they can be moved.
        files = (key for key in ("sounding", "table", "gains") if isinstance(options[key], Input))
        digests = {key: sha256(options[key]) for key in files}
        if "gains" in digests:
            sources.checked_gains(options["gains"])  # refused once here, and not for every scan
        same = {"bins": self.bins, "overpass": self.hour, "variables": sorted(options["variables"])}
        self.settings = json.loads(json.dumps(options | digests | same))
        self._days: dict[str, tuple[np.datetime64, dict[str, Scan], Stamps]] = {}
        """The date of each daily file, the scans that are given for it, and what it held before."""
        self._extensions: dict[tuple[str, ...], xr.Dataset] = {}
        self.band = options["band"]
        for path in [*sorted(root.glob(_DAYS)), *sorted(root.glob(_MONTHS))]:
            if self._inputs_of(path):  # which refuses other settings before any work is done
                self.band = self.band or _band_of(path)
                break

    def find(self, inputs: Sequence[str], reader: str | None) -> list[Scan]:
        folders = [
            Path(item) for item in inputs if not is_remote(item) and has_settings(Path(item))
        ]
        if folders and (given := [name for name in _STEP_OPTIONS if self.options[name]]):
            raise FileError(
                folders[0],
                f"holds finished products, so --{given[0].replace('_', '-')} cannot change them. "
                "Leave it out, or give the Level 1 files.",
            )
        for folder in folders:
            self._require_one_method(folder, read_settings(folder))
        stored = [scan for folder in folders for scan in stored_scans(folder)]
        scans: list[Scan] = [scan for scan in stored if scan.pixel_file().exists()]
        if len(scans) < len(stored):
            moved = counted(len(stored) - len(scans), "scan")
            self.observer.warning(f"The pixels of {moved} are gone, and are not gridded now.")
        if files := [item for item in inputs if Path(item) not in folders]:
            self._require_one_method(without_secrets(files[0]), self.settings | {"band": self.band})
            found, problems = sources.find(files, reader)
            scans += found
            for problem in problems:
                self._failed(problem)
        return scans

    def _require_one_method(self, source: Path | str, settings: Mapping[str, Any]) -> None:
        """Refuse products that were made with other settings than those gridded so far."""
        method = {name: settings.get(name) or _DEFAULTS.get(name) for name in _STEP_OPTIONS}
        method = json.loads(json.dumps(method).replace("sha256:", ""))
        first = self.manifest.content.setdefault("retrieval", method)
        if changes := [f"{name} differs" for name in method if method[name] != first.get(name)]:
            cause = f"has other settings than the other scans ({'; '.join(changes)})."
            raise FileError(source, f"{cause} Grid it into a folder of its own.")

    def by_day(self, scans: list[Scan]) -> dict[tuple[str, np.datetime64], dict[str, Scan]]:
        """Return the scans of each series and date: the local date if there is an overpass."""
        days: dict[tuple[str, np.datetime64], dict[str, Scan]] = defaultdict(dict)
        for scan in scans:
            slot = np.datetime64(scan.time, "s")
            dates = [slot.astype("M8[D]")]
            if self.hour is not None:
                east = self.cells["longitude"]
                if found := re.search(r"(\d{4})E", scan.series):
                    east = east[abs(wrap(east.values - int(found[1]) / 10)) <= _REACH]
                dates = dates_passed(slot, self.hour, self.cells["latitude"].values, east.values)
            for date in dates:
                days[scan.series, date].setdefault(str(slot), scan)
        if scans and not days:
            raise CongestusError(
                f"No scan sees these cells near {clock([self.hour or 0])} local time."
            )
        if not days and not self.outcome.problems:
            raise CongestusError("There is no finished scan to grid.")
        return dict(sorted(days.items()))

    def update_day(self, series: str, day: np.datetime64, scans: dict[str, Scan]) -> None:
        path = self.path("daily", series, day)
        held = self._inputs_of(path)
        self._days[path.name] = day, scans, held
        stamps = {slot: _stamp(scan, held.get(slot, "")) for slot, scan in scans.items()}
        changed = [slot for slot in stamps if held.get(slot, stamps[slot]) != stamps[slot]]
        try:
            if absent := held.keys() - stamps.keys():
                self.observer.note(f"{path.name} keeps {counted(len(absent), 'scan')} from before.")
            if changed and not absent:
                total, slots = self._sum(path.name, list(scans))
                if total and held.keys() <= set(slots) and _size(total) >= _size(_load(path)):
                    self._write(path, [total], {slot: stamps[slot] for slot in slots})
                    held, changed = stamps, []
            # Stamps of 0.2.0 change when a file is copied, so they do not show that it differs.
            if differing := [slot for slot in changed if " " in held[slot]]:
                cause = (
                    f"keeps another copy of the scan of {differing[0]}. To replace it, give sound "
                    "files of all the scans of that day, or move this file away."
                )
                self._failed(FileError(path, cause))
            total, slots = self._sum(path.name, [slot for slot in scans if slot not in held])
            if total:
                if held:
                    self._extensions[path.name, *slots] = total
                added = {slot: stamps[slot] for slot in slots}
                self._write(path, [total, *([_load(path)] if held else [])], held | added)
        except WriteError:
            raise
        except CongestusError as error:
            self._failed(FileError(path, f"cannot be made. {error}"))
        self.outcome.files += [path] * path.exists()

    def update_month(self, path: Path, *, prune: bool) -> None:
        """Add up the daily files, and keep what the month has of those that are gone."""
        files = sorted(self.root.glob(f"daily/{path.stem}[0-3][0-9].nc"))
        try:
            days = {file.name: found for file in files if (found := self._inputs_of(file))}
            held = {
                day: self._expanded(day, one, days) for day, one in self._inputs_of(path).items()
            }
            gone = [day for day in held if held[day].keys() - days.get(day, {}).keys()]
            if gone and prune:
                self.observer.note(
                    f"Withdrawing from {path.name} what is gone of {', '.join(gone)}"
                )
            if gone and not prune:
                wanted = held | {day: days[day] | held.get(day, {}) for day in days}
                if wanted != held:
                    new = (self._missing(day, days[day], held.get(day, {})) for day in days)
                    self._write(path, chain([_load(path)], filter(None, new)), wanted)
                if differing := [
                    day for day in days if not days[day].items() <= wanted[day].items()
                ]:
                    raise CongestusError(f"A scan of {differing[0]} has changed. {_WITHOUT_DAYS}")
            elif days != held:
                self.observer.doing(f"adding up {path.name}")
                self._write(path, (_load(self.root / "daily" / day) for day in days), days)
        except WriteError:
            raise
        except CongestusError as error:
            self._failed(FileError(path, f"is out of date. {error}"))
        self.outcome.files += [path] * path.exists()

    def _expanded(self, day: str, held: Stamps | str, days: dict[str, Stamps]) -> Stamps:
        """Return a month's scans of one day. 0.2.0 kept only a digest of them."""
        if not isinstance(held, str):
            return held
        versions = [days.get(day, {}), self._days[day][2] if day in self._days else {}]
        return next((one for one in versions if _digest(one) == held), {_UNKNOWN_SCANS: held})

    def _missing(self, day: str, scans: Stamps, held: Stamps) -> xr.Dataset | None:
        """Return the sum of those scans of a daily file that its month lacks."""
        if not held:
            return _load(self.root / "daily" / day)
        if not (slots := sorted(scans.keys() - held.keys())):
            return None
        if total := self._extensions.get((day, *slots)):
            return total
        if (
            _UNKNOWN_SCANS not in held
            and day in self._days
            and self._days[day][1].keys() >= {*slots}
        ):
            total, found = self._sum(day, slots)
            if found == slots:
                return total
        raise CongestusError(f"It holds only a part of {day}. {_WITHOUT_DAYS}")

    def _sum(self, name: str, slots: list[str]) -> tuple[xr.Dataset | None, list[str]]:
        """Return the daily grid of some scans, and those of them that could be read."""
        day, scans, _ = self._days[name]
        found: list[str] = []

        def grids() -> Iterator[xr.Dataset]:
            for slot in sorted(slots):
                self.observer.doing(f"{scans[slot].series} {slot}")
                if (grid := self._grid(scans[slot], day)) is not None:
                    found.append(slot)
                    yield grid
                self.observer.advance()

        if (first := next(rest := grids(), None)) is None:
            return None, []
        total = combine_grids(chain([first], rest))
        # One time for the whole day, also where a local date takes scans of two UTC dates.
        end = day + np.timedelta64(86399, "s")
        end = min(end, total["time_end"].values.max()) if self.hour is None else end
        times = {"time": time_variable((), day), "time_end": time_variable((), end, "end")}
        return total.assign_coords(times), found

    def _grid(self, scan: Scan, day: np.datetime64) -> xr.Dataset | None:
        options = self.options
        try:
            with self._open(scan) as ds:
                grid = cloud.to_grid(
                    ds if isinstance(scan, ScanFolder) else self._with_products(ds),
                    options["cells"],
                    bbox=options["bbox"],
                    parallax=options["parallax"],
                    histogram=self.bins,
                    variables=options["variables"] or None,
                    single_layer=options["single_layer"],
                ).compute()
        except Exception as error:  # satpy's readers fail in their own ways
            if isinstance(scan, ScanFiles):
                error = explain(error, scan, 4000)
            elif not isinstance(error, CongestusError):
                raise
            self._failed(
                error if isinstance(error, FileError) else FileError(_files_of(scan)[0], str(error))
            )
            return None
        self.outcome.gridded += 1
        return grid if self.hour is None else at_overpass(grid, day, self.hour)

    def _open(self, scan: Scan) -> xr.Dataset:
        if isinstance(scan, ScanFolder):
            return open_pixels(scan)
        box = None
        if self.options["bbox"]:
            # Whole cells, and the cloud that parallax moves into them.
            margin = self.options["cells"] / 2 + 2.0 * self.options["parallax"] + 0.1
            east, north = self.cells["longitude"].values, self.cells["latitude"].values
            south, top = max(north[0] - margin, -90), min(north[-1] + margin, 90)
            if np.ptp(east) + 2 * margin < 360:
                box = wrap(east[0] - margin), south, wrap(east[-1] + margin), top
        return scan.open(bbox=box, **self.reading)

    def _with_products(self, ds: xr.Dataset) -> xr.Dataset:
        band, phase = self.band, self.options["phase"]
        if band or phase:
            ds = cloud.retrieve_re(ds, band, phase=phase or "auto", **self.shared)
        return ensure(ds, Need(RADIUS, optional=True), "cloud_top_temperature", **self.shared)

    def path(self, folder: str, series: str, date: np.datetime64) -> Path:
        return self.root / folder / f"{series}_{str(date).replace('-', '')}.nc"

    def _inputs_of(self, path: Path) -> dict[str, Any]:
        """Return what a file was made from; nothing if it is missing or damaged."""
        if not path.exists():
            return {}
        try:
            with open_hdf5(path) as stored:
                attrs = {
                    key: np.ravel(stored.attrs[key])[0] for key in _READ if key in stored.attrs
                }
        except (OSError, RuntimeError, ValueError):
            self.observer.warning(f"{path} is damaged. It is made again if its scans are given.")
            return {}
        if _SETTINGS not in attrs or attrs["congestus_format_version"] > FORMAT_VERSION:
            raise FileError(path, "is not from congestus grid, or is from a newer version.")
        old = json.loads(attrs[_SETTINGS])
        if changes := [name for name, value in self.settings.items() if old.get(name) != value]:
            was = "; ".join(f"{name} was {json.dumps(old.get(name))}" for name in changes)
            raise FileError(path, f"was made with other settings ({was}). Use a new folder.")
        return dict(json.loads(attrs[_INPUTS]))

    def _write(self, path: Path, parts: Iterable[xr.Dataset], inputs: Mapping[str, Any]) -> None:
        name = path.relative_to(self.root).as_posix()
        self.manifest.adopt(name)

        def make(made: Path) -> None:
            if inputs:
                grid = combine_grids(parts, period="day" if name.startswith("daily") else "month")
                about = {_SETTINGS: self.settings, _INPUTS: inputs}
                grid.attrs |= {key: json.dumps(one, sort_keys=True) for key, one in about.items()}
                grid["time"].encoding["units"] = "days since 2000-01-01"  # for CDO and GrADS
                write_netcdf(grid, made)

        if self.manifest.write(name, {}, make):
            self.observer.note(f"{'Wrote' if inputs else 'Removed'} {path}")

    def _failed(self, error: CongestusError) -> None:
        self.outcome.problems.append(error)
        self.observer.error(error)


def _files_of(scan: Scan) -> list[Input]:
    if isinstance(scan, ScanFolder):
        return [scan.path / Name.RECORD]
    return scan.inputs(4000) or [file.path for file in scan.files]


def _stamp(scan: Scan, held: str) -> str:
    """Return what tells a scan's versions apart: `held`, unless its files are new or have changed.

    It has three words: the files' names, sizes and times; their contents; and their number.
    """
    paths, (old_states, old_contents, old_count) = _files_of(scan), f"{held}  0".split(" ")[:3]
    try:
        states = _digest({p.name: (p.stat().st_size, p.stat().st_mtime_ns) for p in paths})
        if states == old_states or len(paths) < int(old_count or 0):
            return held
        if isinstance(scan, ScanFolder):
            contents = version_of(scan.manifest().content)
        else:
            contents = digest(sorted(map(checksum, paths)))
    except (OSError, FileError):  # only the Zarr store has it, or it is reported when it is read
        return held or "unknown"
    return held if str(contents) == old_contents else f"{states} {contents} {len(paths)}"


def _size(grid: xr.Dataset) -> int:
    return int(grid["pixel_count"].sum())


def _digest(content: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:12]


def _load(path: Path) -> xr.Dataset:
    try:
        return load_netcdf(path)
    except (OSError, RuntimeError, ValueError) as error:
        raise FileError(
            path, f"is damaged ({error}). Move it away to have it made again."
        ) from error
