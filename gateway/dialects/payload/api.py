"""The plumbing of requests to Payload: addresses, long queries, and the gateway's own look-ups."""

from functools import partial
from itertools import repeat
from typing import Any

from cachetools import TTLCache

from gateway import jsonio
from gateway.dialects import brackets
from gateway.dialects.pages import LookUpFailed, Page, scan
from gateway.dialects.payload.routes import OVERRIDE_HEADER
from gateway.dialects.payload.terms import among
from gateway.dialects.payload.where import MAX_BRACKETS, depth_of, in_brackets, print_where
from gateway.dialects.probe import Fields
from gateway.errors import over_limit
from gateway.limits import Limits
from gateway.messages import Channel, Form, Pairs, Reply, UpstreamRequest
from gateway.policy.facts import Record, is_keyless
from gateway.policy.model.conditions import ALL_ROWS, And, Condition, Or, all_of, any_of, conjuncts
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Id, Row, column, id_of
from gateway.policy.query.operation import ALL_LOCALES, Stage, View

# Payload drops parameters past the thousandth in silence, and Node refuses 16 kB of headers.
MAX_PARAMETERS = 990
_MAX_IN_WHERE = 900  # The rest of the query needs some too.
_LONG_TARGET = 7000
_MAX_TARGET_LENGTH = 14000
_SPELLING_SECONDS = 60  # The upstream may be replaced by another release.
_UNKNOWN_FIELD = '{"no_such_field":{"exists":true}}'


class Api:
    def __init__(self, base: tuple[str, ...], limits: Limits) -> None:
        self.base = base
        self.is_offline = False
        self.limits = limits
        self._reads_json: TTLCache[None, bool] = TTLCache(1, _SPELLING_SECONDS)

    def path(self, collection: Collection, *tail: str) -> tuple[str, ...]:
        return (*self.base, *(("globals",) if collection.is_global else ()), collection.name, *tail)

    def request(self, method: str, segments: tuple[str, ...], query: Pairs) -> UpstreamRequest:
        if len(query) > MAX_PARAMETERS:
            raise over_limit("The number of parameters", "of Payload's parser", MAX_PARAMETERS, status=414)
        request = UpstreamRequest(method, segments, query)
        if sum([len(name) + len(value) for name, value in query]) < _LONG_TARGET // 12:
            return request
        length = len(request.target)
        if method == "GET" and length > _LONG_TARGET:
            form = Form(query, multipart=False)
            # Early releases know only the second, and would create a row.
            headers = {OVERRIDE_HEADER: "GET", "X-HTTP-Method-Override": "GET"}
            return UpstreamRequest("POST", segments, body=form, headers=headers)
        if length > _MAX_TARGET_LENGTH:
            raise over_limit("The query of this write", "of Payload's server", _MAX_TARGET_LENGTH, status=414)
        return request

    async def ask(self, segments: tuple[str, ...], query: Pairs, channel: Channel) -> Reply:
        request = self.request("GET", segments, query)
        request.look_up = True
        return await channel.send(request)

    async def reads_json(self, collection: Collection, channel: Channel) -> bool:
        """Whether a `where` may go as JSON. Payload ignores that before 3.83, and on a global's versions.

        A release that reads it rejects an unknown field in it.
        """
        if collection.is_global or self.is_offline:
            return not collection.is_global
        known = self._reads_json.get(None)
        if known is None:
            reply = await self.ask(self.path(collection, "count"), [("where", _UNKNOWN_FIELD)], channel)
            known = reply.status == 400 and b"no_such_field" in reply.raw
            if known or reply.ok:
                self._reads_json[None] = known
        return known

    async def where(self, collection: Collection, view: View, lowered: Condition, channel: Channel) -> Pairs:
        """As JSON where that is read: one parameter, however deep, and with its types."""
        if lowered is ALL_ROWS:
            return []
        if await self.reads_json(collection, channel):
            return [("where", jsonio.dumps(print_where(lowered)).decode())]
        lowered = await self._shortened(collection, view, lowered, channel)
        return in_brackets("where", await self.shallow(collection, view, lowered, ALL_ROWS, channel))

    async def _shortened(
        self, collection: Collection, view: View, lowered: Condition, channel: Channel
    ) -> Condition:
        """Too many alternatives for the parser, as with a rule for each of many tenants, give way to ids.

        Each query carries the other conditions. Otherwise hitting its limit would tell of hidden rows.
        """
        parts = conjuncts(lowered)
        long = [p for p in parts if isinstance(p, Or) and len(in_brackets("", p)) > _MAX_IN_WHERE]
        if len(long) != 1:
            return lowered
        others, alternatives = [part for part in parts if part is not long[0]], long[0].parts
        middle, ids = len(alternatives) // 2, []
        for half in (alternatives[:middle], alternatives[middle:]):
            ids += await self.ids(collection, view, all_of([any_of(half), *others]), channel)
        return all_of([among(("id",), list(dict.fromkeys(ids))), *others])

    async def shallow(
        self, collection: Collection, view: View, lowered: Condition, scope: Condition, channel: Channel
    ) -> Condition:
        """Groups that lie too deep for the brackets give way to the ids of their rows within `scope`."""

        async def within(depth: int, condition: Condition) -> Condition:
            if not isinstance(condition, And | Or) or fits_brackets(condition, depth):
                return condition
            if depth >= 6:  # Two for the group, and up to four for a term.
                return type(condition)(tuple([await within(depth - 2, part) for part in condition.parts]))
            asked = await within(MAX_BRACKETS, all_of([condition, scope]))
            return among(("id",), await self.ids(collection, view, asked, channel))

        return await within(MAX_BRACKETS, lowered)

    async def ids(self, collection: Collection, view: View, lowered: Condition, channel: Channel) -> list[Id]:
        fetch_page = partial(self.fetch_page, collection, view, channel, lowered, ())
        found = await scan(fetch_page, collection.name, self.limits.id_query_rows)
        return [entry.key for entry in found if entry.key is not None]

    async def count(self, collection: Collection, view: View, lowered: Condition, channel: Channel) -> Reply:
        query = [*await self.where(collection, view, lowered, channel), *view_parameters(view)]
        return await self.ask(self.path(collection, "count"), query, channel)

    async def fetch_page(
        self,
        collection: Collection,
        view: View,
        channel: Channel,
        where: Condition,
        fields: Fields,
        _cursor: int,
        wanted: int,
    ) -> Page:
        """Payload gives any number of rows at once. A version holds its fields under another key."""
        selected = () if fields is None or (fields and view.is_history) else fields or ("id",)
        query = [*((f"select[{name}]", "true") for name in selected), ("limit", str(wanted))]
        return Page(found_in(await self.page(collection, view, where, query, channel), collection, view))

    async def page(
        self, collection: Collection, view: View, where: Condition, query: Pairs, channel: Channel
    ) -> Reply:
        tail = ("versions",) if view.is_history else ()
        query = [
            *await self.where(collection, view, where, channel),
            *view_parameters(view),
            *([] if "depth" in dict(query) else [("depth", "0")]),
            ("pagination", "false"),
            *query,
        ]
        return await self.ask(self.path(collection, *tail), query, channel)


def fits_brackets(lowered: Condition, depth: int = MAX_BRACKETS) -> bool:
    return depth_of(in_brackets("", lowered)) <= depth


def found_in(reply: Reply, collection: Collection, view: View) -> list[Record]:
    data = reply.data if reply.ok and type(reply.data) is dict else None
    if data is not None and is_keyless(collection, view):
        return [Record(data, data.get("id"))]
    docs = data.get("docs") if data else None
    if type(docs) is not list or any(type(doc) is not dict for doc in docs):
        raise LookUpFailed(collection.name, reply)
    return all_found(docs, view)


def all_found(docs: list[Row], view: View) -> list[Record]:
    keys = column(docs, "id")
    if view.is_history or not set(map(type, keys)) <= {int, str}:
        return [as_found(doc, view) for doc in docs]
    return list(
        map(tuple.__new__, repeat(Record), zip(docs, keys, repeat(None)))
    )  # Thrice as fast as Found().


def as_found(doc: Row, view: View) -> Record:
    if not view.is_history:
        return Record(doc, id_of(doc))
    version = doc.get("version")
    return Record(version if type(version) is dict else {}, id_of(doc), id_of(doc.get("parent")))


def view_parameters(view: View) -> Pairs:
    pairs: Pairs = []
    if view.stage is Stage.DRAFT:
        pairs.append(("draft", "true"))
    if view.trash:
        pairs.append(("trash", "true"))
    if view.locale:
        pairs.append(("locale", "all" if view.locale == ALL_LOCALES else view.locale))
    if view.fallback:
        chain: Any = view.fallback.split(",") if "," in view.fallback else view.fallback
        pairs += brackets.flatten("fallback-locale", chain)
    return pairs
