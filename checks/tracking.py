"""Tracks of simulated storms against their truth, and five checks on real sequences."""

from collections import Counter
from collections.abc import Callable, Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.image import imread
from scipy import ndimage

from checks.data import data_folder
from checks.page import publish, real, simulated
from checks.tobac_peer import with_tobac
from congestus import observation
from congestus.clusters.summaries.types import CONVECTIVE, ClusterType
from congestus.clusters.tracking.records import merges, without_tracks
from congestus.simulate import Sky, Storm

Method = Callable[[xr.Dataset], np.ndarray]
"""From scans to their track numbers, on (time, y, x)."""

TARGETS = {"continue": 0.92, "clear": 0.99, "sound": 0.99, "dropped": 0.95, "drift": 0.95}
HEADINGS = {
    "continue": "A large cluster's track continues",
    "clear": "An obvious successor keeps the track",
    "sound": "Linked clusters overlap by a quarter",
    "dropped": "Same links from every second scan",
    "drift": "Same links of small clusters with a false drift",
}
LARGE, SMALL = (400, np.inf), (20, 399)
SLIDE = 10
_HEIGHT = 35_785_863.0


def as_scans(temperature: np.ndarray, times: object, line: int, column: int) -> xr.Dataset:
    """Return images as FY-4A's 10.8 µm band, beginning at this line and column of its 4 km disk."""
    step = np.radians(2**16 / 10_233_137) * _HEIGHT
    view = {"grid_mapping_name": "geostationary", "sweep_angle_axis": "y"}
    view |= {"longitude_of_projection_origin": 104.7, "perspective_point_height": _HEIGHT}
    view |= {"semi_major_axis": 6_378_137.0, "semi_minor_axis": 6_356_752.3}
    band = {"units": "K", "wavelength": 10.8, "grid_mapping": "crs"}
    coords = {
        "time": times,
        "y": ("y", (1373.5 - line - np.arange(temperature.shape[1])) * step, {"units": "m"}),
        "x": ("x", (column + np.arange(temperature.shape[2]) - 1373.5) * step, {"units": "m"}),
        "crs": ((), 0, view),
    }
    return xr.Dataset({"C12": (("time", "y", "x"), temperature.astype("f4"), band)}, coords)


def open_sequence(folder: Path) -> xr.Dataset:
    """Return a folder of FY-4A infrared pictures (NSMC/CMA) as scans. The scale is approximate."""
    paths = sorted(folder.glob("*.png"))
    grey = np.stack([np.atleast_3d(imread(path))[..., 0] for path in paths])
    times = pd.to_datetime([path.name[:14] for path in paths], format="%Y%m%d%H%M%S")
    return as_scans(320 - 140 * grey, times, 190, 750)


def ours(ds: xr.Dataset) -> np.ndarray:
    return ds.clusters.track()["track_id"].values


def overlap_table(first: np.ndarray, second: np.ndarray) -> pd.DataFrame:
    """Return the pixels shared by each pair of labels, their sizes, and the IoU."""
    both = (first > 0) & (second > 0)
    keys, shared = np.unique(first[both].astype(np.int64) << 32 | second[both], return_counts=True)
    a, b = keys >> 32, keys & (2**32 - 1)
    size_a, size_b = np.bincount(first.ravel())[a], np.bincount(second.ravel())[b]
    iou = shared / (size_a + size_b - shared)
    return pd.DataFrame(
        {"a": a, "b": b, "of_smaller": shared / np.minimum(size_a, size_b), "iou": iou}
    )


def sized(frame: np.ndarray, limits: tuple[float, float] = (1, np.inf)) -> set[int]:
    sizes = np.bincount(frame.ravel())
    return set(np.flatnonzero((sizes >= limits[0]) & (sizes <= limits[1])).tolist()) - {0}


def own_checks(tracks: np.ndarray) -> dict[str, list[bool]]:
    """Return the outcomes of continue, clear and sound, for the large clusters."""
    outcomes: dict[str, list[bool]] = {"continue": [], "clear": [], "sound": []}
    for first, second in pairwise(tracks):
        large, following = sized(first, LARGE), sized(second)
        pairs = overlap_table(first, second)
        pairs = pairs[pairs["a"].isin(large)]
        same = pairs["a"] == pairs["b"]
        sound = set(pairs["a"][same & (pairs["of_smaller"] >= 0.25)])
        outcomes["continue"] += [number in following for number in large]
        outcomes["clear"] += same[pairs["iou"] > 0.5].tolist()
        outcomes["sound"] += [number in sound for number in large & following]
    return outcomes


def agreement(one: np.ndarray, other: np.ndarray, limits: tuple[float, float]) -> Iterator[bool]:
    """Yield, for each link that either run makes between clusters of both, whether both do."""
    twins = []
    for first, second in zip(one, other, strict=True):
        pairs = overlap_table(first, second).query("iou > 0.9")
        twins.append(dict(zip(pairs["a"], pairs["b"], strict=True)))
    for frame, (now, then) in zip(one, pairwise(twins), strict=False):
        back = {b: a for a, b in then.items()}
        starts = sized(frame, limits) & set(now)
        links = [{(a, a) for a in starts if a in then}]
        links.append({(a, back[now[a]]) for a in starts if now[a] in back})
        yield from (link in links[0] and link in links[1] for link in links[0] | links[1])


def five_checks(ds: xr.Dataset, method: Method = ours) -> dict[str, tuple[float, int]]:
    """Return the share of cases that pass each check, and their number."""
    tracks = method(ds)
    outcomes = own_checks(tracks)
    thinned = method(ds.isel(time=slice(None, None, 2)))
    outcomes["dropped"] = list(agreement(tracks[::2], thinned, LARGE))
    # A window that moves west over the picture makes the picture slide east.
    width = ds.sizes["x"] - SLIDE * (len(tracks) - 1)
    windows = [np.s_[k, :, -width - SLIDE * k :] for k in range(len(tracks))]
    slid = ds.isel(x=slice(width))
    slid["C12"] = slid["C12"].copy(data=[ds["C12"].values[at][:, :width] for at in windows])
    still = np.stack([tracks[at][:, :width] for at in windows])
    outcomes["drift"] = list(agreement(still, method(slid), SMALL))
    return {name: (float(np.mean(passed)), len(passed)) for name, passed in outcomes.items()}


def report_real(folder: Path, methods: dict[str, Method]) -> str:
    columns = {}
    for name, method in methods.items():
        for sequence in ("convection", "typhoon"):
            scores = five_checks(open_sequence(folder / "data/fy4a_infrared" / sequence), method)
            columns[name, sequence] = {
                HEADINGS[check]: f"{100 * share:.1f} ({count:,})"
                for check, (share, count) in scores.items()
            }
    caption = (
        "Per cent of cases in the sequences that pass each test, with the number of cases in "
        "brackets. A large cluster has at least 400 pixels. Its successor is obvious if they "
        "share over half of their joint area. The last two tests track again, without every "
        "second scan or with a false drift added, and compare the links."
    )
    return real(caption, pd.DataFrame(columns))


def report_new_cores(folder: Path) -> str:
    """Say how many new cores (below 235 K, 4-25 pixels) are the coldest spot of a cluster."""
    ds = open_sequence(folder / "data/fy4a_infrared/convection").cloud.mask()
    temperature, counts = ds["C12"].values, Counter[str]()
    for k in range(1, len(temperature), 3):
        cores = ndimage.label(temperature[k] < 235, np.ones((3, 3)))[0]
        old = ndimage.binary_dilation(temperature[k - 1] < 235, iterations=3)
        new = sized(cores, (4, 25)) - set(cores[old].tolist())
        counts["new"] += len(new)
        for name in ("default", "fine"):
            labels = ds.isel(time=k).clusters.segment(fine=name == "fine")["cluster_id"].values
            coldest = ndimage.minimum_position(temperature[k], labels, sorted(sized(labels)))
            counts[name] += len(new & {cores[place] for place in coldest})
    return real(
        f"Of {counts['new']} new cores in the convection sequence (below 235 K, 4-25 pixels), "
        f"{counts['default']} get their own cluster, or {counts['fine']} with `fine=True`."
    )


def report_growth(folder: Path) -> str:
    """Say how often the clusters that only their growth makes convective come to look so."""
    tracked = open_sequence(folder / "data/fy4a_infrared/convection").clusters.track()
    table = tracked.clusters.summary().to_dataframe()
    alone = without_tracks(tracked).clusters.summary().cluster_type.values
    looks = pd.Series(np.isin(alone, CONVECTIVE), table.index, float).groupby(table.track_id)
    later = pd.concat([looks.shift(-scans) for scans in range(1, 5)], axis=1).max(axis=1)
    changed, layered = table.cluster_type != alone, table.cluster_type == ClusterType.LAYERED
    return real(
        f"In that sequence {changed.sum()} clusters are convective only by their growth. Within an "
        f"hour {100 * later[changed].mean():.0f} % of them also look convective, against "
        f"{100 * later[layered].mean():.0f} % of those that stay layered."
    )


def random_sky(seed: int) -> Sky:
    """Return four pairs of storms: one merges, one splits, one passes, and one has a newcomer."""
    rng = np.random.default_rng(seed)
    storms: list[Storm] = []

    def add(place: complex, velocity: complex, **options: object) -> None:
        usual = {"birth": -70, "lifetime": 400, "size": rng.uniform(70, 90)}
        usual |= {"top_temperature": rng.uniform(205, 220)}
        speed = (velocity.real, velocity.imag)
        storms.append(Storm(place.real, place.imag, velocity=speed, **(usual | options)))

    def heading() -> complex:
        return complex(np.exp(2j * np.pi * rng.random()))

    main = {"size": 105, "top_temperature": 198}
    wind = rng.uniform(3, 12) * heading()
    add(100.7 + 4j, wind, **main)
    add(100.7 + 4j + 2.7 * heading(), 0, lifetime=rng.uniform(250, 290), merges_into=1)
    add(108.7 + 4j, wind, **main)
    add(0, wind + rng.uniform(14, 20) * heading(), birth=rng.uniform(0, 30), splits_from=3)
    along = heading()
    add(100.7 - 4j - (2.2 + 0.8j) * along, 15 * along)
    add(100.7 - 4j + (2.2 + 0.8j) * along, -15 * along)
    add(108.7 - 4j, wind, lifetime=rng.uniform(220, 260))
    born = rng.uniform(30, 70)
    beside = 108.7 - 4j + wind * (born + 70) * 0.06 / 111.2 + 1.5 * heading()
    add(beside, wind, birth=born)
    return Sky(storms)


def observe(sky: Sky, step: int) -> xr.Dataset:
    """Return three hours of the tops of `sky`, with 0.3 K of noise, and the true ``storm_id``."""
    times = pd.date_range(str(sky.start), periods=180 // step + 1, freq=f"{step}min")
    noise = np.random.default_rng(0).normal(0, 0.3, (len(times), 440, 440))
    ds = as_scans(300 + noise, times, 1154, 1154)
    latitude, longitude = (axis.values for axis in observation.position(ds))
    storm_id = np.zeros(noise.shape, np.uint8)
    for image, ids, time in zip(ds["C12"].values, storm_id, times, strict=True):
        centres, near = sky.centres(time), np.zeros(ids.shape, bool)
        for lon, lat in zip(centres["longitude"].values, centres["latitude"].values, strict=True):
            near |= (np.abs(longitude - lon) < 1.15) & (np.abs(latitude - lat) < 1.15)
        truth = sky.at(longitude[near], latitude[near], time)
        image[near] += np.nan_to_num(truth["cloud_top_temperature"].values - 300)
        ids[near] = truth["storm_id"].values
    return ds.assign(storm_id=(ds["C12"].dims, storm_id))


def score_sky(sky: Sky, scans: xr.Dataset) -> Counter[str]:
    """Track the `scans` of `sky`, and count right and wrong links and events."""
    tracked = scans.clusters.track()
    # A track is on the storm that holds its coldest pixel.
    storms = []
    images = (tracked[name].values for name in ("storm_id", "track_id", "C12"))
    for truth, ids, top in zip(*images, strict=True):
        storms.append({n: int(truth[ids == n][top[ids == n].argmin()]) for n in sized(ids)})
    counts: Counter[str] = Counter()
    for now, then in pairwise(storms):
        true = {(a, b) for a in now for b in then if now[a] == then[b]}
        made = {(a, a) for a in now if a in then}
        counts.update(links=len(true | made), right=len(true & made))
    return counts + _score_events(sky, tracked.clusters.summary(), storms)


def _score_events(sky: Sky, table: xr.Dataset, storms: list[dict[int, int]]) -> Counter[str]:
    storm_of = {track: storm for scan in storms for track, storm in scan.items()}
    found = Counter(("merge", storm_of[a], storm_of[b]) for _, a, b in merges(table))
    pieces = zip(table["split_from"].values, table["track_id"].values, strict=True)
    found.update(("split", storm_of[a], storm_of[b]) for a, b in pieces if a)
    numbered = list(enumerate(sky.storms, 1))
    true = [("merge", n, storm.merges_into) for n, storm in numbered if storm.merges_into]
    true += [("split", storm.splits_from, n) for n, storm in numbered if storm.splits_from]
    once = sum(found[event] == 1 for event in true)
    return Counter(events=len(true), once=once, others=found.total() - once)


def report_simulated(skies: int = 6) -> str:
    totals = {5: Counter[str](), 15: Counter[str]()}
    for sky in map(random_sky, range(skies)):
        scans = observe(sky, 5).clusters.segment()
        for step, total in totals.items():
            total += score_sky(sky, scans.isel(time=slice(None, None, step // 5)))
    rows = {
        f"Every {step} minutes": {
            "Links right": f"{n['right']} of {n['links']}",
            "Merges and splits found once": f"{n['once']} of {n['events']}",
            "False events": n["others"],
        }
        for step, n in totals.items()
    }
    caption = f"{skies} scenes of smooth storms, which are easier to track than real cloud."
    return simulated(caption, pd.DataFrame(rows).T)


if __name__ == "__main__":
    data = data_folder(__doc__)
    sequences = report_real(data, {"congestus": ours, "tobac": with_tobac})
    publish("tracking", report_simulated(), sequences, report_new_cores(data), report_growth(data))
