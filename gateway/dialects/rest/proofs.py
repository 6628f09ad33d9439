"""Tests whether the API heeds a filter. Many ignore an unknown parameter, and count every row.

A described API has no `and` or `or` for the shared probe's trials. So a query that found rows is sent again
with one value changed, `?org=1` to `?org=9007199254740991`, and must then find none.
"""

import logging

from gateway.dialects.probe import FilterProbe
from gateway.dialects.rest.pushdown import Pushed, RowFilter
from gateway.dialects.rest.scan import REJECTED, Failed, Pages, rows_in
from gateway.policy.model.evaluate import compile_condition

alarms = logging.getLogger("gateway.alarm")


def is_in_doubt(probe: FilterProbe, pages: Pages, selection: RowFilter) -> bool:
    return probe.is_obeyed(pages.resource.name, _spelling(selection)) is False


async def confirm(probe: FilterProbe, pages: Pages, selection: RowFilter) -> bool:
    """For filters that have just matched some row. Each is tried among the others, as it was sent."""
    name, spelling = pages.resource.name, _spelling(selection)
    if (known := probe.is_obeyed(name, spelling)) is not None:
        return known
    for pushed in selection.pushed:
        if pushed.exact and not await _is_heeded(pages._replace(look_up=True), selection, pushed):
            alarms.warning(
                "the upstream ignores %s on %s, so such lists are scanned", pushed.pairs[0][0], name
            )
            probe.record(name, spelling, False)
            return False
    probe.record(name, spelling, True)
    return True


def _spelling(selection: RowFilter) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for name, _ in selection.query))


async def _is_heeded(pages: Pages, selection: RowFilter, pushed: Pushed) -> bool:
    resource, parameter = pages.resource, pushed.pairs[0][0]
    query = [(name, pushed.contrary if name == parameter else value) for name, value in selection.query]
    try:
        contrary = rows_in(resource, await pages.start(list(dict.fromkeys(query))))
    except Failed as failure:
        if failure.reply.status not in REJECTED:
            raise
        return True
    if not contrary or type(pushed.test.operands[0]) is not bool:
        return not contrary
    # Both values of a flag have rows. An API that ignored it would start both lists with the same one.
    asked = rows_in(resource, await pages.start(selection.query))
    test = compile_condition(pushed.test, resource.collection, True)
    return bool(asked) and test(asked[0]) is True and test(contrary[0]) is False
