"""Files gathered into scans, with the checks that they belong together."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property, reduce
from operator import attrgetter

import numpy as np

from congestus.core.errors import FileError
from congestus.io.agri.grid import Window
from congestus.io.agri.header import SAME_SCAN, Header
from congestus.observation.sphere import wrap
from congestus.sensors.agri import Channel

_EDGE_TOLERANCE = 8000  # m by which the region may differ between resolutions


@dataclass(frozen=True)
class Scan:
    """The files of one scan: FDI files from the finest to the coarsest, then GEO files."""

    files: tuple[Header, ...]

    @property
    def start(self) -> datetime:
        return self.files[0].start

    @cached_property
    def images(self) -> list[Header]:
        """The files that hold channels."""
        return [file for file in self.files if file.product == "FDI"]

    @property
    def default_resolution(self) -> int:
        """The coarsest given, but 2 km if both the 2 km and the 4 km file are."""
        given = {file.resolution for file in self.images or self.files}
        return 2000 if {2000, 4000} <= given else max(given)

    def window(self, resolution: int) -> Window:
        """Return what all the files cover, with the same edges at each of their resolutions."""
        coarsest = max(resolution, *(file.resolution for file in self.files))
        # A finer file that supplies no band must not change the grid.
        finest = resolution if any(file.resolution == resolution for file in self.images) else 0
        files = (file for file in self.files if file.resolution >= finest)
        shared = reduce(Window.overlap, (file.window.at(coarsest) for file in files))
        return shared.at(resolution)

    def file_for(self, name: str, resolution: int) -> Header | None:
        """Return the file to take an image from: at that resolution, else finer, else coarser."""
        return min(
            (file for file in self.files if name in file.images),
            key=lambda file: (file.resolution > resolution, abs(file.resolution - resolution)),
            default=None,
        )

    def line_times(self, window: Window) -> np.ndarray:
        """Return the middle of each line's exposure. Gaps are interpolated, so none is NaT."""
        file = min(self.files, key=lambda file: abs(file.resolution - window.resolution))
        wanted = (np.arange(window.top, window.bottom) + 0.5) * window.resolution
        lines = (np.arange(file.window.top, file.window.bottom) + 0.5) * file.resolution
        elapsed = file.line_times
        known = np.isfinite(elapsed)
        duration = (file.end - file.start) / timedelta(milliseconds=1)
        elapsed = np.interp(
            wanted,
            [lines[0] - file.resolution / 2, *lines[known], lines[-1] + file.resolution / 2],
            [elapsed[known].min(initial=0), *elapsed[known], elapsed[known].max(initial=duration)],
        )
        return np.datetime64(file.start, "ns") + np.rint(elapsed).astype("m8[ms]")


def collect_scans(headers: Iterable[Header]) -> list[Scan]:
    """Return the scans of one satellite at one longitude, in time order, or raise."""
    ordered = sorted(headers, key=lambda header: (header.start, str(header.path)))
    groups: list[list[Header]] = []
    for header in ordered:
        _check_same_view(header, ordered[0])
        if not groups or header.start - groups[-1][0].start >= SAME_SCAN:
            groups.append([])
        for other in groups[-1]:
            _check_same_scan(header, other)
        groups[-1].append(header)
    return [Scan(tuple(sorted(group, key=attrgetter("product", "resolution")))) for group in groups]


def _check_same_view(header: Header, first: Header) -> None:
    moved = abs(wrap(header.view.longitude - first.view.longitude)) > 0.005
    if header.platform != first.platform or moved:
        patterns = " and ".join(
            f"'*{file.platform.replace('-', '')}*_{round(file.view.longitude * 10):04}E_*'"
            for file in (header, first)
        )
        cause = f"is from another satellite or longitude than {first.path.name}"
        raise FileError(header.path, f"{cause}; split them, as with the patterns {patterns}")


def _check_same_scan(header: Header, other: Header) -> None:
    gap = max(
        abs(mine * header.resolution - theirs * other.resolution)
        for mine, theirs in zip(header.window[1:], other.window[1:], strict=True)
    )
    if gap > (0 if header.resolution == other.resolution else _EDGE_TOLERANCE):
        raise FileError(header.path, f"has the time of {other.path.name}, but another region")
    if (header.product, header.resolution) == (other.product, other.resolution):
        raise FileError(header.path, f"is a duplicate of {other.path}; give only one of them")


def channels_of(scans: Sequence[Scan]) -> dict[str, Channel]:
    """Return the channels that any of the scans holds. A name must mean one band in all files."""
    held: dict[str, Channel] = {}
    for file in (file for scan in scans for file in scan.images):
        for name, channel in file.channels.items():
            here, before = channel.wavelength[1], held.setdefault(name, channel).wavelength[1]
            if abs(here / before - 1) > 0.02:
                cause = f"its {name} is at {here:g} µm, but at {before:g} µm in the files before it"
                raise FileError(file.path, f"{cause}; open them separately")
    return dict(sorted(held.items()))


def shared_window(scans: Sequence[Scan], resolution: int) -> Window:
    """Return the window that all scans cover."""
    window = scans[0].window(resolution)
    for scan in scans:
        window = window.overlap(scan.window(resolution))
        if window.is_empty:
            cause = "has no pixel in common with the scans before it"
            raise FileError(scan.files[0].path, f"{cause}; give a bbox, or open them separately")
    return window
