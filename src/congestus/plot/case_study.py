"""The figures of a case study: windows on the picture, percentile curves, and overlaid profiles."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from congestus import observation
from congestus.clusters.summaries.windows import Windows, read_windows
from congestus.core.constants import FREEZING
from congestus.core.errors import CongestusError
from congestus.plot import cloud_maps
from congestus.plot import profiles as diagrams
from congestus.plot.maps import Map, figure_of, halo, new_axes
from congestus.products import RADIUS

_LEVEL_MARKS = {"rain": "o", "ice": "D", "glaciation": "*"}


def windows(
    ds: xr.Dataset, windows: Windows, *, ax: Axes | None = None, background: bool = True
) -> Figure:
    """Draw named windows on the microphysics composite, numbered as `storms` numbers them.

    Parameters
    ----------
    ds
        One scan. Without the bands at 0.65 and 3.7 µm, the picture is grey.
    windows
        Boxes or polygons by name, as for `congestus.clusters.storms`.
    ax
        The matplotlib axes to draw on. By default a new figure is made.
    background
        If False, only the windows are drawn, on the map of the same scan that is in `ax`.

    Returns
    -------
    matplotlib.figure.Figure
        The map.

    Examples
    --------
    >>> figure = ds.clusters.plot.windows({"Coast": (110, 1, 113, 4)})
    """
    shapes = read_windows(windows)
    if background:
        lit = observation.has_band(ds, 0.65) and observation.has_band(ds, 3.7)
        picture = cloud_maps.microphysics_rgb if lit else cloud_maps.scene
        figure = picture(ds, ax=ax, **({"isotherms": None} if lit else {}))
        ax = ax or figure.axes[0]
    base = Map(ds, ax, overlay=True)
    for number, (name, shape) in enumerate(shapes.items(), 1):
        rings = shape.outlines()
        for ring in rings:
            along = np.linspace(0, len(ring) - 1, 20 * len(ring) - 19)  # edges curve on a disk
            edge = (np.interp(along, np.arange(len(ring)), axis) for axis in ring.T)
            base.line(*edge, color="w", lw=1.4, path_effects=halo(3.2), zorder=6)
        corner = rings[0][np.argmax(rings[0][:, 1] - 1e-3 * rings[0][:, 0])]
        label = diagrams.as_text(f"{number} {name}")
        base.label(label, base.to_axes(*corner), (3, -3), ha="left", va="top", weight="bold")
    return base.figure


def percentiles(
    ds: xr.Dataset, cluster: int | str | None = None, *, ax: Axes | None = None
) -> Figure:
    """Draw a curve for each percentile of one profile, in °C, as Rosenfeld and Lensky (1998) do.

    Parameters
    ----------
    ds
        The result of `congestus.clusters.storms`, `profile` or `zones`.
    cluster
        A value of the coordinate ``cluster``, or the name of a window. Default: the convective
        cluster with the most levels and filled bins.
    ax
        The matplotlib axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The diagram. A curve is dotted where its value is only a bound.

    References
    ----------
    Rosenfeld and Lensky (1998): Satellite-based insights into precipitation formation processes in
    continental and maritime convective clouds. Bull. Amer. Meteor. Soc., 79, 2457-2476.

    Examples
    --------
    >>> figure = ds.clusters.storms().clusters.plot.percentiles()
    """
    one = diagrams.choose(ds, None if cluster is None else [cluster], 1)[0]
    ax = ax or new_axes(5.6, 6)
    shares = one["percentile"].values
    for share, colour in zip(shares, colormaps["viridis"](shares / 110), strict=True):
        width = 2.6 if share == 50 else 1.1
        _curve(ax, one.sel(percentile=share), color=colour, lw=width, label=f"{share:g} %")
    _levels(ax, one, "0.1")
    _frame(ax, [one], "Percentile")
    ax.set_title(diagrams.title(one), loc="left", fontsize=10)
    return figure_of(ax)


def overlay(
    ds: xr.Dataset,
    clusters: Sequence[int | str] | None = None,
    *,
    labels: Sequence[str] | None = None,
    colors: Sequence[Any] | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw several median profiles in one diagram, in °C, with their quartiles and levels.

    Parameters
    ----------
    ds
        The result of `congestus.clusters.storms`, `profile` or `zones`.
    clusters
        Values of the coordinate ``cluster``, or names of windows. Default: all the windows, or else
        the six convective clusters with the most levels and filled bins.
    labels, colors
        One for each profile. Default: the names, and matplotlib's colours.
    ax
        The matplotlib axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The diagram. If `ds` has no quartiles, the nearest percentiles are shaded.

    Examples
    --------
    >>> areas = {"West": (108, 0, 112, 8), "East": (112, 0, 116, 8)}
    >>> figure = ds.clusters.storms(windows=areas).clusters.plot.overlay(colors=["navy", "red"])
    """
    chosen = diagrams.choose(ds, clusters, 6)
    names = [diagrams.name_of(one) for one in chosen] if labels is None else labels
    colours = [f"C{n}" for n in range(len(chosen))] if colors is None else colors
    if not len(names) == len(colours) == len(chosen):
        raise CongestusError(
            f"labels and colors need one entry for each of {len(chosen)} profiles."
        )
    ax = ax or new_axes(6, 6.2)
    for one, name, colour in zip(chosen, names, colours, strict=True):
        one = one.dropna("temperature", how="all", subset=["pixel_count"] * ("pixel_count" in one))
        middle = one.sel(percentile=50, method="nearest")
        _curve(ax, middle, color=colour, lw=2.2, label=diagrams.as_text(name))
        quartiles = one[RADIUS].sel(percentile=[25, 75], method="nearest")
        low, high = quartiles.transpose("percentile", ...).values
        ax.fill_betweenx(one["temperature"] - FREEZING, low, high, fc=colour, alpha=0.15, lw=0)
        _levels(ax, one, colour)
    _frame(ax, chosen, None)
    first, last = quartiles["percentile"].values
    title = f"Medians, and percentiles {first:g} to {last:g}" if first < last else "Medians"
    ax.set_title(diagrams.marked(title, ds), loc="left", fontsize=10)
    return figure_of(ax)


def _curve(ax: Axes, one: xr.Dataset, **style: Any) -> None:
    diagrams.curve(ax, one, one["temperature"].values - FREEZING, **style)


def _levels(ax: Axes, one: xr.Dataset, colour: Any) -> None:
    median = one[RADIUS].sel(percentile=50, method="nearest").dropna("temperature")
    for name, marker in _LEVEL_MARKS.items():
        if np.isfinite(level := float(one.get(f"{name}_temperature", np.nan))):
            ax.errorbar(
                np.interp(level, median["temperature"], median),
                level - FREEZING,
                float(one[f"{name}_temperature_uncertainty"]),
                marker=marker,
                ms={"*": 13, "D": 6}.get(marker, 8),
                color=colour,
                mec="w",
                capsize=3,
                zorder=5,
            )


def _frame(ax: Axes, shown: list[xr.Dataset], heading: str | None) -> None:
    largest = max(float(one[RADIUS].fillna(30).max()) for one in shown)
    ax.set(xlim=(0, 1.1 * max(largest, 30)), ylim=(27, -55))
    diagrams.guides(ax, FREEZING)
    if not ax.get_legend():
        ax.plot([], [], ":", color="0.3", label="a bound")
        for name, marker in _LEVEL_MARKS.items() if "rain_temperature" in shown[0] else ():
            ax.plot([], [], marker, color="0.3", label=f"{name} ± 1 sigma")
    ax.legend(title=heading, loc="upper left", fontsize=9, framealpha=0.9)
