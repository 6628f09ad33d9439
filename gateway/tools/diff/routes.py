"""Custom routes that come, go or change. Who may call one that stays is compared with the roles."""

from collections.abc import Iterator

from gateway.policy.model.describe import listed
from gateway.policy.query.operation import Operation
from gateway.routes import Placeholder, Route
from gateway.tools.diff.changes import EVERYONE, Change, Effect
from gateway.tools.loading import PolicyFile


def route_key(route: Route) -> tuple[object, ...]:
    """A key that is equal for the same route in two files. Placeholders' names are ignored, except `id`."""
    parts = (part if isinstance(part, str) else (part.name == "id", part.tail) for part in route.pattern)
    return (route.method, *parts)


def route_changes(old: PolicyFile, new: PolicyFile) -> Iterator[Change]:
    before = {route_key(route): route for route in old.settings.routes}
    for route in new.settings.routes:
        name, at = route.label, new.place(route.origin)
        was = before.pop(route_key(route), None)
        if was is None:
            yield Change(_who(route), Effect.WIDER, name, f"gains this route, {_guard(route)}", at)
            continue
        if (was.action, was.collection) != (route.action, route.collection):
            effect = Effect.WIDER if was.action and not route.action else Effect.UNPROVEN
            yield Change(_who(route), effect, name, f"is {_guard(route)} (before: {_guard(was)})", at)
        elif was.params != route.params:
            mine, theirs = _params(route), _params(was)
            is_fewer = theirs is None or (mine is not None and mine <= theirs)
            words = f"passes {'no more' if is_fewer else 'more'} query parameters unjudged"
            yield Change(_who(route), Effect.NARROWER if is_fewer else Effect.WIDER, name, words, at)
    for route in before.values():
        name, at = route.label, old.place(route.origin)
        if _may_be_built_in(route, new):
            words = "is gone, and may have restricted one of the dialect's own routes"
            yield Change(EVERYONE, Effect.UNPROVEN, name, words, at)
        else:
            yield Change(_who(route), Effect.NARROWER, name, "loses this route", at)


def _who(route: Route) -> str:
    if isinstance(route.allow, tuple):
        return listed(route.allow)
    return "every signed-in caller" if route.allow == "authenticated" else EVERYONE


def _guard(route: Route) -> str:
    return f"checked as {route.collection}.{route.action}" if route.action else "unchecked and unpruned"


def _params(route: Route) -> frozenset[str] | None:
    """The query parameters that the route lets through. None is all of them."""
    return frozenset() if route.params is None and route.action else route.params


def _may_be_built_in(route: Route, file: PolicyFile) -> bool:
    if route.method == "*" or any(isinstance(part, Placeholder) for part in route.pattern):
        return True
    return isinstance(file.settings.dialect_route(route.method, tuple(map(str, route.pattern))), Operation)
