"""Percentiles of effective radius against temperature, for each cluster."""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
import xarray as xr

from congestus.cloud.cover import cloudy_temperature
from congestus.cloud.phase.spectral import solar_bands
from congestus.clusters.frames import Columns, stack
from congestus.clusters.profiles.percentiles import (
    GROUP_SHIFT,
    describe,
    of_commoner_kind,
    pack,
    regroup,
)
from congestus.clusters.profiles.screening import usable_radii
from congestus.clusters.summaries.columns import to_dataset
from congestus.clusters.summaries.gathering import Clusters, Frame, Labels
from congestus.clusters.summaries.types import CONVECTIVE
from congestus.clusters.summaries.windows import Windows
from congestus.clusters.tracking.records import has_tracks, track_ids
from congestus.core.cf import kelvin, quantity
from congestus.core.errors import CongestusError, CongestusWarning, MissingInputError
from congestus.core.provenance import record
from congestus.products import COVER, RADIUS
from congestus.retrievals import SETTINGS, Retrieval, chosen_retrieval
from congestus.steps.needs import Arguments, Need, Needs, step

# Fixed, so that profiles of any scans and crops line up.
_COLDEST, _WARMEST = 170.0, 320.0


class Bins(NamedTuple):
    """The temperature bins of profiles, and what is wanted of each."""

    width: float
    percentiles: tuple[float, ...]
    min_pixels: int
    bands: tuple[float, ...] = ()
    """See `Retrieval.bands`. If there are two, a bin keeps only the radii of one."""

    @property
    def first(self) -> int:
        """The coldest bin begins at this multiple of the width."""
        return int(np.floor(_COLDEST / self.width))

    @property
    def size(self) -> int:
        """The number of bins."""
        return int(np.ceil(_WARMEST / self.width)) - self.first

    @property
    def centres(self) -> np.ndarray:
        """The temperature at the middle of each bin."""
        return (self.first + np.arange(self.size) + 0.5) * self.width

    def describe(self, samples: np.ndarray, rows: int) -> Columns:
        """Return `percentiles.describe` on (row, bin)."""
        count = rows * self.size
        found = describe(samples, count, self.percentiles, self.min_pixels)
        if len(self.bands) > 1:
            samples, is_water = of_commoner_kind(samples, count)
            own = describe(samples, count, self.percentiles, self.min_pixels)
            band = np.where(is_water, *np.array(self.bands, np.float32))
            found = own | {"ice_fraction": found["ice_fraction"]}
            found["retrieval_band"] = np.where(own["pixel_count"] > 0, band, np.float32(np.nan))
        return {name: v.reshape(rows, self.size, *v.shape[1:]) for name, v in found.items()}


def _needs(ds: xr.Dataset, arguments: Arguments) -> Needs:
    chosen_retrieval(ds, arguments["suffix"])
    if not arguments["suffix"]:
        yield RADIUS
    # Without the solar bands the phase would only repeat the temperature, and be no second sign.
    if solar_bands(ds, arguments.get("table")):
        yield Need("cloud_top_phase", optional=True)


@step(needs=_needs)
def profile(
    ds: xr.Dataset,
    labels: Labels | None = None,
    *,
    bbox: Sequence[float] | None = None,
    windows: Windows | None = None,
    percentiles: Sequence[float] = (25, 50, 75),
    bin_width: float = 2.5,
    min_pixels: int = 31,
    min_thickness: float = 8.0,
    suffix: str = "",
    pool: Literal["growth", "life"] | None = None,
) -> xr.Dataset:
    """Return percentiles of the effective radius against temperature, for each cluster.

    This is the method of Chen et al. (2020). For the rain and glaciation levels of storms, `storms`
    is more reliable. This function computes its result at once.

    Parameters
    ----------
    ds
        One or more scans. The clusters and the effective radius are made if they are missing.
    labels
        Your own clusters in place of ``cluster_id``: whole numbers (0 or NaN for none) or
        booleans, as an array on the pixels or as the name of a variable.
    bbox
        In place of the clusters, one window (west, south, east, north), whose cloudy pixels form a
        single cluster.
    windows
        In place of the clusters, several windows by name, as for `storms`.
    percentiles
        The percentiles of the radius in each bin, from 0 to 100.
    bin_width
        The width of a bin of 10.8 µm brightness temperature, in K. Bins begin at its multiples,
        and span 170 to 320 K.
    min_pixels
        A bin with fewer radii than this has no percentiles.
    min_thickness
        Cloud of a smaller optical thickness is left out, and so is cirrus over low cloud. Both
        appear too warm, and would look like warm rain. A value of 0 keeps every radius.
    suffix
        The `suffix` that was given to `congestus.cloud.retrieve_re`, to choose one of several
        retrievals. The names in the result have no suffix.
    pool
        For tracked scans, make one profile for each track: from its scans up to the one in which
        its top is coldest (``"growth"``), or from all of them (``"life"``).

    Returns
    -------
    xarray.Dataset
        ``cloud_effective_radius`` (µm) on ``(cluster, temperature, percentile)``, with its 95 %
        interval (``_lower`` and ``_upper``), ``profile_status``, ``pixel_count``,
        ``censored_count``, ``ice_fraction`` and the variables of `summary`.

    Notes
    -----
    The defaults are those of the paper, except that the paper keeps thin cloud. A radius beyond the
    lookup table is counted at the end of the lookup table. A percentile that such radii could move
    is only a bound, and ``profile_status`` says so. The intervals assume independent pixels.

    The default retrieval has one band for liquid and another for ice. A bin then keeps only the
    radii of its commoner band, which ``retrieval_band`` gives. For one band throughout, as in the
    paper, call ``retrieve_re(1.6)`` first.

    References
    ----------
    Chen et al. (2020): Retrieval of the vertical evolution of the cloud effective radius from the
    Chinese FY-4 (Feng Yun 4) next-generation geostationary satellites. Atmos. Chem. Phys., 20,
    1131-1145, doi:10.5194/acp-20-1131-2020.

    Examples
    --------
    >>> ds.clusters.profile()["cloud_effective_radius"].dims
    ('cluster', 'temperature', 'percentile')
    """
    bins = checked_bins(bin_width, percentiles, min_pixels)
    if pool not in (None, "growth", "life"):
        raise CongestusError(f"pool must be 'growth', 'life' or None; got {pool!r}.")
    clusters, retrieval = Clusters.of(ds, labels, bbox, windows), Retrieval(ds, suffix)
    bins = bins._replace(bands=retrieval.bands)
    if pool and not (clusters.are_ours and has_tracks(ds)):
        raise MissingInputError(
            "pool needs tracks: call track() first, and give no labels, bbox or windows."
        )
    radii = usable_radii(retrieval, clusters.appearance.visible, min_thickness)
    if COVER in retrieval:
        radii["temperature"] = cloudy_temperature(clusters.ds, retrieval[COVER])
    frames = clusters.tables(partial(_profile_frame, bins=bins, keep_samples=bool(pool)), radii)
    title = "Temperature-radius profiles"
    if pool:
        table = _pooled(frames, ds, bins, pool)
        result = to_dataset(table, clusters.ds, title, table["track_id"])
    else:
        result = clusters.dataset(stack(frames), clusters.ds, title)
    source = retrieval[RADIUS].attrs
    result[RADIUS].attrs |= {key: source[key] for key in SETTINGS if key in source}
    parameters = {"labels": clusters.given, "bbox": bbox, "percentiles": bins.percentiles}
    parameters |= {"bin_width": bin_width, "min_pixels": min_pixels}
    parameters |= {"min_thickness": min_thickness, "suffix": suffix, "pool": pool}
    parameters |= {"windows": windows} if windows else {}
    return record(result.assign_coords(bin_axes(bins)), "profile", parameters)


def main_clusters(profiles: xr.Dataset, count: int) -> np.ndarray:
    """Return the values of ``cluster`` with the most levels, and then the most filled bins.

    A mere bound counts half. Each track's best scan comes before any track's second best. Clusters
    that are not convective are left out, unless there are no others or they are named windows.
    """
    middle = profiles.sel(percentile=50, method="nearest")
    weight = 1 - 0.5 * (middle.get("profile_status", 0) != 0)
    filled = (middle[RADIUS].notnull() * weight).sum("temperature").values
    pixels = middle.get("pixel_count", middle[RADIUS].notnull()).sum("temperature").values
    named = (f"{level}_temperature" for level in ("rain", "ice", "glaciation"))
    levels = sum((middle[name].notnull().values for name in named if name in middle), 0 * pixels)
    order = np.lexsort((-pixels, -filled, -levels))
    order = order[filled[order] > 0]
    if "cluster_type" in profiles and "name" not in profiles.coords:
        convective = order[np.isin(profiles["cluster_type"].values[order], CONVECTIVE)]
        order = convective if convective.size else order
    if "track_id" in profiles.coords:
        tracks = profiles["track_id"][order].to_series()
        order = order[np.argsort(tracks.groupby(tracks.values).cumcount().values, kind="stable")]
    return profiles["cluster"].values[order[:count]]


def checked_bins(width: float, percentiles: Sequence[float], min_pixels: int) -> Bins:
    """Return the bins that a user asks for, or raise."""
    shares = tuple(sorted({float(share) for share in np.atleast_1d(percentiles)}))
    if not shares or not all(0 <= share <= 100 for share in shares):
        raise CongestusError(f"percentiles must be between 0 and 100; got {percentiles}.")
    if shares[-1] <= 1 and any(share % 1 for share in shares):
        warnings.warn(
            f"percentiles are in per cent, so {percentiles} gives only the very smallest radii. "
            "The median is 50.",
            CongestusWarning,
            stacklevel=3,
        )
    if not 0.1 <= width <= 50:
        raise CongestusError(f"bin_width must be between 0.1 and 50 K; got {width}.")
    if not min_pixels >= 1:
        raise CongestusError(f"min_pixels must be 1 or more; got {min_pixels}.")
    return Bins(float(width), shares, int(np.ceil(min_pixels)))


def bin_axes(bins: Bins) -> dict[str, xr.Variable]:
    """Return the coordinates ``temperature`` and ``percentile``."""
    about = kelvin("10.8 um temperature at the middle of the bin") | {"bin_width": bins.width}
    axes = {
        "temperature": (bins.centres, about),
        "percentile": (bins.percentiles, quantity("percentile", "percent")),
    }
    return {
        name: xr.Variable(name, np.array(values, np.float32), attrs, {"_FillValue": None})
        for name, (values, attrs) in axes.items()
    }


def _profile_frame(images: Columns, frame: Frame, *, bins: Bins, keep_samples: bool) -> Columns:
    table = frame.summary(images, "cluster_pixel_count")
    used = np.flatnonzero((images["radius"] > 0).take(frame.index))
    temperature = images["temperature"].take(frame.index[used])
    place = np.floor(temperature / np.float64(bins.width)) - bins.first
    within = (place >= 0) & (place < bins.size)
    index, rows = frame.index[used[within]], frame.rows[used[within]]
    table["warmest_temperature"] = np.full(table["cluster_id"].size, np.nan, np.float32)
    np.fmax.at(table["warmest_temperature"], rows, temperature[within])
    groups = rows * np.float64(bins.size) + place[within]
    samples = pack(groups, images["radius"].take(index), images["kind"].take(index))
    if keep_samples:
        return table | {"samples": samples}
    return table | bins.describe(samples, table["cluster_id"].size)


def _pooled(frames: list[Columns], ds: xr.Dataset, bins: Bins, span: str) -> Columns:
    """Return one row for each track, with the columns of its coldest scan."""
    samples = [frame.pop("samples") for frame in frames]
    table = stack(frames)
    table["track_id"] = track_ids(ds, table["time"], table["cluster_id"])
    tracks, track_of = np.unique(table["track_id"], return_inverse=True)
    by_cold = np.lexsort((table["time"], table["min_temperature"], track_of))
    coldest = by_cold[np.searchsorted(track_of[by_cold], np.arange(tracks.size))]
    used = (table["time"] <= table["time"][coldest][track_of]) | (span == "life")
    offsets = np.cumsum([0, *(frame["cluster_id"].size for frame in frames)])
    for number, own in enumerate(samples):
        row, place = np.divmod((own >> np.uint64(GROUP_SHIFT)).astype(np.int64), bins.size)
        row += offsets[number]
        samples[number] = regroup(own, track_of[row] * bins.size + place)[used[row]]
    warmest = np.full(tracks.size, np.nan, np.float32)
    np.fmax.at(warmest, track_of[used], table["warmest_temperature"][used])
    return {
        **{name: values[coldest] for name, values in table.items()},
        **bins.describe(np.concatenate(samples), tracks.size),
        "warmest_temperature": warmest,
        "scan_count": np.bincount(track_of[used], minlength=tracks.size).astype(np.int32),
    }
