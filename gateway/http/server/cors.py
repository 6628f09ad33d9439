"""CORS headers for the answers that the gateway makes itself. Without them a browser hides a refusal."""

from contextlib import closing

from cachetools import TTLCache
from multidict import CIMultiDict

from gateway.errors import Refusal
from gateway.http.client.client import Upstream
from gateway.messages import UpstreamRequest
from gateway.settings import Settings

_COPIED = ("Access-Control-Allow-Origin", "Access-Control-Allow-Credentials")


class CorsMirror:
    """Asks the upstream how it answers an origin, and remembers that for a minute."""

    def __init__(self, upstream: Upstream, settings: Settings) -> None:
        self._upstream, self._allowed = upstream, settings.origins
        self._target = UpstreamRequest("OPTIONS", settings.dialect.health_path).target
        self._known: TTLCache[str, dict[str, str]] = TTLCache(1024, 60)

    async def headers_for(self, origin: str | None, may_ask: bool) -> CIMultiDict[str]:
        known = self._known.get(origin) if origin else None
        if known is None and may_ask and origin is not None and origin.isascii():
            question = CIMultiDict({"Origin": origin, "Access-Control-Request-Method": "GET"})
            try:
                with closing(await self._upstream.open("OPTIONS", self._target, question)) as answer:
                    known = {name: answer.headers[name] for name in _COPIED if name in answer.headers}
            except Refusal:
                known = {}
            self._known[origin] = known
        if not known and origin and origin in self._allowed:
            known = dict(zip(_COPIED, (origin, "true"), strict=True))
        return CIMultiDict({**known, "Vary": "Origin"} if known else {})
