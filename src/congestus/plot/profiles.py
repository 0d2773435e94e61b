"""Temperature-radius diagrams."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from congestus.clusters.profiles.percentiles import ProfileStatus
from congestus.clusters.profiles.step import main_clusters
from congestus.clusters.summaries.step import as_track_table
from congestus.clusters.summaries.tabulating import as_rows
from congestus.clusters.summaries.types import ClusterType
from congestus.clusters.tracking.records import rows_by_track
from congestus.clusters.zoning.rules import Zone
from congestus.clusters.zoning.step import RAIN_RADIUS
from congestus.core.constants import FREEZING
from congestus.core.errors import CongestusError, MissingInputError
from congestus.plot.maps import celsius, figure_of, new_axes
from congestus.products import RADIUS

ZONE_COLOURS = {
    Zone.DIFFUSIONAL: "#f0d83c",
    Zone.COALESCENCE: "#009e73",
    Zone.RAINOUT: "#56b4e9",
    Zone.MIXED_PHASE: "#cc79a7",
    Zone.GLACIATED: "#d55e00",
}
_INK, _ICE = "#16324f", "#8fb8d8"
_ICE_RADIUS = "ice_effective_radius"
_ICE_LINE: dict[str, Any] = {"color": "#2b7bba", "marker": "d", "ms": 3, "lw": 1.2}
# The label, its colour, and its place. The radius grows with height, so the curve leaves the lower
# right and the upper left free.
_LEVELS = {
    "rain_temperature": ("rain ", ZONE_COLOURS[Zone.COALESCENCE], 0.88, "right"),
    "ice_temperature": ("half ice\n", _ICE_LINE["color"], 0.07, "left"),
    "glaciation_temperature": ("glaciation\n", ZONE_COLOURS[Zone.GLACIATED], 0.07, "left"),
}
_NOT_CONVECTIVE: dict[float, str] = {
    ClusterType.LAYERED: ": layer cloud",
    ClusterType.CIRRUS: ": cirrus",
}
_BACKING = {"fc": "w", "alpha": 0.85, "lw": 0, "pad": 0.5}  # of a text that crosses lines
_STRIP = 0.05  # of the axes' width


def profile(ds: xr.Dataset, cluster: int | str | None = None, *, ax: Axes | None = None) -> Figure:
    """Draw one temperature-radius profile.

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
        The median, the percentile bands and the ice fraction, with any zones and levels.

    Examples
    --------
    >>> figure = ds.clusters.storms().clusters.plot.profile()
    """
    one = choose(ds, None if cluster is None else [cluster], 1)[0]
    own_axes, ax = ax is None, ax or new_axes(5.6, 6.2)
    _draw(ax, one)
    _frame(ax, one)
    if own_axes:
        key(figure_of(ax), one, columns=3)
    return figure_of(ax)


def profiles(
    ds: xr.Dataset, clusters: Sequence[int | str] | np.ndarray | None = None, *, count: int = 6
) -> Figure:
    """Draw several temperature-radius profiles, each in its own panel.

    Parameters
    ----------
    ds
        The result of `congestus.clusters.storms`, `profile` or `zones`.
    clusters
        Values of the coordinate ``cluster``, or names of windows. Default: all the windows, or else
        the convective clusters with the most levels and filled bins.
    count
        The largest number of clusters that are chosen by default.

    Returns
    -------
    matplotlib.figure.Figure
        The panels, which share their axes and one legend.

    Examples
    --------
    >>> figure = ds.clusters.storms().clusters.plot.profiles(count=2)
    """
    panels = choose(ds, clusters, count)
    shown = xr.concat(
        [one[[RADIUS, *{_ICE_RADIUS} & set(one)]].reset_coords(drop=True) for one in panels],
        "cluster",
    )
    columns = min(len(panels), 3 if len(panels) <= 6 else 5)
    rows = -(-len(panels) // columns)
    figure = figure_of(new_axes(3.1 * columns + 0.6, 3.5 * rows + 0.7))
    figure.clear()
    axes = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    for ax, one in zip(axes, panels, strict=False):
        _draw(ax, one)
        _frame(ax, shown)
        ax.label_outer()
    for ax in axes[len(panels) :]:
        ax.remove()
    key(figure, ds, columns=min(2 * columns, 10))
    return figure


def life(ds: xr.Dataset, track_id: int | None = None, *, ax: Axes | None = None) -> Figure:
    """Draw the profile of a track's whole life, or those of its scans, coloured by time.

    Parameters
    ----------
    ds
        The result of `congestus.clusters.storms` or `profile` for tracked scans, with or without
        ``pool``; or ``open_output(folder, "lives")``.
    track_id
        The track to draw. Default: the one with the most filled bins.
    ax
        The matplotlib axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The diagram and its colour bar. A curve is dotted where its value is only a bound.

    Examples
    --------
    >>> figure = scans.clusters.storms(pool="life").clusters.plot.life()
    """
    _require_profiles(ds)
    if "scan_count" in ds:
        return profile(ds, track_id, ax=ax)
    by_track = rows_by_track(as_track_table(ds))
    middle = ds[RADIUS].sel(percentile=50, method="nearest").transpose("cluster", "temperature")
    filled = middle.count("temperature").values
    if track_id is None:
        track_id = max(by_track, key=lambda number: filled[by_track[number]].sum(), default=0)
    if track_id not in by_track:
        raise CongestusError(f"There is no track {track_id} among these profiles.")
    rows, ax = by_track[track_id], ax or new_axes(6.2, 6.0)
    times = ds["time"].values[rows]
    minutes = (times - times[0]) / np.timedelta64(1, "m")
    shades = ScalarMappable(Normalize(0, max(minutes[-1], 1)), colormaps["viridis"])
    for row, colour in zip(rows, shades.to_rgba(minutes), strict=True):
        median = ds.isel(cluster=row).sel(percentile=50, method="nearest")
        curve(ax, median, ds["temperature"].values, color=colour, lw=1.6, marker=".", ms=3)
    _frame(ax, ds.isel(cluster=rows))
    ax.set_title(marked(f"Track {track_id}: median profiles", ds), loc="left", fontsize=11)
    figure_of(ax).colorbar(shades, ax=ax, label=f"Minutes after {_clock(times[0])} UTC")
    return figure_of(ax)


def curve(ax: Axes, one: xr.Dataset, temperature: np.ndarray, **style: Any) -> None:
    """Draw one percentile of one profile; dotted where it is only a bound."""
    radius = one[RADIUS].values
    status = one["profile_status"].values if "profile_status" in one else 0
    ax.plot(radius, temperature, ":", color=style["color"], lw=style["lw"])
    ax.plot(np.where(status == ProfileStatus.MEASURED, radius, np.nan), temperature, **style)


def _require_profiles(ds: xr.Dataset) -> None:
    if RADIUS not in ds or not {"temperature", "percentile"} <= set(ds[RADIUS].dims):
        raise MissingInputError("This plot shows profiles. Call ds.clusters.profile() first.")


def choose(ds: xr.Dataset, clusters: Any, count: int) -> list[xr.Dataset]:
    """Return profiles by number or name. By default, all windows or the `count` deepest."""
    _require_profiles(ds)
    single, ds = "cluster" not in ds[RADIUS].dims and ds[RADIUS].ndim == 2, as_rows(ds)
    numbers = ds["cluster"].values
    names = np.broadcast_to(ds["name"].values, numbers.shape) if "name" in ds.coords else None
    if single or (clusters is None and names is not None and count > 1):
        clusters = numbers
    rows = []
    for key in (
        main_clusters(ds, count) if clusters is None else np.ravel(np.array(clusters, object))
    ):
        found = np.flatnonzero((names if isinstance(key, str) else numbers) == key)
        if found.size != 1:
            shown = repr(key) if isinstance(key, str) else key
            problem = "is more than one" if found.size else "is no"
            raise CongestusError(f"There {problem} cluster {shown} among these profiles.")
        rows.append(found[0])
    if not rows:
        raise CongestusError("No cluster has a profile. It is night, or there are too few pixels.")
    return [ds.isel(cluster=row) for row in rows]


def _draw(ax: Axes, one: xr.Dataset) -> None:
    temperature = one["temperature"].values
    radius = one[RADIUS].transpose("percentile", "temperature").values
    for pair in range(len(radius) // 2):
        ax.fill_betweenx(temperature, radius[pair], radius[-1 - pair], fc=_INK, alpha=0.18, lw=0)
    median_line(ax, one, _INK, marker=".", ms=3.5, lw=1.8)
    if _ICE_RADIUS in one:
        crystals = one[_ICE_RADIUS].sel(percentile=50, method="nearest")
        ax.plot(crystals, temperature, **_ICE_LINE)
    _draw_strips(ax, one)
    levels = {name: float(one[name]) for name in _LEVELS if np.isfinite(one.get(name, np.nan))}
    # The higher label on the left stands above its line, and the others below, so they never meet.
    on_left = (name for name in levels if _LEVELS[name][3] == "left")
    highest = min(on_left, key=levels.__getitem__, default=None)
    for name, level in levels.items():
        label, colour, x, side = _LEVELS[name]
        ax.axhline(level, 0, 0.9, color=colour, lw=0.9)
        y, edge = (level - 0.7, "bottom") if name == highest else (level + 1, "top")
        style: dict[str, Any] = {"ha": side, "va": edge, "size": 8, "bbox": _BACKING}
        style |= {"color": colour, "transform": ax.get_yaxis_transform()}
        sigma = float(one.get(f"{name}_uncertainty", np.nan))
        error = f" ± {sigma:.0f}" if sigma > 0 else ""
        ax.text(x, y, f"{label}{celsius(level)}{error}", **style)
    ax.set_title(title(one), loc="left", y=1, fontsize=9.5)


def median_line(ax: Axes, one: xr.Dataset, colour: str, **style: Any) -> Line2D:
    """Draw the median of one profile, with an arrowhead where it is only a bound."""
    middle = one[[RADIUS, *{"profile_status"} & set(one)]].sel(percentile=50, method="nearest")
    radius, temperature = middle[RADIUS].values, middle["temperature"].values
    (line,) = ax.plot(radius, temperature, color=colour, **style)
    for status, marker in ((ProfileStatus.LOWER_BOUND, ">"), (ProfileStatus.UPPER_BOUND, "<")):
        if (bound := np.asarray(middle.get("profile_status")) == status).any():
            ax.plot(radius[bound], temperature[bound], marker, color=colour, mfc="w", ms=4.5)
    return line


def _draw_strips(ax: Axes, one: xr.Dataset) -> None:
    """Draw the zone of each bin along the left edge, and its ice fraction along the right."""
    temperature, boxes, colours = one["temperature"].values, [], []
    half = np.abs(np.diff(temperature)).min() / 2 if temperature.size > 1 else 0.5
    zones, fractions = (
        np.resize(np.asarray(one.get(name, np.nan)), temperature.size)
        for name in ("zone", "ice_fraction")
    )
    for middle, zone, ice in zip(temperature, zones, fractions, strict=True):
        bars = [(0.0, _STRIP, ZONE_COLOURS[zone])] if zone in ZONE_COLOURS else []
        if np.isfinite(ice):
            bars += [(1 - 2 * _STRIP, 1.0, "0.93"), (1 - 2 * _STRIP * ice, 1.0, _ICE)]
        for left, right, colour in bars:
            low, high = middle - half, middle + half
            boxes.append([(left, low), (right, low), (right, high), (left, high)])
            colours.append(colour)
    strips = PolyCollection(
        boxes, fc=colours, lw=0, antialiased=False, transform=ax.get_yaxis_transform()
    )
    ax.add_collection(strips, autolim=False)


def guides(ax: Axes, zero: float = 0.0) -> None:
    """Label the axes, and mark the rain radius, 0 °C and -38 °C. `zero` is FREEZING for °C."""
    ax.set_xlabel("Effective radius (µm)")
    ax.set_ylabel(f"Temperature at 10.8 µm ({'°C' if zero else 'K'})")
    ax.axvline(RAIN_RADIUS, color="0.35", lw=0.9, ls="--")
    for level in (FREEZING, FREEZING - 38):
        ax.axhline(level - zero, color="0.6", lw=0.7, ls=":")


def _frame(ax: Axes, shown: xr.Dataset) -> None:
    """Set up the axes to hold every profile in `shown`, with height upward."""
    radius = shown[RADIUS]
    filled = shown["temperature"].where(radius.notnull()).values
    coldest = np.fmin.reduce(filled, axis=None, initial=233.0)
    warmest = np.fmax.reduce(filled, axis=None, initial=288.0)
    largest = np.fmax.reduce(radius.values, axis=None, initial=30.0)
    if _ICE_RADIUS in shown:
        crystals = shown[_ICE_RADIUS].sel(percentile=50, method="nearest").values
        largest = np.fmax.reduce(crystals, axis=None, initial=largest)
    ax.set(xlim=(0, 1.17 * largest), ylim=(warmest + 4, coldest - 4))
    guides(ax)


def key(figure: Figure | SubFigure, ds: xr.Dataset, columns: int) -> None:
    """Explain the lines and colours of profiles, under a figure with constrained layout."""
    shares = ds["percentile"].values
    middle = shares[np.abs(shares - 50).argmin()]
    handles: list[Any] = [
        Line2D([], [], color=_INK, label="median" if middle == 50 else f"percentile {middle:g}"),
        Line2D([], [], color="0.35", lw=0.9, ls="--", label=f"{RAIN_RADIUS:g} µm"),
    ]
    if shares.size > 1:
        handles.append(
            Patch(fc=_INK, alpha=0.18, label=f"percentiles {shares[0]:g}–{shares[-1]:g}")
        )
    if "profile_status" in ds:
        handles.append(
            Line2D([], [], color=_INK, marker=">", mfc="w", ls="", label="at least this")
        )
    if _ICE_RADIUS in ds:
        handles.append(Line2D([], [], **_ICE_LINE, label="median of ice crystals"))
    if "ice_fraction" in ds:
        handles.append(Patch(fc=_ICE, label="ice fraction"))
    for zone, colour in ZONE_COLOURS.items() if "zone" in ds else ():
        handles.append(Patch(fc=colour, label=zone.name.lower().replace("_", " ")))
    figure.legend(
        handles=handles, loc="outside lower center", ncols=columns, frameon=False, fontsize=9
    )


def name_of(one: xr.Dataset) -> str:
    """Return what a profile is called."""
    if "name" in one.coords:
        return f"{int(one['cluster_id'])} {one['name'].item()}"
    if "track_id" in one.coords:
        when = (
            f"{int(one['scan_count'])} scans"
            if "scan_count" in one
            else _clock(one["time"].values)[-5:]
        )
        return f"Track {int(one['track_id'])}, {when}"
    return f"Cluster {int(one['cluster_id'])}" if "cluster_id" in one.coords else "Profile"


def as_text(words: str) -> str:
    """Return a user's words so that matplotlib does not read them as a formula."""
    return str(words).replace("$", r"\$")


def title(one: xr.Dataset) -> str:
    """Return the name, place and size of a profile, and its type unless that is convective."""
    name = as_text(name_of(one))
    kind = float(one.get("cluster_type", 0))
    name += _NOT_CONVECTIVE.get(kind, "")
    facts = []
    if np.isfinite(one.get("latitude", np.nan)):
        lat, lon = float(one["latitude"]), float(one["longitude"])
        facts.append(f"{abs(lat):.1f}°{'NS'[lat < 0]} {abs(lon):.1f}°{'EW'[lon < 0]}")
    if np.isfinite(one.get("area", np.nan)):
        facts.append(f"{float(one['area']):,.0f} km²")
    return "\n".join(filter(None, [marked(name, one), ", ".join(facts)]))


def marked(title: str, ds: xr.Dataset) -> str:
    """Return a title that says if the data are simulated."""
    return f"{title} (simulated)" if ds.attrs.get("simulated") else title


def _clock(time: Any) -> str:
    return str(np.datetime_as_string(time, "m")).replace("T", " ")
