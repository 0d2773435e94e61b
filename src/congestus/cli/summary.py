"""What the commands print when they end."""

from pathlib import Path

import click
import xarray as xr

from congestus.cli.console import one_line
from congestus.core.progress import counted
from congestus.output.folder import Name
from congestus.pipeline.batch import Batch

SOME_FAILED = 3
"""The exit status of a run that went on past bad files. 1 is a failed run, 2 a wrong command."""


def conclude(batch: Batch, output: Path, seconds: float) -> int:
    """Print the summary of a batch, and return the exit status."""
    result, counts = batch.result, batch.result.counts
    made, skipped, failed = len(result.done), len(result.skipped), len(result.failed)
    if failed == 1 and not made + skipped:
        return 1  # its one line says all
    sizes = sorted(batch.pixel_km) or [batch.settings.resolution / 1000]
    lines = [
        f"{counted(made, 'scan')} processed at {' and '.join(f'{km:g}' for km in sizes)} km, "
        f"{skipped:,} already done, {failed:,} failed, in {seconds:.0f} s."
    ]
    if result.pruned:
        lines.append(f"{counted(len(result.pruned), 'scan')} withdrawn.")
    if counts["cloudy"]:
        lines.append(
            f"Cloud covers {counts['cloudy'] / counts['pixels']:.0%} of the pixels; of that, "
            f"{counts['with_radius'] / counts['cloudy']:.0%} has a radius and "
            f"{counts['supercooled'] / counts['cloudy']:.0%} is seen to be supercooled."
        )
    if result.simulated:
        lines.append("The input is SIMULATED: these are not observations.")
    if made + skipped:
        lines.append(f"Products: {output}")
    if made and batch.extras["pictures"]:
        scan = output / max(
            result.done, key=lambda path: (path.parent.name[-8:], path.name)
        ).relative_to(batch.folder.root)
        lines.append(f"Picture:  {scan / Name.OVERVIEW}")
    if result.report:
        lines.append(f"Report:   {output / result.report.name}")
    click.echo("\n".join(map(one_line, lines)))
    if not failed:
        return 0
    return SOME_FAILED if made + skipped else 1


def print_scores(result: xr.Dataset, tables: dict[str, xr.Dataset], output: Path) -> None:
    """Print the main scores of a comparison."""
    click.echo(
        one_line(result.attrs["title"]) + " (SIMULATED data)" * ("simulated" in result.attrs)
    )
    for key in ("band", "phase", "thickness_mean", "overpass", "max_minutes", "parallax"):
        if key in result.attrs:
            click.echo(f"  {key.replace('_', ' ')}: {result.attrs[key]}")
    shown = {
        "scores": ["quantity", "group", "n", "bias", "rmse", "r", "slope"],
        "hit_rates": ["category", "group", "category_count", "hit_rate", "false_alarm_ratio"],
    }
    for name, columns in shown.items():
        if name in tables:
            frame = tables[name].to_dataframe()[columns]
            kept = frame[(frame[columns[2]] > 0) & ((frame["group"] == "all") | (name == "scores"))]
            click.echo("\n" + kept.to_string(index=False, float_format="{:.3f}".format))
    if "legs" in tables:
        no, yes, undecided = ((result["leg_consistent"] == code).sum().item() for code in range(3))
        click.echo(f"\nLegs whose phase agrees: {yes}; differs: {no}; undecided: {undecided}")
    click.echo(f"\nFigures, pairs and scores are in {one_line(output)}")
