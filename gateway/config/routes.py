"""From `routes` as they are written to routes."""

import re
from collections.abc import Iterable
from urllib.parse import unquote

from gateway.config.models import RouteSection, RoutesFile
from gateway.config.problems import Location, Report, did_you_mean
from gateway.dialects.base import Dialect
from gateway.policy.model.rules import Action
from gateway.policy.model.schema import Schema
from gateway.routes import SUBSCRIBE, Placeholder, Route

_METHODS = ("GET", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", SUBSCRIBE, "*")
_PLACEHOLDER = re.compile(r"\{([A-Za-z_][A-Za-z0-9_]*)(\*?)\}")

Pattern = tuple[str | Placeholder, ...]


def compile_routes(file: RoutesFile, dialect: Dialect, report: Report) -> tuple[Route, ...]:
    routes: list[Route] = []
    for index, written in enumerate(file.routes):
        at = ("routes", index)
        _check_access(written, file, at, report)
        try:
            method, pattern = _parse_match(written.match)
        except ValueError as error:
            report.add((*at, "match"), str(error))
            continue
        collection = file.collections.get(written.collection or "")
        needs_row = collection and not collection.is_global and written.action not in (None, "create")
        if needs_row and Placeholder("id") not in pattern:
            report.add(
                (*at, "match"), f"the action {written.action} is checked on a row, so the path needs {{id}}"
            )
        route = Route(
            report.origin(at, f"routes[{index}]"),
            method,
            pattern,
            allow=tuple(written.allow) if isinstance(written.allow, list) else written.allow,
            collection=written.collection,
            action=Action(written.action) if written.action else None,
            params=None if written.params is None else frozenset(written.params),
        )
        if route.is_topic and (problem := _topic_problem(route, dialect)):
            report.add((*at, "match"), problem)
        if earlier := next((other for other in routes if other.overlaps(route)), None):
            report.add((*at, "match"), f"this route overlaps the one on line {earlier.origin.line}")
        routes.append(route)
    return tuple(routes)


def _check_access(written: RouteSection, file: RoutesFile, at: Location, report: Report) -> None:
    if written.allow is None and written.action is None:
        report.add(at, "a route needs `allow` or `action`")
    elif (written.action is None) != (written.collection is None):
        report.add(at, "`action` and `collection` go together")
    if (name := written.collection) is not None:
        if name not in file.collections:
            report.unknown((*at, "collection"), "collection", name, file.collections)
        elif file.collections[name].excluded:
            report.add((*at, "collection"), f"{name!r} is excluded, so no action can be checked on it")
    if isinstance(written.allow, list):
        report.unknown_roles((*at, "allow"), written.allow, file.roles)


def _topic_problem(route: Route, dialect: Dialect) -> str | None:
    if dialect.events is None:
        return f"{SUBSCRIBE} is for topics of events, which this dialect does not have"
    if route.action or route.params is not None:
        return "a topic takes `allow` alone: its events pass unpruned"
    if not route.pattern or not isinstance(first := route.pattern[0], str):
        return "a topic must start with a fixed word, or it could name a collection"
    if dialect.events.topic(first.partition("/")[0]).rows:
        return "this topic is a collection's, so its read rules decide"
    return None


def _parse_match(text: str) -> tuple[str, Pattern]:
    words = text.split()
    if len(words) != 2 or not words[1].startswith("/"):
        raise ValueError("expected a method and a path, such as GET /api/health")
    method, path = words[0].upper(), words[1]
    if method == "HEAD":
        raise ValueError("write GET, which covers HEAD")
    if method not in _METHODS:
        raise ValueError(f"expected one of {', '.join(_METHODS)}{did_you_mean(method, _METHODS)}")
    if "?" in path or "#" in path:
        raise ValueError("a path has no query; list parameters under `params`")
    pattern = tuple(_segment(segment) for segment in path.removesuffix("/").split("/")[1:])
    placeholders = [part for part in pattern if isinstance(part, Placeholder)]
    if len({part.name for part in placeholders}) != len(placeholders):
        raise ValueError("two placeholders have the same name")
    if any(isinstance(part, Placeholder) and part.tail for part in pattern[:-1]):
        raise ValueError("{name*} can only be the last segment")
    if pattern[:1] == ("_gateway",):
        raise ValueError("/_gateway is the gateway's own")
    return method, pattern


def _segment(text: str) -> str | Placeholder:
    if match := _PLACEHOLDER.fullmatch(text):
        return Placeholder(match[1], tail=bool(match[2]))
    if text.startswith(":") or any(mark in text for mark in "{}*"):
        raise ValueError("a placeholder is a whole segment: {name} for one, {name*} for all that remain")
    if unquote(text) in ("", ".", ".."):
        raise ValueError("a path cannot have an empty, . or .. segment")
    return unquote(text)


def routes_by_role(routes: Iterable[Route], schema: Schema) -> dict[str, frozenset[str]]:
    """The routes that admit roles by name and check no row of a tenant."""
    scoped = {name for name, collection in schema.items() if collection.tenant}
    return {
        route.label: frozenset(route.allow)
        for route in routes
        if isinstance(route.allow, tuple) and not (route.action and route.collection in scoped)
    }
