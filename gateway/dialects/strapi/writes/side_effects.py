"""Says what Strapi would change beyond the values of a judged write: other sides, rows and locales."""

from collections.abc import Iterator

from gateway.dialects.strapi.catalog import Catalog
from gateway.dialects.strapi.conventions import KEY, LOCALE, PUBLISHED_AT
from gateway.dialects.strapi.filters.stored import StoredRows, listed
from gateway.dialects.strapi.state import State
from gateway.dialects.strapi.writes.body_printer import BodyPrinter, added_locale, written_view
from gateway.policy.facts import LookUp
from gateway.policy.findings import InverseWrite, LocaleUpdate, SideEffect, TakenLinks
from gateway.policy.model.values import Row
from gateway.policy.plan import Plan
from gateway.policy.query.operation import ALL_LOCALES, Stage, View


async def side_effects(plan: Plan[State], store: StoredRows) -> list[SideEffect]:
    printer, stored = BodyPrinter(plan, store.catalog), plan.operation.native.stored
    printer.data()
    locales = await _on_locales(plan, printer.values, stored, store)
    return [*printer.erasures, *locales, *_on_links(plan, printer.values, stored, store.catalog)]


def _on_links(plan: Plan, body: Row, stored: Row, catalog: Catalog) -> Iterator[SideEffect]:
    attributes = catalog.model(plan.collection).attributes
    for name in (name for name in body if name in attributes and attributes[name].is_link):
        link, keys, old = attributes[name], listed(body[name]), listed(stored.get(name))
        if link.mapped_by and (changed := sorted({*keys} ^ {*old})):
            yield InverseWrite(
                name, catalog.declared(plan.collection, (name,), link), link.mapped_by, changed
            )
        if link.exclusive:
            yield TakenLinks(name, [key for key in keys if key not in old])


async def _on_locales(plan: Plan, body: Row, stored: Row, store: StoredRows) -> list[LocaleUpdate]:
    """Strapi copies each field that is not localized to the document's other locales."""

    async def locales(stage: Stage) -> list[Row]:
        view = View(stage, locale=ALL_LOCALES, fallback=stored.get(LOCALE))
        return [found.row for found in await store.find(LookUp(plan.collection, view, keys=(stored[KEY],)))]

    model, new_locale = store.catalog.model(plan.collection), added_locale(plan)
    if not stored or not model.shared:
        return []
    publishes = written_view(plan).stage is Stage.LIVE
    drafts = await locales(Stage.DRAFT) if new_locale or not body.keys().isdisjoint(model.shared) else []
    live = await locales(Stage.LIVE) if model.drafts and (publishes or new_locale) else []
    after = {**stored, **body}
    if new_locale and live:  # What it leaves empty comes from the last publication, not from a draft.
        source = max(live, key=lambda row: str(row[PUBLISHED_AT]))
        after = {**source, **{name: value for name, value in body.items() if value is not None}}
    shared = {name: after[name] for name in model.shared if name in after}
    return [
        LocaleUpdate(View(stage, locale=row.get(LOCALE)), row, {**row, **shared})
        for stage, rows in ((Stage.DRAFT, drafts), (Stage.LIVE, live if publishes else []))
        for row in rows
        if row.get(LOCALE) != (new_locale or stored.get(LOCALE))
    ]
