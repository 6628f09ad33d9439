"""Who a role is assigned to. Customer 7 is never user 7."""

from collections.abc import Sequence
from typing import NamedTuple
from urllib.parse import quote, unquote

from gateway.policy.model.caller import Caller
from gateway.role_settings import PROVIDER_MARK


class User(NamedTuple):
    realm: str  # A collection, or `@name` for a provider that has none.
    id: str

    @property
    def key(self) -> str:
        """Plain ASCII, whatever the id holds."""
        return ":".join(quote(part, safe="", errors="surrogatepass") for part in self)

    @classmethod
    def from_key(cls, key: str) -> "User":
        realm, _, user_id = key.partition(":")
        return cls(unquote(realm), unquote(user_id))


def user_of(caller: Caller) -> User | None:
    if caller.id is None or caller.provider is None:
        return None
    return User(caller.collection or PROVIDER_MARK + caller.provider, str(caller.id))


def parse_user(text: str, realms: Sequence[str]) -> User | None:
    """An id of the first provider, or `realm:id`. An id may itself hold a colon."""
    prefix, colon, rest = text.partition(":")
    for realm in (prefix, PROVIDER_MARK + prefix) if colon else ():
        if realm in realms:
            return User(realm, rest) if rest else None
    return User(realms[0], text) if realms and text else None


def spell_user(user: User, realms: Sequence[str]) -> str:
    """The shortest text that `parse_user` reads back."""
    spellings = (user.id, f"{user.realm.removeprefix(PROVIDER_MARK)}:{user.id}")
    return next((text for text in spellings if parse_user(text, realms) == user), f"{user.realm}:{user.id}")
