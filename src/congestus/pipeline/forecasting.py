"""Forecasts from the stored scans of one satellite, and their verification by later scans.

Both functions take a tracked scan and the scans of its series, and write into that scan's folder.
"""

from collections.abc import Iterator, Sequence
from datetime import timedelta
from typing import Any

import numpy as np
import xarray as xr

from congestus import observation
from congestus.cloud.regions.scans import images_of
from congestus.cloud.screening.step import SCREENED
from congestus.clusters.frames import window_temperature
from congestus.clusters.nowcasting.scores import COLD_CLOUD, Counts
from congestus.clusters.nowcasting.step import LEADS, UNKNOWN_TRACK, nowcast, scans_to_use
from congestus.clusters.polygons import label_geometries
from congestus.core.provenance import FORMAT_VERSION
from congestus.io.netcdf import NETCDF_LOCK, engine_for, write_netcdf
from congestus.io.writers import remove_files, write_csv, write_json
from congestus.observation.damage import DAMAGE
from congestus.observation.geojson import feature_collection, json_times
from congestus.output.folder import Name, ScanFolder, reading
from congestus.output.tracks import track_numbers
from congestus.pipeline.saving import with_origin
from congestus.steps.needs import ensure

_SAME_PLACE = 100.0  # m, between the coordinates of one pixel in two scans
SAME_TIME = timedelta(minutes=2.5)  # half the shortest step between scans


def write_forecast(
    scan: ScanFolder, series: Sequence[ScanFolder], *, only_images: bool = False
) -> None:
    """Write the forecast outlines of a scan, if an earlier scan shows the motion."""
    known = [*(other for other in series if other.time < scan.time), scan]
    used = scans_to_use(np.array([other.time for other in known], "M8[s]"))
    if len(used) < 2:
        remove_files(scan.path, Name.FORECAST, Name.FORECAST_IMAGES)
        return
    last = _frame(scan)
    earlier = (_frame(known[k], tracked=False) for k in used[1:])
    frames = [last, *(_on_grid_of(last, frame, fill_value={DAMAGE: 0}) for frame in earlier)]
    images = xr.concat(
        [frame.drop_vars("track_id", errors="ignore") for frame in frames],
        "time",
        data_vars="all",
        coords="different",
        compat="equals",
    )
    tracks = last["track_id"].variable.set_dims({"time": len(frames), **last["track_id"].sizes})
    forecast = nowcast(images.assign(track_id=tracks), LEADS)
    write_netcdf(_images(last, forecast), scan.path / Name.FORECAST_IMAGES)
    if not only_images:
        write_json(outlines(forecast), scan.path / Name.FORECAST)


def due(scan: ScanFolder, series: Sequence[ScanFolder]) -> list[tuple[ScanFolder, int]]:
    """Return the earlier scans, with the lead times, whose forecasts are for the time of a scan."""
    return [
        (earlier, lead)
        for lead in LEADS
        for earlier in series
        if abs(earlier.time + timedelta(minutes=lead) - scan.time) < SAME_TIME
    ]


def write_verification(scan: ScanFolder, series: Sequence[ScanFolder]) -> None:
    """Score the forecasts that were made for the time of a scan, if there are any."""
    made = [pair for pair in due(scan, series) if (pair[0].path / Name.FORECAST_IMAGES).exists()]
    if not made:
        return
    observed = _frame(scan)
    rows = [row for earlier, lead in made for row in _scores(earlier, lead, observed)]
    table = xr.Dataset({name: ("row", [row[name] for row in rows]) for name in rows[0]})
    table = with_origin(table.assign_attrs(observed.attrs)).assign(format_version=FORMAT_VERSION)
    write_csv(table, scan.path / Name.VERIFICATION)


def outlines(forecast: xr.Dataset) -> dict[str, Any]:
    """Return a nowcast as GeoJSON: for each lead time, each storm and the area that is unknown."""
    position = images_of(forecast)
    features = []
    for lead in forecast["lead_time"].values.tolist():
        one = forecast.sel(lead_time=lead)
        tracks = one["track_id"].values
        unknown = max(int(tracks.max()), 0) + 1
        labels = np.where(tracks == UNKNOWN_TRACK, unknown, tracks)
        when = {"lead_time_min": lead, "time": json_times(one["time"])[0]}
        for label, geometry in label_geometries(labels, **position).items():
            what = (
                {"kind": "unknown"} if label == unknown else {"kind": "forecast", "track_id": label}
            )
            features.append((geometry, what | when))
    return feature_collection(
        features,
        forecast.attrs,
        forecast_reference_time=json_times(forecast["forecast_reference_time"])[0],
        history=forecast.attrs["history"],
    )


def _frame(scan: ScanFolder, *, tracked: bool = True) -> xr.Dataset:
    """Load a scan's window band and, if `tracked`, its ``track_id``."""
    with NETCDF_LOCK, scan.pixels() as pixels, reading(scan.path):
        names = [observation.find_band(pixels, 10.8).name, *["cluster_id"] * tracked]
        names += [DAMAGE] * (DAMAGE in pixels)
        frame = pixels[names].drop_vars(["latitude", "longitude"], errors="ignore").load()
    frame = ensure(frame, SCREENED)
    if not tracked:
        return frame
    numbers, labels = track_numbers(scan.table("tracks")), frame["cluster_id"].variable
    return frame.drop_vars("cluster_id").assign(track_id=(labels.dims, numbers[labels.values]))


def _on_grid_of(target: xr.Dataset, ds: xr.Dataset, fill_value: Any) -> xr.Dataset:
    """Return `ds` on the pixels of `target`, which may cover another region."""
    axes = {axis: target[axis] for axis in "yx"}
    return ds.reindex(axes, "nearest", tolerance=_SAME_PLACE, copy=False, fill_value=fill_value)


def _images(last: xr.Dataset, forecast: xr.Dataset) -> xr.Dataset:
    """Return what verification needs. The lead time 0 is the scan itself, for persistence."""
    states = {0: (window_temperature(last).values, last["track_id"].values)}
    for lead in LEADS:
        one = forecast.sel(lead_time=lead)
        states[lead] = one["brightness_temperature"].values, one["track_id"].values
    images = {}
    for lead, (temperature, tracks) in states.items():
        images[f"cold_{lead}"] = ("y", "x"), _cold(temperature)
        images[f"track_{lead}"] = ("y", "x"), tracks
    axes = {axis: last[axis].variable for axis in "yx"}
    return xr.Dataset(images, axes, {"congestus_format_version": FORMAT_VERSION})


def _cold(temperature: np.ndarray) -> np.ndarray:
    """Return 1 for cold cloud, 0 for none, and -1 where it is unknown."""
    return np.where(np.isnan(temperature), np.int8(-1), temperature < COLD_CLOUD)


def _scores(earlier: ScanFolder, lead: int, observed: xr.Dataset) -> Iterator[dict[str, Any]]:
    """Yield the scores of a forecast and of persistence, on the pixels that all three know."""
    path = earlier.path / Name.FORECAST_IMAGES
    names = [f"{kind}_{minutes}" for kind in ("cold", "track") for minutes in (lead, 0)]
    with NETCDF_LOCK, reading(path), xr.open_dataset(path, **engine_for(path)) as stored:
        images = _on_grid_of(observed, stored[names].load(), fill_value=-1)
    cold, tracks = _cold(window_temperature(observed).values), observed["track_id"].values
    known = (cold >= 0) & (images[f"cold_{lead}"].values >= 0) & (images["cold_0"].values >= 0)
    # A storm that began after the forecast has no outline to compare with.
    tracks = np.where(np.isin(tracks, np.unique(images["track_0"])), tracks, 0)
    subjects = {f"cloud_below_{COLD_CLOUD:g}_K": ("cold", cold), "outlines": ("track", tracks)}
    for subject, (kind, truth) in subjects.items():
        moved, still = (
            Counts.of(images[f"{kind}_{minutes}"].values[known], truth[known])
            for minutes in (lead, 0)
        )
        yield {
            "time": observed["time"].values,
            "forecast_reference_time": np.datetime64(earlier.time, "ns"),
            "lead_time_min": lead,
            "subject": subject,
            "pixels": np.count_nonzero(known),
            **moved._asdict(),
            "critical_success_index": round(moved.critical_success_index, 4),
            **{f"persistence_{name}": count for name, count in still._asdict().items()},
            "persistence_critical_success_index": round(still.critical_success_index, 4),
        }
