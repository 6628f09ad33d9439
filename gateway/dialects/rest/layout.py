"""Where a described API's replies hold their rows. What the description does not name is left out."""

from dataclasses import replace
from types import NoneType
from typing import Any
from urllib.parse import urlsplit

from gateway.dialects.layout import NO_DOCUMENTS, Envelope, Layout
from gateway.dialects.rest import bodies, errors, links, shapes
from gateway.dialects.rest.embedding import RestEmbedding
from gateway.dialects.rest.paging import forget_page_headers, range_header, restate_counts, total_of
from gateway.dialects.rest.resource import Resource, Resources, key_path
from gateway.dialects.rest.state import State
from gateway.errors import not_found, upstream_broken
from gateway.messages import Reply
from gateway.policy.facts import Record
from gateway.policy.model.values import Path, Row, id_of, value_at
from gateway.policy.plan import Plan
from gateway.policy.query.operation import READS, Kind


class RestLayout(Layout):
    def __init__(self, resources: Resources, url: str) -> None:
        self._resources = resources
        self._url = url
        self._host = urlsplit(url).netloc.removesuffix(":80").removesuffix(":443").encode()
        self._pages = {name: _of_list(each, _about_page(each)) for name, each in resources.items()}

    def envelope(self, plan: Plan, reply: Reply) -> Envelope:
        resource, data = self._resources[plan.collection.name], reply.data
        if not reply.ok:
            return NO_DOCUMENTS
        if plan.kind is Kind.LIST:
            return self._pages[resource.name]
        if plan.kind in (Kind.LOGIN, Kind.LOGOUT):
            return _of_auth_reply(resource, data)
        if _is_custom_list(resource, plan, data):
            return _of_list(resource, [])
        kept = [resource.item_path, *resource.kept_paths]
        row = value_at(data, resource.item_path)
        if plan.kind not in READS and type(row) in (bool, NoneType) and type(data) in (dict, bool, NoneType):
            return Envelope(None, kept=kept)
        problem = f"The row of {resource.name} is not where `envelope.item` says."
        return Envelope(resource.item_path, kept=kept, problem=problem)

    def documents(self, plan: Plan, reply: Reply) -> list[Record]:
        resource = self._resources[plan.collection.name]
        if reply.ok and _is_custom_list(resource, plan, reply.data):
            forget_page_headers(reply)  # Nobody has filtered what they count.
        elif not reply.ok and (
            _holds_row(reply.data, resource.style.id_field)
            or (resource.collection.is_global and plan.kind in READS)
        ):
            message = "The upstream has refused the request."
            reply.data = errors.error_body(resource.api.errors, message, reply.status, "upstream")
        self._decode(plan, reply)
        return super().documents(plan, reply)

    def _decode(self, plan: Plan[State], reply: Reply) -> Path | None:
        """For a reply that the dialect has not fetched itself. Returns where it has rows to encode again."""
        resource = self._resources[plan.collection.name]
        path = self.envelope(plan, reply).rows if resource.is_jsonapi or resource.api_has_urls else None
        if path is not None:
            shapes.decode(resource, reply, path, plan.operation.native.params.embeds)
        return path

    def records(self, plan: Plan[State], reply: Reply, rows: list[Row]) -> list[Record]:
        resource = self._resources[plan.collection.name]
        parents = bodies.parents_of(plan, resource)
        if plan.kind is Kind.LIST or _is_custom_list(resource, plan, reply.data):
            return [Record(row, resource.key(row, parents)) for row in rows]
        key = resource.key(rows[0], parents)
        if plan.kind in READS and not resource.collection.is_global:
            if key is None:
                raise upstream_broken(f"A row of {resource.name} has no {resource.style.id_field}.")
            if plan.kind is Kind.GET and str(key) != str(plan.id):
                raise not_found()
        return [Record(rows[0], plan.id if key is None else key)]

    def embedding(self, plan: Plan, rows: list[Row], extras: Any = None) -> RestEmbedding:
        return RestEmbedding(plan, rows, self._resources)

    def recount(self, plan: Plan[State], reply: Reply, envelope: Envelope, removed: int) -> None:
        """The counts may be in headers, so the description's `paging` has them and not the envelope."""
        resource = self._resources[plan.collection.name]
        if (total := total_of(resource.style.paging, reply)) is not None:
            restate_counts(resource, reply, plan.operation.native.params.window, max(0, total - removed))

    def finalize(self, plan: Plan[State], reply: Reply) -> None:
        resource = self._resources[plan.collection.name]
        state, select = plan.operation.native, plan.operation.native.params.select
        path = self._decode(plan, reply)
        if reply.ok and (state.unwritten or select is not None):
            rows = shapes.rows_at(
                reply.data, resource.list_path if plan.kind is Kind.LIST else resource.item_path
            )
            if state.unwritten:
                bodies.note_unwritten(plan.operation, resource, next(iter(rows), {}))
            # Selected here and not upstream, so that rules are tested on whole rows.
            for row in rows:
                for name in () if select is None else row.keys() - select:
                    del row[name]
        if path is not None:
            shapes.encode(resource, reply, path, state)
        if plan.kind is Kind.LIST and reply.ok and (header := range_header(resource.style.paging, reply)):
            reply.page_headers = (header,)
        if self._host in reply.raw:
            reply.data = links.without_address(reply.data, self._url, state.origin)


def _about_page(resource: Resource) -> list[Path]:
    return [key_path(key) for key in dict(resource.style.paging.in_body).values() if key]


def _of_list(resource: Resource, about_page: list[Path]) -> Envelope:
    return replace(resource.any_list, kept=[*about_page, *resource.kept_paths])


def _of_auth_reply(resource: Resource, data: Any) -> Envelope:
    if type(data) is not dict:
        raise upstream_broken("The reply of an auth route is not a JSON object.")
    routes = resource.style.auth_routes
    kept = [key_path(key) for key in (routes.token, *routes.keep, resource.api.errors.message) if key]
    has_user = routes.user and type(value_at(data, key_path(routes.user))) is dict
    return Envelope(key_path(routes.user) if has_user else None, is_nullable=True, kept=kept)


def _is_custom_list(resource: Resource, plan: Plan, data: Any) -> bool:
    is_row = type(data) is dict and resource.style.id_field in data
    return plan.kind is Kind.CUSTOM and not is_row and type(value_at(data, resource.list_path)) is list


def _holds_row(value: Any, id_field: str) -> bool:
    if type(value) is dict:
        return id_of(value, id_field) is not None or _holds_row(list(value.values()), id_field)
    return type(value) is list and any(_holds_row(member, id_field) for member in value)
