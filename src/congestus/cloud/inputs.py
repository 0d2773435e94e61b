"""What the retrieval and the phase test both take from a Dataset."""

from os import PathLike

import numpy as np
import xarray as xr

from congestus import observation
from congestus.core.errors import CongestusError
from congestus.core.mapping import map_pixels
from congestus.core.prepared import keep, prepared
from congestus.radiation.atmosphere.air import Atmosphere, above_cloud, place_in
from congestus.radiation.solar.grid import MAX_ZENITH
from congestus.radiation.solar.lookup import (
    Band,
    Tables,
    air_radiance_terms,
    load_tables,
    open_tables,
)

TablePath = str | PathLike[str]
THICKNESS_BANDS = (0.65, 0.86)

# A table of another channel gives plausible, wrong radii. Stated centres are often nominal.
_WAVELENGTH_TOLERANCE = 0.035


def tables_of(ds: xr.Dataset, table: TablePath | None) -> Tables:
    """Return the user's lookup tables, or else those that are shipped for the sensor."""
    return load_tables(observation.sensor(ds).name) if table is None else open_tables(table)


def table_band(ds: xr.Dataset, band: float, table: TablePath | None) -> Band:
    """Return the table of one band of `ds`: from the user's file, or else a shipped one."""
    if table is None:
        sensor = observation.sensor(ds)
        return load_tables(sensor.name).band(band, sensor.platform)
    named = observation.sensor_name(ds) is not None
    channel = open_tables(table).band(band, observation.sensor(ds).platform if named else None)
    centre = observation.central_wavelength(observation.find_band(ds, band))
    if band > 1 and abs(centre / channel.wavelength - 1) > _WAVELENGTH_TOLERANCE:
        raise CongestusError(
            f"The lookup table {table} was built for {channel.wavelength:.3g} µm, but the data's "
            f"band is at {centre:g} µm. Build a lookup table from this sensor's spectral "
            "responses."
        )
    return channel


def is_usable(ds: xr.Dataset, band: float, table: TablePath | None) -> bool:
    """Return whether `ds` has a band, and the user's lookup table, if any, has it too."""
    return observation.has_band(ds, band) and (table is None or open_tables(table).has_band(band))


def thickness_band(ds: xr.Dataset, table: TablePath | None) -> float | None:
    """Return the band that gives the optical thickness by default: 0.65 µm, or else 0.86 µm."""
    return next((band for band in THICKNESS_BANDS if is_usable(ds, band, table)), None)


def shortwave_temperature(
    ds: xr.Dataset, channel: Band, pressure: xr.DataArray | float
) -> xr.DataArray:
    """Return the 3.7 µm brightness temperature, without the air's emission that kernels omit.

    Only a band that reaches the absorption of carbon dioxide is changed. `pressure` is that of
    the cloud top, and 0 if there is no air.
    """
    observed = observation.brightness_temperature(ds, 3.7)
    if not any(channel.air_radiance):
        return observed
    window, zenith = observation.brightness_temperature(ds, 10.8), observation.satellite_zenith(ds)
    return map_pixels(_without_air, [observed, window, pressure, zenith], ["f4"], band=channel)[0]


def _without_air(
    observed: np.ndarray, window: np.ndarray, pressure: np.ndarray, zenith: np.ndarray, band: Band
) -> np.ndarray:
    air_mass = 1 / np.cos(np.radians(zenith.clip(0, MAX_ZENITH)))
    terms = air_radiance_terms(band.radiance(window), pressure, air_mass)
    air = sum(weight * term for weight, term in zip(band.air_radiance, terms, strict=True))
    return band.temperature(band.radiance(observed) - air * (pressure > 0))


def describe_table(ds: xr.Dataset, *channels: Band) -> str:
    """Return which file and which responses a result rests on."""
    responses = ", ".join(channel.response for channel in channels)
    text = f"{channels[0].path.name} (sha256 {channels[0].checksum}; responses {responses})"
    platform = observation.sensor(ds).platform if observation.sensor_name(ds) else None
    own = channels[-1].platform
    if platform and own and not channels[-1].belongs_to(platform):
        text += f"; {platform} uses the spectral responses of {own}"
    return text


def air_above(ds: xr.Dataset, atmosphere: Atmosphere | None) -> tuple[xr.DataArray | float, ...]:
    """Return pressure, vapour and ozone above the level of the 10.8 µm temperature."""
    return (0.0, 0.0, 0.0) if atmosphere is None else _air_above(ds, atmosphere)


def with_air(ds: xr.Dataset, atmosphere: Atmosphere | None) -> xr.Dataset:
    """Return `ds` with `air_above` prepared."""
    if atmosphere is None:
        return ds
    return keep(keep(ds, place_in, atmosphere), _air_above, atmosphere)


@prepared
def _air_above(ds: xr.Dataset, atmosphere: Atmosphere) -> tuple[xr.DataArray, ...]:
    return above_cloud(ds, observation.brightness_temperature(ds, 10.8), atmosphere)


def temperature_or_nan(ds: xr.Dataset, wavelength: float) -> xr.DataArray | float:
    """Return the brightness temperature of a band that `ds` need not have."""
    if observation.has_temperature(ds, wavelength):
        return observation.brightness_temperature(ds, wavelength)
    return np.nan
