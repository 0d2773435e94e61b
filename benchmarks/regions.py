"""Time and peak memory from a simulated 2 km China scan to GeoJSON, and the same on the real disk.

Each job runs in a process of its own (POSIX only), after one that fills the cache of kernels.
"""

import json
import multiprocessing
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import congestus
from benchmarks.harness import Timing, data_folder, measure, peak_memory, real_disk, report
from congestus.simulate import Deck, Sky, Storm, write_scans

CHINA = (60, 3, 150, 55)


def simulate(folder: Path) -> list[Path]:
    """Write the 2 km and 4 km files of a scan with wide cold decks and forty storms."""
    places = np.random.default_rng(0).uniform((80, 8), (135, 35), (40, 2))
    decks = (
        Deck((100, 20, 125, 33), temperature=258),
        Deck((70, 35, 110, 48), temperature=265, radius=16),
        Deck((115, 36, 145, 50), temperature=228, radius=30, ice=True),
    )
    sky = Sky(tuple(Storm(*place, birth=-100) for place in places), decks)
    return write_scans(folder, sky, times=[0], bbox=CHINA, resolutions=(2000, 4000))


def to_geojson(paths: list[Path], output: Path, bbox: Any = None) -> tuple[Timing, float, str]:
    """Return the time, the process's peak memory in GB, and a description of the job."""
    found = {}

    def job() -> None:
        ds = congestus.open_agri(paths, bbox=bbox)
        regions = ds.cloud.supercooled_regions()
        output.write_text(json.dumps(regions))
        found.update(ds.sizes, regions=len(regions["features"]))

    timing = measure(job, repeats=1, warm_up=False)
    size = f"{found['y']} × {found['x']} pixels, {found['regions']} regions"
    return timing, peak_memory(), f"{size}, {output.stat().st_size / 1e6:.1f} MB"


def read_only(paths: list[Path]) -> Timing:
    return measure(lambda: congestus.open_agri(paths).load(), repeats=1, warm_up=False)


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    disk = real_disk(data_folder(__doc__))
    with tempfile.TemporaryDirectory() as name:
        output = Path(name) / "regions.geojson"
        scans = {"Simulated 2 km China scan": apart(simulate, Path(name)), "Real 4 km disk": [disk]}
        for title, paths in scans.items():
            apart(to_geojson, paths, output, (110, 24, 112, 26))
            timing, gigabytes, description = apart(to_geojson, paths, output)
            print(f"{title}: {description}; peak {gigabytes:.2f} GB")
            report("  file to GeoJSON", timing, "loading the scan alone", apart(read_only, paths))


if __name__ == "__main__":
    main()
