"""Asks PocketBase whose a token is."""

import jwt

from gateway.dialects.base import Setup
from gateway.dialects.pocketbase.finder import Finder
from gateway.dialects.sessions import Sessions
from gateway.errors import upstream_broken
from gateway.messages import Channel, Reply, UpstreamRequest
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Row


class PocketBaseSessions(Sessions):
    token_schemes = frozenset({"bearer", ""})
    loads_user_as_service = True

    def __init__(self, setup: Setup) -> None:
        self._setup = setup

    async def whoami(
        self, collection: Collection | None, own: Channel, service: Channel | None
    ) -> Row | None:
        """Asks the refresh route, since the records routes take a bad token for a guest."""
        candidates = [collection] if collection else [c for c in self._setup.collections.values() if c.auth]
        for home in candidates:
            path = ("api", "collections", home.name, "auth-refresh")
            reply = await own.send(UpstreamRequest("POST", path, look_up=True))
            if reply.status == 401:
                return None
            if reply.status in (403, 404):  # The token is another collection's.
                continue
            user = reply.data.get("record") if reply.ok and type(reply.data) is dict else None
            if type(user) is not dict or type(user.get("id")) is not str:
                raise upstream_broken(f"The upstream failed to check a credential (status {reply.status}).")
            if service is not None:
                user = await Finder(service, self._setup.limits).one(home, user["id"])
            if user is None:
                raise upstream_broken("The provider's own credential cannot read the user.")
            return {**user, "collection": home.name}
        return None

    async def renew(self, authorization: str, channel: Channel) -> str | None:
        home = _claims(authorization).get("collectionId")
        if type(home) is not str:  # No token of PocketBase's, so it is for a proxy in between.
            return authorization
        path = ("api", "collections", home, "auth-refresh")
        reply = await channel.send(UpstreamRequest("POST", path, look_up=True))
        if reply.status == 401:
            return None
        token = self.issued_token(reply) if reply.ok else None
        if not token:
            raise upstream_broken(f"The upstream renewed no token (status {reply.status}).")
        return authorization if authorization.endswith(token) else token

    def is_renewable(self, authorization: str) -> bool:
        return _claims(authorization).get("refreshable") is True

    def login_call(self, collection: Collection, name: str, password: str) -> UpstreamRequest | None:
        path = ("api", "collections", collection.name, "auth-with-password")
        return UpstreamRequest("POST", path, body={"identity": name, "password": password})

    def issued_token(self, reply: Reply) -> str | None:
        token = reply.data.get("token") if type(reply.data) is dict else None
        return token if type(token) is str else None


def _claims(authorization: str) -> Row:
    try:
        return jwt.decode(authorization.rpartition(" ")[2], options={"verify_signature": False})
    except jwt.InvalidTokenError:
        return {}
