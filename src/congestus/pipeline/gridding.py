"""The work of ``congestus grid``: daily grids from scans, and monthly grids from those."""

import hashlib
import json
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from congestus import cloud
from congestus.core.cf import time_variable
from congestus.core.errors import CongestusError, FileError
from congestus.core.files import load_netcdf
from congestus.core.provenance import FORMAT_VERSION
from congestus.grids.cells import make_cells
from congestus.grids.combining import combine_grids
from congestus.grids.histograms import edges_of
from congestus.io.netcdf import NETCDF_LOCK, engine_for, write_netcdf
from congestus.io.reference.modis import open_modis
from congestus.io.writers import writing
from congestus.observation.sphere import wrap
from congestus.output.folder import Name, ScanFolder, list_scans
from congestus.output.opening import open_pixels
from congestus.pipeline import sources
from congestus.pipeline.processing import atmosphere_of
from congestus.pipeline.progress import Observer, counted
from congestus.pipeline.records import sha256
from congestus.pipeline.sources import ScanFiles
from congestus.products import RADIUS
from congestus.steps.needs import Need, ensure
from congestus.validation.overpass import at_overpass, clock, dates_passed, parse_hours

Scan = ScanFiles | ScanFolder
Stamps = dict[str, str]
"""The inputs of a file, each with a digest that changes when the input does."""

_SETTINGS, _INPUTS = "congestus_grid_settings", "congestus_grid_inputs"
_STEP_OPTIONS = ("band", "phase", "sounding", "gains", "table")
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
    **options: Any,
) -> Outcome:
    """Bring the daily files in `output` up to date with `inputs`, and the monthly ones if asked."""
    outcome = Outcome()
    job = _Job(output, options, observer, outcome)
    days = job.by_day(job.find(inputs, reader))
    with observer.progress(sum(map(len, days.values()))):
        for (series, day), scans in days.items():
            job.update_day(series, day, scans)
        if period == "month":
            for series, month in dict.fromkeys((s, day.astype("M8[M]")) for s, day in days):
                job.update_month(series, month)
    return outcome


class _Job:
    def __init__(
        self, root: Path, options: dict[str, Any], observer: Observer, outcome: Outcome
    ) -> None:
        self.root, self.options, self.observer, self.outcome = root, options, observer, outcome
        self.cells = make_cells(options["cells"], options["bbox"]).coordinates()
        self.hour = parse_hours(options["overpass"])[0] if options["overpass"] else None
        self.bins = edges_of(open_modis(options["bins"])) if options["bins"] else True
        self.shared = {"atmosphere": atmosphere_of(options["sounding"]), "table": options["table"]}
        # Files count by their contents, so that they can be moved.
        files = (key for key in ("sounding", "table", "gains") if isinstance(options[key], Path))
        digests = {key: sha256(options[key]) for key in files}
        if "gains" in digests:
            sources.checked_gains(options["gains"])  # refused once here, and not for every scan
        same = {"bins": self.bins, "overpass": self.hour, "variables": sorted(options["variables"])}
        self.settings = json.loads(json.dumps(options | digests | same))
        for path in sorted(root.glob("daily/[!.]*.nc")):
            if self._inputs_of(path):  # which refuses other settings before any work is done
                break

    def find(self, inputs: Sequence[str], reader: str | None) -> list[Scan]:
        folders = [item for item in inputs if (Path(item) / Name.SETTINGS).is_file()]
        if folders and (given := [name for name in _STEP_OPTIONS if self.options[name]]):
            raise FileError(
                folders[0],
                f"holds finished products, so --{given[0]} cannot change them. "
                "Leave it out, or give the Level 1 files.",
            )
        scans: list[Scan] = [scan for folder in folders for scan in list_scans(folder)]
        if files := [item for item in inputs if item not in folders]:
            found, problems = sources.find(files, reader)
            scans += found
            for problem in problems:
                self._failed(problem)
        return scans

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
        path = self._path("daily", series, day)
        held = self._inputs_of(path)
        stamps = {slot: _stamp(_files_of(scan)) for slot, scan in scans.items()}
        changed = [slot for slot in stamps if held.get(slot, stamps[slot]) != stamps[slot]]
        absent = counted(len(held.keys() - stamps.keys()), "scan")
        if held.keys() - stamps.keys():
            if changed:
                cause = (
                    f"holds another copy of the scan of {changed[0]}, and {absent} not given now. "
                    "Give all the scans of that day, or delete this file."
                )
                return self._failed(FileError(path, cause))
            self.observer.note(f"{path.name} keeps {absent} from earlier runs.")
        kept = {} if changed else dict(held)

        def grids() -> Iterator[xr.Dataset]:
            for slot, scan in scans.items():
                self.observer.doing(f"{series} {slot}")
                if slot not in kept and (grid := self._grid(scan, day)) is not None:
                    kept[slot] = stamps[slot]
                    yield grid
                self.observer.advance()
            if held and not changed and kept != held:
                yield _load(path).isel(time=0)

        try:
            total = combine_grids(grids())
        except CongestusError as error:
            if kept and kept != held:  # otherwise there was nothing to add
                return self._failed(FileError(path, f"cannot be made. {error}"))
        else:
            # One time for the whole day, also where a local date takes scans of two UTC dates.
            end = day + np.timedelta64(86399, "s")
            end = min(end, total["time_end"].values.max()) if self.hour is None else end
            times = {"time": time_variable((), day), "time_end": time_variable((), end, "end")}
            self._write(combine_grids(total.assign_coords(times), period="day"), path, kept)
        self.outcome.files += [path] * path.exists()
        return None

    def update_month(self, series: str, month: np.datetime64) -> None:
        path = self._path("monthly", series, month)
        days = sorted(self.root.glob(f"daily/{path.stem}[0-3][0-9].nc"))
        try:
            stamps = {day.name: _digest(self._inputs_of(day)) for day in days}
            if stamps != self._inputs_of(path):
                self.observer.doing(f"adding up {path.name}")
                self._write(combine_grids(map(_load, days), period="month"), path, stamps)
        except CongestusError as error:
            return self._failed(FileError(path, f"cannot be made. {error}"))
        self.outcome.files += [path] * path.exists()
        return None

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
        except CongestusError as error:
            named = isinstance(error, FileError)
            self._failed(error if named else FileError(_files_of(scan)[0], str(error)))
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
        return scan.open(bbox=box, gains=self.options["gains"])

    def _with_products(self, ds: xr.Dataset) -> xr.Dataset:
        band, phase = self.options["band"], self.options["phase"]
        if band or phase:
            ds = cloud.retrieve_re(ds, band, phase=phase or "auto", **self.shared)
        return ensure(ds, Need(RADIUS, optional=True), "cloud_top_temperature", **self.shared)

    def _path(self, folder: str, series: str, date: np.datetime64) -> Path:
        return self.root / folder / f"{series}_{str(date).replace('-', '')}.nc"

    def _inputs_of(self, path: Path) -> Stamps:
        """Return what a file was made from; nothing if it is missing or damaged."""
        if not path.exists():
            return {}
        try:
            with NETCDF_LOCK, xr.open_dataset(path, **engine_for(path)) as stored:
                attrs = stored.attrs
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

    def _write(self, grid: xr.Dataset, path: Path, inputs: Stamps) -> None:
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
        about = {_SETTINGS: self.settings, _INPUTS: inputs}
        grid.attrs |= {key: json.dumps(value, sort_keys=True) for key, value in about.items()}
        grid["time"].encoding["units"] = "days since 2000-01-01"  # which CDO and GrADS can read
        write_netcdf(grid, path)
        self.observer.note(f"Wrote {path}")

    def _failed(self, error: CongestusError) -> None:
        self.outcome.problems.append(error)
        self.observer.error(error)


def _files_of(scan: Scan) -> list[Path]:
    if isinstance(scan, ScanFolder):
        return [scan.path / Name.RECORD]
    return scan.used(4000) or [file.path for file in scan.files]


def _stamp(paths: list[Path]) -> str:
    states = {}
    for path in paths:
        with suppress(OSError):  # reported when the scan is read
            states[path.name] = path.stat().st_size, path.stat().st_mtime_ns
    return _digest(states)


def _digest(content: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:12]


def _load(path: Path) -> xr.Dataset:
    try:
        with NETCDF_LOCK:
            return load_netcdf(path)
    except (OSError, RuntimeError, ValueError) as error:
        raise FileError(path, f"is damaged ({error}). Delete it to have it made again.") from error
