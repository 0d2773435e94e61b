"""What a satellite sees of known clouds: the retrieval's own model, run forward."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from congestus.core.kernels import inlined, kernel
from congestus.radiation.solar import curves, grid, model
from congestus.radiation.solar.lanes import WIDTH, Lanes, row
from congestus.radiation.solar.layers import Sea
from congestus.radiation.solar.lookup import Tables, load_tables


class Forward(NamedTuple):
    reflectance: np.ndarray
    """Bidirectional, at the top of the atmosphere; at 3.7 µm the solar part."""
    emissivity: np.ndarray
    transmittance: np.ndarray
    """Of the cloud, direct and diffuse, toward the satellite."""
    gas_transmittance: np.ndarray
    """One way, from the cloud's top to the satellite."""


def reflectance(
    sensor: str | Tables,
    band: float,
    phase: str,
    thickness: npt.ArrayLike,
    radius: npt.ArrayLike,
    solar_zenith: npt.ArrayLike,
    satellite_zenith: npt.ArrayLike,
    relative_azimuth: npt.ArrayLike,
    *,
    albedo: npt.ArrayLike = 0,
    pressure: npt.ArrayLike = 0,
    vapour: npt.ArrayLike = 0,
    ozone: npt.ArrayLike = 0,
    platform: str | None = None,
) -> Forward:
    """Return the signal of one band; NaN wherever an input lies outside the table.

    `thickness` is at 0.65 µm, `radius` in µm and angles in degrees, azimuth 0 being backscatter.
    `pressure` (hPa), `vapour` (cm) and `ozone` (DU) describe the air above the cloud. If there is
    air, the `albedo` that `observation.albedo.CONSTANTS` gives for the sea means a rough sea.
    """
    channel = (load_tables(sensor) if isinstance(sensor, str) else sensor).band(band, platform)
    inputs = np.broadcast_arrays(
        _position(thickness, grid.THICKNESSES, lambda tau: tau / (tau + grid.HALF_BRIGHT)),
        _position(radius, grid.RADII[phase], np.log),
        *(solar_zenith, satellite_zenith, relative_azimuth, albedo, pressure, vapour, ozone),
    )
    pixels = np.stack([np.ravel(item) for item in inputs], axis=1).astype(np.float32)
    results = _run(channel.rows(phase), channel.gases, channel.sea, pixels)
    return Forward(*results.reshape(len(Forward._fields), *inputs[0].shape))


def _position(values: npt.ArrayLike, nodes: np.ndarray, scale: Callable) -> np.ndarray:
    """Return where `values` lie among `nodes`, counted in nodes and linear in `scale`."""
    values = np.asarray(values, float)
    inside = (values >= nodes[0] * (1 - 1e-6)) & (values <= nodes[-1] * (1 + 1e-6))
    return np.interp(scale(np.where(inside, values, np.nan)), scale(nodes), np.arange(len(nodes)))


@inlined
def _between(thinner: Lanes, thicker: Lanes, up: float, log_radii: Lanes, radius: float) -> float:
    low = min(int(radius), WIDTH - 2)
    values = thinner + up * (thicker - thinner)
    return curves.bent(values, log_radii, low, np.float32(radius - low))[0]


@kernel
def _run(rows: np.ndarray, gases: model.Gases, sea: Sea, pixels: np.ndarray) -> np.ndarray:
    out = np.full((4, len(pixels)), np.nan, np.float32)
    for i in range(len(pixels)):
        position, radius, sun, satellite, azimuth, albedo, pressure, vapour, ozone = pixels[i]
        if not (position >= 0 and radius >= 0 and model.within_table(sun, satellite, azimuth)):
            continue
        view = model.geometry(sun, satellite, azimuth)
        air = model.air(gases, view, pressure, vapour, ozone)
        ground = model.ground(gases, sea, view, model.waves(view), albedo, pressure)
        column = model.column(np.intp(rows.ctypes.data), view, air, ground, model.no_cirrus())
        node = min(int(position), grid.TOP_NODE - 1)
        low, high = model.signal(column, node), model.signal(column, node + 1)
        at = position - node, row(column.table, grid.LOG_RADIUS), radius
        out[0, i] = _between(low.reflectance, high.reflectance, *at)
        out[1, i] = _between(low.emissivity, high.emissivity, *at)
        out[2, i] = _between(low.transmittance, high.transmittance, *at)
        one_way = model.gas_path(gases, np.float32(1) / view.mu, pressure, vapour, ozone)
        out[3, i] = np.exp(-one_way)
    return out
