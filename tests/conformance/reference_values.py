"""The reference's reading of times and masks. Like the rest of it, it shares no code with the gateway."""

import re
from datetime import UTC, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

from .driver import Json

SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400, "w": 604800}


def time_named(operand: str, zone: str) -> datetime | None:
    """The instant that `$NOW(-2h)` or `$TODAY(+7d)` stands for."""
    found = re.fullmatch(r"\$(NOW|TODAY)(?:\(([+-]\d+)(\w)\))?", operand)
    if found is None:
        return None
    shift = timedelta(seconds=int(found[2]) * SECONDS[found[3]]) if found[2] else timedelta()
    if found[1] == "NOW":
        return datetime.now(UTC) + shift
    return (datetime.now(ZoneInfo(zone)) + shift).replace(hour=0, minute=0, second=0, microsecond=0)


def stored_times(members: list[Any], zone: str) -> list[datetime]:
    times = [datetime.fromisoformat(each) for each in members if re.match(r"\d{4}-\d\d-\d\d", str(each))]
    return [each if each.tzinfo else each.replace(tzinfo=ZoneInfo(zone)) for each in times]


def masked(value: Any, masks: list[Json]) -> Any:
    """Each character shows if one of the masks shows it."""
    if isinstance(value, list):
        return [masked(each, masks) for each in value]
    if value is None:
        return None
    if all("text" in mask for mask in masks):
        return min(mask["text"] for mask in masks)
    text = str(value)
    first, last = (max(mask.get(end, 0) for mask in masks) for end in ("first", "last"))
    shown = [at < first < len(text) or len(text) - at <= last < len(text) for at in range(len(text))]
    return "".join(character if is_shown else "*" for character, is_shown in zip(text, shown, strict=True))
