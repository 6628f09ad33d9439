"""Holds the paths that a routes file names against the `fields` that its collections declare."""

from collections.abc import Iterable, Iterator, Mapping
from difflib import get_close_matches
from typing import Any, NamedTuple

from gateway.config.models import RoutesFile
from gateway.config.problems import Location, Mention, Report
from gateway.dialects.base import Dialect
from gateway.policy.bind.permissions import Permissions
from gateway.policy.model.caller import ANONYMOUS, Caller
from gateway.policy.model.rules import Action, Policy, Role
from gateway.policy.model.schema import Collection, Schema
from gateway.policy.model.values import Path, dotted, parse_path, starts_with

_MAY_HOLD_KEYS = ("any", "object")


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
    for at, name, path in mentions_in(file, dialect, report):
        if name in policy.collections and (cause := dialect.misspelling(policy.collections[name], path)):
            report.add(at, cause)
    if any(collection.fields for collection in policy.collections.values()):
        report_gaps(mentions_in(file, dialect, report), policy.collections, dialect, report)
        for at, cause in unwritable_required(policy):
            report.add(at, cause)


def report_gaps(mentions: Iterable[Mention], schema: Schema, dialect: Dialect | None, report: Report) -> None:
    faulty = {problem.path for problem in report.problems}
    for at, name, path in mentions:
        if name in schema and at not in faulty:
            gap = find_gap(schema, schema[name], path, dialect.layout.locales if dialect else frozenset())
            if gap and not gap.unlisted:
                report.add(at, str(gap))


def find_gap(schema: Schema, collection: Collection, path: Path, locales: frozenset[str]) -> Gap | None:
    """None for a path that the fields of the collections on its way account for."""
    fields, path = collection.fields, collection.conventions.spellings.get(path, path)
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


def mentions_in(file: RoutesFile, dialect: Dialect, report: Report) -> Iterator[Mention]:
    """For a file that has been compiled with this report."""
    for name, section in file.collections.items():
        for key in ("tenant", "relations", "write_only", *dialect.field_options):
            holder = section.options if key in dialect.field_options else section
            yield from _in_names(getattr(holder, key), ("collections", name, key), name)
    yield from report.mentions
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


def _in_names(written: Any, at: Location, name: str) -> Iterator[Mention]:
    """One path, a list of paths, or a mapping with paths as keys."""
    if isinstance(written, str):
        yield Mention(at, name, parse_path(written))
        return
    for index, text in enumerate(written or ()):
        if text != "*":
            yield Mention((*at, text if isinstance(written, Mapping) else index), name, parse_path(text))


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
    is_owned = collection.has_owners  # The creator reads the new tenant as its owner.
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
        visible = (
            is_owned or path in collection.unreadable or any(rule.fields.touches(path) for rule in reads)
        )
        return any(starts_with(path, other) or starts_with(other, path) for other in forced) or any(
            rule.fields.touches(path) and (visible or rule.blind) for rule in creates
        )

    return [path for path in required if not is_written(path)]
