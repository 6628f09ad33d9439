"""Which rows a caller's paging parameters ask for, and how a reply describes that page."""

import re
from typing import Any, NamedTuple

from gateway.dialects.rest.description import Paging
from gateway.dialects.rest.resource import Resource, key_path
from gateway.errors import Refusal, malformed, upstream_broken
from gateway.messages import Pairs, Reply
from gateway.policy.model.values import as_integer, value_at

_NUMBER = re.compile(r"[0-9]{1,15}")
_LINK = re.compile(r'<([^>]*)>\s*;\s*rel="?(first|prev|previous|next|last)\b')
_RANGE = re.compile(r"(?P<unit>[\w.-]+[ =])?([0-9]+--?[0-9]+|\*)/(?P<total>[0-9]+|\*)", re.ASCII)
_ABOUT_PAGES = re.compile(r"(^|-)(total\w*|count|pagination|pages?)($|-)|^link$", re.IGNORECASE)


class Window(NamedTuple):
    start: int
    size: int | None  # None: every row.
    by_number: bool
    pairs: tuple[tuple[str, str], ...]  # The caller's parameters, rebuilt.
    cursor: str = ""
    is_own: bool = False  # The API cannot be asked for it, so the gateway cuts it.


EVERY_ROW = Window(0, None, False, ())


def read_window(paging: Paging, sent: dict[str, str]) -> Window:
    window = _numbered(paging, {name: text for name, text in sent.items() if name != paging.cursor_param})
    if cursor := sent.get(paging.cursor_param):
        return window._replace(pairs=(*window.pairs, (paging.cursor_param, cursor)), cursor=cursor)
    return window


def _numbered(paging: Paging, sent: dict[str, str]) -> Window:
    numbers = {}
    for name, text in sent.items():
        if _NUMBER.fullmatch(text):
            numbers[name] = int(text)
        elif text:
            raise malformed(f"{name} must be a whole number that is not negative.")
    pairs = tuple((name, str(number)) for name, number in numbers.items())
    page, size, end = (numbers.get(name) for name in (paging.page_param, paging.size_param, paging.end_param))
    offset = numbers.get(paging.offset_param)
    by_number = page is not None or bool(
        paging.page_param and offset is None and end is None and not (paging.optional and paging.offset_param)
    )
    if page is None and end is not None:
        return Window(offset or 0, max(0, end - (offset or 0)), False, pairs)
    if page is None and size is None and paging.optional:
        return Window(0, None, False, pairs)
    if size is None or (size == 0 and (by_number or not paging.optional)):
        size = paging.default_size
    if size is None:
        return Window(0, None, False, pairs)
    size = min(size, paging.max_size or size)
    start = max(0, (page or 0) - paging.first_page) * size if by_number else offset or 0
    return Window(start, size, by_number, pairs)


def limited(paging: Paging, window: Window, largest: int) -> Window:
    """The window that the caller would have got by asking for no more than `largest` rows."""
    if window.size is not None and window.size <= largest:
        return window
    largest = min(largest, paging.max_size or largest)
    if paging.cursor_param:
        asked = ((paging.size_param, str(largest)), (paging.cursor_param, window.cursor))
        return window._replace(size=largest, pairs=tuple(filter(all, asked)), is_own=not paging.size_param)
    if window.size is None:
        sent = dict(window.pairs)
        by_number = paging.page_param in sent or bool(paging.page_param and paging.offset_param not in sent)
        index = max(0, int(sent.get(paging.page_param, 0)) - paging.first_page)
        start = index * largest if by_number else int(sent.get(paging.offset_param, 0))
    else:
        by_number, index = window.by_number, window.start // window.size
        start = index * largest if by_number else window.start
    place = (paging.page_param, paging.first_page + index) if by_number else (paging.offset_param, start)
    size = (paging.size_param, largest)
    if not (by_number or paging.size_param):
        size = (paging.end_param, start + largest)
    pairs = tuple((name, str(number)) for name, number in (place, size) if name)
    return Window(start, largest, by_number, pairs, is_own=len(pairs) < 2)


def page_params(paging: Paging, index: int, offset: int, size: int) -> Pairs:
    """For the gateway's own reading: the page at an index from 0, which follows `offset` rows."""
    size = min(size, paging.max_size or size)
    pairs = [(paging.size_param, str(size))] if paging.size_param else []
    if paging.offset_param:
        if paging.end_param and not pairs:
            pairs = [(paging.end_param, str(offset + size))]
        return [(paging.offset_param, str(offset)), *pairs]
    return [(paging.page_param, str(paging.first_page + index)), *pairs] if paging.page_param else pairs


def replace_at(data: Any, key: str, value: Any) -> None:
    """Only where the upstream has sent that key."""
    if key:
        *parents, last = key_path(key)
        holder = value_at(data, tuple(parents))
        if type(holder) is dict and last in holder:
            holder[last] = value


def total_of(paging: Paging, reply: Reply) -> int | None:
    total = value_at(reply.data, key_path(paging.in_body.total)) if paging.in_body.total else None
    if total is None and paging.in_headers.total:
        total = reply.headers.get(paging.in_headers.total, "")
        if as_range := _RANGE.fullmatch(total):
            total = as_range["total"]
    return total if type(total) is int else as_integer(total) if type(total) is str else None


def range_header(paging: Paging, reply: Reply) -> str | None:
    """The name of the header with the total, if it has the form `notes 0-1/7`."""
    name = paging.in_headers.total
    return name if name and _RANGE.fullmatch(reply.headers.get(name, "")) else None


def _as_range(sent: str, window: Window, total: int) -> str:
    unit = (match["unit"] or "") if (match := _RANGE.fullmatch(sent)) else "items "
    end = total if window.size is None else min(total, window.start + window.size)
    return f"{unit}{window.start}-{end - 1}/{total}" if window.start < end else f"{unit}*/{total}"


def header_links(reply: Reply) -> dict[str, str]:
    """The paging URLs in the Link header, by relation."""
    return {relation: url for url, relation in _LINK.findall(", ".join(reply.headers.getall("Link", ())))}


def next_url(paging: Paging, reply: Reply) -> str | None:
    if not paging.in_body.next:
        return header_links(reply).get("next")
    url = value_at(reply.data, key_path(paging.in_body.next))
    return str(url) if url else None


def has_next(paging: Paging, reply: Reply) -> bool | None:
    """None where the reply does not say."""
    return True if next_url(paging, reply) else False if paging.in_body.next else None


def stuck(resource: Resource) -> Refusal:
    return upstream_broken(
        f"The pages of {resource.name} do not turn as `paging` says. For a cursor, set `cursor_param`."
    )


def page_count(total: int, window: Window) -> int:
    return max(1, -(-total // window.size)) if window.size else 1


def forget_page_headers(reply: Reply) -> None:
    """Also those that the description leaves out, as they may count rows that the caller cannot read."""
    for name in {name for name in reply.headers if _ABOUT_PAGES.search(name)}:
        reply.headers.popall(name, None)


def restate_counts(resource: Resource, reply: Reply, window: Window, total: int) -> None:
    paging = resource.style.paging
    in_body, in_headers = paging.in_body, paging.in_headers
    pages = page_count(total, window)
    replace_at(reply.data, in_body.total, total)
    replace_at(reply.data, in_body.pages, pages)
    replace_at(
        reply.data, in_body.page, paging.first_page + (window.start // window.size if window.size else 0)
    )
    replace_at(reply.data, in_body.size, total if window.size is None else window.size)
    replace_at(reply.data, in_body.offset, window.start)
    for name, value in ((in_headers.total, total), (in_headers.pages, pages)):
        if name == in_headers.total and name.lower().endswith("range"):
            reply.headers[name] = _as_range(reply.headers.get(name, ""), window, total)
        elif name and window.size is None and paging.optional:
            reply.headers.popall(name, None)
        elif name:
            reply.headers[name] = str(value)
