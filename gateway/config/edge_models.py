"""The keys about what stands before and behind the gateway. The text under each is its description."""

# ruff: noqa: RUF012 (pydantic copies a default for each instance)

import re
from ipaddress import ip_network
from typing import Annotated, Any

from pydantic import AfterValidator, PlainValidator, WithJsonSchema

from gateway.config.scalars import Text
from gateway.config.shapes import Section
from gateway.settings import PRIVATE_NETWORKS, UNLIMITED, Network, Rate

_RATE = re.compile(r"([1-9][0-9]{0,8}) ?/ ?([1-9][0-9]{0,4})?([smhd])")
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400}
_MOUNT = re.compile(r"(/[A-Za-z0-9_~-][A-Za-z0-9._~-]*)*")
_HEADER_PATTERN = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]*\*?")
_TEXT = WithJsonSchema({"type": "string"})


def _rate(value: Any) -> Rate:
    if value == "unlimited":
        return UNLIMITED
    if match := _RATE.fullmatch(str(value)):
        return Rate(int(match[1]), int(match[2] or 1) * _SECONDS[match[3]])
    raise ValueError("expected a rate such as 10/s, 600/m, 100/15m, 5000/h or 9000/d, or 'unlimited'")


def _networks(value: Any) -> tuple[Network, ...]:
    if value == "private":
        return PRIVATE_NETWORKS
    try:
        return (ip_network(str(value)),)
    except ValueError:
        raise ValueError("expected an address, a range such as 10.0.0.0/8, or 'private'") from None


def _mount(text: str) -> str:
    path = text.removesuffix("/")
    if not _MOUNT.fullmatch(path):
        raise ValueError("expected a path such as /cms, of letters, digits and - . _ ~")
    if path.split("/")[1:2] == ["_gateway"]:
        raise ValueError("/_gateway is the gateway's own")
    return path


def _header_pattern(text: str) -> str:
    if not _HEADER_PATTERN.fullmatch(text):
        raise ValueError("expected a header's name, or its start and a *, as in X-Auth-*")
    return text


RateText = Annotated[Rate, PlainValidator(_rate), _TEXT]
Networks = Annotated[tuple[Network, ...], PlainValidator(_networks), _TEXT]
Mount = Annotated[str, AfterValidator(_mount)]
HeaderPattern = Annotated[str, AfterValidator(_header_pattern)]


class TlsSection(Section):
    cert: Text | None = None
    """A PEM file with the certificate that the gateway shows, and its chain."""
    key: Text | None = None
    """A PEM file with its private key, not encrypted. Default: the file in cert."""
    ca: Text | None = None
    """A PEM file with the authorities to trust, in place of the system's."""


class RoleRatesSection(Section):
    user: RateText | None = None
    """For each signed-in caller, such as 600/m."""
    tenant: RateText | None = None
    """For a tenant's members together."""


class RateLimitsSection(RoleRatesSection):
    guest: RateText | None = None
    """For each address: requests with no valid credential, and logins."""
    roles: dict[str, RoleRatesSection] = {}
    """Other rates for the holders of a role. Among a caller's roles, the highest counts."""
