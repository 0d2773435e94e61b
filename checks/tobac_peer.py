"""Segments and tracks with tobac, for comparison. It is imported only on use."""

import contextlib
import io
import logging
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

_PIXEL = 4000.0  # m


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    logging.getLogger("trackpy").setLevel(logging.WARNING)
    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
        yield


def tobac_segments(temperature: xr.DataArray) -> tuple[pd.DataFrame, np.ndarray]:
    """Return tobac's features and their masks, for images on (time, y, x).

    Its cloud ends at our 285 K. Its smoothing and least size are set for objects like our clusters.
    """
    import tobac

    field = temperature.reset_coords(drop=True).drop_attrs()
    with _quiet():
        features = tobac.feature_detection_multithreshold(
            field,
            _PIXEL,
            threshold=[285, 265, 245, 225],
            target="minimum",
            position_threshold="weighted_diff",
            sigma_threshold=10,
            n_min_threshold=20,
        )
        masks, features = tobac.segmentation_2D(
            features, field, _PIXEL, threshold=285, target="minimum"
        )
    return features, np.asarray(masks.values).clip(0)


def with_tobac(ds: xr.Dataset) -> np.ndarray:
    """Return tobac's cell number for each pixel."""
    import tobac

    features, masks = tobac_segments(ds["C12"])
    step = float(np.median(np.diff(ds["time"].values)) / np.timedelta64(1, "s"))
    with _quiet():
        tracks = tobac.linking_trackpy(
            features,
            None,
            step,
            _PIXEL,
            v_max=100,
            stubs=1,
            method_linking="predict",
            adaptive_step=0.95,
            adaptive_stop=0.2,
        )
    cells = np.zeros(features["feature"].max() + 1, np.int32)
    cells[tracks["feature"]] = tracks["cell"].clip(lower=0)
    return cells[masks]
