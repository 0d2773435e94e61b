"""The work on one scan: from its files to a folder of products, ready to be published."""

import gc
import shutil
import threading
import uuid
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr
from dask.system import CPU_COUNT

from congestus import _version, observation
from congestus.calibration.estimation import warn_if_miscalibrated
from congestus.clusters.tables import scan_tables
from congestus.core.errors import CongestusError, CongestusWarning, FileError
from congestus.core.paths import Input
from congestus.core.remote import without_secrets
from congestus.io.agri.alignment import offsets_of
from congestus.io.imagers.opening import unreadable_file
from congestus.io.writers import DISK_FULL, WriteError, writing
from congestus.observation.damage import DAMAGE
from congestus.observation.subpixel import SUBPIXEL
from congestus.output import inputs
from congestus.output.folder import RELEASE, Name
from congestus.output.joining import Grid
from congestus.output.manifest import Manifest, fingerprint
from congestus.pipeline import pictures, sources
from congestus.pipeline.processing import Products, analyse, atmosphere_of, counts, for_tables
from congestus.pipeline.saving import write_pixels, write_regions, write_tables
from congestus.pipeline.settings import Settings

_SHORTEST_SLOT, _LONGEST_SLOT = 240, 1800  # s
_SMALL_SCAN = 300_000  # pixels
_RENAME = "Give the file its original name."
# A scan fills the cores and the memory that it is given, and matplotlib, dask's configuration and
# Python's warning filters are all global. So a worker with many threads takes one scan at a time.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Task:
    scan: sources.ScanFiles
    settings: Settings
    staging: Path
    extras: Mapping[str, bool]
    """Whether to write ``pictures``, ``geotiff``, ``icing_regions`` and ``forecasts``, and
    whether the pixels are ``lossless``."""
    is_shown: bool = False
    """Whether to draw the scan's map for the report, which spares reading its files again."""


@dataclass(frozen=True)
class Outcome:
    """Either the folder of products and its record, or the problem with the scan."""

    scan: sources.ScanFiles
    staged: Path | None = None
    record: dict[str, Any] = field(default_factory=dict)
    problem: str = ""
    warnings: tuple[str, ...] = ()
    drawn: Any = None


def attempt(
    task: Task, tell: Callable[[str], None] = lambda step: None, *, threads: int | None = None
) -> Outcome:
    """Process a scan. Only a failure to write is raised; any other is the scan's own."""
    threads = threads or dask.config.get("num_workers", None)
    staged = task.staging / uuid.uuid4().hex
    with (
        _ONE_AT_A_TIME,
        dask.config.set(scheduler="threads", num_workers=threads),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always", CongestusWarning)
        try:
            record, drawn = _process(task, staged, tell)
        except Exception as error:  # one odd file must not end the work on an archive
            shutil.rmtree(staged, ignore_errors=True)
            if isinstance(error, WriteError):  # named as the user would have found it
                path = task.scan.folder(task.staging.parent).path
                raise WriteError(path, error.cause) from error
            if isinstance(error, OSError) and error.errno in DISK_FULL:  # in a library's cache
                cause = f"{error.strerror}; check free space, also for numba's cache."
                raise WriteError(error.filename or task.staging.parent, cause) from error
            problem = explain(error, task.scan, task.settings.resolution)
            return Outcome(task.scan, problem=str(problem))
    if task.scan.reader or record["grid"].rows * record["grid"].columns > _SMALL_SCAN:
        gc.collect()  # accessors, figures and readers form cycles, which hold arrays and files
    ours = (str(item.message) for item in caught if issubclass(item.category, CongestusWarning))
    return Outcome(task.scan, staged, record, warnings=tuple(dict.fromkeys(ours)), drawn=drawn)


def explain(error: Exception, scan: sources.ScanFiles, resolution: int) -> FileError:
    """Return the error of a scan that has failed, with the file that is to blame."""
    paths = scan.used(resolution) or [file.path for file in scan.files]
    if isinstance(error, FileError) and Path(error.path).name in {path.name for path in paths}:
        return error
    if isinstance(error, CongestusError):
        return FileError(paths[0], str(error))
    if isinstance(error, MemoryError):
        return FileError(paths[0], "there is not enough memory. Try a smaller --bbox.")
    if scan.reader and (culprit := unreadable_file(paths, scan.reader, read=True)):
        return culprit
    return FileError(paths[0], f"unexpected {type(error).__name__}: {without_secrets(error):.400}")


def _process(task: Task, staged: Path, tell: Callable[[str], None]) -> tuple[dict[str, Any], Any]:
    settings, when = task.settings, f"{task.scan.time:%Y-%m-%d %H:%M}"
    paths = task.scan.used(settings.resolution)
    described = [inputs.describe(path) for path in task.scan.inputs(settings.resolution)]
    ds = task.scan.open(resolution=settings.resolution, finer=False, **settings.reading())
    _check_grid(ds, paths[0])
    _check_name(ds, task.scan, paths[0])
    tell(f"{when} retrieving")
    measurements: dict[str, int] = {}
    # No name holds the loaded scan here, so that its bands can be let go one by one.
    made = analyse(
        _counted(_with_subpixels(ds, task.scan, settings), measurements),
        settings.band,
        settings.phase,
        fine=settings.fine,
        for_pictures=task.extras["pictures"],
        lossless=task.extras["lossless"] or settings.compact,  # errors of rounding twice add up
        table=settings.table,
        atmosphere=atmosphere_of(settings.sounding),
    )
    tell(f"{when} writing")
    with writing(staged):
        staged.mkdir()
    form = {"zarr": settings.format == "zarr", "compact": settings.compact}
    extras = task.extras
    write_pixels(made, staged, geotiff=extras["geotiff"], icing=extras["icing_regions"], **form)
    pixels, sketch = for_tables(made.pixels), made.sketch
    del made
    products, drawn = _write_products(task, pixels, sketch, staged)
    written = sorted(staged.iterdir())
    x = observation.projected_axes(ds)[0].values
    record = {
        RELEASE: _version.__version__,
        "platform": ds.attrs.get("platform_name", task.scan.series),
        "time": f"{task.scan.time:%Y-%m-%dT%H:%M:%SZ}",
        "simulated": "simulated" in ds.attrs,
        "inputs": described,
        **task.extras,
        "products": [path.name for path in written],
        "grid": Grid.of(products.pixels),
        "pixel_km": round(2 * abs(float(x[1] - x[0])) / 1000) / 2,
        "counts": counts(products),
        "measurements": measurements | {"undamaged": int((pixels[DAMAGE].values == 0).sum())},
        "band_offsets": {} if task.scan.reader or settings.no_align else offsets_of(paths),
        "settings": settings.stored(),
    }
    manifest = Manifest(staged / Name.RECORD)
    manifest.content, manifest.files = record, {path.name: fingerprint(path) for path in written}
    manifest.save()
    return record, drawn


def _write_products(
    task: Task, pixels: xr.Dataset, sketch: pictures.Sketch | None, staged: Path
) -> tuple[Products, Any]:
    """Make and write all that follows from the pixels. Return the map too, if it is shown."""
    # The tables and the regions need the most memory, and only this thread can reuse what the
    # pixels have freed. They mostly release the GIL, so they run beside matplotlib, which holds it.
    with ThreadPoolExecutor(1) as background:
        later = background.submit
        jobs = [later(pictures.write_scene, pixels, sketch, staged)] if sketch else []
        jobs.append(later(warn_if_miscalibrated, pixels, task.settings.table))
        products = Products(pixels, *scan_tables(pixels))
        jobs.append(later(write_tables, products, staged, task.scan.time))
        if sketch:
            tables = products.profiles, products.zones
            jobs.append(later(pictures.write_overview, pixels, *tables, staged))
        if sketch and task.is_shown:
            jobs.append(later(pictures.map_for_report, pixels, products.zones, sketch))
        if not task.settings.compact:
            write_regions(pixels, staged)
    *_, drawn = (job.result() for job in jobs)
    return products, drawn


def _counted(ds: xr.Dataset, counts: dict[str, int]) -> xr.Dataset:
    """Load a scan and count each band's valid values, so that poorer files never replace these."""
    ds = _loaded(ds)
    for name, variable in ds.data_vars.items():
        if "wavelength" in variable.attrs or name in SUBPIXEL:
            counts[str(name)] = int(np.count_nonzero(np.isfinite(variable.values)))
    return ds


class _Target:
    """An array for dask to fill. A bare one would be hashed first."""

    def __init__(self, like: xr.Variable) -> None:
        self.array = np.empty(like.shape, like.dtype)

    def __setitem__(self, place: Any, block: np.ndarray) -> None:
        self.array[place] = block

    def __dask_tokenize__(self) -> int:
        return id(self)


def _loaded(ds: xr.Dataset) -> xr.Dataset:
    """Return ``ds.compute()``, in memory that later steps can use again when it is freed.

    What a thread has allocated serves only that thread, or one that starts after it has ended.
    """
    ds = ds.copy()
    lazy = [variable for variable in ds.variables.values() if variable.chunks]
    targets: list[Any] = [_Target(variable) for variable in lazy]
    with ThreadPoolExecutor(dask.config.get("num_workers", None) or CPU_COUNT) as pool:
        da.store([variable.data for variable in lazy], targets, lock=False, pool=pool)
    for variable, target in zip(lazy, targets, strict=True):
        variable.data = target.array
    return ds.load()


def _with_subpixels(ds: xr.Dataset, scan: sources.ScanFiles, settings: Settings) -> xr.Dataset:
    """Add what the finer image tells. If its file is damaged, the scan is still of use."""
    if not (finer := scan.finer()):
        return ds
    try:
        both = scan.open(resolution=settings.resolution, **settings.reading())
        return ds.assign({name: both.variables[name].compute() for name in SUBPIXEL})
    except CongestusError as error:
        message = f"The products are made without the finer image {finer[0].name}. {error}"
        warnings.warn(message, CongestusWarning, stacklevel=2)
        return ds


def _check_grid(ds: xr.Dataset, path: Input) -> None:
    if observation.scan_geometry(ds) is None:
        raise FileError(
            path,
            "is not on the grid of a geostationary imager, which an output folder needs. In "
            "Python, congestus.process(congestus.from_scene(scene)) takes any grid or swath.",
        )
    if min(shape := (ds.sizes["y"], ds.sizes["x"])) < 2:
        raise FileError(
            path,
            "its region has only {} × {} pixels, and at least 2 × 2 are needed. Give a larger "
            "--bbox.".format(*shape),
        )


def _check_name(ds: xr.Dataset, scan: sources.ScanFiles, path: Input) -> None:
    """Refuse a misnamed file: names decide a scan's folder and its turn in tracking."""
    earliest, latest = -_LONGEST_SLOT, _LONGEST_SLOT  # some names give the end of the scan
    if not scan.reader:
        earliest, latest = -60, _SHORTEST_SLOT
        origin = ds.attrs["platform_name"], ds["crs"].attrs["longitude_of_projection_origin"]
        if sources.series_name(*origin) != scan.series:
            cause = "the satellite in the file ({} at {:g}°E) does not match the one in its name."
            raise FileError(path, f"{cause.format(*origin)} {_RENAME}")
    start = ds["time"].values.astype("M8[s]").item()
    if not earliest <= (start - scan.time).total_seconds() < latest:
        raise FileError(
            path,
            f"the time in the file ({start} UTC) does not match the time in its name "
            f"({scan.time} UTC). {_RENAME}",
        )
