"""Seals a value with a secret of its owner's, so that a shared store or channel alone reveals nothing."""

import base64
import hashlib

from cryptography.fernet import Fernet


def name_for(secret: str) -> str:
    return _digest("name", secret).hex()


def seal_for(secret: str) -> Fernet:
    return Fernet(base64.urlsafe_b64encode(_digest("key", secret)))


def _digest(purpose: str, secret: str) -> bytes:
    return hashlib.sha256(f"{purpose}:{secret}".encode()).digest()
