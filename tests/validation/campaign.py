"""One simulated sky, seen by AGRI, MODIS (levels 2 and 3), a lidar and an aircraft.

The MODIS files carry a planted bias. Each instrument looks along its own line of sight at its own
time, so a comparison has to undo parallax and outrun the clouds' motion.
"""

import numpy as np
import pandas as pd
from scipy.stats import binned_statistic_2d
from tests.io import reference_writers as writers

from congestus.core.codes import Phase, RetrievalPhase, flag_attrs
from congestus.simulate import Deck, Sky, write_scans

BBOX = (122.5, 33.0, 126.5, 37.0)  # the Yellow Sea, seen at a zenith angle of 46°
OVERPASS = np.datetime64("2021-05-15T04:49", "ms")  # Aqua's, 13:30 at the equator
RADIUS_BIAS, THICKNESS_RATIO = 1.5, 1.25  # of the truth to what the MODIS files say
SKY = Sky(
    decks=(
        Deck(
            (120, 31, 129, 35.2),
            temperature=278,
            radius=12,
            thickness=18,
            velocity=(8, 3),
            variation=0.25,
        ),
        Deck(
            (120, 34.4, 129, 39),
            temperature=222,
            radius=30,
            thickness=20,
            ice=True,
            velocity=(35, 0),
            variation=0.2,
            broken=True,
        ),
    ),
    start="2021-05-15T04:30",
    surface_temperature=292,  # usual there in May, so that the climatology finds the heights
)


def agri(folder, times=(0, 15, 30)):
    return write_scans(folder, SKY, times=times, bbox=BBOX, platform="FY-4A")


def _modis_view():
    view = writers.swath(119.8, 34.3, OVERPASS, scans=60, columns=slice(80, 534))
    truth = SKY.at(
        view["longitude"],
        view["latitude"],
        view["time"],
        zenith=view["zenith"],
        azimuth=view["azimuth"],
    )
    truth = {name: values.values for name, values in truth.items()}
    radius, thickness = truth["cloud_effective_radius"], truth["cloud_optical_thickness"]
    return view, truth, radius - RADIUS_BIAS, thickness / THICKNESS_RATIO


def granule(folder):
    view, truth, radius, thickness = _modis_view()
    phase = np.select([truth["cloud_top_phase"] == Phase.ICE, truth["cloud_mask"] == 1], [3, 2], 1)
    fields = {
        "Cloud_Effective_Radius_16": radius,
        "Cloud_Optical_Thickness_16": thickness,
        "Cloud_Effective_Radius_37": radius + 9 * (phase == 3),
        "Cloud_Optical_Thickness_37": thickness,
        "Cloud_Effective_Radius": radius + 9,  # decoys, for a comparison of the wrong band
        "Cloud_Optical_Thickness": thickness * 2,
        "cloud_top_height_1km": truth["cloud_top_height"],
        "Cloud_Phase_Optical_Properties": phase.astype("i1"),
    }
    return writers.write_granule(folder, view, fields)


def daily_grid(folder):
    """Sample one pixel in 25 where it appears, as level 3 does."""
    view, truth, radius, thickness = _modis_view()
    fields = {}
    for phase, codes in {"Liquid": (Phase.LIQUID, Phase.SUPERCOOLED), "Ice": (Phase.ICE,)}.items():
        kept = np.zeros(radius.shape, bool)
        kept[3::5, 2::5] = np.isin(truth["cloud_top_phase"], codes)[3::5, 2::5]
        for name, values, how in [
            (f"Cloud_Effective_Radius_16_{phase}_Mean", radius, "mean"),
            (f"Cloud_Effective_Radius_{phase}_Mean", radius + 9, "mean"),
            (f"Cloud_Optical_Thickness_16_{phase}_Mean", thickness, "mean"),
            (f"Cloud_Optical_Thickness_{phase}_Log_Mean", np.log10(thickness * 2), "mean"),
            (f"Cloud_Retrieval_Fraction_16_{phase}_Pixel_Counts", radius, "count"),
        ]:
            place = view["latitude"][kept], view["longitude"][kept]
            edges = np.arange(-90, 91), np.arange(-180, 181)
            fields[name] = binned_statistic_2d(*place, values[kept], how, edges).statistic
    return writers.write_mod08(folder, "2021-05-15", fields)


def lidar(folder):
    shot = np.arange(100 * 15) - 750
    longitude, latitude = 124.6 - shot * 0.0008, 35 + shot * 0.0029
    time = OVERPASS + np.rint(shot * 1000 / 20.16).astype("m8[ms]")
    truth = SKY.at(longitude, latitude, time)
    depth = truth.cloud_top_height.values[:, None] - writers.VFM_ALTITUDE
    cloud = np.where(truth.cloud_top_phase.values == Phase.ICE, 2 | 1 << 5, 2 | 2 << 5)[:, None]
    ground = np.broadcast_to(writers.VFM_ALTITUDE < 0, depth.shape)
    curtain = np.select([depth > 900, depth >= 0, ground], [7, cloud, 5], 1)
    middle = np.s_[7::15]
    return writers.write_vfm(
        folder, writers.vfm_records(curtain), longitude[middle], latitude[middle], time[middle]
    )


def flight(folder):
    """Fly east 200 m under the top of the liquid deck, then descend."""
    second = np.arange(0, 1500, 2)
    longitude, latitude = 123 + second * 0.0014, np.full(second.size, 33.6)
    time = np.datetime64("2021-05-15T04:36") + second.astype("m8[s]")
    truth = SKY.at(longitude, latitude, time)
    descent = 6.0 * np.maximum(second - 1260, 0)
    table = {
        "time": time,
        "latitude": latitude,
        "longitude": longitude,
        "altitude (m)": truth.cloud_top_height.values.mean() - 200 - descent,
        "air temperature (K)": 279 + 0.0064 * descent,
        "effective radius (um)": truth.cloud_effective_radius.values
        - RADIUS_BIAS
        - 5 * (descent > 1000),
        "LWC (g/m3)": 0.3,
        "IWC (g/m3)": 0.0,
    }
    pd.DataFrame(table).to_csv(folder / "simulated_flight.csv", index=False)
    return folder / "simulated_flight.csv"


def truth(ds):
    """Return what a perfect retrieval would make of the scans."""
    true = SKY.truth(ds).assign_attrs(ds.attrs)
    table = np.select([true.cloud_top_phase == Phase.ICE, true.cloud_mask == 1], [4, 1], 0)
    dims = true.cloud_mask.dims
    return true.assign(retrieval_phase=(dims, table.astype("u1"), flag_attrs(RetrievalPhase)))
