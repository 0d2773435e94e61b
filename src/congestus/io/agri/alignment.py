"""Moves AGRI's bands onto the ground that 10.8 µm sees, as measured on the scan's 4 km file."""

import threading
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from congestus.core.kernels import lean_kernel
from congestus.core.mapping import in_threads
from congestus.io.agri import grid, hdf, images, offsets
from congestus.io.agri.calibration import Gain, read_rule
from congestus.io.agri.grid import Window
from congestus.io.agri.header import Header
from congestus.io.agri.offsets import FURTHEST, HALO, TILE_COLUMNS, TILE_ROWS, Offsets, Sample
from congestus.io.agri.scans import Scan
from congestus.io.faults import FilePath
from congestus.io.shifting import REACH, Shift, shifted
from congestus.observation import geostationary, sun
from congestus.sensors.agri import FIRE_CHANNEL, Channel

_RESOLUTION = 4000
_ANCHOR, _GUIDE = 10.8, 8.5
# The bands that explain each band. 3.7 µm ties the solar bands to the thermal ones: its sunlight
# has the shadows of 2.2 µm, whereas a direct match of 0.65 and 10.8 µm would follow the Sun.
_LINKS = {
    0.47: [0.65],
    0.83: [0.65],
    1.61: [0.83],
    2.22: [1.61],
    3.72: [_ANCHOR, 2.22],
    6.25: [6.95],
    6.95: [7.42],
    **{band: [_ANCHOR] for band in (1.38, 7.42, _GUIDE, 12.0, 13.3)},
}
_LEAST_OFFSET = 0.15  # pixels; if no band has this much, the scan keeps the file's values
_SAMPLES, _SAMPLE_TILES = (0.21, 0.46, 0.79), 11  # their middles as shares of the height
_STEEPEST = 75.0  # degrees, of the view and of the Sun
_PLANCK = 14387.77  # µm K
# Damage must stay sharp for `screen` to find it: steps between lines, in K or %, and lone pixels.
_THERMAL_STEP, _SOLAR_STEP, _RUN, _RUN_SHARE, _LONE_STEPS = 8.0, 15.0, 32, 0.75, 3


class Measured(NamedTuple):
    offsets: Offsets | None
    sizes: Mapping[str, float]
    """The root mean square offset of every band, in pixels; empty if no band is moved."""


@dataclass(frozen=True)
class Reference:
    """The 4 km file of a scan. It is measured when it is first needed, once in each process."""

    source: hdf.Source
    header: Header = field(compare=False, repr=False)
    anchor: str

    @classmethod
    def of(cls, scan: Scan) -> "Reference | None":
        """Return the reference of a scan, unless it lacks that file or is too small to measure."""
        header = scan.images[-1] if scan.images else None
        if header is None or header.resolution != _RESOLUTION:
            return None
        rows, columns = header.window.shape
        tiles = (rows - 2 * HALO) // TILE_ROWS * (columns // TILE_COLUMNS)
        if tiles < offsets.LEAST_TILES or not (anchor := _nearest(header.channels, _ANCHOR)):
            return None
        return cls(header.source, replace(header, line_times=np.empty(0)), anchor)

    def measured(self) -> Measured:
        lock, found = _memory(self.source)
        with lock:
            if not found:
                found.append(_measure(self.header, self.anchor))
        return found[0]

    def largest_offset(self) -> float:
        """Return the root mean square offset of the band that is moved furthest, in km."""
        return _RESOLUTION / 1000 * max(self.measured().sizes.values(), default=0)


class Move(NamedTuple):
    """Aligns one band of one scan, on the grid of any of its files."""

    reference: Reference
    name: str
    saturation: float = np.inf
    by_whole_pixels: bool = False
    """Whether to do without interpolation, which would smooth the image."""

    def source(self, window: Window) -> Window:
        """Return the pixels that a window is made from, so that any box equals the disk."""
        factor = _RESOLUTION // min(window.resolution, _RESOLUTION)
        grown, run = window.grown(FURTHEST * factor + REACH + 1), _RUN * factor
        return grown._replace(left=grown.left // run * run, right=-(-grown.right // run) * run)

    def __call__(self, image: np.ndarray, window: Window) -> np.ndarray:
        """Return a window, from the `image` of its `source`."""
        source, (found, sizes) = self.source(window), self.reference.measured()
        rows, columns = window.within(source)
        if found is None or not sizes.get(self.name):
            return image[rows, columns].copy()
        factor = _RESOLUTION // window.resolution
        spans = np.arange(source.top, source.bottom), np.arange(source.left, source.right)
        places = ((span + 0.5) / factor - 0.5 for span in spans)
        shift = Shift(*(factor * part for part in found.shift([*sizes].index(self.name), *places)))
        free = image if self.by_whole_pixels else self._undamaged(image, _RUN * factor)
        moved = shifted(free, shift, by_whole_pixels=self.by_whole_pixels)
        out = np.empty(window.shape, np.float32)
        _complete(moved, image, *shift, rows.start, columns.start, out)
        return out

    def _undamaged(self, image: np.ndarray, run: int) -> np.ndarray:
        is_solar, out = self.reference.header.channels[self.name].is_solar, np.empty_like(image)
        step = _SOLAR_STEP if is_solar else _THERMAL_STEP
        _hold_back(image, np.float32(self.saturation), np.float32(step), run, out)
        return out


def offsets_of(paths: Iterable[FilePath]) -> Mapping[str, float]:
    """Return the `Measured.sizes` of the scan of some files, if it has been aligned."""
    known = (found[0] for _, found in map(_memory, map(hdf.Source.of, paths)) if found)
    return next(known, Measured(None, {})).sizes


@lru_cache(maxsize=8192)
def _memory(source: hdf.Source) -> tuple[threading.Lock, list[Measured]]:
    return threading.Lock(), []


def _nearest(channels: Mapping[str, Channel], wavelength: float) -> str | None:
    distances = {name: abs(one.wavelength[1] / wavelength - 1) for name, one in channels.items()}
    near = [name for name in channels if distances[name] < 0.06]
    return min(near, key=lambda name: (distances[name], name == FIRE_CHANNEL), default=None)


def _measure(header: Header, anchor: str) -> Measured:
    names = list(header.channels)
    wavelengths = {0.65, _ANCHOR, *_LINKS}
    index = {µm: names.index(n) for µm in wavelengths if (n := _nearest(header.channels, µm))}
    links = {}
    for band, others in _LINKS.items():
        if band in index and (known := [index[µm] for µm in others if µm in index]):
            links[index[band]] = known
    if FIRE_CHANNEL in names and 3.72 in index:
        links.setdefault(names.index(FIRE_CHANNEL), [index[3.72]])
    with hdf.opened(header.source) as file:
        rules = {name: read_rule(file, header, name, Gain())[0] for name in names}
    stored = [images.Stored.of(header, name, rule.values) for name, rule in rules.items()]
    samples = in_threads(lambda window: _sample(header, stored, window), _windows(header.window))
    found, sizes = offsets.measure(samples, links, names.index(anchor), index.get(_GUIDE))
    if sizes.max() < _LEAST_OFFSET:
        return Measured(None, {})
    return Measured(found, dict(zip(names, sizes.round(2).tolist(), strict=True)))


def _windows(whole: Window) -> list[Window]:
    """Return the lines to measure. They lie together, because inflating is the main cost."""
    rows, columns = whole.shape
    whole = whole._replace(right=whole.right - columns % TILE_COLUMNS)
    tiles = (rows - 2 * HALO) // TILE_ROWS
    if tiles <= 4 * _SAMPLE_TILES:
        return [whole._replace(bottom=whole.top + tiles * TILE_ROWS + 2 * HALO)]
    height = _SAMPLE_TILES * TILE_ROWS + 2 * HALO
    tops = (whole.top + round(share * rows) - height // 2 for share in _SAMPLES)
    return [whole._replace(top=top, bottom=top + height) for top in tops]


def _sample(header: Header, stored: list[images.Stored], window: Window) -> Sample:
    x, y = grid.axes(header.view, window)
    x, y = x[TILE_COLUMNS // 2 :: TILE_COLUMNS], y[HALO + TILE_ROWS // 2 : -HALO : TILE_ROWS]
    latitude, longitude = geostationary.navigate(x, y, header.view)
    share = (window.top + window.bottom - 2 * header.window.top) / 2 / header.window.shape[0]
    time = np.datetime64(header.start + share * (header.end - header.start), "ns")
    solar_zenith = sun.sun_angles(latitude, longitude, time)[0]
    seen = geostationary.view_angles(latitude, longitude, header.view)[0] < _STEEPEST
    lit, dark = solar_zenith < _STEEPEST, solar_zenith > 90
    night = np.pad(
        dark.repeat(TILE_ROWS, 0).repeat(TILE_COLUMNS, 1), [(HALO, HALO), (0, 0)], "edge"
    )
    textures, usable = np.empty((len(stored), *window.shape), np.float32), []
    for image, channel, out in zip(stored, header.channels.values(), textures, strict=True):
        values, wavelength = images.read(image, window), channel.wavelength[1]
        if channel.is_solar:
            values[night] = 0  # so that 10.8 µm alone explains 3.7 µm there
            usable.append(seen & lit)
        else:
            # Partly cloudy pixels mix in radiance. One curve serves all that are like 10.8 µm.
            scale = np.float32(_PLANCK / (wavelength if wavelength < 5 else _ANCHOR))
            values = np.exp(scale / 280 - scale / values)
            usable.append(seen & (lit | dark | (wavelength > 5)))
        offsets.texture(values, out)
    return Sample(window.top, window.left, textures, np.array(usable))


@lean_kernel
def _hold_back(
    image: np.ndarray, saturation: np.float32, step: np.float32, run: int, out: np.ndarray
) -> None:
    """Copy an image, with NaN for the pixels that are saturated or look damaged."""
    out[0], out[-1], lone = np.nan, np.nan, _LONE_STEPS * step
    for row in range(1, len(image) - 1):
        above, line, below = image[row - 1, 1:], image[row, 1:], image[row + 1, 1:]
        left, right, target = image[row], image[row, 2:], out[row, 1:]
        out[row, 0] = out[row, -1] = np.nan
        for k in range(right.size):
            value = line[k]
            is_lone = (abs(value - above[k]) > lone) & (abs(value - below[k]) > lone)
            is_lone &= (abs(value - left[k]) > lone) & (abs(value - right[k]) > lone)
            target[k] = np.float32(np.nan) if is_lone | (value >= saturation) else value
        for start in range(0, image.shape[1], run):
            first, second = image[row - 1, start:], image[row, start:]
            steps, pairs = np.int32(0), np.int32(0)
            for k in range(run):
                steps = np.int32(steps + (abs(first[k] - second[k]) > step))
                pairs = np.int32(pairs + (abs(first[k] - second[k]) >= 0))
            if steps > _RUN_SHARE * pairs:
                out[row - 1 : row + 1, start : start + run] = np.nan


@lean_kernel
def _complete(
    moved: np.ndarray,
    image: np.ndarray,
    by_row: np.ndarray,
    by_column: np.ndarray,
    top: int,
    left: int,
    out: np.ndarray,
) -> None:
    """Crop a moved image. Its gaps get the nearest pixel, and just the missing pixels stay NaN."""
    for row in range(top, top + len(out)):
        own, values, target = image[row, left:], moved[row, left:], out[row - top]
        for k in range(target.size):
            value = values[k] if own[k] == own[k] else own[k]
            if value != value and own[k] == own[k]:
                down = int(np.rint(by_row[0, row] + by_column[0, left + k]))
                across = int(np.rint(by_row[1, row] + by_column[1, left + k]))
                value = image[row + down, left + k + across]
                value = value if value == value else own[k]
            target[k] = value
