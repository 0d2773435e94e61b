"""Progress and messages. Results go to standard output, everything else to standard error."""

import gc
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from numba.core import event
from rich import progress
from rich.console import Console
from rich.text import Text

from congestus.core.errors import CongestusWarning
from congestus.core.paths import readable
from congestus.core.progress import Observer


def one_line(message: object) -> str:
    """Return a message on one line, without the control codes that a file name may hold."""
    line = " ".join(readable(message).splitlines())
    return "".join(c if c.isprintable() else "?" for c in line)


class Reporter(Observer):
    """Shows a bar on a terminal, and a line for each scan anywhere."""

    def __init__(self) -> None:
        super().__init__()
        self._console = Console(stderr=True, soft_wrap=True)
        self._bar = progress.Progress(
            progress.SpinnerColumn(),
            progress.BarColumn(bar_width=24),
            progress.MofNCompleteColumn(),
            progress.TimeElapsedColumn(),
            progress.TextColumn("{task.description}", markup=False),
            progress.TextColumn("{task.fields[aside]}", "yellow"),
            console=self._console,
            transient=True,
            disable=not self._console.is_terminal,
        )
        self._task = self._bar.add_task("", aside="")

    @contextmanager
    def progress(self, total: int) -> Iterator[None]:
        self._bar.reset(self._task, total=total)
        if self._bar.disable:
            yield
        else:
            with self._bar:
                yield

    def doing(self, step: str, *, done: int | None = None, total: int | None = None) -> None:
        self._bar.update(self._task, description=one_line(step), completed=done, total=total)

    def aside(self, text: str) -> None:
        """Show a text after the step in the bar."""
        self._bar.update(self._task, aside=text)

    def advance(self) -> None:
        self._bar.advance(self._task)

    def note(self, message: object, style: str = "") -> None:
        self._console.print(Text(one_line(message), style))

    def error(self, message: object) -> None:
        self.note(f"Error: {message}", "red")

    def _show_warning(self, message: str) -> None:
        self.note(f"Warning: {message}", "yellow")


class _Compiling(event.Listener):
    """Says why a first run is slow. numba sends no event for a kernel that it finds on disk."""

    def __init__(self, reporter: Reporter) -> None:
        self._reporter, self._started, self._finished = reporter, 0, 0

    def on_start(self, event: event.Event) -> None:
        if not self._started:
            self._reporter.note(
                "Compiling the numerical code for this computer. This takes up to a minute or two, "
                "and is not repeated in later runs."
            )
        self._started += 1
        self._reporter.aside(f"compiling function {self._started}")

    def on_end(self, event: event.Event) -> None:
        self._finished += 1
        if self._finished == self._started:
            self._reporter.aside("")


@contextmanager
def reporting() -> Iterator[Reporter]:
    """Yield a reporter that also shows warnings, each once, and the compiling of kernels."""
    reporter = Reporter()
    with warnings.catch_warnings(), event.install_listener("numba:compile", _Compiling(reporter)):
        warnings.simplefilter("always", CongestusWarning)
        warnings.showwarning = lambda message, *_, **__: reporter.warning(str(message))
        gc.freeze()  # the imports are done, and the collection after each scan can skip them
        try:
            yield reporter
        finally:
            gc.unfreeze()
