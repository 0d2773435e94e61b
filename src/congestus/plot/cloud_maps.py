"""Maps of the per-pixel products. Each runs the step that it shows, if `ds` lacks its result."""

from collections.abc import Sequence
from typing import Any

import dask
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from congestus import observation, products
from congestus.cloud import rgb
from congestus.cloud.decoding import mask_codes, phase_codes
from congestus.cloud.icing_threat.codes import NOT_VALIDATED
from congestus.clusters.segmentation.smoothing import smooth
from congestus.core.codes import Mask, has_flag
from congestus.core.constants import COLDEST, WARMEST
from congestus.core.errors import CongestusError
from congestus.core.mapping import map_pixels
from congestus.plot.maps import Map, celsius, halo
from congestus.products import PRODUCTS, RADIUS, THICKNESS, Classes
from congestus.retrievals import Retrieval, bands_in_words, retrievals
from congestus.steps.needs import ensure

Isotherms = Sequence[float] | float | None
ISOTHERMS = (273.15, 253.15, 233.15)
PHASE_COLOURS = products.classes_of("cloud_top_phase")
_DRAWN = [
    name for name, one in PRODUCTS.items() if one.units or (one.colours and one.colours.colours)
]
_BACKGROUND = Classes(
    {
        Mask.CLEAR.value: ("clear", products.CLEAR_COLOUR),
        Mask.CLOUDY.value: ("cloud with no value", products.NO_VALUE_COLOUR),
    }
)
_UNLIT = "#595959"
_SURFACES = {"water": "#1d3c5c", "sun_glint": "#46708f", "land": "#5d6b44", "snow": "#62d2e0"}
_ISOTHERM_COLOURS = ("white", "#00e5ff", "#10106e", "#ff9e00")


def scene(ds: xr.Dataset, *, ax: Axes | None = None) -> Figure:
    """Draw the scene in grey: 0.65 µm by day, changing gradually to 10.8 µm at dusk.

    Parameters
    ----------
    ds
        One scan with a band at 0.65 µm, at 10.8 µm, or both.
    ax
        The matplotlib axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The map, with coastlines.

    Examples
    --------
    >>> figure = ds.cloud.plot.scene()
    """
    return scene_map(ds, ax, title="Visible by day, infrared by night").figure


def scene_map(ds: xr.Dataset, ax: Axes | None = None, *, title: str | None = None) -> Map:
    """Return a map of `scene`, to draw on."""
    visible, infrared = observation.has_band(ds, 0.65), observation.has_band(ds, 10.8)
    inputs = [
        observation.reflectance(ds, 0.65) if visible or not infrared else np.nan,
        observation.brightness_temperature(ds, 10.8) if infrared else np.nan,
        observation.solar_zenith(ds) if observation.has_sun(ds) else 0.0,
    ]
    chart = Map(ds, ax, title=title, dark=True)
    chart.image(map_pixels(_grey, inputs, [np.float32])[0], cmap="gray", vmin=0, vmax=1)
    return chart


def product(
    ds: xr.Dataset,
    name: str,
    *,
    suffix: str = "",
    limits: tuple[float, float] | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw any per-pixel product, in the colours that the report and satpy give it.

    Parameters
    ----------
    ds
        One scan. The steps that the figure needs are run if their results are missing.
    name
        The variable, such as ``"cloud_top_height"`` or ``"icing_class"``.
    suffix
        The `suffix` that was given to `retrieve_re`, to choose one of several retrievals.
    limits
        The two ends of the colour scale, in the units of the variable.
    ax
        The matplotlib axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The map, with a legend or a colour bar.

    Examples
    --------
    >>> figure = ds.cloud.plot.product("cloud_top_height", limits=(0, 15000))
    """
    if name not in _DRAWN:
        raise CongestusError(f"There is no map of {name!r}. Choose one of {', '.join(_DRAWN)}.")
    record = PRODUCTS[name]
    # Beside the user's own retrievals, the default one is not made without being asked for.
    if not (record.method == "retrieve_re" and (suffix or retrievals(ds))):
        ds = ensure(ds, name)
    retrieval = Retrieval(ds, suffix)
    field, title = retrieval[name], record.long_name[0].upper() + record.long_name[1:]
    title += f" from {bands_in_words(field.attrs)}" if name == RADIUS and retrieval.bands else ""
    title += f"\n{NOT_VALIDATED}" if record.method == "icing" else ""
    chart = Map(ds, ax, title=title, dark=name in ("cloud_mask", "cluster_id"))
    if isinstance(record.colours, Classes):
        _draw_classes(chart, _decoded(ds, field), record.colours)
        return chart.figure
    layers = [field, mask_codes(ds)] if "cloud_mask" in ds else [field]
    field, *background = dask.compute(*(chart.thinned(layer) for layer in layers))
    if background:
        _draw_classes(chart, background[0], _BACKGROUND)
    colours, ends, logarithm = record.colours or ("viridis", (None, None), False)
    norm = (LogNorm if logarithm else Normalize)(*(ends if limits is None else limits))
    drawn = chart.image(field, cmap=colours, norm=norm)
    units = "" if record.units == "1" else f" ({record.units.replace('um', 'µm')})"
    chart.colorbar(drawn, record.long_name + units, extend="both", format="%g")
    return chart.figure


def mask(ds: xr.Dataset, *, ax: Axes | None = None) -> Figure:
    """Draw the cloud mask, with the surface type where the sky is clear.

    Parameters
    ----------
    ds
        One scan. The steps that the figure needs are run if their results are missing.
    ax
        The matplotlib axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The map and its legend.

    Examples
    --------
    >>> figure = ds.cloud.plot.mask()
    """
    chart = Map(ds, ax, title="Cloud mask", dark=True)
    ds = ensure(ds, "cloud_mask")
    codes = mask_codes(ds)
    shown, colours = codes, products.classes_of("cloud_mask")
    if "surface_type" in ds and "flag_meanings" in ds["surface_type"].attrs:
        for code, (name, colour) in enumerate(_SURFACES.items(), 2):
            here = has_flag(ds["surface_type"].reset_coords(drop=True), {name})
            shown = shown.where(~(here & (codes == Mask.CLEAR.value)), code)
            colours[code] = name.replace("_", " "), colour
    shown = chart.thinned(shown).compute()
    present = {code: entry for code, entry in colours.items() if (shown == code).any()}
    _draw_classes(chart, shown, Classes(present), columns=5)
    return chart.figure


def phase(ds: xr.Dataset, *, ax: Axes | None = None) -> Figure:
    """Draw the phase of the cloud tops.

    Parameters
    ----------
    ds
        One scan. The steps that the figure needs are run if their results are missing.
    ax
        The matplotlib axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The map and its legend.

    Examples
    --------
    >>> figure = ds.cloud.plot.phase()
    """
    return product(ds, "cloud_top_phase", ax=ax)


def radius(
    ds: xr.Dataset,
    *,
    suffix: str = "",
    limits: tuple[float, float] = products.scale_of(RADIUS).limits,
    ax: Axes | None = None,
) -> Figure:
    """Draw the effective radius.

    Parameters
    ----------
    ds
        One scan. The steps that the figure needs are run if their results are missing.
    suffix
        The `suffix` that was given to `retrieve_re`, to choose one of several retrievals.
    limits
        The two ends of the colour scale, in µm.
    ax
        The matplotlib axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The map and its colour bar.

    Examples
    --------
    >>> figure = ds.cloud.plot.radius(limits=(5, 30))
    """
    return product(ds, RADIUS, suffix=suffix, limits=limits, ax=ax)


def thickness(
    ds: xr.Dataset,
    *,
    suffix: str = "",
    limits: tuple[float, float] = products.scale_of(THICKNESS).limits,
    ax: Axes | None = None,
) -> Figure:
    """Draw the optical thickness, with a logarithmic colour scale.

    Parameters
    ----------
    ds
        One scan. The steps that the figure needs are run if their results are missing.
    suffix
        The `suffix` that was given to `retrieve_re`, to choose one of several retrievals.
    limits
        The two ends of the colour scale.
    ax
        The matplotlib axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The map and its colour bar.

    Examples
    --------
    >>> figure = ds.cloud.plot.thickness(limits=(1, 100))
    """
    return product(ds, THICKNESS, suffix=suffix, limits=limits, ax=ax)


def phase_rgb(
    ds: xr.Dataset,
    *,
    normalise: bool = False,
    isotherms: Isotherms = ISOTHERMS,
    ax: Axes | None = None,
) -> Figure:
    """Draw the phase composite of Xu et al. (2023), with isotherms.

    Yellow or pink on the cold side of 0 °C is supercooled water.

    Parameters
    ----------
    ds
        One scan with bands at 0.47, 1.6 and 2.2 µm.
    normalise
        Whether to divide the reflectances by the cosine of the solar zenith angle.
    isotherms
        The 10.8 µm brightness temperatures at which to draw lines, in K. None draws no lines.
    ax
        The matplotlib axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The map and a key to its colours.

    References
    ----------
    Xu et al. (2023): Identification of supercooled cloud water by FY-4A satellite and validation by
    CALIPSO and airborne detection. Remote Sens., 15, 126, doi:10.3390/rs15010126.

    Examples
    --------
    >>> figure = ds.cloud.plot.phase_rgb(isotherms=[273.15, 253.15])
    """
    picture = rgb.phase_rgb(ds, normalise=normalise)
    title = "Phase composite: 1.6, 2.2 and 0.47 µm"
    return _composite(ds, picture, ax, title, rgb.PHASE_COLOURS, isotherms)


def microphysics_rgb(
    ds: xr.Dataset, *, isotherms: Isotherms = ISOTHERMS, ax: Axes | None = None
) -> Figure:
    """Draw the microphysics composite of Rosenfeld and Lensky (1998), with isotherms.

    Parameters
    ----------
    ds
        One scan with bands at 0.65, 3.7 and 10.8 µm.
    isotherms
        The 10.8 µm brightness temperatures at which to draw lines, in K. None draws no lines.
    ax
        The matplotlib axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The map and a key to its colours.

    References
    ----------
    Rosenfeld and Lensky (1998): Satellite-based insights into precipitation formation processes in
    continental and maritime convective clouds. Bull. Amer. Meteor. Soc., 79, 2457-2476.

    Examples
    --------
    >>> figure = ds.cloud.plot.microphysics_rgb()
    """
    key = rgb.microphysics_colours()
    title = "Microphysics composite: 0.65, 3.7 and 10.8 µm"
    return _composite(ds, rgb.microphysics_rgb(ds), ax, title, key, isotherms)


def _decoded(ds: xr.Dataset, field: xr.DataArray) -> xr.DataArray:
    """Return a product in our codes. The mask and the phase may be those of another producer."""
    if field.name == "cloud_mask":
        return mask_codes(ds)
    return phase_codes(field) if field.name == "cloud_top_phase" else field


def _draw_classes(chart: Map, codes: xr.DataArray, classes: Classes, columns: int = 3) -> None:
    if classes.cycle:
        codes = codes.where(codes < 1, (codes - 1) % (len(classes.colours) - 1) + 1)
    else:
        chart.legend(dict(classes.colours.values()), columns=columns)
    chart.classes(codes, {code: colour for code, (_, colour) in classes.colours.items()})


def _grey(visible: np.ndarray, window: np.ndarray, zenith: np.ndarray) -> tuple[np.ndarray]:
    day, night = np.clip(visible, 0, 1) ** 0.65, np.clip((305 - window) / 110, 0, 1)
    dusk = np.clip((zenith - 76) / 10, 0, 1)
    blend = day + dusk * (night - day)
    return (np.where(np.isnan(day), night, np.where(np.isnan(blend), day, blend)),)


def _composite(
    ds: xr.Dataset,
    picture: xr.DataArray,
    ax: Axes | None,
    title: str,
    key: dict[str, Any],
    isotherms: Isotherms,
) -> Figure:
    levels = np.unique(np.asarray(() if isotherms is None else isotherms, float))[::-1].tolist()
    if not all(COLDEST <= level <= WARMEST for level in levels):
        raise CongestusError(
            f"isotherms must be in K, from {COLDEST:g} to {WARMEST:g}; got {isotherms}. Are they "
            "in °C?"
        )
    chart = Map(ds, ax, title=title, dark=True)
    layers = [picture]
    if observation.has_temperature(ds, 10.8):
        layers.append(observation.brightness_temperature(ds, 10.8))
    picture, *window = dask.compute(*(chart.thinned(layer) for layer in layers))
    # Left open, the night would be as white as warm cloud of small drops.
    if window and (unlit := picture.isnull().any("bands") & window[0].notnull()).any():
        chart.classes(unlit, {True: _UNLIT})
        key = key | {"night or no data": _UNLIT}
    chart.image(picture)
    lines = (
        _isotherms(chart, window[0], levels) if levels and window and window[0].ndim == 2 else []
    )
    chart.legend(key, extra=lines)
    return chart.figure


def _isotherms(chart: Map, window: xr.DataArray, levels: Sequence[float]) -> list[Line2D]:
    """Draw them, smoothed to what the eye can follow, and return their legend entries."""
    values, width = window.values, max(window.shape) / 220
    smoothed = window.copy(data=np.where(np.isnan(values), np.nan, smooth(values, width, width)))
    colours = [_ISOTHERM_COLOURS[index % len(_ISOTHERM_COLOURS)] for index in range(len(levels))]
    chart.contour(smoothed, levels[::-1], colors=colours[::-1], linewidths=0.7)
    return [
        Line2D([], [], color=colour, lw=1, path_effects=halo(2.2, "0.35"), label=celsius(level))
        for level, colour in zip(levels, colours, strict=True)
    ]
