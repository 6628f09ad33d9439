"""What is believed about the way by which a request came: its proxies, its client and its prefix."""

import logging
import re
from functools import lru_cache
from ipaddress import IPv4Address, IPv6Address, ip_address

from aiohttp import web
from multidict import CIMultiDict

from gateway.errors import unknown_route
from gateway.settings import Settings

log = logging.getLogger("gateway")

MAX_HOPS = 16

# Some servers read an underscore or a dot as a hyphen.
FORWARDING_HEADER = re.compile(
    r"forwarded(.for)?|x.(original.)?forwarded.*|x.real.ip|cf.connecting.ip"
    r"|((x|true|fastly|fly|x.cluster).)?client.ip",
    re.IGNORECASE,
)
_WITH_PORT = re.compile(r"\[(.+)\](?::\d+)?|([^:]+):\d+")
_PROBES = ("/_gateway/health", "/_gateway/ready")
_PREFIX = "X-Forwarded-Prefix"


class Arrivals:
    def __init__(self, settings: Settings) -> None:
        self._proxies, self._mount = settings.trusted_proxies, settings.mount
        self._has_warned = False
        self._is_proxy = lru_cache(maxsize=1024)(self._is_listed)

    def believed(self, http: web.BaseRequest) -> web.BaseRequest:
        """The request with forwarding headers that all later steps may rely on."""
        peer = http.remote or ""
        forged = () if self._is_proxy(peer) else set(filter(FORWARDING_HEADER.fullmatch, http.headers))
        if not (forged or self._mount):
            return http
        # aiohttp cannot copy a value that is not UTF-8.
        headers = CIMultiDict(
            (name, value.encode(errors="replace").decode())
            for name, value in http.headers.items()
            if name not in forged
        )
        if forged:
            self._warn(peer)
            if "X-Real-IP" in http.headers:
                headers["X-Real-IP"] = peer
            if "Forwarded" in http.headers:
                headers["Forwarded"] = f'for="[{peer}]"' if ":" in peer else f"for={peer}"
        if self._mount:
            headers[_PREFIX] = headers.get(_PREFIX, "").partition(",")[0].strip().rstrip("/") + self._mount
        return http.clone(headers=headers)

    def client_address(self, http: web.BaseRequest) -> str:
        """The last hop that is no trusted proxy. What stands before it is the client's own word."""
        address = http.remote or ""
        hops = ",".join(http.headers.getall("x-forwarded-for", ())).split(",")
        for hop in reversed(hops[-MAX_HOPS:]):
            if not self._is_proxy(address) or (parsed := parse_address(hop.strip())) is None:
                break
            address = str(parsed)
        return address

    def target(self, http: web.BaseRequest) -> str:
        """The path and query below `mount`. Probes are also answered outside it."""
        target = http.raw_path
        if not self._mount or target.partition("?")[0] in _PROBES:
            return target
        rest = target[len(self._mount) :]
        if not target.startswith(self._mount) or rest[:1] not in ("", "/", "?"):
            raise unknown_route()
        return rest if rest.startswith("/") else f"/{rest}"

    def _is_listed(self, text: str) -> bool:
        address = parse_address(text)
        return address is not None and any(address in network for network in self._proxies)

    def _warn(self, peer: str) -> None:
        if not self._has_warned:
            self._has_warned = True
            log.warning(
                "%s sent forwarding headers, which were replaced; if it is a proxy of yours, "
                "list it under trusted_proxies (this is said once)",
                peer,
            )


def parse_address(text: str) -> IPv4Address | IPv6Address | None:
    """Some balancers add the port, and a dual-stack socket reports IPv4 in IPv6's form."""
    match = _WITH_PORT.fullmatch(text)
    try:
        address = ip_address((match[1] or match[2] if match else text).partition("%")[0])
    except ValueError:
        return None
    return (address.ipv4_mapped or address) if isinstance(address, IPv6Address) else address
