"""The values of `$NOW` and `$TODAY`, and times that name no zone."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC, datetime, time, tzinfo
from typing import Any

from gateway.policy.model.conditions import Predicate, Time
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Path, as_instant, format_instant

# A list, so that a task which was started meanwhile does not keep the time after its request has ended.
_stopped: ContextVar[list[datetime]] = ContextVar("stopped")


def now() -> datetime:
    """In whole milliseconds, as upstreams store it."""
    if stopped := _stopped.get(None):
        return stopped[0]
    instant = datetime.now(UTC)
    return instant.replace(microsecond=instant.microsecond // 1000 * 1000)


@contextmanager
def stopped_clock(at: datetime | None = None) -> Iterator[None]:
    """Otherwise a row could pass the filter that goes upstream, and fail it a moment later, here."""
    stopped = [at or now()]
    token = _stopped.set(stopped)
    try:
        yield
    finally:
        stopped.clear()
        _stopped.reset(token)


def instant_of(variable: Time) -> datetime:
    """A date stands for its first moment, in its zone."""
    if not variable.is_date:
        return now() + variable.offset
    return datetime.combine(now().astimezone(variable.zone).date() + variable.offset, time(), variable.zone)


def written_time(variable: Time, collection: Collection, path: Path) -> str:
    """What a `set` writes."""
    instant = instant_of(variable)
    is_bare = variable.is_date and not (variable.zone is not UTC and stores_instant(collection, path))
    return instant.date().isoformat() if is_bare else format_instant(instant)


def stores_instant(collection: Collection, path: Path) -> bool:
    """Whether the upstream may turn a time that is written there with no zone into one in UTC."""
    declared = collection.fields.get(path)
    return collection.conventions.stores_instants and not (declared and declared.kind in ("text", "json"))


def with_zone(value: Any, zone: tzinfo) -> Any:
    """`2026-01-02` becomes `2026-01-02T00:00:00+01:00`. Any other value stays as it is."""
    instant = None if zone is UTC else as_instant(value, zone)
    return instant.isoformat() if instant and instant.tzinfo is zone else value


def needs_instants(test: Predicate, zone: tzinfo) -> bool:
    """Whether an upstream that compares stored text could differ from the policy on a time with no zone."""
    return any(
        (isinstance(operand, Time) and (operand.is_date or bool(operand.offset) or zone is not UTC))
        or (zone is not UTC and as_instant(operand) is not None)
        for operand in test.operands
    )
