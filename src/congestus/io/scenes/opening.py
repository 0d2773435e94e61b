"""Any satpy Scene as a Dataset on one grid, with attributes that netCDF can hold."""

import re
import warnings
from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from congestus import observation
from congestus.core.cf import ANGLE_ATTRS, COORDINATE_ATTRS, SUBSATELLITE
from congestus.core.errors import CongestusError, CongestusWarning, MissingInputError
from congestus.core.forwarding import COMPOSITE_PREFIX
from congestus.core.provenance import GAINS, record
from congestus.io.agri.calibration import warn_if_degraded
from congestus.io.scenes.grids import (
    check_nested,
    choose_grid,
    grid_coordinates,
    on_grid,
    pixel_size,
)
from congestus.io.scenes.handles import detached
from congestus.io.scenes.quality import without_flagged
from congestus.io.scenes.series import scans_of, stack_scans
from congestus.observation.bands import REFLECTANCE_UNITS, units_of, words
from congestus.observation.calibrated import SUN_OF_MODIFIER, sun_of_modifier
from congestus.observation.grid import subsatellite_point
from congestus.observation.subpixel import COARSEST_KM, SUBPIXEL, statistics
from congestus.observation.sun import lazy_sun_angles
from congestus.observation.times import with_line_times
from congestus.observation.utc import utc
from congestus.sensors import ROLES
from congestus.sensors.agri import CALIBRATIONS, CHANNELS

# These describe the file that the data came from, and would corrupt the next one written.
_STALE = {
    *("scale_factor", "add_offset", "valid_range", "valid_min", "valid_max", "fill_value"),
    *("missing_value", "coordinates", "grid_mapping", "ancillary_variables", "cell_methods"),
    *("name", "resolution", "history", "Conventions", "start_time", "end_time", "wavelength"),
}
_COARSE_KM = 20
COMPANIONS = "_satpy_congestus_flags"
"""The attribute that holds a composite's flags. satpy's writers leave out this prefix.

They are not ``ancillary_variables``, which ``crop`` and ``resample`` change in the original Scene.
"""


def from_scene(scene: Any, *, resolution: float | None = None) -> xr.Dataset:
    """Return the images loaded in a satpy Scene as one lazy Dataset, on one grid.

    Parameters
    ----------
    scene
        A satpy Scene from any reader. It may be on the instrument's grid, cropped, or resampled to
        a map. RGB composites are left out. If a band is loaded twice, the one with fewer modifiers
        is used. The composites of congestus keep their names, and the accessors take them as the
        products. A time series from a MultiScene keeps its ``time``. Pixels that the quality flags
        of ABI or FCI call unusable are NaN; ABI's are lost if the Scene is cropped or resampled.
    resolution
        The pixel size in m, which must be that of one of the bands. Finer bands are averaged and
        coarser ones are interpolated. Default: that of the coarsest band, or 2000 for AGRI with
        bands at both 2 km and 4 km. A finer band at 0.65 µm also adds ``subpixel_deviation`` and
        ``subpixel_minimum``, with which the steps solve for the cloud inside each pixel.

    Returns
    -------
    xarray.Dataset
        The bands under their own names, with position, time and, if they were loaded or can be
        computed, the angles of the Sun and the satellite.

    Examples
    --------
    >>> import glob, satpy
    >>> files = sorted(glob.glob("scans/*.HDF"))[:1]
    >>> scene = satpy.Scene(reader="congestus_agri_l1", filenames=files)
    >>> scene.load(["C02", "C05", "C13"])
    >>> congestus.from_scene(scene)["C13"].attrs["units"]
    'K'
    """
    if isinstance(scene, xr.Dataset) or not hasattr(scene, "wishlist"):
        raise CongestusError(f"from_scene takes a satpy Scene, not {type(scene).__name__}.")
    arrays = [scene[key].assign_attrs(name=key["name"]) for key in scene.keys()]  # noqa: SIM118
    arrays = [detached(without_flagged(array, scene)) for array in arrays]
    arrays += _companions(arrays)
    scans, (target, *_) = zip(*(from_arrays(s, resolution) for s in scans_of(arrays)), strict=True)
    ds = stack_scans(scans) if len(scans) > 1 else scans[0]
    if pixel_size(target) > _COARSE_KM:
        warnings.warn(
            f"The Scene's pixels are {pixel_size(target):.0f} km wide. If they are means, a "
            "retrieval from them is biased: retrieve first, then average with ds.cloud.to_grid().",
            CongestusWarning,
            stacklevel=2,
        )
    return record(ds, "from_scene", {"resolution": resolution})


def _companions(arrays: list[xr.DataArray]) -> list[xr.DataArray]:
    """Return the flags that come with our composites, unless those have been resampled."""
    loaded = {array.attrs["name"].removeprefix(COMPOSITE_PREFIX) for array in arrays}
    found = []
    for array in (array for array in arrays if array.ndim == 2):
        for flags in array.attrs.get(COMPANIONS, ()):
            part = _part_like(flags, array)
            if part is not None and flags.attrs["name"] not in loaded:
                found.append(part.assign_attrs(area=array.attrs["area"]))
    return found


def _part_like(whole: xr.DataArray, array: xr.DataArray) -> xr.DataArray | None:
    """Return the pixels of `whole` that `array` has, or None if it lies on another grid."""
    area, own = whole.attrs["area"], array.attrs["area"]
    if area is own or (area.shape == own.shape and area == own):
        return whole
    if area.crs != own.crs or not all(dim in one.indexes for dim in "yx" for one in (whole, array)):
        return None
    index = {dim: whole.indexes[dim].get_indexer(array.indexes[dim]) for dim in "yx"}
    is_crop = all((places >= 0).all() and (np.diff(places) == 1).all() for places in index.values())
    return whole.isel(index) if is_crop else None


def from_arrays(
    arrays: Iterable[xr.DataArray], resolution: float | None = None
) -> tuple[xr.Dataset, xr.DataArray]:
    """Return satpy's DataArrays as a Dataset, and one of them that lies on its grid."""
    images = _images(arrays)
    bands = {name: image for name, image in images.items() if _is_band(image)} or images
    attrs = _global_attrs(list(bands.values()))
    target = choose_grid(bands.values(), attrs.get("sensor"), resolution)
    for name, image in images.items():
        check_nested(name, image, target)
    chunks = target.chunk().chunks
    coords = grid_coordinates(target, chunks) | _times(target, attrs) | _place(target)
    # CF needs no mapping for plain degrees, and has none for some projections; crs is still there.
    kind = coords["crs"].attrs.get("grid_mapping_name") if "crs" in coords else None
    mapping = {} if kind in (None, "latitude_longitude") else {"grid_mapping": "crs"}
    variables = {}
    for name, image in images.items():
        if name in ANGLE_ATTRS and image.shape != target.shape and "satellite_longitude" in attrs:
            continue  # computing it is more exact than interpolating it
        described = _plain_attrs(image) | _agri_attrs(name, image) | mapping
        thermal = _is_band(image) and described.get("units") == "K"
        wavelength = observation.central_wavelength(image) if thermal else None
        data = on_grid(name, image, target, wavelength)
        data = data.astype(np.float32) if data.dtype.kind == "f" else data
        variables[name] = xr.Variable(("y", "x"), data.rechunk(chunks), described)
    for name, data in _subpixels(bands, target).items():
        variables[name] = xr.Variable(("y", "x"), data.rechunk(chunks), SUBPIXEL[name] | mapping)
    ds = xr.Dataset(variables, coords, attrs)
    if "time" in ds.coords and observation.scan_geometry(ds) is not None:
        # The area tells which lines a regional scan covers, but cannot be kept as an attribute.
        ds = with_line_times(ds.assign_attrs(area=target.attrs["area"]))
        ds.attrs = attrs
    return _with_geometry(ds, mapping), target


def _subpixels(bands: Mapping[str, xr.DataArray], target: xr.DataArray) -> dict[str, da.Array]:
    """Return what a finer band at 0.65 µm tells about the inside of the target's pixels."""
    low, high = ROLES[0.65]
    for band in sorted(filter(_is_band, bands.values()), key=lambda band: -band.size):
        factor, km = band.shape[0] // target.shape[0], pixel_size(band)
        is_visible = low <= observation.central_wavelength(band) <= high
        if is_visible and factor > 1 and km < COARSEST_KM and units_of(band) in REFLECTANCE_UNITS:
            return statistics(da.asarray(band.data), factor, km)
    return {}


def _images(arrays: Iterable[xr.DataArray]) -> dict[str, xr.DataArray]:
    """Return, for each name, the least processed image of one layer."""

    def processing(array: xr.DataArray) -> tuple[int, int, int]:
        calibration = _text(array.attrs.get("calibration"))
        rank = CALIBRATIONS.index(calibration) if calibration in CALIBRATIONS else 0
        return rank, len(words(array.attrs.get("modifiers"))), -array.size

    images: dict[str, xr.DataArray] = {}
    for array in sorted(arrays, key=processing):
        image = array.squeeze([d for d, n in array.sizes.items() if n == 1 and d not in ("y", "x")])
        if set(image.dims) == {"y", "x"} and image.attrs["name"] not in COORDINATE_ATTRS:
            images.setdefault(image.attrs["name"], image.transpose("y", "x"))
    if not images:
        raise MissingInputError("The Scene has no bands. Load them first, with scene.load([...]).")
    return dict(sorted(images.items()))


def _is_band(image: xr.DataArray) -> bool:
    """Composites may inherit a wavelength, but only bands can be read as one."""
    is_composite = image.attrs.get("prerequisites") and not image.attrs.get("modifiers")
    return image.attrs.get("wavelength") is not None and not is_composite


def sensor_names(array: xr.DataArray) -> list[str]:
    """Return the instruments of a satpy array, from the old attribute or the planned one."""
    return words(array.attrs.get("sensor")) or [
        name.lower() for name in words(array.attrs.get("instruments"))
    ]


def _text(value: Any) -> str:
    return str(getattr(value, "name", value))


def _global_attrs(bands: list[xr.DataArray]) -> dict[str, Any]:
    described = {
        "sensor": {name for band in bands for name in sensor_names(band)},
        "platform_name": {name for b in bands for name in words(b.attrs.get("platform_name"))},
    }
    attrs: dict[str, Any] = {k: ", ".join(sorted(names)) for k, names in described.items() if names}
    attrs["title"] = " ".join(attrs.values()) or "satpy Scene"
    for key, extreme in {"start_time": min, "end_time": max}.items():
        if times := [b.attrs[key] for b in bands if isinstance(b.attrs.get(key), datetime)]:
            attrs[key] = extreme(times).isoformat()
    for band in bands:
        attrs |= {key: band.attrs[key] for key in ("simulated", GAINS) if band.attrs.get(key)}
        orbit = xr.Dataset(attrs={"orbital_parameters": band.attrs.get("orbital_parameters")})
        if (view := observation.satellite(orbit)) is not None:
            attrs["satellite_longitude"] = view.longitude
    return attrs


def _times(target: xr.DataArray, attrs: Mapping[str, Any]) -> dict[str, xr.Variable]:
    times = {}
    if "start_time" in attrs:
        start = utc(attrs["start_time"], "start_time")
        times["time"] = xr.Variable((), start, COORDINATE_ATTRS["time"])
    if "acq_time" in target.coords and target["acq_time"].dims == ("y",):
        times["acq_time"] = xr.Variable("y", target["acq_time"].data, COORDINATE_ATTRS["acq_time"])
    return times


def _place(band: xr.DataArray) -> dict[str, xr.Variable]:
    """Return the satellite's actual place as coordinates, since it differs from scan to scan."""
    orbit = xr.Dataset(attrs={"orbital_parameters": band.attrs.get("orbital_parameters")})
    pairs = zip(SUBSATELLITE, subsatellite_point(orbit) or (), strict=False)
    return {name: xr.Variable((), value.data, COORDINATE_ATTRS[name]) for name, value in pairs}


def _plain_attrs(image: xr.DataArray) -> dict[str, Any]:
    attrs: dict[str, Any] = {"long_name": image.attrs["name"]}
    for key, value in image.attrs.items():
        if key in _STALE or not re.fullmatch(r"[A-Za-z]\w*", key):
            continue
        if key == "modifiers":
            attrs |= {key: " ".join(words(value))} if words(value) else {}
        elif key == "calibration" and value is not None:
            attrs[key] = _text(value)
        elif isinstance(value, bool | np.bool_):
            attrs[key] = str(value).lower()
        elif key == "flag_meanings" and not isinstance(value, str):
            attrs[key] = " ".join(value)
        elif isinstance(value, str) or _is_numeric(value):
            attrs[key] = value
    if _is_band(image):
        limits = image.attrs["wavelength"]
        in_microns = getattr(limits, "unit", None) == "µm"
        centre = observation.central_wavelength(image)
        attrs["wavelength"] = np.array(limits[:3], float) if in_microns else centre
    if sun := sun_of_modifier(image):
        attrs[SUN_OF_MODIFIER] = sun
    if attrs.get("units") == "K":
        attrs.setdefault("units_metadata", "temperature: on_scale")
    if image.dtype.kind in "iu" and image.attrs.get("_FillValue") is not None:
        attrs["_FillValue"] = image.attrs["_FillValue"]
    attrs |= ANGLE_ATTRS.get(image.attrs["name"], {})
    return attrs if (units := image.attrs.get("units")) is None else attrs | {"units": str(units)}


def _is_numeric(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return bool(value) and all(isinstance(item, int | float | np.number) for item in value)
    is_number = isinstance(value, int | float | np.number | np.ndarray)
    return is_number and np.asarray(value).dtype.kind in "iuf" and np.ndim(value) <= 1


def _agri_attrs(name: str, band: xr.DataArray) -> dict[str, Any]:
    """Check a band from satpy's own AGRI readers, and recover where it saturates."""
    platform, reader = str(band.attrs.get("platform_name")), str(band.attrs.get("reader"))
    if not reader.startswith("agri_fy4") or platform not in CHANNELS or not _is_band(band):
        return {}
    if reader != (right := f"agri_{platform.replace('-', '').lower()}_l1"):
        raise CongestusError(
            f"These {platform} files were read with {reader}, which mislabels their infrared "
            f"bands. Use reader='congestus_agri_l1' or '{right}'."
        )
    if not CHANNELS[platform][name].is_solar or band.attrs.get("units") != "%":
        return {}
    warn_if_degraded(platform, band.attrs["start_time"])
    if "scale_factor" not in band.attrs or band.attrs.get("modifiers"):
        return {}
    ceiling = 4095 * band.attrs["scale_factor"] + band.attrs["add_offset"]
    return {"saturation": np.float32(100 * ceiling)}


def _with_geometry(ds: xr.Dataset, mapping: Mapping[str, str]) -> xr.Dataset:
    if not observation.has_position(ds):
        return ds
    position = observation.position(ds)
    for name, degrees in zip(("latitude", "longitude"), position, strict=True):
        ds = ds.assign_coords({name: (("y", "x"), degrees.data, COORDINATE_ATTRS[name])})
    angles: dict[str, xr.DataArray] = {}
    if observation.has_time(ds):
        sun = lazy_sun_angles(*observation.position(ds), observation.observation_time(ds))
        angles |= zip(("solar_zenith_angle", "solar_azimuth_angle"), sun, strict=True)
    if observation.satellite(ds) is not None:
        view = observation.satellite_angles(ds)
        angles |= zip(("satellite_zenith_angle", "satellite_azimuth_angle"), view, strict=True)
    for name in (name for name in angles if name not in ds):
        ds[name] = ("y", "x"), angles[name].data, {**ANGLE_ATTRS[name], **mapping}
    return ds
