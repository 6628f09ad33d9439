"""What one rule grants that a list of other rules does not."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from gateway.policy.model.conditions import ALL_ROWS, CURRENT_ROLE, NO_ROWS, Condition, Or, any_of
from gateway.policy.model.describe import (
    describe_condition,
    describe_mask,
    describe_path,
    describe_referrers,
    describe_rows,
    describe_rule,
    describe_set,
    describe_value,
    listed,
)
from gateway.policy.model.fields import FieldSet, only, union_of
from gateway.policy.model.rules import READ_ACTIONS, Action
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Path, starts_with
from gateway.tools.diff.proof import beyond, for_role, within
from gateway.tools.held import Held


class Excess(NamedTuple):
    """In words that fit both after "gains" and after "loses"."""

    words: str
    certain: bool = True


class Comparison(NamedTuple):
    collection: Collection
    action: Action
    other_side: str  # "before" or "now": when the other rules hold.

    def excess(self, held: Held, others: Sequence[Held]) -> list[Excess]:
        """Empty only if the others provably grant all that the rule grants."""
        if not others:
            return [Excess(self._whole(held))]
        held, others = self._prepared(held), [self._prepared(other) for other in others]
        if self.action in READ_ACTIONS and self._read_is_covered(held, others):
            return []
        # A write has to be allowed by one rule as a whole.
        found = [list(self._over(held, other)) for other in others]
        if not all(found):
            return []
        if len(others) == 1:
            return found[0]
        certain = all(any(excess.certain for excess in each) for each in found)
        for other, each in zip(others, found, strict=True):
            if other.rule.origin.label == held.rule.origin.label:
                return [Excess(excess.words, certain and excess.certain) for excess in each]
        return [Excess(self._whole(held), certain)]

    def _whole(self, held: Held) -> str:
        words = describe_rule(held.rule, self.action)
        if self.collection.tenant is None or held.role is None:
            return words
        return f"{words} (in {'own' if held.scoped else 'all'} tenants)"

    def _prepared(self, held: Held) -> Held:
        rule, role = held.rule, held.role
        rows = for_role(rule.filter, role)
        check = rows if rule.check is None else for_role(rule.check, role)
        fields = rule.fields.rewritten(lambda when, _: for_role(when, role))
        if self.action in READ_ACTIONS:
            fields |= only((name,) for name in self.collection.conventions.locked)
        rows = check if self.action is Action.CREATE else rows
        return held._replace(rule=replace(rule, filter=rows, check=check, fields=fields))

    def _read_is_covered(self, held: Held, others: Sequence[Held]) -> bool:
        """Whether the other rules together show all that this one does. Read rules add up row by row."""
        rule, rules = held.rule, [other.rule for other in others if held.scoped or not other.scoped]
        ample = [other.filter for other in rules if not any(beyond(rule.fields, other.fields))]

        def is_covered(rows: Condition) -> bool:
            matching = [other.fields for other in rules if within(rows, other.filter)]
            if matching and not any(beyond(rule.fields, union_of(matching))):
                return True
            return within(rows, any_of(ample))

        return all(map(is_covered, rule.filter.parts if isinstance(rule.filter, Or) else [rule.filter]))

    def _over(self, held: Held, other: Held) -> Iterator[Excess]:
        mine, theirs, side = held.rule, other.rule, self.other_side
        yield from self._reach(held, other)
        if not within(mine.filter, theirs.filter):
            certain = within(theirs.filter, mine.filter)
            yield Excess(f"{describe_rows(mine.filter)} ({side}: {describe_rows(theirs.filter)})", certain)
        if self.action not in (Action.DELETE, Action.UNLOCK):
            yield from self._more_fields(held, other)
        assert mine.check is not None and theirs.check is not None
        follows_filter = mine.check == mine.filter and theirs.check == theirs.filter
        if self.action is Action.UPDATE and not follows_filter and not within(mine.check, theirs.check):
            words = f"{_results(mine.check)} ({side}: {_results(theirs.check)})"
            yield Excess(words, within(theirs.check, mine.check))
        if _forced(held) != _forced(other):
            # A forced value need not be a writable field, so one more is no safer than one fewer.
            yield Excess(f"writes that set {_sets(held)} ({side}: {_sets(other)})", certain=False)
        if mine.blind and not theirs.blind:
            yield Excess("creating rows and fields that the caller cannot read")
        elif theirs.blind and not mine.blind:
            yield Excess("seeing the created row in the reply")
        if unguarded := [
            pair for pair in theirs.unless_referenced_by if pair not in mine.unless_referenced_by
        ]:
            yield Excess(f"rows that {describe_referrers(unguarded)} points at")

    def _reach(self, held: Held, other: Held) -> Iterator[Excess]:
        collection, action = self.collection, self.action
        if other.scoped and not held.scoped:
            yield Excess("the rows of every tenant")
        elif other.admin and not held.admin and not held.scoped and collection.role_fields:
            if action in (Action.UPDATE, Action.DELETE):
                yield Excess("the accounts of full admins")
        elif (
            action is Action.CREATE
            and held.scoped != other.scoped
            and collection.is_identity(collection.tenant or ())
        ):
            yield Excess("putting a new user in a tenant", certain=False)
        if (
            held.admin
            and not other.admin
            and collection.memberships
            and action in (Action.CREATE, Action.UPDATE)
        ):
            yield Excess("managing the tenant's memberships")

    def _more_fields(self, held: Held, other: Held) -> Iterator[Excess]:
        found = dict(beyond(held.rule.fields, other.rule.fields))
        if not found and self.action not in READ_ACTIONS:
            found = dict(beyond(self._named(held), self._named(other)))
        rows = held.rule.filter
        where = "" if rows is ALL_ROWS or rows is NO_ROWS else f" on {describe_rows(rows)}"
        masks = dict(held.rule.fields.masked()), dict(other.rule.fields.masked())
        for path in [path for path in found if path in masks[0] or path in masks[1]]:
            if path not in dict(held.rule.fields.field_conditions()):
                shown = describe_mask(masks[0][path]) if path in masks[0] else "whole"
                before = describe_mask(masks[1][path]) if path in masks[1] else "hidden"
                words = f"the field {describe_path(path)} {shown}{where} ({self.other_side}: {before})"
                yield Excess(words, found.pop(path))
        field_conditions = (
            dict(held.rule.fields.field_conditions()),
            dict(other.rule.fields.field_conditions()),
        )
        for path in [path for path in found if path in field_conditions[1]]:
            mine, theirs = (side.get(path, ALL_ROWS) for side in field_conditions)
            when = "without a condition" if mine is ALL_ROWS else f"where {describe_condition(mine)}"
            words = f"{describe_path(path)} {when} ({self.other_side}: where {describe_condition(theirs)})"
            yield Excess(f"the field {words}", found.pop(path) or within(theirs, mine))
        if found:
            names = listed(map(_field_name, found))
            noun = "" if any(path[-1] == "*" for path in found) else f"the field{'s' * (len(found) > 1)} "
            yield Excess(f"{noun}{names}{where}", all(found.values()))

    def _named(self, held: Held) -> FieldSet:
        """The identity and account fields that the rule names. Only naming one makes it writable."""
        names = self.collection.conventions
        special = (*names.privileged_fields, *names.password_fields, *names.account_fields)
        guarded = [*self.collection.identity_fields, *((name,) for name in special)]
        named = (path for path in held.rule.named if any(starts_with(path, guard) for guard in guarded))
        return held.rule.fields & only(named)


def _field_name(path: Path) -> str:
    if path[-1] != "*":
        return describe_path(path)
    return f"the rest of {describe_path(path[:-1])}" if path[:-1] else "every other field"


def _results(check: Condition) -> str:
    return "any result" if check is ALL_ROWS else f"results where {describe_condition(check)}"


def _sets(held: Held) -> str:
    return describe_set(held.rule.set) or "nothing"


def _forced(held: Held) -> dict[Path, tuple[str, str | None]]:
    """The rule's `set`, each value as text (so `true` is not `1`) with the role, if it uses that."""
    return {
        path: (describe_value(value), held.role if repr(CURRENT_ROLE) in repr(value) else None)
        for path, value in held.rule.set
    }
