"""Fetches the rows that a write is about."""

from dataclasses import replace

from gateway.dialects.base import Dialect
from gateway.engine.fact_loader import FactLoader, all_done
from gateway.errors import not_found, over_limit
from gateway.messages import Channel
from gateway.policy.facts import LookUp, Record, Stored
from gateway.policy.model.conditions import ALL_ROWS, NO_ROWS, implies
from gateway.policy.model.values import Id
from gateway.policy.query.guard import guarded
from gateway.policy.query.operation import NO_FALLBACK, Stage, View
from gateway.policy.query.planner import AuthorizedPlan


def stored_view(plan: AuthorizedPlan, stage: Stage) -> View:
    """How to read the row that a write changes: in the write's locale, with no fallback.

    With one, an English title that fills in for a missing German one would be saved as the German title.
    """
    locale = plan.view.locale
    return View(stage, plan.view.trash, locale, NO_FALLBACK if locale else None)


async def resolved(plan: AuthorizedPlan, dialect: Dialect, channel: Channel) -> AuthorizedPlan:
    """The plan with the row that its URL means, once that row is known to satisfy the precondition."""
    plan = await dialect.routes.resolve(plan, channel)
    if plan.precondition is not ALL_ROWS:
        look_up = LookUp(
            plan.collection, where=plan.precondition, keys=None if plan.id is None else (plan.id,)
        )
        if not await dialect.filters.find(look_up, channel):
            raise not_found()
    return plan


async def by_id(plan: AuthorizedPlan, key: Id | None, loader: FactLoader) -> Stored:
    collection = plan.collection
    keys = None if key is None or collection.is_global else (key,)
    stages = (Stage.LIVE, Stage.DRAFT) if collection.drafts else (Stage.LIVE,)
    pages = await all_done([loader.find(LookUp(collection, stored_view(plan, s), keys=keys)) for s in stages])
    # An upstream may take `01` or `1abc` for 1. Only the id as it is stored names the row.
    found = [
        next((entry for entry in page if not keys or str(entry.key) == str(key)), None) for page in pages
    ]
    live, newest = found[0] or found[-1], found[-1]
    if live is None:
        raise not_found()
    return Stored(live.key, live.row, newest.row if newest and collection.drafts else None)


async def version(plan: AuthorizedPlan, loader: FactLoader) -> Record:
    assert plan.id is not None
    history = replace(stored_view(plan, Stage.HISTORY), trash=True)
    for entry in await loader.find(LookUp(plan.collection, history, keys=(plan.id,))):
        if str(entry.key) == str(plan.id) and (entry.parent is not None or plan.collection.is_global):
            return entry
    raise not_found()


async def located(plan: AuthorizedPlan, loader: FactLoader) -> Stored | None:
    assert plan.operation.locate is not None
    found = await loader.find(LookUp(plan.collection, where=plan.operation.locate, limit=1))
    return Stored(found[0].key, found[0].row) if found else None


async def in_bulk(plan: AuthorizedPlan, limit: int, loader: FactLoader) -> list[Stored]:
    collection, stage = plan.collection, plan.view.stage
    if plan.where is NO_ROWS:
        return []
    look_up = LookUp(
        collection, stored_view(plan, stage), plan.where, limit=limit + 1, paged_as=plan.operation
    )
    found = await loader.find(look_up)
    if len(found) > limit:
        raise over_limit("The number of rows in this write", "bulk_rows", limit)
    if not found or not collection.drafts:
        return [Stored(entry.key, entry.row) for entry in found]

    other = replace(stored_view(plan, Stage.LIVE if stage is Stage.DRAFT else Stage.DRAFT), trash=True)
    keys = tuple(entry.key for entry in found if entry.key is not None)
    others = {entry.key: entry.row for entry in await loader.find(LookUp(collection, other, keys=keys))}
    if stage is Stage.DRAFT:
        return [Stored(key, others.get(key, row), row) for row, key, _ in found]
    return [Stored(key, row, others.get(key)) for row, key, _ in found]


async def readable_in_bulk(
    plan: AuthorizedPlan, found: list[Stored], limit: int, loader: FactLoader
) -> set[str]:
    """The ids that the caller's own filter matches. `found` are those among them that a write rule covers."""
    assert plan.scope is not None and plan.action is not None
    where = guarded(plan.operation.query, plan.scope, plan.permissions)
    if where is NO_ROWS or implies(plan.scope.rows, plan.permissions.rows(plan.collection, plan.action)):
        return {str(row.key) for row in found}
    view = stored_view(plan, plan.view.stage)
    look_up = LookUp(plan.collection, view, where, limit=limit + 1, paged_as=plan.operation)
    return {str(entry.key) for entry in await loader.find(look_up)}
