"""Which satpy reader takes a file, and which scan its name puts it in. satpy is loaded on use."""

import re
from collections.abc import Mapping
from datetime import datetime
from functools import cache, lru_cache
from typing import Any, NamedTuple

from congestus.core.errors import CongestusError
from congestus.core.paths import Input
from congestus.sensors import READERS, slots

# Unfinished downloads, checksums, and FCI's trailer, which holds no image.
_NO_IMAGE = re.compile(r"\.(part|partial|tmp|crdownload|aria2|md5|xml|json|jpg|png)$|-TRAIL-")
INSTALL = "The imagers that congestus names need: pip install 'congestus[imagers]'"
_PLATFORM = ("platform_shortname", "satid", "platform_name", "platform_id", "platform")
_SECTOR = ("scene_abbr", "area", "service", "sector_info", "coverage", "sector_id")


class FileName(NamedTuple):
    reader: str
    series: str
    """The satellite and the sector, such as ``G17_M1``."""
    slot: datetime
    part: str
    """What the file holds of its scan: the band and the segment."""


def guess_reader(path: Input) -> str | None:
    """Return the reader of the instrument whose record knows this file's name, or None."""
    return next((name for name, one in READERS.items() if re.search(one.pattern, path.name)), None)


def holds_no_image(path: Input) -> bool:
    """Return whether a file only accompanies the images in a download."""
    return bool(_NO_IMAGE.search(path.name))


@cache
def load_reader(name: str) -> Any:
    """Return one of satpy's readers, without files."""
    from satpy.readers.core import config, loading

    try:
        (files,) = config.configs_for_reader(name)
    except (ValueError, TypeError):
        raise CongestusError(
            f"satpy has no reader named {name!r}. The usual ones are {', '.join(READERS)}; "
            "satpy.available_readers() lists all."
        ) from None
    try:
        return loading.load_reader(files)
    except Exception as error:  # YAML's own error, for a module that cannot be imported
        cause = getattr(error, "problem", None) or error
        raise CongestusError(
            f"satpy's reader {name} needs a package that is not installed: {cause}. {INSTALL}"
        ) from error


@lru_cache(maxsize=100_000)
def parse_name(path: Input, reader: str) -> FileName | None:
    """Return what a file's name says, or None if the reader does not take it or it has no time."""
    instance = load_reader(reader)
    for kind, description in instance.sorted_filetype_items():
        for _, fields in instance.filename_items_for_filetype({str(path)}, description):
            if (placed := _place(fields, reader)) is None:
                return None
            kept = {k: v for k, v in fields.items() if not isinstance(v, datetime)}
            kept.pop("order_id", None)
            return FileName(reader, *placed, f"{kind} {sorted(kept.items())}")
    return None


def _place(fields: Mapping[str, Any], reader: str) -> tuple[str, datetime] | None:
    times = [fields.get("start_time"), fields.get("end_time"), *fields.values()]
    time = next((time for time in times if isinstance(time, datetime)), None)
    if time is None:
        return None
    platform = next((fields[key] for key in _PLATFORM if fields.get(key)), reader.split("_")[0])
    sector = str(next((fields[key] for key in _SECTOR if fields.get(key)), ""))
    slot = slots.Slot(platform, sector, time.replace(second=0, microsecond=0, tzinfo=None))
    if reader in READERS:
        slot = READERS[reader].slot(slot, fields)
    words = (re.sub("[^A-Z0-9]", "", str(word).upper()) for word in (slot.platform, slot.sector))
    return "_".join(filter(None, words)), slot.start
