"""A remote file as satpy takes it. Import this on use, because satpy is slow to import."""

import os
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import satpy
from satpy.readers.core.remote import FSFile

from congestus.core.remote import RemoteFile, reaching


class SatpyFile(FSFile):
    """SEVIRI's readers open a file through `to_upath`, which in satpy 0.60 fails for S3."""

    def to_upath(self) -> Any:
        return SimpleNamespace(open=partial(self.fs.open, os.fspath(self)))


def local_copy(file: RemoteFile) -> str:
    """Fetch a file into satpy's temporary folder, and return its path there."""
    copy = str(Path(satpy.config["tmp_dir"], file.name))
    with reaching(file):
        file.fs.get_file(file.path, copy)
    return copy
