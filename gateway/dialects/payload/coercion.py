"""Refuses a list or an object that Payload would turn into something else before it stores it.

A rule's check looks at the members of what is sent. Payload stores `[false]` in a checkbox as true, and
`["a", "b"]` in a text field as that very text.
"""

from typing import Any

from gateway.dialects.payload.field_types import FieldTypes
from gateway.errors import malformed
from gateway.messages import Channel
from gateway.policy.model.values import CONTAINERS, dotted, is_empty, slots
from gateway.policy.plan import Plan
from gateway.policy.query.operation import ALL_LOCALES


async def check_containers(plan: Plan, types: FieldTypes, channel: Channel) -> None:
    if not plan.body or plan.action is None or not plan.restricted:
        return
    collection = plan.collection
    for path, is_flag in plan.checked_paths.items():
        sent = {type(holder[key]) for holder, key in slots(plan.body, path) if _counts(holder[key], plan)}
        if path in collection.links:
            sent.discard(dict)  # A document, which stands for its id.
        if not sent:
            continue
        stored = await types.types_at(collection, path, channel)
        fits = sent <= stored if stored else not is_flag
        if not fits and not await types.is_within_json(collection, path, channel):
            raise malformed(f"{dotted(path)} does not take {'a list' if list in sent else 'an object'}.")


def _counts(value: Any, plan: Plan) -> bool:
    by_locale = plan.view.locale == ALL_LOCALES and type(value) is dict and "id" not in value
    return type(value) in CONTAINERS and not (by_locale and not is_empty(value))
