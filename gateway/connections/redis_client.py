"""A Redis client from a URL, for one server or for the master that Sentinels name."""

import re
from typing import Any
from urllib.parse import parse_qsl, unquote, urlencode, urlsplit

from redis import exceptions
from redis.asyncio import Redis
from redis.asyncio.connection import parse_url
from redis.asyncio.retry import Retry
from redis.asyncio.sentinel import MasterNotFoundError, Sentinel, SentinelConnectionPool
from redis.backoff import NoBackoff

from gateway.connections.faults import Fault, chain, tls_fault

EXPECTED = (
    "expected a URL such as redis://127.0.0.1:6379/0, or rediss://, unix:// "
    "or redis+sentinel://HOST:26379,HOST:26379/MASTER/0"
)

_URL = re.compile(
    r"(?:(?:redis|valkey)(s?)(\+sentinel)?|unix)://([^/?#]*@)?([^/?#]*)([^?#]*)(?:\?(.*))?", re.I
)
_SENTINEL_PORT = 26379
_OPTIONS = frozenset(
    {"db", "username", "password", "client_name", "lib_name", "lib_version", "protocol", "max_connections"}
    | {"socket_timeout", "socket_connect_timeout", "socket_keepalive", "socket_read_size"}
    | {"retry_on_timeout", "health_check_interval", "encoding", "encoding_errors"}
    | {"host", "port", "path", "legacy_responses"}
)
# Both kinds of address are tried anyway, and the gateway reads bytes and repeats no command.
_DROPPED = ("family", "decode_responses", "retry_on_error")
_TLS_OPTIONS = frozenset(
    {"ssl_ca_certs", "ssl_ca_data", "ssl_ca_path", "ssl_cert_reqs", "ssl_check_hostname", "ssl_ciphers"}
    | {"ssl_certfile", "ssl_keyfile", "ssl_password", "ssl_min_version"}
    | {"ssl_include_verify_flags", "ssl_exclude_verify_flags"}
)
_SENTINEL_OPTIONS = frozenset({"sentinel_username", "sentinel_password"})

_CLUSTER = "it is a Redis Cluster, which is not supported; use one server, or Sentinel"
_LASTING: dict[type[Exception] | tuple[type[Exception], ...], str] = {
    exceptions.AuthenticationError: "the user or password is wrong",
    exceptions.NoPermissionError: "the user lacks a permission; it needs ~gateway:* &gateway:* +@all",
    (exceptions.AskError, exceptions.ClusterDownError): _CLUSTER,
    exceptions.OutOfMemoryError: "it is at its maxmemory",
    exceptions.ReadOnlyError: "it is a read-only replica; name the master, or its Sentinels",
}
_LASTING_BY_TEXT = {
    "cluster mode": _CLUSTER,
    "DB index": "it has no database of that number",
    "unknown command": "it lacks a command; if it is a Sentinel, write redis+sentinel://HOST:PORT/MASTER",
}


class _Master(Redis):
    async def aclose(self, close_connection_pool: bool | None = None) -> None:
        await super().aclose(close_connection_pool)
        assert isinstance(self.connection_pool, SentinelConnectionPool)
        await self.connection_pool.sentinel_manager.aclose()


def connect(url: str, timeout: float) -> Redis:
    """It connects at its first command, and repeats none. Raises ValueError, which quotes no value."""
    parts = _URL.fullmatch(url)
    if parts is None:
        raise ValueError(EXPECTED)
    secure, sentinel, user, hosts, path, query = (part or "" for part in parts.groups())
    # First, since a password with a bare `?` would be named below as if it were an option.
    addresses = [] if url.lower().startswith("unix") else [_address(host) for host in hosts.split(",")]
    options = dict(parse_qsl(query))
    flags = [options.pop(name, "").lower() for name in ("ssl", "tls")]
    is_tls = bool(secure) or any(flag not in ("", "false", "0") for flag in flags)
    _check_options(options, is_tls, bool(sentinel))
    common: dict[str, Any] = {
        "socket_timeout": timeout,
        "socket_connect_timeout": timeout,
        "retry": Retry(NoBackoff(), 0),
    }
    if not addresses:
        if is_tls:
            raise ValueError("unix:// cannot have TLS")
        return Redis.from_url(f"unix://{user}{hosts}{path}?{urlencode(options)}", **common)
    master, _, database = path.strip("/").partition("/") if sentinel else ("", "", path.strip("/"))
    if not (database or "0").isdecimal() or (not master if sentinel else len(addresses) > 1):
        raise ValueError(EXPECTED)
    login = {name.removeprefix("sentinel_"): options.pop(name) for name in _SENTINEL_OPTIONS & set(options)}
    plain = f"redis{'s' * is_tls}://{user}{hosts.partition(',')[0]}/{database}?{urlencode(options)}"
    if not sentinel:
        return Redis.from_url(plain, **common)
    settings: dict[str, Any] = {**common, **parse_url(plain), "ssl": is_tls}
    for name in ("host", "port", "connection_class"):
        settings.pop(name, None)
    shared = {name: value for name, value in settings.items() if name.startswith(("socket_", "ssl"))}
    sentinels = Sentinel(addresses, sentinel_kwargs={**shared, **login})
    pool = SentinelConnectionPool(unquote(master), sentinels, **settings)  # type: ignore[no-untyped-call]
    return _Master.from_pool(pool)


def _check_options(options: dict[str, str], is_tls: bool, is_sentinel: bool) -> None:
    """Also puts other clients' words into redis-py's."""
    for name in _DROPPED:
        options.pop(name, None)
    if required := options.get("ssl_cert_reqs"):
        options["ssl_cert_reqs"] = required.lower().removeprefix("cert_")
        if options["ssl_cert_reqs"] not in ("none", "optional", "required"):
            raise ValueError("`ssl_cert_reqs` is one of: none, optional, required")
    if options.get("protocol", "2") not in ("2", "3"):
        raise ValueError("`protocol` is 2 or 3")
    for name in options:
        if name in _TLS_OPTIONS and not is_tls:
            raise ValueError(f"the URL's option `{name}` needs rediss://")
        if name not in _OPTIONS | _TLS_OPTIONS and not (is_sentinel and name in _SENTINEL_OPTIONS):
            raise ValueError(f"the URL's option `{name}` is not supported")


def _address(text: str) -> tuple[str, int]:
    try:
        url = urlsplit(f"//{text}")
        if url.hostname and url.port != 0:
            return url.hostname, url.port or _SENTINEL_PORT
    except ValueError:
        pass
    raise ValueError(EXPECTED)


def fault_of(error: Exception) -> Fault:
    if isinstance(error, MasterNotFoundError):
        return Fault("no Sentinel names a master: check its name, and `sentinel_password`")
    for each in chain(error):
        for kind, cause in _LASTING.items():
            if isinstance(each, kind):
                return Fault(cause, True)
        for text, cause in _LASTING_BY_TEXT.items():
            if isinstance(each, exceptions.RedisError) and text in str(each):
                return Fault(cause, True)
        if isinstance(each, FileNotFoundError):
            return Fault("a file or socket that the URL names does not exist", True)
    return tls_fault(error, "`ssl_ca_certs`") or Fault(type(error).__name__)
