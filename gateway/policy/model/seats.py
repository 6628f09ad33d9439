"""What a row of a membership source says: who holds which role in which tenant."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from gateway.policy.model.caller import Caller
from gateway.policy.model.conditions import Condition, all_of, exists
from gateway.policy.model.evaluate import compile_condition
from gateway.policy.model.schema import Collection, MembershipSource
from gateway.policy.model.values import Path, Row, id_key, members

PROVIDER_MARK = "@"  # Starts the realm of a provider that has no collection.


class Seat(NamedTuple):
    realm: str
    user: str
    tenant: str
    role: str

    def belongs_to(self, caller: Caller) -> bool:
        if caller.id is None or str(caller.id) != self.user:
            return False
        return self.realm == caller.collection if caller.collection else self.realm.startswith(PROVIDER_MARK)


def seats_in(row: Row, collection: Collection, source: MembershipSource) -> set[Seat]:
    """The seats that a stored row gives now."""
    return named_seats(row, collection, source) if is_in_force(row, collection, source) else set()


def named_seats(row: Row, collection: Collection, source: MembershipSource) -> set[Seat]:
    """The seats that the row would give if it were in force. A field may hold a list."""
    return {
        Seat(realm, user, tenant, role)
        for realm, user in users_in(row, source.user, collection, source.realms[0])
        for tenant in tenants_named(row, collection, source)
        for role in roles_named(row, source)
        if realm in source.realms
    }


def is_in_force(row: Row, collection: Collection, source: MembershipSource) -> bool:
    conventions = collection.conventions
    # A draft counts for nothing, even where the routes file mentions no drafts.
    if (
        conventions.draft_value is not None
        and row.get(conventions.status_field or "") == conventions.draft_value
    ):
        return False
    return compile_condition(terms_of(collection, source), collection, True)(row) is True


def terms_of(collection: Collection, source: MembershipSource) -> Condition:
    """What a row must pass to count: the source's filter, and neither a draft nor in the trash."""
    conventions, terms = collection.conventions, [source.filter]
    if collection.drafts:
        terms.append(conventions.published)
    if conventions.trash_field:
        terms.append(exists((conventions.trash_field,), False))
    return all_of(terms)


def users_in(row: Row, path: Path, collection: Collection, realm: str) -> Iterator[tuple[str, str]]:
    """Realm and id of each user at the path. `realm` applies unless a value names its own collection."""
    conventions = collection.conventions
    for value in members(row, path):
        home: Any = realm
        if conventions.polymorphic and type(value) is dict and conventions.polymorphic[0] in value:
            home, value = (value.get(key) for key in conventions.polymorphic)
        if (key := id_key(value, conventions.id_field)) is not None:
            yield str(home), key


def tenants_named(row: Row, collection: Collection, source: MembershipSource) -> list[str]:
    keys = (id_key(value, collection.conventions.id_field) for value in members(row, source.tenant))
    return [key for key in keys if key is not None]


def roles_named(row: Row, source: MembershipSource) -> list[str]:
    names = members(row, source.roles) if source.roles else [source.role]
    return [name for name in names if type(name) is str and name]
