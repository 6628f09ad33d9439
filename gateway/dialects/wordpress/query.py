"""Reads the parameters of a list."""

import re
from collections.abc import Iterator
from typing import Any

from gateway.dialects import brackets
from gateway.dialects.wordpress.conventions import ID, STATUS, CollectionOptions
from gateway.dialects.wordpress.site import Params, Resource
from gateway.errors import malformed
from gateway.messages import Pairs
from gateway.policy.model.conditions import Condition, NativeFilter, all_of, any_of
from gateway.policy.model.values import Path, parse_path
from gateway.policy.plan import UnsupportedPath
from gateway.policy.query.operation import Query

ANY_OF = "in"  # The operator of a term whose value lists values, of which a row must have one.
PAGING = ("page", "per_page", "offset", "order", "orderby", "search")
SEARCHED = {
    "post": ("title", "content", "excerpt"),
    "media": ("title", "description", "caption", "source_url"),
    "term": ("name", "slug"),
    "comment": ("content", "author_name", "author_email", "author_url", "author_ip"),
    "user": ("name", "slug", "username", "email", "url"),
}

# The field that each parameter tests.
_ID_LISTS = {"include": "id", "author": "author", "parent": "parent", "post": "post"}
_FILTERS = {
    **{
        name: name
        for name in ("slug", "menu_order", "format", "type", "media_type", "mime_type", "author_email")
    },
    **dict.fromkeys(("after", "before"), "date"),
    **dict.fromkeys(("modified_after", "modified_before"), "modified"),
    **dict.fromkeys(("roles", "capabilities", "who"), "roles"),
    "hide_empty": "count",
}
_SORTS = {"include": "id", "relevance": "id", "term_group": "id", "include_slugs": "slug", "parent": "parent"}
_COMMENT_STATUSES = {
    "approve": ("approved",),
    "1": ("approved",),
    "0": ("hold",),
    "all": ("approved", "hold"),
}
_ID = re.compile(r"(-?[0-9]{1,18})(\.0*)?")

RESERVED = frozenset(
    {*PAGING, *_ID_LISTS, *_FILTERS, "exclude", "author_exclude", "parent_exclude", "status", "sticky"}
    | {"id", "context", "tax_relation", "rest_route", "_method", "_fields", "_embed", "_envelope", "_jsonp"}
)


def read_pairs(pairs: Pairs) -> Params:
    """As in PHP, the last of a repeated name wins, unless it ends in `[]`."""
    last = {name: at for at, (name, _) in enumerate(pairs)}
    return brackets.parse(
        [pair for at, pair in enumerate(pairs) if pair[0][-2:] == "[]" or last[pair[0]] == at]
    )


def words(name: str, value: Any) -> list[str]:
    """`2,3`, `2 3` and `x[]=2&x[]=3` are the same list."""
    members = value if type(value) is list else [value]
    if not all(type(member) in (str, int) for member in members):
        raise malformed(f"{name} must be a list of plain values.")
    return [word for member in members for word in re.split(r"[\s,]+", str(member)) if word]


def ids(name: str, value: Any) -> tuple[int, ...]:
    matches = [_ID.fullmatch(word) for word in words(name, value)]
    if not all(matches):
        raise malformed(f"{name} must be a list of integers.")
    return tuple(int(match[1]) for match in matches if match)


def id_params(resource: Resource) -> dict[Path, str]:
    """By field, the parameter that takes a list of its ids."""
    found: dict[Path, str] = {(name,): name for name in resource.params if resource.is_taxonomy(name)}
    for name, field in _ID_LISTS.items():
        if resource.params.get(name, {}).get("type") == ["array"]:
            found[("post",) if (resource.kind, name) == ("media", "parent") else (field,)] = name
    return found


def excluding(param: str) -> str:
    return "exclude" if param == "include" else f"{param}_exclude"


def take_statuses(params: Params, resource: Resource) -> tuple[str, ...]:
    known = resource.statuses
    asked = words("status", params.pop("status", "")) if known else []
    meant = {**_COMMENT_STATUSES, "any": known} if resource.kind == "comment" else {"any": known[:-1]}
    return tuple(dict.fromkeys(each for word in asked for each in meant.get(word, (word,)))) or known[:1]


def take_query(
    params: Params, resource: Resource, own: CollectionOptions, statuses: tuple[str, ...]
) -> Query:
    """Takes the filters out of `params`. Paging stays, since it goes upstream as it is."""
    if words("include", params.get("include", "")) and resource.kind != "comment":  # It cancels these.
        params.pop("exclude", None)
        if params.get("sticky") in ("false", "0"):
            del params["sticky"]
    terms = [*_id_terms(params, resource), *_plain_terms(params, resource, own)]
    if statuses != resource.statuses[:1]:
        terms.append(NativeFilter(STATUS, ANY_OF, statuses))
    searched = tuple((name,) for name in SEARCHED[resource.kind]) if params.get("search") else ()
    return Query(
        all_of(terms), _sort(params.get("orderby"), resource, own), bool(searched), searched=searched
    )


def _id_terms(params: Params, resource: Resource) -> Iterator[Condition]:
    on_terms: list[Condition] = []
    for path, param in id_params(resource).items():
        for name in (param, excluding(param)):
            value = params.pop(name, "") if name in resource.params else ""
            if type(value) is dict and resource.is_taxonomy(param):
                kept = [(key, str(value[key])) for key in ("include_children", "operator") if key in value]
                terms = ",".join(map(str, ids(name, value.get("terms", ""))))
                on_terms.append(NativeFilter(path, name, (("terms", terms), *kept)))
            elif listed := ids(name, value):
                term = NativeFilter(path, ANY_OF if name == param else name, listed)
                if resource.is_taxonomy(param):
                    on_terms.append(term)
                else:
                    yield term
    # It never goes upstream, where it would also OR a rule's test.
    relation = params.pop("tax_relation", "AND")
    if relation not in ("AND", "OR"):
        raise malformed("tax_relation must be AND or OR.")
    yield any_of(on_terms) if relation == "OR" and on_terms else all_of(on_terms)


def _plain_terms(params: Params, resource: Resource, own: CollectionOptions) -> Iterator[Condition]:
    known = {
        name: field for name, field in {**_FILTERS, "parent": "parent"}.items() if name in resource.params
    }
    for name, field in (known | own.filters).items():
        if name in params:
            value = params.pop(name)
            yield NativeFilter(
                parse_path(field), name, value if type(value) is str else ",".join(words(name, value))
            )
    if "sticky" in params and "sticky" in resource.params:
        flag = str(params.pop("sticky")).lower()
        if flag not in ("true", "1", "false", "0"):
            raise malformed("sticky must be true or false.")
        yield NativeFilter(("sticky",), "sticky", flag in ("true", "1"))


def _sort(orderby: Any, resource: Resource, own: CollectionOptions) -> tuple[Path, ...]:
    if orderby is None:
        return ()
    if type(orderby) is not str:
        raise malformed("orderby must be one name.")
    if orderby in own.sorts:
        return tuple(map(parse_path, own.sorts[orderby]))
    if (resource.kind, orderby) == ("media", "parent"):
        return (("post",),)
    if orderby in _SORTS or orderby in resource.fields or not resource.fields:
        return ((_SORTS.get(orderby, orderby),),)
    if orderby in resource.params.get("orderby", {}).get("enum", ()):
        raise UnsupportedPath((orderby,), "the routes file does not list it under `sorts`", "sort by")
    return (ID,)  # WordPress will refuse it.
