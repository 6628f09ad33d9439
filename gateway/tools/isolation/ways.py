"""One way across, and the request that shows it."""

from typing import NamedTuple

from gateway.config.warnings.routes import list_path
from gateway.policy.model.rules import Action
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Path
from gateway.policy.query.operation import Kind, Operation
from gateway.settings import Settings

ANYONE = "no credential"
MEMBER = "any user of tenant A"
ROW = "1"  # The id in every example.

_KINDS = {
    Action.CREATE: Kind.CREATE,
    Action.UPDATE: Kind.UPDATE,
    Action.DELETE: Kind.DELETE,
    Action.UNLOCK: Kind.UNLOCK,
}


class Example(NamedTuple):
    caller: str
    request: str
    note: str = ""  # What the request is about, or what its body holds.


class Way(NamedTuple):
    name: str  # Under `isolation.accept`. The rules of one permission share it.
    at: str  # `file:line`
    words: str
    example: Example


def request_for(action: Action, collection: Collection, settings: Settings) -> str:
    rows = list_path(collection, settings.dialect)
    if kind := _KINDS.get(action):
        return _routed(kind, [(*rows, ROW), rows, (*rows, "unlock")], settings) or f"POST /{'/'.join(rows)}"
    return f"GET /{'/'.join(rows)}"


def download_for(collection: Collection, settings: Settings) -> str:
    rows, name = list_path(collection, settings.dialect), "a.png"
    paths = [(*rows, "file", name), ("api", "files", collection.name, ROW, name), ("uploads", name)]
    paths.append(("wp-content", "uploads", name))
    return _routed(Kind.FILE, paths, settings) or f"GET /{'/'.join((*rows, ROW))}"


def _routed(kind: Kind, paths: list[Path], settings: Settings) -> str | None:
    """The first request on one of the paths that the dialect takes for this kind."""
    for path in paths:
        for method in ("GET", "PATCH", "PUT", "POST", "DELETE"):
            if isinstance(found := settings.dialect_route(method, path), Operation) and found.kind is kind:
                return f"{method} /{'/'.join(path)}"
    return None
