"""Pairs our pixels with a swath, a lidar track or another product of a scan."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import accumulate, pairwise

import dask
import numpy as np
import pandas as pd
import xarray as xr

from congestus import observation
from congestus.cloud.decoding import mask_codes, phase_codes
from congestus.core.codes import Mask, Phase
from congestus.core.errors import CongestusError, MissingInputError
from congestus.grids.cells import make_cells
from congestus.grids.selection import table_groups
from congestus.grids.statistics import GROUPS
from congestus.observation.parallax import true_position
from congestus.products import HEIGHT, QUANTITIES, RETRIEVED, THICKNESS, TOP
from congestus.retrievals import Retrieval
from congestus.validation import pairs
from congestus.validation.choices import Request
from congestus.validation.matching import Locator, Scans
from congestus.validation.pairs import AXES, PAIR_PHASES, Columns, joined

Fields = dict[str, xr.DataArray]

_PIECE_PIXELS = 3_000_000
_CATEGORIES = {"cloud_top_phase": Phase.MIXED, "cloud_mask": Mask.NO_DATA}
"""The classes that are compared, and the code of a pixel in which no class prevails."""


def pair_pixels(ds: xr.Dataset, reference: xr.Dataset, request: Request) -> Columns:
    """Return a row for each of our pixels in which the reference looked at the time.

    Each of the reference's points is moved to where our satellite would see it, using only the
    reference's own height. The points that then share a pixel are averaged.
    """
    ours = our_fields(ds, request.suffix, request.quantities)
    theirs = _their_fields(reference, request)
    shared = [name for name in (*QUANTITIES, *_CATEGORIES) if name in ours and name in theirs]
    if not shared:
        raise MissingInputError(
            f"Nothing to compare: the scans have {_products(ours)}, and the reference has "
            f"{_products(theirs)}."
        )
    scans, minutes = Scans(ds), request.minutes
    theirs |= _geometry(ds, reference, scans, theirs, request)
    parts, places = [], []
    for piece in _pieces(theirs, scans, minutes):
        places.append({name: piece[name][:: 1 + piece[name].size // 5000] for name in AXES})
        piece["pixel"] = _locate(piece, scans, request)
        if (piece["pixel"] >= 0).any():
            piece["scan"], piece["delay"] = scans.nearest(piece["pixel"], piece["time"], minutes)
            seen = {name: values[piece["scan"] >= 0] for name, values in piece.items()}
            parts.append(_by_pixel(seen, shared, request))
    if places and not parts:
        raise pairs.no_overlap_in_space((scans.latitude, scans.longitude), joined(places).values())
    if not any(part["scan"].size for part in parts):
        raise pairs.no_overlap_in_time(scans.spans, theirs["time"].values, minutes)
    columns = joined(parts)
    wanted = {name: f for name, f in ours.items() if name in shared or name not in QUANTITIES}
    return _like_with_like(with_ours(columns, scans, wanted), request)


def our_fields(ds: xr.Dataset, suffix: str, quantities: tuple[str, ...]) -> Fields:
    """Return, lazily, our products and what helps to judge them."""
    fields = _products_of(Retrieval(ds, suffix), quantities)
    with suppress(MissingInputError):
        fields["solar_zenith_angle"] = observation.solar_zenith(ds)
    with suppress(MissingInputError):
        fields["satellite_zenith_angle"] = observation.satellite_zenith(ds)
    if "cloud_top_phase" in fields:
        with suppress(MissingInputError):
            window, split = (observation.brightness_temperature(ds, band) for band in (10.8, 12.0))
            fields |= {"window_temperature": window, "split_window_difference": window - split}
        with suppress(MissingInputError):
            fields["blue_reflectance"] = observation.unnormalised_reflectance(ds, 0.47)
    return fields


def with_ours(columns: Columns, scans: Scans, fields: Fields) -> Columns:
    """Replace the columns ``scan`` and ``pixel`` by our values and position there."""
    scan, pixel = columns["scan"], columns["pixel"]
    place = {"latitude": scans.latitude[pixel], "longitude": scans.longitude[pixel]}
    kept = {name: values for name, values in columns.items() if name not in ("scan", "pixel")}
    return scans.sample(fields, scan, pixel) | kept | place


def in_cells(columns: Columns, resolution: float, request: Request) -> Columns:
    """Average pairs of pixels in cells, overpass by overpass and phase by phase."""
    cells = make_cells(resolution, None)
    frame = pd.DataFrame(columns)
    cell = cells.index(columns["latitude"], columns["longitude"])
    times = np.unique(columns["time"])
    overpass = np.append(0, np.cumsum(np.diff(times) > np.timedelta64(45, "m")))
    keys = [overpass[np.searchsorted(times, columns["time"])], cell, columns["pair_phase"]]
    floats = [n for n in frame if frame[n].dtype.kind in "fM"]
    logs = [n for n in floats if n.endswith(THICKNESS)]
    frame[logs] = np.log10(frame[logs])
    groups = frame[floats].groupby(keys)
    means, counts = groups.mean(), groups.count()
    compared = [n for n in floats if n.removeprefix("reference_") in QUANTITIES]
    means[compared] = means[compared].where(counts[compared] >= request.min_count)
    means[logs] = 10 ** means[logs]
    means = means[means[compared].notna().any(axis=1)]
    if means.empty:
        raise CongestusError(f"No cell of {resolution}° holds min_count={request.min_count} pairs.")
    row, column = np.unravel_index(means.index.get_level_values(1), cells.shape)
    centres = cells.coordinates()
    request.notes |= {"resolution_degrees": float(resolution), "thickness_mean": "logarithmic"}
    return {name: means[name].to_numpy() for name in floats} | {
        "latitude": centres["latitude"].values[row],
        "longitude": centres["longitude"].values[column],
        "pair_phase": means.index.get_level_values(2).to_numpy(np.uint8),
        "pixel_count": counts.loc[means.index, compared].max(axis=1).to_numpy(),
    }


def swath_for_gridding(reference: xr.Dataset, request: Request) -> xr.Dataset:
    """Return just the chosen retrieval of a swath, under plain names."""
    fields = _their_fields(reference, request)
    fields.pop("track", None)
    for name in set(_CATEGORIES).intersection(fields):
        fields[name] = reference[name]
    if "group" in fields:
        meanings = {"flag_values": np.arange(len(GROUPS)), "flag_meanings": " ".join(GROUPS)}
        fields["retrieval_phase"] = fields.pop("group").assign_attrs(meanings)
    variables = {name: field.variable for name, field in fields.items()}
    kept = reference.drop_vars(set(reference.data_vars) - {"acq_time"})
    return kept.assign(variables)


def _pieces(fields: Fields, scans: Scans, minutes: float) -> Iterator[Columns]:
    """Yield the reference's points, if a scan is near in time: a granule or a few million each."""
    variables = {name: field.variable for name, field in fields.items()}
    variables["time"] = variables["time"].compute()
    widest = max(variables.values(), key=np.ndim)
    widest = widest if widest.ndim else widest.set_dims("point")
    length = len(widest)
    starts = range(0, length, max(1, _PIECE_PIXELS * length // max(widest.size, 1)))
    edges = accumulate(widest.chunks[0], initial=0) if widest.chunks else [*starts, length]
    for start, stop in pairwise(edges):
        window = {widest.dims[0]: slice(start, stop)}
        cut = {name: whole.isel(window, missing_dims="ignore") for name, whole in variables.items()}
        if scans.around(cut["time"].values, minutes).size:
            sizes, (loaded,) = widest.isel(window).sizes, dask.compute(cut)
            yield {name: part.set_dims(sizes).values.ravel() for name, part in loaded.items()}


def _products(fields: Fields) -> str:
    return ", ".join(n for n in fields if n in QUANTITIES or n in _CATEGORIES) or "no product"


def _products_of(retrieval: Retrieval, quantities: tuple[str, ...]) -> Fields:
    ds = retrieval.ds
    fields = {n: f for n, f in retrieval.quantities().items() if n in quantities or n in TOP}
    if "cloud_top_phase" in ds:
        fields["cloud_top_phase"] = phase_codes(ds["cloud_top_phase"])
    if "cloud_mask" in ds:
        fields["cloud_mask"] = mask_codes(ds)
    if quantities and (groups := table_groups(retrieval)) is not None:
        fields["group"] = groups
    return fields


def _chosen(theirs: Retrieval, request: Request) -> Fields:
    fields = _products_of(theirs, request.quantities)
    if request.partly_cloudy:
        partly = theirs.partly_cloudy.quantities()
        for name in set(RETRIEVED).intersection(fields):
            if name not in partly:
                raise MissingInputError(f"The reference has no {name} for partly cloudy pixels.")
            fields[name] = xr.DataArray(fields[name].variable.fillna(partly[name].variable))
    return fields


def _their_fields(reference: xr.Dataset, request: Request) -> Fields:
    fields = _chosen(Retrieval(reference, request.reference_suffix), request)
    if request.ice_suffix is not None:
        ice = _chosen(Retrieval(reference, request.ice_suffix), request)
        is_other = fields["group"].variable != GROUPS.index("ice")
        for name in set(RETRIEVED).intersection(fields):
            other = ice[name].variable if name in ice else np.nan
            fields[name] = xr.DataArray(fields[name].variable.where(is_other, other))
    if "group" in fields and "cloud_top_phase" in fields:
        determined = fields["cloud_top_phase"].variable != Phase.UNKNOWN
        fields["group"] = xr.DataArray(fields["group"].variable * determined)
    if "track" in reference.coords:
        fields["track"] = reference["track"]
    return fields


def _geometry(
    ds: xr.Dataset, reference: xr.Dataset, scans: Scans, theirs: Fields, request: Request
) -> Fields:
    """Return the reference's position and time, and what a parallax correction needs."""
    fields = dict(zip(AXES, observation.position(reference), strict=True))
    fields["time"] = observation.observation_time(reference)
    views = [observation.satellite(side) for side in (ds, reference)]
    if views[0] and views[1] and abs(views[0].longitude - views[1].longitude) < 0.1:
        request.notes["parallax"] = "none: both look from the same place"
        return fields
    request.notes["parallax"] = "not corrected"
    if not request.parallax:
        return fields
    if HEIGHT not in theirs or not scans.angles:
        lacking = "scans have no viewing angles" if HEIGHT in theirs else "reference has no heights"
        request.warn(f"Parallax is not corrected: the {lacking}. High cloud may be mismatched.")
        return fields
    request.notes["parallax"] = "corrected with the reference's heights"
    with suppress(MissingInputError):  # a lidar looks straight down
        fields["zenith"], fields["azimuth"] = observation.satellite_angles(reference)
    return fields | {"lift": theirs[HEIGHT]}


def _locate(piece: Columns, scans: Scans, request: Request) -> np.ndarray:
    latitude, longitude, height = piece["latitude"], piece["longitude"], piece.get("lift")
    if height is not None and "zenith" in piece:
        view = np.nan_to_num(height), piece["zenith"], piece["azimuth"]
        latitude, longitude = true_position(latitude, longitude, *view)
    return Locator(scans, latitude, longitude, request.max_distance).pixels(height)


class PixelGroups:
    """The points that share a pixel of a scan."""

    def __init__(self, points: Columns) -> None:
        keys = points["scan"].astype(np.int64) << 32 | points["pixel"]
        _, first, self.row = np.unique(keys, return_index=True, return_inverse=True)
        self.size = np.bincount(self.row)
        delay = self.mean(points["delay"], np.ones(self.row.size, bool))
        self.columns = {n: points[n][first] for n in ("scan", "pixel", "track") if n in points} | {
            "time": points["time"][first] + (points["delay"][first] * 1e3).round().astype("m8[ms]"),
            "time_difference": delay,
            "reference_pixel_count": self.size,
        }

    def share(self, members: np.ndarray) -> np.ndarray:
        """Return the share of each pixel's points that are `members`."""
        return np.bincount(self.row, weights=members) / self.size

    def mean(self, values: np.ndarray, members: np.ndarray) -> np.ndarray:
        """Return the mean over `members`, NaN for a pixel with none."""
        count = np.bincount(self.row, weights=members)
        total = np.bincount(self.row, weights=np.where(members, values, 0))
        return total / np.where(count > 0, count, np.nan)

    def prevailing(self, codes: np.ndarray, fraction: float, undecided: int) -> np.ndarray:
        """Return the code of over half, and at least `fraction`, of each pixel's points."""
        out = np.full(self.size.size, undecided, np.uint8)
        for code in np.unique(codes):
            out[self.share(codes == code) > max(fraction - 1e-9, 0.5)] = code
        return out


def _by_pixel(points: Columns, shared: list[str], request: Request) -> Columns:
    """Return the reference's mean or prevailing class in each of our pixels."""
    groups, fraction = PixelGroups(points), request.min_fraction
    if (top := points.get("cloud_top_phase")) is not None:
        points["cloud_top_phase"] = np.where(top == Phase.SUPERCOOLED, np.uint8(Phase.LIQUID), top)
    phases = _pair_phases(points, request)
    phase = groups.prevailing(phases, fraction, 0)
    alike = (phases > 0) & (phases == phase[groups.row]) if request.phases != ("",) else True
    columns = dict(groups.columns)
    for name in shared:
        values = points[name]
        if name in _CATEGORIES:
            columns[f"reference_{name}"] = groups.prevailing(values, fraction, _CATEGORIES[name])
            continue
        members = _counted(name, values, alike)
        if name == THICKNESS:
            mean = 10 ** groups.mean(np.log10(np.where(members, values, 1)), members)
            request.notes["thickness_mean"] = "logarithmic"
        else:
            mean = groups.mean(values, members)
        enough = groups.share(members) >= fraction - 1e-9
        columns[f"reference_{name}"] = np.where(enough, mean, np.nan)
    return columns | {"pair_phase": phase}


def _pair_phases(points: Columns, request: Request) -> np.ndarray:
    """Return liquid, ice or 0: by the lookup table if phases are compared, else as classified."""
    if request.phases != ("",):
        codes = [PAIR_PHASES[name] if name in request.phases else 0 for name in GROUPS]
        return np.array(codes, np.uint8)[points["group"]]
    top = points.get("cloud_top_phase", np.zeros(points["time"].size, np.uint8))
    return top * np.isin(top, (Phase.LIQUID, Phase.ICE))


def _like_with_like(columns: Columns, request: Request) -> Columns:
    """Keep a value only where both sides have one, and a retrieval only from the same table."""
    by_table = request.phases != ("",) and not request.forced and "group" in columns
    alike = _pair_phases(columns, request) == columns["pair_phase"] if by_table else True
    columns.pop("group", None)
    for name in set(QUANTITIES).intersection(columns):
        both = _counted(name, columns[name], alike) & np.isfinite(columns[f"reference_{name}"])
        for side in (name, f"reference_{name}"):
            columns[side] = np.where(both, columns[side], np.nan)
    return columns


def _counted(name: str, values: np.ndarray, alike: np.ndarray | bool) -> np.ndarray:
    """Return where a value is possible and, for a retrieval, is of the phase that is compared."""
    series = QUANTITIES[name]
    return (values >= series.low) & (values <= series.high) & (alike | (name in TOP))
