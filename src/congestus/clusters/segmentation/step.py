"""Divides the cloud in each scan among its convective centres."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from congestus import observation
from congestus.cloud.decoding import mask_codes
from congestus.cloud.screening.step import SCREENED
from congestus.clusters.frames import window_temperature
from congestus.clusters.segmentation import basins
from congestus.clusters.segmentation.smoothing import bridged, smooth
from congestus.clusters.spacing import (
    Spacing,
    measured_spacing,
    projected_spacing,
    repeated,
    require_image,
    seam_margin,
)
from congestus.clusters.tracking.records import without_tracks
from congestus.core.codes import Mask
from congestus.core.constants import COLDEST, WARMEST
from congestus.core.errors import CongestusError
from congestus.core.mapping import map_scans
from congestus.steps.needs import Need, step
from congestus.steps.results import attach


class Settings(NamedTuple):
    """See `segment`."""

    smoothing: float = 40.0
    merge_distance: float = 40.0
    min_depth: float = 0.0
    max_temperature: float = 285.0
    min_area: float = 0.0


FINE = Settings(smoothing=4.0, merge_distance=12.0, min_depth=4.0)
_WIDEST_GAP = 200.0  # km of missing lines across which a storm stays one cluster


@step(needs=[SCREENED, Need("cloud_mask", optional=True)])
def segment(
    ds: xr.Dataset,
    *,
    fine: bool = False,
    smoothing: float | None = None,
    merge_distance: float | None = None,
    min_depth: float | None = None,
    max_temperature: float = 285.0,
    min_area: float = 0.0,
) -> xr.Dataset:
    """Divide the cloud into clusters, each around one convective centre.

    The 10.8 µm brightness temperature is smoothed, and each pixel follows the steepest descent to a
    minimum. Each scan numbers its clusters from 1, the coldest centre first. The result is lazy,
    with one dask task for each scan.

    Parameters
    ----------
    ds
        One or more scans, as images with a 10.8 µm band.
    fine
        Whether to find single cells, for early warning, in place of whole systems. This only
        changes the defaults of `smoothing`, `merge_distance` and `min_depth`.
    smoothing
        The standard deviation of the Gaussian filter, in km at the pixel size at nadir. Default:
        40 km, or 4 km if ``fine=True``.
    merge_distance
        A centre joins a colder one that is within this distance, in km on the ground. Default:
        40 km, or 12 km if ``fine=True``.
    min_depth
        A centre joins a colder one if it is less than this many K colder than the saddle between
        them. An isolated centre is dropped if it is less than this below `max_temperature`.
        Default: 0 K, or 4 K if ``fine=True``.
    max_temperature
        Clusters end where the smoothed temperature reaches this, in K.
    min_area
        Clusters with less cloud than this, in km², are dropped.

    Returns
    -------
    xarray.Dataset
        `ds` with ``cluster_id``: the number of the cluster of each cloudy pixel, or 0 for none.

    Notes
    -----
    The defaults are those of Chen et al. (2020), section 2.2.2. Unlike in the paper, the filter
    ignores missing pixels, and centres merge by true distance, coldest first and without chains.

    References
    ----------
    Chen et al. (2020): Retrieval of the vertical evolution of the cloud effective radius from the
    Chinese FY-4 (Feng Yun 4) next-generation geostationary satellites. Atmos. Chem. Phys., 20,
    1131-1145, doi:10.5194/acp-20-1131-2020.

    Examples
    --------
    >>> ds.clusters.segment()["cluster_id"].dims
    ('y', 'x')
    """
    given = {"smoothing": smoothing, "merge_distance": merge_distance, "min_depth": min_depth}
    settings = (FINE if fine else Settings())._replace(
        max_temperature=max_temperature,
        min_area=min_area,
        **{name: value for name, value in given.items() if value is not None},
    )
    _check(settings)
    temperature = window_temperature(ds)
    dims = require_image(ds, temperature)
    ds = without_tracks(ds)
    masked = "cloud_mask" in ds
    inputs = [
        temperature,
        mask_codes(ds) == Mask.CLOUDY.value if masked else True,
        *observation.position(ds),
        observation.pixel_area(ds) if min_area > 0 else 1.0,
    ]
    spacing = projected_spacing(ds)
    labels = map_scans(segment_frame, inputs, dims, np.int32, spacing=spacing, settings=settings)
    attrs = {"comment": "0 is none"}
    return attach(
        ds,
        "segment",
        settings._asdict(),
        {"cluster_id": labels.assign_attrs(attrs)},
        derived_from=["cloud_mask"],
        note="" if masked else "no cloud mask could be made, so none was applied",
    )


def segment_frame(
    temperature: np.ndarray,
    cloudy: np.ndarray,
    latitude: np.ndarray,
    longitude: np.ndarray,
    area: np.ndarray,
    *,
    spacing: Spacing | None,
    settings: Settings,
) -> np.ndarray:
    """Return the labels of one image. Without `spacing` it is measured from the positions."""
    if not temperature.size:
        return np.zeros(temperature.shape, np.int32)
    spacing = spacing or measured_spacing(latitude, longitude)
    keep, shape = (cloudy & np.isfinite(temperature)).ravel(), temperature.shape
    margin = seam_margin(longitude)
    temperature, latitude, longitude = (
        repeated(image, margin) for image in (temperature, latitude, longitude)
    )
    in_space = np.isnan(latitude) | np.isnan(longitude)
    field = smooth(
        bridged(temperature, in_space, int(_WIDEST_GAP / spacing.row)),
        settings.smoothing / spacing.row,
        settings.smoothing / spacing.column,
    )
    field[in_space] = np.nan
    found = basins.descend(field, settings.max_temperature)
    owner = basins.merge_shallow(found, field, settings.min_depth, settings.max_temperature)
    rows, columns = centres = np.unravel_index(found.centres, field.shape)
    if margin:  # a centre in a margin is a copy of one in the image
        original = found.labels[rows, (columns - margin) % shape[1] + margin]
        original[0] = 0
        owner = original[owner].astype(np.int64)
    owner = basins.merge_near(owner, latitude[centres], longitude[centres], settings.merge_distance)
    labels = found.labels[:, margin : margin + shape[1]].ravel()
    stays = basins.relabel(labels, owner, keep) > 0
    if settings.min_area > 0:
        stays &= np.bincount(labels, area.ravel(), owner.size) >= settings.min_area
    stays[0] = False
    basins.relabel(labels, np.cumsum(stays) * stays, keep)
    return labels.reshape(shape)


def _check(settings: Settings) -> None:
    for name, value in settings._asdict().items():
        if not 0 <= value < np.inf:
            raise CongestusError(f"{name} must be a finite number, 0 or more; got {value}.")
    if not COLDEST < settings.max_temperature <= WARMEST:
        raise CongestusError(
            f"max_temperature must be between {COLDEST:g} and {WARMEST:g} K; got "
            f"{settings.max_temperature}. Is it in °C?"
        )
    if settings.smoothing > 1000:
        raise CongestusError(
            f"smoothing must be between 0 and 1000 km; got {settings.smoothing}. Is it in m?"
        )
