"""The infrared retrieval against simulated columns of known height, and against NOAA."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from checks import pixels
from checks.cloud_top import NOAA_TYPES
from checks.data import data_folder
from checks.infrared_disk import without_infrared
from checks.page import publish, real, simulated
from congestus.radiation import planck
from congestus.radiation.atmosphere import air

NOISE = {6.25: 0.02, 6.95: 0.03, 7.42: 0.04, 8.5: 0.045, 10.8: 0, 12: 0.03, 13.3: 0.055}
"""FY-4B's, in W m-2 sr-1 µm-1."""
_CLEAR_ROWS = 13
_MOST_FROM_NOAA = 150  # hPa, as with the standard atmospheres in place of the climatology


def beside_clear_sky(cloudy: xr.Dataset, clear: dict[str, float]) -> xr.Dataset:
    """Return an image whose first row is the pixels of one place, and whose others are clear."""
    image = cloudy.pad(pixel=(0, 1), mode="edge").rename(pixel="x").expand_dims(y=_CLEAR_ROWS + 2)
    first = xr.DataArray(np.arange(image.sizes["y"]) == 0, dims="y")
    bands = {name: image[name].where(first, np.float32(value)) for name, value in clear.items()}
    return image.assign(bands).assign(cloud_mask=image.cloud_mask & first)


def simulated_columns(folder: Path, copies: int = 50) -> pd.DataFrame:
    """Return libRadtran's columns with noise, and our results beside their clear sky."""
    random, found = np.random.default_rng(0), []
    columns = pd.read_csv(folder / "infrared" / "simulated_columns.csv")
    for _, group in columns.groupby(["sonde", "vza"]):
        clear, cases = group.iloc[0], pd.concat([group.iloc[1:]] * copies, ignore_index=True)
        noisy = {
            um: planck.temperature(
                um, random.normal(planck.radiance(um, cases[f"T{um}"].to_numpy()), noise)
            )
            for um, noise in NOISE.items()
        }
        ds = pixels.pixel_table({}, (120, clear.vza, 0), noisy, platform="FY-4B")
        ds = beside_clear_sky(ds, {f"T{um}": clear[f"T{um}"] for um in NOISE})
        day = np.datetime64("2025-01-01", "ns") + np.timedelta64(int(clear.day), "D")
        ds = ds.assign_coords(latitude=clear.latitude, longitude=-30.0, time=day)
        ds = ds.assign_attrs(simulated="libRadtran").cloud.top().isel(y=0, x=slice(-1))
        ds["infrared_height"] = air.top_level(ds, ds.infrared_top_temperature, "auto").height
        found.append(cases.assign(**ds.reset_coords(drop=True).to_dataframe()))
    return pd.concat(found, ignore_index=True)


def against_columns(found: pd.DataFrame) -> pd.Series:
    cirrus = found.query("kind == 'cirrus'")
    km, error = cirrus.infrared_height / 1000, cirrus.infrared_top_temperature - cirrus.mid_K
    missed = cirrus.cloud_top_height / 1000 - cirrus.mid_km
    covered = abs(error) < cirrus.infrared_top_temperature_uncertainty
    layered = 100 * (found.cloud_layering == 2).groupby(found.kind).mean()
    scores = {
        "Height of the infrared top, rms in km": np.sqrt(((km - cirrus.mid_km) ** 2).mean()),
        "Slope on the true height": np.polyfit(cirrus.mid_km, km, 1)[0],
        "Optical thickness over the true one": (
            cirrus.infrared_optical_thickness / cirrus.tau
        ).median(),
        "`cloud_top_height`, rms in km": np.sqrt((missed**2).mean()),
        "The same, for cirrus colder than 233 K": np.sqrt((missed[cirrus.mid_K < 233] ** 2).mean()),
        "Temperature, rms in K": np.sqrt((error**2).mean()),
        "Temperature within one sigma, %": round(100 * covered.mean()),
    }
    return pd.Series(scores | {f"Two layers found, %: {k}": round(v) for k, v in layered.items()})


def against_noaa(folder: Path) -> pd.DataFrame:
    """Return our pressure less NOAA's, in hPa. The site's clear rows within 3 hours anchor it."""
    every = pd.read_csv(next((folder / "data" / "goes16_clavrx").glob("*.csv")))
    clear = every.query("cloud_type == 0")
    rows = pixels.goes_rows(folder).query("cld_press_acha > 0").reset_index(drop=True)
    table = pixels.goes_pixels(rows)
    pressures = {"without infrared": without_infrared(table), "pixels alone": table}
    pressures = {name: ds.cloud.top().cloud_top_pressure.values for name, ds in pressures.items()}
    pressures["with clear sky"] = pressures["pixels alone"].copy()
    for (site, hour), group in rows.groupby(["site", pd.to_datetime(rows.time).dt.round("h")]):
        apart = abs(pd.to_datetime(clear.time[clear.site == site]) - hour)
        if len(near := apart[apart < pd.Timedelta("3h")].nsmallest(3)):
            sky = pixels.goes_pixels(clear.loc[near.index])
            ds = beside_clear_sky(
                table.isel(pixel=group.index).reset_coords(),
                {str(name): float(sky[name].mean()) for name in sky.data_vars if name[0] == "T"},
            ).assign(time=hour.to_datetime64())
            tops = ds.cloud.top(surface_albedo="constant")
            pressures["with clear sky"][group.index] = tops.cloud_top_pressure[0, :-1]
    errors = pd.DataFrame(pressures).sub(rows.cld_press_acha, axis=0)
    groups = {name: errors[rows.cloud_type.isin(codes)] for name, codes in NOAA_TYPES.items()}
    groups["all"] = errors
    cells = {
        name: error.apply(lambda e: f"{e.mean():+.0f} / {np.sqrt((e**2).mean()):.0f}")
        for name, error in groups.items()
    }
    return pd.DataFrame(cells).T


def main() -> None:
    folder = data_folder(__doc__)
    noaa = against_noaa(folder)
    publish(
        "infrared",
        simulated(
            "Cirrus of optical thickness 0.5-4 at 7.5-15.5 km, computed by libRadtran with ice "
            "optics that differ from ours, and given FY-4B's noise. The retrieval has no solar "
            "band and no sounding. The last three rows show how often it finds two layers in "
            "cirrus alone, in liquid cloud alone, and in cirrus over liquid cloud (overlap). "
            "Only the last truly has two.",
            against_columns(simulated_columns(folder)).round(2),
        ),
        real(
            "Our cloud-top pressure minus NOAA's, as bias / rms in hPa, for each of NOAA's cloud "
            "types. The first column is without the infrared retrieval. In the second, that "
            "retrieval has only the cloudy pixels. In the third, it also has the site's clear "
            "pixels within three hours.",
            noaa,
        ),
    )
    if float(noaa.loc["all", "with clear sky"].partition("/")[2]) > _MOST_FROM_NOAA:
        raise SystemExit(f"The pressures differ from NOAA's by over {_MOST_FROM_NOAA} hPa rms.")


if __name__ == "__main__":
    main()
