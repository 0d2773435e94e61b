"""The forecast arrivals of cold cores at places, on two real sequences, beside persistence."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage

from checks.data import data_folder
from checks.nowcast import STEP, TARGETS
from checks.page import publish, real
from checks.tracking import open_sequence
from congestus import observation
from congestus.clusters.nowcasting.scores import Counts
from congestus.places.cores import COLD_CORE, CoreStatus, core_pixels, cores_at

PLACES = np.s_[40:-40:8, 40:-40:8]  # beneath every eighth pixel
MARGINS = (2, 4)  # pixels
AHEAD = 60 // STEP


def outcomes(ds: xr.Dataset) -> pd.DataFrame:
    """Return what was forecast and observed, for each place and each start of a forecast."""
    scan = ds.isel(time=0)
    pixels = core_pixels(
        scan, *(axis.values[PLACES].ravel() for axis in observation.position(scan))
    )
    cold, tracks, parts = ds["C12"].values < COLD_CORE, ds["track_id"].values, []
    for start in range(4, ds.sizes["time"] - AHEAD, 2):
        said = cores_at(ds[["C12"]].isel(time=slice(start + 1)), tracks[start], pixels)
        seen = cold[start : start + AHEAD + 1].reshape(AHEAD + 1, -1)[:, pixels]
        first = start + seen.argmax(axis=0)
        # An arrival is seen at the first scan after it, and forecast at the first step after it.
        delay = said["core_time"] - observation.observation_time(ds).values[first]
        columns = {
            "status": said["core_status"].values,
            "observed": seen[1:].any(axis=0),
            "distance": ndimage.distance_transform_edt(~cold[start]).take(pixels),
            "minutes_late": delay.values / np.timedelta64(1, "m"),
            "same_storm": said["core_label"].values == tracks.reshape(len(cold), -1)[first, pixels],
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts)


def scores(forecast: pd.Series, observed: pd.Series) -> dict[str, float]:
    counts = Counts.of(forecast.to_numpy(), observed.to_numpy())
    named = dict(zip(("Hits", "Misses", "False alarms"), counts, strict=True))
    return named | {"Critical success index": round(counts.critical_success_index, 2)}


def main() -> None:
    folder = data_folder(__doc__) / "data" / "fy4a_infrared"
    arriving, covered, remarks = {}, {}, []
    for name in TARGETS:
        cases = outcomes(open_sequence(folder / name).clusters.track())
        covered[name, "congestus"] = scores(
            cases["status"] <= CoreStatus.ARRIVING, cases["observed"]
        )
        covered[name, "persistence"] = scores(cases["distance"] == 0, cases["observed"])
        free = cases[cases["distance"] > 0]
        forecasts = {"congestus": free["status"] == CoreStatus.ARRIVING}
        forecasts |= {f"persistence, widened by {n} pixels": free["distance"] <= n for n in MARGINS}
        arriving |= {(name, key): scores(one, free["observed"]) for key, one in forecasts.items()}
        hits = free[forecasts["congestus"] & free["observed"]]
        remarks.append(
            f"In the {name}, {(hits['minutes_late'].abs() <= STEP).mean():.0%} of the hits have "
            f"their time right within {STEP} minutes, and {hits['same_storm'].mean():.0%} name the "
            "track that came."
        )
    tables = [pd.DataFrame.from_dict(rows, orient="index") for rows in (arriving, covered)]
    caption = (
        f"Arrivals of cloud colder than {COLD_CORE:g} K within an hour, at places beneath every "
        "eighth pixel that have none at the start. Plain persistence forecasts no arrival, so it "
        "misses them all. Widened, it warns every place near a core."
    )
    both = "A core at some time in the next hour, including the places that have one at the start."
    publish("arrivals", real(caption, tables[0]), " ".join(remarks), real(both, tables[1]))
    for table in tables:
        index = table["Critical success index"].unstack()
        if (index["congestus"] <= index.drop(columns="congestus").max(axis=1)).any():
            raise SystemExit("The arrivals are no better than persistence.")


if __name__ == "__main__":
    main()
