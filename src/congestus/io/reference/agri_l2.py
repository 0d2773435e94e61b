"""Opens NSMC's official AGRI level 2 cloud products."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from congestus import observation
from congestus.core.cf import time_variable
from congestus.core.codes import Mask, Phase, flag_attrs, recode
from congestus.core.errors import CongestusError, FileError
from congestus.core.paths import Paths
from congestus.core.provenance import record
from congestus.io.agri import grid
from congestus.io.agri.names import parse_name
from congestus.io.faults import reading
from congestus.io.reference.source import (
    PRODUCT_FILES,
    Source,
    as_array,
    lazily,
    missing,
    number,
    open_source,
    plausible,
)
from congestus.observation.geostationary import Geostationary
from congestus.observation.sphere import wrap
from congestus.observation.times import with_line_times
from congestus.products import cf_attrs

PRODUCTS = {
    "CLM": "cloud_mask",
    "CLP": "cloud_top_phase",
    "CLT": "cloud_type",
    "CTT": "cloud_top_temperature",
    "CTH": "cloud_top_height",
    "CTP": "cloud_top_pressure",
}
_TYPES = {0: "clear", 2: "water", 3: "supercooled", 4: "mixed", 5: "ice", 6: "cirrus"}
_TYPES |= {7: "overlap", 9: "uncertain", 255: "no_data"}
_CODES: dict[str, dict[int, int]] = {
    "CLM": {0: Mask.CLOUDY, 1: Mask.CLOUDY, 2: Mask.CLEAR, 3: Mask.CLEAR},
    "CLP": {code: code for code in range(6)},
    "CLT": {code: code for code in _TYPES},
}
_EXTENT, _LONGITUDE = "geospatial_lat_lon_extent", "nominal_satellite_subpoint_lon"
_UNDECLARED = (65535, 65534, -999)  # space, a bad pixel, and no retrieval
_RESOLUTIONS = {"1km": 1000, "2km": 2000, "4km": 4000}
_SAME_SCAN = np.timedelta64(60, "s")


class _File(NamedTuple):
    source: Source
    product: str
    platform: str
    longitude: float
    start: np.datetime64
    end: np.datetime64
    window: grid.Window


def open_agri_l2(paths: Paths, *, like: xr.Dataset | None = None) -> xr.Dataset:
    """Open official AGRI Level 2 products lazily, with the names, units and codes of congestus.

    Use the result as a reference for `congestus.cloud.compare`, or assign one of its variables to a
    Level 1 Dataset in place of the result of congestus.

    Parameters
    ----------
    paths
        A file, a folder, a glob pattern or a list of those, all from one satellite.
    like
        A Dataset from `open_agri`. The result then has exactly the same pixels and scans, also at
        2 km. It is an error if a scan has no file, or was taken from another longitude.

    Returns
    -------
    xarray.Dataset
        CLM gives ``cloud_mask``, in which probably cloudy counts as cloudy, and probably clear as
        clear. CLP gives ``cloud_top_phase`` and CLT gives ``cloud_type``. CTT, CTH and CTP give the
        cloud-top temperature, height and pressure. Several scans lie along ``time``, with no data
        where a product or a region is missing.

    Examples
    --------
    >>> official = congestus.open_agri_l2("agri_l2/", like=ds)
    >>> official["cloud_top_temperature"].attrs["units"]
    'K'
    """
    files = sorted(map(_describe, PRODUCT_FILES.find(paths)), key=lambda file: file.start)
    scans = _by_scan(files)
    if like is None:
        view = Geostationary(files[0].longitude)
        finest = min(file.window.resolution for file in files)
        windows = np.array([file.window.at(finest)[1:] for file in files])
        low, high = windows.min(axis=0), windows.max(axis=0)
        window = grid.Window(finest, int(low[0]), int(high[1]), int(low[2]), int(high[3]))
        x, y = grid.axes(view, window)
        coords, stacked = _coordinates(view, window, scans), len(scans) > 1
    else:
        like = observation.with_utc_times(like)
        view, scans = _matched(like, files[0], scans)
        x, y = (values.values for values in observation.projected_axes(like))
        coords, stacked = dict(like.coords.variables), "time" in like.dims
    variables = {}
    for product in sorted({file.product for file in files}, key=list(PRODUCTS).index):
        layers = [_image(scan.get(product), product, view, x, y) for scan in scans]
        data, dims = (da.stack(layers), ("time", "y", "x")) if stacked else (layers[0], ("y", "x"))
        variables[PRODUCTS[product]] = xr.Variable(dims, data, _attrs(product))
    attrs = {
        "title": f"{files[0].platform} AGRI level 2",
        "source": f"{files[0].platform} AGRI level 2 (NSMC/CMA)",
        "sensor": "agri",
        "platform_name": files[0].platform,
        "reference_kind": "scan",
    }
    note = f"{len(files)} from {files[0].source.path.name}"
    ds = xr.Dataset(variables, coords, attrs)
    ds = with_line_times(ds) if like is None else ds
    return record(ds, "open_agri_l2", {"like": like}, note=note)


def product_in(source: Source) -> str | None:
    """Return which of `PRODUCTS` a file is."""
    return next((name for name in PRODUCTS if len(source.shapes.get(name, ())) == 2), None)


def _describe(path: Path) -> _File:
    source, named = open_source(path), parse_name(path)
    if (product := product_in(source)) is None:
        cause = f"holds none of the AGRI level 2 products {', '.join(PRODUCTS)}"
        raise FileError(path, f"{cause}; open a Level 1 file with open_agri")
    source.check_size(product)
    extent, position = source.read(*map(source.require, (_EXTENT, _LONGITUDE)), limit=1).values()
    platform = str(source.attrs.get("platform_ID", named.platform if named else "FY-4")).strip()
    first = source.attrs.get("time_coverage_start", named and named.slot)
    with reading(path):
        longitude = round(float(position.values.item()), 4)
        period = (first, source.attrs.get("time_coverage_end", first))
        start, end = (pd.Timestamp(str(text)).as_unit("ns").to_datetime64() for text in period)
    if not (-180 <= longitude <= 360 and start <= end <= start + np.timedelta64(1, "h")):
        raise FileError(path, f"gives an impossible scan: {longitude:g}°E, from {start} to {end}")
    window = _window(source, extent.attrs, source.shapes[product])
    return _File(source, product, platform.replace("FY4", "FY-4"), longitude, start, end, window)


def _window(source: Source, extent: dict[str, Any], shape: tuple[int, ...]) -> grid.Window:
    named, stated = parse_name(source.path), str(source.attrs.get("spatial_resolution", "")).lower()
    resolution = named.resolution if named else _RESOLUTIONS.get(stated[:3], 0)
    if resolution not in _RESOLUTIONS.values():
        raise FileError(source.path, "does not say that it is on the 1, 2 or 4 km grid")
    edges = []
    for kind, length in zip(("line", "pixel"), shape, strict=True):
        first = int(number(source.path, extent, f"begin_{kind}_number"))
        end = number(source.path, extent, f"end_{kind}_number", first + length - 1) + 1
        if end != first + length or first < 0 or end > grid.disk_size(resolution):
            raise FileError(source.path, f"its first and last {kind}s do not fit its shape {shape}")
        edges += [first, first + length]
    return grid.Window(resolution, *edges)


def _by_scan(files: Sequence[_File]) -> list[dict[str, _File]]:
    scans: list[dict[str, _File]] = []
    first = files[0]
    for file in files:
        if (file.platform, file.longitude) != (first.platform, first.longitude):
            cause = f"is from {file.platform} at {file.longitude:g}°E"
            raise FileError(file.source.path, f"{cause}, unlike {first.source.path.name}")
        if not scans or file.start - _lead(scans[-1]).start > _SAME_SCAN:
            scans.append({})
        if other := scans[-1].get(file.product):
            raise FileError(file.source.path, f"repeats the scan of {other.source.path.name}")
        scans[-1][file.product] = file
    return scans


def _lead(scan: dict[str, _File]) -> _File:
    return next(iter(scan.values()))


def _matched(
    like: xr.Dataset, file: _File, scans: list[dict[str, _File]]
) -> tuple[Geostationary, list[dict[str, _File]]]:
    """Return the view of `like`, and the files of each of its scans."""
    view = observation.scan_geometry(like)
    if view is None or "time" not in like.coords or not {"y", "x"} <= set(like.dims):
        raise CongestusError("like must be an image on a satellite's own grid, with a time.")
    if abs(wrap(view.longitude - file.longitude)) > 0.02:
        cause = f"was taken from {file.longitude:g}°E, but the scans from {view.longitude:g}°E"
        raise FileError(file.source.path, cause)
    starts = np.array([_lead(scan).start for scan in scans])
    chosen = []
    for time in np.atleast_1d(like["time"].values):
        nearest = int(np.abs(starts - time).argmin())
        if not abs(starts[nearest] - time) <= _SAME_SCAN:
            wanted, found = np.datetime_as_string([time, starts[nearest]], "m")
            cause = f"has the time {found}, and no file is nearer in time to the scan of {wanted}"
            raise FileError(_lead(scans[nearest]).source.path, cause)
        chosen.append(scans[nearest])
    return view, chosen


def _coordinates(view: Geostationary, window: grid.Window, scans: list[dict]) -> dict[Any, Any]:
    leads = [_lead(scan) for scan in scans]
    lines = [_line_times(file, window) for file in leads]
    times = {
        "time": time_variable("time", [file.start for file in leads]),
        "acq_time": time_variable(("time", "y"), lines, "estimated time of the line"),
    }
    times = times if len(scans) > 1 else {name: time[0] for name, time in times.items()}
    return grid.coordinates(view, window, window.shape) | times


def _line_times(file: _File, window: grid.Window) -> np.ndarray:
    """Spread the lines evenly over the scan, which runs from north to south."""
    own = file.window.at(window.resolution)
    share = np.clip((np.arange(window.top, window.bottom) + 0.5 - own.top) / own.shape[0], 0, 1)
    elapsed = share * ((file.end - file.start) / np.timedelta64(1, "ms"))
    return file.start + elapsed.astype("timedelta64[ms]")


def _image(file: _File | None, product: str, view: Geostationary, x: Any, y: Any) -> da.Array:
    dtype, fill = (np.uint8, 255) if product in _CODES else (np.float32, np.nan)
    if file is None:
        return da.full((y.size, x.size), fill, dtype=dtype, chunks=-1)
    left, bottom, right, top = grid.extent(view, file.window)
    rows = np.floor((top - y) / (top - bottom) * file.window.shape[0]).astype(int)
    columns = np.floor((x - left) / (right - left) * file.window.shape[1]).astype(int)
    values = lazily(_read, file.source.only(product), rows, columns, fill)
    return as_array(values, (y.size, x.size), dtype)


def _read(source: Source, rows: np.ndarray, columns: np.ndarray, fill: float) -> np.ndarray:
    ((product, field),) = source.read().items()
    if product in _CODES:
        values = recode(field.values, _CODES[product], int(fill))
    else:
        scale = number(source.path, field.attrs, "scale_factor", 1.0)
        offset = number(source.path, field.attrs, "add_offset", 0.0)
        with np.errstate(all="ignore"):
            values = (field.values * scale + offset).astype(np.float32)
        values[missing(source.path, field) | np.isin(field.values, _UNDECLARED)] = fill
        values = plausible(source.path, product, field, values, PRODUCTS[product])
    padded = np.pad(values, 1, constant_values=fill)
    height, width = field.values.shape[:2]
    return padded[np.ix_(rows.clip(-1, height) + 1, columns.clip(-1, width) + 1)]


def _attrs(product: str) -> dict[str, Any]:
    name = PRODUCTS[product]
    if product not in _CODES:
        return cf_attrs(name, grid_mapping="crs")
    types = {"flag_values": np.array([*_TYPES], "u1"), "flag_meanings": " ".join(_TYPES.values())}
    flags = {"CLM": flag_attrs(Mask), "CLP": flag_attrs(Phase), "CLT": types}[product]
    return {"long_name": f"official {name.replace('_', ' ')}", "grid_mapping": "crs", **flags}
