"""Where the links in a reply should lead: to the gateway, under the name by which the caller reached it."""

import re
from functools import cache

from gateway.messages import Headers

_HOST = re.compile(r"[\w.-]+(:\d+)?|\[[0-9A-Fa-f:.]+\](:\d+)?", re.ASCII)
_PREFIX = re.compile(r"(/(?!\.\.?(/|$))[\w.~%@+-]+)+", re.ASCII)


def public_origin(headers: Headers) -> str:
    """With the prefix. Only that, which makes links relative, if the request names no usable host."""
    host = _first(headers.get("X-Forwarded-Host") or headers.get("Host"))
    scheme = "https" if (headers.get("X-Forwarded-Proto") or "").startswith("https") else "http"
    return (f"{scheme}://{host}" if _HOST.fullmatch(host) else "") + public_prefix(headers)


def public_prefix(headers: Headers) -> str:
    """The path that a proxy in front has taken off, or nothing."""
    if (sent := headers.get("x-forwarded-prefix")) is None:
        return ""
    prefix = _first(sent).removesuffix("/")
    return prefix if _PREFIX.fullmatch(prefix) else ""


@cache
def inner_addresses(url: str) -> tuple[str, ...]:
    """How links may spell the upstream's URL. It may take the scheme from `X-Forwarded-Proto`."""
    address = url.partition("://")[2]
    without_usual_port = re.sub(r"^([^/]+):(80|443)(?=/|$)", r"\1", address)
    spellings = (
        f"{scheme}://{each}" for each in (address, without_usual_port) for scheme in ("http", "https")
    )
    return tuple(dict.fromkeys([url, *spellings]))


def inner_path(link: str, url: str) -> str | None:
    """What follows the upstream's URL, if the link leads there."""
    for address in inner_addresses(url):
        if link.startswith(address) and link.startswith("/", len(address)):
            return link[len(address) :]
    return None


def _first(value: str | None) -> str:
    return (value or "").partition(",")[0].strip()
