"""Maps of clusters and of their tracks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Annotation
from matplotlib.transforms import Affine2D
from scipy import ndimage

from congestus import observation
from congestus.clusters.frames import whole_labels
from congestus.clusters.summaries.step import as_track_table
from congestus.clusters.tracking.records import events, has_tracks, rows_by_track
from congestus.clusters.tracking.step import track
from congestus.core.errors import CongestusError, MissingInputError
from congestus.plot.maps import Map, corners, halo
from congestus.steps.needs import ensure

_OUTLINE = "#35e0ff"
_PALETTE = np.delete(colormaps["tab10"](np.arange(10)), 7, axis=0)  # grey is the cloud's
_LABEL_SIZE = np.array([32.0, 13.0])  # points
_OFFSETS = np.array([(x, y) for y in (18, -18, 32, -32) for x in (20, -20)])
_EVENTS: dict[str, dict[str, Any]] = {
    "merge": {"marker": "o", "mfc": "#ff4d4d"},
    "split": {"marker": "^", "mfc": "#ffe14d"},
}
_MARK: dict[str, Any] = {"ls": "", "mec": "0.1", "mew": 0.6, "ms": 5, "zorder": 6}


def outlines(
    ds: xr.Dataset,
    *,
    ax: Axes | None = None,
    background: bool = True,
    label: Sequence[int] | np.ndarray = (),
    color: Any = _OUTLINE,
) -> Figure:
    """Draw the outlines of the clusters of one scan.

    Holes of one or two pixels are not outlined.

    Parameters
    ----------
    ds
        One scan. It is segmented first if it has no clusters.
    ax
        The matplotlib axes to draw on. By default a new figure is made.
    background
        Whether to draw the 10.8 µm image first. If False, the lines are added to the map of the
        same scan that is already in `ax`.
    label
        The values of ``cluster_id`` whose numbers are written on the map.
    color
        The matplotlib colour of the outlines.

    Returns
    -------
    matplotlib.figure.Figure
        The map.

    Examples
    --------
    >>> figure = ds.clusters.plot.outlines(label=[1, 2])
    """
    ds = ensure(ds, "cluster_id")
    base = _infrared(ds, ax, "Convective clusters")[0] if background else Map(ds, ax, overlay=True)
    draw_outlines(base, drawn_labels(base, ds["cluster_id"]), color, label)
    return base.figure


def tracks(
    ds: xr.Dataset, *, ax: Axes | None = None, background: bool = True, min_scans: int = 3
) -> Figure:
    """Draw the tracks, with their merges and splits.

    Parameters
    ----------
    ds
        Tracked scans, of which the last is the background. Their summary or profiles give a plain
        map in degrees.
    ax
        The matplotlib axes to draw on. By default a new figure is made.
    background
        Whether to draw the 10.8 µm image first. If False, the lines are added to the map of the
        same scan that is already in `ax`.
    min_scans
        Shorter tracks are left out. If there are fewer scans than this, a track must last through
        all of them.

    Returns
    -------
    matplotlib.figure.Figure
        The map and its legend.

    Examples
    --------
    >>> figure = scans.clusters.track().clusters.plot.tracks()
    """
    table = as_track_table(ds)
    if "cluster" not in ds.dims:
        last = ds.isel(time=-1) if "time" in ds.dims else ds
        base = _infrared(last, ax, "Tracks")[0] if background else Map(last, ax, overlay=True)
    elif not table.sizes["cluster"]:
        raise CongestusError("There is nothing to draw: the table has no tracks.")
    else:
        base = _blank(table, ax)
    _draw_tracks(base, table, min(min_scans, np.unique(table["time"]).size))
    handles = [Line2D([], [], label=kind, **_MARK, **style) for kind, style in _EVENTS.items()]
    handles.insert(0, Line2D([], [], marker="s", ms=4, markevery=[1], label="track and its end"))
    base.legend({}, extra=handles)
    return base.figure


def animation(ds: xr.Dataset, *, interval: float = 300.0) -> FuncAnimation:
    """Animate the scans, with outlines coloured by track and the paths up to each scan.

    Parameters
    ----------
    ds
        Scans along ``time``. They are tracked first if they have no tracks.
    interval
        The time between frames, in milliseconds.

    Returns
    -------
    matplotlib.animation.FuncAnimation
        Write it to a file with ``.save("storms.gif")``.

    Examples
    --------
    >>> film = scans.clusters.plot.animation()
    >>> film.save("storms.gif", writer="pillow", dpi=40)
    """
    if "time" not in ds.dims:
        raise MissingInputError("An animation needs several scans along time.")
    ds = ds if has_tracks(ds) else track(ds)
    table = as_track_table(ds)
    base, picture = _infrared(ds.isel(time=0), None, "Tracks")
    fixed = set(base.ax.get_children()) - {picture}

    def show(frame: int) -> list[Any]:
        for artist in set(base.ax.get_children()) - fixed:
            artist.remove()
        scan = ds.isel(time=frame)
        _picture(base, scan)
        base.set_title("Tracks", scan)
        labels = drawn_labels(base, scan["track_id"])
        for shade, colour in enumerate(_PALETTE):
            own = np.where(labels % len(_PALETTE) == shade, labels, 0)
            base.ax.plot(*_borders(base, own), color=colour, lw=0.8, zorder=4)
        alive = np.isin(table["track_id"].values, scan["track_number"].values)
        _draw_tracks(base, table.isel(cluster=alive & (table["time"] <= scan["time"].values)), 1)
        return []

    return FuncAnimation(base.figure, show, ds.sizes["time"], interval=interval)


def _infrared(ds: xr.Dataset, ax: Axes | None, title: str) -> tuple[Map, Any]:
    base = Map(ds, ax, title=title, dark=True)
    picture = _picture(base, ds)
    base.colorbar(picture, "Temperature at 10.8 µm (K)")
    return base, picture


def _picture(base: Map, ds: xr.Dataset) -> Any:
    return base.image(
        observation.brightness_temperature(ds, 10.8), cmap="Greys", vmin=190, vmax=310
    )


def _blank(table: xr.Dataset, ax: Axes | None) -> Map:
    """Return a map that reaches a little beyond the tracks."""
    lat, lon = (table[name].values for name in ("latitude", "longitude"))
    around = {
        "latitude": ("point", np.concatenate([lat - 1, lat + 1]).clip(-90, 90)),
        "longitude": ("point", np.concatenate([lon - 1, lon + 1])),
        "time": table["time"].values.max(),
    }
    start = np.datetime_as_string(table["time"].values.min(), "m").replace("T", " ")
    title = f"Tracks from {start} UTC to"
    return Map(xr.Dataset(coords=around, attrs=table.attrs), ax, title=title)


def drawn_labels(base: Map, labels: xr.DataArray) -> np.ndarray:
    """Return the labels of the pixels that are drawn, with holes of one or two pixels closed."""
    values = whole_labels(base.thinned(labels).values)
    around = ndimage.maximum_filter(values, 3)
    return np.where(ndimage.minimum_filter(around > 0, 3) & (values == 0), around, values)


def draw_outlines(base: Map, labels: np.ndarray, colour: Any, numbered: Any = ()) -> None:
    """Outline `drawn_labels`, and write the numbers of some beside them."""
    width = 0.8 if max(labels.shape) < 700 else 0.35
    base.ax.plot(*_borders(base, labels), color=colour, lw=width, zorder=4)
    for number in numbered:
        if (inside := labels == number).any():
            _number(base, [np.nanmedian(axis[inside]) for axis in _centres(base)], number)


def _centres(base: Map) -> tuple[np.ndarray, ...]:
    x, y = base.frame.x, base.frame.y
    return tuple(np.broadcast_arrays(x, y[:, None])) if x.ndim == 1 else (x, y)


def _borders(base: Map, labels: np.ndarray) -> list[np.ndarray]:
    """Return the x and y of the sides between unlike pixels, as strokes separated by NaN."""
    padded = np.pad(labels, 1)
    down = np.nonzero(padded[1:-1, 1:] != padded[1:-1, :-1])
    across = np.nonzero(padded[1:, 1:-1] != padded[:-1, 1:-1])
    rows, columns = np.concatenate([down, across], axis=1)
    is_down = np.arange(rows.size) < down[0].size
    strokes = []
    for axis in corners(*_centres(base)):
        ends = axis[rows, columns], axis[rows + is_down, columns + ~is_down]
        strokes.append(np.column_stack([*ends, np.full(rows.size, np.nan)]).ravel())
    return strokes


def _number(base: Map, place: list[float], number: int) -> None:
    """Write a number at the end of a short line from a place, as clear of other texts as can be."""
    base.ax.apply_aspect()
    to_points = base.ax.transData + base.figure.dpi_scale_trans.inverted() + Affine2D().scale(72)
    places = to_points.transform(place) + _OFFSETS
    texts = [text for text in base.ax.texts if isinstance(text, Annotation)]
    taken = [to_points.transform(text.xy) + end for text in texts for end in ((0, 0), text.xyann)]
    room = (
        np.abs((places[:, None] - np.reshape(taken, (-1, 2))) / _LABEL_SIZE)
        .max(-1)
        .min(-1, initial=1)
    )
    low, high = base.ax.viewLim.transformed(to_points).get_points()
    inside = ((places - _LABEL_SIZE / 2 > low) & (places + _LABEL_SIZE / 2 < high)).all(1)
    line = {"arrowstyle": "-", "color": "w", "lw": 0.7, "shrinkB": 0, "path_effects": halo(1.6)}
    offset = _OFFSETS[np.argmax(room * inside)]
    base.label(str(number), place, offset, size=10, weight="bold", arrowprops=line)


def _draw_tracks(base: Map, table: xr.Dataset, min_scans: int) -> None:
    lon, lat = table["longitude"].values, table["latitude"].values
    times = table["time"].values
    shown = {n: rows for n, rows in rows_by_track(table).items() if rows.size >= min_scans}
    for number, rows in shown.items():
        colour = _PALETTE[number % len(_PALETTE)]
        base.line(lon[rows], lat[rows], color=colour, lw=1.5, zorder=5)
        base.line(lon[rows[-1:]], lat[rows[-1:]], color=colour, marker="s", ms=3.5, zorder=5)
    for kind, row, source, target in events(table):
        if source in shown and target in shown:
            ends = [*shown[source][times[shown[source]] < times[row]][-1:], row]
            base.line(lon[ends], lat[ends], color=_EVENTS[kind]["mfc"], lw=0.9, ls=":")
            base.line(lon[[row]], lat[[row]], **_MARK, **_EVENTS[kind])
