"""Which band each channel of a file is. The file's own statement outranks our list."""

import re
import warnings
from collections.abc import Mapping
from itertools import pairwise

import h5py

from congestus.core.errors import CongestusWarning, FileError
from congestus.io.agri import hdf
from congestus.io.faults import warn
from congestus.sensors.agri import CHANNELS, Channel, channel_at

_SAME_BAND = 0.07  # files give nominal or measured wavelengths, which differ by less


def read_channels(
    path: str, images: Mapping[str, h5py.Dataset], platform: str
) -> dict[str, Channel]:
    """Return the band of each image. One whose wavelength nobody gives is left out."""
    known = CHANNELS.get(platform, {})
    stated = {name: µm for name, image in images.items() if (µm := _wavelength(image))}
    ratios = {name: stated[name] / known[name].wavelength[1] for name in stated if name in known}
    moved = sorted(name for name, ratio in ratios.items() if abs(ratio - 1) > _SAME_BAND)
    channels = {name: known[name] for name in images if name in known and name not in moved}
    channels |= {name: channel_at(µm) for name, µm in stated.items() if name not in channels}
    channels = dict(sorted(channels.items()))
    for name in moved[:1]:
        cause = f"its {name} is at {stated[name]:g} µm, not {known[name].wavelength[1]:g} µm"
        if not _ascend([channel.wavelength[1] for channel in channels.values()]):
            raise FileError(path, f"{cause}, and that does not fit the file's other channels")
        warn(path, f"{cause} as on {platform}. The wavelengths in the file are used")
    if images and not channels:
        cause = f"is from {platform}, whose channels are not known"
        raise FileError(path, f"{cause}, and its images lack the attribute 'center_wavelength'")
    if unknown := sorted(images.keys() - channels.keys()):
        warn(path, f"gives no wavelength for {', '.join(unknown)}, so it is read without them")
    if channels and not known:
        message = f"congestus has not been tested on {platform}. It takes the wavelengths from the "
        message += "files, and the fixed grid and the lookup tables from FY-4A and FY-4B."
        warnings.warn(message, CongestusWarning, stacklevel=2)
    return channels


def _wavelength(image: h5py.Dataset) -> float | None:
    """Return the central wavelength in µm. Those of imagers lie from 0.3 to 20, in any unit."""
    text = (hdf.text(image, "center_wavelength") or "").lower()
    match = re.fullmatch(r"(\d+\.?\d*)\s*(?:(nm|纳米)|[uµμ]m\b.*|micro.*|微米)?", text)
    if match is None:
        return None
    wavelength = round(float(match[1]) / (1000 if match[2] else 1), 4)
    return wavelength if 0.3 <= wavelength <= 20 else None


def _ascend(wavelengths: list[float]) -> bool:
    """Return whether bands are in order. Only 3.7 µm is known to have two channels."""
    return all(b > a * 1.02 or 3.5 < a <= b * 1.02 < 4.1 for a, b in pairwise(wavelengths))
