"""Overshooting tops: small cold spots in an anvil that reaches the tropopause."""

from functools import partial
from itertools import product

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from congestus import observation
from congestus.clusters.frames import Columns, Layout, stack, whole_labels, window_temperature
from congestus.clusters.spacing import require_image
from congestus.clusters.summaries.columns import ATTRS, carried, with_time_encoding
from congestus.clusters.summaries.types import MAX_ZENITH
from congestus.core.cf import COORDINATE_ATTRS, kelvin
from congestus.core.constants import EARTH_RADIUS_KM
from congestus.core.errors import CongestusError
from congestus.core.provenance import record
from congestus.observation.arrays import or_nan
from congestus.observation.sphere import to_vectors, wrap
from congestus.radiation.atmosphere import air
from congestus.steps.needs import step

_WARMEST_TOP, _WARMEST_ANVIL = 215.0, 225.0  # K
_SEPARATION, _RING = 15.0, (8.0, 16.0)  # km
_FEWEST_IN_RING = 5
_ABOUT = {
    **{
        axis: COORDINATE_ATTRS[axis] | {"long_name": f"apparent {axis} of the coldest pixel"}
        for axis in ("latitude", "longitude")
    },
    "min_temperature": ATTRS["min_temperature"],
    "anvil_temperature": kelvin("mean 10.8 um temperature of the anvil 8 to 16 km away"),
    "depth": kelvin("how much colder the top is than its anvil", difference=True),
    "tropopause_temperature": kelvin("temperature of the tropopause"),
}


@step(needs=["cluster_id"])
def overshooting_tops(
    ds: xr.Dataset,
    sounding: xr.Dataset | None = None,
    *,
    min_depth: float = 6.5,
    tropopause_margin: float = 5.0,
) -> xr.Dataset:
    """Find the overshooting tops of each scan. This function computes its result at once.

    A top is the coldest pixel within 15 km, colder than 215 K and near the tropopause. It is
    compared with its anvil: the pixels 8 to 16 km away that are colder than 225 K. Only the
    10.8 µm band is used, so it works at night. Views beyond 70° are left out.

    Parameters
    ----------
    ds
        One or more scans, as images with a 10.8 µm band.
    sounding
        A Dataset from `congestus.open_sounding`, for the tropopause. By default a climatology.
    min_depth
        A top is at least this many K colder than its anvil.
    tropopause_margin
        A top may be this many K warmer than the tropopause. The paper has 0; the default allows
        for pixels of 4 km, which blur a top, and for the error of a climatology.

    Returns
    -------
    xarray.Dataset
        One row for each overshooting top, along ``top``. It has ``latitude`` and ``longitude`` (not
        corrected for parallax), and ``min_temperature``, ``anvil_temperature``, ``depth`` (their
        difference) and ``tropopause_temperature``, in K. The coordinates are ``cluster_id``,
        ``time`` and, after `track`, ``track_id``.

    Notes
    -----
    Bedka et al. (2010) sample the anvil in sixteen directions. We take every pixel of a ring, which
    suits any size of pixel.

    References
    ----------
    Bedka et al. (2010): Objective satellite-based detection of overshooting tops using infrared
    window channel brightness temperature gradients. J. Appl. Meteor. Climatol., 49, 181-202.

    Examples
    --------
    >>> tops = ds.clusters.overshooting_tops()
    >>> bool((tops.depth >= 6.5).all())
    True
    """
    if not (0 < min_depth < 50 and abs(tropopause_margin) < 50):
        raise CongestusError(
            "min_depth must be between 0 and 50 K, and tropopause_margin between -50 and 50 K; "
            f"got {min_depth} and {tropopause_margin}."
        )
    temperature = window_temperature(ds)
    require_image(ds, temperature)
    fields = dict(zip(("latitude", "longitude"), observation.position(ds), strict=True))
    fields |= {name: ds[name] for name in ("cluster_id", "track_id") if name in ds}
    fields["tropopause"] = air.tropopause_temperature(ds, "auto" if sounding is None else sounding)
    view = or_nan(observation.satellite_zenith, ds)
    find = partial(_tops, min_depth=min_depth, margin=tropopause_margin)
    layout = Layout.of(ds, temperature, *fields.values())
    table = stack(
        layout.tables(layout.map(find, {"temperature": temperature, "view": view, **fields}))
    )
    named = (name for name in ("cluster_id", "track_id", "time") if name in table)
    tops = xr.Dataset(
        {name: ("top", table[name].astype(np.float32), attrs) for name, attrs in _ABOUT.items()},
        {name: ("top", table[name], ATTRS[name]) for name in named},
        carried(ds.attrs, "Overshooting tops"),
    )
    parameters = {"sounding": sounding, "min_depth": min_depth}
    parameters["tropopause_margin"] = tropopause_margin
    return record(with_time_encoding(tops), "overshooting_tops", parameters)


def _tops(images: Columns, *, min_depth: float, margin: float) -> Columns:
    """Return the tops among the anvil pixels of one scan, the coldest first."""
    image = images["temperature"]
    index = np.flatnonzero(image <= _WARMEST_ANVIL)
    index = np.sort(image.take(index).view(np.int32).astype(np.int64) << 32 | index) & 0xFFFFFFFF
    pixels = {name: values.take(index) for name, values in images.items()}
    temperature = pixels["temperature"]
    places = EARTH_RADIUS_KM * to_vectors(pixels["latitude"], pixels["longitude"], np.float64)
    cold = temperature <= np.minimum(pixels["tropopause"] + margin, _WARMEST_TOP)
    candidates = np.flatnonzero(cold & ~(pixels["view"] > MAX_ZENITH))
    for down, right in product((-1, 0, 1), repeat=2):  # only to spare the search most of the anvil
        row, column = np.divmod(index[candidates], image.shape[1])
        beside = np.ravel_multi_index((row + down, column + right), image.shape, mode="clip")
        candidates = candidates[~(image.take(beside) < temperature[candidates])]
    tree, found, anvils = KDTree(places), [], []
    for pixel in candidates:
        near = np.array(tree.query_ball_point(places[pixel], _RING[1]))
        distance = np.linalg.norm(places[near] - places[pixel], axis=1)
        ring = temperature[near[distance >= _RING[0]]]
        coldest = near[distance <= _SEPARATION].min() == pixel
        if (
            coldest
            and ring.size >= _FEWEST_IN_RING
            and ring.mean() - temperature[pixel] >= min_depth
        ):
            found.append(pixel)
            anvils.append(ring.mean())
    tops = {name: values[np.array(found, int)] for name, values in pixels.items()}
    return {
        **{name: whole_labels(tops[name]) for name in ("cluster_id", "track_id") if name in tops},
        "latitude": tops["latitude"],
        "longitude": wrap(tops["longitude"]),
        "min_temperature": tops["temperature"],
        "anvil_temperature": np.array(anvils),
        "depth": np.array(anvils) - tops["temperature"],
        "tropopause_temperature": tops["tropopause"],
    }
