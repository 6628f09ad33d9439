"""Proves that a filter keeps to the rows of the caller's own tenant. False means unproven."""

from collections.abc import Callable, Container
from dataclasses import dataclass, replace

from gateway.policy.model.conditions import (
    CURRENT_TENANT,
    CURRENT_USER,
    NO_ROWS,
    And,
    Can,
    Condition,
    Op,
    Or,
    Predicate,
    Some,
    Variable,
    implies,
    prefixed,
)
from gateway.policy.model.rules import Action
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Path
from gateway.tools.isolation.ownership import Ownership


@dataclass(frozen=True)
class Confinement:
    ownership: Ownership
    crossing: Container[tuple[str, Action]]  # The collections and actions that have a way across.

    def keeps_inside(self, condition: Condition, collection: Collection) -> bool:
        """Whether every row that passes is of the caller's tenant, or is the caller's own account."""
        return _follows(condition, lambda test: self._shows(test, collection))

    def _shows(self, test: Condition, collection: Collection) -> bool:
        if isinstance(test, Can) and not test.path:
            return (
                test.action != Action.CREATE and (collection.name, Action(test.action)) not in self.crossing
            )
        if isinstance(test, Some) and not test.negated and not collection.hop(test.path):
            return self.keeps_inside(prefixed(test.condition, test.path), collection)  # An array's row.
        if is_own_account(test, collection, self.ownership) or _is_own_seat(test, collection):
            return True
        if collection.tenant:
            return _holds(test, collection.tenant, CURRENT_TENANT, collection) or any(
                self._through(test, collection, link) for link in self._links_to_tenant(collection)
            )
        if collection.name in self.ownership.accounts:
            return self._is_colleague(test, collection)
        owners = self.ownership.owners(collection)
        return bool(owners) and all(self._owned_through(test, collection, path) for path in owners)

    def _owned_through(self, condition: Condition, collection: Collection, path: Path) -> bool:
        if path in collection.links:
            return _follows(condition, lambda test: self._through(test, collection, path))
        return _follows(condition, lambda test: _holds(test, path, CURRENT_TENANT, collection))

    def _through(self, test: Condition, collection: Collection, link: Path) -> bool:
        """Whether the test needs a row at the link that keeps inside."""
        crossed = across(test, collection)
        if crossed is None or crossed[0] != link or getattr(test, "negated", False):
            return False
        schema, owned = self.ownership.schema, self.ownership.owned
        targets = [schema[name] for name in collection.links[link] if name in owned]
        return bool(targets) and all(self.keeps_inside(crossed[1], target) for target in targets)

    def _links_to_tenant(self, collection: Collection) -> list[Path]:
        """The links whose other end is in the same tenant as the row."""
        schema, hop = self.ownership.schema, collection.hop(collection.tenant or ())
        if hop:
            parents = [schema[name] for name in hop.targets]
            is_same = all(each.tenant == hop.rest if hop.rest else each.is_tenant_itself for each in parents)
            return [hop.relation] if is_same else []
        return [
            join
            for join, targets in collection.joins.items()
            if collection.is_tenant_itself
            and all(collection.inverses.get((join, name)) == (schema[name].tenant,) for name in targets)
        ]

    def _is_colleague(self, test: Condition, users: Collection) -> bool:
        """Whether the account has a place in the caller's tenant, by its own fields or by a seat."""
        if isinstance(test, Predicate) and users.is_identity(test.path) and _equals(test, CURRENT_TENANT):
            return True
        if (users.name, Action.READ) in self.crossing:
            return False  # An admin can give a seat to whomever they can read.
        return any(
            self._through(test, users, join)
            for (join, table), inverse in users.inverses.items()
            for source in self.ownership.schema[table].membership_sources
            if inverse == (source.user,)
        )


def across(test: Condition, collection: Collection) -> tuple[Path, Condition] | None:
    """The first link that the test crosses, and what it asks of the row there. It may be negated."""
    hop = collection.hop(test.path) if isinstance(test, Predicate | Some | Can) else None
    if hop is None or not isinstance(test, Predicate | Some | Can):
        return None
    if isinstance(test, Some) and not hop.rest:
        return hop.relation, test.condition
    rest = hop.rest or ((collection.conventions.id_field,) if isinstance(test, Predicate) else ())
    return hop.relation, replace(test, path=rest)


def is_own_account(condition: Condition, collection: Collection, ownership: Ownership) -> bool:
    own = (collection.conventions.id_field,)
    is_home = collection.name in ownership.homes
    return is_home and _follows(condition, lambda test: _holds(test, own, CURRENT_USER, collection))


def names_caller(condition: Condition, collection: Collection) -> bool:
    """Whether each row that passes holds the caller's id, or their tenant's, in a field of its own."""

    def is_named(test: Condition) -> bool:
        if not isinstance(test, Predicate) or collection.reads_other_rows(test.path):
            return False
        return _equals(test, CURRENT_USER) or _equals(test, CURRENT_TENANT)

    return _follows(condition, is_named)


def _is_own_seat(condition: Condition, table: Collection) -> bool:
    """Whether each row that passes is a seat of the caller's that counts, so that its tenant is theirs."""
    return any(
        table.tenant in (None, source.tenant)
        and implies(condition, Predicate(source.user, Op.IN, (CURRENT_USER,)))
        and implies(condition, source.filter)
        for source in table.membership_sources
    )


def _follows(condition: Condition, shows: Callable[[Condition], bool]) -> bool:
    """Whether each way of passing the condition takes in a part that `shows` accepts."""
    if isinstance(condition, Or):
        return all(_follows(part, shows) for part in condition.parts)
    if isinstance(condition, And) and any(_follows(part, shows) for part in condition.parts):
        return True
    return condition is NO_ROWS or shows(condition)


def _holds(test: Condition, path: Path, variable: Variable, collection: Collection) -> bool:
    """`author` and `author.id` are the same test."""
    paths = (path, (*path, collection.conventions.id_field))
    return isinstance(test, Predicate) and test.path in paths and _equals(test, variable)


def _equals(test: Predicate, variable: Variable) -> bool:
    return test.op is Op.IN and not test.negated and all(each == variable for each in test.operands)
