"""Checks a role before it is stored: a written field must be readable, and a nested one needs its parent.

Enforcement would ignore a permission that breaks either rule. Refusing it tells its author so.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from gateway.config import ConfigError, Problem
from gateway.policy.model.fields import union_of
from gateway.policy.model.rules import Action, ActionRules
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import dotted, starts_with
from gateway.roles.store.service import RoleService, invalid

_WRITES = (Action.CREATE, Action.UPDATE)


def validated(service: RoleService, tenant: str | None, name: str, written: Any) -> Mapping[str, ActionRules]:
    """Raises what the service would, or ConfigError."""
    if name in (".", ".."):
        raise invalid("a role cannot be named . or .., which no browser could ask for")
    compiled = service.validate(tenant, name, written)
    schema = service.settings.policy.collections
    problems = [
        problem
        for key, permissions in compiled.items()
        for problem in _problems(schema[key], permissions, written[key])
    ]
    if problems:
        raise ConfigError(problems)
    return compiled


def _problems(collection: Collection, permissions: ActionRules, written: Any) -> Iterator[Problem]:
    readable = union_of(rule.fields for rule in permissions.get(Action.READ, ()))
    for action, rules in permissions.items():
        for index, rule in enumerate(rules):
            position = (index,) if isinstance(written[action], list) else ()
            at = (collection.name, action.value, *position, "fields")
            for path in rule.named:
                if parents := [
                    p for p in (path[:n] for n in range(1, len(path))) if not rule.fields.touches(p)
                ]:
                    yield Problem(
                        at, f"{dotted(path)!r} needs its parent {dotted(parents[0])!r}, which is off"
                    )
                elif (
                    action in _WRITES
                    and not rule.blind
                    and rule.fields.touches(path)
                    and not readable.touches(path)
                    and not any(starts_with(path, hidden) for hidden in collection.unreadable)
                ):
                    yield Problem(at, f"{action} of {dotted(path)!r} needs read of it")
