"""The phase that best fits the reflectances, the temperature and the infrared differences."""

from typing import Any

import numpy as np
import xarray as xr

from congestus import observation
from congestus.cloud import inputs
from congestus.cloud.albedo.step import with_albedos
from congestus.cloud.cover import cloudy_part, cloudy_temperature
from congestus.cloud.decoding import mask_codes
from congestus.cloud.infrared.layering import Layering
from congestus.cloud.phase.spectral_kernel import Pixels, Rules, classify_block
from congestus.cloud.preparing import prepare
from congestus.core.errors import CongestusError
from congestus.core.mapping import map_pixels
from congestus.observation.arrays import or_nan
from congestus.radiation.atmosphere.air import Atmosphere

EVIDENCE = ("reflectance", "temperature", "differences")
_FROM_INFRARED = {
    "layering": "cloud_layering",
    "ice_probability": "infrared_ice_probability",
    "top_temperature": "infrared_top_temperature",
    "emissivity": "cloud_emissivity",
}


def spectral_phase(
    ds: xr.Dataset,
    surface_albedo: Any,
    atmosphere: Atmosphere | None,
    table: inputs.TablePath | None,
    evidence: list[str],
    min_confidence: float,
) -> tuple[xr.Dataset, tuple[xr.DataArray, ...], dict[str, Any]]:
    """Return `ds` prepared; the phase, its confidence and the lower phase; and their attributes."""
    if not evidence or not set(evidence) <= set(EVIDENCE):
        raise CongestusError(f"evidence must be one or more of {EVIDENCE}; got {evidence!r}.")
    if not 0.5 <= min_confidence <= 1:
        raise CongestusError(f"min_confidence must be between 0.5 and 1; got {min_confidence!r}.")
    ds = prepare(ds)
    bands = solar_bands(ds, table) if "reflectance" in evidence else []
    channels = tuple(inputs.table_band(ds, band, table) for band in bands)
    pixels: dict[str, Any] = dict.fromkeys(Pixels._fields, np.nan) | {
        "mask": mask_codes(ds),
        "layering": np.uint8(Layering.UNKNOWN),
        "view_zenith": or_nan(observation.satellite_zenith, ds),
        "temperature": observation.brightness_temperature(ds, 10.8),
    }
    pixels["cloudy_temperature"] = pixels["temperature"]
    if "differences" in evidence:
        pixels["temperature_8"] = inputs.temperature_or_nan(ds, 8.5)
        pixels["temperature_12"] = inputs.temperature_or_nan(ds, 12.0)
        pixels |= {field: ds[name] for field, name in _FROM_INFRARED.items() if name in ds}
    if bands:
        pixels["solar_zenith"], _, pixels["azimuth"] = observation.angles(ds)
        ds, albedos = with_albedos(ds, bands, surface_albedo, atmosphere, table)
        pixels["pressure"], pixels["vapour"], pixels["ozone"] = inputs.air_above(ds, atmosphere)
        seen = {band: observation.reflectance(ds, band) for band in bands}
        cover, seen = cloudy_part(ds, seen, albedos, atmosphere, table)
        pixels["cloudy_temperature"] = cloudy_temperature(ds, cover.cloudy)
    for name, band in zip(("visible", "first", "second"), bands, strict=False):
        pixels[name], pixels[f"{name}_albedo"] = seen[band], albedos[band]
        pixels[f"{name}_calibration"] = observation.calibration_error(ds, band)

    rules = Rules("temperature" in evidence, "differences" in evidence, float(min_confidence))
    results = map_pixels(
        classify_block,
        [pixels[name] for name in Pixels._fields],
        [np.uint8, "f4", np.uint8],
        channels=channels,
        rules=rules,
    )
    attrs = {"evidence": " ".join(name for name in evidence if bands or name != "reflectance")}
    if bands:
        attrs["table"] = inputs.describe_table(ds, *channels)
    return ds, results, attrs


def solar_bands(ds: xr.Dataset, table: inputs.TablePath | None) -> list[float]:
    """Return the bands to fit: the visible one and at least one more, or none."""
    visible = inputs.thickness_band(ds, table)
    absorbing = [band for band in (1.6, 2.2) if inputs.is_usable(ds, band, table)]
    return [visible, *absorbing] if visible and absorbing else []
