"""A collection's fields as the editor draws them, from the schema and paths that enforcement uses."""

from collections.abc import Iterable, Iterator
from decimal import Decimal
from itertools import chain
from typing import Any

from gateway.config.paths import field_path
from gateway.config.problems import Report
from gateway.policy.model.conditions import plain_tests
from gateway.policy.model.rules import Policy
from gateway.policy.model.schema import Collection, FieldInfo
from gateway.policy.model.values import Path, Row, as_instant, dotted, starts_with

_MAX_DEPTH = 6
_MAX_SAMPLED = 500
_KINDS = {bool: "boolean", int: "number", float: "number", Decimal: "number", str: "text", dict: "object"}


def describe_collection(collection: Collection, policy: Policy, samples: list[Row]) -> dict[str, Any]:
    known = _known_fields(collection, policy, samples)
    below: dict[Path, list[Path]] = {}
    for path in known:
        below.setdefault(path[:-1], []).append(path)

    def nodes(parent: Path) -> list[dict[str, Any]]:
        children = sorted(below.get(parent, ()), key=lambda path: _is_fixed(collection, path, known))
        return [_node(collection, path, known, nodes(path)) for path in children]

    return {
        "name": collection.name,
        "scoped": collection.tenant is not None,
        "isTenants": collection.is_tenant_itself,
        "global": collection.is_global,
        "auth": collection.auth,
        "drafts": collection.has_drafts,
        "shadow": collection.shadow,
        "declared": bool(collection.fields),
        "fields": nodes(()),
    }


def _known_fields(collection: Collection, policy: Policy, samples: list[Row]) -> dict[Path, FieldInfo]:
    conventions = collection.conventions
    unlisted = {*conventions.secret_fields, *conventions.format_keys}
    sampled = chain.from_iterable(_sampled(collection, row, ()) for row in samples)
    linked = ((path, FieldInfo("relation")) for path in collection.links)
    named = ((path, FieldInfo()) for path in _named_paths(collection, policy))
    locked = (((name,), FieldInfo()) for name in conventions.locked if not samples)
    known: dict[Path, FieldInfo] = {}
    for source in (collection.fields.items(), _first(sampled), linked, named, locked):
        for path, info in source:
            if path[0] in unlisted or ((hop := collection.hop(path)) and hop.rest):
                continue
            for length in range(1, len(path)):
                known.setdefault(path[:length], FieldInfo("object"))
            earlier = known.get(path, info)
            known[path] = FieldInfo(
                info.kind if earlier.kind == "any" else earlier.kind,
                earlier.required or info.required,
                earlier.many or info.many,
            )
    return known


def _first(found: Iterable[tuple[Path, FieldInfo]]) -> Iterator[tuple[Path, FieldInfo]]:
    """Every top-level field, and the first nested ones only: a JSON field may hold any number of keys."""
    nested: set[Path] = set()
    for path, info in found:
        if len(path) > 1 and path not in nested:
            if len(nested) >= _MAX_SAMPLED:
                continue
            nested.add(path)
        yield path, info


def _sampled(collection: Collection, holder: Row, parent: Path) -> Iterator[tuple[Path, FieldInfo]]:
    for key, value in holder.items():
        path = (*parent, key)
        if field_path(key, (), Report()) != (key,):  # No rule could name it.
            continue
        values = [each for each in (value if type(value) is list else [value]) if each not in (None, "")]
        kind = (
            "any" if not values else "date" if as_instant(values[0]) else _KINDS.get(type(values[0]), "any")
        )
        is_link = path in collection.links
        yield path, FieldInfo("relation" if is_link else kind, many=type(value) is list)
        for each in values if not is_link and len(path) < _MAX_DEPTH else ():
            if type(each) is dict:
                yield from _sampled(collection, each, path)


def _named_paths(collection: Collection, policy: Policy) -> Iterator[Path]:
    conventions = collection.conventions
    yield from filter(None, [collection.tenant])
    yield from (*collection.identity_fields, *collection.write_only)
    yield from ((name,) for name in conventions.password_fields)
    granted = [role.permissions.get(collection.name, {}) for role in policy.roles.values()]
    for permissions in (*granted, policy.own_document.get(collection.name, {})):
        for rule in chain.from_iterable(permissions.values()):
            yield from sorted(rule.fields.paths())
            yield from (path for path, _ in rule.set)
            yield from (leaf.path for leaf in plain_tests(rule.filter))
    if collection.drafts and conventions.status_field:
        yield (conventions.status_field,)


def _is_fixed(collection: Collection, path: Path, known: dict[Path, FieldInfo]) -> bool:
    conventions = collection.conventions
    if len(path) == 1:
        return path[0] in conventions.locked
    return known[path[:-1]].many and path[-1] in conventions.row_keys


def _node(
    collection: Collection, path: Path, known: dict[Path, FieldInfo], children: list[dict[str, Any]]
) -> dict[str, Any]:
    info, conventions = known[path], collection.conventions
    fixed = _is_fixed(collection, path, known)
    write_only = any(starts_with(path, hidden) for hidden in collection.unreadable)
    locks = {}
    if fixed:
        why = "Always readable, and set by the CMS"
        locks = {"read": why, "create": why, "update": why}
    elif path[0] in conventions.derived_fields:
        locks = dict.fromkeys(("create", "update"), "The CMS derives it from the file")
    elif collection.is_identity(path) or path[0] in conventions.privileged_fields:
        locks = dict.fromkeys(("create", "update"), "It decides who a user is")
    elif path[0] in (*conventions.password_fields, *conventions.account_fields):
        locks = {"update": "Only the account's owner changes it"}
    if write_only:
        locks["read"] = "Never readable"
    is_filled_in = fixed or path == collection.tenant or path[0] in conventions.derived_fields
    node = {
        "path": dotted(path),
        "kind": "relation" if path in collection.links else info.kind,
        "many": info.many,
        "targets": collection.links.get(path),
        "required": info.required and not is_filled_in,
        "fixed": fixed,
        "writeOnly": write_only,
        "locks": locks,
        "children": children,
    }
    return {key: value for key, value in node.items() if value}
