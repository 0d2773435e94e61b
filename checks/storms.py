"""Types, profiles and levels of storms on the real disk."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import congestus
from checks.data import data_folder, real_disk
from checks.page import PAGE, publish, real
from congestus.clusters.convection.step import storms
from congestus.clusters.summaries.types import CONVECTIVE
from congestus.clusters.zoning.trust import WARMEST_BASE
from congestus.core.codes import Mask, flag_table
from congestus.observation.boxes import Box

LEVELS = ("rain_temperature", "ice_temperature", "glaciation_temperature")
SOUTH_CHINA = (104, 19, 120, 30)
AUSTRALIA = ((115, -23.5, 119, -20.5), (123, -18, 127, -14))
WINDOWS = {"Pilbara": AUSTRALIA[0], "Kimberley": AUSTRALIA[1], "Borneo": (110, -3, 117, 2)}
WINDOWS |= {"South of Java": (104, -14, 112, -10), "Indian Ocean": (68, -10, 80, -4)}
LABELS = {
    "Labelled first; the thresholds were chosen on these": "cluster_labels.csv",
    "Labelled after the thresholds were fixed": "cluster_labels_later.csv",
}
HEADINGS = {
    "cloud_base_temperature": "Base (K)",
    "rain_temperature": "Rain (K)",
    "ice_temperature": "Ice (K)",
    "glaciation_temperature": "Glaciation (K)",
    "cloud_base_drop_number": "Drops at the base (cm⁻³)",
}


def within(found: xr.Dataset, box: tuple[float, ...]) -> xr.Dataset:
    """Return the clusters whose core lies in a box."""
    return found.isel(cluster=Box.of(box).holds(found.core_latitude, found.core_longitude).values)


def deep_tropical(found: xr.Dataset) -> xr.Dataset:
    """Return the clusters colder than 220 K within 25° of the equator and 55-145°E."""
    found = within(found, (55, -25, 145, 25))
    return found.isel(cluster=(found.min_temperature < 220).values)


def meanings(variable: xr.DataArray) -> pd.Series:
    """Return the values of a flag variable as words."""
    return pd.Series(variable.values).map(
        {code: word for word, code in flag_table(variable).items()}
    )


def labelled(ds: xr.Dataset, name: str) -> pd.DataFrame:
    """Return the model's labels beside the types of the clusters that lie at their positions."""
    labels = pd.read_csv(Path(__file__).with_name(name), comment="#")
    latitude, longitude, numbers = ds.latitude.values, ds.longitude.values, []
    for north, east in labels[["core_latitude", "core_longitude"]].values:
        rows = np.flatnonzero((np.abs(latitude[:, ::16] - north) < 0.5).any(1))
        distance = np.hypot(latitude[rows] - north, longitude[rows] - east)
        numbers.append(ds.cluster_id.values[rows].flat[np.nanargmin(distance)])
    types = ds.clusters.summary().cluster_type.reindex(cluster=numbers, fill_value=0)
    return labels.assign(found=meanings(types), cluster=numbers)


def report_types(ds: xr.Dataset) -> str:
    night = ds.drop_vars([name for name in ds if ds[name].attrs.get("units") == "%"])
    rows: dict[str, dict[str, str]] = {}
    for when, name in LABELS.items():
        for bands, data in (("All bands", ds), ("Infrared only", night)):
            table = labelled(data, name)
            same = table.label.str.contains("conv") == table.found.str.contains("conv")
            rows.setdefault(when, {})[bands] = f"{same.sum()} of {len(table)}"
    caption = (
        "Model-labelled clusters of the disk for which our type and the label agree on whether "
        "the cluster is convective."
    )
    return real(caption, pd.DataFrame(rows).T)


def report_levels(ds: xr.Dataset, found: xr.Dataset) -> str:
    deep = deep_tropical(found)
    squares = np.add.outer(*(np.arange(ds.sizes[dim]) // 16 for dim in "yx")) % 2
    masks = (ds.cloud_mask.where(squares == half, Mask.CLEAR.value) for half in (0, 1))
    first, second = (deep_tropical(storms(ds.assign(cloud_mask=mask))) for mask in masks)
    columns, reasons = {}, {}
    for name in LEVELS:
        apart = abs(first[name] - second[name]).dropna("cluster")
        sigma = np.hypot(first[f"{name}_uncertainty"], second[f"{name}_uncertainty"])
        given = deep[name].notnull()
        columns[HEADINGS[name].split()[0]] = {
            "Given": f"{given.sum():.0f} ({100 * given.mean():.0f} %)",
            "Median and median sigma (K)": (
                f"{deep[name].median():.1f} ± {deep[f'{name}_uncertainty'].median():.1f}"
            ),
            "Given by both halves": apart.size,
            "Median difference between the halves (K)": f"{apart.median():.1f}"
            if apart.count()
            else "",
            "Halves agree within one sigma": int((apart <= sigma).sum()),
        }
        statuses = meanings(deep[f"{name}_status"])[~given.values]
        reasons[HEADINGS[name].split()[0]] = statuses.map("Withheld: `{}`".format).value_counts()
    withheld = pd.DataFrame(reasons).fillna(0).astype(int)
    return real(
        f"The {deep.sizes['cluster']} clusters of the disk that are colder than 220 K, within 25° "
        "of the equator and 55-145°E. To test the uncertainty, the pixels are split into two "
        "halves, like a chessboard with squares of 16 × 16 pixels, and each half gives its own "
        "levels.",
        pd.concat([pd.DataFrame(columns), withheld]).astype(str),
    )


def report_limits(ds: xr.Dataset, found: xr.Dataset) -> str:
    """Say where no level may be given and where a profile must be, and stop if that is not so."""
    given = found[list(LEVELS)].to_dataarray().notnull().any("variable")
    bins = found.cloud_effective_radius.sel(percentile=50, drop=True).count("temperature")
    found = found.assign(given=given, bins=bins)
    deck, base = within(found, SOUTH_CHINA).given, found.cloud_base_temperature.max()
    australia = np.concatenate([within(deep_tropical(found), box).bins for box in AUSTRALIA])
    tops = ds.clusters.overshooting_tops()
    borneo = Box.of((108.5, -4.5, 119.5, 7.5)).holds(tops.latitude, tops.longitude)
    text = (
        f"On the whole disk {given.sum():.0f} clusters have a level. "
        f"{given[abs(found.latitude) > 35].sum():.0f} of them lie beyond 35°, and "
        f"{deck.sum():.0f} among the {deck.size} clusters of the South China layer cloud. Each of "
        f"the {australia.size} deep storms in Pilbara and Kimberley has at least "
        f"{australia.min()} temperature bins with a radius. The warmest cloud base is {base:.1f} "
        f"K. There are {tops.sizes['top']} overshooting tops, {borneo.sum():.0f} of them over "
        "Borneo."
    )
    if deck.any() or australia.min() < 10 or base > WARMEST_BASE:
        raise SystemExit(f"The layer cloud, the Australian storms or the bases are wrong. {text}")
    return real(text)


def report_surfaces(found: xr.Dataset) -> str:
    found = within(found, (55, -25, 145, 25))
    found = found.isel(cluster=np.isin(found.cluster_type, CONVECTIVE))
    land = congestus.observation.is_land(found[["latitude", "longitude"]]).values
    table = found[list(HEADINGS)].reset_coords(drop=True).to_dataframe().rename(columns=HEADINGS)
    cells = table.groupby(np.where(land, "Land", "Sea")).agg(
        lambda values: f"{values.median():.0f} ({values.count()})" if values.count() else ""
    )
    return real("Medians (and counts) of the convective clusters in the same region.", cells)


def report_windows(ds: xr.Dataset) -> str:
    cases = storms(ds, windows=WINDOWS)
    cases.clusters.plot.overlay().savefig(PAGE.parent / "images" / "contrast.png", dpi=90)
    table = cases.clusters.to_table()

    def cell(row: pd.Series, name: str) -> str:
        value, status = row[name], row[f"{name}_status"]
        number = f"{value:.0f} ± {row[f'{name}_uncertainty']:.0f}" if np.isfinite(value) else ""
        return number if status == "determined" else f"{number} `{status}`".strip()

    cells = {heading: table.apply(cell, axis=1, name=name) for name, heading in HEADINGS.items()}
    return real("The windows of the case study.", pd.DataFrame(cells).rename_axis("Window"))


def retrieved(ds: xr.Dataset) -> xr.Dataset:
    """Return a scan with all that `storms` needs, in memory."""
    ds = ds.cloud.retrieve_re().cloud.retrieve_re(band=3.7, phase="liquid", suffix="_liquid")
    return ds.clusters.segment().compute()


def main() -> None:
    disk = retrieved(congestus.open_agri(real_disk(data_folder(__doc__))))
    found = storms(disk)
    results = [report_levels(disk, found), report_limits(disk, found), report_types(disk)]
    publish("storms", *results, report_windows(disk), report_surfaces(found))


if __name__ == "__main__":
    main()
