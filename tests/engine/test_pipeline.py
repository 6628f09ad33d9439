"""The pipeline with no server: its ports are a caller, a body and a plain REST upstream in memory."""

import asyncio
import json
from contextlib import asynccontextmanager
from copy import deepcopy
from pathlib import Path

import pytest
from multidict import CIMultiDict

from gateway.config import load_settings
from gateway.engine import pipeline
from gateway.engine.locks.keys import row_key
from gateway.engine.locks.table import Hold, Locks
from gateway.engine.routing import route_request
from gateway.errors import Reason, Refusal
from gateway.messages import NO_BODY, Reply, Request
from gateway.policy.bind.permissions import Permissions
from gateway.policy.model.caller import Caller

CLERK = {"read": {"fields": {"exclude": ["notes"]}}, "create": True, "update": {"filter": {"state": "open"}}}
ROUTES = {
    "version": 1,
    "upstream": {"url": "http://127.0.0.1:1", "dialect": "rest"},
    "collections": {"tickets": {"tenant": "org"}, "menus": {"tenant": "org", "one_per_tenant": True}},
    "roles": {"clerk": {"permissions": {"tickets": CLERK, "menus": {"read": True, "create": True}}}},
}
TICKETS = [
    {"id": 1, "org": "a", "state": "open", "title": "One", "notes": "hidden"},
    {"id": 2, "org": "a", "state": "open", "title": "Two", "notes": "hidden"},
    {"id": 3, "org": "a", "state": "closed", "title": "Three", "notes": "hidden"},
    {"id": 4, "org": "b", "state": "open", "title": "Four", "notes": "hidden"},
]


class Site:
    def __init__(self):
        self.settings = load_settings(Path("routes.json"), {}, json.dumps(ROUTES).encode())
        self.rows = {"tickets": deepcopy(TICKETS), "menus": []}
        self.locks = Locks()
        self.steps = []
        self.locked_at_write = []

    async def send(self, request):
        await asyncio.sleep(0)  # Lets another request in, as a socket would.
        name, *key = filter(None, request.segments)
        rows = self.rows[name]
        row = next((row for row in rows if [str(row["id"])] == key), None)
        if request.method != "GET":
            self.locked_at_write.append(self.locked())
        if request.method == "POST":
            rows.append(row := {"id": len(rows) + 1, **request.body})
        elif key and row is None:
            return Reply(404, CIMultiDict(), {})
        elif request.method == "PATCH":
            row.update(request.body)
        return Reply(200, CIMultiDict(), deepcopy(row or rows))

    def locked(self):
        tickets = self.settings.policy.collections["tickets"]
        return [row["id"] for row in TICKETS if self.locks.is_busy(row_key(tickets, row["id"]))]

    async def run(self, *requests, kind=None):
        calls = [(kind or Clerk)(self, *request) for request in requests]
        return [reply.data for reply in await pipeline.run(calls, Hold(self.locks, max_wait=30))]


class Clerk(pipeline.Call):
    def __init__(self, site, method, path, body=NO_BODY):
        request = Request(method, tuple(path.split("/")[1:]), [], CIMultiDict())
        super().__init__(site.settings, route_request(request, site.settings))
        self.channel, self.path, self.body = site, path, body

    def step(self, name):
        self.channel.steps.append(f"{name} {self.path}")

    async def identify(self):
        policy = self.settings.policy
        return Permissions(policy, Caller(7, None, "jwt", (policy.roles["clerk"],), ("a",)))

    async def read_body(self):
        self.step("read")
        return deepcopy(self.body)

    async def check(self):
        self.step("check")

    @asynccontextmanager
    async def effects(self):
        self.step("before")
        yield
        self.step(f"after {self.enforcer.reply.status}")

    def record(self):
        self.step("record")


@pytest.fixture
def site():
    return Site()


def retitle(key):
    return "PATCH", f"/tickets/{key}", {"title": "New"}


async def refusal_of(running):
    with pytest.raises(Refusal) as raised:
        await running
    return raised.value.reason


async def test_a_list_is_answered_in_order_and_each_reply_is_filtered(site):
    updated, read = await site.run(retitle(2), ("GET", "/tickets/1"))

    assert updated == {"id": 2, "org": "a", "state": "open", "title": "New"}
    assert read == {"id": 1, "org": "a", "state": "open", "title": "One"}
    assert site.rows["tickets"][1] == TICKETS[1] | {"title": "New"}


async def test_every_operation_is_checked_before_the_first_is_sent(site):
    await site.run(retitle(1), retitle(2))

    assert [step.replace("/tickets/", "#") for step in site.steps] == [
        *("read #1", "read #2", "check #1", "check #2"),
        *("before #1", "after 200 #1", "before #2", "after 200 #2", "record #1", "record #2"),
    ]


@pytest.mark.parametrize(
    ("last", "reason"),
    [
        (retitle(3), Reason.ROW_DENIED),
        (retitle(4), Reason.NOT_FOUND),
        (("DELETE", "/tickets/2"), Reason.ACTION_DENIED),
        (retitle(1), Reason.UNSUPPORTED),  # It would be judged on the row as it was before the first.
    ],
)
async def test_one_refused_operation_keeps_all_from_being_sent(site, last, reason):
    assert await refusal_of(site.run(retitle(1), last)) is reason

    assert site.rows["tickets"] == TICKETS
    assert site.locked() == []
    assert "record /tickets/1" in site.steps


async def test_the_check_hook_can_refuse_the_whole_list(site):
    class Vetoing(Clerk):
        async def check(self):
            if self.path.endswith("2"):
                raise Refusal(Reason.CHECK_FAILED, "No.")

    assert await refusal_of(site.run(retitle(1), retitle(2), kind=Vetoing)) is Reason.CHECK_FAILED
    assert site.rows["tickets"] == TICKETS


async def test_the_body_of_an_action_that_is_not_granted_is_never_read(site):
    assert await refusal_of(site.run(("PATCH", "/menus/1", {}))) is Reason.ACTION_DENIED
    assert site.steps == []


async def test_all_rows_are_locked_from_the_first_write_to_the_last(site):
    await site.run(retitle(2), retitle(1))

    assert site.locked_at_write == [[1, 2], [1, 2]]
    assert site.locked() == []


async def test_two_lists_that_name_their_rows_in_opposite_orders_take_turns(site):
    await asyncio.gather(site.run(retitle(1), retitle(2)), site.run(retitle(2), retitle(1)))

    sent = [step[-1] for step in site.steps if step.startswith("before")]
    assert sent == ["1", "2", "2", "1"]


async def test_two_operations_cannot_both_take_a_tenants_one_place(site):
    create = ("POST", "/menus", {"title": "Menu"})

    assert await refusal_of(site.run(create, create)) is Reason.TENANT_HAS_ROW
    assert site.rows["menus"] == []

    await site.run(create, ("POST", "/tickets", {"title": "A"}), ("POST", "/tickets", {"title": "B"}))
    assert (len(site.rows["menus"]), len(site.rows["tickets"])) == (1, 6)


async def test_an_operation_in_shadow_is_sent_unchecked_and_unlocked(site):
    class InShadow(Clerk):
        shadow = True

    await site.run(retitle(3), kind=InShadow)

    assert site.rows["tickets"][2]["title"] == "New"
    assert site.locked_at_write == [[]]
