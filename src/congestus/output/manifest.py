"""The record of the files that we wrote in a folder, and the only way to replace one of them.

A file is replaced or removed only if the manifest says that we wrote it, and only if its successor
holds all that it held. Any other file is first copied to the folder ``put_aside`` beside it.
"""

import json
import shutil
import warnings
from collections.abc import Callable, Collection, Container, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from isal import isal_zlib

from congestus.core.atomic import flush, partial_path
from congestus.core.errors import CongestusWarning, FileError
from congestus.core.paths import Input
from congestus.io.writers import WriteError, write_json, writing

VERSION = 2
"""That of every manifest, and so of the folders that they describe."""
ASIDE = "put_aside"
Entry = dict[str, Any]
Sources = Mapping[str, Any]
"""What a file is made from, each with a JSON value that changes when that source does."""
Maker = Callable[[Path], Collection[str] | None]
"""Writes a file, or nothing if there is to be none. It returns the absent sources that it kept."""

_FOREIGN = "was changed or damaged, or was not written by congestus"
_UNVERIFIED = "has no checksum from the run that wrote it"
_FULLER = "holds results that its new version lacks"


class Manifest:
    """A JSON file with an entry for each of our files. Its other keys are in `content`."""

    def __init__(self, path: Path) -> None:
        self.path, self.folder = path, path.parent
        self.content: dict[str, Any] = {}
        try:
            content = json.loads(path.read_bytes())
            if isinstance(content, dict) and isinstance(content.get("format_version"), int):
                self.content = content
        except (FileNotFoundError, NotADirectoryError, ValueError):
            pass
        except OSError as error:
            raise FileError(path, f"cannot be read: {error.strerror}.") from error
        self.version: int | None = self.content.pop("format_version", None)
        if self.version and self.version > VERSION:
            cause = f"has format version {self.version}, and this congestus reads up to {VERSION}."
            raise FileError(path, f"{cause} Upgrade congestus.")
        self.files: dict[str, Entry] = self.content.pop("fingerprints", {})

    def entry(self, name: str) -> Entry | None:
        """Return the entry of a file, if the file is still as we wrote it."""
        latest = self.files.get(name, {})
        # The entry is saved first, so after a kill the file may still be the one before.
        versions = filter(None, (latest, latest.get("before")))
        return next((entry for entry in versions if _matches(self.folder / name, entry)), None)

    def sources(self, name: str) -> dict[str, Any]:
        """Return what a file holds; nothing if it is not as we wrote it."""
        return dict((self.entry(name) or {}).get("from", {}))

    def refresh(
        self, name: str, sources: Sources, make: Maker, absent: Container[str] = (), **notes: Any
    ) -> bool:
        """Write a file if it is missing, damaged or out of date, and return whether it changed.

        A source that the file holds leaves it only if it is in neither `sources` nor `absent`.
        """
        entry = self.entry(name)
        held = (entry or {}).get("from", {})
        wanted = {key: value for key, value in held.items() if key in absent} | dict(sources)
        return wanted != held and self.write(name, sources, make, absent, **notes)

    def write(
        self, name: str, sources: Sources, make: Maker, absent: Container[str] = (), **notes: Any
    ) -> bool:
        """Write a file in one step, and return whether that could be done."""
        path, entry = self.folder / name, self.entry(name)
        held, made = (entry or {}).get("from", {}), partial_path(path)
        try:
            with writing(path):
                path.parent.mkdir(parents=True, exist_ok=True)
            kept = {key: held[key] for key in make(made) or () if key in held} | dict(sources)
            is_fuller = any(key in absent for key in held.keys() - kept)
            if not made.exists():
                return self.remove(name, is_fuller=is_fuller)
            self.make_way(name, is_fuller=is_fuller)
            self.files[name] = fingerprint(made) | notes | {"from": kept}
            if entry:
                self.files[name]["before"] = {k: v for k, v in entry.items() if k != "before"}
            self.save()
            return replace(made, path)
        except WriteError as error:
            raise WriteError(path, error.cause) from error
        finally:
            made.unlink(missing_ok=True)

    def make_way(self, name: str, *, is_fuller: bool = False) -> None:
        """Put aside a file that is about to be replaced, unless nothing is lost with it."""
        if (entry := self.entry(name)) is None:
            put_aside(self.folder / name, _FOREIGN)
        elif is_fuller or "crc32" not in entry:
            put_aside(self.folder / name, _FULLER if is_fuller else _UNVERIFIED)

    def remove(self, name: str, *, is_fuller: bool = False) -> bool:
        """Remove a file of ours that has been superseded, and return whether there was one."""
        if name not in self.files:
            return False
        self.make_way(name, is_fuller=is_fuller)
        with writing(self.folder / name):
            (self.folder / name).unlink(missing_ok=True)
        del self.files[name]
        self.save()
        return True

    def adopt(self, name: str, known: Entry | None = None) -> Entry:
        """Enter a file that an earlier release wrote, with its fingerprint if one was kept.

        Without one, the user may have edited it, so it is used but never replaced without a copy.
        """
        if name not in self.files and (self.folder / name).is_file():
            self.files[name] = dict(known or stamp(self.folder / name))
        return self.entry(name) or {}

    def restamp(self) -> None:
        """Note the times of files that were copied, so that they need not be read again."""
        moved = [
            (entry, now)
            for name, entry in self.files.items()
            if (self.folder / name).is_file()
            and not entry.items() >= (now := stamp(self.folder / name)).items()
            and self.entry(name) is entry
        ]
        for entry, now in moved:
            entry |= now
        if moved:
            self.save()

    def save(self) -> None:
        """Write the manifest itself. One that says nothing is removed."""
        if self.version is None:
            self.make_way(self.path.name)
        self.version = VERSION
        if self.content or self.files:
            content = {"format_version": VERSION, **self.content, "fingerprints": self.files}
            write_json(content, self.path, indent=2 if "settings" in content else None)
        else:
            self.path.unlink(missing_ok=True)
            with suppress(OSError):
                self.folder.rmdir()


def write_results(folder: Path, sources: Sources, makers: Mapping[str, Maker | None]) -> None:
    """Write the files of a command that keeps nothing of its earlier results.

    Earlier results from other `sources` are put aside. So are those that have no maker now, since
    they would pass for this run's.
    """
    manifest = Manifest(folder / ".congestus.json")
    for name, make in makers.items():
        if make is None:
            manifest.adopt(name)  # it may be from a release that kept no record
            manifest.remove(name, is_fuller=True)
        elif not manifest.write(name, sources, make, manifest.sources(name)):
            raise WriteError(folder / name, "cannot be replaced.")


def refuse_strangers(folder: Path, names: Iterable[str]) -> None:
    """Refuse a folder that we have never written to, if it has a file under one of our `names`."""
    for name in names:
        if (folder / name).exists():
            cause = "exists already, and would be replaced. Move it, or choose another folder."
            raise FileError(folder / name, cause)


def replace(made: Path, path: Path) -> bool:
    """Give a file its name. Windows refuses while a program such as Excel has the old one open."""
    with writing(path):
        try:
            made.replace(path)
        except PermissionError:
            message = (
                f"{path} cannot be replaced, and is out of date. Close the program that uses it."
            )
            warnings.warn(message, CongestusWarning, stacklevel=2)
            return False
    return True


def put_aside(path: Path, reason: str) -> None:
    """Copy a file, if there is one, to ``put_aside``. Its checksum joins its name."""
    with writing(path):
        if not (path.is_file() and path.stat().st_size):
            return
        copy = path.parent / ASIDE / f"{path.stem}_{checksum(path):08x}{path.suffix}"
        if not (copy.exists() and checksum(copy) == checksum(path)):
            copy.parent.mkdir(exist_ok=True)
            shutil.copyfile(path, copy)
            flush(copy)
    warnings.warn(f"{path} {reason}. It is kept as {copy}.", CongestusWarning, stacklevel=2)


def fingerprint(path: Path) -> Entry:
    """Return the size, time and checksum of a file."""
    return stamp(path) | {"crc32": checksum(path)}


def stamp(path: Input) -> Entry:
    """Return the part of `fingerprint` that needs no reading."""
    status = path.stat()
    return {"bytes": status.st_size, "modified_ns": status.st_mtime_ns}


def checksum(path: Input) -> int:
    """Return the CRC-32 of a file."""
    total = 0
    with path.open("rb") as file:
        while block := file.read(1 << 22):
            total = isal_zlib.crc32(block, total)
    return total


def digest(content: Any) -> int:
    """Return a checksum of anything that JSON can hold."""
    return isal_zlib.crc32(json.dumps(content, sort_keys=True).encode())


def _matches(path: Path, entry: Entry) -> bool:
    """A file is read only if its time has changed, as it does in a copy."""
    try:
        now = stamp(path)
        if now["bytes"] != entry.get("bytes"):
            return False
        is_untouched = now["modified_ns"] == entry.get("modified_ns")
        return is_untouched or "crc32" not in entry or checksum(path) == entry["crc32"]
    except OSError:
        return False
