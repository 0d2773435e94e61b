"""Writes simulated reference products in their real formats.

Names, types, scales, offsets and fills are those of the headers of real files.
"""

import netCDF4
import numpy as np
import pandas as pd
from pyhdf.SD import SD, SDC

NOTE = "Simulated for tests; not an observation."
EARTH, ORBIT = 6371.0, 705.0
_TYPES = {"i1": SDC.INT8, "u2": SDC.UINT16, "i2": SDC.INT16, "i4": SDC.INT32}
_TYPES |= {"f4": SDC.FLOAT32, "f8": SDC.FLOAT64}


def write_hdf4(path, arrays, attrs=(), compress=False):
    """Write ``{name: (values, attributes, dimension names)}``."""
    file = SD(str(path), SDC.WRITE | SDC.CREATE | SDC.TRUNC)
    for name, text in {"Simulated": NOTE, **dict(attrs)}.items():
        file.attr(name).set(SDC.CHAR8, text)
    for name, (values, own, dims) in arrays.items():
        kind = _TYPES[values.dtype.str[1:]]
        dataset = file.create(name, kind, values.shape)
        for axis, dim in enumerate(dims):
            dataset.dim(axis).setname(dim)
        for key, value in own.items():
            typed = kind if key in ("_FillValue", "valid_range") else SDC.FLOAT64
            dataset.attr(key).set(SDC.CHAR8 if isinstance(value, str) else typed, value)
        if compress:
            dataset.setcompress(SDC.COMP_DEFLATE, 1)
        dataset[:] = values
        dataset.endaccess()
    file.end()
    return path


def packed(values, scale, offset=0.0, fill=-9999, valid=None, dtype="i2"):
    stored = np.where(np.isnan(values), fill, np.rint(np.asarray(values) / scale + offset))
    attrs = {"_FillValue": fill, "scale_factor": scale, "add_offset": offset}
    return stored.astype(dtype), attrs | ({"valid_range": list(valid)} if valid else {})


def core_metadata(name, start, end):
    def item(key, value):
        return f'OBJECT = {key}\nNUM_VAL = 1\nVALUE = "{value}"\nEND_OBJECT = {key}\n'

    times = "".join(
        item(f"RANGE{edge}DATE", f"{time:%Y-%m-%d}")
        + item(f"RANGE{edge}TIME", f"{time:%H:%M:%S.%f}")
        for edge, time in (("BEGINNING", start), ("ENDING", end))
    )
    groups = {"COLLECTIONDESCRIPTIONCLASS": item("SHORTNAME", name), "RANGEDATETIME": times}
    body = "".join(f"GROUP = {key}\n{text}END_GROUP = {key}\n" for key, text in groups.items())
    return {
        "CoreMetadata.0": f"GROUP = INVENTORYMETADATA\n{body}END_GROUP = INVENTORYMETADATA\nEND\n"
    }


def tai93(time):
    """Return atomic seconds since 1993, for times from 2017 on."""
    return (time - np.datetime64("1993-01-01")) / np.timedelta64(1, "s") + 10


def swath(longitude, latitude, time, scans=2, columns=slice(0, 1354), heading=-10.0):
    """Return where, when and from where a whisk-broom like MODIS sees each pixel of a sphere."""
    phi, lam, turn = np.radians([latitude, longitude, heading])
    up = np.array([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)])
    east = np.array([-np.sin(lam), np.cos(lam), 0])
    ahead = np.cos(turn) * np.cross(up, east) + np.sin(turn) * east
    scan, detector = np.divmod(np.arange(10 * scans)[:, None, None], 10)
    flown = (scan - (scans - 1) / 2) * 10 / EARTH
    nadir, forward = (
        up * np.cos(flown) + ahead * np.sin(flown),
        ahead * np.cos(flown) - up * np.sin(flown),
    )
    across = ((np.arange(1354)[columns] - 676.5) / ORBIT)[:, None]
    look = (
        -nadir * np.cos(across)
        + np.cross(up, ahead) * np.sin(across)
        + forward * (detector - 4.5) / ORBIT
    )
    look /= np.linalg.norm(look, axis=-1, keepdims=True)
    along = (look * nadir).sum(-1, keepdims=True) * (EARTH + ORBIT)
    reach = -along - np.sqrt(along**2 - (EARTH + ORBIT) ** 2 + EARTH**2)
    ground = (nadir * (EARTH + ORBIT) + reach * look) / EARTH
    lon = np.arctan2(ground[..., 1], ground[..., 0])
    to_east = np.stack([-np.sin(lon), np.cos(lon), 0 * lon], -1)
    elapsed = ((scan[..., 0] - (scans - 1) / 2) * 1477).astype("m8[ms]")
    return {
        "longitude": np.degrees(lon),
        "latitude": np.degrees(np.arcsin(ground[..., 2])),
        "time": np.broadcast_to(np.datetime64(time, "ms") + elapsed, lon.shape),
        "zenith": np.degrees(np.arccos(-(look * ground).sum(-1))),
        "azimuth": np.degrees(
            np.arctan2(-(look * to_east).sum(-1), -(look * np.cross(ground, to_east)).sum(-1))
        ),
    }


def write_granule(folder, view, fields, product="MYD06_L2", change=None, compress=False):
    """Write a granule. `fields` are physical values at 1 km, or stored codes, by MODIS's names."""
    start = pd.Timestamp(view["time"][0, 0]).floor("5min")
    ties = np.s_[2::5, 2 : view["time"].shape[1] // 5 * 5 : 5]
    coarse, fine = (
        [f"Cell_{way}_Swath_{n}km:mod06" for way in ("Along", "Across")] for n in (5, 1)
    )
    arrays = {
        name: (
            view[name.lower()][ties].astype("f4"),
            {
                "_FillValue": -999.9,
                "valid_range": [-top, top],
                "scale_factor": 1.0,
                "add_offset": 0.0,
            },
            coarse,
        )
        for name, top in (("Latitude", 90.0), ("Longitude", 180.0))
    }
    arrays["Scan_Start_Time"] = tai93(view["time"][ties]), {"_FillValue": -999.9}, coarse
    for name in ("Zenith", "Azimuth"):
        arrays[f"Sensor_{name}"] = *packed(view[name.lower()][ties], 0.01, fill=-32768), coarse
    for name, values in fields.items():
        if values.dtype == np.int8:
            dims = [*fine, "Cloud_Mask_1km_Num_Bytes:mod06"][: values.ndim]
            arrays[name] = values, {"_FillValue": 127 if "Infrared" in name else 0}, dims
        elif "temperature" in name:
            arrays[name] = *packed(values, 0.01, -15000.0, -999, (0, 20000)), fine
        elif "height" in name or "Path" in name:
            arrays[name] = *packed(values, 1.0, valid=(0, 18000)), fine
        else:
            arrays[name] = *packed(values, 0.009999999776482582, valid=(0, 15000)), fine
    if change:
        change(arrays)
    path = folder / f"{product}.A{start:%Y%j.%H%M}.061.2025200000000.hdf"
    return write_hdf4(
        path, arrays, core_metadata(product, start, start + pd.Timedelta("5min")), compress
    )


def write_mod08(folder, day, fields, product="MYD08_D3", change=None):
    """Write a level 3 grid. `fields` are (180, 360) physical values with the south first."""
    day = pd.Timestamp(day)
    dims = ["YDim:mod08", "XDim:mod08"]
    arrays = {
        "YDim": (np.arange(89.5, -90, -1, "f4"), {}, dims[:1]),
        "XDim": (np.arange(-179.5, 180, 1, "f4"), {}, dims[1:]),
    }
    for name, values in fields.items():
        if "Counts" in name:
            stored = packed(values, 1.0, valid=(0, 465000), dtype="i4")
        elif "Log" in name:
            stored = packed(values, 0.001, 2000.0, valid=(0, 4176))
        elif "Temperature" in name:
            stored = packed(values, 0.01, -15000.0, valid=(0, 20000))
        else:
            stored = packed(values, 0.0001 if "Fraction" in name else 0.01)
        night = {"Included_Level_2_Nighttime_Data": str("Top" in name and "Day" not in name)}
        arrays[name] = stored[0][::-1].copy(), stored[1] | night, dims
    if change:
        change(arrays)
    path = folder / f"{product}.A{day:%Y%j}.061.2025200000000.hdf"
    return write_hdf4(path, arrays, core_metadata(product, day, day + pd.Timedelta("1D")), True)


def write_cosp(folder, day, fields, period="D3"):
    """Write MCD06COSP. `fields` maps "group/statistic" to (180, 360) values, the south first."""
    path = folder / f"MCD06COSP_{period}_MODIS.A{pd.Timestamp(day):%Y%j}.062.2025200000000.nc"
    with netCDF4.Dataset(path, "w") as file:
        file.Simulated = NOTE
        for name, half in (("latitude", 90), ("longitude", 180)):
            file.createDimension(name, 2 * half)
            file.createVariable(name, "f8", name)[:] = np.arange(0.5 - half, half)
        for name, values in fields.items():
            kind = "i4" if "Counts" in name else "f8"
            variable = file.createVariable(
                name, kind, ("longitude", "latitude"), fill_value=-999, zlib=True
            )
            variable[:] = np.nan_to_num(values.T, nan=-999)
    return path


def cells(**marked):
    """Return a global field that is NaN but for ``at=[(latitude, longitude, value), ...]``."""
    field = np.full((180, 360), marked.get("elsewhere", np.nan), float)
    for latitude, longitude, value in marked.get("at", ()):
        field[int(latitude + 90), int(longitude + 180)] = value
    return field


VFM_ALTITUDE = np.r_[30010:20200:-180, 20170:8200:-60, 8185:-500:-30]


def vfm_records(curtain):
    """Pack (shot, 545) flags into records, keeping one shot of each coarser profile."""
    shots = curtain.reshape(-1, 15, 545)
    blocks = shots[:, 2::5, :55], shots[:, 1::3, 55:255], shots[:, :, 255:]
    return np.concatenate([block.reshape(len(shots), -1) for block in blocks], 1).astype("u2")


def write_vfm(folder, flags, longitude, latitude, time, version="V4-20", change=None):
    """Write records of 5515 flags, with the position and time of their middle shots."""
    stamps = pd.DatetimeIndex(time)
    utc = stamps.strftime("%y%m%d").astype(float) + (stamps - stamps.normalize()) / pd.Timedelta(
        "1D"
    )
    columns = {
        "Latitude": np.float32(latitude),
        "Longitude": np.float32(longitude),
        "Profile_Time": tai93(stamps.values),
        "Profile_UTC_Time": np.array(utc),
    }
    arrays = {
        name: (values[:, None], {"fillvalue": -9999.0}, ()) for name, values in columns.items()
    }
    arrays["Feature_Classification_Flags"] = flags, {}, ()
    if change:
        change(arrays)
    name = f"CAL_LID_L2_VFM-Standard-{version}.{stamps[0]:%Y-%m-%dT%H-%M-%S}ZD.hdf"
    return write_hdf4(folder / name, arrays)


def write_agri_l2(
    folder, product, values, start, line, column, longitude=105.0, platform="FY4B", **extent
):
    """Write an official product as NSMC does: rows along "x", and a fill that is not _FillValue."""
    start = pd.Timestamp(start)
    end = start + pd.Timedelta("4min")
    path = folder / (
        f"{platform}-_AGRI--_N_REGC_{longitude * 10:04.0f}E_L2-_{product}-_MULT_NOM_"
        f"{start:%Y%m%d%H%M%S}_{end:%Y%m%d%H%M%S}_4000M_V0001.NC"
    )
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts(
            {"platform_ID": platform, "spatial_resolution": "4km at nadir", "Simulated": NOTE}
        )
        file.time_coverage_start, file.time_coverage_end = (
            f"{t:%Y-%m-%dT%H:%M:%S}.805Z" for t in (start, end)
        )
        for name, size in zip("xyo", (*values.shape, 1), strict=True):
            file.createDimension(name, size)
        variable = file.createVariable(product, values.dtype, ("x", "y"), zlib=True)
        variable[:] = values
        variable.FillValue = values.dtype.type(127 if values.dtype == np.int8 else -999)
        variable.units = {"CTT": "K", "CTH": "m", "CTP": "hPa"}.get(product, "NULL")
        file.createVariable("nominal_satellite_subpoint_lon", "f4", "o")[:] = longitude
        edges = {
            "begin_line_number": line,
            "end_line_number": line + values.shape[0] - 1,
            "begin_pixel_number": column,
            "end_pixel_number": column + values.shape[1] - 1,
        }
        file.createVariable("geospatial_lat_lon_extent", "f4", "o").setncatts(edges | extent)
    return path
