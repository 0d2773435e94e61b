"""Files that appear whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PARTIAL_PATTERN = f".partial-{'[0-9a-f]' * 32}*"


def partial_path(path: Path) -> Path:
    """Return a new hidden name beside `path`, with the same suffix."""
    return path.with_name(f".partial-{uuid.uuid4().hex}{path.suffix}")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a hidden path with the same suffix, which becomes `path` if the block succeeds."""
    temporary = partial_path(path)
    try:
        yield temporary
        flush(temporary)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def flush(path: Path) -> None:
    """Put a file's bytes on disk, lest a power cut leave its new name with no contents."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())
