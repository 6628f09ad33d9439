"""From roles as they are written to roles with their rules and ancestors."""

from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

from gateway.config.declared import report_gaps
from gateway.config.models import Actions, RoleSection
from gateway.config.problems import Location, Report
from gateway.config.rules import RuleCompiler
from gateway.config.shapes import validate
from gateway.dialects.base import Dialect
from gateway.policy.model.rules import Action, ActionRules, Role
from gateway.policy.model.schema import Collection, Schema

_NEED_READ = (Action.CREATE, Action.UPDATE, Action.DELETE, Action.READ_VERSIONS)


def compile_permissions(
    permissions: Any,
    schema: Schema,
    *,
    role: str,
    inherits: Iterable[Role] = (),
    dialect: Dialect | None = None,
) -> Mapping[str, ActionRules]:
    """One role's `permissions`, from parsed JSON. `${VAR}` is not expanded.

    Raises ConfigError; each of its problems has a path within `permissions` and a cause.
    """
    report = Report()
    written = validate(dict[str, Actions], permissions, report)
    compiled = _permissions(role, written, schema, dialect, (), report)
    _check_reads(Role(role, compiled, tuple(inherits)), schema, (), report)
    report_gaps(report.mentions, schema, dialect, report)
    report.raise_problems()
    return compiled


def compile_roles(
    written: Mapping[str, RoleSection], schema: Schema, dialect: Dialect | None, report: Report
) -> dict[str, Role]:
    parents = _parents(written, report)
    roles: dict[str, Role] = {}
    for name in TopologicalSorter(parents).static_order():
        section, at = written[name], ("roles", name, "permissions")
        role = roles[name] = Role(
            name,
            _permissions(name, section.permissions, schema, dialect, at, report),
            inherits=tuple(roles[parent] for parent in parents[name]),
            admin=section.admin,
            public=section.public,
            authenticated=section.authenticated,
            all_tenants=section.all_tenants,
            max_page_size=section.max_page_size,
        )
        if role.public and (admins := [held.name for held in role.lineage if held.admin]):
            through = "" if role.admin else f" (it inherits {admins[0]!r})"
            report.add(("roles", name, "public"), f"a public role cannot be an admin{through}")
        if len(parents[name]) == len(set(section.inherits)):  # A lost parent may be the one that reads.
            _check_reads(role, schema, at, report)
    return {name: roles[name] for name in written}


def _parents(written: Mapping[str, RoleSection], report: Report) -> dict[str, list[str]]:
    """Each role's parents, less those that are unknown or close a cycle."""
    parents = {}
    for name, section in written.items():
        report.unknown_roles(("roles", name, "inherits"), section.inherits, written)
        parents[name] = [parent for parent in dict.fromkeys(section.inherits) if parent in written]
    while True:
        try:
            TopologicalSorter(parents).prepare()
        except CycleError as error:
            cycle = error.args[1][::-1]
            report.add(("roles", cycle[0], "inherits"), f"inheritance cycle: {' -> '.join(cycle)}")
            parents[cycle[0]].remove(cycle[1])
        else:
            return parents


def _permissions(
    role: str,
    written: Mapping[str, Actions],
    schema: Schema,
    dialect: Dialect | None,
    at: Location,
    report: Report,
) -> dict[str, ActionRules]:
    compiled = {}
    for name, actions in written.items():
        if name not in schema:
            report.unknown((*at, name), "collection", name, schema)
        elif schema[name].excluded:
            report.add((*at, name), f"{name} is excluded, so permissions on it would have no effect")
        else:
            compiler = RuleCompiler(schema, schema[name], dialect, report)
            compiled[name] = compiler.permissions(actions, (*at, name), f"{role}.{name}")
    return compiled


def _check_reads(role: Role, schema: Schema, at: Location, report: Report) -> None:
    for name, permissions in role.permissions.items():
        if any(_reads(held, schema[name]) for held in role.lineage):
            continue
        for action in _NEED_READ:
            if action is Action.CREATE and schema[name].has_owners:
                continue  # The creator reads the new tenant as its owner.
            if not all(rule.blind for rule in permissions.get(action, ())):
                other_way = ", or make the rule `blind: true`" if action is Action.CREATE else ""
                report.add(
                    (*at, name, action.value),
                    f"{role.name!r} has {action} on {name} but cannot read it; "
                    f"grant read here or in a role that it inherits{other_way}",
                )


def _reads(role: Role, collection: Collection) -> bool:
    if role.admin is True or (role.admin == "tenant" and collection.tenant is not None):
        return True
    return bool(role.permissions.get(collection.name, {}).get(Action.READ))
