"""Stops a run at one of its changes to the file system, as a kill would."""

import os
import shutil
from contextlib import contextmanager, suppress

import pytest

_CHANGES = [(os, "replace"), (os, "rename"), (os, "unlink"), (shutil, "rmtree")]


class Killed(BaseException):
    pass


@contextmanager
def killed_at(step):
    """From the change of this number on, nothing is changed or cleaned up, but for the lock.

    It yields the list of the changes that were made.
    """
    made = []

    def guarded(change):
        def call(path, *arguments, **options):
            if ".congestus.lock" not in str(path) and (os.path.lexists(path) or options):
                if len(made) >= step:
                    raise Killed
                made.append(path)
            return change(path, *arguments, **options)

        return call

    with pytest.MonkeyPatch.context() as patch:
        for module, name in _CHANGES:
            patch.setattr(module, name, guarded(getattr(module, name)))
        with suppress(Killed):
            yield made
