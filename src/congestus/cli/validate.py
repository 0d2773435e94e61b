"""``congestus validate``. The science is imported only when it runs."""

from pathlib import Path
from typing import Any

import click

from congestus.cli.options import _gains

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_POSITIVE = click.FloatRange(0, min_open=True)


class _Command(click.Command):
    """Lets one ``--against`` take all the files that a shell makes of a pattern."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        spelt: list[str] = []
        collecting = False
        for word in args:
            if word.startswith("-"):
                collecting = word.partition("=")[0] == "--against"
            elif collecting and spelt[-1] != "--against" and "_L1-_" not in Path(word).name:
                spelt.append("--against")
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
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    help="Folder for the figures, pairs and scores.",
)
@click.option(
    "--bbox", nargs=4, type=float, metavar="W S E N", help="Compare only in this box, in degrees."
)
@click.option(
    "--band",
    type=click.Choice([1.6, 2.2, 3.7]),
    help="In µm. Default: the shortest that the reference has.",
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
    help="Split the scores. Repeatable.",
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
@click.option("--navigation", type=_FILE, help="Flight: the file that holds its positions.")
@click.option(
    "--sounding", type=_FILE, help="Radiosonde or ERA5 file, in place of the climatology."
)
@click.option(
    "--estimate-albedo", is_flag=True, help="Estimate the ground's albedo from all the scans."
)
@click.option(
    "--gain",
    "gains",
    multiple=True,
    metavar="CHANNEL=GAIN[:OFFSET]",
    callback=_gains,
    help="Correct a channel's calibration. Repeatable.",
)
def validate(
    scans: tuple[str, ...], against: tuple[str, ...], output: Path, **options: Any
) -> None:
    """Compare AGRI scans with MODIS, CALIOP, a flight or official products.

    SCANS are Level 1 files, folders of them, or patterns. The kind of reference is told from its
    contents. DIR gets the figures, the pairs and the scores.
    """
    from congestus.cli.validating import run

    run(scans, against, output, **options)
