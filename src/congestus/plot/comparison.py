"""Figures of a comparison: maps, histograms and scatter plots of the pairs."""

import textwrap
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, NullFormatter

from congestus.core.errors import CongestusError
from congestus.grids.cells import make_cells
from congestus.observation.sphere import without_seam
from congestus.plot.maps import Map, figure_of, new_axes
from congestus.products import PRODUCTS, QUANTITIES, RADIUS, THICKNESS
from congestus.validation import scores
from congestus.validation.pairs import PAIR_PHASES
from congestus.validation.score_tables import LOG_THICKNESS, paired_values

OURS, THEIRS = "#1f6f9f", "#222222"
_UNITS = {"um": "µm", "g m-2": "g/m²", "1": ""}
_DENSE = 600  # pairs, beyond which points would hide each other


class _Values(NamedTuple):
    name: str
    ours: np.ndarray
    theirs: np.ndarray
    used: np.ndarray

    @property
    def logarithmic(self) -> bool:
        return self.name == THICKNESS

    @property
    def units(self) -> str:
        units = PRODUCTS[self.name].units if self.name in QUANTITIES else ""
        return _UNITS.get(units, units)

    @property
    def label(self) -> str:
        text = PRODUCTS[self.name].long_name if self.name in QUANTITIES else "cloud fraction"
        return text.capitalize() + (f" ({self.units})" if self.units else "")

    def edges(self, bins: int) -> np.ndarray:
        both = np.concatenate([self.ours, self.theirs]).astype(float)
        both = np.log10(both) if self.logarithmic else both
        margin = 0.03 * np.ptp(both) or 0.5
        edges = np.linspace(both.min() - margin, both.max() + margin, bins + 1)
        return 10**edges if self.logarithmic else edges


def comparison(ds: xr.Dataset, *, phase: str | None = None) -> Figure:
    """Draw maps, histograms and a scatter plot for each main quantity of a comparison.

    A comparison with a lidar or a flight has no maps.

    Parameters
    ----------
    ds
        The result of `congestus.cloud.compare`.
    phase
        ``"liquid"`` or ``"ice"`` shows only the pairs of that phase. Default: all pairs.

    Returns
    -------
    matplotlib.figure.Figure
        One row of panels for each quantity.

    Examples
    --------
    >>> pairs = ds.cloud.compare(congestus.open_modis("modis/"))
    >>> figure = pairs.cloud.plot.comparison()
    """
    names = compared(ds)
    names = [name for name in (THICKNESS, RADIUS) if name in names] or names[:3]
    if not names:
        raise CongestusError("This comparison has only classes. Try plot.hit_rates().")
    mapped = ds.attrs["compared_with"] not in ("lidar", "flight")
    columns = 5 if mapped else 2
    figure = new_figure(4.1 * columns + 0.5, 3.8 * len(names) + 0.7)
    for name, row in zip(names, figure.subplots(len(names), columns, squeeze=False), strict=True):
        if mapped:
            _maps(ds, _values(ds, name, phase), row[:3])
        histograms(ds, name, phase=phase, ax=row[-2])
        scatter(ds, name, phase=phase, ax=row[-1])
    return titled(figure, ds)


def scatter(
    ds: xr.Dataset, quantity: str | None = None, *, phase: str | None = None, ax: Axes | None = None
) -> Figure:
    """Draw the retrieved values against those of the reference, with their scores.

    Optical thickness has logarithmic axes, but its scores are not logarithmic.

    Parameters
    ----------
    ds
        The result of `congestus.cloud.compare`.
    quantity
        The name of a compared variable. Default: the effective radius, if it was compared.
    phase
        ``"liquid"`` or ``"ice"`` shows only the pairs of that phase. Default: all pairs.
    ax
        The matplotlib axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The scatter plot. If there are many pairs, it is shaded by their density.

    Examples
    --------
    >>> pairs = ds.cloud.compare(congestus.open_modis("modis/"))
    >>> figure = pairs.cloud.plot.scatter("cloud_optical_thickness", phase="ice")
    """
    values, own_axes = _values(ds, quantity, phase), ax is None
    ax = ax or new_axes(5.8, 5.4)
    edges = values.edges(60)
    if values.ours.size > _DENSE:
        counts = np.histogram2d(values.ours, values.theirs, [edges, edges])[0]
        drawn = ax.pcolormesh(edges, edges, counts, norm=LogNorm(1, max(counts.max(), 10)))
        figure_of(ax).colorbar(drawn, cax=ax.inset_axes((1.025, 0, 0.035, 1)), label="Pairs")
    else:
        ax.scatter(values.theirs, values.ours, s=14, color=OURS, alpha=0.6, linewidths=0)
    ax.plot(edges, edges, color="0.3", lw=0.8)
    one_block = np.zeros(values.ours.size, int)
    bias, rmse, r, slope, intercept = scores.continuous(values.ours, values.theirs, one_block)[0]
    ax.plot(edges, intercept + slope * edges, color="#d1495b", lw=1, ls="--")
    text = f"n = {values.ours.size:,}\nbias = {bias:+.3g} {values.units}\n"
    text += f"RMSE = {rmse:.3g} {values.units}\nr = {r:.3f}\nslope = {slope:.2f}"
    backing = {"fc": "w", "ec": "none", "alpha": 0.75}
    ax.text(0.04, 0.96, text, va="top", size=9, transform=ax.transAxes, bbox=backing)
    _scale(ax, values, "xy")
    ours, theirs = side_names(ds)
    ax.set(xlim=edges[[0, -1]], ylim=edges[[0, -1]], xlabel=theirs, ylabel=ours, box_aspect=1)
    ax.set_title(values.label, loc="left", fontsize=11)
    return titled(figure_of(ax), ds) if own_axes else figure_of(ax)


def histograms(
    ds: xr.Dataset, quantity: str | None = None, *, phase: str | None = None, ax: Axes | None = None
) -> Figure:
    """Draw the distributions of the retrieved values and of the reference's values.

    Parameters
    ----------
    ds
        The result of `congestus.cloud.compare`.
    quantity
        The name of a compared variable. Default: the effective radius, if it was compared.
    phase
        ``"liquid"`` or ``"ice"`` shows only the pairs of that phase. Default: all pairs.
    ax
        The matplotlib axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The retrieved values are shaded, and the reference is a line.

    Examples
    --------
    >>> pairs = ds.cloud.compare(congestus.open_modis("modis/"))
    >>> figure = pairs.cloud.plot.histograms()
    """
    values, own_axes = _values(ds, quantity, phase), ax is None
    ax = ax or new_axes(6, 4.4)
    edges = values.edges(int(np.clip(np.sqrt(values.ours.size), 8, 40)))
    ours, theirs = (100 * np.histogram(v, edges)[0] / v.size for v in (values.ours, values.theirs))
    names = side_names(ds)
    ax.stairs(ours, edges, fill=True, color=OURS, alpha=0.45, label=names[0])
    ax.stairs(theirs, edges, color=THEIRS, lw=1.3, label=names[1])
    _scale(ax, values, "x")
    ax.set(xlabel=values.label, ylabel="Pairs (%)", ylim=(0, 1.3 * max(ours.max(), theirs.max())))
    ax.legend(frameon=False, fontsize=9)
    return titled(figure_of(ax), ds) if own_axes else figure_of(ax)


def difference_maps(
    ds: xr.Dataset, quantity: str | None = None, *, phase: str | None = None
) -> Figure:
    """Draw maps of the retrieved values, of the reference and of their difference.

    Pairs at the same place, from different days or phases, are averaged.

    Parameters
    ----------
    ds
        The result of `congestus.cloud.compare`.
    quantity
        The name of a compared variable. Default: the effective radius, if it was compared.
    phase
        ``"liquid"`` or ``"ice"`` shows only the pairs of that phase. Default: all pairs.

    Returns
    -------
    matplotlib.figure.Figure
        The three maps, side by side.

    Examples
    --------
    >>> pairs = ds.cloud.compare(congestus.open_modis("modis/"))
    >>> figure = pairs.cloud.plot.difference_maps()
    """
    values, figure = _values(ds, quantity, phase), new_figure(14, 4.8)
    _maps(ds, values, figure.subplots(1, 3))
    return titled(figure, ds)


def compared(ds: xr.Dataset) -> list[str]:
    """Return the continuous quantities that have pairs."""
    if "compared_with" not in ds.attrs:
        raise CongestusError("This plot needs the result of ds.cloud.compare(reference).")
    return [name for name, _, _ in paired_values(ds) if name != LOG_THICKNESS]


def new_figure(width: float, height: float) -> Figure:
    """Return an empty figure, in inches."""
    import matplotlib.pyplot as plt

    return plt.figure(figsize=(width, height), layout="compressed")


def side_names(ds: xr.Dataset) -> tuple[str, str]:
    """Return what to call our side and the reference."""
    ours, theirs = (
        textwrap.shorten(ds.attrs[key], 48).replace("$", r"\$")
        for key in ("platform_name", "reference")
    )
    return ours, theirs


def titled(figure: Figure, ds: xr.Dataset) -> Figure:
    """Say on a figure what was compared, and repeat what the comparison warned of."""
    times = ds["time"].values
    days = " to ".join(dict.fromkeys(np.datetime_as_string([times.min(), times.max()], "D")))
    parts = [" against ".join(side_names(ds)), days]
    if isinstance(band := ds.attrs.get("band"), float):
        parts.append(f"{band:g} µm")
    parts += ["SIMULATED"] if "simulated" in ds.attrs else []
    width = int(figure.get_figwidth() * 10)
    figure.suptitle(textwrap.fill(", ".join(parts), width), x=0.01, ha="left", fontsize=12)
    if note := ds.attrs.get("warnings"):
        text = textwrap.fill(note.replace("$", r"\$"), width * 3 // 2)
        figure.supxlabel(text, x=0.01, ha="left", fontsize=9, color="#b3261e")
    return figure


def _values(ds: xr.Dataset, quantity: str | None, phase: str | None) -> _Values:
    names = compared(ds)
    name = quantity or (RADIUS if RADIUS in names or not names else names[0])
    if name not in names:
        raise CongestusError(f"There are no pairs of {name}, only of {names}.")
    ours, theirs = ds[name].values, ds[f"reference_{name}"].values
    used = np.isfinite(ours + theirs)
    if phase is not None:
        used &= ds["pair_phase"].values == PAIR_PHASES.get(phase, -1)
    if not used.any():
        raise CongestusError(f"No pair of {name} has the phase {phase!r}; choose liquid or ice.")
    return _Values(name, ours[used], theirs[used], used)


def _scale(ax: Axes, values: _Values, which: str) -> None:
    for name in which if values.logarithmic else "":
        ax.set(**{f"{name}scale": "log"})
        _plain_ticks(getattr(ax, f"{name}axis"), *values.edges(1))


def _plain_ticks(axis: Any, low: float, high: float) -> None:
    steps = (1, 3) if high > 100 * low else (1, 2, 5) if high > 10 * low else (1, 1.5, 2, 3, 5, 7)
    axis.set_major_locator(FixedLocator(np.outer([0.01, 0.1, 1, 10, 100], steps).ravel().tolist()))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def _maps(ds: xr.Dataset, values: _Values, axes: Any) -> None:
    fields = _on_cells(ds, values)
    low, high = np.nanpercentile([fields["ours"], fields["theirs"]], [1, 99]) * [0.999, 1.001]
    norm = (LogNorm if values.logarithmic else Normalize)(low, high)
    shades = {"norm": norm, "cmap": "magma" if values.logarithmic else "viridis"}
    reach = float(np.nanpercentile(np.abs(fields["difference"]), 98)) or 1.0
    styles: Any = shades, shades, {"norm": Normalize(-reach, reach), "cmap": "RdBu_r"}
    titles = *side_names(ds), "Difference"
    for ax, name, title, style in zip(axes, fields, titles, styles, strict=True):
        chart = Map(fields, ax)
        ax.set_facecolor("0.92")
        ax.set_title(title, loc="left", fontsize=11)
        bar = chart.colorbar(chart.image(fields[name], **style), values.label)
        if values.logarithmic and name != "difference":
            _plain_ticks(bar.ax.yaxis, low, high)


def _on_cells(ds: xr.Dataset, values: _Values) -> xr.Dataset:
    latitude, longitude = (ds[name].values[values.used] for name in ("latitude", "longitude"))
    longitude = without_seam(longitude)
    span = max(np.ptp(latitude), np.ptp(longitude))
    step = float(ds.attrs.get("resolution_degrees", max(0.06, span / 350)))
    south, north = max(latitude.min() - step, -90), min(latitude.max() + step, 90)
    west = longitude.min() - step
    cells = make_cells(step, (west, south, min(longitude.max() + step, west + 360, 360), north))
    index = cells.index(latitude, longitude)
    weights = ds["pixel_count"].values[values.used] if "pixel_count" in ds else np.ones(index.size)

    def total(terms: np.ndarray) -> np.ndarray:
        return np.bincount(index, terms * weights, np.prod(cells.shape)).reshape(cells.shape)

    count = total(np.ones(index.size))
    count[count == 0] = np.nan
    ours, theirs = (
        10 ** (total(np.log10(side)) / count) if values.logarithmic else total(side) / count
        for side in (values.ours, values.theirs)
    )
    fields = {"ours": ours, "theirs": theirs, "difference": ours - theirs}
    return cells.coordinates().assign({name: (cells.dims, v) for name, v in fields.items()})
