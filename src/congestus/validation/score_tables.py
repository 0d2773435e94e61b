"""Lays out the scores of matched pairs as tables."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from congestus import observation
from congestus.core.codes import Mask, Phase
from congestus.core.constants import FREEZING
from congestus.core.errors import MissingInputError
from congestus.products import QUANTITIES, THICKNESS
from congestus.validation import scores

LOG_THICKNESS = f"log10_{THICKNESS}"
CLASSES = {
    "cloud_top_phase": ("clear", "water", "ice", "mixed", "unknown"),
    "cloud_mask": ("clear", "cloudy"),
}
"""Those beyond the third are counted, and left out of the scores."""

_ANGLE_EDGES = (0, 30, 45, 60, 75, 180)
_LONG_NAMES = {
    "bias": "mean of the retrieval minus the reference",
    "rmse": "root-mean-square difference",
    "r": "Pearson correlation",
    "slope": "least-squares slope of the retrieval on the reference",
    "intercept": "least-squares intercept of the retrieval on the reference",
    "hit_rate": "hit rate",
    "false_alarm_ratio": "false alarm ratio",
}
_LEFT_OUT = "pixels that are mixed, unknown or without data in the scans or the reference"
_WATER, _ICE = 1, 2
_XU_SOLAR_ZENITH, _XU_SPLIT_WINDOW, _XU_REFLECTANCE = 65.0, 2.5, 0.4
_THRESHOLDS = np.arange(0, 6.1, 0.25, dtype=np.float32)


def _labels(dim: str, values: Sequence[str], long_name: str) -> xr.Variable:
    """Return an index of words. Stored as characters, it is a CF label and not an axis."""
    return xr.Variable(dim, np.array(values, object), {"long_name": long_name}, {"dtype": "S1"})


def paired_values(pairs: xr.Dataset) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Yield each continuous quantity that has pairs: its name, ours and the reference's."""
    for name in (*QUANTITIES, "cloud_fraction"):
        if f"reference_{name}" in pairs and name in pairs:
            ours, theirs = pairs[name].values, pairs[f"reference_{name}"].values
            if np.isfinite(ours + theirs).any():
                yield name, ours, theirs
                if name == THICKNESS:
                    yield LOG_THICKNESS, np.log10(ours), np.log10(theirs)


def _class_codes(codes: np.ndarray, name: str) -> np.ndarray:
    """Return indices into ``CLASSES[name]``, or 255."""
    table = np.full(256, 255, np.uint8)
    if name == "cloud_mask":
        table[[Mask.CLEAR, Mask.CLOUDY]] = range(2)
    else:
        table[[Phase.CLEAR, Phase.LIQUID, Phase.ICE, Phase.MIXED, Phase.UNKNOWN]] = range(5)
        table[Phase.SUPERCOOLED] = _WATER
    return table[codes]


def continuous_table(pairs: xr.Dataset, by: Sequence[str]) -> xr.Dataset:
    """Return n and `scores.SCORES`, with intervals, by quantity and, if asked, by group."""
    quantities = {name: sides for name, *sides in paired_values(pairs)}
    if not quantities:
        return xr.Dataset()

    def table_of(group: np.ndarray) -> xr.Dataset:
        rows = []
        for ours, theirs in quantities.values():
            used = group & np.isfinite(ours + theirs)
            found = scores.continuous(ours[used], theirs[used], _blocks(pairs, used))
            rows.append((used.sum(), *found))
        counts, values, intervals = map(np.array, zip(*rows, strict=True))
        table = {"n": _count("quantity", counts, "number of pairs")}
        for k, name in enumerate(scores.SCORES):
            table |= _with_interval(name, "quantity", values[:, k], intervals[:, k])
        return xr.Dataset(table)

    names = _labels("quantity", list(quantities), "quantity compared")
    return _by_group(table_of, pairs, by).assign_coords(quantity=names)


def categorical_table(pairs: xr.Dataset, by: Sequence[str]) -> xr.Dataset:
    """Return the confusion matrix, hit rates and false alarms of phase, or else of the mask."""
    name = next((n for n in CLASSES if n in pairs and f"reference_{n}" in pairs), None)
    if name is None:
        return xr.Dataset()
    ours, theirs = (_class_codes(pairs[side + name].values, name) for side in ("", "reference_"))
    classes = CLASSES[name]
    table = _by_group(partial(_categorical, pairs, ours, theirs, len(classes)), pairs, by)
    if not table["confusion"].any():
        return xr.Dataset()
    table = table.assign_coords(
        category=_labels("category", [*classes[:3], "total"], "class that is scored"),
        reference_class=_labels("reference_class", classes, "class in the reference"),
        satellite_class=_labels("satellite_class", classes, "class in the scans"),
    )
    return table.merge(_conditions(pairs, ours, theirs)) if name == "cloud_top_phase" else table


def _categorical(
    pairs: xr.Dataset, ours: np.ndarray, theirs: np.ndarray, classes: int, used: np.ndarray
) -> xr.Dataset:
    size = min(classes, 3)
    matrix = scores.confusion(ours[used], theirs[used], classes)
    scored = used & (ours < size) & (theirs < size)
    terms = (theirs[scored] * size + ours[scored]) == np.arange(size * size)[:, None]
    blocks, seen = _blocks(pairs, scored), matrix[:size, :size].sum(axis=1)
    table = {
        "confusion": _count(("reference_class", "satellite_class"), matrix, "pixels by class"),
        "category_count": _count("category", np.append(seen, seen.sum()), "reference's pixels"),
        "left_out": _count((), used.sum() - scored.sum(), _LEFT_OUT),
    }
    rates = {"hit_rate": scores.hit_rates, "false_alarm_ratio": scores.false_alarm_ratios}
    for name, rate in rates.items():
        found = scores.with_interval(rate, terms.reshape(size, size, scored.sum()), blocks)
        table |= _with_interval(name, "category", *found)
    return xr.Dataset(table)


def _conditions(pairs: xr.Dataset, ours: np.ndarray, theirs: np.ndarray) -> xr.Dataset:
    """Return table 3 and figure 6 of Xu et al. (2023), as far as the bands allow."""
    used, table = np.ones(ours.size, bool), xr.Dataset()

    def matrix(called: np.ndarray) -> np.ndarray:
        return scores.confusion(called[used], theirs[used], 3)

    rows = {"all pixels": matrix(ours)}
    if "solar_zenith_angle" in pairs:
        used &= pairs["solar_zenith_angle"].values < _XU_SOLAR_ZENITH
        rows[f"+ solar zenith < {_XU_SOLAR_ZENITH:g}"] = matrix(ours)
    if "split_window_difference" in pairs:
        sweep = (matrix(_thin_ice(pairs, ours, float(limit))) for limit in _THRESHOLDS)
        table["hit_rate_by_threshold"] = _hit_rates("threshold", sweep)
        about = {"long_name": "split-window difference above which cold cloud is ice", "units": "K"}
        table["threshold"] = xr.Variable("threshold", _THRESHOLDS, about, {"_FillValue": None})
        ours = _thin_ice(pairs, ours, _XU_SPLIT_WINDOW)
        rows[f"+ split window {_XU_SPLIT_WINDOW:g} K"] = matrix(ours)
    if "blue_reflectance" in pairs:
        used &= (ours == 0) | (pairs["blue_reflectance"].values > _XU_REFLECTANCE)
        rows[f"+ 0.47 um > {_XU_REFLECTANCE:g}"] = matrix(ours)
    counts = [row.sum() for row in rows.values()]
    table["hit_rate_by_condition"] = _hit_rates("condition", rows.values())
    table["condition_count"] = _count("condition", counts, "pixels scored under the condition")
    table["condition"] = _labels("condition", list(rows), "conditions, added one by one")
    return table


def _thin_ice(pairs: xr.Dataset, ours: np.ndarray, threshold: float) -> np.ndarray:
    thin = pairs["split_window_difference"].values > threshold
    cold = pairs["window_temperature"].values < FREEZING
    return np.where(thin & cold & (ours >= _WATER) & (ours < 255), _ICE, ours)


def _hit_rates(dim: str, matrices: Iterable[np.ndarray]) -> xr.Variable:
    rates = np.array([scores.hit_rates(matrix) for matrix in matrices], np.float32)
    return xr.Variable((dim, "category"), rates, {"long_name": "hit rate", "units": "1"})


def _count(dims: Any, values: Any, long_name: str) -> xr.Variable:
    return xr.Variable(dims, np.array(values, np.int32), {"long_name": long_name, "units": "1"})


def _with_interval(name: str, dim: str, value: Any, interval: Any) -> dict[str, xr.Variable]:
    about = {"long_name": f"95 % interval of {name}, from a block bootstrap"}
    return {
        name: xr.Variable(dim, value.astype(np.float32), {"long_name": _LONG_NAMES[name]}),
        f"{name}_interval": xr.Variable((dim, "bound"), interval.astype(np.float32), about),
    }


def _blocks(pairs: xr.Dataset, used: np.ndarray) -> np.ndarray:
    return scores.blocks_of(*(pairs[n].values[used] for n in ("latitude", "longitude", "time")))


def _by_group(table_of: Callable, pairs: xr.Dataset, by: Sequence[str]) -> xr.Dataset:
    """Return the table of all the pairs, or else those of each subset along ``group``."""
    groups = _groups(pairs, by)
    if not by:
        return table_of(groups["all"])
    table = xr.concat([table_of(used) for used in groups.values()], "group", data_vars="all")
    names = _labels("group", list(groups), "subset of the pairs")
    return table.transpose(..., "group", "bound").assign_coords(group=names)


def _groups(pairs: xr.Dataset, by: Sequence[str]) -> dict[str, np.ndarray]:
    groups = {"all": np.ones(pairs.sizes["pair"], bool)}
    for split in by:
        needed = f"{split}_angle" if split.endswith("zenith") else split
        if split not in ("phase", "surface") and needed not in pairs:
            raise MissingInputError(f"These pairs have no {needed} to be split by.")
        if split == "phase":
            phase = pairs["pair_phase"].values
            groups |= {"liquid": phase == Phase.LIQUID, "ice": phase == Phase.ICE}
        elif split == "surface":
            land = observation.is_land(pairs[["latitude", "longitude"]]).values
            groups |= {"land": land, "sea": ~land}
        elif split == "track":
            track = pairs["track"].values
            groups |= {f"track {number}": track == number for number in np.unique(track)}
        else:
            angle = pairs[needed].values
            for low, high in pairwise(_ANGLE_EDGES):
                groups[f"{split} {low}-{high}"] = (low <= angle) & (angle < high)
    return groups
