"""One scan's table of places, as the page takes it."""

from typing import Any

import numpy as np
import pandas as pd

from congestus.core.constants import FREEZING
from congestus.output.folder import ScanFolder
from congestus.output.places import Places, rows_of
from congestus.report import packing

_POSITION = ["latitude", "longitude"]
_WORDS = ("sample_status", "icing_class", "icing_status", "cloud_mask", "core_status")
_NUMBERS = (
    *("icing_base_flight_level", "icing_top_flight_level", "icing_height_uncertainty"),
    *("cloud_top_flight_level", "cloud_top_height", "cloud_top_height_uncertainty"),
    *("cloud_top_temperature", "cluster_id", "core_cluster_id"),
)


def describe_places(scan: ScanFolder, places: Places) -> dict[str, list[Any]]:
    """Return columns with a row for each place. What the scan's table lacks is empty."""
    if not places:
        return {}
    rows = rows_of(scan, places).astype(dict.fromkeys(_POSITION, float)).drop_duplicates(_POSITION)
    rows = pd.DataFrame(places)[_POSITION].merge(rows, "left", _POSITION)
    rows = rows.reindex(columns=[*_WORDS, *_NUMBERS, "cloud_top_status", "core_time"])
    rows = rows.astype(object).fillna("")
    numbers = {name: rows[name].replace("", "nan").to_numpy(float) for name in _NUMBERS}
    numbers["cloud_top_temperature"] = numbers["cloud_top_temperature"] - FREEZING
    columns: dict[str, list[Any]] = {name: rows[name].tolist() for name in _WORDS}
    columns |= {name: packing.numbers(values, 2) for name, values in numbers.items()}
    columns["is_too_thin"] = ["correction_limited" in words for words in rows["cloud_top_status"]]
    times = np.array([str(time)[:16] for time in rows["core_time"]], "M8[m]")
    columns["core_time"] = [time[11:] for time in times.astype(str).tolist()]
    minutes = (times - np.datetime64(scan.time)) / np.timedelta64(1, "m")
    columns["core_minutes"] = packing.numbers(minutes, 0)
    return columns
