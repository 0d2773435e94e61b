"""Runs the readers of `worker` in a child process, and outlives their crashes."""

import multiprocessing
import os
import threading
from concurrent.futures import Future
from functools import cache
from pathlib import Path
from typing import Any

import cloudpickle
import loky

from congestus.core.errors import FileError
from congestus.io.reference import worker

cloudpickle.register_pickle_by_value(worker)  # the child then starts without importing congestus
_LOCK = threading.Lock()  # one file at a time, so that a crash is blamed on the right one


def read_in_child(path: Path, is_hdf4: bool, names: list[str] | None, seconds: float) -> Any:
    """Return the arrays `names` of a file, or its attributes and shapes if `names` is None."""
    with _LOCK:
        reply = _submit(str(path.absolute()), is_hdf4, names, seconds)
        try:
            return reply.result()
        except Exception as error:
            _child(os.getpid()).shutdown()  # a damaged file may have spoilt the library's memory
            _child.cache_clear()
            crashed = isinstance(error, loky.BrokenProcessPool)
            cause = "the library that reads it crashed or stopped responding" if crashed else error
            raise FileError(
                path, f"cannot be read, so it is probably truncated or damaged ({cause})"
            ) from None


@cache
def _child(parent: int) -> loky.ProcessPoolExecutor:
    # It ends after two idle seconds. It only reads, and some shared file systems have no locks.
    return loky.ProcessPoolExecutor(1, timeout=2, env={"HDF5_USE_FILE_LOCKING": "FALSE"})


def _submit(*request: Any) -> Future[Any]:
    # A worker of dask.distributed is a daemon, which may not start children lest they outlive it.
    # Ours ends by itself when it is idle.
    this = multiprocessing.current_process()
    was_daemon, this.daemon = this.daemon, False
    try:
        return _child(os.getpid()).submit(worker.read, *request)
    finally:
        this.daemon = was_daemon
