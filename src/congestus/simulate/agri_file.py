"""Writes arrays as an AGRI Level 1 file."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import h5py
import numpy as np
import numpy.typing as npt
import pandas as pd

from congestus.core.atomic import replacing
from congestus.core.errors import CongestusError
from congestus.simulate import instrument
from congestus.simulate.instrument import BAD_PIXEL, SPACE, Channel

Time = str | datetime | np.datetime64

_ANGLES = {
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
    """Which part of the disk a file holds, and when it is scanned."""

    platform: str
    longitude: float
    resolution: int
    region: str
    lines: np.ndarray
    columns: np.ndarray
    start: pd.Timestamp

    def line_times(self) -> np.ndarray:
        """Return when each line starts, and then when the last one ends."""
        pace = 1000 * _SECONDS_PER_DISK / instrument.disk_size(self.resolution)
        elapsed = np.rint(np.arange(self.lines.size + 1) * pace).astype("m8[ms]")
        return self.start.to_datetime64().astype("M8[ms]") + elapsed

    def file_name(self, product: str) -> str:
        end = self.start + pd.Timedelta(seconds=_SLOT_SECONDS[self.region])
        return (
            f"{self.platform.replace('-', '')}-_AGRI--_N_{self.region}_"
            f"{round(self.longitude * 10):04}E_L1-_{product}-_MULT_NOM_"
            f"{self.start:%Y%m%d%H%M%S}_{end:%Y%m%d%H%M%S}_{self.resolution:04}M_V0001.HDF"
        )


def write_agri(
    folder: str | PathLike[str],
    data: Mapping[str, npt.ArrayLike],
    *,
    platform: str = "FY-4B",
    start: Time = "2025-04-15T05:00",
    resolution: int = 4000,
    region: str = "REGC",
    origin: tuple[int, int] | None = None,
    longitude: float | None = None,
    byte_order: Literal["<", ">"] | None = None,
    tables_at_root: bool = False,
    omit: tuple[str, ...] = (),
    attrs: Mapping[str, Any] | None = None,
) -> Path:
    """Write one AGRI Level 1 file, named as NSMC names them, and return its path.

    The root attribute ``Simulated`` marks the file.

    Parameters
    ----------
    data
        2-D arrays of one shape (numbers are broadcast), north first. Channels (``"C02"``) make an
        FDI file: solar ones as fractions, not normalised for the sun's angle or distance; thermal
        ones in K. They are digitised and saturate as AGRI's do; NaN becomes a bad pixel and
        positions off the Earth become space. A uint16 array is stored untouched, as counts.
        Channels left out hold only fill. Angles in degrees (``"solar_zenith_angle"``,
        ``"satellite_azimuth_angle"``, ``"sun_glint_angle"``, ...) make a GEO file instead.
    platform
        ``"FY-4A"`` or ``"FY-4B"``; it sets the channels and the layout.
    start
        When the first line is scanned, in UTC. A whole disk takes 772 s.
    resolution
        500, 1000, 2000 or 4000 m.
    region
        ``"REGC"``: the file is as large as the arrays. ``"DISK"``: a full disk, fill around them.
    origin
        Full-disk line and column of the arrays' first pixel, from 0; by default they are centred.
    longitude
        Of the satellite; by default 104.7 for FY-4A and 105 for FY-4B.
    byte_order, tables_at_root, omit, attrs
        Variants met in real files. FY-4B is big-endian by default. `omit` names datasets to leave
        out, such as ``"NOMObsTime"``. `attrs` replaces root attributes, and None removes one.
    """
    bands = instrument.channels(platform, resolution)
    known = _ANGLES if data.keys() & _ANGLES.keys() else bands
    if unknown := sorted(data.keys() - known.keys()):
        raise CongestusError(f"This file can hold {', '.join(known)}, but not {unknown}.")
    arrays = dict(zip(data, np.broadcast_arrays(*map(np.asarray, data.values())), strict=True))
    lines, columns = _place(next(iter(arrays.values()), np.empty(0)).shape, origin, resolution)
    frame = make_frame(platform, longitude, resolution, region, lines, columns, start)
    path = Path(folder) / frame.file_name("GEO" if known is _ANGLES else "FDI")
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as temporary, h5py.File(temporary, "w", locking=False) as file:
        order = byte_order or (">" if platform == "FY-4B" else "<")
        writer = _Writer(file, frame, order, omit, lines, columns)
        if known is _ANGLES:
            writer.angles(arrays)
        else:
            writer.channels(bands, arrays, tables_at_root)
        writer.line_times()
        _set_attrs(file, {**_root_attrs(frame), **(attrs or {})})
    return path


def make_frame(
    platform: str,
    longitude: float | None,
    resolution: int,
    region: str,
    lines: np.ndarray,
    columns: np.ndarray,
    start: Time,
) -> Frame:
    """Return the frame of the file that holds data on `lines` and `columns`."""
    if region not in _SLOT_SECONDS:
        raise CongestusError(f"region must be 'DISK' or 'REGC', not {region!r}.")
    if region == "DISK":
        lines = columns = np.arange(instrument.disk_size(resolution))
    if longitude is None:
        longitude = instrument.DEFAULT_LONGITUDE[platform]
    return Frame(platform, longitude, resolution, region, lines, columns, utc(start))


def utc(time: Time) -> pd.Timestamp:
    """Return a time in UTC without a zone."""
    stamp = pd.Timestamp(time)
    return stamp if stamp.tz is None else stamp.tz_convert(None)


def _place(
    shape: tuple[int, ...], origin: tuple[int, int] | None, resolution: int
) -> tuple[np.ndarray, np.ndarray]:
    if len(shape) != 2 or 0 in shape:
        raise CongestusError(f"write_agri needs at least one 2-D array; the shape is {shape}.")
    size = instrument.disk_size(resolution)
    line, column = origin or ((size - shape[0]) // 2, (size - shape[1]) // 2)
    if min(line, column) < 0 or max(line + shape[0], column + shape[1]) > size:
        raise CongestusError(
            f"{shape} pixels from {(line, column)} do not fit in the {size}-line disk."
        )
    return line + np.arange(shape[0]), column + np.arange(shape[1])


class _Writer:
    def __init__(
        self,
        file: h5py.File,
        frame: Frame,
        order: str,
        omit: tuple[str, ...],
        lines: np.ndarray,
        columns: np.ndarray,
    ) -> None:
        self.file, self.frame, self.order, self.omit = file, frame, order, omit
        self.earth = instrument.on_earth(lines, columns, frame.resolution)
        top, left = lines[0] - frame.lines[0], columns[0] - frame.columns[0]
        self.window = np.s_[top : top + lines.size, left : left + columns.size]

    def channels(
        self, bands: dict[str, Channel], arrays: dict[str, np.ndarray], tables_at_root: bool
    ) -> None:
        for name, channel in bands.items():
            counts = arrays.get(name)
            if counts is not None and counts.dtype != np.uint16:
                counts = np.where(self.earth, channel.digitise(counts), SPACE)
            common = {"center_wavelength": f"{channel.wavelength}um", "band_names": name}
            top_count = min(channel.levels - 1, BAD_PIXEL)
            count_attrs = _scaling("DN", SPACE, (0, top_count), "u2") | common
            self.image("Data", f"NOMChannel{name[1:]}", counts, "u2", count_attrs)
            span = (0, 1.5) if channel.span is None else (100, 500)
            self.array(
                "" if tables_at_root else "Calibration",
                f"CALChannel{name[1:]}",
                channel.table().astype("f4"),
                _scaling("NUL", -65535, span, "f4") | common,
            )
        coefficients = np.array([channel.coefficients() for channel in bands.values()], "f4")
        self.array("Calibration", "CALIBRATION_COEF(SCALE+OFFSET)", coefficients, {})
        for name in ("NavQualityFlag", "CalQualityFlag"):
            self.array("QA", name, np.zeros(len(bands), "u2"), {})

    def angles(self, arrays: dict[str, np.ndarray]) -> None:
        for name, stored_name in _ANGLES.items():
            values = arrays.get(name)
            if values is not None:
                values = np.where(self.earth, np.nan_to_num(values, nan=BAD_PIXEL), SPACE)
            span = (0, 360 if "Azimuth" in stored_name else 180)
            self.image("Navigation", stored_name, values, "f4", _scaling("NUL", SPACE, span, "f4"))

    def line_times(self) -> None:
        digits = pd.DatetimeIndex(self.frame.line_times()).strftime("%Y%m%d%H%M%S%f")
        numbers = np.array([int(text[:-3]) for text in digits], "i8")
        pairs = np.column_stack([numbers[:-1], numbers[1:]])
        self.array("NOMObs", "NOMObsTime", pairs, {"FillValue": np.array([9999])})

    def image(
        self, group: str, name: str, values: np.ndarray | None, dtype: str, attrs: dict[str, Any]
    ) -> None:
        if name in self.omit:
            return
        shape = self.frame.lines.size, self.frame.columns.size
        dataset = self.file.create_dataset(
            self._path(group, name),
            shape,
            self.order + dtype,
            chunks=tuple(min(length, 458) for length in shape),
            compression=1,
            fillvalue=SPACE,
        )
        if values is not None:
            dataset[self.window] = values.astype(dataset.dtype)
        _set_attrs(dataset, attrs)

    def array(self, group: str, name: str, values: np.ndarray, attrs: dict[str, Any]) -> None:
        if name not in self.omit:
            stored = values.astype(values.dtype.newbyteorder(self.order))  # type: ignore[arg-type]
            _set_attrs(self.file.create_dataset(self._path(group, name), data=stored), attrs)

    def _path(self, group: str, name: str) -> str:
        return f"{group}/{name}" if self.frame.platform == "FY-4B" else name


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
        "Begin Line Number": np.uint16(frame.lines[0]),
        "End Line Number": np.uint16(frame.lines[-1]),
        "Begin Pixel Number": np.uint16(frame.columns[0]),
        "End Pixel Number": np.uint16(frame.columns[-1]),
        "RegLength": np.float32(frame.lines.size),
        "RegWidth": np.float32(frame.columns.size),
        "Observing Beginning Date": f"{first:%Y-%m-%d}",
        "Observing Beginning Time": f"{first:%H:%M:%S.%f}"[:-3],
        "Observing Ending Date": f"{last:%Y-%m-%d}",
        "Observing Ending Time": f"{last:%H:%M:%S.%f}"[:-3],
    }
    if frame.platform == "FY-4B":
        attrs["Semimajor axis of ellipsoid"] = instrument.EQUATORIAL_RADIUS
        attrs["Semiminor axis of ellipsoid"] = instrument.POLAR_RADIUS
    return attrs


def _set_attrs(node: h5py.HLObject, attrs: Mapping[str, Any]) -> None:
    """Store text as bytes and numbers as arrays, as NSMC does."""
    for name, value in attrs.items():
        if isinstance(value, str | bytes):
            node.attrs[name] = np.bytes_(value.encode() if isinstance(value, str) else value)
        elif value is not None:
            node.attrs[name] = np.atleast_1d(value)
