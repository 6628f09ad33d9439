"""Sets of field paths, as a tree. The one implementation behind enforcement, the tools and the editor."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import lru_cache, reduce
from typing import TypeAlias

from gateway.policy.model.conditions import ALL_ROWS, NO_ROWS, And, Condition, all_of
from gateway.policy.model.masks import Mask
from gateway.policy.model.values import Path

FieldCondition: TypeAlias = tuple[Condition, "FieldSet"]
Opening: TypeAlias = tuple[str, "FieldSet"]  # A key whose `when` holds, and what that grants of it.


class FieldSet:
    """Which keys of an object are granted, and how much of each. Immutable.

    `rest` covers the keys that `named` leaves out. `conditional` grants more of a key where the object
    that holds it passes a condition. Compare with `ALL_FIELDS` and `NO_FIELDS` by identity.

    `masks` show something of keys that are not granted. Only the pruner reads them: to every other
    question a masked key is a hidden one, so it cannot be queried or written.
    """

    __slots__ = ("_hash", "conditional", "has_conditions", "has_masks", "masks", "named", "rest")

    def __init__(
        self,
        rest: bool,
        named: Mapping[str, FieldSet],
        conditional: Mapping[str, tuple[FieldCondition, ...]],
        masks: Mapping[str, Mask] | None = None,
    ) -> None:
        self.rest = rest
        self.named = named
        self.conditional = conditional
        self.has_conditions: bool = bool(conditional) or any(child.has_conditions for child in named.values())
        self.masks = masks or {}
        below = (*named.values(), *(more for ways in conditional.values() for _, more in ways))
        self.has_masks: bool = bool(masks) or any(child.has_masks for child in below)
        self._hash = hash((rest, *(frozenset(part.items()) for part in (named, conditional, self.masks))))

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, FieldSet)
            and (self.rest, self.named, self.conditional) == (other.rest, other.named, other.conditional)
            and self.masks == other.masks
        )

    def __repr__(self) -> str:
        when, masks = list(self.field_conditions()), list(self.masked())
        return f"FieldSet(include={self.included()}, exclude={self.excluded()}, when={when}, mask={masks})"

    def __or__(self, other: FieldSet) -> FieldSet:
        return _union(self, other)

    def __and__(self, other: FieldSet) -> FieldSet:
        return _intersection(self, other)

    def child(self, key: str) -> FieldSet:
        """What is granted of one key, whatever the object holds."""
        found = self.named.get(key)
        return found if found is not None else ALL_FIELDS if self.rest else NO_FIELDS

    def widest_child(self, key: str) -> FieldSet:
        """What is granted of one key if all of its `when` conditions hold."""
        if key not in self.conditional:
            return self.child(key)
        return union_of([self.child(key), *(fields for _, fields in self.conditional[key])])

    def may_grant(self, key: str) -> bool:
        return key in self.conditional or self.child(key) is not NO_FIELDS

    def at(self, path: Path) -> FieldSet:
        return reduce(FieldSet.child, path, self)

    def grants(self, path: Path) -> bool:
        """Whether the whole value at the path is granted, with no condition."""
        return self.at(path) is ALL_FIELDS

    def touches(self, path: Path) -> bool:
        """Whether any part of the value at the path can be granted."""
        return reduce(FieldSet.widest_child, path, self) is not NO_FIELDS

    def without(self, paths: Iterable[Path]) -> FieldSet:
        return reduce(_intersection, (_along(path, True, NO_FIELDS) for path in paths), self)

    def when(self, path: Path, condition: Condition, mask: Mask | None = None) -> FieldSet:
        """Grants the path only where the object that holds it passes the condition. Elsewhere, the mask."""
        key = path[-1]
        holder = field_set(
            True, {key: NO_FIELDS}, {key: ((condition, ALL_FIELDS),)}, {key: mask} if mask else {}
        )
        return self & _along(path[:-1], True, holder)

    def mask_at(self, path: Path) -> Mask | None:
        return self.at(path[:-1]).masks.get(path[-1])

    def masked(self, prefix: Path = ()) -> Iterator[tuple[Path, Mask]]:
        yield from (((*prefix, key), mask) for key, mask in sorted(self.masks.items()))
        for key in sorted(self._keys()) if self.has_masks else ():
            yield from self.widest_child(key).masked((*prefix, key))

    def without_masks(self) -> FieldSet:
        """The set with its masked keys hidden."""
        if not self.has_masks:
            return self
        return field_set(
            self.rest,
            {key: child.without_masks() for key, child in self.named.items()},
            {
                key: [(when, more.without_masks()) for when, more in ways]
                for key, ways in self.conditional.items()
            },
        )

    def rewritten(self, change: Callable[[Condition, Path], Condition], holder: Path = ()) -> FieldSet:
        """The set with each `when` changed. `change` also gets the path of the object that it tests."""
        if not self.has_conditions:
            return self
        return field_set(
            self.rest,
            {key: child.rewritten(change, (*holder, key)) for key, child in self.named.items()},
            {
                key: [(change(when, holder), more.rewritten(change, (*holder, key))) for when, more in ways]
                for key, ways in self.conditional.items()
            },
            self.masks,
        )

    def included(self, prefix: Path = ()) -> list[Path]:
        """The paths that a routes file would list under `include` for this set. `()` is `"*"`."""
        if self.rest:
            return [prefix]
        return [
            path for key in sorted(self._keys()) for path in self.widest_child(key).included((*prefix, key))
        ]

    def excluded(self, prefix: Path = ()) -> list[Path]:
        found: list[Path] = []
        for key in sorted(self._keys()):
            child = self.widest_child(key)
            # "Everything, but of this key only a part" has no spelling. The narrower reading is the safe one.
            is_left_out = child is NO_FIELDS or (self.rest and not child.rest)
            found += [(*prefix, key)] if is_left_out else child.excluded((*prefix, key))
        return found

    def field_conditions(self, prefix: Path = ()) -> Iterator[tuple[Path, Condition]]:
        for key, field_conditions in self.conditional.items():
            for condition, fields in field_conditions:
                yield (*prefix, key), condition
                yield from fields.field_conditions((*prefix, key))
        for key, child in self.named.items():
            yield from child.field_conditions((*prefix, key))

    def paths(self, prefix: Path = ()) -> Iterator[Path]:
        """Every path that the set treats apart from its siblings."""
        for key in {*self._keys(), *self.masks}:
            yield (*prefix, key)
            for fields in (self.child(key), *(fields for _, fields in self.conditional.get(key, ()))):
                yield from fields.paths((*prefix, key))

    def _keys(self) -> set[str]:
        return {*self.named, *self.conditional}


ALL_FIELDS = FieldSet(True, {}, {})
NO_FIELDS = FieldSet(False, {}, {})


def field_set(
    rest: bool,
    named: Mapping[str, FieldSet],
    conditional: Mapping[str, Iterable[FieldCondition]] | None = None,
    masks: Mapping[str, Mask] | None = None,
) -> FieldSet:
    """Builds a set in its one normal form."""
    default = ALL_FIELDS if rest else NO_FIELDS
    children = dict(named)
    remaining: dict[str, tuple[FieldCondition, ...]] = {}
    for key, field_conditions in (conditional or {}).items():
        undecided: list[FieldCondition] = []
        for condition, fields in field_conditions:
            if condition is ALL_ROWS:
                children[key] = children.get(key, default) | fields
            elif condition is not NO_ROWS and fields is not NO_FIELDS:
                undecided.append((condition, fields))
        granted = children.get(key, default)
        if useful := tuple(
            field_condition
            for field_condition in dict.fromkeys(undecided)
            if granted | field_condition[1] != granted
        ):
            remaining[key] = useful
    children = {key: child for key, child in children.items() if child is not default}
    masks = {key: mask for key, mask in (masks or {}).items() if children.get(key, default) is NO_FIELDS}
    return FieldSet(rest, children, remaining, masks) if children or remaining or masks else default


@lru_cache(maxsize=8192)
def with_open(fields: FieldSet, openings: tuple[Opening, ...]) -> FieldSet:
    """The set for an object that passes just these `when` conditions, with none left on the top level."""
    named = dict(fields.named)
    for key, more in openings:
        named[key] = named.get(key, fields.child(key)) | more
    return field_set(fields.rest, named, masks=fields.masks)


def only(paths: Iterable[Path]) -> FieldSet:
    """Exactly these paths and what lies beneath them. The empty path is everything."""
    return _only(tuple(paths))


@lru_cache(maxsize=8192)
def _only(paths: tuple[Path, ...]) -> FieldSet:
    return union_of(_along(path, False, ALL_FIELDS) for path in paths)


def union_of(sets: Iterable[FieldSet]) -> FieldSet:
    return reduce(_union, sets, NO_FIELDS)


@lru_cache(maxsize=8192)
def _along(path: Path, rest: bool, end: FieldSet) -> FieldSet:
    for key in reversed(path):
        end = field_set(rest, {key: end})
    return end


@lru_cache(maxsize=8192)
def _union(left: FieldSet, right: FieldSet) -> FieldSet:
    if left is ALL_FIELDS or right is NO_FIELDS or left == right:
        return left
    if right is ALL_FIELDS or left is NO_FIELDS:
        return right
    return field_set(
        left.rest or right.rest,
        {key: left.child(key) | right.child(key) for key in {**left.named, **right.named}},
        {
            key: left.conditional.get(key, ()) + right.conditional.get(key, ())
            for key in {**left.conditional, **right.conditional}
        },
        {**left.masks, **{key: mask | left.masks.get(key, mask) for key, mask in right.masks.items()}},
    )


@lru_cache(maxsize=8192)
def _intersection(left: FieldSet, right: FieldSet) -> FieldSet:
    if left is NO_FIELDS or right is ALL_FIELDS or left == right:
        return left
    if right is NO_FIELDS or left is ALL_FIELDS:
        return right

    def ways(fields: FieldSet, key: str) -> list[FieldCondition]:
        return [(ALL_ROWS, fields.child(key)), *fields.conditional.get(key, ())]

    return field_set(
        left.rest and right.rest,
        {key: left.child(key) & right.child(key) for key in {**left.named, **right.named}},
        {
            key: _unabsorbed(
                (all_of([left_condition, right_condition]), left_fields & right_fields)
                for left_condition, left_fields in ways(left, key)
                for right_condition, right_fields in ways(right, key)
            )
            for key in {**left.conditional, **right.conditional}
        },
        {**_shared_masks(left, right), **_shared_masks(right, left)},
    )


def _shared_masks(fields: FieldSet, other: FieldSet) -> dict[str, Mask]:
    """The set's masks, as far as the other shows those keys too."""
    return {
        key: mask & other.masks.get(key, mask)
        for key, mask in fields.masks.items()
        if key in other.masks or other.child(key) is ALL_FIELDS
    }


def _unabsorbed(ways: Iterable[FieldCondition]) -> list[FieldCondition]:
    """Drops `a and b` where `a` alone grants as much. Else the ways would double with each intersection."""
    by_size: dict[int, list[tuple[frozenset[Condition], FieldCondition]]] = {}
    for way in ways:
        tests = frozenset(way[0].parts if isinstance(way[0], And) else [way[0]])
        by_size.setdefault(len(tests), []).append((tests, way))
    kept: list[tuple[frozenset[Condition], FieldCondition]] = []
    for size in sorted(by_size):
        kept += [
            (tests, way)
            for tests, way in by_size[size]
            if not any(fewer < tests and fields | way[1] == fields for fewer, (_, fields) in kept)
        ]
    return [way for _, way in kept]
