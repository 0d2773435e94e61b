"""Brings an output folder up to date with some scans. ``run`` does so once, ``watch`` often."""

import shutil
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

from congestus.core.errors import CongestusError, FileError
from congestus.core.progress import Observer, counted
from congestus.io.writers import WriteError
from congestus.output import inputs, places
from congestus.output.days import days_of
from congestus.output.folder import Name, ScanFolder, reading, scans_with
from congestus.output.forecasts import Forecasts
from congestus.output.manifest import Manifest
from congestus.output.publishing import OutputFolder
from congestus.output.series import Series, list_series
from congestus.pipeline import sources
from congestus.pipeline.job import Outcome, Task
from congestus.pipeline.processing import pixel_counts
from congestus.pipeline.settings import Settings
from congestus.pipeline.workers import Mapper


@dataclass
class RunResult:
    """What a run has done."""

    done: list[Path] = field(default_factory=list)
    """The folder of each scan that was processed."""
    skipped: list[Path] = field(default_factory=list)
    """The folder of each scan that an earlier run had processed."""
    failed: list[str] = field(default_factory=list)
    """For each file or scan that could not be processed, its name and the cause."""
    pruned: list[Path] = field(default_factory=list)
    """The former folder of each scan that ``prune`` has withdrawn."""
    report: Path | None = None
    simulated: bool = False
    counts: Counter[str] = field(default_factory=Counter)
    """The numbers of pixels and clusters in the scans that were processed."""


@dataclass
class Batch:
    folder: OutputFolder
    settings: Settings
    mapper: Mapper
    observer: Observer
    extras: Mapping[str, bool]
    places_file: Path | None = None
    result: RunResult = field(default_factory=RunResult)
    pixel_km: set[float] = field(default_factory=set)
    _drawn: dict[ScanFolder, Any] = field(default_factory=dict)

    def fail(self, problem: object) -> None:
        self.result.failed.append(str(problem))
        self.observer.error(problem)

    def process(self, scans: Sequence[sources.ScanFiles], *, prune: bool = False) -> None:
        """Make what is missing for `scans`, which are in order of time, and track behind that."""
        root, telling = self.folder.root, self.observer.passing_on_warnings
        with telling():
            self._check_unchanged()
            self.folder.resume()
            self._update_store()
            tasks = [task for scan in scans if (task := self._task(scan))]
        if tasks and self.extras["pictures"]:
            tasks[-1] = replace(tasks[-1], is_shown=True)
        series = cache(lambda name: Series(self.folder, name, scans_with(root, Name.RECORD)))
        made = len(self.result.done)
        with self.observer.progress(len(tasks)):
            for number, outcome in enumerate(self.mapper(tasks, self.observer.doing), start=1):
                with telling():
                    if scan := self._publish(outcome, series(outcome.scan.series)):
                        self.observer.note(f"[{number}/{len(tasks)}] {_headline(scan, outcome)}")
                        self.observer.doing(f"{scan.time:%Y-%m-%d %H:%M} tracking")
                        series(scan.series).add(scan)
                self.observer.advance()
            if self.folder.is_empty:
                return
            self.observer.doing("joining the scans")
            with telling():
                published = scans_with(root, Name.RECORD)
                changed, given = [self._remember_places()], [scan.folder(root) for scan in scans]
                for name in list_series(root, published):
                    changed.append(self._finish(series(name), given, prune))
                is_stale = any(changed) or len(self.result.done) > made
                has_report = Manifest(root / Name.SETTINGS).entry(Name.REPORT)
                if self.extras["pictures"] or (is_stale and has_report):
                    self._write_report(published)

    def _check_unchanged(self) -> None:
        now = self.settings.stored()
        for name, path in self.settings.files().items():
            if now[name] != self.folder.settings[name]:
                raise FileError(path, "has changed since this run began; use a new output folder.")

    def _update_store(self, withdrawn: Sequence[str] = ()) -> list[ScanFolder]:
        """Put the scans that wait into the Zarr store, and return them."""
        if not self.folder.store:
            return []
        found = scans_with(self.folder.root, Name.PIXELS)
        ours = [scan for scan in found if Manifest(scan.path / Name.RECORD).entry(Name.PIXELS)]
        if ours or withdrawn:
            self.folder.store.sweep()
        self.folder.store.update(ours, withdrawn)
        return ours

    def _remember_places(self) -> bool:
        """Read the file again, since it may be edited during `watch`. Return whether it changed."""
        try:
            given = self.places_file and places.load_places(self.places_file)
        except CongestusError as error:
            self.observer.warning(f"The places stay as they were. {error}")
            return False
        return places.remember_places(self.folder.root, given) if given else False

    def _finish(self, series: Series, given: Sequence[ScanFolder], prune: bool) -> bool:
        """Bring all that comes from a series' scans up to date. Return whether anything changed."""
        if prune:
            stored = self.folder.store.slots if self.folder.store else ()
            for scan in series.withdraw([*stored, *places.slots_in_tables(series)]):
                self.result.pruned.append(scan.path)
                self.observer.note(f"Withdrawing {scan.path}")
        for scan in self._update_store(series.withdrawn):
            series.manifests[scan.slot] = scan.manifest()
        series.advance()
        changes = [day.update() for day in days_of(series)]
        self.observer.doing("forecasting")
        changes += [Forecasts(series).update(), bool(series.withdrawn)]
        changes.append(places.update_tables(series, places.remembered_places(series.root), given))
        series.finish()
        return any(changes)

    def _write_report(self, scans: Sequence[ScanFolder]) -> None:
        """Write the page; the products stand even if it cannot be made."""
        from congestus.report.writing import write_page  # matplotlib is slow to import

        self.observer.doing("writing the report")
        try:
            if scans:
                self.result.report = write_page(self.folder.root, None, self._drawn)
            elif self.result.pruned:
                Manifest(self.folder.root / Name.SETTINGS).remove(Name.REPORT)
        except WriteError:
            raise
        except FileError as error:
            self.observer.warning(f"The report could not be made. {error}")

    def _task(self, scan: sources.ScanFiles) -> Task | None:
        """Return the work on a scan, unless it is done or cannot be done."""
        record: dict[str, Any] = {}
        with suppress(FileError):
            manifest = scan.folder(self.folder.root).manifest()
            record = manifest.content
        if record and self._is_kept(scan, manifest):
            self.result.skipped.append(manifest.folder)
            self._note(record)
            return None
        if problem := scan.lacks(self.settings.resolution):
            self.fail(problem)
            return None
        # A scan that is made again keeps the optional products that it had.
        extras = {name: wanted or bool(record.get(name)) for name, wanted in self.extras.items()}
        return Task(scan, self.settings, self.folder.staging, extras)

    def _is_kept(self, scan: sources.ScanFiles, manifest: Manifest) -> bool:
        """Return whether a stored scan is done, or could only become poorer with these files."""
        record, resolution = manifest.content, self.settings.resolution
        lacking = self.folder.lacks(scan.folder(self.folder.root), manifest, record["products"])
        # Scans of 0.1.0 are not made again for forecasts or for a finer image, which it lacked.
        had = {"forecasts": True} | record
        lacking += [name for name, wanted in self.extras.items() if wanted and not had.get(name)]
        paths = scan.inputs(resolution) if "forecasts" in record else scan.used(resolution)
        if len(paths) < len(record["inputs"]) or scan.lacks(resolution):
            if lacking:
                self.observer.warning(
                    f"{manifest.folder} needs a new {lacking[0]}, but is not made again from fewer "
                    "files than before. Give all the files that its scan.json names."
                )
            return True
        if (described := inputs.unchanged(record["inputs"], paths)) is None or lacking:
            return False
        if described != record["inputs"]:  # copied or renamed; spare reading them again
            record["inputs"] = described
            manifest.save()
        manifest.restamp()
        return True

    def _publish(self, outcome: Outcome, series: Series) -> ScanFolder | None:
        for message in outcome.warnings:
            self.observer.warning(message)
        if outcome.staged is None:
            self.fail(outcome.problem)
            return None
        scan, store = outcome.scan.folder(self.folder.root), self.folder.store
        if cause := self._objection(scan, outcome.record, series):
            shutil.rmtree(outcome.staged)
            self.fail(f"{outcome.scan.files[0].path}: {cause}")
            return None
        if not self.folder.publish(outcome.staged, scan):
            self.fail(f"{scan.path}: its new products wait until the old ones can be replaced.")
            return None
        # A late scan moves the later ones, so all late scans enter the store together, at the end.
        if store and (scan.slot in store.slots or scan.slot > max(store.slots, default="")):
            store.update([scan])
        self._drawn = {scan: outcome.drawn} if outcome.drawn else {}
        self.result.done.append(scan.path)
        self._note(outcome.record)
        self.result.counts.update(outcome.record["counts"])
        return scan

    def _objection(self, scan: ScanFolder, record: Mapping[str, Any], series: Series) -> str:
        """Return why new products must not enter the folder, if there is a reason."""
        grid = self.folder.store and self.folder.store.grid()
        if grid and not grid.matches(record["grid"]):
            return (
                f"has another grid than {Name.STORE}. Give each satellite its own output folder, "
                "and --bbox if the region varies."
            )
        if self._is_poorer(scan, record, series):
            return (
                f"has fewer valid measurements than the files from which {scan.path} was made, so "
                "that scan is kept. To replace it, first withdraw it with --prune."
            )
        return ""

    def _is_poorer(self, scan: ScanFolder, record: Mapping[str, Any], series: Series) -> bool:
        """Compare new products with the stored scan, or with what is left of it."""
        if scan.slot in series.manifests:
            return inputs.is_poorer(record, series.manifests[scan.slot].content)
        if (tracked := series.known.get(scan.slot)) and tracked.measurements:
            return inputs.measurements_of(record) < tracked.measurements
        if self.folder.store and scan.slot in self.folder.store.slots:
            with suppress(FileError), scan.pixels() as pixels, reading(scan.pixel_file()):
                old = pixel_counts(pixels)
                return any(record["counts"][key] < old[key] for key in ("pixels", "with_radius"))
        return False

    def _note(self, record: Mapping[str, Any]) -> None:
        self.result.simulated |= record["simulated"]
        self.pixel_km.add(record.get("pixel_km", self.settings.resolution / 1000))


def _headline(scan: ScanFolder, outcome: Outcome) -> str:
    counts = outcome.record["counts"]
    found = f"{counted(counts['clusters'], 'cluster')}, {counts['profiles']:,} with a profile"
    text = found if counts["pixels"] else "no valid pixel"
    return f"{outcome.record['platform']} {scan.time:%Y-%m-%d %H:%M} UTC: {text}"
