"""What a file is, in words, for ``congestus info``."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import numpy as np
import xarray as xr

from congestus.core.errors import CongestusError, FileError
from congestus.core.files import open_hdf5
from congestus.core.progress import counted
from congestus.io.agri import grid, hdf
from congestus.io.agri.header import Header, read_header
from congestus.io.agri.names import parse_name
from congestus.io.faults import reading
from congestus.io.reference import kinds
from congestus.io.reference.flight import open_flight
from congestus.io.reference.modis_product import identify
from congestus.io.reference.source import is_scientific, open_source
from congestus.io.sounding.opening import open_sounding
from congestus.observation import geostationary, sun
from congestus.output import folder as output
from congestus.output.folder import Name
from congestus.output.manifest import Manifest
from congestus.pipeline import sources
from congestus.radiation.solar.grid import MAX_ZENITH
from congestus.sensors.names import guess_reader

Facts = dict[str, str]

_AS_REFERENCE = "a reference: congestus validate SCANS --against FILE -o DIR"
_MOST_NAMES = 40
_PROBED = ("cloud_effective_radius", "liquid_water_content", "total_water_content")
_WRITTEN = (".csv", ".geojson", ".json", ".png", ".tif", ".html", ".state")


def describe(path: Path) -> Facts:
    """Return facts about a file or folder, or raise `FileError` if congestus cannot use it."""
    return {name: text for name, text in _facts(path).items() if text}


def _facts(path: Path) -> Facts:
    if not path.exists():
        raise FileError(path, "no such file")
    if (path / ".zgroup").is_file():
        with reading(path), xr.open_zarr(path, chunks=None) as ds:
            return _result(path, ds.attrs, list(map(str, ds)), "open_zarr") | {"Size": _sizes(ds)}
    if (path / Name.RECORD).is_file():
        return _scan_folder(path)
    if path.is_dir():
        return _output_folder(path) if (path / Name.SETTINGS).exists() else _input_folder(path)
    if path.suffix in _WRITTEN and _is_in_output_folder(path):
        kind = f"a {path.suffix[1:].upper()} file written by congestus run"
        return {"Kind": kind, "Use": "open it with any suitable program"}
    name = parse_name(path)
    if name is not None and name.level.startswith("L1"):
        return _level_1(read_header(path))
    if reader := guess_reader(path):
        kind = f"by its name, a Level 1 file for satpy's reader {reader}"
        return {"Kind": kind, "Use": "congestus run FOLDER -o DIR, with the scan's other files"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they come when the file is put to use
        for recognise in (_product, lambda path: _level_1(read_header(path))):
            with suppress(CongestusError):
                return recognise(path)
        return _reference(path) or _sounding_or_flight(path)


def _is_in_output_folder(path: Path) -> bool:
    folder = path.absolute().parent
    if (folder / Name.SETTINGS).is_file():  # the user's own files may lie here too
        return path.name in (Name.SETTINGS, Name.REPORT)
    marks = (Name.RECORD, f"*/{Name.RECORD}", Name.SERIES)  # of a scan, a day and the tracker
    is_ours = any(any(folder.glob(str(mark))) for mark in marks)
    return is_ours and any((parent / Name.SETTINGS).is_file() for parent in folder.parents[:2])


def _sounding_or_flight(path: Path) -> Facts:
    """A table of heights and temperatures could be either; cloud probes make it a flight."""
    try:
        flight = open_flight(path)
    except FileError as error:
        with suppress(CongestusError):
            return _sounding(path)
        kinds.describe(path)  # it knows better what is wrong with a binary file
        cause = f"is not an AGRI file, product, sounding or flight (as a flight: {error.cause})"
        raise FileError(path, cause) from error
    if not any(name in _PROBED for name in flight):
        with suppress(CongestusError):
            return _sounding(path)
    start, end = np.datetime_as_string(flight["time"].values[[0, -1]], "s")
    placed = {"latitude", "longitude", "altitude"} <= flight.variables.keys()
    return {
        "Kind": "flight table",
        "Time": f"{start} to {end} UTC".replace("T", " ", 2),
        "Holds": _listed([str(name) for name in flight.variables if name != "time"]),
        "Use": _AS_REFERENCE + ("" if placed else " --navigation FILE"),
    }


def _reference(path: Path) -> Facts | None:
    kind = None
    with suppress(CongestusError):
        kind = kinds.describe(path) if is_scientific(path) else None
    if kind and kind.startswith("MODIS"):
        identify(open_source(path))  # refuses what open_modis would
    return {"Kind": kind, "Use": _AS_REFERENCE} if kind else None


def _listed(names: list[str]) -> str:
    more = len(names) - _MOST_NAMES
    return ", ".join(names[:_MOST_NAMES]) + f" and {more} more" * (more > 0)


def _level_1(header: Header) -> Facts:
    lines, columns = header.window.shape
    channels = header.channels
    names = [
        f"{name} {channels[name].wavelength[1]:g}" if name in channels else name
        for name in header.images
    ]
    daylight = _sunlit_share(header)
    if header.product == "GEO":
        use = "angles, beside this scan's FDI file; optional, as they can be computed"
    elif header.resolution == 2000:
        use = "phase_rgb() by day. With this scan's 4000M file, every product at 2 km"
    elif header.resolution < 2000:
        use = "images only: congestus.open_agri(). Cloud products need this scan's 4000M file"
    else:
        use = "congestus run: " + _products(header, daylight)
    return {
        "Kind": f"{header.platform} AGRI Level 1 {header.product}, {header.region}",
        "Simulated": header.simulated or "",
        "Time": f"{header.start:%Y-%m-%d %H:%M:%S} to {header.end:%H:%M:%S} UTC",
        "Grid": f"{lines} × {columns} pixels of {header.resolution} m from line "
        f"{header.window.top}, column {header.window.left}; satellite at "
        f"{header.view.longitude:g}°E",
        "Daylight": f"{daylight:.0%} of the pixels have the sun more than 10° high",
        "Bands (µm)" if header.product == "FDI" else "Holds": ", ".join(names),
        "Use": use,
    }


def _products(header: Header, daylight: float) -> str:
    held = [channel.wavelength for channel in header.channels.values()]
    used = (0.47, 0.65, 1.61, 2.2, 3.7, 10.8)
    lacking = [µm for µm in used if not any(low <= µm <= high for low, _, high in held)]
    if 10.8 in lacking:
        return "not possible without 10.8 µm. Single steps may work in Python"
    infrared = "mask, phase, cloud top, clusters and tracks"
    if not daylight:
        return f"{infrared}; no radius or profiles without daylight"
    products = f"{infrared}; by day also optical thickness, radius, profiles, zones and icing"
    return products + f", except what needs {' or '.join(map(str, lacking))} µm" * bool(lacking)


def _sunlit_share(header: Header) -> float:
    x, y = (axis[:: max(axis.size // 100, 1)] for axis in grid.axes(header.view, header.window))
    middle = np.datetime64(header.start + (header.end - header.start) / 2)
    latitude, longitude = geostationary.navigate(x, y, header.view)
    zenith = sun.sun_angles(latitude, longitude, middle)[0]
    return float((zenith < MAX_ZENITH).sum() / max(np.isfinite(zenith).sum(), 1))


def _product(path: Path) -> Facts:
    with reading(path), open_hdf5(path) as file:
        keys = ("title", "simulated", "congestus_format_version")
        attrs = {key: hdf.text(file, key) for key in keys if key in file.attrs}
        names = [name for name in file if "CLASS" not in file[name].attrs]
    return _result(path, attrs, names, "open_dataset")


def _result(path: Path, attrs: Mapping, names: list[str], opener: str) -> Facts:
    if not (version := attrs.get("congestus_format_version")):
        raise FileError(path, "is not a result of congestus")
    return {
        "Kind": f"a result of congestus, format version {version}: {attrs.get('title', '')}",
        "Simulated": attrs.get("simulated", ""),
        "Holds": _listed(names),
        "Use": f"xarray.{opener}(), and then the .cloud and .clusters accessors",
    }


def _sizes(ds: xr.Dataset) -> str:
    return ", ".join(f"{size} along {name}" for name, size in ds.sizes.items())


def _sounding(path: Path) -> Facts:
    sounding = open_sounding(path)
    facts = {"Kind": "sounding", "Size": _sizes(sounding)}
    if "time" in sounding.coords:
        times = np.datetime_as_string(np.atleast_1d(sounding["time"].values)[[0, -1]], "m")
        facts["Time"] = " to ".join(dict.fromkeys(times)).replace("T", " ") + " UTC"
    if "latitude" in sounding.coords:
        north, east = (np.ravel(sounding[name].values) for name in ("latitude", "longitude"))
        corners = (f"{north[end]:.2f}°N, {east[end]:.2f}°E" for end in (0, -1))
        facts["Place"] = " to ".join(dict.fromkeys(corners))
    return facts | {"Use": "cloud heights and gases: congestus run --sounding FILE"}


def _scan_folder(path: Path) -> Facts:
    names = sorted(item.name for item in path.iterdir() if not item.name.startswith("."))
    return {
        "Kind": "the products of one scan, from congestus run",
        "Holds": _listed(names),
        "Use": "congestus.open_output() on the output folder, or xarray.open_dataset() on a file",
    }


def _output_folder(path: Path) -> Facts:
    scans = output.list_scans(path)
    settings = output.read_settings(path)
    return {
        "Kind": f"an output folder, format version {Manifest(path / Name.SETTINGS).version}",
        "Holds": _span([(scan.series, scan.time) for scan in scans]),
        "Settings": ", ".join(f"{name}={value}" for name, value in settings.items() if value),
        "Use": "congestus run or watch with the same settings adds to it",
    }


def _input_folder(path: Path) -> Facts:
    files = sources.kind_of(None).find(path)
    kind = "Level 1 file" if any(map(guess_reader, files)) else "AGRI Level 1 file"
    return {
        "Kind": f"a folder of {counted(len(files), kind)}",
        "Holds": _span([(scan.series, scan.time) for scan in sources.group(files)[0]]),
        "Use": "congestus run FOLDER -o DIR",
    }


def _span(scans: list[tuple[str, datetime]]) -> str:
    parts = []
    for series in sorted({series for series, _ in scans}):
        times = [time for name, time in scans if name == series]
        period = f"{min(times):%Y-%m-%d %H:%M} to {max(times):%Y-%m-%d %H:%M} UTC"
        parts.append(f"{counted(len(times), 'scan')} of {series}, {period}")
    return "; ".join(parts) or "no scans"
