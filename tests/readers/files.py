"""Small simulated AGRI files, and ways to alter them."""

import h5py
import numpy as np
from tests.simulate.agri_files import write_agri

ORIGIN = (600, 1300)
SHAPE = (12, 16)
SOLAR_STEP = 0.0285  # one count, in per cent


def ramp(low, high, shape=SHAPE):
    """Values that differ in every pixel, and are linear in position whatever the resolution."""
    rows, columns = ((np.arange(n) + 0.5) / n for n in shape)
    return low + (high - low) * (0.7 * rows[:, None] + 0.3 * columns)


def scan(folder, data=None, *, resolution=4000, origin=ORIGIN, **options):
    """Write a file of the usual region; `origin` is in 4 km pixels."""
    factor = 4000 // resolution
    shape = (SHAPE[0] * factor, SHAPE[1] * factor)
    if data is None:
        window = "C12" if options.get("platform") == "FY-4A" else "C13"
        data = {"C02": ramp(0.1, 0.9, shape)}
        data |= {window: ramp(200, 300)} if resolution == 4000 else {}
    origin = (origin[0] * factor, origin[1] * factor)
    return write_agri(folder, data, resolution=resolution, origin=origin, **options)


def geo(folder, azimuth=240.0, **options):
    angles = {
        "solar_zenith_angle": ramp(20, 30),
        "solar_azimuth_angle": azimuth,
        "satellite_zenith_angle": 35.0,
        "satellite_azimuth_angle": 180.0,
        "sun_glint_angle": 55.0,
    }
    return scan(folder, angles, **options)


def counts(*values):
    """An image of counts whose first row starts with `values`."""
    image = np.full(SHAPE, 1000, np.uint16)
    image[0, : len(values)] = values
    return image


def path_in(file, name):
    return next(path for path in (name, *(f"{group}/{name}" for group in file)) if path in file)


def stored(path, name):
    with h5py.File(path) as file:
        return file[path_in(file, name)][()]


def replace(path, name, data=None, attrs=None, **layout):
    """Store a dataset anew, with other values, attributes or layout."""
    with h5py.File(path, "r+") as file:
        where = path_in(file, name)
        kept = dict(file[where].attrs) | (attrs or {})
        data = file[where][()] if data is None and "shape" not in layout else data
        del file[where]
        file.create_dataset(where, data=data, **layout).attrs.update(kept)
    return path


def renamed(path, old, new):
    return path.rename(path.with_name(path.name.replace(old, new)))
