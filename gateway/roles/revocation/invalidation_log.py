"""The events that every replica holds in memory: a token was revoked, or roles have changed.

Merging keeps the higher value of each key, so events may arrive twice, late or in any order, through
Redis or the store. A request reads only the copy in memory.
"""

import asyncio
import secrets
import time
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from hashlib import sha256
from typing import TYPE_CHECKING, TypeVar

from gateway.errors import Refusal
from gateway.role_settings import MAX_TTL
from gateway.roles.records import Event, StoreError
from gateway.roles.users import User
from gateway.tasks import Tasks

if TYPE_CHECKING:
    from gateway.roles.cache.redis_link import RedisLink
    from gateway.roles.store.sql import RoleStore, Transaction

T = TypeVar("T")

_ROLES = "roles:"
_FOR_USER = "/"  # In the key of a change, before the one user whom it concerns.
_MAX_USERS = 1000  # A change for more is announced as one for everyone.
_POLL = 0.3
_POLL_TIME = 0.15  # What a poll may take, beside the pause before it.
_POLL_BESIDE_REDIS = 2.0  # Another replica may have lost Redis although this one has not.
_SWEEP = 60.0


class InvalidationLog:
    def __init__(self, store: "RoleStore | None") -> None:
        self.redis: RedisLink | None = None
        self.version = 0  # Rises with every event that was not known yet.
        self.generation = 0  # The `version` at which everyone's roles last may have changed.
        self.is_loaded = store is None
        self.watchers: list[Callable[[Event], None]] = []
        self._store = store
        self._events: dict[str, Event] = {}
        # By user's key, or "" for everyone: the last change of roles that each process made.
        self._changes: dict[str, dict[str, float]] = {}
        self._generations: dict[str, int] = {}  # The same as `generation`, for single users.
        self._own_key = _ROLES + secrets.token_hex(8)
        self._own_changes = 0
        self._unsaved: dict[str, Event] = {}
        self._deferred: list[Callable[[Transaction], object]] = []
        self._polled_at = time.monotonic()
        self._cursor = 0
        self._tasks = Tasks()

    async def start(self) -> None:
        with suppress(Refusal):
            await self._poll()
        if self._store:
            self._tasks.start(self._follow())
        self._tasks.start(self._sweep())

    async def close(self) -> None:
        await self._tasks.close()
        with suppress(Refusal, StoreError):
            await self._catch_up()

    def value(self, key: str) -> float | None:
        event = self._events.get(key)
        return None if event is None else event.value

    def events(self) -> list[Event]:
        now = time.time()
        return [event for event in self._events.values() if event.expires > now]

    def generation_of(self, user: User) -> int:
        """Differs after any change that may concern the user's roles."""
        return max(self.generation, self._generations.get(user.key, 0))

    def stamp(self, user: User) -> bytes:
        """A hash of those changes. Two replicas that know the same ones have the same stamp."""
        changes = {**self._changes.get("", {}), **self._changes.get(user.key, {})}
        return sha256(repr(sorted(changes.items())).encode()).digest()

    @property
    def informed_at(self) -> float:
        """The last monotonic time at which Redis or the store was delivering other replicas' events."""
        if self._store is None or (self.redis and self.redis.is_up):
            return time.monotonic()
        return max(self._polled_at, self.redis.heard_at if self.redis else 0.0)

    def roles_changed(self, series: str = "") -> Event:
        """A new event for a role change. It outlives any cached entry, so an old `stamp` never returns."""
        self._own_changes += 1
        return Event(self._own_key + series, float(self._own_changes), time.time() + 2 * MAX_TTL)

    def _changed_for(self, users: Collection[User] | None, series: str = "") -> list[Event]:
        if users is None or len(users) > _MAX_USERS:
            return [self.roles_changed(series)]
        return [self.roles_changed(series + _FOR_USER + user.key) for user in users]

    async def void(self, users: Collection[User] | None) -> None:
        """Voids these users' cached roles, or with None everyone's, and waits for the other replicas."""
        if events := self._changed_for(users):
            await self.post(events)
            if not (self.redis and await self.redis.confirm()) and self._store:
                await asyncio.sleep(_POLL + _POLL_TIME)

    async def change(self, work: Callable[["Transaction"], T], bulk: bool = False) -> T:
        """Runs `work` and saves its event in one transaction, so no crash leaves caches uninformed."""
        assert self._store is not None
        posted: list[Event] = []

        def work_and_post(transaction: "Transaction") -> T:
            result = work(transaction)
            # Numbered under the writers' lock, so that a later change, heard of first, cannot mask it.
            posted.extend(self._changed_for(transaction.concerned, ":stored"))
            transaction.post(posted)
            return result

        try:
            result = await self._store.change(work_and_post, bulk)
        except BaseException:
            if posted:  # The fault may have struck after the commit.
                await self.announce([self.roles_changed()])
            raise
        await self.announce(posted)
        return result

    def defer(self, work: Callable[["Transaction"], object]) -> None:
        """Queues `work`, to run as a `change` as soon as the store answers."""
        self._deferred.append(work)

    def learn(self, events: Iterable[Event]) -> None:
        now = time.time()
        for event in events:
            known = self._events.get(event.key)
            if event.expires <= now or (known and known[1:] >= event[1:]):
                continue
            self._events[event.key] = event
            self.version += 1
            if event.key.startswith(_ROLES):
                self._note_change(event)
            for watcher in self.watchers:
                watcher(event)

    def _note_change(self, event: Event) -> None:
        user = event.key.partition(_FOR_USER)[2]
        self._changes.setdefault(user, {})[event.key] = event.value
        if user:
            self._generations[user] = self.version
        else:
            self.generation = self.version

    async def announce(self, events: Sequence[Event]) -> None:
        """Applies the events here and publishes them through Redis, without saving them in the store."""
        self.learn(events)
        if self.redis:
            await self.redis.post(events)

    async def post(self, events: Sequence[Event]) -> None:
        """Announces and saves the events. Never fails: a server that is down gets them on its return."""
        if not events:
            return
        await self.announce(events)
        if self._store:
            self._unsaved.update({event.key: self._events.get(event.key, event) for event in events})
            if self._store.database.fault is None:
                with suppress(Refusal, StoreError):
                    await self._save()

    async def _save(self) -> None:
        if self._store and (batch := list(self._unsaved.values())):
            await self._store.change(lambda store: store.post(batch))
            for event in batch:
                if self._unsaved.get(event.key) == event:
                    del self._unsaved[event.key]

    async def _catch_up(self) -> None:
        while self._deferred:
            await self.change(self._deferred[0])
            del self._deferred[0]
        await self._save()

    async def _poll(self) -> None:
        if self._store is None:
            return
        revision, events = await self._store.events_since(self._cursor)
        if revision < self._cursor:  # Restored from a backup.
            self._unsaved.update({event.key: event for event in self.events()})
            events.append(self.roles_changed())
        self._cursor, self._polled_at = revision, time.monotonic()
        self.learn(events)
        self.is_loaded = True

    async def _follow(self) -> None:
        polled = time.monotonic()
        while self._store:
            await asyncio.sleep(_POLL)
            behind = self._unsaved or self._deferred or self._store.database.fault
            at_ease = self.redis and self.redis.is_up and not behind
            if not at_ease or time.monotonic() - polled > _POLL_BESIDE_REDIS:
                polled = time.monotonic()
                with suppress(Refusal, StoreError):
                    await self._poll()
                    await self._catch_up()

    async def _sweep(self) -> None:
        while True:
            await asyncio.sleep(_SWEEP)
            self._events = {event.key: event for event in self.events()}
            for user, changes in list(self._changes.items()):
                self._changes[user] = {key: value for key, value in changes.items() if key in self._events}
                if not self._changes[user]:  # They have expired, and so has all that was cached before them.
                    del self._changes[user]
                    self._generations.pop(user, None)
            if self._store:
                with suppress(Refusal, StoreError):
                    await self._store.sweep()
