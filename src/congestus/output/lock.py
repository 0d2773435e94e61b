"""Keeps a second command out of a folder, also on file systems that have no locks."""

import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from congestus.core.atomic import PARTIAL_PATTERN
from congestus.core.errors import CongestusError
from congestus.io.writers import writing

_NAME = ".congestus.lock"
_LEASE = 60.0  # s


@contextmanager
def locked(root: Path, *inner: str) -> Iterator[filelock.SoftFileLease]:
    """Hold a folder, and clear it and its `inner` folders of what a killed run left unfinished.

    The lock of a dead run is taken over: at once on the same machine, and otherwise when it has
    not been renewed for a while. A command that adds nothing leaves no folder.
    """
    created = [path for path in (root, *root.absolute().parents) if not path.exists()]
    lease = filelock.SoftFileLease(root / _NAME, lease_duration=_LEASE)
    try:
        with writing(root):
            root.mkdir(parents=True, exist_ok=True)
            _acquire(lease, root)
            for folder in ("", *inner):
                for path in root.glob(folder + PARTIAL_PATTERN):
                    shutil.rmtree(path) if path.is_dir() else path.unlink()
        yield lease
    finally:
        lease.release()
        with suppress(OSError):
            for path in created:
                path.rmdir()


def _acquire(lease: filelock.SoftFileLease, root: Path) -> None:
    patience = 0.2
    with suppress(OSError):
        patience += 1.1 * _LEASE * (time.time() - (root / _NAME).stat().st_mtime > _LEASE)
    try:
        lease.acquire(timeout=patience)
    except filelock.Timeout:
        raise CongestusError(
            f"{root}: another run of congestus is writing here. If that run has stopped, try "
            "again in a minute."
        ) from None
