"""The channels of one or more scans as CF variables."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import dask.array as da
import h5py
import numpy as np

from congestus.core.errors import CongestusError
from congestus.io.agri import hdf, images
from congestus.io.agri.alignment import Move, Reference
from congestus.io.agri.calibration import Gain, Gains, read_rule
from congestus.io.agri.grid import Window
from congestus.io.agri.header import QUALITY_FLAGS, Header
from congestus.io.agri.scans import Scan, channels_of
from congestus.io.faults import warn
from congestus.radiation import planck
from congestus.sensors import ageing
from congestus.sensors.agri import Channel

_QUANTITIES: dict[str, dict[str, Any]] = {
    # It has no standard name: a bidirectional reflectance is normalised, and this is not.
    "reflectance": {
        "long_name": "reflectance, not normalised for the angle or distance of the Sun",
        "units": "%",
    },
    "brightness_temperature": {
        "long_name": "brightness temperature",
        "standard_name": "toa_brightness_temperature",
        "units": "K",
        "units_metadata": "temperature: on_scale",
    },
    "radiance": {
        "long_name": "radiance",
        "standard_name": "toa_outgoing_radiance_per_unit_wavelength",
        "units": "W m-2 um-1 sr-1",
    },
    "counts": {"long_name": "counts", "units": "1", "_FillValue": np.uint16(hdf.FILL)},
}


class Band(NamedTuple):
    """One channel of one scan, and the numbers that describe it."""

    image: images.Stored
    facts: dict[str, Any]


def read_bands(
    scans: Sequence[Scan],
    calibrations: Mapping[str, str],
    gains: Sequence[Gains],
    references: Sequence[Reference | None],
    window: Window,
    chunks: tuple[tuple[int, ...], ...],
) -> Iterator[tuple[str, da.Array, dict[str, Any]]]:
    """Yield each channel of `calibrations` with its images in all scans, and its attributes."""
    channels, shape = channels_of(scans), tuple(map(sum, chunks))
    by_scan = [
        _read_scan(scan, calibrations, own.applied, reference, window)
        for scan, own, reference in zip(scans, gains, references, strict=True)
    ]
    counts = "counts" in calibrations.values()
    missing = da.full(shape, np.uint16(hdf.FILL) if counts else np.float32(np.nan), chunks=chunks)
    for name, calibration in calibrations.items():
        channel, bands = channels[name], [own.get(name) for own in by_scan]
        thermal = None if channel.is_solar else channel.wavelength[1]
        image = images.series(
            name, [b.image if b else None for b in bands], window, missing, thermal
        )
        if calibration == "radiance":
            suns = [band and band.facts.get("solar_irradiance") for band in bands]
            image = image.map_blocks(_radiance, channel, tuple(suns), meta=image._meta)
        attrs = _describe(channel, calibration) | _gain_attrs(name, gains)
        yield name, image, attrs | _merge([band.facts for band in bands if band], len(scans))


def _read_scan(
    scan: Scan,
    calibrations: Mapping[str, str],
    gains: Mapping[str, Gain],
    reference: Reference | None,
    window: Window,
) -> dict[str, Band]:
    sources = {name: scan.file_for(name, window.resolution) for name in calibrations}
    if absent := [name for name, header in sources.items() if header is None]:
        cause = f"the scan of {scan.start:%Y-%m-%d %H:%M} lacks {', '.join(absent)}"
        warn(scan.files[0].path, f"{cause}, which other scans have. They are missing data in it")
    bands = {}
    for header in scan.images:
        with hdf.opened(header.source) as file:
            for name in (name for name in sources if sources[name] is header):
                gain, calibration = gains.get(name, Gain()), calibrations[name]
                bands[name] = _read_band(file, header, name, calibration, gain, reference, window)
    return bands


def _read_band(
    file: h5py.File,
    header: Header,
    name: str,
    calibration: str,
    gain: Gain,
    reference: Reference | None,
    window: Window,
) -> Band:
    if calibration == "counts" and header.resolution != window.resolution:
        raise CongestusError(
            f"{name} is stored at {header.resolution} m, and counts cannot be resampled to "
            f"{window.resolution} m. Open the files of each resolution separately."
        )
    channel, rows = header.channels[name], header.images[name].rows
    rule, saturation = read_rule(file, header, name, gain)
    facts: dict[str, Any] = {"stored_resolution": np.int32(header.resolution)}
    facts |= {key: float(rows[key][0]) for key in QUALITY_FLAGS if key in rows}
    if calibration == "counts":
        return Band(images.Stored.of(header, name, rule.counts), facts)
    if channel.solar_irradiance is not None:
        if np.isnan(saturation):
            raise hdf.Fault(f"{name} cannot be calibrated: its table has no reflectance of 0 to 1")
        # The file's irradiance is taken if it is near ours, and so surely in the same units.
        ours, stated = channel.solar_irradiance, float(rows.get("irradiance", [0])[0])
        facts["solar_irradiance"] = stated if abs(stated - ours) < 0.1 * ours else ours
    image = images.Stored.of(header, name, rule.values)
    if reference and name != reference.anchor:
        image = image._replace(move=Move(reference, name, float(saturation)))
    if calibration == "radiance":
        saturation = _as_radiance(saturation, channel, facts.get("solar_irradiance"))
    if not np.isnan(saturation):
        facts["saturation"] = saturation
    return Band(image, facts)


def _radiance(
    values: np.ndarray, channel: Channel, by_scan: Sequence[float | None], block_id: Any = None
) -> np.ndarray:
    return _as_radiance(values, channel, by_scan[block_id[0] if values.ndim == 3 else 0])


def _as_radiance(values: Any, channel: Channel, solar_irradiance: float | None) -> Any:
    """Return W m-2 sr-1 µm-1, from a solar band's per cent or a thermal band's K."""
    if solar_irradiance is None:
        return planck.radiance(channel.wavelength[1], values)
    return values * (solar_irradiance / (100 * np.pi))


def _merge(facts: Sequence[Mapping[str, Any]], scans: int) -> dict[str, Any]:
    """Return the facts of several scans as one set of attributes."""
    merged = dict(facts[0])
    merged["stored_resolution"] = max(fact["stored_resolution"] for fact in facts)
    if ceilings := [fact["saturation"] for fact in facts if "saturation" in fact]:
        merged["saturation"] = np.float32(min(ceilings))
    for key in QUALITY_FLAGS:
        values = [fact[key] for fact in facts if key in fact]
        if len(values) < scans:
            merged.pop(key, None)
        elif scans > 1:
            merged[key] = np.array(values)
    return merged


def _describe(channel: Channel, calibration: str) -> dict[str, Any]:
    attrs = _QUANTITIES[calibration] | {
        "wavelength": np.array(channel.wavelength),
        "calibration": calibration,
    }
    attrs["long_name"] = f"{channel.wavelength[1]:g} µm {attrs['long_name']}"
    return attrs


def _gain_attrs(name: str, by_scan: Sequence[Gains]) -> dict[str, Any]:
    attrs: dict[str, Any] = {}
    if any(name in own.applied for own in by_scan):
        gains = [own.applied.get(name, Gain()) for own in by_scan]
        gain, offset = gains[0] if len(set(gains)) == 1 else np.array(gains).T
        attrs |= {"calibration_gain": gain, "calibration_offset": offset}
    if name in by_scan[0].published:
        in_part = any(own.is_made_later for own in by_scan)
        attrs[ageing.CORRECTION] = ageing.BY_DATE_IN_PART if in_part else ageing.BY_DATE
    return attrs
