"""Each dialect's parsers, without a server, and its filters printed and parsed again."""

import asyncio
from urllib.parse import urlencode

import pytest
from hypothesis import given
from hypothesis import strategies as st
from multidict import CIMultiDict

from gateway import jsonio
from gateway.dialects import brackets
from gateway.dialects.filters import FilterBudget
from gateway.dialects.payload.where import parse_where, print_where
from gateway.dialects.pocketbase.syntax import parse_filter
from gateway.dialects.strapi.filters.parser import FilterParser
from gateway.dialects.strapi.filters.printing import joined, spelled
from gateway.http.server.target import parse_pairs
from gateway.limits import Limits
from gateway.messages import NO_BODY, Request
from gateway.policy.model.conditions import And, NativeFilter, Or, all_of, any_of, rewrite
from tests.fuzz.budget import examples, refusals
from tests.fuzz.calls import calls
from tests.fuzz.queries import payload_where, pocketbase_filter, queries
from tests.fuzz.sites import DJANGO_REST, JSON_SERVER, PAYLOAD, POCKETBASE, SITES, STRAPI, WORDPRESS
from tests.fuzz.values import either, text

_BAD_QUERY = ("malformed", "limit_exceeded", "unsupported", "query_denied")
_ROOMY = Limits(filter_depth=50, filter_size=1000)


@pytest.mark.parametrize("site", SITES.values(), ids=SITES)
@examples(30)
@given(data=st.data())
def test_a_dialect_parses_or_refuses_any_request(site, data):
    call, dialect = data.draw(calls(site)), site.settings.dialect
    request = Request(call.method, tuple(filter(None, call.segments)), call.query, CIMultiDict())
    if site is WORDPRESS:  # It parses by the site's schema, which it presumes when offline.
        dialect.work_offline({})
    with refusals(*_BAD_QUERY, "unknown_route", "credential_required", *["not_found"] * (site is WORDPRESS)):
        request = dialect.routes.canonical(request)
        operation = dialect.routes.route(request)
        asyncio.run(dialect.routes.prepare(operation, None))
        operation = dialect.routes.parse(operation, request, call.body)
        assert operation.body is None or type(operation.body) is dict


@examples(50)
@given(data=st.data())
def test_a_payload_where_parses_to_the_same_tree_once_printed(data):
    written = data.draw(payload_where(PAYLOAD, "posts"))
    with refusals(*_BAD_QUERY):
        tree = parse_where(written, FilterBudget(Limits()))
        if isinstance(tree, NativeFilter | And | Or):
            printed = jsonio.dumps(print_where(tree))
            with refusals():
                again = parse_where(printed.decode(), FilterBudget(_ROOMY))
            assert again == tree


def _pocketbase_text(tree):
    if isinstance(tree, NativeFilter):
        return tree.value.printed((tree.path, *tree.others))
    return "(" + (" && " if isinstance(tree, And) else " || ").join(map(_pocketbase_text, tree.parts)) + ")"


@examples(50)
@given(data=st.data())
def test_a_pocketbase_filter_parses_to_the_same_tree_once_printed(data):
    written = data.draw(pocketbase_filter(POCKETBASE, "posts"))
    with refusals(*_BAD_QUERY):
        tree = parse_filter(written, Limits())
        with refusals():
            assert parse_filter(_pocketbase_text(tree), _ROOMY) == tree


def _rest_list(site, collection, query):
    segments = tuple(site.routes[0].split("/", 1)[1].format(c=collection).split("/"))
    request, dialect = Request("GET", segments, query, CIMultiDict()), site.settings.dialect
    return dialect.routes.parse(dialect.routes.route(request), request, NO_BODY)


@pytest.mark.parametrize("site", [JSON_SERVER, DJANGO_REST], ids=lambda site: site.name)
@examples(50)
@given(data=st.data())
def test_a_rest_query_parses_to_the_same_query_once_printed_in_a_link(site, data):
    collection = next(iter(site.rows))
    written = data.draw(queries(site, collection))
    with refusals(*_BAD_QUERY):
        first = _rest_list(site, collection, written)
        with refusals():
            again = _rest_list(site, collection, parse_pairs(urlencode(first.native.params.own)))
        assert (again.query, again.native) == (first.query, first.native)


_strapi_paths = st.sampled_from([("title",), ("seo", "label"), ("owner", "org", "name")])
_strapi_terms = either(
    st.builds(NativeFilter, _strapi_paths, st.sampled_from(["$eq", "$ne", "$containsi"]), text),
    st.builds(
        NativeFilter, _strapi_paths, st.just("$in"), st.lists(text, min_size=1, max_size=12).map(tuple)
    ),
    st.builds(NativeFilter, _strapi_paths, st.sampled_from(["$null", "$notNull"]), st.just(True)),
)
_strapi_trees = st.recursive(
    _strapi_terms,
    lambda inner: st.one_of(st.lists(inner, min_size=2, max_size=3).map(group) for group in (all_of, any_of)),
    max_leaves=6,
)


@examples(50)
@given(_strapi_trees)
def test_a_strapi_filter_parses_to_the_same_tree_once_printed(tree):
    lowered = rewrite(
        tree, lambda term: joined(term.path[:-1], NativeFilter(term.path[-1:], term.operator, term.value))
    )
    written = brackets.parse(list(brackets.flatten("filters", spelled(lowered))))["filters"]
    schema = STRAPI.settings.policy.collections
    parsed = FilterParser(schema, schema["posts"], _ROOMY).parse(written)
    assert rewrite(parsed, lambda term: NativeFilter(term.path, term.operator, term.value.value)) == tree
