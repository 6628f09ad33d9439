"""The part of a dialect that knows how the upstream's own users log in."""

from gateway.errors import Reason, Refusal
from gateway.messages import Channel, Reply, UpstreamRequest
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Row


class Sessions:
    """The defaults suit an upstream that has no users: callers then come from JWTs or API keys."""

    token_schemes: frozenset[str] = frozenset({"bearer"})  # Lower case; "" is a bare token.
    token_cookie: str | None = None
    # Where cookies count only together with a nonce: how their names start, and the nonce's header.
    login_cookies: str = ""
    nonce_header: str = ""
    loads_user_as_service = False  # `whoami` makes use of its `service`.

    def authorization(self, token: str) -> str:
        """The Authorization header that carries a token from a login reply."""
        return f"Bearer {token}" if "bearer" in self.token_schemes else token

    def is_own_scheme(self, authorization: str) -> bool:
        """Whether the upstream takes such a header for a credential, beside its `token_schemes`."""
        return False

    def issued_token(self, reply: Reply) -> str | None:
        """The token that a login, refresh or ticket reply hands out."""
        return None

    async def whoami(
        self, collection: Collection | None, own: Channel, service: Channel | None
    ) -> Row | None:
        """The user whose credential `own` carries, relations as ids; None if the upstream does not take it.

        `service` carries the provider's own credential, for an upstream that hides a user's roles from them.
        """
        raise Refusal(Reason.UNSUPPORTED, "This upstream cannot check a credential.")

    async def renew(self, authorization: str, channel: Channel) -> str | None:
        """The Authorization header that `channel` carries, renewed; None if the upstream does not take it.

        The same one where the upstream renews none, or cannot tell.
        """
        return authorization

    def is_renewable(self, authorization: str) -> bool:
        """Asked when `renew` gives the same one, as it may within the second in which that was made."""
        return False

    # What a client of this upstream would send. The role editor passes these through the gateway.

    def login_call(self, collection: Collection, name: str, password: str) -> UpstreamRequest | None:
        return None

    def logout_call(self, collection: Collection) -> UpstreamRequest | None:
        return None
