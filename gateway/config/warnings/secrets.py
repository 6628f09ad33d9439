"""Secrets that have picked up a line break, as from a mounted file or one written on Windows."""

from gateway.config.models import RoutesFile
from gateway.config.problems import Location, Report, Warnings
from gateway.settings import Settings


def warnings(file: RoutesFile, settings: Settings, report: Report) -> Warnings:
    """A header's value with a line break is an error, so none is left to warn of."""
    secrets: dict[Location, str | None] = {("redis",): file.redis}
    for index, provider in enumerate(file.auth):
        if provider.jwt:
            secrets["auth", index, "jwt", "secret"] = provider.jwt.secret
            secrets["auth", index, "jwt", "payload_secret"] = provider.jwt.payload_secret
    for index, source in enumerate(file.role_sources):
        secrets["role_sources", index, "store"] = source.store
    for at, secret in secrets.items():
        if secret and ("\n" in secret or "\r" in secret):
            where = "ends in" if secret[-1] in "\r\n" else "holds"
            yield at, f"this secret {where} a line break, which counts as part of it; take that out"
