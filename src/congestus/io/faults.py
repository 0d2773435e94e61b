"""What every reader says of a file that is doubtful, damaged or of another format."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike

from congestus.core.errors import CongestusError, CongestusWarning, FileError
from congestus.core.paths import first_bytes

FilePath = str | PathLike[str]

_OTHER_FORMATS = {
    b"PK\x03\x04": "is a ZIP archive; unpack it first",
    b"\x1f\x8b": "is compressed with gzip; unpack it first",
    b"BZh": "is compressed with bzip2; unpack it first",
    b"\x0e\x03\x13\x01": "is an HDF4 file, as MODIS and CALIOP use",
    b"<": "is a web page, not data; the download probably failed or needed a login",
}


def warn(path: FilePath, cause: str) -> None:
    """Warn that a file is read, although something in it is doubtful."""
    warnings.warn(f"{path}: {cause}.", CongestusWarning, stacklevel=3)


@contextmanager
def reading(path: FilePath) -> Iterator[None]:
    """Turn the many errors that libraries raise for a damaged file into one."""
    try:
        yield
    except (CongestusError, Warning):
        raise
    except Exception as error:
        raise FileError(path, f"is damaged or cut short ({str(error)[:200]})") from error


def wrong_format(path: FilePath, otherwise: str) -> FileError:
    """Return the error for a file that is not in the format expected."""
    start = first_bytes(path, 64).lstrip()
    causes = (cause for signature, cause in _OTHER_FORMATS.items() if start.startswith(signature))
    return FileError(path, next(causes, otherwise))
