"""How the main job tells its caller what it is doing."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from congestus.core.errors import CongestusWarning

Callback = Callable[[int, int, str], None]
"""Told how many scans are finished, how many there are, and what is being done."""


def counted(number: int, noun: str) -> str:
    """Return, for example, ``1 scan`` or ``1,200 scans``."""
    return f"{number:,} {noun}{'s' * (number != 1)}"


class Observer:
    """Passes progress to a callback, and raises each warning once. The console extends it."""

    def __init__(self, callback: Callback | None = None) -> None:
        self._callback = callback
        self._done, self._total, self._step = 0, 0, ""
        self._warned: set[str] = set()

    @contextmanager
    def progress(self, total: int) -> Iterator[None]:
        self._done, self._total = 0, total
        yield

    def doing(self, step: str) -> None:
        self._step = step
        if self._callback:
            self._callback(self._done, self._total, step)

    def advance(self) -> None:
        self._done += 1
        self.doing(self._step)

    def note(self, message: object) -> None:
        """Take note of a finished scan."""

    def error(self, message: object) -> None:
        """Take note of a scan that failed. The result of the run lists it too."""

    def warning(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            self._show_warning(message)

    @contextmanager
    def passing_on_warnings(self) -> Iterator[None]:
        """Show our own warnings from a block as `warning` does, when it has ended."""
        warned = set(self._warned)
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", CongestusWarning)
                yield
        finally:
            ours = [
                str(one.message) for one in caught if issubclass(one.category, CongestusWarning)
            ]
            self._warned -= set(ours) - warned  # `warning` raised them, but they were caught here
            for message in ours:
                self.warning(message)

    def _show_warning(self, message: str) -> None:
        warnings.warn(message, CongestusWarning, stacklevel=2)
