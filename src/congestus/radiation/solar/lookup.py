"""The solar lookup tables: finding them, checking them and unpacking them for the kernels."""

from __future__ import annotations

import hashlib
import threading
from dataclasses import dataclass
from functools import lru_cache
from os import PathLike
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import numpy.typing as npt
from scipy.interpolate import make_interp_spline

from congestus.core.constants import SEA_LEVEL_PRESSURE
from congestus.core.errors import CongestusError, FileError
from congestus.core.files import open_hdf5
from congestus.core.kernels import kernel
from congestus.radiation import planck
from congestus.radiation.solar import grid, lanes
from congestus.radiation.solar.layers import Sea, sea_in
from congestus.radiation.solar.model import Gases
from congestus.sensors import ROLES

FORMAT_VERSION = 2
"""Version 2 added the 0.86 µm band, `Band.emission_gases` and `Band.air_radiance`."""
SHIPPED = Path(__file__).parent / "data"
BAND_RANGES = {band: ROLES[band] for band in (0.65, 0.86, 1.6, 2.2, 3.7)}
"""The centres, in µm, that may serve as each band of a table."""

_CLOUD = (len(grid.SOLVED_THICKNESSES), lanes.WIDTH)
MODE_COUNT = 40
ARRAY_SHAPES = {  # after (optics, phase)
    "geometry_modes": (MODE_COUNT, grid.ZENITH_COUNT, grid.ZENITH_COUNT, grid.AZIMUTH_COUNT),
    "cloud_modes": (MODE_COUNT, *_CLOUD),
    "transmittance": (grid.ZENITH_COUNT, *_CLOUD),
    "plane_albedo": (grid.ZENITH_COUNT, *_CLOUD),
    "spherical_albedo": _CLOUD,
    "log_single_scattering": (grid.ANGLE_COUNT, lanes.WIDTH),
    "scaled_extinction": (lanes.WIDTH,),
}
AIR_RADIANCE_TERMS = 5
_MAX_CHANNELS = 1000
_unpacking = threading.Lock()


@dataclass(frozen=True)
class Band:
    """One channel of a table file. Small and picklable; `rows` reads the numbers."""

    path: Path
    checksum: str
    optics: int
    band: float
    platform: str
    response: str
    wavelength: float
    solar_irradiance: float
    """W m-2 µm-1 at 1 AU."""
    planck_offset: float
    planck_slope: float
    """The band's mean radiance at T is Planck's at `wavelength` and offset + slope × T."""
    gases: Gases
    emission_gases: Gases
    """For what the cloud and the surface emit at 3.7 µm."""
    air_radiance: tuple[float, ...]
    """The coefficients of `air_radiance_terms`. They are 0 unless carbon dioxide absorbs."""

    @property
    def emission(self) -> tuple[float, float, float, float]:
        """The wavelength, the effective temperature's offset and slope, and the irradiance."""
        return self.wavelength, self.planck_offset, self.planck_slope, self.solar_irradiance

    @property
    def sea(self) -> Sea:
        return sea_in(self.band)

    def belongs_to(self, platform: str) -> bool:
        return same_platform(platform, self.platform)

    def rows(self, phase: str) -> np.ndarray:
        """Return the table laid out as `grid` describes. Each process unpacks it once."""
        with _unpacking:
            return _unpack(self.path, self.checksum, self.optics, phase)

    def radiance(self, temperature: npt.ArrayLike) -> np.ndarray:
        """Return a black body's mean radiance in the band, in W m-2 sr-1 µm-1."""
        effective = self.planck_offset + self.planck_slope * np.asarray(temperature)
        return planck.radiance(self.wavelength, effective)

    def temperature(self, radiance: npt.ArrayLike) -> np.ndarray:
        """Return the brightness temperature of the band's mean `radiance`."""
        effective = planck.temperature(self.wavelength, np.asarray(radiance))
        return (effective - self.planck_offset) / self.planck_slope


@dataclass(frozen=True)
class Tables:
    """The channels of one table file."""

    path: Path
    checksum: str
    sensor: str
    channels: tuple[Band, ...]

    def has_band(self, band: float) -> bool:
        return any(channel.band == band for channel in self.channels)

    def band(self, band: float, platform: str | None = None) -> Band:
        """Return the platform's own channel if the file has it, or else the first for `band`."""
        channels = [channel for channel in self.channels if channel.band == band]
        if not channels:
            raise FileError(
                self.path,
                f"has no {band} µm band; build the lookup table with that band's spectral "
                "response too",
            )
        own = (item for item in channels if platform and item.belongs_to(platform))
        return next(own, channels[0])


def air_radiance_terms(black: Any, pressure: Any, air_mass: Any) -> list[Any]:
    """Return the terms of what the air emits at 3.7 µm beyond the estimate of the kernels.

    `black` is the radiance of a black body at the temperature of the cloud top.
    """
    slant = np.log(air_mass)
    return [black, black * slant, black * pressure / SEA_LEVEL_PRESSURE, slant, 1.0]


def load_tables(sensor: str) -> Tables:
    """Return the shipped tables of `sensor`."""
    shipped = {path.stem: path for path in sorted(SHIPPED.glob("*.nc"))}
    if sensor not in shipped:
        raise CongestusError(
            f"No lookup table is shipped for the sensor {sensor!r}, only for "
            f"{', '.join(shipped)}. Build one from its spectral responses with `congestus tables "
            "build RESPONSES --sensor NAME -o FILE`, and pass table=FILE."
        )
    return open_tables(shipped[sensor])


def open_tables(path: str | PathLike[str]) -> Tables:
    """Return the tables in a file from ``congestus tables build``."""
    try:
        file = Path(path).resolve()
        status = file.stat()
        return _open(file, status.st_mtime_ns, status.st_size)
    except FileNotFoundError:
        raise FileError(path, "no such lookup table") from None
    except (OSError, KeyError, RuntimeError, TypeError, UnicodeError) as error:
        raise FileError(
            path, f"is damaged, or is not a congestus lookup table ({error})"
        ) from error


@lru_cache(maxsize=32)
def _open(path: Path, *_identity: int) -> Tables:
    with open_hdf5(path) as file:
        version = np.ravel(file.attrs["table_format_version"])[0]
        if version not in (1, FORMAT_VERSION):
            raise FileError(
                path, f"has lookup table format {version}; upgrade congestus to read it"
            )
        with path.open("rb") as raw:
            checksum = hashlib.file_digest(raw, "sha256").hexdigest()[:12]
        sensor = file.attrs["sensor"]
        sensor = sensor.decode() if isinstance(sensor, bytes) else str(np.ravel(sensor)[0])
        if list(file) == ["thermal"]:
            return Tables(path, checksum, sensor, ())
        _check_shapes(path, file, version)
        count = len(file["band"])
        emission = file["gases" if version == 1 else "emission_gases"][:].astype(np.float32)
        air = np.zeros((count, AIR_RADIANCE_TERMS)) if version == 1 else file["air_radiance"][:]
        numbers = ("band", "wavelength", "solar_irradiance", "planck_offset", "planck_slope")
        channels = tuple(
            Band(
                path=path,
                checksum=checksum,
                optics=int(file["optics_index"][index]),
                platform=file["platform"].asstr()[index],
                response=file["response"].asstr()[index],
                gases=Gases(*file["gases"][index].astype(np.float32)),
                emission_gases=Gases(*emission[index]),
                air_radiance=tuple(air[index].tolist()),
                **{name: float(file[name][index]) for name in numbers},
            )
            for index in range(count)
        )
    return Tables(path, checksum, sensor, channels)


def _check_shapes(path: Path, file: h5py.File, version: int) -> None:
    count = len(file["cloud_modes"])
    if len(file["band"]) > _MAX_CHANNELS:
        raise FileError(path, f"claims more than {_MAX_CHANNELS} channels")
    wanted = {name: (count, len(grid.PHASES), *shape) for name, shape in ARRAY_SHAPES.items()}
    wanted["gases"] = (len(file["band"]), len(Gases._fields))
    wanted["optics_index"] = (len(file["band"]),)
    if version > 1:
        wanted["emission_gases"] = wanted["gases"]
        wanted["air_radiance"] = (len(file["band"]), AIR_RADIANCE_TERMS)
    for name, shape in wanted.items():
        if file[name].shape != shape:
            raise FileError(path, f"{name} has the shape {file[name].shape}, not {shape}")
    if not all(0 <= index < count for index in file["optics_index"]):
        raise FileError(path, "a channel refers to optics that the file lacks")


@lru_cache(maxsize=16)
def _unpack(path: Path, checksum: str, optics: int, phase: str) -> np.ndarray:
    if open_tables(path).checksum != checksum:
        raise FileError(path, "has changed since the retrieval was set up")
    stored = _read_arrays(path, optics, grid.PHASES.index(phase))
    solved, wanted = np.log(grid.SOLVED_THICKNESSES), np.log(grid.THICKNESSES)
    refine = make_interp_spline(solved, np.eye(len(solved)), k=5)(wanted).astype(np.float32)

    def refined(name: str) -> np.ndarray:
        return np.einsum("ns,...sr->...nr", refine, stored[name], order="C")

    rows = _aligned_empty()
    _sum_modes(
        stored["geometry_modes"].reshape(MODE_COUNT, -1),
        refined("cloud_modes").reshape(MODE_COUNT, -1),
        rows[: grid.TRANSMITTANCE].reshape(-1, grid.NODE_COUNT * lanes.WIDTH),
    )
    fluxes = ("transmittance", "plane_albedo", "spherical_albedo")
    rows[grid.TRANSMITTANCE :] = np.vstack(
        [
            *(np.clip(refined(name), 0, 1).reshape(-1, lanes.WIDTH) for name in fluxes),
            np.exp(stored["log_single_scattering"]),
            stored["scaled_extinction"],
            np.log(grid.RADII[phase]),
        ]
    )
    rows.flags.writeable = False
    return rows


@kernel
def _sum_modes(geometry: np.ndarray, cloud: np.ndarray, out: np.ndarray) -> None:
    """Multiply without BLAS, whose last bits, and so our results, vary with its thread count."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = 0
        for mode in range(len(cloud)):
            weight = geometry[mode, i]
            for j in range(out.shape[1]):
                out[i, j] += weight * cloud[mode, j]


def _read_arrays(path: Path, optics: int, phase: int) -> dict[str, np.ndarray]:
    try:
        with open_hdf5(path) as file:
            arrays = {
                name: np.asarray(
                    file[name][optics, phase] * file[name].attrs.get("scale_factor", 1), np.float32
                )
                for name in ARRAY_SHAPES
            }
    except (OSError, RuntimeError) as error:
        raise FileError(path, f"is damaged ({error})") from error
    if not all(np.isfinite(array).all() for array in arrays.values()):
        raise FileError(path, "holds values that are not finite")
    return arrays


def _aligned_empty() -> np.ndarray:
    """Return an array in which no row straddles two cache lines."""
    size = grid.SHAPE[0] * lanes.ROW_BYTES
    raw = np.empty(size + lanes.ROW_BYTES, np.uint8)
    start = -raw.ctypes.data % lanes.ROW_BYTES
    return raw[start : start + size].view(np.float32).reshape(grid.SHAPE)


def same_platform(first: str, second: str) -> bool:
    """Return whether two names, such as FY-4A and fy4a, mean one satellite."""
    plain = ("".join(filter(str.isalnum, name.lower())) for name in (first, second))
    return len({name.removeprefix("eos") for name in plain}) == 1
