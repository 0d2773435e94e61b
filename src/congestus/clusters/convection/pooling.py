"""Gathers the screened pixels of each storm of a scan, with the cumulus around it. NumPy only."""

from typing import Any

import numpy as np

from congestus.clusters.frames import Columns, whole_labels
from congestus.clusters.summaries.gathering import Frame
from congestus.clusters.summaries.types import CONVECTIVE, ClusterType, is_flat
from congestus.clusters.zoning.rules import LevelStatus
from congestus.core.constants import ALL_ICE, KM_PER_DEGREE

SAMPLES = {
    "row": ("i4", "place along cluster of the storm that the pixel serves, from 0"),
    "temperature": ("f4", "10.8 um temperature of the cloudy part, in K"),
    "radius": ("f4", "effective radius from 3.7 um as liquid, in um"),
    "kind": ("u1", "4 times the censoring (below, exact, above) plus the phase"),
    "ice_radius": ("f4", "effective radius of ice, in um"),
    "ice_top": ("f4", "temperature of the top from the infrared retrieval, in K"),
    "brightness": ("f4", "visible reflectance"),
    "grade": ("u1", "strictest screening that the pixel passes"),
    "flat": ("u1", "whether the top is flat"),
    "layered": ("u1", "whether cirrus lies over lower cloud"),
    "unmixed": ("u1", "whether the cloudy share of the pixel is known"),
    "block": ("i4", "number that neighbouring pixels share"),
}
"""What is kept of a pixel, once for each row of the table that it serves; with type and meaning."""

_BLOCK = 0.5  # degrees; fixed to the Earth, so that a crop has the same blocks


def gather(
    images: Columns, frame: Frame, *, reach: float, only_near: bool, only_convective: bool
) -> Columns:
    """Return the summary of a scan's storms, why they can have no levels, and their ``samples``.

    A convective storm also gets the lower cloud within `reach` km of its core. With `only_near`,
    its own pixels beyond that distance are left out, and a wide anvil extends the distance for the
    lower tops at its rim.
    """
    table = frame.summary(images, "cluster_pixel_count")
    table["withheld"] = _reasons(images, frame, only_convective)
    pools = _pools(images, frame, reach, only_near) if "grade" in images else {}
    index = np.concatenate([np.empty(0, int), *pools.values()])
    own = {name: image.take(index) for name, image in images.items() if name != "label"}
    own["row"] = np.repeat(list(pools), [pool.size for pool in pools.values()])
    if index.size:
        own["brightness"], own["block"] = np.fmax(own["visible"], 0), _blocks(own, index)
        own["flat"] = is_flat(own["signs"]) if "signs" in own else np.zeros(index.size)
        own["ice_radius"] = np.where(own.get("is_ice", False), own.get("ice_radius", 0), np.nan)
    samples = {
        name: np.broadcast_to(own.get(name, 0), index.size).astype(kind)
        for name, (kind, _) in SAMPLES.items()
    }
    return table | {"samples": samples}  # type: ignore[return-value]


def _reasons(images: Columns, frame: Frame, only_convective: bool) -> np.ndarray:
    """Return why each row can have no levels, or 0."""
    table = frame.table
    kind, sizes = table["cluster_type"], table["pixel_count"]
    dark, blind = (
        np.bincount(frame.rows[images[name].take(frame.index)], minlength=kind.size)
        if name in images
        else 0
        for name in ("low_sun", "blind")
    )
    reasons = {
        LevelStatus.OBLIQUE_VIEW: table["at_limb"] & only_convective,
        LevelStatus.LAYER_CLOUD: (kind == ClusterType.LAYERED) & only_convective,
        LevelStatus.CIRRUS: (kind == ClusterType.CIRRUS) & only_convective,
        LevelStatus.MISSING_BANDS: (blind > 0.5 * sizes) | ("grade" not in images),
        LevelStatus.LOW_SUN: dark > 0.5 * sizes,
    }
    return np.select(list(reasons.values()), list(reasons), 0).astype(np.uint8)


def _pools(images: Columns, frame: Frame, reach: float, only_near: bool) -> dict[int, np.ndarray]:
    """Return the flat index of the screened pixels of each row."""
    table, screened = frame.table, (images["grade"] > 0) & (images["temperature"] > 0)
    usable = np.flatnonzero(screened.take(frame.index))
    reaches = np.full(table["cluster_id"].size, reach)
    if only_near and reach:
        is_anvil = images["temperature"].take(frame.index) <= ALL_ICE
        share = np.bincount(frame.rows, is_anvil, reaches.size) / table["pixel_count"]
        reaches = np.fmax(np.sqrt(share * table["area"] / np.pi) + reach / 2, reach)
        reaches = reaches.clip(max=2 * reach)
        places = {
            name: images[name].take(frame.index[usable]) for name in ("latitude", "longitude")
        }
        km = np.where(is_anvil[usable], reach, reaches[frame.rows[usable]])
        usable = usable[_is_near(places, table, frame.rows[usable], km)]
    usable = usable[np.argsort(frame.rows[usable], kind="stable")]
    starts = np.searchsorted(frame.rows[usable], np.arange(table["cluster_id"].size + 1))
    around = _cumulus(table, images, np.flatnonzero(screened)) if reach else {}
    pools = {}
    for row, kind in enumerate(table["cluster_type"]):
        pools[row] = frame.index[usable[starts[row] : starts[row + 1]]]
        if around and kind in CONVECTIVE:
            pools[row] = np.sort(np.append(pools[row], _near(around, table, row, reaches[row])))
    return pools


def _cumulus(table: Columns, images: Columns, screened: np.ndarray) -> Columns:
    """Return the screened pixels that a storm may borrow, in order of latitude."""
    layers = table["cluster_id"][table["cluster_type"] == ClusterType.LAYERED]
    index = screened[images["temperature"].take(screened) > ALL_ICE]
    index = index[~np.isin(whole_labels(images["label"].take(index)), layers)]
    index = index[np.argsort(images["latitude"].take(index))]
    names = ("latitude", "longitude", "temperature", "label")
    return {"index": index, **{name: images[name].take(index) for name in names}}


def _near(around: Columns, table: Columns, row: int, distance: float) -> np.ndarray:
    """Return the pixels of other cloud, no higher than a storm, within `distance` of its core."""
    latitude, reach = table["core_latitude"][row], np.float32(distance / KM_PER_DEGREE)
    first, last = np.searchsorted(around["latitude"], [latitude - reach, latitude + reach])
    belt = {name: values[first:last] for name, values in around.items()}
    lower = belt["temperature"] >= table["min_temperature"][row]
    other = belt["label"] != table["cluster_id"][row]
    return belt["index"][_is_near(belt, table, row, distance) & lower & other]


def _is_near(pixels: Columns, table: Columns, rows: int | np.ndarray, km: Any) -> np.ndarray:
    latitude, east = (
        table["core_latitude"][rows],
        pixels["longitude"] - table["core_longitude"][rows],
    )
    east = (east - 360 * np.rint(east / 360)) * np.cos(np.radians(latitude))
    return east**2 + (pixels["latitude"] - latitude) ** 2 <= np.float32(km / KM_PER_DEGREE) ** 2


def _blocks(pixels: Columns, index: np.ndarray) -> np.ndarray:
    """Return a number that neighbouring pixels share."""
    if "latitude" not in pixels:
        return index // 16
    north, east = (np.floor(pixels[name] / _BLOCK) for name in ("latitude", "longitude"))
    return north * 1000 + east % (360 / _BLOCK)
