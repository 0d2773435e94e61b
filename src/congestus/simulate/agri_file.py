"""Writes arrays as an AGRI Level 1 file."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd

from congestus.core.atomic import replacing
from congestus.core.errors import CongestusError
from congestus.simulate import instrument
from congestus.simulate.instrument import BAD_PIXEL, SPACE

Time = str | datetime | np.datetime64

ANGLES = {
    "solar_zenith_angle": "NOMSunZenith",
    "solar_azimuth_angle": "NOMSunAzimuth",
    "satellite_zenith_angle": "NOMSatelliteZenith",
    "satellite_azimuth_angle": "NOMSatelliteAzimuth",
    "sun_glint_angle": "NOMSunGlintAngle",
}
_SECONDS_PER_DISK = 772
_SLOT_SECONDS = {"DISK": 899, "REGC": 257}


@dataclass(frozen=True)
class Frame:
    """The lines and columns of the full disk that have data, and the scan that they belong to.

    A file of the `region` REGC holds just those. One of the region DISK has fill around them.
    """

    platform: str
    longitude: float
    resolution: int
    region: str
    lines: np.ndarray
    columns: np.ndarray
    start: pd.Timestamp

    def __post_init__(self) -> None:
        if self.region not in _SLOT_SECONDS:
            raise CongestusError(f"region must be 'DISK' or 'REGC', not {self.region!r}.")

    @property
    def stored(self) -> tuple[np.ndarray, np.ndarray]:
        """The lines and columns that the file holds."""
        disk = np.arange(instrument.disk_size(self.resolution))
        return (disk, disk) if self.region == "DISK" else (self.lines, self.columns)

    @property
    def window(self) -> tuple[slice, ...]:
        """Where the data lie in the file's images."""
        axes = zip((self.lines, self.columns), self.stored, strict=True)
        return tuple(slice(own[0] - held[0], own[-1] + 1 - held[0]) for own, held in axes)

    def line_times(self) -> np.ndarray:
        """Return when each line of the file starts, and then when the last one ends."""
        pace = 1000 * _SECONDS_PER_DISK / instrument.disk_size(self.resolution)
        elapsed = np.rint(np.arange(self.stored[0].size + 1) * pace).astype("m8[ms]")
        return self.start.to_datetime64().astype("M8[ms]") + elapsed

    def file_name(self, product: str) -> str:
        end = self.start + pd.Timedelta(seconds=_SLOT_SECONDS[self.region])
        return (
            f"{self.platform.replace('-', '')}-_AGRI--_N_{self.region}_"
            f"{round(self.longitude * 10):04}E_L1-_{product}-_MULT_NOM_"
            f"{self.start:%Y%m%d%H%M%S}_{end:%Y%m%d%H%M%S}_{self.resolution:04}M_V0001.HDF"
        )


def utc(time: Time) -> pd.Timestamp:
    """Return a time in UTC without a zone."""
    stamp = pd.Timestamp(time)
    return stamp if stamp.tz is None else stamp.tz_convert(None)


def write_file(folder: str | PathLike[str], frame: Frame, data: Mapping[str, np.ndarray]) -> Path:
    """Write one file, named as NSMC names them and marked as ``Simulated``, and return its path.

    `data` holds images of the frame. `ANGLES`, in degrees, make a GEO file. Channels (``"C02"``)
    make an FDI file: solar ones as fractions, not normalised for the Sun's angle or distance, and
    thermal ones in K. NaN becomes a bad pixel, and images that are left out hold only fill.
    """
    is_geo = bool(data.keys() & ANGLES.keys())
    path = Path(folder) / frame.file_name("GEO" if is_geo else "FDI")
    path.parent.mkdir(parents=True, exist_ok=True)
    digits = pd.DatetimeIndex(frame.line_times()).strftime("%Y%m%d%H%M%S%f")
    numbers = np.array([int(text[:-3]) for text in digits], "i8")
    with replacing(path) as temporary, h5py.File(temporary, "w", locking=False) as file:
        writer = _Writer(file, frame)
        (writer.angles if is_geo else writer.channels)(data)
        times = np.column_stack([numbers[:-1], numbers[1:]])
        writer.add("NOMObs/NOMObsTime", "i8", {"FillValue": np.array([9999])}, data=times)
        set_attrs(file, _root_attrs(frame))
    return path


class _Writer:
    def __init__(self, file: h5py.File, frame: Frame) -> None:
        self.file, self.frame = file, frame
        self.earth = instrument.on_earth(frame.lines, frame.columns, frame.resolution)

    def channels(self, data: Mapping[str, np.ndarray]) -> None:
        bands = instrument.channels(self.frame.platform, self.frame.resolution)
        for name, channel in bands.items():
            common = {"center_wavelength": f"{channel.wavelength}um", "band_names": name}
            attrs = _scaling("DN", SPACE, (0, min(channel.levels - 1, BAD_PIXEL)), "u2") | common
            counts = channel.digitise(data[name]) if name in data else None
            self.image(f"Data/NOMChannel{name[1:]}", "u2", attrs, counts)
            span = (0, 1.5) if channel.span is None else (100, 500)
            attrs = _scaling("NUL", -65535, span, "f4") | common
            self.add(f"Calibration/CALChannel{name[1:]}", "f4", attrs, data=channel.table())
        coefficients = [channel.coefficients() for channel in bands.values()]
        self.add("Calibration/CALIBRATION_COEF(SCALE+OFFSET)", "f4", {}, data=coefficients)
        for name in ("NavQualityFlag", "CalQualityFlag"):
            self.add(f"QA/{name}", "u2", {}, data=np.zeros(len(bands)))

    def angles(self, data: Mapping[str, np.ndarray]) -> None:
        for name, stored_name in ANGLES.items():
            attrs = _scaling("NUL", SPACE, (0, 360 if "azimuth" in name else 180), "f4")
            values = np.nan_to_num(data[name], nan=BAD_PIXEL) if name in data else None
            self.image(f"Navigation/{stored_name}", "f4", attrs, values)

    def image(self, path: str, dtype: str, attrs: dict, values: np.ndarray | None) -> None:
        shape = tuple(axis.size for axis in self.frame.stored)
        layout = {"chunks": tuple(min(size, 458) for size in shape), "compression": 1}
        dataset = self.add(path, dtype, attrs, shape=shape, fillvalue=SPACE, **layout)
        if values is not None:
            dataset[self.frame.window] = np.where(self.earth, values, SPACE).astype(dataset.dtype)

    def add(self, path: str, dtype: str, attrs: dict, **options: Any) -> h5py.Dataset:
        """Create a dataset. FY-4A's files have no groups, and FY-4B's are big-endian."""
        name, order = (path, ">") if self.frame.platform == "FY-4B" else (path.split("/")[1], "<")
        dataset = self.file.create_dataset(name, dtype=order + dtype, **options)
        set_attrs(dataset, attrs)
        return dataset


def _scaling(units: str, fill: float, span: tuple[float, float], dtype: str) -> dict[str, Any]:
    return {
        "units": units,
        "FillValue": np.array([fill], dtype),
        "valid_range": np.array(span, dtype),
        "Slope": np.float32(1),
        "Intercept": np.float32(0),
    }


def _root_attrs(frame: Frame) -> dict[str, Any]:
    first, last = (pd.Timestamp(time) for time in frame.line_times()[[0, -1]])
    lines, columns = frame.stored
    attrs = {
        "Simulated": "Simulated by congestus; not an observation.",
        "Satellite Name": "FY4A" if frame.platform == "FY-4A" else frame.platform,
        "Sensor Name": "AGRI",
        "Sensor Identification Code": "AGRI",
        "OBIType": frame.region,
        "NOMCenterLat": np.float32(0),
        "NOMCenterLon": np.float32(frame.longitude),
        "NOMSatHeight": np.float32(instrument.SATELLITE_HEIGHT),
        "dEA": instrument.EQUATORIAL_RADIUS / 1000,
        "dObRecFlat": 298.257223563,
        "dSamplingAngle": instrument.angle_step(frame.resolution) * 1e6,
        "dSteppingAngle": instrument.angle_step(frame.resolution) * 1e6,
        "Begin Line Number": np.uint16(lines[0]),
        "End Line Number": np.uint16(lines[-1]),
        "Begin Pixel Number": np.uint16(columns[0]),
        "End Pixel Number": np.uint16(columns[-1]),
        "RegLength": np.float32(lines.size),
        "RegWidth": np.float32(columns.size),
        "Observing Beginning Date": f"{first:%Y-%m-%d}",
        "Observing Beginning Time": f"{first:%H:%M:%S.%f}"[:-3],
        "Observing Ending Date": f"{last:%Y-%m-%d}",
        "Observing Ending Time": f"{last:%H:%M:%S.%f}"[:-3],
    }
    if frame.platform == "FY-4B":
        attrs["Semimajor axis of ellipsoid"] = instrument.EQUATORIAL_RADIUS
        attrs["Semiminor axis of ellipsoid"] = instrument.POLAR_RADIUS
    return attrs


def set_attrs(node: h5py.HLObject, attrs: Mapping[str, Any]) -> None:
    """Store text as bytes and numbers as arrays, as NSMC does."""
    for name, value in attrs.items():
        value = value.encode() if isinstance(value, str) else value
        node.attrs[name] = np.bytes_(value) if isinstance(value, bytes) else np.atleast_1d(value)
