"""Where the links in a reply should lead: to the gateway, under the name by which the caller reached it."""

import re

from gateway.messages import Headers

_HOST = re.compile(r"[\w.-]+(:\d+)?|\[[0-9A-Fa-f:.]+\](:\d+)?", re.ASCII)


def public_origin(headers: Headers) -> str:
    """Empty, which makes links relative, if the request names no usable host."""
    host = (headers.get("X-Forwarded-Host") or headers.get("Host") or "").partition(",")[0].strip()
    scheme = "https" if (headers.get("X-Forwarded-Proto") or "").startswith("https") else "http"
    return f"{scheme}://{host}" if _HOST.fullmatch(host) else ""
