"""Dotted field paths. One that could never match is an error, since as an exclusion it would hide nothing."""

import re

from gateway.config.problems import Location, Report
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Path, dotted, parse_path

_INDEX = re.compile(r"\[.*\]|(^|\.)-?[0-9]+(\.|$)")
_STRAY = re.compile("[][,\"'\u2018\u2019\u201c\u201d]")


def field_path(text: str, at: Location, report: Report) -> Path | None:
    if fault := _fault(text):
        report.add(at, f"the path {text!r} {fault}")
        return None
    return parse_path(text)


def own_path(text: str, collection: Collection, at: Location, report: Report) -> Path | None:
    """A path that stays inside the collection's own rows."""
    path = field_path(text, at, report)
    if not (path and stays_inside(path, collection, at, report)):
        return None
    return collection.conventions.spellings.get(path, path)


def stays_inside(path: Path, collection: Collection, at: Location, report: Report) -> bool:
    hop = collection.hop(path)
    if hop and hop.rest:
        report.add(
            at,
            f"the path {dotted(path)!r} crosses the relation {dotted(hop.relation)!r}; "
            f"what lies beyond it follows the rules for {' or '.join(hop.targets)}",
        )
        return False
    return True


def _fault(text: str) -> str | None:
    segments = text.split(".")
    if _INDEX.search(text):
        return "has an array index; a path applies to every row of an array"
    if "" in segments:
        return "has an empty part"
    if "*" in text:
        return "has a wildcard; a path already covers everything beneath it"
    if any(segment.startswith("$") for segment in segments):
        return "has a part that starts with $"
    if _STRAY.search(text) or not text.isprintable() or any(part != part.strip() for part in segments):
        return "has a stray space, comma, bracket, quote or invisible character"
    return None
