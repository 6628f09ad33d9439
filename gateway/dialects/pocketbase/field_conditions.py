"""A record lacks only the fields that PocketBase hides. A `when` must not take those for empty."""

from collections.abc import Iterator

from gateway.dialects.pocketbase.expansion import expanded_in
from gateway.policy.bind.permissions import Permissions
from gateway.policy.bind.scopes import ReadScope
from gateway.policy.model.conditions import Condition, leaves
from gateway.policy.model.evaluate import compile_field_condition
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Row


def undecidable(row: Row, collection: Collection, permissions: Permissions) -> Iterator[tuple[Row, str]]:
    """The keys, in a record and those inside it, that only such a `when` could grant. Before pruning."""
    scope = permissions.scope(collection)
    for part in scope.parts:
        for key, field_conditions in part.fields.conditional.items():
            is_in_doubt = key in row and any(
                _lacks_field(row, field_condition) for field_condition, _ in field_conditions
            )
            if is_in_doubt and not _is_certain(row, key, scope):
                yield row, key
    for name, record in expanded_in(row):
        for target in collection.links.get((name,), ()):
            yield from undecidable(record, permissions.policy.collections[target], permissions)


def _lacks_field(row: Row, field_condition: Condition) -> bool:
    return any(leaf.path[0] not in row for leaf in leaves(field_condition))


def _is_certain(row: Row, key: str, scope: ReadScope) -> bool:
    conventions = scope.collection.conventions
    return any(
        part.fields.grants((key,))
        or any(
            compile_field_condition(field_condition, conventions, False)(row)
            for field_condition, _ in part.fields.conditional.get(key, ())
        )
        for test, part in scope.tests
        if len(scope.tests) == 1 or test(row)
    )
