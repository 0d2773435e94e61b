"""Finds deep convective cloud in a scan, and compares its reflectance with the forward model."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr

from congestus import observation
from congestus.cloud import inputs
from congestus.core.errors import CongestusError, MissingInputError
from congestus.radiation.solar import forward, model
from congestus.radiation.solar.lookup import Tables
from congestus.sensors import ageing

ABSOLUTE_BANDS = (0.65, 0.86, 0.47)
TREND_BANDS = (1.6, 2.2)

# The selection follows Doelling et al. (2013). A gain changes none of these tests.
WARMEST_TOP, MAX_ZENITH, MAX_LATITUDE = 205.0, 40.0, 20.0
_COLDEST_TOP = 170.0
_TEMPERATURE_SPREAD, _REFLECTANCE_SPREAD = 1.0, 0.03  # K and relative, over 3 × 3 pixels

THICKNESS, RADIUS = 70.0, 30.0
"""Of the model's ice cloud. Aqua MODIS, which is well calibrated, sees such cloud as this thick."""
_DEAD = 0.1  # a band that reads less than this share of the model has no signal
_CELL = 2.0  # degrees; the pixels of one cell on one day count as one storm
_BLUE_OZONE = 0.012  # optical thickness of 1000 DU near 0.47 µm
_NEIGHBOURS = np.indices((3, 3)).reshape(2, 9, 1) - 1


def scans_of(ds: xr.Dataset) -> Iterator[xr.Dataset]:
    """Yield each image of `ds`, on its two dimensions alone."""
    dims = observation.image_dims(ds)
    if dims is None:
        raise MissingInputError(
            "Estimating gains needs images, because the cloud must be uniform over 3 × 3 pixels."
        )
    window = observation.brightness_temperature(ds, 10.8)
    others = {dim: size for dim, size in window.sizes.items() if dim not in dims}
    for index in np.ndindex(*others.values()):
        yield ds.isel(dict(zip(others, index, strict=True)))


def usable_bands(ds: xr.Dataset, table: inputs.TablePath | None) -> dict[str, float]:
    """Return the nominal wavelength of each band that can get a gain, by the band's name."""
    tables = inputs.tables_of(ds, table)
    bands = {
        str(observation.find_band(ds, band).name): band
        for band in (*ABSOLUTE_BANDS, *TREND_BANDS)
        if observation.has_reflectance(ds, band) and tables.has_band(max(band, 0.65))
    }
    if not set(bands.values()) & set(ABSOLUTE_BANDS):
        raise MissingInputError("Estimating gains needs a reflectance at 0.47, 0.65 or 0.86 µm.")
    return bands


def survey(
    scan: xr.Dataset, bands: dict[str, float], table: inputs.TablePath | None
) -> pd.DataFrame:
    """Return a row for each storm and band, with the median of observed over modelled reflectance.

    ``pixels`` counts the storm's target pixels, and ``valid`` those for which the band has a value.
    """
    pixels = sample(scan, bands, table).melt("storm", var_name="channel")
    groups = pixels.groupby(["storm", "channel"], as_index=False)["value"]
    rows = groups.agg(ratio="median", valid="count", pixels="size")
    time = observation.scan_time(scan).values.min()
    published = {name: _published_gain(scan[name], time) for name in bands}
    return rows.assign(
        time=time, band=rows["channel"].map(bands), published=rows["channel"].map(published)
    )


def _published_gain(band: xr.DataArray, time: np.datetime64) -> float:
    """Return the factor that the reader has applied by default, which a user's gain replaces."""
    if ageing.CORRECTION not in band.attrs or "calibration_gain" not in band.attrs:
        return 1.0
    if band.attrs[ageing.CORRECTION] == ageing.BY_DATE_IN_PART:
        raise CongestusError(
            "Only some of these FY-4A scans have the published factors. Open them with gains={}."
        )
    return float(ageing.gain(str(band.name), time))


def sample(
    scan: xr.Dataset, bands: dict[str, float], table: inputs.TablePath | None
) -> pd.DataFrame:
    """Return a row for each target pixel: its storm, and observed over modelled reflectance.

    The first of `bands` must be uniform. A band is NaN where it is missing or saturated.
    """
    dims: Any = observation.image_dims(scan)
    (window,) = _images(dims, [observation.brightness_temperature(scan, 10.8)])
    places = np.argwhere((window[1:-1, 1:-1] < WARMEST_TOP) & (window[1:-1, 1:-1] > _COLDEST_TOP))
    places = places.T + 1
    places = places[:, _spread(window, places) < _TEMPERATURE_SPREAD]
    if places.size:
        scan, places = _cropped(scan, dims, places)
        fields = [*observation.position(scan), *observation.angles(scan)]
        latitude, _, sun, view, _ = geometry = _at(dims, fields, places)
        chosen = (abs(latitude) <= MAX_LATITUDE) & (np.maximum(sun, view) <= MAX_ZENITH)
        places, geometry = places[:, chosen], geometry[:, chosen]
    if not places.size:
        return pd.DataFrame(columns=["storm", *bands], dtype=float)

    scan, places = _cropped(scan, dims, places)
    reflectances = [
        observation.reflectance(scan, band).where(~observation.saturated(scan, band))
        for band in bands.values()
    ]
    images = _images(dims, [*reflectances, *inputs.air_above(scan, "auto")])
    seen, air = np.split(np.array([image[*places] for image in images]), [len(bands)])
    uniform = _spread(images[0], places) < _REFLECTANCE_SPREAD * seen[0]
    day = observation.scan_time(scan).values.astype("M8[D]").astype(int).min()
    row, column = (geometry[:2] % 360 // _CELL).astype(int)
    ratios = {
        name: values / _modelled(scan, band, table, geometry[2:], air)
        for (name, band), values in zip(bands.items(), seen, strict=True)
    }
    pixels = pd.DataFrame(ratios)
    storm = (day * 1000 + row) * 1000 + column
    return pixels.where(pixels > _DEAD).assign(storm=storm)[uniform]


def _images(dims: Sequence[Any], fields: Sequence[Any]) -> tuple[np.ndarray, ...]:
    return dask.compute(*(field.transpose(*dims).data for field in xr.broadcast(*fields)))


def _at(dims: Sequence[Any], fields: Sequence[Any], places: np.ndarray) -> np.ndarray:
    return np.array([image[*places] for image in _images(dims, fields)])


def _spread(image: np.ndarray, places: np.ndarray) -> np.ndarray:
    return image[*(places[:, None] + _NEIGHBOURS)].std(axis=0)


def _cropped(scan: xr.Dataset, dims: Any, places: np.ndarray) -> tuple[xr.Dataset, np.ndarray]:
    """Return the least part of a scan that holds `places` and their neighbours."""
    first, last = places.min(axis=1) - 1, places.max(axis=1) + 2
    part = dict(zip(dims, map(slice, first, last), strict=True))
    return scan.isel(part), places - first[:, None]


def _modelled(
    scan: xr.Dataset, band: float, table: inputs.TablePath | None, angles: Any, air: Any
) -> np.ndarray:
    channel = inputs.table_band(scan, max(band, 0.65), table)
    if band < 0.65:
        # Ice scatters blue light as it does red; only the air differs.
        centre = observation.central_wavelength(observation.find_band(scan, band))
        rayleigh = model.rayleigh_thickness(np.array(centre))
        gases = np.array([0, 1, _BLUE_OZONE, 0, 1, 1, rayleigh], np.float32)
        channel = replace(channel, gases=model.Gases(*gases))
    alone = Tables(channel.path, channel.checksum, "", (channel,))
    above = dict(zip(("pressure", "vapour", "ozone"), air, strict=True))
    cloud = forward.reflectance(alone, channel.band, "ice", THICKNESS, RADIUS, *angles, **above)
    return cloud.reflectance
