"""Which MODIS product a file is, and how its numbers are packed."""

import re
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from congestus.core.errors import FileError
from congestus.io.reference.source import Field, Source, missing, number, possible
from congestus.products import QUANTITIES

BANDS = {"": 2.2, "_16": 1.6, "_37": 3.7}
"""Our nearest band to that of each retrieval."""

RETRIEVED_NAMES = {
    "cloud_effective_radius": "Cloud_Effective_Radius",
    "cloud_optical_thickness": "Cloud_Optical_Thickness",
    "cloud_water_path": "Cloud_Water_Path",
}

_PRODUCT = re.compile(r"M[OY]D06_L2|M[OY]D08_[DEM]3|MCD06COSP_[DM]3", re.IGNORECASE)
_PLATFORMS = {"MOD": ("Terra",), "MYD": ("Aqua",), "MCD": ("Terra", "Aqua")}


class Product(NamedTuple):
    source: Source
    name: str
    start: np.datetime64

    @property
    def is_swath(self) -> bool:
        return self.name.endswith("L2")

    @property
    def platforms(self) -> tuple[str, ...]:
        return _PLATFORMS[self.name[:3]]

    @property
    def end(self) -> np.datetime64:
        """The day after the last of a grid's period."""
        day = self.start.astype("datetime64[D]")
        if self.name.endswith("M3"):
            return (day.astype("datetime64[M]") + np.timedelta64(1, "M")).astype("datetime64[D]")
        return day + np.timedelta64(8 if self.name.endswith("E3") else 1, "D")


def product_name(source: Source) -> str | None:
    """Return a name such as MYD06_L2, from the file's metadata or else its name."""
    stated = _metadata(source, "SHORTNAME") or source.attrs.get("ShortName")
    found = _PRODUCT.search(str(stated or source.path.name))
    return found[0].upper() if found else None


def identify(source: Source) -> Product:
    """Return the product and its starting time."""
    name = product_name(source)
    if name is None:
        stated = _metadata(source, "SHORTNAME")
        what = f"is {stated}, not" if stated else "neither its name nor its metadata say that it is"
        raise FileError(source.path, f"{what} MOD06_L2, MYD06_L2, MOD08, MYD08 or MCD06COSP")
    if source.is_hdf4 == name.startswith("MCD"):
        # Converters disagree on whether to rewrite MODIS's offsets for the CF rule.
        raise FileError(source.path, f"is {name} converted to another format; give the original")
    return Product(source, name, _start(source))


def unpack(path: Path, name: str, field: Field, quantity: str | None = None) -> np.ndarray:
    """Return float32 values by MODIS's rule, scale × (stored − offset), which is not CF's."""
    packed = quantity is not None and field.values.dtype.kind != "f"
    scale = number(path, field.attrs, "scale_factor", None if packed else 1.0)
    offset = number(path, field.attrs, "add_offset", 0.0)
    with np.errstate(all="ignore"):
        values = (scale * (field.values - np.float64(offset))).astype(np.float32)
    values[missing(path, field)] = np.nan
    if not 1e-6 < scale < 1e3:
        raise FileError(path, f"{name} has the impossible scale factor {scale:g}")
    if quantity is not None and quantity in QUANTITIES:
        return possible(path, name, values, quantity)
    return values


def _metadata(source: Source, key: str) -> str | None:
    text = "".join(str(v) for k, v in source.attrs.items() if k.lower().startswith("coremetadata"))
    found = re.search(rf'OBJECT\s*=\s*{key}\s[^"]{{0,200}}"([^"]*)"', text)
    return found[1] if found else None


def _start(source: Source) -> np.datetime64:
    """Return the start given in the name, or else in the metadata."""
    named = re.search(r"\.A(\d{7})\.(?:(\d{4})\.)?", source.path.name)
    day, hour = (_metadata(source, f"RANGEBEGINNING{part}") for part in ("DATE", "TIME"))
    spellings = [
        (named and named[1] + (named[2] or "0000"), "%Y%j%H%M"),
        (f"{day} {(hour or '00:00')[:5]}", "%Y-%m-%d %H:%M"),
        (str(source.attrs.get("time_coverage_start"))[:10], "%Y-%m-%d"),
    ]
    for text, pattern in spellings:
        with suppress(ValueError):
            if 1999 <= (start := datetime.strptime(text or "", pattern)).year < 2100:
                return np.datetime64(start, "ns")
    raise FileError(source.path, "has no date in its metadata, nor one like .A2018181. in its name")
