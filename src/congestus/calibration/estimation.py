"""From the storms of one or many scans to gains and their uncertainties."""

import warnings
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from congestus import observation
from congestus.calibration import targets
from congestus.cloud import inputs
from congestus.core.errors import CongestusError, CongestusWarning
from congestus.core.provenance import record

Period = Literal["day", "week", "month", "year"]
PERIODS = {"day": "D", "week": "W", "month": "M", "year": "Y"}
MIN_PIXELS = 50

# One sigma, relative. A thickness of 45 or 120 in place of 70 changes the model by about 5 %.
_MODEL_ERROR = 0.05
_STORM_SCATTER, _TREND_STORM_SCATTER = 0.02, 0.06  # the least that is assumed
_SEASONAL_ERROR = 0.03  # at 1.6 and 2.2 µm, from the size of the crystals
_LEAST_VALID = 0.9  # saturation removes the brightest pixels, which would bias the rest
_PERIODS_FOR_A_TREND = 3
_LONG_POOL = pd.Timedelta(days=62)
_TOLERANCE = 0.1

_LONG_NAMES = {
    "gain": "factor that corrects the reflectance",
    "gain_uncertainty": "uncertainty of the gain (one sigma)",
    "reflectance_ratio": "ratio of observed to modelled reflectance of deep convective cloud",
    "pixel_count": "number of pixels of deep convective cloud",
    "storm_count": "number of cells of 2 degrees and one day that contain deep convective cloud",
}


def estimate_gains(
    ds: xr.Dataset, *, period: Period | None = None, table: inputs.TablePath | None = None
) -> xr.Dataset:
    """Estimate the gains of the solar bands, with deep convective cloud as a known target.

    The target is uniform cloud colder than 205 K, within 20° of the equator, with both zenith
    angles under 40°. Its reflectance is compared with that of a very thick ice cloud in the
    retrieval's forward model. The scans are computed one at a time.

    Parameters
    ----------
    ds
        One or more scans, with 10.8 µm and solar bands. If they were opened with your own gains,
        the result is the factor that is still needed. It includes FY-4A's published factors, which
        it replaces when it is passed as ``gains=``.
    period
        ``"day"``, ``"week"``, ``"month"`` or ``"year"`` gives a result for each such period that
        has enough pixels, along ``time``. By default all the scans are pooled.
    table
        A lookup table file from ``congestus tables build``. Default: the lookup table that is
        shipped for the sensor.

    Returns
    -------
    xarray.Dataset
        ``gain`` and ``gain_uncertainty`` (one sigma) on ``channel``, to pass as ``gains=``; also
        ``reflectance_ratio``, ``pixel_count`` and ``storm_count``. Below 1 µm the gain is absolute.
        At 1.6 and 2.2 µm (``is_absolute`` is false) the reflectance depends on the size of the
        crystals, so the gain is only a fitted trend that is 1 in the first period. It is NaN with
        fewer than three periods. A band that is often saturated or missing is NaN too.

    Raises
    ------
    CongestusError
        If no period has 50 target pixels.

    References
    ----------
    For the selection of the cloud, Doelling et al. (2013): The characterization of deep convective
    clouds as an invariant calibration target and as a visible calibration technique. IEEE Trans.
    Geosci. Remote Sens., 51, 1147-1159.

    For the comparison with a model, Sohn et al. (2009): Possibility of the visible-channel
    calibration using deep convective clouds overshooting the TTL. J. Appl. Meteor. Climatol., 48,
    doi:10.1175/2009JAMC2197.1. They use tops colder than 190 K, an optical thickness of 200 and a
    radius of 20 µm, where we use 205 K, 70 and 30 µm.

    Examples
    --------
    >>> gains = congestus.estimate_gains(scans)
    >>> round(gains["gain"].sel(channel="C02").item(), 1)
    1.0
    """
    if period is not None and period not in PERIODS:
        raise CongestusError(f"period must be one of {tuple(PERIODS)} or None; got {period!r}.")
    bands = targets.usable_bands(ds, table)
    surveys = [targets.survey(scan, bands, table) for scan in targets.scans_of(ds)]
    return gains_from(surveys, period, origin_of(ds))


def origin_of(ds: xr.Dataset) -> dict[str, str]:
    """Return the attributes that say whose gains these are."""
    attrs = {"simulated": ds.attrs.get("simulated")}
    if observation.sensor_name(ds):
        attrs |= dict(zip(("sensor", "platform_name"), observation.sensor(ds), strict=True))
    return {name: value for name, value in attrs.items() if value}


def gains_from(
    surveys: Iterable[pd.DataFrame], period: Period | None, origin: dict[str, str]
) -> xr.Dataset:
    """Return the result of `estimate_gains` from those of `targets.survey`."""
    found = [rows for rows in surveys if len(rows)]
    if not found:
        raise _too_few(0, period)
    rows = pd.concat(found, ignore_index=True)
    labels = rows["time"].dt.to_period(PERIODS[period]) if period else np.zeros(len(rows))
    periods = [_period(part) for _, part in rows.groupby(labels)]
    if (most := max(int(part["pixel_count"].max()) for part in periods)) < MIN_PIXELS:
        raise _too_few(most, period)
    if period is None and np.ptp(rows["time"]) > _LONG_POOL:
        warnings.warn(
            f"These gains are means over {np.ptp(rows['time']).days} days. "
            "Pass period='month' to follow their drift.",
            CongestusWarning,
            stacklevel=3,
        )
    kept = [part for part in periods if part["pixel_count"].max() >= MIN_PIXELS]
    bands = rows.groupby("channel")["band"].first().sort_values()
    out = xr.concat(kept, "time", join="outer").reindex(channel=bands.index.to_numpy(str))
    out = out.assign_coords(
        band=("channel", bands.to_numpy(), {"long_name": "nominal wavelength", "units": "um"}),
        is_absolute=(
            "channel",
            bands.to_numpy() < 1,
            {"long_name": "false if the gain is only a relative trend"},
        ),
    )
    out["gain"] = 1 / out["reflectance_ratio"]
    error = (out["sampling_error"] ** 2 + _MODEL_ERROR**2) ** 0.5
    for name in bands.index[bands > 1]:
        where = {"channel": name}
        out["gain"].loc[where], error.loc[where] = _trend(out.sel(where))
    out["gain"] = out["gain"] * out["published"]
    out["gain_uncertainty"] = out["gain"] * error
    for name in ("pixel_count", "storm_count"):
        out[name] = out[name].fillna(0).astype(np.int32)
    for name, long_name in _LONG_NAMES.items():
        out[name].attrs = {"long_name": long_name, "units": "1"}
    out = out[list(_LONG_NAMES)].assign_attrs(title="gains from deep convective cloud", **origin)
    return record(out if period else out.isel(time=0), "estimate_gains", {"period": period})


def _too_few(count: int, period: str | None) -> CongestusError:
    return CongestusError(
        f"There are too few pixels of deep convective cloud for gains: {count}"
        f"{f' in the best {period}' * bool(period and count)}, and {MIN_PIXELS} are needed. They "
        f"must be uniform, colder than {targets.WARMEST_TOP:g} K, within {targets.MAX_LATITUDE:g}° "
        f"of the equator, and have both zenith angles under {targets.MAX_ZENITH:g}°. Give more "
        "scans of the tropics, from the hours around noon at the satellite's longitude."
    )


def _period(rows: pd.DataFrame) -> xr.Dataset:
    bands = {name: _band(part) for name, part in rows.groupby("channel")}
    start = rows["time"].min()
    seconds = np.average((rows["time"] - start).dt.total_seconds(), weights=rows["pixels"])
    time = (start + pd.Timedelta(seconds=seconds)).round("s").as_unit("ns").to_datetime64()
    return pd.DataFrame(bands).T.rename_axis("channel").to_xarray().assign_coords(time=time)


def _band(rows: pd.DataFrame) -> dict[str, float]:
    """Average one band. Storms are the independent samples, and pixels are not."""
    count, total = rows["valid"].sum(), rows["pixels"].sum()
    published = np.exp(np.average(np.log(rows["published"]), weights=rows["pixels"]))
    rows = rows[rows["valid"] > 0]
    weights = rows.groupby("storm")["valid"].sum()
    result = {"pixel_count": count, "storm_count": len(weights), "published": published}
    if count < max(MIN_PIXELS, _LEAST_VALID * total):
        return result | {"reflectance_ratio": np.nan, "sampling_error": np.nan}
    logs = (np.log(rows["ratio"]) * rows["valid"]).groupby(rows["storm"]).sum() / weights
    mean = np.average(logs, weights=weights)
    least = _STORM_SCATTER if rows["band"].iloc[0] < 1 else _TREND_STORM_SCATTER
    scatter = max(np.sqrt(np.average((logs - mean) ** 2, weights=weights)), least)
    error = scatter * np.linalg.norm(weights) / count
    return result | {"reflectance_ratio": np.exp(mean), "sampling_error": error}


def _trend(band: xr.Dataset) -> tuple[Any, Any]:
    """Return gains that are 1 in the first period and change at a steady rate, and their error."""
    days = (band["time"].values - band["time"].values[0]) / np.timedelta64(1, "D")
    logs, errors = np.log(band["reflectance_ratio"].values), band["sampling_error"].values
    known = np.isfinite(logs)
    if known.sum() < _PERIODS_FOR_A_TREND:
        return np.nan, np.nan
    line, covariance = np.polyfit(days[known], logs[known], 1, w=1 / errors[known], cov="unscaled")
    misfit = np.nanmean((logs - np.polyval(line, days)) ** 2)
    variance = covariance[0, 0] * days**2 + misfit + _SEASONAL_ERROR**2
    return np.exp(-line[0] * days), np.sqrt(variance)


def warn_if_miscalibrated(scan: xr.Dataset, table: inputs.TablePath | None = None) -> None:
    """Warn if a scan's deep convective cloud shows its thickness band to be over 10 % off."""
    try:
        band = inputs.thickness_band(scan, table)
        if band is None:
            return
        name = str(observation.find_band(scan, band).name)
        found = gains_from([targets.survey(scan, {name: band}, table)], None, {}).sel(channel=name)
    except CongestusError:  # too little cloud; any other cause is reported by the retrieval
        return
    excess = found["reflectance_ratio"].item() - 1
    if abs(excess) > _TOLERANCE:
        # Without the figure, the message is the same for each scan, and is shown once.
        warnings.warn(
            f"Deep convective cloud is over 10 % too {'dark' if excess < 0 else 'bright'} in the "
            f"{band} µm band {name}. Its calibration is probably wrong, which biases optical "
            "thickness, effective radius and phase. Estimate gains with `congestus calibrate "
            "FILES`, and pass them with --gains.",
            CongestusWarning,
            stacklevel=2,
        )
