"""Puts as much of a condition into list parameters as WordPress can take."""

from collections.abc import Iterator, Sequence

from gateway.dialects.wordpress.conventions import FILE_FIELD, STATUS
from gateway.dialects.wordpress.query import ANY_OF, excluding, id_params
from gateway.dialects.wordpress.site import Params, Resource
from gateway.policy.model.conditions import (
    ALL_ROWS,
    NO_ROWS,
    And,
    Condition,
    Constant,
    Leaf,
    NativeFilter,
    Op,
    Or,
    Predicate,
    all_of,
    none_of,
    one_of,
    rewrite,
)
from gateway.policy.model.evaluate import compile_condition
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Path, as_integer, id_key

NO_ID = 2**53 - 1  # An empty list is no filter, so this stands for one.

_COMMENT_STATUS = {("approved",): "approve", ("approved", "hold"): "all"}


def conjuncts(condition: Condition) -> Iterator[Condition]:
    if isinstance(condition, And):
        for part in condition.parts:
            yield from conjuncts(part)
    elif condition is not ALL_ROWS:
        yield condition


def listed_ids(condition: Condition) -> tuple[Path, list[int]] | None:
    """If the condition says no more than that a field holds one of some ids."""
    match condition:
        case Predicate(path, Op.IN, values, False) | NativeFilter(path, "in", values):
            keys = (as_integer(id_key(value) or "") for value in values)
            # WordPress would take -5 for 5.
            return path, [key for key in keys if key is not None and 0 <= key <= NO_ID]
        case Or(parts):
            found = [listed for part in parts if (listed := listed_ids(part))]
            if len(found) == len(parts) and len({path for path, _ in found}) == 1:
                return found[0][0], list(dict.fromkeys(key for _, keys in found for key in keys))
    return None


def by_status(
    resource: Resource, collection: Collection, where: Condition, asked: Sequence[str]
) -> tuple[Params, Condition]:
    """The statuses on which the condition can hold, and what is left of it on those."""

    def given(status: str | None) -> Condition:
        def settled(leaf: Leaf) -> Condition:
            if isinstance(leaf, NativeFilter) and (leaf.path, leaf.operator) == (STATUS, ANY_OF):
                return ALL_ROWS  # It says what was asked.
            if leaf.path != STATUS or not isinstance(leaf, Predicate):
                return leaf
            return Constant(bool(compile_condition(leaf, collection, True)({"status": status})))

        return rewrite(where, settled)

    if not asked:
        return {}, where if "status" in resource.fields else given(None)
    cases = {status: rest for status in asked if (rest := given(status)) is not NO_ROWS}
    if not cases:
        return {}, NO_ROWS
    statuses, left = tuple(cases), next(iter(cases.values())) if len(set(cases.values())) == 1 else where
    if resource.kind != "comment":
        return {"status": ",".join(statuses)}, left
    # A list of comments takes one word.
    word = _COMMENT_STATUS.get(statuses, statuses[0] if len(statuses) == 1 else "any")
    is_wider = word == "any" and statuses != resource.statuses
    return {"status": word}, all_of([left, one_of(STATUS, statuses)]) if is_wider else left


def say(resource: Resource, parts: list[Condition], params: Params) -> tuple[Params, list[Condition]]:
    """The parameters with those of the ANDed parts added that they can say, and the other parts."""
    params, by_field = dict(params), id_params(resource)
    unsaid = [part for part in parts if not _say_ids(resource, part, params, by_field)]
    unsaid = [
        part for part in unsaid if not (isinstance(part, NativeFilter) and _say_term(part, params, by_field))
    ]
    return {name: [NO_ID] if value == [] else value for name, value in params.items()}, unsaid


def _say_ids(resource: Resource, part: Condition, params: Params, by_field: dict[Path, str]) -> bool:
    listed = (("id",), []) if part is NO_ROWS else listed_ids(part)
    if listed is None or listed[0] not in by_field:
        return False
    name, keys = by_field[listed[0]], listed[1]
    if 0 in keys and name != "parent":  # Elsewhere it has a meaning of its own.
        return False
    old, new = params.get(name, keys), set(keys)
    if resource.is_taxonomy(name) and not (new <= set(old) or set(old) <= new):
        return False  # A post may have one term of each list.
    params[name] = [key for key in old if key in new]
    return True


def _say_term(term: NativeFilter, params: Params, by_field: dict[Path, str]) -> bool:
    """A caller's own. A list of ids cancels the list of those to leave out, and `sticky=false`."""
    name = term.operator
    if name in params or name in (ANY_OF, FILE_FIELD):
        return False
    listing = by_field.get(term.path, "")
    if name == excluding(listing) and listing in ("include", "author", "parent") and listing in params:
        left_out = set(term.value)
        params[listing] = [key for key in params[listing] if key not in left_out]
    elif name == "sticky" and not term.value and "include" in params:
        return False
    else:
        params |= native_params(term)
    return True


def native_params(term: NativeFilter) -> Params:
    value = term.value
    if type(value) is tuple:
        value = dict(value) if type(value[0]) is tuple else list(value)
    return {term.operator: value}


def as_test(term: NativeFilter) -> Condition | None:
    """The same as a test on a row, where its meaning is that plain."""
    if term.operator == ANY_OF:
        return one_of(term.path, term.value)
    if term.operator == "sticky":
        return one_of(term.path, [term.value])
    is_excluding = type(term.value) is tuple and type(term.value[0]) is int
    return none_of(term.path, term.value) if is_excluding else None
