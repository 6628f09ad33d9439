"""Holds the paths that a routes file names against the `fields` that its collections declare."""

from collections.abc import Iterable, Iterator, Mapping
from difflib import get_close_matches
from typing import Any, NamedTuple

from gateway.config.filters import GROUPS, MAX_NESTING
from gateway.config.models import CollectionSection, OwnActions, RoutesFile, RuleSection
from gateway.config.problems import Location, Report
from gateway.dialects.base import Dialect
from gateway.policy.bind.permissions import Permissions
from gateway.policy.model.caller import ANONYMOUS, Caller
from gateway.policy.model.rules import Action, Policy, Role
from gateway.policy.model.schema import Collection, Schema
from gateway.policy.model.values import Path, dotted, parse_path, starts_with

_MAY_HOLD_KEYS = ("any", "object")


class Mention(NamedTuple):
    """One place in the file that names a field."""

    at: Location
    collection: str
    path: Path


class WrittenFilter(NamedTuple):
    at: Location
    collection: str
    written: Mapping[str, Any]


class Gap(NamedTuple):
    """Where a path leaves the known fields."""

    collection: Collection
    path: Path  # Within that collection.
    known: int  # The number of its segments that are known.
    unlisted: bool  # The keys at that place are not listed, so the path may be right.

    @property
    def holder(self) -> Path:
        return self.path[: self.known]

    @property
    def hint(self) -> str:
        depth, fields = self.known, [*self.collection.fields, *self.collection.joins]
        inside = [path[depth] for path in fields if len(path) > depth and starts_with(path, self.holder)]
        siblings = {key.lower(): key for key in inside}
        # One part alone decides: a long shared prefix would make every sibling look close.
        close = get_close_matches(self.path[depth].lower(), siblings, n=1)
        meant = [(*self.holder, siblings[key], *self.path[depth + 1 :]) for key in close]
        meant += [path for path in fields if path[-1].lower() == self.path[-1].lower()]
        return f"; did you mean {dotted(meant[0])!r}?" if meant else ""

    def __str__(self) -> str:
        holder = self.collection.fields.get(self.holder)
        if holder and holder.kind == "relation":
            return f"{dotted(self.holder)!r} is a relation that {self.collection.name} does not declare"
        return f"{self.collection.name} has no field {dotted(self.path)!r}{self.hint}"


def check_declared(file: RoutesFile, policy: Policy, dialect: Dialect, report: Report) -> None:
    if any(collection.fields for collection in policy.collections.values()):
        _report_gaps(mentions_in(file, dialect), policy.collections, dialect, report)
        for at, cause in unwritable_required(policy):
            report.add(at, cause)


def check_permissions(
    written: Mapping[str, OwnActions], schema: Schema, dialect: Dialect | None, report: Report
) -> None:
    """For a role that does not come from the routes file."""
    rules = (rule for name, actions in written.items() for rule in _rules(actions, (name,), name))
    _report_gaps((each for rule in rules for each in _in_rule(*rule)), schema, dialect, report)


def _report_gaps(
    mentions: Iterable[Mention], schema: Schema, dialect: Dialect | None, report: Report
) -> None:
    faulty = {problem.path for problem in report.problems}
    for at, name, path in mentions:
        if name in schema and at not in faulty:
            gap = find_gap(schema, schema[name], path, dialect.layout.locales if dialect else frozenset())
            if gap and not gap.unlisted:
                report.add(at, str(gap))


def find_gap(schema: Schema, collection: Collection, path: Path, locales: frozenset[str]) -> Gap | None:
    """None for a path that the fields of the collections on its way account for."""
    fields = collection.fields
    hop = collection.hop(path)
    if hop and (hop.rest or hop.relation in collection.joins):
        rest = hop.rest[1:] if hop.rest and hop.rest[0] in locales else hop.rest
        if not rest or len(hop.targets) > 1:
            return None
        return find_gap(schema, schema[hop.targets[0]], rest, locales)
    if len(path) == 1 and path[0] in _built_in(collection):
        return None
    known = 0
    while known < len(path):
        if any(starts_with(field, path[: known + 1]) for field in fields):
            known += 1
        elif known and path[known] in locales:
            path = path[:known] + path[known + 1 :]
        else:
            break
    if known == len(path):
        return None
    holder = fields.get(path[:known])
    kind = holder.kind if holder else "object"
    if (
        known
        and kind in _MAY_HOLD_KEYS
        and path[known:] in [(key,) for key in collection.conventions.row_keys]
    ):
        return None
    has_keys = any(len(field) > known and starts_with(field, path[:known]) for field in fields)
    is_built_in = not known and path[0] in _built_in(collection)
    unlisted = kind == "json" or is_built_in or (kind in _MAY_HOLD_KEYS and not has_keys)
    return Gap(collection, path, known, unlisted)


def _built_in(collection: Collection) -> set[str | None]:
    names = collection.conventions
    return {
        *(names.id_field, names.status_field, names.trash_field),
        *(*names.locked, *names.format_keys, *names.derived_fields),
        *(*names.password_fields, *names.account_fields, *names.privileged_fields),
        *(*names.write_only, *names.secret_fields),
    }


def mentions_in(file: RoutesFile, dialect: Dialect) -> Iterator[Mention]:
    for name, section in file.collections.items():
        yield from _in_collection(name, section, dialect)
    for rule in rules_in(file):
        yield from _in_rule(*rule)
    for index, provider in enumerate(file.auth):
        # Only here are the claims known to be the fields of a row.
        if provider.upstream is not None and provider.collection:
            claims = {"user": provider.user, "roles": provider.roles, "tenant": provider.tenant}
            if rows := provider.memberships:
                claims["memberships"] = (*rows.rows, *rows.tenant)
                if rows.roles:
                    at = ("auth", index, "memberships", "roles")
                    yield Mention(at, provider.collection, (*rows.rows, *rows.roles))
            for key, path in claims.items():
                if path:
                    yield Mention(("auth", index, key), provider.collection, tuple(path))


def filters_in(file: RoutesFile) -> Iterator[WrittenFilter]:
    """The conditions that may be sent to the upstream."""
    for name, section in file.collections.items():
        if section.tenant:
            yield WrittenFilter(("collections", name, "tenant"), name, {section.tenant: "$CURRENT_TENANT"})
        if section.shared:
            yield WrittenFilter(("collections", name, "shared"), name, section.shared)
    for rule, at, name in rules_in(file):
        if rule.filter:
            yield WrittenFilter((*at, "filter"), name, rule.filter)


def _in_collection(name: str, section: CollectionSection, dialect: Dialect) -> Iterator[Mention]:
    at = ("collections", name)
    for key in ("tenant", "relations", "write_only", *dialect.field_options):
        yield from _in_names(getattr(section, key), (*at, key), name)
    yield from _in_filter(section.shared, (*at, "shared"), name)


def rules_in(file: RoutesFile) -> Iterator[tuple[RuleSection, Location, str]]:
    for name, section in file.collections.items():
        if section.own:
            yield from _rules(section.own, ("collections", name, "self"), name)
    for role, written in file.roles.items():
        for name, actions in written.permissions.items():
            yield from _rules(actions, ("roles", role, "permissions", name), name)


def _rules(actions: OwnActions, at: Location, name: str) -> Iterator[tuple[RuleSection, Location, str]]:
    for action in Action:
        written = getattr(actions, action, False)
        if isinstance(written, RuleSection):
            yield written, (*at, action.value), name
        elif isinstance(written, list):
            yield from ((rule, (*at, action.value, index), name) for index, rule in enumerate(written))


def _in_rule(rule: RuleSection, at: Location, name: str) -> Iterator[Mention]:
    yield from _in_filter(rule.filter, (*at, "filter"), name)
    yield from _in_filter(rule.check, (*at, "check"), name)
    yield from _in_values(rule.set, (*at, "set"), name, ())
    if isinstance(rule.fields, list):
        yield from _in_names(rule.fields, (*at, "fields"), name)
    elif rule.fields:
        for key in ("include", "exclude", "when"):
            yield from _in_names(getattr(rule.fields, key), (*at, "fields", key), name)
        for text, field_condition in (rule.fields.when or {}).items():
            yield from _in_filter(field_condition, (*at, "fields", "when", text), name, parse_path(text)[:-1])


def _in_names(written: Any, at: Location, name: str) -> Iterator[Mention]:
    """One path, a list of paths, or a mapping with paths as keys."""
    if isinstance(written, str):
        yield Mention(at, name, parse_path(written))
        return
    for index, text in enumerate(written or ()):
        if text != "*":
            yield Mention((*at, text if isinstance(written, Mapping) else index), name, parse_path(text))


def _in_values(written: Mapping[str, Any], at: Location, name: str, holder: Path) -> Iterator[Mention]:
    for text, value in written.items():
        path = (*holder, *parse_path(text))
        if isinstance(value, dict) and value and len(path) <= MAX_NESTING:
            yield from _in_values(value, (*at, text), name, path)
        else:
            yield Mention((*at, text), name, path)


def _in_filter(written: Any, at: Location, name: str, holder: Path = (), depth: int = 0) -> Iterator[Mention]:
    for key, value in written.items() if isinstance(written, dict) and depth <= MAX_NESTING else ():
        if key not in GROUPS:
            yield Mention((*at, key), name, (*holder, *parse_path(key)))
        elif isinstance(value, list):
            for index, part in enumerate(value):
                yield from _in_filter(part, (*at, key, index), name, holder, depth + 1)


def unwritable_required(policy: Policy) -> Iterator[tuple[Location, str]]:
    """Each create permission that the API would always refuse, for want of a field that is stripped."""
    for role in policy.roles.values():
        for name, permissions in role.permissions.items():
            collection = policy.collections[name]
            required = _required(collection) if Action.CREATE in permissions else []
            for path in _unwritable(required, role, collection, policy) if required else ():
                yield (
                    ("roles", role.name, "permissions", name, "create"),
                    f"{name} requires {dotted(path)!r}, which {role.name!r} cannot write; "
                    "grant it under both create and read, or force it with `set`",
                )


def _required(collection: Collection) -> list[Path]:
    """Those that every create must bring, and that the gateway does not fill in."""
    fields, given = collection.fields, (collection.tenant or ())[:1]
    return [
        path
        for path in fields
        if all(path[:n] in fields and fields[path[:n]].required for n in range(1, len(path) + 1))
        and path[:1] != given
        and f"{{{path[0]}}}" not in (collection.url_path or "")
    ]


def _unwritable(required: list[Path], role: Role, collection: Collection, policy: Policy) -> list[Path]:
    caller = ANONYMOUS if role.public else Caller(1, provider="check", roles=(role,), tenants=(1,))
    permissions = Permissions(policy, caller)
    creates, reads = permissions.rules(collection, Action.CREATE), permissions.rules(collection, Action.READ)
    status = collection.conventions.status_field
    if collection.drafts and status and not any(rule.fields.grants((status,)) for rule in creates):
        return []  # Its creates are drafts, which may be incomplete.
    # From the rules as written: a `set` of a claim has no value for this made-up caller.
    forced = [
        path
        for held in (*role.lineage, *(binding.role for binding in permissions.bindings))
        for rule in held.permissions.get(collection.name, {}).get(Action.CREATE, ())
        for path, _ in rule.set
    ]

    def is_written(path: Path) -> bool:
        visible = path in collection.unreadable or any(rule.fields.touches(path) for rule in reads)
        return any(starts_with(path, other) or starts_with(other, path) for other in forced) or any(
            rule.fields.touches(path) and (visible or rule.blind) for rule in creates
        )

    return [path for path in required if not is_written(path)]
