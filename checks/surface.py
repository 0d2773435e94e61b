"""Whether the estimated albedo beats the constants, over the desert of north-west Australia."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import binary_erosion

import congestus
from checks import pixels
from checks.data import data_folder, real_disk
from checks.page import publish, real, simulated
from congestus import observation
from congestus.observation.albedo import CONSTANTS
from congestus.radiation.solar import forward

AUSTRALIA = (114, -27, 132, -14)
_BLOCK = 15  # pixels, about 70 km


def desert(folder: Path) -> xr.Dataset:
    return congestus.open_agri(real_disk(folder), bbox=AUSTRALIA).cloud.mask().compute()


def hidden_ground(ds: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset, np.ndarray]:
    """Hide blocks of land, as clouds would. Return the albedo from around them and from within."""
    row, column = np.indices(ds.cloud_mask.shape) // _BLOCK
    hidden = xr.DataArray((row % 3 == 1) & (column % 3 == 1), dims=("y", "x"))
    # Cloud stays cloud in both, for its shadows; the two estimates share no clear pixel.
    guess, seen = (
        ds.assign(
            cloud_mask=ds.cloud_mask.where(keep | (ds.cloud_mask == 1), 255)
        ).cloud.surface_albedo()
        for keep in (~hidden, hidden)
    )
    return guess, seen, (hidden & (seen.observed_share > 0.99) & (ds.cloud_mask == 0)).values


def albedo_errors(guess: xr.Dataset, seen: xr.Dataset, scored: np.ndarray) -> pd.DataFrame:
    """Return the RMS errors of the albedo of the hidden land."""
    table = {}
    for band, (_, constant) in CONSTANTS.items():
        truth, estimate = (albedo.cloud.band(band).values[scored] for albedo in (seen, guess))
        table[f"{band} µm"] = {
            "mean albedo": truth.mean(),
            "constant": np.sqrt(np.mean((constant - truth) ** 2)),
            "estimate": np.sqrt(np.mean((estimate - truth) ** 2)),
        }
    return pd.DataFrame(table).T


def simulated_clouds(guess: xr.Dataset, seen: xr.Dataset, scored: np.ndarray) -> pd.DataFrame:
    """Return what is retrieved of simulated 10 µm water clouds over the real, hidden land."""
    bands, angles, table = (0.65, 1.6), (35.0, 30.0, 60.0), {}
    truth, estimate = ({b: a.cloud.band(b).values[scored] for b in bands} for a in (seen, guess))
    choices = {
        "constant": {band: CONSTANTS[band][1] for band in bands},
        "estimate": {band: pixels.field(values) for band, values in estimate.items()},
    }
    for thickness in (4, 8, 16):
        signal = {
            b: forward.reflectance(
                "agri", b, "liquid", thickness, 10, *angles, albedo=truth[b]
            ).reflectance
            for b in bands
        }
        for name, albedo in choices.items():
            found = pixels.pixel_table(signal, angles).cloud.retrieve_re(
                phase="liquid", surface_albedo=albedo, atmosphere=None
            )
            table[thickness, name] = {
                "thickness error, %": 100
                * float(abs(found.cloud_optical_thickness / thickness - 1).median()),
                "radius error, µm": float(abs(found.cloud_effective_radius - 10).median()),
            }
    return pd.DataFrame(table).T


def real_clouds(ds: xr.Dataset) -> pd.DataFrame:
    """Return the median radii of the real warm cumulus over land, away from its edges."""
    red = observation.reflectance(ds, 0.65).values
    chosen = (observation.is_land(ds) & (observation.brightness_temperature(ds, 10.8) > 270)).values
    chosen &= binary_erosion(ds.cloud_mask.values == 1, np.ones((3, 3)))
    radii = {
        (f"{band} µm", name): ds.cloud.retrieve_re(
            band, phase="liquid", surface_albedo=albedo
        ).cloud_effective_radius.values[chosen]
        for name, albedo in (("constant", "constant"), ("estimate", ds.cloud.surface_albedo()))
        for band in (1.6, 2.2, 3.7)
    }
    brightness = pd.cut(red[chosen], [0.2, 0.4, 0.6, 2], labels=["0.2-0.4", "0.4-0.6", "brighter"])
    groups = pd.DataFrame(radii).sort_index(axis=1).groupby(brightness, observed=True)
    return pd.concat([groups.median(), groups.size().to_frame("pixels")], axis=1)


def main() -> None:
    ds = desert(data_folder(__doc__))
    hidden = hidden_ground(ds)
    publish(
        "surface",
        real(
            "North-west Australia on the disk. Clear blocks of 15 × 15 pixels are hidden from "
            "the estimate, as if under cloud. The columns are their mean albedo, and the rms "
            "errors of the constant albedo and of the estimated one.",
            albedo_errors(*hidden).round(3),
        ),
        simulated(
            "Median errors for 10 µm water clouds over that ground. Each row names the optical "
            "thickness, and the albedo that the retrieval used.",
            simulated_clouds(*hidden).round(1),
        ),
        real(
            "Median radius (µm) of the warm cumulus there, with the constant and the estimated "
            "albedo. The rows are ranges of the 0.65 µm reflectance.",
            real_clouds(ds).round(1),
        ),
    )


if __name__ == "__main__":
    main()
