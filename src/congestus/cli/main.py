"""The ``congestus`` command group. Commands import the science only when they run."""

import atexit
import gc
import io
import os
import sys
from typing import Any

import click

from congestus._version import __version__
from congestus.cli.build import tables
from congestus.cli.calibrate import calibrate
from congestus.cli.grid import grid
from congestus.cli.info import info
from congestus.cli.run import demo, run
from congestus.cli.sample import sample
from congestus.cli.validate import validate
from congestus.cli.watch import watch
from congestus.core.errors import CongestusError


class _Group(click.Group):
    def main(self, *args: Any, **kwargs: Any) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="replace")  # GBK lacks the micro sign
        # Some shared file systems have no locks, and no file of ours changes once it is written.
        os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
        # Importing makes half a million lasting objects, which Python would search for garbage
        # again and again, and once more at the exit.
        atexit.register(gc.freeze)
        usual = gc.get_threshold()
        gc.set_threshold(100_000, 2, 2)
        try:
            return super().main(*args, **kwargs)
        finally:
            gc.set_threshold(*usual)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except CongestusError as error:
            from congestus.cli.console import one_line

            raise click.ClickException(one_line(error)) from error


@click.group(
    cls=_Group, commands=[demo, run, watch, info, sample, grid, validate, calibrate, tables]
)
@click.version_option(__version__, prog_name="congestus")
def main() -> None:
    """See inside convective clouds from geostationary satellites."""
