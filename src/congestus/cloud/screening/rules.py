"""Decides which pixels of some whole scan lines are damaged. NumPy only."""

from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from congestus.cloud.screening.kernels import (
    NARROWEST,
    WINDOW,
    Lines,
    measure_lines,
    readable,
    unexplained,
)
from congestus.observation.damage import Damage, band_bit

HALO = 20
"""The flags of a line depend on this many lines on each side."""

_STRIPE_LINES, _STUCK_LINES = 4, 16
_THERMAL_STEPS, _SOLAR_STEPS = (20.0, 8.0), (0.3, 0.15)  # along a line, and between lines
_NOISY_SHORTWAVE = 250.0  # K; colder scenes give the 3.7 µm band almost no signal
_TOO_COLD, _HOT_GROUND, _TOO_HOT = 180.0, 305.0, 335.0  # K, for a whole line
_BLACK = 0.002  # below 1 µm, sunlit air alone is brighter
_HIGH_TOP, _DARK_TOP = 230.0, 0.015  # K; a reflectance
_STRAY_LIGHT = 0.015  # a reflectance; so much sunlight adds about 3 K at 3.7 µm to a warm sea
_WINDOWS = (8.5, 10.8, 12.0)


class View(IntEnum):
    """What a pixel should show."""

    NOTHING = 0
    NIGHT = 1
    TWILIGHT = 2
    """Also where the Sun's position is unknown."""
    SUNLIT = 3
    HIGH_SUN = 4


class Band(NamedTuple):
    """A band's name, and the value at which it saturates, in K or as a fraction."""

    name: str
    saturation: float


class _Measured(NamedTuple):
    image: np.ndarray
    wanted: np.ndarray
    lines: Lines
    step: float

    @property
    def textured(self) -> np.ndarray:
        lines = self.lines
        return (lines.valid >= NARROWEST) & (5 * lines.turns >= lines.valid) & ~lines.garbage

    def means(self, rows: np.ndarray) -> np.ndarray:
        """Return the mean of each line, or NaN outside `rows`."""
        means, rows = np.full(rows.size, np.nan), rows & (self.lines.valid > 0)
        means[rows] = np.nanmean(np.where(self.wanted[rows], self.image[rows], np.nan), 1, float)
        return means


def find_damage(
    images: Mapping[float, np.ndarray], view: np.ndarray, bands: Mapping[float, Band]
) -> tuple[np.ndarray, list[str]]:
    """Return the flags of `images`, which go by nominal wavelength, and what deserves a warning."""
    seen = view != View.NOTHING
    with_window = seen & ~np.isnan(images[10.8])
    sunlit = with_window & (view >= View.SUNLIT)
    measured = {}
    for role, image in images.items():
        wanted = seen if role == 10.8 else sunlit if role < 3 else with_window
        if role == 3.7:
            wanted = wanted & (images[10.8] > _NOISY_SHORTWAVE)
        jump, step = _SOLAR_STEPS if role < 3 else _THERMAL_STEPS
        measured[role] = _Measured(image, wanted, measure_lines(image, wanted, jump, step), step)
    flags, findings = np.zeros(view.shape, np.uint16), []
    for role, band in measured.items():
        bit, lines, name = band_bit(role), band.lines, bands[role].name
        level = band.means((lines.changes == 0) & (lines.valid >= WINDOW))
        if role == 3.7:  # sun glint and hot ground saturate it over wide areas
            level[level >= min(bands[role].saturation, _TOO_HOT)] = np.nan
        dead = _dead(role, level, bands[role].saturation, measured)
        if role < 1:
            dead |= _dark_tops(band.image, images[10.8], view)
        bad = (lines.garbage | _stripes(lines) | _stuck(band, level)) & ~dead
        flags[bad] |= np.uint16(bit | Damage.BAD_LINE)
        flags[dead] |= np.uint16(bit | Damage.NO_SIGNAL)
        # A part of a line without any band is often only the edge of a regional scan or a map.
        gap = (lines.missing >= NARROWEST) & ((lines.valid == 0) | (role != 10.8))
        rows = (lines.missing > 0) & ~bad
        to_limb = gap[rows, None] & ~seen[rows] & ~np.isnan(images[10.8][rows])
        lost = (band.wanted[rows] | to_limb) & np.isnan(band.image[rows])
        flags[rows] |= lost * np.uint16(bit | Damage.NO_SIGNAL)
        kinds = {"bad lines": bad, "no signal": dead | gap}
        findings += [f"{kind} in {name}" for kind, where in kinds.items() if where.any()]
    split = images[12.0] if 12.0 in images else np.full(view.shape, np.nan, np.float32)
    pair = np.uint16(band_bit(10.8) | (band_bit(12.0) if 12.0 in images else 0))
    window = images[10.8]
    if (lost := (flags & pair) != 0).any():
        window = np.where(flags & band_bit(10.8), np.float32(np.nan), window)
        split = np.where(lost, np.float32(np.nan), split)
    if (found := unexplained(readable(window), readable(split), seen)).any():
        flags[found] |= pair | np.uint16(Damage.SPIKE)
        names = " or ".join(bands[role].name for role in (10.8, 12.0) if role in bands)
        findings.append(f"values of {names} that no cloud explains")
    if 3.7 in images and (lit := _stray_light(images, view)).any():
        flags[lit] |= np.uint16(band_bit(3.7) | Damage.NO_SIGNAL)
        findings.append(f"stray sunlight in {bands[3.7].name}")
    return flags, findings


def _stray_light(images: Mapping[float, np.ndarray], view: np.ndarray) -> np.ndarray:
    """Return where the night is bright. Sunlight inside the instrument then warms 3.7 µm too."""
    if min(images) > 1:  # fires glow at longer wavelengths
        return np.zeros(0, bool)
    lit = (view == View.NIGHT) & (images[min(images)] > _STRAY_LIGHT)
    return lit & (np.count_nonzero(lit, 1, keepdims=True) >= NARROWEST) if lit.any() else lit


def _dark_tops(image: np.ndarray, window: np.ndarray, view: np.ndarray) -> np.ndarray:
    """Return the lines whose cold tops are black by day, as when a fraction has the units %."""
    tops = (window < _HIGH_TOP) & (view == View.HIGH_SUN)
    dark = np.count_nonzero(tops & (image < _DARK_TOP), 1)
    return np.asarray((dark >= NARROWEST) & (dark == np.count_nonzero(tops, 1)))


def _shifted(values: np.ndarray, by: int, fill: float = 0) -> np.ndarray:
    """Return, for each line, the value `by` lines further on."""
    padded = np.pad(values, abs(by), constant_values=fill)
    return padded[abs(by) + by :][: values.size]


def _stripes(lines: Lines) -> np.ndarray:
    """Return the lines between a sharp step and a step back."""
    found = np.zeros(lines.valid.size, bool)
    for depth in range(1, _STRIPE_LINES + 1):
        first = lines.rises & _shifted(lines.falls, depth)
        first |= lines.falls & _shifted(lines.rises, depth)
        for offset in range(depth):
            found |= _shifted(first, -offset)
    return found


def _stuck(band: _Measured, level: np.ndarray) -> np.ndarray:
    """Return the lines of one value that interrupt a measured image."""
    flat, found = np.isfinite(level), np.zeros(level.size, bool)
    if not flat.any():
        return found
    beside = band.means(band.textured & (_shifted(flat, 1) | _shifted(flat, -1)))
    for side in (1, -1):
        found |= np.abs(level - _shifted(beside, side, np.nan)) > band.step
    for _ in range(_STUCK_LINES - 1):
        found = flat & (found | _shifted(found, 1) | _shifted(found, -1))
    return found


def _dead(
    role: float, level: np.ndarray, saturation: float, measured: Mapping[float, _Measured]
) -> np.ndarray:
    """Return the lines whose one value, `level`, is impossible or contradicts the other bands."""
    flat = np.isfinite(level)
    if not flat.any():
        return flat
    alive, cool = np.zeros((2, level.size), bool)
    for other, band in measured.items():
        if other > 5 and other != role:
            alive |= band.textured
        if other in _WINDOWS and other != role:
            cool |= band.means(flat & band.textured) < _HOT_GROUND
    repeated = flat & (
        np.isclose(level, _shifted(level, 1, np.nan))
        | np.isclose(level, _shifted(level, -1, np.nan))
    )
    if role == 1.38:  # black wherever there is vapour and no high cloud
        return repeated & alive & (level > _BLACK)
    if role < 3:
        return repeated & alive | (level >= saturation) | ((level <= _BLACK) & (role < 1))
    # Hot ground saturates the window bands, but the others then still vary.
    hot = level >= min(saturation, _TOO_HOT)
    return np.where(hot, cool | ~alive, repeated & alive | (level < _TOO_COLD))
