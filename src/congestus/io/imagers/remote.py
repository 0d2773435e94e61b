"""A remote file as satpy takes it. Import this on use, because satpy is slow to import."""

import os
from functools import partial
from types import SimpleNamespace
from typing import Any

from satpy.readers.core.remote import FSFile


class SatpyFile(FSFile):
    """SEVIRI's readers open a file through `to_upath`, which in satpy 0.60 fails for S3."""

    def to_upath(self) -> Any:
        return SimpleNamespace(open=partial(self.fs.open, os.fspath(self)))
