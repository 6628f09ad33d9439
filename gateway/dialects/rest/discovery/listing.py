"""Reads one collection's list, in the media type that the API wants."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from gateway.dialects.discovery import Reader, objects_in
from gateway.dialects.rest import jsonapi, shapes
from gateway.dialects.rest.resource import FRAME, Resource
from gateway.dialects.rest.scan import REJECTED
from gateway.dialects.rest.urls import is_url, segments_of
from gateway.messages import Pairs, Reply, UpstreamRequest
from gateway.policy.model.values import Path, Row, value_at

JSON_API = "application/vnd.api+json"
# Some filters pass over a value that they cannot parse, so one of each type is tried.
_UNLIKELY = ("no-such-value-5f1c", "true", "false", "2147483647", "-2147483647", "9000-01-01", "1000-01-01")


class Negotiating:
    """A Reader that asks in the described media type, or without one tries JSON:API's after a 406."""

    def __init__(self, reader: Reader, media_type: str | None) -> None:
        self.within, self._reader = reader.within, reader
        self._accept = {} if media_type in (None, "application/json") else {"Accept": media_type}
        self._may_change = media_type is None

    async def get(
        self, segments: Sequence[str], query: Pairs | None = None, headers: Mapping[str, str] | None = None
    ) -> Reply:
        reply = await self._reader.get(segments, query, {**self._accept, **(headers or {})})
        if reply.status == 406 and self._may_change:
            self._accept, self._may_change = {"Accept": f"{JSON_API}, application/json"}, False
            return await self.get(segments, query, headers)
        return reply

    async def send(self, request: UpstreamRequest) -> Reply:
        return await self._reader.send(request)


@dataclass
class Listing:
    reader: Reader
    segments: tuple[str, ...]  # An empty last one is a trailing slash.
    first: Reply  # With no parameters.
    list_path: Path = ()
    base_query: Pairs = field(default_factory=list)
    described: Resource | None = None

    @property
    def path(self) -> tuple[str, ...]:
        return tuple(filter(None, self.segments))

    @property
    def is_jsonapi(self) -> bool:
        return self.described is None and self.first.headers.get("Content-Type", "").startswith(JSON_API)

    async def get(self, *query: tuple[str, str]) -> Reply:
        return await self.reader.get(self.segments, [*self.base_query, *query])

    def resources(self, reply: Reply | None = None) -> list[Row]:
        """The rows of a JSON:API list, as they came."""
        return list(filter(jsonapi.is_resource, objects_in(value_at((reply or self.first).data, ("data",)))))

    def rows(self, reply: Reply | None = None) -> list[Row]:
        """As rules see them. Raises a Refusal if they do not fit the description."""
        reply = reply or self.first
        if self.described:
            shapes.decode(self.described, reply, self.list_path, None)
        rows = objects_in(value_at(reply.data, self.list_path)) if reply.ok else []
        if self.is_jsonapi:
            rows = list(map(jsonapi.flat_row, self.resources(reply)))
        return [{name: value for name, value in row.items() if name != FRAME} for row in rows]

    def below(self, segment: str) -> tuple[str, ...]:
        return (*self.path, segment, *([] if self.segments[-1] else [""]))

    def url_of(self, row: Row, id_field: str) -> tuple[str, ...]:
        return self.below(key_text(row.get(id_field)))

    async def heeds(self, param: str) -> bool | None:
        """Whether the parameter has an effect. None where there are no rows to tell by."""
        rows = self.rows()
        for value in _UNLIKELY if rows else _UNLIKELY[:1]:
            reply = await self.get((param, value))
            if reply.status in REJECTED or (reply.ok and self.rows(reply) != rows):
                return True
        return False if rows else None


def key_text(value: object) -> str:
    """An id, or the last segment of a row's URL."""
    return "".join(segments_of(str(value))[-1:]) if is_url(value) else str(value)
