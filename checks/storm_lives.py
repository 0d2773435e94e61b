"""The profiles and levels of storms, against the truth of a cloud-resolving model."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from checks import nature_run
from checks.data import data_folder
from checks.page import publish, simulated

_LOWER_CLOUD, _WARM = slice(240, 295), slice(268, 295)  # K


def true_profile(run: xr.Dataset) -> pd.DataFrame:
    """Return, in bins of 5 K, the radius and ice share of the thick tops outside the anvils."""
    tops = nature_run.tops(nature_run.mature(run), 1).to_dataframe()
    tops = tops[(tops.thickness >= 8) & ~tops.under_anvil]
    bins = tops.groupby(tops.temperature // 5 * 5 + 2.5)
    return bins.agg({"radius": "median", "ice_share": "mean"})[bins.size() >= 8]


def true_level(profile: pd.Series, value: float) -> float:
    """Return the warmest temperature at which a true profile reaches `value`."""
    upward = profile.dropna().sort_index(ascending=False)
    first = int(np.argmax(upward.values >= value))
    pair = upward.iloc[first - 1 : first + 1]
    return float(np.interp(value, pair.values, pair.index))


def storms_of(run: xr.Dataset, *, has_fine: bool, **options) -> xr.Dataset:
    fine = nature_run.observed(run, 1)[["C02"]] if has_fine else None
    return nature_run.observed(run, 4).clusters.storms(fine=fine, **options)


def false_rain(found: xr.Dataset, run: xr.Dataset) -> int:
    """Count the polluted storms that are said to rain where their drops are still small."""
    table, true = found.clusters.to_table(), true_level(true_profile(run).radius, 14)
    too_warm = table.rain_temperature - true > 2 * table.rain_temperature_uncertainty
    return int((too_warm | (table.rain_temperature_status == "already_passed")).sum())


def fullest(lives: xr.Dataset) -> xr.Dataset:
    """Return the median profile of the life with the most filled bins below the anvil."""
    middle = lives.sel(percentile=50)
    filled = middle.cloud_effective_radius.sel(temperature=_LOWER_CLOUD).count("temperature")
    return middle.assign(filled=filled).isel(cluster=int(filled.argmax("cluster")))


def warm_radius(life: xr.Dataset, run: xr.Dataset) -> tuple[float, float, float]:
    """Return the mean of the medians warmer than 268 K, half of its interval, and its error."""
    warm, true = life.sel(temperature=_WARM), true_profile(run).radius
    radius = warm.cloud_effective_radius
    half = (warm.cloud_effective_radius_upper - warm.cloud_effective_radius_lower) / 2
    error = radius - np.interp(warm.temperature, true.index, true.values)
    return float(radius.mean()), float(half.mean()), float(error.mean())


def _stated(life: xr.Dataset, name: str) -> str:
    row = life.clusters.to_table().iloc[0]
    if np.isnan(row[name]):
        return f"`{row[f'{name}_status']}`"
    return f"{row[name]:.0f} ± {row[f'{name}_uncertainty']:.0f}"


def _scores(folder: Path, case: str) -> dict[str, object]:
    run = nature_run.open_run(folder, case)
    lives, true = storms_of(run, has_fine=True, pool="life"), true_profile(run)
    life = fullest(lives)
    radius, half, error = warm_radius(life, run)
    scores: dict[str, object] = {
        "Bins filled, of 22": int(life.filled),
        "Radius warmer than 268 K (µm)": f"{radius:.1f} ± {half:.1f}",
        "Its error (µm)": f"{error:+.1f}",
        "Rain level (K)": _stated(life, "rain_temperature"),
        "True rain level (K)": round(true_level(true.radius, 14)),
        "Ice level (K)": _stated(life, "ice_temperature"),
        "True ice level (K)": round(true_level(true.ice_share, 0.5)),
    }
    if "polluted" in case:
        moved = nature_run.shifted(run, 2)
        tried = [lives, storms_of(run, has_fine=False, pool="life")]
        tried += [storms_of(nature_run.mature(run), has_fine=given) for given in (False, True)]
        tried += [storms_of(moved, has_fine=True, pool="life")]
        wrong = sum(false_rain(found, run) for found in tried)
        scores["False rain"] = f"{wrong} of {sum(found.sizes['cluster'] for found in tried)}"
    return scores


def main() -> None:
    folder = data_folder(__doc__)
    columns = {case.replace("_3d", ", 3-D"): _scores(folder, case) for case in nature_run.CASES}
    caption = (
        "Storms of the model CM1 in clean and polluted air, in pixels of 4 km with a band at 1 km. "
        "Each column shows the life with the most filled bins from 240 to 295 K. The radius has "
        "its 95 % interval, and the levels one sigma. False rain counts the rows of single scans "
        "and of lives, with and without the finer band, whose rain level is `already_passed` or "
        "over two sigma too warm. The screening was chosen with these storms in view."
    )
    publish("storm_lives", simulated(caption, pd.DataFrame(columns).fillna("").astype(str)))


if __name__ == "__main__":
    main()
