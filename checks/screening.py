"""How many real pixels the screen removes, and how much planted damage it finds."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from satpy import Scene

import congestus
from checks import imagers
from checks.data import data_folder
from checks.page import publish, real, simulated
from checks.tracking import open_sequence
from congestus import observation
from congestus.cloud.screening.step import screen
from congestus.observation.damage import band_bit
from congestus.sensors import ROLES

TILE = 64
TRIALS = 200


def open_abi(folder: Path) -> xr.Dataset:
    scene = Scene(reader="abi_l1b", filenames=[str(path) for path in folder.glob("*.nc")])
    scene.load(scene.available_dataset_names())
    return congestus.from_scene(scene)


def flags_of(ds: xr.Dataset) -> np.ndarray:
    return screen(ds)["image_damage"].values


def window_only(ds: xr.Dataset) -> xr.Dataset:
    return ds[[observation.find_band(ds, 10.8).name]]


def real_images(data: Path, disk: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    yield "FY-4B disk", disk
    yield "FY-4B disk, 10.8 µm alone", window_only(disk)
    # A narrow crop has the least evidence: its lines may lie wholly in glint, desert or an anvil.
    tiles = disk.drop_vars(list(disk.coords)).coarsen(x=TILE, boundary="trim")
    yield f"FY-4B disk, in strips {TILE} pixels wide", tiles.construct(x=("strip", "x"))
    for folder in sorted((data / "goes17_abi").glob("*_2*")):
        yield f"GOES-17 {folder.name}", open_abi(folder).compute()
    yield "SEVIRI", imagers.seviri(data.parent)
    yield "MODIS", imagers.modis(data.parent)
    for name in ("convection", "typhoon"):
        yield f"FY-4A {name}", open_sequence(data / "fy4a_infrared" / name)


def spikes_found(ds: xr.Dataset, depth: float) -> float:
    """Return the share of pixels that are flagged after being made `depth` K too cold."""
    band, random = observation.find_band(ds, 10.8), np.random.default_rng(0)
    spaced = random.choice(np.array(band.shape).prod() // 25 - 1, TRIALS, replace=False)
    places = tuple(5 * index + 2 for index in np.divmod(spaced, band.shape[1] // 5))
    values = band.values.copy()
    values[places] -= depth
    return float((flags_of(ds.assign({band.name: band.copy(data=values)}))[places] > 0).mean())


def lines_found(ds: xr.Dataset, offset: float | None) -> float:
    """Return the share of lines that are flagged after an `offset`, or else as random values."""
    band = observation.find_band(ds, 10.8)
    values = band.values.copy()
    lines = values[5::10]
    lines[:] = lines + offset if offset else np.random.default_rng(0).uniform(180, 320, lines.shape)
    return float((flags_of(ds.assign({band.name: band.copy(data=values)}))[5::10] > 0).mean())


def blocks_found(ds: xr.Dataset, offset: float) -> float:
    """Return the share of pixels that are flagged in blocks of 8 by 30 that have an `offset`."""
    band = observation.find_band(ds, 10.8)
    row, column = np.indices(band.shape)
    blocks = (row % 40 >= 32) & (column % 100 >= 70)
    damaged = band.copy(data=band.values + np.float32(offset) * blocks)
    return float((flags_of(ds.assign({band.name: damaged}))[blocks] > 0).mean())


def flagged_pixels(ds: xr.Dataset) -> dict[str, int]:
    """Count the pixels, and the measurements that are flagged although they have a value."""
    flags, lost = flags_of(ds), 0
    for role in ROLES:
        if observation.has_band(ds, role):
            band = observation.find_band(ds, role)
            lost += int((((flags & band_bit(role)) > 0) & band.notnull().values).sum())
    return {"Pixels": flags.size, "Measurements flagged": lost}


def main() -> None:
    data = data_folder(__doc__) / "data"
    warnings.simplefilter("ignore", congestus.CongestusWarning)
    disk = congestus.open_agri(data / "fy4b_disk").compute()
    clean = pd.DataFrame({name: flagged_pixels(ds) for name, ds in real_images(data, disk)}).T
    storms, found = disk.isel(y=slice(1200, 1600), x=slice(1350, 1850)), {}
    for heading, ds in {"All bands": storms, "10.8 µm alone": window_only(storms)}.items():
        found[heading] = {
            "Random lines": lines_found(ds, None),
            "Lines 10 K too cold": lines_found(ds, -10),
            "Lines 7 K too cold": lines_found(ds, -7),
            "Blocks 10 K too cold": blocks_found(ds, -10),
            "Blocks 20 K too cold": blocks_found(ds, -20),
            "Blocks 20 K too warm": blocks_found(ds, 20),
        } | {f"Pixels {depth} K too cold": spikes_found(ds, depth) for depth in (10, 20, 40)}
    removed = clean["Measurements flagged"].sum()
    print(clean)
    publish(
        "screening",
        real(
            f"The screen flags {removed} measurements in the disk (whole, at 10.8 µm alone and in "
            "narrow strips), two GOES-17 scans, SEVIRI, MODIS and the sequences."
        ),
        simulated(
            "We added damage to the disk's 10.8 µm band over Borneo and Java. The table gives "
            "the per cent of it that is found.",
            (100 * pd.DataFrame(found)).round(),
        ),
    )
    raise SystemExit(int(removed > 0))


if __name__ == "__main__":
    main()
