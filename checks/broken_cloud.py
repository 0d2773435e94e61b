"""The radius of cloud that is smaller than a pixel: two cloud models, and real MODIS cumulus."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from checks import modis_orbit, nature_run
from checks.data import data_folder
from checks.page import publish, real, simulated
from congestus import observation
from congestus.radiation import planck

LES_RADIUS = 12.0
_LES_CELLS = 144  # of 100 m


def _scores(out: xr.Dataset, true_radius, chosen) -> dict[str, float]:
    error = (out.cloud_effective_radius - true_radius).values[chosen]
    sigma = out.cloud_effective_radius_uncertainty.values[chosen]
    known = np.isfinite(error)
    return {
        "Pixels": error.size,
        "With a radius, %": 100 * known.mean(),
        "Median error, µm": np.median(error[known]),
        "Within one sigma, %": 100 * (abs(error) <= sigma)[known].mean(),
        "Status 0, %": 100 * (out.retrieval_status.values[chosen] == 0).mean(),
    }


def _les_image(les: xr.Dataset, cells: int, side: int) -> xr.Dataset:
    means = les[["reflectance_066", "reflectance_213"]].isel(y=slice(side), x=slice(side))
    ds = means.coarsen(y=cells, x=cells).mean().astype("f4").drop_vars("scene")
    for name, wavelength in zip(ds, (0.66, 2.13), strict=True):
        ds[name].attrs = {"wavelength": wavelength, "units": "1", "modifiers": "sunz_corrected"}
    angles = {"solar_zenith": 60, "satellite_zenith": 0, "solar_azimuth": 0, "satellite_azimuth": 0}
    ds = ds.assign({f"{k}_angle": ((), float(v), {"units": "degree"}) for k, v in angles.items()})
    ds.attrs = {"sensor": "modis", "platform_name": "Aqua", "resolution": 100 * cells}
    return ds.assign(cloud_mask=ds.reflectance_066 > 0.08)


def on_les(folder: Path, fine_cells: int | None) -> dict[str, float]:
    """Score pixels of 4 km, with a finer band of so many cells of 100 m."""
    les = xr.load_dataset(folder / "data" / "les_cumulus" / "les_lasso.nc")
    side = _LES_CELLS // 40 * 40
    ds, fine = _les_image(les, 40, side), fine_cells and _les_image(les, fine_cells, side)
    out = ds.cloud.retrieve_re(phase="liquid", atmosphere=None, surface_albedo=0.05, fine=fine)
    return _scores(out, LES_RADIUS, ds.cloud_mask.values)


def on_nature_run(folder: Path, case: str, *, has_fine: bool) -> dict[str, float]:
    """Score the thick liquid tops that no anvil covers, at 4 km."""
    run = nature_run.mature(nature_run.open_run(folder, case))
    fine = nature_run.observed(run, 1)[["C02"]] if has_fine else None
    out, true = nature_run.observed(run, 4).cloud.retrieve_re(fine=fine), nature_run.tops(run, 4)
    chosen = ((true.thickness >= 8) & ~true.under_anvil & (true.ice_share < 0.2)).values
    warmer = (out.cloud.top().cloud_top_temperature - true.temperature).values[chosen]
    thicker = (true.thickness.values / out.cloud_optical_thickness.values)[chosen]
    return _scores(out, true.radius, chosen) | {
        "Error of the top, K": np.nanmedian(warmer),
        "True optical thickness over ours": np.nanmedian(thicker),
    }


def _averaged(fine: xr.Dataset) -> xr.Dataset:
    """Return pixels of 4 km. Temperatures are averaged as radiances."""
    coarse = fine.coarsen(y=4, x=4).mean(keep_attrs=True)
    for name, band in fine.filter_by_attrs(units="K").items():
        um = observation.central_wavelength(band)
        radiance = band.copy(data=planck.radiance(um, band.values)).coarsen(y=4, x=4).mean()
        coarse[name].values = planck.temperature(um, radiance.values)
    return coarse


def on_modis(folder: Path) -> dict[tuple[str, str], dict[str, float]]:
    """Score broken warm cloud over the sea at 4 km, against its own radius at 1 km and 3.7 µm."""
    parts = []
    for granule in modis_orbit.granules(folder):
        if granule.solar_zenith_angle.min() > 70:
            continue
        # Most detectors of Aqua's 1.6 µm band are dead.
        granule = granule.drop_vars(["6", "nasa_class", "nasa_water"])
        fine = granule.isel(y=slice(granule.sizes["y"] // 4 * 4), x=slice(1, 9))
        small = fine.cloud.retrieve_re(3.7, phase="liquid")
        radii = small.cloud_effective_radius.where(small.cloud_optical_thickness > 3)
        squares = radii.coarsen(y=4, x=4)
        coarse = _averaged(fine).cloud.mask()
        red = fine["1"].coarsen(y=4, x=4)
        chosen = (squares.count() >= 2) & (red.std() > 0.25 * red.mean()) & (coarse["31"] > 268)
        chosen &= (coarse.surface_type == 0) & (coarse.solar_zenith_angle < 70)
        found = {"reference": squares.mean()}
        for band in (2.2, 3.7):
            for label, image in (("none", None), ("1 km", fine)):
                out = coarse.cloud.retrieve_re(band, phase="liquid", fine=image)
                found[f"{band} µm", label] = out.cloud_effective_radius
        parts.append(pd.DataFrame({k: v.values[chosen.values] for k, v in found.items()}))
    table = pd.concat(parts)
    reference = table.pop("reference")
    return {
        key: {
            "Pixels": len(radius),
            "With a radius, %": 100 * radius.notna().mean(),
            "Median difference, µm": (radius - reference).median(),
        }
        for key, radius in table.items()
    }


def main() -> None:
    folder = data_folder(__doc__)
    bands = {"none": None, "1 km": 10, "500 m": 5}
    rows = {("LASSO, 2.1 µm", label): on_les(folder, cells) for label, cells in bands.items()}
    for case in nature_run.CASES:
        for label in ("none", "1 km"):
            name = f"CM1, {case.replace('_3d', ' in 3-D')}"
            rows[name, label] = on_nature_run(folder, case, has_fine=label != "none")
    tables = (pd.DataFrame(found).T.round(1) for found in (rows, on_modis(folder)))
    models, modis = (
        table.set_axis(list(table.index)).rename_axis("Case, finer band") for table in tables
    )
    publish(
        "broken_cloud",
        simulated(
            "Liquid cloud of two models that we did not write, in pixels of 4 km. The LASSO "
            "cumulus has drops of 12 µm and three-dimensional light. Of the CM1 storms, we score "
            "the tops that are thicker than 8 and not under an anvil, with the default band. The "
            "added uncertainty of partly filled pixels was set with these data in view.",
            models,
        ),
        real(
            "Broken warm cloud over the sea from Aqua MODIS, averaged to 4 km, less the mean "
            "radius of its own 1 km pixels at 3.7 µm. Broken means that the reflectance varies by "
            "over 25 % within the pixel.",
            modis,
        ),
    )


if __name__ == "__main__":
    main()
