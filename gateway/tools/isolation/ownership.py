"""Whose a row is where the collection does not say."""

from functools import cached_property

from gateway.config.warnings.variables import caller_collections
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Path
from gateway.settings import Settings


class Ownership:
    def __init__(self, settings: Settings, written: set[str]) -> None:
        self.written = written  # The collections in which some role creates or updates rows.
        self.schema = settings.policy.collections
        self.homes = caller_collections(settings)
        self.accounts = self.homes | {name for name, each in self.schema.items() if each.auth}
        tenants = (each.tenant for each in self.schema.values() if not each.is_tenant_itself)
        self._tenant_fields = {path for path in tenants if path}

    @cached_property
    def owned(self) -> set[str]:
        """The collections whose rows are some tenant's: by `tenant`, as accounts, or by pointing at such."""
        found = self.accounts | {
            name for name, each in self.schema.items() if each.tenant or self._bare_tenant_fields(each)
        }
        while more := {
            name
            for name, each in self.schema.items()
            if name not in found and any(found.intersection(to) for to in _relations(each).values())
        }:
            found |= more
        return found

    def users_of(self, collection: Collection) -> list[str]:
        """The collections of tenants' rows that point at this one."""
        return [
            name
            for name, each in self.schema.items()
            if name in self.owned and any(collection.name in to for to in _relations(each).values())
        ]

    def owners(self, collection: Collection) -> dict[Path, tuple[str, ...]]:
        """The fields that say whose a row with no `tenant` is. An account counts if nothing else does."""
        inward = {
            path: owned
            for path, targets in _relations(collection).items()
            if (owned := tuple(name for name in targets if name in self.owned))
        }
        others = {path: to for path, to in inward.items() if not self.accounts.issuperset(to)}
        return (others | dict.fromkeys(self._bare_tenant_fields(collection), ())) or inward

    def is_common(self, collection: Collection) -> bool:
        """Whether nothing suggests that a row is any one tenant's."""
        has_files = collection.upload and bool(self.users_of(collection))
        return not (collection.name in self.owned or collection.name in self.written or has_files)

    def _bare_tenant_fields(self, collection: Collection) -> list[Path]:
        """The fields that hold a tenant's id and are no relation, such as a tenant's own id."""
        if any(each.relations.get(each.tenant or ()) == (collection.name,) for each in self.schema.values()):
            return [(collection.conventions.id_field,)]
        of_seats = {source.tenant for source in collection.membership_sources}
        return sorted((self._tenant_fields & collection.fields.keys() | of_seats) - collection.links.keys())


def _relations(collection: Collection) -> dict[Path, tuple[str, ...]]:
    return {**collection.relations, **collection.block_relations}
