"""Finds what a request asks for, among the routes file's own routes and then the dialect's."""

from dataclasses import replace
from typing import Any, NamedTuple

from gateway.dialects import brackets
from gateway.engine.own_writes import own_write
from gateway.errors import Reason, Refusal, encoded_slash, malformed, unknown_route
from gateway.messages import NO_BODY, Pairs, Request
from gateway.policy.bind.permissions import Permissions
from gateway.policy.model.rules import Action
from gateway.policy.query.operation import READS, Kind, Operation
from gateway.policy.query.planner import AuthorizedPlan, admit, make_plan
from gateway.routes import Route
from gateway.settings import Settings

_SAFE_METHODS = ("GET", "OPTIONS")
_DELETES = (Kind.DELETE, Kind.BULK_DELETE)


class Routed(NamedTuple):
    """A request with its operation. `custom` is its entry under `routes`, for a custom endpoint."""

    request: Request
    operation: Operation
    custom: Route | None
    covering: Route | None = None  # Listed under `routes`, but the request is a collection's own write.

    @property
    def route(self) -> Route | None:
        return self.custom or self.covering

    @property
    def label(self) -> str | None:
        return self.route.label if self.route else None

    @property
    def is_judged(self) -> bool:
        """False for a custom route with no `action`, which passes unchecked and unpruned."""
        return self.custom is None or self.custom.action is not None

    @property
    def is_read(self) -> bool:
        """A WebSocket starts as a GET, but can carry anything."""
        if self.custom and "Upgrade" in self.request.headers:
            return False
        return self.operation.kind in READS or self.request.method in _SAFE_METHODS

    def admit(self, permissions: Permissions) -> None:
        """Refuses, before the body is read, a caller who lacks the action or may not use the route."""
        route = self.route
        if self.custom is None:
            admit(self.operation, permissions)
        if route is None:
            return
        if (
            permissions.caller.read_only
            and not self.is_read
            and route.action not in (Action.READ, Action.READ_VERSIONS)
        ):
            raise permissions.denial("This credential is read-only.")
        if not _allows(route, permissions):
            raise permissions.denial("You may not use this route.")
        if self.covering and route.collection and route.action:
            permissions.require(permissions.policy.collections[route.collection], route.action)

    def plan(self, settings: Settings, permissions: Permissions, body: Any) -> AuthorizedPlan:
        """The body of a custom route is not judged."""
        if self.custom is None:
            request = self.request
            if self.covering and (passed := self.passed(settings)):
                request = replace(request, query=[pair for pair in request.query if pair not in passed])
            parsed = settings.dialect.routes.parse(self.operation, request, body)
            if parsed.kind in _DELETES:
                parsed.left_out.update((key,) for key in settings.dialect.routes.unread_in_delete(body))
            if parsed.ignored_params and settings.upstream.rejects_unknown_params:
                name = min(parsed.ignored_params)
                raise malformed(f"The parameter {name} is refused: the routes file does not describe it.")
            return make_plan(parsed, permissions)
        operation = self.operation
        if operation.collection is not None:
            request = Request(
                self.request.method, self.request.segments, self.passed(settings), self.request.headers
            )
            operation = replace(settings.dialect.routes.parse(operation, request, NO_BODY), selects=True)
        return make_plan(operation, permissions, self.custom.action)

    def passed(self, settings: Settings) -> Pairs:
        """The query parameters that go upstream unjudged."""
        query, route = self.request.query, self.route
        if route and route.params is None and route.action is None:
            return query
        names = settings.upstream.params
        if route:
            names = names | (route.params or frozenset())
        if names and self.custom is None:
            names = names - settings.dialect.reserved_params
        return [pair for pair in query if brackets.root_of(pair[0]) in names] if names else []


def route_request(request: Request, settings: Settings) -> Routed:
    request, is_lookalike = settings.dialect.routes.canonical(request), False
    for route in settings.routes:
        if route.is_topic:
            continue
        values = route.match(request.method, request.segments)
        if values is not None:
            if any(
                "/" in part and not (route.action and part == values.get("id")) for part in request.segments
            ):
                raise encoded_slash()
            if route.action and (write := own_write(route, values.get("id"), request, settings)):
                operation = replace(settings.dialect.routes.route(write), takes_forms=True)
                return Routed(write, operation, None, route)
            collection = (
                settings.policy.collections[route.collection] if route.collection and route.action else None
            )
            return Routed(request, Operation(Kind.CUSTOM, collection, values.get("id")), route)
        # The upstream may ignore case, and must not be led to this route as if to a row.
        if route.match(request.method, request.segments, any_case=True) is not None:
            is_lookalike = True
    if is_lookalike:
        raise unknown_route()
    if "Upgrade" in request.headers and request.headers.get("Upgrade") != "h2c":
        raise Refusal(
            Reason.UNSUPPORTED, "A protocol upgrade is refused: the gateway cannot judge what follows."
        )
    return Routed(request, settings.dialect.routes.route(request), None)


def _allows(route: Route, permissions: Permissions) -> bool:
    if route.allow in (None, "public") or permissions.is_admin:
        return True
    if route.allow == "authenticated":
        return permissions.caller.authenticated
    return any(
        binding.role.name in route.allow and binding.reaches(permissions.selected)
        for binding in permissions.bindings
    )
