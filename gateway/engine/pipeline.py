"""The one way through the gateway: identify -> plan -> lock -> check -> send -> filter.

Live requests, shadow mode, the editor and the offline tools all call `run`. They differ only in their `Call`.
"""

from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Sequence
from contextlib import AbstractAsyncContextManager, nullcontext, suppress
from functools import partial
from typing import Any

from gateway.engine.batch import Batch, all_effects, blaming
from gateway.engine.earlier import EarlierItems
from gateway.engine.enforcer import Enforcer
from gateway.engine.locks.keys import tenant_keys
from gateway.engine.locks.table import Hold, Key
from gateway.engine.locks.write_locks import WriteLocks, names_its_row
from gateway.engine.routing import Routed
from gateway.errors import Reason, Refusal, not_json, upstream_broken
from gateway.messages import NO_BODY, Channel, Reply
from gateway.policy.bind.permissions import Permissions
from gateway.policy.model.rules import Action
from gateway.policy.model.times import stopped_clock
from gateway.policy.model.values import copy_json
from gateway.policy.query.operation import LOGINS, PLAIN_READS, READS, SESSION, Kind
from gateway.policy.query.planner import AuthorizedPlan
from gateway.settings import Settings

_READING = (Action.READ, Action.READ_VERSIONS)


class Call(ABC):
    """One operation of a request, with its ports to the world. They are listed in the order of their use."""

    shadow = False  # The operation goes through unchecked, as in shadow mode.
    upsert: tuple[Routed, Routed] | None = None  # An update, and the create that it is if it finds no row.
    is_planned = False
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

    async def check_preconditions(self) -> None:
        """A hook for a conditional request on its own, checked or not. Its row is locked by then."""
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


async def run(
    calls: Sequence[Call], hold: Hold | None = None, batch: Batch | None = None
) -> list[Reply | None]:
    """Carries out the operations of one caller's request, and returns their filtered replies in order.

    Nothing is sent until every operation has passed its checks, and the locks stay in `hold` until the last
    reply is filtered. With no `hold`, nothing is locked. With a `batch`, the operations go upstream as one
    request. Raises the first Refusal.
    """
    try:
        if batch or len(calls) > 1:
            await _judge_in_order(calls, hold, batch)
        else:
            await _judge(calls[0], hold)
            await calls[0].check_preconditions()
        with stopped_clock() if calls and calls[0].enforcer.plan.kind in PLAIN_READS else nullcontext():
            replies = await _send_batch(calls, batch) if batch else [await _send(call) for call in calls]
            return [reply and await _filter(call, reply) for call, reply in zip(calls, replies, strict=True)]
    finally:
        for call in calls:
            if call.is_planned:
                call.record()
        if hold:
            await hold.release_all()


async def _judge(call: Call, hold: Hold | None) -> None:
    """Rows are locked before they are looked up. Tenants come last: only a checked write names its own."""
    routed = call.routed
    permissions = await call.identify()
    _admit(call, permissions)  # Planning does the same, but only once the body has been read.
    await _plan(call, permissions, await _body(call), hold)
    if not _is_checked(call):
        return
    enforcer = call.enforcer
    if enforcer.hold and names_its_row(enforcer.plan):
        if routed.custom:
            await call.buffer_body()  # A slow client must not keep a row locked.
        before_waiting = enforcer.locks.require_right_to_row if enforcer.plan.restricted else None
        await enforcer.hold.take(await enforcer.locks.named_rows(), before_waiting)
    elif enforcer.hold and _may_choose_id(call):
        await enforcer.hold.take(await enforcer.locks.named_rows())
    await enforcer.check()
    if enforcer.checked.entered:
        await enforcer.locks.lock_tenants(enforcer.checked.entered)
    await call.check()


async def _judge_in_order(calls: Sequence[Call], hold: Hold | None, batch: Batch | None) -> None:
    """The same steps for several operations. Each is planned and checked on what the earlier ones leave.

    All rows are locked in one sorted pass, and then all tenants, so that two requests cannot deadlock.
    """
    held = []
    for position, call in enumerate(calls):
        with blaming(batch, position):  # It may select a tenant of its own.
            held.append(await call.identify())
    bodies = [await _body(call) for call in calls]
    check = partial(_check_in_order, calls, held, bodies, batch)
    if hold:
        keys: list[Key] = []
        for call, permissions, body in zip(calls, held, bodies, strict=True):
            keys += await _named_rows(call, permissions, body) if _is_locked(call) else []
        # A trial first, so that a request that would be refused joins no queue.
        await hold.take(keys, _once(partial(check, None)))
    await check(hold)
    if hold:
        entering = [call.enforcer for call in calls if call.enforcer.checked.entered]
        await hold.take(
            key for each in entering for key in tenant_keys(each.plan.collection, each.checked.entered)
        )
    for position, call in enumerate(calls):
        with blaming(batch, position):
            if call.enforcer.checked.entered:
                await call.enforcer.locks.lock_tenants(call.enforcer.checked.entered)


async def _check_in_order(
    calls: Sequence[Call], held: list[Permissions], bodies: list[Any], batch: Batch | None, hold: Hold | None
) -> None:
    earlier = EarlierItems(calls[0].settings, calls[0].channel, bool(batch and batch.format.is_atomic))
    # Only an operation that is restricted, an upsert, or one that chooses its id asks about rows.
    asking = [
        at
        for at, call in enumerate(calls)
        if call.upsert or _may_choose_id(call) or not (call.shadow or held[at].unrestricted)
    ]
    for position, (call, body) in enumerate(zip(calls, bodies, strict=True)):
        with blaming(batch, position):
            permissions = earlier.permissions(held[position])
            if call.upsert:
                update, create = call.upsert
                call.routed = update if await earlier.finds_row(update.operation, permissions) else create
            _admit(call, permissions)
            await _plan(call, permissions, copy_json(body), hold)
            if _is_checked(call):
                await earlier.check(call.enforcer)
                await call.check()
            await earlier.add(call.enforcer, is_needed=position < max(asking, default=0))


def _admit(call: Call, permissions: Permissions) -> None:
    if not (call.shadow and call.settings.enforces_nothing):
        call.routed.admit(permissions)


async def _body(call: Call) -> Any:
    routed = call.routed
    return await call.read_body() if routed.custom is None and routed.request.method != "GET" else NO_BODY


async def _plan(call: Call, permissions: Permissions, body: Any, hold: Hold | None) -> None:
    settings = call.settings
    if call.routed.custom is None:
        await settings.dialect.routes.prepare(call.routed.operation, call.channel)
    plan = call.plan(permissions, body)
    call.enforcer = Enforcer(plan, settings.dialect, call.channel, call.routed.passed(settings))
    call.enforcer.hold = hold if hold and _is_locked(call) else None
    call.is_planned = True


def _is_checked(call: Call) -> bool:
    return call.routed.is_judged and not call.shadow


def _is_locked(call: Call) -> bool:
    collection = call.routed.operation.collection
    return _is_checked(call) and collection is not None and not collection.excluded


def _may_choose_id(call: Call) -> bool:
    operation = call.routed.operation
    return operation.kind is Kind.CREATE and bool(operation.collection and operation.collection.client_ids)


async def _named_rows(call: Call, permissions: Permissions, body: Any) -> list[Key]:
    """Before the operation is planned: its URL, or the id in its body, is enough to name its row."""
    operation = call.routed.operation
    if _may_choose_id(call):
        with suppress(Refusal):  # Planning will refuse it, and name the item.
            operation = call.settings.dialect.routes.parse(operation, call.routed.request, copy_json(body))
    plan = AuthorizedPlan(
        operation=operation,
        permissions=permissions,
        kind=operation.kind,
        view=operation.view,
        id=operation.id,
        body=operation.body,
    )
    return await WriteLocks(plan, call.settings.dialect, call.channel, None).named_rows()


def _once(step: Callable[[], Awaitable[None]]) -> Callable[[], Awaitable[None]]:
    left = [step]

    async def take() -> None:
        if left:
            await left.pop()()

    return take


async def _send_batch(calls: Sequence[Call], batch: Batch) -> list[Reply | None]:
    await batch.prepare()
    async with all_effects([(call.enforcer, call.effects()) for call in calls]):
        for call, reply in zip(calls, await batch.send(), strict=True):
            call.enforcer.reply = reply
    return [call.enforcer.reply for call in calls]


async def _send(call: Call) -> Reply | None:
    if call.enforcer.plan.kind in PLAIN_READS:
        return await call.send()
    async with call.effects():
        call.enforcer.reply = await call.send()
    return call.enforcer.reply


async def _filter(call: Call, reply: Reply) -> Reply:
    plan = call.enforcer.plan
    kind, is_read = plan.kind, plan.kind in READS or plan.action in _READING
    if reply.is_text and not reply.ok:
        raise reply.as_refusal()
    if reply.is_text and (is_read or kind in LOGINS or kind is Kind.TICKET):  # The body was their point.
        raise not_json(reply.status)
    if kind is Kind.TICKET:  # It holds a token and no document.
        return reply
    if kind in LOGINS and reply.ok:
        await call.log_in(reply)
    try:
        return await call.filter(reply)
    except Refusal as refusal:
        if refusal.reason is not Reason.UPSTREAM_ERROR or is_read or kind in SESSION:
            raise
        # A 429 or 503 would invite the client to write again.
        raise upstream_broken("The write was sent, but a look-up for its reply was turned away.") from None
