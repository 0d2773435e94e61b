"""From spectral responses to a table: optics, then the solver in parallel, then packing."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import Any

import dask
import numpy as np
import xarray as xr
from dask.callbacks import Callback

from congestus.core.atomic import replacing
from congestus.core.errors import CongestusError
from congestus.radiation.build import droplets, infrared, nodes, packing
from congestus.radiation.build.crystals import IceLibrary
from congestus.radiation.build.optics import Optics
from congestus.radiation.build.spectra import Response, returned_shares
from congestus.radiation.solar import grid
from congestus.radiation.solar.lookup import FORMAT_VERSION
from congestus.radiation.thermal import lookup as thermal_lookup
from congestus.sensors import ROLES

Progress = Callable[[str, int, int], None]
"""Told the stage, how many of its steps are done, and how many there are."""

# Sister instruments share cloud optics if absorption differs by less: about 0.3 µm of radius.
_SAME_ABSORPTION = 0.035
_NOMINAL_VISIBLE = Response("0.65 µm", np.array([0.64, 0.66]), np.ones(2))


@dataclass(frozen=True)
class _Part:
    """One channel's optics for one phase."""

    sub_bands: list[Optics]
    shares: np.ndarray
    visible_efficiency: np.ndarray


def build_tables(
    sensor: str,
    channels: Sequence[tuple[str, Response]],
    output: Path,
    work_folder: Path,
    *,
    workers: int | None = None,
    progress: Progress = lambda stage, done, total: None,
) -> None:
    """Write the lookup tables of `channels`, each a platform ("" for any) and its response.

    Solved pieces are kept in `work_folder`, so that a second call goes on where one stopped.
    """
    _check(channels)
    ice = IceLibrary()
    solar = [channel for channel in channels if not channel[1].is_thermal]
    thermal = [channel for channel in channels if channel[1].is_thermal]
    output.parent.mkdir(parents=True, exist_ok=True)
    ds = _solar_tables(solar, ice, work_folder, workers, progress) if solar else xr.Dataset()
    ds.attrs |= {"title": f"Lookup tables for {sensor}", "sensor": sensor}
    ds.attrs["table_format_version"] = np.int32(FORMAT_VERSION)
    solved = []
    for platform, response in thermal:
        solved.append(infrared.thermal_channel(platform, response, ice))
        progress("Thermal bands", len(solved), len(thermal))
    with replacing(output) as temporary:
        ds.to_netcdf(temporary, engine="h5netcdf")
        if solved:
            thermal_lookup.write(temporary, solved, sensor=sensor, source=infrared.SOURCE)


def _solar_tables(
    channels: Sequence[tuple[str, Response]],
    ice: IceLibrary,
    work_folder: Path,
    workers: int | None,
    progress: Progress,
) -> xr.Dataset:
    distinct, indices = _share_optics([response for _, response in channels], ice)
    parts = _optics(distinct, ice, progress)
    work_folder.mkdir(parents=True, exist_ok=True)
    _solve(parts, work_folder, workers, progress)

    packed: list[dict[str, np.ndarray]] = []
    for part in parts:
        progress("Packing", len(packed), len(parts))
        mean = nodes.band_mean(part.sub_bands, part.shares, part.visible_efficiency, work_folder)
        count = np.array(len(part.sub_bands), np.int32)
        packed.append(packing.compress(mean) | {"sub_band_count": count})
    progress("Packing", len(parts), len(parts))
    return packing.as_dataset(channels, indices, packed, ice.checksums)


def _check(channels: Sequence[tuple[str, Response]]) -> None:
    for (platform, one), (other_platform, other) in combinations(channels, 2):
        alike = abs(one.centre / other.centre - 1) < 0.01 or (one.band and one.band == other.band)
        if platform != other_platform or not alike:
            continue
        if one.name == other.name and np.array_equal(one.response, other.response):
            raise CongestusError(f"The response file {one.name} is named twice. Give it once.")
        names = f"{one.name} and {other.name}"
        raise CongestusError(
            f"{f'Two files called {one.name}' if one.name == other.name else names} are both the "
            f"{one.band or round(one.centre, 1)} µm band. Give one, or name each one's satellite: "
            "PLATFORM=FILE."
        )
    bands = sorted({response.band for _, response in channels if response.band})
    if bands and not bands[0] < 1 < bands[-1]:
        raise CongestusError(
            "A solar lookup table needs the response of a 0.65 or 0.86 µm band, and of one or more "
            f"of 1.6, 2.2 and 3.7 µm; these are {', '.join(map(str, bands))} µm."
        )
    centres = [response.centre for _, response in channels if response.is_thermal]
    if centres and not any(ROLES[10.8][0] <= centre <= ROLES[10.8][1] for centre in centres):
        raise CongestusError("The thermal bands need the response of a 10.8 µm band among them.")


def _share_optics(responses: list[Response], ice: IceLibrary) -> tuple[list[Response], list[int]]:
    """Return the responses that need optics of their own, and which of them serves each."""

    def absorption(response: Response) -> np.ndarray:
        spectra = [droplets.absorption_spectrum(response), ice.absorption_spectrum(response)]
        return np.array(spectra) @ response.solar_weights

    distinct: list[Response] = []
    indices = []
    for response in responses:
        alike = (
            index
            for index, other in enumerate(distinct)
            if other.band == response.band
            and np.allclose(absorption(response), absorption(other), _SAME_ABSORPTION, 1e-4)
        )
        indices.append(next(alike, len(distinct)))
        if indices[-1] == len(distinct):
            distinct.append(response)
    return distinct, indices


def _optics(responses: list[Response], ice: IceLibrary, progress: Progress) -> list[_Part]:
    """Return the optics of each response for each phase, the phase varying fastest."""
    sources: dict[str, Any] = {"liquid": droplets, "ice": ice}

    def both_phases(response: Response) -> dict[str, list[Optics]]:
        return {name: sources[name].band_optics(response, grid.RADII[name]) for name in grid.PHASES}

    optics = []
    for response in responses:
        optics.append(both_phases(response))
        progress("Optics", len(optics), len(responses))
    bands = [response.band for response in responses]
    visible = optics[bands.index(0.65)] if 0.65 in bands else both_phases(_NOMINAL_VISIBLE)
    return [
        _Part(
            item[phase],
            returned_shares(response, sources[phase].absorption_spectrum(response)),
            np.mean([sub.extinction_efficiency for sub in visible[phase]], axis=0),
        )
        for response, item in zip(responses, optics, strict=True)
        for phase in grid.PHASES
    ]


def _solve(parts: list[_Part], folder: Path, workers: int | None, progress: Progress) -> None:
    columns = (
        nodes.column(optics, radius, efficiency)
        for part in parts
        for optics in part.sub_bands
        for radius, efficiency in enumerate(part.visible_efficiency)
    )
    pieces = {nodes.piece_path(folder, layers): layers for layers in columns}
    tasks = [
        dask.delayed(nodes.solve_piece)(dask.delayed(layers, traverse=False), path)
        for path, layers in pieces.items()
        if not path.exists()
    ]

    def report(*_: object) -> None:
        progress("DISORT", sum(path.exists() for path in pieces), len(pieces))

    report()
    with Callback(posttask=report):
        dask.compute(*tasks, scheduler="processes", num_workers=workers, chunksize=1)
