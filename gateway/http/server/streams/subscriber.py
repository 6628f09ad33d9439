"""Whoever has named a stream's topics, and the pipeline's ports for those topics and their events."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, TypeVar

from multidict import CIMultiDict

from gateway.dialects.events import Frame, Topic
from gateway.engine import events, pipeline
from gateway.engine.shared_look_ups import SharedLookUps
from gateway.errors import Refusal
from gateway.http.server import caller_headers
from gateway.http.server.calls import note_outcome
from gateway.http.server.services import Services
from gateway.identity.authenticator import Identity
from gateway.messages import NO_BODY, Reply, UpstreamRequest
from gateway.observe.decision import Decision
from gateway.policy.bind.permissions import Permissions


@dataclass(frozen=True, slots=True, eq=False)
class Subscriber:
    """It keeps the request's headers and no rights, so each event is judged by the rights of its time."""

    request_id: str
    headers: CIMultiDict[str]
    since: float = field(default_factory=time.monotonic)

    async def identify(self, services: Services, shadow: bool = False) -> Identity:
        return await services.callers.identify(self.headers, None, shadow)

    def credentials(self, services: Services, identity: Identity, own: bool) -> CIMultiDict[str]:
        headers = services.header_rules.credentials(self.headers, self.request_id, identity.credential, own)
        if (variables := services.settings.upstream.caller_headers) and not own:
            permissions = services.callers.permissions(identity.caller, self.headers, None)
            headers.update(caller_headers.filled(variables, permissions))
        return headers


class Wish(NamedTuple):
    """How one topic is to be subscribed to upstream."""

    name: str
    own_credential: bool = False
    follows_rights: bool = False


class _Channel(NamedTuple):
    services: Services
    credentials: CIMultiDict[str]
    decision: Decision

    async def send(self, request: UpstreamRequest) -> Reply:
        started = time.perf_counter()
        try:
            return await self.services.upstream.send(request, self.credentials)
        finally:
            self.decision.count_upstream_request(started)


class _TopicCall(pipeline.Call):
    """Plans a topic for its subscriber."""

    wish: Wish

    def __init__(self, judge: "Judge", decision: Decision, shadow: bool) -> None:
        self.judge, self.topic, self.decision, self.shadow = judge, judge.topic, decision, shadow
        settings = judge.services.settings
        super().__init__(settings, events.route_topic(self.topic, judge.subscriber.headers, settings))
        self.own_credential = shadow or decision.shadow
        collection = self.routed.operation.collection
        decision.collection = collection.name if collection else None

    async def identify(self) -> Permissions:
        services, subscriber = self.judge.services, self.judge.subscriber
        identity, headers = await subscriber.identify(services, self.shadow), subscriber.headers.copy()
        # Of a topic's own headers, only the tenant's counts here. Beside the request's, it must agree.
        headers.extend(self.settings.tenant_selection.headers_among(self.topic.headers))
        self.decision.permissions = services.callers.permissions(identity.caller, headers, None, self.shadow)
        credentials = subscriber.credentials(services, identity, self.own_credential)
        self.channel = _Channel(services, credentials, self.decision)
        return self.decision.permissions

    async def read_body(self) -> Any:
        return NO_BODY

    async def send(self) -> Reply | None:
        rules, sent = self.judge.services.header_rules, self.judge.subscriber.headers
        headers = rules.of_item(CIMultiDict(self.topic.headers), sent)
        topic = self.topic._replace(headers=tuple(headers.items()))
        name, follows_rights = await events.upstream_topic(topic, self)
        self.wish = Wish(name, self.own_credential, follows_rights)
        return None

    def record(self) -> None:
        note_outcome(self.decision, self, self.judge.services.recorder)


class _EventCall(events.EventCall, _TopicCall):
    def __init__(
        self, frame: Frame, look_ups: SharedLookUps, judge: "Judge", decision: Decision, shadow: bool
    ) -> None:
        super().__init__(judge, decision, shadow)
        self._look_ups = look_ups
        self.tag = events.events_of(self.settings).tag_of(frame)
        self.change = events.events_of(self.settings).read_change(frame)

    def share_look_ups(self) -> None:
        loader, permissions = self.enforcer.loader, self.enforcer.plan.permissions
        about = (self.change.fingerprint, permissions.caller.collection, permissions.role_names)
        subscriber = self.judge.subscriber
        asker = (subscriber, self.topic.name)
        loader.find = partial(self._look_ups.find, loader.find, about, asker, subscriber.since)


AnyCall = TypeVar("AnyCall", bound=_TopicCall)


class Judge(NamedTuple):
    """Decides on one topic under the routes file in force, and writes the decision log."""

    services: Services
    subscriber: Subscriber
    topic: Topic

    @property
    def is_shadowed(self) -> bool:
        settings = self.services.settings
        if settings.enforces_nothing or not self.topic.rows:
            return settings.enforces_nothing
        collection = events.route_topic(self.topic, self.subscriber.headers, settings).operation.collection
        return bool(collection and collection.shadow)

    async def subscribe(self) -> Wish:
        """Raises a Refusal."""
        await asyncio.sleep(0)  # A request may name many topics, and others take their turn.
        if self.topic.is_sign_in or self.topic.is_greeting:
            return Wish(self.topic.name, self.services.settings.enforces_nothing)
        call = await self._run("topic", _TopicCall)
        return call[0].wish if call else Wish(self.topic.name, own_credential=True)

    async def filter(self, frame: Frame, look_ups: SharedLookUps) -> bytes:
        """What the subscriber hears of an event. Raises a Refusal if that is nothing."""
        if not self.topic.rows:
            await self._run("event", _TopicCall)  # It is no row, so only the right to listen is judged.
            return frame.data
        ran = await self._run("event", partial(_EventCall, frame, look_ups))
        if ran is None:
            return frame.data
        call, reply = ran
        assert reply is not None
        return events.events_of(call.settings).print_change(call.change, reply.data)

    async def _run(
        self, route: str, make: Callable[["Judge", Decision, bool], AnyCall]
    ) -> tuple[AnyCall, Reply | None] | None:
        """The call that counts, with its reply. None where nothing is enforced.

        In shadow mode the log gets what enforcement would have done, and a second, unchecked call counts.
        """
        decision = Decision(
            self.subscriber.request_id, "GET", route=route, shadow=self.is_shadowed, status=200
        )
        try:
            call = make(self, decision, False)
            (reply,) = await pipeline.run([call])
        except Refusal as refusal:
            decision.refusal = refusal
            if not decision.shadow:
                decision.status = refusal.status
                raise
        finally:
            self.services.recorder.record(decision)
        if self.services.settings.enforces_nothing:
            return None
        if decision.shadow:
            call = make(self, Decision(decision.id, "GET"), True)
            (reply,) = await pipeline.run([call])
        return call, reply
