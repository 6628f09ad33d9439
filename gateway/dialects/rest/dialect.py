"""Puts the parts of the REST dialect behind the common interface."""

from collections.abc import Iterable, Sequence
from typing import Any

from gateway.dialects.base import Dialect, Setup, Traits
from gateway.dialects.probe import FilterProbe
from gateway.dialects.rest import contradictions, errors, jsonapi, routes
from gateway.dialects.rest.description import (
    RestCollectionOptions,
    RestOptions,
    described_api,
    described_collection,
)
from gateway.dialects.rest.finder import RestFilters, inverse_of
from gateway.dialects.rest.layout import RestLayout
from gateway.dialects.rest.requests import RestRoutes
from gateway.dialects.rest.resource import FRAME, native_id, resources_of, split_path
from gateway.dialects.rest.sessions import RestSessions
from gateway.dialects.rest.unused import unused_options
from gateway.dialects.rest.writes import RestWrites
from gateway.errors import Reason, Refusal
from gateway.policy.model.conditions import Predicate
from gateway.policy.model.schema import Collection, Conventions
from gateway.policy.model.values import Id, Path, dotted


class Rest(Dialect):
    upstream_options = RestOptions
    collection_options = RestCollectionOptions
    field_options = ("filterable", "sortable", "inline", "file_fields")
    names_ignored_params = True
    unsupported = routes.UNSUPPORTED
    steering_headers = frozenset({"prefer", "x-fields"})  # They select fields, or upsert.

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._api = api = described_api(setup.options)
        probe = FilterProbe()
        self._resources = resources_of(setup, probe)
        contradictions.refuse_contradictions(self._resources)
        self.media_type = api.media_type
        self.slashes_in_ids = api.slashes_in_ids
        self.filters = RestFilters(self._resources, probe)
        self.routes = RestRoutes(self._resources, api.nested_routes, setup.limits)
        self.writes = RestWrites(self._resources)
        self.sessions = RestSessions(self._resources, api)
        self.layout = RestLayout(self._resources, setup.url)
        self.health_path = (*split_path(api.base_path), "")

    @classmethod
    def conventions(cls, options: Any, traits: Traits) -> Conventions:
        if traits.drafts:
            raise ValueError("a described API has no `drafts`; filter on a status field")
        api = described_api(options)
        style = described_collection(api, traits.options)
        if style.auth_routes.model_fields_set and not traits.auth:
            raise ValueError("`auth_routes` needs `auth: true`")
        return Conventions(
            id_field=style.id_field,
            locked=(style.id_field, *style.timestamps),
            self_updating=tuple(style.timestamps),
            format_keys=(FRAME,) if api.preset == "jsonapi" else (),
            file_fields=tuple(style.file_fields),
            separate_files=True,
            row_keys=("id" if style.id_from == "url" else style.id_field,),
            # Go and ASP.NET ignore case, and the description cannot tell.
            fold_key=jsonapi.fold_name if api.preset == "jsonapi" else str.casefold,
            password_fields=("password",) if traits.auth else (),
            account_fields=("email", "username") if traits.auth else (),
        )

    def misspelling(self, collection: Collection, path: Path) -> str | None:
        return contradictions.misspelling(self._resources[collection.name], path)

    def file_folder(self, collection: Collection) -> Path:
        return self._resources[collection.name].file_path

    def inverse_fields(self, collection: Collection, join: Path, target: Collection) -> Sequence[Path]:
        return self._resources[target.name].stored_relations_to(collection.name)

    def unused_options(self) -> Iterable[tuple[tuple[str, ...], str]]:
        return unused_options(self.setup, self._resources)

    def unsupported_reason(self, collection: Collection, test: Predicate) -> str | None:
        resource, path = self._resources[collection.name], test.path
        while path and (hop := resource.collection.hop(path)):
            target = self._resources[hop.targets[0]]
            is_join = hop.relation in resource.collection.joins
            if key := resource.foreign_keys.get(path[0]):
                return f"a stored row has no {path[0]}; write {dotted((key, *hop.rest))}"
            if is_join and inverse_of(resource, hop.relation, self._resources) is None:
                return f"{target.name} needs exactly one relation that points back at {resource.name}"
            if target.parent_fields and (is_join or hop.rest):
                return f"rows of {target.name} can be reached only through their {target.parent_fields[0]}"
            resource, path = target, hop.rest
        return None

    def native_id(self, key: str) -> Id:
        return native_id(key)

    def error_body(self, refusal: Refusal) -> Any:
        described = self._api.errors
        if refusal.reason is Reason.NOT_FOUND and described.not_found is not None:
            return described.not_found
        return errors.error_body(described, refusal.message, refusal.status, refusal.reason.code)
