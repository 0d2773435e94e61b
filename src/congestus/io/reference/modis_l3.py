"""MOD08, MYD08 and MCD06COSP: means on a grid of 1°."""

from collections.abc import Iterator, Sequence
from itertools import product as combinations
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from congestus.core.cf import position_variable, time_variable
from congestus.core.errors import FileError
from congestus.grids.statistics import pooled_mean
from congestus.io.faults import reading
from congestus.io.reference.modis_histograms import joint_histograms
from congestus.io.reference.modis_product import BANDS, RETRIEVED_NAMES, Product, unpack
from congestus.io.reference.source import Field, Source, as_array, lazily
from congestus.products import PRODUCTS, RADIUS, THICKNESS, TOP, cf_attrs

MAX_CELLS = 2_000_000  # the products have 64,800

_DIMS = ("latitude", "longitude")
_PARTLY = ("", "_pcl")


class _Item(NamedTuple):
    """One of our variables, and the arrays that may hold it."""

    name: str
    spellings: tuple[str, ...]
    quantity: str | None
    attrs: dict[str, Any]


def open_grids(products: Sequence[Product]) -> xr.Dataset:
    """Return one grid, loaded; or several along ``time``, lazily. Histograms are always lazy."""
    with reading(products[0].source.path):
        grid, centres = _load(products[0].source, products[0].name)
    times = {
        "time": time_variable("time", np.array([p.start for p in products], "datetime64[D]")),
        "time_end": time_variable("time", [p.end for p in products], "end of the period"),
    }
    if len(products) > 1:
        names, edges = list(grid), [grid[name].values for name in _DIMS]
        loads = [lazily(_load_like, _trimmed(p), p.name, names, edges) for p in products]
        for name in names:
            layers = [as_array(load[name], grid[name].shape, grid[name].dtype) for load in loads]
            grid[name] = ("time", *_DIMS), da.stack(layers), grid[name].attrs
    histograms = joint_histograms(products, centres)
    grid = grid.assign_coords(times | dict(histograms.coords.variables))
    grid = grid.assign(histograms.data_vars.variables)
    return grid if len(products) > 1 else grid.isel(time=0)


def _trimmed(product: Product) -> Source:
    found = _found(product.source, product.name).values()
    return product.source.only(*_axes(product.source), *{name for _, name in found})


def _load_like(source: Source, product: str, names: list, edges: list) -> dict[Any, np.ndarray]:
    grid, _ = _load(source, product)
    alike = all(np.array_equal(grid[name], axis) for name, axis in zip(_DIMS, edges, strict=True))
    if not alike or not set(names) <= set(grid):
        raise FileError(source.path, "has different cells or fewer variables than the first file")
    return {name: grid[name].values for name in names}


def _axes(source: Source) -> tuple[str, str]:
    rows, columns = ("YDim", "XDim") if source.is_hdf4 else _DIMS
    return source.require(rows), source.require(columns)


def _found(source: Source, product: str) -> dict[str, tuple[_Item, str]]:
    items = _cosp_items() if product.startswith("MCD") else _mod08_items()
    known = {name.lower(): name for name in source.shapes}
    found: dict[str, tuple[_Item, str]] = {}
    for item in items:
        for spelling in item.spellings:
            if spelling.lower() in known:
                found.setdefault(item.name, (item, known[spelling.lower()]))
    if not any(item.quantity for item, _ in found.values()):
        raise FileError(source.path, f"holds none of the cloud properties of {product}")
    described = {name.removesuffix("_arithmetic_mean") + "_count" for name in found}
    return {n: pair for n, pair in found.items() if not n.endswith("_count") or n in described}


def _load(source: Source, product: str) -> tuple[xr.Dataset, list[np.ndarray]]:
    """Return the means with both axes ascending, and the axes as they are stored."""
    found, axes = _found(source, product), _axes(source)
    fields = source.read(*axes, *{name for _, name in found.values()}, limit=MAX_CELLS)
    centres = [fields[name].values.astype(float) for name in axes]
    for name, axis, limit in zip(axes, centres, (90, 360), strict=True):
        steps = np.diff(axis)
        if not ((abs(axis) <= limit).all() and steps.all() and np.allclose(steps, steps[:1], 1e-3)):
            raise FileError(source.path, f"{name} is not an evenly spaced axis in degrees")
    variables = {}
    for ours, (item, name) in found.items():
        values, stated = _values(source, name, fields[name], item), fields[name].attrs
        night = str(stated.get("Included_Level_2_Nighttime_Data")).startswith("True")
        attrs = item.attrs | {"original_name": name} | ({"includes_night": "yes"} if night else {})
        turned = "".join(fields[name].dims).lower().startswith(("lon", "xdim"))  # as in MCD06COSP
        variables[ours] = xr.Variable(_DIMS, values.T if turned else values, attrs)
    coords = {n: position_variable(n, n, axis) for n, axis in zip(_DIMS, centres, strict=True)}
    grid = xr.Dataset(variables | dict(_together(variables)), coords, {"reference_kind": "grid"})
    return grid.sortby(list(_DIMS)), centres


def _values(source: Source, name: str, field: Field, item: _Item) -> np.ndarray:
    if item.name.endswith("_count"):
        return np.nan_to_num(unpack(source.path, name, field)).clip(0, 2e9).astype(np.int32)
    if item.attrs.get("mean_kind") != "logarithmic":
        return unpack(source.path, name, field, item.quantity)
    logarithm = unpack(source.path, name, field, "logarithm")
    if (np.abs(logarithm) > 2.5).any():
        raise FileError(source.path, f"{name} unpacks to impossible logarithms; check its offset")
    return np.float32(10) ** logarithm


def _together(variables: dict[str, xr.Variable]) -> Iterator[tuple[str, xr.Variable]]:
    """Yield the means over both phases that the file lacks, weighted by their pixels."""
    for name, liquid in variables.items():
        whole, count = name.replace("_liquid", ""), name.removesuffix("_arithmetic_mean") + "_count"
        needed = [name, count, *(n.replace("_liquid", "_ice") for n in (name, count))]
        if whole in variables or "mean_kind" not in liquid.attrs or set(needed) - set(variables):
            continue
        values = [variables[n].values for n in needed]
        logarithmic = liquid.attrs["mean_kind"] == "logarithmic"
        mean, total = pooled_mean(values[0::2], values[1::2], logarithmic)
        attrs = {key: value for key, value in liquid.attrs.items() if key != "original_name"}
        attrs["long_name"] = attrs["long_name"].replace("liquid", "liquid and ice")
        yield whole, xr.Variable(_DIMS, mean, attrs)
        counts = {"long_name": "pixels with a retrieval, liquid and ice", "units": "1"}
        yield count.replace("_liquid", ""), xr.Variable(_DIMS, total.astype(np.int32), counts)


def _retrieval_items(
    quantity: str, ending: str, band: float, spellings: dict[str, tuple[str, ...]]
) -> Iterator[_Item]:
    """Yield the statistics of one quantity, band and phase, named as `to_grid` names them."""
    name, units = quantity + ending, PRODUCTS[quantity].units
    kinds = [w for w in ("liquid", "ice", "pcl") if w in ending.split("_")]
    label = ", ".join([PRODUCTS[quantity].long_name, *kinds]).replace("pcl", "partly cloudy")
    common = cf_attrs(quantity, band=band, phase="auto")
    if quantity == THICKNESS:
        attrs = common | {"long_name": f"logarithmic mean of {label}", "mean_kind": "logarithmic"}
        yield _Item(name, spellings["log"], quantity, attrs)
    attrs = common | {"long_name": f"mean {label}", "mean_kind": "arithmetic"}
    arithmetic = f"{name}_arithmetic_mean" if quantity == THICKNESS else name
    yield _Item(arithmetic, spellings["mean"], quantity, attrs)
    spread = {"long_name": f"standard deviation of {label}", "units": units}
    yield _Item(f"{name}_std", spellings["std"], None, spread)
    count = {"long_name": f"pixels with {label}", "units": "1"}
    yield _Item(f"{name}_count", spellings["count"], None, count)


def _whole_cell_items(spell: Any) -> Iterator[_Item]:
    for quantity in TOP:
        yield _Item(quantity, spell(quantity), quantity, cf_attrs(quantity, mean_kind="arithmetic"))
    fraction = {"standard_name": "cloud_area_fraction", "units": "1"}
    yield _Item("cloud_fraction", spell("cloud_fraction"), "fraction", fraction)
    for ours, theirs in (("solar", "solar"), ("satellite", "sensor")):
        attrs = {"standard_name": f"{theirs}_zenith_angle", "units": "degree"}
        yield _Item(f"{ours}_zenith_angle", spell(f"{theirs}_zenith"), None, attrs)


def _mod08_items() -> Iterator[_Item]:
    phases = {"_liquid": "Liquid", "_ice": "Ice", "": "Combined"}
    for quantity, suffix, partly, phase in combinations(RETRIEVED_NAMES, BANDS, _PARTLY, phases):
        ending = f"{suffix}{partly}_{phases[phase]}"
        stem = RETRIEVED_NAMES[quantity] + ending
        spellings = {
            "mean": (f"{stem}_Mean_Mean", f"{stem}_Mean"),
            "log": (f"{stem}_Log_Mean_Mean", f"{stem}_Log_Mean"),
            "std": (f"{stem}_Standard_Deviation",),
            # The 2.1 µm retrieval's count stands in where the file has none for the band.
            "count": tuple(
                f"{fraction}{band}{partly}_{phases[phase]}_Pixel_Counts"
                for band in (suffix, "")
                for fraction in ("Cloud_Retrieval_Fraction", "Cloud_Fraction")
            ),
        }
        yield from _retrieval_items(quantity, suffix + partly + phase, BANDS[suffix], spellings)
    endings = ("_Day_Mean_Mean", "_Day_Mean", "_Mean_Mean", "_Mean")
    yield from _whole_cell_items(lambda stem: tuple(stem + ending for ending in endings))


def _cosp_items() -> Iterator[_Item]:
    groups = RETRIEVED_NAMES | {RADIUS: "Cloud_Particle_Size"}
    phases = {"_liquid": "Liquid", "_ice": "Ice", "": "Total"}
    for quantity, partly, phase in combinations(groups, _PARTLY, phases):
        group, logs = (f"{groups[quantity]}{log}{partly}_{phases[phase]}" for log in ("", "_Log10"))
        spellings = {
            "mean": (f"{group}/Mean",),
            "log": (f"{logs}/Mean",),
            "std": (f"{group}/Standard_Deviation",),
            "count": (f"{group}/Pixel_Counts", f"{logs}/Pixel_Counts"),
        }
        yield from _retrieval_items(quantity, partly + phase, 3.7, spellings)
    yield from _whole_cell_items(lambda stem: (f"{stem.replace('_frac', '_mask_frac')}/Mean",))
