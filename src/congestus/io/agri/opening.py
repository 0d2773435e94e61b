"""Opens FY-4 AGRI Level 1 scans."""

from collections.abc import Sequence
from typing import Any, Literal

import xarray as xr

from congestus.core.errors import CongestusError, FileError
from congestus.core.paths import Paths
from congestus.core.provenance import record
from congestus.io.agri import grid
from congestus.io.agri.calibration import Gains, choose_gains
from congestus.io.agri.dataset import build_dataset
from congestus.io.agri.finding import find_headers
from congestus.io.agri.scans import Scan, channels_of, collect_scans, shared_window
from congestus.io.faults import warn
from congestus.io.gains import GainsLike
from congestus.sensors.agri import CALIBRATIONS, RESOLUTIONS

Calibration = Literal["reflectance", "brightness_temperature", "radiance", "counts"]


def open_agri(
    paths: Paths,
    *,
    time: Any = None,
    bbox: Sequence[float] | None = None,
    resolution: int | None = None,
    gains: GainsLike = None,
    calibration: Calibration | None = None,
    align: bool = True,
) -> xr.Dataset:
    """Open FY-4 AGRI Level 1 files, lazily and on one grid.

    A satellite other than FY-4A and FY-4B is read if its files give their bands' wavelengths.

    Parameters
    ----------
    paths
        A file, a folder, a glob pattern or a list of those: FDI files of any resolution, with or
        without GEO files, from one satellite at one longitude. fsspec's URLs, such as
        ``s3://bucket/*.HDF``, and file objects are taken too.
    time
        The scans to open, by their nominal start time (UTC), which is the time in the file names.
        Give a time, a day such as ``"2025-04-15"``, a ``slice`` that includes both ends, or a list
        of those. Files whose names have other times are not opened. The default is all scans.
    bbox
        West, south, east and north, in degrees. For a box across 180°, write either (170, ..., 190,
        ...) or (170, ..., -170, ...). Only the rectangle of pixels that holds the box is read, and
        it is NaN where a scan does not reach. Default: the region that all the scans cover.
    resolution
        500, 1000, 2000 or 4000 m. Finer bands are averaged and coarser ones interpolated. Default:
        that of the coarsest FDI file, or 2000 if the 2 km and 4 km files are both given.
    gains
        By channel, a gain or (gain, offset), as in ``{"C02": 1.418, "C13": (1, -0.3)}``. The value
        becomes gain × value + offset, in % or K. It may also be the result of
        `congestus.estimate_gains`, or the path of a file from ``congestus calibrate``; each scan
        then gets the gains of its date. FY-4A's solar bands that are not named get the published
        factors for their ageing, until September 2020. ``{}`` gives the file's own calibration.
    calibration
        By default solar bands are reflectances in % and thermal bands brightness temperatures in K.
        ``"reflectance"`` or ``"brightness_temperature"`` gives only those bands. ``"radiance"`` (W
        m-2 µm-1 sr-1) and ``"counts"`` give all bands. Counts are never corrected or aligned.
    align
        Whether to move the other bands onto the ground that 10.8 µm sees, from which they can lie
        half a pixel. The offsets are measured on each scan's whole 4 km file when a band is first
        computed, and ``band_offset`` then gives the largest. Finer files are moved only if the 4 km
        file is given too.

    Returns
    -------
    xarray.Dataset
        ``C01``, ``C02``, ... and the Sun's and the satellite's zenith and azimuth, on ``(y, x)``
        for one scan and ``(time, y, x)`` for several. As in the file, reflectances are not
        normalised for the solar zenith angle or for the distance of the Sun. A 500 m or 1 km file
        that is finer than the grid adds ``subpixel_deviation`` and ``subpixel_minimum``, with which
        the steps solve for the cloud inside each pixel.

    Raises
    ------
    CongestusError
        If a file is damaged, is another product or does not belong with the others. Damage inside
        an image is reported when that part is computed.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     paths = congestus.simulate.write_scans(folder, times=[0, 15], bbox=(112, 1, 113, 2))
    ...     first = congestus.open_agri(folder).time[0]
    ...     congestus.open_agri(folder, time=first).C13.dims
    ('y', 'x')
    """
    scans = _with_images(collect_scans(find_headers(paths, time)))
    is_raw = calibration == "counts"
    chosen, attrs = choose_gains({} if is_raw and gains is None else gains, scans)
    if is_raw and any(own.applied for own in chosen):
        raise CongestusError("gains correct calibrated values, and cannot be applied to counts.")
    align = bool(align) and not is_raw
    window = _window(scans, _resolution(scans, resolution), bbox)
    ds = build_dataset(scans, window, _calibrations(scans, calibration), chosen, align=align)
    ds.attrs |= attrs
    parameters: dict[str, Any] = {
        "bbox": None if bbox is None else tuple(map(float, bbox)),
        "resolution": window.resolution,
        "gains": _gain_note(chosen),
        "calibration": calibration,
        "align": align,
    }
    parameters |= {} if time is None else {"time": time}
    return record(ds, "open_agri", parameters, note=_file_note(scans))


def _with_images(scans: Sequence[Scan]) -> list[Scan]:
    """Return the scans without those of which only the GEO file has arrived."""
    whole = [scan for scan in scans if scan.images]
    for scan in (scan for scan in scans if not scan.images):
        cause = f"is a GEO file, but no FDI file of {scan.start:%Y-%m-%d %H:%M} is given"
        if all(other.images == list(other.files) for other in whole):  # so it was mismatched
            raise FileError(scan.files[0].path, cause)
        warn(scan.files[0].path, f"{cause}, so that scan is left out")
    return whole


def _resolution(scans: Sequence[Scan], wanted: int | None) -> int:
    if wanted is None:
        return max(scan.default_resolution for scan in scans)
    if wanted not in RESOLUTIONS:
        raise CongestusError(f"resolution must be 500, 1000, 2000 or 4000 (m), not {wanted!r}.")
    for finest in (scan.images[0] for scan in scans):
        if finest.resolution > wanted:
            cause = f"resolution={wanted} needs the scan's {int(wanted):04}M file too"
            raise FileError(finest.path, f"is the finest file of its scan; {cause}")
    return int(wanted)


def _window(scans: Sequence[Scan], resolution: int, bbox: Sequence[float] | None) -> grid.Window:
    if bbox is None:
        return shared_window(scans, resolution)
    window = grid.window_of(scans[0].files[0].view, bbox).at(resolution)
    if all(window.overlap(scan.window(resolution)).is_empty for scan in scans):
        raise FileError(scans[0].files[0].path, f"its region lies outside bbox {tuple(bbox)}")
    return window


def _calibrations(scans: Sequence[Scan], wanted: str | None) -> dict[str, str]:
    if wanted is not None and wanted not in CALIBRATIONS:
        raise CongestusError(f"calibration must be one of {CALIBRATIONS}, not {wanted!r}.")
    first = scans[0].files[0]
    offered = {name: channel.calibrations for name, channel in channels_of(scans).items()}
    chosen = {name: wanted or has[0] for name, has in offered.items() if wanted in (None, *has)}
    if not chosen:
        raise FileError(first.path, f"has no channel that gives {wanted}")
    return chosen


def _gain_note(by_scan: Sequence[Gains]) -> Any:
    first, last = ({k: tuple(gain) for k, gain in by_scan[i].applied.items()} for i in (0, -1))
    return (first or None) if first == last else {"first scan": first, "last scan": last}


def _file_note(scans: Sequence[Scan]) -> str:
    names = [file.path.name for scan in scans for file in scan.files]
    return " ".join(names) if len(names) <= 5 else f"{len(names)} files, {names[0]} to {names[-1]}"
