"""Heights without a sounding, and their errors, against radiosondes and model columns."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import congestus  # noqa: F401  (registers the accessors)
from checks.data import data_folder
from checks.infrared import simulated_columns
from checks.page import publish, simulated
from congestus.core.constants import FREEZING
from congestus.radiation.atmosphere import air, columns, soundings

LAYERS = ("1-3 km", "3-7 km", "7-14 km", "above 14 km")
PLACE = ["source", "time", "latitude", "longitude"]


def lowest_tropopause(profile: pd.DataFrame) -> float:
    """Return the height above 500 hPa from which the air cools by at most 2 K/km for 2 km."""
    z, kelvin = profile.height_m.to_numpy(), profile.temperature_K.to_numpy()
    for k in np.flatnonzero(profile.pressure_hPa[:-1] <= 500):
        above = np.union1d(z[(z > z[k]) & (z < z[k] + 2000)], [z[k + 1], z[k] + 2000])
        if ((kelvin[k] - np.interp(above, z, kelvin)) / (above - z[k])).max() <= 2e-3:
            return z[k]
    return z[-1]


def cases_in(profile: pd.DataFrame) -> pd.DataFrame:
    """Return tops every 500 m, the freezing level and the tropopause of one true profile."""
    z, kelvin, hpa = profile[["height_m", "temperature_K", "pressure_hPa"]].to_numpy().T
    heights = np.arange(1250.0, lowest_tropopause(profile), 500)
    heights = heights[heights >= z[0] + 300]
    kinds = np.take(LAYERS, np.digitize(heights, [3000, 7000, 14000]))
    at = np.interp(heights, z, kelvin), np.exp(np.interp(heights, z, np.log(hpa)))
    rows = list(zip(kinds, heights, *at, strict=True))
    for k in np.flatnonzero((kelvin[:-1] >= FREEZING) & (kelvin[1:] < FREEZING))[-1:]:
        height = np.interp(FREEZING, kelvin[[k + 1, k]], z[[k + 1, k]])
        rows.append(("freezing", height, FREEZING, np.nan))
    end = soundings.prepare(kelvin[None], hpa[None], z[None], np.nan * z[None])[0, -1]
    if end[columns.COMPLETE] and z[-1] > 17500:
        rows.append(("tropopause", end[columns.HEIGHT], end[columns.TEMPERATURE], np.nan))
    cases = pd.DataFrame(rows, columns=["kind", "height_m", "temperature_K", "pressure_hPa"])
    return cases.assign(ground=z[0], **profile[PLACE].iloc[0])


def errors(cases: pd.DataFrame, *, marine_rule: bool = True) -> pd.DataFrame:
    """Return `cases` with the errors of `top` for opaque clouds of their temperatures."""
    cases = cases.assign(time=pd.to_datetime(cases.time).astype("M8[ns]"))
    ds = xr.Dataset(coords={name: ("pixel", cases[name].to_numpy()) for name in PLACE[1:]})
    tropopause = air.tropopause_temperature(ds, "auto").values
    seen = np.where(cases.kind == "tropopause", tropopause, cases.temperature_K)
    ds["window"] = "pixel", seen.astype("f4"), {"wavelength": 10.8, "units": "K"}
    if not marine_rule:  # a user's land mask turns the lapse rate over the sea off
        ds["land_binary_mask"] = ds.window > 0
    tops = ds.assign(cloud_mask=ds.window > 0).cloud.top()
    missed = tops.cloud_top_height.values - cases.height_m
    return cases.assign(
        km=missed / 1000,
        hPa=tops.cloud_top_pressure.values - cases.get("pressure_hPa", np.nan),
        K=tropopause - cases.temperature_K,
        covered=abs(missed) <= tops.cloud_top_height_uncertainty.values,
    )


def cirrus_covered(folder: Path) -> float:
    """Return the share of simulated cirrus, alone or over lower cloud, within one sigma."""
    found = simulated_columns(folder, copies=20).query("kind != 'liquid'")
    missed = found.cloud_top_height - 1000 * found.mid_km
    return (abs(missed) <= found.cloud_top_height_uncertainty).mean()


def convection_covered(folder: Path) -> float:
    """Return the share of a cloud-resolving model's tops within one sigma, in pixels of 4 km."""
    loading, covered = runpy.run_path(str(folder / "nature_run" / "loading.py")), []
    for case in loading["CASES"]:
        run = loading["open_run"](case, slice(4, None))
        tops = loading["observed"](run).cloud.top()
        missed = tops.cloud_top_height.values - loading["truth"](run).top_height.values
        covered += list(
            (abs(missed) <= tops.cloud_top_height_uncertainty.values)[~np.isnan(missed)]
        )
    return np.mean(covered)


def scores(folder: Path) -> pd.DataFrame:
    """Return each score beside its lowest and highest allowed value."""
    profiles = pd.read_csv(folder / "air" / "truth_open.csv", dtype={"profile": str})
    placed = pd.concat(cases_in(one) for _, one in profiles.groupby(["source", "profile"]))
    every, ruled = errors(placed, marine_rule=False), errors(placed)
    marine = errors(pd.read_csv(folder / "air" / "marine_open.csv").assign(kind="marine"))
    asia = every.query("17 <= latitude <= 55 and 72 <= longitude <= 146")
    in_winter = asia.time.dt.month.isin([12, 1, 2])
    north, tibet = asia[in_winter & (asia.latitude > 35)], asia[~in_winter & (asia.ground > 2800)]
    tops = every[every.kind.isin(LAYERS)]
    sondes, at_sea = (cases.source.str.startswith("sonde") for cases in (tops, marine))
    ifs = north[north.source.str.startswith("ifs") & (north.kind == LAYERS[0])]

    def rms(cases: pd.DataFrame, *kinds: str, of: str = "km") -> float:
        return np.sqrt(np.mean(cases[of][cases.kind.isin(kinds)].to_numpy() ** 2))

    low_in_models = marine[~at_sea & (marine.height_m < 3000)]
    rows = {
        "Tops at 1-3 km": (rms(every, LAYERS[0]), 0, 0.9),
        "Tops at 3-7 km": (rms(every, LAYERS[1]), 0, 0.7),
        "Tops at 7-14 km": (rms(every, LAYERS[2]), 0, 0.57),
        "Freezing level": (rms(every, "freezing"), 0, 0.66),
        "Tropopause": (rms(every, "tropopause"), 0, 1.9),
        "Tropopause, K": (rms(every, "tropopause", of="K"), 0, 4.5),
        "Pressure at 1-7 km, hPa": (rms(every, *LAYERS[:2], of="hPa"), 0, 65),
        "East Asian winter north of 35°N, 1-3 km": (rms(north, LAYERS[0]), 0, 1.45),
        "The same, 3-7 km": (rms(north, LAYERS[1]), 0, 1.1),
        "The same, bias at 1-3 km in ECMWF's columns": (ifs.km.mean(), -1, 1),
        "Tibet, June and October, 7-14 km": (rms(tibet, LAYERS[2]), 0, 0.4),
        "Low marine cloud, radiosondes": (rms(marine[at_sea], "marine"), 0, 0.55),
        "Low marine cloud, models": (rms(low_in_models, "marine"), 0, 0.7),
        "Within one sigma, radiosondes, %": (100 * tops.covered[sondes].mean(), 60, 75),
        "Within one sigma, models, %": (100 * tops.covered[~sondes].mean(), 60, 80),
        "Within one sigma, marine cloud, %": (100 * marine.covered.mean(), 60, 80),
        "Within one sigma, libRadtran's cirrus, %": (100 * cirrus_covered(folder), 60, 80),
        "Within one sigma, CM1's convection, %": (100 * convection_covered(folder), 60, 80),
    }
    # Most of these tops lie where no marine cloud would, so they show the cost of the rule.
    rows |= {
        f"With the marine rule on every top: {kind}": (rms(ruled, kind), np.nan, np.nan)
        for kind in (*LAYERS[:2], "freezing")
    }
    return pd.DataFrame(rows, ["Found", "Lowest allowed", "Highest allowed"]).T


def main() -> None:
    table = scores(data_folder(__doc__))
    caption = (
        "`top()` without a sounding, for opaque tops placed in real radiosondes and in columns of "
        "weather models. Errors are rms, in km unless stated. The lapse rate for marine cloud is "
        "used only in the rows that say marine. The climatology was not fitted to these "
        "profiles. East Asia has few radiosondes outside December, and none in summer."
    )
    publish("air", simulated(caption, table.round(2)))
    if len(missed := table.query("Found < `Lowest allowed` or Found > `Highest allowed`")):
        raise SystemExit(f"Outside the allowed range: {'; '.join(missed.index)}")


if __name__ == "__main__":
    main()
