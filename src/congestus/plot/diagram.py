"""The diagram of Nakajima and King (1990): a table's grid over the observed reflectances."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import dask
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from congestus import observation
from congestus.cloud.albedo.step import with_albedos
from congestus.cloud.decoding import mask_codes
from congestus.cloud.inputs import TablePath, air_above, table_band, temperature_or_nan
from congestus.cloud.rgb import solar_part
from congestus.core.codes import Mask
from congestus.core.constants import FREEZING
from congestus.core.errors import CongestusError
from congestus.plot.maps import caption, figure_of, new_axes
from congestus.radiation.atmosphere.air import Atmosphere
from congestus.radiation.solar import forward, grid
from congestus.radiation.solar.lookup import Tables, load_tables, open_tables
from congestus.steps.needs import ensure, step

Pixels = dict[str, np.ndarray]

_AIR = ("pressure", "vapour", "ozone")
_THICKNESSES = (2, 4, 8, 16, 32, 100)
_RADII = {"liquid": (4, 6, 10, 14, 20, 30), "ice": (10, 20, 30, 40, 60)}
_COLOURS = {"liquid": "#9c2f00", "ice": "#123f8c"}
_MOST_POINTS = 20_000
_TOLERANCE = (5.0, 5.0, 15.0)  # degrees in solar zenith, satellite zenith and azimuth


@step()
def nakajima_king(
    ds: xr.Dataset,
    band: float = 1.6,
    *,
    phase: Literal["liquid", "ice", "both"] = "both",
    surface_albedo: Any = None,
    atmosphere: Atmosphere | None = "auto",
    table: TablePath | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw the reflectances of cloudy pixels, with lines of equal optical thickness and radius.

    The lines come from the lookup table and are valid for one set of angles. They are drawn for the
    angles of the most typical pixel. Only pixels within 5° of its zenith angles and 15° of its
    relative azimuth are shown. The surface albedo and the gases are the medians of those pixels. At
    3.7 µm the reflected part is computed for an opaque cloud.

    Parameters
    ----------
    ds
        One or more scans, from `congestus.open_agri` or `congestus.from_scene`.
    band
        The absorbing band, which is drawn against 0.65 µm: 1.6, 2.2 or 3.7 µm.
    phase
        The lookup table whose lines are drawn: ``"liquid"``, ``"ice"`` or ``"both"``.
    surface_albedo, atmosphere, table
        As for `congestus.cloud.retrieve_re`.
    ax
        The matplotlib axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The diagram. The pixels are coloured by their 10.8 µm brightness temperature.

    References
    ----------
    Nakajima and King (1990): Determination of the optical thickness and effective particle radius
    of clouds from reflected solar radiation measurements. Part I: Theory. J. Atmos. Sci., 47,
    1878-1893.

    Examples
    --------
    >>> figure = ds.cloud.plot.nakajima_king(2.2)
    """
    if band not in (1.6, 2.2, 3.7) or phase not in ("liquid", "ice", "both"):
        raise CongestusError(
            "band must be 1.6, 2.2 or 3.7, and phase must be 'liquid', 'ice' or 'both'; got "
            f"{band!r} and {phase!r}."
        )
    platform = table_band(ds, band, table).platform
    tables = load_tables(observation.sensor(ds).name) if table is None else open_tables(table)
    pixels, geometry = _typical_pixels(ds, band, surface_albedo, atmosphere, table)
    ax = ax or new_axes(7.6, 6.2)
    _scatter(ax, pixels)
    labelled: list[float] = []
    for kind in _RADII if phase == "both" else [phase]:
        _draw_grid(ax, _model(tables, platform, band, kind, pixels, geometry), kind, labelled)
    where = "Sun {:.0f}°, satellite {:.0f}°, relative azimuth {:.0f}°".format(*geometry)
    ax.set_title(f"{caption(ds)}\n{where}".strip(), loc="left", fontsize=11)
    ax.set(xlabel="reflectance at 0.65 µm", ylabel=f"reflectance at {band} µm", ylim=(0, None))
    ax.set_xlim(0, ax.get_xlim()[1] + 0.06)
    ax.legend(loc="upper left", frameon=False, fontsize=9)
    ax.spines[["top", "right"]].set_visible(False)
    return figure_of(ax)


def _typical_pixels(
    ds: xr.Dataset, band: float, albedo: Any, atmosphere: Atmosphere | None, table: TablePath | None
) -> tuple[Pixels, np.ndarray]:
    """Return the cloudy pixels that share the most typical one's geometry, and that geometry."""
    can_mask = "cloud_mask" in ds or observation.has_temperature(ds, 10.8)
    ds = ensure(ds, "cloud_mask") if can_mask else ds
    ds, albedos = with_albedos(ds, (0.65, band), albedo, atmosphere, table)
    fields = {
        "visible": observation.reflectance(ds, 0.65),
        "absorbing": solar_part(ds) if band == 3.7 else observation.reflectance(ds, band),
        "temperature": temperature_or_nan(ds, 10.8),
        "mask": mask_codes(ds) if can_mask else Mask.CLOUDY.value,
        "visible_albedo": albedos[0.65],
        "absorbing_albedo": albedos[band],
        **observation.angles(ds)._asdict(),
        **dict(zip(_AIR, air_above(ds, atmosphere), strict=True)),
    }
    arrays = xr.broadcast(*(xr.DataArray(field) for field in fields.values()))
    step = max(int((arrays[0].size / 1e6) ** (1 / max(arrays[0].ndim, 1))), 1)
    thinned = dask.compute(*(array[(slice(None, None, step),) * array.ndim] for array in arrays))
    pixels = {name: array.values.ravel() for name, array in zip(fields, thinned, strict=True)}
    angles = np.stack([pixels[name] for name in observation.Angles._fields], axis=1)
    usable = np.isfinite(pixels["visible"] + pixels["absorbing"] + angles.sum(axis=1))
    usable &= (pixels["mask"] == Mask.CLOUDY.value) & (angles[:, :2] <= grid.MAX_ZENITH).all(axis=1)
    if not usable.any():
        raise CongestusError("There is nothing to draw: no cloudy pixel is in daylight.")
    candidates = angles[usable]
    misfit = np.abs((candidates - np.median(candidates, axis=0)) / _TOLERANCE).max(axis=1)
    geometry = candidates[misfit.argmin()]
    chosen = np.flatnonzero(usable & (np.abs(angles - geometry) <= _TOLERANCE).all(axis=1))
    chosen = np.random.default_rng(0).permutation(chosen)[:_MOST_POINTS]
    return {name: values[chosen] for name, values in pixels.items()}, geometry


def _model(
    tables: Tables, platform: str, band: float, phase: str, pixels: Pixels, geometry: np.ndarray
) -> Callable[[Any, Any], list[np.ndarray]]:
    """Return the function from optical thickness and radius to the two reflectances."""
    # The air is the median above the pixels that are warm, or cold, enough for the phase.
    likely = (pixels["temperature"] > 253) == (phase == "liquid")
    chosen = likely if likely.any() else slice(None)
    air: dict[str, Any] = {name: float(np.nanmedian(pixels[name][chosen])) for name in _AIR}
    modelled: Callable = partial(forward.reflectance, tables, platform=platform, **air)
    albedos = {0.65: pixels["visible_albedo"], band: pixels["absorbing_albedo"]}
    return lambda *cloud: [
        modelled(wavelength, phase, *cloud, *geometry, albedo=np.median(albedo)).reflectance
        for wavelength, albedo in albedos.items()
    ]


def _scatter(ax: Axes, pixels: Pixels) -> None:
    x, y, celsius = pixels["visible"], pixels["absorbing"], pixels["temperature"] - FREEZING
    style: dict[str, Any] = {"s": np.clip(4e4 / x.size, 3, 25), "linewidths": 0, "rasterized": True}
    if np.isnan(celsius).all():
        ax.scatter(x, y, color="0.5", **style)
        return
    dots = ax.scatter(x, y, c=celsius, cmap="Spectral_r", vmin=-70, vmax=30, **style)
    figure_of(ax).colorbar(dots, ax=ax, label="10.8 µm temperature (°C)", extend="both", aspect=30)


def _draw_grid(ax: Axes, model: Any, phase: str, labelled: list[float]) -> None:
    """Draw one phase's grid, and add the heights of its radii's labels to `labelled`."""
    colour, radii = _COLOURS[phase], _RADII[phase]
    text: dict[str, Any] = {"color": colour, "size": 8, "textcoords": "offset points"}
    for radius in radii:
        x, y = model(np.geomspace(1, _THICKNESSES[-1], 50), radius)
        ax.plot(x, y, color=colour, lw=1, label=phase if radius == radii[0] else None)
        # At 3.7 µm the lines of large particles crowd together.
        if all(abs(y[-1] - other) > 0.025 * ax.dataLim.y1 for other in labelled):
            labelled.append(y[-1])
            ax.annotate(f"{radius} µm", (x[-1], y[-1]), (4, 0), va="center", **text)
    # Label the thickness on the side that faces away from the other phase's grid.
    end, side = (0, (-2, 4)) if phase == "liquid" else (-1, (8, -10))
    for thickness in _THICKNESSES:
        x, y = model(thickness, np.geomspace(radii[0], radii[-1], 30))
        ax.plot(x, y, color=colour, lw=0.7, ls="--")
        ax.annotate(f"τ {thickness}", (x[end], y[end]), side, ha="right", **text)
