"""Shows that an upstream obeys filters, before a total, a count or a look-up rests on one.

The probe takes the id of any one row and asks for that row under filters whose right answer is known,
whatever the row holds: `id = 7 and id != 7` must find nothing, `id = 8 or id = 7` must find it. It covers
every operator that the dialect sends, each place in a group, and each path that a rule tests. It only reads.
"""

import asyncio
import re
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Container, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from functools import partial
from typing import ClassVar, NamedTuple

from cachetools import TTLCache

from gateway.dialects.pages import DENIED, LookUpFailed, Page, scan
from gateway.errors import Reason, Refusal
from gateway.limits import Limits
from gateway.policy.facts import Record
from gateway.policy.model.conditions import (
    ALL_ROWS,
    NO_ROWS,
    And,
    Condition,
    FieldComparison,
    NativeFilter,
    Op,
    Or,
    Predicate,
    RelationMatch,
    Some,
    exists,
    leaves,
)
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Id, Path, dotted
from gateway.policy.query.operation import View

PROOF_SECONDS = 60
OF_PARENT = "^"  # Starts a path in the row that a version belongs to.

Fields = tuple[str, ...] | None  # The top-level fields that a row needs beside its key. None: all of them.


class Ids(NamedTuple):
    """A row's id, and well-formed ids on either side of it."""

    own: Id
    below: Id
    above: Id


class Examples(NamedTuple):
    """Filters in a dialect's own terms, about one row."""

    row: Condition  # Only this row passes.
    nothing: Condition  # No row passes.
    failing: dict[str, Condition]  # By operator, a test that the row fails.
    passing: Mapping[str, Condition]


def native_examples(ids: Ids, nothing: NativeFilter, operators: Sequence[str]) -> Examples:
    """`operators` are the upstream's names for: =, !=, in, not in, >, >=, < and <=."""
    own, below, above = ids
    test, equals, among = partial(NativeFilter, nothing.path), operators[0], operators[2]
    failed = (above, own, [below, above], [below, own, above], own, above, own, below)
    failing: dict[str, Condition] = dict(zip(operators, map(test, operators, failed), strict=True))
    passing = {
        f"{among}, at its first value": test(among, [own, above]),
        f"{among}, at its last value": test(among, [above, own]),
    }
    return Examples(test(equals, own), nothing, failing, passing)


class FilterRoute(ABC):
    """One of the upstream's routes that take a filter, on behalf of one request."""

    denials: ClassVar[Container[int]] = (400, *DENIED)  # The statuses by which it refuses a plain list.
    rejections: ClassVar[Container[int]] = (400, *DENIED)  # Those by which it refuses a filter.

    def __init__(self, collection: Collection, view: View, limits: Limits, counts: bool = False) -> None:
        """`counts`: the probe is about the route that answers with a number, not with rows."""
        self.collection = collection
        self.view = view
        self.limits = limits
        self.counts = counts

    @abstractmethod
    async def fetch_page(self, filter: Condition, fields: Fields, cursor: int, wanted: int) -> Page:
        """Sends a lowered filter as it is, without folding it. Raises LookUpFailed. See `pages.scan`."""

    async def counts_any(self, filter: Condition) -> bool:
        """Override this where the upstream has a route of its own for counts."""
        return await self._lists_any(filter)

    async def _lists_any(self, filter: Condition) -> bool:
        return bool((await self.fetch_page(filter, (), 0, 1)).records)

    async def rows(self, filter: Condition, fields: Fields = None, limit: int | None = None) -> list[Record]:
        if filter is NO_ROWS:
            return []
        fetch_page = partial(self.fetch_page, filter, fields)
        return await scan(fetch_page, self.collection.name, self.limits.id_query_rows, limit)

    @property
    def place(self) -> Hashable:
        """What tells this route from the collection's others. Each needs its own proof."""
        return self.view.stage, self.counts

    async def any_id(self) -> Id | None:
        """None if the caller can list no row."""
        try:
            page = await self.fetch_page(ALL_ROWS, (), 0, 1)
        except LookUpFailed as failure:
            if failure.upstream_status not in self.denials:
                raise
            return None
        return next((record.key for record in page.records), None)

    async def matches(self, filter: Condition) -> bool | None:
        """Whether the filter finds a row; None if the upstream rejects it."""
        try:
            return await (self.counts_any if self.counts else self._lists_any)(filter)
        except LookUpFailed as failure:
            if failure.is_text or failure.upstream_status not in self.rejections:
                raise
            return None

    def examples(self, ids: Ids) -> Examples:
        """Override this and `contradiction` where a lowered filter holds the upstream's own operators."""
        own, below, above = ids
        test = partial(Predicate, (self.collection.conventions.id_field,))
        failing: dict[str, Condition] = {
            "$in": test(Op.IN, (below, above)),
            "$nin": test(Op.IN, (below, own, above), negated=True),
            "$gt": test(Op.GT, own),
            "$gte": test(Op.GTE, above),
            "$lt": test(Op.LT, own),
            "$lte": test(Op.LTE, below),
        }
        passing = {
            "$in, at its first value": test(Op.IN, (own, above)),
            "$in, at its last value": test(Op.IN, (above, own)),
        }
        return Examples(test(Op.IN, (own,)), test(Op.EXISTS, negated=True), failing, passing)

    async def contradiction(self, path: Path) -> Sequence[Condition]:
        """Tests on the path that no row passes together. Empty if the dialect never sends the path."""
        return [exists(path), exists(path, False)]


class _Trial(NamedTuple):
    subject: str  # Completes "the upstream does not obey".
    filter: Condition
    finds: bool
    may_be_rejected: bool = False  # An upstream that rejects a path has not ignored it.


class FilterProbe:
    """Remembers for a minute which filters a collection obeyed. A `spelling` is any key for one of them."""

    def __init__(self) -> None:
        self._known: defaultdict[str, TTLCache[Hashable, bool]] = defaultdict(
            lambda: TTLCache(2000, PROOF_SECONDS)
        )
        self._turns: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)

    def is_obeyed(self, collection: str, spelling: Hashable) -> bool | None:
        try:
            return self._known[collection][spelling]  # Much quicker than the cache's `get`.
        except KeyError:
            return None

    def record(self, collection: str, spelling: Hashable, obeyed: bool) -> None:
        self._known[collection][spelling] = obeyed

    def void(self, collection: str) -> None:
        """The upstream has returned a row that fails a filter."""
        known = self._known[collection]
        for spelling in [spelling for spelling, obeyed in known.items() if obeyed]:
            known.pop(spelling, None)

    def failed(self) -> list[str]:
        """The collections on which a probe has failed lately."""
        return sorted(name for name, known in self._known.items() if False in known.values())

    async def require(self, route: FilterRoute, paths: Iterable[Path], has_rows: bool = True) -> None:
        """Raises 502 unless filters are obeyed. Only an answer without rows needs no row to try them on."""
        if not await self.confirm(route, paths) and has_rows:
            raise unverified(route.collection.name, "lists no row to try its filters on")

    async def confirm(self, route: FilterRoute, paths: Iterable[Path]) -> bool:
        """False if there is no row to try filters on. Raises 502 if one is not obeyed."""
        name, place = route.collection.name, route.place
        wanted: list[Path] = [(), *sorted(set(paths))]  # The empty path stands for the operators and groups.
        if all(self.is_obeyed(name, (place, path)) for path in wanted):
            return True
        if (key := await route.any_id()) is None:
            return False
        # Requests that wait here find the proof made. After a failure there is none to wait for.
        async with nullcontext() if self.is_obeyed(name, place) is False else self._turns[name]:
            open_paths = [path for path in wanted if not self.is_obeyed(name, (place, path))]
            if not open_paths:
                return True
            ignored = await _disobeyed(route, key, open_paths)
            if ignored and (other := await route.any_id()) != key:  # The row was deleted meanwhile.
                if other is None:
                    return False
                ignored = await _disobeyed(route, other, open_paths)
            self.record(name, place, not ignored)
            if ignored:
                raise unverified(name, f"does not obey {ignored}")
            for path in open_paths:
                self.record(name, (place, path), True)
        return True


def unverified(collection: str, what_it_does: str) -> Refusal:
    message = f"The rules of {collection} cannot be enforced: the upstream {what_it_does}."
    return Refusal(Reason.FILTER_UNVERIFIED, message)


def rule_paths(condition: Condition, prefix: Path = ()) -> Iterator[Path]:
    """What the rules in a condition test. A caller's own terms only narrow, so they need no proof."""
    for leaf in leaves(condition):
        if isinstance(leaf, Predicate):
            yield prefix + leaf.path
        elif isinstance(leaf, FieldComparison):
            yield from (prefix + leaf.path, prefix + leaf.other)
        elif isinstance(leaf, RelationMatch | Some):
            if isinstance(leaf, Some) and leaf.target:
                yield prefix + leaf.path
            yield from rule_paths(leaf.condition, prefix + leaf.path)


async def _disobeyed(route: FilterRoute, key: Id, paths: Sequence[Path]) -> str | None:
    """The first thing that the upstream gets wrong. Trials share requests until one fails."""
    row, nothing, failing, passing = route.examples(_ids_around(key))
    alone, dropping, keeping, on_paths = [], [], [], []
    if () in paths:
        alone = [
            _Trial("the first condition of a filter", And((nothing, row)), False),
            _Trial("the last condition of a filter", And((row, nothing)), False),
            _Trial("the first branch of an `or`", Or((row, nothing)), True),
            _Trial("the last branch of an `or`", Or((nothing, row)), True),
        ]
        dropping = [
            _Trial("a condition between others", And((row, nothing, row)), False),
            *(_Trial(f"the operator {name}", And((row, test)), False) for name, test in failing.items()),
        ]
        keeping = [
            _Trial("an `or` inside an `and`", And((row, Or((nothing, row, nothing)))), True),
            *(_Trial(f"the operator {name}", And((row, test)), True) for name, test in passing.items()),
        ]
    for path in filter(None, paths):
        if tests := await route.contradiction(path):
            name = dotted(path).removeprefix(f"{OF_PARENT}.")
            on_paths.append(_Trial(f"a filter on {name}", And((row, *tests)), False, may_be_rejected=True))

    for trial in alone:
        if await route.matches(trial.filter) is not trial.finds:
            return trial.subject
    for trials, group, finds in ((dropping, Or, False), (keeping, And, True), (on_paths, Or, False)):
        if trials and await route.matches(group(tuple(trial.filter for trial in trials))) is not finds:
            for trial in trials:
                found = await route.matches(trial.filter)
                if found is not finds and not (found is None and trial.may_be_rejected):
                    return trial.subject
    return None


def _ids_around(key: Id) -> Ids:
    """Changing the last hexadecimal digit that can change keeps an ObjectId or a UUID well formed."""
    if isinstance(key, int):
        return Ids(key, min(key - 1, -1), key + 1)
    below, above = (
        re.sub(rf"[{digits}](?=[^{digits}]*$)", new, key)
        for digits, new in (("1-9a-f", "0"), ("0-9a-e", "f"))
    )
    return Ids(key, key[:-1] if below == key else below, key + "f" if above == key else above)
