"""MOD06_L2 and MYD06_L2 granules."""

from collections.abc import Iterator, Sequence
from enum import IntEnum
from itertools import product as combinations
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from congestus.core.cf import COORDINATE_ATTRS, position_variable, time_variable
from congestus.core.codes import Mask, Phase, RetrievalPhase, flag_attrs, recode
from congestus.core.errors import FileError
from congestus.io.reference.modis_product import BANDS, RETRIEVED_NAMES, Product, unpack
from congestus.io.reference.source import Source, as_array, lazily, missing, plausible
from congestus.io.reference.tai93 import utc_from_tai93
from congestus.observation.sphere import to_degrees, to_vectors
from congestus.products import TOP, cf_attrs

MAX_PIXELS = 30_000_000  # a granule has 2.8 million; a whole pass from direct broadcast has 9

_DIMS = ("y", "x")
_OPTICAL = "Cloud_Phase_Optical_Properties"
_Layers = IntEnum("_Layers", {"SINGLE_LAYER": 0, "MULTILAYER": 1, "NO_DATA": 255})
# For each of our flag variables: its codes, the arrays that may hold it, and what theirs mean.
_FLAGS: dict[str, tuple[Any, list[str], dict[int, str]]] = {
    "cloud_top_phase": (Phase, [_OPTICAL], {1: "CLEAR", 2: "LIQUID", 3: "ICE", 4: "UNKNOWN"}),
    "cloud_top_phase_infrared": (
        Phase,
        ["Cloud_Phase_Infrared_1km", "Cloud_Phase_Infrared"],
        {0: "CLEAR", 1: "LIQUID", 2: "ICE", 3: "MIXED", 6: "UNKNOWN"},
    ),
    # Cloud of undetermined phase is retrieved as liquid.
    "retrieval_phase": (RetrievalPhase, [_OPTICAL], {2: "LIQUID", 3: "ICE", 4: "LIQUID"}),
    # Its lowest bit says that it was determined. The next two go from cloudy to clear.
    "cloud_mask": (Mask, ["Cloud_Mask_1km"], {1: "CLOUDY", 3: "CLOUDY", 5: "CLEAR", 7: "CLEAR"}),
    "multilayer": (
        _Layers,
        ["Cloud_Multi_Layer_Flag"],
        {1: "SINGLE_LAYER"} | dict.fromkeys(range(2, 11), "MULTILAYER"),
    ),
}

Shape = tuple[int, int]


def open_granules(products: Sequence[Product]) -> xr.Dataset:
    """Return granules joined along ``y``."""
    granules = [_open(product) for product in products]
    for product, granule in zip(products, granules, strict=True):
        if granule.sizes["x"] != granules[0].sizes["x"] or set(granule) != set(granules[0]):
            first = products[0].source.path.name
            raise FileError(product.source.path, f"differs from {first} in width or in variables")
    joined = xr.concat(granules, "y", data_vars="all", coords="all", compat="override")
    start = time_variable((), products[0].start)
    return joined.assign_coords(time=start).assign_attrs(reference_kind="swath")


def at_1km(vectors: np.ndarray, shape: Shape) -> np.ndarray:
    """Interpolate vectors from the 5 km tie points, which sit on pixels (5i + 2, 5j + 2).

    Scans of ten rows overlap at the swath's edge, so each is done from its own two rows of ties.
    Across the swath a parabola follows the growing pixel size.
    """
    ties = _mended(vectors)
    place = (np.arange(shape[1], dtype=np.float32) - 2) / 5
    middle = np.clip(np.rint(place).astype(int), 1, ties.shape[1] - 2)
    step = (place - middle).astype(np.float32)[:, None]
    left, centre, right = (ties[:, middle + shift] for shift in (-1, 0, 1))
    rows = centre + step * (right - left) / 2 + step**2 * ((right - centre) + (left - centre)) / 2
    along = ((np.arange(10, dtype=np.float32) - 2) / 5)[:, None, None]
    first, second = rows[0::2, None], rows[1::2, None]
    return (first + along * (second - first)).reshape(*shape, 3)


def _mended(vectors: np.ndarray) -> np.ndarray:
    """Fill a lone missing tie point from the four beside it."""
    ties = vectors.copy()
    guess = (4 * (ties[:, 1:-3] + ties[:, 3:-1]) - ties[:, :-4] - ties[:, 4:]) / 6
    ties[:, 2:-2] = np.where(np.isnan(ties[:, 2:-2]), guess, ties[:, 2:-2])
    return ties


def _open(product: Product) -> xr.Dataset:
    source = product.source
    shape = _shape(source)
    variables = dict(_measures(source, shape)) | dict(_flags(source, shape))
    if not variables:
        raise FileError(source.path, "holds none of the cloud properties of MOD06")
    for ours, theirs in (("solar", "Solar"), ("satellite", "Sensor")):
        if source.find(f"{theirs}_Zenith") and source.find(f"{theirs}_Azimuth"):
            pair = _lazy_pair(source, f"{theirs}_Zenith", f"{theirs}_Azimuth", shape)
            for kind, angle in zip(("zenith", "azimuth"), pair, strict=True):
                attrs = {"standard_name": f"{theirs.lower()}_{kind}_angle", "units": "degree"}
                variables[f"{ours}_{kind}_angle"] = xr.Variable(_DIMS, angle, attrs)
    latitude, longitude = _lazy_pair(source, "Latitude", "Longitude", shape)
    coords = {
        "latitude": position_variable("latitude", _DIMS, latitude),
        "longitude": position_variable("longitude", _DIMS, longitude),
        "acq_time": xr.Variable("y", _line_times(product, shape[0]), COORDINATE_ATTRS["acq_time"]),
    }
    return xr.Dataset(variables, coords)


def _shape(source: Source) -> Shape:
    """Return the rows and columns at 1 km."""
    ties = source.shapes[source.require("Latitude")]
    ours = [s for n, s in source.shapes.items() if n.lower().startswith("cloud_") and len(s) > 1]
    rows, columns = max((s[:2] for s in ours if s[0] in (5 * ties[0], ties[0])), default=(0, 0))
    is_tied = len(ties) == 2 and ties[1] >= 3 and not rows % 10 and abs(columns - 5 * ties[1]) < 5
    if (rows, columns) != ties and not (is_tied and rows == 5 * ties[0]):
        raise FileError(source.path, f"no cloud properties fit its positions, of shape {ties}")
    if not 0 < rows * columns <= MAX_PIXELS:
        raise FileError(source.path, f"has {rows} × {columns} pixels; the limit is {MAX_PIXELS:,}")
    return rows, columns


def _lazy(function: Any, source: Source, names: list[str], shape: Shape, *args: Any) -> Any:
    ties = source.shapes[source.require("Latitude")]
    for name in names:
        # Only the mask has several bytes for each pixel.
        if source.shapes[name][: 2 if "mask" in name.lower() else None] not in (shape, ties):
            raise FileError(source.path, f"{name} has the shape {source.shapes[name]}, not {shape}")
    source.check_size(*names, limit=2 * MAX_PIXELS)
    return lazily(function, source.only(*names), shape, *args)


def _measures(source: Source, shape: Shape) -> Iterator[tuple[str, xr.Variable]]:
    def variable(quantity: str, attrs: Any, *names: str) -> xr.Variable:
        data = _lazy(_measure, source, list(names), shape, quantity)
        return xr.Variable(_DIMS, as_array(data, shape, np.float32), attrs)

    for (quantity, stem), (suffix, band) in combinations(RETRIEVED_NAMES.items(), BANDS.items()):
        attrs = cf_attrs(quantity, band=band, phase="auto")
        if partly := source.find(f"{stem}{suffix}_PCL"):
            label = {"long_name": f"{attrs['long_name']} of partly cloudy pixels"}
            yield f"{quantity}{suffix}_pcl", variable(quantity, attrs | label, partly)
        if name := source.find(stem + suffix):
            yield quantity + suffix, variable(quantity, attrs, name)
        if name and (percent := source.find(f"{stem}_Uncertainty{suffix}")):
            error = {"long_name": f"uncertainty of {attrs['long_name']}", "units": attrs["units"]}
            yield f"{quantity}_uncertainty{suffix}", variable(quantity, error, name, percent)
    for quantity in TOP:
        if name := source.find(f"{quantity}_1km", quantity):
            yield quantity, variable(quantity, cf_attrs(quantity), name)


def _flags(source: Source, shape: Shape) -> Iterator[tuple[str, xr.Variable]]:
    for ours, (kind, names, meanings) in _FLAGS.items():
        if name := source.find(*names):
            codes = {code: int(kind[meaning]) for code, meaning in meanings.items()}
            otherwise = int(getattr(kind, "NO_DATA", RetrievalPhase.NONE))
            data = _lazy(_codes, source, [name], shape, codes, otherwise, kind is Mask)
            label = "whether there are several layers of cloud" if kind is _Layers else ours
            attrs = {"long_name": label.replace("_", " "), **flag_attrs(kind)}
            yield ours, xr.Variable(_DIMS, as_array(data, shape, np.uint8), attrs)


def _whole(values: np.ndarray, shape: Shape) -> np.ndarray:
    """Give each 1 km pixel the value of its 5 km cell, if that is all there is."""
    if values.shape == shape:
        return values
    columns = np.minimum(np.arange(shape[1]) // 5, values.shape[1] - 1)
    return values[np.ix_(np.arange(shape[0]) // 5, columns)]


def _measure(source: Source, shape: Shape, quantity: str) -> np.ndarray:
    """Return the source's first array, or the percentage of it that the second array gives."""
    (name, field), *percent = source.read().items()
    unpacked = unpack(source.path, name, field, quantity)
    values = _whole(plausible(source.path, name, field, unpacked, quantity), shape)
    for other in percent:
        values = values * _whole(unpack(source.path, *other, "percent") / np.float32(100), shape)
    return values


def _codes(
    source: Source, shape: Shape, codes: dict[int, int], otherwise: int, is_mask: bool
) -> np.ndarray:
    (field,) = source.read().values()
    values = np.atleast_3d(field.values)[..., 0].astype(np.uint8) & 7 if is_mask else field.values
    return _whole(recode(values, codes, otherwise), shape)


def _lazy_pair(source: Source, first: str, second: str, shape: Shape) -> tuple[da.Array, da.Array]:
    names = [source.require(first), source.require(second)]
    both = _lazy(_directions, source, names, shape, first != "Latitude")
    return as_array(both[0], shape, np.float32), as_array(both[1], shape, np.float32)


def _directions(source: Source, shape: Shape, are_angles: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return latitude and longitude, or zenith and azimuth; either pair is a point on a sphere."""
    fields = source.read()
    kind = "angle" if are_angles else None
    up, around = (unpack(source.path, name, field, kind) for name, field in fields.items())
    up = 90 - up if are_angles else up
    known = (np.abs(up) <= 90) & (np.abs(around) <= 360)
    up, around = (np.where(known, angle, np.float32(np.nan)) for angle in (up, around))
    if up.shape != shape:
        up, around = to_degrees(at_1km(to_vectors(up, around), shape))
    return (90 - up, around % 360) if are_angles else (up, around)


def _line_times(product: Product, rows: int) -> np.ndarray:
    source = product.source
    if (name := source.find("Scan_Start_Time")) is None:
        return product.start + np.arange(rows) // 10 * np.timedelta64(1477, "ms")
    field = source.read(name, limit=MAX_PIXELS)[name]
    if field.values.ndim != 2 or len(field.values) not in (rows, rows // 5):
        raise FileError(source.path, f"{name} has the shape {field.values.shape}")
    times = utc_from_tai93(np.where(missing(source.path, field), 0, field.values).max(axis=1))
    times[np.abs(times - product.start) > np.timedelta64(1, "h")] = np.datetime64("NaT", "ns")
    if np.isnat(times).all():
        start = np.datetime_as_string(product.start, "m")
        raise FileError(source.path, f"none of its scan times is near its stated start, {start}")
    return np.repeat(times, rows // len(times))
