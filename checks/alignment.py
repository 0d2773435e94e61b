"""What aligning AGRI's bands changes on the real disk, and whether planted offsets are found."""

import shutil
import tempfile
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage

import congestus
from checks.data import data_folder, real_disk
from checks.page import publish, real
from congestus import observation
from congestus.core.codes import Phase
from congestus.io.agri.alignment import Measured, Reference
from congestus.io.agri.header import read_header
from congestus.io.agri.scans import Scan

WEST_PACIFIC = (124, 16, 142, 32)
OTHER_BOXES = [(104, -9, 123, 6), (102, 18, 119, 32), (114, -27, 132, -14), (132, -10, 150, 6)]
OTHER_BOXES += [(50, -32, 68, -17)]
COASTAL_BANDS = ["C02", "C03", "C05", "C06", "C08"]
_TILE = 10


def flank_difference(ds: xr.Dataset) -> float:
    """Return the radius of warm cloud on its north-west flanks less that on its south-east ones."""
    red, radius = ds.C02.values, ds.cloud_effective_radius.values
    slope = sum(np.gradient(red)) / np.sqrt(2) / red
    warm = (ds.cloud_top_phase == Phase.LIQUID) & (ds.cloud_optical_thickness > 5)
    warm &= ds.retrieval_status == 0
    flanks = [radius[warm.values & side] for side in (slope > 0.1, slope < -0.1)]
    return np.subtract(*map(np.nanmedian, flanks)) if min(map(len, flanks)) >= 20 else np.nan


def edge_noise(ds: xr.Dataset, band: str, edge: np.ndarray) -> float:
    """Return how much a band's difference from 10.8 µm departs from its local mean, in K."""
    difference = (ds[band] - ds.C13).values
    return np.nanstd((difference - ndimage.convolve(difference, np.full((3, 3), 1 / 9)))[edge])


def scores(ds: xr.Dataset) -> dict[str, float]:
    ds = ds.compute().cloud.retrieve_re(1.6).cloud.retrieve_re(3.7, suffix="_37")
    phase, radii = ds.cloud_top_phase.values, ds.cloud_effective_radius.values
    others = ds.cloud_effective_radius_37.values
    cloud = (phase != Phase.CLEAR) & (phase != Phase.NO_DATA)
    south, east = np.gradient(ds.C13.values)
    edge = cloud & (np.hypot(south, east) > 3)
    apart = (radii - others)[(phase == Phase.LIQUID) & (ds.cloud_optical_thickness.values > 5)]
    ice = [100 * (phase[edge & side] == Phase.ICE).mean() for side in (south < -2, south > 2)]
    return {
        "Radius at 1.6 µm, north-west less south-east flanks, µm": flank_difference(ds),
        "Cloud with a radius at 1.6 µm, %": 100 * np.isfinite(radii[cloud]).mean(),
        "Cloud with a radius at 3.7 µm, %": 100 * np.isfinite(others[cloud]).mean(),
        "Scatter between those in warm cloud, µm": 1.4826
        * np.nanmedian(abs(apart - np.nanmedian(apart))),
        "Noise of 12 − 10.8 µm at edges, K": edge_noise(ds, "C14", edge),
        "Noise of 8.5 − 10.8 µm at edges, K": edge_noise(ds, "C12", edge),
        "Ice, northern less southern edges, points": ice[0] - ice[1],
    }


def _tiles(image: np.ndarray) -> np.ndarray:
    rows, columns = (size // _TILE for size in image.shape)
    whole = image[: rows * _TILE, : columns * _TILE].reshape(rows, _TILE, columns, _TILE)
    return whole.swapaxes(1, 2).reshape(-1, _TILE**2)


def _detail(band: xr.DataArray) -> np.ndarray:
    values = band.values
    if band.units == "K":
        values = np.exp(14388 / observation.central_wavelength(band) * (1 / 280 - 1 / values))
    return ndimage.gaussian_filter(values, 0.6) - ndimage.gaussian_filter(values, 1.5, radius=3)


def clear_coasts(ds: xr.Dataset) -> np.ndarray:
    """Return the tiles of sunlit, cloudless coast, which has neither shadows nor parallax."""
    land, sun = observation.is_land(ds).values, ds.solar_zenith_angle.values
    red, sea = (
        _tiles(ds.C02.values / np.cos(np.radians(sun))),
        ~ndimage.binary_dilation(land, None, 2),
    )
    steepest = _tiles(np.maximum(sun, ds.satellite_zenith_angle.values)).max(1)
    is_coast = (abs(_tiles(land).mean(1) - 0.5) < 0.35) & (_tiles(sea).sum(1) > 5) & (steepest < 75)
    is_dark = ((red * _tiles(sea)).max(1) < 13) & (red.max(1) < 38)
    return is_coast & is_dark & (_tiles(ds.C13.values).min(1) > 283)


def coastal_offset(ds: xr.Dataset, coasts: np.ndarray) -> float:
    """Return the largest median offset of a band from 10.8 µm along an axis, in pixels."""
    window = _detail(ds.C13)
    slopes = (ndimage.correlate1d(window, np.array([1, -8, 0, 8, -1]) / 12, i) for i in (0, 1))
    terms = np.stack([_tiles(image)[coasts] for image in (window, *slopes)], -1)
    medians = []
    for name in COASTAL_BANDS:
        found = []
        for known, band in zip(terms, _tiles(_detail(ds[name]))[coasts], strict=True):
            if np.isfinite(known.sum() + band.sum()):
                fit = np.linalg.lstsq(known, band)[0]
                found += [fit[1:] / fit[0]] * bool(np.var(band - known @ fit) < np.var(band) / 4)
        medians.append(np.median(found, 0))
    return float(np.abs(medians).max())


def measured(path: Path) -> Measured:
    return Reference.of(Scan((read_header(path),))).measured()


def planted_error(path: Path, folder: Path, most: float) -> float:
    """Move the bands of a copy with splines, and return the worst band's error in pixels."""
    copy, before = Path(shutil.copyfile(path, folder / path.name)), measured(path)
    planted = np.random.default_rng(0).uniform(-most, most, (len(before.sizes), 2))
    planted[list(before.sizes).index("C13")] = 0
    with h5py.File(copy, "r+") as file:
        for name, by in zip(before.sizes, planted, strict=True):
            stored = file[f"Data/NOMChannel{name[1:]}"]
            counts, table = stored[()], file[f"Calibration/CALChannel{name[1:]}"][()]
            seen = counts < table.size
            values = table[np.where(seen, counts, counts[1374, 1374])]
            moved = ndimage.shift(values, by, mode="nearest")
            order = np.flatnonzero(table > -1)[np.argsort(table[table > -1])]
            found = order[np.searchsorted(table[order], moved).clip(0, order.size - 1)]
            stored[()] = np.where(seen, found, counts)
    after, places = measured(copy), np.arange(250, 2500, 50)
    errors = []
    for band, by in enumerate(planted):
        old, new = (one.offsets.shift(band, places, places) for one in (before, after))
        change = (new.by_row - old.by_row)[:, :, None] + (new.by_column - old.by_column)[:, None]
        errors.append(np.sqrt(((change - by[:, None, None]) ** 2).sum(0).mean()))
    return max(errors)


def main() -> None:
    path, table, coasts = real_disk(data_folder(__doc__)), {}, None
    for label, align in {"As in the file": False, "Aligned": True}.items():
        first, *others = (
            scores(congestus.open_agri(path, bbox=box, align=align))
            for box in (WEST_PACIFIC, *OTHER_BOXES)
        )
        angles = ["solar_zenith_angle", "satellite_zenith_angle"]
        disk = congestus.open_agri(path, align=align)[[*COASTAL_BANDS, "C13", *angles]].compute()
        coasts = clear_coasts(disk) if coasts is None else coasts
        table[label] = {
            **pd.DataFrame(others).abs().mean(),
            "The flanks in the west Pacific, µm": next(iter(first.values())),
            "Worst band on clear coasts of the disk, pixels": coastal_offset(disk, coasts),
        }
    with tempfile.TemporaryDirectory() as folder:
        error = planted_error(path, Path(folder), 0.5)
    sizes = [size for size in measured(path).sizes.values() if size]
    publish(
        "alignment",
        real(
            f"The bands of the disk lie {min(sizes)} to {max(sizes)} pixel from 10.8 µm (root mean "
            "square). When each is moved by up to 0.5 pixel more along each axis, that is found to "
            f"within {error:.2f} pixel. The first seven rows are means of absolute values in five "
            "boxes. The method was designed in the west Pacific, which is not among them.",
            pd.DataFrame(table).round(2),
        ),
    )


if __name__ == "__main__":
    main()
