"""Keys of roles and rules that load and do nothing."""

from collections.abc import Iterator

from gateway.config.models import FieldsSection, OwnActions, RoleSection, RoutesFile, RuleSection
from gateway.config.problems import Location, Report, Warnings
from gateway.config.warnings.routes import list_path
from gateway.policy.model.conditions import ALL_ROWS
from gateway.policy.model.fields import ALL_FIELDS, only
from gateway.policy.model.rules import READ_ACTIONS, Action, Role, Rule
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import parse_path
from gateway.policy.query.operation import Kind, Operation
from gateway.settings import Settings


def warnings(file: RoutesFile, settings: Settings, report: Report) -> Warnings:
    schema = settings.policy.collections
    at: Location
    for name, written in file.roles.items():
        role = settings.policy.roles[name]
        yield from _flags(written, role, file, settings)
        for collection, actions in written.permissions.items():
            at = ("roles", name, "permissions", collection)
            yield from _missing_actions(actions, schema[collection], at, settings)
            yield from _outweighed(actions, role, schema[collection], at)
    for name, section in file.collections.items():
        if section.own:
            at = ("collections", name, "self")
            yield from _missing_actions(section.own, schema[name], at, settings)
            if "read" in section.own.model_fields_set and section.own.read is not True:
                cause = "callers always read all of their own document, so this narrows nothing"
                yield (*at, "read"), f"{cause}; list what they must not see under `write_only`"
    for place, name, action, rule in report.rules:
        if action is Action.CREATE and rule.filter and rule.check:
            cause = "a create has no row before, so `filter` does nothing beside `check`"
            yield (*place, "filter"), f"{cause}; put its tests in `check`"
        yield from _fields(rule, action, schema[name], (*place, "fields"))


def _flags(written: RoleSection, role: Role, file: RoutesFile, settings: Settings) -> Warnings:
    at = ("roles", role.name)
    if written.admin == "tenant" and not file.has_tenants:
        yield (*at, "admin"), "`admin: tenant` grants nothing while no collection has `tenant`; add that key"
    if written.all_tenants and not file.has_tenants:
        yield (*at, "all_tenants"), "`all_tenants` does nothing while no collection has `tenant`; remove it"
    elif written.all_tenants and (written.public or written.admin is True):
        kind = "a public role" if written.public else "`admin: true`"
        yield (*at, "all_tenants"), f"{kind} reaches every tenant without `all_tenants`; remove it"
    # Held in one tenant, a full admin is that tenant's admin, and its own rules count again.
    held_by_tenant = file.role_sources or any(each.memberships or each.api_key for each in file.auth)
    if written.permissions and role.is_full_admin and not (held_by_tenant and file.has_tenants):
        cause = "`admin: true` bypasses every rule, so `permissions` does nothing"
        yield (*at, "permissions"), f"{cause}; remove one of the two"


def _missing_actions(
    written: OwnActions, collection: Collection, at: Location, settings: Settings
) -> Warnings:
    checked = {route.action for route in settings.routes if route.collection == collection.name}
    for action in Action:
        is_granted = getattr(written, action, False) and action not in checked
        if is_granted and (why := _why_missing(action, collection, settings)):
            yield (*at, action.value), f"`{action}` does nothing: {why}; remove it"


def _why_missing(action: Action, collection: Collection, settings: Settings) -> str | None:
    def has_route(method: str, kind: Kind, *tail: str) -> bool:
        segments = (*list_path(collection, settings.dialect), *tail)
        found = settings.dialect_route(method, segments)
        return isinstance(found, Operation) and found.kind is kind

    name, conventions = collection.name, collection.conventions
    if action is Action.UNLOCK and not has_route("POST", Kind.UNLOCK, "unlock"):
        return f"{name} has no accounts that this upstream can unlock"
    if collection.is_global and (
        action is Action.CREATE or (action is Action.DELETE and not has_route("DELETE", Kind.DELETE))
    ):
        return f"{name} is a global, which is written by `update` alone"
    keeps_history = conventions.status_field is not None and not conventions.separate_drafts
    if action is Action.READ_VERSIONS and not (collection.has_drafts or keeps_history):
        return f"{name} has no drafts, versions or trash"
    return None


def _outweighed(written: OwnActions, role: Role, collection: Collection, at: Location) -> Warnings:
    """Warns of a rule that seems to narrow a wider one of the same role. Rules only add up."""
    for action in Action:
        if action.value not in written.model_fields_set:
            continue
        held = [rule for each in role.lineage for rule in _rules_of(each, collection, action)]
        own, permission = _rules_of(role, collection, action), getattr(written, action)
        if held and not own:
            cause = f"this takes nothing from what {held[0].origin.label} grants"
            yield (*at, action.value), f"{cause}; inherit from a role that does not grant it"
        widest = next(filter(_grants_everything, held), None)
        for index, rule in enumerate(own if widest else ()):
            if widest and not _grants_everything(rule) and not _adds_more(rule, collection, action):
                place = (*at, action.value, index) if isinstance(permission, list) else (*at, action.value)
                cause = f"this rule narrows nothing, as {widest.origin.label} grants every row and field"
                yield place, f"{cause}; rules add up, so narrow that one"


def _rules_of(role: Role, collection: Collection, action: Action) -> tuple[Rule, ...]:
    return role.permissions.get(collection.name, {}).get(action, ())


def _grants_everything(rule: Rule) -> bool:
    is_narrowed = rule.set or rule.unless_referenced_by or rule.check not in (None, ALL_ROWS)
    return rule.filter is ALL_ROWS and rule.fields is ALL_FIELDS and not is_narrowed


def _adds_more(rule: Rule, collection: Collection, action: Action) -> bool:
    """Whether it does something that `true` does not: identity fields are written only by name."""
    names_guarded = (
        action not in READ_ACTIONS and rule.named and (collection.auth or collection.identity_fields)
    )
    return bool(rule.set or rule.blind or names_guarded)


def _fields(rule: RuleSection, action: Action, collection: Collection, at: Location) -> Warnings:
    if rule.fields is None:
        return
    section = FieldsSection(include=rule.fields) if isinstance(rule.fields, list) else rule.fields
    conventions, included = collection.conventions, section.include or []
    never = (*conventions.locked, *conventions.secret_fields)
    for index, text in enumerate(included):
        here = (*at, index) if isinstance(rule.fields, list) else (*at, "include", index)
        if action in READ_ACTIONS and only(collection.unreadable).grants(parse_path(text)):
            yield here, f"{text!r} is never readable, whatever a rule lists; remove it"
        elif action not in READ_ACTIONS and text in never:
            yield here, f"{text!r} is never writable, whatever a rule lists; remove it"
    listed = only(map(parse_path, [*included, *(section.when or ())]))
    for here, text in _narrowing(section, at):
        if action in READ_ACTIONS and text in (*conventions.locked, *conventions.format_keys):
            yield here, f"{text!r} is always readable and cannot be hidden; remove it"
        elif section.include is not None and "*" not in included and not listed.touches(parse_path(text)):
            yield here, f"`include` does not grant {text!r}, so excluding it does nothing; remove it"


def _narrowing(section: FieldsSection, at: Location) -> Iterator[tuple[Location, str]]:
    yield from (((*at, "exclude", index), text) for index, text in enumerate(section.exclude or ()))
    yield from (((*at, "when", text), text) for text in section.when or ())
