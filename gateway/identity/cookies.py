"""Cookie headers, read as leniently as an upstream reads them, so that no spelling slips past."""

import re
from urllib.parse import unquote

from gateway.messages import Headers

# JavaScript trims a byte-order mark and a no-break space too. The latter, as a lone byte, arrives escaped.
_PADDING = re.compile(r"[\s\ufeff\udca0]")


def cookie_value(headers: Headers, name: str) -> str | None:
    """The decoded value of the last cookie with this name. An empty one counts as absent."""
    found = ""
    for header in headers.getall("Cookie", ()):
        for pair in header.split(";"):
            key, _, value = pair.partition("=")
            if _PADDING.sub("", key) == name:
                found = value.strip(" \t")
    if len(found) > 1 and found[0] == found[-1] == '"':
        found = found[1:-1]
    return unquote(found) or None


def without_cookie(header_value: str, name: str) -> str:
    """The header with every cookie of this name taken out. The others stay as they were sent."""
    pairs = (pair.strip(" \t") for pair in header_value.split(";"))
    return "; ".join(pair for pair in pairs if pair and not _could_be(pair.partition("=")[0], name))


def split_cookies(header_value: str, prefix: str) -> tuple[str, str]:
    """The cookies whose names start so, as PHP reads a name, and the others."""
    pairs = [pair for piece in header_value.split(";") if (pair := piece.strip(" \t"))]
    own = {pair for pair in pairs if re.sub(r"[ .+\[]", "_", unquote(pair).lstrip()).startswith(prefix)}
    return "; ".join(filter(own.__contains__, pairs)), "; ".join(pair for pair in pairs if pair not in own)


def _could_be(key: str, name: str) -> bool:
    return name in (_PADDING.sub("", key), _PADDING.sub("", unquote(key)))
