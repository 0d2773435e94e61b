"""The map's layers: their colours and keys, and one scan's pictures."""

import json
import math
from collections.abc import Container, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import Colormap, LinearSegmentedColormap, to_hex, to_rgba_array

from congestus import observation
from congestus.cloud.icing_threat.codes import ICING_LEVELS, Icing
from congestus.clusters.summaries.types import ClusterType
from congestus.core.codes import Mask, has_flag
from congestus.core.constants import FREEZING
from congestus.observation.damage import DAMAGE
from congestus.output.folder import Name, ScanFolder, visible_band
from congestus.products import (
    CLEAR_COLOUR,
    HEIGHT,
    NO_VALUE_COLOUR,
    PRODUCTS,
    RADIUS,
    Classes,
    Layer,
    Product,
    classes_of,
    scale_of,
)
from congestus.report import composites, packing

Drawn = tuple[dict[str, Any], dict[str, Any]]

MOST_PIXELS = 3_200_000
"""In one picture. A 4 km scan of China fits; a 4 km disk shows every second pixel."""

_FIRST_MARK, _NO_VALUE, _CLEAR, _NO_DATA = 250, 253, 254, 255
_NOTHING = {_NO_DATA: ("no data", "#000000")}
_BACKGROUND = {
    _CLEAR: ("clear", CLEAR_COLOUR),
    _NO_VALUE: ("cloud with no value", NO_VALUE_COLOUR),
    **_NOTHING,
}
# Grey for warm scenes, and colours for the tops colder than -30 °C.
_INFRARED = LinearSegmentedColormap.from_list(
    "infrared",
    [
        ((celsius + 90) / 130, colour)
        for celsius, colour in (
            (-90, "#ffffff"),
            (-80, "#8a1f8f"),
            (-70, "#e0301e"),
            (-60, "#f5d327"),
            (-50, "#37b34a"),
            (-40, "#1f5fd0"),
            (-30, "#8fe3f0"),
            (-29, "#e6e6e6"),
            (40, "#0a0a0a"),
        )
    ],
)


@dataclass(frozen=True)
class _Scale:
    """A quantity in steps of one byte. The colours span `limits`; the values go further."""

    unit: str
    lowest: float
    step: float
    colours: Colormap
    limits: tuple[float, float]
    ticks: tuple[float, ...]

    def codes(self, values: np.ndarray) -> np.ndarray:
        steps = np.rint((values - self.lowest) / self.step).clip(0, _FIRST_MARK - 1)
        return np.where(np.isnan(steps), _NO_DATA, steps).astype(np.uint8)

    def entries(self) -> dict[int, tuple[str, Any]]:
        values = self.lowest + self.step * np.arange(_FIRST_MARK)
        digits = int(self.step < 1)
        texts = [f"{value:.{digits}f} {self.unit}".replace("-", "−") for value in values]
        texts[0], texts[-1] = f"≤ {texts[0]}", f"≥ {texts[-1]}"
        colours = self.colours((values - self.limits[0]) / np.ptp(self.limits))
        return dict(enumerate(zip(texts, colours, strict=True)))

    def bar(self) -> dict[str, Any]:
        colours = [to_hex(colour) for colour in self.colours(np.linspace(0, 1, 131))]
        return {"colours": colours, "limits": self.limits, "ticks": self.ticks, "unit": self.unit}


@dataclass(frozen=True)
class _Coded:
    """A layer whose pixels are codes: steps of a scale, or classes."""

    classes: Mapping[int, tuple[str, str]] = field(default_factory=dict)
    scale: _Scale | None = None
    unlisted: Container[int] = (_NO_DATA,)
    """The classes that the key leaves out."""

    def _entries(self) -> list[tuple[str, Any]]:
        known = {**(self.scale.entries() if self.scale else {}), **self.classes}
        return [known.get(code, _NOTHING[_NO_DATA]) for code in range(256)]

    def picture(self, codes: np.ndarray) -> str:
        palette = to_rgba_array([colour for _, colour in self._entries()])[:, :3]
        return packing.indexed(codes, np.rint(255 * palette).astype(np.uint8))

    def describe(self) -> dict[str, Any]:
        return {
            "readings": [text for text, _ in self._entries()],
            "key": [entry for code, entry in self.classes.items() if code not in self.unlisted],
            "bar": self.scale and self.scale.bar(),
        }


_TEMPERATURE = _Scale("°C", -130, 1, _INFRARED, (-90, 40), (-80, -60, -40, -20, 0, 20))
_SHOWN = [(product, product.layer) for product in PRODUCTS.values() if product.layer]


def _as_shown(values: Any, product: Product) -> Any:
    """Return values in the unit of the product's layer."""
    unit, size = (product.layer and product.layer.unit) or (product.units, 1)
    return values - FREEZING if unit == "°C" else values / size


def _coded(product: Product, layer: Layer) -> _Coded:
    if isinstance(product.colours, Classes):
        return _Coded(product.colours.colours)
    unit, scale = layer.unit[0] if layer.unit else product.units, scale_of(product.name)
    limits = _as_shown(scale.limits[0], product), _as_shown(scale.limits[1], product)
    marks = {code: mark[2:] for code, mark in enumerate(layer.marks, _FIRST_MARK)}
    steps = _Scale(unit, layer.lowest, layer.step, colormaps[scale.colours], limits, layer.ticks)
    return _Coded(marks | _BACKGROUND, steps)


_TYPES = {
    ClusterType.DEEP_CONVECTIVE: ("deep convective", "#d7301f"),
    ClusterType.SHALLOW_CONVECTIVE: ("shallow convective", "#f5b942"),
    ClusterType.LAYERED: ("layered", "#5b8c85"),
    ClusterType.CIRRUS: ("cirrus", "#9ecae1"),
    ClusterType.UNKNOWN: ("unknown", "#777777"),
    _NO_VALUE: ("cloud outside the clusters", NO_VALUE_COLOUR),
}
_ICING = classes_of("icing_class")
_WHY_UNKNOWN = {
    "night": "night or low Sun",
    "oblique_view": "the view is too oblique",
    "under_ice": "thick ice cloud hides what is below",
    "uncertain_phase": "the phase is uncertain",
    "no_data": "no data",
}
_FIRST_REASON = 100
_REASONS = {
    code: (f"unknown ({words})", _ICING[Icing.UNKNOWN][1])
    for code, words in enumerate(_WHY_UNKNOWN.values(), _FIRST_REASON)
}
_CODED = {
    "infrared": _Coded(_NOTHING, _TEMPERATURE),
    **{layer.key: _coded(product, layer) for product, layer in _SHOWN},
    "icing": _Coded(_ICING | _REASONS, unlisted=_REASONS),
    "storm_type": _Coded(_BACKGROUND | _TYPES),
}


def describe_layers(band: str) -> dict[str, dict[str, Any]]:
    """Return each layer's name, key and the reading of each code, in the order of the buttons."""
    window = "brightness temperature at 10.8 µm"
    words: dict[str, dict[str, Any]] = {
        "infrared": {"about": window.capitalize(), "quantity": window},
        "storm_type": {"about": "Type of each cluster"},
    }
    for product, layer in _SHOWN:
        about = layer.about.format(band=band)
        # What the name of a layer says in brackets must be said wherever its values are shown.
        quantity = about[0].lower() + about[1:] if "(" in about else product.long_name
        words[layer.key] = {"about": about, "quantity": quantity}
        words[layer.key]["needsSun"] = product.name == RADIUS
    return composites.describe_pictures() | {
        key: {"name": key.replace("_", " ").capitalize(), **words[key], **coded.describe()}
        for key, coded in _CODED.items()
    }


def describe_icing() -> dict[str, Any]:
    """Return the words and colours of the icing codes, under their names in the tables."""
    return {"classes": {code.name.lower(): _ICING[code] for code in Icing}, "reasons": _WHY_UNKNOWN}


def readout_order() -> list[str]:
    """Return the layers whose values are read at a pixel, with the top's temperature and height."""
    first = ("cloud_top_temperature", HEIGHT, "cloud_top_phase", RADIUS)
    keys = {product.name: layer.key for product, layer in _SHOWN}
    return [*(keys.pop(name) for name in first if name in keys), *keys.values(), "infrared"]


def draw_stored(scan: ScanFolder) -> Drawn:
    """Return `draw` of a scan's files."""
    with scan.pixels() as pixels:
        return draw(pixels, scan.table("zones"), composites.read_composites(scan))


def draw(pixels: xr.Dataset, zones: xr.Dataset, colours: Mapping[str, np.ndarray]) -> Drawn:
    """Return what pictures a scan has and where they lie, and the pictures, with north up."""
    shape = pixels.sizes["y"], pixels.sizes["x"]
    if any(picture.shape[:2] != shape for picture in colours.values()):
        raise ValueError("a composite has not the size of the scan")
    step = math.ceil(math.sqrt(math.prod(shape) / MOST_PIXELS))
    kept = tuple(_every(step, sign * pixels[dim].values) for dim, sign in (("y", -1), ("x", 1)))
    ds = _load(pixels, kept)
    sun = observation.solar_zenith(ds).transpose("y", "x").values
    dark, lit = sun > composites.LOW_SUN, sun <= composites.LOW_SUN
    codes = _codes(ds) | _storm_types(ds, zones)
    if "icing" in codes:
        codes["icing"][np.isnan(sun)] = _NO_DATA  # space
    pictures = {layer: _CODED[layer].picture(values) for layer, values in codes.items()}
    pictures |= composites.draw_pictures(ds, {k: v[kept].copy() for k, v in colours.items()}, dark)
    night = ("part" if lit.any() else "all") if dark.any() else None
    return {"grid": _grid(ds, step), "layers": list(pictures), "night": night}, {
        "layers": pictures,
        "labels": packing.integers(ds["cluster_id"].values),
        "icing": _icing_levels(ds),
    }


def with_tracked_types(pictures: str, scan: ScanFolder) -> str:
    """Return the JSON of a scan's pictures with the types of its tracks, which are made later."""
    body = json.loads(pictures)
    if "storm_type" not in body["layers"] or not (scan.path / Name.TRACKS).exists():
        return pictures
    old = packing.codes_of(body["layers"]["storm_type"])
    labels = packing.unpacked(body["labels"]).reshape(old.shape)
    if np.array_equal(new := _with_types(old, labels, scan.table("tracks")), old):
        return pictures
    body["layers"]["storm_type"] = _CODED["storm_type"].picture(new)
    return packing.as_json(body)


def _every(step: int, axis: np.ndarray) -> slice:
    return slice(None, None, step if axis[-1] >= axis[0] else -step)


def _load(whole: xr.Dataset, kept: tuple[slice, ...]) -> xr.Dataset:
    bands = (band for band in (visible_band(whole), 10.8) if observation.has_band(whole, band))
    names = [observation.find_band(whole, band).name for band in bands]
    names += ["icing_status", *ICING_LEVELS]
    for product, layer in _SHOWN:
        names += [product.name, *(status for status, *_ in layer.marks)]
    ds = whole[
        [name for name in {*names, "cloud_mask", "cluster_id", DAMAGE, "acq_time"} if name in whole]
    ]
    ds = ds.drop_vars(["latitude", "longitude"], errors="ignore")
    thinning = dict(zip("yx", kept, strict=True))
    # Whole chunks read faster than strides; one variable at a time keeps the memory small.
    thinned = {
        name: variable.compute().isel(thinning, missing_dims="ignore").copy()
        for name, variable in ds.variables.items()
    }
    return xr.Dataset(thinned, attrs=ds.attrs).set_coords(list(ds.coords))


def _background(ds: xr.Dataset) -> np.ndarray:
    mask = ds["cloud_mask"].values
    background = np.full(mask.shape, _NO_DATA, np.uint8)
    background[mask == Mask.CLEAR], background[mask == Mask.CLOUDY] = _CLEAR, _NO_VALUE
    return background


def _storm_types(ds: xr.Dataset, table: xr.Dataset) -> dict[str, np.ndarray]:
    if "cluster_type" not in table:  # an earlier release made this scan
        return {}
    return {"storm_type": _with_types(_background(ds), ds["cluster_id"].values, table)}


def _with_types(background: np.ndarray, labels: np.ndarray, table: xr.Dataset) -> np.ndarray:
    numbers = table["cluster_id"].values
    types = np.zeros(max(labels.max(), numbers.max(initial=0)) + 1, np.uint8)
    types[numbers] = table["cluster_type"].values
    return np.where(labels > 0, types[labels], background)


def _codes(ds: xr.Dataset) -> dict[str, np.ndarray]:
    background = _background(ds)
    window = observation.brightness_temperature(ds, 10.8).values
    layers = {"infrared": _TEMPERATURE.codes(window - FREEZING)}
    for product, layer in _SHOWN:
        if product.name not in ds:  # an earlier release made this scan
            continue
        if (scale := _CODED[layer.key].scale) is None:
            layers[layer.key] = ds[product.name].fillna(_NO_DATA).values.astype(np.uint8)
            continue
        codes = scale.codes(_as_shown(ds[product.name].values, product))
        for code, (status, meaning, *_) in enumerate(layer.marks, _FIRST_MARK):
            codes[has_flag(ds[status], {meaning}).values & (background == _NO_VALUE)] = code
        layers[layer.key] = np.where(codes == _NO_DATA, background, codes)
    if "icing" in layers:
        is_unknown = layers["icing"] == Icing.UNKNOWN
        for code, meaning in enumerate(_WHY_UNKNOWN, _FIRST_REASON):
            layers["icing"][is_unknown & has_flag(ds["icing_status"], {meaning}).values] = code
    return layers


def _icing_levels(ds: xr.Dataset) -> str | None:
    """Pack the pixels that have icing levels: the step from the last such pixel, and the levels."""
    if ICING_LEVELS[0] not in ds:
        return None
    pixels = np.flatnonzero(np.isfinite(ds[ICING_LEVELS[0]].values))
    # An earlier release stored no uncertainty, which becomes -1.
    found = (ds[n].values.take(pixels) if n in ds else 0 * pixels - 1 for n in ICING_LEVELS)
    columns = [np.diff(pixels, prepend=0), *(np.nan_to_num(values, nan=-1) for values in found)]
    return packing.integers(np.rint(columns))


def _grid(ds: xr.Dataset, step: int) -> dict[str, Any]:
    """Describe the pictures' place, in km of the satellite's projection."""
    x, y = (axis.values / 1000 for axis in observation.projected_axes(ds))
    view = observation.scan_geometry(ds)
    if view is None:
        raise ValueError("the pixels have no geostationary projection")
    longer = max(x, y, key=len)
    size = abs(float(longer[-1] - longer[0])) / max(longer.size - 1, 1)
    return {
        "left": float(x[0]) - size / 2,
        "top": float(y[0]) + size / 2,
        "size": size,
        "columns": x.size,
        "rows": y.size,
        "step": step,
        "view": view._asdict(),
    }
