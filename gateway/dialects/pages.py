"""What the gateway's own queries share on every upstream: paging, the limit on rows, and failures."""

from collections.abc import Awaitable, Callable
from typing import NamedTuple

from gateway.errors import Reason, Refusal, over_limit
from gateway.messages import Reply
from gateway.policy.facts import Record

DENIED = (401, 403)


class Page(NamedTuple):
    records: list[Record]
    next_cursor: int | None = None  # An offset or a page number, as the dialect likes. None on the last page.


class LookUpFailed(Refusal):
    """The upstream has answered a look-up with an error, or with something other than rows."""

    def __init__(self, collection: str, reply: Reply, upstream: str = "CMS") -> None:
        self.upstream_status = status = reply.status
        self.is_text = reply.is_text  # Then it may be the word of a proxy or a firewall.
        if status in DENIED:
            super().__init__(Reason.UPSTREAM_DENIED, f"The {upstream} does not let you read {collection}.")
        else:
            super().__init__(
                Reason.UPSTREAM_BROKEN, f"A look-up in {collection} failed with status {status}."
            )


async def scan(
    fetch_page: Callable[[int, int], Awaitable[Page]],
    collection: str,
    max_rows: int,
    limit: int | None = None,
) -> list[Record]:
    """Every row, or the first `limit`. More than `max_rows` is a refusal, never a shorter list.

    `fetch_page` gets a cursor, which starts at 0, and the number of rows that are wanted from all pages.
    """
    wanted = limit or max_rows + 1
    found: list[Record] = []
    cursor: int | None = 0
    while cursor is not None and len(found) < wanted:
        records, cursor = await fetch_page(cursor, wanted)
        found += records
        if len(found) > max_rows:
            raise over_limit(f"The number of {collection} in one look-up", "id_query_rows", max_rows)
    return found[:wanted]
