"""The users of a described API, by its `auth_routes`."""

from urllib.parse import unquote

from gateway.dialects.pages import DENIED
from gateway.dialects.rest.description import RestOptions
from gateway.dialects.rest.finder import Finder
from gateway.dialects.rest.resource import Resources, key_path
from gateway.dialects.rest.scan import ask
from gateway.dialects.sessions import Sessions
from gateway.errors import Reason, Refusal, upstream_broken
from gateway.messages import Channel, Reply, UpstreamRequest
from gateway.policy.facts import LookUp
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Row, id_of, value_at


class RestSessions(Sessions):
    def __init__(self, resources: Resources, api: RestOptions) -> None:
        self._resources = resources
        self._scheme = api.auth_schemes[0]
        self.token_schemes = frozenset(scheme.lower() for scheme in api.auth_schemes)
        self.token_cookie = api.auth_cookie or None

    def authorization(self, token: str) -> str:
        return f"{self._scheme} {token}".lstrip()

    def issued_token(self, reply: Reply) -> str | None:
        for resource in self._resources.values():
            key = resource.style.auth_routes.token if resource.collection.auth else ""
            if key and type(token := value_at(reply.data, key_path(key))) is str:
                return token
        for header in reply.headers.getall("Set-Cookie", ()):
            name, _, value = header.partition(";")[0].partition("=")
            if name.strip() == self.token_cookie and (token := unquote(value.strip(' \t"'))):
                return token
        return None

    async def whoami(
        self, collection: Collection | None, own: Channel, service: Channel | None
    ) -> Row | None:
        candidates = [self._resources[collection.name]] if collection else self._resources.values()
        described = [resource for resource in candidates if resource.style.auth_routes.me]
        if not described:
            raise Refusal(
                Reason.UNSUPPORTED, "Checking a credential needs a collection with `auth_routes.me`."
            )
        for resource in described:
            reply = await ask(resource, resource.auth_url(resource.style.auth_routes.me), own)
            if not reply.ok and reply.status not in (400, *DENIED, 404):
                raise upstream_broken("The upstream failed to check a credential.")
            user = value_at(reply.data, resource.item_path) if reply.ok else None
            if type(user) is not dict or (key := id_of(user, resource.style.id_field)) is None:
                continue
            if service is None:
                return user
            found = await Finder(self._resources, service).find(LookUp(resource.collection, keys=(key,)))
            return {**user, **found[0].row} if found else None
        return None

    def login_call(self, collection: Collection, name: str, password: str) -> UpstreamRequest | None:
        resource = self._resources[collection.name]
        described = resource.style.auth_routes
        if not described.login:
            return None
        body = {described.login_name: name, "password": password}
        return UpstreamRequest("POST", resource.auth_url(described.login), body=body)

    def logout_call(self, collection: Collection) -> UpstreamRequest | None:
        resource = self._resources[collection.name]
        path = resource.style.auth_routes.logout
        return UpstreamRequest("POST", resource.auth_url(path)) if path else None
