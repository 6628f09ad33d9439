"""Answers a list: with the API's own page where its filters can be trusted, and otherwise from a scan."""

import logging

from gateway.dialects.probe import FilterProbe
from gateway.dialects.rest import links, proofs
from gateway.dialects.rest.finder import Finder, require_tested_fields
from gateway.dialects.rest.paging import forget_page_headers, restate_counts, total_of
from gateway.dialects.rest.pushdown import is_sent, select
from gateway.dialects.rest.scan import REJECTED, Failed, Pages, rows_in
from gateway.dialects.rest.state import State
from gateway.errors import not_found, upstream_broken
from gateway.messages import Pairs, Reply
from gateway.policy.model.conditions import NO_ROWS, one_of
from gateway.policy.model.evaluate import compile_condition
from gateway.policy.model.values import Row, id_key

alarms = logging.getLogger("gateway.alarm")


class Listing:
    """One list request."""

    def __init__(self, pages: Pages, finder: Finder, probe: FilterProbe, state: State, passed: Pairs) -> None:
        assert state.selection is not None
        self._pages = pages
        self._resource = pages.resource
        self._finder = finder
        self._probe = probe
        self._state = state
        self._selection = state.selection
        self._passed = passed

    async def answer(self) -> Reply:
        try:
            is_exact = self._selection.is_exact and not proofs.is_in_doubt(
                self._probe, self._pages, self._selection
            )
            return (await self._upstream_page() if is_exact else None) or await self._scanned_page()
        except Failed as failure:
            reply = failure.reply
            if reply.status >= 500 and self._selection.pushed:  # Its text may quote the query.
                raise upstream_broken(f"The upstream failed with status {reply.status}.") from None
            forget_page_headers(reply)
            links.clean_redirect(self._state, reply)
            return reply

    async def _upstream_page(self) -> Reply | None:
        """None if the page or its total might hold rows that fail the rule."""
        resource, selection, state = self._resource, self._selection, self._state
        if any([await self._pages.loses_rows(pushed) for pushed in selection.pushed]):
            return None
        query = [*selection.query, *state.ordering, *self._passed]
        # A caller who wants only the total is sent no row, but the gateway needs one to test.
        only_counts = state.window.size == 0 and bool(selection.pushed)
        try:
            if only_counts:
                reply = await self._pages.start(query)
            else:
                reply = await self._pages.get([*query, *state.embeds, *state.window.pairs])
        except Failed as failure:
            if selection.pushed and failure.reply.status in REJECTED:
                return None
            raise
        rows, total = rows_in(resource, reply), total_of(resource.style.paging, reply)
        if selection.pushed:
            if not rows and total != 0 and state.window.start:
                rows = rows_in(resource, await self._pages.start(query))
            if not (await self._vouch_for_filters(rows) if rows else not total):
                return None
        if only_counts:
            return None if total is None else self._with_page(reply, [], total)
        links.clean_links(resource, state, reply)
        return reply

    async def _vouch_for_filters(self, rows: list[Row]) -> bool:
        resource, rule = self._resource, self._selection.rule
        require_tested_fields(resource, rule, rows)
        test = compile_condition(rule, resource.collection, True)
        if False in map(test, rows):
            alarms.warning("the upstream returned a row of %s that fails the filter", resource.name)
            self._probe.void(resource.name)
            return False
        return await proofs.confirm(self._probe, self._pages, self._selection)

    async def _scanned_page(self) -> Reply:
        resource, selection, state = self._resource, self._selection, self._state
        window = state.window
        # Embedding is costly, so where rows can be asked for by id it waits until the page is known.
        embeds_later = bool(state.embeds) and is_sent(resource, one_of(resource.id_path, [1, 2]))
        rows: list[Row]
        if selection.rule is NO_ROWS:
            rows, reply = [], await self._pages.start([])  # For the envelope and the headers.
        else:
            others = [*state.ordering, *([] if embeds_later else state.embeds), *self._passed]
            rows, reply = await self._pages.scan(selection, others)
            rows = await self._finder.passing(resource, selection.rule, rows)
        page = rows[window.start : None if window.size is None else window.start + window.size]
        if not page and window.start and window.by_number and resource.style.paging.past_end == "not_found":
            raise not_found()
        if page and embeds_later:
            page = await self._with_embedded(page, reply)
        return self._with_page(reply, page, len(rows))

    def _with_page(self, reply: Reply, page: list[Row], total: int) -> Reply:
        rows_in(self._resource, reply)[:] = page
        forget_page_headers(reply)
        restate_counts(self._resource, reply, self._state.window, total)
        links.write_links(self._resource, self._state, reply, total)
        return reply

    async def _with_embedded(self, page: list[Row], reply: Reply) -> list[Row]:
        resource, state = self._resource, self._state
        keys = [id_key(row, resource.style.id_field) for row in page]
        others = [*state.embeds, *self._passed]
        selection = select(resource, one_of(resource.id_path, keys), [], others)
        if not selection.pushed:  # Too many ids for one URL.
            selection, others = self._selection, [*state.ordering, *others]
        rows, first = await self._pages.scan(selection, others)
        reply.raw += first.raw
        by_key = {id_key(row, resource.style.id_field): row for row in rows}
        # A row may have changed between the two requests.
        return await self._finder.passing(
            resource, self._selection.rule, [by_key[k] for k in keys if k in by_key]
        )
