"""Zones of the papers' profiles under noise."""

import numpy as np
import pandas as pd
import xarray as xr

import congestus  # noqa: F401  (adds the accessors)
from checks.page import publish, simulated

# Median radius (µm) by °C, the zones, and the glaciation level in °C. The levels are those of
# Rosenfeld and Lensky (1998) and Chen et al. (2020); the straight lines between them are ours.
CASES = {
    "Indian Ocean": ({20: 15, 13: 23, -3: 23.5, -7: 30, -35: 30}, [2, 3, 4, 5], -7),
    "Philippines": ({20: 13, 10: 22, -5: 23, -11: 30, -35: 30}, [2, 3, 4, 5], -11),
    "Sumatra": ({17: 6, 10: 8, -10: 11, -23: 30, -38: 30}, [1, 4, 5], -23),
    "Manila": ({19: 7, 12: 9.5, 0: 11.5, -6: 18, -17: 30, -35: 30}, [1, 2, 4, 5], -17),
    "Mature storm": ({12: 10, -3: 16, -8: 22, -43: 30, -65: 30}, [1, 2, 4, 5], -43),
    "Shallow cloud": ({18: 7, 12: 9, 4: 10.5}, [1], np.nan),
}


def noisy_profiles(name: str, noise: float, count: int, width: float = 2.5) -> xr.Dataset:
    """Return `count` copies of a case, with Gaussian `noise` (µm) on the median of each bin."""
    celsius, radius = np.transpose(sorted(CASES[name][0].items()))
    temperature = np.arange(170 + width / 2, 320, width)
    median = np.interp(temperature - 273.15, celsius, radius, left=np.nan, right=np.nan)
    values = median + np.random.default_rng(1).normal(0, noise, (count, temperature.size))
    return xr.Dataset(
        {"cloud_effective_radius": (("cluster", "temperature", "percentile"), values[..., None])},
        {"temperature": temperature, "percentile": [50]},
    )


def score_case(name: str, noise: float, count: int = 100, width: float = 2.5) -> list[float]:
    """Return the shares with the right zones, with glaciation within 3 K, and within its sigma."""
    _, expected, glaciation = CASES[name]
    found = noisy_profiles(name, noise, count, width).clusters.zones()
    right = [sorted(set(zones) - {0}) == expected for zones in found["zone"].values]
    level = found["glaciation_temperature"].values
    error = np.abs(level - 273.15 - glaciation)
    near = np.isnan(level) if np.isnan(glaciation) else error <= 3
    covered = error <= found["glaciation_temperature_uncertainty"].values
    shares = [float(np.mean(flags)) for flags in (right, near, covered)]
    return [*shares[:2], np.nan] if np.isnan(glaciation) else shares


def report_cases() -> str:
    rows = {name: {n: score_case(name, n) for n in (0.5, 1.0)} for name in CASES}
    table = pd.DataFrame(rows).T.map(lambda row: "/".join(f"{100 * s:.0f}" for s in row if s >= 0))
    return simulated(
        "The papers' profiles, with noise on each bin's median. Each column is one size of "
        "noise. Its three numbers count, of 100 trials, those with the right zones, those with "
        "the glaciation level within 3 K, and those with that level within its stated sigma.",
        table.add_suffix(" µm"),
    )


if __name__ == "__main__":
    publish("zones", report_cases())
