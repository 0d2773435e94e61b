"""Each scan's part of the page. The old page lends its parts, so a new scan costs only its own."""

import json
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from congestus._version import __version__
from congestus.core.errors import FileError
from congestus.observation.geostationary import Geostationary
from congestus.output.folder import Name, ScanFolder, version_of
from congestus.output.manifest import Manifest, checksum, digest
from congestus.output.places import Places
from congestus.report import layers, packing, storms
from congestus.report.places import describe_places

_SOURCES = {
    "pictures": (Name.MICROPHYSICS_RGB, Name.PHASE_RGB, Name.ZONES),
    "profiles": (Name.PROFILES, Name.ZONES, Name.TRACKS, Name.OVERSHOOTS, Name.FORECAST),
}
_BLOCK = re.compile(r'^<script type="application/json" id="([\w-]+)">(.*)</script>$', re.MULTILINE)


class Part(NamedTuple):
    """What the page reads at once, and as JSON what it reads when the scan is shown."""

    summary: dict[str, Any]
    pictures: str
    profiles: str

    @property
    def size(self) -> int:
        return len(packing.as_json(self.summary)) + len(self.pictures) + len(self.profiles)


class Parts:
    """Makes parts from the old page, from maps that are `drawn` already, or from the products."""

    def __init__(
        self, manifest: Manifest, drawn: Mapping[ScanFolder, layers.Drawn], places: Places
    ) -> None:
        self._drawn, self._places = drawn, places
        self._made_from = manifest.sources(Name.REPORT)
        self._old = _read_page(manifest.folder / Name.REPORT) if self._made_from else {}
        self.sources: dict[str, dict[str, int]] = {}
        """A checksum of the files behind each part that was asked for."""

    def is_made(self, scan: ScanFolder) -> bool:
        """Return whether the old page shows a scan."""
        return key_of(scan) in self._old

    def of(self, scan: ScanFolder) -> Part:
        """Return a scan's part. Raises `FileError` if its products cannot be read."""
        key, record = key_of(scan), scan.manifest().content
        now = self.sources[key] = {kind: _state(scan, record, n) for kind, n in _SOURCES.items()}
        now["places"] = digest([self._places, now["profiles"], _state(scan, record, [Name.PLACES])])
        same = {kind for kind in now if self._made_from.get(key, {}).get(kind) == now[kind]}
        summary, pictures, profiles = self._old.get(key, Part({}, "", ""))
        try:
            if "pictures" not in same:
                head, body = self._drawn.get(scan) or layers.draw_stored(scan)
                summary, pictures = summary | head, packing.as_json(body)
            if "profiles" not in same:
                head, body = storms.describe_storms(scan, Geostationary(**summary["grid"]["view"]))
                summary, profiles = summary | head, packing.as_json(body)
            if same != now.keys():
                pictures = layers.with_tracked_types(pictures, scan)
            if "places" not in same:
                summary = summary | {"places": describe_places(scan, self._places)}
            return Part(summary | _origin(scan, record), pictures, profiles)
        except FileError:
            raise
        except (OSError, RuntimeError, ValueError, LookupError, TypeError) as error:
            cause = f"holds damaged products ({error}). Run again with its Level 1 files."
            raise FileError(scan.path, cause) from error


def key_of(scan: ScanFolder) -> str:
    """Return the folder of a scan, as the page links to it."""
    return scan.path.relative_to(scan.root).as_posix()


def _read_page(path: Path) -> dict[str, Part]:
    blocks = dict(_BLOCK.findall(path.read_text(encoding="utf-8")))
    return {
        summary["folder"]: Part(summary, *(blocks[f"{kind}-{number}-{place}"] for kind in _SOURCES))
        for number, series in enumerate(json.loads(blocks["index"])["series"])
        for place, summary in enumerate(series["scans"])
    }


def _state(scan: ScanFolder, record: dict[str, Any], names: Iterable[str]) -> int:
    """The pixels count by their version, so a scan stays on the page when they are moved away."""
    paths = (scan.path / name for name in names)
    files = {path.name: checksum(path) for path in paths if path.exists()}
    return digest([version_of(record), __version__, layers.MOST_PIXELS, files])


def _origin(scan: ScanFolder, record: dict[str, Any]) -> dict[str, Any]:
    return {
        "time": f"{scan.time:%Y-%m-%d %H:%M}",
        "platform": record["platform"],
        "simulated": record["simulated"],
        "pictures": record["pictures"],
        "forecasts": record.get("forecasts", False),
        "daylight": record["counts"]["with_radius"] > 0,
        "inputs": [str(file["name"]) for file in record["inputs"]],
        "folder": key_of(scan),
    }
