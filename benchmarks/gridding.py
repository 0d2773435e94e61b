"""Gridding a real disk's retrieval to 1°, beside pyresample's bucket resampler."""

import dask
import dask.array as da
import numpy as np
import xarray as xr
from checks.data import data_folder, real_disk
from pyresample import create_area_def
from pyresample.bucket import BucketResampler

import congestus
from benchmarks.harness import measure, report

RADIUS, THICKNESS = "cloud_effective_radius", "cloud_optical_thickness"
GLOBE = create_area_def("globe", "EPSG:4326", area_extent=(-180, -90, 180, 90), resolution=1)


def ours(ds: xr.Dataset) -> list[np.ndarray]:
    names = [RADIUS, THICKNESS, f"{RADIUS}_count"]
    return [field.values for field in ds.cloud.to_grid(1.0)[names].compute().values()]


def bucket(ds: xr.Dataset) -> list[np.ndarray]:
    resampler = BucketResampler(GLOBE, ds.longitude.data, ds.latitude.data)
    radius, logarithm, count = dask.compute(
        resampler.get_average(ds[RADIUS].data),
        resampler.get_average(da.log(ds[THICKNESS].data)),
        resampler.get_sum(da.isfinite(ds[RADIUS].data).astype(np.int32)),
    )
    return [field[::-1] for field in (radius, np.exp(logarithm), count)]


def main() -> None:
    ds = congestus.open_agri(real_disk(data_folder(__doc__))).cloud.retrieve_re()
    products = ["cloud_water_path", "retrieval_phase", "retrieval_status", "cloud_top_phase"]
    everything = ds[[RADIUS, THICKNESS, "cloud_mask", *products]].persist()
    two = everything[[RADIUS, THICKNESS]]
    peer = measure(lambda: bucket(two), repeats=2, warm_up=False)
    report("1° means of radius and thickness", measure(lambda: ours(two)), "bucket resampler", peer)
    full = measure(lambda: everything.cloud.to_grid(1.0).compute())
    report("every statistic, by phase, with histograms", full, "the resampler's two means", peer)
    (radius, _, count), (their_radius, _, their_count) = ours(two), bucket(two)
    same = (count == their_count) & (count > 0)
    print(
        f"Equal counts in {same.sum():,} of {(count > 0).sum():,} cells; there the radii differ by "
        f"at most {np.abs(radius - their_radius)[same].max():.1e} µm."
    )
    on_parallel = ((two.latitude % 1 == 0) & two[RADIUS].notnull()).sum().compute().item()
    moved = np.abs(count - their_count).sum() // 2
    print(f"{moved:.0f} pixels change cells; {on_parallel} lie exactly on a parallel.")


if __name__ == "__main__":
    main()
