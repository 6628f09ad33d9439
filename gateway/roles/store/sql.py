"""Roles, members, events and shared values in SQL. It validates nothing; `service` does."""

import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

from sqlalchemy import ColumnElement, Connection, Table, and_, case, func, select
from sqlalchemy.dialects import postgresql, sqlite

from gateway import jsonio
from gateway.roles.records import PAGE_SIZE_KEY, Assignment, Event, Member, StoredRole
from gateway.roles.store.database import DEADLINE, Database
from gateway.roles.store.names import spelling_among
from gateway.roles.store.tables import events, members, roles, shared, state
from gateway.roles.users import User

T = TypeVar("T")

_BULK_DEADLINE = 120.0
_ROLE_OF_MEMBER = and_(
    members.c.defined != "file",
    roles.c.name == members.c.role,
    roles.c.tenant == case((members.c.defined == "tenant", members.c.tenant), else_=""),
)


class Transaction:
    """Reads and writes under the writers' lock, so a check and the change that follows it are atomic."""

    def __init__(self, db: Connection, revision: int) -> None:
        self._db = db
        self._revision = revision
        self.concerned: set[User] | None = set()  # Whose roles it has changed. None: anyone's.

    # Sorted here, because the two databases collate differently.
    def roles(self, *where: ColumnElement[bool]) -> list[StoredRole]:
        rows = sorted(map(tuple, self._db.execute(select(roles).where(*where))))
        return [_stored_role(*row) for row in rows]

    def members(self, *where: ColumnElement[bool]) -> list[Member]:
        rows = sorted(map(tuple, self._db.execute(select(members).where(*where))))
        return [Member(tenant or None, User(realm, key), *rest) for tenant, realm, key, *rest in rows]

    def role(self, tenant: str | None, name: str) -> StoredRole | None:
        return next(iter(self.roles(_is_role(tenant, name))), None)

    def role_name(self, tenant: str | None, name: str) -> str:
        """As the tenant's role of that name is stored, or as it would be."""
        if self.role(tenant, name):
            return name
        names = self._db.scalars(select(roles.c.name).where(roles.c.tenant == (tenant or "")))
        return spelling_among(name, sorted(names))

    def member(self, tenant: str | None, user: User) -> Member | None:
        return next(iter(self.members(_is_member(tenant, user))), None)

    def put_role(
        self, tenant: str | None, name: str, permissions: dict[str, Any], max_page_size: int | None = None
    ) -> StoredRole:
        role = StoredRole(tenant, name, permissions, self._revision, max_page_size)
        self.put_roles([role])
        return role

    def put_roles(self, changed: Sequence[StoredRole]) -> None:
        rows = [(role.tenant or "", role.name, _role_text(role)) for role in changed]
        self._put(roles, ("tenant", "name"), rows)
        if changed:
            self.concerned = None

    def delete_role(self, tenant: str | None, name: str) -> None:
        """Its members go with it, or a later role of that name would inherit them."""
        in_tenant = and_(members.c.defined == "tenant", members.c.tenant == tenant)
        holders = in_tenant if tenant else members.c.defined == "global"
        self._drop_members(members.c.role == name, holders)
        self._db.execute(roles.delete().where(_is_role(tenant, name)))

    def put_member(self, member: Member) -> Member:
        self.put_members([member])
        return member._replace(revision=self._revision)

    def put_members(self, changed: Sequence[Member]) -> None:
        rows = [(member.tenant or "", *member.user, member.role, member.defined) for member in changed]
        self._put(members, ("tenant", "realm", "user_id"), rows)
        self._concern(member.user for member in changed)

    def _put(self, table: Table, key: Sequence[str], rows: Sequence[tuple[str, ...]]) -> None:
        """Adds or replaces rows in one statement. Each has all of the table's columns but the revision."""
        if rows:
            insert, names = _insert(self._db, table), table.c.keys()
            changes = {name: insert.excluded[name] for name in names if name not in key}
            values = [dict(zip(names, (*row, self._revision), strict=True)) for row in rows]
            self._db.execute(insert.on_conflict_do_update(index_elements=key, set_=changes), values)

    def delete_member(self, tenant: str | None, user: User) -> None:
        self._db.execute(members.delete().where(_is_member(tenant, user)))
        self._concern([user])

    def drop_tenants(self, tenants: Sequence[str]) -> None:
        self._drop_members(members.c.tenant.in_(tenants))
        self._db.execute(roles.delete().where(roles.c.tenant.in_(tenants)))

    def drop_users(self, realm: str, ids: Sequence[str]) -> None:
        self._drop_members(members.c.realm == realm, members.c.user_id.in_(ids))

    def drop_everything(self) -> None:
        self.concerned = None
        for table in (members, roles):
            self._db.execute(table.delete())

    def _drop_members(self, *where: ColumnElement[bool]) -> None:
        dropped = self._db.execute(
            members.delete().where(*where).returning(members.c.realm, members.c.user_id)
        )
        self._concern([User(*row) for row in dropped])

    def _concern(self, users: Iterable[User]) -> None:
        if self.concerned is not None:
            self.concerned.update(users)

    def post(self, posted: Iterable[Event]) -> None:
        rows = [{**event._asdict(), "revision": self._revision} for event in posted]
        if rows:
            insert = _insert(self._db, events)
            new, old = insert.excluded, events.c
            higher = {n: case((new[n] > old[n], new[n]), else_=old[n]) for n in ("value", "expires")}
            changes = {**higher, "revision": new.revision}
            self._db.execute(insert.on_conflict_do_update(index_elements=["key"], set_=changes), rows)


class RoleStore:
    def __init__(self, url: str) -> None:
        self.database = Database(url)

    async def change(self, work: Callable[[Transaction], T], bulk: bool = False) -> T:
        """Taking the next revision locks out other writers, so revisions commit in order."""
        advance = state.update().values(revision=state.c.revision + 1).returning(state.c.revision)
        return await self.database.run(
            lambda db: work(Transaction(db, db.execute(advance).scalar_one())),
            _BULK_DEADLINE if bulk else DEADLINE,
            writes=True,
        )

    async def read(self, work: Callable[[Transaction], T]) -> T:
        """Takes no lock, so `work` must not write."""
        return await self.database.run(lambda db: work(Transaction(db, 0)))

    async def roles(self, tenant: str | None) -> list[StoredRole]:
        return await self.read(lambda store: store.roles(roles.c.tenant == (tenant or "")))

    async def members(self, tenant: str | None) -> list[Member]:
        return await self.read(lambda store: store.members(members.c.tenant == (tenant or "")))

    async def members_of(self, role: str) -> list[Member]:
        return await self.read(lambda store: store.members(members.c.role == role))

    async def member_counts(self) -> list[tuple[str | None, str, str, int]]:
        """By tenant, role, and where that is defined."""
        group = members.c.tenant, members.c.role, members.c.defined
        rows = await self.database.run(
            lambda db: db.execute(select(*group, func.count()).group_by(*group)).all()
        )
        return [(tenant or None, role, defined, count) for tenant, role, defined, count in rows]

    async def member(self, tenant: str | None, user: User) -> Member | None:
        return await self.read(lambda store: store.member(tenant, user))

    async def require_up(self) -> None:
        await self.database.run(lambda db: db.execute(select(state.c.revision)).scalar_one())

    async def tenants(self) -> list[str]:
        query = select(roles.c.tenant).union(select(members.c.tenant))
        return sorted(filter(None, await self.database.run(lambda db: db.scalars(query).all())))

    async def assignments(self, user: User) -> list[Assignment]:
        if not user.id.isprintable():  # It could not have been stored, and PostgreSQL takes no NUL.
            return []
        query = (
            select(members.c.tenant, members.c.role, members.c.defined, roles.c.permissions)
            .select_from(members.outerjoin(roles, _ROLE_OF_MEMBER))
            .where(_is_user(user))
            .order_by(members.c.tenant)
        )
        rows = await self.database.run(lambda db: db.execute(query).all())
        return [
            Assignment(defined, tenant or None, name, None if text is None else _permissions(text))
            for tenant, name, defined, text in rows
            if defined == "file" or text is not None
        ]

    async def events_since(self, cursor: int) -> tuple[int, list[Event]]:
        """The store's revision, and every event after the cursor up to at least that revision."""

        def read(db: Connection) -> tuple[int, list[Event]]:
            revision = db.execute(select(state.c.revision)).scalar_one()
            if revision == cursor:
                return revision, []
            query = select(events.c.key, events.c.value, events.c.expires).where(
                events.c.revision > (cursor if cursor < revision else 0), events.c.expires > time.time()
            )
            return revision, [Event(*row) for row in db.execute(query)]

        return await self.database.run(read)

    async def share(self, key: str, value: str, expires: float) -> None:
        def write(db: Connection) -> None:
            insert = _insert(db, shared).values((key, value, expires))
            changes = {"value": value, "expires": expires}
            db.execute(insert.on_conflict_do_update(index_elements=["key"], set_=changes))

        await self.database.run(write, writes=True)

    async def shared(self, key: str) -> str | None:
        query = select(shared.c.value).where(shared.c.key == key, shared.c.expires > time.time())
        found: str | None = await self.database.run(lambda db: db.scalar(query))
        return found

    async def sweep(self) -> None:
        def delete_expired(db: Connection) -> None:
            for table in (events, shared):
                db.execute(table.delete().where(table.c.expires < time.time()))

        await self.database.run(delete_expired, writes=True)


def _insert(db: Connection, table: Table) -> sqlite.Insert | postgresql.Insert:
    return sqlite.insert(table) if db.dialect.name == "sqlite" else postgresql.insert(table)


def _is_role(tenant: str | None, name: str) -> ColumnElement[bool]:
    return and_(roles.c.tenant == (tenant or ""), roles.c.name == name)


def _is_user(user: User) -> ColumnElement[bool]:
    return and_(members.c.realm == user.realm, members.c.user_id == user.id)


def _is_member(tenant: str | None, user: User) -> ColumnElement[bool]:
    return and_(members.c.tenant == (tenant or ""), _is_user(user))


def _role_text(role: StoredRole) -> str:
    limit = {PAGE_SIZE_KEY: role.max_page_size} if role.max_page_size else {}
    return jsonio.dumps(role.permissions | limit).decode()


def _stored_role(tenant: str, name: str, text: str, revision: int) -> StoredRole:
    permissions = _permissions(text)
    max_page_size = permissions.pop(PAGE_SIZE_KEY, None)
    return StoredRole(tenant or None, name, permissions, revision, max_page_size)


def _permissions(text: str) -> dict[str, Any]:
    """A row that was damaged by hand grants nothing, and can still be replaced."""
    try:
        value = jsonio.loads(text.encode())
    except ValueError:
        return {}
    return value if isinstance(value, dict) else {}
