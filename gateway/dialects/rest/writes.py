"""What a write does on a described API."""

from dataclasses import replace
from typing import Any

from gateway.dialects.rest import files, jsonapi_writes, shapes, urls
from gateway.dialects.rest.description import NAME
from gateway.dialects.rest.finder import require_tested_fields
from gateway.dialects.rest.resource import ChildId, Resource, Resources
from gateway.dialects.rest.scan import make_request
from gateway.dialects.writes import Writes
from gateway.errors import Reason, Refusal
from gateway.messages import Channel, UpstreamRequest
from gateway.policy.facts import Stored
from gateway.policy.findings import Finding, NamedFile, PossibleLink
from gateway.policy.model.conditions import Op, all_of
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Id, Path, Row, as_list, id_key
from gateway.policy.plan import AnyPlan, Plan


class RestWrites(Writes):
    def __init__(self, resources: Resources) -> None:
        self._resources = resources

    def check_stored(self, plan: Plan, stored: Stored) -> None:
        resource, never_shown = self._resources[plan.collection.name], plan.collection.unreadable
        urls.refuse_undescribed(resource, plan.write_tested_paths, [stored.live])
        # Any other test fails on a missing field, and a `check` may be about one that is only ever sent.
        negations = [test for test in plan.write_tests if test.negated and test.op is Op.IN]
        tests = [test for test in negations if test.path[:1] not in never_shown]
        require_tested_fields(resource, all_of(tests), [stored.live])

    async def normalize_body(self, plan: AnyPlan, stored: Stored | None, channel: Channel) -> AnyPlan:
        resource, state = self._resources[plan.collection.name], plan.operation.native
        body, held = dict(plan.body or {}), stored.live if stored else {}
        if (named := state.relationship) and named.change:
            body = jsonapi_writes.with_members(named, body, held)
            state = state._replace(relationship=named._replace(change=""))
            plan = replace(plan, operation=replace(plan.operation, native=state))
        found: list[Finding] = [PossibleLink(name, held) for name in _like_foreign_keys(resource, body)]
        for name in files.named_in(resource, body, plan.files):
            body[name] = files.as_stored(body[name], held.get(name), state.origin)
            found.append(NamedFile(name, held))
        for name in (
            jsonapi_writes.undeclared_links(resource, body, held, state.linked) if resource.is_jsonapi else ()
        ):
            is_as_stored = name in held and _keys(body[name]) == _keys(held[name])
            found.append(PossibleLink(name, body if is_as_stored else {}))
        return replace(plan, body=body, findings=tuple(found)) if found or named else plan

    async def holds_json(self, collection: Collection, path: Path, channel: Channel) -> bool | None:
        return None

    def row_request(self, collection: Collection, key: Id, changes: Row | None) -> UpstreamRequest:
        resource = self._resources[collection.name]
        url = resource.url(key.parents if isinstance(key, ChildId) else {}, key)
        if changes is None:
            return make_request(resource, "DELETE", url, [])
        for method, does in resource.style.updates.items():
            if does == "merge":
                return make_request(resource, method, url, [], shapes.wire_body(resource, changes, key))
        raise Refusal(Reason.UNSUPPORTED, f"`updates` names no method that merges into {resource.name}.")


def _like_foreign_keys(resource: Resource, body: Row) -> list[str]:
    """json-server takes any field of such a name for one, and deletes a row whose key points at nothing."""
    before, marker, after = resource.style.embedding.foreign_key.partition(NAME)
    if not (marker and (before or after)):
        return []
    declared = {*resource.collection.links, *resource.inline, resource.collection.tenant}
    return [
        name
        for name in body
        if name.startswith(before) and name.endswith(after) and len(name) > len(before + after)
        if (name,) not in declared
    ]


def _keys(linkage: Any) -> list[str | None]:
    return [id_key(member) for member in as_list(linkage)]
