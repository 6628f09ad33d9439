"""`$NOW(-24h)`, `$TODAY(+7d)` and `timezone` as they are written."""

import re
from datetime import UTC, timedelta, tzinfo
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

from gateway.config.problems import did_you_mean
from gateway.policy.model.conditions import NOW, Time

MAX_OFFSET = timedelta(days=36_500)

_UNITS = {"s": "seconds", "m": "minutes", "h": "hours", "d": "days", "w": "weeks"}
_TIME = re.compile(r"\$(NOW|TODAY)(?:\(([+-][0-9]{1,99})([smhdw])\))?")
_ATTEMPT = re.compile(r"\$(now|today)(?![a-z_])[\s(]*([+-]?)\s*([0-9]*)\s*([a-z]*)[\s)]*(.*)", re.IGNORECASE)


def parse_time(text: str) -> Time | None:
    """None for a text that is not meant as a time. Raises ValueError, with the right spelling."""
    if text == "$NOW":
        return NOW
    if match := _TIME.fullmatch(text):
        name, count, unit = match.groups()
        if name == "TODAY" and unit in ("s", "m", "h"):
            raise ValueError(
                f"$TODAY moves by days or weeks, as in $TODAY(+7d); did you mean '$NOW({count}{unit})'?"
            )
        if unit and abs(int(count)) > MAX_OFFSET / timedelta(**{_UNITS[unit]: 1}):
            raise ValueError(f"{text!r} is more than 100 years away")
        offset = timedelta(**{_UNITS[unit]: int(count)}) if unit else timedelta()
        return Time(name, offset=offset, shift=f"{count}{unit}" if offset else "")
    if attempt := _ATTEMPT.fullmatch(text):
        raise ValueError(f"unknown variable {text!r}; {_hint(*attempt.groups())}")
    return None


def _hint(name: str, sign: str, count: str, word: str, rest: str) -> str:
    name = name.upper()
    if not (sign or count or word or rest):
        return f"did you mean '${name}'?"
    unit = next((unit for unit, whole in _UNITS.items() if word and whole.startswith(word.lower())), None)
    if rest or not count or unit is None or word == "M":
        return "write a sign, a whole number and one of s, m, h, d or w, as in $NOW(-24h) or $TODAY(+7d)"
    name = name if unit in "dw" else "NOW"
    return "did you mean " + " or ".join(f"'${name}({each}{count}{unit})'" for each in sign or "-+") + "?"


def parse_zone(value: Any) -> tzinfo:
    if value == "UTC":
        return UTC
    known = available_timezones() - {"localtime"}
    if not known:
        raise ValueError("this machine has no time zone data; install the package tzdata")
    if not isinstance(value, str) or value not in known:
        in_city = [name for name in sorted(known) if name.lower().endswith(f"/{value}".lower())]
        hint = f"; did you mean {in_city[0]!r}?" if in_city else did_you_mean(str(value), known)
        raise ValueError(f"expected a time zone such as Europe/Berlin{hint}")
    return ZoneInfo(value)
