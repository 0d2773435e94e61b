"""A nowcast of a full disk, beside scikit-image's flow. The earlier scans are shifted copies."""

import numpy as np
from checks.data import data_folder, real_disk
from checks.nowcast import plain_flow
from checks.tracking import as_scans

import congestus
from benchmarks.harness import measure, report
from congestus.output.forecasts import outlines


def main() -> None:
    band = congestus.open_agri(real_disk(data_folder(__doc__))).cloud.band(10.8).squeeze().values
    images = np.stack([np.roll(band, shift, axis=1) for shift in (-6, -3, 0)])
    times = np.datetime64("2025-02-26T07:00", "ns") + np.array([-30, -15, 0], "m8[m]")
    ds = as_scans(images, times, 0, 0).clusters.track()
    ours = measure(ds.clusters.nowcast, repeats=1)
    peer = measure(lambda: plain_flow(ds.fillna(290), [30, 60]), repeats=1, warm_up=False)
    report("nowcast", ours, "scikit-image", peer)
    forecast = ds.clusters.nowcast()
    print(f"its outlines: {measure(lambda: outlines(forecast), repeats=1).cpu:.2f} CPU s")


if __name__ == "__main__":
    main()
