"""Finds the collection's own write behind an entry of `routes`, so that its body is still judged."""

from dataclasses import replace

from gateway.errors import Reason
from gateway.messages import Request
from gateway.policy.model.rules import Action
from gateway.policy.model.schema import Schema
from gateway.policy.model.values import OBJECT_ID_OR_UUID, as_integer
from gateway.policy.query.operation import BULK, Kind, Operation
from gateway.routes import Route
from gateway.settings import Settings

_WRITES = BULK | {Kind.CREATE, Kind.UPDATE, Kind.DELETE, Kind.DUPLICATE, Kind.RESTORE, Kind.UNLOCK}


def own_write(route: Route, key: str | None, request: Request, settings: Settings) -> Request | None:
    """The request as the dialect must route it, or None for a custom endpoint. `key` is the route's {id}."""
    if request.method == "GET":
        return None
    for segments in (request.segments, _respelled(request.segments, settings.policy.collections)):
        # Method and path alone decide: no header or parameter may make a write look like something else.
        found = settings.dialect_route(request.method, segments)
        if isinstance(found, Operation):
            is_own = _needs_judging(found, route, key) and not _names_endpoint(route, segments, found.id)
        elif found is Reason.UNKNOWN_ROUTE:
            continue
        elif found is Reason.UNSUPPORTED:  # Listing it allows it, unless it is a bulk write.
            beside = settings.dialect_route("POST", segments)
            is_own = isinstance(beside, Operation) and beside.kind is Kind.CREATE
        else:
            is_own = True
        return replace(request, segments=segments) if is_own else None
    return None


def _needs_judging(own: Operation, route: Route, key: str | None) -> bool:
    if own.collection is None or not (own.kind in _WRITES or own.signs_up):
        return False
    # A delete has no body, so a route that checks it on the same row leaves nothing out.
    checks_same_row = (route.action, route.collection, key) == (Action.DELETE, own.collection.name, own.id)
    return not (own.kind is Kind.DELETE and checks_same_row)


def _names_endpoint(route: Route, segments: tuple[str, ...], key: str | None) -> bool:
    """In `PUT /notes/reorder`, the word is no row's id. A segment that the caller chose always may be one."""
    if key is None or as_integer(key) is not None or OBJECT_ID_OR_UUID.fullmatch(key):
        return False
    positions = [position for position, segment in enumerate(segments) if segment == key]
    return bool(positions) and all(route.pattern[at : at + 1] == (key,) for at in positions)


def _respelled(segments: tuple[str, ...], schema: Schema) -> tuple[str, ...]:
    """Express takes `/NOTES` for `/notes`, and Django and Rails take `/notes.json`."""
    words = {
        word.lower(): word for each in schema.values() for word in (each.url_path or each.name).split("/")
    }
    return tuple(words.get(segment.lower().removesuffix(".json"), segment) for segment in segments)
