"""Holds `$some`, `$none`, `$can` and `$FIELD` against the collections, and `$can` against the other rules."""

from collections.abc import Iterable, Iterator, Mapping

from gateway.config.problems import Location, Report
from gateway.policy.model.conditions import Can, FieldComparison, Leaf, Some
from gateway.policy.model.dependencies import Dependencies, Permission, needed_by, needs_of
from gateway.policy.model.rules import Action, ActionRules, Policy
from gateway.policy.model.schema import Collection, Schema, resolve
from gateway.policy.model.values import Path, dotted

_MAY_HOLD_ROWS = ("any", "json", "object")


def form_objection(schema: Schema, collection: Collection, leaf: Leaf, holder: Path) -> str | None:
    """Why the form cannot stand where it does, or None. `holder` is the path of the `$some` around it."""
    if isinstance(leaf, FieldComparison):
        return _comparison_objection(schema, collection, leaf, holder)
    if not isinstance(leaf, Some | Can):
        return None
    path, name = holder + leaf.path, dotted(leaf.path)
    while (hop := collection.hop(path)) is not None:
        for target in hop.targets if hop.relation in collection.joins else ():
            if len(collection.inverses.get((hop.relation, target), ())) != 1:
                return (
                    f"the field of {target} that points back is in doubt; declare it under `relations`, "
                    f"and write joins: {{ {dotted(hop.relation)}: {target}.field }}"
                )
        if len(hop.targets) > 1 and collection.conventions.polymorphic is None:
            return f"{dotted(hop.relation)!r} has several targets, and an id does not say which it is of"
        if len(hop.targets) > 1 and (hop.rest or isinstance(leaf, Some)):
            relation = dotted(hop.relation)
            return (
                f"{relation!r} has several targets, whose fields differ; write {relation}: {{ $can: read }}"
            )
        if not hop.rest:
            return None
        collection, path = schema[hop.targets[0]], hop.rest
    if isinstance(leaf, Can):
        return f"$can needs a relation; declare {dotted(path)!r} under the `relations` of {collection.name}"
    declared = collection.fields.get(path)
    if declared and declared.kind not in _MAY_HOLD_ROWS:
        return f"{name!r} holds no rows; for a list of values write {{ $contains: ... }} or {{ $ne: ... }}"
    return None


def _comparison_objection(
    schema: Schema, collection: Collection, comparison: FieldComparison, holder: Path
) -> str | None:
    targets = []
    for path in (comparison.path, comparison.other):
        owner, within = resolve(schema, collection, holder + path)
        if len(within) < len(path) or owner.crossing(within):
            return (
                f"$FIELD compares two fields of one row, and {dotted(path)!r} leads to another; "
                "for two fields of that row write relation: { $some: { a: $FIELD.b } }"
            )
        targets.append(owner.relations.get(within) or ((owner.name,) if _is_id(owner, within) else ()))
        if len(targets[-1]) > 1:
            return f"{dotted(path)!r} is a relation with several targets, so its id is ambiguous"
    if all(targets) and targets[0] != targets[1]:
        return f"an id of {targets[0][0]} is never one of {targets[1][0]}"
    return None


def _is_id(collection: Collection, path: Path) -> bool:
    return path == (collection.conventions.id_field,)


def check_cycles(policy: Policy, report: Report) -> None:
    """Among all roles together, since one caller may hold them all."""
    schema, dependencies = policy.collections, Dependencies(policy, policy.roles.values())
    for name, role in policy.roles.items():
        for at, cause, line in cycles_in(role.permissions, schema, dependencies):
            report.add(("roles", name, "permissions", *at), cause, line)
    for at, cause, line in cycles_in(policy.own_document, schema, dependencies):
        report.add(("collections", at[0], "self", at[1]), cause, line)
    for name, collection in schema.items():
        needs = needed_by(collection.shared, collection, schema)
        if cycle := dependencies.cycle(Permission(name, Action.READ), needs):
            report.add(("collections", name, "shared"), _cause(cycle))


def cycles_in(
    permissions: Mapping[str, ActionRules], schema: Schema, dependencies: Dependencies
) -> Iterator[tuple[Location, str, int | None]]:
    """The place, cause and line of each rule whose `$can` leads back to it."""
    for permission, rule, needs in needs_of(permissions, schema):
        if cycle := dependencies.cycle(permission, needs):
            yield (permission.collection, permission.action.value), _cause(cycle), rule.origin.line


def _cause(cycle: Iterable[Permission]) -> str:
    return f"$can cycle: {' -> '.join(map(str, cycle))}; write one of these tests out with $some"
