"""The accuracy of the retrieval: direct solver runs, a real disk, NOAA, and the uncertainties."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage

import congestus
from checks import pixels
from checks.data import data_folder, real_disk
from checks.page import publish, real, simulated
from congestus import observation
from congestus.cloud.retrieval.inversion import Errors
from congestus.core.codes import Phase, Status
from congestus.radiation import planck
from congestus.radiation.atmosphere import air
from congestus.radiation.solar import forward, grid
from congestus.radiation.solar.lookup import load_tables

BANDS = (1.6, 2.2, 3.7)
RADIUS_TOLERANCE = {"liquid": 0.4, "ice": 0.8}
DARK_SITES = ("bon", "gwn", "psu")
NOAA_TYPES = {"liquid": (2, 3, 4), "ice": (6, 7, 9)}


def against_direct_runs(folder: Path, phase: str, band: float) -> dict[str, float]:
    cases = pixels.reference_cases(folder, phase)
    out = pixels.reference_pixels(cases).cloud.retrieve_re(
        band, phase=phase, atmosphere=None, surface_albedo=pixels.field(cases.albedo)
    )
    thickness = abs(out.cloud_optical_thickness.values / cases.tau - 1).fillna(1e9)
    radius = abs(out.cloud_effective_radius.values - cases.re_um).fillna(1e9)
    return {
        "cases": len(cases),
        "within_%": 100 * ((thickness < 0.02) & (radius < RADIUS_TOLERANCE[phase])).mean(),
        "thickness_p95_%": 100 * thickness.quantile(0.95),
        "radius_p95_um": radius.quantile(0.95),
    }


def against_noaa(folder: Path, phase: str) -> dict[str, float]:
    """Retrieve from 3.9 µm in K, with our defaults and NOAA's phase."""
    rows = pixels.goes_rows(folder)
    rows = rows[rows.site.isin(DARK_SITES) & rows.cloud_type.isin(NOAA_TYPES[phase])]
    rows = rows.query("cld_opd_dcomp > 4 and cld_reff_dcomp > 0")
    out = pixels.goes_pixels(rows).cloud.retrieve_re(3.7, phase=phase)
    pairs = rows.assign(
        tau=out.cloud_optical_thickness.values, radius=out.cloud_effective_radius.values
    ).dropna(subset=["tau", "radius"])
    return {
        "pixels": len(rows),
        "retrieved": len(pairs),
        "r_log_thickness": np.log(pairs.tau).corr(np.log(pairs.cld_opd_dcomp)),
        "thickness_ratio": (pairs.tau / pairs.cld_opd_dcomp).median(),
        "r_radius": pairs.radius.corr(pairs.cld_reff_dcomp),
        "radius_ratio": (pairs.radius / pairs.cld_reff_dcomp).median(),
        "radius_bias_um": (pairs.radius - pairs.cld_reff_dcomp).mean(),
    }


def observed(
    phase: str, band: float, cloud: dict, angles: tuple, ground: dict, above: dict
) -> dict:
    """Return what the model says that AGRI sees of `cloud`: reflectances, and 3.7 µm emission."""
    seen = {
        wavelength: forward.reflectance(
            "agri", wavelength, phase, cloud["tau"], cloud["radius"], *angles,
            albedo=ground[wavelength], **above,
        )
        for wavelength in (0.65, band)
    }  # fmt: skip
    leak = np.exp(-0.5 * cloud["tau"] / np.cos(np.radians(angles[1])))
    top, surface = cloud["temperature"], ground["temperature"]
    window = (1 - leak) * planck.radiance(10.8, top) + leak * planck.radiance(10.8, surface)
    black_body, signal = load_tables("agri").band(3.7).radiance, seen[band]
    emission = signal.gas_transmittance * (
        signal.emissivity * black_body(top)
        + signal.transmittance * (1 - ground[band]) * black_body(surface)
    ) + (1 - signal.gas_transmittance) * black_body(top - 15)
    return {
        0.65: seen[0.65].reflectance,
        band: signal.reflectance,
        10.8: planck.temperature(10.8, window),
        "emission": emission,
    }


def temperature_at_37(reflectance, emission, solar_zenith, date: str = "2025-04-04") -> np.ndarray:
    """Return the brightness temperature of both parts. On the default date the Sun is at 1 AU."""
    channel = load_tables("agri").band(3.7)
    distance = float(
        observation.sun_distance(xr.Dataset(coords={"time": np.datetime64(date, "ns")}))
    )
    sunlight = channel.solar_irradiance * np.cos(np.radians(solar_zenith)) / np.pi / distance**2
    return channel.temperature(reflectance * sunlight + emission)


def coverage(phase: str, band: float, count: int = 20_000) -> dict[str, float]:
    """Say how often one sigma covers the truth, for simulated pixels with the default errors."""
    random, sigma = np.random.default_rng(0), Errors()

    def error(size: float) -> np.ndarray:
        return random.normal(0, size, count)

    angles = (*random.uniform(0, 65, (2, count)), random.uniform(0, 180, count))
    low, high = grid.RADII[phase][[2, -3]]
    cloud = {
        "tau": np.exp(random.uniform(np.log(4), np.log(60), count)),
        "radius": np.exp(random.uniform(np.log(low), np.log(high), count)),
        "temperature": random.uniform(*{"liquid": (255, 285), "ice": (215, 245)}[phase], count),
    }
    albedo = {wavelength: random.uniform(0.03, 0.25, count) for wavelength in (0.65, band)}
    ground = {key: (value * (1 + error(sigma.albedo))).clip(0) for key, value in albedo.items()}
    ground["temperature"] = 295 + error(sigma.surface_temperature)
    window = observed(phase, band, cloud, angles, ground, {})[10.8]
    above = air.above_cloud(xr.Dataset(), pixels.field(window), "auto")._asdict()
    seen = observed(phase, band, cloud, angles, ground, {k: v.values for k, v in above.items()})

    mu0 = np.cos(np.radians(angles[0]))
    for wavelength in (0.65, band):
        gases = load_tables("agri").band(wavelength).gases
        path = _gas_path(gases, 1 / mu0 + 1 / np.cos(np.radians(angles[1])), **above)
        seen[wavelength] *= (1 + error(sigma.calibration)) * np.exp(path * error(sigma.gas))
        seen[wavelength] += error(sigma.noise) / mu0 if wavelength < 3 else 0
    temperatures = {10.8: seen.pop(10.8) + error(sigma.top_temperature)}
    emission = seen.pop("emission") + error(sigma.radiance_noise)
    if band == 3.7:
        temperatures[3.7] = temperature_at_37(seen.pop(3.7), emission, angles[0])
    ds = pixels.pixel_table(seen, angles, temperatures, platform="FY-4B")  # FY-4A has aged
    out = ds.assign_coords(time=np.datetime64("2025-04-04", "ns")).cloud.retrieve_re(
        band,
        phase=phase,
        surface_albedo={key: pixels.field(value) for key, value in albedo.items()},
        surface_temperature=295,
    )
    result = {"retrieved_%": 100 * float(out.cloud_effective_radius.notnull().mean())}
    for name, truth in (("optical_thickness", cloud["tau"]), ("effective_radius", cloud["radius"])):
        sigmas = abs(out[f"cloud_{name}"] - truth) / out[f"cloud_{name}_uncertainty"]
        result[f"{name}_%"] = 100 * float((sigmas.dropna("pixel") < 1).mean())
    return result


def _gas_path(gases, air_mass, pressure, vapour, ozone) -> np.ndarray:
    return np.asarray(
        gases.vapour * (air_mass * vapour) ** gases.vapour_power
        + gases.ozone * air_mass * ozone / 1000
        + gases.dry * air_mass**gases.dry_power * (pressure / 1013.25) ** gases.pressure_power
    )


def on_real_scene(ds: xr.Dataset) -> pd.DataFrame:
    """Return the share of thick cloud with a radius, and medians for uniform warm and cold cloud.

    Thick: normalised 0.65 µm above 0.45, both zeniths below 60°, more than 25° from glint.
    Uniform: the eight neighbours are thick too, and within 3 K and 0.1 in reflectance.
    """
    for band in BANDS:
        ds = ds.cloud.retrieve_re(band, suffix=f"_{band}")
    angles = observation.angles(ds)
    names = [
        f"cloud_{name}_{b}" for name in ("optical_thickness", "effective_radius") for b in BANDS
    ]
    found = ds[[*names, "cloud_mask"]].reset_coords(drop=True).assign(
        visible=observation.reflectance(ds, 0.65).variable,
        temperature=observation.brightness_temperature(ds, 10.8).variable,
        lit=(np.maximum(angles.solar_zenith, angles.satellite_zenith) < 60).variable,
        glint=observation.glint_angle(ds).variable,
    ).compute()  # fmt: skip
    thick = ((found.visible > 0.45) & found.lit & (found.glint > 25)).values
    thick &= found.cloud_mask.values == 1
    uniform = ndimage.binary_erosion(thick, np.ones((3, 3)))
    for name, limit in (("temperature", 3), ("visible", 0.1)):
        uniform &= ndimage.morphological_gradient(found[name].fillna(0).values, 3) < limit
    temperature = found.temperature.values
    groups = {
        "thick": thick,
        "uniform, 274-288 K": uniform & (temperature > 274) & (temperature < 288),
        "uniform, below 225 K": uniform & (temperature < 225),
    }
    rows = {}
    for group, where in groups.items():
        radii = {band: found[f"cloud_effective_radius_{band}"].values[where] for band in BANDS}
        rows[group] = {
            "pixels": where.sum(),
            "thickness": np.nanmedian(found["cloud_optical_thickness_1.6"].values[where]),
            **{f"radius_{band}": np.nanmedian(values) for band, values in radii.items()},
            **{
                f"found_{band}_%": 100 * np.isfinite(values).mean()
                for band, values in radii.items()
            },
        }
    return pd.DataFrame(rows).T


def availability(ds: xr.Dataset) -> pd.Series:
    """Return how much of the sunlit cloud gets a value by default, in per cent."""
    names = ["cloud_optical_thickness", "cloud_effective_radius", "retrieval_status"]
    out = ds.cloud.retrieve_re()[[*names, "cloud_top_phase"]].compute()
    thickness, radius, status = (out[name].values for name in names)
    unseen = Status.CLEAR | Status.NO_DATA | Status.LOW_SUN | Status.OBLIQUE_VIEW
    cloud = status & np.uint32(unseen) == 0
    warm = cloud & (out.cloud_top_phase.values == Phase.LIQUID)
    shares = {
        "Cloud with an optical thickness": np.isfinite(thickness[cloud]),
        "Cloud with a radius": np.isfinite(radius[cloud]),
        "Cloud with status 0": status[cloud] == 0,
        "Warm cloud with a radius": np.isfinite(radius[warm]),
    }
    return pd.Series({name: 100 * found.mean() for name, found in shares.items()})


def main() -> None:
    folder = data_folder(__doc__)
    rows = {}
    for phase in grid.PHASES:
        for band in BANDS:
            direct, covered = against_direct_runs(folder, phase, band), coverage(phase, band)
            rows[phase, f"{band} µm"] = {
                "Clouds": direct["cases"],
                "Within tolerance, %": round(direct["within_%"], 1),
                "95th percentile of the radius error, µm": direct["radius_p95_um"],
                "Thickness within one sigma, %": round(covered["optical_thickness_%"]),
                "Radius within one sigma, %": round(covered["effective_radius_%"]),
            }
    noaa = pd.DataFrame({phase: against_noaa(folder, phase) for phase in grid.PHASES}).T
    noaa.columns = [
        "Pixels", "Retrieved", "r, log thickness", "Thickness ratio", "r, radius", "Radius ratio",
        "Radius bias, µm",
    ]  # fmt: skip
    scan = congestus.open_agri(real_disk(folder)).cloud.classify_phase().compute()
    disk = on_real_scene(scan)
    headings = {"pixels": "Pixels", "found_1.6_%": "With a radius, %", "thickness": "Thickness"}
    headings |= {f"radius_{band}": f"Radius at {band} µm" for band in BANDS}
    publish(
        "retrieval",
        simulated(
            "Clouds with an optical thickness above 4, computed by the radiative transfer solver "
            "with our optics but no lookup table. The tolerance is 2 % in optical thickness and "
            "0.4 µm (ice: 0.8 µm) in radius. The last two columns show how often the error is "
            "within the stated uncertainty, for 20,000 clouds of our own model with the default "
            "errors.",
            pd.DataFrame(rows).T.round(2),
        ),
        real(
            "Comparison with NOAA at three sites with dark ground, for an optical thickness "
            "above 4. We use 3.9 µm and NOAA's phase. A ratio is the median of our value divided "
            "by NOAA's, and r is the correlation.",
            noaa.round(2),
        ),
        real(
            "Medians on the disk. Thick cloud has a reflectance above 0.45, zenith angles below "
            "60° and no glint. Uniform cloud is within 3 K and 0.1 of its neighbours.",
            disk[list(headings)].rename(columns=headings).round(1),
        ),
        real("Sunlit cloud of the disk, in per cent, by default.", availability(scan).round(1)),
    )


if __name__ == "__main__":
    main()
