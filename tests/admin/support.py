"""A gateway with its admin listener and a role store, in front of Payload."""

from contextlib import asynccontextmanager

from gateway.runtime.server import running
from tests.dialects.payload.site import Site
from tests.roles.support import settings_for, stored_in
from tests.support.client import Client
from tests.support.gateways import Gateway
from tests.support.relay import relay_to

ADMIN = {"admin": {"listen": "127.0.0.1:0"}}
READ_POSTS = {"posts": {"read": True}}

POST_FIELDS = {
    "title": {"type": "text", "required": True},
    **{"status": "select", "publishedAt": "date", "views": "number", "internalNotes": "text"},
    **dict.fromkeys(("meta.description", "meta.privateNote"), "text"),
    **{name: {"type": "object", "many": True} for name in ("links", "layout")},
    **dict.fromkeys(
        ("links.label", "links.url", "links.privateNote", "layout.text", "layout.privateNote"), "text"
    ),
    **dict.fromkeys(("tenant", "author", "categories", "cover", "layout.user", "related"), "relation"),
}
REQUIRED_TITLE = {"collections": {"posts": {"fields": POST_FIELDS}}}


def large_schema():
    """50 collections of 100 fields, which Payload does not have."""
    fields = {f"field{n:02}": "text" for n in range(99)} | {"tenant": "relation"}
    return {"collections": {f"collection{n:02}": {"tenant": "tenant", "fields": fields} for n in range(50)}}


class AdminSite(Site):
    """`site.tara` asks the proxy, and `site.api("tara")` the admin listener."""

    def __init__(self, server, relay, payload):
        super().__init__(Gateway(server.url, relay), payload)
        self.server, self.admin_url, self.ids = server, server.admin_url, payload.ids
        self.acme, self.bolt = (f"/api/tenants/{key}" for key in (payload.ids.a, payload.ids.b))
        self.editor = f"/api/editor/tenants/{payload.ids.a}"

    def api(self, user=None, **claims) -> Client:
        headers = {"Authorization": f"Bearer {self._payload.token(user, **claims)}"} if user else {}
        return Client(self.admin_url, headers)

    async def store(self, name, permissions, *members):
        """A role of Acme, held by these seeded users."""
        root = self.api("root")
        reply = await root.put(f"{self.acme}/roles/{name}", {"permissions": permissions})
        assert reply.status in (200, 201), reply
        for member in members:
            await root.put(f"{self.acme}/members/{getattr(self._payload.ids, member)}", {"role": name})

    async def stored(self, name):
        return (await self.api("root").get(f"{self.acme}/roles/{name}")).expect(200).json["permissions"]


@asynccontextmanager
async def admin_site(payload, directory, *pieces):
    async with relay_to(payload.url) as relay:
        store = stored_in(f"sqlite:///{directory}/roles.db")
        async with running(settings_for(directory, ADMIN, store, *pieces, url=relay.url)) as server:
            yield AdminSite(server, relay, payload)


def paths(nodes):
    return {path for node in nodes for path in (node["path"], *paths(node.get("children", ())))}


def hidden(nodes):
    return {
        path
        for node in nodes
        for path in ([node["path"]] if node["hidden"] else hidden(node.get("children", ())))
    }
