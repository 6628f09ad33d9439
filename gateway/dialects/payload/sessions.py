"""Payload's own users."""

from gateway.dialects.payload.api import Api
from gateway.dialects.sessions import Sessions
from gateway.errors import upstream_broken
from gateway.messages import Channel, Reply, UpstreamRequest
from gateway.policy.model.schema import Collection, Schema
from gateway.policy.model.values import Row


class PayloadSessions(Sessions):
    token_schemes = frozenset({"bearer", "jwt"})

    def __init__(self, api: Api, schema: Schema, cookie_prefix: str) -> None:
        self._api = api
        self._schema = schema
        self.token_cookie = f"{cookie_prefix}-token"

    def is_own_scheme(self, authorization: str) -> bool:
        return authorization.lower().split()[1:2] == ["api-key"]

    async def whoami(
        self, collection: Collection | None, own: Channel, service: Channel | None
    ) -> Row | None:
        candidates = [collection] if collection else [c for c in self._schema.values() if c.auth]
        for candidate in candidates:
            reply = await self._api.ask(self._api.path(candidate, "me"), [("depth", "0")], own)
            if reply.status >= 500 or type(reply.data) is not dict:
                raise upstream_broken("The upstream failed to check a credential.")
            if reply.ok and type(user := reply.data.get("user")) is dict:
                return {**user, "collection": candidate.name}
        return None

    async def renew(self, authorization: str, channel: Channel) -> str | None:
        """An API key is only checked. Payload takes a dead one for a guest, and says so nowhere else."""
        if self.is_own_scheme(authorization):
            reply = await self._api.ask(
                (*self._api.base, authorization.split()[0], "me"), [("depth", "0")], channel
            )
            if reply.ok and type(reply.data) is dict and reply.data.get("user", ...) is None:
                return None
        return authorization

    def login_call(self, collection: Collection, name: str, password: str) -> UpstreamRequest | None:
        body = {"email" if "@" in name else "username": name, "password": password}
        return UpstreamRequest("POST", self._api.path(collection, "login"), [("depth", "0")], body)

    def logout_call(self, collection: Collection) -> UpstreamRequest | None:
        return UpstreamRequest("POST", self._api.path(collection, "logout"))

    def issued_token(self, reply: Reply) -> str | None:
        data = reply.data if type(reply.data) is dict else {}
        token = data.get("token") or data.get("refreshedToken")
        if type(token) is str:
            return token
        # Under `removeTokenFromResponses`, the token is only in the cookie.
        for header in reply.headers.getall("Set-Cookie", ()):
            name, _, value = header.partition(";")[0].partition("=")
            if name.strip() == self.token_cookie:
                return value.strip().strip('"')
        return None
