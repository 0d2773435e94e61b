"""The whole job on a real disk, beside a raw read and beside satpy's reader with its angles.

Each runs in a process of its own, so that its peak memory is its own.
"""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.harness import Timing, data_folder, measure, peak_memory, real_disk

CHANNELS = (2, 5, 6, 8, 12, 13, 14)
"""The FY-4B channels that the mask, the phase and the retrieval read."""


def raw_read(path: Path) -> object:
    import h5py

    with h5py.File(path) as file:
        return [file[f"Data/NOMChannel{channel:02}"][...] for channel in CHANNELS]


def satpy_with_angles(path: Path) -> object:
    import dask
    from satpy import Scene
    from satpy.modifiers.angles import get_angles

    names = [f"C{channel:02}" for channel in CHANNELS]
    scene = Scene(reader="agri_fy4b_l1", filenames=[path])
    scene.load(names)
    arrays = [*(scene[name] for name in names), *get_angles(scene[names[0]])]
    return dask.compute(*(array.data for array in arrays))


def file_to_profiles(path: Path) -> object:
    import congestus

    return congestus.open_agri(path).cloud.retrieve_re().clusters.segment().clusters.profile()


def _run(job, path: Path) -> tuple[float, Timing, float, float]:
    start = time.perf_counter()
    job(path)
    first, peak = time.perf_counter() - start, peak_memory()
    timing = measure(lambda: job(path), warm_up=False)
    return first, timing, peak, peak_memory()


def in_new_process(job, path: Path) -> tuple[float, Timing, float, float]:
    """Return the first run's seconds with imports, the best later run, and GB after one and all."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_run, job, path).result()


def main() -> None:
    path = real_disk(data_folder(__doc__))
    in_new_process(file_to_profiles, path)  # fills the cache of compiled kernels
    jobs = {
        "(a) h5py, raw counts": raw_read,
        "(b) satpy, bands and angles": satpy_with_angles,
        "(c) congestus, file to profiles": file_to_profiles,
    }
    walls = []
    for name, job in jobs.items():
        first, timing, peak, last_peak = in_new_process(job, path)
        walls.append(timing.wall)
        print(
            f"{name}: {timing.wall:.2f} s ({timing.cpu:.2f} CPU), {peak:.2f} GB; "
            f"first run, with imports, {first:.1f} s; peak of four runs {last_peak:.2f} GB"
        )
    print(f"(c) / (b) = {walls[2] / walls[1]:.2f}, (c) / (a) = {walls[2] / walls[0]:.1f}")


if __name__ == "__main__":
    main()
