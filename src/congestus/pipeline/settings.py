"""Everything that decides the numbers of a run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from os import PathLike
from pathlib import Path
from typing import Any

from congestus import _version
from congestus.core.errors import CongestusError
from congestus.core.paths import Input, as_input
from congestus.io.agri.calibration import parse_gains
from congestus.io.gains import Schedule
from congestus.observation.boxes import Box
from congestus.output import folder as output
from congestus.output.inputs import sha256
from congestus.pipeline.sources import ScanFiles, checked_gains

_FILES = ("sounding", "table")
_CHOICES: dict[str, tuple[Any, ...]] = {
    "band": (None, 1.6, 2.2, 3.7),
    "phase": ("auto", "liquid", "ice", "blend"),
    "resolution": (4000, 2000),
    "format": ("netcdf", "zarr"),
}


@dataclass(frozen=True)
class Settings:
    """The options of ``run`` that one output folder must keep to."""

    bbox: tuple[float, ...] | None = None
    band: float | None = None
    phase: str = "auto"
    resolution: int = 4000
    sounding: Input | None = None
    gains: Mapping[str, tuple[float, float]] | Schedule = field(default_factory=dict)
    fine: bool = False
    format: str = "netcdf"
    table: Path | None = None
    compact: bool = False
    no_gains: bool = False
    no_align: bool = False

    @classmethod
    def choose(cls, folder: Path, scans: Sequence[ScanFiles], **options: Any) -> "Settings":
        """Return the settings that the options ask for, with the defaults that need a look."""
        agri = [scan for scan in scans if not scan.reader]
        if options.get("resolution") is None:
            if output.has_settings(folder):
                options["resolution"] = output.read_settings(folder).get("resolution", 4000)
            else:
                fine = [not scan.lacks(2000) for scan in agri if not scan.lacks(4000)]
                options["resolution"] = 2000 if fine and all(fine) else 4000
        if options.get("band") is None and output.has_settings(folder):
            options["band"] = output.read_settings(folder).get("band")
        for name, allowed in _CHOICES.items():
            value = options.get(name, allowed[0])
            if value not in allowed:
                raise CongestusError(f"{name} must be one of {allowed}, not {value!r}.")
            options[name] = allowed[allowed.index(value)]
        if options.get("bbox") is not None:
            Box.of(options["bbox"])
            options["bbox"] = tuple(map(float, options["bbox"]))
        for name in _FILES:
            if (path := options.get(name)) is not None:
                if not isinstance(path, str | PathLike):
                    raise CongestusError(f"{name} must be a file here. Save it first.")
                options[name] = (
                    as_input(path) if name == "sounding" else Path(path).expanduser()
                ).absolute()
        options["no_align"] = not options.pop("align", True)
        is_given = options.get("gains") is not None
        gains = options["gains"] = checked_gains(options.get("gains"))
        options["no_gains"] = is_given and not gains
        if agri and len(agri) == len(scans) and not isinstance(gains, Schedule):
            # FY-4B has the most channels. The reader checks against each scan's own satellite.
            parse_gains(gains, "FY-4B")
        for name in ("fine", "compact"):
            options[name] = bool(options.get(name))
        return cls(**options)

    def reading(self) -> dict[str, Any]:
        """Return the keywords with which a scan's files are opened."""
        gains = {} if self.no_gains else self.gains or None
        return {"bbox": self.bbox, "gains": gains, "align": not self.no_align}

    def files(self) -> dict[str, Input]:
        """Return the settings that are files."""
        return {name: path for name in _FILES if (path := getattr(self, name))}

    def stored(self) -> dict[str, Any]:
        """Return the settings as the folder keeps them. A file counts by its contents."""
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        digests = {name: f"sha256:{sha256(path)}" for name, path in self.files().items()}
        if isinstance(self.gains, Schedule):
            digests["gains"] = f"sha256:{self.gains.digest}"
        return values | digests | {output.RELEASE: _version.__version__}
