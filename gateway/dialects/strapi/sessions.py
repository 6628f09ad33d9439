"""How Strapi's users log in, and who a token stands for."""

from gateway.dialects.pages import DENIED
from gateway.dialects.sessions import Sessions
from gateway.dialects.strapi.api import Api
from gateway.dialects.strapi.conventions import KEY, ROLE
from gateway.dialects.strapi.filters.part import StrapiFilters
from gateway.dialects.strapi.selection import Selection
from gateway.errors import upstream_broken
from gateway.messages import Channel, Reply, UpstreamRequest
from gateway.policy.model.conditions import one_of
from gateway.policy.model.schema import Collection, Schema
from gateway.policy.model.values import Row
from gateway.policy.query.operation import LIVE


class StrapiSessions(Sessions):
    loads_user_as_service = True

    def __init__(self, schema: Schema, api: Api, filters: StrapiFilters) -> None:
        self._users = next((each for each in schema.values() if each.auth), Collection("users", auth=True))
        self._api = api
        self._filters = filters

    def issued_token(self, reply: Reply) -> str | None:
        token = reply.data.get("jwt") if type(reply.data) is dict else None
        return token if type(token) is str else None

    async def whoami(
        self, collection: Collection | None, own: Channel, service: Channel | None
    ) -> Row | None:
        users = collection or self._users
        if not users.auth:
            raise upstream_broken(f"Strapi checks only its own users: give {users.name} `auth: true`.")
        me = self._api.path(users, "me")
        reply = await self._api.ask(me, {}, own)
        if reply.status in DENIED:
            return None
        if not reply.ok or type(reply.data) is not dict or type(key := reply.data.get(KEY)) is not str:
            raise upstream_broken("The upstream failed to check a credential.")
        store = await self._filters.store(service or own)
        selection = store.whole(users)
        selection.children[ROLE] = Selection(["type"])
        if service:
            rows = await store.rows(users, LIVE, one_of((KEY,), [key]), selection, limit=1)
        else:
            rows = [(await self._api.ask(me, selection.parameters(), own)).data]
        if not rows or type(rows[0]) is not dict or rows[0].get(KEY) != key:
            raise upstream_broken("The upstream failed to load a user.")
        # What Strapi does not show to this credential is no claim, and so grants nothing.
        return store.flat(rows[0], Collection(users.name, auth=True), placeholders=False)

    def login_call(self, collection: Collection, name: str, password: str) -> UpstreamRequest | None:
        body = {"identifier": name, "password": password}
        return UpstreamRequest("POST", (*self._api.base, "auth", "local"), body=body)

    def logout_call(self, collection: Collection) -> UpstreamRequest | None:
        return UpstreamRequest("POST", (*self._api.base, "auth", "logout"))
