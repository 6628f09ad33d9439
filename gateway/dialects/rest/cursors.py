"""Paging by cursor.

The API's own cursor is passed on only for a page that the API has cut. In a scan it would stand at a row that
the caller may not read, and a cursor often spells out a value of its row. So a page that the gateway cuts
gets a cursor that names the two readable rows on either side of the cut.
"""

from base64 import urlsafe_b64decode, urlsafe_b64encode
from urllib.parse import parse_qsl

from gateway import jsonio
from gateway.dialects.rest.description import Paging
from gateway.dialects.rest.paging import Window, next_url
from gateway.dialects.rest.resource import key_path
from gateway.errors import malformed
from gateway.messages import Reply
from gateway.policy.model.values import id_key, value_at

_OWN = "gateway."


def is_own(cursor: str) -> bool:
    return cursor.startswith(_OWN)


def following(paging: Paging, reply: Reply) -> str | None:
    """The API's cursor for the next page. Empty if it has such a page and no cursor for it."""
    if paging.in_body.next_cursor:
        return id_key(value_at(reply.data, key_path(paging.in_body.next_cursor)))
    url = next_url(paging, reply)
    return None if url is None else dict(parse_qsl(url.partition("?")[2])).get(paging.cursor_param, "")


def cut(window: Window, keys: list[str]) -> tuple[slice, dict[str, str]]:
    """Which of a scan's rows are on the page, and the cursors for `prev` and `next` where there are such."""
    size = window.size or len(keys)
    way, at = _place(window.cursor, keys) if window.cursor else ("next", 0)
    start, end = (at, at + size) if way == "next" else (max(0, at - size), at)
    cuts = {"prev": start, "next": end}
    return slice(start, end), {
        way: _OWN + urlsafe_b64encode(jsonio.dumps([way, keys[at - 1], keys[at]])).decode().rstrip("=")
        for way, at in cuts.items()
        if 0 < at < len(keys)
    }


def _place(cursor: str, keys: list[str]) -> tuple[str, int]:
    """The row beyond the cut is tried first: a client may have changed or deleted those that it has seen."""
    try:
        named = jsonio.loads(urlsafe_b64decode(cursor.removeprefix(_OWN) + "==")) if is_own(cursor) else None
    except ValueError:
        named = None
    match named:
        case ["next" | "prev" as way, str(before), str(after)]:
            places = [keys.index(key) + step for key, step in ((before, 1), (after, 0)) if key in keys]
            if places:
                return way, places[-1 if way == "next" else 0]
    raise malformed("The cursor is not valid, or its rows are gone. Start again from the first page.")
