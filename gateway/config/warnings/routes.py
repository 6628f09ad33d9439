"""A route with `allow` alone on a collection's own paths, while the gateway's credential goes upstream."""

from collections.abc import Iterator

from gateway.config.models import RoutesFile
from gateway.config.problems import Report, Warnings
from gateway.dialects.base import Dialect
from gateway.errors import Refusal
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Path, as_integer
from gateway.policy.query.operation import Operation
from gateway.routes import Placeholder, Route
from gateway.settings import Settings

_METHODS = ("GET", "POST", "PUT", "PATCH", "DELETE")
_ID = "1"


def warnings(file: RoutesFile, settings: Settings, report: Report) -> Warnings:
    yield from _over_files(settings)
    for index, route in enumerate(settings.routes if settings.upstream.headers else ()):
        if route.action is None and (name := _covered(route, settings)):
            effect = (
                "so its callers read them unpruned, with the credential in `upstream.headers`"
                if route.method in ("GET", "*")
                else "and sends the credential in `upstream.headers` there"
            )
            yield (
                ("routes", index, "match"),
                f"this route has `allow` alone and covers the paths of {name}, {effect}; "
                f"narrow `match`, or add `collection: {name}` and an `action`",
            )


def _over_files(settings: Settings) -> Warnings:
    """Whatever credential goes upstream: a folder of files has no rules of its own there."""
    for collection in settings.policy.collections.values():
        folder = () if collection.public_files else settings.dialect.file_folder(collection)
        for index, route in enumerate(settings.routes if folder else ()):
            if route.action is None and route.match("GET", (*folder, "any file")) is not None:
                cause = f"this route serves every file of {collection.name}, whatever its row"
                yield ("routes", index, "match"), f"{cause}; remove it, since `file_path` serves them"


def list_path(collection: Collection, dialect: Dialect) -> Path:
    try:
        segments = tuple(dialect.routes.list_call(collection, 1).segments)
    except Refusal:  # It lies under a parent row.
        segments = tuple((collection.url_path or "").split("/"))
    return tuple(_ID if part.startswith("{") else part for part in segments if part)


def _covered(route: Route, settings: Settings) -> str | None:
    for collection in settings.policy.collections.values():
        for segments in _examples(route, collection.name, list_path(collection, settings.dialect)):
            for method in _METHODS if route.method == "*" else (route.method,):
                found = settings.dialect_route(method, segments)
                if not isinstance(found, Operation) or found.collection is None or found.collection.excluded:
                    continue
                # In `GET /posts/export`, the word is no row's id.
                if found.id not in route.pattern or as_integer(found.id or "") is not None:
                    return found.collection.name
    return None


def _examples(route: Route, name: str, own: Path) -> Iterator[Path]:
    """Paths that the route matches, made as like the collection's own as its pattern allows."""
    pattern = route.pattern
    endings: list[Path] = [()]
    if pattern and isinstance(pattern[-1], Placeholder) and pattern[-1].tail:
        pattern = pattern[:-1]
        endings = [own[len(pattern) :], (_ID,), (_ID, _ID), (name, _ID, _ID)]
    padded = (*own, *[_ID] * len(pattern))
    start = tuple(part if isinstance(part, str) else padded[at] for at, part in enumerate(pattern))
    named = [
        (*start[:at], name, *[part if isinstance(part, str) else _ID for part in pattern[at + 1 :]])
        for at, each in enumerate(pattern)
        if isinstance(each, Placeholder)
    ]
    return (head + ending for head in (start, *named) for ending in endings)
