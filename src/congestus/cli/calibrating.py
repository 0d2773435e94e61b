"""Estimates gains from an archive, one scan at a time."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import xarray as xr

from congestus.calibration import estimation, targets
from congestus.core.errors import CongestusError, FileError
from congestus.core.paths import Paths
from congestus.core.progress import Observer
from congestus.io.gains import write_gains
from congestus.io.writers import write_figure
from congestus.output.manifest import refuse_strangers, write_results
from congestus.pipeline import sources
from congestus.plot.gains import plot_gains

_TABLE, _FIGURE = "gains.csv", "gains.png"


def calibrate(
    files: Paths,
    output: Path,
    observer: Observer,
    *,
    period: estimation.Period,
    reader: str | None,
    bbox: Sequence[float] | None,
    table: Path | None,
) -> tuple[xr.Dataset, int]:
    """Write ``gains.csv`` and ``gains.png``; return the gains and the number of bad inputs."""
    if not (output / _FIGURE).exists():
        refuse_strangers(output, [_TABLE])
    scans, problems = sources.find(files, reader)
    satellites = sorted({scan.series.partition("_")[0] for scan in scans})
    if len(satellites) > 1:
        raise CongestusError(f"The files are from {' and '.join(satellites)}. Give one satellite.")
    for problem in problems:
        observer.error(problem)
    origin: dict[str, str] = {}
    used: dict[str, int] = {}
    surveys, failed = [], len(problems)
    with observer.progress(len(scans)):
        for scan in scans:
            observer.doing(f"{scan.time:%Y-%m-%d %H:%M}")
            try:
                ds = scan.open(bbox=bbox)
                surveys.append(targets.survey(ds, targets.usable_bands(ds, table), table))
                origin |= estimation.origin_of(ds)
                used[scan.time.isoformat()] = 0
            except CongestusError as error:
                named = isinstance(error, FileError)
                observer.error(error if named else f"{scan.files[0].path}: {error}")
                failed += 1
            observer.advance()
    if not surveys:
        raise CongestusError("No scan could be used, so there are no gains.")
    gains = estimation.gains_from(surveys, period, origin)
    makers = {
        _TABLE: partial(write_gains, gains),
        _FIGURE: partial(write_figure, plot_gains(gains)),
    }
    write_results(output, used | {f"{satellites} {period} {bbox} {table}": 0}, makers)
    return gains, failed
