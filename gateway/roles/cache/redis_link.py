"""The connection to Redis, which may fail at any moment. No request waits longer than PATIENCE for it."""

import asyncio
import logging
import secrets
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from typing import Any

import orjson
from redis.asyncio.client import PubSub
from redis.exceptions import ResponseError

from gateway.connections.faults import Fault
from gateway.connections.redis_client import connect, fault_of
from gateway.roles.records import Event
from gateway.tasks import Tasks

log = logging.getLogger("gateway.roles")

PATIENCE = 0.03
PREFIX = "gateway:"
_EVENTS = PREFIX + "notices"  # A sorted set, scored by expiry.
_TIMEOUT = 1.0
_HEARTBEAT = 0.5
_RECONNECT = 0.25
_MARKER_SECONDS = 60
_CONFIRM_SECONDS = 0.5
_ASK = b"confirm "  # Then the asker's private channel, a space and a token to send back there.
_BATCH = 1000
_MAX_CALLS = 64
_PROBES = 32


class RedisLink:
    def __init__(
        self, url: str, known: Callable[[], list[Event]], learn: Callable[[list[Event]], None]
    ) -> None:
        self._redis = connect(url, _TIMEOUT)
        # Channels, unlike keys, are common to all of a server's databases.
        self._channel = f"{_EVENTS}:{self._redis.connection_pool.connection_kwargs.get('db', 0)}"
        # It lies among the events, so its loss shows theirs, by a flush or by eviction.
        self._marker = f"{PREFIX}synced:{secrets.token_hex(8)}"
        self._known = known
        self._learn = learn
        self._tasks = Tasks()
        self._calls: set[asyncio.Task[Any]] = set()
        self._overdue: set[asyncio.Task[Any]] = set()
        self._answers: dict[bytes, asyncio.Queue[None]] = {}  # By the token of each open `confirm`.
        self._behind = False  # Redis lacks an event of ours.
        self._tried = asyncio.Event()
        self._is_inspected = False
        self.fault: Fault | None = None
        self.is_up = False
        self.heard_at = 0.0  # By the monotonic clock.

    async def start(self) -> None:
        self._tasks.start(self._stay_connected())
        with suppress(TimeoutError):
            await asyncio.wait_for(self._tried.wait(), 2 * _TIMEOUT)

    async def close(self) -> None:
        if self._calls:
            await asyncio.wait(self._calls, timeout=_TIMEOUT)
        await self._tasks.close()
        with suppress(Exception):
            await self._redis.aclose()

    @property
    def is_prompt(self) -> bool:
        return self.is_up and not self._overdue and len(self._calls) < _MAX_CALLS

    async def get(self, key: str) -> bytes | None:
        if not self.is_prompt:
            return None
        found = await self._briefly(self._start(lambda: self._redis.get(PREFIX + key)))
        return found if isinstance(found, bytes) else None

    async def set(self, key: str, value: bytes, seconds: float, wait: bool = True) -> bool:
        """Stores the value for `seconds`. True only if Redis confirmed that in time."""
        if not self.is_prompt:
            return False
        call = self._start(lambda: self._redis.set(PREFIX + key, value, px=max(1, int(seconds * 1000))))
        return wait and bool(await self._briefly(call))

    async def post(self, events: Sequence[Event]) -> None:
        if not self.is_up:
            self._behind = True
            return
        prompt, call = self.is_prompt, self._start(lambda: self._send(events))
        if prompt:
            await self._briefly(call)

    async def confirm(self) -> bool:
        """Whether every listening replica has learnt the events posted so far. It waits briefly for that."""
        if not self.is_up:
            return False
        token = secrets.token_hex(8).encode()
        answers = self._answers[token] = asyncio.Queue()
        try:
            async with asyncio.timeout(_CONFIRM_SECONDS):
                if self._calls:  # A channel keeps its order, so the question follows the events.
                    await asyncio.wait(self._calls)
                question = b"%b%b %b" % (_ASK, self._marker.encode(), token)
                listeners = await asyncio.shield(
                    self._start(lambda: self._redis.publish(self._channel, question))
                )
                for _ in range(listeners or 0):
                    await answers.get()
        except TimeoutError:
            return False
        finally:
            del self._answers[token]
        return bool(listeners) and not self._behind

    async def _hear(self, data: bytes) -> None:
        if data.startswith(_ASK):
            channel, _, token = data.removeprefix(_ASK).partition(b" ")
            await self._redis.publish(channel, token)
        elif data in self._answers:
            self._answers[data].put_nowait(None)
        else:
            self._learn(_decode(data))

    def _start(self, command: Callable[[], Awaitable[Any]]) -> asyncio.Task[Any]:
        async def quietly() -> Any:
            with suppress(Exception):
                return await command()

        call = self._tasks.start(quietly())
        self._calls.add(call)
        call.add_done_callback(self._calls.discard)
        return call

    async def _briefly(self, call: asyncio.Task[Any]) -> Any:
        """The call's result, or None after PATIENCE. Until a late call ends, requests skip Redis."""
        if (await asyncio.wait([call], timeout=PATIENCE))[0]:
            return call.result()
        self._overdue.add(call)
        call.add_done_callback(self._overdue.discard)
        return None

    async def _send(self, events: Sequence[Event]) -> None:
        try:
            for start in range(0, len(events), _BATCH):
                batch = [(n.key, n.value, n.expires) for n in events[start : start + _BATCH]]
                pipeline = self._redis.pipeline(transaction=False)
                pipeline.zadd(_EVENTS, {orjson.dumps(event): event[2] for event in batch})
                pipeline.publish(self._channel, orjson.dumps(batch))
                pipeline.zremrangebyscore(_EVENTS, "-inf", time.time())
                await pipeline.execute()
        except Exception:
            self._behind = True
            raise

    async def _stay_connected(self) -> None:
        while True:
            subscription = self._redis.pubsub()
            try:
                await self._listen(subscription)
            except Exception as error:
                fault = fault_of(error)
                if self.fault is None or (fault.is_lasting and fault != self.fault):
                    fault.report("Redis")
                self.fault = fault
            finally:
                self.is_up = False
                self._tried.set()
                with suppress(Exception):
                    await subscription.aclose()
            await asyncio.sleep(_RECONNECT)

    async def _listen(self, subscription: PubSub) -> None:
        # The marker's name doubles as a private channel, whose echo proves the subscription alive.
        await subscription.subscribe(self._channel, self._marker)
        if await subscription.get_message(timeout=_TIMEOUT) is None:
            raise TimeoutError
        await self._inspect()
        await self._synchronise()
        if self.fault:
            log.info("Redis answers again")
        self.is_up, self.fault = True, None
        self._tried.set()
        self.heard_at = beaten = time.monotonic()
        while True:
            if message := await subscription.get_message(timeout=_HEARTBEAT):
                self.heard_at = time.monotonic()
                if message["type"] == "message" and message["data"]:
                    await self._hear(message["data"])
            elif time.monotonic() - self.heard_at > 2 * (_HEARTBEAT + _TIMEOUT):
                raise TimeoutError
            if time.monotonic() - beaten >= _HEARTBEAT:
                beaten = time.monotonic()
                await self._redis.publish(self._marker, b"")
                if self._behind or not await self._renew_marker():
                    await self._synchronise()

    async def _inspect(self) -> None:
        """Raises on a Cluster, where some of these keys are another node's. Warns once of lesser faults."""
        pipeline = self._redis.pipeline(transaction=False)
        for number in range(_PROBES):
            pipeline.get(f"{PREFIX}probe:{number}")
        await pipeline.execute()
        if self._is_inspected:
            return
        with suppress(ResponseError):  # INFO may be forbidden.
            memory = await self._redis.info("memory")
            if memory.get("maxmemory") and str(memory.get("maxmemory_policy")).startswith("allkeys"):
                log.warning("Redis may evict revocations: set its maxmemory-policy to volatile-lru")
        try:
            await self._redis.eval("return 1", 0)
        except ResponseError:
            log.error("Redis cannot hold locks: the user may not run EVAL")
        self._is_inspected = True

    async def _renew_marker(self) -> bool:
        """False if it has gone."""
        renewed = {self._marker: time.time() + _MARKER_SECONDS}
        return bool(await self._redis.zadd(_EVENTS, renewed, xx=True, ch=True))

    async def _synchronise(self) -> None:
        """Reads the events that this replica missed, and sends those that Redis lacks."""
        self._behind = False
        await self._redis.zremrangebyscore(_EVENTS, "-inf", time.time())
        await self._redis.zadd(_EVENTS, {self._marker: time.time() + _MARKER_SECONDS})
        await self._redis.publish(self._marker, b"")  # A user who may not publish is then never up.
        held: set[Event] = set()
        async for member, _ in self._redis.zscan_iter(_EVENTS, count=_BATCH):
            held.update(_decode(b"[%b]" % member))
        self._learn(list(held))
        await self._send([event for event in self._known() if event not in held])


def _decode(text: bytes) -> list[Event]:
    try:
        return [Event(str(key), float(value), float(expires)) for key, value, expires in orjson.loads(text)]
    except (TypeError, ValueError):
        return []
