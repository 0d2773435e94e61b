"""The spectral phase test: sure cases on a real disk, noisy simulated clouds, and NOAA's types."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import congestus
from checks import pixels
from checks.data import data_folder, real_disk
from checks.page import publish, real, simulated
from congestus import observation
from congestus.core.codes import Phase

SOUTH_CHINA = (102, 18, 119, 32)
LIQUID = [Phase.LIQUID, Phase.SUPERCOOLED]
CODES = {"liquid": LIQUID, "ice": [Phase.ICE]}
NOAA_TYPES = {"water": [2, 3], "supercooled": [4], "mixed": [5], "ice": [6, 7, 9], "overlap": [8]}


def shares(phase: np.ndarray) -> dict[str, float]:
    result = {name: 100 * np.isin(phase, codes).mean() for name, codes in CODES.items()}
    return {"pixels": len(phase), **result, "neither": 100 - sum(result.values())}


def noisy_cases(folder: Path, phase: str, repeats: int = 200) -> pd.DataFrame:
    """Return the direct solver runs, each many times over with 3 % noise on each band."""
    cases = pd.concat([pixels.reference_cases(folder, phase)] * repeats, ignore_index=True)
    columns = list(pixels.REFERENCE_COLUMNS.values())
    cases[columns] *= np.random.default_rng(0).normal(1, 0.03, (len(cases), len(columns)))
    return cases


def at_253_kelvin(cases: pd.DataFrame) -> dict[str, float]:
    out = pixels.reference_pixels(cases, {10.8: 253}).cloud.classify_phase(
        atmosphere=None, surface_albedo=pixels.field(cases.albedo)
    )
    return shares(out.cloud_top_phase.values)


def best_fixed_ratio(liquid: pd.DataFrame, ice: pd.DataFrame) -> float:
    """Return the share right, in the worse phase, at the best threshold on 1.6 over 2.2 µm."""
    water, crystals = ((cases.r161 / cases.r225).to_numpy()[:, None] for cases in (liquid, ice))
    limits = np.linspace(0.9, 1.5, 121)
    return 100 * np.minimum((water > limits).mean(0), (crystals <= limits).mean(0)).max()


def sure_cases(ds: xr.Dataset) -> dict[str, dict[str, float]]:
    """Classify thick cloud south of 25°N from reflectances alone, and sort it by temperature."""
    angles = observation.angles(ds)
    phase = ds.cloud.classify_phase(evidence="reflectance").cloud_top_phase
    thick = (
        (observation.reflectance(ds, 0.65) > 0.45)
        & (np.maximum(angles.solar_zenith, angles.satellite_zenith) < 60)
        & (observation.glint_angle(ds) > 25)
        & (observation.position(ds)[0].variable < 25)
    )
    found = _computed(ds, phase=phase, thick=thick)
    found = found[found.thick & (found.phase != Phase.CLEAR)]
    edges = [(150, 233), (233, 245), (245, 255), (255, 265), (265, 275), (275, 290)]
    return {
        f"{low}-{high} K": shares(found.phase[found.temperature.between(low, high)])
        for low, high in edges
    }


def south_china_deck(ds: xr.Dataset) -> dict[str, float]:
    phase = ds.cloud.classify_phase().cloud_top_phase
    found = _computed(ds, phase=phase, bright=observation.reflectance(ds, 1.6) > 0.5)
    return shares(found.phase[found.bright & found.temperature.between(245, 268)])


def kmeans_on_the_deck(ds: xr.Dataset) -> pd.DataFrame:
    """Return the k-means classes of some kinds of cloud that the spectral method finds."""
    ds = ds.compute().cloud.classify_phase()
    thick = (observation.reflectance(ds, 0.65) > 0.4) & (ds.C13 > 245) & (ds.C13 < 268)
    rows = {}
    for label, limit in {"the paper's selection": 0.4, "the default": None}.items():
        found = ds.cloud.classify_phase("kmeans", min_reflectance=limit).cloud_top_phase.values
        rows["All supercooled", label] = shares(found[ds.cloud_top_phase == Phase.SUPERCOOLED])
        for name, codes in CODES.items():
            chosen = thick & ds.cloud_top_phase.isin(codes)
            rows[f"Thick {name} at 245-268 K", label] = shares(found[chosen])
    return pd.DataFrame(rows).T.sort_index()


def _computed(ds: xr.Dataset, **fields: xr.DataArray) -> pd.DataFrame:
    fields["temperature"] = observation.brightness_temperature(ds, 10.8)
    found = xr.Dataset({name: item.variable for name, item in fields.items()}).compute()
    return pd.DataFrame({name: item.values.ravel() for name, item in found.items()})


def against_noaa(folder: Path, **settings) -> pd.DataFrame:
    """Count our classes (columns) by NOAA's cloud type (rows). These pixels have no 2.2 µm."""
    rows = pixels.goes_rows(folder)
    ours = pixels.goes_pixels(rows).cloud.classify_phase(**settings).cloud_top_phase.values
    theirs = rows.cloud_type.map(
        {code: name for name, codes in NOAA_TYPES.items() for code in codes}
    )
    return pd.crosstab(theirs, pd.Series([Phase(code).name.lower() for code in ours], name="ours"))


def main() -> None:
    folder = data_folder(__doc__)
    cases = {phase: noisy_cases(folder, phase) for phase in CODES}
    noisy = {f"true {name}": at_253_kelvin(rows) for name, rows in cases.items()}
    disk = congestus.open_agri(real_disk(folder))
    day, night = (
        against_noaa(folder, **settings)
        for settings in ({}, {"evidence": ["temperature", "differences"]})
    )
    day, night = (counts.fillna(0).astype(int).astype(str) for counts in day.align(night))
    publish(
        "phase",
        simulated(
            "Our classes, in per cent, for clouds at 253 K that the radiative transfer solver "
            "computed, with 3 % noise. The best single threshold on the ratio of 1.6 to 2.2 µm "
            f"gets {best_fixed_ratio(*cases.values()):.1f} % right.",
            pd.DataFrame(noisy).T.round(2),
        ),
        real(
            "Thick cloud south of 25°N on the disk, from reflectances alone, in per cent. The "
            "true phase is known only in the first row (ice) and the last (liquid), and there a "
            "simple ratio of bands also finds it.",
            pd.DataFrame(sure_cases(disk)).T.round(1),
        ),
        real(
            "The classes of the k-means method in South China, in per cent, for pixels that the "
            "spectral method calls liquid or ice. Neither method is truth.",
            kmeans_on_the_deck(congestus.open_agri(real_disk(folder), bbox=SOUTH_CHINA)).round(),
        ),
        real(
            "Numbers of pixels in our classes (columns) for each of NOAA's types (rows), without "
            "2.2 µm. The numbers in brackets are from the infrared bands alone.",
            day + " (" + night + ")",
        ),
    )


if __name__ == "__main__":
    main()
