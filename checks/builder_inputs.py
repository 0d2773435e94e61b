"""Computes the data that the builder ships: band transmittances of the air, and ice optics.

    python -m checks.builder_inputs LIBRADTRAN ICE_OPTICS

LIBRADTRAN is the folder that holds libRadtran's ``bin`` and ``share``. Users never need to run
this. The gas absorption is REPTRAN's (Gasteiger et al. 2014), in intervals of 15 cm-1.
"""

import hashlib
import io
import json
import subprocess
import sys
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr
from scipy.interpolate import PchipInterpolator, RegularGridInterpolator

from congestus.core.errors import FileError
from congestus.core.files import open_netcdf
from congestus.radiation.build.crystals import NASA_BANDS, SOURCE
from congestus.radiation.build.spectra import DATA
from congestus.radiation.solar.grid import RADII

_CREDIT = (
    "Derived from VISTA-C (Copyright (c) 2026 Steven Platnick, MIT License) and from the ice "
    "optics of ECMWF's ecRad (Apache-2.0)"
)
_MIXTURE = "baum-general-habit-mixture_ice_scattering.nc"
_ATMOSPHERES = ("afglt", "afglms", "afglmw", "afglss", "afglsw")
_SOLAR_RANGES = ((430, 1000), (1450, 1800), (1950, 2500), (3000, 4900))  # nm
_CLOUD_TOPS = (0, 1, 2, 3, 4, 6, 8, 10, 12, 15)  # km
_THERMAL_RANGES = ((3.2, 4.8), (5.2, 14.6))  # µm
_LEVELS = np.r_[np.arange(0, 18.1, 0.5), 19, 20, 22, 25, 30, 35, 40, 50]  # km
_PROFILE_COUNT = 50
_AIR_MASSES = np.array([1, 1.6, 2.4, 3.6])
_STEP = 1e-4
_MOLECULES_PER_HPA = 100 / 9.81 / 0.02896 * 6.022e23  # in a square metre


def solar_transmittance(root: Path) -> xr.Dataset:
    """Return the transmittance of the air above cloud tops, for the direct beam."""
    cases, spectra = [], []
    for name in _ATMOSPHERES:
        height, pressure, _, _, ozone, _, vapour = _afgl(root, name)
        fine = np.linspace(0, 100, 2001)
        water, dobson = (
            np.cumsum(np.exp(np.interp(fine, height, np.log(density)))[::-1])[::-1] * 5000 / unit
            for density, unit in ((vapour, 3.343e22), (ozone, 2.687e16))
        )
        for air_mass in (2, 3, 5, 9):
            runs = [_uvspec(root, name, air_mass, *limits) for limits in _SOLAR_RANGES]
            wavelength, direct = np.concatenate(runs).reshape(-1, len(_CLOUD_TOPS), 2).T
            spectra.extend(direct * air_mass)
            for top in _CLOUD_TOPS:
                above = (np.interp(top + 0.025, fine, column) for column in (water, dobson))
                cases.append([air_mass, np.interp(top, height, pressure), *above])
    names = ("air_mass", "pressure", "vapour", "ozone")
    coords = {name: ("case", values) for name, values in zip(names, np.array(cases).T, strict=True)}
    spectrum = (("case", "wavelength"), np.array(spectra))
    return xr.Dataset({"transmittance": spectrum}, coords | {"wavelength": wavelength[0] / 1000})


def _afgl(root: Path, name: str) -> np.ndarray:
    """Return km, hPa, K and the molecules in a cm3 of air, ozone, oxygen and vapour, upward."""
    return np.loadtxt(root / f"share/libRadtran/data/atmmod/{name}.dat")[::-1, :7].T


def _uvspec(root: Path, atmosphere: str, air_mass: float, low: int, high: int) -> np.ndarray:
    data = root / "share/libRadtran/data"
    options = f"""
        data_files_path {data}
        atmosphere_file {data}/atmmod/{atmosphere}.dat
        mol_abs_param reptran coarse
        mixing_ratio co2 415
        mixing_ratio ch4 1.9
        no_scattering mol
        rte_solver twostr
        sza {np.degrees(np.arccos(1 / air_mass))}
        wavelength {low} {high}
        zout {" ".join(map(str, _CLOUD_TOPS))}
        output_quantity transmittance
        output_user lambda edir
        quiet
    """
    run = subprocess.run(
        [root / "bin/uvspec"], input=options, capture_output=True, text=True, check=True
    )
    return np.loadtxt(io.StringIO(run.stdout))


def thermal_transmittance(root: Path) -> xr.Dataset:
    """Return the transmittance from each level to space, in randomly changed atmospheres."""
    pressure, temperature, vapour, ozone = _profiles(root)
    stem = root / "share/libRadtran/data/correlated_k/reptran/reptran_thermal_coarse"
    index = _read(f"{stem}.cdf")
    middle, humidity, ozone = (np.sqrt(v[:, 1:] * v[:, :-1]) for v in (pressure, vapour, ozone))
    layers = (middle, (temperature[:, 1:] + temperature[:, :-1]) / 2, humidity)
    aloft = np.minimum(middle / 150, 1)  # N2O and CH4 are destroyed in the stratosphere
    gases = {"H2O": humidity, "O3": ozone, "N2O": 335e-9 * aloft**0.5, "CH4": 1.9e-6 * aloft**0.2}
    gases |= {"CO2": 420e-6, "CO": 1e-7, "O2": 0.209, "N2": 0.781}
    depth = np.zeros((*pressure.shape, len(index["wvl"])))
    for gas, share in gases.items():
        stored = _read(f"{stem}.lookup.{gas}.cdf")
        molecules = share * -np.diff(pressure) * _MOLECULES_PER_HPA
        absorbed = _cross_section(stored, *layers) * molecules[..., None]
        depth[:, :-1, stored["wvl_index"] - 1] += np.cumsum(absorbed[:, ::-1], 1)[:, ::-1]

    centres = (index["wvlmin"] + index["wvlmax"]) / 2000
    wanted = np.any([(low < centres) & (centres < high) for low, high in _THERMAL_RANGES], axis=0)
    spectra = []
    for interval in np.flatnonzero(wanted):
        count = index["nwvl_in_band"][interval]
        lines, weights = (index[name][:count, interval] for name in ("iwvl", "iwvl_weight"))
        paths = np.multiply.outer(_AIR_MASSES, depth[..., lines - 1])
        spectra.append(np.average(np.exp(-paths), axis=-1, weights=weights))
    dims = ("profile", "level")
    return xr.Dataset(
        {"transmittance": (("wavelength", "air_mass", *dims), np.array(spectra))},
        {
            "wavelength": centres[wanted],
            "air_mass": _AIR_MASSES,
            "pressure": (dims, pressure),
            "temperature": (dims, temperature),
            "vapour": (dims, vapour),
        },
    )


def _profiles(root: Path) -> np.ndarray:
    """Return hPa, K and the mixing ratios of vapour and ozone. The first five are AFGL's own."""
    random = np.random.default_rng(1)
    knots, moisture = [0, 2, 5, 9, 14, 18, 50], np.array([0.3, 0.5, 0.8, 0.8, 0.6, 0.1, 0])
    profiles = []
    for number in range(_PROFILE_COUNT):
        height, hpa, kelvin, air, ozone, _, water = _afgl(root, _ATMOSPHERES[number % 5])
        pressure, temperature, vapour, ozone = (
            np.exp(np.interp(_LEVELS, height, np.log(values)))
            for values in (hpa, kelvin, water / air, ozone / air)
        )
        if number >= len(_ATMOSPHERES):
            temperature += np.interp(_LEVELS, knots, random.normal(0, 4, len(knots)))
            vapour *= np.exp(np.interp(_LEVELS, knots, random.normal(0, moisture)))
            saturated = 6.112 * np.exp(17.62 * (temperature - 273.15) / (temperature - 30.03))
            vapour = np.minimum(vapour, saturated / pressure)
        profiles.append([pressure, temperature, vapour, ozone])
    return np.moveaxis(np.array(profiles), 1, 0)


def _read(path: str) -> dict[str, Any]:
    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        return {name: variable[:] for name, variable in file.variables.items()}


def _cross_section(
    stored: dict[str, Any], pressure: np.ndarray, temperature: np.ndarray, vapour: np.ndarray
) -> np.ndarray:
    """Return m2 for each molecule, with the representative wavelengths on the last axis."""
    heights, height = -np.log(stored["pressure"]), -np.log(100 * pressure)
    warming = temperature - np.interp(height, heights, stored["t_ref"])
    axes = (stored["t_pert"], stored["vmrs"], heights)
    points = [
        np.clip(values, axis.min(), axis.max())
        for values, axis in zip((warming, vapour, height), axes, strict=True)
    ]
    interpolate = RegularGridInterpolator(axes, np.moveaxis(stored["xsec"], 2, -1).astype(float))
    return 1e-20 * interpolate(np.stack(points, axis=-1))


def condense(folder: Path) -> xr.Dataset:
    """Return what the builder needs of the published files, at the radii of the lookup tables."""
    found = {path.name: path for path in sorted(folder.rglob("*"), reverse=True)}
    # Without NASA's 0.86 µm band, its 0.65 µm band serves.
    bands = [name for name in NASA_BANDS if name != "modis_b2" or f"ice_{name}.json" in found]
    names = ["grid_ice.json", _MIXTURE, *(f"ice_{band}.json" for band in bands)]
    if missing := [name for name in names if name not in found]:
        raise FileError(folder, f"holds no {missing[0]}.")
    paths = [found[name] for name in names]
    angles, weights = _json(paths[0], "ang_deg", "wt")
    rows = []
    for path in paths[2:]:
        radii, efficiency, albedo, g, phase = _json(path, "cer_um", "qext", "ssa", "g", "pf")
        quantities = (efficiency, 1 - albedo, g, np.log(phase))
        rows.append([PchipInterpolator(radii, values)(RADII["ice"]) for values in quantities])
    labels = ("efficiency", "coalbedo", "asymmetry", "log_phase_function")
    columns = zip(labels, map(np.array, zip(*rows, strict=True)), strict=True)
    variables = {label: (("band", "radius", "angle")[: v.ndim], v) for label, v in columns}
    wavelength, mixture = _read_mixture(paths[1])
    digests = (f"{hashlib.sha256(path.read_bytes()).hexdigest()}  {path.name}" for path in paths)
    coords = {"band": bands, "radius": RADII["ice"], "wavelength": wavelength, "angle": angles}
    return xr.Dataset(
        {**variables, "mixture": (("quantity", "radius", "wavelength"), mixture)},
        {**coords, "weight": ("angle", weights)},
        {"source": SOURCE, "credit": _CREDIT, "files_sha256": "\n".join(digests)},
    ).assign_attrs(format_version=1)


def _read_mixture(path: Path) -> tuple[np.ndarray, np.ndarray]:
    try:
        with open_netcdf(path) as stored:
            ds = stored.load().sortby("wavelength").astype(float)
        ds = ds.isel(wavenumber=(ds.wavelength > 0.4e-6) & (ds.wavelength < 16e-6))
        coalbedo = 1 - ds.single_scattering_albedo
        values = np.array([ds.mass_extinction_coefficient, coalbedo, ds.asymmetry_factor])
    except (OSError, KeyError, AttributeError) as error:
        raise FileError(
            path, f"is not ecRad's ice optics file for Baum's habit mixture ({error})"
        ) from error
    by_radius = PchipInterpolator(ds.effective_radius * 1e6, values, axis=1)
    return ds.wavelength.values * 1e6, by_radius(RADII["ice"])


def _json(path: Path, *keys: str) -> list[np.ndarray]:
    try:
        content = json.loads(path.read_bytes())
        return [np.array(content[key], float) for key in keys]
    except (ValueError, KeyError, TypeError) as error:
        raise FileError(path, f"is not VISTA-C's ice optics ({error!r})") from error


def main(root: Path, ice_optics: Path) -> None:
    source = "Computed with REPTRAN coarse (Gasteiger et al. 2014) of libRadtran 2.0.6"
    packed = {"zlib": True, "complevel": 9, "shuffle": True}
    steps = packed | {"dtype": "i2", "scale_factor": _STEP, "_FillValue": -1}
    for name, compute in (("solar", solar_transmittance), ("thermal", thermal_transmittance)):
        ds = compute(root).sortby("wavelength").assign_attrs(source=source, format_version=1)
        ds.to_netcdf(DATA / f"{name}_gases.nc", encoding={"transmittance": steps})
    ice = condense(ice_optics)
    ice.to_netcdf(DATA / "ice.nc", encoding={name: packed | {"dtype": "f4"} for name in ice})


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
