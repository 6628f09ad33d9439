"""Tests whether the API heeds a filter. Many ignore an unknown parameter, and count every row.

A described API has no `and` or `or` for the shared probe's trials. So a query that found rows is sent again
with one value changed, `?org=1` to `?org=9007199254740991`, and must then find none.
"""

import logging

from gateway.dialects.rest.pushdown import Pushed, RowFilter
from gateway.dialects.rest.scan import REJECTED, Failed, Pages
from gateway.policy.model.evaluate import compile_condition

alarms = logging.getLogger("gateway.alarm")


async def confirm(pages: Pages, selection: RowFilter) -> bool:
    """For filters that have just matched some row. Each is tried among the others, as it was sent."""
    resource = pages.resource
    for pushed in selection.pushed:
        if pushed.exact and not await _is_heeded(pages._replace(look_up=True), selection, pushed):
            message = "the upstream ignores %s on %s, so such lists are scanned"
            alarms.warning(message, pushed.pairs[0][0], resource.name)
            return False
    return True


async def _is_heeded(pages: Pages, selection: RowFilter, pushed: Pushed) -> bool:
    resource, parameter = pages.resource, pushed.pairs[0][0]
    query = [(name, pushed.contrary if name == parameter else value) for name, value in selection.query]
    try:
        contrary = resource.rows_in(await pages.start(list(dict.fromkeys(query))))
    except Failed as failure:
        if failure.reply.status not in REJECTED:
            raise
        return True
    if not contrary or type(pushed.test.operands[0]) is not bool:
        return not contrary
    # Both values of a flag have rows. An API that ignored it would start both lists with the same one.
    asked = resource.rows_in(await pages.start(selection.query))
    test = compile_condition(pushed.test, resource.collection, True)
    return bool(asked) and test(asked[0]) is True and test(contrary[0]) is False
