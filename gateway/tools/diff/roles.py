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
from gateway.tools.diff.routes import route_key
from gateway.tools.diff.rules import Comparison, Excess
from gateway.tools.held import Held, held_rules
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
    def admin(self) -> Origin | None:
        """The key that makes the caller a full admin."""
        return next((Origin(f"{held.role.name}.admin") for held in self.bindings if held.full_admin), None)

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
    def changes(who: str, caller: Caller | None) -> list[Change]:
        """The gains and the losses, less each "may lose" whose subject also has a "may gain"."""
        gains, losses = (
            list(way.of_caller(caller) if caller else way.of_own_document())
            for way in (_Direction(who, new, old, is_gain=True), _Direction(who, old, new, is_gain=False))
        )
        doubtful = {change.subject for change in gains if change.effect is Effect.UNPROVEN}
        return gains + [c for c in losses if c.subject not in doubtful or not c.words.startswith("may ")]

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
    yield from changes("each user, on their own document", None)


@dataclass(frozen=True)
class _Direction:
    """What `file` gives that `other` does not: gains if it is the new one, and otherwise losses."""

    who: str
    file: PolicyFile
    other: PolicyFile
    is_gain: bool

    def of_caller(self, caller: Caller) -> Iterator[Change]:
        side, other = _Side(self.file, caller), _Side(self.other, caller)
        if side.admin and not other.admin:
            yield self._change("admin", Excess("full admin rights: everything, in every tenant"), side.admin)
            return
        others = self.other.settings.policy.collections
        for name, collection in self.file.settings.policy.collections.items():
            if collection.excluded or (name in others and (others[name].excluded or other.admin)):
                continue
            if side.admin:
                yield self._change(name, Excess("every action on this collection"), side.admin)
                continue
            routed = [route.action for route in self.file.settings.routes if route.collection == name]
            for action in Action:
                is_usual = action in actions_of(collection) or action in routed
                rules = [held for held in side.rules(name, action) if is_usual or not held.admin]
                yield from self._of_rules(collection, action, rules, other.rules(name, action))
        routes = {route_key(route): route for route in self.other.settings.routes}
        for route in self.file.settings.routes:
            counterpart = routes.get(route_key(route))
            if counterpart and side.reach(route) > (reach := other.reach(counterpart)):
                excess = Excess("this route in every tenant" if reach else "this route")
                yield self._change(route.label, excess, route.origin)

    def of_own_document(self) -> Iterator[Change]:
        policy = self.file.settings.policy
        for name, permissions in policy.own_document.items():
            collection = policy.collections[name]
            others = self.other.settings.policy.own_document.get(name, {})
            # Users always read their whole document, so only the other actions can differ.
            for action in [action for action in permissions if action is not Action.READ]:
                mine = [Held(rule, None, False) for rule in permissions[action]]
                theirs = [Held(_with_password(r, collection), None, False) for r in others.get(action, ())]
                yield from self._of_rules(collection, action, mine, theirs)

    def _of_rules(
        self, collection: Collection, action: Action, rules: list[Held], others: list[Held]
    ) -> Iterator[Change]:
        comparison = Comparison(collection, action, "before" if self.is_gain else "now")
        subject, policy = f"{collection.name}.{action}", self.other.settings.policy
        for held in rules:
            found, origin = comparison.excess(held, others), held.rule.origin
            yield from (self._change(subject, excess, origin) for excess in found)
            if found and not self.is_gain and (paths := unforced(held.rule, policy, collection, action)):
                words = (
                    f"writes that leave {listed(map(describe_path, paths))} unforced, through another rule"
                )
                yield Change(self.who, Effect.UNPROVEN, subject, f"may gain {words}", self.file.place(origin))

    def _change(self, subject: str, excess: Excess, origin: Origin) -> Change:
        if self.is_gain:
            effect, verb = (Effect.WIDER, "gains") if excess.certain else (Effect.UNPROVEN, "may gain")
        else:
            effect, verb = Effect.NARROWER, "loses" if excess.certain else "may lose"
        return Change(self.who, effect, subject, f"{verb} {excess.words}", self.file.place(origin))


def _with_password(rule: Rule, collection: Collection) -> Rule:
    """Users change their own password whatever `self` says."""
    paths = [(name,) for name in collection.conventions.password_fields]
    return replace(rule, fields=rule.fields | only(paths), named=(*rule.named, *paths))
