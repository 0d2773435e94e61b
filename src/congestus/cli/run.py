"""``congestus run`` and ``congestus demo``."""

import time
from importlib import resources
from pathlib import Path
from typing import Any

import click

from congestus.cli.options import job_options


@click.command()
@click.argument("files", nargs=-1)
@job_options
def run(files: tuple[str, ...], output: Path, **options: Any) -> None:
    """Make cloud products, storm profiles and tracks from Level 1 files.

    FILES are Level 1 files, folders of them, quoted patterns or URLs. Scans that DIR already holds
    are skipped, so the same command resumes a run. The exit status is 3 if some files were bad,
    and 1 if all were or the run could not continue.
    """
    if not (files or options["prune"]):
        raise click.UsageError("Missing argument 'FILES...'.")
    raise click.exceptions.Exit(_run(files, output, **options))


@click.command()
@click.option(
    "-o",
    "--output",
    metavar="DIR",
    default="congestus-demo",
    show_default=True,
    type=click.Path(file_okay=False, path_type=Path),
    help="Folder for the simulated scans and their products.",
)
def demo(output: Path) -> None:
    """Simulate storms over Borneo, and run the main job on them."""
    from congestus.cli.console import one_line, reporting
    from congestus.io.writers import writing
    from congestus.simulate import write_scans

    scans = output / "simulated_scans"
    click.echo(one_line(f"Simulating four FY-4B scans of known storms in {scans}."), err=True)
    with reporting(), writing(scans):
        paths = write_scans(scans)
    places = resources.files("congestus.simulate") / "example_places.csv"
    status = _run(tuple(map(str, paths)), output, icing_regions=True, places=places)
    raise click.exceptions.Exit(status)


def _run(files: tuple[str, ...], output: Path, **options: Any) -> int:
    started = time.monotonic()
    from congestus.cli.console import reporting
    from congestus.cli.summary import conclude
    from congestus.pipeline.running import run_batch

    with reporting() as reporter:
        batch = run_batch(files, output, reporter, **options)
    return conclude(batch, output, time.monotonic() - started)
