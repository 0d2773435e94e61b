"""An output folder whose lock is held, and how a scan enters it."""

import json
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from filelock import SoftFileLease

from congestus.core.atomic import partial_path
from congestus.core.errors import FileError
from congestus.io.writers import WriteError, writing
from congestus.output.folder import (
    DAYS,
    RELEASE,
    SCANS,
    Name,
    ScanFolder,
    has_settings,
    read_settings,
    scans_with,
)
from congestus.output.lock import locked
from congestus.output.manifest import Manifest, refuse_strangers, replace

if TYPE_CHECKING:
    from congestus.output.store import Store


class OutputFolder:
    """Get one from `claim`."""

    def __init__(self, root: Path, settings: Mapping[str, Any], lease: SoftFileLease) -> None:
        self.root, self.settings, self._lease = root, json.loads(json.dumps(settings)), lease
        # Named afresh, so that workers of a run that was killed cannot write into ours.
        self.staging = partial_path(root / "staging")

    @property
    def is_empty(self) -> bool:
        return not (self.root / Name.SETTINGS).exists()

    @cached_property
    def store(self) -> "Store | None":
        """The Zarr store, if the pixels go into one."""
        if self.settings.get("format") != "zarr":
            return None
        from congestus.output.store import Store  # zarr is slow to import

        try:
            return Store(self.root)
        except FileError as error:
            cause = (
                "cannot be read. If it is a copy, copy also its files whose names start with a "
                "dot. Otherwise move it away, and run again with the Level 1 files."
            )
            raise FileError(error.path, cause) from error

    def resume(self) -> None:
        """Look at the folder afresh, since the user may have moved things, and finish old work."""
        self.check_lock()
        self.__dict__.pop("store", None)
        with writing(self.root):
            self.staging.mkdir(exist_ok=True)
        for scan in scans_with(self.root, Name.INCOMING):
            _move_in(scan)

    def check_lock(self) -> None:
        """Raise if the folder has gone, or if another run has taken it."""
        if not self.root.is_dir():
            raise WriteError(self.root, "was moved or deleted during the run.")
        if self._lease.compromise:
            raise WriteError(self.root, "is no longer locked by this run. Start the run again.")

    def lacks(self, scan: ScanFolder, manifest: Manifest, names: Iterable[str]) -> list[str]:
        """Return which of these products are missing, or no longer as they were written."""
        lacking = [name for name in names if not manifest.entry(name)]
        chunks = manifest.content.get("chunks")
        if chunks and self.store and self.store.chunk_count(scan.slot) >= chunks:
            return [name for name in lacking if name != Name.PIXELS]
        return lacking

    def publish(self, staged: Path, scan: ScanFolder) -> bool:
        """Move a scan's finished products into place, and return whether all could be moved."""
        self.check_lock()
        if self.is_empty:
            _write_settings(self.root, self.settings)
        with writing(scan.path):
            scan.path.parent.mkdir(exist_ok=True)
            if not scan.path.exists():
                staged.rename(scan.path)
                return True
            # The folder may hold the user's files, so ours are replaced one by one. After this
            # rename, the next run finishes that if this one is killed.
            shutil.rmtree(scan.path / Name.INCOMING, ignore_errors=True)
            staged.rename(scan.path / Name.INCOMING)
        return _move_in(scan)


def _move_in(scan: ScanFolder) -> bool:
    incoming = scan.path / Name.INCOMING
    old, new = Manifest(scan.path / Name.RECORD), Manifest(incoming / Name.RECORD)
    for name in new.files:
        if (incoming / name).exists():
            old.make_way(name)
            if not replace(incoming / name, scan.path / name):
                return False
    if new.content:
        for name in set(old.content.get("products", ())) - set(new.files):
            old.remove(name, is_fuller=True)
        old.content, old.files = new.content, old.files | new.files
        old.save()
    with writing(incoming):
        shutil.rmtree(incoming)
    return True


def _write_settings(root: Path, settings: Mapping[str, Any]) -> None:
    manifest = Manifest(root / Name.SETTINGS)
    manifest.content["settings"] = settings
    manifest.save()


def refuse_other_settings(root: Path, old: Mapping[str, Any], new: Mapping[str, Any]) -> None:
    """Raise if a folder was made with other settings. One that a release lacked was off."""
    changes = [
        f"{name} was {json.dumps(old.get(name))}, now {json.dumps(value)}".replace(
            " null", " the default"
        )
        for name, value in new.items()
        if (old.get(name) or None) != (value or None) and name != RELEASE
    ]
    if changes:
        cause = f"was made with other settings ({'; '.join(changes)}). Use those, or a new folder."
        raise FileError(root, cause)


@contextmanager
def claim(root: Path, settings: Mapping[str, Any]) -> Iterator[OutputFolder]:
    """Lock a folder for a run with these settings, and bring it to the present format."""
    root = root.absolute()
    with locked(root, DAYS, SCANS, f"{Name.TRACKER}/*/") as lease:
        folder = OutputFolder(root, settings, lease)
        if has_settings(root):
            from congestus.output.migration import migrate

            refuse_other_settings(root, old := read_settings(root), folder.settings)
            if "settings" not in Manifest(root / Name.SETTINGS).content:
                _write_settings(root, old)
            migrate(folder)
        else:
            refuse_strangers(root, [Name.REPORT, Name.STORE])
        try:
            yield folder
        finally:
            with suppress(OSError):
                shutil.rmtree(folder.staging)
