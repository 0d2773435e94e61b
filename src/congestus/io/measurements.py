"""What aircraft and radiosondes measure: the names that files use, units and possible values."""

import re
from functools import cache
from typing import NamedTuple

import xarray as xr

from congestus.core.constants import FREEZING
from congestus.core.errors import FileError
from congestus.io.faults import FilePath


class Quantity(NamedTuple):
    """Our unit for a measured quantity, and its possible values."""

    units: str
    valid: tuple[float, float]


QUANTITIES = {
    "latitude": Quantity("degrees_north", (-90, 90)),
    "longitude": Quantity("degrees_east", (-360, 360)),
    "altitude": Quantity("m", (-700, 60000)),
    "pressure_altitude": Quantity("m", (-700, 60000)),
    "air_pressure": Quantity("hPa", (0.1, 1100)),
    "air_temperature": Quantity("K", (160, 335)),
    "dew_point_temperature": Quantity("K", (130, 320)),
    "relative_humidity": Quantity("%", (0, 150)),
    "specific_humidity": Quantity("kg kg-1", (-1e-4, 0.05)),
    "humidity_mixing_ratio": Quantity("kg kg-1", (0, 0.05)),
    "wind_speed": Quantity("m s-1", (0, 200)),
    "wind_from_direction": Quantity("degree", (0, 360)),
    "cloud_effective_radius": Quantity("um", (0, 5000)),
    "cloud_effective_diameter": Quantity("um", (0, 10000)),
    "liquid_water_content": Quantity("g m-3", (-1, 30)),
    "ice_water_content": Quantity("g m-3", (-1, 30)),
    "total_water_content": Quantity("g m-3", (-1, 30)),
    "droplet_concentration": Quantity("cm-3", (0, 1e5)),
}
# Where it is not our name; CF has none for some.
_STANDARD_NAMES = {
    "pressure_altitude": "barometric_altitude",
    "liquid_water_content": "mass_concentration_of_cloud_liquid_water_in_air",
    "droplet_concentration": "number_concentration_of_cloud_liquid_water_particles_in_air",
    **dict.fromkeys(("cloud_effective_radius", "cloud_effective_diameter")),
    **dict.fromkeys(("ice_water_content", "total_water_content")),
}

# Headings and units are matched as `squash` writes them.
_NAMES = {
    "latitude": "g{0,2}lat(itude|c)?|纬度|breite",
    "longitude": "g{0,2}(lon(g|gitude|c)?|lng)s?|经度|länge",
    "altitude": "(geopotential|geometric|g{1,2})?(alt(itude)?|height|hght|hgt)|gph|z"
    "|(海拔|位势)?高度|海拔|höhe",
    "pressure_altitude": "p(res+(ure)?)?alt(itude)?|气压高度",
    "air_pressure": "pres+(ure)?|p|ps(xc)?|prs(hwc)?|气压|(luft)?druck",
    "air_temperature": "temp(erature?)?|t|ta|tdry|tmp|tem|sat|oat|atx|(环境|大气)?温度|气温",
    "dew_point_temperature": "dew(point|pt)?(temp(erature)?)?|dwpt?|dpt?|td|露点(温度)?|taupunkt",
    "relative_humidity": "rel(ative)?hum(idity)?|rh|relh|humidity|(相对)?湿度",
    "specific_humidity": "spec(ific)?hum(idity)?|q|比湿",
    "humidity_mixing_ratio": "(humidity)?mixingratio|mixr|混合比",
    "wind_speed": "windsp(ee)?d|wspd|ws|sknt|sped|风速",
    "wind_from_direction": "wind(from)?dir(ection)?|wdir|wd|drct|风向",
    "cloud_effective_radius": "(droplet|particle)?(eff(ective)?(droplet|particle)?rad(ius)?"
    "|r(eff?|e)|radius)|cer|(云滴|粒子)?有效(粒子)?半径",
    "cloud_effective_diameter": "(droplet|particle)?(eff(ective)?(droplet|particle)?dia(m|meter)?"
    "|deff|ed)|(云滴|粒子)?有效(粒子)?直径",
    "liquid_water_content": "lwc|liquidwater(content)?|液态?水含量|液态含水量",
    "ice_water_content": "iwc|icewater(content)?|冰水含量",
    "total_water_content": "[tc]wc|(total|condensed)water(content)?|总含?水含?量",
    "droplet_concentration": "(droplet)?(number)?conc(entration)?|nd|cdnc|(云滴)?数浓度",
}
# Finds the quantity in a sentence that describes a column.
_PHRASES = {
    "latitude": r"^(\w+ )?latitude\b",
    "longitude": r"^(\w+ )?longitude\b",
    "altitude": r"^((gps|aircraft|msl|geometric) )*altitude\b(?!.*(ground|pressure|radar))",
    "pressure_altitude": r"^pressure altitude\b",
    "air_pressure": r"^(static|ambient|air) (air )?pressure\b",
    "air_temperature": r"^(static|ambient|air) (air )?temperature\b",
    "cloud_effective_radius": r"\beffective (\w+ )?radius\b",
    "cloud_effective_diameter": r"\beffective (\w+ )?diameter\b",
    "liquid_water_content": r"^liquid water content\b",
    "ice_water_content": r"^ice water content\b",
    "total_water_content": r"^(total|condensed) water (content|concentration)\b",
}
# Finds in that sentence that the column is another quantity than its name suggests.
_LOOKALIKES = {
    "altitude": r"^(?!.*(sea level|msl)).*(above (the )?(ground|surface)|(\b|altitude)agl|^radar)",
    "air_pressure": r"^(?!.*(static|ambient)).*\b(cabin|dynamic|total|vapou?r|inlet|cell) pressure",
    "air_temperature": r"^(?!.*(static|ambient)).*\b(total|potential|virtual|cabin|cell|inlet"
    r"|dew ?point)( air)? temp",
    "relative_humidity": r"^(?!.*water).*(\b|humidity)ice",
    "cloud_effective_radius": r"^(?!.*effective).*\b(mean|median|volume|modal) radius",
}

_DEGREE = "(decimal|dec)?(deg(rees?)?|度)?"
# For each of our units, the scale and offset from the others.
_CONVERSIONS: dict[str, dict[str, tuple[float, float]]] = {
    "degrees_north": {f"{_DEGREE}(n|north)?": (1, 0), f"{_DEGREE}(s|south)": (-1, 0)},
    "degrees_east": {f"{_DEGREE}(e|east)?": (1, 0), f"{_DEGREE}(w|west)": (-1, 0)},
    "degree": {_DEGREE: (1, 0)},
    "m": {
        "(gp)?m(eters?|etres?)?(a?m?sl|above(mean)?sealevel)?|(位势)?米": (1, 0),
        "(km|kilomet(er|re)s?)(a?m?sl)?|千米|公里": (1000, 0),
        "(ft|feet|foot)(a?m?sl)?": (0.3048, 0),
        "kft": (304.8, 0),
        "dam": (10, 0),
    },
    "K": {
        f"{_DEGREE}(k|kelvins?)": (1, 0),
        f"{_DEGREE}(o?c|cel[sc]ius|centigrade)|摄氏度": (1, FREEZING),
        f"{_DEGREE}(f|fahrenheit)": (5 / 9, FREEZING - 160 / 9),
    },
    "hPa": {
        "hpa|mb|mbars?|millibars?|hectopascals?|百帕": (1, 0),
        "pa|pascals?": (0.01, 0),
        "kpa": (10, 0),
    },
    "m s-1": {
        "m(eters?|etres?)?(per)?s(ec(ond)?)?1?|米秒": (1, 0),
        "kts?|kn|knots?": (1852 / 3600, 0),
        "kmh1?": (1 / 3.6, 0),
    },
    "%": {"percent|pct": (1, 0), "1|fraction": (100, 0)},
    "kg kg-1": {"gkg1?": (1e-3, 0), "kgkg1?|gg1?|1": (1, 0)},
    "um": {"um|microns?|micromet(er|re)s?|微米": (1, 0), "mm": (1e3, 0), "m": (1e6, 0)},
    "g m-3": {"g(per)?m3": (1, 0), "kgm3": (1e3, 0), "mgm3": (1e-3, 0)},
    "cm-3": {"(1|n|per|个)?(cc|cm3)": (1, 0), "(1|n|per)?l1?": (1e-3, 0), "1?m3": (1e-6, 0)},
}

# Remarks on a unit that do not change its meaning. With any other, the unit is not known.
_REMARK = re.compile(
    r"(?:(?:height|altitude)?above(?:the)?(?:(?:mean)?sealevel|a?msl|ellipsoid|wgs84)|a?msl|wgs84"
    r"|(?:withrespectto|wrt|over)(?:liquid)?water|(?:limited|valid)(?:to|only)?(?:where|when).*"
    r"|0(?:to)?360|180|90|(?:cw|clockwise)(?:from(?:y|(?:true)?north))?|true"
    r"|(?:north|east)positive|positive(?:north|east))+"
)

# Words that name the instrument or the obvious, and so may stand around a name.
_NAVIGATION = "(?:gps|gnss|pos|ins|irs|inertial|egi|aimms|iwg|mms|nav|aircraft|a?m?sl|wgs(?:84)?)*"
_AIR = "(?:aimms|iwg|mms|static|ambient|outside|air)*"
_PROBE = "(?:cloud|f?cdp|fssp|cas|king|nev(?:zorov)?|2ds|cip|probe|ad|mean)*"


def squash(text: str) -> str:
    """Return a name or unit in lower case, without spaces and punctuation."""
    text = re.sub(r"((?i:degree))(?:[\W_]+[sS]|(?<=e)S)(?![a-zA-Z])", r"\1south", text)  # no plural
    return re.sub(r"[\W_]", "", re.sub("[µμ]", "u", text.lower()).replace("%", "percent"))


def conversion(name: str, unit: str) -> tuple[float, float] | None:
    """Return the scale and offset from `unit` to ours, or None if it is not one of `name`'s."""
    ends = [len(unit), *(gap.start() for gap in re.finditer(r"(?<=\S)[\s(,;]", unit[:100]))]
    for end in ends:
        if end == len(unit) or _REMARK.fullmatch(squash(unit[end:])):
            for pattern, to_ours in _CONVERSIONS[QUANTITIES[name].units].items():
                if re.fullmatch(pattern, squash(unit[:end])):
                    return to_ours
    return None


def converted(path: FilePath, variable: xr.DataArray, name: str, usual: str = "") -> xr.Variable:
    """Return a variable in the unit of `name`. If it states none, it has the `usual` one."""
    unit = str(variable.attrs.get("units", usual))
    if not unit or (to_ours := conversion(name, unit)) is None:
        raise FileError(path, f"{variable.name} has the unit {unit!r}, which is not one of {name}")
    return variable.variable * to_ours[0] + to_ours[1]


def split_label(label: str) -> tuple[str, str]:
    """Return a heading's name, and what its last brackets hold."""
    match = re.fullmatch(r"(.*?\S)\s*(?:\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\))\W*", label)
    return (match[1], (match[2] or match[3] or "").strip()) if match else (label, "")


@cache
def _heading(name: str) -> re.Pattern[str]:
    units = QUANTITIES[name].units
    words = _PROBE if units in ("um", "g m-3", "cm-3") else _NAVIGATION if units == "m" else _AIR
    words = f"(?:station)?{_NAVIGATION}" if units.startswith("degrees_") else words
    unit = "|".join(_CONVERSIONS[units])
    return re.compile(f"{words}(?:{_NAMES[name]}){words}(?:(?:in)?(?P<unit>{unit}))??")


def identify(label: str, description: str = "") -> tuple[str, str] | None:
    """Return the quantity that a heading names, and its unit ("" if it has none)."""
    text, unit = split_label(label)
    squashed, description = squash(text), description.lower()
    if squashed == "h" and conversion("altitude", unit):  # without a length it may be humidity
        return "altitude", unit
    others = [name for name, words in _LOOKALIKES.items() if re.search(words, description)]
    names = [name for name in QUANTITIES if name not in others]
    for name in names:
        if match := _heading(name).fullmatch(squashed):
            if re.fullmatch(f"{_NAVIGATION}|{_AIR}|{_PROBE}", squash(unit)):  # "Altitude (GPS)"
                unit = ""
            is_plural = match["unit"] == "s" and re.search("[a-z]s$|[A-Z]{3}S$", text)  # "lats"
            named = "" if is_plural else match["unit"] or ("kt" if squashed == "sknt" else "")
            return name, _with_direction(name, unit or named, f"{named} {description}")
    if not re.search(r"(?i)uncertain|error|deviation|flag|quality", f"{label} {description}"):
        for name in names:
            if re.search(_PHRASES.get(name, "(?!)"), description) and conversion(name, unit):
                return name, _with_direction(name, unit, description)
    return None


def _with_direction(name: str, unit: str, words: str) -> str:
    """Return "west" or "south" in place of plain degrees, if other words say that of an angle."""
    side = {"latitude": "south", "longitude": "west"}.get(name)
    if side is None or not re.fullmatch(_DEGREE, squash(unit)):
        return unit
    spellings = (
        f"^({side}|{side[0]}) ",
        f"positive (to the )?{side}",
        f"{side}(ward)? (is )?positive",
        rf"deg(rees?)? {side}\b(?!.*neg)",
    )
    return side if re.search("|".join(spellings), words.lower()) else unit


def attributes(name: str) -> dict[str, str]:
    """Return the CF attributes of a quantity."""
    quantity = QUANTITIES[name]
    attrs = {"long_name": name.replace("_", " "), "units": quantity.units}
    if standard_name := _STANDARD_NAMES.get(name, name):
        attrs["standard_name"] = standard_name
    if quantity.units == "K":
        attrs["units_metadata"] = "temperature: on_scale"
    return attrs | ({"positive": "up"} if name == "altitude" else {})
