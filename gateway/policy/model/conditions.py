"""The condition tree. Interpreters elsewhere test a row with it, print it as a filter or describe it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import UTC, timedelta, tzinfo
from enum import Enum
from typing import Any, TypeAlias

from gateway.policy.model.values import Id, Path


class Op(Enum):
    IN = "in"
    EXISTS = "exists"
    GT = "gt"
    GTE = "gte"
    LT = "lt"
    LTE = "lte"

    __hash__ = object.__hash__  # Enum's own runs in Python, and conditions are keys of caches.


@dataclass(frozen=True, slots=True)
class Variable:
    """`$CURRENT_USER`, `$CURRENT_ROLE`, `$CURRENT_TENANT`, `$CLAIM` with a path, or a Time."""

    name: str
    claim: Path = ()


@dataclass(frozen=True, slots=True)
class Time(Variable):
    """`$NOW` or `$TODAY`. It gets its value each time that it is used: see `times.instant_of`."""

    offset: timedelta = timedelta()
    shift: str = field(default="", compare=False, repr=False)  # The offset as it was written: `-24h`.
    zone: tzinfo = UTC  # Binding sets it.

    @property
    def is_date(self) -> bool:
        return self.name == "TODAY"


CURRENT_USER = Variable("CURRENT_USER")
CURRENT_ROLE = Variable("CURRENT_ROLE")
CURRENT_TENANT = Variable("CURRENT_TENANT")
NOW = Time("NOW")
CLAIM = "$CLAIM"  # Starts the path of a test on the caller, which binding turns into a constant.


@dataclass(frozen=True, slots=True)
class Reference:
    """An id with its collection: the operand for a relation that has several targets."""

    collection: str
    id: Id


@dataclass(frozen=True, slots=True)
class Predicate:
    """Some non-null member at `path` passes; negated, none does.

    `IN` takes a non-empty tuple of non-null operands, `EXISTS` none, the others one.
    Only `IN` and `EXISTS` are ever negated. Once bound to a caller, a Time is the only variable left.
    """

    path: Path
    op: Op
    value: Any = None
    negated: bool = False
    # Python holds True equal to 1; a filter does not.
    _types: tuple[type, ...] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_types", tuple(type(operand) for operand in self.operands))

    @property
    def operands(self) -> tuple[Any, ...]:
        return () if self.op is Op.EXISTS else self.value if self.op is Op.IN else (self.value,)

    @property
    def is_of_caller(self) -> bool:
        return self.path[:1] == (CLAIM,)


@dataclass(frozen=True, slots=True)
class NativeFilter:
    """A caller's own comparison. Only its dialect knows what `operator` and `value` mean."""

    path: Path
    operator: str
    value: Any
    others: tuple[Path, ...] = ()  # Further fields that the comparison reads.
    envelope: bool = False  # The path names the record around a version, not a field of the row.


@dataclass(frozen=True, slots=True)
class RelationMatch:
    """One and the same row of `collection`, reached through `path`, passes `condition`."""

    path: Path
    collection: str
    condition: Condition


@dataclass(frozen=True, slots=True)
class Some:
    """`$some`: one and the same row at `path` passes `condition`. Negated, it is `$none`.

    Once bound, `path` ends at a link to `target`, or at an array if there is no target. It crosses no link.
    """

    path: Path
    condition: Condition
    negated: bool = False
    target: str | None = None


@dataclass(frozen=True, slots=True)
class Can:
    """`$can`: the caller may do `action` on a row that `path` links to. Binding makes a `Some` of it."""

    path: Path
    action: str


@dataclass(frozen=True, slots=True)
class FieldComparison:
    """`$FIELD`: like a `Predicate` whose operands are the values at `other`. False if there are none."""

    path: Path
    op: Op
    other: Path
    negated: bool = False


@dataclass(frozen=True, slots=True)
class OtherTenant:
    """The row's own field at `path` holds a tenant besides these; negated, it holds no other.

    Only binding a `$can` makes one, and always beside a test that the row is in one of them.
    """

    path: Path
    tenants: tuple[Id, ...]
    negated: bool = False


@dataclass(frozen=True, slots=True)
class Not:
    """A caller's own negation. Rules never hold one."""

    condition: Condition


@dataclass(frozen=True, slots=True)
class And:
    parts: tuple[Condition, ...]


@dataclass(frozen=True, slots=True)
class Or:
    parts: tuple[Condition, ...]


class Constant(Enum):
    ALL_ROWS = True
    NO_ROWS = False


ALL_ROWS = Constant.ALL_ROWS
NO_ROWS = Constant.NO_ROWS

RowForm: TypeAlias = Some | FieldComparison | OtherTenant
CallersTerm: TypeAlias = NativeFilter | RelationMatch
Leaf: TypeAlias = Predicate | CallersTerm | RowForm | Can
Condition: TypeAlias = Constant | Leaf | Not | And | Or


def all_of(parts: Iterable[Condition]) -> Condition:
    return _group(parts, And, neutral=ALL_ROWS, decisive=NO_ROWS)


def any_of(parts: Iterable[Condition]) -> Condition:
    return _group(parts, Or, neutral=NO_ROWS, decisive=ALL_ROWS)


def _group(
    parts: Iterable[Condition], kind: type[And] | type[Or], neutral: Constant, decisive: Constant
) -> Condition:
    """Flattens, and folds constants away, so that no group is empty or holds a constant."""
    kept: list[Condition] = []
    for part in parts:
        if part is decisive:
            return decisive
        if part is not neutral:
            kept += part.parts if isinstance(part, kind) else (part,)
    try:
        kept = list(dict.fromkeys(kept)) if len(kept) > 1 else kept
    except TypeError:  # A caller's own comparison may hold a list. `filter_size` keeps those few.
        kept = [member for index, member in enumerate(kept) if kept.index(member) == index]
    return neutral if not kept else kept[0] if len(kept) == 1 else kind(tuple(kept))


def exists(path: Path, present: bool = True) -> Predicate:
    return Predicate(path, Op.EXISTS, negated=not present)


def one_of(path: Path, values: Iterable[Any]) -> Condition:
    """`$in`, and with one value equality and `$contains`. Null stands for no value."""
    listed = list(values)
    operands = tuple(value for value in listed if value is not None)
    matches = Predicate(path, Op.IN, operands) if operands else NO_ROWS
    return matches if len(operands) == len(listed) else any_of([matches, exists(path, False)])


def none_of(path: Path, values: Iterable[Any]) -> Condition:
    """`$nin`, and with one value `$ne`."""
    listed = list(values)
    operands = tuple(value for value in listed if value is not None)
    differs = Predicate(path, Op.IN, operands, negated=True) if operands else ALL_ROWS
    return differs if len(operands) == len(listed) else all_of([differs, exists(path)])


def some(path: Path, condition: Condition, negated: bool = False, target: str | None = None) -> Condition:
    return Constant(negated) if condition is NO_ROWS else Some(path, condition, negated, target)


def negation(condition: Condition) -> Condition:
    return Constant(not condition.value) if isinstance(condition, Constant) else Not(condition)


def rewrite(condition: Condition, change: Callable[[Leaf], Condition]) -> Condition:
    match condition:
        case Constant():
            return condition
        case And(parts):
            return all_of([rewrite(part, change) for part in parts])
        case Or(parts):
            return any_of([rewrite(part, change) for part in parts])
        case Not(inner):
            return negation(rewrite(inner, change))
    return change(condition)


def leaves(condition: Condition) -> Iterator[Leaf]:
    if isinstance(condition, Leaf):
        yield condition
    elif isinstance(condition, Not):
        yield from leaves(condition.condition)
    elif not isinstance(condition, Constant):
        for part in condition.parts:
            yield from leaves(part)


def conjuncts(condition: Condition) -> tuple[Condition, ...]:
    return condition.parts if isinstance(condition, And) else (condition,)


def is_rule(condition: Condition) -> bool:
    """Whether it is made of a rule's plain tests alone."""
    if isinstance(condition, And | Or):
        return all(map(is_rule, condition.parts))
    return isinstance(condition, Predicate)


def plain_tests(condition: Condition) -> Iterator[Predicate]:
    """What a rule reads, as tests with paths from the row. They do not mean the same as the rule.

    `links: {$none: {label: a}}` gives `links` has no value, and `links.label != a`.
    A bound link is not entered.
    """
    for leaf in leaves(condition):
        match leaf:
            case Predicate():
                yield leaf
            case Can(path) | OtherTenant(path):
                yield exists(path)
            case FieldComparison(path, _, other, negated):
                yield from (exists(path, not negated), exists(other))
            case Some(path, inner, negated, target):
                yield exists(path, not negated)
                for test in plain_tests(inner) if target is None else ():
                    flips = negated and test.op in (Op.IN, Op.EXISTS)
                    moved = test.path if test.is_of_caller else path + test.path
                    yield replace(test, path=moved, negated=test.negated != flips)


def claims_in(condition: Condition) -> Iterator[Path]:
    """The claims that it tests or compares with."""
    for test in plain_tests(condition):
        yield from (each.claim for each in test.operands if isinstance(each, Variable) and each.claim)
        if test.is_of_caller:
            yield test.path[1:]


def rewrite_tests(condition: Condition, change: Callable[[Leaf], Condition]) -> Condition:
    """Like `rewrite`, but goes inside each `Some`."""

    def changed(leaf: Leaf) -> Condition:
        if not isinstance(leaf, Some):
            return change(leaf)
        return some(leaf.path, rewrite_tests(leaf.condition, change), leaf.negated, leaf.target)

    return rewrite(condition, changed)


def prefixed(condition: Condition, prefix: Path) -> Condition:
    def moved(leaf: Leaf) -> Leaf:
        if isinstance(leaf, FieldComparison):
            leaf = replace(leaf, other=prefix + leaf.other)
        return leaf if CLAIM in leaf.path else replace(leaf, path=prefix + leaf.path)

    return rewrite(condition, moved)


def implies(premise: Condition, conclusion: Condition) -> bool:
    """Whether every row that passes `premise` provably passes `conclusion`. False means unproven."""
    if conclusion is ALL_ROWS or premise is NO_ROWS or premise == conclusion:
        return True
    if isinstance(premise, Or):
        return all(implies(part, conclusion) for part in premise.parts)
    if isinstance(conclusion, And):
        return all(implies(premise, part) for part in conclusion.parts)
    if isinstance(premise, And) and any(implies(part, conclusion) for part in premise.parts):
        return True
    if isinstance(conclusion, Or):
        return any(implies(premise, part) for part in conclusion.parts)
    if isinstance(premise, Some) and isinstance(conclusion, Some):
        narrow, wide = (conclusion, premise) if premise.negated else (premise, conclusion)
        return replace(narrow, condition=wide.condition) == wide and implies(narrow.condition, wide.condition)
    return (
        isinstance(premise, Predicate)
        and isinstance(conclusion, Predicate)
        and _narrower(premise, conclusion)
    )


def _narrower(premise: Predicate, conclusion: Predicate) -> bool:
    if premise.path != conclusion.path or premise.negated != conclusion.negated:
        return False
    if premise.negated:
        premise, conclusion = conclusion, premise
    if conclusion.op is Op.EXISTS:
        return True
    if premise.op is Op.IN and conclusion.op is Op.IN:
        return set(map(repr, premise.value)) <= set(map(repr, conclusion.value))
    margin = _difference(premise.value, conclusion.value)
    if margin is None:
        return False
    for strict, loose, sign in ((Op.GT, Op.GTE, 1), (Op.LT, Op.LTE, -1)):
        if {premise.op, conclusion.op} <= {strict, loose}:
            return bool(
                sign * margin > 0 or (margin == 0 and (premise.op is strict or conclusion.op is loose))
            )
    return False


def _difference(left: Any, right: Any) -> float | None:
    """Of two numbers, or of two times that differ only in their offsets."""
    if isinstance(left, Time) and isinstance(right, Time) and replace(left, offset=right.offset) == right:
        return (left.offset - right.offset).total_seconds()
    return left - right if {type(left), type(right)} <= {int, float} else None
