"""Rules that seem to let a role add members, and do not."""

from gateway.config.models import RoutesFile
from gateway.config.problems import Report, Warnings
from gateway.policy.model.rules import Action
from gateway.policy.model.values import dotted
from gateway.settings import Settings


def warnings(file: RoutesFile, settings: Settings, report: Report) -> Warnings:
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
