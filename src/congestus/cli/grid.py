"""``congestus grid``. The science is imported only when it runs."""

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


@click.command()
@click.argument("scans", nargs=-1, required=True)
@output_option("Folder for the grids.")
@click.option(
    "--period",
    type=click.Choice(["day", "month"], case_sensitive=False),
    default="day",
    show_default=True,
    help="With month, the daily files are also added up.",
)
@click.option(
    "--cells", type=float, default=1.0, show_default=True, metavar="DEGREES", help="Size of a cell."
)
@bbox_option
@click.option(
    "--overpass",
    metavar="HH:MM",
    help="For MODIS level 3: keep only what is seen within 30 minutes of this overpass, given as "
    "local time at the equator.",
)
@click.option(
    "--bins",
    metavar="FILE",
    help="A MODIS level 3 file. The joint histograms get bins that match its own.",
)
@click.option(
    "--variable",
    "variables",
    multiple=True,
    metavar="NAME",
    help="Grid only this product or band. Repeatable.",
)
@click.option(
    "--single-layer", is_flag=True, help="Leave out retrievals of cirrus over lower cloud."
)
@click.option("--parallax", is_flag=True, help="Place clouds at their corrected position.")
@click.option("--band", type=BANDS, help="Band that gives the radius, in µm.")
@click.option(
    "--phase",
    type=click.Choice(["auto", "liquid", "ice", "blend"], case_sensitive=False),
    help="Phase of the lookup table that gives the radius. Default: auto.",
)
@click.option(
    "--prune", is_flag=True, help="Withdraw the days whose files are gone from the monthly files."
)
@reader_option
@sounding_option
@table_option
@gain_option
def grid(scans: tuple[str, ...], output: Path, **options: Any) -> None:
    """Average scans into daily or monthly grids.

    SCANS are Level 1 files, folders of them, patterns, or output folders of `congestus run`.
    Scans that DIR already holds are skipped, so the same command resumes or extends the work. The
    exit status is 3 if some files were bad, and 1 if all were.
    """
    from congestus.cli.console import one_line, reporting
    from congestus.core.progress import counted
    from congestus.pipeline.gridding import make_grids

    with reporting() as reporter:
        outcome = make_grids(scans, output, reporter, **options)
    done, files = counted(outcome.gridded, "scan"), counted(len(outcome.files), "file")
    click.echo(one_line(f"Gridded {done}; {files} up to date in {output}."))
    if outcome.problems:
        raise click.exceptions.Exit(3 if outcome.files else 1)
