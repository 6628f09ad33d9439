"""The store's tables, and the migrations that lead to them."""

from collections.abc import Sequence

from sqlalchemy import BigInteger, Column, Connection, Double, MetaData, Table, Text, inspect, select, text

from gateway.roles.records import StoreError

_metadata = MetaData()

state = Table("gateway_state", _metadata, Column("version", BigInteger), Column("revision", BigInteger))
# In both tables the tenant "" stands for none, since a key cannot hold NULL.
roles = Table(
    "gateway_roles",
    _metadata,
    *(Column(name, Text) for name in ("tenant", "name", "permissions")),
    Column("revision", BigInteger),
)
members = Table(
    "gateway_members",
    _metadata,
    *(Column(name, Text) for name in ("tenant", "realm", "user_id", "role", "defined")),
    Column("revision", BigInteger),
)
events = Table(
    "gateway_notices",
    _metadata,
    Column("key", Text),
    Column("value", Double),
    Column("expires", Double),
    Column("revision", BigInteger),
)
shared = Table(
    "gateway_shared", _metadata, Column("key", Text), Column("value", Text), Column("expires", Double)
)

# Entry N takes a store from version N to N + 1. A released entry is never edited.
MIGRATIONS: list[Sequence[str]] = [
    (
        "CREATE TABLE gateway_state (version BIGINT NOT NULL, revision BIGINT NOT NULL)",
        "INSERT INTO gateway_state VALUES (0, 0)",
        """CREATE TABLE gateway_roles (
            tenant TEXT NOT NULL, name TEXT NOT NULL, permissions TEXT NOT NULL, revision BIGINT NOT NULL,
            PRIMARY KEY (tenant, name))""",
        """CREATE TABLE gateway_members (
            tenant TEXT NOT NULL, realm TEXT NOT NULL, user_id TEXT NOT NULL,
            role TEXT NOT NULL, defined TEXT NOT NULL, revision BIGINT NOT NULL,
            PRIMARY KEY (tenant, realm, user_id))""",
        "CREATE INDEX gateway_members_by_user ON gateway_members (realm, user_id)",
        """CREATE TABLE gateway_notices (
            key TEXT PRIMARY KEY, value DOUBLE PRECISION NOT NULL, expires DOUBLE PRECISION NOT NULL,
            revision BIGINT NOT NULL)""",
        "CREATE INDEX gateway_notices_by_revision ON gateway_notices (revision)",
        """CREATE TABLE gateway_shared (
            key TEXT PRIMARY KEY, value TEXT NOT NULL, expires DOUBLE PRECISION NOT NULL)""",
    ),
]

_MIGRATION_LOCK = 0x72626163


def migrate(connection: Connection) -> None:
    """All steps or none, and under a lock, since replicas start side by side."""
    if _version(connection) == len(MIGRATIONS):  # Without the lock, which an import may be holding.
        return
    is_sqlite = connection.dialect.name == "sqlite"
    connection.execute(
        text("BEGIN IMMEDIATE" if is_sqlite else f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})")
    )
    version = _version(connection)
    if version > len(MIGRATIONS):
        raise StoreError(
            f"the role store has schema version {version}, and this gateway knows only up to "
            f"{len(MIGRATIONS)}; upgrade the gateway"
        )
    for reached, statements in enumerate(MIGRATIONS[version:], version + 1):
        for statement in statements:
            connection.execute(text(statement))
        connection.execute(state.update().values(version=reached))


def _version(connection: Connection) -> int:
    exists = inspect(connection).has_table(state.name)
    return int(connection.execute(select(state.c.version)).scalar_one()) if exists else 0
