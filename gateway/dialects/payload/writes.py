"""What a write does on Payload."""

from collections.abc import Iterable, Sequence
from typing import Any

from gateway.dialects.pages import DENIED
from gateway.dialects.payload import bodies, uploads
from gateway.dialects.payload.api import Api
from gateway.dialects.payload.field_types import FieldTypes
from gateway.dialects.writes import Writes
from gateway.errors import unexpected_reply
from gateway.messages import Channel, Reply, UpstreamRequest
from gateway.policy.facts import Stored
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Id, Path, Row
from gateway.policy.plan import AnyPlan, Plan
from gateway.policy.query.operation import Kind


class PayloadWrites(Writes):
    def __init__(self, api: Api, types: FieldTypes) -> None:
        self._api = api
        self._types = types

    async def normalize_body(self, plan: AnyPlan, stored: Stored | None, channel: Channel) -> AnyPlan:
        return uploads.with_stored_file(plan, stored.newest) if stored else plan

    async def keeps_omitted(self, collection: Collection, path: Path, channel: Channel) -> bool:
        return not await self._types.is_json(collection, path, channel)

    async def holds_json(self, collection: Collection, path: Path, channel: Channel) -> bool | None:
        return await self._types.holds_json(collection, path, channel)

    def references(self, value: Any) -> Iterable[tuple[str, Id]]:
        return bodies.typed_links(value)

    def merge_replies(self, plans: Sequence[Plan], replies: Sequence[Reply]) -> Reply:
        """A plan without an id has matched no row, and its reply only lends its headers."""
        if any(type(reply.data) is not dict for reply in replies):
            raise unexpected_reply()
        if all(reply.status in DENIED for reply in replies):
            return replies[0]
        docs, errors = [], []
        for plan, reply in zip(plans, replies, strict=True):
            if plan.id is None or reply.status == 404:
                continue
            if not reply.ok:
                errors.append(
                    {"id": plan.id, "isPublic": reply.status < 500, "message": _message(reply.data)}
                )
            elif type(doc := reply.data.get("doc")) is dict:
                docs.append(doc)
            else:
                raise unexpected_reply()
        verb = "update" if plans[0].kind is Kind.BULK_UPDATE else "delete"
        label = plans[0].collection.name.replace("-", " ").title()
        message = f"{verb.title()}d {len(docs)} {label} successfully."
        if errors:
            message = f"Unable to {verb} {len(errors)} out of {len(docs) + len(errors)} {label}."
        data = {"docs": docs, "errors": errors, "message": message}
        return Reply(
            400 if errors else 200, replies[-1].headers, data, b"".join(reply.raw for reply in replies)
        )

    def row_request(self, collection: Collection, key: Id, changes: Row | None) -> UpstreamRequest:
        path, query = self._api.path(collection, str(key)), [("depth", "0"), ("trash", "true")]
        if changes is None:
            return UpstreamRequest("DELETE", path, query)
        return UpstreamRequest("PATCH", path, query, changes)


def _message(failure: Row) -> str:
    errors = failure.get("errors")
    first = errors[0] if type(errors) is list and errors else None
    message = first.get("message") if type(first) is dict else None
    return message if type(message) is str else "Something went wrong."
