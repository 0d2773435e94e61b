"""Figures of phase scores, and of comparisons along a lidar's or an aircraft's track."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from congestus.core.codes import Phase
from congestus.core.errors import CongestusError
from congestus.plot.cloud_maps import PHASE_COLOURS
from congestus.plot.comparison import OURS, new_figure, side_names, titled
from congestus.plot.maps import figure_of, new_axes
from congestus.plot.profiles import profile
from congestus.products import HEIGHT, RADIUS

_UNSEEN, _GROUND = "#d9d9d9", "#5d4a36"
_COLOURS = {"clear": "#8a8a6a", "water": "#d1495b", "ice": "#3d8fc4", "total": "k"}
_MOST_COLUMNS = 4000
_MOST_FLIGHTS = 8
_BETWEEN_FLIGHTS = np.timedelta64(120, "m")
_SECOND = np.timedelta64(1, "s")


def curtain(ds: xr.Dataset, lidar: xr.Dataset, *, track: int | None = None) -> Figure:
    """Draw the vertical section of a lidar, with the retrieved phase and cloud-top heights.

    Parameters
    ----------
    ds
        The result of `congestus.cloud.compare` with `lidar` as the reference.
    lidar
        The Dataset from `congestus.open_caliop`.
    track
        The number of the lidar's file, as in its coordinate ``track``. Default: the file with the
        most pairs.

    Returns
    -------
    matplotlib.figure.Figure
        The section, below two strips that show the two cloud-top phases.

    Examples
    --------
    >>> lidar = congestus.open_caliop("caliop/")
    >>> figure = ds.cloud.compare(lidar).cloud.plot.curtain(lidar)
    """
    _require(ds, "track", "a Dataset from open_caliop")
    track = int(np.bincount(ds["track"].values).argmax()) if track is None else track
    pairs = ds[[n for n in ds if ds[n].dims == ("pair",)]].isel(pair=ds["track"].values == track)
    if not pairs.sizes["pair"]:
        raise CongestusError(f"Track {track} has no pairs. Choose from {np.unique(ds['track'])}.")
    when, times = _reference_times(pairs), lidar["time"].values
    paired = (times >= when.min()) & (times <= when.max() + _SECOND)
    shots = np.flatnonzero(paired & (np.asarray(lidar.get("track")) == track))
    if shots.size < 2 or "feature_phase" not in lidar:
        raise CongestusError("This is not the Dataset from open_caliop that was compared.")
    shots = shots[:: 1 + shots.size // _MOST_COLUMNS]
    shown = lidar.isel(profile=shots).sel(altitude=slice(20_000, -300))
    figure = new_figure(12, 5.6)
    strips, ax = figure.subplots(2, 1, sharex=True, height_ratios=[1, 7])
    x = date2num(shown["time"].values)
    painted = _painted(shown["feature_phase"].values.T)
    painted[np.isin(shown["feature_type"].values.T, (5, 6))] = to_rgba_array(_GROUND)
    ax.pcolormesh(x, shown["altitude"].values / 1000, painted, rasterized=True)
    if HEIGHT in pairs:
        ax.plot(date2num(when), pairs[HEIGHT] / 1000, "k.", ms=2.5, label="our cloud top")
    rows = [shown["cloud_top_phase"].values, _along(shown["time"].values, pairs)]
    strips.pcolormesh(x, [0, 1], _painted(np.stack(rows)), rasterized=True)
    strips.set_yticks([0, 1], side_names(ds)[::-1])
    strips.tick_params(length=0)
    ticks = np.linspace(0, x.size - 1, 7).astype(int)
    places = zip(
        *(shown[name].values[ticks] for name in ("time", "latitude", "longitude")), strict=True
    )
    ax.set_xticks(x[ticks], [f"{str(t)[11:19]}\n{lat:.1f}°N {lon:.1f}°E" for t, lat, lon in places])
    ax.set_ylabel("Altitude (km)")
    _phase_key(figure, ax.get_lines(), {"no signal or no pair": _UNSEEN, "ground": _GROUND})
    return titled(figure, ds)


def hit_rates(ds: xr.Dataset) -> Figure:
    """Draw the confusion matrix and, for phase, the hit rates by condition and by threshold.

    Parameters
    ----------
    ds
        The result of `congestus.cloud.compare`, with a reference that has a phase or a cloud mask.

    Returns
    -------
    matplotlib.figure.Figure
        One to three panels.

    References
    ----------
    Xu et al. (2023): Identification of supercooled cloud water by FY-4A satellite and validation by
    CALIPSO and airborne detection. Remote Sens., 15, 126, doi:10.3390/rs15010126.

    Examples
    --------
    >>> pairs = ds.cloud.compare(congestus.open_caliop("caliop/"))
    >>> figure = pairs.cloud.plot.hit_rates()
    """
    _require(ds, "confusion", "a phase or a cloud mask on both sides")
    panels = [_confusion]
    panels += [_conditions] if "hit_rate_by_condition" in ds else []
    panels += [_sweep] if "hit_rate_by_threshold" in ds else []
    figure = new_figure(5.2 * len(panels), 4.8)
    for draw, ax in zip(panels, figure.subplots(1, len(panels), squeeze=False)[0], strict=True):
        draw(ds.isel(group=0, missing_dims="ignore"), ax)
    return titled(figure, ds)


def flight(ds: xr.Dataset, *, ax: Axes | None = None) -> Figure:
    """Draw an aircraft's altitude and flight legs, with the retrieved cloud top and its phase.

    Parameters
    ----------
    ds
        The result of `congestus.cloud.compare` with a flight as the reference.
    ax
        The matplotlib axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        Without `ax`, each flight has its own panel. At most eight flights are shown: those with the
        most pairs.

    Examples
    --------
    >>> pairs = ds.cloud.compare(congestus.open_flight("flight.csv"))
    >>> figure = pairs.cloud.plot.flight()
    """
    _require(ds, "reference_altitude", "a Dataset from open_flight")
    when = _reference_times(ds)
    order = np.argsort(when)
    if ax is not None:
        _flight(ds.isel(pair=order), ax)
        return figure_of(ax)
    flights = np.split(order, np.flatnonzero(np.diff(when[order]) > _BETWEEN_FLIGHTS) + 1)
    shown = np.sort(np.argsort([-pairs.size for pairs in flights])[:_MOST_FLIGHTS])
    figure = new_figure(11, 1.8 + 3 * shown.size)
    for number, panel in zip(shown, figure.subplots(shown.size, squeeze=False).flat, strict=True):
        _flight(ds.isel(pair=flights[number]), panel)
        if len(flights) > 1:
            day = np.datetime_as_string(when[flights[number][0]], "D")
            panel.set_title(f"Flight {number + 1} of {len(flights)}, {day}", loc="left", size=10)
    _phase_key(figure, figure.axes[0].get_lines(), {})
    return titled(figure, ds)


def _flight(ds: xr.Dataset, ax: Axes) -> None:
    """Draw pairs that are in order of time, and the legs among them."""
    when = _reference_times(ds)
    ax.plot(when, ds["reference_altitude"].values / 1000, "k", lw=1.2, label="aircraft")
    if HEIGHT in ds:
        colours: Any = _painted(ds["cloud_top_phase"].values) if "cloud_top_phase" in ds else OURS
        tops = ds[HEIGHT].values / 1000
        ax.scatter(when, tops, s=18, c=colours, edgecolors="0.3", linewidths=0.3)
    starts, ends = ds["leg_start"].values, ds["leg_end"].values
    near = (ends >= when[0] - _BETWEEN_FLIGHTS / 2) & (starts <= when[-1] + _BETWEEN_FLIGHTS / 2)
    style: dict[str, Any] = {"ha": "center", "va": "top", "transform": ax.get_xaxis_transform()}
    for number in np.flatnonzero(near):
        start, end = starts[number], ends[number]
        ax.axvspan(start, end, color="0.93" if number % 2 else "0.98", zorder=0)
        ax.text(start + (end - start) / 2, 0.98, str(number), size=8, **style)
    ax.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator(), show_offset=False))
    ax.set(xlabel="UTC (legs are numbered)", ylabel="Altitude and cloud top (km)")
    ax.set_ylim(0, 1.12 * ax.get_ylim()[1])


def aircraft_radii(
    ds: xr.Dataset,
    profiles: xr.Dataset | None = None,
    cluster: int | None = None,
    *,
    ax: Axes | None = None,
) -> Figure:
    """Draw an aircraft's effective radii against air temperature, over a retrieved profile.

    Parameters
    ----------
    ds
        A Dataset from `congestus.open_flight`. It needs no position.
    profiles
        The result of `congestus.clusters.profile`. By default only the flight is drawn.
    cluster
        The value of the coordinate ``cluster`` to draw. Default: the deepest profile.
    ax
        The matplotlib axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        Dots are single samples. The line joins the medians of 2.5 K bins, with their quartiles.

    Examples
    --------
    >>> flight = congestus.open_flight("flight.csv")
    >>> figure = flight.cloud.plot.aircraft_radii(ds.clusters.profile())
    """
    samples = probe_samples(ds)
    if samples.empty:
        raise CongestusError(
            f"No sample of the flight has both {RADIUS} and air_temperature. If its file has them, "
            "name their columns with columns= in open_flight."
        )
    radius, temperature = samples[RADIUS], samples["air_temperature"]
    if profiles is None:
        ax = ax or new_axes(5.6, 6.2)
        ax.set(xlabel="Effective radius (µm)", ylabel="Air temperature (K)")
        ax.set(xlim=(0, 1), ylim=(temperature.max(), temperature.max() - 1))
    else:
        figure = profile(profiles, cluster, ax=ax)
        ax = ax or figure.axes[0]
    bins = radius.groupby((temperature // 2.5 + 0.5) * 2.5)
    low, median, high = (bins.quantile(share) for share in (0.25, 0.5, 0.75))
    ax.plot(radius, temperature, ".", ms=2, color="#e07b00", alpha=0.25, rasterized=True)
    spread = median - low, high - median
    marks = ax.errorbar(median, median.index, xerr=spread, fmt="D-", ms=4, c="#a85500", zorder=6)
    ax.legend([marks], ["aircraft"], loc="lower right", frameon=False)
    warm, cold = ax.get_ylim()
    ax.set_ylim(max(warm, temperature.max() + 2), min(cold, temperature.min() - 2))
    ax.set_xlim(0, max(ax.get_xlim()[1], 1.1 * high.max()))
    return figure_of(ax)


def probe_samples(flight: xr.Dataset) -> pd.DataFrame:
    """Return the samples of a flight that have both a radius and an air temperature."""
    names = RADIUS, "air_temperature"
    return pd.DataFrame({name: pd.Series(flight.get(name), dtype=float) for name in names}).dropna()


def _require(ds: xr.Dataset, name: str, needed: str) -> None:
    if "compared_with" not in ds.attrs or name not in ds:
        raise CongestusError(f"This plot needs the result of ds.cloud.compare with {needed}.")


def _reference_times(pairs: xr.Dataset) -> np.ndarray:
    return pairs["time"].values - (pairs["time_difference"].values * 1e3).astype("timedelta64[ms]")


def _along(times: np.ndarray, pairs: xr.Dataset) -> np.ndarray:
    """Return our phase at the lidar's times, from a pair within a second."""
    phases = pd.Series(pairs.get("cloud_top_phase", Phase.NO_DATA), _reference_times(pairs))
    near = phases.groupby(level=0).first().reindex(times, method="nearest", tolerance=_SECOND)
    return near.fillna(Phase.NO_DATA).to_numpy(int)


def _painted(codes: np.ndarray) -> np.ndarray:
    palette = to_rgba_array([_UNSEEN] * 256).astype(np.float32)
    palette[list(PHASE_COLOURS)] = to_rgba_array([colour for _, colour in PHASE_COLOURS.values()])
    return palette[codes]


def _phase_key(figure: Figure, lines: Any, more: dict[str, str]) -> None:
    colours = {label.removeprefix("warm "): colour for label, colour in PHASE_COLOURS.values()}
    patches = [Patch(fc=c, ec="0.4", lw=0.5, label=label) for label, c in (colours | more).items()]
    figure.legend(handles=[*patches, *lines], loc="outside right center", frameon=False, fontsize=9)


def _confusion(ds: xr.Dataset, ax: Axes) -> None:
    counts = ds["confusion"].transpose("reference_class", "satellite_class").values
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    ax.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for (row, column), count in np.ndenumerate(counts):
        colour = "w" if shares[row, column] > 0.6 else "k"
        ax.text(column, row, f"{count:,}", ha="center", va="center", size=9, color=colour)
    ax.set_xticks(range(len(counts)), ds["satellite_class"].values)
    ax.set_yticks(range(len(counts)), ds["reference_class"].values)
    ours, theirs = side_names(ds)
    ax.set(xlabel=ours, ylabel=theirs)
    ax.set_title(f"Pixels; hit rate {ds['hit_rate'].values[-1]:.2f}", loc="left", fontsize=11)


def _conditions(ds: xr.Dataset, ax: Axes) -> None:
    places = np.arange(ds.sizes["condition"])
    for k, name in enumerate(ds["category"].values):
        rates = ds["hit_rate_by_condition"].sel(category=name)
        bars = ax.barh(places + 0.2 * k - 0.3, rates, 0.19, color=_COLOURS[name], label=name)
        ax.bar_label(bars, fmt="%.2f", size=7, padding=2)
    ax.set_yticks(places, ds["condition"].values, fontsize=9)
    ax.set(xlim=(0, 1.12), xlabel="Hit rate", ylim=(places.size - 0.5, -0.5))
    ax.legend(ncols=4, loc="lower right", bbox_to_anchor=(1, 1), frameon=False, fontsize=8)


def _sweep(ds: xr.Dataset, ax: Axes) -> None:
    for name in ds["category"].values[1:]:
        rates = ds["hit_rate_by_threshold"].sel(category=name)
        ax.plot(ds["threshold"], rates, color=_COLOURS[name], label=name)
    ax.set_xlabel("10.8 − 12 µm above which cold cloud is ice (K)")
    ax.set(ylabel="Hit rate", ylim=(0, 1.03))
    ax.legend(frameon=False, fontsize=9)
