"""Whether gains from deep convective cloud recover a planted loss and a planted drift.

    python -m checks.calibration SHARED [PICTURE]

Both show that the estimate follows the calibration. Neither tests its absolute level.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import congestus
from checks.page import publish, real, simulated
from congestus.plot.gains import plot_gains
from congestus.simulate import Sky, Storm, write_scans

LOSSES = {"C01": 0.9, "C02": 0.7, "C03": 0.85}
"""What each band reads of its true reflectance."""
YEARLY_LOSSES = {"C01": 0.25, "C02": 0.15, "C03": 0.08, "C05": 0.10, "C06": 0.05}


def planted_loss(disk: Path, **options: object) -> pd.DataFrame:
    """Return the gains of the real disk, as it is and with `LOSSES`."""
    plain, dimmed = (
        congestus.estimate_gains(congestus.open_agri(disk, gains=gains, **options))
        .to_dataframe()
        .loc[list(LOSSES)]
        for gains in (None, LOSSES)
    )
    found = plain["gain"] / dimmed["gain"]
    table = plain[["pixel_count", "gain", "gain_uncertainty"]].assign(planted=LOSSES, found=found)
    return table.assign(**{"error, %": 100 * (found / table["planted"] - 1)})


def write_year(folder: Path, days: int = 10) -> None:
    """Write a simulated noon scan at intervals of `days`, each with other storms and crystals."""
    random = np.random.default_rng(0)
    for start in pd.date_range("2025-01-05 04:30", "2025-12-31", freq=f"{days}D"):
        storms = [
            Storm(
                longitude + random.uniform(-0.2, 0.2),
                random.uniform(3.8, 4.2),
                birth=-90,
                size=random.uniform(90, 130),
                top_temperature=random.uniform(192, 199),
                profile=((290, 6), (250, 18), (220, random.normal(30, 1.5))),
            )
            for longitude in (112, 114)
        ]
        write_scans(folder, Sky(storms, start=start), times=[0], bbox=(111, 3, 115, 5))


def remaining(times: xr.DataArray, name: str) -> xr.DataArray:
    """Return what a drifting band reads of its true reflectance."""
    years = (times - np.datetime64("2025-01-01")) / np.timedelta64(365, "D")
    return 1 - YEARLY_LOSSES[name] * years


def planted_drift(folder: Path) -> tuple[xr.Dataset, pd.DataFrame]:
    """Return monthly gains of a year that has lost `YEARLY_LOSSES`, and their errors in %."""
    ds = congestus.open_agri(folder)
    ds = ds[[*YEARLY_LOSSES, "C13"]].compute()
    for name in YEARLY_LOSSES:
        ds[name] = ds[name].copy(data=ds[name] * remaining(ds["time"], name))
    gains, rows = congestus.estimate_gains(ds, period="month"), {}
    for name in YEARLY_LOSSES:
        band = gains.sel(channel=name)
        corrected = (band["gain"] * remaining(gains["time"], name)).values
        rows[name] = {
            "error of the year's drift": 100 * (corrected[-1] / corrected[0] - 1),
            "largest error of a month's drift": 100 * abs(corrected / corrected[0] - 1).max(),
            "mean error of the gain": 100 * (corrected.mean() - 1) if name < "C04" else np.nan,
        }
    return gains, pd.DataFrame(rows).T


def main(shared: Path, picture: Path | None = None) -> None:
    disk = planted_loss(shared / "data/fy4b_disk")
    headings = {"gain": "Gain", "gain_uncertainty": "Sigma", "planted": "Planted", "found": "Found"}
    with tempfile.TemporaryDirectory() as folder:
        write_year(Path(folder))
        gains, errors = planted_drift(Path(folder))
    worst = errors["largest error of a month's drift"].max()
    publish(
        "calibration",
        real(
            "The gains of the disk. As a test, we also multiplied each band by a known factor "
            "(Planted), and estimated that factor from the gains (Found).",
            disk[list(headings)].rename(columns=headings).astype(float).round(3),
        ),
        simulated(
            f"Five bands lose {min(YEARLY_LOSSES.values()):.0%} to "
            f"{max(YEARLY_LOSSES.values()):.0%} in a year of 36 scans. The largest error of any "
            f"month's drift is {worst:.1f} %."
        ),
    )
    if picture:
        plot_gains(gains).savefig(picture)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:] or ["../shared"]))
