"""The published ageing of FY-4A's solar bands.

NSMC corrected its files from `RECALIBRATED` on, and gave the factors of that day. A study of deep
convective cloud gave the losses from March 2017 to April 2023 (doi:10.11834/jrs.20243528). The two
do not agree, so each earlier date has two estimates: a steady loss from the launch to NSMC's
factor, and a steady loss at the rate of the deep cloud that ends at NSMC's factor.
"""

from typing import Any

import numpy as np

from congestus.sensors import agri

PLATFORM = "FY-4A"
RECALIBRATED = np.datetime64("2020-09-09T02:00")
CORRECTION = "calibration_correction"
"""The attribute of a band that was opened with the published factors."""
BY_DATE, BY_DATE_IN_PART = "published, by date", "published, by date, but not in files made later"

_LAUNCH = np.datetime64("2016-12-11")
_STUDY_START, _STUDY_END = np.datetime64("2017-03-01"), np.datetime64("2023-04-30")
_LAST = np.datetime64("2025-01-01")  # no line is followed further
_FACTORS = {"C02": 1.418, "C03": 1.118, "C05": 1.187, "C06": 1.100}
_LOSSES = {"C01": 0.4555, "C02": 0.2622, "C06": 0.0636}
CHANNELS = tuple(sorted({*_FACTORS, *_LOSSES}))


def channel_near(wavelength: float) -> str | None:
    """Return the one of `CHANNELS` that lies within 10 % of a wavelength in µm."""
    centres = {name: agri.CHANNELS[PLATFORM][name].wavelength[1] for name in CHANNELS}
    return next((name for name in CHANNELS if abs(centres[name] / wavelength - 1) < 0.1), None)


def gain(channel: str, time: Any) -> np.ndarray:
    """Return the factor that corrects a file of that time; 1 once NSMC has corrected the files."""
    return np.where(time < RECALIBRATED, np.sqrt(np.multiply(*_estimates(channel, time))), 1.0)


def error(channel: str, time: Any, *, is_corrected: bool) -> np.ndarray:
    """Return the relative error, as one sigma, that ageing leaves in a reflectance.

    Before NSMC's correction it is half the difference between the two estimates, together with the
    whole loss unless the band `is_corrected`. Afterwards it is the loss since that correction.
    """
    spread = abs(np.log(np.divide(*_estimates(channel, time)))) / 2
    before = spread if is_corrected else np.hypot(spread, gain(channel, time) - 1)
    left = _by_deep_cloud if channel in _LOSSES else _from_launch
    corrected = left(channel, RECALIBRATED) if channel in _FACTORS else 1
    return np.where(time < RECALIBRATED, before, corrected / left(channel, time) - 1)


def _estimates(channel: str, time: Any) -> tuple[np.ndarray, np.ndarray]:
    since = _by_deep_cloud(channel, RECALIBRATED) / _by_deep_cloud(channel, time)
    return 1 / _from_launch(channel, time), _factor(channel) * since


def _factor(channel: str) -> float:
    return _FACTORS.get(channel) or float(1 / _by_deep_cloud(channel, RECALIBRATED))


def _from_launch(channel: str, time: Any) -> np.ndarray:
    """Return the share of its sensitivity that a band has left."""
    return 1 - (1 - 1 / _factor(channel)) * _elapsed(time, _LAUNCH, RECALIBRATED)


def _by_deep_cloud(channel: str, time: Any) -> np.ndarray:
    """Return the same by the study. A band that it lacks may have been too dark from the start."""
    return 1 - _LOSSES.get(channel, 0) * _elapsed(time, _STUDY_START, _STUDY_END)


def _elapsed(time: Any, start: np.datetime64, end: np.datetime64) -> np.ndarray:
    return np.maximum((np.minimum(time, _LAST) - start) / (end - start), 0)
