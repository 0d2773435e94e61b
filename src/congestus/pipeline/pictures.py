"""Draws the pictures of one scan. matplotlib is slow to import, so that is done on use."""

from collections.abc import Hashable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from congestus import observation
from congestus.cloud import rgb
from congestus.core.errors import MissingInputError
from congestus.io.writers import write_figure, write_image
from congestus.observation.grid import thinning
from congestus.output.folder import Name

_MOST_PIXELS = 920  # along an axis; a panel of the figures shows fewer
_ROWS = 350  # of a composite at a time, to save memory


class Sketch(NamedTuple):
    """What the pictures show of the bands that are not stored, in a third of their memory."""

    composites: dict[str, np.ndarray]
    thinned_bands: dict[Hashable, xr.Variable]


def sketch(ds: xr.Dataset) -> Sketch:
    """Return the sketch of a scan that has been screened."""
    strips = [ds.isel(y=slice(row, row + _ROWS)) for row in range(0, ds.sizes["y"], _ROWS)]
    composites = {}
    for name in ("microphysics_rgb", "phase_rgb"):
        with suppress(MissingInputError):  # the imager lacks one of its bands
            composites[name] = np.concatenate([rgb.picture(strip, name) for strip in strips])
    shown = _thinned(ds)
    bands = (
        observation.find_band(shown, b) for b in rgb.PHASE_BANDS if observation.has_band(ds, b)
    )
    return Sketch(composites, {band.name: band.variable.copy() for band in bands})


def write_scene(pixels: xr.Dataset, drawn: Sketch, folder: Path) -> None:
    """Write the pictures that need no table."""
    from congestus.plot import overview

    for name, levels in drawn.composites.items():
        write_image(levels, folder / Name[name.upper()])
    shown = _thinned(pixels).assign(drawn.thinned_bands)
    write_figure(overview.phase(shown), folder / Name.PHASE)


def write_overview(
    pixels: xr.Dataset, profiles: xr.Dataset, zones: xr.Dataset, folder: Path
) -> None:
    """Write the figure of the storms."""
    from congestus.plot import overview

    write_figure(overview.storms(_thinned(pixels), profiles, zones), folder / Name.OVERVIEW)


def map_for_report(pixels: xr.Dataset, zones: xr.Dataset, drawn: Sketch) -> Any:
    """Return the scan's map, which spares the report reading its files again."""
    from congestus.report.layers import draw

    return draw(pixels, zones, drawn.composites)


def _thinned(ds: xr.Dataset) -> xr.Dataset:
    """Return the pixels that a panel shows, so that nothing is computed for the others."""
    return ds.isel(thinning(ds, _MOST_PIXELS))
