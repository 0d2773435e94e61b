"""The statistics of each pixel's inside, from the 500 m or 1 km file."""

from collections.abc import Mapping, Sequence
from itertools import groupby

import dask.array as da
import numpy as np

from congestus.io.agri import hdf, images
from congestus.io.agri.alignment import Move, Reference
from congestus.io.agri.calibration import Gain, read_rule
from congestus.io.agri.grid import Window
from congestus.io.agri.header import Header
from congestus.io.agri.scans import Scan
from congestus.observation import subpixel

_VISIBLE = "C02"


def fine_file(scan: Scan, resolution: int) -> Header | None:
    """Return the finest file of a scan, if its 0.65 µm band shows the inside of the pixels."""
    finest = scan.file_for(_VISIBLE, 0)
    fits = finest and finest.resolution < min(resolution, 1000 * subpixel.COARSEST_KM)
    return finest if fits else None


def read_subpixels(
    scans: Sequence[Scan], window: Window, chunks: tuple[tuple[int, ...], ...], *, align: bool
) -> dict[str, da.Array]:
    """Return the `subpixel.SUBPIXEL` images, NaN in a scan without a fine file; or none at all."""
    files = [fine_file(scan, window.resolution) for scan in scans]
    if not any(files):
        return {}
    parts = []
    pairs = zip(files, scans, strict=True)
    references = {file: Reference.of(scan) for file, scan in pairs if file and align}
    for resolution, group in groupby(files, lambda file: file and file.resolution):
        run = list(group)
        leading = ((1,) * len(run),) * (len(chunks) - 2)
        if resolution:
            parts.append(_statistics([file for file in run if file], references, window, leading))
        else:
            parts.append(dict.fromkeys(subpixel.SUBPIXEL, _missing((*leading, *chunks[-2:]))))
    return {
        name: da.concatenate([part[name] for part in parts]).rechunk(chunks)
        for name in subpixel.SUBPIXEL
    }


def _statistics(
    files: list[Header],
    references: Mapping[Header, Reference | None],
    window: Window,
    leading: tuple,
) -> dict[str, da.Array]:
    stored = []
    for header in files:
        with hdf.opened(header.source) as file:
            rule, _ = read_rule(file, header, _VISIBLE, Gain())
        reference = references.get(header)
        move = Move(reference, _VISIBLE, by_whole_pixels=True) if reference else None
        stored.append(images.Stored.of(header, _VISIBLE, rule.values)._replace(move=move))
    fine = window.at(files[0].resolution)
    strips = _missing((*leading, *images.chunks_for(files[0], fine)))
    image = images.series(_VISIBLE, stored, fine, strips)
    return subpixel.statistics(image, window.resolution // fine.resolution, fine.resolution / 1000)


def _missing(chunks: tuple) -> da.Array:
    return da.full(tuple(map(sum, chunks)), np.float32(np.nan), chunks=chunks)
