"""What a write does on PocketBase."""

from dataclasses import replace

from gateway.dialects.base import Setup
from gateway.dialects.pocketbase.field_types import FieldTypes
from gateway.dialects.pocketbase.finder import Finder, records_path
from gateway.dialects.pocketbase.state import State
from gateway.dialects.pocketbase.writing import BodyNormalizer
from gateway.dialects.writes import Writes
from gateway.messages import Channel, UpstreamRequest
from gateway.policy.facts import Stored
from gateway.policy.findings import WrongPassword
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Id, Row
from gateway.policy.plan import AnyPlan, Plan


class PocketBaseWrites(Writes):
    def __init__(self, setup: Setup, types: FieldTypes) -> None:
        self._setup = setup
        self._types = types

    async def normalize_body(self, plan: AnyPlan, stored: Stored | None, channel: Channel) -> AnyPlan:
        row = stored.live if stored else None
        # PocketBase does not ask a superuser for the old password, so a stolen token could keep an account.
        if row and self._setup.privileged and await _lacks_old_password(plan, row, channel):
            return replace(plan, findings=(WrongPassword("oldPassword"),))
        return await BodyNormalizer(plan, row, self._types, Finder(channel, self._setup.limits)).run()

    def row_request(self, collection: Collection, key: Id, changes: Row | None) -> UpstreamRequest:
        if changes is None:
            return UpstreamRequest("DELETE", records_path(collection, str(key)))
        return UpstreamRequest("PATCH", records_path(collection, str(key)), body=changes)


async def _lacks_old_password(plan: Plan[State], stored: Row, channel: Channel) -> bool:
    is_set = "password" in (plan.body or {}) or "password" in plan.operation.native.modifiers
    if not (is_set and plan.collection.auth and plan.is_caller(stored["id"])):
        return False
    password = (plan.body or {}).get("oldPassword")
    login = {"identity": stored.get("email") or stored.get("username"), "password": password}
    path = ("api", "collections", plan.collection.name, "auth-with-password")
    reply = await channel.send(UpstreamRequest("POST", path, body=login, look_up=True))
    wants_second_factor = reply.status == 401 and type(reply.data) is dict and "mfaId" in reply.data
    return not (reply.ok or wants_second_factor)
