"""Puts the parts of the PocketBase dialect behind the common interface."""

from collections.abc import Mapping, Sequence
from typing import Any

from gateway.dialects.base import Dialect, Setup, Traits
from gateway.dialects.pocketbase import (
    envelopes,
    query,
    routes,
)
from gateway.dialects.pocketbase.batches import PocketBaseBatches
from gateway.dialects.pocketbase.conventions import (
    NAME,
    PASSWORD_FIELDS,
    CollectionOptions,
    back_relation,
    conventions_for,
)
from gateway.dialects.pocketbase.events import PocketBaseEvents
from gateway.dialects.pocketbase.field_types import FieldTypes
from gateway.dialects.pocketbase.filters import PocketBaseFilters
from gateway.dialects.pocketbase.layout import PocketBaseLayout
from gateway.dialects.pocketbase.release import Release
from gateway.dialects.pocketbase.requests import PocketBaseRoutes
from gateway.dialects.pocketbase.sessions import PocketBaseSessions
from gateway.dialects.pocketbase.writes import PocketBaseWrites
from gateway.errors import Refusal
from gateway.policy.model.conditions import Predicate
from gateway.policy.model.schema import Collection, Conventions, resolve
from gateway.policy.model.values import Path, Row, dotted


class PocketBase(Dialect):
    collection_options = CollectionOptions
    field_options = ("file_fields", "list_fields")
    unsupported = routes.UNSUPPORTED
    reads_ids_loosely = False
    reserved_params = query.RESERVED
    health_path = ("api", "health")

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        for collection in setup.collections.values():
            _check_links(collection)
        self._router = routes.Router(setup.collections, setup.collection_options, setup.privileged)
        self._release = Release()
        self._types = FieldTypes({name: own.list_fields for name, own in setup.collection_options.items()})
        self.filters = PocketBaseFilters(setup, self._types)
        self.layout = PocketBaseLayout(
            self._router.learn, self._types.hidden_in if setup.privileged else None
        )
        self.routes = PocketBaseRoutes(setup, self._router, self._types, self._release)
        self.writes = PocketBaseWrites(setup, self._types)
        self.batches = PocketBaseBatches(self._types, setup.limits)
        self.sessions = PocketBaseSessions(setup)
        self.events = PocketBaseEvents(setup, self._router, self._types)

    @classmethod
    def conventions(cls, options: Any, traits: Traits) -> Conventions:
        return conventions_for(traits)

    def inverse_fields(self, collection: Collection, join: Path, target: Collection) -> Sequence[Path]:
        back = back_relation(join[0])
        return [(back[1],)] if back else []

    def unsupported_reason(self, collection: Collection, test: Predicate) -> str | None:
        if not all(map(NAME.fullmatch, test.path)):
            return f"PocketBase cannot filter by {dotted(test.path)}: it takes only letters, digits and `_`"
        owner, path = resolve(self.setup.collections, collection, test.path)
        if owner.auth and path[0] in (*PASSWORD_FIELDS, "tokenKey"):
            return f"PocketBase never shows {path[0]}"
        if owner.auth and path[0] == "email" and not self.setup.privileged:
            return "PocketBase shows and filters `email` only where its owner allows it"
        return None

    def work_offline(self, rows: Mapping[str, Sequence[Row]]) -> None:
        self._types.work_offline(rows)
        self._release.is_supported = True

    def error_body(self, refusal: Refusal) -> Any:
        return envelopes.error_body(refusal)


def _check_links(collection: Collection) -> None:
    for path, targets in collection.links.items():
        name = f"{collection.name}.{dotted(path)}"
        if len(path) > 1 or len(targets) > 1:
            raise ValueError(f"{name}: a PocketBase relation is a top-level field with one target")
        if path in collection.joins and (back_relation(path[0]) or ("",))[0].lower() != targets[0].lower():
            raise ValueError(f"{name}: PocketBase names a back-relation {targets[0]}_via_FIELD")
