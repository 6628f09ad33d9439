"""Finds the rows that pass a condition.

WordPress ANDs a fixed set of parameters: ids, authors, parents, terms and the status. What these cannot
say is tested here, on the rows that they leave, and gives way to the ids that pass.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple
from urllib.parse import unquote

from gateway.dialects.lowering import rewritten
from gateway.dialects.pages import DENIED, LookUpFailed, Page, scan
from gateway.dialects.probe import FilterProbe
from gateway.dialects.wordpress.conventions import FILE_FIELD, ID, LINKS
from gateway.dialects.wordpress.layout import ROW, ROWS, checked_records
from gateway.dialects.wordpress.pushdown import as_test, by_status, conjuncts, listed_ids, native_params, say
from gateway.dialects.wordpress.site import (
    Params,
    Resource,
    Site,
    as_row,
    is_edit_only,
    is_rendered,
    properties,
)
from gateway.messages import Channel
from gateway.policy.facts import Record
from gateway.policy.model.conditions import (
    ALL_ROWS,
    NO_ROWS,
    Condition,
    NativeFilter,
    Predicate,
    Some,
    all_of,
    none_of,
    one_of,
    plain_tests,
    some,
)
from gateway.policy.model.evaluate import compile_condition
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import UNKNOWN, Path, Row, as_integer, members

_compile_once = compile_condition.__wrapped__  # A list of ids seldom comes back, and would crowd the cache.
_REFUSALS = (400, *DENIED)
_SIZE_AND_TYPE = re.compile(r"(-scaled|-rotated|-pdf)?(-[0-9]+x[0-9]+)?\.\w+$")

Fields = Sequence[str] | None  # Top-level fields beside the id. None: all of them.


class Split(NamedTuple):
    params: Params  # Every row that passes the condition passes these.
    test: Condition  # All of it but the caller's own terms, which only WordPress can test.
    is_exact: bool  # The parameters say it all.


class Finder:
    """For one request."""

    def __init__(self, site: Site, probe: FilterProbe, channel: Channel) -> None:
        self._site = site
        self._probe = probe
        self._channel = channel

    async def params(
        self, collection: Collection, where: Condition, statuses: Sequence[str], by_ids: bool = False
    ) -> Params:
        """For a list of just the rows that pass. `by_ids` sends no filter that a user may be denied."""
        split = await self._split(collection, await self._without_hops(collection, where), statuses)
        if split.is_exact and not by_ids:
            return split.params
        passing = dict.fromkeys(record.key for record in await self._passing(collection, split, (), None))
        keys = [
            key for key in split.params.get("include", passing) if key in passing
        ]  # In the caller's order.
        # Every filter has been applied, and the scan has seen to those that `include` would cancel.
        kept = {name: value for name, value in split.params.items() if name in ("status", "slug", "type")}
        return say(await self._resource(collection), [one_of(ID, keys)], kept)[0]

    async def rows(
        self,
        collection: Collection,
        where: Condition,
        fields: Fields = (),
        limit: int | None = None,
        **more: Any,
    ) -> list[Record]:
        """Of any status. `more` are further parameters."""
        if _pinned(where, ID) is None:  # Otherwise the rows come first, and tell which targets matter.
            where = await self._without_hops(collection, where)
        if where is NO_ROWS:
            return []
        split = await self._split(collection, where, (await self._resource(collection)).statuses)
        return await self._passing(collection, split._replace(params=split.params | more), fields, limit)

    async def first_accepted(
        self, collection: Collection, tries: list[Params], limit: int | None
    ) -> list[Record]:
        """WordPress refuses a parameter, such as `status`, to a user who may not use it."""
        most = self._site.setup.limits.id_query_rows
        *earlier, last = [params for at, params in enumerate(tries) if params not in tries[:at]]
        for params in earlier:
            try:
                return await scan(partial(self._page, collection, params), collection.name, most, limit)
            except LookUpFailed as failure:
                if failure.upstream_status not in _REFUSALS:
                    raise
        return await scan(partial(self._page, collection, last), collection.name, most, limit)

    async def _resource(self, collection: Collection) -> Resource:
        return await self._site.resource(collection, self._channel)

    async def _split(self, collection: Collection, where: Condition, statuses: Sequence[str]) -> Split:
        resource = await self._resource(collection)
        on_status, rest = by_status(resource, collection, where, statuses)
        params, unsaid = say(resource, list(conjuncts(rest)), on_status)
        said = {part for part in conjuncts(rest) if part not in unsaid}

        async def testable(leaf: Condition) -> Condition:
            if not isinstance(leaf, NativeFilter):
                return leaf
            if (test := as_test(leaf)) is not None:
                return test
            return ALL_ROWS if leaf in said else one_of(ID, await self._ids_by(collection, leaf))

        return Split(params, NO_ROWS if rest is NO_ROWS else await rewritten(where, testable), not unsaid)

    async def _ids_by(self, collection: Collection, term: NativeFilter) -> list[Any]:
        """For a caller's term that cannot stand beside the others, and for the row that holds a file."""
        if term.operator != FILE_FIELD:
            return [record.key for record in await self.rows(collection, ALL_ROWS, **native_params(term))]
        stem = _SIZE_AND_TYPE.sub("", term.value.rpartition("/")[2]).lstrip("-")
        found = await self.rows(collection, ALL_ROWS, (FILE_FIELD, "media_details"), search=stem)
        return [
            key for row, key, _ in found if any(url.endswith(f"/{term.value}") for url in _file_urls(row))
        ]

    async def _passing(
        self, collection: Collection, split: Split, fields: Fields, limit: int | None
    ) -> list[Record]:
        """Every row is tested here, whatever WordPress was told."""
        if split.test is NO_ROWS:
            return []
        resource, paths = await self._resource(collection), [test.path for test in plain_tests(split.test)]
        params = split.params
        if fields is not None:
            params = params | {"_fields": list(dict.fromkeys(["id", *fields, *(path[0] for path in paths)]))}
        needs_edit = fields is None or any(map(resource.needs_edit, paths))
        tries = [params | {"context": "edit"}, params] if needs_edit else [params]
        has_only_ids = all(type(value) is list for name, value in params.items() if name != "status")
        if has_only_ids and len(params.get("include", ())) == 1:
            found, is_exact = await self._one(collection, tries), False
        else:
            # A list of comments is refused whole if it names an author, or a post that has a password.
            denied = ("status", "post", "author") if resource.kind == "comment" else ("status",)
            tries.append({name: value for name, value in params.items() if name not in denied})
            is_exact = split.is_exact and resource.kind != "comment"
            found = await self.first_accepted(collection, tries, limit if is_exact else None)
        test = _compile_once(await self._without_hops(collection, split.test, found), collection, True)
        passing = [record for record in found if test(record.row)]
        if is_exact and len(passing) < len(found):
            self._probe.void(collection.name)
            if limit:  # Rows that pass may lie behind those that should not have come.
                return await self._passing(collection, split._replace(is_exact=False), fields, limit)
        return passing[:limit]

    async def _one(self, collection: Collection, tries: list[Params]) -> list[Record]:
        """By its own route, which also shows what no list does, such as a user who has no posts."""
        for params in tries:
            options: Params = {name: params[name] for name in ("context", "_fields") if name in params}
            reply = await self._channel.send(
                self._site.look_up((collection.name, str(params["include"][0])), options)
            )
            if reply.ok:
                return self._records(collection, ROW.rows_in(reply.data), params)
            if reply.status == 404:
                break
            if reply.status not in DENIED:
                raise LookUpFailed(collection.name, reply)
        return []

    async def _page(self, collection: Collection, params: Params, cursor: int, wanted: int) -> Page:
        """An empty page is not the end: WordPress drops what a user may not see after it has cut the page."""
        paging = {"orderby": "id", "per_page": 100, "page": cursor + 1}
        reply = await self._channel.send(self._site.look_up((collection.name,), params | paging))
        pages = as_integer(reply.headers.get("X-WP-TotalPages", ""))
        if not reply.ok or pages is None:
            raise LookUpFailed(collection.name, reply)
        return Page(
            self._records(collection, ROWS.rows_in(reply.data), params),
            cursor + 1 if cursor + 1 < pages else None,
        )

    def _records(self, collection: Collection, rows: list[Row], params: Params) -> list[Record]:
        spec = {"properties": self._site.resources[collection.name].fields}
        for row in rows:
            row.pop(LINKS, None)
            _as_stored(row, spec, "context" in params)
        return checked_records(rows)

    async def _without_hops(
        self, collection: Collection, where: Condition, among: list[Record] | None = None, holder: Path = ()
    ) -> Condition:
        """`post.department = 2` becomes `post in (the posts that pass)`. Only the rows `among` matter."""

        async def by_ids(test: Condition) -> Condition:
            if isinstance(test, Some) and test.target is None:
                inner = await self._without_hops(collection, test.condition, among, holder + test.path)
                return some(test.path, inner, test.negated)
            if not isinstance(test, Predicate | Some) or not (hop := collection.hop(holder + test.path)):
                return test
            if isinstance(test, Predicate) and not collection.reads_other_rows(holder + test.path):
                return replace(test, path=hop.relation[len(holder) :])
            beyond = (
                test.condition
                if isinstance(test, Some)
                else replace(test, path=hop.rest or ID, negated=False)
            )
            target, own, theirs = self._site.setup.collections[hop.targets[0]], hop.relation, ID
            if hop.relation in collection.joins:
                own, theirs = ID, collection.inverses[hop.relation, target.name][0]
            near = _pinned(where, own) if among is None else members([each.row for each in among], own)
            narrowing = (
                ALL_ROWS if near is None else one_of(theirs, [key for key in near if type(key) is int])
            )
            found = await self.rows(target, all_of([narrowing, beyond]), theirs[:1])
            keys = dict.fromkeys(members([each.row for each in found], theirs))
            return (none_of if test.negated else one_of)(own[len(holder) :], keys)

        return await rewritten(where, by_ids)


def _pinned(where: Condition, path: Path) -> list[int] | None:
    """The ids to which the condition confines a field that holds one id."""
    pins = (
        listed_ids(part) for part in conjuncts(where) if path in (ID, ("post",), ("parent",), ("author",))
    )
    return next((pin[1] for pin in pins if pin and pin[0] == path), None)


def _as_stored(value: Row, spec: Row, in_edit: bool) -> None:
    """`{"raw": "a", "rendered": "<p>a</p>"}` becomes "a". What only `edit` shows must not pass for empty."""
    for name, inner in properties(spec).items():
        held = value.get(name)
        if is_rendered(inner) and name in value:
            value[name] = held.get("raw", UNKNOWN) if type(held) is dict else UNKNOWN
        elif is_edit_only(inner) and not in_edit:
            value[name] = UNKNOWN
        elif type(held) is dict:
            _as_stored(held, inner, in_edit)


def _file_urls(row: Row) -> Iterator[str]:
    url, details = unquote(str(row.get(FILE_FIELD))), as_row(row.get("media_details"))
    yield url
    names = [as_row(size).get("file") for size in as_row(details.get("sizes")).values()]
    yield from (
        f"{url.rpartition('/')[0]}/{name}" for name in (*names, details.get("original_image")) if name
    )
