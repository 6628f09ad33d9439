"""The related rows that an event can carry, which show what its rules saw at the time of the change."""

from collections.abc import Iterator, Mapping

from gateway.policy.facts import Facts
from gateway.policy.model.conditions import Condition, Leaf, Some, leaves, plain_tests
from gateway.policy.model.evaluate import Verdict
from gateway.policy.model.schema import Collection, Schema
from gateway.policy.model.values import Id, Path, Row
from gateway.policy.query.operation import View


def followed_relations(condition: Condition, collection: Collection, schema: Schema) -> Iterator[Path]:
    """The paths to the rows that a rule reads. A back-reference is left out, as it may be of any size."""
    for leaf in leaves(condition):
        path, inner = leaf.path, leaf.condition if isinstance(leaf, Some) and leaf.target else None
        owner = collection
        followed: Path = ()
        while (hop := owner.hop(path)) and hop.relation in owner.relations and (hop.rest or inner):
            owner, path, followed = schema[hop.targets[0]], hop.rest, (*followed, *hop.relation)
            yield followed
        if inner and not path:
            yield from (followed + beyond for beyond in followed_relations(inner, owner, schema))


def shows_tested_fields(row: Row, condition: Condition, collection: Collection) -> bool:
    """A field that the upstream hides is missing, and must not pass for null."""
    return all(test.path[0] in row or test.path[:1] in collection.joins for test in plain_tests(condition))


class RelatedRows(Facts):
    """Answers from these rows alone, by collection and key. What they do not show stays unknown."""

    def __init__(self, schema: Schema, rows: Mapping[tuple[str, str], Row]) -> None:
        super().__init__(schema)
        self._rows = rows

    @property
    def pending(self) -> bool:
        return True

    def holds(self, collection: Collection, view: View, key: Id, condition: Condition) -> Verdict:
        row = self._rows.get((collection.name, str(key)))
        hop = collection.hop(condition.path) if isinstance(condition, Leaf) else None
        if row is None or (hop and hop.relation in collection.joins):
            return None
        if not shows_tested_fields(row, condition, collection):
            return None
        return self.test(condition, collection, row, view)
