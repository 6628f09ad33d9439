"""Binds `$some`, `$none` and `$can` to the schema, so that each `Some` is about one array or one link."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

from gateway.policy.model.conditions import (
    Can,
    Condition,
    Leaf,
    OtherTenant,
    Predicate,
    Some,
    any_of,
    rewrite,
    some,
)
from gateway.policy.model.rules import Action
from gateway.policy.model.schema import Collection, Schema
from gateway.policy.model.values import Path

# The rows of a collection on which the caller may do an action.
AllowedRows: TypeAlias = Callable[[Collection, Action], Condition]


@dataclass(frozen=True, slots=True)
class FormBinder:
    schema: Schema
    allowed_rows: AllowedRows | None  # Without it, `$can` stays as it is written.

    def bind(self, leaf: Leaf, collection: Collection, holder: Path = ()) -> Condition:
        """`space.members: {$some: x}` becomes "some space has some member with x".

        `holder` is the array whose rows the leaf is about. These are tested by the gateway, so a path that
        leaves one becomes a `Some` too.
        """
        hop = collection.hop(holder + leaf.path)
        if hop is None:
            if not isinstance(leaf, Some):
                return leaf
            inner = self._within(leaf.condition, collection, holder + leaf.path)
            return some(leaf.path, inner, leaf.negated)
        link, target = hop.relation[len(holder) :], self.schema[hop.targets[0]]
        match leaf:
            case Can() if hop.rest:
                return some(link, self.bind(replace(leaf, path=hop.rest), target), target=target.name)
            case Can() if rows := self.allowed_rows:
                action = Action(leaf.action)
                return any_of(
                    some(link, rows(self.schema[name], action), target=name) for name in hop.targets
                )
            case Some() | Predicate() if hop.rest and (holder or isinstance(leaf, Some)):
                beyond = self.bind(replace(leaf, path=hop.rest, negated=False), target)
                return some(link, beyond, leaf.negated, target.name)
            case Some():
                return some(link, self._within(leaf.condition, target, ()), leaf.negated, target.name)
        return leaf

    def _within(self, condition: Condition, collection: Collection, holder: Path) -> Condition:
        return rewrite(condition, lambda leaf: self.bind(leaf, collection, holder))


def over_links(test: OtherTenant, collection: Collection, schema: Schema) -> Condition:
    """For a tenant such as `project.space`: some project, or none, is in another space."""
    hop = collection.crossing(test.path)
    if hop is None:
        return test
    target = schema[hop.targets[0]]
    beyond = OtherTenant(hop.rest or (target.conventions.id_field,), test.tenants)
    return some(hop.relation, over_links(beyond, target, schema), test.negated, target.name)
