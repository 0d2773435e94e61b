"""Which pixels form the clusters: ours, the user's own labels, or a window."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from congestus import observation
from congestus.cloud.decoding import mask_codes
from congestus.clusters.summaries.windows import Window
from congestus.core.codes import Mask
from congestus.core.errors import CongestusError, MissingInputError
from congestus.core.mapping import map_pixels
from congestus.observation.boxes import Box
from congestus.steps.needs import Need, ensure


def choose_labels(
    ds: xr.Dataset,
    labels: str | xr.DataArray | np.ndarray | None,
    bbox: Sequence[float] | None,
    windows: dict[str, Window] | None = None,
) -> tuple[xr.Dataset, xr.DataArray]:
    """Return `ds` with any earlier step that was needed, and the labels of its pixels.

    Windows may overlap, so the cloudy pixels of all of them have the label 1.
    """
    given = {"labels": labels, "bbox": bbox, "windows": windows}
    if len(names := [name for name, value in given.items() if value is not None]) > 1:
        raise CongestusError(f"Give {names[0]} or {names[1]}, not both.")
    if bbox is not None:
        return _cloud_within(ds, [Window(Box.of(bbox))])
    if windows is not None:
        return _cloud_within(ds, list(windows.values()))
    if labels is None:
        ds, labels = ensure(ds, "cluster_id"), "cluster_id"
    if isinstance(labels, str):
        if labels not in ds.variables:
            raise MissingInputError(f"There are no labels named {labels!r} among {list(ds)}.")
        chosen = ds[labels]
    else:
        chosen = _on_pixels(ds, labels)
    if chosen.dtype.kind not in "biuf":
        raise CongestusError(f"Labels must be whole numbers or booleans; got {chosen.dtype}.")
    return ds, chosen


def _on_pixels(ds: xr.Dataset, labels: xr.DataArray | np.ndarray) -> xr.DataArray:
    band = observation.find_band(ds, 10.8)
    if not isinstance(labels, xr.DataArray):
        shape = np.shape(labels)
        if not shape or shape != band.shape[-len(shape) :]:
            raise CongestusError(f"The labels have shape {shape}, but the image has {band.shape}.")
        return xr.DataArray(labels, dims=band.dims[-len(shape) :])
    for dim, size in labels.sizes.items():
        indexed = dim in labels.indexes and dim in ds.indexes
        if size != band.sizes.get(dim) or (indexed and not labels[dim].variable.equals(ds[dim])):
            raise CongestusError(f"The labels are not on the pixels' grid: they differ in {dim}.")
    return labels


def _cloud_within(ds: xr.Dataset, windows: list[Window]) -> tuple[xr.Dataset, xr.DataArray]:
    ds = ensure(ds, Need("cloud_mask", optional=True))
    mask = mask_codes(ds) if "cloud_mask" in ds else Mask.CLOUDY.value
    inputs = [*observation.position(ds), mask]
    return ds, map_pixels(_inside, inputs, [np.int32], windows=windows)[0].rename(None)


def _inside(
    latitude: np.ndarray, longitude: np.ndarray, mask: np.ndarray, windows: list[Window]
) -> tuple[np.ndarray]:
    inside = np.logical_or.reduce([window.holds(latitude, longitude) for window in windows])
    return ((inside & (mask == Mask.CLOUDY)).astype(np.int32),)
