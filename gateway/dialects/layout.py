"""The part of a dialect that knows the shape of replies: where rows sit, and documents inside them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from types import NoneType
from typing import Any

from gateway.errors import not_found, unexpected_reply, upstream_broken
from gateway.messages import Reply
from gateway.policy.facts import Record
from gateway.policy.model.values import NUMBERS, Path, Row, id_of, value_at
from gateway.policy.plan import Plan
from gateway.policy.read.embedded import Embedding

SCALARS = (str, bool, NoneType, *NUMBERS)


@dataclass(frozen=True, slots=True)
class Envelope:
    """What surrounds the rows in one kind of reply. The empty path is the whole reply.

    For `{"items": [...], "total": 7}`: `Envelope(("items",), (list,), kept=[("total",)], total=("total",))`.
    """

    rows: Path | None  # None if the reply holds no row.
    holds: tuple[type, ...] = (dict,)  # `dict` for one row, `list` for many.
    may_be_empty: bool = False  # Null, or another empty value, in place of the rows means that there is none.
    is_nullable: bool = False  # A single row that is withheld becomes null. Otherwise the reply is a 404.
    # A key beside the rows might hold documents, so it stays only if it is listed in `kept`, or is on the
    # top level with a value of a type in `harmless`. With None, every key stays.
    kept: Sequence[Path] | None = None
    harmless: tuple[type, ...] = ()
    total: Path | None = None
    page_size: Path | None = None
    page_count: Path | None = None
    problem: str | None = None  # What to say if the rows are not there.

    def rows_in(self, data: Any) -> list[Row]:
        """Also drops strange keys. A shape that does not fit is a 502."""
        if self.kept is not None:
            _retain(data, self.kept if self.rows is None else [self.rows, *self.kept], self.harmless)
        if self.rows is None:
            return []
        held = value_at(data, self.rows)
        if self.may_be_empty and not held and (type(data) is dict or not self.rows):
            return []
        rows: list[Row] = held if type(held) is list else [held]
        if type(held) not in self.holds or not set(map(type, rows)) <= {dict}:
            raise upstream_broken(self.problem) if self.problem else unexpected_reply()
        return rows

    def total_in(self, data: Any) -> int | None:
        total = None if self.total is None else value_at(data, self.total)
        return total if type(total) is int and total >= 0 else None


NO_DOCUMENTS = Envelope(None)  # The reply goes to the caller as it is, so be sure that it holds no row.


class Layout(ABC):
    locales: frozenset[str] = frozenset()  # Where the routes file lists them.
    is_offline = False  # The tools have given the rows, whole: no upstream has selected or hidden anything.

    @abstractmethod
    def envelope(self, plan: Plan, reply: Reply) -> Envelope:
        """For a reply of any status. A shape that is not known is a 502."""

    def records(self, plan: Plan, reply: Reply, rows: list[Row]) -> list[Record]:
        """Each of the envelope's rows, in order, with the key that look-ups find it by."""
        return [Record(row, id_of(row, plan.collection.conventions.id_field)) for row in rows]

    def embedding(self, plan: Plan, rows: list[Row], extras: Any = None) -> Embedding:
        """Readies top-level rows for pruning. `extras` are those of the request, if the dialect built it."""
        return Embedding()

    def finalize(self, plan: Plan, reply: Reply) -> None:
        """For every caller, after any pruning: what the upstream was not asked to do, such as a selection."""
        return None

    def documents(self, plan: Plan, reply: Reply) -> list[Record]:
        """The top-level rows of a reply."""
        rows = self.envelope(plan, reply).rows_in(reply.data)
        return self.records(plan, reply, rows) if rows else []

    def total(self, plan: Plan, reply: Reply) -> int | None:
        """How many rows the upstream has counted for a successful list or count, on all pages."""
        return self.envelope(plan, reply).total_in(reply.data)

    def withhold(self, plan: Plan, reply: Reply, shown: list[bool]) -> None:
        """Takes rows out of the reply and out of its count. `shown` has a flag for each of `documents`."""
        envelope = self.envelope(plan, reply)
        held = value_at(reply.data, envelope.rows or ())
        if type(held) is list:
            held[:] = [row for row, is_shown in zip(held, shown, strict=True) if is_shown]
            self.recount(plan, reply, envelope, shown.count(False))
        elif envelope.is_nullable:
            _put(reply.data, envelope.rows, None)
        else:
            raise not_found()

    def recount(self, plan: Plan, reply: Reply, envelope: Envelope, removed: int) -> None:
        if total := envelope.total_in(reply.data):
            total = max(0, total - removed)
            _put(reply.data, envelope.total, total)
            size = envelope.page_size and value_at(reply.data, envelope.page_size)
            if type(size) is int and size > 0:
                _put(reply.data, envelope.page_count, -(-total // size))


def _put(data: Any, path: Path | None, value: Any) -> None:
    if path:
        value_at(data, path[:-1])[path[-1]] = value


def _retain(data: Any, paths: Sequence[Path], harmless: tuple[type, ...] = ()) -> None:
    if type(data) is not dict or () in paths:
        return
    for key in [key for key, value in data.items() if type(value) not in harmless and (key,) not in paths]:
        below = [path[1:] for path in paths if path[0] == key]
        if below and type(data[key]) is dict:
            _retain(data[key], below)
        else:
            del data[key]
