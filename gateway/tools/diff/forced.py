"""A rule's `set` also binds writes that another rule allows, so narrowing the rule can free them."""

from collections.abc import Iterator

from gateway.policy.model.rules import Action, Policy, Rule
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Path


def unforced(narrowed: Rule, policy: Policy, collection: Collection, action: Action) -> list[Path]:
    """The forced paths that narrowing frees. Readable ones do not count: they could be sent unchanged."""
    return [
        path
        for path, value in narrowed.set
        if any(
            (path, value) not in rule.set and not _is_readable(path, reads, collection)
            for rule, reads in _writers(policy, collection.name, action)
        )
    ]


def _writers(policy: Policy, name: str, action: Action) -> Iterator[tuple[Rule, list[Rule]]]:
    """Each rule that a caller may hold beside the narrowed one, with the read rules that come with it."""
    for role in policy.roles.values():
        reads = [
            rule for held in role.lineage for rule in held.permissions.get(name, {}).get(Action.READ, ())
        ]
        yield from ((rule, reads) for rule in role.permissions.get(name, {}).get(action, ()))
    for rule in policy.own_document.get(name, {}).get(action, ()):
        yield rule, [Rule(rule.origin)]


def _is_readable(path: Path, reads: list[Rule], collection: Collection) -> bool:
    shown = (rule.fields.without(collection.unreadable).grants(path) for rule in reads)
    return bool(reads) and all(shown)
