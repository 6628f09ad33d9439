"""Finds out by trial how an API wraps, pages and filters its lists."""

from dataclasses import dataclass, field
from typing import Any
from urllib.parse import parse_qsl

from gateway.dialects.discovery import Guess, Reader, as_object, objects_in
from gateway.dialects.rest.discovery.openapi import LIST_KEYS
from gateway.dialects.rest.resource import key_path
from gateway.dialects.rest.scan import REJECTED
from gateway.messages import Pairs, Reply
from gateway.policy.model.values import Path, Row, value_at

_SIZE_PARAMS = ("page_size", "per_page", "limit", "pageSize", "perPage", "size")
_POSITION_PARAMS = {"page": "page_param", "offset": "offset_param", "skip": "offset_param"}
_IN_BODY = {
    "total": ("count", "total", "totalCount", "total_count", "totalItems", "totalElements"),
    "pages": ("pages", "totalPages", "total_pages"),
    "page": ("page",),
    "offset": ("offset", "skip"),
    "size": _SIZE_PARAMS,
    "next": ("next",),
    "previous": ("previous", "prev"),
}
_TOTAL_HEADERS = ("X-Total-Count", "X-Total", "X-WP-Total")
_LARGE_PAGE = 1000
_USUAL_PAGE = 20
# Some filters pass over a value that they cannot parse, so one of each type is tried.
_UNLIKELY = ("no-such-value-5f1c", "true", "false", "2147483647", "-2147483647", "9000-01-01", "1000-01-01")


@dataclass
class Listing:
    """One collection's list."""

    reader: Reader
    segments: tuple[str, ...]  # An empty last one is a trailing slash.
    first: Reply  # With no parameters.
    list_path: Path = ()
    base_query: Pairs = field(default_factory=list)

    async def get(self, *query: tuple[str, str]) -> Reply:
        return await self.reader.get(self.segments, [*self.base_query, *query])

    def rows(self, reply: Reply | None = None) -> list[Row]:
        reply = reply or self.first
        return objects_in(value_at(reply.data, self.list_path)) if reply.ok else []

    def below(self, segment: str) -> tuple[str, ...]:
        return (*filter(None, self.segments), segment, *([] if self.segments[-1] else [""]))

    async def heeds(self, param: str) -> bool | None:
        """Whether the parameter has an effect. None where there are no rows to tell by."""
        for value in _UNLIKELY if self.rows() else _UNLIKELY[:1]:
            reply = await self.get((param, value))
            if reply.status in REJECTED or (reply.ok and self.rows(reply) != self.rows()):
                return True
        return False if self.rows() else None


def list_path_in(data: Any, name: str) -> Path | None:
    if type(data) is list:
        return () if len(objects_in(data)) == len(data) else None
    return next(((key,) for key in (*LIST_KEYS, name) if type(as_object(data).get(key)) is list), None)


def page_keys(listing: Listing) -> Row:
    """Where a reply describes its page."""
    data, headers = as_object(listing.first.data), listing.first.headers
    holders = {"": data, **{f"{key}.": as_object(data.get(key)) for key in ("meta", "pagination", "links")}}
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
    link = value_at(short.data, key_path(in_body["next"])) if "next" in in_body else None
    linked = dict(parse_qsl(link.partition("?")[2])) if type(link) is str else {}
    for name, key in sorted(_POSITION_PARAMS.items(), key=lambda entry: entry[0] not in linked):
        second = listing.rows(
            await listing.get(*size, (name, "2" if key == "page_param" else str(len(page))))
        )
        beyond = await listing.get(*size, (name, "1000000"))
        if rows and ((second != page and second) or beyond.status == 404):
            paging[key] = name
            if key == "page_param" and size and second == rows[2:3]:
                paging["first_page"] = 0
            if key == "page_param" and beyond.status == 404:
                paging["past_end"] = "not_found"
            break
    most = (
        len(listing.rows(await listing.get((paging["size_param"], str(_LARGE_PAGE))))) if size else len(rows)
    )
    total = value_at(listing.first.data, key_path(in_body["total"])) if "total" in in_body else None
    total = total if type(total) is int else most
    is_full = max(most, total) > len(rows)
    unseen = "no list is long enough to show it"
    paging["default_size"] = len(rows) if is_full else Guess(max(len(rows), _USUAL_PAGE), unseen)
    if size and most:
        paging["max_size"] = most if total > most else Guess(max(most, 100), unseen)
    return paging | keys


async def item_key_of(listing: Listing, id_field: str) -> str:
    """The key under which a single row comes, if it is wrapped."""
    for row in listing.rows()[:1]:
        data = as_object((await listing.reader.get(listing.below(str(row.get(id_field))))).data)
        if id_field not in data:
            return next((key for key in data if as_object(data[key]).get(id_field) == row.get(id_field)), "")
    return ""
