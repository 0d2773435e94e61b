"""Lays out the scores of matched pairs as tables."""

from collections.abc import Iterator, Sequence
from itertools import pairwise, product
from typing import Any

import numpy as np
import xarray as xr

from congestus import observation
from congestus.core.codes import Mask, Phase
from congestus.core.constants import FREEZING
from congestus.core.errors import CongestusError, MissingInputError
from congestus.products import QUANTITIES, THICKNESS
from congestus.validation import scores

SPLITS = ("phase", "surface", "satellite_zenith", "solar_zenith", "track")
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
}
_WATER, _ICE = 1, 2
_XU_SOLAR_ZENITH, _XU_SPLIT_WINDOW, _XU_REFLECTANCE = 65.0, 2.5, 0.4
_THRESHOLDS = np.arange(0, 6.1, 0.25, dtype=np.float32)


def labels(dim: str, values: Sequence[str], long_name: str) -> xr.Variable:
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
    quantities, groups = list(paired_values(pairs)), _groups(pairs, by)
    if not quantities:
        return xr.Dataset()
    rows = []
    for (_, ours, theirs), group in product(quantities, groups.values()):
        used = group & np.isfinite(ours + theirs)
        rows.append(
            (used.sum(), *scores.continuous(ours[used], theirs[used], _blocks(pairs, used)))
        )
    dims, shape = ("quantity", "group"), (len(quantities), len(groups))
    counts, values, intervals = (
        np.reshape(column, shape + column[0].shape) for column in zip(*rows, strict=True)
    )
    table = {"n": _count(dims, counts, "number of pairs")}
    for k, name in enumerate(scores.SCORES):
        table |= _with_interval(name, dims, values[..., k], intervals[..., k, :], _LONG_NAMES[name])
    names = labels("quantity", [name for name, _, _ in quantities], "quantity compared")
    return _grouped(xr.Dataset(table, {"quantity": names}), groups, by)


def categorical_table(pairs: xr.Dataset, by: Sequence[str]) -> xr.Dataset:
    """Return the confusion matrix, hit rates and false alarms of phase, or else of the mask."""
    name = next((n for n in CLASSES if n in pairs and f"reference_{n}" in pairs), None)
    if name is None:
        return xr.Dataset()
    ours, theirs = (_class_codes(pairs[side + name].values, name) for side in ("", "reference_"))
    classes, groups = CLASSES[name], _groups(pairs, by)
    rows = [_categorical(pairs, ours, theirs, used, classes) for used in groups.values()]
    table = xr.concat(rows, "group", data_vars="all").transpose(..., "group", "bound")
    if not table["confusion"].any():
        return xr.Dataset()
    table = table.assign_coords(
        category=labels("category", [*classes[:3], "total"], "class that is scored"),
        reference_class=labels("reference_class", classes, "class in the reference"),
        satellite_class=labels("satellite_class", classes, "class in the scans"),
    )
    table = _grouped(table, groups, by)
    return table.merge(_conditions(pairs, ours, theirs)) if name == "cloud_top_phase" else table


def _categorical(
    pairs: xr.Dataset, ours: np.ndarray, theirs: np.ndarray, used: np.ndarray, classes: tuple
) -> xr.Dataset:
    size = min(len(classes), 3)
    matrix = scores.confusion(ours[used], theirs[used], len(classes)).astype(np.int32)
    scored = used & (ours < size) & (theirs < size)
    terms = (theirs[scored] * size + ours[scored]) == np.arange(size * size)[:, None]
    blocks, seen = _blocks(pairs, scored), matrix[:size, :size].sum(axis=1)
    table = {
        "confusion": _count(("reference_class", "satellite_class"), matrix, "pixels by class"),
        "category_count": _count("category", np.append(seen, seen.sum()), "reference's pixels"),
        "left_out": _count(
            (),
            used.sum() - scored.sum(),
            "pixels that are mixed, unknown or without data in the scans or the reference",
        ),
    }
    rates = {"hit_rate": scores.hit_rates, "false_alarm_ratio": scores.false_alarm_ratios}
    for name, rate in rates.items():

        def score(sums: np.ndarray, rate: Any = rate) -> np.ndarray:
            return rate(sums.reshape(size, size, *sums.shape[1:]))

        value, interval = scores.with_interval(score, terms, blocks)
        table |= _with_interval(name, ("category",), value, interval, name.replace("_", " "))
    return xr.Dataset(table)


def _conditions(pairs: xr.Dataset, ours: np.ndarray, theirs: np.ndarray) -> xr.Dataset:
    """Return table 3 and figure 6 of Xu et al. (2023), as far as the bands allow."""
    used = np.ones(ours.size, bool)
    rows, sweep = {"all pixels": (used, ours)}, xr.Dataset()
    if "solar_zenith_angle" in pairs:
        used = pairs["solar_zenith_angle"].values < _XU_SOLAR_ZENITH
        rows[f"+ solar zenith < {_XU_SOLAR_ZENITH:g}"] = used, ours
    if "split_window_difference" in pairs:
        rates = [
            _rates(used, _thin_ice(pairs, ours, float(limit)), theirs) for limit in _THRESHOLDS
        ]
        limits = {
            "long_name": "split-window difference above which cold cloud is ice",
            "units": "K",
        }
        sweep = xr.Dataset(
            {"hit_rate_by_threshold": _rate(("threshold", "category"), rates)},
            {"threshold": xr.Variable("threshold", _THRESHOLDS, limits, {"_FillValue": None})},
        )
        ours = _thin_ice(pairs, ours, _XU_SPLIT_WINDOW)
        rows[f"+ split window {_XU_SPLIT_WINDOW:g} K"] = used, ours
    if "blue_reflectance" in pairs:
        used = used & ((ours == 0) | (pairs["blue_reflectance"].values > _XU_REFLECTANCE))
        rows[f"+ 0.47 um > {_XU_REFLECTANCE:g}"] = used, ours
    rates = [_rates(kept, called, theirs) for kept, called in rows.values()]
    counts = [
        scores.confusion(called[kept], theirs[kept], 3).sum() for kept, called in rows.values()
    ]
    return sweep.assign(
        hit_rate_by_condition=_rate(("condition", "category"), rates),
        condition_count=_count("condition", counts, "pixels scored under the condition"),
    ).assign_coords(condition=labels("condition", list(rows), "conditions, added one by one"))


def _thin_ice(pairs: xr.Dataset, ours: np.ndarray, threshold: float) -> np.ndarray:
    thin = pairs["split_window_difference"].values > threshold
    cold = pairs["window_temperature"].values < FREEZING
    return np.where(thin & cold & (ours >= _WATER) & (ours < 255), _ICE, ours)


def _rates(used: np.ndarray, ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    return scores.hit_rates(scores.confusion(ours[used], theirs[used], 3))


def _rate(dims: tuple[str, str], values: Any) -> xr.Variable:
    return xr.Variable(dims, np.array(values, np.float32), {"long_name": "hit rate", "units": "1"})


def _count(dims: Any, values: Any, long_name: str) -> xr.Variable:
    return xr.Variable(dims, np.array(values, np.int32), {"long_name": long_name, "units": "1"})


def _with_interval(
    name: str, dims: tuple[str, ...], value: np.ndarray, interval: np.ndarray, long_name: str
) -> dict[str, xr.Variable]:
    about = {"long_name": f"95 % interval of {name}, from a block bootstrap"}
    return {
        name: xr.Variable(dims, value.astype(np.float32), {"long_name": long_name}),
        f"{name}_interval": xr.Variable((*dims, "bound"), interval.astype(np.float32), about),
    }


def _blocks(pairs: xr.Dataset, used: np.ndarray) -> np.ndarray:
    return scores.blocks_of(*(pairs[n].values[used] for n in ("latitude", "longitude", "time")))


def _grouped(table: xr.Dataset, groups: dict[str, np.ndarray], by: Sequence[str]) -> xr.Dataset:
    if not by:
        return table.isel(group=0)
    return table.assign_coords(group=labels("group", list(groups), "subset of the pairs"))


def _groups(pairs: xr.Dataset, by: Sequence[str]) -> dict[str, np.ndarray]:
    groups = {"all": np.ones(pairs.sizes["pair"], bool)}
    for split in by:
        if split == "phase":
            phase = pairs["pair_phase"].values
            groups |= {"liquid": phase == Phase.LIQUID, "ice": phase == Phase.ICE}
        elif split == "surface":
            land = observation.is_land(pairs[["latitude", "longitude"]]).values
            groups |= {"land": land, "sea": ~land}
        elif split == "track":
            if "track" not in pairs:
                raise CongestusError("Only a lidar's pairs can be split by track.")
            track = pairs["track"].values
            groups |= {f"track {number}": track == number for number in np.unique(track)}
        else:
            if f"{split}_angle" not in pairs:
                raise MissingInputError(
                    f"The pairs cannot be split by {split}, because they do not have that variable."
                )
            angle = pairs[f"{split}_angle"].values
            for low, high in pairwise(_ANGLE_EDGES):
                groups[f"{split} {low}-{high}"] = (low <= angle) & (angle < high)
    return groups
