"""``congestus calibrate``."""

from pathlib import Path
from typing import Any

import click

from congestus.cli.options import bbox_option, reader_option, table_option


@click.command()
@click.argument("files", nargs=-1, required=True)
@click.option(
    "-o",
    "--output",
    metavar="DIR",
    default="congestus-gains",
    show_default=True,
    type=click.Path(file_okay=False, path_type=Path),
    help="Folder for gains.csv and gains.png.",
)
@click.option(
    "--period",
    type=click.Choice(["day", "week", "month", "year"], case_sensitive=False),
    default="month",
    show_default=True,
    help="Estimate one gain for each such period.",
)
@reader_option
@bbox_option
@table_option
def calibrate(files: tuple[str, ...], output: Path, **options: Any) -> None:
    """Estimate the gains of the solar bands from deep convective cloud.

    FILES are Level 1 files of one satellite, folders of them, or quoted patterns. They must show
    the tropics under a high Sun; one full disk a day, near noon below the satellite, is enough.
    Below 1 µm the gains are absolute. At 1.6 and 2.2 µm they are only a trend, which needs three
    periods. The exit status is 3 if some files were bad.
    """
    from congestus.cli import calibrating
    from congestus.cli.console import reporting

    with reporting() as reporter:
        gains, failed = calibrating.calibrate(files, output, reporter, **options)
    last = gains.isel(time=-1)
    click.echo(f"Gains around {last['time'].dt.strftime('%Y-%m-%d').item()}, ± one sigma:")
    for name, row in last.to_dataframe().iterrows():
        if row["gain"] > 0:
            text = f"{row['gain']:.3f} ± {row['gain_uncertainty']:.3f}"
            text += f" from {row['pixel_count']} pixels" if row["is_absolute"] else ", as a trend"
        else:
            absent = "the band is too often saturated or missing"
            text = f"no gain; {absent if row['is_absolute'] else 'a trend needs three periods'}"
        click.echo(f"  {name} ({row['band']:g} µm): {text}")
    click.echo(
        f"Wrote {output / 'gains.csv'} and gains.png. Nothing is corrected until you pass that "
        "file with --gains, or as gains= in Python."
    )
    raise click.exceptions.Exit(3 if failed else 0)
