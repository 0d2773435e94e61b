"""Gathers and measures the pixels of each cluster once, for all the tables made of them."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from congestus import observation
from congestus.cloud.screening.step import SCREENED
from congestus.clusters.frames import Columns, Field, Layout, whole_labels
from congestus.clusters.profiles import percentiles
from congestus.clusters.summaries.columns import row_numbers, to_dataset
from congestus.clusters.summaries.measures import measure, members_of
from congestus.clusters.summaries.selection import choose_labels
from congestus.clusters.summaries.types import Appearance, classify, type_signs
from congestus.clusters.summaries.windows import Window, Windows, read_windows
from congestus.clusters.tracking.records import has_tracks, with_tracks
from congestus.core.errors import MissingInputError
from congestus.products import RADIUS
from congestus.steps.needs import ensure

_TOP_PIXELS = 3


@dataclass(frozen=True)
class Frame:
    """The measures of one scan's clusters, and the flat `index` and table row of their pixels."""

    table: Columns
    index: np.ndarray
    rows: np.ndarray
    top: np.ndarray
    """The places in `index` of the coldest part of each cluster."""

    def summary(self, images: Columns, count: str = "pixel_count") -> Columns:
        """Return the table, with the radius of each top if `images` have `usable_radii`."""
        table = dict(self.table)
        table[count] = table.pop("pixel_count")
        if "radius" in images:
            radius, kind = (images[name].take(self.index[self.top]) for name in ("radius", "kind"))
            samples = percentiles.pack(self.rows[self.top], radius, kind)
            found = percentiles.describe(samples, table[count].size, [50], _TOP_PIXELS)
            table["top_effective_radius"] = found[RADIUS][:, 0]
            table["top_radius_status"] = found["profile_status"][:, 0]
            table["top_ice_fraction"] = found["ice_fraction"]
        return table


class Clusters:
    """The clusters of `ds`, or a user's. They are measured at once, unless `ds` is lazy."""

    def __init__(
        self,
        ds: xr.Dataset,
        labels: Any = None,
        bbox: Sequence[float] | None = None,
        windows: Windows | None = None,
    ) -> None:
        shapes = None if windows is None else read_windows(windows)
        ds, chosen = choose_labels(ds, labels, bbox, shapes)
        self.ds = ds = ensure(ds, SCREENED)
        self.given = labels
        self.screened: tuple[xr.Dataset, dict[str, Field]] | None = None
        """What `storms` has found out about the pixels, for a second table of the same scans."""
        self.are_ours = chosen.name == "cluster_id" and isinstance(labels, str | None)
        self.appearance = Appearance.of(ds)
        self.fields = {"temperature": self.appearance.temperature, "label": chosen}
        with suppress(MissingInputError):
            self.fields["latitude"], self.fields["longitude"] = observation.position(ds)
        self.fields |= type_signs(ds, self.appearance)
        measured = dict(self.fields)
        with suppress(MissingInputError):
            measured["area"] = observation.pixel_area(ds)
        if chosen.name == "cluster_id" and "track_id" in ds and not has_tracks(ds):
            measured["track_id"] = ds["track_id"]
        self._layout = layout = Layout.of(ds, *measured.values())
        self._frames = layout.map(partial(_measure, shapes, layout.is_image), measured)

    @staticmethod
    def of(ds: xr.Dataset, labels: "Labels | None", *region: Any) -> "Clusters":
        """Return the clusters that the `labels`, `bbox` and `windows` of a public function name."""
        return labels if isinstance(labels, Clusters) else Clusters(ds, labels, *region)

    def tables(
        self, reducer: Callable[[Columns, Frame], Columns], fields: Mapping[str, Field]
    ) -> list[Columns]:
        """Compute ``reducer(images, frame)`` for each scan, with more `fields` among the images."""
        return self._layout.tables(
            self._layout.map(reducer, {**self.fields, **fields}, self._frames)
        )

    def dataset(self, table: Columns, ds: xr.Dataset, title: str) -> xr.Dataset:
        """Return the rows of all scans as a Dataset, with the history and the tracks of `ds`."""
        numbers, is_series = table["cluster_id"], self._layout.dims[0] in ds.dims
        result = to_dataset(table, ds, title, row_numbers(numbers.size) if is_series else numbers)
        return with_tracks(result, ds) if self.are_ours else result


Labels = str | xr.DataArray | np.ndarray | Clusters
"""A user's labels, or the clusters that have been measured for an earlier table."""


def _measure(windows: dict[str, Window] | None, is_image: bool, images: Columns) -> Frame:
    present, index, rows = members_of(whole_labels(images["label"]))
    if windows is not None:  # a pixel comes once for each window that holds it
        places = images["latitude"].take(index), images["longitude"].take(index)
        parts = [index[window.holds(*places)] for window in windows.values()]
        present = np.flatnonzero([part.size for part in parts])
        rows = np.repeat(np.arange(present.size, dtype=np.int32), [parts[k].size for k in present])
        index = np.concatenate(parts)
    table = measure(images, index, rows, present.size, is_image=is_image)
    temperature = images["temperature"].take(index)
    signs = images["signs"].take(index) if "signs" in images else None
    table |= {"cluster_id": present, **classify(signs, temperature, rows, table)}
    if "track_id" in images:
        table["track_id"] = whole_labels(images["track_id"].take(table["core_index"]))
    top = np.flatnonzero(temperature <= table["top_limit"].take(rows))
    if windows is None:
        return Frame(table, index, rows, top)
    for name, values in table.items():  # a window without cloud keeps its row
        table[name] = np.full(len(windows), np.nan if values.dtype.kind == "f" else 0, values.dtype)
        table[name][present] = values
    table["cluster_id"] = np.arange(1, len(windows) + 1, dtype=np.int32)
    return Frame(table | {"name": np.array(list(windows), object)}, index, present[rows], top)
