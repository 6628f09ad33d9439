"""Live updates in the pipeline: a topic is planned as a list, and each event is filtered as a read by id."""

from abc import abstractmethod
from dataclasses import replace
from hashlib import sha256
from typing import Any

from multidict import CIMultiDict

from gateway.dialects.events import Change, Endpoint, Events, Topic, Wanted
from gateway.engine import pipeline
from gateway.engine.routing import Routed
from gateway.errors import Reason, Refusal, not_found
from gateway.messages import NO_BODY, Headers, Reply, Request
from gateway.policy.bind.permissions import Permissions
from gateway.policy.facts import LookUp, Record
from gateway.policy.model.conditions import ALL_ROWS, Condition
from gateway.policy.model.values import Path
from gateway.policy.query.operation import Kind, Operation
from gateway.policy.query.planner import AuthorizedPlan
from gateway.policy.read.changes import Evidence, crosses_relation, own_filter, settle_rules
from gateway.policy.read.related import RelatedRows, followed_relations
from gateway.routes import SUBSCRIBE
from gateway.settings import Settings


def endpoint_of(request: Request, settings: Settings) -> Endpoint | None:
    """None also where an entry under `routes` passes the request on."""
    events = settings.dialect.events
    endpoint = events.endpoint(request) if events else None
    if endpoint and any(
        route.match(request.method, request.segments) is not None for route in settings.routes
    ):
        return None
    return endpoint


def events_of(settings: Settings) -> Events:
    if settings.dialect.events is None:
        raise Refusal(Reason.UNSUPPORTED, "This upstream sends no events.")
    return settings.dialect.events


def route_topic(topic: Topic, headers: Headers, settings: Settings) -> Routed:
    if topic.rows:
        request = Request("GET", tuple(topic.rows.segments), topic.rows.query, headers)
        return Routed(request, settings.dialect.routes.route(request), None)
    for route in settings.routes:
        if route.is_topic and route.match(SUBSCRIBE, topic.path) is not None:
            return Routed(Request("GET", topic.path, [], headers), Operation(Kind.CUSTOM), route)
    message = f"A topic must be a collection's, or be listed under `routes` with the method {SUBSCRIBE}."
    raise Refusal(Reason.UNSUPPORTED, message)


def topic_key(name: str) -> str:
    """The start of the tag that a topic's events carry."""
    return _digest(name)


def _tag(topic: Topic, own: Condition, rules: Condition | None = None) -> str:
    """It also tells which conditions the upstream has applied, as rights may have changed since."""
    applied = [own] if rules is None else [own, rules]
    return ".".join([topic_key(topic.name), *(_digest(ascii(each)) for each in applied)])


def _digest(text: str) -> str:
    return sha256(text.encode()).hexdigest()[:16]


async def upstream_topic(topic: Topic, call: pipeline.Call) -> tuple[str, bool]:
    """For a planned topic: its name upstream, and whether that depends on the caller's rights.

    Every event is judged here, whatever the filter. Rules that cross a relation go upstream as well,
    since only the upstream can test a row just before it is deleted. Where they cannot, or differ in
    their fields, each event is to carry the related rows.
    """
    enforcer, events = call.enforcer, events_of(call.settings)
    plan, scope = enforcer.plan, enforcer.plan.scope
    if scope is None:
        return topic.name, False
    own, schema = own_filter(plan), plan.permissions.policy.collections
    related = [
        path for part in scope.parts for path in followed_relations(part.rows, plan.collection, schema)
    ]

    async def named(where: Condition, tag: str, embedded: list[Path]) -> str | None:
        wanted = Wanted(where, embedded, tag)
        return await events.upstream_topic(topic, plan, wanted, enforcer.passed, call.channel)

    if own is not ALL_ROWS or crosses_relation(scope):
        tag = _tag(topic, own, scope.rows)
        if name := await named(plan.where, tag, related if len(scope.tests) > 1 else []):
            return name, True
    if own is not ALL_ROWS:
        if name := await named(own, _tag(topic, own), related):
            return name, True
        await enforcer.request(plan)  # Each event will be looked up, so that must be possible.
    if name := await named(ALL_ROWS, _tag(topic, ALL_ROWS), related):
        return name, bool(related)
    raise Refusal(Reason.LIMIT_EXCEEDED, "A topic's options are too long for the upstream.", status=400)


class EventCall(pipeline.Call):
    """One change, for one topic. A change that the subscriber may not hear of is refused as not found."""

    topic: Topic
    change: Change
    tag: str | None  # None for a topic that went upstream as the client spelt it.
    _own: Condition  # The subscriber's own filter.
    _is_filtered = True  # The upstream has applied it, as it is to be now.

    @abstractmethod
    def share_look_ups(self) -> None:
        """Lets `enforcer.loader` take answers from others who judge the same change."""

    def plan(self, permissions: Permissions, body: Any) -> AuthorizedPlan:
        listed, key = super().plan(permissions, NO_BODY), self.change.key
        self._own = own = own_filter(listed)
        self._is_filtered = own is ALL_ROWS or self.tag is None or self.tag.startswith(_tag(self.topic, own))
        operation = replace(listed.operation, kind=Kind.GET, id=key, selects=False)
        return replace(listed, kind=Kind.GET, id=key, operation=operation)

    async def send(self) -> Reply:
        plan, loader, change = self.enforcer.plan, self.enforcer.loader, self.change
        if change.key is None or self.topic.id not in (None, change.key):
            raise not_found()
        self.share_look_ups()
        if plan.restricted and (scope := plan.scope):
            record, schema = Record(change.row, change.key), plan.permissions.policy.collections
            is_delete = change.action == "delete"
            passed = is_delete and self.tag in (None, _tag(self.topic, self._own, scope.rows))
            evidence = Evidence(RelatedRows(schema, change.related), is_delete, passed)
            await loader.resolve(lambda: settle_rules(record, scope, schema, loader.facts, evidence))
        events_of(self.settings).drop_unasked(change.row, plan)
        return Reply(200, CIMultiDict(), change.row)

    async def filter(self, reply: Reply) -> Reply:
        reply, plan = await super().filter(reply), self.enforcer.plan
        if not self._is_filtered:
            stored = LookUp(plan.collection, plan.view, plan.where, keys=(str(plan.id),), whole_rows=False)
            if not await self.enforcer.loader.find(stored):
                raise not_found()
        return reply
