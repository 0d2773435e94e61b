"""Opens CALIOP's vertical feature mask (VFM), versions 3 and 4."""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from congestus.core.cf import TIME_ATTRS, position_variable
from congestus.core.codes import Mask, Phase, flag_attrs
from congestus.core.constants import EARTH_RADIUS_KM
from congestus.core.errors import CongestusError, FileError
from congestus.core.paths import Paths
from congestus.core.provenance import record
from congestus.io.faults import reading
from congestus.io.reference.source import (
    PRODUCT_FILES,
    Source,
    as_array,
    lazily,
    missing,
    open_source,
)
from congestus.io.reference.tai93 import utc_from_tai93
from congestus.observation.sphere import to_degrees, to_vectors
from congestus.products import HEIGHT, cf_attrs

FLAGS = "Feature_Classification_Flags"
MAX_RECORDS = 10_000  # a half orbit has about 4,200

_SHOTS = 15
_SHOT_SECONDS = 1 / 20.16
# Each block's profiles, bins, top (m) and bin depth (m).
_BLOCKS = ((3, 55, 30_100, 180), (5, 200, 20_200, 60), (15, 290, 8_200, 30))
_RECORD = sum(profiles * bins for profiles, bins, _, _ in _BLOCKS)
_ALTITUDE = np.concatenate([top - (np.arange(n) + 0.5) * depth for _, n, top, depth in _BLOCKS])

_TYPES = "invalid clear cloud aerosol stratospheric surface subsurface no_signal"
_INVALID, _CLOUD, _SURFACE, _SUBSURFACE, _NO_SIGNAL = 0, 2, 5, 6, 7
_PHASES = np.array([Phase.UNKNOWN, Phase.ICE, Phase.LIQUID, Phase.ICE], "u1")  # 3: oriented ice
_AVERAGING_KM = np.array([0, 1 / 3, 1, 5, 20, 80, 80, 80])


def open_caliop(paths: Paths, *, max_averaging: float = 80.0) -> xr.Dataset:
    """Open CALIOP vertical feature masks, lazily, with one ``profile`` for each 333 m shot.

    This function needs the extra ``congestus[hdf4]``.

    Parameters
    ----------
    paths
        A file, a folder, a glob pattern or a list of those.
    max_averaging
        The longest horizontal averaging, in km. Cloud that the lidar found only with longer
        averaging is left out of the cloud mask and the cloud top. A value of 5 leaves out most of
        the cirrus that is too thin for an imager.

    Returns
    -------
    xarray.Dataset
        ``feature_type``, ``feature_phase`` and their details on ``(profile, altitude)``.
        ``cloud_top_phase``, ``cloud_top_height`` and ``cloud_mask`` describe the highest cloud. The
        lidar has no temperature, so all water is ``liquid``. A profile that lost its signal before
        it reached any cloud is ``no_data``, not clear.

    Examples
    --------
    >>> lidar = congestus.open_caliop("caliop/")
    >>> lidar["feature_phase"].dims
    ('profile', 'altitude')
    """
    if not max_averaging >= 1 / 3:
        raise CongestusError(f"max_averaging must be at least 1/3 km, not {max_averaging!r}.")
    sources = [open_source(path) for path in PRODUCT_FILES.find(paths)]
    tracks = [(source, _open(source, max_averaging)) for source in sources]
    tracks.sort(key=lambda pair: pair[1]["time"].min(skipna=True).values)
    for (earlier, before), (source, track) in pairwise(tracks):
        overlap = before["time"].max(skipna=True) - track["time"].min(skipna=True)
        if overlap > np.timedelta64(10, "s"):
            raise FileError(source.path, f"covers the same time as {earlier.path.name}")
    numbered = [
        track.assign_coords(track=("profile", np.full(track.sizes["profile"], n, np.int32)))
        for n, (_, track) in enumerate(tracks)
    ]
    ds = xr.concat(numbered, "profile", data_vars="all", coords="minimal", compat="override")
    ds["track"].attrs["long_name"] = "number of the file, in time order"
    ds.attrs = {
        "title": "CALIOP VFM",
        "source": "CALIOP level 2 vertical feature mask (NASA/CNES)",
        "reference_kind": "lidar",
    }
    if notes := [s.attrs["Simulated"] for s in sources if "Simulated" in s.attrs]:
        ds.attrs["simulated"] = str(notes[0])
    note = f"{len(sources)} from {tracks[0][0].path.name}"
    return record(ds, "open_caliop", {"max_averaging": max_averaging}, note=note)


def _open(source: Source, max_averaging: float) -> xr.Dataset:
    records = _checked_records(source)
    shots = records * _SHOTS
    flags = lazily(_curtain, source.only(FLAGS))
    curtain = as_array(flags, (shots, _ALTITUDE.size), np.uint16)
    variables = {
        name: (("profile", "altitude"), data, attrs) for name, data, attrs in _fields(curtain)
    }
    tops = lazily(_tops, source.only(FLAGS), max_averaging)
    described = {
        "cloud_mask": (np.uint8, {"long_name": "cloud mask", **flag_attrs(Mask)}),
        "cloud_top_phase": (np.uint8, {"long_name": "cloud-top phase", **flag_attrs(Phase)}),
        HEIGHT: (np.float32, cf_attrs(HEIGHT)),
    }
    for name, (dtype, attrs) in described.items():
        variables[name] = (("profile",), as_array(tops[name], (shots,), dtype), attrs)  # type: ignore[assignment]
    altitude = {"standard_name": "altitude", "units": "m", "positive": "up", "axis": "Z"}
    heights = xr.Variable("altitude", _ALTITUDE.astype("f4"), altitude, {"_FillValue": None})
    return xr.Dataset(variables, {"altitude": heights, **_track(source, records)})


def _checked_records(source: Source) -> int:
    if source.shapes.get(FLAGS, ())[1:] != (_RECORD,):
        raise FileError(source.path, f"is not a vertical feature mask, with {_RECORD} flags a row")
    if re.search(r"-V[12]-\d\d\.", f"{source.attrs.get('Subsetter_source')} {source.path.name}"):
        raise FileError(source.path, "is version 2 or 1, whose phase codes differ; use 3 or 4")
    source.check_size(FLAGS, limit=MAX_RECORDS * _RECORD)
    return source.shapes[FLAGS][0]


def _track(source: Source, records: int) -> dict[str, xr.Variable]:
    """Return the position and time of each shot; the file's are of the middle one of 15."""
    fields = source.read(*map(source.require, ("Latitude", "Longitude", "Profile_Time"))).values()
    with reading(source.path):
        known = (np.where(missing(source.path, field), np.nan, field.values) for field in fields)
        latitude, longitude, seconds = (values.reshape(records) for values in known)
    times = utc_from_tai93(seconds)
    placed = (np.abs(latitude) <= 90) & (np.abs(longitude) <= 360)
    if np.isnat(times).all() or not placed.any():
        raise FileError(source.path, "has no valid times or no valid positions")
    middle = to_vectors(*(np.where(placed, a, np.nan) for a in (latitude, longitude))).astype(float)
    shot = np.arange(_SHOTS) - _SHOTS // 2
    spread = middle[:, None] + _step(middle)[:, None] * (shot / _SHOTS)[:, None]
    latitude, longitude = to_degrees(spread.reshape(-1, 3))
    times = times[:, None] + np.rint(shot * _SHOT_SECONDS * 1e3).astype("timedelta64[ms]")
    return {
        "latitude": position_variable("latitude", "profile", latitude),
        "longitude": position_variable("longitude", "profile", longitude),
        "time": xr.Variable("profile", times.ravel(), TIME_ATTRS),
    }


def _step(middle: np.ndarray) -> np.ndarray:
    """Return the advance in one record, from a neighbour that no gap in a subset parts from it."""
    steps = np.diff(middle, axis=0)
    steps[~(np.linalg.norm(steps, axis=1) * EARTH_RADIUS_KM < 8)] = np.nan
    padded = np.pad(steps, ((1, 1), (0, 0)), constant_values=np.nan)
    return np.nan_to_num(np.where(np.isnan(padded[1:]), padded[:-1], padded[1:]))


def _curtain(source: Source) -> np.ndarray:
    """Return the flags as (shot, altitude), repeating the coarser profiles of the upper blocks."""
    stored = source.read(FLAGS)[FLAGS].values
    if stored.dtype.kind == "f" or stored.dtype.itemsize < 2:
        raise FileError(source.path, f"{FLAGS} is {stored.dtype}, not 16-bit flags")
    ends = np.cumsum([profiles * bins for profiles, bins, _, _ in _BLOCKS])
    blocks = np.split(stored.astype(np.uint16), ends[:-1], axis=1)
    for index, (profiles, bins, _, _) in enumerate(_BLOCKS):
        blocks[index] = np.repeat(blocks[index].reshape(-1, bins), _SHOTS // profiles, axis=0)
    return np.concatenate(blocks, axis=1)


def _fields(curtain: Any) -> Iterator[tuple[str, Any, dict[str, Any]]]:
    levels = "none low medium high"
    clouds = (
        "low_overcast_transparent low_overcast_opaque transition_stratocumulus broken_cumulus "
        "altocumulus altostratus cirrus deep_convective"
    )
    fields = {
        "feature_type": (0, _TYPES),
        "feature_confidence": (3, levels),
        "feature_phase_confidence": (7, levels),
        "feature_averaging": (13, "none 333_m 1_km 5_km 20_km 80_km unused_6 unused_7"),
    }
    for name, (shift, meanings) in fields.items():
        size = len(meanings.split())
        attrs = {"flag_values": np.arange(size, dtype=np.uint8), "flag_meanings": meanings}
        data = (curtain >> shift & size - 1).astype(np.uint8)
        yield name, data, {"long_name": name.replace("_", " "), **attrs}
    attrs = {"flag_values": np.arange(9, dtype=np.uint8), "flag_meanings": f"{clouds} not_cloud"}
    subtype = np.where(curtain & 7 == _CLOUD, curtain >> 9 & 7, 8).astype(np.uint8)
    yield "cloud_type", subtype, {"long_name": "cloud type", **attrs}
    phase = curtain.map_blocks(_phase, meta=np.empty((0, 0), np.uint8))
    yield "feature_phase", phase, {"long_name": "phase of cloud", **flag_attrs(Phase)}


def _phase(flags: np.ndarray) -> np.ndarray:
    by_type = np.full(8, Phase.CLEAR, np.uint8)
    by_type[[_INVALID, _SURFACE, _SUBSURFACE, _NO_SIGNAL]] = Phase.NO_DATA
    return np.where(flags & 7 == _CLOUD, _PHASES[flags >> 5 & 3], by_type[flags & 7])


def _tops(source: Source, max_averaging: float) -> dict[str, np.ndarray]:
    flags = _curtain(source)
    kind = (flags & 7).astype(np.uint8)
    cloud = (kind == _CLOUD) & (_AVERAGING_KM <= max_averaging + 0.01)[flags >> 13]  # noqa: SIM300
    cloudy, top = cloud.any(axis=1), cloud.argmax(axis=1)
    shots = np.arange(len(flags))
    # Clear means that the beam met the ground, or the end of the profile, before it died.
    stopped = (kind == _INVALID) | (kind >= _SURFACE)
    clear = ~np.isin(kind[shots, stopped.argmax(axis=1)], (_INVALID, _NO_SIGNAL))
    mask = np.select([cloudy, clear], [Mask.CLOUDY, Mask.CLEAR], Mask.NO_DATA).astype(np.uint8)
    phase = np.where(cloudy, _phase(flags[shots, top]), np.where(clear, Phase.CLEAR, Phase.NO_DATA))
    return {
        "cloud_mask": mask,
        "cloud_top_phase": phase.astype(np.uint8),
        HEIGHT: np.where(cloudy, _ALTITUDE[top], np.nan).astype(np.float32),
    }
