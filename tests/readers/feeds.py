"""Simulated files in the layouts in which FCI, SEVIRI, AMI, AHI and ABI's MCMIP are distributed.

All but the Himawari segments hold the water cloud of `imagers`.
"""

import bz2
from datetime import datetime, timedelta
from pathlib import Path

import h5netcdf
import hdf5plugin
import numpy as np
import xarray as xr
from satpy.readers import seviri_l1b_native_hdr as native
from satpy.readers.core.seviri import CALIB, CHANNEL_NAMES
from tests.readers import imagers
from tests.readers.imagers import SUN_DISTANCE, signal

C1, C2 = 1.191042e-5, 1.4387752  # for radiances in mW m-2 sr-1 (cm-1)-1
NOON = datetime(2025, 1, 3, 12)
FCI = {"vis_04": 0.44, "vis_05": 0.51, "vis_06": 0.64, "vis_08": 0.865, "vis_09": 0.91}
FCI |= {"nir_13": 1.38, "nir_16": 1.61, "nir_22": 2.25, "ir_38": 3.8, "wv_63": 6.3, "wv_73": 7.35}
FCI |= {"ir_87": 8.7, "ir_97": 9.66, "ir_105": 10.5, "ir_123": 12.3, "ir_133": 13.3}
FCI_BOX = (-0.2, 0.02, 0.2, 0.27)


def _planck(wavenumber, kelvin):
    return C1 * wavenumber**3 / np.expm1(C2 * wavenumber / kelvin)


def write_fci(folder, chunk, quality=0):
    """Write 8 lines in JPEG-LS, right only in the middle. Chunk 21 begins at the equator."""
    begun = NOON + timedelta(seconds=14 * chunk)
    times = "_".join(f"{begun + timedelta(seconds=s):%Y%m%d%H%M%S}" for s in (0, 14))
    path = folder / (
        "W_XX-EUMETSAT-Darmstadt,IMG+SAT,MTI1+FCI-1C-RRAD-FDHSI-FD--CHK-BODY---NC4E_C_EUMT_"
        f"{NOON:%Y%m%d}121500_IDPFI_OPE_{times}_N_JLS_O_0073_{chunk:04}.nc"
    )
    view = {"lon_0": 0, "h": 35786400.0, "a": 6378137.0, "rf": 298.257223563, "sweep": "y"}
    states = {"celestial/earth_sun_distance": SUN_DISTANCE * 149597870.7}
    states |= {"platform/platform_altitude": view["h"], "celestial/sun_satellite_distance": 1.47e8}
    for point in ("celestial/subsolar", "platform/subsatellite"):
        states |= {f"{point}_latitude": 0.0, f"{point}_longitude": 0.0}
    listed = {f"state/{name}": value for name, value in states.items()}
    listed |= {"index": 1, "time": 7.89e8, "data/swath_direction": 0, "data/swath_number": 1}
    with h5netcdf.File(path, "w") as file:
        file.attrs["platform"], file.dimensions["index"] = "MTI1", 1
        for name, value in listed.items():
            file.create_variable(name, ("index",), data=np.array([value]))
        file.create_variable("data/mtg_geos_projection", (), "i4").attrs.update(
            longitude_of_projection_origin=0.0,
            perspective_point_height=view["h"],
            semi_major_axis=view["a"],
            inverse_flattening=view["rf"],
            sweep_angle_axis="y",
        )
        for name, wavelength in FCI.items():
            group = file.create_group(f"data/{name}/measured")
            _fci_band(group, wavelength, view, 8 * (chunk - 21), quality * (name == "ir_123"))
    return path


def _fci_band(group, wavelength, view, line, quality):
    fine = 2 if wavelength < 3 else 1
    step, half = 5.58871526e-5 / fine, 2784 * fine
    numbers = {"y": half + line * fine + 1 + np.arange(8 * fine)}
    numbers["x"] = 1 + np.arange(2 * half)
    group.dimensions = {axis: values.size for axis, values in numbers.items()}
    for axis, scale in {"y": step, "x": -step}.items():  # its azimuth grows westward
        variable = group.create_variable(axis, (axis,), data=numbers[axis].astype("i2"))
        variable.attrs.update(scale_factor=scale, add_offset=-scale * (half + 0.5))
    x, y = ((numbers[axis] - half - 0.5) * step for axis in "xy")
    seen = signal("fci", wavelength, view, x[half - 24 : half + 24], y, NOON + timedelta(minutes=5))
    seen = np.pad(seen, [(0, 0), (half - 24, half - 24)], "edge")
    radiance = seen * 60 / np.pi / SUN_DISTANCE**2 if fine == 2 else _planck(1e4 / wavelength, seen)
    scale = np.float32(radiance.max() / 4000)
    counts = np.rint(radiance / scale).astype("u2")
    packing = {"chunks": counts.shape, **hdf5plugin.FciDecomp()}
    image = group.create_variable("effective_radiance", ("y", "x"), data=counts, **packing)
    image.attrs.update(scale_factor=scale, warm_scale_factor=scale, units="mW.m-2.sr-1.(cm-1)-1")
    image.attrs.update(
        add_offset=np.float32(0), warm_add_offset=np.float32(0), long_name="radiance"
    )
    image.attrs.update(valid_range=np.uint16([0, 4095]), ancillary_variables="pixel_quality")
    group.create_variable("pixel_quality", ("y", "x"), data=np.full(counts.shape, quality, "u1"))
    group.create_variable("index_map", ("y", "x"), data=np.ones_like(counts))
    constants = {"coefficient_wavenumber": 1e4 / wavelength, "constant_c1": C1, "constant_c2": C2}
    constants |= {"coefficient_a": 1.0, "coefficient_b": 0.0}
    scalars = {f"radiance_to_bt_conversion_{key}": value for key, value in constants.items()}
    scalars |= {"start_position_row": numbers["y"][0], "end_position_row": numbers["y"][-1]}
    scalars |= {"channel_effective_solar_irradiance": 60.0}
    for key, value in (scalars | {"radiance_unit_conversion_coefficient": 1.0}).items():
        group.create_variable(key, (), data=value)


# Meteosat-9: wavelength, and KNMI's slope in 2000 with its rise in 1000 days, both times 1000.
_SEVIRI_SOLAR = {"VIS006": (0.635, 21.026, 0.2556), "VIS008": (0.81, 26.875, 0.1835)}
_SEVIRI_SOLAR |= {"IR_016": (1.64, 21.394, 0.0498)}


def _set_time(field, time):
    field["Days"], field["Milliseconds"] = divmod(
        (time - datetime(1958, 1, 1)) // timedelta(milliseconds=1), 86_400_000
    )


def write_seviri(folder, start, swing=0.0):
    """Write 12 × 12 pixels of the Arabian Sea from Meteosat-9, `swing` degrees north of 45.5°E.

    The slopes of its solar bands are 7 % too small, as EUMETSAT's nominal ones are.
    """
    size, first_line, first_column, seen_at = 12, 2556, 1250, start + timedelta(seconds=517)
    bands = [name for name in CHANNEL_NAMES.values() if name != "HRV"]
    header, trailer = (
        np.zeros((), native.get_native_header(True)),
        np.zeros((), native.native_trailer),
    )
    header["15_MAIN_PRODUCT_HEADER"]["FormatName"] = b"FormatName".ljust(28) + b": ", b"NATIVE\n"
    region = {"SouthLine": first_line, "NorthLine": first_line + size - 1}
    region |= {"EastColumn": first_column, "WestColumn": first_column + size - 1}
    texts = {f"{edge}SelectedRectangle": number for edge, number in region.items()}
    for axis in ("Lines", "Columns"):
        texts |= {f"Number{axis}VISIR": size, f"Number{axis}HRV": 0}
    for key, text in (texts | {"SelectedBandIDs": "XXXXXXXXXXX-"}).items():
        header["15_SECONDARY_PRODUCT_HEADER"][key]["Value"] = str(text)

    about = header["15_DATA_HEADER"]
    status, image = about["SatelliteStatus"], about["ImageDescription"]
    status["SatelliteDefinition"] = 322, 45.5, 1
    image["ProjectionDescription"]["LongitudeOfSSP"] = 45.5
    image["Level15ImageProduction"]["PlannedChanProcessing"] = 2  # effective radiances
    image["ReferenceGridVIS_IR"] = 3712, 3712, 3.00040317, 3.00040317, 2
    about["GeometricProcessing"]["EarthModel"] = 2, 6378.169, 6356.5838, 6356.5838
    orbit, toward = status["Orbit"]["OrbitPolynomial"][:1], np.exp(1j * np.radians([45.5, swing]))
    place = toward[0].real * toward[1].real, toward[0].imag * toward[1].real, toward[1].imag
    orbit["X"][0, 0], orbit["Y"][0, 0], orbit["Z"][0, 0] = 2 * 42164 * np.array(place)  # Chebyshev
    planned = about["ImageAcquisition"]["PlannedAcquisitionTime"]
    actual = trailer["15TRAILER"]["ImageProductionStats"]["ActualScanningSummary"]
    for record, ends in (
        (orbit, {"StartTime": -60, "EndTime": 60}),
        (planned, {"TrueRepeatCycleStart": 0, "PlannedRepeatCycleEnd": 15}),
        (actual, {"ForwardScanStart": 0, "ForwardScanEnd": 12.5}),
    ):
        for key, minutes in ends.items():
            _set_time(record[key], start + timedelta(minutes=minutes))

    view = {"lon_0": 45.5, "h": 35785831.0, "a": 6378169.0, "b": 6356583.8, "sweep": "y"}
    step = np.arange(size) * 3000.40317 / view["h"]
    x, y = (1856 - first_column) * step[1] - step, (first_line - 1856) * step[1] + step
    layout = [("packet", "V56"), ("Days", ">u2"), ("Milliseconds", ">u4"), ("flags", "V3")]
    lines = np.zeros((size, len(bands)), [*layout, ("counts", "u1", size * 10 // 8)])
    _set_time(lines, seen_at)
    for index, name in enumerate(bands):
        constants = CALIB[322][name]
        if name in _SEVIRI_SOLAR:
            wavelength, slope, rise = _SEVIRI_SOLAR[name]
            slope = (slope + rise * (start - datetime(2000, 1, 1)).days / 1000) / 1000
            seen = signal("seviri", wavelength, view, x, y, seen_at, swing)
            seen = np.nan_to_num(seen, nan=0.02)  # the Sun is lower than in the lookup table
            radiance, stated = seen * constants["F"] / np.pi / SUN_DISTANCE**2, 0.93 * slope
        else:
            seen = signal("seviri", 1e4 / constants["VC"], view, x, y, seen_at)
            radiance = _planck(constants["VC"], seen * constants["ALPHA"] + constants["BETA"])
            slope = stated = radiance.max() / 800
        about["RadiometricProcessing"]["Level15ImageCalibration"][index] = stated, -51 * stated
        counts = np.rint(radiance / slope + 51 * stated / slope).astype(int)
        bits = counts[..., None] >> np.arange(9, -1, -1) & 1
        lines["counts"][:, index] = np.packbits(bits.reshape(size, -1), axis=1)
    path = folder / f"MSG2-SEVI-MSG15-0100-NA-{start + timedelta(minutes=12.5):%Y%m%d%H%M%S}"
    path = Path(f"{path}.000000000Z-NA.nat")
    path.write_bytes(b"".join(part.tobytes() for part in (header, lines, trailer)))
    return path


def write_mcmip(folder, overheated=""):
    """Write the scan of `imagers.write_abi` as NOAA's one file of all bands at 2 km."""
    (level_1,) = map(Path, imagers.write_abi(folder, ["C13"]))
    file = xr.load_dataset(level_1, decode_cf=False).drop_vars(["Rad", "DQF"])
    level_1.unlink()
    x, y = (file[axis].values * file[axis].scale_factor + file[axis].add_offset for axis in "xy")
    for number in range(1, 17):
        name = f"C{number:02}"
        wavelength = imagers.ABI.get(name, (1.38 if number == 4 else 10,))[0]
        seen = signal("abi", wavelength, imagers.GOES, x, y, datetime(2021, 1, 3, 14, 30, 15))
        file[f"CMI_{name}"] = ("y", "x"), np.float32(seen), {"units": "K" if number > 6 else "1"}
        file[f"DQF_{name}"] = ("y", "x"), np.full(seen.shape, 4 * (name == overheated), "i1")
    path = folder / level_1.name.replace("L1b-Rad", "L2-MCMIP").replace("C13", "")
    file.assign_attrs(spatial_resolution="2km at nadir").to_netcdf(path)
    return path


def write_ami(folder):
    """Write GK-2A's window band at the cloud's temperature, with a correction of 1 K to apply."""
    radiance, start = _planck(1e4 / 11.23, imagers.TOP - 1), 789145200.0  # s after noon of 2000
    attrs = {"satellite_name": "GK-2A", "observation_mode": "LA", "channel_spatial_resolution": "2"}
    attrs |= {"observation_start_time": start, "observation_end_time": start + 30}
    attrs |= {"earth_equatorial_radius": 6378137.0, "earth_polar_radius": 6356752.3}
    attrs |= {"nominal_satellite_height": 42164000.0, "sub_longitude": np.radians(128.2)}
    attrs |= {"number_of_columns": 12, "number_of_lines": 12, "coff": 6.5, "loff": 6.5}
    attrs |= {"cfac": 20425338.9, "lfac": -20425338.9, "light_speed": 299792458.0}
    attrs |= {"Boltzmann_constant_k": 1.380649e-23, "Plank_constant_h": 6.62607015e-34}
    attrs |= {"DN_to_Radiance_Gain": radiance / 4000, "DN_to_Radiance_Offset": 0.0}
    attrs |= {"Teff_to_Tbb_c0": 1.0, "Teff_to_Tbb_c1": 1.0, "Teff_to_Tbb_c2": 0.0}
    bits = {"number_of_valid_bits_per_pixel": np.uint8(13)}
    image = ("dim_image_y", "dim_image_x"), np.full((12, 12), 4000, "u2"), bits
    position = (), 0, {"sc_position_center_pixel": [-26074571.0, 33134870.0, 0.0]}
    path = folder / "gk2a_ami_le1b_ir112_la020ge_202501030300.nc"
    xr.Dataset({"image_pixel_values": image, "sc_position": position}, attrs=attrs).to_netcdf(path)
    return path


def write_ahi_segments(folder, start, segments=(4, 5), size=110):
    """Write segments of a coarse Himawari disk in bz2: warm, with a cold spot at 135°E 10°N."""
    factor, lines = round(20466275 * size / 5500), size // 10
    rows, columns = np.indices((size, size)) / size
    kelvin = 298 - 85 * np.exp(-(np.hypot(rows - 0.4, columns - 0.445) ** 2) / 0.025**2)
    radiance = _planck(1e4 / 11.2, kelvin) * 10 / 11.2**2  # for each µm
    grid = {"CFAC": factor, "LFAC": factor, "COFF": size / 2 + 0.5, "LOFF": size / 2 + 0.5}
    paths = []
    for segment in segments:
        header = imagers.ahi_header(start, (lines, size), grid, 14, 11.2, 0.003, segment)
        counts = np.rint(radiance[(segment - 1) * lines :][:lines] / 0.003).astype("<u2")
        paths.append(folder / f"HS_H08_{start:%Y%m%d_%H%M}_B14_FLDK_R20_S{segment:02}10.DAT.bz2")
        paths[-1].write_bytes(bz2.compress(header + counts.tobytes()))
    return paths
