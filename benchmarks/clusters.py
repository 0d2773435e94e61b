"""Clusters and profiles of the real disk, beside tobac, scikit-image and pandas."""

import numpy as np
import pandas as pd
import xarray as xr
from checks.data import data_folder, real_disk
from checks.tobac_peer import tobac_segments
from scipy import ndimage
from skimage.segmentation import watershed

import congestus
from benchmarks.harness import measure, report
from congestus import observation


def with_watershed(temperature: np.ndarray, cloudy: np.ndarray) -> np.ndarray:
    valid = np.isfinite(temperature)
    total = ndimage.gaussian_filter(np.nan_to_num(temperature), 10, mode="constant")
    weight = ndimage.gaussian_filter(valid.astype(np.float32), 10, mode="constant")
    field = np.where(valid, total / np.maximum(weight, 1e-6), 400)
    return watershed(field, connectivity=2, mask=field < 285) * cloudy


def with_pandas(ds: xr.Dataset, area: np.ndarray) -> tuple[object, ...]:
    """The percentiles, areas, centres and cold tops; no intervals, censoring or edges."""
    inside = ds["cluster_id"].values > 0
    names = ("cluster_id", "cloud_effective_radius", "latitude", "longitude")
    pixels = pd.DataFrame({name: ds[name].values[inside] for name in names})
    pixels = pixels.assign(area=area[inside], temperature=ds.cloud.band(10.8).values[inside])
    bins = pixels.groupby(["cluster_id", pixels["temperature"] // 2.5])["cloud_effective_radius"]
    clusters = pixels.groupby("cluster_id")
    top = pixels[pixels["temperature"] <= clusters["temperature"].transform("quantile", 0.1)]
    return (
        bins.quantile([0.25, 0.5, 0.75]),
        bins.count(),
        clusters.agg(
            {"area": "sum", "latitude": "mean", "longitude": "mean", "temperature": "min"}
        ),
        top.groupby("cluster_id")["temperature"].mean(),
    )


def main() -> None:
    ds = congestus.open_agri(real_disk(data_folder(__doc__))).cloud.retrieve_re()
    band = ds.cloud.band(10.8).name
    results = [name for name in ds if str(name).startswith(("cloud_", "retrieval_"))]
    ds = ds[[band, ds.cloud.band(0.65).name, "solar_zenith_angle", *results]].compute()
    segment = measure(ds.clusters.segment)
    temperature, cloudy = ds[band].values, ds["cloud_mask"].values == 1
    peer = measure(lambda: with_watershed(temperature, cloudy), repeats=1, warm_up=False)
    report("segment", segment, "SciPy and scikit-image", peer)
    frames = ds[band].expand_dims("time").fillna(300)
    tobac_segments(frames[:, 1200:1600, 1400:1800])
    peer = measure(lambda: tobac_segments(frames), repeats=1, warm_up=False)
    report("segment", segment, "tobac", peer)
    ds, area = ds.clusters.segment(), observation.pixel_area(ds).values
    peer = measure(lambda: with_pandas(ds, area), repeats=2, warm_up=False)
    report("profile", measure(ds.clusters.profile), "pandas", peer)


if __name__ == "__main__":
    main()
