"""Gives a rule's tests the one spelling in which the upstream's rows are tested."""

from dataclasses import replace

from gateway.policy.model.conditions import (
    Condition,
    Leaf,
    Op,
    Predicate,
    Some,
    all_of,
    any_of,
    none_of,
    one_of,
    rewrite,
)
from gateway.policy.model.schema import Collection, Schema, resolve
from gateway.policy.model.values import Path


def respelled(condition: Condition, schema: Schema, collection: Collection, holder: Path) -> Condition:
    """`title.raw` becomes `title`. Where 0 stands for no link, `$exists` goes by that too."""

    def respell(test: Leaf) -> Condition:
        if isinstance(test, Some):
            return replace(test, condition=respelled(test.condition, schema, collection, holder + test.path))
        if not isinstance(test, Predicate):
            return test
        owner, path = resolve(schema, collection, holder + test.path)
        if (usual := owner.conventions.spellings.get(path)) and len(test.path) >= len(path):
            return replace(test, path=test.path[: -len(path)] + usual)
        no_link = owner.conventions.no_link
        if test.op is not Op.EXISTS or no_link is None or path not in owner.relations:
            return test
        if test.negated:
            return any_of([test, one_of(test.path, [no_link])])
        return all_of([test, none_of(test.path, [no_link])])

    return rewrite(condition, respell)
