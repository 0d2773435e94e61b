"""One flight and one sounding, made up, in the forms that files have."""

import numpy as np
import xarray as xr

FLIGHT = """\
time,latitude,longitude,altitude_m,temperature_C,effective_radius_um,note
2019-11-29 23:59:58,37.781,-112.553,3645.5,-12.35,8.25,level
2019-11-29 23:59:59,37.782,-112.554,3646.5,-12.45,,level
2019-11-30 00:00:00,37.783,-112.555,3648.5,-12.55,9.5,climb
2019-11-30 00:00:01,37.784,-112.556,3650.5,-12.65,10.75,climb
"""

ICARTT = """\
24, 1001, V02_2016
Test investigator
Test institution
Cloud probe
Test mission
1, 1
2019, 11, 29, 2020, 01, 15
1
Time_Start, seconds, elapsed from 00:00 UTC
5
1, 1, 0.5, 1, 0.01
-9999, -9999, -99999, -9999, 9999
Latitude, deg
Longitude, deg
GPS_Alt, m, height above sea level
Static_Air_Temp, C
CDP_Reff, um, effective radius
0
5
PI_CONTACT_INFO: none
ULOD_FLAG: -7777
LLOD_FLAG: -8888
REVISION: R0
Time_Start, Latitude, Longitude, GPS_Alt, Static_Air_Temp, CDP_Reff
86398, 37.781, 247.447, 7291, -12.35, 825
86399, 37.782, 247.446, 7293, -12.45, 9999
86400, 37.783, 247.445, 7297, -12.55, 950
86401, 37.784, 247.444, 7301, -12.65, 1075
"""

AMES = """\
22 1001
Test investigator
Test institution
Cloud probe
Test mission
1 1
2019 11 29 2020 1 15
1.0
Time [second]; from midnight
5
1 1 1
1 1
99.9 999.9 99999
999.9 99.99
Latitude (degrees north)
Longitude (degrees east)
Altitude above sea level (km)
Static air temperature (K)
Effective droplet radius from the probe (um)
0
1
Records run over two lines
86398 37.781 -112.553
  3.6455 260.80 8.25
86399 37.782 -112.554
  3.6465 260.70 99.99
86400 37.783 -112.555
  3.6485 260.60 9.5
86401 37.784 -112.556
  3.6505 260.50 10.75
"""


def assert_is_the_flight(ds):
    seconds = np.datetime64("2019-11-29T23:59:58") + np.arange(4)
    np.testing.assert_array_equal(ds.time, seconds)
    np.testing.assert_allclose(ds.latitude, [37.781, 37.782, 37.783, 37.784], atol=1e-5)
    np.testing.assert_allclose(ds.longitude, [-112.553, -112.554, -112.555, -112.556], atol=2e-5)
    np.testing.assert_allclose(ds.altitude, [3645.5, 3646.5, 3648.5, 3650.5], atol=0.01)
    np.testing.assert_allclose(ds.air_temperature, [260.8, 260.7, 260.6, 260.5], atol=0.001)
    np.testing.assert_allclose(ds.cloud_effective_radius, [8.25, np.nan, 9.5, 10.75])


WYOMING_CSV = """\
time,longitude,latitude,pressure_hPa,geopotential height_m,temperature_C,dew point temperature_C,\
ice point temperature_C,relative humidity_%,humidity wrt ice_%,mixing ratio_g/kg,\
wind direction_degree,wind speed_m/s
2019-11-28 23:15:00,112.5500,37.7800, 925.0,  800,  1.2, -3.0, -2.7, 74, 74, 3.33,120, 2.6
2019-11-28 23:15:00,112.5500,37.7800, 850.0, 1480, -2.5, -4.0, -3.5, 89, 92, 3.36,180, 5.1
2019-11-28 23:15:00,112.5500,37.7800, 700.0, 3000, -9.5,     ,     ,   ,   ,     ,250,10.3
2019-11-28 23:15:00,112.5500,37.7800, 500.0, 5520,-24.1,-30.0,-27.2, 58, 73, 0.64,   ,    \n"""

WYOMING_PAGE = """\
<HTML><TITLE>University of Wyoming - Radiosonde Data</TITLE><BODY>
<H2>53772 ZBYN Taiyuan Observations at 00Z 29 Nov 2019</H2>
<PRE>
-----------------------------------------------------------------------------
   PRES   HGHT   TEMP   DWPT   RELH   MIXR   DRCT   SKNT   THTA   THTE   THTV
    hPa     m      C      C      %    g/kg    deg   knot     K      K      K
-----------------------------------------------------------------------------
 1000.0    170
  925.0    800    1.2   -3.0     74   3.33    120      5  280.5  290.1  281.1
  850.0   1480   -2.5   -4.0     89   3.36    180     10  283.5  293.3  284.1
  850.0   1481   -2.5   -4.0     89   3.36    180     10  283.5  293.3  284.1
  700.0   3000   -9.5                         250     20  291.9         291.9
  500.0   5520  -24.1  -30.0     58   0.64                303.6  305.8  303.7
</PRE><H3>Station information and sounding indices</H3><PRE>
                           Station latitude: 37.78
                          Station longitude: 112.55
</PRE></BODY></HTML>
"""


def assert_is_the_sounding(ds):
    np.testing.assert_allclose(ds.air_pressure, [925, 850, 700, 500])
    np.testing.assert_allclose(ds.altitude, [800, 1480, 3000, 5520])
    np.testing.assert_allclose(ds.air_temperature, [274.35, 270.65, 263.65, 249.05], atol=1e-3)


def save(folder, text, encoding="utf-8"):
    path = folder / "sample.txt"
    path.write_bytes(text.encode(encoding) if isinstance(text, str) else text)
    return path


def standard_height(pressure):
    """Return the height of the standard atmosphere, from its published constants."""
    lower = 44330.8 * (1 - (np.maximum(pressure, 226.32) / 1013.25) ** 0.190263)
    return lower + 6341.6 * np.log(np.maximum(226.32 / pressure, 1))


def warming(hours, latitude, longitude):
    """Return the K by which `era5` departs from the standard atmosphere."""
    return hours - 0.5 * latitude + 4 * np.sin(np.radians(longitude))


def era5(latitude=(12, 10, 8), longitude=(-4, -2, 0, 2)):
    """Return a field in the new layout, at 06 and 07 UTC."""
    ds = xr.Dataset(
        coords={
            "valid_time": np.array(["2025-02-26T06", "2025-02-26T07"], "datetime64[ns]"),
            "pressure_level": [1000.0, 925, 850, 700, 500, 400, 300, 226.32, 200, 150, 100, 50],
            "latitude": np.array(latitude, float),
            "longitude": np.array(longitude, float),
            "number": 0,
            "expver": ("valid_time", ["0001", "0005"]),
        }
    )
    height = standard_height(ds.pressure_level)
    change = warming(ds.valid_time.dt.hour, ds.latitude, ds.longitude)
    kelvin = np.maximum(288.15 - 0.0065 * height, 216.65) + change
    ds["t"] = kelvin.assign_attrs(units="K")
    ds["z"] = (9.80665 * height + 0 * kelvin).assign_attrs(units="m**2 s**-2")
    ds["q"] = (0.006 * (ds.pressure_level / 1000) ** 3 + 0 * kelvin).assign_attrs(units="kg kg**-1")
    return ds.transpose("valid_time", "pressure_level", ...).astype("f4", keep_attrs=True)


def column(heights, temperatures, **others):
    """Return a sounding as open_sounding does, with the standard pressures."""
    pressure = 1013.25 * np.exp(-np.asarray(heights) / 7600)
    variables = {
        "altitude": ("level", heights, {"units": "m"}),
        "air_temperature": ("level", temperatures, {"units": "K"}),
        "air_pressure": ("level", pressure, {"units": "hPa"}),
    }
    return xr.Dataset(variables | {name: ("level", values) for name, values in others.items()})
