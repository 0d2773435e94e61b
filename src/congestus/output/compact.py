"""The compact form of a scan's pixels: rounded, and without what can be derived again.

A variable with a fixed step is packed into integers, as the CF conventions describe. One with a
relative precision stays float32, with its last bits zero. Any netCDF program can read both.
"""

from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr

from congestus import observation
from congestus.core.errors import FileError
from congestus.observation.parallax import true_position
from congestus.output.folder import STORMS_SUFFIX
from congestus.output.rounding import in_words
from congestus.products import HEIGHT, PRODUCTS, RADIUS, THICKNESS, WATER_PATH, Precision

VERSION = 1
_VERSION = "congestus_compact_version"
_BANDS = {"K": Precision(2**-3), "%": Precision(2**-2), "1": Precision(2**-9)}
_TOP = ("cloud_top_latitude", "cloud_top_longitude")
_RATIO, _RATIO_STEP = "water_path_ratio", Precision(2**-8)
_OMITTED = "omitted_{}"  # a number that keeps the attributes of the variable


def pack(pixels: xr.Dataset, *, integers: bool) -> xr.Dataset:
    """Return loaded pixels in the compact form, lazily so that they are not held twice.

    The type of packed `integers` depends on the values, so they do not suit a store of many scans.
    """
    packed = pixels.drop_vars(["latitude", "longitude"], errors="ignore").copy()
    for name, variable in pixels.data_vars.variables.items():
        product = PRODUCTS.get(str(name).removesuffix(STORMS_SUFFIX))
        precision = product and product.precision
        if not product and "wavelength" in variable.attrs:
            precision = _BANDS.get(variable.attrs.get("units", ""))
        if precision and variable.dtype == np.float32:
            packed[name] = _packed(variable, precision, integers)
    omitted = [name for name in _TOP if name in packed and HEIGHT in packed]
    if WATER_PATH in packed:
        # One constant for water and one for ice, except where the two are blended.
        with np.errstate(all="ignore"):
            ratio = pixels[WATER_PATH].values / (pixels[THICKNESS].values * pixels[RADIUS].values)
        if np.array_equal(np.isfinite(ratio), np.isfinite(pixels[WATER_PATH].values)):
            about = {"long_name": "water path over thickness times radius", "units": "g m-2 um-1"}
            variable = xr.Variable(packed[WATER_PATH].dims, ratio, about)
            packed[_RATIO] = _packed(variable, _RATIO_STEP, integers)
            omitted.append(WATER_PATH)
    for name in omitted:
        kept = pixels[name].attrs.items()  # restored values have another error from rounding
        attrs = {f"its_{key}": value for key, value in kept if key != "rounding"}
        about = {"long_name": f"attributes of {name}, which congestus.open_output restores"}
        packed[_OMITTED.format(name)] = (), np.int8(0), about | attrs
    return packed.drop_vars(omitted).assign_attrs({_VERSION: np.int32(VERSION)})


def _packed(variable: xr.Variable, precision: Precision, integers: bool) -> xr.Variable:
    values = variable.data
    lazy = values if isinstance(values, da.Array) else da.from_array(values, -1, name=False)
    attrs = variable.attrs | {"rounding": in_words(precision, variable.attrs)}
    if integers and precision.step and precision.bits == 23:
        values, step = np.asarray(values), np.float32(precision.step)
        ends = [extreme.reduce(values, None, initial=0) / step for extreme in (np.fmin, np.fmax)]
        for limits in (np.iinfo(np.uint8), np.iinfo(np.int16)):
            if limits.min <= ends[0] and ends[1] <= limits.max - 1:
                fill = limits.dtype.type(limits.max)
                codes = lazy.map_blocks(_codes, step, fill, meta=np.empty((0, 0), limits.dtype))
                attrs |= {"scale_factor": step, "_FillValue": fill}
                kept = {k: v for k, v in variable.encoding.items() if k == "grid_mapping"}
                return xr.Variable(variable.dims, codes, attrs, kept)
    lazy = lazy.map_blocks(rounded, precision, meta=np.empty((0, 0), np.float32))
    return xr.Variable(variable.dims, lazy, attrs, variable.encoding)


def _codes(values: np.ndarray, step: np.float32, fill: np.integer) -> np.ndarray:
    return np.where(np.isnan(values), fill, np.rint(values / step)).astype(fill.dtype)


def restore(stored: xr.Dataset, path: Path) -> xr.Dataset:
    """Return stored pixels with the variables that `pack` left out, lazily under dask."""
    version = stored.attrs.get(_VERSION)
    if version is None:
        return stored
    if version != VERSION:
        raise FileError(path, f"has compact format {version}. Upgrade congestus to read it.")
    derived = {}
    if _RATIO in stored:
        derived[WATER_PATH] = stored[_RATIO] * stored[THICKNESS] * stored[RADIUS]
        if WATER_PATH in stored:  # some of these scans have it
            derived[WATER_PATH] = derived[WATER_PATH].fillna(stored[WATER_PATH])
    if _OMITTED.format(_TOP[0]) in stored:
        view = observation.satellite_angles(stored)
        place = true_position(*observation.position(stored), stored[HEIGHT], *view)
        derived |= zip(_TOP, place, strict=True)
    restored = stored.drop_vars([_RATIO, *map(_OMITTED.format, derived)], errors="ignore")
    for name, values in derived.items():
        kept = stored[_OMITTED.format(name)].attrs.items()
        attrs = {key[4:]: value for key, value in kept if key.startswith("its_")}
        restored[name] = values.dims, values.data, attrs
    restored.attrs = {key: value for key, value in stored.attrs.items() if key != _VERSION}
    return restored


def rounded(values: np.ndarray, precision: Precision) -> np.ndarray:
    """Return float32 values at the nearest numbers that `precision` allows."""
    if precision.step:
        values = np.rint(values / np.float32(precision.step)) * np.float32(precision.step)
    if precision.bits < 23:
        mantissa, exponent = np.frexp(values)
        digits = precision.bits + 1
        values = np.ldexp(np.rint(mantissa * np.float32(2**digits)), exponent - digits)
    return np.where(np.isnan(values), np.float32(np.nan), values)  # one bit pattern for NaN
