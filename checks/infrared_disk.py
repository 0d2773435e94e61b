"""The infrared retrieval on the real FY-4B disk, by checks that need no truth."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage

import congestus
from checks.data import data_folder, real_disk
from checks.page import publish, real
from congestus import observation
from congestus.cloud.infrared.layering import Layering
from congestus.core.codes import Phase, flag_attrs
from congestus.observation.terrain import ground_height

Images = dict[str, np.ndarray]


def without_infrared(ds: xr.Dataset) -> xr.Dataset:
    """Return `ds` with layers that say nothing, so that the steps work as in the first release."""
    unknown = xr.full_like(ds.cloud_mask, Layering.UNKNOWN).drop_attrs(deep=False)
    return ds.assign(cloud_layering=unknown.assign_attrs(flag_attrs(Layering)))


def images(path: Path, bbox: tuple[float, float, float, float] | None = None) -> Images:
    """Return the observations and the results, with and without the infrared retrieval."""
    ds = congestus.open_agri(path, bbox=bbox).cloud.mask()
    new, old = ds.cloud.top(), without_infrared(ds).cloud.top()
    dark = ds.drop_vars([f"C0{n}" for n in range(1, 7)]).cloud.retrieve_ir()
    fields = {
        **{f"t{um}": observation.brightness_temperature(ds, um) for um in (8.5, 10.8)},
        **{f"r{um}": observation.reflectance(ds, um) for um in (0.65, 1.38, 1.6)},
        **dict(zip(("sun", "view"), observation.angles(ds), strict=False)),
        **dict(zip(("lat", "lon"), observation.position(ds), strict=True)),
        "land": observation.is_land(ds),
        "glint": observation.glint_angle(ds),
        "ground": ground_height(ds),
        "cloudy": ds.cloud_mask == 1,
        "height": new.cloud_top_height,
        "phase": new.cloud_top_phase,
        "old height": old.cloud_top_height,
        "old phase": old.cloud_top_phase,
        "solar": old.cloud_optical_thickness,
        # Without the solar bands, so that `against_sunlight` compares independent measurements.
        "infrared": dark.infrared_optical_thickness,
        "ice": dark.infrared_ice_probability,
        "top": dark.infrared_top_temperature,
        "layering": dark.cloud_layering,
    }
    computed = xr.Dataset({name: field.variable for name, field in fields.items()}).compute()
    found = {str(name): field.values for name, field in computed.items()}
    found["tropics"] = (abs(found["lat"]) < 20) & (found["view"] < 60) & (found["sun"] < 65)
    return found


def _within(f: Images, west: float, south: float, east: float, north: float) -> np.ndarray:
    return (f["lon"] > west) & (f["lon"] < east) & (f["lat"] > south) & (f["lat"] < north)


def anvil_edges(f: Images, height: np.ndarray) -> dict[str, float]:
    """Compare thin edges, bright at 1.38 µm, with the nearest core colder than 225 K."""
    window = f["t10.8"]
    labels, _ = ndimage.label((window < 225) & f["tropics"])
    core = (labels > 0) & (np.bincount(labels.ravel())[labels] >= 25)
    distance, nearest = ndimage.distance_transform_edt(~core, return_indices=True)
    edge = (distance > 0) & (distance <= 10) & f["tropics"] & f["cloudy"] & (f["r1.38"] > 0.02)
    edge &= (window >= 235) & (window < 285)
    km = (height[edge] - height[tuple(nearest[:, edge])]) / 1000
    return {
        "Height of anvil edge minus core, km": np.nanmedian(km),
        "Edges within 2 km of the core, %": 100 * np.mean(abs(km) < 2),
        "The same, for edges warmer than 265 K": np.nanmedian(km[window[edge] >= 265]),
    }


def phases(f: Images, phase: np.ndarray) -> dict[str, float]:
    """Count the false supercooled fringe of storms, and guard against curing it too well."""
    window, supercooled = f["t10.8"], phase == Phase.SUPERCOOLED
    storms = (f["old phase"] == Phase.ICE) & f["tropics"]
    beside = ndimage.maximum_filter(storms, 7) & f["tropics"]
    deck = _within(f, 102, 18, 119, 32) & (f["r1.6"] > 0.5) & (window > 245) & (window < 268)
    low = f["tropics"] & f["cloudy"] & (f["r0.65"] > 0.3) & (f["r1.38"] < 0.015)
    low &= (window > 275) & (f["glint"] > 25)
    signs = _within(f, 104, -9, 123, 6) & (window > 265) & (f["r1.38"] > 0.02)
    signs &= f["t8.5"] > window
    return {
        "Supercooled pixels beside tropical ice": (supercooled & beside).sum(),
        "South China layer cloud found supercooled, %": 100 * supercooled[deck].mean(),
        "Low cloud classified as ice, %": 100 * (phase[low] == Phase.ICE).mean(),
        "Borneo's cirrus classified as warm liquid, %": 100 * (phase[signs] == Phase.LIQUID).mean(),
    }


def against_sunlight(f: Images) -> dict[str, float]:
    """Compare the infrared alone with the solar optical thickness, over sea out of glint."""
    solar, infrared, layered = f["solar"], f["infrared"], f["layering"] == 2
    thin = ~f["land"] & (f["glint"] > 30) & (np.maximum(f["sun"], f["view"]) < 60)
    thin &= (f["ice"] > 0.9) & (infrared < 3) & np.isfinite(solar)
    single = thin & (f["old phase"] == Phase.ICE) & (f["layering"] == 1)
    cirrus = thin & (f["top"] < 233) & (infrared > 0.5)
    return {
        "Ratio of solar to infrared thickness": np.median(solar[single] / infrared[single]),
        "Two layers found where sunlight shows cloud beneath the cirrus, %": 100
        * layered[cirrus & (solar > 1.3 * infrared + 4)].mean(),
        "Two layers found where sunlight shows only the cirrus, %": 100
        * layered[cirrus & (solar < 1.5 * infrared)].mean(),
    }


def scores(f: Images) -> pd.DataFrame:
    table = {
        label: anvil_edges(f, f[f"{prefix}height"]) | phases(f, f[f"{prefix}phase"])
        for label, prefix in (("without infrared", "old "), ("with it", ""))
    }
    table["with it"] |= against_sunlight(f) | {
        "Tops below the ground": (f["height"] < f["ground"]).sum()
    }
    return pd.DataFrame(table)


if __name__ == "__main__":
    found = scores(images(real_disk(data_folder(__doc__))))
    cells = found.map(lambda v: f"{v:,.0f}" if abs(v) > 999 else f"{v:.3g}", na_action="ignore")
    publish(
        "infrared_disk",
        real(
            "The disk, without and with the infrared retrieval. The thin edge of an anvil should "
            "be nearly as high as its core. The optical thickness from sunlight includes any "
            "cloud beneath cirrus, so it shows where the infrared bands alone should find two "
            "layers.",
            cells,
        ),
    )
