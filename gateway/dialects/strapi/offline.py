"""What the tools can tell of a request without Strapi's schema: the routes file alone names the links."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from gateway.dialects.strapi.conventions import KEY, ROW_ID
from gateway.dialects.strapi.links import parse_change, with_unseen
from gateway.dialects.strapi.stored import listed
from gateway.dialects.strapi.writing import erases
from gateway.policy.facts import LookUp, Record
from gateway.policy.model.conditions import ALL_ROWS, NO_ROWS
from gateway.policy.model.values import Id, Row, dotted, slots
from gateway.policy.query.plan import Plan
from gateway.policy.query.visibility import linked_rows


@dataclass(frozen=True, slots=True)
class Samples:
    rows: Mapping[str, Sequence[Row]]

    def key_of(self, collection: str, target: Id) -> str:
        numbered = (row for row in self.rows.get(collection, ()) if str(row.get(ROW_ID)) == str(target))
        return str(next(numbered, {}).get(KEY, target))

    async def complete(
        self, plan: Plan, stored: Row, find: Callable[[LookUp], Awaitable[list[Record]]]
    ) -> None:
        for path, (name, *_) in plan.collection.links.items():
            target = plan.permissions.policy.collections[name]
            visible = linked_rows(plan.collection, path, plan.permissions.scope(target))
            for holder, key in slots(plan.body, path):
                old = [str(each) for each in listed(stored.get(key))] if len(path) == 1 else []
                seen = set(old) if visible is not NO_ROWS else set()
                if seen and visible is not ALL_ROWS:
                    found = await find(LookUp(target, where=visible, keys=tuple(old), whole_rows=False))
                    seen = {str(entry.key) for entry in found}
                change = parse_change(dotted(path), holder[key], plan.view.locale)
                keys = change.applied([each for each in old if each in seen], partial(self.key_of, name))
                unseen = set() if path == plan.collection.tenant and keys else set(old) - seen
                samples = [row.get(key) for row in self.rows.get(plan.collection.name, ())]
                if len(keys) > 1 or any(type(value) is list for value in (holder[key], *samples)):
                    holder[key] = with_unseen(keys, old, unseen)
                elif keys and unseen - set(keys) and any(rule.fields.grants(path) for rule in plan.rules):
                    raise erases(path)
                else:
                    holder[key] = next(iter([*keys, *unseen]), None)
