"""A source whose table seems misspelt, and rules that seem to let a role add members, and do not."""

from difflib import get_close_matches

from gateway.config.models import RoutesFile
from gateway.config.problems import Report, Warnings
from gateway.policy.model.rules import Action
from gateway.policy.model.values import dotted
from gateway.settings import Settings


def warnings(file: RoutesFile, settings: Settings, report: Report) -> Warnings:
    yield from _misspelt_tables(file)
    yield from _empty_creates(settings)


def _misspelt_tables(file: RoutesFile) -> Warnings:
    """A table need not be listed, so a slip would show only as 503 for every caller."""
    for index, entry in enumerate(file.role_sources):
        name = entry.memberships.collection if entry.memberships else None
        if name is None or name in file.collections:
            continue
        if close := get_close_matches(name, file.collections, n=1, cutoff=0.85):
            at = ("role_sources", index, "memberships", "collection")
            yield at, f"{name!r} is not listed under `collections`; did you mean {close[0]!r}?"


def _empty_creates(settings: Settings) -> Warnings:
    for role in settings.policy.roles.values():
        for name, actions in role.permissions.items():
            collection, rules = settings.policy.collections[name], actions.get(Action.CREATE, ())
            written = {path for rule in rules for path in (*rule.named, *dict(rule.set))}
            needed = (
                path
                for source in collection.membership_sources
                for path in (source.user, source.roles)
                if path
            )
            missing = [dotted(path) for path in dict.fromkeys(needed) if path not in written]
            if rules and missing and not (collection.has_owners or collection.auth or role.admin):
                cause = f"a membership source reads {' and '.join(missing)}, so a create drops them"
                yield (
                    ("roles", role.name, "permissions", name, "create"),
                    f"{cause}; name them under `fields`",
                )
