"""Finds the files that a user means, and looks at how they begin."""

import glob
import os
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from congestus.core.errors import CongestusError, CongestusWarning, FileError

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


class FileKind(NamedTuple):
    """Which files to take from a folder, with words for the messages."""

    name: str
    belongs: Callable[[Path], bool]
    rule: str

    def find(self, paths: Paths) -> list[Path]:
        """Return the files meant by a path, a folder, a glob pattern or a list of those, each once.

        Folders are searched to any depth, through links too. A file that is named outright is
        always taken.
        """
        items = [paths] if isinstance(paths, str | bytes | os.PathLike) else paths
        if hasattr(items, "read") or not isinstance(items, Iterable):
            raise self._not_a_path(paths)
        found = {file.resolve(): file.absolute() for item in items for file in self._expand(item)}
        if not found:
            raise CongestusError(f"The list of {self.name} files is empty.")
        return sorted(found.values())

    def _expand(self, item: object) -> list[Path]:
        if not isinstance(item, str | bytes | os.PathLike):
            raise self._not_a_path(item)
        if not os.fspath(item):
            raise CongestusError(f"The path of the {self.name} file is empty.")
        path = Path(os.fsdecode(item)).expanduser()
        pattern = glob.escape(str(path)) if path.exists() else str(path)
        matches = [Path(match) for match in glob.glob(pattern, recursive=True)]  # noqa: PTH207
        files = [file for m in matches for file in (self._within(m) if m.is_dir() else [m])]
        if files:
            return files
        if matches:
            raise FileError(path, f"holds no files {self.rule}")
        raise FileError(path, "no file matches" if re.search("[*?]", str(path)) else "no such file")

    def _within(self, folder: Path) -> list[Path]:
        # macOS leaves "._NAME" beside each file that it copies.
        visible = (path for path in _walk(folder) if not path.name.startswith("."))
        return [path for path in visible if self.belongs(path)]

    def _not_a_path(self, item: object) -> CongestusError:
        return CongestusError(
            f"congestus opens {self.name} files by path, not as {type(item).__name__}."
        )


def _walk(folder: Path) -> Iterator[Path]:
    """Yield the files below a folder. A folder that several links reach is entered once."""
    seen = {folder.resolve()}
    for parent, folders, files in os.walk(folder, onerror=_warn_of_folder, followlinks=True):
        above = Path(parent).resolve()
        for name in sorted(folders):
            target = Path(parent, name).resolve()
            if target in seen or above.is_relative_to(target):
                folders.remove(name)
            seen.add(target)
        for path in (Path(parent, name) for name in files):
            if not path.suffix and path.is_symlink() and not path.exists():
                _warn_of_folder(OSError(0, "the target of the link does not exist", str(path)))
            else:
                yield path


def _warn_of_folder(error: OSError) -> None:
    message = f"{error.filename} cannot be searched ({error.strerror}), so its files are left out."
    warnings.warn(message, CongestusWarning, stacklevel=2)


def readable(text: object) -> str:
    """Return text that can be stored and shown, although it holds a name that is not Unicode."""
    return str(text).encode(errors="backslashreplace").decode()


def ending_in(name: str, *suffixes: str) -> FileKind:
    """Return the kind of file that has one of `suffixes`, in any letter case."""
    return FileKind(
        name, lambda path: path.suffix.lower() in suffixes, f"ending in {', '.join(suffixes)}"
    )


def first_bytes(path: str | os.PathLike[str], count: int) -> bytes:
    """Return the start of a file, which must exist and hold something."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(count)
    except OSError as error:
        cause = "is a folder, not a file" if Path(path).is_dir() else str(error.strerror).lower()
        raise FileError(path, cause) from error
    if not data:
        raise FileError(path, "the file is empty")
    return data
