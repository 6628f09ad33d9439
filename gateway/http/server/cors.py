"""CORS headers for the answers that the gateway makes itself. Without them a browser hides a refusal."""

from cachetools import TTLCache
from multidict import CIMultiDict

from gateway.errors import Refusal
from gateway.http.client.client import Upstream
from gateway.messages import UpstreamRequest

_COPIED = ("Access-Control-Allow-Origin", "Access-Control-Allow-Credentials")


class CorsMirror:
    """Asks the upstream how it answers an origin, and remembers that for a minute."""

    def __init__(self, upstream: Upstream, path: tuple[str, ...]) -> None:
        self._upstream = upstream
        self._target = UpstreamRequest("OPTIONS", path).target
        self._known: TTLCache[str, dict[str, str]] = TTLCache(1024, 60)

    def allowing(self, origin: str) -> CIMultiDict[str]:
        return CIMultiDict({**dict(zip(_COPIED, (origin, "true"), strict=True)), "Vary": "Origin"})

    async def headers_for(self, origin: str | None, may_ask: bool) -> CIMultiDict[str]:
        if origin is None or not origin.isascii():
            return CIMultiDict()
        known = self._known.get(origin)
        if known is None and may_ask:
            question = CIMultiDict({"Origin": origin, "Access-Control-Request-Method": "GET"})
            try:
                async with await self._upstream.open("OPTIONS", self._target, question) as answer:
                    known = {name: answer.headers[name] for name in _COPIED if name in answer.headers}
            except Refusal:
                known = {}
            self._known[origin] = known
        return CIMultiDict({**known, "Vary": "Origin"} if known else {})
