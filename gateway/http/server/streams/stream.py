"""One client's stream: its topics, the upstream's streams behind it, and the events on their way."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from aiohttp import web

from gateway.dialects.events import Frame, Topic
from gateway.dialects.pages import LookUpFailed
from gateway.engine.events import events_of, topic_key
from gateway.engine.shared_look_ups import SharedLookUps
from gateway.errors import Reason, Refusal
from gateway.http.server.context import RequestContext
from gateway.http.server.responses import reset
from gateway.http.server.services import Services
from gateway.http.server.streams.backlog import Backlog, Total
from gateway.http.server.streams.feed import Feed, declined, open_feed, printed
from gateway.http.server.streams.subscriber import Judge, Subscriber, Wish
from gateway.identity.authenticator import Identity
from gateway.messages import Pairs, Reply
from gateway.policy.model.caller import Caller
from gateway.settings import Settings

_BACKLOG_POLL = 0.01
_SLOW_JUDGEMENT = 0.25  # Seconds. After a longer one, the rights that it rests on are checked again.


@dataclass(slots=True)
class Common:
    """What a worker's streams share."""

    services: Callable[[], Services]  # Those in force.
    look_ups: SharedLookUps = field(default_factory=SharedLookUps)
    backlogs: Total = field(default_factory=Total)


class Subscription(NamedTuple):
    subscriber: Subscriber
    topics: dict[str, Topic]  # By `topic_key`.


class Stream:
    """Events wait as they came, and are judged only when the client can take them."""

    def __init__(self, stream_id: str, context: RequestContext, common: Common) -> None:
        self.id, self.context, self._common = stream_id, context, common
        self._headers = context.services.header_rules.forwarded(
            context.http, context.credentials(None, own=True), pruned=True
        )
        self._headers.popall("Accept-Encoding", None)
        # By whether the caller's own credential stands in place of `upstream.headers`, as in shadow mode.
        self._feeds: dict[bool, Feed] = {}
        self._readers: list[asyncio.Task[None]] = []
        self._subscription: Subscription | None = None
        self._owner: object = None
        self._planned_for: tuple[Services, Caller] | None = None
        self.follows_rights = False  # What is subscribed to upstream must change when the rights do.
        self._changing = asyncio.Lock()
        self._backlog = Backlog(common.backlogs)
        self._woken = asyncio.Event()
        self._is_open = self._is_fed = True

    # The client's connection

    async def serve(self) -> web.StreamResponse:
        context = self.context
        try:
            feed = await self._feed(context.settings.enforces_nothing)
            returned = context.services.header_rules.returned(
                feed.response.headers, pruned=True, private=True
            )
            response = web.StreamResponse(headers=returned)
            await context.begin(response)
            context.decision.status, opened = response.status, time.perf_counter()
            if context.http.method != "HEAD":
                with suppress(ConnectionError):
                    await self._relay(response)
                    await response.write_eof()
            context.decision.started += time.perf_counter() - opened  # Its duration is no latency.
            return response
        finally:
            self._is_open = False
            self._backlog.clear()
            for reader in self._readers:
                reader.cancel()
            for feed in self._feeds.values():
                feed.response.close()

    def end(self, why: Refusal | None = None) -> None:
        """An SDK then connects again, with the credential that it has by then."""
        decision = self.context.decision
        decision.refusal, self._is_open = decision.refusal or why, False
        self._woken.set()
        if self._is_stalled:
            reset(self.context.http.transport)

    @property
    def _is_stalled(self) -> bool:
        transport = self.context.http.transport
        return transport is not None and transport.get_write_buffer_size() > 0

    async def _relay(self, response: web.StreamResponse) -> None:
        await response.write(printed(self.id, events_of(self.context.settings).greeting(self.id)))
        while self._is_open and (self._backlog or self._is_fed):
            if self._is_stalled:
                await self.context.http.writer.drain()
            if not self._backlog:
                self._woken.clear()
                if self._is_open and self._is_fed:
                    await self._woken.wait()
                continue
            try:
                heard = await self._heard(self._backlog.take())
            except Refusal as refusal:
                return self.end(refusal)
            if heard and self._is_open:
                await response.write(printed(self.id, heard))
            await asyncio.sleep(0)  # Other streams take their turn.

    async def _heard(self, frame: Frame) -> Frame | None:
        """None for an event that is withheld. A Refusal ends the stream, so that no gap goes unnoticed."""
        services, subscription = self._common.services(), self._subscription
        if subscription is None or not self.suits(services):
            return None
        events, started = events_of(services.settings), time.monotonic()
        tag = None if services.settings.enforces_nothing else events.tag_of(frame)
        topics = subscription.topics
        topic = topics.get((tag or "").partition(".")[0]) or topics.get(topic_key(frame.name))
        if topic is None or topic.is_sign_in:
            return topic and Frame(topic.name, events.print_sign_in(frame, self.id))
        caller = (await self._identify(subscription.subscriber, services)).caller
        if self._planned_for != (services, caller):
            self.follows_rights = True  # New rules may cross a relation where the old ones did not.
        try:
            data = await Judge(services, subscription.subscriber, topic).filter(frame, self._common.look_ups)
        except Refusal as refusal:
            if _is_passing_fault(refusal):
                raise
            return None
        if time.monotonic() - started > _SLOW_JUDGEMENT:
            now = self._common.services()
            if (
                now is not services
                or (await self._identify(subscription.subscriber, now)).caller is not caller
            ):
                return await self._heard(frame)
        return Frame(topic.name, data)

    def suits(self, services: Services) -> bool:
        """False after a reload that has changed what the upstream's streams would have to be."""
        old, new = self.context.settings, services.settings
        return old is new or _feeds_depend_on(old) == _feeds_depend_on(new)

    # The upstream's streams

    async def _feed(self, own_credential: bool) -> Feed:
        key = own_credential and bool(self.context.settings.upstream.headers)
        if key not in self._feeds:
            feed = await open_feed(self._common.services(), self._headers)
            if not self._is_open:
                feed.response.close()
                raise no_such_stream()
            self._feeds[key] = feed
            self._readers.append(asyncio.create_task(self._read(feed)))
        return self._feeds[key]

    async def _read(self, feed: Feed) -> None:
        try:
            async for frame in feed.frames:
                self._backlog.add(frame)
                self._woken.set()
                while full := self._backlog.over_limit(self._common.services().settings.limits):
                    if self._is_stalled:
                        return self.end(full)
                    await asyncio.sleep(_BACKLOG_POLL)  # The gateway is behind, and not the client.
        except Refusal as refusal:
            self.context.decision.refusal = refusal
        finally:
            self._is_fed = False
            self._woken.set()

    # Requests about the stream

    async def subscribe(self, subscriber: Subscriber, names: list[str]) -> None:
        """Replaces the topics. After a Refusal the old ones stand."""
        async with self._changing:
            services = self._common.services()
            identity = await self._identify(subscriber, services)
            owner = None if services.settings.enforces_nothing else _owner(identity)
            if self._owner not in (None, owner):
                raise Refusal(Reason.ACTION_DENIED, "This stream belongs to another caller.")
            topics = {topic_key(name): _topic(name, services) for name in names}
            wishes = [await Judge(services, subscriber, topic).subscribe() for topic in topics.values()]
            # Events may come before the upstream's answer does.
            before, self._subscription = self._subscription, Subscription(subscriber, topics)
            try:
                await self._send(wishes, subscriber, identity, services, even_unchanged=True)
            except BaseException:
                self._subscription = before
                raise
            self._owner, self.follows_rights = owner, any(wish.follows_rights for wish in wishes)

    async def refresh(self) -> None:
        """Brings the upstream's topics in line with the rights of now. A topic that is refused rests."""
        async with self._changing:
            services, subscription = self._common.services(), self._subscription
            if subscription is None or not self._is_open:
                return
            identity = await self._identify(subscription.subscriber, services)
            if self._planned_for == (services, identity.caller):
                return
            wishes = []
            for topic in subscription.topics.values():
                try:
                    wishes.append(await Judge(services, subscription.subscriber, topic).subscribe())
                except Refusal as refusal:
                    if _is_passing_fault(refusal):
                        raise
            await self._send(wishes, subscription.subscriber, identity, services)
            self.follows_rights = len(wishes) < len(subscription.topics) or any(
                w.follows_rights for w in wishes
            )

    async def call_back(self, method: str, params: Pairs) -> Reply:
        services = self._common.services()
        feed = await self._feed(services.settings.enforces_nothing)
        request = events_of(services.settings).callback_request(method, feed.id, params)
        return await services.upstream.send(request, self._headers)

    async def _identify(self, subscriber: Subscriber, services: Services) -> Identity:
        return await subscriber.identify(services, shadow=services.settings.enforces_nothing)

    async def _send(
        self,
        wishes: list[Wish],
        subscriber: Subscriber,
        identity: Identity,
        services: Services,
        even_unchanged: bool = False,
    ) -> None:
        settings = services.settings
        wanted: dict[bool, list[str]] = {key: [] for key in self._feeds}
        for wish in wishes:
            wanted.setdefault(wish.own_credential and bool(settings.upstream.headers), []).append(wish.name)
        for own, topics in wanted.items():
            feed = await self._feed(own)
            if topics == feed.topics and not even_unchanged:
                continue
            headers = self._headers.copy()
            headers.update(subscriber.credentials(services, identity, own))
            if settings.enforces_nothing and "Authorization" in subscriber.headers:
                headers["Authorization"] = subscriber.headers[
                    "Authorization"
                ]  # Even one that no provider takes.
            reply = await services.upstream.send(
                events_of(settings).subscribe_request(feed.id, topics), headers
            )
            if not reply.ok:
                raise declined(reply.status, "subscription")
            feed.topics = topics
        self._planned_for = services, identity.caller


def no_such_stream() -> Refusal:
    return Refusal(Reason.NOT_FOUND, "No stream has this id.")


def _feeds_depend_on(settings: Settings) -> object:
    """What came with the gateway's own credential must never pass as a shadowed collection's."""
    shadowed = {name for name, collection in settings.policy.collections.items() if collection.shadow}
    return (
        type(settings.dialect),
        settings.upstream,
        settings.enforces_nothing,
        settings.upstream.headers and shadowed,
    )


def _topic(name: str, services: Services) -> Topic:
    try:
        return events_of(services.settings).topic(name)
    except Refusal:
        if services.settings.enforces_nothing:
            return Topic(name, ())
        raise


def _owner(identity: Identity) -> object:
    """None for a guest, whose stream a user may take over. A user's tokens all count as one."""
    caller, credential = identity.caller, identity.credential
    if credential is None:
        return None
    return credential.value if caller.id is None else (caller.provider, caller.collection, str(caller.id))


def _is_passing_fault(refusal: Refusal) -> bool:
    """A look-up that the upstream rejects, as for a field that it hides, would fail after a reconnect too."""
    is_rejected = isinstance(refusal, LookUpFailed) and refusal.upstream_status == 400
    return refusal.is_fault and not is_rejected
