"""How well the builder's gas coefficients fit REPTRAN."""

import numpy as np
import pandas as pd

from checks.data import data_folder
from checks.page import publish, simulated
from congestus.io.response import read_response
from congestus.radiation.build import gases
from congestus.radiation.build.spectra import Response
from congestus.radiation.solar import model
from congestus.radiation.solar.lookup import air_radiance_terms

CHANNELS = {
    "AGRI": ("fy4a_agri", (2, 3, 5, 6, 7)),
    "ABI": ("goes16_abi", (2, 3, 5, 6, 7, 13, 14)),
    "AHI": ("himawari9_ahi", (3, 4, 5, 6, 7, 13, 14)),
}


def emission_error(band: Response, coefficients: model.Gases, air: np.ndarray) -> float:
    """Return the rms error of a black cloud's emission, as a reflectance under a Sun at 60°."""
    seen, _, black, air_mass, pressure, vapour, kelvin = gases.black_clouds(band)
    paths = np.array([air_mass, pressure, vapour, 0 * vapour], "f4").T
    through = np.exp([-model.gas_path(coefficients, *path) for path in paths])
    ours = through * black + (1 - through) * band.radiance(kelvin - model.GAS_COOLER_THAN_TOP)
    terms = air_radiance_terms(black, pressure, air_mass)
    ours += sum(weight * term for weight, term in zip(air, terms, strict=True))
    low_cloud = (abs(kelvin - 280) < 10) & (air_mass < 3)
    return np.sqrt(np.mean((ours - seen)[low_cloud] ** 2)) / (band.solar_irradiance * 0.5 / np.pi)


def errors(band: Response) -> dict[str, float]:
    if band.is_thermal:
        return {"Temperature, rms in K": gases.thermal_error(band, gases.thermal_gases(band))}
    found = {"Transmittance, largest": gases.solar_gases(band)[1]}
    if band.band == 3.7:
        found["Emission as reflectance, rms"] = emission_error(band, *gases.emission_gases(band))
    return found


def main() -> None:
    folder = data_folder(__doc__) / "optics" / "srf"
    rows = {}
    for name, (prefix, channels) in CHANNELS.items():
        bands = (read_response(folder / f"{prefix}_{number:02}.csv") for number in channels)
        rows[name] = pd.DataFrame(map(errors, bands)).max()
    caption = (
        "Errors of the gas coefficients against REPTRAN, in the worst solar or window band: of "
        "the air's emission at 3.7 µm, expressed as a reflectance; of the brightness temperature; "
        "and of the transmittance."
    )
    publish("gases", simulated(caption, pd.DataFrame(rows).T.round(3)))


if __name__ == "__main__":
    main()
