"""Links in replies. They lead to the gateway, and repeat nothing but the caller's own query."""

from collections.abc import Sequence
from typing import Any
from urllib.parse import unquote_plus

from gateway.dialects.links import inner_path
from gateway.dialects.rest import cursors
from gateway.dialects.rest.description import Paging
from gateway.dialects.rest.paging import Window, header_links, page_count, replace_at, stuck
from gateway.dialects.rest.resource import Resource, key_path
from gateway.dialects.rest.state import State
from gateway.dialects.rest.urls import address
from gateway.messages import Pairs, Reply, encode_pairs
from gateway.policy.model.values import nest, overlay, value_at

_EXPOSE = "Access-Control-Expose-Headers"


def clean_links(resource: Resource, state: State, reply: Reply) -> None:
    """For a page that the upstream has cut."""
    # From the caller's pairs, since the gateway's own filter may share a name with one.
    own = [pair for pair in state.params.own if pair[0] not in resource.paging_params]
    base = address(state.origin, (*state.segments, *resource.slash))
    window, paging = state.params.window, resource.style.paging
    here = {pair for pair in window.pairs if pair[0] in resource.position_params}

    def cleaned(relation: str, url: str) -> str:
        pieces = [piece.partition("=") for piece in url.partition("?")[2].split("&") if piece]
        pairs = [(unquote_plus(name), value) for name, _, value in pieces]
        kept = [(name, unquote_plus(value)) for name, value in pairs if name in resource.paging_params]
        if relation == "next" and {pair for pair in kept if pair[0] in resource.position_params} <= here:
            raise stuck(resource)  # It leads to this page or to the first, so a client would never end.
        return _url(base, _ordered_like(pairs, [*own, *kept]))

    for relation, key in _body_keys(paging).items():
        if key and type(url := value_at(reply.data, key_path(key))) is str and url:
            replace_at(reply.data, key, cleaned(relation, url))
    if "Link" in reply.headers:
        reply.headers["Link"] = _header({way: cleaned(way, url) for way, url in header_links(reply).items()})
    if paging.in_body.next_cursor and cursors.following(paging, reply) == window.cursor:
        raise stuck(resource)


def clean_redirect(state: State, reply: Reply) -> None:
    target, has_query, _ = reply.headers.get("Location", "").partition("?")
    if has_query:
        reply.headers["Location"] = _url(target, list(state.params.own))


def write_links(resource: Resource, state: State, reply: Reply, total: int) -> None:
    """For a page that the gateway has cut."""
    paging, window, own = resource.style.paging, state.params.window, state.params.own
    queries = {way: _moved(paging, own, window, start) for way, start in _starts(window, total).items()}
    if (
        "next" in queries
        and not resource.position_params
        and (paging.in_body.next or paging.in_headers.links)
    ):
        raise stuck(resource)
    urls = _write_in_body(resource, state, reply, queries)
    if paging.in_headers.links and urls and (window.by_number or not paging.page_param):
        is_useful = window.start < total and ("prev" in urls or "next" in urls)
        _write_in_header(reply, urls if is_useful else {})


def write_cursor_links(resource: Resource, state: State, reply: Reply, by_way: dict[str, str]) -> None:
    paging = resource.style.paging
    own = [pair for pair in state.params.own if pair[0] != paging.cursor_param]
    queries = {way: [*own, (paging.cursor_param, cursor)] for way, cursor in by_way.items()}
    urls = _write_in_body(resource, state, reply, {"first": own, **queries})
    _put_next(reply, paging.in_body.next_cursor, by_way.get("next"))
    if paging.in_headers.links and queries:
        _write_in_header(reply, urls)


def _write_in_body(
    resource: Resource, state: State, reply: Reply, queries: dict[str, Pairs]
) -> dict[str, str]:
    paging, base = resource.style.paging, address(state.origin, (*state.segments, *resource.slash))
    urls = {relation: _url(base, query) for relation, query in queries.items()}
    for relation, key in _body_keys(paging).items():
        replace_at(reply.data, key, urls.get(relation))
    _put_next(reply, paging.in_body.next, urls.get("next"))
    return urls


def _write_in_header(reply: Reply, urls: dict[str, str]) -> None:
    reply.headers["Link"] = _header(urls)
    if _EXPOSE in reply.headers:
        reply.headers[_EXPOSE] = ", ".join([*reply.headers.getall(_EXPOSE), "Link"])


def _put_next(reply: Reply, key: str, value: str | None) -> None:
    """The reply may be the API's last page, on which some leave the key out."""
    if key and value:
        reply.data = overlay(reply.data, nest(key_path(key), value))
    else:
        replace_at(reply.data, key, None)


def without_address(value: Any, upstream: str, origin: str) -> Any:
    """For an API whose rows link to themselves or to their files."""
    if type(value) is str:
        return origin + path if value.startswith("http") and (path := inner_path(value, upstream)) else value
    for key in value if type(value) is dict else range(len(value)) if type(value) is list else ():
        value[key] = without_address(value[key], upstream, origin)
    return value


def _ordered_like(model: Pairs, pairs: Pairs) -> Pairs:
    """Some APIs sort a link's parameters, and others leave them as they came."""
    names = [name for name, _ in model]
    if names == sorted(names):
        return sorted(pairs, key=lambda pair: pair[0])
    order = {name: position for position, name in enumerate(names)}
    return sorted(pairs, key=lambda pair: order.get(pair[0], len(names)))


def _body_keys(paging: Paging) -> dict[str, str]:
    keys = paging.in_body
    return {"first": keys.first, "prev": keys.previous, "next": keys.next, "last": keys.last}


def _starts(window: Window, total: int) -> dict[str, int]:
    if not window.size:
        return {}
    starts = {"first": 0}
    if window.start:
        starts["prev"] = max(0, window.start - window.size)
    if window.start + window.size < total:
        starts["next"] = window.start + window.size
    return {**starts, "last": (page_count(total, window) - 1) * window.size}


def _moved(paging: Paging, query: Sequence[tuple[str, str]], window: Window, start: int) -> Pairs:
    assert window.size
    if window.by_number:
        changes = {paging.page_param: paging.first_page + start // window.size}
    else:
        changes = {paging.offset_param: start}
        if any(name == paging.end_param for name, _ in query):
            changes[paging.end_param] = start + window.size
    moved = [(name, str(changes.pop(name, value))) for name, value in query]
    return [*moved, *((name, str(value)) for name, value in changes.items() if name)]


def _url(base: str, query: Pairs) -> str:
    return f"{base}?{encode_pairs(query).replace('%20', '+')}" if query else base


def _header(urls: dict[str, str]) -> str:
    return ", ".join(f'<{url}>; rel="{relation}"' for relation, url in urls.items())
