"""The two figures that ``congestus run`` draws of each scan.

Panels are placed in inches: an automatic layout draws everything twice, and misjudges maps.
"""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from congestus import observation
from congestus.cloud.rgb import PHASE_BANDS
from congestus.clusters.profiles.step import main_clusters
from congestus.clusters.summaries.types import CONVECTIVE
from congestus.plot import cloud_maps, cluster_maps
from congestus.plot import profiles as diagrams
from congestus.products import RADIUS

_WIDTH, _DPI, _MARGIN, _TITLE = 14.0, 130, 0.75, 0.65
_STORMS, _FEWEST_BINS = 4, 3
_PROFILE_WIDTH, _PROFILE_HEIGHT, _PROFILE_GAP = 3.05, 3.3, 0.2
_ANY_CLUSTER, _CHOSEN_CLUSTER, _MAPPED_MEDIAN = "#35c8e890", "#ff3d6e", "#8a2be2"


def storms(ds: xr.Dataset, profiles: xr.Dataset, zones: xr.Dataset) -> Figure:
    """Draw the scene with its convective clusters, the radius, and the best profiles of storms.

    `profiles` are of the radius on the map, and `zones` is the result of ``storms()``.
    """
    bins = zones[RADIUS].sel(percentile=50).count("temperature").values
    convective = np.isin(zones["cluster_type"].values, CONVECTIVE)
    chosen = main_clusters(zones.isel(cluster=convective & (bins >= _FEWEST_BINS)), _STORMS)
    below = _PROFILE_HEIGHT + 2.55 if chosen.size else 1.2
    figure, left, right = _two_maps(ds, 5.8, below)
    chart = cloud_maps.scene_map(ds, left, title="Convective clusters")
    labels = cluster_maps.drawn_labels(chart, ds["cluster_id"])
    of_storms = labels * np.isin(labels, zones["cluster_id"].values[convective])
    cluster_maps.draw_outlines(chart, of_storms, _ANY_CLUSTER)
    cluster_maps.draw_outlines(chart, labels * np.isin(labels, chosen), _CHOSEN_CLUSTER, chosen)
    named = {"convective cluster": _ANY_CLUSTER, "cluster with a profile below": _CHOSEN_CLUSTER}
    lines = [Line2D([], [], color=colour[:7], label=text) for text, colour in named.items()]
    chart.legend({}, extra=lines if chosen.size else lines[:1])
    # 3.7 µm sees only the very top, and never the large crystals that the other bands do.
    cloud_maps.radius(ds, ax=right, limits=(4, 36 if ds[RADIUS].attrs["band"] == 3.7 else 52))
    if chosen.size:
        _profile_row(figure, profiles, zones, chosen)
    else:
        _note(figure, 0.25, "No profile to show: no convective cloud has a radius at 3.7 µm.")
    return figure


def phase(ds: xr.Dataset) -> Figure:
    """Draw the classes of phase, beside the phase composite if the imager has its bands."""
    if all(observation.has_reflectance(ds, band) for band in PHASE_BANDS):
        _, left, right = _two_maps(ds, 6.15, 1.15)
        cloud_maps.phase_rgb(ds, ax=left)
    else:
        right = Figure((8, 7), _DPI, layout="constrained").add_subplot()
    return cloud_maps.phase(ds, ax=right)


def _two_maps(ds: xr.Dataset, width: float, below: float) -> tuple[Figure, Axes, Axes]:
    height = float(np.clip(width * ds.sizes["y"] / ds.sizes["x"], 1.5, 7))
    figure = Figure((_WIDTH, below + height + _TITLE), _DPI)
    left, right = (_panel(figure, x, below, width, height) for x in (_MARGIN, width + 1.4))
    return figure, left, right


def _panel(figure: Figure, left: float, bottom: float, width: float, height: float) -> Axes:
    across, up = figure.get_size_inches()
    return figure.add_axes((left / across, bottom / up, width / across, height / up))


def _note(figure: Figure, bottom: float, text: str) -> None:
    figure.text(_MARGIN / _WIDTH, bottom / figure.get_figheight(), text, fontsize=11)


def _profile_row(
    figure: Figure, profiles: xr.Dataset, zones: xr.Dataset, chosen: np.ndarray
) -> None:
    medians = profiles[RADIUS].sel(percentile=50, cluster=chosen)
    differs = (medians.attrs["band"], medians.attrs["phase"]) != (3.7, "liquid")
    differs &= bool(medians.notnull().any())
    axes = []
    for place, cluster in enumerate(chosen):
        left = _MARGIN + place * (_PROFILE_WIDTH + _PROFILE_GAP)
        ax = _panel(figure, left, 1.05, _PROFILE_WIDTH, _PROFILE_HEIGHT)
        diagrams.profile(zones, cluster, ax=ax)
        if place:
            ax.set(ylabel="", yticklabels=[])
        if differs:
            line = diagrams.median_line(ax, profiles.sel(cluster=cluster), _MAPPED_MEDIAN, lw=1.2)
        axes.append(ax)
    right = max(1.17 * float(medians.fillna(0).max()), *(ax.get_xlim()[1] for ax in axes))
    temperatures = [ax.get_ylim() for ax in axes]
    for ax in axes:
        ax.set(xlim=(0, right), ylim=(np.max(temperatures), np.min(temperatures)))
    _note(figure, _PROFILE_HEIGHT + 1.6, "Storms, from 3.7 µm with the liquid lookup table")
    if differs:
        corner = 0.97, (_PROFILE_HEIGHT + 1.64) / figure.get_figheight()
        label = "median of the radius on the map"
        figure.legend([line], [label], loc="center right", bbox_to_anchor=corner, frameon=False)
    diagrams.key(figure, zones, columns=6)
