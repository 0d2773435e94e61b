"""The phase from the brightness temperature alone."""

import numpy as np
import xarray as xr

from congestus import observation
from congestus.cloud.decoding import mask_codes
from congestus.core.codes import Mask, Phase
from congestus.core.constants import ALL_ICE, COLDEST, FREEZING, WARMEST
from congestus.core.mapping import map_pixels
from congestus.observation.arrays import or_nan
from congestus.radiation.solar.grid import MAX_ZENITH


def temperature_phase(ds: xr.Dataset) -> xr.DataArray:
    """Return ice below 233 K, liquid above freezing and mixed between."""
    fields = [
        mask_codes(ds),
        observation.brightness_temperature(ds, 10.8),
        or_nan(observation.satellite_zenith, ds),
    ]
    return map_pixels(_by_temperature, fields, [np.uint8])[0]


def _by_temperature(
    mask: np.ndarray, temperature: np.ndarray, view_zenith: np.ndarray
) -> tuple[np.ndarray]:
    valid = (mask != Mask.NO_DATA) & (temperature >= COLDEST) & (temperature <= WARMEST)
    cases = {
        Phase.NO_DATA: ~valid,
        Phase.CLEAR: mask == Mask.CLEAR,
        Phase.UNKNOWN: view_zenith > MAX_ZENITH,
        Phase.ICE: temperature < ALL_ICE,
        Phase.MIXED: temperature < FREEZING,
    }
    return (np.select(list(cases.values()), list(cases), Phase.LIQUID).astype(np.uint8),)
