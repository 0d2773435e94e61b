"""The stored gas coefficients and cloud lookup tables of the thermal bands.

They are the netCDF group ``thermal``, of a file of its own or of a file that also holds the solar
lookup tables. `write` defines the layout.
"""

from collections.abc import Sequence
from functools import lru_cache
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from congestus.core.errors import FileError
from congestus.core.files import open_hdf5

FORMAT_VERSION = 1
GROUP = "thermal"
SHIPPED = Path(__file__).parent / "data"

GAS_COEFFICIENTS = 11
PARTICLES = (("ice", 12.0), ("ice", 22.0), ("ice", 45.0), ("liquid", 7.0), ("liquid", 15.0))
"""The phase and the effective radius in µm of each class of particles."""
THICKNESSES = np.r_[1e-4, np.geomspace(0.05, 40, 23)]
"""Optical thickness at 0.65 µm."""
COSINES = np.linspace(0.15, 1, 12)
"""Of the satellite zenith angle."""

_CLOUD_DIMS = ("particles", "optical_thickness", "view_cosine")
_CLOUD_SHAPE = (len(PARTICLES), len(THICKNESSES), len(COSINES))


class Channel(NamedTuple):
    """One thermal band of one satellite."""

    platform: str
    """Empty if the channel serves every satellite."""
    response: str
    """The name of the spectral response."""
    wavelength: float
    """In µm, weighted by the response. Planck's law is evaluated there."""
    gas: np.ndarray
    """The coefficients of `congestus.radiation.thermal.gases.transmittance`."""
    transmittance: np.ndarray
    reflectance: np.ndarray
    """Of a cloud layer in isotropic light, on (`PARTICLES`, `THICKNESSES`, `COSINES`)."""


def write(path: str | PathLike[str], channels: Sequence[Channel], **attrs: str) -> None:
    """Add `channels` to a netCDF file, which is created if it does not exist."""

    def stacked(name: str, *dims: str, **labels: str) -> xr.Variable:
        values = np.array([getattr(channel, name) for channel in channels])
        values = values.astype("f4" if values.dtype.kind == "f" else object)
        return xr.Variable(("channel", *dims), values, labels, {"zlib": bool(dims)})

    variables = {
        "platform": stacked("platform"),
        "response": stacked("response"),
        "wavelength": stacked("wavelength", units="um"),
        "gas": stacked("gas", "coefficient", long_name="coefficients of the band model"),
        "transmittance": stacked("transmittance", *_CLOUD_DIMS, units="1"),
        "reflectance": stacked("reflectance", *_CLOUD_DIMS, units="1"),
    }
    particles = np.array([f"{phase} {radius:g} um" for phase, radius in PARTICLES], object)
    coords = dict(zip(_CLOUD_DIMS, (particles, THICKNESSES, COSINES), strict=True))
    ds = xr.Dataset(variables, coords, {"thermal_format_version": FORMAT_VERSION, **attrs})
    ds.to_netcdf(path, mode="a" if Path(path).exists() else "w", group=GROUP, engine="h5netcdf")


def read(path: str | PathLike[str]) -> tuple[Channel, ...]:
    """Return the thermal channels of a file. A file with only solar lookup tables has none."""
    try:
        file = Path(path).resolve()
        status = file.stat()
        return _read(file, status.st_mtime_ns, status.st_size)
    except FileNotFoundError:
        raise FileError(path, "no such lookup table") from None
    except (OSError, KeyError, RuntimeError, TypeError, IndexError, UnicodeError) as error:
        raise FileError(
            path, f"is damaged, or is not a congestus lookup table ({error})"
        ) from error


def shipped(sensor: str | None) -> Path | None:
    """Return the file that is shipped for `sensor`, if there is one."""
    return {path.stem: path for path in SHIPPED.glob("*.nc")}.get(sensor or "")


@lru_cache(maxsize=32)
def _read(path: Path, *_identity: int) -> tuple[Channel, ...]:
    with open_hdf5(path) as file:
        if GROUP not in file:
            return ()
        group = file[GROUP]
        version = np.ravel(group.attrs["thermal_format_version"])[0]
        if version != FORMAT_VERSION:
            raise FileError(path, f"has thermal format {version}; upgrade congestus to read it")
        shapes = {
            "wavelength": (),
            "gas": (GAS_COEFFICIENTS,),
            "transmittance": _CLOUD_SHAPE,
            "reflectance": _CLOUD_SHAPE,
        }
        names = [group[name].asstr()[:] for name in ("platform", "response")]
        arrays = []
        for name, shape in shapes.items():
            if group[name].shape != (len(names[0]), *shape):
                raise FileError(path, f"its thermal {name} has the wrong shape")
            arrays.append(np.asarray(group[name], np.float32))
            if not np.isfinite(arrays[-1]).all():
                raise FileError(path, f"its thermal {name} holds values that are not finite")
    return tuple(
        Channel(platform, response, float(wavelength), *rest)
        for platform, response, wavelength, *rest in zip(*names, *arrays, strict=True)
    )
