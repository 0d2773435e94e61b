"""The work of ``congestus validate``."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import xarray as xr
from dask.base import tokenize
from matplotlib.figure import Figure

from congestus import cloud
from congestus.core.errors import FileError
from congestus.core.progress import Observer
from congestus.io.netcdf import write_netcdf
from congestus.io.reference.kinds import open_reference
from congestus.io.writers import write_csv, write_figure
from congestus.output.folder import Name
from congestus.output.manifest import Maker, refuse_strangers, write_results
from congestus.output.opening import open_output
from congestus.pipeline.processing import atmosphere_of
from congestus.pipeline.sources import open_scans
from congestus.plot import comparison, comparison_tracks
from congestus.products import RADIUS
from congestus.retrievals import Retrieval, bands_in_words
from congestus.steps.needs import ensure
from congestus.validation.choices import with_retrieval

_MAIN = "comparison.nc"
_TABLES = {
    "pairs": "pair",
    "legs": "leg",
    "scores": "quantity",
    "hit_rates": "category",
    "confusion": "reference_class",
    "conditions": "condition",
    "thresholds": "threshold",
}
"""Each table holds the variables that have this first dimension."""
_FIGURES = ("comparison", "hit_rates", "curtain", "flight", "aircraft_radii")


def validate(
    scans: tuple[str, ...],
    against: tuple[str, ...],
    output: Path,
    observer: Observer,
    *,
    max_averaging: float,
    navigation: tuple[str, ...],
    **options: Any,
) -> tuple[xr.Dataset, dict[str, xr.Dataset]]:
    """Write and return a comparison and its tables. Nothing is written unless all went well."""
    if not (output / _MAIN).exists():
        refuse_strangers(output, [*(f"{n}.csv" for n in _TABLES), *(f"{n}.png" for n in _FIGURES)])
    plt.switch_backend("agg")
    with observer.progress(3):
        observer.doing("opening the reference")
        reference = open_reference(
            against, max_averaging=max_averaging, navigation=navigation or None
        )
        observer.advance()
        observer.doing(f"comparing with {reference.attrs['title']}")
        result = _compared(scans, reference, **options)
        observer.advance()
        observer.doing("drawing")
        tables, figures = dict(_tables(result)), dict(_figures(result, reference))
        _write(output, result, tables, figures)
    return result, tables


def _compared(
    scans: tuple[str, ...],
    reference: xr.Dataset,
    *,
    reader: str | None,
    table: Path | None,
    bbox: tuple[float, ...] | None,
    gains: dict[str, Any] | Path | None,
    align: bool,
    band: float | None,
    sounding: Path | None,
    albedo: str,
    cells: float | None,
    overpass: tuple[str, ...],
    **options: Any,
) -> xr.Dataset:
    if len(scans) == 1 and (Path(scans[0]) / Name.SETTINGS).is_file():
        if bbox or gains is not None or not align or sounding or table or albedo != "scan":
            raise FileError(
                scans[0],
                "holds finished products, which --bbox, --gain, --gains, --no-gains, --no-align, "
                "--sounding, --table and --albedo cannot change. Leave those out, or give the "
                "Level 1 files.",
            )
        ds = open_output(scans[0])
        if band and band != Retrieval(ds).band:
            made = bands_in_words(ds[RADIUS].attrs)
            raise FileError(
                scans[0], f"holds radii from {made}, but --band is {band}. Leave it out."
            )
    else:
        opened = open_scans(scans, reader=reader, bbox=bbox or None, gains=gains, align=align)
        ds = cloud.mask(opened)
        shared: dict[str, Any] = {"atmosphere": atmosphere_of(sounding), "table": table}
        if albedo != "scan":
            pooled = albedo == "pooled"
            shared["surface_albedo"] = cloud.surface_albedo(ds, **shared) if pooled else "constant"
        ds = with_retrieval(ds, reference, band, by_phase=options.get("phase") != "all", **shared)
        ds = ensure(ds, "cloud_top_temperature", **shared)
    return ds.cloud.compare(reference, resolution=cells, overpass=overpass or None, **options)


def _tables(result: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    for table, dim in _TABLES.items():
        part = result[[name for name in result if result[name].dims[:1] == (dim,)]]
        if part.sizes.get(dim):
            yield table, part if dim in ("pair", "leg") else _flat(part)


def _flat(part: xr.Dataset) -> xr.Dataset:
    """Return a row for each combination of labels, with an interval's ends as two columns."""
    columns = {}
    for name, variable in part.items():
        if "bound" in variable.dims:
            low, high = (str(name).replace("_interval", end) for end in ("_low", "_high"))
            columns[low], columns[high] = variable.transpose("bound", ...)
        else:
            columns[str(name)] = variable
    frame = xr.Dataset(columns).to_dataframe().reset_index()
    return xr.Dataset({name: ("row", column.to_numpy()) for name, column in frame.items()})


def _figures(result: xr.Dataset, reference: xr.Dataset) -> Iterator[tuple[str, Figure]]:
    if comparison.compared(result):
        yield "comparison", comparison.comparison(result)
    if "confusion" in result:
        yield "hit_rates", comparison_tracks.hit_rates(result)
    if result.attrs["compared_with"] == "lidar":
        yield "curtain", comparison_tracks.curtain(result, reference)
    if result.attrs["compared_with"] == "flight":
        yield "flight", comparison_tracks.flight(result)
        if len(comparison_tracks.probe_samples(reference)):
            yield "aircraft_radii", comparison_tracks.aircraft_radii(reference)


def _write(
    output: Path, result: xr.Dataset, tables: dict[str, xr.Dataset], figures: dict[str, Figure]
) -> None:
    makers: dict[str, Maker | None] = {_MAIN: partial(write_netcdf, result)}
    for name in _TABLES:
        makers[f"{name}.csv"] = partial(write_csv, tables[name]) if name in tables else None
    for name in _FIGURES:
        makers[f"{name}.png"] = partial(write_figure, figures[name]) if name in figures else None
    # The results of another comparison are put aside. Those of the same one are replaced.
    write_results(output, {tokenize([one.values for one in result.variables.values()]): 0}, makers)
    for figure in figures.values():
        plt.close(figure)
