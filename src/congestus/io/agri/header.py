"""What a file is, from its name and attributes, checked before any image is read."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from congestus.core.constants import EQUATORIAL_RADIUS, POLAR_RADIUS
from congestus.core.errors import CongestusWarning, FileError
from congestus.io.agri import hdf
from congestus.io.agri.channels import read_channels
from congestus.io.agri.grid import Window, disk_size
from congestus.io.agri.names import FileName, parse_name
from congestus.observation.geostationary import Geostationary
from congestus.observation.sphere import wrap
from congestus.sensors.agri import CHANNELS, RESOLUTIONS, Channel, platform_name

ANGLES = {
    "solar_zenith_angle": "NOMSunZenith",
    "solar_azimuth_angle": "NOMSunAzimuth",
    "satellite_zenith_angle": "NOMSatelliteZenith",
    "satellite_azimuth_angle": "NOMSatelliteAzimuth",
    "solar_glint_angle": "NOMSunGlintAngle",
}
IMAGES = {f"C{number:02}": f"NOMChannel{number:02}" for number in range(1, 100)} | ANGLES
QUALITY_FLAGS = {
    "data_quality": ("L1QualityFlag", "L0QualityFlag"),
    "navigation_quality": ("NavQualityFlag", "PosQualityFlag"),
    "calibration_quality": ("CalQualityFlag",),
}
SAME_SCAN = timedelta(seconds=45)  # the quickest scans follow each other after a minute
_PER_CHANNEL = {
    "coefficients": ("CALIBRATION_COEF(SCALE+OFFSET)",),
    "irradiance": ("ESUN",),
    **QUALITY_FLAGS,
}
_LONGEST_SCAN = timedelta(hours=1)
_MICRORADIANS_PER_METRE = 111.776 / 4000
_NOMINAL_HEIGHT = 35_786_000.0


class Image(NamedTuple):
    """Where a channel or an angle lies in its file, and what the file states about it."""

    path: str
    fill: float | None
    valid_range: tuple[float, ...]
    rows: Mapping[str, list[float]]
    """A channel's row of each dataset of `_PER_CHANNEL` that the file has."""


@dataclass(frozen=True, eq=False)
class Header:
    """One AGRI Level 1 file: all that is in it but the images and the calibration tables."""

    source: hdf.Source
    platform: str
    product: str
    region: str
    start: datetime
    end: datetime
    view: Geostationary
    window: Window
    images: Mapping[str, Image]
    channels: Mapping[str, Channel]
    contents: Mapping[str, str]
    chunk_rows: int
    simulated: str | None
    line_times: np.ndarray
    """Each line's milliseconds since `start`; NaN where the file has none."""

    @property
    def path(self) -> Path:
        return Path(self.source.path)

    @property
    def resolution(self) -> int:
        return self.window.resolution


def read_header(path: str | Path) -> Header:
    """Describe an AGRI Level 1 file without reading its images, or raise `FileError`."""
    source, name = hdf.Source.of(path), parse_name(path)
    if name is not None:
        _check_name(path, name)
    with hdf.opened(source) as file:
        contents = hdf.contents(file)
        found = {
            key: hdf.find(file, contents, last) for key, last in IMAGES.items() if last in contents
        }
        images = {key: image for key, image in found.items() if image is not None}
        if not images:
            raise FileError(path, "is not an AGRI Level 1 file: it has no channels and no angles")
        platform = _platform(file, name)
        bands = {key: image for key, image in images.items() if key not in ANGLES}
        channels = read_channels(source.path, bands, platform)
        images = {key: image for key, image in images.items() if key in channels or key in ANGLES}
        shape = _shape(file, images)
        resolution = _resolution(file, name, channels, shape)
        start, end = _period(file, name)
        rows = _per_channel(file, contents)
        return Header(
            source=source,
            platform=platform,
            product="GEO" if images.keys() <= ANGLES.keys() else "FDI",
            region=hdf.text(file, "OBIType") or (name.region if name else "unknown"),
            start=start,
            end=end,
            view=_view(file, name),
            window=_window(file, resolution, shape),
            images={key: _described(image, rows.get(key, {})) for key, image in images.items()},
            channels=channels,
            contents=contents,
            chunk_rows=max((image.chunks or (1,))[0] for image in images.values()),
            simulated=hdf.text(file, "Simulated"),
            line_times=_line_times(hdf.find(file, contents, "NOMObsTime"), shape[0], start, end),
        )


def _described(image: h5py.Dataset, rows: Mapping[str, list[float]]) -> Image:
    return Image(
        image.name, hdf.number(image, "FillValue"), hdf.numbers(image, "valid_range"), rows
    )


def _per_channel(file: h5py.File, contents: Mapping[str, str]) -> dict[str, dict[str, list[float]]]:
    """Return, by channel, its row of each small dataset that has one for every channel."""
    channels = [key for key, last in IMAGES.items() if last in contents and key not in ANGLES]
    found: dict[str, dict[str, list[float]]] = {name: {} for name in channels}
    for key, names in _PER_CHANNEL.items():
        stored = hdf.find(file, contents, *names)
        if stored is None or not stored.shape or not 0 < stored.size <= 256:
            continue
        rows = stored[()].reshape(len(stored), -1).tolist() if stored.dtype.kind in "fiu" else []
        for index, name in enumerate(channels):
            # The 500 m file's only row is C02's. Other files may list more channels than they hold.
            row = index if len(rows) == len(channels) else int(name[1:]) - 1
            if row < len(rows):
                found[name][key] = rows[row]
    return found


def _line_times(
    stored: h5py.Dataset | None, lines: int, start: datetime, end: datetime
) -> np.ndarray:
    if stored is None or stored.shape != (lines, 2) or stored.dtype.kind not in "iuf":
        return np.full(lines, np.nan)
    with np.errstate(invalid="ignore"):
        digits = stored[()].astype(np.int64)  # YYYYMMDDhhmmssfff, too long for a float
    day, clock = np.divmod(digits, 10**9)
    elapsed = clock // 10**7 * 3.6e6 + clock // 10**5 % 100 * 6e4 + clock % 10**5
    midnight = start.replace(hour=0, minute=0, second=0, microsecond=0)
    millisecond = timedelta(milliseconds=1)
    offset = np.full(digits.shape, np.nan)
    for date in (midnight + timedelta(days=days) for days in (-1, 0, 1)):
        offset[day == int(f"{date:%Y%m%d}")] = (date - start) / millisecond
    elapsed = (elapsed + offset).mean(axis=1)
    margin = SAME_SCAN / millisecond
    latest = (end - start) / millisecond + margin
    return np.where((-margin <= elapsed) & (elapsed <= latest), elapsed, np.nan)


def _check_name(path: str | Path, name: FileName) -> None:
    if name.instrument != "AGRI":
        raise FileError(path, f"is from {name.instrument}, not from AGRI")
    if not name.is_agri_l1:
        hint = "; open it with congestus.open_agri_l2" if name.level == "L2" else ""
        raise FileError(path, f"is the {name.level} product {name.product}, not AGRI Level 1{hint}")


def _platform(file: h5py.File, name: FileName | None) -> str:
    sensor = hdf.text(file, "Sensor Identification Code") or hdf.text(file, "Sensor Name")
    if sensor and "AGRI" not in sensor.upper():
        raise FileError(file.filename, f"is from {sensor}, not from AGRI")
    platform = platform_name(hdf.text(file, "Satellite Name") or (name.platform if name else ""))
    if not platform:
        raise FileError(file.filename, "lacks the attribute 'Satellite Name'")
    if not platform.startswith("FY-4"):
        raise FileError(file.filename, f"is from {platform}, which is not an FY-4 satellite")
    if name and name.platform != platform:
        if not {name.platform, platform} <= CHANNELS.keys():  # either may have been left unchanged
            raise FileError(
                file.filename,
                f"is named for {name.platform}, but its attributes say that it is from {platform}",
            )
        warnings.warn(
            f"{file.filename} is named for {name.platform} but is from {platform}. It is read as "
            f"{platform}.",
            CongestusWarning,
            stacklevel=2,
        )
    return platform


def _shape(file: h5py.File, images: Mapping[str, h5py.Dataset]) -> tuple[int, int]:
    shapes = {image.shape for image in images.values()}
    shape = shapes.pop()
    if shapes or shape is None or len(shape) != 2 or 0 in shape:
        raise FileError(file.filename, "its images are not all of one two-dimensional shape")
    limit = disk_size(500)
    for key, image in images.items():
        if max(shape) > disk_size(RESOLUTIONS[0]) or math.prod(image.chunks or shape) > limit**2:
            raise FileError(
                file.filename,
                f"claims {shape[0]} × {shape[1]} pixels in chunks of {image.chunks}; "
                f"the limit is a 250 m disk, in chunks no larger than {limit} × {limit}",
            )
        if image.dtype.kind not in ("f" if key in ANGLES else "iu") or image.dtype.itemsize < 2:
            raise FileError(file.filename, f"{image.name} has the unknown type {image.dtype}")
        if (
            image.chunks is None
            and image.id.get_storage_size() != image.size * image.dtype.itemsize
        ):
            raise FileError(file.filename, f"{image.name} was never written, or is damaged")
        check_unscaled(image)
    return shape


def check_unscaled(dataset: h5py.Dataset) -> None:
    """Refuse packed values: no known file has them, so their convention would be a guess."""
    if dataset.id.get_type() != h5py.h5t.py_create(dataset.dtype):
        raise FileError(dataset.file.filename, f"is damaged: {dataset.name} has no standard type")
    slope, intercept = hdf.number(dataset, "Slope"), hdf.number(dataset, "Intercept")
    if slope not in (None, 0, 1) or intercept:
        raise FileError(
            dataset.file.filename,
            f"{dataset.name} has Slope {slope} and Intercept {intercept}; only Slope 1 and "
            "Intercept 0 are supported",
        )


def _resolution(
    file: h5py.File, name: FileName | None, channels: Mapping[str, Channel], shape: tuple[int, int]
) -> int:
    """Return the resolution. A whole disk proves it; for a region the clues must agree."""
    angle = (hdf.number(file, "dSamplingAngle") or 0) / _MICRORADIANS_PER_METRE
    by_angle = {size for size in RESOLUTIONS if abs(angle / size - 1) < 0.01}
    stated = by_angle | ({name.resolution} if name else set())
    by_width = {size for size in RESOLUTIONS if shape[1] == disk_size(size)}
    if name and by_angle == {name.resolution}:
        by_width = set()  # a region of a fine grid may be as wide as a coarse disk
    by_channels = {
        size
        for size in RESOLUTIONS
        for known in CHANNELS.values()
        if channels and channels.keys() == {key for key in known if known[key].finest <= size}
    }
    is_disk = shape[0] == shape[1] and (hdf.number(file, "Begin Line Number") or 0) <= 1
    if by_width and (is_disk or by_width & (stated | by_channels)):
        clues = by_width
    elif name and name.resolution in by_channels:
        clues = {name.resolution}
    else:
        clues = stated or by_channels or by_width
    if len(clues) != 1 or not clues <= set(RESOLUTIONS):
        raise FileError(
            file.filename,
            f"its name, its shape {shape} and its 'dSamplingAngle' do not agree on one "
            f"resolution of {RESOLUTIONS} m",
        )
    (resolution,) = clues
    if name and name.resolution != resolution:
        warnings.warn(
            f"{file.filename} is named for {name.resolution} m but has the shape {shape}, so it "
            f"is read at {resolution} m.",
            CongestusWarning,
            stacklevel=2,
        )
    return resolution


def _period(file: h5py.File, name: FileName | None) -> tuple[datetime, datetime]:
    start, end = _time(file, "Beginning"), _time(file, "Ending")
    if start is None or end is None:
        if name is None:
            raise FileError(file.filename, "gives its time neither in attributes nor in its name")
        warnings.warn(
            f"{file.filename} lacks its observing times, so those in its name are used.",
            CongestusWarning,
            stacklevel=2,
        )
        start, end = start or name.slot, end or name.slot + name.duration
    if end.date() == start.date() and start - end > timedelta(hours=23):
        end += timedelta(days=1)  # the scan ran past midnight, but the date was not advanced
    if not timedelta(0) <= end - start <= _LONGEST_SCAN:
        raise FileError(file.filename, f"has impossible observing times, from {start} to {end}")
    if name and abs(start - name.slot) > timedelta(minutes=15):
        warnings.warn(
            f"The time in {file.filename} ({start} UTC) does not match the time in its name "
            f"({name.slot}). The time in the file is used.",
            CongestusWarning,
            stacklevel=2,
        )
    return start, end


def _time(file: h5py.File, which: str) -> datetime | None:
    date, time = (hdf.text(file, f"Observing {which} {part}") for part in ("Date", "Time"))
    if not date or not time:
        return None
    try:
        moment = datetime.fromisoformat(f"{date.replace('/', '-')}T{time}")
    except ValueError:
        moment = None
    if moment is None or not 2016 <= moment.year < 2100:
        raise FileError(
            file.filename, f"'Observing {which} Date' and 'Time' are not valid: {date} {time}"
        )
    return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment


def _metres(length: float) -> float:
    return length * 1000 if length < 100_000 else length


def _view(file: h5py.File, name: FileName | None) -> Geostationary:
    major = hdf.number(file, "Semimajor axis of ellipsoid") or hdf.number(file, "dEA")
    major = _metres(major or EQUATORIAL_RADIUS)
    minor = hdf.number(file, "Semiminor axis of ellipsoid")
    minor = _metres(minor or major * (1 - 1 / (hdf.number(file, "dObRecFlat") or 298.257223563)))
    if not (abs(major - EQUATORIAL_RADIUS) < 1000 and abs(minor - POLAR_RADIUS) < 1000):
        raise FileError(
            file.filename, f"gives impossible radii for the Earth: {major:g} and {minor:g} m"
        )
    height = _metres(hdf.number(file, "NOMSatHeight") or _NOMINAL_HEIGHT)
    height -= major if height > 40e6 else 0  # some files measure it from the Earth's centre
    if not abs(height - _NOMINAL_HEIGHT) < 100_000:
        raise FileError(
            file.filename,
            f"NOMSatHeight gives {height:g} m, which is not the height of a geostationary orbit",
        )
    if abs(height - _NOMINAL_HEIGHT) < 1000:  # one orbit, rounded in two ways, is one grid
        height = _NOMINAL_HEIGHT
    longitude = round(_required(file, "NOMCenterLon"), 4)  # float32 makes 104.7 104.699997
    if not -180 <= longitude <= 360:
        raise FileError(file.filename, f"NOMCenterLon is {longitude:g}")
    if name and abs(wrap(longitude - name.longitude)) > 1:
        warnings.warn(
            f"{file.filename} is named for {name.longitude:g}°E but its NOMCenterLon is "
            f"{longitude:g}. NOMCenterLon is used.",
            CongestusWarning,
            stacklevel=2,
        )
    return Geostationary(longitude, round(height, 1), round(major, 1), round(minor, 1))


def _required(file: h5py.File, attribute: str) -> float:
    value = hdf.number(file, attribute)
    if value is None or not np.isfinite(value):
        raise FileError(file.filename, f"lacks a number in the attribute {attribute!r}")
    return value


def _window(file: h5py.File, resolution: int, shape: tuple[int, int]) -> Window:
    size, edges = disk_size(resolution), []
    for axis, length in zip(("Line", "Pixel"), shape, strict=True):
        if length == size:  # there is nowhere else that it could lie
            edges += [0, size]
            continue
        first, last = (
            _required(file, f"Begin {axis} Number"),
            hdf.number(file, f"End {axis} Number"),
        )
        last = first + length - 1 if last is None else last
        if last - first + 1 != length or first < 0 or last >= size or first % 1:
            raise FileError(
                file.filename,
                f"has {length} {axis.lower()}s, but its attributes give {first:g} to {last:g} of "
                f"the {size} in a {resolution} m disk",
            )
        edges += [int(first), int(last) + 1]
    return Window(resolution, *edges)
