"""Builds the body that goes upstream: unwritable changes out, protected values carried over."""

from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Iterator
from collections.abc import Collection as Container
from dataclasses import dataclass, field
from itertools import filterfalse, islice
from typing import Any, Final

from gateway.errors import Reason, Refusal, malformed
from gateway.policy.model.blocks import block_ids
from gateway.policy.model.fields import ALL_FIELDS, NO_FIELDS, FieldSet, field_set
from gateway.policy.model.masks import is_masked_copy
from gateway.policy.model.schema import Conventions
from gateway.policy.model.values import CONTAINERS, Path, Row, dotted, members, nest, overlay, same, slots
from gateway.policy.read.pruning import opened
from gateway.policy.write.compare import (
    fingerprint,
    first_at,
    holds_protected,
    row_id,
    unchanged,
    unwritable_changes,
    visible,
)
from gateway.policy.write.names import is_plain_name

_DROP: Final = object()


@dataclass(slots=True)
class Merge:
    """Nothing here assumes that the upstream keeps what a nested value omits.

    So an omitted value is carried over if it is protected, or `pinned`: tested by a rule, which has to
    know what the row will hold.
    """

    conventions: Conventions
    pinned: Container[Path]  # With every prefix.
    stripped: set[Path] = field(default_factory=set)
    lost: int = 0  # How many of the caller's values were stripped.
    overridden: dict[Path, int] = field(default_factory=dict)  # What each `set` adds to `lost`.
    # Array rows that the write removes: the list's path, the row's id, and what was writable of it.
    dropped: list[tuple[Path, str, FieldSet]] = field(default_factory=list)

    def row(
        self, sent: Row, stored: Row | None, writable: FieldSet, readable: FieldSet, replaces: bool
    ) -> Row:
        keep, writable = self.conventions.format_keys, writable.without_masks()
        # Only a rule that names such a key lets it through.
        if odd := [key for key in sent if not is_plain_name(key) and key not in writable.named]:
            writable &= field_set(True, dict.fromkeys(odd, NO_FIELDS))
            self.stripped |= {(key,) for key in odd if key not in (stored or ())}
        return self._object(sent, stored, writable, readable, (), keep, carry=replaces)

    def force(self, sent: Row, forced: dict[Path, Any], stored: Row | None, readable: FieldSet) -> Row:
        """The body with the forced values. Those of the caller that they replace are stripped."""
        for path, value in forced.items():
            lost = self.lost
            for place, mine in _replaced(sent, path, value):
                old = first_at(stored, place)
                is_masked = is_masked_copy(mine, old, readable.mask_at(place))
                if is_masked or unchanged(mine, old, readable.at(place), self.conventions):
                    self.lost += 1  # No offence, but a rule that lets the caller keep it is preferred.
                else:
                    self.strip(place, mine)
            if self.lost > lost:
                self.overridden[path] = self.lost - lost
            sent = overlay(sent, nest(path, value))
        return sent

    def files(self, sent: tuple[str, ...], may_upload: Callable[[str], bool]) -> tuple[str, ...]:
        for name in filterfalse(may_upload, sent):
            self.strip((name,))
        return tuple(filter(may_upload, sent))

    def strip(self, path: Path, value: Any = None) -> None:
        self.stripped.add(path)
        self.lost += _count_values(value)

    def _object(
        self,
        sent: Row,
        stored: Row | None,
        writable: FieldSet,
        readable: FieldSet,
        path: Path,
        keep: tuple[str, ...],
        carry: bool,
    ) -> Row:
        conventions, old = self.conventions, stored or {}
        holder = self._once_stripped(sent, writable, keep) if stored is None else stored
        merged = {}
        for key, value in sent.items():
            if key not in keep:
                may_write = opened(writable, key, holder, conventions)
                may_read = opened(readable, key, holder, conventions)
                if may_write is NO_FIELDS and is_masked_copy(value, old.get(key), readable.masks.get(key)):
                    continue
                value = self._value(value, old.get(key), may_write, may_read, (*path, key))
            if value is not _DROP:
                merged[key] = value
        for key, value in old.items() if carry else ():
            if key in merged:
                continue
            at_will = opened(writable, key, old, conventions) & opened(readable, key, old, conventions)
            if at_will is not ALL_FIELDS or key in keep or (*path, key) in self.pinned:
                merged[key] = value
        return merged

    def _once_stripped(self, sent: Row, writable: FieldSet, keep: tuple[str, ...]) -> Row:
        """A new object as a `when` must see it: a value that will not be written satisfies none."""
        while writable.conditional:
            kept = {**visible(sent, writable, self.conventions), **{k: sent[k] for k in keep if k in sent}}
            if kept == sent:
                break
            sent = kept
        return sent

    def _value(self, sent: Any, stored: Any, writable: FieldSet, readable: FieldSet, path: Path) -> Any:
        if writable is NO_FIELDS:
            if not unchanged(sent, stored, readable, self.conventions):
                self.strip(path, sent)
            return _DROP
        if writable is ALL_FIELDS and path not in self.pinned and readable in (ALL_FIELDS, NO_FIELDS):
            return sent
        if type(sent) is not type(stored) and holds_protected(stored, writable, self.conventions):
            raise _erases(path)
        if type(sent) is not type(stored) and type(stored) is list:
            self._drop(stored, writable, path)
        if type(sent) is dict:
            old = stored if type(stored) is dict else None
            return self._object(sent, old, writable, readable, path, (), carry=True)
        if type(sent) is list:
            return self._list(sent, stored if type(stored) is list else [], writable, readable, path)
        if sent is None or writable is ALL_FIELDS:
            return sent
        # An upstream may read an object out of a string, and with it the fields that are not granted.
        if not unchanged(sent, stored, readable, self.conventions):
            self.strip(path)
        return _DROP

    def _list(
        self, sent: list[Any], stored: list[Any], writable: FieldSet, readable: FieldSet, path: Path
    ) -> list[Any]:
        conventions = self.conventions
        ids = [key for row in sent if (key := row_id(row, conventions)) is not None]
        if len(ids) != len(set(ids)) and writable is not ALL_FIELDS:
            raise malformed(f"Two rows of {dotted(path)} have the same id.")
        unmatched = _Unmatched(stored, readable, conventions)
        merged: list[Any] = []
        for member in sent:
            old = unmatched.take(member)
            if type(member) is dict:
                merged.append(self._object(member, old, writable, readable, path, conventions.row_keys, True))
            elif type(member) is list:
                merged.append(self._list(member, old or [], writable, readable, path))
            elif writable.rest or member is None or old is not None:
                merged.append(member)
            else:
                self.strip(path)
        if any(holds_protected(row, writable, conventions, in_list=True) for row in unmatched.rows()):
            raise _erases(path)
        self._drop(unmatched.rows(), writable, path)
        return merged

    def _drop(self, rows: list[Any], writable: FieldSet, path: Path) -> None:
        keys = () if writable is ALL_FIELDS else (row_id(row, self.conventions) for row in rows)
        self.dropped += [(path, key, writable) for key in keys if key is not None]

    def check_dropped(self, in_all_locales: Row) -> None:
        """A row that all locales share may hold a protected value in one that is not being written."""
        conventions = self.conventions
        for path, key, writable in self.dropped:
            rows = [row for row in members(in_all_locales, path) if row_id(row, conventions) == key]
            if any(unwritable_changes(rows, [], writable, conventions, path)):
                raise _erases(path)


class _Unmatched:
    """The stored rows of a list that no sent row has claimed yet."""

    def __init__(self, stored: list[Any], readable: FieldSet, conventions: Conventions) -> None:
        self._conventions = conventions
        self._by_id: dict[str, Row] = {}
        self._others: dict[int, tuple[Any, Any]] = {}  # By position: the row, and what the caller sees of it.
        self._by_look: dict[Hashable, deque[int]] = defaultdict(deque)
        self._by_block: dict[tuple[str, str], deque[int]] = defaultdict(deque)
        for position, row in enumerate(stored):
            key = row_id(row, conventions)
            if key is None or key in self._by_id:
                self._others[position] = row, (seen := visible(row, readable, conventions))
                self._by_look[fingerprint(seen)].append(position)
                for block in block_ids(row, conventions):
                    self._by_block[block].append(position)
            else:
                self._by_id[key] = row

    def take(self, sent: Any) -> Any:
        """By id; a row that has none, while it looks the same to the caller or holds the same block."""
        key, row_type = row_id(sent, self._conventions), self._conventions.row_type
        if key is not None:
            old = self._by_id.get(key)
            if old is None or (row_type in sent and sent[row_type] != old.get(row_type or "")):
                return None
            return self._by_id.pop(key)
        for position in self._left(self._by_look.get(fingerprint(sent)), sent):
            row, seen = self._others[position]
            if same(sent, seen) and same(seen, sent):
                del self._others[position]
                return row
        return self._take_by_block(sent)

    def _take_by_block(self, sent: Any) -> Any:
        """A rich-text node has no id, but a block in it has."""
        blocks = block_ids(sent, self._conventions)
        firsts = [at for block in blocks for at in islice(self._left(self._by_block.get(block), sent), 1)]
        return self._others.pop(min(firsts))[0] if firsts else None

    def _left(self, positions: deque[int] | None, sent: Any) -> Iterator[int]:
        """Those of the positions whose row is not taken and is of the sent one's type."""
        while positions and positions[0] not in self._others:
            positions.popleft()
        return (
            at for at in positions or () if at in self._others and type(self._others[at][0]) is type(sent)
        )

    def rows(self) -> list[Any]:
        return [*self._by_id.values(), *(row for row, _ in self._others.values())]


def _replaced(sent: Row, path: Path, value: Any) -> Iterator[tuple[Path, Any]]:
    """What forcing a value takes out of the body: another value there, or a null on the way to it."""
    for length in range(1, len(path) + 1):
        for holder, key in slots(sent, path[:length]):
            mine = holder[key]
            if not (same(mine, value) if length == len(path) else type(mine) in CONTAINERS):
                yield path[:length], mine


def _count_values(value: Any) -> int:
    if type(value) is dict:
        return max(1, sum(map(_count_values, value.values())))
    return max(1, sum(map(_count_values, value))) if type(value) is list else 1


def _erases(path: Path) -> Refusal:
    message = f"This would erase a value in {dotted(path)} that you may not write."
    return Refusal(Reason.PROTECTED_VALUE, message, fields=(dotted(path),))
