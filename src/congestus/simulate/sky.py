"""A field of known clouds, and what is truly at any place and time."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from congestus import observation
from congestus.core.codes import Mask, Phase, flag_attrs
from congestus.core.constants import FREEZING, KM_PER_DEGREE, SEA_LEVEL_PRESSURE
from congestus.core.errors import CongestusError
from congestus.core.provenance import record
from congestus.observation.boxes import Box
from congestus.observation.sphere import wrap
from congestus.simulate.agri_file import Time, utc
from congestus.simulate.clouds import Deck, Storm, is_cirrus, texture

LAPSE_RATE = 6.4  # K/km
_BASE = 0.8  # km
_GROWTH_MINUTES = 60.0
_DEGREES_PER_MINUTE = 0.06 / KM_PER_DEGREE  # at 1 m/s

_TRUTH: dict[str, tuple[str, dict[str, Any]]] = {
    "cloud_mask": ("u1", flag_attrs(Mask)),
    "cloud_top_phase": ("u1", flag_attrs(Phase)),
    "cloud_top_temperature": ("f4", {"units": "K"}),
    "cloud_top_height": ("f4", {"units": "m"}),
    "cloud_top_pressure": ("f4", {"units": "hPa"}),
    "cloud_top_longitude": ("f4", {"units": "degree"}),
    "cloud_top_latitude": ("f4", {"units": "degree"}),
    "cloud_optical_thickness": ("f4", {"units": "1"}),
    "cloud_effective_radius": ("f4", {"units": "um"}),
    "storm_id": ("i4", {"comment": "0 means no storm."}),
}


class _Rays(NamedTuple):
    """Lines of sight: where they meet the ground, and how they lean, in degrees per km upward."""

    longitude: np.ndarray
    latitude: np.ndarray
    minutes: np.ndarray
    east: np.ndarray
    north: np.ndarray

    def at(self, height: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        return self.longitude + height * self.east, self.latitude + height * self.north


class _Hits(NamedTuple):
    """The rays that meet one cloud, and the cloud there."""

    rays: np.ndarray
    height: np.ndarray
    thickness: np.ndarray
    radius: np.ndarray
    ice: np.ndarray


@dataclass(frozen=True)
class Sky:
    """Storms and cloud decks in an atmosphere that cools by 6.4 K per kilometre.

    Parameters
    ----------
    storms, decks
        The clouds: a sequence of `Storm` and a sequence of `Deck`.
    start
        The UTC time from which the times of the clouds are counted.
    surface_temperature
        The temperature of the sea and of the air at the surface, in K.

    Examples
    --------
    >>> from congestus.simulate import Deck, Sky, Storm
    >>> sky = Sky([Storm(112.0, 3.0)], [Deck((108, 5, 112, 8))], start="2025-04-15T07:00")
    """

    storms: Sequence[Storm] = ()
    decks: Sequence[Deck] = ()
    _: KW_ONLY
    start: Time = "2025-04-15T07:00"
    surface_temperature: float = 300.0

    def __post_init__(self) -> None:
        for number, storm in enumerate(self.storms, start=1):
            if {storm.splits_from, storm.merges_into} - {None, *range(1, number)}:
                raise CongestusError(f"Storm {number} can split from or join only earlier storms.")
            if self._height(storm.top_temperature) <= _BASE:
                raise CongestusError(f"Storm {number} has its top below its base.")

    @classmethod
    def example(cls) -> Self:
        """Return an afternoon over Borneo and the sea beside it, within 108-116°E, 0-8°N.

        In the first 45 minutes storm 3 grows, 4 merges into 2, and 6 leaves 5. Storms 1 and 5 are
        maritime, the others continental. A supercooled deck lies in the north-west, and thin
        cirrus over a warm deck in the middle.

        Returns
        -------
        Sky
            The default sky of `write_scans`.

        Examples
        --------
        >>> len(congestus.simulate.Sky.example().storms)
        6
        """
        maritime: dict[str, Any] = {
            "profile": ((295, 11), (285, 21), (270, 23), (263, 32), (200, 34)),
            "glaciation_temperature": 265,
        }
        storms = (
            Storm(110.0, 3.7, birth=-90, size=125, velocity=(-5, 2), **maritime),
            Storm(113.3, 1.7, birth=-80, size=135, top_temperature=198, velocity=(-6, 1)),
            Storm(110.4, 1.0, birth=-12, size=85, top_temperature=215, velocity=(-4, 0)),
            Storm(116.8, 3.0, birth=-70, lifetime=130, size=80, merges_into=2),
            Storm(113.9, 5.9, birth=-100, size=110, velocity=(8, -3), **maritime),
            Storm(0, 0, birth=-35, size=65, velocity=(-20, 14), splits_from=5, **maritime),
        )
        decks = (
            Deck((107.6, 5.0, 112.2, 8.4), temperature=259, radius=11, broken=True),
            Deck((110.8, 2.7, 116.8, 4.5), temperature=287, radius=9, thickness=10, broken=True),
            Deck(
                (111.3, 3.1, 113.5, 4.9),
                temperature=215,
                radius=22,
                thickness=0.5,
                ice=True,
                variation=0.05,
                broken=True,
            ),
        )
        return cls(storms, decks)

    def at(
        self,
        longitude: Any,
        latitude: Any,
        time: Any,
        *,
        zenith: Any = 0.0,
        azimuth: Any = 0.0,
        beneath: bool = False,
    ) -> xr.Dataset:
        """Return the true properties of the highest cloud at given places and times.

        The arguments are numbers, arrays or DataArrays, which are broadcast together.

        Parameters
        ----------
        longitude, latitude
            The places, in degrees.
        time
            The times, in UTC.
        zenith, azimuth
            The direction toward an observer, in degrees. The positions are then apparent ones, and
            ``cloud_top_longitude`` and ``cloud_top_latitude`` say where the cloud seen really is.
        beneath
            If true, describe the cloud that is seen through thin cirrus. The result is clear where
            there is no such cloud.

        Returns
        -------
        xarray.Dataset
            The true values, with the same variable names as the retrieved products.

        Examples
        --------
        >>> true = congestus.simulate.Sky.example().at(113.0, 1.7, "2025-04-15T07:00")
        >>> int(true["cloud_mask"])
        1
        """
        if not isinstance(time, xr.DataArray):
            time = utc(time).to_datetime64() if np.ndim(time) == 0 else np.asarray(time, "M8[ms]")
        inputs = _broadcast(longitude, latitude, time, zenith, azimuth)
        lon, lat, when, tilt, bearing = (np.ravel(item.values) for item in inputs)
        lean = np.tan(np.radians(tilt)) / KM_PER_DEGREE
        east = lean * np.sin(np.radians(bearing)) / np.cos(np.radians(lat))
        rays = _Rays(lon, lat, self._minutes(when), east, lean * np.cos(np.radians(bearing)))
        dims, shape = inputs[0].dims, inputs[0].shape
        variables = {}
        for name, values in self._look(rays, beneath).items():
            dtype, attrs = _TRUTH[name]
            attrs = {"long_name": f"true {name.replace('_', ' ')}", **attrs}
            variables[name] = (dims, values.astype(dtype).reshape(shape), attrs)
        attrs = {"title": "True clouds of a simulated sky", "simulated": "Not an observation."}
        return record(xr.Dataset(variables, inputs[0].coords, attrs), "Sky.at", {})

    def truth(self, ds: xr.Dataset, *, beneath: bool = False) -> xr.Dataset:
        """Return the true properties of the cloud that each pixel of simulated scans shows.

        Parameters
        ----------
        ds
            One or more scans of this sky. Their positions, line times and viewing angles are used.
        beneath
            As for `at`.

        Returns
        -------
        xarray.Dataset
            The variables of `at`, on the pixels of `ds`.

        Examples
        --------
        >>> true = congestus.simulate.Sky.example().truth(ds)
        >>> error = ds.cloud.top()["cloud_top_height"] - true["cloud_top_height"]
        """
        latitude, longitude = observation.position(ds)
        zenith, azimuth = observation.satellite_angles(ds)
        time = observation.observation_time(ds)
        truth = self.at(longitude, latitude, time, zenith=zenith, azimuth=azimuth, beneath=beneath)
        truth = truth.transpose(*observation.find_band(ds, 10.8).dims).assign_coords(ds.coords)
        return truth.assign(acq_time=ds["acq_time"]) if "acq_time" in ds.data_vars else truth

    def centres(self, time: Time) -> xr.Dataset:
        """Return the true position and cloud-top temperature of the storms that exist at a time.

        Parameters
        ----------
        time
            The time, in UTC.

        Returns
        -------
        xarray.Dataset
            ``longitude``, ``latitude`` and ``cloud_top_temperature`` (K), along ``storm``.

        Examples
        --------
        >>> centres = congestus.simulate.Sky.example().centres("2025-04-15T07:00")
        """
        minutes = self._minutes(utc(time).to_datetime64())
        rows = {
            number: (*self._centre(storm, minutes), self._dome(storm, minutes)[0])
            for number, storm in enumerate(self.storms, start=1)
            if _alive(storm, minutes)
        }
        longitude, latitude, height = np.reshape(list(rows.values()), (-1, 3)).T
        columns = {
            "longitude": ("storm", wrap(longitude), {"units": "degrees_east"}),
            "latitude": ("storm", latitude, {"units": "degrees_north"}),
            "cloud_top_temperature": ("storm", self._temperature(height), {"units": "K"}),
        }
        return xr.Dataset(columns, {"storm": np.array(list(rows), np.int32)})

    def _minutes(self, time: Any) -> np.ndarray:
        return (time - utc(self.start).to_datetime64()) / np.timedelta64(1, "m")

    def _temperature(self, height: np.ndarray) -> np.ndarray:
        return self.surface_temperature - LAPSE_RATE * height

    def _height(self, temperature: float) -> float:
        return (self.surface_temperature - temperature) / LAPSE_RATE

    def _look(self, rays: _Rays, beneath: bool) -> dict[str, np.ndarray]:
        clouds = [self._deck_hits(deck, rays, seed) for seed, deck in enumerate(self.decks)]
        clouds += [self._storm_hits(storm, rays, n) for n, storm in enumerate(self.storms, 1)]
        cloud, height, thickness, radius, ice = _topmost(clouds, np.full(len(rays.east), np.inf))
        if beneath:
            cirrus = [index for index, deck in enumerate(self.decks) if is_cirrus(deck)]
            ceiling = np.where(np.isin(cloud, cirrus), height, np.nan)
            cloud, height, thickness, radius, ice = _topmost(clouds, ceiling)
        temperature = self._temperature(height)
        longitude, latitude = rays.at(height)
        missing, clear = np.isnan(np.sum(rays, axis=0)), np.isnan(height)
        phases = [Phase.NO_DATA, Phase.CLEAR, Phase.ICE, Phase.SUPERCOOLED]
        return {
            "cloud_mask": np.select([missing, clear], [Mask.NO_DATA, Mask.CLEAR], Mask.CLOUDY),
            "cloud_top_phase": np.select(
                [missing, clear, ice == 1, temperature < FREEZING], phases, Phase.LIQUID
            ),
            "cloud_top_temperature": temperature,
            "cloud_top_height": 1000 * height,
            # Hydrostatic balance at a constant lapse rate; g / R is 34.16 K/km.
            "cloud_top_pressure": SEA_LEVEL_PRESSURE
            * (temperature / self.surface_temperature) ** (34.16 / LAPSE_RATE),
            "cloud_top_longitude": wrap(longitude),
            "cloud_top_latitude": latitude,
            "cloud_optical_thickness": thickness,
            "cloud_effective_radius": radius,
            "storm_id": np.fmax(cloud + 1 - len(self.decks), 0),
        }

    def _centre(self, storm: Storm, minutes: Any) -> tuple[np.ndarray, np.ndarray]:
        longitude, latitude = np.asarray(storm.longitude), np.asarray(storm.latitude)
        if storm.splits_from:
            longitude, latitude = self._centre(self.storms[storm.splits_from - 1], storm.birth)
        age = minutes - storm.birth
        if storm.merges_into:
            goal = self._centre(self.storms[storm.merges_into - 1], storm.birth + storm.lifetime)
            part = age / storm.lifetime
            east, north = wrap(goal[0] - longitude), goal[1] - latitude
            return longitude + part * east, latitude + part * north
        east, north = (speed * age * _DEGREES_PER_MINUTE for speed in storm.velocity)
        return longitude + east / np.cos(np.radians(latitude + north / 2)), latitude + north

    def _dome(self, storm: Storm, minutes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the height and the radius of a storm, in km."""
        age, span = minutes - storm.birth, min(_GROWTH_MINUTES, storm.lifetime / 2)
        grown = np.inf if storm.splits_from else age / span
        left = np.inf if storm.merges_into else (storm.lifetime - age) / span
        maturity = np.clip(np.minimum(grown, left) + 0 * age, 0, 1)
        depth = self._height(storm.top_temperature) - _BASE
        return _BASE + depth * maturity, storm.size * (0.25 + 0.75 * maturity)

    def _storm_hits(self, storm: Storm, rays: _Rays, seed: int) -> _Hits:
        longitude, latitude = self._centre(storm, rays.minutes)
        peak, size = self._dome(storm, rays.minutes)
        km_east = KM_PER_DEGREE * np.cos(np.radians(latitude))
        ground = wrap(rays.longitude - longitude) * km_east + 1j * KM_PER_DEGREE * (
            rays.latitude - latitude
        )
        lean = rays.east * km_east + 1j * KM_PER_DEGREE * rays.north
        reach = size * (1 + storm.variation) + peak * abs(lean)
        near = np.flatnonzero(_alive(storm, rays.minutes) & (abs(ground) < reach))
        ground, lean, peak, size = ground[near], lean[near], peak[near], size[near]

        def inside(height: np.ndarray) -> np.ndarray:
            place = (ground + height * lean) / size
            rough = 1 + storm.variation * texture(place.real, place.imag, 1.0, seed)
            return height <= peak - (peak - _BASE) * (abs(place) / rough) ** 2

        height = _highest(inside, peak)
        hit = np.isfinite(height)
        height, place = height[hit], (ground + height * lean)[hit]
        temperature = self._temperature(height)
        pattern = texture(place.real, place.imag, 60.0, seed + 1000)
        radius = np.interp(temperature, *np.transpose(sorted(storm.profile)))
        return _Hits(
            near[hit],
            height,
            (8 + 4 * (height - _BASE)) * np.exp(-3 * storm.variation * pattern),
            radius * (1 + storm.variation / 2 * pattern),
            temperature < storm.glaciation_temperature,
        )

    def _deck_hits(self, deck: Deck, rays: _Rays, seed: int) -> _Hits:
        west, south, width, north = Box.of(deck.bbox)
        level = self._height(deck.temperature)
        longitude, latitude = rays.at(level)
        shrink = np.cos(np.radians((south + north) / 2))
        drift = rays.minutes * _DEGREES_PER_MINUTE
        across = (longitude - deck.velocity[0] * drift / shrink - west) % 360
        up = latitude - deck.velocity[1] * drift - south
        near = np.flatnonzero((across <= width) & (up >= 0) & (up <= north - south))
        across, up = across[near], up[near]
        depth, drops, tops = (
            texture(across * shrink * KM_PER_DEGREE, up * KM_PER_DEGREE, 250.0, 2000 + 3 * seed + k)
            for k in range(3)
        )
        from_middle = np.hypot(2 * across / width - 1, 2 * up / (north - south) - 1)
        hit = depth > 2.2 * from_middle**2 - 1.1 if deck.broken else np.ones(near.size, bool)
        return _Hits(
            near[hit],
            level + 10 * deck.variation * tops[hit] / LAPSE_RATE,
            deck.thickness * np.exp(3 * deck.variation * depth[hit]),
            deck.radius * np.exp(deck.variation * drops[hit]),
            np.full(hit.sum(), deck.ice),
        )


def _topmost(clouds: list[_Hits], ceiling: np.ndarray) -> np.ndarray:
    """Return the index and the properties of each ray's highest cloud below `ceiling`, or NaN."""
    found = np.full((len(_Hits._fields), ceiling.size), np.nan)
    for index, (rays, height, *properties) in enumerate(clouds):
        higher = ~(found[1, rays] >= height) & (height < ceiling[rays])
        found[0, rays[higher]] = index
        found[1:, rays[higher]] = [values[higher] for values in (height, *properties)]
    return found


def _alive(storm: Storm, minutes: np.ndarray) -> np.ndarray:
    return (minutes > storm.birth) & (minutes < storm.birth + storm.lifetime)


def _highest(inside: Any, peak: np.ndarray) -> np.ndarray:
    """Return the greatest height at which each ray is inside a storm, or NaN."""
    step = (peak - _BASE) / 8
    height = np.full(peak.shape, np.nan)
    for level in range(9):
        height = np.where(inside(_BASE + level * step), _BASE + level * step, height)
    for _ in range(10):
        step = step / 2
        height = np.where(inside(height + step), height + step, height)
    return height


def _broadcast(*items: Any) -> Sequence[xr.DataArray]:
    """Broadcast by name if any item has named dimensions, and otherwise as NumPy does."""
    if not any(isinstance(item, xr.DataArray) for item in items):
        return [xr.DataArray(item) for item in np.broadcast_arrays(*items)]
    return xr.broadcast(*(xr.DataArray(item).reset_coords(drop=True) for item in items))
