"""Whether an aircraft would meet icing, and between which levels."""

from typing import Any

import numpy as np
import xarray as xr

from congestus import observation
from congestus.cloud import inputs
from congestus.cloud.decoding import phase_codes
from congestus.cloud.icing_threat import rules
from congestus.cloud.icing_threat.codes import NOT_VALIDATED, Icing, IcingStatus
from congestus.cloud.infrared.layering import temperature_beneath
from congestus.cloud.retrieval.step import default_retrieval, with_default_retrieval
from congestus.cloud.tops.step import top
from congestus.core.codes import Phase, flag_attrs
from congestus.core.constants import ALL_ICE, FREEZING
from congestus.core.errors import CongestusError
from congestus.core.mapping import flat_input, map_named
from congestus.core.prepared import PREPARED
from congestus.observation.arrays import or_nan
from congestus.observation.calibrated import measured
from congestus.observation.terrain import ground_height_at
from congestus.products import HEIGHT, RADIUS, THICKNESS
from congestus.radiation.atmosphere import air
from congestus.radiation.atmosphere.soundings import Sounding
from congestus.retrievals import Retrieval
from congestus.steps.needs import Arguments, provide, run, step
from congestus.steps.results import attach
from congestus.steps.settings import is_new_sounding

_INFRARED = ("cloud_layering", "infrared_top_temperature", "cloud_emissivity")
_TOP = ("cloud_top_temperature", HEIGHT, "cloud_top_pressure", f"{HEIGHT}_uncertainty")
_COVERED_ERROR = 1000.0  # m; assumed, for a top that is seen through cirrus


def _with_tops(ds: xr.Dataset, shared: Arguments) -> xr.Dataset:
    """Add tops that rest on the sounding that will give the freezing level. The user's stay."""
    if HEIGHT not in ds or not is_new_sounding(ds, shared.get("atmosphere")):
        return provide(ds, [HEIGHT], shared)
    tops = run(top, ds, shared)
    return ds.assign({name + PREPARED: tops.variables[name] for name in _TOP})


@step(needs=["cloud_top_phase", with_default_retrieval, _with_tops])
def icing(
    ds: xr.Dataset,
    *,
    large_drop_radius: float = 14.0,
    sounding: xr.Dataset | None = None,
    surface_albedo: Any = None,
    table: inputs.TablePath | None = None,
) -> xr.Dataset:
    """Estimate the threat of icing to aircraft, and its levels, lazily.

    The depth of a supercooled cloud is estimated from its optical thickness. The part above the
    freezing level and the ground is the icing layer, and its share of the water path gives the
    class. **This product has not been validated against pilot reports for AGRI.** Earlier steps are
    run if `ds` lacks their results.

    Parameters
    ----------
    ds
        One or more scans, from `congestus.open_agri` or `congestus.from_scene`.
    large_drop_radius
        The effective radius in µm at or above which a pixel is marked ``large_drops``.
    sounding, surface_albedo, table
        As in ``top``. Without a sounding, levels may be wrong by a kilometre or more.

    Returns
    -------
    xarray.Dataset
        `ds` with these variables:

        - ``icing_class``: ``none``; light icing of low, medium or high probability;
          ``moderate_or_greater``; ``possible``, for supercooled water whose amount is not known,
          as under thin cirrus and at night; and ``unknown``, under thick ice, without data, and
          for all other pixels at night.
        - ``icing_top_height`` and ``icing_base_height``, in m above sea level, and the same as
          ``icing_top_flight_level`` and ``icing_base_flight_level``. For the class ``possible``,
          the base is the freezing level or the ground.
        - ``icing_height_uncertainty``, in m: one sigma of the top, with which the base moves.
        - ``supercooled_water_path``, in g m-2.
        - ``icing_status``: why the class is unknown, ``large_drops`` and ``under_thin_cirrus``.

    References
    ----------
    Smith, W. L. Jr., P. Minnis, C. Fleeger, D. Spangenberg, R. Palikonda and L. Nguyen (2012):
    Determining the flight icing threat to aircraft with single-layer cloud parameters derived from
    operational satellite data. J. Appl. Meteor. Climatol., 51, 1794-1810. Our coefficients have not
    been checked against its text.

    Examples
    --------
    >>> ds.cloud.icing()["icing_top_height"].attrs["units"]
    'm'
    """
    if not large_drop_radius > 0:
        raise CongestusError(f"large_drop_radius must be above 0 µm, not {large_drop_radius}.")
    atmosphere: air.Atmosphere = "auto" if sounding is None else sounding
    solar = default_retrieval(ds, table)
    tops = [ds.get(name + PREPARED, ds[name]) for name in _TOP[:3]]
    tops.append(ds.get(_TOP[3] + PREPARED, ds.get(_TOP[3], xr.DataArray(np.nan))))
    is_layered = all(name in ds for name in _INFRARED)
    profiles, place = air.located(ds, atmosphere)
    pixels = [
        *_column(ds, solar, tops[0]),
        *tops[1:],
        solar.get(RADIUS, np.nan),
        *([ds[name] for name in _INFRARED] if is_layered else [np.uint8(0), np.nan, np.nan]),
        *place,
    ]
    settings = {"sounding": profiles, "large_drop_radius": large_drop_radius}
    results = map_named(_threat, pixels, rules.RESULTS, **settings)
    for name, result in results.items():
        result.attrs = {"comment": NOT_VALIDATED}
        if name != "icing_status":
            result.attrs |= {"ancillary_variables": "icing_status"}
    results["icing_class"].attrs |= flag_attrs(Icing)
    results["icing_status"].attrs |= flag_attrs(IcingStatus, np.uint16)
    parameters = {"large_drop_radius": large_drop_radius, "sounding": sounding}
    used = ["cloud_top_phase", THICKNESS, HEIGHT]
    return attach(ds, "icing", parameters, results, derived_from=used)


def _column(ds: xr.Dataset, solar: Retrieval, top_temperature: xr.DataArray) -> rules.Column:
    lower = ds.get("lower_cloud_phase")
    bands = [um for um in inputs.THICKNESS_BANDS if observation.has_reflectance(ds, um)]
    visible = measured(ds, observation.find_band(ds, bands[0])) if bands else None
    return rules.Column(
        phase=phase_codes(ds["cloud_top_phase"]),
        lower_phase=Phase.NO_DATA.value if lower is None else phase_codes(lower),
        brightness_temperature=observation.brightness_temperature(ds, 10.8),
        top_temperature=top_temperature,
        thickness=solar.thickness_of_cloud(),
        retrieval_status=solar.get("retrieval_status", 0),
        has_visible=THICKNESS in solar if visible is None else visible.notnull(),
        solar_zenith=or_nan(observation.solar_zenith, ds),
        satellite_zenith=or_nan(observation.satellite_zenith, ds),
    )


def _threat(
    *arrays: np.ndarray, sounding: Sounding | None, large_drop_radius: float
) -> list[np.ndarray]:
    """Return `rules.RESULTS`. Only where there is supercooled water are levels looked for."""
    count = len(rules.Column._fields)
    kind, status = rules.screen(rules.Column(*arrays[:count]))
    chosen = np.flatnonzero(kind == Icing.POSSIBLE)
    picked = [flat_input(array[chosen]) for array in arrays]
    p = rules.Column(*picked[:count])
    height, pressure, error, radius, layering, cirrus, emissivity, *place = picked[count:]
    beneath = temperature_beneath(p.brightness_temperature, layering, cirrus, emissivity)
    covered = status[chosen] == IcingStatus.UNDER_THIN_CIRRUS
    kelvin = np.where(covered, np.maximum(beneath, ALL_ICE), p.top_temperature)
    lower_height, lower_pressure, _ = air.level_at(kelvin, *place, sounding=sounding, is_water=True)
    lower_error = air.height_error(lower_height, *place, is_sounded=sounding is not None)
    freezing = air.level_at(np.full_like(kelvin, FREEZING), *place, sounding=sounding)
    # Where the lapse rate over the sea lowers a top, the freezing level sinks in proportion.
    plain = air.level_at(kelvin, *place, sounding=sounding)[0]
    lowered = np.divide(lower_height, plain, out=np.ones_like(plain), where=plain > 0)
    layer = rules.Layer(
        status=status[chosen],
        temperature=kelvin,
        height=np.where(covered, lower_height, height),
        error=np.where(covered, np.hypot(lower_error, _COVERED_ERROR), error),
        pressure=np.where(covered, lower_pressure, pressure),
        freezing_height=freezing[0] * lowered,
        freezing_flags=freezing[2],
        ground=ground_height_at(*place[1:3]),
        thickness=p.thickness,
        radius=radius,
        retrieval_status=p.retrieval_status,
    )
    levels = np.full((5, kind.size), np.nan, np.float32)
    water = np.where(kind == Icing.NONE, np.float32(0), levels[0])
    results = [kind, *levels, water, status]
    for result, values in zip(results, rules.threat(layer, large_drop_radius), strict=True):
        result[chosen] = values
    return results
