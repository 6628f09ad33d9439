"""From the URLs that hosted PostgreSQL hands out to one that asyncpg takes.

asyncpg sends each parameter that it does not know to the server as a setting, which then refuses to connect.
"""

import re
import ssl
from dataclasses import dataclass, field
from urllib.parse import parse_qsl, urlencode

EXPECTED = "expected sqlite:///FILE or postgresql://USER:PASSWORD@HOST/DATABASE"

_URL = re.compile(r"(postgres(?:ql)?://(?:[^@/?#]*@)?([^@/?#]*)(?:/[^?#]*)?)(?:\?([^#]*))?")
_HOST = re.compile(r"(?:\[[^\]]+\]|[^:\[\]]*)(?::(\d{0,5}))?")
_SSL_MODES = ("disable", "allow", "prefer", "require", "verify-ca", "verify-full")
_FOR_ASYNCPG = frozenset(
    {"host", "port", "dbname", "database", "user", "password", "passfile", "service", "target_session_attrs"}
    | {"sslmode", "sslcert", "sslkey", "sslpassword", "sslrootcert", "sslcrl", "sslnegotiation"}
    | {"ssl_min_protocol_version", "ssl_max_protocol_version", "krbsrvname", "gsslib"}
)
_FOR_THE_SERVER = frozenset(
    {"options", "application_name", "client_encoding", "search_path", "timezone", "role", "jit"}
    | {"statement_timeout", "lock_timeout", "idle_in_transaction_session_timeout"}
)
_FOR_LIBPQ = ("ssl", "gss", "require", "hostaddr", "oauth")  # No setting that a client can send starts so.
# They tune another client's sockets or pool. The store has its own deadlines and its own pool.
_DROPPED = frozenset(
    {"connect_timeout", "tcp_user_timeout", "socket_timeout", "load_balance_hosts"}
    | {"keepalives", "keepalives_idle", "keepalives_interval", "keepalives_count"}
    | {"fallback_application_name", "sslcompression", "sslsni", "uselibpqcompat", "supa"}
    | {"pgbouncer", "connection_limit", "pool_timeout", "pool_mode"}
    | {"statement_cache_size", "prepared_statement_cache_size"}
)


@dataclass(frozen=True, slots=True)
class PostgresUrl:
    dsn: str = field(repr=False)
    params: dict[str, str] = field(repr=False)
    schema: str | None
    trusts_system: bool  # sslrootcert=system
    lacks_channel_binding: bool  # The URL requires it, and nothing else proves who the server is.
    unknown: tuple[str, ...]  # Parameters that go to the server in case they are its settings.

    def tls(self) -> ssl.SSLContext | None:
        """None where asyncpg makes the context from the URL."""
        if not self.trusts_system:
            return None
        context = ssl.create_default_context()
        if certificate := self.params.get("sslcert"):
            context.load_cert_chain(
                certificate, self.params.get("sslkey"), self.params.get("sslpassword", "")
            )
        return context


def parse_postgres_url(text: str) -> PostgresUrl:
    """Raises ValueError, which names parameters and never their values."""
    url = _URL.fullmatch(text)
    if url is None or not all(map(_is_host, url[2].split(","))):
        raise ValueError(EXPECTED)
    params = {name: value for name, value in parse_qsl(url[3] or "") if name not in _DROPPED}
    schema, binding = params.pop("schema", None), params.pop("channel_binding", None)
    if params.pop("gssencmode", None) == "require":
        raise ValueError("`gssencmode=require` is not supported; use `sslmode`")
    trusts_system = _translate_tls(params)
    others = [name for name in params if name not in _FOR_ASYNCPG and name.lower() not in _FOR_THE_SERVER]
    unknown = tuple(name for name in others if "." not in name)
    for name in unknown:
        if name.startswith(_FOR_LIBPQ):
            raise ValueError(f"the URL's parameter `{name}` is not supported")
    is_verified = params.get("sslmode", "").startswith("verify") or "sslrootcert" in params
    if binding == "require" and params.get("sslmode", "prefer") in ("allow", "prefer"):
        params["sslmode"] = "require"  # libpq would not connect without TLS either.
    dsn = url[1] + (f"?{urlencode(params)}" if params else "")
    return PostgresUrl(dsn, params, schema, trusts_system, binding == "require" and not is_verified, unknown)


def _is_host(text: str) -> bool:
    host = _HOST.fullmatch(text)
    return host is not None and 0 < int(host[1] or 1) < 2**16


def _translate_tls(params: dict[str, str]) -> bool:
    """Puts other clients' words into libpq's. True if the system's authorities are to be trusted."""
    if flag := params.pop("ssl", None):
        modes = {"true": "require", "1": "require", "false": "disable", "0": "disable"}
        params.setdefault("sslmode", modes.get(flag.lower(), flag))
    if params.get("sslmode") == "no-verify":
        params["sslmode"] = "require"
    if params.pop("sslaccept", None) == "strict":
        params["sslmode"] = "verify-full"
        params.setdefault("sslrootcert", "system")
    if params.get("sslmode", "prefer") not in _SSL_MODES:
        raise ValueError(f"`sslmode` is one of: {', '.join(_SSL_MODES)}")
    if params.get("sslrootcert") != "system":
        return False
    del params["sslrootcert"]
    if params.setdefault("sslmode", "verify-full") != "verify-full":
        raise ValueError("`sslrootcert=system` needs `sslmode=verify-full`")
    return True
