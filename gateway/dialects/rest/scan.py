"""Reads every row that a query matches, page by page."""

from dataclasses import replace
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from gateway.dialects.rest import cursors, shapes
from gateway.dialects.rest.paging import has_next, page_params, stuck, total_of
from gateway.dialects.rest.pushdown import Pushed, RowFilter
from gateway.dialects.rest.resource import Parents, Resource
from gateway.errors import Reason, Refusal, over_limit, upstream_broken
from gateway.messages import NO_BODY, Channel, Pairs, Reply, UpstreamRequest
from gateway.policy.model.values import Row, id_key, members

REJECTED = (400, 422)
_MAX_EMPTY_PAGES = 100


class Failed(Exception):
    """The API has answered with an error."""

    def __init__(self, reply: Reply) -> None:
        self.reply = reply


def make_request(
    resource: Resource, method: str, segments: tuple[str, ...], query: Pairs, body: Any = NO_BODY
) -> UpstreamRequest:
    api, headers = resource.api, resource.headers
    if body is not NO_BODY:
        headers = {**headers, "Content-Type": api.media_type}  # A form gets its own when it is sent.
    request = UpstreamRequest(method, segments, query, body, headers)
    if len(query) > api.max_params:
        raise over_limit("The number of parameters", "max_params", api.max_params, status=414)
    if len(request.target) > api.max_url:
        raise over_limit("The length of the upstream's URL", "max_url", api.max_url, status=414)
    return request


async def send(request: UpstreamRequest, channel: Channel) -> Reply:
    reply = await channel.send(request)
    if 300 <= reply.status < 400:
        # The gateway takes a path with or without its slash, so the caller would go round in circles.
        asked, offered = request.target.partition("?")[0], urlsplit(reply.headers.get("Location", "")).path
        if offered != asked and offered.rstrip("/") == asked.rstrip("/"):
            raise upstream_broken("The upstream redirects to add or drop a slash; check `trailing_slash`.")
    return reply


async def ask(resource: Resource, segments: tuple[str, ...], channel: Channel) -> Reply:
    """A look-up of one row."""
    request = make_request(resource, "GET", segments, [*resource.look_up_query])
    reply = await send(replace(request, look_up=True), channel)
    shapes.decode(resource, reply, resource.item_path, None)
    return reply


class Pages(NamedTuple):
    """One collection's list, on behalf of one request."""

    resource: Resource
    parents: Parents
    channel: Channel
    look_up: bool = True

    async def get(self, query: Pairs) -> Reply:
        """Raises Failed."""
        request = make_request(self.resource, "GET", self.resource.url(self.parents), query)
        request.look_up = self.look_up
        reply = await send(request, self.channel)
        if not reply.ok:
            raise Failed(reply)
        shapes.decode(self.resource, reply, self.resource.list_path, None if self.look_up else query)
        return reply

    async def start(self, query: Pairs) -> Reply:
        """The shortest first page."""
        return await self.get([*query, *page_params(self.resource.style.paging, 0, 0, 1)])

    async def scan(self, selection: RowFilter, others: Pairs) -> Reply:
        """The first page, lengthened to all that the selection wants and perhaps more, in the API's order."""
        kept = [pushed for pushed in selection.pushed if not await self.loses_rows(pushed)]
        selection = selection._replace(pushed=tuple(kept))
        read = self._by_cursor if self.resource.style.paging.cursor_param else self._read
        try:
            return await read([*selection.query, *others])
        except Failed as failure:
            # The API may object to a rule's value, as to an id that no row has. The caller is not at fault.
            if failure.reply.status not in REJECTED or not selection.pushed:
                raise
        return await read([*selection.filters, *others])

    async def loses_rows(self, pushed: Pushed) -> bool:
        """Whether the API overlooks the first or the last of a filter's values.

        A row that is missing cannot be tested, and would pass for one that does not match.
        """
        resource, name = self.resource, pushed.pairs[0][0]
        is_list = resource.filters_by_param.get(name, ((), ""))[1] == "in"
        separator = resource.style.filtering.value_separator
        values = pushed.pairs[0][1].split(separator) if is_list else [value for _, value in pushed.pairs]
        if len(set(values)) < 2:
            return False
        spelling = ("several values", name)
        if (obeyed := resource.probe.is_obeyed(resource.name, spelling)) is not None:
            return not obeyed
        try:
            # A value that some row holds, beside any other, must find the same row in either order.
            held = members(await self._first([]), pushed.test.path)
            one = next(filter(None, map(id_key, held)), values[0])
            other = next(value for value in values if value != one)
            found = []
            for pair in ((one, other), (other, one)):
                texts = [separator.join(pair)] if is_list else pair
                found.append([self._key(row) for row in await self._first([(name, text) for text in texts])])
        except Failed:
            return False  # The query itself will meet the same error.
        if any(found):
            resource.probe.record(resource.name, spelling, found[0] == found[1])
        return found[0] != found[1]

    async def _first(self, query: Pairs) -> list[Row]:
        return self.resource.rows_in(await self._replace(look_up=True).start(query))[:1]

    async def _read(self, query: Pairs) -> Reply:
        resource = self.resource
        paging, most = resource.style.paging, resource.style.scan_rows
        first = reply = await self.get([*query, *page_params(paging, 0, 0, most + 1)])
        # By id, since a row that another client adds pushes one onto the next page.
        rows: dict[str, Row] = {}
        raw = [first.raw]
        index = offset = 0
        while page := resource.rows_in(reply):
            known, total = len(rows), total_of(paging, reply)
            if index and self._key(page[0]) == next(iter(rows)):
                return await self._unpaged(query, total)
            for row in page:
                rows.setdefault(self._key(row), row)
            index, offset = index + 1, offset + len(page)
            if max(offset, total or 0) > most:
                raise _too_many(resource)
            more = has_next(paging, reply) if total is None else offset < total
            can_turn = bool(paging.page_param or paging.offset_param)
            if more is None and not can_turn:
                more = len(page) == (paging.max_size if paging.size_param else paging.default_size)
            if more is False:
                break
            if not can_turn or len(rows) == known:
                raise stuck(resource)
            try:
                reply = await self.get([*query, *page_params(paging, index, offset, most + 1)])
            except Failed as failure:
                if failure.reply.status != 404:
                    raise
                break
            raw.append(reply.raw)
        first.raw = b"".join(raw)
        resource.rows_in(first)[:] = rows.values()
        return first

    async def _by_cursor(self, query: Pairs) -> Reply:
        resource = self.resource
        paging, most = resource.style.paging, resource.style.scan_rows
        query = [*query, *page_params(paging, 0, 0, most + 1)]
        first = reply = await self.get(query)
        rows: dict[str, Row] = {}
        raw: dict[str, bytes] = {"": first.raw}  # By cursor.
        while True:
            for row in resource.rows_in(reply):
                rows.setdefault(self._key(row), row)
            if len(rows) > most:
                raise _too_many(resource)
            if (cursor := cursors.following(paging, reply)) is None:
                break
            if cursor in raw or len(raw) > len(rows) + _MAX_EMPTY_PAGES:
                raise stuck(resource)
            reply = await self.get([*query, (paging.cursor_param, cursor)])
            raw[cursor] = reply.raw
        first.raw = b"".join(raw.values())
        resource.rows_in(first)[:] = rows.values()
        return first

    async def _unpaged(self, query: Pairs, total: int | None) -> Reply:
        """For an API that has ignored the paging. Where that is optional, a plain list holds every row."""
        resource = self.resource
        if not resource.style.paging.optional or total is not None:
            raise stuck(resource)
        reply = await self.get(query)
        if len(resource.rows_in(reply)) > resource.style.scan_rows:
            raise _too_many(resource)
        return reply

    def _key(self, row: Row) -> str:
        key = id_key(row, self.resource.style.id_field)
        if key is None:
            raise upstream_broken(f"A row of {self.resource.name} has no {self.resource.style.id_field}.")
        return key


def _too_many(resource: Resource) -> Refusal:
    message = (
        f"The upstream cannot apply this filter to {resource.name}, and the rows to go through are over "
        f"the limit scan_rows ({resource.style.scan_rows}). Narrow the query."
    )
    return Refusal(Reason.LIMIT_EXCEEDED, message)
