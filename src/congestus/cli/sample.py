"""``congestus sample``."""

from pathlib import Path
from typing import Any

import click


@click.command()
@click.argument("places", type=click.Path(path_type=Path))
@click.argument("folder", type=click.Path(path_type=Path))
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    default="samples.csv",
    show_default=True,
    help="The CSV file to write.",
)
@click.option(
    "--variable",
    "variables",
    multiple=True,
    metavar="NAME",
    help="Write only this variable. Repeat the option for more. Default: all variables.",
)
@click.option("--start", metavar="TIME", help="The first scan to read, in UTC.")
@click.option("--end", metavar="TIME", help="The last scan to read, in UTC.")
@click.option(
    "--series",
    metavar="NAME",
    help="The satellite and its longitude, such as FY4B_1050E, if FOLDER holds several.",
)
@click.option(
    "--spacing",
    type=float,
    metavar="KM",
    help="Take the places as the waypoints of a route, and sample it at these steps.",
)
@click.option(
    "--parallax/--no-parallax", default=True, help="Whether to allow for parallax. Default: yes."
)
def sample(
    places: Path, folder: Path, output: Path, start: str | None, end: str | None, **options: Any
) -> None:
    """Write the products at stations or along a route.

    PLACES is a CSV file with columns of latitude and longitude. It may also have names, station
    numbers and times. FOLDER is an output folder of `congestus run` or `congestus watch`.
    """
    from congestus.cli.console import one_line, reporting
    from congestus.cli.sampling import sample_folder
    from congestus.places.sampling import SampleStatus

    with reporting() as reporter:
        table = sample_folder(places, folder, output, period=slice(start, end), **options)
    click.echo(f"Wrote {table.sizes['row']} rows to {one_line(output)}")
    for status in list(SampleStatus)[1:]:
        if count := int((table["sample_status"] == status).sum()):
            reporter.note(f"Rows without values, with the status {status.name.lower()}: {count}")
    if "icing_note" in table:
        reporter.note(table["icing_note"].item())
