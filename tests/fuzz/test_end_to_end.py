"""Generated requests and generated replies, through each example in config/. None may be a gateway fault."""

import json

import pytest
from hypothesis import event, given, note
from hypothesis import strategies as st

from gateway.errors import Reason
from tests.fuzz.budget import examples
from tests.fuzz.calls import Static, calls, on_the_wire, statics
from tests.fuzz.rig import rig_for
from tests.fuzz.sites import CONFIG, SITES
from tests.fuzz.stub import damages

_STATUSES = {reason.code: {reason.status} for reason in Reason if reason is not Reason.INTERNAL_ERROR}
_STATUSES["limit_exceeded"] |= {414, 431, 502}


@pytest.fixture(scope="module", params=SITES)
def rig(request):
    with rig_for(SITES[request.param]) as started:
        yield started


def send(rig, call, role, static, damages=None):
    raw = on_the_wire(call, rig.authorization(role), static)
    note(f"as {role}, with {damages}: {raw!r}")
    answer = rig.send(raw, role, damages)
    event(f"answer: {answer.reason or 'forwarded'}")
    assert answer.reason is None or answer.status in _STATUSES.get(answer.reason, ())
    return answer


def test_every_example_is_fuzzed():
    assert {path.name.removesuffix(".tests.yaml") for path in CONFIG.glob("*.tests.yaml")} == set(SITES)


@pytest.mark.parametrize("method", ["GET", "POST"])
def test_the_stub_is_good_enough_for_a_request_to_succeed(rig, method):
    site = rig.site
    path = site.routes[0].split()[1].format(c=next(iter(site.rows)))
    row = {"type": "Article"} if site.name == "jsonapi" else {"title": "A"}
    body = json.dumps({"data": row}) if method == "POST" else ""
    head = f"{method} {path} HTTP/1.1\r\nHost: a\r\nAuthorization: {rig.authorization(site.roles[0])}\r\n"
    raw = f"{head}Connection: close\r\nContent-Type: application/json\r\nContent-Length: {len(body)}\r\n\r\n"
    answer = rig.send((raw + body).encode())
    assert (answer.status, answer.reason) == (200, None)
    assert answer.upstream_calls


@examples(20)
@given(data=st.data(), static=statics)
def test_any_request_is_forwarded_or_refused(rig, data, static):
    call = data.draw(calls(rig.site))
    for role in (*rig.site.roles, None):
        send(rig, call, role, static)


@examples(8)
@given(data=st.data(), damage=damages)
def test_any_reply_is_pruned_or_refused(rig, data, damage):
    call = data.draw(calls(rig.site, plain=True))
    for role in rig.site.roles[:2]:
        for number in range(send(rig, call, role, Static()).upstream_calls):
            send(rig, call, role, Static(), {number: damage})
