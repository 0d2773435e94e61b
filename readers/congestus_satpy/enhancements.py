"""Enhancements that satpy's own do not offer."""

from typing import Any

import numpy as np


def cycle_colors(image: Any, colors: list[list[int]]) -> None:
    """Colour labels by turns from `colors`, the first of which is kept for 0."""
    from trollimage.colormap import Colormap

    labels = image.data
    turns = ((labels - 1) % (len(colors) - 1) + 1).where(labels > 0, 0)
    image.data = turns.where(labels >= 0, 255).astype(np.uint8)
    image.data.attrs = {**labels.attrs, "_FillValue": np.uint8(255)}
    image.palettize(Colormap(values=np.arange(len(colors)), colors=np.array(colors) / 255))
