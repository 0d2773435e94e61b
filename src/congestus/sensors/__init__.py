"""One record for each instrument. A new imager needs its record here, and its lookup tables."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from congestus.sensors import slots

ROLES = {
    0.47: (0.43, 0.50),
    0.65: (0.58, 0.70),
    0.86: (0.79, 0.89),
    1.38: (1.35, 1.40),
    1.6: (1.55, 1.70),
    2.2: (2.05, 2.35),
    3.7: (3.50, 4.00),
    6.2: (5.90, 6.80),
    6.9: (6.81, 7.04),
    7.3: (7.05, 7.55),
    8.5: (8.30, 8.80),
    10.8: (10.20, 11.35),
    12.0: (11.80, 12.50),
    13.3: (13.10, 13.70),
}
"""The central wavelengths, in µm, that can stand for each nominal one."""


class Reader(NamedTuple):
    """How the files of one of satpy's readers are recognised, and sorted into scans."""

    pattern: str
    """Found in the name of each file. Loading a reader is slow, so this tells which one to ask."""
    slot: Callable[[slots.Slot, slots.Fields], slots.Slot] = slots.as_named
    options: Mapping[str, Any] = {}
    """The ``reader_kwargs`` with which the command reads them."""


class Instrument(NamedTuple):
    """What the steps need to know of an imager. The defaults serve one that has no record."""

    pixel_km: float = 4.0
    """Of the infrared bands, at nadir."""
    includes_sun_distance: bool = False
    """Whether its level 1 reflectance, as satpy returns it, holds the Sun's distance squared."""
    scans_southward: bool = False
    scans_northward: bool = False
    """The order of a full disk's lines in time. Both are false if it is not known."""
    disk_seconds: int = 3600
    """How long a full disk takes, if that is less than the repeat cycle which satpy states."""
    split_scale: float = 1.2
    """Vapour's effect on 10.8 − 12 µm, relative to AGRI's; it grows with the bands' distance."""
    shortwave_offset: float = -1.5
    """K for each air mass by which gases cool the 3.7 µm band more than the window."""
    shortwave_noise: float = 0.2
    """K at 300 K."""
    satpy_bands: Mapping[float, str | float] = {}
    """satpy's name, or the wavelength to ask for, of each of `ROLES`. Given for composites."""
    satpy_modifiers: tuple[str, ...] = ()
    """For the solar bands, if one of satpy's readers offers them in no other form."""
    readers: Mapping[str, Reader] = {}
    """By satpy's name. The command recognises their files without ``--reader``."""
    platforms: Mapping[str, Mapping[str, Any]] = {}
    """The fields that differ on one satellite."""


def _bands(names: str) -> dict[float, str | float]:
    """Return a band for each of `ROLES`, from names or wavelengths; a dash means none."""
    pairs = zip(ROLES, names.split(), strict=True)
    return {role: float(name) if "." in name else name for role, name in pairs if name != "-"}


# The solar bands against MODIS, by date (Meirink et al., 2013). The nominal ones are too dark.
# As calib_mode, it would keep the infrared bands from loading.
_MEIRINK = {"ext_calib_coefs": dict.fromkeys(("VIS006", "VIS008", "IR_016"), "MEIRINK-2023")}

INSTRUMENTS = {
    "agri": Instrument(
        scans_southward=True,
        split_scale=1.0,
        shortwave_offset=0.0,
        # From C11 up, the names differ between FY-4A and FY-4B.
        satpy_bands=_bands("C01 C02 C03 C04 C05 C06 C08 6.25 C10 7.3 8.5 10.8 12.0 13.3"),
    ),
    "abi": Instrument(
        pixel_km=2.0,
        includes_sun_distance=True,
        scans_southward=True,
        shortwave_offset=-0.7,
        shortwave_noise=0.1,
        satpy_bands=_bands("C01 C02 C03 C04 C05 C06 C07 C08 C09 C10 C11 C13 C15 C16"),
        readers={"abi_l1b": Reader("_ABI-L1b-Rad"), "abi_l2_nc": Reader("_ABI-L2-M?CMIP")},
    ),
    "ahi": Instrument(
        pixel_km=2.0,
        scans_southward=True,
        shortwave_offset=-0.7,
        shortwave_noise=0.1,
        satpy_bands=_bands("B01 B03 B04 - B05 B06 B07 B08 B09 B10 B11 B14 B15 B16"),
        readers={
            "ahi_hsd": Reader(r"^HS_H\d\d_", slots.of_ahi),
            "ahi_hrit": Reader(r"^IMG_DK\d\d"),
        },
    ),
    # No lookup table is shipped for it. The values are AHI's, whose bands are nearly the same.
    "ami": Instrument(
        pixel_km=2.0,
        scans_southward=True,
        shortwave_offset=-0.7,
        shortwave_noise=0.1,
        readers={"ami_l1b": Reader("^gk2._ami_le1b_", options={"calib_mode": "file"})},
    ),
    # NASA's L1B code has radiance = reflectance × irradiance / (π distance²).
    "modis": Instrument(
        pixel_km=1.0,
        includes_sun_distance=True,
        split_scale=0.8,
        shortwave_offset=0.0,
        shortwave_noise=0.05,
    ),
    # The next three have their scales and offsets from REPTRAN's clear AFGL atmospheres.
    "viirs": Instrument(
        pixel_km=0.75,
        includes_sun_distance=True,
        split_scale=0.9,
        shortwave_offset=0.0,
        shortwave_noise=0.1,
        satpy_bands=_bands("M03 M05 M07 M09 M10 M11 M12 - - - M14 M15 M16 -"),
        satpy_modifiers=("sunz_corrected",),
    ),
    "seviri": Instrument(
        pixel_km=3.0,
        includes_sun_distance=True,
        scans_northward=True,
        disk_seconds=750,
        split_scale=1.0,
        shortwave_offset=-2.4,  # its 3.9 µm band reaches the absorption of carbon dioxide
        shortwave_noise=0.1,
        satpy_bands=_bands(
            "- VIS006 VIS008 - IR_016 - IR_039 WV_062 - WV_073 IR_087 IR_108 IR_120 IR_134"
        ),
        readers={
            "seviri_l1b_hrit": Reader("^H-000-MSG", options=_MEIRINK),
            "seviri_l1b_native": Reader(r"^MSG\d-SEVI-MSG15", slots.of_seviri_native, _MEIRINK),
            "seviri_l1b_nc": Reader(r"MSG\d\+SEVIRI_C_"),
        },
    ),
    "fci": Instrument(
        pixel_km=2.0,
        includes_sun_distance=True,
        scans_northward=True,
        split_scale=1.6,  # the mask adds a factor of 1.3 for a window band at 10.5 µm
        shortwave_offset=-0.4,
        satpy_bands=_bands(
            "vis_04 vis_06 vis_08 nir_13 nir_16 nir_22 ir_38 "
            "wv_63 - wv_73 ir_87 ir_105 ir_123 ir_133"
        ),
        readers={"fci_l1c_nc": Reader("FCI-1C-RRAD", slots.of_fci)},
    ),
}
READERS = {name: one for record in INSTRUMENTS.values() for name, one in record.readers.items()}


def find(name: str | None, platform: str | None = None) -> Instrument:
    """Return the record of an instrument, as it is on `platform`."""
    record = INSTRUMENTS.get((name or "").lower(), Instrument())
    return record._replace(**record.platforms.get(platform or "", {}))
