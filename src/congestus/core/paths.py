"""Finds the files that a user means, and looks at how they begin."""

import glob
import os
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import IO, Any, NamedTuple

from congestus.core import remote
from congestus.core.errors import CongestusError, CongestusWarning, FileError
from congestus.core.remote import URL, RemoteFile

Paths = str | os.PathLike[str] | IO[bytes] | Iterable[str | os.PathLike[str] | IO[bytes]]
Input = Path | RemoteFile


def is_remote(item: object) -> bool:
    """Return whether `item` is a URL, an open file, or a file of fsspec or satpy."""
    if isinstance(item, str):
        return bool(URL.match(item))
    is_elsewhere = getattr(item, "fs", None) is not None and not isinstance(item, Path)
    return is_elsewhere or hasattr(item, "read")


def as_input(item: Any) -> Input:
    """Return the one file that a path, a URL or a file object means."""
    if not is_remote(item):
        return Path(item).expanduser()
    return remote.from_url(item) if isinstance(item, str) else remote.from_object(item)


def listed(paths: Any) -> list[Any]:
    """Return one or several paths as a list."""
    is_one = isinstance(paths, str | bytes) or is_remote(paths) or not isinstance(paths, Iterable)
    return [paths] if is_one else list(paths)


class FileKind(NamedTuple):
    """Which files to take from a folder, with words for the messages."""

    name: str
    belongs: Callable[[Input], bool]
    rule: str

    def find(self, paths: Paths) -> list[Path]:
        """Return `find_anywhere`, for a reader that takes only local files."""
        items = listed(paths)
        if any(map(is_remote, items)):
            raise CongestusError(f"congestus opens {self.name} files by path, from a local disk.")
        return [Path(file) for file in self.find_anywhere(items)]

    def find_anywhere(self, paths: Paths) -> list[Input]:
        """Return the files meant by paths, URLs, folders, patterns and file objects, each once.

        Folders are searched to any depth, through links too. A file that is named outright is
        always taken.
        """
        files = (file for item in listed(paths) for file in self._expand(item))
        found = {file.resolve(): file.absolute() for file in files}
        if not found:
            raise CongestusError(f"The list of {self.name} files is empty.")
        return sorted(found.values())

    def _expand(self, item: object) -> list[Input]:
        if is_remote(item) and isinstance(place := as_input(item), RemoteFile):
            return self._chosen(place, place.search())
        if not isinstance(item, str | bytes | os.PathLike):
            kind = type(item).__name__
            raise CongestusError(f"congestus opens {self.name} files by path, not as {kind}.")
        if not os.fspath(item):
            raise CongestusError(f"The path of the {self.name} file is empty.")
        path = Path(os.fsdecode(item)).expanduser()
        pattern = glob.escape(str(path)) if path.exists() else str(path)
        matches = [Path(match) for match in glob.glob(pattern, recursive=True)]  # noqa: PTH207
        return self._chosen(path, {m: _walk(m) if m.is_dir() else None for m in matches})

    def _chosen(self, path: Input, matches: Mapping[Any, Iterable[Input] | None]) -> list[Input]:
        """Return each match that is a file, and what belongs of the files in each other one."""
        files: list[Input] = []
        for match, inside in matches.items():
            # macOS leaves "._NAME" beside each file that it copies.
            visible = (file for file in inside or () if not file.name.startswith("."))
            files += [match] if inside is None else filter(self.belongs, visible)
        if files:
            return files
        if matches:
            raise FileError(path, f"holds no files {self.rule}")
        raise FileError(path, "no file matches" if re.search("[*?]", str(path)) else "no such file")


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
        with as_input(path).open("rb") as file:
            data = file.read(count)
    except OSError as error:
        cause = "is a folder, not a file" if Path(path).is_dir() else str(error.strerror).lower()
        raise FileError(path, cause) from error
    if not data:
        raise FileError(path, "the file is empty")
    return data
