"""What a JWT says of itself, before or without any check. It may narrow a decision, never grant."""

import base64
import math
from typing import Any

from gateway import jsonio
from gateway.identity.provider import Credential


def unverified_parts(token: str) -> tuple[dict[str, Any], dict[str, Any]] | None:
    """The header and the claims, or None if the token is not a JWT."""
    parts = token.split(".")
    if len(parts) != 3:
        return None
    try:
        header, claims = (jsonio.loads(base64.urlsafe_b64decode(part + "==")) for part in parts[:2])
    except (ValueError, RecursionError):
        return None
    return (header, claims) if isinstance(header, dict) and isinstance(claims, dict) else None


def expiry_of(credential: Credential) -> float:
    """Infinite for anything but a JWT with an `exp`."""
    parts = unverified_parts(credential.token or credential.value.rpartition(" ")[2])
    try:
        return float(parts[1]["exp"]) if parts else math.inf
    except (KeyError, TypeError, ValueError, OverflowError):
        return math.inf
