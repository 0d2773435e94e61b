"""``congestus validate``. The science is imported only when it runs."""

from pathlib import Path
from typing import Any

import click

from congestus.cli.options import (
    BANDS,
    bbox_option,
    gain_option,
    output_option,
    reader_option,
    sounding_option,
    table_option,
)
from congestus.sensors.names import guess_reader

_LISTS = ("--against", "--navigation")
_POSITIVE = click.FloatRange(0, min_open=True)


def _is_scan(path: Path) -> bool:
    return "_L1-_" in path.name or guess_reader(path) is not None


class _Command(click.Command):
    """Lets one option take all the files that a shell makes of a pattern."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        spelt: list[str] = []
        option = ""
        for word in args:
            if word.startswith("-"):
                option = word.partition("=")[0]
            elif option in _LISTS and spelt[-1] != option and not _is_scan(Path(word)):
                spelt.append(option)
            spelt.append(word)
        return super().parse_args(ctx, spelt)


@click.command(cls=_Command)
@click.argument("scans", nargs=-1, required=True)
@click.option(
    "--against",
    required=True,
    multiple=True,
    metavar="FILES",
    help="Reference files, folders or patterns.",
)
@output_option("Folder for the figures, pairs and scores.")
@reader_option
@bbox_option
@click.option(
    "--band",
    type=BANDS,
    help="Band that gives the radius, in µm. Default: the shortest that the reference has.",
)
@click.option(
    "--phase",
    type=click.Choice(["auto", "liquid", "ice", "all"], case_sensitive=False),
    default="auto",
    help="Which cloud to compare. Default: liquid with liquid, ice with ice.",
)
@click.option(
    "--by",
    multiple=True,
    default=["phase"],
    show_default=True,
    type=click.Choice(["phase", "surface", "satellite_zenith", "solar_zenith", "track"]),
    help="Give the scores separately for each class of this. Repeatable.",
)
@click.option(
    "--cells", type=_POSITIVE, metavar="DEGREES", help="Average a swath's pairs in cells."
)
@click.option("--max-minutes", type=_POSITIVE, help="Largest difference in time.")
@click.option(
    "--overpass", multiple=True, metavar="HH:MM", help="Level 3: local time at the equator."
)
@click.option("--partly-cloudy", is_flag=True, help="MODIS: include partly cloudy pixels.")
@click.option(
    "--max-averaging",
    type=_POSITIVE,
    default=80.0,
    metavar="KM",
    help="CALIOP: ignore cloud found only by longer averaging.",
)
@click.option(
    "--navigation", multiple=True, metavar="FILES", help="Flights: the files of their positions."
)
@sounding_option
@table_option
@click.option(
    "--albedo",
    type=click.Choice(["scan", "pooled", "constant"], case_sensitive=False),
    default="scan",
    show_default=True,
    help="Surface albedo: from the clear pixels of each scan, as in run; from those of all "
    "scans; or constants.",
)
@gain_option
def validate(
    scans: tuple[str, ...], against: tuple[str, ...], output: Path, **options: Any
) -> None:
    """Compare scans with MODIS, CALIOP, a flight or official products.

    SCANS are Level 1 files, folders of them, patterns, or one output folder of `congestus run`.
    The kind of reference is recognised from its contents.
    DIR gets the figures, the pairs and the scores.
    """
    from congestus.cli import validating
    from congestus.cli.console import reporting
    from congestus.cli.summary import print_scores

    with reporting() as reporter:
        print_scores(*validating.validate(scans, against, output, reporter, **options), output)
