"""What a file is, from its name and attributes, checked before any image is read."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import h5py
import numpy as np

from congestus.core.constants import EQUATORIAL_RADIUS, POLAR_RADIUS
from congestus.core.errors import FileError
from congestus.core.paths import Input
from congestus.io.agri import hdf
from congestus.io.agri.channels import read_channels
from congestus.io.agri.grid import Window, disk_size
from congestus.io.agri.names import FileName, parse_name
from congestus.io.faults import FilePath, warn
from congestus.observation.geostationary import Geostationary
from congestus.observation.sphere import wrap
from congestus.sensors import ageing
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
    made: datetime | None
    """When the file was made, if it says so and that matters to its calibration."""

    @property
    def path(self) -> Input:
        return self.source.path

    @property
    def resolution(self) -> int:
        return self.window.resolution


def read_header(path: FilePath) -> Header:
    """Describe an AGRI Level 1 file without reading its images, or raise `FileError`."""
    source, name = hdf.Source.of(path), parse_name(path)
    if name and not name.is_agri_l1:
        cause = f"is {name.instrument}'s {name.level} product {name.product}, not AGRI Level 1"
        raise FileError(path, cause + "; open it with open_agri_l2" * (name.level == "L2"))
    with hdf.opened(source) as file:
        contents = hdf.contents(file)
        found = {key: hdf.find(file, contents, last) for key, last in IMAGES.items()}
        images = {key: image for key, image in found.items() if image is not None}
        if not images:
            raise FileError(path, "is not an AGRI Level 1 file: it has no channels and no angles")
        platform = _platform(file, name)
        bands = {key: image for key, image in images.items() if key not in ANGLES}
        channels = read_channels(str(source.path), bands, platform)
        images = {key: image for key, image in images.items() if key in channels or key in ANGLES}
        shape, rows = _shape(images), _per_channel(file, contents, list(bands))
        start, end = _period(path, file, name)
        header = Header(
            source=source,
            platform=platform,
            product="FDI" if channels else "GEO",
            region=hdf.text(file, "OBIType") or (name.region if name else "unknown"),
            start=start,
            end=end,
            view=_view(file),
            window=_window(file, _resolution(file, name, channels, shape), shape),
            images={key: _described(image, rows.get(key, {})) for key, image in images.items()},
            channels=channels,
            contents=contents,
            chunk_rows=max((image.chunks or (1,))[0] for image in images.values()),
            simulated=hdf.text(file, "Simulated"),
            line_times=_line_times(hdf.find(file, contents, "NOMObsTime"), shape[0], start, end),
            made=_made(file) if platform == ageing.PLATFORM else None,
        )
    if name:
        _compare_with_name(header, name)
    return header


def _compare_with_name(header: Header, name: FileName) -> None:
    east = header.view.longitude
    for differs, named, held in (
        (name.platform != header.platform, name.platform, header.platform),
        (name.resolution != header.resolution, f"{name.resolution} m", f"{header.resolution} m"),
        (abs(header.start - name.slot) > timedelta(minutes=15), name.slot, header.start),
        (abs(wrap(east - name.longitude)) > 1, f"{name.longitude:g}°E", f"{east:g}°E"),
    ):
        if differs:
            warn(header.path, f"is named for {named}, but its contents say {held} and are used")


def _described(image: h5py.Dataset, rows: Mapping[str, list[float]]) -> Image:
    fill, valid_range = hdf.number(image, "FillValue"), hdf.numbers(image, "valid_range")
    return Image(image.name, fill, valid_range, rows)


def _per_channel(file: h5py.File, contents: Mapping[str, str], channels: list[str]) -> dict:
    """Return, by channel, its row of each small dataset that has one for every channel."""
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


def _platform(file: h5py.File, name: FileName | None) -> str:
    sensor = hdf.text(file, "Sensor Identification Code") or hdf.text(file, "Sensor Name") or "AGRI"
    platform = platform_name(hdf.text(file, "Satellite Name") or (name.platform if name else ""))
    if "AGRI" not in sensor.upper() or not platform.startswith("FY-4"):
        raise hdf.Fault(f"is from {sensor} on {platform or 'no named satellite'}, not FY-4's AGRI")
    # The first files of a new satellite may keep the name of an old one in either place.
    if name and name.platform != platform and not {name.platform, platform} <= CHANNELS.keys():
        raise hdf.Fault(f"is named for {name.platform}, but its attributes say {platform}")
    return platform


def _shape(images: Mapping[str, h5py.Dataset]) -> tuple[int, int]:
    shape, *others = {image.shape for image in images.values()}
    if others or shape is None or len(shape) != 2 or 0 in shape:
        raise hdf.Fault("its images are not all of one two-dimensional shape")
    for key, image in images.items():
        if max(shape) > disk_size(250) or math.prod(image.chunks or shape) > disk_size(500) ** 2:
            limit = "the limit is a 250 m disk, in chunks no larger than a 500 m disk"
            raise hdf.Fault(f"claims {shape} pixels in chunks of {image.chunks}; {limit}")
        if image.dtype.kind not in ("f" if key in ANGLES else "iu") or image.dtype.itemsize < 2:
            raise hdf.Fault(f"{image.name} has the unknown type {image.dtype}")
        if image.chunks is None and image.id.get_storage_size() != image.nbytes:
            raise hdf.Fault(f"{image.name} was never written, or is damaged")
        check_unscaled(image)
    return shape


def check_unscaled(dataset: h5py.Dataset) -> None:
    """Refuse packed values: no known file has them, so their convention would be a guess."""
    if dataset.id.get_type() != h5py.h5t.py_create(dataset.dtype):
        raise hdf.Fault(f"is damaged: {dataset.name} has no standard type")
    slope, intercept = hdf.number(dataset, "Slope"), hdf.number(dataset, "Intercept")
    if slope not in (None, 0, 1) or intercept:
        raise hdf.Fault(f"{dataset.name} has Slope {slope} and Intercept {intercept}, not 1 and 0")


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
        sources = f"its name, its shape {shape} and its 'dSamplingAngle'"
        raise hdf.Fault(f"{sources} do not agree on one resolution of {RESOLUTIONS} m")
    return clues.pop()


def _period(path: FilePath, file: h5py.File, name: FileName | None) -> tuple[datetime, datetime]:
    start, end = _time(file, "Beginning"), _time(file, "Ending")
    if start is None or end is None:
        if name is None:
            raise hdf.Fault("gives its time neither in attributes nor in its name")
        warn(path, "lacks its observing times, so those in its name are used")
        start, end = start or name.slot, end or name.slot + name.duration
    if end.date() == start.date() and start - end > timedelta(hours=23):
        end += timedelta(days=1)  # the scan ran past midnight, but the date was not advanced
    if not (timedelta(0) <= end - start <= _LONGEST_SCAN and 2016 <= start.year < 2100):
        raise hdf.Fault(f"has impossible observing times, from {start} to {end}")
    return start, end


def _time(file: h5py.File, which: str) -> datetime | None:
    date, time = (hdf.text(file, f"Observing {which} {part}") for part in ("Date", "Time"))
    if not date or not time:
        return None
    try:
        moment = datetime.fromisoformat(f"{date.replace('/', '-')}T{time}")
    except ValueError:
        raise hdf.Fault(f"'Observing {which} Date' or 'Time' is not valid: {date} {time}") from None
    return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment


def _made(file: h5py.File) -> datetime | None:
    date, time = (hdf.text(file, f"Data Creating {part}") or "" for part in ("Date", "Time"))
    try:
        return datetime.fromisoformat(f"{date.replace('/', '-')} {time[:8]}".strip())
    except ValueError:
        return None


def _metres(length: float) -> float:
    return length * 1000 if length < 100_000 else length


def _view(file: h5py.File) -> Geostationary:
    major = hdf.number(file, "Semimajor axis of ellipsoid") or hdf.number(file, "dEA")
    major = _metres(major or EQUATORIAL_RADIUS)
    minor = hdf.number(file, "Semiminor axis of ellipsoid")
    minor = _metres(minor or major * (1 - 1 / (hdf.number(file, "dObRecFlat") or 298.257223563)))
    if not (abs(major - EQUATORIAL_RADIUS) < 1000 and abs(minor - POLAR_RADIUS) < 1000):
        raise hdf.Fault(f"gives impossible radii for the Earth: {major:g} and {minor:g} m")
    height = _metres(hdf.number(file, "NOMSatHeight") or _NOMINAL_HEIGHT)
    height -= major if height > 40e6 else 0  # some files measure it from the Earth's centre
    if not abs(height - _NOMINAL_HEIGHT) < 100_000:
        raise hdf.Fault(f"NOMSatHeight is {height:g} m, which is not a geostationary orbit")
    if abs(height - _NOMINAL_HEIGHT) < 1000:  # one orbit, rounded in two ways, is one grid
        height = _NOMINAL_HEIGHT
    if (longitude := hdf.number(file, "NOMCenterLon")) is None or not -180 <= longitude <= 360:
        raise hdf.Fault(f"NOMCenterLon is {longitude}, which is not a longitude")
    # float32 makes 104.7 into 104.699997.
    return Geostationary(round(longitude, 4), round(height, 1), round(major, 1), round(minor, 1))


def _window(file: h5py.File, resolution: int, shape: tuple[int, int]) -> Window:
    size, edges = disk_size(resolution), []
    for axis, length in zip(("Line", "Pixel"), shape, strict=True):
        first, last = (hdf.number(file, f"{end} {axis} Number") for end in ("Begin", "End"))
        if length == size:  # there is nowhere else that it could lie
            first, last = 0, None
        first = np.nan if first is None else first
        if first % 1 or not 0 <= first <= size - length or last not in (None, first + length - 1):
            stated = f"its attributes give {first:g} to {last or np.nan:g} of the {size} in a disk"
            raise hdf.Fault(f"has {length} {axis.lower()}s, but {stated}")
        edges += [int(first), int(first) + length]
    return Window(resolution, *edges)
