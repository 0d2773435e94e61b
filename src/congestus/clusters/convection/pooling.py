"""The profiles of one scan's storms, each pooled with the cumulus around it. NumPy only."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from congestus.clusters.convection import levels
from congestus.clusters.convection.sampling import fill_bins, resampled
from congestus.clusters.convection.screening import LOOSE, STRICT, USUAL
from congestus.clusters.frames import Columns, whole_labels
from congestus.clusters.profiles.percentiles import GROUP_SHIFT, pack
from congestus.clusters.profiles.step import Bins
from congestus.clusters.summaries.gathering import Frame
from congestus.clusters.summaries.types import CONVECTIVE, ClusterType, is_flat
from congestus.clusters.zoning.rules import LevelStatus
from congestus.clusters.zoning.step import BASE_OFFSET, WARMEST_BASE
from congestus.core.constants import ALL_ICE, FREEZING, KM_PER_DEGREE
from congestus.products import RADIUS

# Each screening: the grade that a pixel needs, and the brightest share of a bin that is kept.
_SCREENINGS = ((USUAL, 0.4), (LOOSE, 0.7), (STRICT, 0.2))
_BLOCK = 0.5  # degrees; fixed to the Earth, so that a crop has the same blocks
_DRAWS = 40
_USED = ("temperature", "radius", "kind", "grade", "signs", "layered", "latitude", "longitude")


class Settings(NamedTuple):
    """See `storms`."""

    bins: Bins
    surroundings: float
    rain_radius: float
    only_convective: bool


def storm_frame(images: Columns, frame: Frame, settings: Settings) -> Columns:
    """Return the summary, profiles, ``levels`` and reasons to withhold them, for one scan."""
    table = frame.summary(images, "cluster_pixel_count")
    table["withheld"] = _reasons(images, frame, settings.only_convective)
    count, bins = table["cluster_id"].size, settings.bins
    table |= {
        "levels": np.full(count, None),
        "warmest_temperature": np.full(count, np.nan, np.float32),
        "lowest_top": np.full(count, np.nan),
        "bin_span": np.full((count, bins.size), np.nan, np.float32),
        "layer_share": np.zeros((count, bins.size, 2), np.float32),
    }
    spread = np.zeros((count, bins.size, len(bins.percentiles)), np.float32)
    samples = [np.empty(0, np.uint64)]
    for row, storm in _pools(images, frame, settings.surroundings) if "grade" in images else ():
        found = _profile(storm, row, settings, resample=not table["withheld"][row])
        samples.append(found.pop("samples"))
        spread[row] = found.pop("spread", 0)
        for name, value in found.items():
            table[name][row] = value
    table |= bins.describe(np.concatenate(samples), count)
    # Neighbouring pixels are alike, so the intervals of independent pixels are too narrow.
    lower, upper = table[f"{RADIUS}_lower"], table[f"{RADIUS}_upper"]
    np.minimum(lower, (table[RADIUS] - 1.96 * spread).clip(0), out=lower)
    np.maximum(upper, table[RADIUS] + 1.96 * spread, out=upper)
    return table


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


def _pools(images: Columns, frame: Frame, surroundings: float) -> Iterator[tuple[int, Columns]]:
    """Yield each row that has screened pixels, with those pixels in order of temperature."""
    table, screened = frame.table, (images["grade"] > 0) & (images["temperature"] > 0)
    usable = np.flatnonzero(screened.take(frame.index))
    usable = usable[np.argsort(frame.rows[usable], kind="stable")]
    starts = np.searchsorted(frame.rows[usable], np.arange(table["cluster_id"].size + 1))
    around = _cumulus(table, images, np.flatnonzero(screened)) if surroundings else {}
    for row, kind in enumerate(table["cluster_type"]):
        index = frame.index[usable[starts[row] : starts[row + 1]]]
        if around and kind in CONVECTIVE:
            index = np.append(index, _near(around, table, row, surroundings))
        if index.size:
            bits = images["temperature"].take(index).view(np.int32).astype(np.int64)
            index = np.sort(bits << 32 | index) & 0xFFFFFFFF  # positive floats order as their bits
            storm = {name: images[name].take(index) for name in _USED if name in images}
            brightness = np.fmax(images["visible"].take(index), 0, dtype=np.float32)
            yield row, storm | {"index": index, "brightness": brightness}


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
    latitude, longitude = table["core_latitude"][row], table["core_longitude"][row]
    reach = np.float32(distance / KM_PER_DEGREE)
    first, last = np.searchsorted(around["latitude"], [latitude - reach, latitude + reach])
    belt = {name: values[first:last] for name, values in around.items()}
    east = belt["longitude"] - longitude
    east = (east - 360 * np.rint(east / 360)) * np.cos(np.radians(latitude))
    near = east**2 + (belt["latitude"] - latitude) ** 2 <= reach**2
    lower = belt["temperature"] >= table["min_temperature"][row]
    return belt["index"][near & lower & (belt["label"] != table["cluster_id"][row])]


def _profile(storm: Columns, row: int, settings: Settings, *, resample: bool) -> dict[str, Any]:
    bins, centres = settings.bins, settings.bins.centres
    members, starts, span, medians = _binned(storm, bins, centres, *_SCREENINGS[0])
    sizes = np.diff(starts)
    groups = np.repeat(np.arange(bins.size), sizes)
    found = {
        "samples": pack(row * bins.size + groups, storm["radius"][members], storm["kind"][members]),
        "bin_span": span,
        "warmest_temperature": storm["temperature"][members].max() if members.size else np.nan,
    }
    if not resample or np.isnan(medians).all():
        return found
    if settings.only_convective and "signs" in storm:  # a table of pixels has no texture
        flat, under_cirrus = is_flat(storm["signs"][members]), storm["layered"][members]
        counts = [np.bincount(groups, chosen, bins.size) for chosen in (flat, flat | under_cirrus)]
        found["layer_share"] = (counts / sizes.clip(1)).T
    blocks = _blocks(storm)
    # A random half of the blocks varies about the whole as the whole does about the truth.
    chosen = np.random.default_rng(0).integers(0, 2, (blocks.max() + 1, _DRAWS // 2), np.uint8).T
    chosen = np.ascontiguousarray(np.vstack([chosen, 1 - chosen]))
    shares = np.array(bins.percentiles) / 100
    radius = storm["radius"][members]
    draws = resampled(radius, blocks[members], starts, bins.min_pixels, chosen, shares)
    others = [_binned(storm, bins, centres, *screening)[3] for screening in _SCREENINGS[1:]]
    profiles = np.vstack([medians, *others, draws[:, :, bins.percentiles.index(50)]])
    read = levels.read_levels(centres[::-1].copy(), profiles[:, ::-1].copy(), settings.rain_radius)
    known = np.isfinite(draws).sum(0).clip(1)
    spread = np.sqrt(np.nansum((draws - np.nansum(draws, 0) / known) ** 2, 0) / known)
    filled = centres[np.isfinite(medians)]
    # The lowest tops are small and dim, so only the loose screening shows where they end.
    edge = centres[np.isfinite(others[0])].max(initial=filled[-1])
    found["lowest_top"] = min(edge + bins.width / 2, storm["temperature"][-1])
    return found | {"levels": levels.with_errors(*read, filled), "spread": spread}


def _binned(
    storm: Columns, bins: Bins, centres: np.ndarray, grade: int, share: float
) -> tuple[np.ndarray, ...]:
    """Return `fill_bins` of one screening, with each bin in order of radius, and the medians."""
    above_base = storm["temperature"] < WARMEST_BASE - BASE_OFFSET
    passed = np.flatnonzero((storm["grade"] >= grade) & above_base)
    edges = np.append(centres, centres[-1] + bins.width) - bins.width / 2
    members, starts, span = fill_bins(
        storm["temperature"][passed], storm["brightness"][passed], edges, bins.min_pixels, share
    )
    members, sizes = passed[members], np.diff(starts)
    key = np.repeat(np.arange(bins.size) << GROUP_SHIFT, sizes)
    members = members[np.argsort(key | storm["radius"][members].view(np.int32))]
    medians, filled = np.full(bins.size, np.nan), np.flatnonzero(sizes >= bins.min_pixels)
    middle = (starts[filled] + (sizes[filled] - side) // 2 for side in (0, 1))
    medians[filled] = sum(storm["radius"][members[place]] for place in middle) / 2
    # The profile ends where hot ground begins to show.
    ground = np.flatnonzero((medians < levels.SMALLEST_DROPS) & (centres > FREEZING + 5))
    end = ground[0] if ground.size else bins.size
    medians[end:] = span[end:] = np.nan
    return members[: starts[end]], starts.clip(max=starts[end]), span, medians


def _blocks(storm: Columns) -> np.ndarray:
    """Return the number, from 0, of each pixel's block."""
    if "latitude" not in storm:
        return np.unique(storm["index"] // 16, return_inverse=True)[1]
    north, east = (np.floor(storm[name] / _BLOCK) for name in ("latitude", "longitude"))
    return np.unique(north * 1000 + east % (360 / _BLOCK), return_inverse=True)[1]
