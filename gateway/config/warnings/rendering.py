"""A role that reads a field in which the upstream shows something of rows that the role may not read."""

from collections.abc import Iterator

from gateway.config.models import RoutesFile
from gateway.config.problems import Location, Report, Warnings
from gateway.policy.model.conditions import ALL_ROWS, Can, conjuncts
from gateway.policy.model.fields import ALL_FIELDS
from gateway.policy.model.rules import Action, Role, Rule
from gateway.policy.model.schema import Collection
from gateway.settings import Settings


def warnings(file: RoutesFile, settings: Settings, report: Report) -> Warnings:
    for role, collection, at in writers(settings):
        field = collection.conventions.renders_rows
        cause = f"{role!r} may write the {field} of {collection.name} and read it as rendered"
        advice = f"exclude `{field}` from its writes, or turn such blocks off in the CMS"
        yield at, f"{cause}, where a block can show published rows that its rules hide; {advice}"
    for reader in settings.policy.roles.values():
        for name in reader.permissions:
            if name in settings.policy.collections:
                yield from _naming_hidden_rows(reader, settings.policy.collections[name], settings)


def _naming_hidden_rows(role: Role, collection: Collection, settings: Settings) -> Warnings:
    """As the `link` of a comment spells the title of its post."""
    own = role.permissions[collection.name].get(Action.READ, ())
    for field, (relation, usual) in collection.conventions.names_target.items():
        target = settings.policy.collections.get(collection.relations.get((relation,), (usual,))[0] or "")
        loose = [rule for rule in own if Can((relation,), "read") not in conjuncts(rule.filter)]
        if target is None or not (_touches(loose, field) and _touches(_rules(role, target), field)):
            continue
        is_scoped = target.tenant and not (collection.tenant or role.all_tenants or role.public)
        if is_scoped or all(rule.filter is not ALL_ROWS for rule in _rules(role, target)):
            cause = f"{collection.name}.{field} names its {relation}, also one hidden from {role.name!r}"
            advice = f"exclude `{field}`, or add `{relation}: {{ $can: read }}` to the filter"
            yield ("roles", role.name, "permissions", collection.name, "read"), f"{cause}; {advice}"


def writers(settings: Settings) -> Iterator[tuple[str, Collection, Location]]:
    """Each such role, with the collection and the key that lets it write."""
    schema = settings.policy.collections.values()
    # A taxonomy has no such field. It shows by being the tenant, or a relation of its own name.
    terms = {each.name for each in schema if each.is_tenant_itself}
    terms |= {path[0] for each in schema for path, targets in each.relations.items() if path == targets}
    rendered = [each for each in schema if _has_rendered_field(each) and each.name not in terms]
    for role in settings.policy.roles.values():
        if role.is_full_admin or all(
            _reads_everything(role, each) for each in rendered if _reads(role, each)
        ):
            continue
        for collection in rendered:
            field = collection.conventions.renders_rows or ""
            writes = role.permissions.get(collection.name, {})
            actions = [a for a in (Action.CREATE, Action.UPDATE) if _touches(list(writes.get(a, ())), field)]
            at: tuple[str, ...] = ("permissions", collection.name, actions[0].value) if actions else ()
            if role.admin and collection.tenant:
                at = ("admin",)
            elif not _touches(_rules(role, collection), field):
                continue
            if at:
                yield role.name, collection, ("roles", role.name, *at)


def _has_rendered_field(collection: Collection) -> bool:
    field = collection.conventions.renders_rows
    if field is None or (field,) in collection.unreadable:
        return False
    return not collection.fields or (field,) in collection.fields


def _rules(role: Role, collection: Collection) -> list[Rule]:
    held = (each.permissions.get(collection.name, {}) for each in role.lineage)
    return [rule for permissions in held for rule in permissions.get(Action.READ, ())]


def _reads(role: Role, collection: Collection) -> bool:
    return bool(_rules(role, collection) or (role.admin and collection.tenant))


def _reads_everything(role: Role, collection: Collection) -> bool:
    is_unscoped = collection.tenant is None or role.all_tenants or role.public
    rules = _rules(role, collection)
    return is_unscoped and any(rule.filter is ALL_ROWS and rule.fields is ALL_FIELDS for rule in rules)


def _touches(rules: list[Rule], field: str) -> bool:
    return any(rule.fields.may_grant(field) for rule in rules)
