"""The view from a geostationary satellite: scan coordinates, position and viewing angles."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import numpy.typing as npt
import xarray as xr

from congestus.core.constants import EQUATORIAL_RADIUS, POLAR_RADIUS
from congestus.core.kernels import inlined, kernel
from congestus.core.mapping import map_pixels
from congestus.observation.arrays import on_any_shape
from congestus.observation.sphere import wrap
from congestus.observation.trigonometry import F, atan2d, cosd, sind, zenith_and_azimuth


class Geostationary(NamedTuple):
    """A satellite over the equator and the ellipsoid below it; degrees and metres.

    Scan coordinates x and y are scan angles in radians times `height`, as in PROJ's ``geos``.
    """

    longitude: float
    height: float = 35_786_000.0
    semi_major_axis: float = EQUATORIAL_RADIUS
    semi_minor_axis: float = POLAR_RADIUS
    sweep: str = "y"

    @classmethod
    def from_cf(cls, attrs: Mapping[str, Any]) -> "Geostationary":
        """Return the view that a complete CF grid mapping describes."""
        return cls(
            float(attrs["longitude_of_projection_origin"]),
            float(attrs["perspective_point_height"]),
            float(attrs["semi_major_axis"]),
            float(attrs["semi_minor_axis"]),
            str(attrs["sweep_angle_axis"]),
        )

    def to_cf(self) -> dict[str, Any]:
        """Return the attributes of a CF grid mapping."""
        return {
            "grid_mapping_name": "geostationary",
            "longitude_of_projection_origin": float(self.longitude),
            "latitude_of_projection_origin": 0.0,
            "perspective_point_height": float(self.height),
            "semi_major_axis": float(self.semi_major_axis),
            "semi_minor_axis": float(self.semi_minor_axis),
            "sweep_angle_axis": self.sweep,
            "false_easting": 0.0,
            "false_northing": 0.0,
        }


def navigate(x: npt.ArrayLike, y: npt.ArrayLike, view: Geostationary) -> np.ndarray:
    """Return latitude and longitude, stacked as ``(2, y, x)``, of the grid with axes `x` and `y`.

    Degrees in float32, longitude from -180 to 180, NaN off the Earth.
    """
    tan_x, tan_y = (np.tan(np.asarray(axis, np.float64) / view.height) for axis in (x, y))
    a, b = float(view.semi_major_axis), float(view.semi_minor_axis)
    longitude = F(wrap(view.longitude))
    return _navigate(tan_x, tan_y, longitude, 1 + view.height / a, (a / b) ** 2, view.sweep == "x")


def lazy_navigate(
    x: npt.ArrayLike, y: npt.ArrayLike, view: Geostationary, chunks: Any
) -> tuple[da.Array, da.Array]:
    """Return `navigate`'s latitude and longitude as dask arrays; `chunks` is (rows, columns)."""
    rows, columns = (
        da.from_array(np.asarray(axis, np.float64), chunks=(size,))
        for axis, size in zip((y, x), chunks, strict=True)
    )
    meta = np.empty((0, 0, 0), np.float32)
    both = da.blockwise(
        navigate, "kyx", columns, "x", rows, "y", view=view, new_axes={"k": 2}, meta=meta
    )
    return both[0], both[1]


def project(
    latitude: npt.ArrayLike, longitude: npt.ArrayLike, view: Geostationary
) -> tuple[np.ndarray, np.ndarray]:
    """Return the scan coordinates x and y of places, in metres; NaN where they are out of sight."""
    phi = np.radians(np.asarray(latitude, np.float64))
    lam = np.radians(np.asarray(longitude, np.float64) - view.longitude)
    a, squash = view.semi_major_axis, (view.semi_minor_axis / view.semi_major_axis) ** 2
    normal = a / np.sqrt(1 - (1 - squash) * np.sin(phi) ** 2)
    toward = normal * np.cos(phi) * np.cos(lam)
    east, north = normal * np.cos(phi) * np.sin(lam), normal * squash * np.sin(phi)
    depth = np.where(toward * (a + view.height) >= a * a, a + view.height - toward, np.nan)
    if view.sweep == "x":
        x, y = east / np.hypot(depth, north), north / depth
    else:
        x, y = east / depth, north / np.hypot(depth, east)
    return np.arctan(x) * view.height, np.arctan(y) * view.height


def view_angles(
    latitude: npt.ArrayLike, longitude: npt.ArrayLike, view: Geostationary
) -> tuple[np.ndarray, ...]:
    """Return the satellite's zenith angle and azimuth (0-360 from north), seen from places."""
    return on_any_shape(_view_angles, latitude, longitude, orbit=_orbit(view))


def lazy_view_angles(
    latitude: xr.DataArray, longitude: xr.DataArray, view: Geostationary
) -> tuple[xr.DataArray, ...]:
    """Return `view_angles` for DataArrays, lazily under dask."""
    return map_pixels(_view_angles, [latitude, longitude], [F, F], orbit=_orbit(view))


def lazy_actual_view_angles(
    latitude: xr.DataArray, longitude: xr.DataArray, view: Geostationary, north: Any, east: Any
) -> tuple[xr.DataArray, ...]:
    """Return `lazy_view_angles` of a satellite that is in fact over `north`, `east`."""
    inputs = [north, east, latitude, longitude]
    angles = map_pixels(_actual_view_angles, inputs, [F, F], orbit=_orbit(view))
    return tuple(angle.transpose(..., *latitude.dims) for angle in angles)


def lazy_footprint(
    latitude: xr.DataArray, longitude: xr.DataArray, view: Geostationary, dx: float, dy: float
) -> xr.DataArray:
    """Return the area on the ground, in km², of pixels that are `dx` by `dy` metres at nadir."""
    a = view.semi_major_axis
    (area,) = map_pixels(
        _footprint,
        [latitude, longitude],
        [F],
        orbit=_orbit(view),
        scale=F(abs(dx * dy) * (a / view.height) ** 2 / 1e6),
        # A pixel on the limb covers a long but finite stretch of the curved Earth.
        least_cosine=F(np.sqrt(abs(dx) / (2 * a))),
        sweep_x=view.sweep == "x",
    )
    return area


def _orbit(view: Geostationary) -> tuple[np.float32, np.float32, np.float32]:
    """Return longitude, orbital radius in equatorial radii, and the squared eccentricity."""
    a, b = view.semi_major_axis, view.semi_minor_axis
    return F(view.longitude), F(1 + view.height / a), F(1 - (b / a) ** 2)


@kernel
def _navigate(
    tan_x: np.ndarray, tan_y: np.ndarray, origin: Any, radius: float, stretch: float, sweep_x: bool
) -> np.ndarray:
    out = np.empty((2, tan_y.size, tan_x.size), np.float32)
    for row in range(tan_y.size):
        latitude, longitude, ty = out[0, row], out[1, row], tan_y[row]
        widen = np.sqrt(1 + ty * ty) if sweep_x else 1.0
        lean = 0.0 if sweep_x else 1.0
        for column in range(tan_x.size):
            # The ray (-1, east, north) from the satellite meets the ellipsoid after `reach`.
            tx = tan_x[column]
            east, north = tx * widen, ty * np.sqrt(1 + lean * tx * tx)
            quadratic = 1 + east * east + stretch * north * north
            root = np.sqrt(radius * radius - quadratic * (radius * radius - 1))
            reach = (radius - root) / quadratic
            px, py = F(radius - reach), F(reach * east)
            latitude[column] = atan2d(F(stretch * reach * north), np.sqrt(px * px + py * py))
            lon = origin + atan2d(py, px)
            longitude[column] = lon - F(360) if lon >= 180 else lon + F(360) if lon < -180 else lon
    return out


@inlined
def _to_satellite(latitude: Any, longitude: Any, orbit: Any) -> tuple[Any, Any, Any]:
    """Return the vector to the satellite as east, north and up, in equatorial radii."""
    origin, radius, eccentricity2 = orbit
    sin_lat, cos_lat = sind(latitude), cosd(latitude)
    root = np.sqrt(F(1) - eccentricity2 * sin_lat * sin_lat)
    along = radius * cosd(longitude - origin)
    north = sin_lat * (eccentricity2 * cos_lat / root - along)
    return -radius * sind(longitude - origin), north, along * cos_lat - root


@kernel
def _view_angles(
    latitude: np.ndarray, longitude: np.ndarray, orbit: Any
) -> tuple[np.ndarray, np.ndarray]:
    zenith, azimuth = np.empty(latitude.size, np.float32), np.empty(latitude.size, np.float32)
    for i in range(latitude.size):
        east, north, up = _to_satellite(latitude[i], longitude[i], orbit)
        zenith[i], azimuth[i] = zenith_and_azimuth(east, north, up)
    return zenith, azimuth


@kernel
def _actual_view_angles(
    above: np.ndarray, origin: np.ndarray, latitude: np.ndarray, longitude: np.ndarray, orbit: Any
) -> tuple[np.ndarray, np.ndarray]:
    zenith, azimuth = np.empty(latitude.size, np.float32), np.empty(latitude.size, np.float32)
    for i in range(latitude.size):
        in_plane, rise = (origin[i], orbit[1] * cosd(above[i]), orbit[2]), orbit[1] * sind(above[i])
        east, north, up = _to_satellite(latitude[i], longitude[i], in_plane)
        north, up = north + rise * cosd(latitude[i]), up + rise * sind(latitude[i])
        zenith[i], azimuth[i] = zenith_and_azimuth(east, north, up)
    return zenith, azimuth


@kernel
def _footprint(
    latitude: np.ndarray,
    longitude: np.ndarray,
    orbit: Any,
    scale: Any,
    least_cosine: Any,
    sweep_x: bool,
) -> np.ndarray:
    area = np.empty(latitude.size, np.float32)
    for i in range(latitude.size):
        east, north, up = _to_satellite(latitude[i], longitude[i], orbit)
        range2 = east * east + north * north + up * up
        cosine = up / np.sqrt(range2)
        # A pixel's solid angle shrinks with the cosine of the inner scan angle.
        offset = cosd(latitude[i]) * east / orbit[1] if sweep_x else sind(latitude[i])
        solid = np.sqrt(F(1) - offset * offset / range2)
        area[i] = scale * solid * range2 / (least_cosine if cosine < least_cosine else cosine)
    return area
