"""The stored form of a table, with the record of what it was made from."""

import hashlib
from collections.abc import Sequence
from importlib import metadata

import numpy as np
import xarray as xr

from congestus._version import __version__
from congestus.radiation import planck
from congestus.radiation.build import crystals, droplets, gases, solver
from congestus.radiation.build.spectra import Response
from congestus.radiation.solar import grid
from congestus.radiation.solar.lookup import MODE_COUNT
from congestus.radiation.solar.model import Gases

_CLOUD = ("thickness", "radius_node")
_DIMENSIONS = {
    "geometry_modes": ("mode", "solar_zenith", "view_zenith", "relative_azimuth"),
    "cloud_modes": ("mode", *_CLOUD),
    "transmittance": ("view_zenith", *_CLOUD),
    "plane_albedo": ("view_zenith", *_CLOUD),
    "spherical_albedo": _CLOUD,
    "log_single_scattering": ("scattering_angle", "radius_node"),
    "scaled_extinction": ("radius_node",),
    "packing_error": (),
    "sub_band_count": (),
}
_STEPS = {
    "geometry_modes": 2e-4,
    "transmittance": 1e-5,
    "plane_albedo": 1e-5,
    "log_single_scattering": 2e-4,
}


def compress(table: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Replace multiple scattering by its leading singular vectors, and note the largest error."""
    table = dict(table)
    full = table.pop("multiple_scattering")
    matrix = full.reshape(-1, np.prod(full.shape[-2:]))
    scale = np.abs(matrix).mean(axis=0) + 0.01  # so that thin clouds count as much as thick
    left, weights, right = np.linalg.svd(matrix / scale, full_matrices=False)
    step = _STEPS["geometry_modes"]
    geometry = np.round(left[:, :MODE_COUNT] * weights[:MODE_COUNT] / step) * step
    cloud = right[:MODE_COUNT] * scale
    table["geometry_modes"] = geometry.T.reshape(MODE_COUNT, *full.shape[:3])
    table["cloud_modes"] = cloud.reshape(MODE_COUNT, *full.shape[3:]).astype(np.float32)
    table["log_single_scattering"] = np.log(table.pop("single_scattering"))
    table["packing_error"] = np.max(np.abs(geometry @ cloud - matrix) / (np.abs(matrix) + 0.01))
    return table


def as_dataset(
    channels: Sequence[tuple[str, Response]],
    optics_indices: list[int],
    tables: list[dict[str, np.ndarray]],
    ice_checksums: str,
) -> xr.Dataset:
    """Return what ``to_netcdf`` stores as a table file. In `tables` the phase varies fastest."""
    ds = xr.concat([_channel(*channel) for channel in channels], "channel", data_vars="all")
    ds["optics_index"] = "channel", np.array(optics_indices, np.int32)
    for name, dimensions in _DIMENSIONS.items():
        values = np.array([table[name] for table in tables])
        values = values.reshape(-1, len(grid.PHASES), *values.shape[1:])
        ds[name] = ("optics", "phase", *dimensions), values
        ds[name].encoding = {"zlib": True, "complevel": 9, "chunksizes": (1, 1, *values.shape[2:])}
        if name in _STEPS:
            whole = np.round(values / _STEPS[name]).astype(np.int32)
            ds[name] = ds[name].copy(data=whole).assign_attrs(scale_factor=_STEPS[name])
    versions = (f"{name} {metadata.version(name)}" for name in ("miepython", "nanodisort"))
    return ds.assign_coords(
        phase=list(grid.PHASES),
        radius=(("phase", "radius_node"), [grid.RADII[phase] for phase in grid.PHASES]),
        thickness=grid.SOLVED_THICKNESSES,
        solar_zenith=grid.ZENITHS,
        view_zenith=grid.ZENITHS,
        relative_azimuth=grid.AZIMUTHS,
        scattering_angle=grid.SCATTERING_ANGLES,
        gas_coefficient=list(Gases._fields),
    ).assign_attrs(
        source=f"congestus {__version__}, {', '.join(versions)}",
        solver=solver.SETTINGS,
        liquid_optics=droplets.SOURCE,
        ice_optics=crystals.SOURCE,
        ice_files_sha256=ice_checksums,
        gases=f"Fits to {gases.SOURCE}",
        solar_spectrum="ASTM E-490",
    )


def _channel(platform: str, response: Response) -> xr.Dataset:
    solar, error = gases.solar_gases(response)
    emission, air_radiance = gases.emission_gases(response)
    slope, offset = _planck_fit(response) if response.band == 3.7 else (1.0, 0.0)
    samples = np.round([response.wavelength, response.response], 6)
    return xr.Dataset(
        {
            "band": response.band,
            "platform": platform,
            "response": response.name,
            "response_sha256": hashlib.sha256(samples.tobytes()).hexdigest(),
            "wavelength": response.centre,
            "solar_irradiance": response.solar_irradiance,
            "planck_offset": offset,
            "planck_slope": slope,
            "gases": ("gas_coefficient", list(solar)),
            "gas_fit_error": error,
            "emission_gases": ("gas_coefficient", list(emission)),
            "air_radiance": ("air_radiance_term", air_radiance),
        }
    )


def _planck_fit(response: Response) -> np.ndarray:
    """Fit the temperature that, at the band's centre, gives the band's mean radiance."""
    temperatures = np.linspace(220, 330, 23)
    mean = response.radiance(temperatures)
    return np.polyfit(temperatures, planck.temperature(response.centre, mean), 1)
