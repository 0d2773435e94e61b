"""Simulated ABI and AHI files of one known water cloud, in the forms that satpy's readers take.

The reflectance of cloud, sea and air comes from our forward model, so these test how a Scene is
interpreted (grids, units, the Sun's angle and distance), not the model. Position and angles are
pyproj's and pyorbital's.
"""

from datetime import datetime, timedelta

import numpy as np
import pyproj
import xarray as xr
from pyorbital import astronomy, orbital
from satpy.readers import ahi_hsd

from congestus.observation.albedo import CONSTANTS
from congestus.radiation.atmosphere.air import above_cloud
from congestus.radiation.solar import forward
from congestus.radiation.solar.lookup import load_tables
from congestus.radiation.solar.model import GAS_COOLER_THAN_TOP

THICKNESS, RADIUS, TOP = 20.0, 12.0, 278.0
SIZE = 20  # pixels of 2 km
SUN_DISTANCE = 0.9833  # on 3 January, when leaving it out or applying it twice matters most
_H, _C, _K = 6.62607015e-34, 299792458.0, 1.380649e-23

GOES = {"lon_0": -75.0, "h": 35786023.0, "a": 6378137.0, "b": 6356752.31414, "sweep": "x"}
# name: wavelength, metres
ABI = {"C01": (0.47, 1000), "C02": (0.64, 500), "C03": (0.865, 1000), "C05": (1.61, 1000)}
ABI |= {"C06": (2.25, 2000), "C07": (3.9, 2000), "C13": (10.35, 2000), "C15": (12.3, 2000)}
AHI = {"B01": (0.47, 1000), "B03": (0.64, 500), "B04": (0.86, 1000), "B05": (1.61, 2000)}
AHI |= {"B06": (2.26, 2000), "B07": (3.9, 2000), "B14": (11.2, 2000), "B15": (12.4, 2000)}


def signal(sensor, wavelength, projection, x, y, time, swing=0):
    """Return K, or reflectance times the cosine of the solar zenith, at scan angles in radians."""
    if wavelength > 4:
        return np.full((y.size, x.size), TOP)
    height = projection["h"]
    lon, lat = pyproj.Proj(proj="geos", **projection)(*np.meshgrid(x * height, y * height), True)
    altitude, azimuth = np.degrees(astronomy.get_alt_az(time, lon, lat))
    satellite = (np.full_like(lon, value) for value in (projection["lon_0"], swing, height / 1000))
    look, elevation = orbital.get_observer_look(*satellite, time, lon, lat, 0 * lon)
    angles = 90 - altitude, 90 - elevation, abs((azimuth - look + 180) % 360 - 180)
    band = min((0.65, 0.86, 1.6, 2.2, 3.7), key=lambda centre: abs(centre - wavelength))
    place = {"latitude": (("y", "x"), lat), "longitude": (("y", "x"), lon), "time": time}
    above = above_cloud(xr.Dataset(coords=place), xr.DataArray(TOP), "auto")
    air = dict(zip(("pressure", "vapour", "ozone"), above, strict=True))
    sea = CONSTANTS[band][0]
    platform = "Himawari-8" if sensor == "ahi" else None  # its 3.9 µm band is not Himawari-9's
    cloud = forward.reflectance(
        sensor, band, "liquid", THICKNESS, RADIUS, *angles, albedo=sea, platform=platform, **air
    )
    reflected = cloud.reflectance * np.sin(np.radians(altitude))
    if band < 3:
        return reflected
    channel, gas = load_tables(sensor).band(band, platform), cloud.gas_transmittance
    emitted = gas * cloud.emissivity * channel.radiance(TOP)
    emitted += (1 - gas) * channel.radiance(TOP - GAS_COOLER_THAN_TOP)
    sunlight = channel.solar_irradiance / (np.pi * SUN_DISTANCE**2)
    return np.nan_to_num(channel.temperature(emitted + reflected * sunlight), nan=TOP)  # at night


def write_abi(folder, bands=ABI, *, minute=0, shift=0, quality=0):
    """Write a GOES-16 mesoscale scan over the Atlantic, and return the paths.

    The sector is moved by `shift` pixels of 2 km to the south and to the east.
    """
    start, view = datetime(2021, 1, 3, 14, 30 + minute), GOES
    mapping = {
        "semi_major_axis": view["a"],
        "semi_minor_axis": view["b"],
        "perspective_point_height": view["h"],
        "longitude_of_projection_origin": view["lon_0"],
        "latitude_of_projection_origin": 0.0,
        "sweep_angle_axis": "x",
    }
    paths = []
    for name in bands:
        wavelength, metres = ABI[name]
        step, index = 28e-9 * metres, np.arange(SIZE * 2000 // metres, dtype="i2")
        west, north = 0.042 + step / 2 + 56e-6 * shift, 0.056 - step / 2 - 56e-6 * shift
        x, y = west + step * index, north - step * index
        seen = signal("abi", wavelength, view, x, y, start + timedelta(seconds=15))
        fk1, fk2 = 2e11 * _H * _C**2 * (1e4 / wavelength) ** 3, 1e6 * _H * _C / _K / wavelength
        solar = seen * 1000 / np.pi / SUN_DISTANCE**2
        radiance = solar if wavelength < 3 else fk1 / np.expm1(fk2 / seen)
        scale = np.float32(radiance.max() / 4000)
        packing = {"scale_factor": scale, "add_offset": np.float32(0), "_Unsigned": "true"}
        packing |= {"_FillValue": np.int16(4095), "units": "W m-2 sr-1 um-1"}
        scalars = {
            "esun": 1000.0,
            "earth_sun_distance_anomaly_in_AU": SUN_DISTANCE,
            "planck_fk1": fk1,
            "planck_fk2": fk2,
            "planck_bc1": 0.0,
            "planck_bc2": 1.0,
            "nominal_satellite_subpoint_lat": 0.0,
            "nominal_satellite_subpoint_lon": view["lon_0"],
            "nominal_satellite_height": view["h"] / 1000,
            "yaw_flip_flag": np.int8(0),
        }
        file = xr.Dataset(
            {
                "Rad": (("y", "x"), np.rint(radiance / scale).astype("i2"), packing),
                "DQF": (("y", "x"), np.full(seen.shape, quality, "i1")),
                "goes_imager_projection": ((), 0, mapping),
                **scalars,
            },
            {
                "x": ("x", index, {"scale_factor": step, "add_offset": west}),
                "y": ("y", index, {"scale_factor": -step, "add_offset": north}),
                "t": np.datetime64(start, "ns"),
            },
            {
                "time_coverage_start": f"{start:%Y-%m-%dT%H:%M}:00.0Z",
                "time_coverage_end": f"{start:%Y-%m-%dT%H:%M}:30.0Z",
            },
        )
        slot = f"{start:%Y%j%H%M}"
        paths.append(folder / f"OR_ABI-L1b-RadM1-M6{name}_G16_s{slot}000_e{slot}300_c{slot}400.nc")
        file.to_netcdf(paths[-1])
    return [str(path) for path in paths]


def write_ahi(folder):
    """Write a Himawari-8 target-area scan over the Pacific, and return the paths."""
    start = datetime(2021, 1, 3, 0, 30)
    view = {"lon_0": 140.7, "h": 35785863.0, "a": 6378137.0, "b": 6356752.3, "sweep": "y"}
    paths = []
    for name, (wavelength, metres) in AHI.items():
        factor = 2000 // metres
        size, cfac = SIZE * factor, {1: 20466275, 2: 40932549, 4: 81865099}[factor]
        coff, loff = -500 * factor + 0.5, 1000 * factor + 0.5
        step, number = np.radians(2**16 / cfac), np.arange(1, size + 1)
        x, y = (number - coff) * step, (loff - number) * step
        seen = signal("ahi", wavelength, view, x, y, start + timedelta(seconds=75))
        length = wavelength * 1e-6
        if wavelength < 3:  # JMA's albedo leaves the Sun's distance to the user
            radiance = seen / SUN_DISTANCE**2 * 500
        else:
            radiance = 2e-6 * _H * _C**2 / length**5 / np.expm1(_H * _C / _K / length / seen)
        gain = radiance.max() / 2000
        grid = {"CFAC": cfac, "LFAC": cfac, "COFF": coff, "LOFF": loff}
        header = ahi_header(start, (size, size), grid, int(name[1:]), wavelength, gain)
        paths.append(
            folder / f"HS_H08_{start:%Y%m%d_%H%M}_{name}_R301_R{metres // 100:02}_S0101.DAT"
        )
        paths[-1].write_bytes(header + np.rint(radiance / gain).astype("<u2").tobytes())
    return [str(path) for path in paths]


def _block(kind, *, extra=0, **fields):
    """Return a header block in the layout that satpy declares for it."""
    record = np.zeros(1, getattr(ahi_hsd, f"_{kind}_TYPE"))
    if "blocklength" in record.dtype.names:
        record["blocklength"] = record.itemsize + extra
    for name, value in fields.items():
        record[name] = value
    return record.tobytes()


def ahi_header(start, shape, grid, band, wavelength, gain, segment=None):
    """Return the header of a target area, or of a `segment` of the full disk."""
    day = (start - datetime(1858, 11, 17)) / timedelta(days=1)
    constants = {"speed_of_light": _C, "planck_constant": _H, "boltzmann_constant": _K}
    conversion = (
        _block("VISCAL_INFO", coeff_rad2albedo_conversion=1 / 500)
        if band < 7
        else _block("IRCAL_INFO", c1_rad2tb_conversion=1, **constants)
    )
    blocks = [
        _block(
            "BASIC_INFO",
            satellite="Himawari-8",
            observation_area="FLDK" if segment else "R301",
            observation_timeline=int(f"{start:%H%M}"),
            observation_start_time=day + 70 / 86400,
            observation_end_time=day + 80 / 86400,
        ),
        _block("DATA_INFO", number_of_columns=shape[1], number_of_lines=shape[0]),
        _block(
            "PROJ_INFO",
            sub_lon=140.7,
            distance_from_earth_center=42164,
            earth_equatorial_radius=6378.137,
            earth_polar_radius=6356.7523,
            **grid,
        ),
        _block("NAV_INFO", SSP_longitude=140.7, distance_earth_center_to_satellite=42164),
        _block(
            "CAL_INFO",
            extra=len(conversion),
            band_number=band,
            central_wave_length=wavelength,
            count_value_error_pixels=65535,
            count_value_outside_scan_pixels=65534,
            gain_count2rad_conversion=gain,
        ),
        conversion,
        _block("INTER_CALIBRATION_INFO"),
        _block(
            "SEGMENT_INFO",
            total_number_of_segments=10 if segment else 1,
            segment_sequence_number=segment or 1,
        ),
        *(
            _block(kind, extra=40) + bytes(40)
            for kind in ("NAVIGATION_CORRECTION_INFO", "OBSERVATION_TIME_INFO", "ERROR_INFO")
        ),
        _block("SPARE"),
    ]
    return b"".join(blocks)
