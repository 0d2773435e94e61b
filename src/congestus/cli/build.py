"""``congestus tables``."""

import shutil
from importlib.util import find_spec
from pathlib import Path

import click


@click.group()
def tables() -> None:
    """Build lookup tables."""


@tables.command()
@click.argument("responses", nargs=-1, required=True, metavar="[PLATFORM=]RESPONSE...")
@click.option(
    "--sensor", required=True, help="The name of the instrument in satpy, such as seviri."
)
@click.option(
    "-o",
    "--output",
    required=True,
    type=click.Path(dir_okay=False, path_type=Path),
    help="The netCDF file to write.",
)
@click.option(
    "--work",
    type=click.Path(file_okay=False, path_type=Path),
    help="Folder for the partial results, from which a stopped build continues.  [default: "
    "OUTPUT.pieces, removed on success]",
)
@click.option(
    "--workers", type=click.IntRange(1), help="Number of processes.  [default: one for each core]"
)
def build(
    responses: tuple[str, ...],
    sensor: str,
    output: Path,
    work: Path | None,
    workers: int | None,
) -> None:
    """Build a sensor's lookup tables and gas coefficients from its spectral responses.

    Each RESPONSE is a text file of wavelength and relative response. For the solar retrieval, give
    0.65 or 0.86 µm or both, and any of 1.6, 2.2 and 3.7 µm. For the infrared retrieval, give
    10.8 µm and the other bands from 6.2 to 13.3 µm, except the ozone band.

    A solar band takes a few CPU minutes, and a thermal band a few seconds. If the command is
    stopped, run it again to continue.
    """

    from congestus.cli.console import Reporter
    from congestus.core.errors import CongestusError, FileError

    for package in ("miepython", "nanodisort", "pyspectral"):
        if find_spec(package) is None:
            raise CongestusError(
                f"Building lookup tables needs {package}: pip install 'congestus[tables]'"
            )

    from congestus.io.response import read_response
    from congestus.radiation.build.builder import build_tables

    channels = [(platform, read_response(path)) for platform, path in map(_split, responses)]
    pieces = work or output.with_name(f"{output.name}.pieces")
    reporter = Reporter()
    shown: dict[str, int] = {}

    def show(stage: str, done: int, total: int) -> None:
        reporter.doing(stage, done=done, total=total)
        tenths = 10 * done // total
        if shown.get(stage) != tenths:
            shown[stage] = tenths
            reporter.note(f"{stage}: {done} of {total}")

    try:
        with reporter.progress(len(channels)):
            build_tables(sensor.lower(), channels, output, pieces, workers=workers, progress=show)
    except OSError as error:
        raise FileError(error.filename or output, error.strerror or str(error)) from error
    if work is None and pieces.exists():
        shutil.rmtree(pieces)
    bands = sorted({response.band or round(response.centre, 1) for _, response in channels})
    click.echo(
        f"Wrote {output}: {', '.join(map(str, bands))} µm. "
        f"Use it as table={str(output)!r}, or with the option --table."
    )


def _split(argument: str) -> tuple[str, Path]:
    if "=" not in argument or Path(argument).exists():
        return "", Path(argument)
    platform, path = argument.split("=", 1)
    return platform, Path(path)
