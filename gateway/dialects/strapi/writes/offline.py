"""What the tools can tell of a write without Strapi's schema: the routes file alone names the links."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from gateway.dialects.base import Dialect
from gateway.dialects.strapi.conventions import KEY, ROW_ID
from gateway.dialects.strapi.filters.stored import listed
from gateway.dialects.strapi.state import State
from gateway.dialects.strapi.writes.links import hidden_links, linked_after, parse_change
from gateway.dialects.writes import with_native
from gateway.messages import Channel
from gateway.policy.findings import Erasure
from gateway.policy.model.values import Id, Path, Row, copy_json, dotted, slots
from gateway.policy.plan import AnyPlan, Plan


@dataclass(frozen=True, slots=True)
class Samples:
    dialect: Dialect
    rows: Mapping[str, Sequence[Row]]

    def key_of(self, collection: str, target: Id) -> str:
        numbered = (row for row in self.rows.get(collection, ()) if str(row.get(ROW_ID)) == str(target))
        return str(next(numbered, {}).get(KEY, target))

    async def normalize_body(self, plan: AnyPlan, stored: Row, channel: Channel) -> AnyPlan:
        body, find = copy_json(plan.body), partial(self.dialect.filters.find, channel=channel)
        linked = {name: [str(key) for key in listed(value)] for name, value in stored.items()}
        hidden = await hidden_links(plan, linked, self.dialect.setup.collections, find)
        for path, (name, *_) in plan.collection.links.items():
            for holder, key in slots(body, path):
                change = parse_change(dotted(path), holder[key], plan.view.locale)
                old = linked.get(key, []) if len(path) == 1 else []
                samples = [holder[key], *(row.get(key) for row in self.rows.get(plan.collection.name, ()))]
                many = len(change.replacement or change.connect) > 1 or list in map(type, samples)
                holder[key] = linked_after(plan, path, change, old, hidden, partial(self.key_of, name), many)
        return replace(with_native(plan, stored=stored, hidden=frozenset(hidden)), body=body)

    def erasures(self, plan: Plan[State]) -> list[Erasure]:
        written: dict[Path, list[Any]] = {(name,): listed(value) for name, value in (plan.body or {}).items()}
        hidden = sorted(plan.operation.native.hidden)
        return [Erasure(path, written[path]) for path, key in hidden if key not in written.get(path, [key])]
