"""HTTP messages as plain values: what the proxy hands a dialect, and what it gets back."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import IO, Any, Final, Protocol, TypeAlias
from urllib.parse import quote

from multidict import CIMultiDict, MultiMapping

from gateway.errors import Reason, Refusal, malformed, not_found

Pairs: TypeAlias = list[tuple[str, str]]
Headers: TypeAlias = MultiMapping[str]  # Case-insensitive, with repeats.

NO_BODY: Final = object()
BUSY = (429, 503)
_MAX_CACHED_LENGTH = 1000
_RETRY_AFTER = re.compile(r"[0-9]{1,10}|[A-Z][a-z]{2}, [0-9]{2} [A-Z][a-z]{2} [0-9]{4} [0-9:]{8} GMT")


class ServiceHeader(str):
    """A header's value from the routes file. The same text from a caller is not the gateway's credential."""


@dataclass(slots=True)
class Request:
    """A client's request with path and query decoded. HEAD arrives as GET."""

    method: str
    segments: tuple[str, ...]
    query: Pairs
    headers: Headers


@dataclass(slots=True)
class Upload:
    """A file part, spooled."""

    name: str
    filename: str
    content_type: str
    content: IO[bytes]


@dataclass(slots=True)
class Form:
    """A multipart or URL-encoded body."""

    fields: Pairs = field(default_factory=list)
    files: list[Upload] = field(default_factory=list)
    multipart: bool = True


@dataclass(slots=True)
class UpstreamRequest:
    method: str
    segments: Sequence[str]  # An empty last segment is a trailing slash.
    query: Pairs = field(default_factory=list)
    body: Any = NO_BODY  # JSON or a Form.
    headers: Mapping[str, str] = field(default_factory=dict)
    look_up: bool = False  # The gateway's own question: only credentials go with it.
    extras: Any = None  # The dialect's note of what it has asked for beyond the plan, such as tested fields.

    @property
    def target(self) -> str:
        path = "/" + "/".join([encode(segment) for segment in self.segments])
        return f"{path}?{encode_pairs(self.query)}" if self.query else path


@dataclass(slots=True)
class Reply:
    """An upstream's whole answer, parsed. Pruning edits it in place."""

    status: int
    headers: CIMultiDict[str]
    data: Any = NO_BODY
    raw: bytes = b""  # The body as it came, decompressed. For quick scans; it is never sent on.
    extras: Any = None  # Those of its request.
    is_text: bool = False  # Its body was no JSON, and has been dropped.
    page_headers: tuple[str, ...] = ()  # They count readable rows here, whatever else their names can mean.

    @property
    def ok(self) -> bool:
        return 200 <= self.status < 300

    def as_refusal(self) -> Refusal:
        """For an error whose body cannot be passed on. Its status and `Retry-After` can."""
        if self.status == 404:
            return not_found()
        wait = self.headers.get("Retry-After", "")
        return Refusal(
            Reason.UPSTREAM_ERROR,
            f"The upstream answered with status {self.status}.",
            status=self.status,
            retry_after=wait if _RETRY_AFTER.fullmatch(wait) else None,
        )


class Channel(Protocol):
    """The way to the upstream on behalf of one request."""

    async def send(self, request: UpstreamRequest) -> Reply: ...


def encode(text: str) -> str:
    if text.isalnum() and text.isascii():
        return text
    try:
        return quote(text, safe="")
    except UnicodeEncodeError:
        raise malformed("Half of a surrogate pair cannot go into a URL.") from None


def encode_pairs(pairs: Pairs) -> str:
    return "&".join(
        [
            (_encode_pair_again if len(name) + len(value) < _MAX_CACHED_LENGTH else _encode_pair)(name, value)
            for name, value in pairs
        ]
    )


def _encode_pair(name: str, value: str) -> str:
    return f"{encode(name)}={encode(value)}"


_encode_pair_again = lru_cache(maxsize=2048)(_encode_pair)  # The same few filters go out with most requests.
