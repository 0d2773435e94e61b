"""Icing over South China on the real disk. There are no pilot reports to score it against."""

import pandas as pd
import xarray as xr

import congestus
from checks.data import data_folder, real_disk
from checks.page import publish, real
from congestus.core.codes import flag_table

CITIES = {"Guangzhou": (23.13, 113.26), "Hong Kong": (22.30, 114.17), "Xiamen": (24.48, 118.09)}


def meanings(flags: xr.DataArray) -> str:
    codes, value = flag_table(flags).items(), int(flags)
    is_mask = "flag_masks" in flags.attrs
    return " ".join(word for word, code in codes if (value & code if is_mask else value == code))


def main() -> None:
    ds = congestus.open_agri(real_disk(data_folder(__doc__)), bbox=(102, 18, 122, 32))
    latitude, longitude = zip(*CITIES.values(), strict=True)
    found = ds.cloud.icing().cloud.sample(latitude, longitude).isel(time=0, missing_dims="ignore")
    rows = {}
    for number, city in enumerate(CITIES):
        at = found.isel(point=number)
        rows[city] = {
            "Class": f"`{meanings(at['icing_class'])}`",
            "Base, m": float(at["icing_base_height"]),
            "Top, m": float(at["icing_top_height"]),
            "Supercooled water, g/m²": float(at["supercooled_water_path"]),
        }
    table = pd.DataFrame.from_dict(rows, orient="index").round()
    publish("icing", real("South China on the disk, with the climatology.", table))


if __name__ == "__main__":
    main()
