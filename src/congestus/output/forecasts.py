"""Forecasts from the stored scans of one satellite, and their verification by later scans."""

import bisect
import warnings
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from congestus.cloud.regions.scans import images_of
from congestus.cloud.screening.step import SCREENED
from congestus.clusters.frames import window_temperature
from congestus.clusters.nowcasting.scores import COLD_CLOUD, Counts
from congestus.clusters.nowcasting.step import LEADS, UNKNOWN_TRACK, nowcast, scans_to_use
from congestus.clusters.polygons import label_geometries
from congestus.clusters.tracking.step import MAX_GAP
from congestus.core.errors import CongestusWarning
from congestus.core.files import load_netcdf
from congestus.core.provenance import FORMAT_VERSION
from congestus.io.netcdf import write_netcdf
from congestus.io.writers import WriteError, write_csv, write_geojson
from congestus.observation.damage import DAMAGE
from congestus.observation.geojson import feature_collection, json_times
from congestus.output.folder import Name, ScanFolder, reading, with_origin
from congestus.output.joining import POSITION
from congestus.output.manifest import digest
from congestus.output.series import Series
from congestus.output.tracks import load_frame, track_numbers
from congestus.steps.needs import ensure

_SAME_PLACE = 100.0  # m, between the coordinates of one pixel in two scans
_SAME_TIME = 2.5  # minutes; half the shortest step between scans


class Forecasts:
    """Keeps the forecasts of a series, and their verification, in step with its tracks."""

    def __init__(self, series: Series) -> None:
        self._series, self._slots = series, sorted(series.known)
        self._frame = lru_cache(5)(lambda slot: _frame(series.present[slot]))  # an hour of scans

    def update(self) -> bool:
        """Write the files that are missing, damaged or stale. Return whether any changed."""
        changed, oldest = False, 0
        for slot in self._slots:
            if self._is_wanted(slot) and self._is_usable(slot):
                try:
                    changed |= self._forecast(slot) | self._verify(slot)
                except WriteError:
                    raise
                except Exception as error:  # the other products stand without a forecast
                    path = self._series.present[slot].path
                    message = f"{path} lacks its forecast or verification. {error}"
                    warnings.warn(message, CongestusWarning, stacklevel=2)
            while self._slots[oldest] <= _before(slot, max(LEADS) + _SAME_TIME):
                if manifest := self._series.manifests.get(self._slots[oldest]):
                    manifest.remove(Name.FORECAST_IMAGES)
                oldest += 1
        return changed

    def sources(self, name: str, slot: str) -> tuple[dict[str, int], list[str]]:
        """Return the usable sources of a scan's forecast or verification, and the absent ones."""
        if name == Name.VERIFICATION:
            due = [earlier for earlier, _ in self._due(slot)]
            used = {earlier: digest(self._used(earlier)) for earlier in due}
            used |= {slot: self._series.known[slot].mark}
            usable = [slot, *filter(self._has_images, due)]
        else:
            used = self._used(slot)
            usable = list(filter(self._is_usable, used))
        if len(usable) < 2 and (len(used) < 2 or name not in self._series.manifests[slot].files):
            return {}, []
        return {one: used[one] for one in usable}, [one for one in used if one not in usable]

    def _forecast(self, slot: str, *, only_images: bool = False) -> bool:
        manifest, (sources, absent) = (
            self._series.manifests[slot],
            self.sources(Name.FORECAST, slot),
        )
        made = cache(lambda: _nowcast(*map(self._frame, sources)))

        def write_outlines(path: Path) -> None:
            if len(sources) > 1:
                write_geojson(outlines(made()[0]), path)

        def write_images(path: Path) -> None:
            if len(sources) > 1:
                write_netcdf(made()[1], path)

        changed = not only_images and manifest.refresh(
            Name.FORECAST, sources, write_outlines, absent
        )
        if changed or only_images:
            manifest.refresh(Name.FORECAST_IMAGES, sources, write_images, absent)
        return changed

    def _verify(self, slot: str) -> bool:
        sources, absent = self.sources(Name.VERIFICATION, slot)
        make = partial(self._write_scores, slot, [d for d in self._due(slot) if d[0] in sources])
        return self._series.manifests[slot].refresh(Name.VERIFICATION, sources, make, absent)

    def _write_scores(self, slot: str, due: list[tuple[str, int]], path: Path) -> None:
        if not due:
            return
        observed = self._frame(slot)
        rows: list[dict[str, Any]] = []
        for earlier, lead in due:
            if self._is_usable(earlier):
                self._forecast(earlier, only_images=True)
            rows += _scores(self._series.present[earlier], lead, observed)
        table = xr.Dataset({name: ("row", [row[name] for row in rows]) for name in rows[0]})
        table = with_origin(table.assign_attrs(observed.attrs))
        write_csv(table.assign(format_version=FORMAT_VERSION), path)

    def _between(self, first: str, last: str) -> list[str]:
        slots = self._slots
        return slots[bisect.bisect_left(slots, first) : bisect.bisect_right(slots, last)]

    def _used(self, slot: str) -> dict[str, int]:
        """Return the marks of a scan and of the earlier ones that show its motion."""
        recent = self._between(_before(slot, MAX_GAP), slot)
        chosen = (recent[k] for k in scans_to_use(np.array(recent, "M8[s]")))
        return {one: self._series.known[one].mark for one in chosen}

    def _due(self, slot: str) -> list[tuple[str, int]]:
        """Return the earlier scans, with the lead times, whose forecasts are for a scan's time."""
        near = _SAME_TIME - 0.01
        return [
            (earlier, lead)
            for lead in LEADS
            for earlier in self._between(_before(slot, lead + near), _before(slot, lead - near))
            if len(self._used(earlier)) > 1
        ]

    def _is_wanted(self, slot: str) -> bool:
        manifest = self._series.manifests.get(slot)
        return bool(manifest and manifest.content.get("forecasts"))

    def _is_usable(self, slot: str) -> bool:
        return bool(self._series.tracks(slot)) and self._series.has_pixels(slot)

    def _has_images(self, slot: str) -> bool:
        """Return whether the forecast of a scan is stored for scoring, or can be made again."""
        if not self._is_wanted(slot):
            return False
        stored = self._series.manifests[slot].sources(Name.FORECAST_IMAGES)
        return stored == self._used(slot) or all(map(self._is_usable, self._used(slot)))


def _before(slot: str, minutes: float) -> str:
    return (datetime.fromisoformat(slot) - timedelta(minutes=minutes)).isoformat()


def _nowcast(*frames: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset]:
    """Return the forecast of the first of `frames`, and the images with which it is verified."""
    last = frames[0]
    tracks = last["track_id"].variable.set_dims({"time": len(frames), **last["track_id"].sizes})
    forecast = nowcast(along_time(frames).assign(track_id=tracks), LEADS)
    return forecast, _images(last, forecast)


def along_time(frames: Sequence[xr.Dataset]) -> xr.Dataset:
    """Join the images of scans, without their labels, on the grid of the first."""
    first, *others = (one.drop_vars(["cluster_id", "track_id"], errors="ignore") for one in frames)
    images = [first, *(_on_grid_of(first, other, fill_value={DAMAGE: 0}) for other in others)]
    return xr.concat(images, "time", data_vars="all", coords="different", compat="equals")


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


def window_frame(scan: ScanFolder) -> xr.Dataset:
    """Load a scan's window band and its ``cluster_id``."""
    return ensure(load_frame(scan).drop_vars(POSITION, errors="ignore"), SCREENED)


def _frame(scan: ScanFolder) -> xr.Dataset:
    """Load a scan's window band and its ``track_id``."""
    frame = window_frame(scan)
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
    with reading(path):
        images = _on_grid_of(observed, load_netcdf(path)[names], fill_value=-1)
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
