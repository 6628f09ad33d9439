"""Finds out by trial how an API wraps, pages and filters its lists."""

from itertools import islice
from typing import Any
from urllib.parse import parse_qsl

from gateway.dialects.discovery import FoundCollection, Guess, as_object, objects_in
from gateway.dialects.rest import cursors
from gateway.dialects.rest.description import FIELD, Paging
from gateway.dialects.rest.discovery.listing import Listing, key_text
from gateway.dialects.rest.discovery.openapi import LIST_KEYS
from gateway.dialects.rest.discovery.traits import field_in_cursor
from gateway.dialects.rest.forms import as_text
from gateway.dialects.rest.paging import next_url
from gateway.dialects.rest.resource import key_path
from gateway.dialects.rest.urls import is_url
from gateway.messages import Pairs, Reply
from gateway.policy.model.values import Path, Row, members, value_at

_SIZE_PARAMS = ("page_size", "per_page", "limit", "pageSize", "perPage", "size", "page[size]", "page[limit]")
_POSITION_PARAMS = {
    "page": "page_param",
    "offset": "offset_param",
    "skip": "offset_param",
    "page[number]": "page_param",
    "page[offset]": "offset_param",
}
_IN_BODY = {
    "total": ("count", "total", "totalCount", "total_count", "totalItems", "totalElements"),
    "pages": ("pages", "totalPages", "total_pages"),
    "page": ("page",),
    "offset": ("offset", "skip"),
    "size": _SIZE_PARAMS,
    "next": ("next",),
    "next_cursor": ("next_cursor", "nextCursor", "after", "next_page_token", "nextPageToken"),
    "previous": ("previous", "prev"),
}
_HOLDERS = ("meta", "pagination", "links", "meta.pagination")
_SORTED_KINDS = ("text", "number", "date")
_TOTAL_HEADERS = ("X-Total-Count", "X-Total", "X-WP-Total")
_LARGE_PAGE = 1000
_USUAL_PAGE = 20
_MAX_FIELDS_TRIED = 12  # Of one collection, as a filter or a sort.
_CURSOR_PARAMS = ("cursor", "after", "page_token", "pageToken")


def list_path_in(data: Any, name: str) -> Path | None:
    if type(data) is list:
        return () if len(objects_in(data)) == len(data) else None
    return next(((key,) for key in (*LIST_KEYS, name) if type(as_object(data).get(key)) is list), None)


def page_keys(listing: Listing) -> Row:
    """Where a reply describes its page."""
    data, headers = as_object(listing.first.data), listing.first.headers
    holders = {"": data, **{f"{key}.": as_object(value_at(data, key_path(key))) for key in _HOLDERS}}
    in_body: Row = {}
    for role, names in _IN_BODY.items():
        for prefix, holder in holders.items():
            for name in (name for name in names if name in holder):
                in_body.setdefault(role, prefix + name)
    total = next((name for name in _TOTAL_HEADERS if name in headers), None)
    in_headers: Row = {"total": total} if total else {}
    if "rel=" in headers.get("Link", ""):
        in_headers["links"] = True
    return {key: value for key, value in (("in_body", in_body), ("in_headers", in_headers)) if value}


async def paging_of(listing: Listing) -> Row:
    """Empty for a list that seems to come whole."""
    keys, rows = page_keys(listing), listing.rows()
    in_body = keys.get("in_body", {})
    paging: Row = {}
    short, page = listing.first, rows
    for name in _SIZE_PARAMS if len(rows) > 1 else ():
        reply = await listing.get((name, "1"))
        if len(listing.rows(reply)) == 1:
            paging["size_param"], short, page = name, reply, rows[:1]
            break
    if not paging and not keys:
        return {}
    size = [(paging["size_param"], "1")] if paging else []
    described = Paging.model_validate(keys)
    linked = dict(parse_qsl((next_url(described, short) or "").partition("?")[2]))
    paging |= await _position(listing, size, page, linked) or await _cursor(
        listing, described, size, short, linked
    )
    most = (
        len(listing.rows(await listing.get((paging["size_param"], str(_LARGE_PAGE))))) if size else len(rows)
    )
    total = value_at(listing.first.data, key_path(in_body["total"])) if "total" in in_body else None
    total = total if type(total) is int else most
    is_full = max(most, total) > len(rows) or _has_cursor(described, listing.first)
    unseen = "no list is long enough to show it"
    paging["default_size"] = len(rows) if is_full else Guess(max(len(rows), _USUAL_PAGE), unseen)
    if size and most:
        paging["max_size"] = most if total > most else Guess(max(most, 100), unseen)
    return paging | keys


async def _position(listing: Listing, size: Pairs, page: list[Row], linked: dict[str, str]) -> Row:
    """The parameter that takes a page's number or an offset. `page` is the first one under `size`."""
    rows = listing.rows()
    for name, key in sorted(_POSITION_PARAMS.items(), key=lambda entry: entry[0] not in linked):
        second = listing.rows(
            await listing.get(*size, (name, "2" if key == "page_param" else str(len(page))))
        )
        beyond = await listing.get(*size, (name, "1000000"))
        if rows and ((second != page and second) or beyond.status == 404):
            found: Row = {key: name}
            if key == "page_param" and size and second == rows[2:3]:
                found["first_page"] = 0
            if key == "page_param" and beyond.status == 404:
                found["past_end"] = "not_found"
            return found
    return {}


async def _cursor(
    listing: Listing, described: Paging, size: Pairs, first: Reply, linked: dict[str, str]
) -> Row:
    token = cursors.following(described, first) if described.in_body.next_cursor else None
    for pair in [(name, token) for name in _CURSOR_PARAMS] if token else linked.items():
        if pair not in size and listing.rows(await listing.get(*size, pair)) not in ([], listing.rows(first)):
            return {"cursor_param": pair[0]}
    if described.in_body.next_cursor or (described.in_body.next and not described.in_body.total):
        return {"cursor_param": Guess("cursor", "no list has a second page to show it")}
    return {}


def _has_cursor(described: Paging, reply: Reply) -> bool:
    return cursors.following(described, reply) is not None


async def cursor_field_of(listing: Listing, paging: Row) -> str | None:
    """`paging` is what `paging_of` has found for a list like this one."""
    if type(paging.get("cursor_param")) is not str:
        return None
    known = ("cursor_param", "in_body", "in_headers")
    described = Paging.model_validate({key: paging[key] for key in known if key in paging})
    reply = await listing.get(*([(paging["size_param"], "1")] if "size_param" in paging else []))
    cursor, rows = cursors.following(described, reply), listing.rows(reply)
    return field_in_cursor(cursor, rows[-1]) if cursor and rows else None


async def filterable_of(listing: Listing, found: FoundCollection, operators: dict[str, str]) -> Row:
    """Ids and flags alone: a filter on text may match more than its exact value."""
    names = (
        path[0]
        for path, field in found.fields.items()
        if len(path) == 1 and not field.is_join
        if path == (found.id_field,) or field.kind in ("relation", "boolean")
    )
    # Where any strange parameter is refused, a refusal proves nothing: a stored value must be taken.
    is_strict = not (await listing.get((operators["eq"].replace(FIELD, "no_such_filter"), "1"))).ok
    filterable: Row = {}
    for name in islice(names, _MAX_FIELDS_TRIED):
        values = members(listing.rows(), (name,))
        is_own_url = name == found.id_field and any(map(is_url, values))
        heeded = {}
        for operator, spelling in operators.items():
            param = spelling.replace(FIELD, "id" if is_own_url else name)
            if is_strict and not (values and (await listing.get((param, key_text(as_text(values[0]))))).ok):
                continue
            if await listing.heeds(param):
                heeded[operator] = param
        if heeded:
            filterable[name] = heeded if is_own_url else list(heeded)
    return filterable


async def sortable_of(listing: Listing, found: FoundCollection) -> list[str]:
    """For JSON:API, which fixes how a sort is spelled."""
    names = [
        path[0] for path, field in found.fields.items() if len(path) == 1 and field.kind in _SORTED_KINDS
    ]
    sortable = []
    for name in names[:_MAX_FIELDS_TRIED]:
        up, down = [listing.rows(await listing.get(("sort", sign + name))) for sign in ("", "-")]
        sortable += [name] if up != down else []
    return sortable


async def item_key_of(listing: Listing, id_field: str) -> str:
    """The key under which a single row comes, if it is wrapped."""
    for row in listing.rows()[:1]:
        data = as_object((await listing.reader.get(listing.url_of(row, id_field))).data)
        if id_field in row and id_field not in data:
            return next((key for key in data if as_object(data[key]).get(id_field) == row.get(id_field)), "")
    return ""
