"""How well the radii from different bands agree on real scans of four imagers.

    python -m checks.imagers SHARED [PICTURES]

There is no truth here. The bands see different depths of a cloud, so a real cloud's radii differ
too; a wrong gas coefficient or unit shows as a ratio far from that of the other imagers.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
import zarr
from matplotlib.figure import Figure
from pyproj import Proj
from satpy import Scene

import congestus
from checks import modis_orbit
from checks.page import publish, real
from congestus.core.codes import RetrievalPhase, Status

RADIUS, THICKNESS = "cloud_effective_radius", "cloud_optical_thickness"
_SEVIRI = {  # the centre in µm, and the values in % or K of the counts 0 and 1023
    "VIS006": (0.635, -1.1009827, 93.786545),
    "VIS008": (0.81, -2.4184198, 101.34922),
    "IR_016": (1.64, -2.5118103, 69.60857),
    "IR_039": (3.92, -64.83977, 339.15588),
    "WV_062": (6.25, 199.57048, 249.91806),
    "WV_073": (7.35, 198.95093, 286.96323),
    "IR_087": (8.7, 63.404694, 340.26526),
    "IR_108": (10.8, 199.10002, 313.2767),
    "IR_120": (12.0, -17.254883, 315.99194),
    "IR_134": (13.4, -26.29155, 274.82297),
}


def goes17(shared: Path, when: str = "day") -> xr.Dataset:
    """Return an original mesoscale scan. That of the day lacks 0.64 µm."""
    scene = Scene(map(str, shared.glob(f"data/goes17_abi/{when}_*/*.nc")), reader="abi_l1b")
    scene.load(scene.available_dataset_names())
    return congestus.from_scene(scene).compute()


def seviri(shared: Path) -> xr.Dataset:
    """Return a frame of the British Isles at noon in December."""
    path = shared / "data/seviri/202312201205.zarr.zip"
    with zarr.storage.ZipStore(path, mode="r") as store:
        counts = xr.open_zarr(store, consolidated=False)["data"].squeeze().load()
    y, x = (dim for axis in "yx" for dim in counts.dims if dim.startswith(axis))
    counts = counts.transpose(y, x, "variable").sortby(x).sortby(y, ascending=False)
    view = Proj(proj="geos", lon_0=9.5, h=35785831, a=6378169, b=6356583.8)
    longitude, latitude = view(*np.meshgrid(counts[x], counts[y]), inverse=True)
    place = {"latitude": (("y", "x"), latitude), "longitude": (("y", "x"), longitude)}
    ds = xr.Dataset(coords=place | {"time": counts["time"].values})
    orbit = {"projection_longitude": 9.5, "projection_latitude": 0, "projection_altitude": 35785831}
    for name, (centre, low, high) in _SEVIRI.items():
        values = low + counts.sel(variable=name).values.astype("f4") / 1023 * (high - low)
        attrs = {"wavelength": centre, "units": "%" if centre < 3 else "K"}
        ds[name] = ("y", "x"), values, attrs | {"orbital_parameters": orbit}
    return ds.assign_attrs(sensor="seviri", platform_name="Meteosat-11")


def modis(shared: Path) -> xr.Dataset:
    """Return the lines by day of Aqua's narrow granules, within 60° of the equator."""
    unused = ["time", "nasa_class", "nasa_water"]
    ds = xr.concat([granule.drop_vars(unused) for granule in modis_orbit.granules(shared)], "y")
    lit = (ds["solar_zenith_angle"] < 80) & (abs(ds["latitude"]) < 60)
    ds = ds.isel(y=lit.all("x").values).assign_coords(time=np.datetime64("2007-01-01T01:30", "ns"))
    return ds.assign_attrs(sensor="modis", platform_name="Aqua")


def agri(shared: Path) -> xr.Dataset:
    """Return Borneo and Java in the FY-4B disk."""
    return congestus.open_agri(shared / "data/fy4b_disk", bbox=(104, -9, 123, 6)).compute()


def retrievals(ds: xr.Dataset) -> dict[str, xr.Dataset]:
    """Return the retrieval from each absorbing band, and one with the thickness from 0.86 µm."""
    ds = ds.cloud.classify_phase()
    bands = [band for band in (1.6, 2.2, 3.7) if congestus.observation.has_band(ds, band)]
    results = {f"{band} µm": ds.cloud.retrieve_re(band) for band in bands}
    if congestus.observation.has_band(ds, 0.65):
        results["0.86 µm"] = ds.cloud.retrieve_re(1.6, thickness_band=0.86)
    return results


def agreement(results: dict[str, xr.Dataset]) -> pd.DataFrame:
    """Compare with 0.65 and 1.6 µm, in cloud of thickness 8-100 with no caveat but `uneven`."""
    first, rows = results["1.6 µm"], {}
    for phase in (RetrievalPhase.LIQUID, RetrievalPhase.ICE):
        plain = (first["retrieval_status"] & ~np.uint32(Status.UNEVEN) == 0) & (
            abs(first[THICKNESS] - 54) < 46
        )
        plain &= first["retrieval_phase"] == phase
        for name, other in list(results.items())[1:]:
            variable = THICKNESS if name == "0.86 µm" else RADIUS
            both = (plain & other[variable].notnull()).values
            ours, theirs = (ds[variable].values[both] for ds in (first, other))
            if both.sum() >= 100:
                quartiles = np.percentile(theirs / ours, [50, 25, 75])
                key = phase.name.lower(), f"{variable.rpartition('_')[2]}, {name}"
                correlation = np.corrcoef(ours, theirs)[0, 1]
                rows[key] = both.sum(), np.median(ours), *quartiles, correlation
    columns = ["pixels", "median with 1.6 µm", "ratio", "25 %", "75 %", "correlation"]
    return pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows), columns)


def picture(results: dict[str, xr.Dataset]) -> Figure:
    first = results["1.6 µm"]
    panels = {
        "0.86 µm reflectance": (congestus.observation.reflectance(first, 0.86), "gray", 0, 1),
        "10.8 µm (K)": (first.cloud.band(10.8), "gray_r", 200, 300),
        "phase": (first["cloud_top_phase"], "tab10", -0.5, 9.5),
        "optical thickness": (first[THICKNESS], "viridis", 0, 50),
    }
    panels |= {f"radius with {name}": (ds[RADIUS], "turbo", 4, 44) for name, ds in results.items()}
    figure = Figure(figsize=(20, 9), layout="constrained")
    for axes, (title, (values, colours, *limits)) in zip(
        figure.subplots(2, 4).flat, panels.items(), strict=False
    ):
        image = axes.imshow(values, colours, aspect="auto", clim=limits, interpolation="nearest")
        figure.colorbar(image, label=title)
    return figure


def main(shared: Path, pictures: Path | None = None) -> None:
    tables = {}
    for name, load in {"AGRI": agri, "ABI": goes17, "SEVIRI": seviri, "MODIS": modis}.items():
        results = retrievals(load(shared))
        tables[name] = agreement(results)
        if pictures:
            picture(results).savefig(pictures / f"{load.__name__}.png", dpi=90)
    table = pd.concat(tables)
    print(table.round(2).to_string())
    cells = table["ratio"].map("{:.2f}".format) + table["correlation"].map(" ({:.2f})".format)
    caption = (
        "Retrievals from other bands, divided by that from 0.65 and 1.6 µm: the median ratio, "
        "with the correlation in brackets. The pixels have an optical thickness of 8-100 and no "
        "caveat but `uneven`. The scans are Borneo on the disk, GOES-17 over California "
        "without 0.64 µm (NOAA), Meteosat-11 over Britain with the Sun at 71-80° (EUMETSAT), and "
        "the MODIS orbit."
    )
    publish("imagers", real(caption, cells.unstack()))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:] or ["../shared"]))
