"""Cloud tops and icing along a route."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager

from congestus.cloud.icing_threat.codes import NOT_VALIDATED, Icing
from congestus.core.codes import has_flag
from congestus.core.errors import CongestusError
from congestus.observation.terrain import ground_height
from congestus.places.sampling import sample
from congestus.plot.maps import caption, figure_of, new_axes
from congestus.products import HEIGHT, classes_of

_ENDS = ("top", "base")
_ICING = ("class", "status", "top_height", "base_height", "top_flight_level", "base_flight_level")
_VARIABLES = (HEIGHT, *(f"icing_{name}" for name in _ICING))
_LEAST_CEILING, _LEAST_DEPTH = 8.0, 0.08  # km; a thinner layer could not be seen
# matplotlib's own font has no Chinese characters.
_CHINESE_FONTS = (
    "Microsoft YaHei",
    "SimHei",
    "PingFang SC",
    "Noto Sans CJK SC",
    "WenQuanYi Zen Hei",
)


def cross_section(
    ds: xr.Dataset,
    latitude: Any,
    longitude: Any,
    *,
    time: Any = None,
    name: Any = None,
    spacing: float = 4.0,
    ax: Axes | None = None,
) -> Figure:
    """Draw the cloud tops, the icing layer and the ground along a route.

    Parameters
    ----------
    ds
        One or more scans, from `congestus.open_agri` or `congestus.from_scene`.
    latitude, longitude, name
        The waypoints, as for `congestus.cloud.sample`.
    time
        One UTC time, or one for each waypoint. It is needed if `ds` holds several scans.
    spacing
        The step along the route, in km.
    ax
        The matplotlib axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        Grey columns are where icing is unknown, as outside the image. White is no icing.

    Examples
    --------
    >>> figure = ds.cloud.plot.cross_section([0.0, 1.0], [113.0, 114.0], name=["A", "B"])
    """
    if time is None and ds.sizes.get("time", 1) > 1:
        raise CongestusError(
            "There are several scans. Give time=, or choose one with isel(time=0)."
        )
    route = sample(
        ds, latitude, longitude, time=time, name=name, variables=_VARIABLES, spacing=spacing
    ).isel(time=0, missing_dims="ignore")
    ax = ax or new_axes(10, 5)
    distance, tops = route["distance"].values, route[HEIGHT].values / 1000
    ceiling = np.fmax.reduce(tops + 1, initial=_LEAST_CEILING)
    ground = ground_height(route).values / 1000
    ax.fill_between(distance, 0, ground, color="#8a7355", lw=0, label="ground", zorder=3)
    ax.plot(distance, tops, ".", color="k", ms=3, label="cloud top", zorder=4)
    _draw_icing(ax, route, ceiling)
    ax.set(xlim=(0, max(distance[-1], spacing)), ylim=(0, ceiling))
    ax.set(xlabel="Distance along the route (km)", ylabel="Height above sea level (km)")
    _add_flight_levels(ax, route)
    if name is not None:
        named = route.isel(point=route["name"].values != "")
        above = ax.secondary_xaxis("top")
        installed = [font for font in _CHINESE_FONTS if font in fontManager.get_font_names()]
        style: dict[str, Any] = {"rotation": 40, "ha": "left", "family": ["sans-serif", *installed]}
        above.set_xticks(named["distance"], named["name"].values, size=9, parse_math=False, **style)
    if time is not None:
        ds = ds.isel(time=0, missing_dims="ignore").assign_coords(time=route["time"].values[0])
    ax.set_title(f"Icing along the route: {caption(ds)}\n{NOT_VALIDATED}", loc="left", size=11)
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.13), ncols=4, frameon=False)
    return figure_of(ax)


def _add_flight_levels(ax: Axes, route: xr.Dataset) -> None:
    """Add an axis for the icing's flight levels, which are nearly linear in height."""
    km, level = (
        np.ravel([route[f"icing_{end}_{name}"] for end in _ENDS]) * scale
        for name, scale in (("height", 1e-3), ("flight_level", 1))
    )
    if (known := np.isfinite(km + level)).any():
        per_km = level[known].sum() / km[known].sum()
        right = ax.secondary_yaxis("right", (lambda z: z * per_km, lambda f: f / per_km))
        right.set_ylabel("Flight level (approximate)")


def _draw_icing(ax: Axes, route: xr.Dataset, ceiling: float) -> None:
    distance, kind = route["distance"].values, route["icing_class"].values
    edges = np.concatenate([distance[:1], (distance[1:] + distance[:-1]) / 2, distance[-1:]])
    top, base = (route[f"icing_{end}_height"].values / 1000 for end in _ENDS)
    # Icing that has no known levels fills its column.
    low = np.nan_to_num(np.minimum(base, top - _LEAST_DEPTH), nan=0)
    high = np.nan_to_num(top, nan=ceiling)
    if low.any():
        ax.stairs(low, edges, fill=True, color="#ececec", lw=0, label="beneath the layer: not seen")
    for code, (label, colour) in classes_of("icing_class").items():
        if code != Icing.NONE and (kind == code).any():
            upper = np.where(kind == code, high, low)
            ax.stairs(upper, edges, baseline=low, fill=True, color=colour, lw=0, label=label)
    if (large := has_flag(route["icing_status"], ["large_drops"]).values).any():
        middle = ((low + high) / 2)[large]
        ax.plot(distance[large], middle, "x", color="k", ms=4, mew=0.7, label="large drops")
