"""Targets, query pairs, brackets, cookies and headers."""

from urllib.parse import parse_qsl

from hypothesis import given
from hypothesis import strategies as st
from multidict import CIMultiDict

from gateway.dialects import brackets
from gateway.http.server.headers import accepts_gzip
from gateway.http.server.target import parse_pairs, parse_target
from gateway.identity.cookies import cookie_value, without_cookie
from gateway.identity.origins import normal_origin
from gateway.messages import UpstreamRequest, encode, encode_pairs
from tests.fuzz.budget import examples, refusals
from tests.fuzz.values import either, text

pairs = st.lists(st.tuples(text, text), max_size=4)


def joined(*pieces, most=8):
    return st.lists(either(*[st.sampled_from(pieces)] * 4, text), max_size=most).map("".join)


@examples(100)
@given(joined("/", "a", "..", "?", "&", "=", "+", "%2F", "%2e", "%25", "%C3%A9", "%ff", "%0", "\udcff"))
def test_a_target_is_refused_or_survives_rebuilding(rest):
    with refusals("malformed"):
        segments, query = parse_target("/" + rest)
        assert not {"", ".", ".."} & set(segments)
        assert not set("/\\\0\r\n") & set("".join(segments))
        rebuilt = UpstreamRequest("GET", segments, query).target
        assert rebuilt.isascii()
        with refusals():
            assert parse_target(rebuilt) == (segments, query)


@examples(40)
@given(pairs)
def test_printed_pairs_mean_the_same_to_another_parser(query):
    printed = encode_pairs(query)
    assert parse_pairs(printed) == parse_qsl(printed, keep_blank_values=True) == query


_names = text.filter(lambda name: name and not name.isdigit() and not set(name) & set("[]"))
_filled = st.recursive(
    text,
    lambda inner: (
        st.lists(inner, min_size=1, max_size=12) | st.dictionaries(_names, inner, min_size=1, max_size=3)
    ),
    max_leaves=15,
)


@examples(40)
@given(_names, _filled)
def test_flattened_brackets_parse_to_the_same_tree(name, tree):
    flat = list(brackets.flatten(name, tree))
    assert brackets.parse(flat) == {name: tree}
    assert {brackets.root_of(key) for key, _ in flat} == {name}


@examples(100)
@given(
    st.lists(st.tuples(joined("a", "[a]", "[]", "[0]", "[00]", "[2]", "[a]" * 70, most=4), text), max_size=4)
)
def test_brackets_are_refused_or_keep_every_value_under_its_root(query):
    with refusals("malformed", "limit_exceeded"):
        tree = brackets.parse(query)
        kept = [value for name, branch in tree.items() for _, value in brackets.flatten(name, branch)]
        assert sorted(filter(None, kept)) == sorted(value for _, value in query if value)
        assert set(tree) == {brackets.root_of(key) for key, _ in query}


_cookies = joined("token", "t%6Fken", "=", ";", " ", "\t", '"', "\xa0", "\udca0", "a=b;", "token=c;")


@examples(100)
@given(_cookies)
def test_a_removed_cookie_is_gone_in_every_spelling(header):
    rest = without_cookie(f"{header};kept=1", "token")
    assert cookie_value(CIMultiDict(Cookie=rest), "token") is None
    assert cookie_value(CIMultiDict(Cookie=rest), "kept") == "1"
    assert without_cookie(rest, "token") == rest


@examples(40)
@given(_cookies, text)
def test_the_last_cookie_wins(header, value):
    headers = CIMultiDict([("Cookie", header), ("Cookie", f"token={encode(value)}")])
    assert cookie_value(headers, "token") == (value or None)


@examples(40)
@given(st.sampled_from(["http://", "HTTPS://", ""]), joined("A.test", "[::1]", ":80", ":0443", ":8", most=3))
def test_an_origin_has_one_normal_form(scheme, rest):
    origin = normal_origin(scheme + rest)
    assert origin is None or normal_origin(origin) == origin == origin.lower()


@examples(50)
@given(joined("br", "*", ",", ";q=", "0", ".5"), st.sampled_from(["0", "0.0", "0.001", "1"]))
def test_gzip_is_accepted_unless_its_weight_is_zero(others, weight):
    headers = CIMultiDict({"Accept-Encoding": f"{others}, GZIP; q={weight}"})
    assert accepts_gzip(headers) == (float(weight) > 0)
