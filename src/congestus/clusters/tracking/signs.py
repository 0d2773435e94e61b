"""Early signs of a vigorous storm, for each track: measures and thresholds, not probabilities."""

from enum import IntEnum
from typing import Any

import numpy as np
import xarray as xr

from congestus.clusters.summaries.columns import ATTRS, carried, with_time_encoding
from congestus.clusters.summaries.step import as_track_table
from congestus.clusters.tracking.growth import FAST_COOLING
from congestus.clusters.tracking.records import rows_by_track
from congestus.clusters.zoning.rules import LevelStatus
from congestus.clusters.zoning.step import zones
from congestus.core.cf import kelvin, quantity, timestamp
from congestus.core.codes import flag_attrs
from congestus.core.provenance import record
from congestus.products import RADIUS


class Sign(IntEnum):
    """Whether a track showed a sign. It is unobserved at night, or for lack of a profile."""

    NO = 0
    YES = 1
    UNOBSERVED = 2
    BEFORE_FIRST_SEEN = 3


def early_signs(
    ds: xr.Dataset,
    *,
    cooling_rate: float = FAST_COOLING,
    ice_fraction: float = 0.5,
    linear_depth: float = 20.0,
    rain_temperature: float = 263.15,
) -> xr.Dataset:
    """Find three early signs of a strong storm for each track.

    Parameters
    ----------
    ds
        The `profile` or `zones` of tracked scans. Their `summary` gives only the first two signs.
    cooling_rate
        The cooling is fast if the lowest temperature falls by at least this many K per hour.
    ice_fraction
        A cloud top glaciates when the fraction of ice in its coldest 10 % rises to this value.
    linear_depth, rain_temperature
        A deep linear profile of small drops is straight over at least `linear_depth` K, and its
        median stays below the rain radius up to the level of `rain_temperature`, in K.

    Returns
    -------
    xarray.Dataset
        One row for each track, along ``track``. The signs are ``fast_cooling``,
        ``first_glaciation`` and ``deep_linear_profile``. Each has the ``_time`` of the first scan
        that showed it. ``max_cooling_rate``, ``first_glaciation_temperature`` and
        ``max_linear_depth`` give the measured values.

    Notes
    -----
    The default thresholds are round numbers that we chose. They have not been calibrated against
    reports of severe weather.

    Examples
    --------
    >>> tracked = scans.cloud.retrieve_re(3.7, phase="liquid").clusters.track()
    >>> signs = tracked.clusters.profile().clusters.early_signs()
    >>> signs["fast_cooling"].dims
    ('track',)
    """
    table = as_track_table(ds)
    if RADIUS in table and "linear_depth" not in table:
        table = zones(table)
    tracks = _Tracks(table)
    cooling, ice, depth = map(tracks.column, ("cooling_rate", "top_ice_fraction", "linear_depth"))
    small, judged = _small_drops(table, rain_temperature)
    found = {
        "start_time": (tracks.times[tracks.first], timestamp("time of the first scan")),
        "end_time": (tracks.times[tracks.last], timestamp("time of the last scan")),
        "min_temperature": (-tracks.most(-tracks.column("min_temperature")), kelvin("coldest top")),
        "max_area": (tracks.most(tracks.column("area")), quantity("largest area", "km2")),
        "max_cooling_rate": (
            tracks.most(cooling),
            {**table["cooling_rate"].attrs, "long_name": "largest cooling rate of the cloud top"},
        ),
        **tracks.sign("fast_cooling", cooling >= cooling_rate, np.isfinite(cooling)),
        **_glaciation(tracks, ice >= ice_fraction, np.isfinite(ice)),
        "max_linear_depth": (
            tracks.most(depth),
            kelvin("largest depth of the linear part of the profile", difference=True),
        ),
        **tracks.sign("deep_linear_profile", small & (depth >= linear_depth), judged),
    }
    numbers = ("track", tracks.numbers, ATTRS["track_id"])
    signs = xr.Dataset(
        {name: ("track", *column) for name, column in found.items()},
        {"track": numbers, "track_id": numbers},
        carried(table.attrs, "Early signs of storms"),
    )
    parameters = {"cooling_rate": cooling_rate, "ice_fraction": ice_fraction}
    parameters |= {"linear_depth": linear_depth, "rain_temperature": rain_temperature}
    return record(with_time_encoding(signs), "early_signs", parameters)


class _Tracks:
    """Reduces the columns of a table over each track's rows."""

    def __init__(self, table: xr.Dataset) -> None:
        by_track = rows_by_track(table)
        self._table, self._rows = table, list(by_track.values())
        self.numbers = np.array(list(by_track), np.int32)
        self.times = table["time"].values
        self.first, self.last = (np.array([r[end] for r in self._rows], int) for end in (0, -1))

    def column(self, name: str) -> np.ndarray:
        return self._table[name].values if name in self._table else np.full(self.times.size, np.nan)

    def most(self, values: np.ndarray) -> np.ndarray:
        return np.array([np.fmax.reduce(values[rows]) for rows in self._rows], np.float32)

    def earliest(self, where: np.ndarray) -> np.ndarray:
        """Return each track's first row that is in `where`, or -1."""
        return np.array([next(iter(rows[where[rows]]), -1) for rows in self._rows], int)

    def sign(self, name: str, shown: np.ndarray, observed: np.ndarray) -> dict[str, Any]:
        row, seen = self.earliest(shown), self.earliest(observed) >= 0
        codes = np.select([row >= 0, seen], [Sign.YES, Sign.NO], Sign.UNOBSERVED).astype(np.uint8)
        words = name.replace("_", " ")
        return {
            name: (codes, {"long_name": f"whether the track showed {words}", **flag_attrs(Sign)}),
            f"{name}_time": (
                np.where(row >= 0, self.times[row], np.datetime64("NaT", "ns")),
                timestamp(f"time of the first scan with {words}"),
            ),
        }


def _glaciation(tracks: _Tracks, frozen: np.ndarray, observed: np.ndarray) -> dict[str, Any]:
    found = tracks.sign("first_glaciation", frozen, observed)
    row = tracks.earliest(frozen)
    already = (row >= 0) & (row == tracks.earliest(observed))
    found["first_glaciation"][0][already] = Sign.BEFORE_FIRST_SEEN
    found["first_glaciation_time"][0][already] = np.datetime64("NaT", "ns")
    top = np.where((row >= 0) & ~already, tracks.column("top_temperature")[row], np.float32(np.nan))
    return found | {
        "first_glaciation_temperature": (
            top,
            kelvin("cloud-top temperature when first seen as ice"),
        )
    }


def _small_drops(table: xr.Dataset, limit: float) -> tuple[np.ndarray, np.ndarray]:
    """Return where rain sets in no warmer than `limit`, and where that can be told."""
    if RADIUS not in table:  # a table of tracks has the levels, but no profile
        return np.zeros(table.sizes["cluster"], bool), np.zeros(table.sizes["cluster"], bool)
    filled = table["temperature"].where(table[RADIUS].notnull().any("percentile"))
    high, low = (filled <= limit).any("temperature"), (filled > limit).any("temperature")
    rain, status = table["rain_temperature"], table["rain_temperature_status"]
    # With too few pixels above it, a profile still shows small drops as far as it goes.
    unreached = status.isin([LevelStatus.NOT_REACHED, LevelStatus.TOO_FEW_PIXELS])
    unreached &= table[RADIUS].sel(percentile=50).count("temperature") >= 4
    small = low & ((rain <= limit) | (unreached & high))
    large = (rain > limit) | ((status == LevelStatus.ALREADY_PASSED) & low)
    return small.values, (small | large).values
