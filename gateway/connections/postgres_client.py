"""An engine for PostgreSQL that keeps nothing in a session, so that a pooler may stand in between."""

from typing import Any

import asyncpg  # type: ignore[import-untyped]
from sqlalchemy.ext.asyncio import AsyncEngine, create_async_engine

from gateway.connections.faults import Fault, chain, tls_fault
from gateway.connections.postgres_url import PostgresUrl

_LASTING = {  # By SQLSTATE.
    "28000": "the server does not admit this user, or not without TLS",
    "28P01": "the password is wrong",
    "3D000": "the database does not exist",
    "3F000": "the schema does not exist",
    "42501": "the user lacks a privilege on the schema or its tables",
    "42704": "the server does not know a setting in the URL",
    "25006": "the server is read-only; name the primary",
}
_POOLER_REFUSALS = ("unsupported startup parameter", "no such database", "authentication failed")


def create_engine(url: PostgresUrl, timeout: float, connections: int) -> AsyncEngine:
    def connect() -> Any:
        return asyncpg.connect(url.dsn, ssl=url.tls(), timeout=timeout, statement_cache_size=0)

    return create_async_engine(
        "postgresql+asyncpg://",
        connect_args={
            "async_creator_fn": connect,
            "prepared_statement_cache_size": 0,
            # Unnamed: a named statement would stay behind on the pooler's connection.
            "prepared_statement_name_func": lambda: "",
        },
        pool_size=connections // 2,
        max_overflow=connections // 2,
        pool_pre_ping=True,
    )


def lasting_fault(error: BaseException) -> Fault | None:
    for each in chain(error):
        state = getattr(each, "sqlstate", None)
        if state in _LASTING:
            return Fault(_LASTING[state], True)
        if state == "08P01" and (said := next((s for s in _POOLER_REFUSALS if s in str(each)), None)):
            return Fault(f"the pooler says: {said}", True)
        if isinstance(each, asyncpg.ClientConfigurationError):
            return Fault("the URL has a value that cannot be used, or `sslmode` needs `sslrootcert`", True)
        if isinstance(each, FileNotFoundError):
            return Fault("a file or socket that the URL names does not exist", True)
    return tls_fault(error, "`sslrootcert`")
