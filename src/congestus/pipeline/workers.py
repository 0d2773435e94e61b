"""Where scans are processed: in this process, or on the workers of a dask scheduler."""

import logging
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from congestus.core.errors import CongestusError
from congestus.core.progress import counted
from congestus.io.writers import WriteError
from congestus.pipeline.job import Outcome, Task, attempt

Mapper = Callable[[Iterable[Task], Callable[[str], None]], Iterator[Outcome]]
"""Yields the outcome of each task, in the tasks' order, and tells what it is doing."""

_CONNECT_SECONDS = 10


@contextmanager
def connect(scheduler: str | None, warn: Callable[[str], None]) -> Iterator[Mapper]:
    """Yield the means to run tasks, on the scheduler at an address if one is given."""
    if scheduler is None:
        yield lambda tasks, tell: (attempt(task, tell) for task in tasks)
        return
    try:
        from distributed import Client
    except ImportError:
        raise CongestusError("--scheduler needs: pip install 'congestus[distributed]'") from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # we report failures ourselves
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise CongestusError(f"No dask scheduler answers at {scheduler}: {error}") from None
    with client:
        if not client.nthreads():
            warn(f"The scheduler at {scheduler} has no workers yet; scans will wait for one.")
        yield lambda tasks, tell: _map_remotely(client, tasks, tell)


def _map_remotely(
    client: Any, tasks: Iterable[Task], tell: Callable[[str], None]
) -> Iterator[Outcome]:
    """Keep only a few tasks a worker in flight, so that nothing grows with the archive."""
    from distributed import KilledWorker

    waiting = iter(tasks)
    flying: deque[tuple[Task, Any]] = deque()
    try:
        while True:
            workers = len(client.nthreads())
            tell(f"on {counted(workers, 'worker')}" if workers else "waiting for a worker")
            while len(flying) < 2 * max(workers, 1) and (task := next(waiting, None)):
                flying.append((task, client.submit(_attempt_on_worker, task, pure=False)))
            if not flying:
                return
            task, future = flying.popleft()
            try:
                yield future.result()
            except KilledWorker:
                cause = "every worker that tried it has stopped. They may need more memory."
                yield Outcome(task.scan, problem=f"{task.scan.files[0].path}: {cause}")
    except CongestusError:
        raise
    except Exception as error:  # dask has many ways to say that the cluster is gone or unfit
        raise CongestusError(
            f"The dask cluster failed ({type(error).__name__}: {error}). Its workers need the "
            "same congestus as here. Run again to continue."
        ) from error


def _attempt_on_worker(task: Task) -> Outcome:
    from distributed import get_worker

    if not task.staging.is_dir():
        raise WriteError(task.staging.parent, "is not mounted at this path on every worker.")
    return attempt(task, threads=get_worker().state.nthreads)
