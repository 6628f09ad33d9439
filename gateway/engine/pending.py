"""Keeps a pending draft out of a bulk write to the live rows.

A bulk write builds on the live row. It goes upstream as updates by id, and those build on the newest draft,
so each has to restate the live values that the draft has changed.
"""

from collections.abc import Awaitable, Callable
from typing import Any, TypeAlias

from gateway.errors import Reason, Refusal
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Path, Row, is_empty
from gateway.policy.write.compare import row_id

KeepsOmitted: TypeAlias = Callable[[Collection, Path], Awaitable[bool]]
States: TypeAlias = tuple[Row, Row]  # The live row and its newest draft.


async def restated(
    body: Row, collection: Collection, states: States, in_all_locales: States, keeps_omitted: KeepsOmitted
) -> Row:
    """The body, with the live values that it needs in order to have the same effect on the draft."""
    live, draft = (_content(collection, row) for row in states)
    everywhere = _count_differences(*(_content(collection, row) for row in in_all_locales))
    has_new_file = any(live.get(name) != draft.get(name) for name in collection.conventions.derived_fields)
    if has_new_file or everywhere != _count_differences(live, draft):
        raise Refusal(
            Reason.UNSUPPORTED,
            f"A row of {collection.name} has a draft with another file or with changes in another locale, "
            "which this bulk write would publish. Write that row by id, or write the drafts.",
        )

    async def restate(sent: Any, live: Any, draft: Any, path: Path) -> Any:
        if type(sent) is list and type(live) is list and type(draft) is list:
            lives, drafts = (
                {row_id(row, collection.conventions): row for row in rows} for rows in (live, draft)
            )
            keys = [row_id(row, collection.conventions) for row in sent]
            return [
                await restate(row, lives.get(key, {}), drafts.get(key, {}), path) if key else row
                for key, row in zip(keys, sent, strict=True)
            ]
        if {type(sent), type(live), type(draft)} != {dict} or live == draft:
            return sent
        if path and not await keeps_omitted(collection, path):
            return sent
        changed = {key: live.get(key) for key in {**live, **draft} if live.get(key) != draft.get(key)}
        return changed | {
            key: await restate(value, live.get(key), draft.get(key), (*path, key))
            for key, value in sent.items()
        }

    merged: Row = await restate(body, live, draft, ())
    return merged


def _content(collection: Collection, row: Row) -> Row:
    ignored = {*collection.conventions.locked, *(path[0] for path in collection.joins if len(path) == 1)}
    return {key: value for key, value in row.items() if key not in ignored}


def _count_differences(left: Any, right: Any) -> int:
    """In plain values, so that a field counts the same alone and under its locale's key."""
    if dict in (type(left), type(right)):
        left, right = (value if type(value) is dict else {} for value in (left, right))
        return sum(_count_differences(left.get(key), right.get(key)) for key in {**left, **right})
    if list in (type(left), type(right)):
        left, right = (dict(enumerate(value)) if type(value) is list else {} for value in (left, right))
        return _count_differences(left, right)
    return int(left != right and not (is_empty(left) and is_empty(right)))
