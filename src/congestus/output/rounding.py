"""Rounds pixels to under a tenth of their uncertainty, so that they compress to a third.

Each value moves to the middle of its step, unless it lies exactly on an edge. So rounding has no
bias, changes nothing when it is repeated, and leaves every value on its side of any threshold that
is an edge: 0, 0.5 and 1, whole kelvins, whole degrees, and the ends of the lookup tables. The
other two thresholds, freezing and a band's saturation, keep the exact values of their step.
"""

import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from congestus import observation
from congestus.core.constants import FREEZING
from congestus.core.kernels import kernel
from congestus.core.mapping import flat_input
from congestus.output.folder import STORMS_SUFFIX
from congestus.products import POSITION_ROUNDING, PRODUCTS, Precision

# Calibration is uncertain by 0.5 K, and by 5 % of a reflectance.
_BANDS = {"K": Precision(2**-4), "%": Precision(bits=7), "1": Precision(bits=7)}


def rounded_pixels(ds: xr.Dataset, *, in_place: bool = False) -> xr.Dataset:
    """Return a scan, or any part of one, with its float32 images rounded. It is lazy under dask.

    Each rounded variable states its largest error in the attribute ``rounding``. Masks, labels,
    statuses and variables that we do not know are shared with `ds`, which is not changed.
    With `in_place`, `ds` gets the new arrays one by one, so that the scan is not held twice.
    """
    rounded = ds if in_place else ds.copy()
    for name, variable in rounded.variables.items():
        if "rounding" in variable.attrs:  # it may be compressed, and must not be loaded
            continue
        if variable.dtype != np.float32 or not (precision := _precision(name, ds)):
            continue
        freezing = FREEZING if variable.attrs.get("units") == "K" else np.nan
        thresholds = np.array([freezing, variable.attrs.get("saturation", np.nan)], np.float32)
        variable.data = xr.apply_ufunc(
            _rounded,
            variable,
            kwargs={"precision": precision, "thresholds": thresholds},
            dask="parallelized",
            output_dtypes=[np.float32],
        ).data
        variable.attrs["rounding"] = in_words(precision, variable.attrs)
    return rounded


def in_words(precision: Precision, attrs: Mapping[Hashable, Any]) -> str:
    """Return the attribute ``rounding``."""
    units = str(attrs.get("units", "1")).partition("_")[0]
    errors = [f"{precision.step / 2:g} {units}".removesuffix(" 1")] * bool(precision.step)
    errors += [f"{100 * 2.0 ** -(precision.bits + 1):.3g} %"] * (precision.bits < 23)
    return f"The error from rounding is at most {' plus '.join(errors)}."


def _precision(name: Hashable, ds: xr.Dataset) -> Precision | None:
    if product := PRODUCTS.get(str(name).removesuffix(STORMS_SUFFIX)):
        return product.rounding
    if name in ("latitude", "longitude"):
        # On any other grid, the size of a pixel comes from small differences of its position.
        return None if observation.scan_geometry(ds) is None else POSITION_ROUNDING
    attrs = ds.variables[name].attrs
    return _BANDS.get(attrs.get("units", "")) if "wavelength" in attrs else None


def _rounded(values: np.ndarray, precision: Precision, thresholds: np.ndarray) -> np.ndarray:
    flat, result = flat_input(values), np.empty(values.size, np.float32)
    if precision.step:
        _to_steps(flat, np.float32(precision.step), result)
    else:
        _to_bits(flat.view(np.uint32), np.uint32(2 ** (22 - precision.bits)), result.view("u4"))
    for threshold in thresholds[np.isfinite(thresholds)]:
        step = precision.step or 2.0 ** (math.frexp(threshold)[1] - 1 - precision.bits)
        # Saturation is tested a little below its value, which may be in the step before.
        edge = math.floor(threshold / step) * step
        _keep_between(flat, np.float32(edge - step), np.float32(edge + step), result)
    return result.reshape(values.shape)


@kernel
def _to_steps(values: np.ndarray, step: Any, result: np.ndarray) -> None:
    per_step, half = np.float32(1) / step, step / np.float32(2)
    for i in range(values.size):
        steps = values[i] * per_step
        result[i] = (np.floor(steps) + np.ceil(steps)) * half


@kernel
def _to_bits(patterns: np.ndarray, half: Any, result: np.ndarray) -> None:
    """Clear the bits below `half`, and set that bit if any of them was set."""
    for i in range(patterns.size):
        below = patterns[i] & (half - 1)
        result[i] = (patterns[i] ^ below) | (half if below else 0)


@kernel
def _keep_between(values: np.ndarray, low: Any, high: Any, result: np.ndarray) -> None:
    for i in range(values.size):
        result[i] = values[i] if low < values[i] < high else result[i]
