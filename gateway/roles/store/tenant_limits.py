"""Keeps what a tenant's admin can define or assign from reaching outside that tenant."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from gateway.config.problems import Location, Problem
from gateway.dialects.base import Dialect
from gateway.policy.model.blocks import block_fields, declared_targets
from gateway.policy.model.conditions import (
    ALL_ROWS,
    CURRENT_TENANT,
    CURRENT_USER,
    NO_ROWS,
    Can,
    Condition,
    Some,
    implies,
    leaves,
    one_of,
    plain_tests,
    prefixed,
)
from gateway.policy.model.rules import Action, ActionRules, Role, Rule
from gateway.policy.model.schema import Collection, Schema, resolve
from gateway.policy.model.values import Path, dotted, nest, starts_with

_WRITES = (Action.CREATE, Action.UPDATE)
_LIFECYCLE = (Action.CREATE, Action.DELETE)


def overreach(
    compiled: Mapping[str, ActionRules], written: Mapping[str, Any], schema: Schema, dialect: Dialect
) -> Iterator[Problem]:
    """Why these permissions cannot be stored in a tenant."""
    for name, permissions in compiled.items():
        collection = schema[name]
        if permissions and collection.tenant is None:
            yield Problem((name,), f"{name} has no tenant, so a tenant's role cannot grant anything on it")
            continue
        for action, rules in permissions.items():
            if collection.is_tenant_itself and action in _LIFECYCLE:
                yield Problem((name, action.value), f"a tenant's role cannot {action} tenants")
                continue
            listed = isinstance(written[name][action], list)
            for index, rule in enumerate(rules):
                at: Location = (name, action.value, index) if listed else (name, action.value)
                for key, cause in _objections(rule, action, collection, schema, dialect):
                    yield Problem((*at, key), cause)


def confined(role: Role, schema: Schema) -> Role:
    """A role that was defined elsewhere, less the rules that would reach past one tenant."""
    permissions = {
        name: {
            action: tuple(_harmless(rules, _guarded(schema[name], action)))
            for action, rules in granted.items()
            if not (schema[name].is_tenant_itself and action in _LIFECYCLE)
        }
        for name, granted in role.permissions.items()
        if schema[name].tenant is not None
    }
    parents = tuple(confined(parent, schema) for parent in role.inherits)
    return Role(
        role.name,
        permissions,
        parents,
        admin="tenant" if role.admin else False,
        max_page_size=role.max_page_size,
    )


def _harmless(rules: tuple[Rule, ...], guarded: list[Path]) -> Iterator[Rule]:
    for rule in rules:
        if not any(_overlaps(path, guarded) for path, _ in rule.set):
            yield replace(rule, named=tuple(path for path in rule.named if not _overlaps(path, guarded)))


def _guarded(collection: Collection, action: Action) -> list[Path]:
    """The fields that decide who an account is and what it holds, in every tenant."""
    if action not in _WRITES:
        return []
    conventions = collection.conventions
    names = [*conventions.privileged_fields, *conventions.secret_fields]
    if action is Action.UPDATE:
        names += [*conventions.password_fields, *conventions.account_fields]
    return [*collection.identity_fields, *((name,) for name in names)]


def _overlaps(path: Path, others: list[Path] | tuple[Path, ...]) -> bool:
    return any(starts_with(path, other) or starts_with(other, path) for other in others)


def _objections(
    rule: Rule, action: Action, collection: Collection, schema: Schema, dialect: Dialect
) -> Iterator[tuple[str, str]]:
    guarded = _guarded(collection, action)
    for path in rule.named:
        if any(starts_with(path, guard) for guard in guarded):
            yield "fields", f"{dotted(path)!r} decides who a user is; a tenant's role cannot write it"
    derived = [(name,) for name in collection.conventions.derived_fields]
    for path, value in rule.set:
        if _overlaps(path, [*guarded, *derived]):
            yield "set", f"a tenant's role cannot set {dotted(path)!r}"
        elif _may_point_outside(path, value, collection, schema) or any(dialect.writes.references(value)):
            yield "set", f"{dotted(path)!r} can only be set to $CURRENT_USER, $CURRENT_TENANT or null"
    conditions = [("filter", rule.filter), *([] if rule.check is None else [("check", rule.check)])]
    conditions += [
        ("fields", prefixed(field_condition, path[:-1]))
        for path, field_condition in rule.fields.field_conditions()
    ]
    for key, condition in conditions:
        for cause in _leaking_filters(condition, collection, schema):
            yield key, cause
    for source, path in rule.unless_referenced_by:
        if schema[source].tenant is None:
            cause = f"{source} has no tenant, so a tenant's role cannot ask about {source}.{dotted(path)}"
            yield "unless_referenced_by", cause


def _may_point_outside(path: Path, value: Any, collection: Collection, schema: Schema) -> bool:
    """Whether this `set` may link to another tenant's row. Forced links are not checked when written."""
    values = value if isinstance(value, list) else [value]
    if path == collection.tenant:
        return values != [CURRENT_TENANT]
    in_blocks = block_fields(nest(path, value), collection)
    if any(each.value and declared_targets(collection, each.path, each.blocks) for each in in_blocks):
        return True
    if not _overlaps(path, [*collection.links, *filter(None, [collection.tenant])]):
        return False
    targets = collection.relations.get(path, ())
    allowed = [None, CURRENT_USER] if targets else []
    if targets and all(schema[target].is_tenant_itself for target in targets):
        allowed.append(CURRENT_TENANT)
    return not targets or any(member not in allowed for member in values)


def _leaking_filters(
    condition: Condition, collection: Collection, schema: Schema, inside: Path = ()
) -> Iterator[str]:
    """A message for each test on a value that the role's author may not read: a match would reveal it.

    `inside` leads to related rows that are sure to be in the tenant.
    """
    home = _end_of(inside, collection, schema) or collection
    for leaf in leaves(condition):
        if isinstance(leaf, Some):
            is_inside = _stays_in_tenant(leaf, collection, schema)
            inner = prefixed(leaf.condition, leaf.path)
            if inner is not ALL_ROWS:
                yield from _leaking_filters(inner, collection, schema, leaf.path if is_inside else inside)
                continue
        for test in plain_tests(leaf):
            owner, path = resolve(schema, collection, test.path)
            # `$can` tells no more than what the holder may do anyway.
            is_harmless = isinstance(leaf, Can) or (
                test.operands and all(operand in (CURRENT_USER, CURRENT_TENANT) for operand in test.operands)
            )
            if any(starts_with(path, hidden) for hidden in owner.unreadable):
                yield f"{dotted(test.path)!r} is never readable, so a tenant's role cannot test it"
            elif home.reads_other_rows(test.path[len(inside) :]) and not is_harmless:
                yield (
                    f"{dotted(test.path)!r} leads to rows that may lie outside the tenant; there a tenant's "
                    "role can only compare with $CURRENT_USER or $CURRENT_TENANT, or test them under a $some "
                    "or $none that requires their tenant to be $CURRENT_TENANT"
                )


def _end_of(link: Path, collection: Collection, schema: Schema) -> Collection | None:
    owner, path = resolve(schema, collection, link)
    return schema[owner.links[path][0]] if path in owner.links else None


def _stays_in_tenant(form: Some, collection: Collection, schema: Schema) -> bool:
    """Whether only rows of the role's tenant can pass: the form says so, or lists the tenant's rows."""
    target = _end_of(form.path, collection, schema)
    if target is None or target.tenant is None:
        return False
    if implies(form.condition, one_of(target.tenant, [CURRENT_TENANT])):
        return True
    # A shared row is read in other tenants than its own, and an undeclared field may hold several.
    tenant, declared = collection.tenant or (), collection.fields.get(collection.tenant or ())
    has_one = collection.is_tenant_itself or (len(tenant) == 1 and declared and not declared.many)
    if collection.shared is not NO_ROWS or not has_one:
        return False
    owner, join = resolve(schema, collection, form.path)
    starts_at_tenant = form.path == (join if collection.is_tenant_itself else tenant + join)
    return starts_at_tenant and owner.inverses.get((join, target.name)) == (target.tenant,)
