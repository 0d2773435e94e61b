"""Cloud-top heights: the climatology against radiosondes, and pressures against NOAA's."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import congestus
from checks import pixels
from checks.data import data_folder
from checks.page import publish, simulated
from congestus import observation
from congestus.radiation.atmosphere import air

SITES = {"twp": "Darwin, January", "bnf": "Alabama, June", "sgp": "Oklahoma, January"}
NOAA_TYPES = {"water": [2, 3, 4], "opaque ice": [6, 9], "cirrus": [7], "overlap": [8]}


def against_sonde(sonde: xr.Dataset) -> dict[str, float]:
    """Return the errors, in m, for opaque tops every 100 m from 1 km up to the tropopause."""
    place = xr.Dataset(coords=sonde.coords)
    heights = np.arange(1000.0, 20000, 100)
    kelvin = np.interp(heights, sonde.altitude, sonde.air_temperature)
    last = np.argmax(kelvin <= air.tropopause_temperature(place, sonde).item() + 0.5)
    tops, heights = xr.DataArray(kelvin[:last], dims="top"), heights[:last]
    own, usual = (air.top_level(place, tops, a).height.values - heights for a in (sonde, "auto"))
    return {
        "tropopause": heights[-1],
        "sonde: % within 200 m": 100 * np.mean(np.abs(own) <= 200),
        "climatology: bias": usual.mean(),
        "climatology: RMSE": np.sqrt(np.mean(usual**2)),
    }


def against_noaa(folder: Path) -> pd.DataFrame:
    """Return our pressure less NOAA's, in hPa, with the climatology and our own thickness."""
    rows = pixels.goes_rows(folder).query("cld_press_acha > 0").reset_index(drop=True)
    ds = pixels.goes_pixels(rows).cloud.top()
    plain = air.top_level(ds, observation.brightness_temperature(ds, 10.8), "auto").pressure
    rows = rows.assign(corrected=ds.cloud_top_pressure, uncorrected=plain)
    rows = rows.assign(status=ds.cloud_top_status)
    groups = {name: rows[rows.cloud_type.isin(codes)] for name, codes in NOAA_TYPES.items()}
    table = {}
    for name, group in (groups | {"all": rows}).items():
        scores = {"pixels": len(group), "r": group.corrected.corr(group.cld_press_acha)}
        for kind in ("corrected", "uncorrected"):
            error = group[kind] - group.cld_press_acha
            scores |= {f"{kind} bias": error.mean(), f"{kind} RMSE": np.sqrt((error**2).mean())}
        unflagged = (group.corrected - group.cld_press_acha)[group.status == 0]
        scores |= {"status 0": len(unflagged), "status 0 bias": unflagged.mean()}
        table[name] = scores
    return pd.DataFrame(table).T


def main() -> None:
    paths = sorted((data_folder(__doc__) / "data" / "radiosonde").glob("*.cdf"))
    sondes = {SITES[path.name[:3]]: against_sonde(congestus.open_sounding(path)) for path in paths}
    caption = (
        "Height errors (m) of opaque tops placed every 100 m in real soundings (DOE ARM). The "
        "height is found with the sounding itself, or with the climatology."
    )
    table = pd.DataFrame(sondes).T.drop(columns="tropopause").round()
    publish("cloud_top", simulated(caption, table))


if __name__ == "__main__":
    main()
