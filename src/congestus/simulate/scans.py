"""Observes a known sky as AGRI would, and writes the files."""

import warnings
from collections.abc import Sequence
from itertools import product
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from congestus.core.errors import CongestusError, CongestusWarning
from congestus.observation import geostationary, land, sun
from congestus.observation.boxes import Box
from congestus.observation.sphere import wrap
from congestus.radiation import planck
from congestus.sensors import ageing
from congestus.simulate import instrument
from congestus.simulate.agri_file import Frame, Time, utc, write_file
from congestus.simulate.clouds import is_cirrus
from congestus.simulate.instrument import Channel
from congestus.simulate.rendering import Renderer
from congestus.simulate.sky import Sky

_PIXELS_AT_ONCE = 400_000
_ANGLES = tuple(
    f"{body}_{angle}_angle" for body in ("solar", "satellite") for angle in ("zenith", "azimuth")
)


def write_scans(
    folder: str | PathLike[str],
    sky: Sky | None = None,
    *,
    times: Sequence[float | Time] = (0, 15, 30, 45),
    bbox: tuple[float, float, float, float] = (108, 0, 116, 8),
    platform: str = "FY-4B",
    longitude: float | None = None,
    resolutions: Sequence[int] = (4000,),
    region: str = "REGC",
    geo: bool = False,
    noise: bool = True,
) -> list[Path]:
    """Write simulated AGRI Level 1 files of known clouds over the real land and sea.

    Each pixel samples the sky along the line of sight through its centre, at its line's time, so
    the files have parallax and scan delay but no partly cloudy pixels, shadows or 3-D effects.
    ``sky.truth(congestus.open_agri(paths))`` gives the truth on the same grid.

    Parameters
    ----------
    folder
        The folder for the files.
    sky
        The clouds. Default: `Sky.example`.
    times
        The start of each scan, in minutes after ``sky.start`` or as a UTC time.
    bbox
        West, south, east and north, in degrees. The data cover the smallest rectangle of pixels
        that contains this box.
    platform, longitude
        The satellite, ``"FY-4A"`` or ``"FY-4B"``, and its longitude. Default: 104.7°E for FY-4A,
        and 105°E for FY-4B.
    resolutions
        The pixel sizes in m. Each scan gets one file for each size.
    region
        With ``"REGC"`` the file holds only the rectangle. With ``"DISK"`` it holds a full disk,
        with fill values outside the rectangle.
    geo
        Whether to write the GEO file of each scan too.
    noise
        Whether to add instrument noise, which is the same on every call. It is 0.001 in
        reflectance, and a radiance equal to 0.1 K at 300 K (0.5 K in C07).

    Returns
    -------
    list of pathlib.Path
        The files that were written.

    Examples
    --------
    >>> paths = congestus.simulate.write_scans("simulated", times=[0, 15], bbox=(112, 1, 113, 2))
    >>> congestus.open_agri(paths).sizes["time"]
    2
    """
    sky = sky or Sky.example()
    instrument.channels(platform, 4000)
    longitude = instrument.DEFAULT_LONGITUDE[platform] if longitude is None else longitude
    window = _window(bbox, geostationary.Geostationary(longitude))
    paths = []
    if platform == ageing.PLATFORM and any(_start(sky, t) < ageing.RECALIBRATED for t in times):
        warnings.warn(
            "The simulated FY-4A does not age, but scans from before 2020-09-09 are corrected for "
            "ageing when they are opened. Open these with gains={} or --no-gains.",
            CongestusWarning,
            stacklevel=2,
        )
    for time, resolution in product(times, sorted({*resolutions, *([4000] if geo else [])})):
        bands = instrument.channels(platform, resolution) if resolution in resolutions else {}
        angles = _ANGLES if geo and resolution == 4000 else ()
        lines, columns = (np.arange(*(span * 4000 // resolution)) for span in window)
        frame = Frame(platform, longitude, resolution, region, lines, columns, _start(sky, time))
        arrays = _scan(sky, frame, bands, angles, noise)
        for names in filter(None, (bands, angles)):
            paths.append(write_file(folder, frame, {name: arrays[name] for name in names}))
    return paths


def _start(sky: Sky, time: Any) -> pd.Timestamp:
    return utc(sky.start) + pd.Timedelta(minutes=time) if isinstance(time, Real) else utc(time)


def _window(bbox: Sequence[float], view: geostationary.Geostationary) -> list[np.ndarray]:
    """Return the half-open ranges of 4 km lines and columns that hold `bbox`."""
    west, south, width, north = Box.of(bbox)
    longitude = west + np.linspace(0, width, 400)
    x, y = geostationary.project(np.linspace(south, north, 400)[:, None], longitude, view)
    if np.isnan(x).all():
        raise CongestusError(f"bbox {tuple(bbox)} cannot be seen from {view.longitude}°E.")
    indices = (axis / view.height / instrument.angle_step(4000) + 1374 for axis in (-y, x))
    return [np.array([np.nanmin(index), np.nanmax(index) + 1], int) for index in indices]


def _scan(
    sky: Sky, frame: Frame, bands: dict[str, Channel], angles: Sequence[str], noise: bool
) -> dict[str, np.ndarray]:
    lines, columns = frame.lines, frame.columns
    view = geostationary.Geostationary(frame.longitude)
    x, y = (instrument.scan_angle(i, frame.resolution) * view.height for i in (columns, lines))
    times = frame.line_times()[frame.window[0]]
    shape = lines.size, columns.size
    arrays = {name: np.full(shape, np.nan, np.float32) for name in (*bands, *angles)}
    random = np.random.default_rng([frame.start.value // 10**9, frame.resolution])
    step = max(_PIXELS_AT_ONCE // columns.size, 1)
    for rows in (slice(top, top + step) for top in range(0, lines.size, step)):
        latitude, longitude = geostationary.navigate(x, -y[rows], view)
        earth = np.isfinite(latitude)
        time = np.broadcast_to(times[rows, None], earth.shape)[earth]
        renderer, geometry = _observe(sky, latitude[earth], longitude[earth], time, view)
        for name in angles:
            arrays[name][rows][earth] = geometry[name]
        for name, channel in bands.items():
            values = renderer.band(channel.wavelength)
            arrays[name][rows][earth] = _noisy(values, name, channel, random) if noise else values
    return arrays


def _observe(
    sky: Sky,
    latitude: np.ndarray,
    longitude: np.ndarray,
    time: np.ndarray,
    view: geostationary.Geostationary,
) -> tuple[Renderer, dict[str, np.ndarray]]:
    zenith, azimuth = geostationary.view_angles(latitude, longitude, view)
    sun_zenith, sun_azimuth = sun.sun_angles(latitude, longitude, time)
    places = xr.Dataset(coords={"latitude": ("i", latitude), "longitude": ("i", longitude)})
    sight = {"zenith": zenith, "azimuth": azimuth}
    layers = (False, True) if any(is_cirrus(deck) for deck in sky.decks) else (False,)
    renderer = Renderer(
        *(sky.at(longitude, latitude, time, **sight, beneath=b) for b in layers),
        land=land.is_land(places).values,
        solar_zenith=sun_zenith,
        satellite_zenith=zenith,
        relative_azimuth=abs(wrap(sun_azimuth - azimuth)),
        sun_distance=sun.distance(time),
        surface_temperature=sky.surface_temperature,
    )
    return renderer, dict(zip(_ANGLES, (sun_zenith, sun_azimuth, zenith, azimuth), strict=True))


def _noisy(
    values: np.ndarray, name: str, channel: Channel, random: np.random.Generator
) -> np.ndarray:
    deviates = random.standard_normal(values.size)
    if channel.span is None:
        return values + 0.001 * deviates
    warm, warmer = planck.radiance(
        channel.wavelength, np.array([300, 300.5 if name == "C07" else 300.1])
    )
    radiance = planck.radiance(channel.wavelength, values) + (warmer - warm) * deviates
    return planck.temperature(channel.wavelength, radiance.clip(1e-9))
