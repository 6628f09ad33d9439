"""json-server has no `or` and compares values as text. So every condition becomes a list of ids."""

from gateway.dialects.base import Setup
from gateway.dialects.filters import PagedFilters
from gateway.dialects.lowering import Lowering, Place
from gateway.dialects.pages import LookUpFailed, Page
from gateway.dialects.probe import Examples, Fields, FilterRoute, Ids
from gateway.errors import Reason, Refusal, upstream_broken
from gateway.limits import Limits
from gateway.messages import Channel, Pairs, UpstreamRequest
from gateway.policy.facts import Record
from gateway.policy.model.conditions import (
    ALL_ROWS,
    NO_ROWS,
    And,
    Condition,
    NativeFilter,
    Op,
    Or,
    Predicate,
    RelationMatch,
    all_of,
    one_of,
)
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Path, as_integer, dotted, id_key
from gateway.policy.query.operation import View

from .layout import ROWS

ID = ("id",)


def print_filter(lowered: Condition) -> Pairs:
    """`id in (1, 2) or id in (5)` becomes `id_like=^(1|2|5)$`."""
    if lowered is ALL_ROWS:
        return []
    if isinstance(lowered, NativeFilter):
        return [(dotted(lowered.path) + lowered.operator, value) for value in lowered.value]
    return [("id_like", f"^({'|'.join(map(str, sorted(_ids(lowered))))})$")]


def _ids(lowered: Condition) -> set[int]:
    match lowered:
        case And(parts):
            return set.intersection(*map(_ids, parts))
        case Or(parts):
            return set.union(*map(_ids, parts))
        case Predicate(("id",), Op.IN, values, False):
            return {id for value in values if (id := as_integer(id_key(value) or "")) is not None}
    assert lowered is NO_ROWS
    return set()


class ListRoute(FilterRoute):
    def __init__(self, collection: Collection, view: View, limits: Limits, channel: Channel) -> None:
        super().__init__(collection, view, limits)
        self._channel = channel

    async def fetch_page(self, filter: Condition, fields: Fields, cursor: int, wanted: int) -> Page:
        """json-server has no largest page, so one holds all that is wanted."""
        name, query = self.collection.name, [*print_filter(filter), ("_limit", str(wanted))]
        reply = await self._channel.send(UpstreamRequest("GET", [name], query, look_up=True))
        if not reply.ok:
            raise LookUpFailed(name, reply)
        rows = ROWS.rows_in(reply.data)
        if any(type(row.get("id")) is not int for row in rows):
            raise upstream_broken(f"An id in {name} is not an integer.")
        return Page([Record(row, row["id"]) for row in rows])

    def examples(self, ids: Ids) -> Examples:
        passing = {"id_like": one_of(ID, ids)}
        return Examples(one_of(ID, [ids.own]), one_of(ID, [ids.below]), failing={}, passing=passing)

    async def contradiction(self, path: Path) -> list[Condition]:
        return []  # No rule's path goes upstream.


class TinyLowering(Lowering):
    def __init__(self, setup: Setup, channel: Channel) -> None:
        super().__init__(setup.collections)
        self._limits = setup.limits
        self._channel = channel
        self._fetched: dict[tuple[str, Condition], list[Record]] = {}

    def route(self, collection: Collection, view: View) -> ListRoute:
        return ListRoute(collection, view, self._limits, self._channel)

    async def can_say(self, collection: Collection, test: Predicate) -> bool:
        return test.path == ID and test.op is Op.IN and not test.negated

    async def print_term(self, place: Place, term: NativeFilter, negate: bool) -> Condition:
        assert not negate  # `parse_query` makes no `Not`.
        records = await self.route(place.collection, place.view).rows(term)
        return one_of(ID, [record.key for record in records])

    async def by_target_ids(self, place: Place, match: RelationMatch, negate: bool) -> Condition:
        if match.path in place.collection.joins:
            raise Refusal(Reason.UNSUPPORTED, "This dialect cannot filter across a back-reference.")
        return await super().by_target_ids(place, match, negate)

    async def fetch(
        self, place: Place, narrowing: Condition, lowered: Condition, *paths: Path
    ) -> list[Record]:
        """Rows come whole, so one fetch serves the tests on every path."""
        key = (place.collection.name, all_of([narrowing, lowered]))
        if key not in self._fetched:
            self._fetched[key] = await super().fetch(place, narrowing, lowered)
        return self._fetched[key]


class TinyFilters(PagedFilters):
    def __init__(self, setup: Setup) -> None:
        super().__init__()
        self._setup = setup

    def lowering(self, channel: Channel) -> Lowering:
        return TinyLowering(self._setup, channel)
