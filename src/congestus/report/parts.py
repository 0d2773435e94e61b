"""Each scan's part of the page. Parts are kept, so that a new scan costs only its own."""

import json
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from congestus._version import __version__
from congestus.core.errors import FileError
from congestus.io.writers import writing
from congestus.observation.geostationary import Geostationary
from congestus.output.folder import Name, ScanFolder, version_of
from congestus.output.manifest import Manifest
from congestus.report import layers, packing, storms

_PICTURED = (Name.MICROPHYSICS_RGB, Name.PHASE_RGB, Name.ZONES)
_TABULATED = (Name.PROFILES, Name.ZONES, Name.TRACKS, Name.OVERSHOOTS, Name.FORECAST)


class Part(NamedTuple):
    """What the page reads at once, and as JSON what it reads when the scan is shown."""

    summary: dict[str, Any]
    pictures: str
    profiles: str
    size: int


class Parts:
    """The parts that are kept in a hidden folder."""

    def __init__(self, root: Path) -> None:
        self._manifest = Manifest(root / Name.REPORT_PARTS / "parts.json")
        self._used: set[str] = set()

    def of(self, scan: ScanFolder) -> Part:
        """Return a scan's part. Raises `FileError` if its products cannot be read."""
        record = scan.manifest().content
        drawn, pictures = self._kept(scan, record, _PICTURED, partial(layers.draw_scan, scan))
        view = Geostationary(**drawn["grid"]["view"])
        describe = partial(storms.describe_storms, scan, view)
        table, profiles = self._kept(scan, record, _TABULATED, describe)
        summary = {**_origin(scan, record), **drawn, **table}
        size = len(packing.as_json(summary)) + len(pictures) + len(profiles)
        return Part(summary, pictures, profiles, size)

    def discard_unused(self) -> None:
        """Remove the parts of scans that have left the page."""
        for name in self._manifest.files.keys() - self._used:
            self._manifest.remove(name)

    def _kept(
        self,
        scan: ScanFolder,
        record: dict[str, Any],
        files: Iterable[str],
        make: Callable[[], Any],
    ) -> tuple[Any, str]:
        name = f"{scan.series}_{scan.time:%Y%m%dT%H%M%S}_{'map' if files is _PICTURED else 'table'}"
        sources = {"scan": version_of(record), "layout": [__version__, layers.MOST_PIXELS]}
        for path in (scan.path / file for file in files):
            if path.exists():
                sources[path.name] = path.stat().st_mtime_ns
        self._used.add(name)
        self._manifest.refresh(name, sources, partial(_write, scan, make))
        head, body = (self._manifest.folder / name).read_text(encoding="ascii").splitlines()
        return json.loads(head), body


def _write(scan: ScanFolder, make: Callable[[], Any], path: Path) -> None:
    try:
        text = "\n".join(map(packing.as_json, make()))
    except FileError:
        raise
    except (OSError, RuntimeError, ValueError, LookupError, TypeError) as error:
        cause = f"holds damaged products ({error}). Run again with its Level 1 files."
        raise FileError(scan.path, cause) from error
    with writing(path):
        path.write_text(text, encoding="ascii")


def _origin(scan: ScanFolder, record: dict[str, Any]) -> dict[str, Any]:
    return {
        "time": f"{scan.time:%Y-%m-%d %H:%M}",
        "platform": record["platform"],
        "simulated": record["simulated"],
        "pictures": record["pictures"],
        "daylight": record["counts"].get("with_radius", 0) > 0,
        "inputs": [str(file["name"]) for file in record["inputs"]],
        "folder": scan.path.relative_to(scan.root).as_posix(),
    }
