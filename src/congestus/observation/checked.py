"""Units and fill values of the inputs. Every measured value enters through `checked`."""

import math
import re
from collections.abc import Mapping

import numpy as np
import xarray as xr

from congestus.core.errors import CongestusError
from congestus.core.mapping import map_blocks

_RADIANS = dict.fromkeys(("rad", "radian", "radians"), math.degrees(1))
DEGREES = dict.fromkeys(("", "degree", "degrees", "deg", "°", "arc_degree"), 1.0) | _RADIANS
METRES = {"m": 1.0, "km": 1e3} | {
    prefix + word: size
    for prefix, size in {"": 1.0, "kilo": 1e3}.items()
    for word in ("meter", "meters", "metre", "metres")
}
SQUARE_KM = {"": 1.0} | {
    f"{length}{power}": (size / 1e3) ** 2
    for length, size in METRES.items()
    for power in ("2", "^2", "**2", "²")
}


def degrees_toward(positive: str, negative: str) -> dict[str, float]:
    """Return the units of a latitude or longitude. Degrees south and west change the sign."""
    return DEGREES | {
        f"{word}{joint}{side}": sign
        for name, sign in ((positive, 1.0), (negative, -1.0))
        for side in (name, name[0])
        for word in ("degree", "degrees", "deg", "°")
        for joint in ("_", " ", "")
    }


def unit_size(array: xr.DataArray, sizes: Mapping[str, float], expected: str) -> float:
    """Return the size of the unit of `array`, which must be one of `sizes` or a multiple of one."""
    stated = array.attrs.get("units")
    text = "" if stated is None else str(stated).strip().lower()
    multiple = re.fullmatch(r"(\d[\d.]*(?:e[-+]?\d+)?) (.+)", text)
    factor, unit = (float(multiple[1]), multiple[2]) if multiple else (1.0, text)
    if unit not in sizes:
        raise CongestusError(
            f"{array.name} has the units {stated!r}, which congestus does not know. "
            f"Convert it to {expected}, and set its attribute units."
        )
    return factor * sizes[unit]


def checked(
    array: xr.DataArray,
    low: float,
    high: float,
    *,
    scale: float = 1.0,
    flags: xr.DataArray | None = None,
    bits: int = 0,
) -> xr.DataArray:
    """Return ``array * scale`` as float32, lazily; NaN for what is no measurement.

    That is a stated fill value, a result outside `low` to `high`, or a pixel whose `flags` have
    one of `bits`.
    """
    attrs = array.attrs
    packed = np.any(attrs.get("scale_factor", 1) != 1) or np.any(attrs.get("add_offset", 0) != 0)
    if array.dtype.kind in "iu" and packed:
        raise CongestusError(
            f"{array.name} holds packed integers, to which scale_factor has not been applied. "
            "Open the file with mask_and_scale=True, or call xarray.decode_cf."
        )
    stated = (np.ravel(attrs.get(key, ())) for key in ("_FillValue", "missing_value"))
    fills = [float(v) for values in stated if values.dtype.kind in "iuf" for v in values]
    return map_blocks(
        _checked_block,
        [array, np.uint16(0) if flags is None else flags],
        np.float32,
        limits=(low, high),
        scale=scale,
        fills=tuple(fill for fill in fills if low <= fill * scale <= high),
        bits=bits,
    )


def _checked_block(
    values: np.ndarray,
    flags: np.ndarray,
    limits: tuple[float, float],
    scale: float,
    fills: tuple[float, ...],
    bits: int,
) -> np.ndarray:
    """Copy the values only if one of them changes."""
    shape = np.broadcast_shapes(values.shape, flags.shape)
    values = values.astype(np.float32, copy=False)
    out = values = values if values.shape == shape else np.broadcast_to(values, shape)
    if scale != 1:
        out = values * np.float32(scale)
    # Most images have nothing to remove, and these tests find that out without another array.
    least, most = (end.reduce(out, None, initial=np.nan) for end in (np.fmin, np.fmax))
    bad = (out < limits[0]) | (out > limits[1]) if least < limits[0] or most > limits[1] else False
    for fill in fills:
        bad |= values == np.float32(fill)
    if np.bitwise_or.reduce(flags, None) & bits:
        bad |= (flags & bits != 0) & ~np.isnan(out)
    return np.where(bad, np.float32(np.nan), out) if np.any(bad) else np.asarray(out)
