"""Links in replies. They lead to the gateway, and repeat nothing but the caller's own query."""

import re
from collections.abc import Sequence
from typing import Any
from urllib.parse import unquote_plus

from gateway.dialects.rest.description import Paging
from gateway.dialects.rest.paging import Window, page_count, replace_at
from gateway.dialects.rest.resource import Resource, key_path
from gateway.dialects.rest.state import State
from gateway.messages import Headers, Pairs, Reply, encode, encode_pairs
from gateway.policy.model.values import value_at

_HOST = re.compile(r"[\w.-]+(:\d+)?|\[[0-9A-Fa-f:.]+\](:\d+)?", re.ASCII)
_LINK = re.compile(r'<([^>]*)>\s*;\s*rel="?(first|prev|previous|next|last)\b')
_EXPOSE = "Access-Control-Expose-Headers"


def public_origin(headers: Headers) -> str:
    """Empty, which makes links relative, if the request names no usable host."""
    host = (headers.get("X-Forwarded-Host") or headers.get("Host") or "").partition(",")[0].strip()
    scheme = "https" if (headers.get("X-Forwarded-Proto") or "").startswith("https") else "http"
    return f"{scheme}://{host}" if _HOST.fullmatch(host) else ""


def clean_links(resource: Resource, state: State, reply: Reply) -> None:
    """For a page that the upstream has cut."""
    # From the caller's pairs, since the gateway's own filter may share a name with one.
    own = [pair for pair in state.params.own if pair[0] not in resource.paging_params]
    base = address(state, (*state.segments, *resource.slash))

    def cleaned(url: str) -> str:
        pieces = [piece.partition("=") for piece in url.partition("?")[2].split("&") if piece]
        pairs = [(unquote_plus(name), value) for name, _, value in pieces]
        paging = [(name, unquote_plus(value)) for name, value in pairs if name in resource.paging_params]
        return _url(base, _ordered_like(pairs, [*own, *paging]))

    for key in _body_keys(resource.style.paging).values():
        if key and type(url := value_at(reply.data, key_path(key))) is str:
            replace_at(reply.data, key, cleaned(url))
    if "Link" in reply.headers:
        found = _LINK.findall(", ".join(reply.headers.getall("Link")))
        reply.headers["Link"] = _header({relation: cleaned(url) for url, relation in found})


def clean_redirect(state: State, reply: Reply) -> None:
    target, has_query, _ = reply.headers.get("Location", "").partition("?")
    if has_query:
        reply.headers["Location"] = _url(target, list(state.params.own))


def write_links(resource: Resource, state: State, reply: Reply, total: int) -> None:
    """For a page that the gateway has cut."""
    paging, window = resource.style.paging, state.params.window
    urls = {
        relation: _url(
            address(state, (*state.segments, *resource.slash)),
            _moved(paging, state.params.own, window, start),
        )
        for relation, start in _starts(window, total).items()
    }
    for relation, key in _body_keys(paging).items():
        replace_at(reply.data, key, urls.get(relation))
    if paging.in_headers.links and urls and (window.by_number or not paging.page_param):
        is_useful = window.start < total and ("prev" in urls or "next" in urls)
        reply.headers["Link"] = _header(urls if is_useful else {})
        if _EXPOSE in reply.headers:
            reply.headers[_EXPOSE] = ", ".join([*reply.headers.getall(_EXPOSE), "Link"])


def address(state: State, segments: tuple[str, ...]) -> str:
    return state.origin + "/" + "/".join(map(encode, segments))


def without_address(value: Any, upstream: str, origin: str) -> Any:
    """For an API whose rows link to themselves or to their files."""
    if type(value) is str:
        return origin + value[len(upstream) :] if value.startswith(f"{upstream}/") else value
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
