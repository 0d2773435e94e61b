"""Which scan a file belongs to, for readers whose file names do not simply give its start."""

from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Any, NamedTuple

Fields = Mapping[str, Any]
"""What satpy reads from a file's name."""

_AHI_SECONDS = {"JP": 150, "R3": 150, "R4": 30, "R5": 30}


class Slot(NamedTuple):
    """A scan, as the name of one of its files gives it."""

    platform: str
    sector: str
    start: datetime


def as_named(slot: Slot, fields: Fields) -> Slot:
    return slot


def of_fci(slot: Slot, fields: Fields) -> Slot:
    """Each segment has a time of its own, so go by the number of the repeat cycle."""
    period = timedelta(minutes=10 if slot.sector in ("FD", "AF", "") else 2.5)
    start = slot.start.replace(hour=0, minute=0) + (fields["repeat_cycle_in_day"] - 1) * period
    return Slot(f"MTI{fields.get('spacecraft_id', '')}", slot.sector, start)


def of_seviri_native(slot: Slot, fields: Fields) -> Slot:
    """The name has the end of the scan: minute 12 of 15 for the disk, 4 of 5 for a rapid scan."""
    sector, period = ("RSS", 5) if slot.start.minute % 5 == 4 else ("", 15)
    return Slot(slot.platform, sector, slot.start - timedelta(minutes=slot.start.minute % period))


def of_ahi(slot: Slot, fields: Fields) -> Slot:
    """The regional scans of ten minutes share one time, and are numbered."""
    region, number = slot.sector[:2], slot.sector[2:]
    if region not in _AHI_SECONDS:
        return slot
    delay = timedelta(seconds=_AHI_SECONDS[region] * (int(number) - 1))
    return Slot(slot.platform, region, slot.start + delay)
