"""A file that fsspec reads, with as much of `pathlib.Path` as the readers use."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any, NamedTuple, Self

from congestus.core.errors import FileError

URL = re.compile(r"([a-z][a-z0-9+]+::)*[a-z][a-z0-9+]+://")
_SECRETS = re.compile(r"(?<=://)\S*@|\?[^\s=]*=\S*")  # a user and password, or a signature
_READ_AHEAD = 2**21  # bytes; S3's default of 50 MB would be fetched for each block of an image


def without_secrets(text: object) -> str:
    """Return text without the credentials that its URLs may hold."""
    return _SECRETS.sub("", str(text)) if URL.search(str(text)) else str(text)


class Status(NamedTuple):
    st_size: int
    st_mtime_ns: int


@dataclass(frozen=True, repr=False)
class RemoteFile:
    """It is shown without credentials, and any failure to read it is a `FileError`."""

    fs: Any
    path: str

    def __str__(self) -> str:
        is_object = self.fs.protocol == "reference"
        return self.path if is_object else without_secrets(self.fs.unstrip_protocol(self.path))

    __fspath__ = __repr__ = __str__

    def __lt__(self, other: object) -> bool:
        return str(self) < str(other)

    def __gt__(self, other: object) -> bool:
        return str(self) > str(other)

    @property
    def name(self) -> str:
        return PurePosixPath(self).name

    @property
    def suffix(self) -> str:
        return PurePosixPath(self).suffix

    def with_suffix(self, suffix: str) -> "RemoteFile":
        return RemoteFile(self.fs, self.path.removesuffix(self.suffix) + suffix)

    def absolute(self) -> Self:
        return self

    resolve = absolute

    def search(self) -> dict["RemoteFile", list["RemoteFile"] | None]:
        """Return what matches this as a pattern, and for each folder the files below it."""
        fs, path = self.fs, self.path
        with reaching(self):
            fs.invalidate_cache()  # files may have arrived or changed since the last run
            is_pattern = fs.protocol != "reference" and re.search(r"[*?[]", str(self))
            matches = fs.glob(path, detail=True) if is_pattern else {path: fs.info(path)}
            return {
                RemoteFile(fs, match): [RemoteFile(fs, name) for name in fs.find(match)]
                if about["type"] == "directory"
                else None
                for match, about in matches.items()
            }

    def stat(self) -> Status:
        modified = 0
        with reaching(self):
            with suppress(NotImplementedError):  # as for HTTP
                modified = int(self.fs.modified(self.path).timestamp() * 1e6) * 1000
            return Status(self.fs.size(self.path), modified)

    @contextmanager
    def open(self, mode: str = "rb") -> Iterator[Any]:
        with reaching(self):
            stream = self.fs.open(self.path, mode, block_size=_READ_AHEAD)
        with stream:
            yield _Stream(self, stream)


class _Stream:
    """Tells a failure of the network from damage, which a format's library cannot do."""

    def __init__(self, file: RemoteFile, stream: Any) -> None:
        self._file, self._stream = file, stream

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._stream, name)
        return reaching(self._file)(found) if callable(found) else found


@contextmanager
def reaching(url: str | RemoteFile) -> Iterator[None]:
    """Turn the errors of any file system into one. They may repeat credentials, so drop those."""
    try:
        yield
    except FileNotFoundError:
        raise FileError(without_secrets(url), "no such file") from None
    except Exception as error:
        has_secrets = _SECRETS.search(getattr(url, "path", str(url)))
        cause = type(error).__name__ + ("" if has_secrets else f": {without_secrets(error):.200}")
        raise FileError(without_secrets(url), f"cannot be read ({cause})") from None


def from_url(url: str) -> RemoteFile:
    """Return the file, folder or pattern at a URL. fsspec's own settings give the credentials."""
    import fsspec

    with reaching(url):
        return RemoteFile(*fsspec.core.url_to_fs(url))


def from_object(file: Any) -> RemoteFile:
    """Return fsspec's or satpy's reference to a file, or else what an open file holds."""
    import fsspec

    if getattr(file, "fs", None) is not None and not getattr(file, "compression", None):
        return RemoteFile(file.fs, getattr(file, "path", None) or os.fspath(file))
    name = re.split(r"[/\\]", str(getattr(file, "name", getattr(file, "path", "file"))))[-1]
    with reaching(name):
        stream = file if hasattr(file, "read") else file.open()
        stream.seek(0)
        content = bytes(stream.read())
    return RemoteFile(fsspec.filesystem("reference", fo={name: content}), name)
