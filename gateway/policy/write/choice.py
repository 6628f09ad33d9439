"""Chooses the rules that a write goes through: a set that all accept the result and that loses the least.

Trying every set would take 2^n attempts. But the resulting row depends only on which effects are present,
such as "writes title" or "sets state to open", not on how many rules have each. So the search starts from
all rules and, where something stands in the way, splits on one effect that could be the cause: keep it, or
drop every rule that has it. A rule that fails whatever is dropped goes without a split, and a branch that
cannot lose less than the best so far is cut (branch and bound).

The work so grows with the fields over which rules disagree, not with the number of rules.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from gateway.errors import Reason, Refusal
from gateway.policy.bind.bound_rule import BoundRule
from gateway.policy.bind.scopes import Part, tested_paths
from gateway.policy.model.conditions import ALL_ROWS, plain_tests
from gateway.policy.model.evaluate import compile_condition
from gateway.policy.model.fields import NO_FIELDS, only
from gateway.policy.model.values import CONTAINERS, Path, Row, members, nest, parse_path, starts_with
from gateway.policy.write.authorizer import Write, WriteAuthorizer

# Checks can encode any Boolean formula, so no search is both exact and quick on every input. This is
# reached only when one write meets many separate either-or conflicts; the best set found by then is used.
MAX_ATTEMPTS = 1024

Rules: TypeAlias = frozenset[int]  # Positions in the list of rules.


class Effect(NamedTuple):
    """Something that several rules do alike to the write."""

    holders: Rules
    setters: Rules = frozenset()  # For a `set`, all that set its path, to this value or another.


class Branch(NamedTuple):
    """The subsets of `rules` that still have every effect in `kept`."""

    rules: Rules
    kept: frozenset[Effect] = frozenset()

    def first_open(self, effects: Iterable[Effect]) -> Effect | None:
        return next((each for each in effects if each not in self.kept and each.holders & self.rules), None)

    def keeping(self, effect: Effect) -> "Branch":
        return Branch(self.rules - (effect.setters - effect.holders), self.kept | {effect})

    def without(self, rules: Rules) -> "Branch":
        return Branch(self.rules - rules, self.kept)

    def split(self, effect: Effect) -> list["Branch"]:
        return [self.keeping(effect), self.without(effect.holders)]


@dataclass(frozen=True, slots=True)
class Change:
    """What the search needs to know of a write."""

    sent: Row
    before: Row  # For a create, the defaults.
    # Paths whose new value decides whether other fields are writable, beside the tenant and `when` tests.
    deciding: Sequence[Path] = ()
    # The paths that a pending draft changes: without all of them, a write is not published.
    pending: Callable[[], Iterable[Path]] = tuple


class Effects:
    """Groups the rules by what they do at a path."""

    def __init__(self, authorizer: WriteAuthorizer, rules: Sequence[BoundRule], change: Change) -> None:
        self._judge, self._rules, self._change = authorizer, rules, change
        self._writers: dict[Path, list[Effect]] = {}
        by_path: dict[Path, dict[str, set[int]]] = {}
        forced_rows = []
        for position, rule in enumerate(rules):
            for path, value in rule.set:
                by_path.setdefault(path, {}).setdefault(repr(value), set()).add(position)
                forced_rows.append(nest(path, value))
        self._setters: dict[Path, list[Effect]] = {}
        for path, values in by_path.items():
            setters = frozenset[int]().union(*values.values())
            self._setters[path] = [Effect(frozenset(own), setters) for own in values.values()]
        self._tenants = authorizer.tenants([change.before, change.sent, *forced_rows])
        self.deciding = list(self._deciding())

    def setters(self, path: Path) -> list[Effect]:
        return [
            effect
            for forced, effects in self._setters.items()
            if starts_with(path, forced) or starts_with(forced, path)
            for effect in effects
        ]

    def writers(self, path: Path) -> list[Effect]:
        if path not in self._writers:
            groups: dict[Hashable, set[int]] = {}
            for position, rule in enumerate(self._rules):
                fields = rule.fields & only([path])
                if fields is not NO_FIELDS or rule.tenant_admin:
                    reach = frozenset(filter(rule.covers, self._tenants))
                    groups.setdefault((fields, reach, rule.blind, rule.tenant_admin), set()).add(position)
            self._writers[path] = [Effect(frozenset(group)) for group in groups.values()]
        return self._writers[path]

    def behind_failure(self, rule: BoundRule, after: Row) -> Iterator[Effect]:
        """Those without which the rule might accept the row."""
        paths = [self._stored(leaf.path) for leaf in plain_tests(rule.check)]
        # While the check fails, it makes no difference which `set` wins elsewhere.
        if compile_condition(rule.check, self._judge.collection, True)(after) is not False:
            paths += dict(rule.set)
        for path in paths:
            # Setting one part of an object also keeps the caller from erasing the others.
            yield from self.setters(path[:1] if self._is_changed(path) else path)
            if path == self._status():
                for needed in (path, *sorted(self._change.pending())):
                    yield from self.writers(needed)
            elif members(after, path) != members(self._change.before, path):
                yield from self.writers(path)
            elif not self._is_changed(path):
                continue
            yield from self.deciding

    def _deciding(self) -> Iterator[Effect]:
        """Those that bear on the whole write, not on their own field alone."""
        conditional = tested_paths(Part(ALL_ROWS, rule.fields) for rule in self._rules)
        paths = (self._judge.collection.tenant, self._status(), *self._change.deciding, *conditional)
        for path in dict.fromkeys(self._stored(path) for path in paths if path):
            yield from self.setters(path)
            if self._is_changed(path):
                yield from self.writers(path)

    def _is_changed(self, path: Path) -> bool:
        sent, before = self._change.sent, self._change.before
        is_written = path[0] in sent or self._judge.plan.operation.replaces
        return is_written and members(sent, path) != members(before, path)

    def _stored(self, path: Path) -> Path:
        """The part of a path that lies in the row itself."""
        hop = self._judge.collection.hop(path)
        return hop.relation if hop else path

    def _status(self) -> Path | None:
        name = self._judge.conventions.status_field
        return (name,) if name and self._judge.collection.drafts else None


def best_write(
    authorizer: WriteAuthorizer,
    rules: Sequence[BoundRule],
    change: Change,
    attempt: Callable[[Sequence[BoundRule]], Write],
) -> Write:
    """`attempt` makes the write that a set of rules allows, and lists the rules that object to it."""
    outcome = _outcome(attempt, rules)
    if isinstance(outcome, Write) and not (outcome.failing or outcome.lost):
        return outcome
    best = _Search(authorizer, rules, change, attempt, outcome).run()
    if best is None:
        raise outcome if isinstance(outcome, Refusal) else authorizer.check_failed()
    return best


def _outcome(attempt: Callable[[Sequence[BoundRule]], Write], rules: Sequence[BoundRule]) -> Write | Refusal:
    try:
        return attempt(rules)
    except Refusal as refusal:
        return refusal


class _Search:
    def __init__(
        self,
        authorizer: WriteAuthorizer,
        rules: Sequence[BoundRule],
        change: Change,
        attempt: Callable[[Sequence[BoundRule]], Write],
        with_all: Write | Refusal,
    ) -> None:
        self._rules, self._sent, self._attempt = rules, change.sent, attempt
        self._rejects = authorizer.collection.reject_fields
        self._effects = Effects(authorizer, rules, change)
        self._all = frozenset(range(len(rules)))
        self._positions = {id(rule): position for position, rule in enumerate(rules)}
        self._outcomes = {self._all: with_all}
        self._best: Write | None = None
        self._chosen: Rules = frozenset()

    def run(self) -> Write | None:
        stack = [Branch(self._all)]
        while stack and len(self._outcomes) < MAX_ATTEMPTS and not (self._best and not self._best.lost):
            branch = stack.pop()
            if branch.rules and all(effect.holders & branch.rules for effect in branch.kept):
                stack += reversed(self._explore(branch))
        for position in self._all if len(self._outcomes) >= MAX_ATTEMPTS else ():
            self._try(frozenset({position}))
        # A `set` yields only where that gains the caller something.
        for position in sorted(self._all - self._chosen) if self._best else ():
            if self._rules[position].set:
                self._try(self._chosen | {position})
        return self._best

    def _try(self, rules: Rules) -> Write | Refusal:
        if rules not in self._outcomes:
            self._outcomes[rules] = _outcome(self._attempt, [self._rules[each] for each in sorted(rules)])
        write, best = self._outcomes[rules], self._best
        if isinstance(write, Refusal) or write.failing:
            return write
        if best is None or (self._loss(write), -len(rules)) < (self._loss(best), -len(self._chosen)):
            self._best, self._chosen = write, rules
        return write

    def _loss(self, write: Write) -> tuple[bool, int]:
        """Where stripping means refusal, any write that strips nothing is better."""
        return self._rejects and bool(write.stripped), write.lost

    def _explore(self, branch: Branch) -> list[Branch]:
        """The branches that may hold a better write, the most promising first."""
        write = self._try(branch.rules)
        if isinstance(write, Refusal):
            return self._around_refusal(branch, write)
        if self._withholds_granted(write) and (effect := branch.first_open(self._effects.deciding)):
            return branch.split(effect)
        yielding = {
            path: effect for path in write.overridden if (effect := self._yields(branch, write, path))
        }
        # Fewer rules write no more, so only a `set` that yields can lower the loss.
        least = write.lost - sum(write.overridden[path] for path in yielding)
        if self._best and (self._rejects and bool(write.stripped) and not yielding, least) >= self._loss(
            self._best
        ):
            return []
        if write.failing:
            return self._around_failures(branch, write)
        return branch.split(next(iter(yielding.values())))[::-1] if yielding else []

    def _withholds_granted(self, write: Write) -> bool:
        """Whether a field is lost although a rule grants it, as when it is unreadable on the new row."""
        return any(rule.fields.touches(path) for path in write.stripped for rule in write.rules)

    def _yields(self, branch: Branch, write: Write, path: Path) -> Effect | None:
        """The `set` that replaced the caller's value, if the value could stand without it."""
        effects = self._effects
        setters = [effect for effect in effects.setters(path) if effect.holders & branch.rules]
        others = branch.rules - setters[0].holders
        is_hopeless = (
            path in write.stripped
            and setters[0] not in effects.deciding
            and not any(effect.holders & others for effect in (*setters, *effects.writers(path)))
        )
        return None if is_hopeless else branch.first_open(setters)

    def _around_failures(self, branch: Branch, write: Write) -> list[Branch]:
        causes = {}
        for rule in write.failing:
            position = self._positions[id(rule)]
            effects = self._effects.behind_failure(rule, write.after)
            # A set that holds the rule has the rule's own effects too.
            causes[position] = branch.first_open(each for each in effects if position not in each.holders)
        if hopeless := frozenset(position for position, cause in causes.items() if cause is None):
            return [branch.without(hopeless)]
        return branch.split(next(cause for cause in causes.values() if cause))

    def _around_refusal(self, branch: Branch, refusal: Refusal) -> list[Branch]:
        if refusal.reason in (Reason.ROW_DENIED, Reason.FIELD_DENIED):
            return []  # A right is missing, and fewer rules do not bring it.
        paths = [parse_path(name) for name in refusal.fields]
        if refusal.reason is Reason.MALFORMED:
            paths = [(key,) for key, value in self._sent.items() if type(value) in CONTAINERS]
        effects = self._effects
        blamed = [each for path in paths for each in (*effects.setters(path), *effects.writers(path))]
        effect = branch.first_open([*blamed, *effects.deciding])
        if effect is None:
            return []
        # A value that cannot be written in part can still be stripped whole, so try that first.
        holders = frozenset[int]().union(*(each.holders for each in blamed)) & branch.rules
        return [*([branch.without(holders)] if holders else []), *branch.split(effect)]
