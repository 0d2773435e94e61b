"""Storms from a cloud-resolving model, as AGRI would see them, and their truth.

The model is CM1 (G. Bryan, NCAR) with NSSL's two-moment microphysics. Its radiances were computed
without our lookup tables: column by column, or by Monte Carlo in the cases that end in ``_3d``.
"""

from functools import cache
from pathlib import Path

import numpy as np
import xarray as xr

import congestus  # noqa: F401  (registers the accessors)

CASES = ("clean", "polluted", "clean_3d", "polluted_3d")
FIRST_ANVILS = 70  # minutes
_REFLECTANCE_NOISE, _KELVIN_NOISE = 0.002, 0.1


@cache
def open_run(folder: Path, case: str) -> xr.Dataset:
    return xr.load_dataset(folder / "nature_run" / f"{case}.nc")


def mature(run: xr.Dataset) -> xr.Dataset:
    return run.isel(time=run.minutes >= FIRST_ANVILS)


def shifted(run: xr.Dataset, cells: int) -> xr.Dataset:
    """Return the same periodic field, with the pixels' edges at other places."""
    return run.roll(y=cells, x=cells, roll_coords=False).assign_coords(
        {name: run[name] for name in ("latitude", "longitude")}
    )


def observed(run: xr.Dataset, km: int) -> xr.Dataset:
    """Return the bands for pixels of `km`, with noise. Temperatures are averaged as radiances."""
    random, ds = np.random.default_rng(km), xr.Dataset()
    for name, band in run.data_vars.items():
        if "wavelength" not in band.attrs:
            continue
        if band.units == "K":
            kelvin = run.planck_temperature.values
            logs = np.log(run.planck_radiance.sel(band=name).values)
            mean = _means(np.exp(np.interp(band.values, kelvin, logs)), km)
            warmest = float(band.max()) + np.array([0, _KELVIN_NOISE])
            mean += random.normal(0, np.ptp(np.exp(np.interp(warmest, kelvin, logs))), mean.shape)
            values = np.interp(np.log(mean.clip(1e-12)), logs, kelvin)
        else:
            values = _means(band.values, km)
            values += random.normal(0, _REFLECTANCE_NOISE, values.shape)
        ds[name] = band.dims, values.astype("f4"), band.attrs
    ds = ds.assign({name: run[name].variable for name in run if str(name).endswith("_angle")})
    place = {n: (("y", "x"), _means(run[n].values, km)) for n in ("latitude", "longitude")}
    ds = ds.assign_coords(time=run.time.values, **place)
    return ds.assign_attrs(sensor="agri", platform_name="FY-4B", resolution=1000 * km)


def tops(run: xr.Dataset, km: int) -> xr.Dataset:
    """Return each pixel's mean thickness, and its top as weighted by each column's reflectance."""
    kinds = ("drop", "rain", "crystal", "snow", "graupel")
    thickness = sum(run[f"true_{kind}_thickness"].values for kind in kinds)
    found = {
        "thickness": _means(thickness, km),
        "under_anvil": _means(run.true_anvil_thickness.values > 0, km) > 0,
    }
    for name in ("radius", "temperature", "ice_share"):
        values = run[f"true_top_{name}"].values
        weight = thickness / (thickness + 8) * np.isfinite(values)
        total = _means(weight, km)
        found[name] = _means(np.nan_to_num(values) * weight, km) / np.where(total, total, np.nan)
    return xr.Dataset({name: (("time", "y", "x"), values) for name, values in found.items()})


def _means(values: np.ndarray, km: int) -> np.ndarray:
    *scans, rows, columns = values.shape
    return values.reshape(*scans, rows // km, km, columns // km, km).mean((-3, -1), dtype=float)
