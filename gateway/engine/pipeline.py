"""The one way through the gateway: identify -> plan -> lock -> check -> send -> filter.

Live requests, shadow mode, the editor and the offline tools all call `run`. They differ only in their `Call`.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import AbstractAsyncContextManager, nullcontext
from typing import Any

from gateway.engine.enforcer import Enforcer
from gateway.engine.locks.table import Hold
from gateway.engine.locks.write_locks import lock_named_rows, lock_tenants, names_its_row
from gateway.engine.routing import Routed
from gateway.errors import Reason, Refusal
from gateway.messages import NO_BODY, Channel, Reply
from gateway.policy.bind.permissions import Permissions
from gateway.policy.query.operation import LOGINS, PLAIN_READS, Kind
from gateway.policy.query.planner import AuthorizedPlan
from gateway.settings import Settings


class Call(ABC):
    """One operation of a request, with its ports to the world. They are listed in the order of their use."""

    shadow = False  # The operation goes through unchecked, as in shadow mode.
    channel: Channel  # To the upstream, with the caller's credentials. Needed once `identify` has returned.
    enforcer: Enforcer  # Set by the pipeline: the plan, and what has been decided about it so far.

    def __init__(self, settings: Settings, routed: Routed) -> None:
        self.settings = settings
        self.routed = routed

    @abstractmethod
    async def identify(self) -> Permissions:
        """What the caller may do."""

    @abstractmethod
    async def read_body(self) -> Any:
        """JSON, a Form or NO_BODY."""

    def plan(self, permissions: Permissions, body: Any) -> AuthorizedPlan:
        return self.routed.plan(self.settings, permissions, body)

    async def buffer_body(self) -> None:
        """Receives a body that is to be passed on unread."""
        return None

    async def check(self) -> None:
        """A hook that may refuse what the policy has allowed."""
        return None

    def effects(self) -> AbstractAsyncContextManager[None]:
        """A hook around `send`. On exit, `enforcer.reply` is the upstream's answer if there was one."""
        return nullcontext()

    async def send(self) -> Reply | None:
        """None if there is no reply to filter, as when a file has been streamed to the client."""
        return await self.enforcer.forward()

    async def log_in(self, reply: Reply) -> None:
        """Hands `enforcer` over to the user whom a login's reply authenticates."""
        return None

    async def filter(self, reply: Reply) -> Reply:
        return await self.enforcer.prune(reply)

    def record(self) -> None:
        """Called for an operation that has a plan, however it ends."""
        return None


async def run(calls: Sequence[Call], hold: Hold | None = None) -> list[Reply | None]:
    """Carries out the operations of one caller's request, and returns their filtered replies in order.

    Nothing is sent until every operation has passed its checks, and the locks stay in `hold` until the last
    reply is filtered. So each is judged on the rows as they were before the request. With no `hold`, nothing
    is locked. Raises the first Refusal.
    """
    planned: list[Call] = []
    try:
        for call in calls:
            call.enforcer = await _plan(call)
            planned.append(call)
        await _check([call for call in calls if call.routed.is_judged and not call.shadow], hold)
        replies = []
        for call in calls:
            reply = await _send(call)
            replies.append(reply and await _filter(call, reply))
        return replies
    finally:
        for call in planned:
            call.record()
        if hold:
            await hold.release_all()


async def _plan(call: Call) -> Enforcer:
    routed, settings = call.routed, call.settings
    permissions = await call.identify()
    if not (call.shadow and settings.enforces_nothing):
        routed.admit(permissions)  # Planning does the same, but only once the body has been read.
    body = await call.read_body() if routed.custom is None and routed.request.method != "GET" else NO_BODY
    if routed.custom is None:
        await settings.dialect.routes.prepare(routed.operation, call.channel)
    return Enforcer(call.plan(permissions, body), settings.dialect, call.channel, routed.passed(settings))


async def _check(calls: Sequence[Call], hold: Hold | None) -> None:
    """Rows are locked before they are looked up. Tenants come last: only a checked write names its own."""
    if hold:
        await _lock_rows(calls, hold)
    for call in calls:
        await call.enforcer.check()
    if len(calls) > 1:
        _refuse_repeated_rows(calls)
    if entering := [call.enforcer for call in calls if call.enforcer.checked.entered]:
        await lock_tenants([(enforcer.locks, enforcer.checked.entered) for enforcer in entering])
    for call in calls:
        await call.check()


async def _lock_rows(calls: Sequence[Call], hold: Hold) -> None:
    """The rows that the operations name. A bulk write, restore or unlock adds its own as it finds them."""
    for call in calls:
        plan = call.enforcer.plan
        if plan.operation.collection and not plan.collection.excluded:
            call.enforcer.hold = hold
            if call.routed.custom and names_its_row(plan):
                await call.buffer_body()  # A slow client must not keep a row locked.
    await lock_named_rows([call.enforcer.locks for call in calls if call.enforcer.hold], hold)


def _refuse_repeated_rows(calls: Sequence[Call]) -> None:
    """Each write is judged on the stored row, so a second write to that row would be judged on old values."""
    seen: set[tuple[str, str | None]] = set()
    for call in calls:
        for key in call.enforcer.checked.written:
            collection = call.enforcer.plan.collection
            if (collection.name, key) in seen:
                raise Refusal(
                    Reason.UNSUPPORTED, f"A request may write a row of {collection.name} only once."
                )
            if key is not None or collection.is_global:  # A new row has no key yet.
                seen.add((collection.name, key))


async def _send(call: Call) -> Reply | None:
    if call.enforcer.plan.kind in PLAIN_READS:
        return await call.send()
    async with call.effects():
        call.enforcer.reply = await call.send()
    return call.enforcer.reply


async def _filter(call: Call, reply: Reply) -> Reply:
    kind = call.enforcer.plan.kind
    if kind is Kind.TICKET:  # It holds a token and no document.
        return reply
    if kind in LOGINS and reply.ok:
        await call.log_in(reply)
    return await call.filter(reply)
