"""Answers a list: with the API's own page where its filters can be trusted, and otherwise from a scan."""

import logging
from collections.abc import Hashable
from typing import NamedTuple

from gateway.dialects.rest import cursors, links, proofs
from gateway.dialects.rest.finder import Finder, require_tested_fields
from gateway.dialects.rest.paging import forget_page_headers, restate_counts, total_of
from gateway.dialects.rest.pushdown import RowFilter, is_sent, select
from gateway.dialects.rest.scan import REJECTED, Failed, Pages
from gateway.dialects.rest.state import State
from gateway.errors import not_found
from gateway.messages import Pairs, Reply
from gateway.policy.model.conditions import NO_ROWS, one_of
from gateway.policy.model.evaluate import compile_condition
from gateway.policy.model.values import Row, id_key

alarms = logging.getLogger("gateway.alarm")


class Listing(NamedTuple):
    """One list request."""

    pages: Pages
    finder: Finder
    state: State
    selection: RowFilter
    passed: Pairs  # `upstream.params`

    async def answer(self) -> Reply:
        try:
            window = self.state.params.window
            is_exact = self.selection.is_exact and not (window.is_own or cursors.is_own(window.cursor))
            page = await self._upstream_page() if is_exact else None
            return page or await self._scanned_page()
        except Failed as failure:
            reply = failure.reply
            if reply.status >= 500 and self.selection.pushed:  # Its text may quote the query.
                raise reply.as_refusal() from None
            forget_page_headers(reply)
            links.clean_redirect(self.state, reply)
            return reply

    async def _upstream_page(self) -> Reply | None:
        """None if the page or its total might hold rows that fail the rule."""
        resource, selection, params = self.pages.resource, self.selection, self.state.params
        query = selection.query
        spelling = tuple(dict(query))
        is_obeyed = resource.probe.is_obeyed(resource.name, spelling)
        if is_obeyed is False or any([await self.pages.loses_rows(pushed) for pushed in selection.pushed]):
            return None
        query = [*query, *params.ordering, *self.passed]
        # A caller who wants only the total is sent no row, but the gateway needs one to test.
        only_counts = params.window.size == 0 and bool(selection.pushed)
        try:
            if only_counts:
                reply = await self.pages.start(query)
            else:
                reply = await self.pages.get([*query, *params.embeds, *params.window.pairs])
        except Failed as failure:
            if selection.pushed and failure.reply.status in REJECTED:
                return None
            raise
        rows, total = resource.rows_in(reply), total_of(resource.style.paging, reply)
        if selection.pushed:
            if not rows and total != 0 and params.window.start:
                rows = resource.rows_in(await self.pages.start(query))
            if not (await self._vouch_for_filters(rows, spelling, is_obeyed) if rows else not total):
                return None
        if only_counts:
            return None if total is None else self._with_page(reply, [], total)
        links.clean_links(resource, self.state, reply)
        return reply

    async def _vouch_for_filters(self, rows: list[Row], spelling: Hashable, is_obeyed: bool | None) -> bool:
        resource, rule = self.pages.resource, self.selection.rule
        require_tested_fields(resource, rule, rows)
        test = compile_condition(rule, resource.collection, True)
        if False in map(test, rows):
            alarms.warning("the upstream returned a row of %s that fails the filter", resource.name)
            resource.probe.void(resource.name)
            return False
        if is_obeyed is None:
            is_obeyed = await proofs.confirm(self.pages, self.selection)
            resource.probe.record(resource.name, spelling, is_obeyed)
        return is_obeyed

    async def _scanned_page(self) -> Reply:
        resource, selection, params = self.pages.resource, self.selection, self.state.params
        window = params.window
        # Embedding is costly, so where rows can be asked for by id it waits until the page is known.
        embeds_later = bool(params.embeds) and is_sent(resource, one_of(resource.id_path, [1, 2]))
        rows: list[Row]
        if selection.rule is NO_ROWS:
            rows, reply = [], await self.pages.start([])  # For the envelope and the headers.
        else:
            others = [*params.ordering, *([] if embeds_later else params.embeds), *self.passed]
            reply = await self.pages.scan(selection, others)
            rows = await self.finder.passing(resource, selection.rule, resource.rows_in(reply))
        cut, own_cursors = (
            slice(window.start, None if window.size is None else window.start + window.size),
            None,
        )
        if resource.style.paging.cursor_param:
            cut, own_cursors = cursors.cut(window, [str(resource.key(row, {})) for row in rows])
        page = rows[cut]
        if not page and window.start and window.by_number and resource.style.paging.past_end == "not_found":
            raise not_found()
        if page and embeds_later:
            page = await self._with_embedded(page, reply)
        return self._with_page(reply, page, len(rows), own_cursors)

    def _with_page(
        self, reply: Reply, page: list[Row], total: int, own_cursors: dict[str, str] | None = None
    ) -> Reply:
        self.pages.resource.rows_in(reply)[:] = page
        forget_page_headers(reply)
        restate_counts(self.pages.resource, reply, self.state.params.window, total)
        if own_cursors is None:
            links.write_links(self.pages.resource, self.state, reply, total)
        else:
            links.write_cursor_links(self.pages.resource, self.state, reply, own_cursors)
        return reply

    async def _with_embedded(self, page: list[Row], reply: Reply) -> list[Row]:
        resource, params = self.pages.resource, self.state.params
        keys = [id_key(row, resource.style.id_field) for row in page]
        others = [*params.embeds, *self.passed]
        selection = select(resource, one_of(resource.id_path, keys), [], others)
        if not selection.pushed:  # Too many ids for one URL.
            selection, others = self.selection, [*params.ordering, *others]
        found = await self.pages.scan(selection, others)
        reply.raw += found.raw
        by_key = {id_key(row, resource.style.id_field): row for row in resource.rows_in(found)}
        # A row may have changed between the two requests.
        return await self.finder.passing(
            resource, self.selection.rule, [by_key[k] for k in keys if k in by_key]
        )
