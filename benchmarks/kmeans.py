"""Xu's clustering of a real disk, beside scikit-learn's with 20 starts, from colours to labels."""

import dask
import numpy as np
from checks.data import data_folder, real_disk
from scipy.optimize import linear_sum_assignment
from sklearn.cluster import KMeans

import congestus
from benchmarks.harness import measure, report
from congestus.cloud.phase import kmeans, kmeans_kernels


def agreement(ours: np.ndarray, theirs: np.ndarray) -> float:
    """Return the share of equal labels, under the best pairing of the clusters."""
    table = np.bincount(3 * ours + theirs, minlength=9).reshape(3, 3)
    return table[linear_sum_assignment(-table)].sum() / table.sum()


def main() -> None:
    disk = congestus.open_agri(real_disk(data_folder(__doc__))).cloud.mask()
    a, b = (
        field.stack(pixel=field.dims, create_index=False)
        for field in dask.compute(*kmeans.chromaticity(disk)[:2])
    )
    a, b = (field.dropna("pixel") for field in (a, b))
    points, labels = np.stack([a.values, b.values], axis=1), {}

    def ours() -> None:
        labels["ours"] = kmeans_kernels.nearest(a.values, b.values, kmeans.fit_centres(a, b))

    def peer() -> None:
        labels["peer"] = KMeans(3, n_init=20, random_state=0).fit_predict(points)

    peer_timing = measure(peer, repeats=1, warm_up=False)
    report(f"k-means of {a.size} pixels", measure(ours), "scikit-learn", peer_timing)
    print(f"the same labels: {100 * agreement(labels['ours'], labels['peer']):.2f} %")


if __name__ == "__main__":
    main()
