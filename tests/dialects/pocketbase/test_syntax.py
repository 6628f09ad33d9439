"""The grammar of a caller's filter, without a server."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.dialects.pocketbase.clauses import among, grouped
from gateway.dialects.pocketbase.literals import quoted
from gateway.dialects.pocketbase.syntax import parse_filter
from gateway.errors import Reason, Refusal
from gateway.limits import Limits
from gateway.policy.model.conditions import And, Or, Predicate


def parse(text):
    return parse_filter(text, Limits())


def reprinted(term):
    return term.value.printed((term.path, *term.others))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("title = 'it\\'s \"x\"'", 'title="it\'s \\"x\\""'),
        ("a.b:each ?!~ '\\%' // note", 'a.b:each?!~"\\\\%"'),
        ("-1.5 <= views", "-1.5<=views"),
        ("due<@todayEnd", "due<@todayEnd"),
        ("done != NULL", "done!=null"),
        ("strftime( '%Y', due ) = title", 'strftime("%Y",due)=title'),
    ],
)
def test_a_comparison_is_printed_from_its_parts(text, expected):
    assert reprinted(parse(text)) == expected


def test_and_binds_tighter_than_or():
    tree = parse("a=1 || b=1 && c=1")
    assert isinstance(tree, Or) and isinstance(tree.parts[1], And)


def test_every_field_of_a_comparison_is_named_to_the_policy():
    term = parse("geoDistance(a.lon, a.lat, 1, 2) < reach")
    assert (term.path, term.others) == (("a", "lon"), (("a", "lat"), ("reach",)))


@pytest.mark.parametrize(
    "text",
    [
        " ",
        "()",
        "a",
        "a==1",
        "a<>1",
        "!(a=1)",
        "a=1 and b=1",
        "a=1)",
        "(a=1",
        "a='x",
        "a='x\\'",
        "a=1e3",
        "a=1 /* */",
        "a:nope=1",
        "a:lower:each=1",
        "a.b:lower.c=1",
        "@nope=1",
        "f(a)=1",
        "a='\x00'",
        "é=1",
    ],
)
def test_what_is_not_in_the_grammar_is_malformed(text):
    with pytest.raises(Refusal) as refused:
        parse(text)
    assert refused.value.reason is Reason.MALFORMED


@pytest.mark.parametrize(
    "text", ["(" * 50 + "a=1" + ")" * 50, "strftime(" * 300, "||".join(["a=1"] * 201), f"a='{'x' * 3500}'"]
)
def test_a_huge_filter_is_over_a_limit(text):
    with pytest.raises(Refusal) as refused:
        parse(text)
    assert refused.value.reason is Reason.LIMIT_EXCEEDED


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.text("\\\"'()/&|=nt \né", max_size=12))
def test_any_text_stays_one_literal(text):
    assert reprinted(parse(f"a={quoted(text)}")) == f"a={quoted(text)}"


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.booleans(), st.lists(st.tuples(st.sets(st.sampled_from("abc")), st.booleans()), max_size=4))
def test_sets_of_ids_merge_as_their_conditions_do(is_and, sets):
    merged = grouped(is_and, [among(*each) for each in sets])
    for key in "abcd":
        expected = (all if is_and else any)((key in ids) != negated for ids, negated in sets)
        is_ids = isinstance(merged, Predicate)
        assert ((key in merged.value) != merged.negated if is_ids else merged.value) == expected
