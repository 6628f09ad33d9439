"""Whose a row is, and whether a filter provably keeps to the rows of the caller's own tenant."""

from collections.abc import Callable, Container
from functools import cached_property

from gateway.config.warnings.variables import caller_collections
from gateway.policy.model.conditions import (
    CURRENT_TENANT,
    CURRENT_USER,
    NO_ROWS,
    And,
    Condition,
    Op,
    Or,
    Predicate,
    Variable,
)
from gateway.policy.model.rules import Action
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Path, starts_with
from gateway.settings import Settings

Crossing = Container[tuple[str, Action]]  # The collections and actions that have a way across.


class Ownership:
    def __init__(self, settings: Settings, written: set[str]) -> None:
        self.written = written  # The collections in which some role creates or updates rows.
        self.schema = settings.policy.collections
        self.homes = caller_collections(settings)
        self.accounts = self.homes | {name for name, each in self.schema.items() if each.auth}
        tenants = (each.tenant for each in self.schema.values() if not each.is_tenant_itself)
        self._id_fields = {each.conventions.id_field for each in self.schema.values()}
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

    def keeps_inside(self, condition: Condition, collection: Collection, crossing: Crossing) -> bool:
        """Whether every row that passes is provably of the caller's tenant, or the caller's own."""
        if collection.tenant or collection.name in self.accounts:
            return self._each_branch(condition, (), (collection.name,), crossing)
        owners = self.owners(collection)
        return all(self._each_branch(condition, path, to, crossing) for path, to in owners.items())

    def is_own_account(self, condition: Condition, collection: Collection) -> bool:
        is_home = collection.name in self.homes
        return is_home and _follows(condition, lambda test: _equals(test, (), CURRENT_USER, collection))

    def is_common(self, collection: Collection) -> bool:
        """Whether nothing suggests that a row is any one tenant's."""
        has_files = collection.upload and bool(self.users_of(collection))
        return not (collection.name in self.owned or collection.name in self.written or has_files)

    def _each_branch(self, test: Condition, at: Path, targets: tuple[str, ...], crossing: Crossing) -> bool:
        """Whether the condition shows that what the path holds, a row or an id, is the caller's tenant."""

        def pins(leaf: Condition) -> bool:
            if targets:
                return all(self._pins(leaf, at, self.schema[name], crossing) for name in targets)
            paths = (at, at[:-1]) if at[-1] in self._id_fields else (at,)
            return isinstance(leaf, Predicate) and leaf.path in paths and _is(leaf, CURRENT_TENANT)

        return _follows(test, pins)

    def _pins(self, test: Condition, at: Path, collection: Collection, crossing: Crossing) -> bool:
        """Whether the one test shows that the row of `collection` at the path is the caller's tenant's."""
        if not isinstance(test, Predicate) or not starts_with(test.path, at):
            return False
        if collection.name in self.homes and _equals(test, at, CURRENT_USER, collection):
            return True
        if collection.tenant:
            own = () if collection.is_tenant_itself else collection.tenant
            if _equals(test, at + own, CURRENT_TENANT, collection):
                return True
            hop = collection.hop(collection.tenant)
            parent = self.schema[hop.targets[0]] if hop and len(hop.targets) == 1 else None
            if hop and parent and (parent.tenant == hop.rest or (parent.is_tenant_itself and not hop.rest)):
                return self._pins(test, at + hop.relation, parent, crossing)
            return False
        if collection.name in self.accounts:  # A colleague: whoever has a seat in the caller's tenant.
            seats = {path: to for path, to in collection.links.items() if self.owned.issuperset(to)}
            return any(self._each_branch(test, at + path, to, crossing) for path, to in seats.items())
        owners = self.owners(collection).items()
        return bool(owners) and all(self._each_branch(test, at + path, to, crossing) for path, to in owners)

    def _bare_tenant_fields(self, collection: Collection) -> list[Path]:
        """The fields that hold a tenant's id and are no relation, such as a tenant's own id."""
        if any(each.relations.get(each.tenant or ()) == (collection.name,) for each in self.schema.values()):
            return [(collection.conventions.id_field,)]
        return sorted(self._tenant_fields & collection.fields.keys() - collection.links.keys())


def names_caller(condition: Condition, collection: Collection) -> bool:
    """Whether each row that passes holds the caller's id, or their tenant's, in a field of its own."""

    def is_named(test: Condition) -> bool:
        is_own = isinstance(test, Predicate) and not collection.reads_other_rows(test.path)
        return is_own and (_is(test, CURRENT_USER) or _is(test, CURRENT_TENANT))

    return _follows(condition, is_named)


def _follows(condition: Condition, shows: Callable[[Condition], bool]) -> bool:
    """Whether each way of passing the condition takes in a test that `shows` accepts."""
    if isinstance(condition, Or):
        return all(_follows(part, shows) for part in condition.parts)
    if isinstance(condition, And) and any(_follows(part, shows) for part in condition.parts):
        return True
    return condition is NO_ROWS or shows(condition)


def _relations(collection: Collection) -> dict[Path, tuple[str, ...]]:
    return {**collection.relations, **collection.block_relations}


def _equals(test: Condition, path: Path, variable: Variable, collection: Collection) -> bool:
    """`author` and `author.id` are the same test."""
    paths = (path, (*path, collection.conventions.id_field))
    return isinstance(test, Predicate) and test.path in paths and _is(test, variable)


def _is(test: Condition, variable: Variable) -> bool:
    if not isinstance(test, Predicate):
        return False
    return test.op is Op.IN and not test.negated and all(each == variable for each in test.operands)
