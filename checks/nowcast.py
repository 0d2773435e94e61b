"""The skill of nowcasts on two real sequences, beside persistence and two libraries.

pysteps is scored if it is installed, with OpenCV. The settings were chosen on the convection only.
"""

from collections.abc import Callable
from contextlib import redirect_stdout
from importlib.util import find_spec

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage
from skimage.registration import optical_flow_ilk

from checks.data import data_folder
from checks.page import publish, real
from checks.tracking import open_sequence
from congestus.clusters.nowcasting.scores import COLD_CLOUD, Counts

Method = Callable[[xr.Dataset, list[int]], np.ndarray]
"""From scans and lead times in minutes to temperatures on (lead time, y, x)."""

STEP, LEADS = 15, [30, 60, 120]
TARGETS = {"convection": 0.63, "typhoon": 0.71}
INSIDE = np.s_[40:-40, 40:-40]


def persistence(scans: xr.Dataset, leads: list[int]) -> np.ndarray:
    return scans["C12"].values[[-1] * len(leads)]


def plain_flow(scans: xr.Dataset, leads: list[int]) -> np.ndarray:
    """Move the last image along scikit-image's flow, which is found at half the resolution."""
    before, last = scans["C12"].values[-2:]
    halves = (ndimage.zoom(image, 0.5, order=1) / 100 for image in (last, before))
    back = 2 * ndimage.zoom(optical_flow_ilk(*halves, radius=7, num_warp=5), (1, 2, 2), order=1)
    origins = (np.indices(last.shape) + back * lead / STEP for lead in leads)
    return np.stack([ndimage.map_coordinates(last, at, order=1, cval=np.nan) for at in origins])


def with_pysteps(name: str) -> Method:
    """Return one of pysteps' methods with its defaults, after its Lucas-Kanade flow."""

    def method(scans: xr.Dataset, leads: list[int]) -> np.ndarray:
        with redirect_stdout(None):
            from pysteps import motion, nowcasts

            # It expects rain: a field that grows with the storm, and is constant outside it.
            depth = np.maximum(273.0 - scans["C12"].values.astype(float), 0)
            flow, steps = motion.get_method("LK")(depth), [lead // STEP for lead in leads]
            if name == "sprog":
                return 273.0 - nowcasts.get_method(name)(depth, flow, steps, precip_thr=0.1)
            return 273.0 - nowcasts.get_method(name)(depth[-1], flow, steps)

    return method


def ours(scans: xr.Dataset, leads: list[int]) -> np.ndarray:
    return scans.clusters.nowcast(leads)["brightness_temperature"].values


def score(method: Method, ds: xr.Dataset, starts: range, ages: list[int]) -> dict[str, float]:
    """Return the scores of forecasts from the scans of these `ages`, in minutes.

    A pixel without a forecast counts as a forecast of no cold cloud.
    """
    truth, counts = ds["C12"].values, np.zeros((len(LEADS), 3), int)
    for start in starts:
        forecasts = method(ds.isel(time=[start - age // STEP for age in (*ages, 0)]), LEADS)
        for total, lead, forecast in zip(counts, LEADS, forecasts, strict=True):
            if (valid := start + lead // STEP) < len(truth):
                total += Counts.of(forecast[INSIDE] < COLD_CLOUD, truth[valid][INSIDE] < COLD_CLOUD)
    hits, misses, false_alarms = counts[LEADS.index(60)]
    return {
        f"{lead} min": Counts(*row).critical_success_index
        for lead, row in zip(LEADS, counts, strict=True)
    } | {"area": (hits + false_alarms) / (hits + misses)}


def score_outlines(ds: xr.Dataset, starts: range) -> list[float]:
    """Return the index of each storm's own outline at 60 minutes: ours, and of persistence."""
    tracks, counts = ds["track_id"].values, np.zeros((2, 3), int)
    for start in starts:
        forecast = ds.isel(time=slice(start + 1)).clusters.nowcast(60)["track_id"].values[0]
        later = tracks[start + 60 // STEP]
        later = np.where(np.isin(later, tracks[start]), later, 0)[INSIDE]
        counts += [Counts.of(image[INSIDE].clip(0), later) for image in (forecast, tracks[start])]
    return [Counts(*row).critical_success_index for row in counts]


def main() -> None:
    folder = data_folder(__doc__) / "data" / "fy4a_infrared"
    methods = {"Persistence": persistence, "Optical flow (scikit-image)": plain_flow}
    if find_spec("pysteps"):
        methods |= {f"pysteps, {name}": with_pysteps(name) for name in ("extrapolation", "sprog")}
    methods["congestus"] = ours
    tables, remarks = {}, []
    for name in TARGETS:
        ds = open_sequence(folder / name).clusters.track()
        starts = range(4, ds.sizes["time"] - 60 // STEP, 2)
        rows = {label: score(method, ds, starts, [30, 15]) for label, method in methods.items()}
        rows["congestus, from hourly scans"] = score(ours, ds, starts, [60])
        tables[name] = pd.DataFrame(rows).T.drop(columns="area")
        moved, still = score_outlines(ds, starts)
        remarks.append(
            f"In the {name} ({len(starts)} forecasts) at 60 minutes, the forecast area of cold "
            f"cloud is {rows['congestus']['area']:.2f} of the true one, and the index for the "
            f"outlines of single storms is {moved:.2f} (persistence {still:.2f})."
        )
    caption = (
        f"Critical success index for cloud colder than {COLD_CLOUD:g} K in the sequences. A border "
        "of 40 pixels is left out."
    )
    table = pd.concat(tables, axis=1).round(3)
    publish("nowcast", real(caption, table), " ".join(remarks))
    for name, least in TARGETS.items():
        if tables[name].loc["congestus", "60 min"] < least:
            raise SystemExit(f"The {name} scores less than {least} at 60 minutes.")


if __name__ == "__main__":
    main()
