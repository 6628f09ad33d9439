"""CORS headers for the answers that the gateway makes itself. Without them a browser hides a refusal."""

from collections.abc import Callable
from contextlib import closing, suppress

from cachetools import LRUCache, TTLCache
from multidict import CIMultiDict

from gateway.errors import Refusal
from gateway.http.client.client import Upstream
from gateway.messages import BUSY, Headers, UpstreamRequest
from gateway.settings import Settings

_COPIED = ("Access-Control-Allow-Origin", "Access-Control-Allow-Credentials")
_MAX_REMEMBERED = 1024
_MAX_ORIGIN_LENGTH = 300
_MAX_PATH_LENGTH = 1000


class CorsMirror:
    """Asks the upstream how it answers an origin on a path, and remembers that for a minute."""

    def __init__(self, upstream: Upstream, settings: Settings) -> None:
        self._upstream, self._allowed = upstream, settings.origins
        self._usual_target = UpstreamRequest("OPTIONS", settings.dialect.health_path).target
        self._known: TTLCache[tuple[str, str], dict[str, str]] = TTLCache(_MAX_REMEMBERED, 60)
        self._last_seen: LRUCache[str, dict[str, str]] = LRUCache(_MAX_REMEMBERED)

    def note(self, origin: str, answer: Headers) -> None:
        """Keeps what an origin was allowed, for when the upstream cannot be asked."""
        if _COPIED[0] in answer and len(origin) <= _MAX_ORIGIN_LENGTH:
            self._last_seen[origin] = _copied(answer)

    async def headers_for(
        self,
        origin: str | None,
        segments: tuple[str, ...] | None,
        forwarding: Callable[[], CIMultiDict[str]],
        may_ask: bool,
    ) -> CIMultiDict[str]:
        """`segments` is None for a request that has no path on the upstream."""
        if not origin or not origin.isascii() or len(origin) > _MAX_ORIGIN_LENGTH:
            return CIMultiDict()
        target = self._usual_target if segments is None else UpstreamRequest("OPTIONS", segments).target
        if len(target) > _MAX_PATH_LENGTH:
            target = self._usual_target
        known = self._known.get((origin, target))
        if known is None and may_ask:
            known = self._known[origin, target] = await self._ask(origin, target, forwarding())
        elif not known and not may_ask:
            known = self._last_seen.get(origin)
        if not known and origin in self._allowed:
            known = dict(zip(_COPIED, (origin, "true"), strict=True))
        return CIMultiDict({**known, "Vary": "Origin"} if known else {})

    async def _ask(self, origin: str, target: str, forwarding: CIMultiDict[str]) -> dict[str, str]:
        question = CIMultiDict(forwarding, Origin=origin)
        question["Access-Control-Request-Method"] = "GET"
        with suppress(Refusal), closing(await self._upstream.open("OPTIONS", target, question)) as answer:
            if answer.status < 500 and answer.status not in BUSY:
                return _copied(answer.headers)
        return self._last_seen.get(origin, {})


def _copied(answer: Headers) -> dict[str, str]:
    return {name: answer[name] for name in _COPIED if name in answer}
