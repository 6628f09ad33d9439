"""Asks WordPress whose an application password, a cookie or a plugin's token is."""

from gateway.dialects.pages import DENIED
from gateway.dialects.sessions import Sessions
from gateway.dialects.wordpress.site import Site, as_row
from gateway.errors import Reason, Refusal, upstream_broken
from gateway.messages import Channel
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Row, value_at

NONCE = "X-WP-Nonce"


class StaleNonce(Refusal):
    """A client that gets this code fetches a new nonce and tries again."""

    code = "rest_cookie_invalid_nonce"

    def __init__(self) -> None:
        super().__init__(Reason.UPSTREAM_DENIED, "Cookie check failed")


class WordPressSessions(Sessions):
    nonce_header = NONCE
    login_cookies = "wordpress_"  # `wordpress_logged_in_HASH`, and two more that wp-admin uses.

    def __init__(self, site: Site) -> None:
        self._site = site

    def is_own_scheme(self, authorization: str) -> bool:
        return authorization.lower().startswith("basic ")  # An application password.

    async def whoami(
        self, collection: Collection | None, own: Channel, service: Channel | None
    ) -> Row | None:
        """Only this route tells a wrong credential from a guest, and only `edit` shows the roles."""
        reply = await own.send(self._site.look_up(("users", "me"), {"context": "edit"}))
        if value_at(reply.data, ("code",)) == StaleNonce.code:
            raise StaleNonce
        if reply.status in DENIED:
            return None
        if not reply.ok or type(value_at(reply.data, ("id",))) is not int:
            raise upstream_broken(f"The upstream failed to check a credential (status {reply.status}).")
        # A key that was never set reads as 0, which would put all such users in one tenant.
        meta = as_row(reply.data.get("meta")).items()
        return {**reply.data, "meta": {key: v for key, v in meta if not (type(v) is int and v == 0)}}
