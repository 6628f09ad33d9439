"""Finds out which rows a write really changed, also for a full admin, whose writes nothing else looks at."""

from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple

from gateway.engine import stored
from gateway.engine.enforcer import Enforcer
from gateway.errors import Reason, Refusal
from gateway.messages import NO_BODY, Channel, Reply
from gateway.policy.facts import WITH_TRASH, LookUp, Record
from gateway.policy.model.conditions import NO_ROWS
from gateway.policy.model.rules import Action
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Row, is_empty, members
from gateway.policy.query.operation import BULK, Kind
from gateway.policy.query.planner import AuthorizedPlan

_DELETES = frozenset({Kind.DELETE, Kind.BULK_DELETE})
_EDITS = frozenset({Kind.UPDATE, Kind.BULK_UPDATE, Kind.RESTORE})
WRITES = frozenset({Kind.CREATE, Kind.DUPLICATE, *_EDITS, *_DELETES})


class PendingWrite(NamedTuple):
    enforcer: Enforcer
    channel: Channel  # Carries the caller's credentials and is free of one request's memory budget.
    opaque: bool  # It is not built from its plan, and of its reply only the status counts.


def deletes(plan: AuthorizedPlan) -> bool:
    return plan.kind in _DELETES or (plan.kind is Kind.CUSTOM and plan.action is Action.DELETE)


def edits(plan: AuthorizedPlan) -> bool:
    return plan.kind in _EDITS or (plan.kind is Kind.CUSTOM and plan.action is Action.UPDATE)


def is_lost(reply: Reply | None) -> bool:
    """Whether the reply never came. The upstream may still be writing, so reading back proves nothing."""
    return reply is None or reply.status in (502, 503, 504)


class Targets:
    """The rows that a write aims at, as they were before it was sent."""

    def __init__(self, enforcer: Enforcer, opaque: bool) -> None:
        """`opaque`: of the reply, only the status is known."""
        self._enforcer = enforcer
        self._collection = enforcer.plan.collection
        self._opaque = opaque
        self.before: dict[str, Row | None] = {}  # None: not read.
        if enforcer.plan.id is not None and enforcer.plan.kind not in (Kind.RESTORE, *BULK):
            self.before[str(enforcer.plan.id)] = None

    async def read(self) -> None:
        """Fills `before`. If that fails the write is refused, except in shadow mode."""
        try:
            found = await self._find()
        except Refusal as refusal:
            is_fault = refusal.reason not in (Reason.UPSTREAM_DENIED, Reason.NOT_FOUND)
            if is_fault and not self._collection.shadow:
                raise
        else:
            self.before = {str(entry.key): entry.row for entry in found} or self.before

    async def _find(self) -> list[Record]:
        plan, loader = self._enforcer.plan, self._enforcer.loader
        if plan.kind in BULK:
            view = replace(plan.view, locale=None, fallback=None)
            keys = tuple(part.id for part in self._enforcer.checked.plans if part.id is not None)
            rows = (
                LookUp(self._collection, view, keys=keys)
                if keys
                else LookUp(self._collection, view, plan.where)
            )
            return [] if rows.where is NO_ROWS else await loader.find(rows)
        key = (await stored.version(plan, loader)).parent if plan.kind is Kind.RESTORE else plan.id
        return [] if key is None else await loader.find(LookUp(self._collection, WITH_TRASH, keys=(key,)))

    def _written(self, reply: Reply | None) -> list[str]:
        """The rows that the upstream says it wrote."""
        plan = self._enforcer.plan
        if reply is None or not (reply.ok or plan.kind in BULK):  # A bulk write may fail in part.
            return []
        listed = []
        if plan.kind is not Kind.RESTORE and reply.data is not NO_BODY:
            try:
                found = self._enforcer.dialect.layout.documents(plan, replace(reply, data=copy(reply.data)))
                listed = [str(entry.key) for entry in found if entry.key is not None]
            except Refusal:
                return list(self.before) if reply.ok else []
        return listed if listed or plan.kind in BULK else list(self.before)

    def possibly_written(self, reply: Reply | None) -> list[str]:
        """The keys of the rows that may have changed: all targets, if the reply does not say."""
        if reply is None or reply.status >= 500:
            return list(self.before)
        if self._opaque:
            return list(self.before) if reply.ok or self._enforcer.plan.kind in BULK else []
        return self._written(reply)

    async def gone(self, reply: Reply | None) -> list[str]:
        """The rows that a delete has surely removed."""
        kind = self._enforcer.plan.kind
        is_clear = not self._opaque or (kind is Kind.DELETE)
        if reply is not None and reply.status < 500 and is_clear:
            return self._written(reply)
        keys = [key for key in self.possibly_written(reply) if self.before[key] is not None]
        now = await self.now(keys) if keys else None
        return [] if now is None else [key for key in keys if key not in now]

    async def now(self, keys: list[str]) -> dict[str, Row] | None:
        """The rows as they are stored now, by key. None if the look-up fails."""
        native = tuple(map(self._enforcer.dialect.native_id, keys))
        try:
            found = await self._enforcer.loader.find(LookUp(self._collection, WITH_TRASH, keys=native))
        except Refusal:
            return None
        return {str(entry.key): entry.row for entry in found}


def sets_password(enforcer: Enforcer) -> bool:
    fields = enforcer.plan.collection.conventions.password_fields or ("password",)
    return any((part.body or {}).get(name) for part in enforcer.checked.plans for name in fields)


def may_change_identity(enforcer: Enforcer) -> bool:
    plan = enforcer.plan
    if plan.kind in (Kind.RESTORE, Kind.CUSTOM) or plan.operation.replaces:
        return True
    names = {path[0] for path in plan.collection.identity_fields} | {plan.collection.conventions.trash_field}
    # An admin's body may hold the upstream's modifiers, as in `roles+`.
    return any(key.strip("+-") in names for part in enforcer.checked.plans for key in part.body or ())


def identity_of(row: Row, collection: Collection) -> list[Any]:
    """What a token is made from, in a form that ignores order and the ids of array rows."""
    conventions = collection.conventions
    values = [_canonical(members(row, path), conventions.row_keys) for path in collection.identity_fields]
    return [*values, bool(row.get(conventions.trash_field or ""))]


def _canonical(value: Any, row_keys: tuple[str, ...]) -> Any:
    if type(value) is list:
        return sorted((_canonical(member, row_keys) for member in value), key=repr)
    if type(value) is dict:
        kept = {key: member for key, member in value.items() if key not in row_keys and not is_empty(member)}
        return {key: _canonical(member, row_keys) for key, member in sorted((kept or value).items())}
    return str(value)
