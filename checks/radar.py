"""The rain that radar measured under each cluster of a real SEVIRI scene."""

from pathlib import Path

import numpy as np
import xarray as xr

import congestus  # noqa: F401
from checks.data import data_folder
from checks.page import publish, real

_WARMEST_TOPS = {"Colder than 220 K": 220, "220 to 235 K": 235, "Warmer": np.inf}


def with_rain(folder: Path) -> xr.Dataset:
    """Return thunderstorms over Germany (EUMETSAT) as cells, with an hour's rain (DWD)."""
    ds = xr.load_dataset(folder / "data" / "seviri_radar" / "seviri_radar.nc")
    return ds.clusters.segment(fine=True)


def main() -> None:
    ds = with_rain(data_folder(__doc__))
    table = ds.clusters.summary(variables="radar_rain").to_dataframe()
    places = np.digitize(table.top_temperature, list(_WARMEST_TOPS.values()))
    groups = table.groupby(places)
    rows = groups.agg(
        **{
            "Cells": ("area", "size"),
            "Median of the mean rain, mm": ("radar_rain_mean", "median"),
            "Median of the greatest rain, mm": ("radar_rain_max", "median"),
            "Water, million m³": ("radar_rain_area_sum", lambda sums: sums.sum() / 1000),
        }
    )
    rows = rows.rename(dict(enumerate(_WARMEST_TOPS))).rename_axis("Top")
    share = 100 * table.radar_rain_sum.sum() / ds.radar_rain.sum().item()
    publish(
        "radar",
        real(
            "Cells over Germany on 12 July 2010 in SEVIRI (EUMETSAT), with one hour of rain from "
            f"radar (DWD). They hold {share:.0f} % of the scene's rain. The bands seem to be "
            "means of that hour and the positions are rough, so this tests no level or radius.",
            rows.round(1),
        ),
    )


if __name__ == "__main__":
    main()
