"""Each role that a caller of one tenant may hold, with the rules that come with it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from gateway.policy.abilities import actions_of
from gateway.policy.bind.role_bindings import bindings_of
from gateway.policy.model.caller import Caller, Membership
from gateway.policy.model.conditions import NO_ROWS, Condition
from gateway.policy.model.rules import Action, Policy, Role, Rule
from gateway.policy.model.schema import Collection
from gateway.tools.held import held_rules
from gateway.tools.isolation.ways import ANYONE, MEMBER, Example, Way, request_for
from gateway.tools.loading import PolicyFile


class Holder(NamedTuple):
    role: Role
    in_membership: bool  # There no role reaches past the tenant.
    stored_as: str | None = None  # A stored role's name with its tenant, such as `acme/Reviewer`.
    at: str | None = None  # The line of a stored role's source.

    @property
    def caller(self) -> str:
        if self.role.public or self.role.authenticated:
            return ANYONE if self.role.public else MEMBER
        return f"{self.stored_as or self.role.name} in tenant A"


@dataclass(frozen=True)
class Grant:
    """One rule, as one holder has it. With no holder, it is a rule on the caller's own document."""

    file: PolicyFile
    holder: Holder | None
    author: str  # The role in which the rule is written, or `self`.
    collection: Collection
    action: Action
    rule: Rule
    scoped: bool = False
    admin: bool = False

    @property
    def result(self) -> Condition:
        """What the row satisfies after a write."""
        return self.rule.filter if self.rule.check is None else self.rule.check

    def way(self, kind: str, words: str, note: str, role: str | None = None) -> Way:
        """Named after the rule's author, unless it is another `role` that takes the rule across."""
        holder, request = self.holder, request_for(self.action, self.collection, self.file.settings)
        return Way(
            f"{kind}:{role or self.author}.{self.collection.name}.{self.action}",
            (holder and holder.at) or self.file.place(self.rule.origin),
            words,
            Example(holder.caller if holder else MEMBER, request, note),
        )


def file_holders(file: PolicyFile) -> list[Holder]:
    """A role is taken at its widest: outside a membership, if anything can give it there."""
    settings, providers = file.settings, file.values.get("auth", ())
    in_tokens = any(provider.get("roles") for provider in providers)
    granted = {name for each in providers if "api_key" not in each for name in each.get("grant", ())}

    def is_free(role: Role) -> bool:
        is_assignable = settings.roles.store is not None and not role.is_full_admin
        return role.public or role.authenticated or in_tokens or role.name in granted or is_assignable

    return [Holder(role, in_membership=not is_free(role)) for role in settings.policy.roles.values()]


def is_full_admin(holder: Holder) -> bool:
    return holder.role.is_full_admin and not holder.in_membership


def grants_of(file: PolicyFile, holders: list[Holder]) -> Iterator[Grant]:
    """Those that can reach a row. A full admin's are those of the same role in a membership."""
    policy = file.settings.policy
    for holder in holders:
        caller = Caller(provider="any", tenants=("A",), roles=(holder.role,))
        if holder.in_membership or holder.role.is_full_admin:
            caller = Caller(provider="any", memberships=(Membership("A", (holder.role,)),))
        for binding in bindings_of(Policy(policy.collections, {}), caller):
            for collection in policy.collections.values():
                for action in _actions(file, collection):
                    yield from (
                        Grant(
                            file,
                            holder,
                            holder.stored_as or binding.role.name,
                            collection,
                            action,
                            held.rule,
                            held.scoped,
                            held.admin,
                        )
                        for held in held_rules(policy, binding, collection, action)
                        if held.rule.filter is not NO_ROWS or action is Action.CREATE
                    )
    for name, permissions in policy.own_document.items():
        for action, rules in permissions.items():
            yield from (Grant(file, None, "self", policy.collections[name], action, rule) for rule in rules)


def _actions(file: PolicyFile, collection: Collection) -> list[Action]:
    routed = [route.action for route in file.settings.routes if route.collection == collection.name]
    return [action for action in Action if action in actions_of(collection) or action in routed]
