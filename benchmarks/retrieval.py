"""Angles beside satpy's, the inversion beside NumPy's, and the cost of each further band."""

import dask
import numpy as np
from checks.data import data_folder, real_disk
from checks.pixels import pixel_table
from satpy import Scene
from satpy.modifiers.angles import get_angles

import congestus
from benchmarks.harness import measure, report
from congestus import observation
from congestus.radiation.solar import forward, grid

SAMPLE = 100_000
_BATCH = 2000


def plain_table(band: float) -> np.ndarray:
    """Return whole reflectance over a black surface, on (three angles, thickness, radius)."""
    axes = (grid.ZENITHS, grid.ZENITHS, grid.AZIMUTHS, grid.THICKNESSES, grid.RADII["liquid"])
    *angles, thickness, radius = np.ix_(*axes)
    return forward.reflectance("agri", band, "liquid", thickness, radius, *angles).reflectance


def numpy_radius(tables, visible, absorbing, angles) -> np.ndarray:
    """Invert in the usual way: blend each pixel's table, then search it. No surface or air."""
    steps = np.array([[grid.ZENITH_STEP], [grid.ZENITH_STEP], [grid.AZIMUTH_STEP]], "f4")
    position = angles / steps
    low = np.minimum(position.astype(int), np.array(tables[0].shape[:3])[:, None] - 2)
    share = (position - low).astype("f4")
    blended = np.zeros((2, len(visible), *tables[0].shape[3:]), "f4")
    for corner in np.ndindex(2, 2, 2):
        upper = np.array(corner)[:, None]
        weight = np.where(upper, share, 1 - share).prod(axis=0)[:, None, None]
        for total, table in zip(blended, tables, strict=True):
            total += weight * table[tuple(low + upper)]
    node = ((blended[0] < visible[:, None, None]).sum(axis=1) - 1).clip(0, grid.TOP_NODE - 1)
    thin, thick = (np.take_along_axis(blended, node[None, :, None] + k, 2)[:, :, 0] for k in (0, 1))
    along = ((visible[:, None] - thin[0]) / (thick[0] - thin[0])).clip(0, 1)
    excess = thin[1] + along * (thick[1] - thin[1]) - absorbing[:, None]
    root = excess.shape[1] - 2 - (excess[:, 1:] * excess[:, :-1] < 0)[:, ::-1].argmax(axis=1)
    near, far = (excess[np.arange(len(root)), root + k] for k in (0, 1))
    log_radii = np.log(grid.RADII["liquid"])
    return np.exp(np.interp(root + near / (near - far), np.arange(len(log_radii)), log_radii))


def inversion(ds) -> None:
    fields = [*(observation.reflectance(ds, band) for band in (0.65, 1.6)), *observation.angles(ds)]
    values = np.array([array.ravel() for array in dask.compute(*(item.data for item in fields))])
    values = values[:, (values[0] > 0.3) & (values[2] < 80) & (values[3] < 80)]
    start = values.shape[1] // 2
    values = values[:, start : start + SAMPLE]
    pixels = pixel_table({0.65: values[0], 1.6: values[1]}, values[2:])
    tables = [plain_table(band) for band in (0.65, 1.6)]

    def ours() -> np.ndarray:
        out = pixels.cloud.retrieve_re(phase="liquid", atmosphere=None, surface_albedo=0)
        return out.cloud_effective_radius.values

    def theirs() -> np.ndarray:
        batches = np.array_split(values, SAMPLE // _BATCH, axis=1)
        return np.concatenate([numpy_radius(tables, b[0], b[1], b[2:]) for b in batches])

    report(f"Inversion of {SAMPLE} real pixels", measure(ours), "NumPy", measure(theirs))
    print(f"  median difference in radius: {np.nanmedian(abs(ours() - theirs())):.2f} µm")


def angles(path) -> None:
    def ours() -> object:
        ds = congestus.open_agri(path)
        return dask.compute(*(ds[name].data for name in ds if str(name).endswith("_angle")))

    def theirs() -> object:
        scene = Scene(reader="agri_fy4b_l1", filenames=[path])
        scene.load(["C13"])
        return dask.compute(*(angle.data for angle in get_angles(scene["C13"])))

    report("Four angles of the disk", measure(ours), "satpy", measure(theirs, warm_up=False))


def further_bands(path) -> None:
    """Time each band from the file on, with the mask and phase that they share in memory."""
    ds = congestus.open_agri(path).cloud.classify_phase()
    for name in ("cloud_mask", "surface_type", "cloud_top_phase"):
        ds.variables[name].data = ds[name].data.persist()
    seconds = {
        band: measure(lambda b=band: ds.cloud.retrieve_re(b).cloud_effective_radius.values).wall
        for band in (1.6, 2.2, 3.7)
    }
    for band, wall in seconds.items():
        print(f"The disk at {band} µm: {wall:.2f} s, {wall / seconds[1.6]:.2f} × the first")


def main() -> None:
    path = real_disk(data_folder(__doc__))
    angles(path)
    inversion(congestus.open_agri(path))
    further_bands(path)


if __name__ == "__main__":
    main()
