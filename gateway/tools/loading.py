"""Loads a routes file where its secrets are not at hand, as in a pull request's checks."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from gateway.config import load_settings
from gateway.config.environment import expand
from gateway.config.problems import Location, Report
from gateway.config.source import read_source
from gateway.policy.model.rules import Origin
from gateway.settings import Settings

_WITHOUT_DEFAULT = re.compile(r"(?<!\$)\$\{([A-Za-z_][A-Za-z0-9_]*)\}")
# Only these hold addresses and secrets. A variable anywhere else may decide a verdict, so it must be set.
_CONNECTIONS = ("upstream", "auth", "role_sources", "redis", "admin", "listen")
_STAND_INS = {"listen": "127.0.0.1:1", "redis": "redis://unset.invalid", "store": "sqlite:///unset.db"}


@dataclass(frozen=True)
class PolicyFile:
    settings: Settings
    written: Mapping[str, Any]  # Before its variables are expanded.
    values: Mapping[str, Any]
    report: Report  # For the line of each key.
    unset: Mapping[str, Location]  # The variables that were given a stand-in.

    def place(self, origin: Origin) -> str:
        """`file:line`. The rules that a key implies, such as `admin`, have no line of their own."""
        owner, _, key = origin.label.rpartition(".")
        line = origin.line or self.report.line(("roles" if key == "admin" else "collections", owner, key))
        return f"{origin.file or self.report.file}:{line}"

    def is_shadowed(self, collection: str | None = None) -> bool:
        own = self.values.get("collections", {}).get(collection, {})
        return bool(own.get("mode", self.values.get("mode")) == "shadow")


def load_policy(path: Path, env: Mapping[str, str] | None = None) -> PolicyFile:
    """Raises ConfigError."""
    given = dict(os.environ if env is None else env)
    report = Report(str(path))
    data = read_source(path, report)
    written = {
        key: value
        for key, value in (data.items() if isinstance(data, dict) else ())
        if key != "$schema" and not key.startswith("x-")
    }
    uses = [(name, at) for at, text in variables_in(written) for name in _WITHOUT_DEFAULT.findall(text)]
    unset = {name: at for name, at in uses if not given.get(name)}
    needed = {name for name, at in uses if at[0] not in _CONNECTIONS}
    given |= {name: _stand_in(name, at) for name, at in unset.items() if name not in needed}
    settings = load_settings(path, given)
    return PolicyFile(settings, written, expand(written, given, report), report, unset)


def variables_in(value: Any, at: Location = ()) -> Iterator[tuple[Location, str]]:
    """Each text that the environment has a say in."""
    if isinstance(value, dict | list):
        for key, member in value.items() if isinstance(value, dict) else enumerate(value):
            yield from variables_in(member, (*at, key))
    elif isinstance(value, str) and "${" in value.replace("$${", ""):
        yield at, value


def _stand_in(name: str, at: Location) -> str:
    key = str(at[-1])
    if key == "public_key":
        return _any_public_key()
    if key == "issuer" or key.endswith("url"):
        return "https://unset.invalid"
    return _STAND_INS.get(key) or sha256(name.encode()).hexdigest()


@cache
def _any_public_key() -> str:
    key = rsa.generate_private_key(65537, 2048).public_key()
    return key.public_bytes(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo).decode()
