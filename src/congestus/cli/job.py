"""The work on one scan: from its files to a folder of products, ready to be published."""

import errno
import shutil
import threading
import uuid
import warnings
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import dask
import numpy as np
import xarray as xr

import congestus
from congestus.cli import inputs
from congestus.cli.settings import Settings
from congestus.clusters.summaries import columns
from congestus.codes import Mask, Phase
from congestus.errors import CongestusError, CongestusWarning, FileError
from congestus.io import output, store
from congestus.io.products import (
    WriteError,
    write_csv,
    write_figure,
    write_image,
    write_json,
    write_netcdf,
    writing,
)

_SMALL_SCAN = 300_000  # pixels; below this a graph costs more than its threads save
_SHORTEST_SLOT = 240  # s
_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_STORED_BANDS = (0.65, 10.8)
_DRAWN_BANDS = (0.47, 1.6, 2.2, 3.7)
# A scan fills the cores and the memory that it is given, and matplotlib, dask's configuration and
# Python's warning filters are all global. So a worker with many threads takes one scan at a time.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Task:
    scan: inputs.Scan
    settings: Settings
    staging: Path
    pictures: bool


@dataclass(frozen=True)
class Outcome:
    """Either the folder of products and its record, or the problem with the scan."""

    scan: inputs.Scan
    staged: Path | None = None
    record: dict[str, Any] = field(default_factory=dict)
    problem: str = ""
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Products:
    pixels: xr.Dataset
    profiles: xr.Dataset
    zones: xr.Dataset
    with_bands: xr.Dataset


def attempt(
    task: Task, tell: Callable[[str], None] = lambda step: None, *, threads: int | None = None
) -> Outcome:
    """Process a scan. Only a failure to write is raised; any other is the scan's own."""
    if not task.staging.is_dir():
        raise WriteError(task.staging.parent.parent, "is not mounted at this path on every worker.")
    threads = threads or dask.config.get("num_workers", None)
    staged = task.staging / uuid.uuid4().hex
    with (
        _ONE_AT_A_TIME,
        dask.config.set(scheduler="threads", num_workers=threads),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always", CongestusWarning)
        try:
            record = _process(task, staged, tell)
        except Exception as error:  # one odd file must not end the work on an archive
            shutil.rmtree(staged, ignore_errors=True)
            if isinstance(error, WriteError):
                raise
            if isinstance(error, OSError) and error.errno in _DISK_FULL:  # in a library's cache
                cause = f"{error.strerror}; check free space, also for numba's cache."
                raise WriteError(error.filename or task.staging.parent.parent, cause) from error
            return Outcome(task.scan, problem=_explain(error, task))
    ours = (str(item.message) for item in caught if issubclass(item.category, CongestusWarning))
    return Outcome(task.scan, staged, record, warnings=tuple(dict.fromkeys(ours)))


def _explain(error: Exception, task: Task) -> str:
    paths = task.scan.used(task.settings.resolution)
    if isinstance(error, FileError) and Path(error.path).name in {path.name for path in paths}:
        return str(error)
    if isinstance(error, CongestusError):
        return f"{paths[0]}: {error}"
    if isinstance(error, MemoryError):
        return f"{paths[0]}: out of memory; try a smaller --bbox"
    return f"{paths[0]}: unexpected {type(error).__name__}: {error!s:.400}"


def _process(task: Task, staged: Path, tell: Callable[[str], None]) -> dict[str, Any]:
    settings, when = task.settings, f"{task.scan.time:%Y-%m-%d %H:%M}"
    paths = task.scan.used(settings.resolution)
    described = [inputs.describe(path) for path in paths]
    ds = congestus.open_agri(
        paths, bbox=settings.bbox, resolution=settings.resolution, gains=settings.gains or None
    )
    _check_name(ds, task.scan, paths[0])
    tell(f"{when} retrieving")
    products = analyse(ds, settings, for_pictures=task.pictures)
    tell(f"{when} writing")
    with writing(staged):
        staged.mkdir()
    # Compression releases the GIL, so the largest file costs no time beside the rest.
    with ThreadPoolExecutor(1) as background:
        pixels = background.submit(_write_pixels, products.pixels, task, staged)
        _write_regions(products.pixels.cloud.supercooled_regions(), staged)
        if task.pictures:
            tell(f"{when} drawing")
            _write_pictures(products, staged)
    pixels.result()
    _write_profiles(products, staged)
    record = {
        "format_version": output.FOLDER_VERSION,
        output.RELEASE: congestus.__version__,
        "platform": ds.attrs["platform_name"],
        "time": f"{task.scan.time:%Y-%m-%dT%H:%M:%SZ}",
        "simulated": "simulated" in ds.attrs,
        "inputs": described,
        "pictures": task.pictures,
        "products": sorted(path.name for path in staged.iterdir()),
        "layout": store.layout(products.pixels),
        "counts": _counts(products),
    }
    write_json(record, staged / output.RECORD, indent=2)
    return record


def _check_name(ds: xr.Dataset, scan: inputs.Scan, path: Path) -> None:
    """Refuse a misnamed file: names decide a scan's folder and its turn in tracking."""
    origin = ds.attrs["platform_name"], ds["crs"].attrs["longitude_of_projection_origin"]
    if inputs.series_name(*origin) != scan.series:
        raise FileError(path, "is from {} at {:g}°E, unlike its name".format(*origin))
    start = ds["time"].values.astype("M8[s]").item()
    if not -60 <= (start - scan.time).total_seconds() < _SHORTEST_SLOT:
        raise FileError(path, f"was scanned at {start} UTC, unlike its name")


def analyse(ds: xr.Dataset, settings: Settings, *, for_pictures: bool) -> Products:
    """Run every step on one scan."""
    sounding = congestus.open_sounding(settings.sounding) if settings.sounding else None
    unstored = set(ds.data_vars) - _bands(ds, _STORED_BANDS)
    unneeded = unstored - _bands(ds, _DRAWN_BANDS if for_pictures else ())
    if ds.sizes["y"] * ds.sizes["x"] <= _SMALL_SCAN:
        ds = ds.compute()
    ds = ds.cloud.mask()
    around: dict[str, Any] = {"atmosphere": sounding or "auto"}
    around["surface_albedo"] = ds.cloud.surface_albedo(**around)
    ds = ds.cloud.classify_phase(**around)
    ds = ds.cloud.retrieve_re(settings.band, phase=settings.phase, **around)
    ds = ds.cloud.top(sounding).clusters.segment(fine=settings.fine)
    main, suffix = list(ds.data_vars), ""
    if (settings.band, settings.phase) != (3.7, "liquid"):
        suffix = "_for_zones"
        ds = ds.cloud.retrieve_re(3.7, phase="liquid", suffix=suffix, **around)
        unneeded |= {name for name in ds.data_vars if str(name).endswith(f"_uncertainty{suffix}")}
    ds = ds.drop_vars(unneeded).compute()
    profiles = ds.clusters.profile()
    zones = (ds.clusters.profile(suffix=suffix) if suffix else profiles).clusters.zones()
    ds = ds.drop_vars(set(ds.data_vars) - set(main))
    pixels = ds.drop_vars(unstored - unneeded)
    return Products(pixels, profiles, zones, ds)


def _bands(ds: xr.Dataset, wavelengths: tuple[float, ...]) -> set[Hashable]:
    return {ds.cloud.band(wavelength).name for wavelength in wavelengths}


def cluster_table(profiles: xr.Dataset, zones: xr.Dataset) -> xr.Dataset:
    """Return the summary of the main retrieval, with the levels that the zones add."""
    summary, levels = columns(profiles), columns(zones)
    added = {name: levels[name].variable for name in levels.data_vars if name not in summary}
    return summary.assign(added).assign_attrs(title="Convective clusters")


def with_origin(table: xr.Dataset) -> xr.Dataset:
    """Return a table with columns for what a CSV file has no header to say."""
    return table.assign(
        platform=table.attrs.get("platform_name", ""), simulated="simulated" in table.attrs
    )


def _write_pixels(pixels: xr.Dataset, task: Task, staged: Path) -> None:
    if task.settings.format == "zarr":
        store.write_scan(pixels, task.scan.time, staged / output.PIXELS_ZARR)
    else:
        write_netcdf(pixels, staged / output.PIXELS_NETCDF)


def _write_profiles(products: Products, staged: Path) -> None:
    write_netcdf(products.profiles, staged / "profiles.nc")
    write_netcdf(products.zones, staged / "zones.nc")
    write_csv(
        with_origin(cluster_table(products.profiles, products.zones)), staged / "clusters.csv"
    )


def _write_regions(found: dict[str, Any], staged: Path) -> None:
    # GIS programs show only the features at the top level, so the unseen get a file of their own.
    regions = {key: value for key, value in found.items() if key != "unseen"}
    write_json(regions, staged / "supercooled.geojson")
    write_json(regions | found["unseen"], staged / "unseen.geojson")


def _write_pictures(products: Products, staged: Path) -> None:
    from congestus.plot import overview  # matplotlib is slow to import

    ds = products.with_bands
    write_figure(overview.storms(ds, products.profiles, products.zones), staged / "overview.png")
    write_figure(overview.phase(ds), staged / "phase.png")
    for name in ("microphysics_rgb", "phase_rgb"):
        write_image(
            getattr(ds.cloud, name)().transpose(..., "bands").values, staged / f"{name}.png"
        )


def _counts(products: Products) -> dict[str, int]:
    pixels = products.pixels
    radii = products.profiles["cloud_effective_radius"]
    found = {
        "pixels": pixels["cloud_mask"].values != Mask.NO_DATA,
        "cloudy": pixels["cloud_mask"].values == Mask.CLOUDY,
        "with_radius": np.isfinite(pixels["cloud_effective_radius"].values),
        "supercooled": pixels["cloud_top_phase"].values == Phase.SUPERCOOLED,
        "clusters": np.ones(radii.sizes["cluster"]),
        "profiles": radii.notnull().any(["temperature", "percentile"]).values,
    }
    return {name: int(np.count_nonzero(where)) for name, where in found.items()}
