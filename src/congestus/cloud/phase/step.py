"""The thermodynamic phase of cloud tops."""

from collections.abc import Collection
from typing import Any, Literal

import xarray as xr

from congestus.cloud import inputs
from congestus.cloud.infrared.step import INFRARED
from congestus.cloud.phase.kmeans import Conditions, kmeans_phase
from congestus.cloud.phase.spectral import EVIDENCE, spectral_phase
from congestus.cloud.phase.temperature import temperature_phase
from congestus.core.codes import Phase, flag_attrs
from congestus.core.errors import CongestusError
from congestus.radiation.atmosphere.air import Atmosphere
from congestus.steps.needs import Arguments, Needs, step
from congestus.steps.results import attach

_CONFIDENCE = {
    "ancillary_variables": "cloud_top_phase",
    "comment": "0.5 means that liquid and ice are equally likely. It was not calibrated against "
    "lidar or aircraft.",
}
_LOWER = {"comment": "Clear means that no second layer was found."}


def _needs(_: xr.Dataset, arguments: Arguments) -> Needs:
    uses_infrared = arguments["method"] == "spectral" and "differences" in arguments["evidence"]
    return ["cloud_mask", INFRARED] if uses_infrared else ["cloud_mask"]


@step(needs=_needs)
def classify_phase(
    ds: xr.Dataset,
    method: Literal["spectral", "kmeans", "temperature"] = "spectral",
    *,
    surface_albedo: Any = None,
    atmosphere: Atmosphere | None = "auto",
    table: inputs.TablePath | None = None,
    evidence: Collection[str] = EVIDENCE,
    min_confidence: float = 0.65,
    centres: Any = None,
    min_reflectance: float | None = None,
    max_solar_zenith: float = 65.0,
    split_window: float | None = 2.5,
) -> xr.Dataset:
    """Classify cloud tops as warm liquid, supercooled, mixed or ice.

    Parameters
    ----------
    ds
        One or more scans, from `congestus.open_agri` or `congestus.from_scene`.
    method
        ``"spectral"`` tests how well the lookup table of each phase fits 0.65, 1.6 and 2.2 µm. It
        also uses the temperature, and the brightness temperature differences between 8.5, 10.8 and
        12 µm. Where ``retrieve_ir`` finds cirrus with high probability, the top is ice. It is lazy.
        At night, or if a band is missing, it uses the remaining tests. ``"kmeans"`` is the method
        of Xu et al. (2023). ``"temperature"`` gives ice below 233 K, liquid above freezing and
        mixed between.
    surface_albedo, atmosphere, table
        For the spectral method, as in `retrieve_re`.
    evidence
        The evidence that the spectral method uses: one or more of ``"reflectance"``,
        ``"temperature"`` and ``"differences"``. The last includes the infrared retrieval.
    min_confidence
        A probability from 0.5 to 1. Below it, the spectral method gives mixed (by day, between
        233 K and freezing) or unknown.
    centres
        Only for ``"kmeans"``. Fixed k-means centres: an earlier result, or pairs of a and b in the
        Lab colour space. By default the centres are fitted to all of `ds`, which computes its
        bands.
    min_reflectance
        Only for ``"kmeans"``. The phase is unknown where the stored 0.47 µm reflectance (a
        fraction) is smaller; the paper has 0.4. By default the limit is 0.4 at 0.65 µm, divided by
        the cosine of the solar zenith angle, so that thick cloud is also classified in winter.
    max_solar_zenith
        Only for ``"kmeans"``. The phase is unknown where the solar zenith angle (degrees) is
        larger.
    split_window
        Only for ``"kmeans"``. Cloud below freezing is thin ice if its 10.8 − 12 µm difference is
        above this value, in K. The paper's text says "below", but its own scores and the physics
        need "above". None leaves the test out.

    Returns
    -------
    xarray.Dataset
        `ds` with ``cloud_top_phase`` (0 clear, 1 liquid, 2 supercooled, 3 mixed, 4 ice, 5 unknown,
        255 no data) and, from the spectral method, ``cloud_top_phase_confidence`` (0.5 to 1) and
        ``lower_cloud_phase``. That is the phase of the cloud beneath thin cirrus, with the same
        codes; 0 means that no second layer was found.
        Between 233 and 273 K no lidar or aircraft has checked it for AGRI.

    References
    ----------
    Xu et al. (2023): Identification of supercooled cloud water by FY-4A satellite and validation by
    CALIPSO and airborne detection. Remote Sens., 15, 126, doi:10.3390/rs15010126.

    Examples
    --------
    >>> phase = ds.cloud.classify_phase()
    >>> supercooled = (phase.cloud_top_phase == 2) | (phase.lower_cloud_phase == 2)
    """
    if method not in ("spectral", "kmeans", "temperature"):
        raise CongestusError(f"method must be spectral, kmeans or temperature, not {method!r}.")
    conditions = Conditions(min_reflectance, max_solar_zenith, split_window)
    if method != "kmeans" and (centres is not None or conditions != Conditions()):
        raise CongestusError(
            f"centres, {', '.join(Conditions._fields)} apply only to method='kmeans'."
        )
    ds = ds.drop_vars(["cloud_top_phase_confidence", "lower_cloud_phase"], errors="ignore")
    results = {}
    parameters: dict[str, Any] = {}
    attrs: dict[str, Any] = {}
    if method == "kmeans":
        parameters = {"centres": centres, **conditions._asdict()}
        phase, attrs = kmeans_phase(ds, centres, conditions)
    elif method == "temperature":
        phase = temperature_phase(ds)
    else:
        evidence = [evidence] if isinstance(evidence, str) else list(evidence)
        parameters = {
            "surface_albedo": surface_albedo,
            "atmosphere": atmosphere,
            "table": table,
            "evidence": evidence,
            "min_confidence": min_confidence,
        }
        ds, (phase, confidence, lower), attrs = spectral_phase(ds, **parameters)
        results["cloud_top_phase_confidence"] = confidence.assign_attrs(_CONFIDENCE)
        results["lower_cloud_phase"] = lower.assign_attrs(flag_attrs(Phase) | _LOWER)
    phase = phase.drop_attrs(deep=False).assign_attrs(method=method, **flag_attrs(Phase), **attrs)
    return attach(
        ds,
        "classify_phase",
        {"method": method, **parameters},
        {"cloud_top_phase": phase, **results},
        derived_from=["cloud_mask", *["cloud_layering"] * (method == "spectral")],
        note=f"table {attrs['table']}" if "table" in attrs else "",
    )
