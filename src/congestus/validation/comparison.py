"""Compares our products with reference data."""

from collections.abc import Sequence
from typing import Any, Literal

import xarray as xr

from congestus.cloud.multilayer import multilayer_flags
from congestus.core.errors import CongestusError
from congestus.core.forwarding import with_own_names
from congestus.core.provenance import record
from congestus.grids.gridding import is_grid, with_layering
from congestus.grids.selection import without_multilayer
from congestus.observation import with_utc_times
from congestus.retrievals import Retrieval
from congestus.validation import score_tables
from congestus.validation.cell_pairs import pair_grids
from congestus.validation.choices import MINUTES, Request, choose, with_steps
from congestus.validation.flight_pairs import pair_flight
from congestus.validation.pairs import AXES, Columns, as_dataset
from congestus.validation.pixel_pairs import in_cells, pair_pixels


def compare(
    ds: xr.Dataset,
    reference: xr.Dataset,
    *,
    by: str | Sequence[str] = (),
    suffix: str = "",
    band: float | None = None,
    phase: Literal["auto", "liquid", "ice", "all"] = "auto",
    resolution: float | None = None,
    max_minutes: float | None = None,
    max_distance: float | None = None,
    max_depth: float = 1000.0,
    parallax: bool = True,
    min_count: int = 10,
    min_fraction: float = 0.75,
    partly_cloudy: bool = False,
    overpass: float | str | Sequence[float | str] | None = None,
    single_layer: bool = False,
) -> xr.Dataset:
    """Match scans or their grids with reference data, and score the agreement.

    If `ds` lacks products that the reference has, the steps that make them run first. Only the
    scans and regions that are matched are computed. The attributes of the result record the choices
    that were made.

    Parameters
    ----------
    ds
        One or more scans, or their grids from `to_grid`.
    reference
        A Dataset from `open_modis`, `open_caliop`, `open_flight` or `open_agri_l2`; or any Dataset
        with the variable names of congestus, a position and a time.
    by
        Also score the pairs by ``"phase"``, ``"surface"`` (land and sea), ``"satellite_zenith"``,
        ``"solar_zenith"`` or a lidar's ``"track"``, along ``group``.
    suffix
        The suffix of the retrieval in `ds` to compare. Default: a retrieval from a band that the
        reference also has.
    band
        The band of the reference's retrieval to compare, in µm. Default: the same as in `ds`,
        for each phase.
    phase
        ``"auto"`` pairs liquid with liquid and ice with ice, or only the phase that `retrieve_re`
        was given. ``"all"`` ignores phase, as Chen et al. (2020) do.
    resolution
        Average the matched pixels of a swath in cells of this size, in degrees, before scoring.
    max_minutes
        The largest difference in time, in minutes. Default: 10; or 5 for a lidar or another product
        of the same scan; or 30 from the overpass time of a Level 3 grid.
    max_distance
        The largest distance from the centre of a pixel, in km. Default: the extent of the pixel.
    max_depth
        An aircraft's effective radius is used only within this many metres of the retrieved cloud
        top.
    parallax
        Whether to match each cloud top where the geostationary satellite sees it. If False, the
        ground beneath it is matched.
    min_count
        The smallest number of pixels in the mean of a cell, in `ds` and in the reference.
    min_fraction
        The smallest fraction of a pixel in which the reference must find the same class, and the
        smallest fraction of a cell that a scan must cover.
    partly_cloudy
        Whether to include the MODIS retrievals of partly cloudy pixels.
    overpass
        The local mean solar time at which the satellite of a Level 3 grid crossed the equator, such
        as 13.5 or ``"13:30"``.
    single_layer
        Whether to leave out the retrievals of pixels with cirrus over lower cloud, in each Dataset
        that flags them. MODIS Level 3 does not flag them. If `ds` is a grid, it must have been made
        with this option.

    Returns
    -------
    xarray.Dataset
        The matched pairs lie along ``pair``, and the reference's values have the prefix
        ``reference_``. The scores ``n``, ``bias`` (`ds` minus the reference), ``rmse``, ``r``,
        ``slope`` and ``intercept`` lie along ``quantity``, with a 95 % ``_interval``. For the phase
        or the cloud mask there are ``confusion``, ``hit_rate`` and ``false_alarm_ratio``. A flight
        also gives one row for each ``leg``. If a Level 3 grid has joint histograms, there are
        ``joint_histogram_liquid``, the same for the reference, and ``histogram_overlap_liquid``;
        and the same for ice.

    Raises
    ------
    CongestusError
        If there is no overlap in space or in time, or nothing to compare in it.

    References
    ----------
    Chen et al. (2020): Retrieval of the vertical evolution of the cloud effective radius from the
    Chinese FY-4 (Feng Yun 4) next-generation geostationary satellites. Atmos. Chem. Phys., 20,
    1131-1145, doi:10.5194/acp-20-1131-2020.

    Xu et al. (2023): Identification of supercooled cloud water by FY-4A satellite and validation by
    CALIPSO and airborne detection. Remote Sens., 15, 126, doi:10.3390/rs15010126.

    Examples
    --------
    >>> pairs = ds.cloud.compare(congestus.open_modis("modis/"))
    >>> bias = pairs["bias"].sel(quantity="cloud_effective_radius")
    """
    kind = _kind(reference)
    ds, reference = (with_utc_times(with_own_names(one)) for one in (ds, reference))
    band = 2.2 if band == 2.1 else band  # MODIS's name for it
    splits = [by] if isinstance(by, str) else list(by or ())
    settings: dict[str, Any] = {"by": splits, "resolution": resolution}
    settings |= {"suffix": suffix, "band": band, "phase": phase}
    settings |= {"max_minutes": max_minutes, "max_distance": max_distance, "max_depth": max_depth}
    settings |= {"parallax": parallax, "min_count": min_count, "min_fraction": min_fraction}
    settings |= {"partly_cloudy": partly_cloudy, "overpass": overpass}
    request = Request(kind, **settings)
    _check(ds, request)
    ds = with_steps(ds, reference, request)
    choose(ds, reference, request)
    if single_layer:
        ds, reference = _single_layers(ds, reference, request)
        settings["single_layer"] = True
    result = _scored(*_paired(ds, reference, request), request)
    result.attrs = _attrs(ds, reference, kind) | request.notes
    return record(result, "compare", {"reference": reference, **settings})


def _single_layers(
    ds: xr.Dataset, reference: xr.Dataset, request: Request
) -> tuple[xr.Dataset, xr.Dataset]:
    if not is_grid(ds):
        ds = without_multilayer(Retrieval(with_layering(ds), request.suffix))
    elif "single_layer" not in ds.attrs:
        raise CongestusError("This grid holds all pixels. Make it with to_grid(single_layer=True).")
    theirs = Retrieval(reference, request.reference_suffix)
    flagged = bool(multilayer_flags(reference, theirs.suffix))
    both = flagged or "single_layer" in reference.attrs
    request.notes["single_layer"] = "both sides" if both else "our side only"
    used = (Retrieval(reference, suffix) for suffix in {theirs.suffix, request.suffix_for("ice")})
    for suffix in (one.suffix for each in used for one in (each, each.partly_cloudy)):
        if flagged and multilayer_flags(reference, suffix):
            reference = without_multilayer(Retrieval(reference, suffix))
    return ds, reference


def _paired(ds: xr.Dataset, reference: xr.Dataset, request: Request) -> tuple[Columns, xr.Dataset]:
    """Return the pairs, and the legs of a flight or the joint histograms of grids."""
    if request.kind == "grid" or is_grid(ds):
        return pair_grids(ds, reference, request)
    request.notes["max_minutes"] = request.minutes
    if request.kind == "flight":
        return pair_flight(ds, reference, request)
    return pair_pixels(ds, reference, request), xr.Dataset()


def _scored(columns: Columns, extras: xr.Dataset, request: Request) -> xr.Dataset:
    pairs = as_dataset(columns)
    categorical = score_tables.categorical_table(pairs, request.by)
    if request.resolution is not None:
        pairs = as_dataset(in_cells(columns, request.resolution, request))
    continuous = score_tables.continuous_table(pairs, request.by)
    if not (continuous or categorical or extras.sizes.get("leg")):
        raise CongestusError(
            "The scans and the reference overlap, but nowhere do both have a value to compare: "
            "it may be night or clear, the phases may differ, or min_count and min_fraction are "
            "too high."
        )
    scored = set(continuous["quantity"].values) if continuous else set()
    if request.kind != "flight" and request.quantities and scored.isdisjoint(request.quantities):
        request.warn("No retrieval could be paired: it may be night or clear, or phases differ.")
    return xr.merge([continuous, categorical, extras, pairs], join="exact", compat="override")


def _kind(reference: xr.Dataset) -> str:
    if not isinstance(reference, xr.Dataset):
        raise CongestusError(
            f"The reference must be a Dataset, not {type(reference).__name__}. Open it with "
            "open_modis, open_caliop, open_flight or open_agri_l2."
        )
    stated = reference.attrs.get("reference_kind")
    if stated in MINUTES:
        return str(stated)
    if "altitude" in reference.variables and reference["altitude"].dims == ("time",):
        return "flight"
    return "grid" if is_grid(reference) else "swath"


def _check(ds: xr.Dataset, request: Request) -> None:
    kind = request.kind
    if ds.attrs.get("reference_kind") == "grid" and set(AXES) <= set(ds.indexes):
        raise CongestusError("Call compare on the scans, with the level 3 grid as the reference.")
    if is_grid(ds) and kind in ("lidar", "flight"):
        raise CongestusError(f"A {kind} is compared with pixels: call compare before to_grid.")
    if request.resolution is not None and (is_grid(ds) or kind not in ("swath", "scan")):
        raise CongestusError("resolution applies only to pixels compared with a swath or a scan.")


def _attrs(ds: xr.Dataset, reference: xr.Dataset, kind: str) -> dict[str, Any]:
    name = str(reference.attrs.get("title", "reference"))
    attrs = {
        "title": f"Comparison with {name}",
        "reference": name,
        "compared_with": kind,
        "platform_name": str(ds.attrs.get("platform_name", "ours")),
    }
    for side, key in ((reference, "simulated"), (ds, "simulated"), (ds, "history")):
        if key in side.attrs:
            attrs[key] = side.attrs[key]
    return attrs
