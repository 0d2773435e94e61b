"""The values of the pixel that shows the cloud above each place."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Any

import numpy as np
import xarray as xr

from congestus import observation
from congestus.core import cf
from congestus.core.codes import flag_attrs, no_value
from congestus.core.errors import CongestusError, MissingInputError
from congestus.core.provenance import record
from congestus.places.points import along_route, as_points
from congestus.products import HEIGHT, PRODUCTS
from congestus.steps.needs import ensure
from congestus.validation.matching import Locator, Scans

_STEP = 250.0
_LEVELS = np.arange(20_000.0, -1, -_STEP)  # m, from above every cloud down to sea level
_SCANS_AT_A_TIME = 96
_SEEN_AT = "observation_time"
_OF_THE_IMAGE = ("grid_mapping", "coordinates", "area")


class SampleStatus(IntEnum):
    """``sample_status``. All but `SEEN` are reasons why a place has no values."""

    SEEN = 0
    OUTSIDE_IMAGE = 1
    NO_SCAN_AT_THAT_TIME = 2
    HIDDEN_BY_HIGHER_CLOUD = 3


_ERRORS = {HEIGHT: f"{HEIGHT}_uncertainty"} | {
    f"icing_{end}_{level}": "icing_height_uncertainty"
    for end in ("top", "base")
    for level in ("height", "flight_level")
}


def sample(
    ds: xr.Dataset,
    latitude: Any,
    longitude: Any,
    *,
    time: Any = None,
    name: Any = None,
    variables: str | Sequence[str] | None = None,
    spacing: float | None = None,
    parallax: bool = True,
    max_minutes: float = 15.0,
) -> xr.Dataset:
    """Return the products at stations or along a route, allowing for parallax.

    Each place gets the values of one pixel: the one that shows the highest cloud top above it, or
    else the ground. Nothing is interpolated. This function computes its result at once.

    Parameters
    ----------
    ds
        One or more scans, with any products, or the result of `congestus.open_output`.
    latitude, longitude
        In degrees: two numbers, or two lists.
    time
        One UTC time, or one for each place. Each place is then read from the scan that saw it
        nearest to that time. By default it is read from every scan.
    name
        A name for each place, kept as text.
    variables
        The variables to return. Products that `ds` lacks are made. Default: all that lie on the
        pixels. Heights and icing levels come with their uncertainty.
    spacing
        If given, the places are the waypoints of a route, which is sampled at steps of at most
        this many km. The result then has the coordinate ``distance``.
    parallax
        Whether to allow for parallax. This needs ``cloud_top_height``, which is made if missing.
    max_minutes
        The largest difference between `time` and the time at which a scan saw the place.

    Returns
    -------
    xarray.Dataset
        The variables on ``point``, and on ``time`` if there are several scans and `time` is not
        given. ``observation_time`` is when the pixel was seen. ``sample_status`` says why a place
        has no values: it is outside the image, no scan is near its time, or a higher cloud between
        it and the satellite hides it. Numbers are then NaN, flags mean no data or unknown, and
        labels are -1.

    Examples
    --------
    >>> places = scans.cloud.sample([0.0, 1.0], [113.0, 114.0], variables="cloud_top_height")
    >>> places["cloud_top_height"].dims
    ('time', 'point')
    """
    points = as_points(latitude, longitude, time, name)
    if spacing is not None:
        points = along_route(points, spacing)
    if not max_minutes >= 0:
        raise CongestusError(f"max_minutes must be 0 or more; got {max_minutes}.")
    wanted = [variables] if isinstance(variables, str) else variables
    ds = _prepared(ds, wanted or [], parallax)
    dated = observation.has_time(ds) or time is not None
    scans = Scans(ds if dated else ds.assign_coords(time=np.datetime64(0, "ns")))
    fields = _fields(ds, scans, wanted)
    if dated:
        seen_at = observation.observation_time(ds).drop_attrs()
        fields[_SEEN_AT] = seen_at.assign_attrs(cf.timestamp("time at which the pixel was seen"))
    columns = _Columns(scans, points, ds[HEIGHT] if parallax else None)
    every = np.arange(len(scans.spans))[:, None].repeat(points.sizes["point"], axis=1)
    if time is not None:
        every = scans.nearest(columns.pixels[-1], points["time"].values, max_minutes)[0][None]
    batches = np.array_split(every, -(-len(every) // _SCANS_AT_A_TIME))
    rows = [columns.read(fields, batch) for batch in batches]
    result = xr.Dataset(coords=points.coords, attrs=ds.attrs | {"title": "Products at places"})
    attrs = {key: _attrs(field) for key, field in fields.items()}
    attrs["sample_status"] = {
        "long_name": "reason why a place has no values",
        **flag_attrs(SampleStatus),
    }
    for key, about in attrs.items():
        result[key] = ("time_", "point"), np.concatenate([row[key] for row in rows]), about
    result = result.rename(time_="time") if scans.stacked and time is None else result.isel(time_=0)
    if time is None and "time" in ds.coords and set(ds["time"].dims) <= set(result.dims):
        result = result.assign_coords(time=ds["time"].variable)
    return record(result, "sample", {"spacing": spacing, "parallax": parallax})


def _prepared(ds: xr.Dataset, wanted: Sequence[str], parallax: bool) -> xr.Dataset:
    if unknown := [name for name in wanted if name not in ds.variables and name not in PRODUCTS]:
        raise MissingInputError(
            f"There is no variable {unknown[0]!r}. The data have {', '.join(map(str, ds))}."
        )
    if "lead_time" in ds.dims:  # a nowcast
        ds = ds.swap_dims(lead_time="time")
    ds = ensure(ds, *(name for name in wanted if name in PRODUCTS))
    if not parallax:
        return ds
    try:
        observation.satellite_angles(ds)
        return ensure(ds, HEIGHT)
    except MissingInputError as error:
        raise MissingInputError(
            "To allow for parallax, the data need the satellite's position and the height of the "
            f"cloud tops. Pass parallax=False to sample without this correction. {error}"
        ) from error


def _fields(ds: xr.Dataset, scans: Scans, wanted: Sequence[str] | None) -> dict[str, xr.DataArray]:
    pixel_dims = set(scans.sizes)
    fitting = [
        str(name)
        for name, variable in ds.variables.items()
        if pixel_dims <= set(variable.dims) <= pixel_dims | {"time"}
        and name not in ("latitude", "longitude", "time")
    ]
    if wanted is None:
        wanted = [name for name in fitting if name in ds.data_vars]
    wanted = [*wanted, *(_ERRORS[name] for name in wanted if _ERRORS.get(name) in fitting)]
    if unfit := [name for name in wanted if name not in fitting]:
        raise CongestusError(f"{unfit[0]} is not a variable with one value for each pixel.")
    return {name: ds[name].astype("f4") if ds[name].dtype == bool else ds[name] for name in wanted}


def _attrs(field: xr.DataArray) -> dict[str, Any]:
    return {key: value for key, value in field.attrs.items() if key not in _OF_THE_IMAGE}


class _Columns:
    """The pixels in which the air above each place appears, level by level from the top."""

    def __init__(self, scans: Scans, points: xr.Dataset, height: xr.DataArray | None) -> None:
        self._scans, self._height = scans, height
        self._locator = Locator(scans, points["latitude"].values, points["longitude"].values, None)
        aloft = [] if height is None else [self._locator.pixels(level) for level in _LEVELS[:-1]]
        self.pixels = np.stack([*aloft, self._locator.pixels()])

    def read(self, fields: dict[str, xr.DataArray], scans: np.ndarray) -> dict[str, np.ndarray]:
        """Return the fields and the status on (row, place), each from its own scan; -1 is none."""
        wanted = fields if self._height is None else fields | {HEIGHT: self._height}
        # Neighbouring levels mostly appear in one pixel, which is read once.
        is_new = np.diff(self.pixels, axis=0, prepend=-2) != 0
        read = is_new & (self.pixels >= 0) & (scans[:, None] >= 0)
        of_scan, pixels = np.broadcast_arrays(scans[:, None], self.pixels)
        found = self._scans.sample(wanted, of_scan[read], pixels[read])
        first = np.maximum.accumulate(is_new * np.arange(len(is_new))[:, None])
        numbers = np.where(read, np.cumsum(read).reshape(read.shape) - 1, -1)
        heights = np.append(found.get(HEIGHT, []), np.nan)
        chosen, statuses = [], []
        for scan, rows in zip(scans, np.take_along_axis(numbers, first[None], 1), strict=True):
            level, hidden = np.zeros(scan.size, int), np.zeros(scan.size, bool)
            if self._height is not None:
                level, hidden = self._first_cloud(heights[rows])
            at = level, np.arange(scan.size)
            reasons = [self.pixels[at] < 0, scan < 0, hidden]
            statuses.append(np.select(reasons, list(SampleStatus)[1:], SampleStatus.SEEN))
            chosen.append(np.where(statuses[-1] == SampleStatus.SEEN, rows[at], -1))
        row = np.stack(chosen)
        values = {key: np.append(found[key], no_value(f))[row] for key, f in fields.items()}
        return values | {"sample_status": np.stack(statuses).astype(np.uint8)}

    def _first_cloud(self, tops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Go down each column to the first level at which the line of sight meets cloud.

        Return that level, and whether that cloud stands more than a pixel away from the place.
        """
        met = tops >= _LEVELS[:, None] - _STEP / 2
        met[-1] = True
        level = met.argmax(axis=0)
        at = level, np.arange(level.size)
        if len(self._scans.shape) < 2:
            return level, np.zeros(level.size, bool)
        overhead = self._locator.pixels(tops[at])
        ours, theirs = (
            np.unravel_index(pixel.clip(0), self._scans.shape)
            for pixel in (self.pixels[at], overhead)
        )
        return level, (np.abs(np.subtract(ours, theirs)).max(axis=0) > 1) | (overhead < 0)
