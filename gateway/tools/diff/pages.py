"""Whose pages grow or shrink. A change of rules or of `inherits` can lift `max_page_size` too."""

from collections.abc import Iterator
from math import inf

from gateway.policy.model.rules import Policy, Role
from gateway.policy.model.schema import Collection
from gateway.tools.diff.changes import Change, Effect
from gateway.tools.held import page_size
from gateway.tools.loading import PolicyFile


def page_changes(old: PolicyFile, new: PolicyFile) -> Iterator[Change]:
    before, after = old.settings.policy, new.settings.policy
    for name, role in after.roles.items():
        for collection in after.collections.values():
            was, now = _largest(before, name, role, collection), _largest(after, name, role, collection)
            if was and now and was != now:
                effect = Effect.WIDER if now > was else Effect.NARROWER
                at = f"{new.report.file}:{new.report.line(('roles', name, 'max_page_size'))}"
                words = f"gets pages of {_rows(now)} (before: {_rows(was)})"
                yield Change(name, effect, f"{collection.name}.read", words, at)


def _largest(policy: Policy, name: str, role: Role, collection: Collection) -> float:
    """By the role itself; where that does not read the collection, by those that its holders have anyway."""
    own = page_size(policy.roles[name], collection) if name in policy.roles else 0
    implied = policy.public_roles if role.public else policy.authenticated_roles
    return own or max((page_size(each, collection) for each in implied), default=0)


def _rows(size: float) -> str:
    return "any size" if size == inf else f"up to {size} rows"
