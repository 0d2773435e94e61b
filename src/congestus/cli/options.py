"""The options that commands share. Nothing heavy is imported here."""

import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from congestus.core.errors import CongestusError
from congestus.core.paths import as_input, is_remote
from congestus.observation.boxes import Box
from congestus.sensors.agri import CHANNELS, GREATEST_GAIN, LEAST_GAIN


def _gains(
    ctx: click.Context, parameter: click.Parameter, texts: tuple[str, ...]
) -> dict[str, tuple[float, float]] | Path | None:
    file, no_gains = ctx.meta.get("gains_file"), ctx.meta.get("no_gains")
    if file and texts:
        raise click.BadParameter("give --gain or --gains, but not both.")
    if no_gains and (file or texts):
        raise click.BadParameter("--no-gains cannot be given with --gain or --gains.")
    if not (texts or no_gains):
        return Path(file) if file else None
    gains = {}
    channels = CHANNELS["FY-4B"]  # the most; the reader checks against the scan's own satellite
    for text in texts:
        name, _, numbers = text.partition("=")
        gain, _, offset = numbers.partition(":")
        name = name.strip().upper()
        try:
            pair = float(gain), float(offset or 0)
        except ValueError:
            pair = math.nan, math.nan
        # The bands of other imagers are checked when a scan is opened.
        is_agri = not ctx.params.get("reader") and re.fullmatch(r"C?\d*", name)
        known = name in channels or not is_agri
        if not (known and LEAST_GAIN <= pair[0] <= GREATEST_GAIN and math.isfinite(pair[1])):
            raise click.BadParameter(
                f"{text!r} must have the form C02=1.418 or C13=1:-0.3, with "
                f"a channel from C01 to {max(channels)} (or a band of the --reader), "
                f"and a gain from {LEAST_GAIN} to {GREATEST_GAIN}."
            )
        if name in gains:
            raise click.BadParameter(f"{name} is given twice.")
        gains[name] = pair
    return gains


def _bbox(
    ctx: click.Context, parameter: click.Parameter, bbox: tuple[float, ...] | None
) -> tuple[float, ...] | None:
    if bbox:
        try:
            Box.of(bbox)
        except CongestusError as error:
            raise click.BadParameter(str(error)) from None
    return bbox


def _file_or_url(ctx: click.Context, parameter: click.Parameter, text: str | None) -> Any:
    if text is None or not is_remote(text):
        return click.Path(exists=True, dir_okay=False, path_type=Path)(text, parameter, ctx)
    try:
        return as_input(text)
    except CongestusError as error:
        raise click.BadParameter(str(error)) from None


def output_option(purpose: str) -> Callable[..., Any]:
    """Return the option that names the folder to write to."""
    folder = click.Path(file_okay=False, path_type=Path)
    return click.option("-o", "--output", required=True, metavar="DIR", type=folder, help=purpose)


BANDS = click.Choice([1.6, 2.2, 3.7])
bbox_option = click.option(
    "--bbox",
    nargs=4,
    type=float,
    metavar="W S E N",
    callback=_bbox,
    help="Process only this box, in degrees.",
)
sounding_option = click.option(
    "--sounding",
    metavar="FILE",
    callback=_file_or_url,
    help="Radiosonde or ERA5 file or URL, in place of the climatology.",
)
reader_option = click.option(
    "--reader",
    metavar="NAME",
    is_eager=True,  # --gain looks at it
    help="The satpy reader of the files. AGRI, ABI, AHI, AMI, SEVIRI and FCI need none.",
)
table_option = click.option(
    "--table",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="Lookup table from `congestus tables build`. Default: the one shipped for the sensor.",
)
_one_gain = click.option(
    "--gain",
    "gains",
    multiple=True,
    metavar="CHANNEL=GAIN[:OFFSET]",
    callback=_gains,
    help="Correct a channel's calibration. Repeatable.",
)
_gains_file = click.option(
    "--gains",
    "gains_file",
    type=click.Path(exists=True, dir_okay=False),
    is_eager=True,  # --gain passes it on
    expose_value=False,
    callback=lambda ctx, _, path: ctx.meta.update(gains_file=path),
    help="Gains by date, from `congestus calibrate`.",
)
_no_gains = click.option(
    "--no-gains",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=lambda ctx, _, is_given: ctx.meta.update(no_gains=is_given),
    help="Do not apply the published factors for the ageing of FY-4A.",
)
_align = click.option(
    "--align/--no-align", default=True, help="Align AGRI's bands with 10.8 µm. Default: yes."
)


def gain_option(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options that correct Level 1 data. They give the arguments `gains` and `align`."""
    return _one_gain(_gains_file(_no_gains(_align(command))))


_OPTIONS = (
    output_option("Folder for the products."),
    reader_option,
    bbox_option,
    click.option(
        "--band",
        type=BANDS,
        help="Band that gives the radius, in µm. Default: that of the folder, or else 3.7 for "
        "liquid cloud and 1.6 for ice.",
    ),
    click.option(
        "--phase",
        type=click.Choice(["auto", "liquid", "ice", "blend"], case_sensitive=False),
        default="auto",
        show_default=True,
        help="Phase of the lookup table that gives the radius.",
    ),
    click.option(
        "--resolution",
        type=click.Choice([4000, 2000]),
        help="Pixel size for AGRI, in m. Default: that of DIR; for a new folder, 2000 if every "
        "scan has a 2 km file, and otherwise 4000.",
    ),
    sounding_option,
    table_option,
    gain_option,
    click.option("--fine", is_flag=True, help="Find small, young cells too."),
    click.option(
        "--format",
        type=click.Choice(["netcdf", "zarr"], case_sensitive=False),
        default="netcdf",
        show_default=True,
        help="A netCDF file for each scan's pixels, or one Zarr store for all.",
    ),
    click.option(
        "--compact",
        is_flag=True,
        help="Round the pixels' values coarsely, and leave out what can be derived again.",
    ),
    click.option(
        "--lossless",
        is_flag=True,
        help="Store the pixels' exact values. Default: round to under a tenth of the uncertainty.",
    ),
    click.option(
        "--geotiff", is_flag=True, help="Write GeoTIFFs on a longitude-latitude grid too."
    ),
    click.option(
        "--icing-regions",
        is_flag=True,
        help="Write polygons of icing by class and flight level too. Slow for a full disk.",
    ),
    click.option(
        "--forecasts/--no-forecasts",
        default=True,
        help="Forecast the outlines of storms, and verify the forecasts. Default: yes.",
    ),
    click.option(
        "--places",
        type=click.Path(exists=True, dir_okay=False, path_type=Path),
        help="CSV file of places, for the report and a daily table. The folder remembers them.",
    ),
    click.option(
        "--pictures/--no-pictures",
        default=True,
        help="Draw the figures and the HTML report. Default: yes.",
    ),
    click.option(
        "--prune",
        is_flag=True,
        help="Withdraw the scans whose folders are gone from the tracks, the daily tables and the "
        "Zarr store, and list them.",
    ),
    click.option(
        "--scheduler", metavar="ADDRESS", help="Run the scans on this dask.distributed scheduler."
    ),
)


def job_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options of ``run`` and ``watch`` to a command."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command
