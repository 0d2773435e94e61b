"""The layers from which no value is read: the two colour composites and the visible picture."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from PIL import Image

from congestus import observation
from congestus.output.folder import Name, ScanFolder, visible_band
from congestus.report import packing

LOW_SUN = 80.0
"""Degrees from the zenith. Beyond it a picture of sunlight is too dark to read."""
_GREY_RANGE = (200.0, 310.0)  # K, from white to black


class _Picture(NamedTuple):
    name: str
    about: str
    key: dict[str, str]


# The keys hold the commonest colours of a real FY-4B disk, which are darker than the papers' ideal
# ones, each named after the phase and the surface of its pixels.
_PICTURES = {
    "microphysics_rgb": _Picture(
        "Microphysics RGB",
        "0.65, 3.7 and 10.8 µm, by day",
        {
            "clear sea": "#1123e5",
            "land, or small cumulus": "#2c8ae0",
            "bare land": "#44e1f3",
            "thin water cloud": "#559d9d",
            "thick, small drops": "#ffffa8",
            "thick, larger drops": "#c8a0a5",
            "supercooled": "#b4cd26",
            "large drops, warm rain": "#9b409b",
            "thick ice": "#d22d07",
            "thin ice": "#6e3406",
            "thin cirrus": "#4b4e46",
        },
    ),
    "phase_rgb": _Picture(
        "Phase RGB",
        "1.6, 2.2 and 0.47 µm, by day",
        {
            "sea": "#0f0814",
            "land, or thin cloud": "#80572a",
            "bare land": "#e9bd32",
            "water": "#ffffb0",
            "water, lower Sun": "#dca061",
            "large drops": "#ff99cc",
            "thick ice": "#85a8c9",
            "thin ice, or lower Sun": "#6b6464",
        },
    ),
    "visible": _Picture("Visible", "0.65 µm, or 0.86 µm if that is absent, by day", {}),
}
_COMPOSITES = ("microphysics_rgb", "phase_rgb")


def describe_pictures() -> dict[str, dict[str, Any]]:
    """Return the name and the key of each."""
    return {
        layer: {"name": name, "about": about, "key": list(key.items())}
        | {"needsSun": True, "isComposite": layer in _COMPOSITES}
        for layer, (name, about, key) in _PICTURES.items()
    }


def read_composites(scan: ScanFolder) -> dict[str, np.ndarray]:
    """Return the colour composites that a scan's folder holds."""
    colours = {}
    for name in _COMPOSITES:
        if (path := scan.path / Name[name.upper()]).exists():
            with Image.open(path) as image:
                colours[name] = np.asarray(image.convert("RGB"))
    return colours


def draw_pictures(
    ds: xr.Dataset, levels: dict[str, np.ndarray], dark: np.ndarray
) -> dict[str, str]:
    """Return the pictures that have any daylight: the visible one, and the composites' `levels`."""
    if observation.has_band(ds, band := visible_band(ds)):
        grey = np.nan_to_num(observation.reflectance(ds, band).values).clip(0, 1) ** 0.65
        levels = {"visible": np.rint(255 * grey).astype(np.uint8), **levels}
    window = observation.brightness_temperature(ds, 10.8).values[dark]
    infrared = np.nan_to_num(np.interp(window, _GREY_RANGE, (255, 0))).astype(np.uint8)
    lit = {name: picture for name, picture in levels.items() if picture[~dark].any()}
    for picture in lit.values():
        picture[dark] = infrared[:, None] if picture.ndim == 3 else infrared
    return {name: packing.photograph(picture) for name, picture in lit.items()}
