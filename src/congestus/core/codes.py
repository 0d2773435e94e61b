"""The codes of our flag variables, and decoding anyone's by their CF attributes."""

from collections.abc import Collection, Mapping
from enum import Enum, IntEnum, IntFlag
from typing import Any

import numpy as np
import numpy.typing as npt
import xarray as xr

from congestus.core.errors import CongestusError

NODATA = "nodata"
"""The attribute with the fill value of an integer image. rioxarray reads it, and xarray does not.

``_FillValue`` would pass to the results of arithmetic, and a saved count of 255 would be lost.
"""


class Mask(IntEnum):
    """``cloud_mask``."""

    CLEAR = 0
    CLOUDY = 1
    NO_DATA = 255


class Phase(IntEnum):
    """``cloud_top_phase``; 0 to 5 are the codes of the official AGRI product."""

    CLEAR = 0
    LIQUID = 1
    SUPERCOOLED = 2
    MIXED = 3
    ICE = 4
    UNKNOWN = 5
    NO_DATA = 255


class RetrievalPhase(IntEnum):
    """``retrieval_phase``, the table used; numbered like the matching `Phase`."""

    NONE = 0
    LIQUID = 1
    BLEND = 3
    ICE = 4


class Status(IntFlag):
    """The bits of ``retrieval_status``. 0 is a retrieval with no known caveat."""

    # Why there is no radius.
    CLEAR = 1 << 0
    NO_DATA = 1 << 1
    LOW_SUN = 1 << 2
    OBLIQUE_VIEW = 1 << 3
    TOO_THIN = 1 << 4
    RADIUS_BELOW_TABLE = 1 << 5
    RADIUS_ABOVE_TABLE = 1 << 6
    OUT_OF_RANGE = 1 << 7
    NOT_SELECTED = 1 << 8
    RADIUS_ASSUMED = 1 << 9
    # Why a radius or thickness deserves care.
    THICKNESS_LOWER_BOUND = 1 << 16
    TWO_SOLUTIONS = 1 << 17
    CLOUD_EDGE = 1 << 18
    SUN_GLINT = 1 << 19
    SNOW = 1 << 20
    GLORY = 1 << 21
    SATURATED = 1 << 22
    MULTILAYER = 1 << 23
    UNEVEN = 1 << 24
    UNCERTAIN = 1 << 25


def flag_attrs(codes: type[Enum], dtype: npt.DTypeLike = np.uint8) -> dict[str, Any]:
    """Return the CF attributes that describe a variable holding `codes`."""
    key = "flag_masks" if issubclass(codes, IntFlag) else "flag_values"
    return {
        key: np.array([code.value for code in codes], dtype),
        "flag_meanings": " ".join(code.name.lower() for code in codes),
    }


def flag_table(variable: xr.DataArray | xr.Variable) -> dict[str, int]:
    """Return the code (or bit mask) of each meaning, in lower case, of a CF flag variable."""
    meanings = variable.attrs.get("flag_meanings", [])
    meanings = meanings.split() if isinstance(meanings, str) else list(meanings)
    codes = np.atleast_1d(variable.attrs.get("flag_values", variable.attrs.get("flag_masks", [])))
    if not meanings or len(meanings) != len(codes):
        name = getattr(variable, "name", "A flag variable")
        raise CongestusError(
            f"{name} needs flag_values and flag_meanings of equal length: products "
            "disagree on their codes (0 is cloud in the official AGRI mask), so none is assumed."
        )
    return {str(meaning).lower(): int(code) for meaning, code in zip(meanings, codes, strict=True)}


def has_flag(variable: xr.DataArray, meanings: Collection[str]) -> xr.DataArray:
    """Return, lazily, where a CF flag variable has any of `meanings`."""
    codes = [code for meaning, code in flag_table(variable).items() if meaning in meanings]
    if "flag_values" in variable.attrs:
        return (variable == codes[0] if len(codes) == 1 else variable.isin(codes)).drop_attrs(
            deep=False
        )
    bits = variable if variable.dtype.kind in "iu" else variable.fillna(0).astype(np.int64)
    return ((bits & sum(codes)) != 0).drop_attrs(deep=False)


def recode(values: np.ndarray, codes: Mapping[int, int], otherwise: int) -> np.ndarray:
    """Return another product's `values` as our uint8 `codes`."""
    out = np.full(values.shape, otherwise, np.uint8)
    for theirs, ours in codes.items():
        out[values == theirs] = ours
    return out


def has_bit(flags: np.ndarray, bit: int) -> np.ndarray:
    """Return where an array of our own flags has a bit. NaN, as from ``where``, has none."""
    return np.nan_to_num(flags).astype(np.uint32) & np.uint32(bit) != 0


def fill_value(field: xr.DataArray | xr.Variable) -> Any:
    """Return the value of an integer image where it has no pixel: 255 for codes, -1 for labels."""
    fill = np.array(-1).astype(field.dtype)[()]  # the greatest, in an unsigned type
    bits = flag_table(field) if "flag_masks" in field.attrs else {}
    # All bits together would include `clear`. The highest bit keeps the value from being a count.
    bit = bits.get("no_data", bits.get("no_retrieval"))
    return fill if bit is None else fill.dtype.type((fill ^ (fill >> 1)) | bit)


def with_fill(image: xr.Variable) -> xr.Variable:
    """Return a variable that states its fill value, if it holds integers.

    In a file, only codes have a fill value that xarray reads. It turns such a variable into floats,
    which would serve neither for bits nor as an index.
    """
    if image.dtype.kind not in "iu" or not image.ndim:
        return image
    image = image.copy(deep=False)
    image.attrs[NODATA] = fill_value(image)
    if "flag_values" in image.attrs:  # rioxarray would take _FillValue here as a sign of floats
        image.encoding["missing_value"] = image.attrs[NODATA]
    return image


def has_codes(variable: xr.Variable) -> bool:
    """Return whether a variable holds our codes, whose fill value is stored as ``_FillValue``."""
    return NODATA in variable.attrs and "flag_values" in variable.attrs


def no_value(field: xr.DataArray) -> np.ndarray:
    """Return what stands for a missing value of a variable, in its own type."""
    if field.dtype.kind not in "iu":
        return np.array(
            {"f": np.nan, "M": "NaT", "m": "NaT"}.get(field.dtype.kind, ""), field.dtype
        )
    codes = flag_table(field) if "flag_values" in field.attrs else {}
    return np.array(codes.get("no_data", codes.get("unknown", fill_value(field))), field.dtype)
