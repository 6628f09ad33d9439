"""Which permissions rest on which others through `$can`, so that a cycle can be found."""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from gateway.policy.model.conditions import Can, Condition, Some, leaves, prefixed
from gateway.policy.model.rules import READ_ACTIONS, Action, ActionRules, Policy, Role, Rule
from gateway.policy.model.schema import Collection, Schema, resolve


class Permission(NamedTuple):
    collection: str
    action: Action

    def __str__(self) -> str:
        return f"{self.collection}.{self.action}"


def consulted(target: Collection, action: Action) -> list[Permission]:
    """What decides a `$can`. The row must be readable, and a draft is so through two other actions."""
    actions = [action, Action.READ, *([Action.READ_VERSIONS, Action.UPDATE] if target.drafts else [])]
    return [Permission(target.name, each) for each in dict.fromkeys(actions)]


def needed_by(condition: Condition, collection: Collection, schema: Schema) -> Iterator[Permission]:
    for leaf in leaves(condition):
        if isinstance(leaf, Some):
            yield from needed_by(prefixed(leaf.condition, leaf.path), collection, schema)
        elif isinstance(leaf, Can):
            owner, link = resolve(schema, collection, leaf.path)
            for name in owner.links.get(link, ()):
                yield from consulted(schema[name], Action(leaf.action))


def needs_of(
    permissions: Mapping[str, ActionRules], schema: Schema
) -> Iterator[tuple[Permission, Rule, list[Permission]]]:
    """Each rule that has a `$can`, with the permission that it is part of and those that it needs."""
    for name, granted in permissions.items():
        for action, rules in granted.items():
            for rule in rules:
                conditions = (rule.filter, rule.check or rule.filter)
                if needs := [need for each in conditions for need in needed_by(each, schema[name], schema)]:
                    yield Permission(name, action), rule, list(dict.fromkeys(needs))


class Dependencies:
    """Of these roles, and of the rules that belong to no role."""

    def __init__(self, policy: Policy, roles: Iterable[Role]) -> None:
        schema = policy.collections
        self._needs: defaultdict[Permission, list[Permission]] = defaultdict(list)
        for permissions in (policy.own_document, *(role.permissions for role in roles)):
            for permission, _, needs in needs_of(permissions, schema):
                self._needs[permission] += needs
        for name, collection in schema.items():
            for action in READ_ACTIONS:
                self._needs[Permission(name, action)] += needed_by(collection.shared, collection, schema)

    def cycle(self, permission: Permission, needs: Iterable[Permission]) -> list[Permission]:
        """The shortest way from a permission, through one of its needs, back to itself. Empty if none."""
        ways, seen = deque([permission, need] for need in needs), set()
        while ways:
            way = ways.popleft()
            if way[-1] == permission:
                return way
            if way[-1] not in seen:
                seen.add(way[-1])
                ways += ([*way, need] for need in self._needs[way[-1]])
        return []
