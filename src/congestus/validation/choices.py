"""Decides which of our products is compared with which of the reference's."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import xarray as xr

from congestus import cloud, observation
from congestus.cloud.inputs import thickness_band
from congestus.cloud.retrieval.step import default_bands
from congestus.core.errors import CongestusError, CongestusWarning, MissingInputError
from congestus.grids.gridding import is_grid
from congestus.products import RETRIEVED, THICKNESS, TOP
from congestus.retrievals import Retrieval, band_attrs, bands_in_words, retrievals
from congestus.steps.needs import Need, ensure

MINUTES = {"swath": 10.0, "lidar": 5.0, "flight": 10.0, "scan": 5.0, "grid": 10.0}
SPLITS = ("phase", "surface", "satellite_zenith", "solar_zenith", "track")


@dataclass
class Request:
    """The arguments of `compare`, what `choose` makes of them, and notes for the result."""

    kind: str
    """Of the reference: one of `MINUTES`."""
    by: list[str]
    resolution: float | None
    suffix: str
    band: float | None
    phase: str
    max_minutes: float | None
    max_distance: float | None
    max_depth: float
    parallax: bool
    min_count: int
    min_fraction: float
    partly_cloudy: bool
    overpass: Any
    reference_suffix: str = ""
    ice_suffix: str | None = None
    """That of the reference's retrieval for ice, if it is another than for liquid."""
    quantities: tuple[str, ...] = ()
    """Those of the retrieval that can be compared."""
    phases: tuple[str, ...] = ("",)
    """Compared one by one: "liquid", "ice", or "" for all cloud together."""
    forced: bool = False
    """Whether we used one phase's lookup table for every cloud."""
    notes: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not set(self.by) <= set(SPLITS):
            raise CongestusError(f"by must be one or more of {', '.join(SPLITS)}; got {self.by}.")
        if self.phase not in ("auto", "liquid", "ice", "all"):
            raise CongestusError(f"phase must be auto, liquid, ice or all, not {self.phase!r}.")
        for name in ("max_minutes", "max_distance", "max_depth", "min_count", "min_fraction"):
            if (value := getattr(self, name)) is not None and not 0 < value < 1e9:
                raise CongestusError(f"{name} must be a positive number, not {value!r}.")
        if self.min_fraction > 1:
            raise CongestusError(f"min_fraction must be at most 1, not {self.min_fraction!r}.")

    @property
    def minutes(self) -> float:
        """`max_minutes`, or its default for this kind of reference."""
        return self.max_minutes or MINUTES[self.kind]

    def suffix_for(self, phase: str) -> str:
        """Return the suffix of the reference's retrieval for a phase."""
        is_other = phase == "ice" and self.ice_suffix is not None
        return str(self.ice_suffix) if is_other else self.reference_suffix

    def warn(self, message: str) -> None:
        """Warn, and keep the warning with the result."""
        self.notes["warnings"] = f"{self.notes.get('warnings', '')}\n{message}".strip()
        warnings.warn(message, CongestusWarning, stacklevel=5)


def with_steps(ds: xr.Dataset, reference: xr.Dataset, request: Request) -> xr.Dataset:
    """Return `ds` with the steps run that the reference can judge and its bands allow."""
    if is_grid(ds):
        return ds
    judged = (name for name in ("cloud_mask", "cloud_top_phase") if name in reference)
    ds = ensure(ds, *(Need(name, optional=True) for name in judged))
    if not retrievals(ds) and not request.suffix:
        ds = with_retrieval(ds, reference, request.band, by_phase=request.phase != "all")
    wanted = request.kind == "flight" or any(name in reference for name in TOP)
    if wanted and not any(name in ds for name in TOP):
        ds = ensure(ds, Need(TOP[0], optional=True))
    return ds


def with_retrieval(
    ds: xr.Dataset, reference: xr.Dataset, band: float | None, *, by_phase: bool, **shared: Any
) -> xr.Dataset:
    """Add the default retrieval if the reference has its bands, and else one that both can have."""
    offered, table = retrievals(reference), shared.get("table")
    bands = {one.band for one in offered}
    if not (offered and thickness_band(ds, table)):
        return ds
    usual = default_bands(ds, table)
    by_phase &= all(one.has_phases for one in offered)
    if band is None and usual and (bands == {None} or (by_phase and set(usual) <= bands)):
        return cloud.retrieve_re(ds, **shared)
    common = (um for um in (1.6, 2.2, 3.7) if bands & {um, None} and observation.has_band(ds, um))
    first = next(common, None)
    return cloud.retrieve_re(ds, band or first, **shared) if first else ds


def choose(ds: xr.Dataset, reference: xr.Dataset, request: Request) -> None:
    """Settle in `request` which retrievals and phases are compared, and note them."""
    made, offered = retrievals(ds), retrievals(reference)
    suffixes, bands = [one.suffix for one in made], {one.band for one in offered}
    if request.suffix and request.suffix not in suffixes:
        raise MissingInputError(
            f"There is no retrieval with the suffix {request.suffix!r}, only with {suffixes}."
        )
    if not made or not offered:
        return
    best = min(made, key=lambda one: (not set(one.bands or [None]) <= bands, one.suffix))
    ours = Retrieval(ds, request.suffix or best.suffix)
    wanted = [ours.band_of(request.phase)] if request.phase in ("liquid", "ice") else ours.bands
    first = next((band for band in wanted if band in bands), next(iter(wanted), None))
    theirs, request.quantities = _matching(first, offered, request)
    request.suffix, request.reference_suffix = ours.suffix, theirs.suffix
    request.forced = ours.phase in ("liquid", "ice")
    if request.forced and request.phase not in ("auto", "all", ours.phase):
        raise CongestusError(f"Every pixel was retrieved as {ours.phase}, none as {request.phase}.")
    can_select = theirs.has_phases and (ours.has_phases or request.forced)
    if request.phase in ("liquid", "ice"):
        if not can_select:
            raise MissingInputError(f"Selecting {request.phase} cloud needs retrieval_phase.")
        request.phases = (request.phase,)
    elif request.phase == "auto" and can_select and ours.phase != "blend":
        request.phases = (ours.phase,) if request.forced else ("liquid", "ice")
    their_bands = theirs.bands
    if len(wanted) > 1 and request.quantities == RETRIEVED and not request.band:
        their_bands = _pair_by_phase(wanted, theirs, offered, request)
    request.notes |= {
        "band": _stated([band for band in wanted if band]),
        "reference_band": _stated(their_bands),
        "phase": " and ".join(request.phases) or "all",
    }


def _stated(bands: Sequence[float]) -> float | str:
    if len(bands) > 1:
        return bands_in_words(band_attrs(tuple(bands)))
    return bands[0] if bands else "not stated"


def _pair_by_phase(
    bands: Sequence[Any], found: Retrieval, offered: list[Retrieval], request: Request
) -> tuple[float, ...]:
    """Give each of our phases the reference's retrieval from its own band. Return those bands."""
    if found.bands in ((), tuple(bands)):
        return found.bands
    advice = f"To compare all cloud, run retrieve_re(band={found.band})."
    ice = next((one for one in offered if one.band == bands[1]), None)
    has_both = ice is not None and found.band == bands[0]
    if request.phases == ("",) and not (has_both and found.has_phases and request.kind != "grid"):
        request.quantities = (THICKNESS,)
        request.warn(
            "The effective radius of the scans has one band for liquid and another for ice, so "
            f"it is compared only phase by phase. {advice}"
        )
    elif ice is not None and has_both:
        request.ice_suffix = ice.suffix
        return tuple(bands)
    else:
        request.phases = ("liquid",) if ice is None else ("ice",)
        lacking = bands[1] if ice is None else bands[0]
        request.warn(
            f"Only {request.phases[0]} cloud is compared, since the reference has no retrieval "
            f"from {lacking} µm. {advice}"
        )
    return found.bands


def _matching(
    band: float | None, offered: list[Retrieval], request: Request
) -> tuple[Retrieval, tuple[str, ...]]:
    """Return the reference's retrieval for our band, and the quantities that can be compared."""
    asked, ordered = request.band, sorted(offered, key=lambda one: one.suffix)
    by_band = {band: one for one in reversed(ordered) for band in one.bands or [None]}
    stated = sorted(filter(None, by_band))
    if asked is not None and stated and asked not in by_band:
        raise CongestusError(f"The reference has no retrieval from {asked} µm, only from {stated}.")
    found = by_band.get(asked or band or 1.6, by_band.get(None))
    if found is not None or band is None:
        return found or ordered[0], RETRIEVED
    request.warn(
        f"The effective radius of the scans is from {band} µm, and that of the reference is from "
        f"{' or '.join(map(str, stated))} µm. These bands see different depths, so effective "
        f"radius and water path are left out. Run retrieve_re(band={stated[0]}), or pass "
        f"band={stated[0]} to compare them anyway."
    )
    return ordered[0], (THICKNESS,)
