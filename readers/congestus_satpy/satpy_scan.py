"""One scan in satpy's terms: what can be loaded, and DataArrays with satpy's attributes."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import xarray as xr
from pyresample.geometry import AreaDefinition
from satpy.coords import add_crs_xy_coords
from satpy.dataset import DataID

from congestus import observation
from congestus.core.errors import FileError
from congestus.core.paths import Paths
from congestus.io.agri import grid
from congestus.io.agri.calibration import Gains, choose_gains
from congestus.io.agri.dataset import build_dataset, prefer_stored
from congestus.io.agri.finding import LEVEL_1
from congestus.io.agri.fine import fine_file, read_subpixels
from congestus.io.agri.header import ANGLES, read_header
from congestus.io.agri.scans import channels_of, collect_scans
from congestus.observation.subpixel import SUBPIXEL
from congestus.sensors.agri import FIRE_CHANNEL

_GLINT = "solar_glint_angle"


class SatpyScan:
    """The files of one Scene."""

    def __init__(self, paths: Paths, gains: Mapping[str, Any] | None, *, align: bool) -> None:
        self._scan, *later = collect_scans(map(read_header, LEVEL_1.find_anywhere(paths)))
        self.first = self._scan.files[0]
        if later:
            raise FileError(
                later[0].files[0].path,
                f"has a different time from {self.first.path.name}, and a Scene holds one scan. "
                "Use satpy's group_files or MultiScene.from_files, or congestus.open_agri",
            )
        self._gains, attrs = choose_gains(gains, [self._scan])
        self._attrs, self._align = {"sensor": "agri", **attrs}, align

    def offers(self) -> Iterator[dict[str, Any]]:
        """Yield the keys of all that can be loaded: everything on the grid of every file."""
        for resolution in sorted({file.resolution for file in self._scan.files}):
            for name in (*ANGLES, *(SUBPIXEL if fine_file(self._scan, resolution) else ())):
                yield {"name": name, "resolution": resolution}
            for name, channel in channels_of([self._scan]).items():
                key = {"name": name, "resolution": resolution, "wavelength": channel.wavelength}
                source = self._scan.file_for(name, resolution)
                for calibration in channel.calibrations:
                    if calibration != "counts" or (source and source.resolution == resolution):
                        yield key | {"calibration": calibration}

    def preferred(self, matches: list[DataID]) -> list[DataID]:
        """Return the matches of a query, less those that a better one makes needless."""
        matches = [key for key in matches if key["name"] != FIRE_CHANNEL] or matches
        default = self._scan.default_resolution
        return [key for key in matches if key["resolution"] == default] or matches

    def load(self, keys: Sequence[DataID]) -> Iterator[tuple[DataID, xr.DataArray]]:
        """Yield each key with its lazy array."""
        groups: dict[tuple[int, str | None], list[DataID]] = {}
        for key in keys:
            calibration = key["calibration"].name if key.get("calibration") else None
            groups.setdefault((key["resolution"], calibration), []).append(key)
        for (resolution, calibration), group in groups.items():
            window = self._scan.window(resolution)
            wanted = {key["name"]: calibration for key in group if calibration}
            gains = [Gains()] if calibration == "counts" else self._gains
            ds = build_dataset([self._scan], window, wanted, gains, align=self._align)
            if any(key["name"] in SUBPIXEL for key in group):
                chunks = ds["latitude"].data.chunks
                found = read_subpixels([self._scan], window, chunks, align=self._align)
                for name, image in found.items():
                    ds[name] = ("y", "x"), image, SUBPIXEL[name]
            area = self._area(window)
            for key in group:
                variable = self._glint(ds, window) if key["name"] == _GLINT else ds[key["name"]]
                yield key, self._labelled(variable, ds, area)

    def _glint(self, ds: xr.Dataset, window: grid.Window) -> xr.DataArray:
        angle = prefer_stored(_GLINT, observation.glint_angle(ds).data, [self._scan], window)
        return xr.DataArray(angle, attrs={"long_name": "solar glint angle", "units": "degree"})

    def _area(self, window: grid.Window) -> AreaDefinition:
        view, (rows, columns) = self.first.view, window.shape
        return AreaDefinition(
            f"{self.first.region}_{window.resolution}m",
            f"{self.first.platform} AGRI from {view.longitude:g}°E",
            "geos",
            grid.crs(view),
            columns,
            rows,
            grid.extent(view, window),
        )

    def _labelled(self, source: xr.DataArray, ds: xr.Dataset, area: AreaDefinition) -> xr.DataArray:
        view = self.first.view
        attrs = {
            **{key: value for key, value in source.attrs.items() if key != "grid_mapping"},
            **{key: ds.attrs[key] for key in ds.attrs.keys() & {"simulated", "platform_name"}},
            **self._attrs,
            "area": area,
            "start_time": self.first.start,
            "end_time": self.first.end,
            "orbital_parameters": {
                f"{kind}_{what}": value
                for kind in ("satellite_nominal", "projection")
                for what, value in {
                    "longitude": view.longitude,
                    "latitude": 0.0,
                    "altitude": view.height,
                }.items()
            },
        }
        lines = {"acq_time": ds["acq_time"].variable}
        return add_crs_xy_coords(xr.DataArray(source.data, lines, ("y", "x"), attrs=attrs), area)
