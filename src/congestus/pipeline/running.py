"""Runs the main job on some files, or on each scan that arrives in a folder."""

import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import Any, Literal

from congestus import _version
from congestus.core.errors import CongestusError
from congestus.core.paths import Paths
from congestus.core.progress import Callback, Observer, counted
from congestus.io.gains import GainsLike
from congestus.io.places import read_places
from congestus.io.sounding.opening import open_sounding
from congestus.output.folder import RELEASE, read_settings
from congestus.output.geotiff import require_rasterio
from congestus.output.publishing import claim
from congestus.pipeline import sources, workers
from congestus.pipeline.arrivals import Arrivals, scans_in
from congestus.pipeline.batch import Batch, RunResult
from congestus.pipeline.settings import Settings
from congestus.radiation.solar.lookup import open_tables


def run(
    files: Paths,
    output: str | PathLike[str],
    *,
    reader: str | None = None,
    bbox: Sequence[float] | None = None,
    band: float | None = None,
    phase: Literal["auto", "liquid", "ice", "blend"] = "auto",
    resolution: int | None = None,
    sounding: str | PathLike[str] | None = None,
    gains: GainsLike = None,
    align: bool = True,
    fine: bool = False,
    format: Literal["netcdf", "zarr"] = "netcdf",
    table: str | PathLike[str] | None = None,
    compact: bool = False,
    lossless: bool = False,
    geotiff: bool = False,
    icing_regions: bool = False,
    forecasts: bool = True,
    pictures: bool = True,
    places: str | PathLike[str] | None = None,
    prune: bool = False,
    scheduler: str | None = None,
    progress: Callback | None = None,
) -> RunResult:
    """Process scans into an output folder, as the command ``congestus run`` does.

    Scans that the folder already holds are skipped, so the same call resumes a run. Products
    that are missing, damaged or out of date are made again, and a file that the user has changed
    is first copied to a folder ``put_aside``. A bad file does not stop the run: it is listed in the
    result, with one warning for all such files.

    Parameters
    ----------
    files
        A Level 1 file, a folder, a glob pattern or a list of those. fsspec's URLs, such as
        ``s3://bucket/folder``, and file objects are taken too.
    output
        The local folder for the products. `open_output` reads it.
    reader
        The name of a satpy reader. Files of AGRI, ABI, AHI, AMI, SEVIRI and FCI need none.
    bbox, resolution, gains, align
        As for `open_agri`. The default resolution is that of `output`; for a new folder it is
        2000 m if every scan has a 2 km file, and otherwise 4000 m. Imagers other than AGRI are
        always processed at the resolution of their infrared bands.
    band, phase, sounding, fine, table
        As for `process`. The sounding must be a file. A folder keeps the ``band`` that it was
        started with.
    format
        ``"netcdf"`` writes a file of pixels for each scan, and ``"zarr"`` one store for all.
    compact
        Whether to round the pixels' values coarsely and leave out what can be derived again.
    lossless
        Whether to store the pixels' exact values. By default they are rounded to less than a tenth
        of their uncertainty.
    geotiff
        Whether to write cloud-optimised GeoTIFFs on a longitude-latitude grid. It needs rasterio.
    icing_regions
        Whether to write the polygons of `congestus.cloud.icing_regions`. The pixels have the icing
        in any case.
    forecasts
        Whether to write the forecast outlines of the storms, and to verify them with later scans.
    pictures
        Whether to draw the figures and the HTML report.
    places
        A CSV file of places, as for ``congestus sample``. Their icing, cloud top and storms are
        shown in the report and written to ``places.csv``. The folder remembers them.
    prune
        Whether to withdraw the scans whose folders are gone from the tracks, the daily tables and
        the Zarr store. By default those files keep them.
    scheduler
        The address of a dask.distributed scheduler on which to process the scans.
    progress
        A function that is called as ``progress(finished, total, text)``.

    Returns
    -------
    RunResult
        ``done`` and ``skipped`` list the scans' folders, and ``failed`` the messages about bad
        files. ``pruned`` lists the scans that were withdrawn. ``report`` is the HTML page.

    Examples
    --------
    >>> result = congestus.run("scans", "products", pictures=False)
    >>> len(result.done + result.skipped), result.failed
    (4, [])
    """
    options: dict[str, Any] = {"bbox": bbox, "band": band, "phase": phase, "resolution": resolution}
    options |= {"sounding": sounding, "gains": gains, "fine": fine, "format": format}
    options |= {"pictures": pictures, "scheduler": scheduler, "reader": reader}
    options |= {"table": table, "compact": compact, "geotiff": geotiff}
    options |= {"icing_regions": icing_regions, "forecasts": forecasts, "places": places}
    options |= {"lossless": lossless, "prune": prune, "align": align}
    observer = Observer(progress)
    result = run_batch(files, Path(str(output)).expanduser(), observer, **options).result
    if result.failed:
        observer.warning(
            f"{counted(len(result.failed), 'input')} could not be processed; the result's `failed` "
            f"lists all. The first is {result.failed[0]}"
        )
    return result


def run_batch(
    files: Paths,
    output: Path,
    observer: Observer,
    *,
    reader: str | None = None,
    prune: bool = False,
    **options: Any,
) -> Batch:
    """Process the scans in `files` once."""
    with observer.passing_on_warnings():
        scans, problems = ([], []) if prune and not files else sources.find(files, reader)
    with open_batch(scans, output, observer, **options) as batch:
        for problem in problems:
            batch.fail(problem)
        batch.process(scans, prune=prune)
    return batch


def watch(
    folder: Path,
    output: Path,
    observer: Observer,
    *,
    interval: float,
    settle: float,
    patience: float,
    reader: str | None = None,
    prune: bool = False,
    **options: Any,
) -> Batch:
    """Process each scan that arrives in `folder`, until the keyboard interrupts."""
    sources.kind_of(reader)  # refuses an unknown name
    with observer.passing_on_warnings():
        present = scans_in(folder, reader)
    with open_batch(present, output, observer, **options) as batch:
        resolution = batch.settings.resolution
        arrivals = Arrivals(folder, resolution, settle=settle, patience=patience, reader=reader)
        with suppress(KeyboardInterrupt):
            observer.note(f"Watching {folder}. Ctrl-C stops.")
            batch.process([], prune=prune)  # whatever the last run left undone
            while True:
                with observer.passing_on_warnings():
                    scans = arrivals.ready(time.monotonic())
                if scans:
                    batch.process(scans)
                time.sleep(interval)
    return batch


@contextmanager
def open_batch(
    scans: Sequence[sources.ScanFiles],
    output: Path,
    observer: Observer,
    *,
    pictures: bool = True,
    geotiff: bool = False,
    icing_regions: bool = False,
    forecasts: bool = True,
    lossless: bool = False,
    places: str | PathLike[str] | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> Iterator[Batch]:
    """Check the options, lock the output folder and reach the workers."""
    settings = Settings.choose(output, scans, **options)
    if lossless and settings.compact:
        raise CongestusError("Compact pixels are rounded, so they cannot also be lossless.")
    if settings.sounding:
        open_sounding(settings.sounding)  # refused once here, and not for every scan
    if settings.table:
        open_tables(settings.table)
    if places is not None:
        if not isinstance(places, str | PathLike):
            raise CongestusError("places must be a CSV file here. Save it first.")
        places = Path(places).expanduser().absolute()
        with observer.passing_on_warnings():
            read_places(places)
    if geotiff:
        require_rasterio()
    if options.get("resolution") and any(scan.reader for scan in scans):
        observer.warning(
            "The resolution applies only to AGRI. Other imagers are processed at the resolution "
            "of their infrared bands."
        )
    now = _version.__version__
    with ExitStack() as stack:
        with observer.passing_on_warnings():
            folder = stack.enter_context(claim(output, settings.stored()))
        mapper = stack.enter_context(workers.connect(scheduler, observer.warning))
        if not folder.is_empty and (first := read_settings(output).get(RELEASE)) != now:
            observer.warning(
                f"{output} was begun by congestus {first}, and this is {now}. Its scans are kept; "
                "each scan.json names the version that made it."
            )
        extras = {"pictures": pictures, "geotiff": geotiff, "lossless": lossless}
        extras |= {"icing_regions": icing_regions, "forecasts": forecasts}
        yield Batch(folder, settings, mapper, observer, extras, places)
