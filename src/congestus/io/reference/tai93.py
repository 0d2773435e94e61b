"""Times as NASA stores them."""

import numpy as np

_EPOCH = np.datetime64("1993-01-01", "ms")
_AFTER_LEAP_SECONDS = np.array(
    "1993-07 1994-07 1996-01 1997-07 1999-01 2006-01 2009-01 2012-07 2015-07 2017-01".split(),  # noqa: SIM905
    "datetime64[ms]",
)


def utc_from_tai93(seconds: np.ndarray) -> np.ndarray:
    """Return UTC for atomic seconds since 1993; NaT for fill."""
    known = (seconds > 0) & (seconds < 3.2e9)
    elapsed = np.where(known, seconds, 0).astype(float)
    steps = (_AFTER_LEAP_SECONDS - _EPOCH) / np.timedelta64(1, "s") + np.arange(1, 11)
    elapsed -= np.searchsorted(steps, elapsed, side="right")
    times = _EPOCH + np.rint(elapsed * 1000).astype("timedelta64[ms]")
    return np.where(known, times, np.datetime64("NaT", "ms")).astype("datetime64[ns]")
