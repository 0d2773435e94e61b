"""The cloud mask: against NOAA's on GOES-16 pixels, and on the hard places of a real disk."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import congestus
from checks import modis_orbit, pixels
from checks.data import data_folder, real_disk
from checks.page import publish, real
from congestus import observation

PLACES = {  # cloudless in the colour composites, or nearly (model-labelled)
    "Gobi": (103, 40.5, 109, 43),
    "North China Plain": (114, 35.5, 117, 37),
    "Bohai Sea, silty": (118.3, 38.3, 120.5, 39),
    "Tibet, bare": (86, 29.2, 90, 30),
    "Tibet, snow": (92, 29.5, 96, 31.5),
    "Western Mongolia, snow": (91, 48, 98, 50),
    "Arabian sands": (46, 18, 53, 21),
    "Australian desert": (129, -26, 132, -24),
    "Saturated glint": (91, -5.5, 93, -3.5),
}


def against_noaa(folder: Path) -> pd.DataFrame:
    """Return the percentage of NOAA's classes that we call cloudy, with fewer and fewer bands."""
    rows = pd.read_csv(next((folder / "data" / "goes16_clavrx").glob("*.csv")))
    rows = rows.query("solar_zenith_angle < 80").dropna(subset=["cloud_type", "temp_11_0um_nom"])
    ds = pixels.goes_pixels(rows).drop_vars("cloud_mask")
    cloudy, snowy = rows.cloud_type >= 2, rows.site.isin(["sgp", "sxf"])
    groups = {
        "clear": rows.cloud_type == 0,
        "clear, at the sites with snow": (rows.cloud_type == 0) & snowy,
        "cloudy": cloudy,
        "cloudy, thickness above 4": cloudy & (rows.cld_opd_dcomp > 4),
        "cloudy, thickness 4 or less": cloudy & (rows.cld_opd_dcomp <= 4),
    }
    bands = [name for name in ds.data_vars if "wavelength" in ds[name].attrs]
    variants = {
        "all bands": ds,
        "no 3.9 µm": ds.drop_vars("T3.9"),
        "11 µm alone": ds.drop_vars(set(bands) - {"T11.2"}),
    }
    table = {"pixels": {name: int(group.sum()) for name, group in groups.items()}}
    for label, variant in variants.items():
        ours = variant.cloud.mask().cloud_mask.values == 1
        table[label] = {name: 100 * ours[group].mean() for name, group in groups.items()}
    return pd.DataFrame(table)


def against_nasa(folder: Path) -> pd.DataFrame:
    """Return the percentage of NASA's confident classes that we call cloudy, within 60°."""
    names = ["cloud_mask", "nasa_class", "nasa_water", "solar_zenith_angle", "latitude"]
    masks = (granule.cloud.mask().reset_coords()[names] for granule in modis_orbit.granules(folder))
    rows = pd.concat(mask.to_dataframe() for mask in masks)
    rows = rows.query("abs(latitude) < 60 and nasa_class in (0, 3)")
    night = rows.solar_zenith_angle > 90
    groups = {
        "day": rows.solar_zenith_angle < 80,
        "night, sea": night & rows.nasa_water,
        "night, land": night & ~rows.nasa_water,
    }
    table = {}
    for name, group in groups.items():
        cloudy, clear = (rows.cloud_mask[group & (rows.nasa_class == c)] == 1 for c in (0, 3))
        table[name] = {
            "cloudy pixels": cloudy.size,
            "found": 100 * cloudy.mean(),
            "clear pixels": clear.size,
            "called cloud": 100 * clear.mean(),
        }
    return pd.DataFrame(table).T


def hard_place(path: Path, box: tuple[float, ...]) -> dict[str, float]:
    """Return how much of a place is called cloud, by us and by plain thresholds."""
    ds = congestus.open_agri(path, bbox=box).cloud.mask()
    plain = (observation.reflectance(ds, 0.65) > 0.3) | (
        observation.brightness_temperature(ds, 10.8) < 273
    )
    found = ds[["cloud_mask", "surface_type"]].reset_coords(drop=True).assign(plain=plain).compute()
    return {
        "pixels": found.cloud_mask.size,
        "cloud": 100 * float((found.cloud_mask == 1).mean()),
        "snow": 100 * float((found.surface_type == 2).mean()),
        "above 0.3 or below 273 K": 100 * float(found.plain.mean()),
    }


def across_the_terminator(path: Path) -> pd.Series:
    """Return the cloudy percentage of the sea within 45° of the equator, by solar zenith angle."""
    ds = congestus.open_agri(path).isel(x=slice(2200, None)).cloud.mask()
    fields = {"mask": ds.cloud_mask.variable, "zenith": observation.solar_zenith(ds).variable}
    fields |= {"land": observation.is_land(ds).variable, "lat": ds.latitude.variable}
    rows = xr.Dataset(fields).to_dataframe().query("mask < 2 and not land and abs(lat) < 45")
    return (
        100 * rows["mask"].groupby(pd.cut(rows.zenith, np.arange(70, 101, 5)), observed=True).mean()
    )


def main() -> None:
    folder = data_folder(__doc__)
    path = real_disk(folder)
    places = pd.DataFrame({name: hard_place(path, box) for name, box in PLACES.items()}).T
    dusk = ", ".join(
        f"{share:.0f} % at {zenith.left}-{zenith.right}°"
        for zenith, share in across_the_terminator(path).iloc[2:5].items()
    )
    publish(
        "mask",
        real(
            "Per cent of the pixels in each of NOAA's classes that our mask finds cloudy. The "
            "solar zenith angle is 57-80°.",
            against_noaa(folder).round(1),
        ),
        real(
            "Per cent of NASA's confidently cloudy and confidently clear pixels that our mask "
            "finds cloudy, in the MODIS orbit within 60° of the equator. Three of our tests were "
            "adjusted on this orbit.",
            against_nasa(folder).round(1),
        ),
        real(
            "Per cent of pixels classified as cloud or snow, in places of the disk that are "
            "model-labelled as nearly cloudless.",
            places[["cloud", "snow"]].round(1),
        ),
        real(f"At dusk over the Pacific, the cloudy share by solar zenith angle is {dusk}."),
    )


if __name__ == "__main__":
    main()
