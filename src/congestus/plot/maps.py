"""The base of every map: any Dataset's pixels with coastlines and a graticule."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import numpy.typing as npt
import xarray as xr
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import to_rgba_array
from matplotlib.contour import QuadContourSet
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.transforms import Transform

from congestus import observation
from congestus.core.codes import recode
from congestus.core.constants import FREEZING
from congestus.core.errors import CongestusError
from congestus.observation.sphere import wrap
from congestus.plot.map_frames import Frame, FromDegrees, one_scan

_COAST_ON_DARK, _COAST_ON_LIGHT = "#ffe08a", "#222222"
_GRATICULE_STEPS = (0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 60)


class Map:
    """Axes for one scan, grid, swath or table of pixels, in the data's own projection.

    Parameters
    ----------
    ax
        Plain matplotlib axes, or cartopy's, whose projection is then used. By default
        a new figure is made, shaped to suit the data.
    title
        Shown above the sensor and the time.
    dark
        Whether the picture will be mostly dark, which sets the colour of the lines.
    overlay
        Whether `ax`, if it has data, shows the same scan already, with its coastlines.
    """

    def __init__(
        self,
        ds: xr.Dataset,
        ax: Axes | None = None,
        *,
        title: str | None = None,
        dark: bool = False,
        overlay: bool = False,
    ) -> None:
        if observation.image_dims(ds) is not None and "time" in ds.dims:
            if ds.sizes["time"] != 1:
                raise CongestusError(
                    f"A map shows one scan, but there are {ds.sizes['time']}. "
                    "Choose one, as in ds.isel(time=0)."
                )
            ds = ds.isel(time=0)
        self.frame = Frame(ds, getattr(ax, "projection", None))
        left, right, bottom, top = self.frame.extent
        shape = abs(top - bottom) * self.frame.aspect / (right - left)
        self.ax = ax or new_axes(*_figure_size(shape))
        if self.frame.onto is None:
            self.ax.set(xlim=(left, right), ylim=(bottom, top), aspect=self.frame.aspect)
        elif self.ax.get_autoscale_on():  # an extent that the user has set is kept
            self.ax.set_xlim(*np.clip([left, right], *self.frame.onto.x_limits))
            self.ax.set_ylim(*np.clip([bottom, top], *self.frame.onto.y_limits))
        self.ax.set_autoscale_on(False)
        if title is not None:
            self.set_title(title, ds)
        if self.frame.located and not (overlay and self.ax.has_data()):
            self._decorate(dark)

    @property
    def figure(self) -> Figure:
        """The figure that holds the axes."""
        return figure_of(self.ax)

    def set_title(self, title: str, ds: xr.Dataset) -> None:
        """Write a title above the sensor and the time of `ds`."""
        # Without a height, matplotlib measures every tick to find one.
        self.ax.set_title(f"{title}\n{caption(ds)}".strip(), loc="left", y=1, fontsize=11)

    def to_axes(
        self, longitude: npt.ArrayLike, latitude: npt.ArrayLike
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the axes coordinates of places; NaN for those behind the limb."""
        return self.frame.to_axes(longitude, latitude)

    def line(self, longitude: npt.ArrayLike, latitude: npt.ArrayLike, **style: Any) -> Any:
        """Draw a line through places, broken at NaN and at the map's seam."""
        x, y = self.to_axes(longitude, latitude)
        if not self.frame.is_disk:
            jumps = np.flatnonzero(np.abs(np.diff(x)) > self.frame.half_world) + 1
            x, y = np.insert(x, jumps, np.nan), np.insert(y, jumps, np.nan)
        return self.ax.plot(x, y, **{"zorder": 4, **style})[0]

    def label(self, text: str, place: Any, offset: Any = (0, 0), **style: Any) -> None:
        """Write white text with a dark edge, `offset` points from a place in axes coordinates."""
        style = {"ha": "center", "va": "center", "zorder": 7, "clip_on": True, **style}
        style |= {"color": "w", "path_effects": halo(2.2)}
        self.ax.annotate(
            text, np.ravel(place).tolist(), offset, textcoords="offset points", **style
        )

    def thinned(self, field: xr.DataArray) -> xr.DataArray:
        """Return, lazily, the pixels of `field` that are drawn; colours come last."""
        field = one_scan(field.reset_coords(drop=True))
        if self.frame.dims is None:
            return field.transpose(..., *({"bands"} & set(field.dims)))
        rows, columns = self.frame.dims
        # A field of the thinned size has been through here already.
        if self.frame.shape == (field.sizes[rows], field.sizes[columns]):
            return field.transpose(rows, columns, ...)
        return field.isel(self.frame.thinning).transpose(rows, columns, ...)

    def image(self, field: xr.DataArray, **style: Any) -> ScalarMappable:
        """Draw a field, or an RGB along ``bands``; NaN is left open. `style` is as for imshow."""
        values = self.thinned(field).values
        if "bands" not in field.dims:
            return self._draw(values, style)
        colours = [values[..., band] for band in range(3)]
        opaque = np.isfinite(sum(colours)) * np.uint8(255)
        levels = [(np.fmax(colour, 0).clip(max=1) * 255 + 0.5).astype("u1") for colour in colours]
        return self._draw(np.stack([*levels, opaque], -1), style)

    def classes(self, field: xr.DataArray, colours: Mapping[int, Any]) -> None:
        """Draw each code of a field in its colour; other values are left open."""
        palette = (to_rgba_array([*colours.values(), "none"]) * 255 + 0.5).astype(np.uint8)
        places = {code: place for place, code in enumerate(colours)}
        self._draw(palette.take(recode(self.thinned(field).values, places, len(places)), 0), {})

    def contour(
        self, field: xr.DataArray, levels: Sequence[float], **style: Any
    ) -> QuadContourSet | None:
        """Draw contours of a field; nothing if the pixels form no image."""
        values = np.ma.masked_invalid(self.thinned(field).values.astype(np.float32))
        x, y = self.frame.x, self.frame.y
        if values.ndim != 2 or min(values.shape) < 2 or values.count() == 0:
            return None
        return self.ax.contour(x, y, values, levels, **{"zorder": 2.5, **style})

    def colorbar(self, drawn: ScalarMappable, label: str, **style: Any) -> Colorbar:
        """Add a colour bar as tall as the map."""
        beside = self.ax.inset_axes((1.025, 0, 0.035, 1))
        return self.figure.colorbar(drawn, cax=beside, label=label, **style)

    def legend(
        self, colours: Mapping[str, Any], *, extra: Sequence[Any] = (), columns: int = 3
    ) -> None:
        """Add a key under the map: a patch for each label, then the `extra` handles."""
        patches = [
            Patch(fc=colour, ec="0.4", lw=0.5, label=text) for text, colour in colours.items()
        ]
        self.ax.legend(
            handles=[*patches, *extra],
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            borderaxespad=2.2 if self.ax.axison else 0.5,
            ncols=columns,
            frameon=False,
            fontsize=9,
            columnspacing=1.2,
        )

    def _draw(self, values: np.ndarray, style: dict[str, Any]) -> Any:
        """Draw numbers, or colours as four bytes each."""
        x, y = self.frame.x, self.frame.y
        if self.frame.regular:
            left, right, bottom, top = self.frame.extent
            if x[0] > x[-1]:
                values = values[:, ::-1]
            origin: Any = "lower" if self.frame.north_up and y[0] < y[-1] else "upper"
            style = {"aspect": self.frame.aspect, "interpolation_stage": "rgba", **style}
            return self.ax.imshow(values, origin=origin, extent=(left, right, bottom, top), **style)
        placed, values = np.isfinite(x + y), values / 255 if values.ndim > x.ndim else values
        if x.ndim == 2 and min(x.shape) > 1 and placed.all() and not self.frame.torn:
            return self.ax.pcolormesh(*corners(x, y), values, rasterized=True, **style)
        size = float(np.clip(3e5 / placed.sum(), 0.5, 36))
        marks: dict[str, Any] = {"s": size, "marker": "s", "linewidths": 0, "rasterized": True}
        return self.ax.scatter(x[placed], y[placed], c=values[placed], **marks, **style)

    def _decorate(self, dark: bool) -> None:
        left, right, bottom, top = self.frame.extent
        mesh = np.meshgrid(np.linspace(left, right, 61), np.linspace(bottom, top, 61))
        lon, lat = self.frame.to_degrees(*mesh)
        if not np.isfinite(lat).any():
            return
        lon = wrap(lon, lon[np.isfinite(lon)][np.isfinite(lon).sum() // 2])
        lon = mesh[0] if self.frame.in_degrees else lon
        box = np.nanmin(lon), np.nanmin(lat), np.nanmax(lon), np.nanmax(lat)
        span = max(box[2] - box[0], box[3] - box[1])
        shores, width = _shores(box if span < 30 else None), 0.75 if span < 60 else 0.4
        if dark:  # a dark edge keeps it in sight over bright cloud
            self.line(*shores.T, color="0.1", lw=width + 0.9, alpha=0.55, zorder=3)
        self.line(*shores.T, color=_COAST_ON_DARK if dark else _COAST_ON_LIGHT, lw=width, zorder=3)
        whole_disk = self.frame.is_disk and np.isnan(lat[0]).mean() > 0.8 < np.isnan(lat[-1]).mean()
        self._graticule(box, next((s for s in _GRATICULE_STEPS if span / s <= 7), 60), whole_disk)

    def _graticule(self, box: tuple[float, ...], step: float, whole_disk: bool) -> None:
        west, south, east, north = box
        margin = max(step, 10 if self.frame.is_disk and east - west > 20 else 0)
        lons = np.linspace(west - margin, east + margin, 400)
        lats = np.linspace(max(south - margin, -90), min(north + margin, 90), 400)
        left, right, bottom, top = self.frame.extent
        style = {"color": "0.55", "lw": 0.5, "alpha": 0.6, "ls": (0, (4, 3)), "zorder": 3}
        x_ticks, y_ticks = {}, {}
        for lon in _multiples(step, lons):
            x, y = self.line(np.full_like(lats, lon), lats, **style).get_data()
            x_ticks[_crossing(x, y, bottom, left, right)] = _degrees(wrap(lon), "EW")
        for lat in _multiples(step, lats):
            x, y = self.line(lons, np.full_like(lons, lat), **style).get_data()
            y_ticks[_crossing(y, x, left, bottom, top)] = _degrees(lat, "NS")
        if whole_disk:
            self.ax.set_axis_off()
            self._label_inside(_multiples(step, lons), _multiples(step, lats), (west + east) / 2)
            return
        size = max(right - left, top - bottom)
        for axis, ticks, room in ((self.ax.xaxis, x_ticks, 10), (self.ax.yaxis, y_ticks, 25)):
            found = _uncrowded(ticks, size / room)
            axis.set_ticks(list(found), list(found.values()), fontsize=9)

    def _label_inside(self, lons: np.ndarray, lats: np.ndarray, middle: float) -> None:
        places = [(lon, 0, _degrees(wrap(lon), "EW")) for lon in lons if abs(lon - middle) < 65]
        places += [(middle, lat, _degrees(lat, "NS")) for lat in lats if 0 < abs(lat) < 65]
        for lon, lat, text in places:
            self.label(text, self.to_axes(lon, lat), size=8, zorder=5)


def lonlat(ds: xr.Dataset, ax: Axes) -> Transform:
    """Return the transform with which to draw in longitude and latitude on a map of `ds`.

    Parameters
    ----------
    ds
        The scan that the map shows.
    ax
        The axes of that map, from any method of ``ds.cloud.plot`` or ``ds.clusters.plot``.

    Returns
    -------
    matplotlib.transforms.Transform
        For the argument ``transform`` of ``ax.plot``, ``ax.scatter``, ``ax.text`` and the like.

    Examples
    --------
    >>> ax = ds.cloud.plot.scene().axes[0]
    >>> lines = ax.plot(110.3, 1.5, "r*", transform=ds.cloud.plot.lonlat(ax))
    """
    return FromDegrees(Frame(ds, getattr(ax, "projection", None))) + ax.transData


def new_axes(width: float = 7.0, height: float = 5.5) -> Axes:
    """Return the axes of a new figure, in inches, that ``pyplot.show()`` will show."""
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=(width, height), layout="compressed")[1]


def halo(width: float, colour: str = "0.1") -> list[Any]:
    """Return the path effects that keep a line or a text in sight on any background."""
    return [patheffects.withStroke(linewidth=width, foreground=colour)]


def figure_of(ax: Axes) -> Figure:
    """Return the whole figure, even of axes in a subfigure."""
    figure: Any = ax.figure
    return figure.figure


def caption(ds: xr.Dataset) -> str:
    """Return the satellite, sensor and time, as far as known, and whether it is simulated."""
    parts = []
    if observation.sensor_name(ds):
        name, platform = observation.sensor(ds)
        parts.append(" ".join(filter(None, [platform, name.upper()])))
    if observation.has_time(ds):
        times = observation.scan_time(ds).values.ravel()
        if (times := times[~np.isnat(times)]).size:
            parts.append(f"{times.min().astype('datetime64[m]')} UTC".replace("T", " ", 1))
    if ds.attrs.get("simulated"):
        parts.append("SIMULATED")
    return ", ".join(parts).replace("$", r"\$")


def celsius(kelvin: float) -> str:
    """Return a temperature as text, in whole °C."""
    return f"{round(kelvin - FREEZING)} °C".replace("-", "−")


def _shores(box: tuple[float, ...] | None) -> np.ndarray:
    """Return the coarse coastlines of the world, or the detailed ones around a box."""
    shores = observation.coastlines(detailed=box is not None)
    if box is None:
        return shores
    west, south, east, north = box
    rows = np.flatnonzero((shores[:, 1] > south - 3) & (shores[:, 1] < north + 3))
    rows = rows[np.abs(wrap(shores[rows, 0] - (west + east) / 2)) < (east - west) / 2 + 3]
    return np.insert(shores[rows], np.flatnonzero(np.diff(rows) > 1) + 1, np.nan, axis=0)


def _figure_size(shape: float) -> tuple[float, float]:
    width = float(np.clip(6.4 / shape, 4.5, 10))
    return width + 1.6, min(width * shape, 8) + 1.7


def _multiples(step: float, values: np.ndarray) -> np.ndarray:
    return np.arange(np.ceil(values[0] / step), np.floor(values[-1] / step) + 1) * step


def _degrees(value: float, letters: str) -> str:
    size = round(abs(float(value)), 3)
    return f"{size:g}°" + ("" if size in (0, 180) else letters[int(value < 0)])


def _crossing(along: Any, across: Any, edge: float, low: float, high: float) -> float | None:
    """Return where a line first crosses an edge of the axes, between `low` and `high`."""
    gap = across - edge
    for i in np.flatnonzero((gap[:-1] * gap[1:] <= 0) & (gap[:-1] != gap[1:])):
        place = along[i] + (along[i + 1] - along[i]) * gap[i] / (gap[i] - gap[i + 1])
        if low <= place <= high:
            return float(place)
    return None


def _uncrowded(ticks: Mapping[float | None, str], room: float) -> dict[float, str]:
    kept: dict[float, str] = {}
    for place, text in ticks.items():
        if place is not None and all(abs(place - other) >= room for other in kept):
            kept[place] = text
    return kept


def corners(*centres: np.ndarray) -> list[np.ndarray]:
    """Return the corners of the pixels, from each image of their centres."""
    padded = [np.pad(values, 1, "reflect", reflect_type="odd") for values in centres]
    return [(p[1:, 1:] + p[:-1, 1:] + p[1:, :-1] + p[:-1, :-1]) / 4 for p in padded]
