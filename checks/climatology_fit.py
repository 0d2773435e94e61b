"""Fits the coefficients of the built-in climatology. Users never need to run this.

    python -m checks.climatology_fit ../shared

The troposphere is that of ``air/air_climatology.nc``: monthly means of NCEP/NCAR Reanalysis 1 for
1958-1997 (NOAA; Kalnay et al. 1996), warmed by 0.8 K and with a sharpened tropopause. Ozone is
that of the AFGL atmospheres (Anderson et al. 1986).
"""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter

from checks.data import data_folder
from congestus.observation import land
from congestus.radiation.atmosphere import climatology, columns, humidity, profiles

FIXED_LEVELS = 7
"""From sea level to 400 hPa. The others divide the air from there to the tropopause evenly."""
STRATOSPHERIC_HUMIDITY = 2.5e-6
STEPS = np.array([0.05, 4, 5e-4, 0.01, 0.5], "f4")
"""To which each quantity of `columns` is rounded."""
DAYS = 14.5 + np.arange(12) * 365.25 / 12


def along_levels(x: np.ndarray, known_x: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Interpolate along the last axis."""
    return np.vectorize(np.interp, signature="(m),(n),(n)->(m)")(x, known_x, known)


def troposphere(means: xr.Dataset) -> list[np.ndarray]:
    """Return temperature, height, ln pressure and specific humidity, up to the tropopause."""
    kelvin, height, pressure, relative = (
        means[name].transpose("month", "latitude", "longitude", ...).values.astype(float)
        for name in ("temperature", "height", "pressure", "relative_humidity")
    )
    known = -np.log(pressure)
    upper = np.linspace(known[..., FIXED_LEVELS - 1], known[..., -1], 7, axis=-1)[..., 1:]
    levels = np.concatenate([known[..., :FIXED_LEVELS], upper], -1)
    kelvin, height = (along_levels(levels, known, values) for values in (kelvin, height))
    relative = along_levels(levels, -np.log(means["moist_level"].values), relative) / 100
    # The reanalysis has no humidity above 300 hPa, where clear air is drier.
    relative *= np.minimum(np.exp(-levels) / 300, 1) ** 2
    # The first level moves from 1000 hPa to sea level.
    kelvin[..., 0] += 6.5e-3 * height[..., 0]
    levels[..., 0] -= height[..., 0] / (columns.SCALE_HEIGHT_PER_KELVIN * kelvin[..., 0])
    height[..., 0] = 0
    vapour = relative * humidity.model_saturation(kelvin)
    specific = humidity.specific_humidity(vapour, np.exp(-levels))
    return [kelvin, height, -levels, specific.clip(STRATOSPHERIC_HUMIDITY)]


def monthly_columns(means: xr.Dataset) -> np.ndarray:
    """Return a table of `columns` for each month, up to the quantity ozone."""
    kelvin, height, log_pressure, specific = troposphere(means)
    # Between levels the humidity is a power of the pressure.
    to_cm = np.exp(log_pressure) * 10 / columns.GRAVITY
    load = specific * to_cm
    layers = np.diff(load) / np.diff(np.log(load)) * -np.diff(log_pressure)
    # Above the tropopause it falls to that of the stratosphere within about 1 km.
    aloft = STRATOSPHERIC_HUMIDITY * to_cm[..., -1:] + load[..., -1:] / 8
    vapour = np.concatenate([layers, aloft], -1)[..., ::-1].cumsum(-1)[..., ::-1]

    standard = pd.read_csv(Path(__file__).with_name("standard_atmospheres.csv"), comment="#")
    grid = -np.log(np.geomspace(1020, 70, 40))
    standard = {
        name: np.interp(grid, -np.log(one.pressure_hPa), one.ozone_above_DU)
        for name, one in standard.groupby("atmosphere")
    }
    zonal = np.stack([profiles.blend(standard, day, means["latitude"].values) for day in DAYS])
    ozone = along_levels(-log_pressure, grid, zonal[:, :, None])
    return np.stack([kelvin, height, log_pressure, np.log(vapour), ozone], -1)


def open_sea() -> np.ndarray:
    """Return 100 over open sea and small islands, fading to 0 across coasts, every half degree."""
    with land.data_file("lsmask_2.5min_f.bin").open("rb") as packed:
        is_sea = np.frombuffer(gzip.decompress(packed.read()), np.uint8).reshape(4320, -1) == 0
    padded = np.pad(np.roll(is_sea, 4320 + 6, 1), ((6, 6), (0, 0)), "edge")
    share = padded.reshape(361, 12, 720, 12).mean((1, 3))
    share = gaussian_filter(share, 1.5, mode=("nearest", "wrap"))
    return np.rint(np.interp(share, [0.15, 0.85], [0, 100])).astype(np.uint8)


def main() -> None:
    folder = data_folder(__doc__)
    # The source resolves 11°, so every second longitude is enough.
    means = xr.load_dataset(folder / "air" / "air_climatology.nc").thin(longitude=2)
    table = monthly_columns(means)
    design = np.array([climatology.harmonics(day) for day in DAYS])
    fitted = np.tensordot(np.linalg.pinv(design), table, 1)
    # In this order, and as differences along each parallel, they compress best.
    codes = np.rint(fitted / STEPS).astype(np.int16).transpose(3, 4, 0, 1, 2)
    differences = np.ascontiguousarray(np.diff(codes, prepend=np.int16(0)))
    np.savez_compressed(
        climatology.PATH, differences=differences, steps=STEPS, sea=open_sea(), format_version=1
    )


if __name__ == "__main__":
    main()
