"""Who gains and loses what through roles.

Adding a role never takes access away. So if no single way of holding a role gains, no caller does.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from gateway.policy.abilities import actions_of
from gateway.policy.bind.role_bindings import RoleBinding, bindings_of
from gateway.policy.model.caller import ANONYMOUS, Caller, Membership
from gateway.policy.model.describe import describe_path, listed
from gateway.policy.model.fields import only
from gateway.policy.model.rules import Action, Origin, Rule
from gateway.policy.model.schema import Collection
from gateway.routes import Route
from gateway.tools.diff.changes import Change, Effect
from gateway.tools.diff.forced import unforced
from gateway.tools.diff.routes import route_key, route_name
from gateway.tools.diff.rules import Comparison, Excess
from gateway.tools.held import Held, held_rules
from gateway.tools.layout import place
from gateway.tools.loading import PolicyFile

_SIGNED_IN = Caller(provider="any", tenants=("any",))


@dataclass(frozen=True)
class _Side:
    """One kind of caller under one of the two files."""

    file: PolicyFile
    caller: Caller

    @cached_property
    def bindings(self) -> tuple[RoleBinding, ...]:
        return bindings_of(self.file.settings.policy, self.caller)

    @property
    def admin(self) -> RoleBinding | None:
        return next((binding for binding in self.bindings if binding.full_admin), None)

    def rules(self, name: str, action: Action) -> list[Held]:
        policy = self.file.settings.policy
        collection = policy.collections.get(name)
        if collection is None:
            return []
        return [entry for held in self.bindings for entry in held_rules(policy, held, collection, action)]

    def reach(self, route: Route | None) -> int:
        """0: refused. 1: allowed in the caller's own tenants. 2: in any."""
        if route is None or (route.allow == "authenticated" and not self.caller.authenticated):
            return 0
        if not isinstance(route.allow, tuple) or self.admin:
            return 2
        return max(
            (1 + held.everywhere for held in self.bindings if held.role.name in route.allow), default=0
        )


def role_changes(old: PolicyFile, new: PolicyFile) -> Iterator[Change]:
    def changes(who: str, caller: Caller) -> list[Change]:
        before, after = _Side(old, caller), _Side(new, caller)
        return _paired(list(_excess(who, after, before, True)), list(_excess(who, before, after, False)))

    def unsaid(found: list[Change], said: list[Change]) -> list[Change]:
        return [change for change in found if change[1:] not in {other[1:] for other in said}]

    yield from changes("callers with no credential", ANONYMOUS)
    common = changes("every signed-in caller", _SIGNED_IN)
    yield from common
    for name in {**new.settings.policy.roles, **old.settings.policy.roles}:
        everywhere = unsaid(changes(name, replace(_SIGNED_IN, roles=(name,))), common)
        yield from everywhere
        member = replace(_SIGNED_IN, memberships=(Membership("any", (name,)),))
        locally = unsaid(changes(f"{name} (held through a membership)", member), common + everywhere)
        # Where the role gains anyway, what its weaker form gains is noise.
        gained = {change.subject for change in everywhere if change.effect is not Effect.NARROWER}
        said = {change.subject for change in everywhere}
        for change in locally:
            if not {change.subject, "admin"} & (said if change.effect is Effect.NARROWER else gained):
                yield change
    yield from _paired(list(_own_excess(new, old, True)), list(_own_excess(old, new, False)))


def _paired(gains: list[Change], losses: list[Change]) -> list[Change]:
    """The gains and the losses, less each "may lose" whose subject also has a "may gain"."""
    doubtful = {change.subject for change in gains if change.effect is Effect.UNPROVEN}
    return gains + [c for c in losses if c.subject not in doubtful or not c.words.startswith("may ")]


def _change(who: str, subject: str, excess: Excess, at: str, is_gain: bool) -> Change:
    if not is_gain:
        verb = "loses" if excess.certain else "may lose"
        return Change(who, Effect.NARROWER, subject, f"{verb} {excess.words}", at)
    if excess.certain:
        return Change(who, Effect.WIDER, subject, f"gains {excess.words}", at)
    return Change(who, Effect.UNPROVEN, subject, f"may gain {excess.words}", at)


def _excess(who: str, side: _Side, other: _Side, is_gain: bool) -> Iterator[Change]:
    """What one side has and the other lacks."""
    if side.admin and not other.admin:
        at = place(Origin(f"{side.admin.role.name}.admin"), side.file)
        yield _change(who, "admin", Excess("full admin rights: everything, in every tenant"), at, is_gain)
        return
    others = other.file.settings.policy.collections
    for name, collection in side.file.settings.policy.collections.items():
        if collection.excluded or (name in others and (others[name].excluded or other.admin)):
            continue
        if side.admin:
            at = place(Origin(f"{side.admin.role.name}.admin"), side.file)
            yield _change(who, name, Excess("every action on this collection"), at, is_gain)
            continue
        routed = [route.action for route in side.file.settings.routes if route.collection == name]
        for action in Action:
            is_usual = action in actions_of(collection) or action in routed
            rules = [held for held in side.rules(name, action) if is_usual or not held.admin]
            theirs = other.rules(name, action)
            yield from _rule_excess(who, side.file, other.file, collection, action, rules, theirs, is_gain)
    routes = {route_key(route): route for route in other.file.settings.routes}
    for route in side.file.settings.routes:
        counterpart = routes.get(route_key(route))
        if counterpart and side.reach(route) > (reach := other.reach(counterpart)):
            excess = Excess("this route in every tenant" if reach else "this route")
            yield _change(who, route_name(route), excess, place(route.origin, side.file), is_gain)


def _own_excess(file: PolicyFile, other: PolicyFile, is_gain: bool) -> Iterator[Change]:
    policy = file.settings.policy
    for name, permissions in policy.own_document.items():
        collection = policy.collections[name]
        others = other.settings.policy.own_document.get(name, {})
        # Users always read their whole document, so only the other actions can differ.
        for action in [action for action in permissions if action is not Action.READ]:
            mine, theirs = (
                [Held(rule, None, scoped=False) for rule in rules]
                for rules in (
                    permissions[action],
                    [_with_password(rule, collection) for rule in others.get(action, ())],
                )
            )
            who = "each user, on their own document"
            yield from _rule_excess(who, file, other, collection, action, mine, theirs, is_gain)


def _with_password(rule: Rule, collection: Collection) -> Rule:
    """Users change their own password whatever `self` says."""
    paths = [(name,) for name in collection.conventions.password_fields]
    return replace(rule, fields=rule.fields | only(paths), named=(*rule.named, *paths))


def _rule_excess(
    who: str,
    file: PolicyFile,
    other: PolicyFile,
    collection: Collection,
    action: Action,
    rules: list[Held],
    others: list[Held],
    is_gain: bool,
) -> Iterator[Change]:
    comparison = Comparison(collection, action, "before" if is_gain else "now")
    for held in rules:
        subject, at = f"{collection.name}.{action}", place(held.rule.origin, file)
        found = comparison.excess(held, others)
        yield from (_change(who, subject, excess, at, is_gain) for excess in found)
        if (
            found
            and not is_gain
            and (paths := unforced(held.rule, other.settings.policy, collection, action))
        ):
            words = f"writes that leave {listed(map(describe_path, paths))} unforced, through another rule"
            yield _change(who, subject, Excess(words, certain=False), at, is_gain=True)
