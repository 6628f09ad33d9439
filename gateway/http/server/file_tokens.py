"""Remembers who obtained each file token, for every replica.

The owner's credential is sealed with a key made from the token, so the shared store alone reveals nothing.
"""

from cryptography.fernet import InvalidToken

from gateway.http.server.sealing import name_for, seal_for
from gateway.identity.provider import Credential
from gateway.roles.resolver import RoleResolver

_SECONDS = 180  # As long as PocketBase's file tokens last.


async def remember(resolver: RoleResolver, file_token: str, credential: Credential) -> None:
    sealed = seal_for(file_token).encrypt(f"{credential.header}:{credential.value}".encode())
    await resolver.share(_name(file_token), sealed.decode(), _SECONDS)


async def owner_header(resolver: RoleResolver, file_token: str) -> dict[str, str]:
    """The header that the file token was obtained with; empty for an unknown token."""
    sealed = await resolver.shared(_name(file_token))
    try:
        name, _, value = seal_for(file_token).decrypt(sealed or "").decode().partition(":")
    except InvalidToken:
        return {}
    return {name: value}


def _name(file_token: str) -> str:
    return f"ticket:{name_for(file_token)}"
