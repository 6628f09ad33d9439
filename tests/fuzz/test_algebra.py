"""The policy's algebra against the models."""

from itertools import count, product
from operator import or_

from hypothesis import example, given
from hypothesis import strategies as st

from gateway.policy.model.conditions import ALL_ROWS, all_of, any_of, implies, leaves, negation, one_of
from gateway.policy.model.evaluate import compile_condition
from gateway.policy.model.fields import ALL_FIELDS, NO_FIELDS, only
from gateway.policy.model.schema import Collection
from gateway.policy.model.simplify import simplified
from gateway.policy.read.pruning import opened, prune
from tests.fuzz.budget import examples
from tests.fuzz.models import (
    ROWS,
    Combined,
    Spelled,
    conditions,
    expressions,
    matching,
    passes,
    spellings,
    tests,
)
from tests.fuzz.values import anything, either

POSTS = Collection("posts")
LEAVES = list(product("abc", repeat=3))  # No set names `c`.


@examples(40)
@given(st.lists(conditions, max_size=3))
def test_groups_are_intersection_and_union(parts):
    assert matching(all_of(parts)) == matching(ALL_ROWS).intersection(*map(matching, parts))
    assert matching(any_of(parts)) == set().union(*map(matching, parts))


@examples(40)
@given(st.lists(either(tests, conditions), min_size=2, max_size=6))
def test_implies_is_sound(some):
    rows = {condition: matching(condition) for condition in some}
    for premise, conclusion in product(some, repeat=2):
        assert not implies(premise, conclusion) or rows[premise] <= rows[conclusion]
        assert implies(all_of([premise, conclusion]), any_of([premise, conclusion]))


@examples(40)
@given(conditions, either(st.just(ALL_ROWS), tests, conditions))
def test_simplifying_keeps_the_rows_and_adds_nothing(condition, known):
    short = simplified(condition, known)
    assert matching(short) & matching(known) == matching(condition) & matching(known)
    assert set(leaves(short)) <= set(leaves(condition))


@examples(40)
@given(conditions)
def test_a_row_test_agrees_with_the_model_and_never_guesses(condition):
    whole, partial = compile_condition(condition, POSTS, True), compile_condition(condition, POSTS)
    for row in ROWS:
        expected = passes(condition, row)
        assert whole(row) is partial(row) is expected
        assert whole({key: value for key, value in row.items() if value is not None}) is expected
        assert {partial({"a": row["a"]}), partial({"b": row["b"]}), partial({})} <= {expected, None}


_ids = st.sampled_from([1, "1", 2, "2", "01", "", "x", True, 1.0, "2020-01-01", "2020-01-01T00:00:00Z"])
_cells = either(_ids, _ids, _ids.map(lambda key: {"id": key}), anything)


@examples(40)
@given(expressions(field_conditions=2))
def test_union_and_intersection_of_fields_agree_with_the_model(expression):
    fields = expression.compiled()
    for path in LEAVES:
        verdicts = set()
        for flags in product([0, 1, 2], repeat=3) if fields.has_conditions else [(0, 0, 0)]:
            left = fields
            for key, flag in zip(path, flags, strict=True):
                left = opened(left, key, {"flag": flag}, POSTS.conventions)
            assert left is (ALL_FIELDS if expression.grants(path, flags) else NO_FIELDS)
            verdicts.add(left is ALL_FIELDS)
        assert fields.grants(path) <= all(verdicts)
        assert fields.touches(path) >= any(verdicts)


@examples(40)
@given(expressions(field_conditions=0), expressions(field_conditions=0))
def test_fields_have_one_normal_form(first, second):
    left, right = first.compiled(), second.compiled()
    alike = all(first.grants(path, ()) == second.grants(path, ()) for path in LEAVES)
    assert (left == right) == alike
    assert (left | right, hash(left & right)) == (right | left, hash(right & left))
    assert left | (left & right) == left & (left | right) == left


@examples(40)
@given(spellings(field_conditions=0))
def test_a_rules_fields_parse_to_the_same_set_once_spelled(spelling):
    fields = spelling.compiled()
    assert only(fields.included()).without(fields.excluded()) == fields


@examples(40)
@given(expressions(field_conditions=0))
@example(Combined(or_, Spelled([()], [("b",)], []), Spelled([("b", "a")], [], [])))
def test_combined_fields_are_never_spelled_wider_than_they_are(expression):
    fields = expression.compiled()
    assert only(fields.included()).without(fields.excluded()) | fields == fields


def _objects(depth):
    if not depth:
        return st.just("value")
    below = _objects(depth - 1)
    held = st.one_of(below, st.lists(below, max_size=2), st.sampled_from([None, "value", [["value"]]]))
    return st.fixed_dictionaries({"flag": st.integers(0, 2)}, optional=dict.fromkeys("abc", held))


def _texts(value, path=(), flags=()):
    """Each text, with its field path and the flags of the objects around it."""
    if type(value) is dict:
        for key, member in value.items():
            yield from _texts(member, (*path, key), (*flags, value.get("flag")))
    elif type(value) is list:
        for member in value:
            yield from _texts(member, path, flags)
    elif type(value) is str:
        yield value, path, flags


def _numbered(value, serials):
    if type(value) is dict:
        return {key: _numbered(member, serials) for key, member in value.items()}
    if type(value) is list:
        return [_numbered(member, serials) for member in value]
    return f"text {next(serials)}" if type(value) is str else value


@examples(40)
@given(expressions(field_conditions=1), st.lists(_objects(3), min_size=1, max_size=3))
def test_pruning_a_page_keeps_what_the_model_grants_and_nothing_else(expression, page):
    fields, rows, alone = expression.compiled(), _numbered(page, count()), _numbered(page, count())
    verdicts = {}
    for text, path, flags in _texts(rows):
        # Text where the set expects an object counts as one of that object's unnamed fields.
        padded = (*flags, 0, 0)
        verdicts[text] = expression.grants((*path, "c", "c")[:3], padded[:3])
    prune(rows, fields, POSTS.conventions, {})
    assert {text for text, _, _ in _texts(rows)} == {text for text, granted in verdicts.items() if granted}
    for row in alone:
        prune([row], fields, POSTS.conventions, {})
    assert alone == rows


@examples(100)
@given(st.lists(_ids, min_size=1, max_size=3), st.lists(either(_cells.map(lambda b: {"b": b}), _cells)))
def test_a_list_of_objects_passes_as_it_would_one_level_deeper(operands, members):
    """Only the shallow path has a quick way."""
    shallow, deep = (one_of(path, operands) for path in (("a", "b"), ("c", "a", "b")))
    for condition, same in ((shallow, deep), (negation(shallow), negation(deep))):
        verdict = compile_condition(condition, POSTS)({"a": members})
        assert verdict is compile_condition(same, POSTS)({"c": {"a": members}})
