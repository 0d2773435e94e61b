"""Reference data: the real files as we read them, and a planted bias in simulated ones."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from pyhdf.SD import SD
from tests.validation import campaign

import congestus
from checks.data import data_folder
from checks.page import publish, real, simulated
from congestus.core.codes import Phase
from congestus.core.constants import EARTH_RADIUS_KM
from congestus.io.reference.kinds import open_reference
from congestus.observation.sphere import to_vectors

RADIUS, LOG_THICKNESS = "cloud_effective_radius", "log10_cloud_optical_thickness"


def real_files(data: Path) -> str:
    paths = sorted((data / "caliop").glob("*.hdf"))
    four, three = (congestus.open_caliop(path).compute() for path in paths)
    stored = SD(str(paths[0]))
    own = to_vectors(*(stored.select(f"ss{name}")[:, 0] for name in ("Latitude", "Longitude")))
    apart = np.linalg.norm(to_vectors(four.latitude, four.longitude) - own, axis=1)
    new, old = (
        track.cloud_top_height.where(track.cloud_top_phase == Phase.ICE).median().item() / 1000
        for track in (four, three)
    )
    official = {}
    for path in sorted((data / "fy4a_l2").glob("*.NC")):
        official |= congestus.open_agri_l2(path).compute()
    mask = official["cloud_mask"].where(official["cloud_mask"] != 255)
    return real(
        f"In a CALIOP 4.20 file (NASA), our {apart.size:,} shot positions are within "
        f"{apart.max() * EARTH_RADIUS_KM * 1e3:.0f} m of the file's own. The median ice top is "
        f"{new:.1f} km, and {old:.1f} km in version 3.30. Official FY-4A files (NSMC/CMA) read as "
        f"{100 * mask.mean().item():.1f} % cloudy, with a mean top of "
        f"{official['cloud_top_temperature'].mean().item():.1f} K."
    )


def recovered(result: xr.Dataset) -> dict[str, float]:
    radius = result.sel(quantity=RADIUS)
    ratio = np.nan
    if LOG_THICKNESS in result.quantity:
        ratio = 10 ** result.bias.sel(quantity=LOG_THICKNESS).item()
    bias = radius.bias.item()
    return {"Pairs": radius.n.item(), "Radius bias, µm": bias, "Thickness ratio": ratio}


def planted_bias(folder: Path) -> list[str]:
    ds = congestus.open_agri(campaign.agri(folder)).cloud.retrieve_re().cloud.top().compute()
    makers = campaign.granule, campaign.daily_grid, campaign.flight, campaign.lidar
    swath, grid, flight, lidar = (open_reference(make(folder)) for make in makers)
    references = {"Swath": swath, "Level 3": grid, "Flight": flight}
    rows = {name: recovered(ds.cloud.compare(other)) for name, other in references.items()}
    truth = campaign.truth(ds)
    matched, unmoved, early = (
        scans.cloud.compare(swath, phase="ice", **options).r.sel(quantity=RADIUS).item()
        for scans, options in [
            (truth, {}),
            (truth, {"parallax": False}),
            (truth.isel(time=0), {"max_minutes": 30}),
        ]
    )
    hit_rate = ds.cloud.compare(lidar).hit_rate.sel(category="total").item()
    return [
        simulated(
            "Two moving cloud layers. To test that the pairing finds a known bias, the "
            f"references' radii are made {campaign.RADIUS_BIAS} µm too small, and their optical "
            f"thickness {campaign.THICKNESS_RATIO} times too small.",
            pd.DataFrame(rows).T.round(2),
        ),
        f"The lidar's hit rate is {hit_rate:.2f}. With the true ice radius in place of ours, the "
        f"correlation is {matched:.2f} with the swath, {unmoved:.2f} without the parallax "
        f"correction, and {early:.2f} if the scan before is used.",
    ]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        files = real_files(data_folder(__doc__) / "data")
        publish("validation", files, *planted_bias(Path(scratch)))
