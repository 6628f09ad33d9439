"""Guarantee 11: the probe only reads, is repeated, and ends with the first row that disproves it."""

from .client import exchange
from .operations import Count, List, Request
from .policy import ANN, member
from .saboteur import Fault, saboteur_for

LIVE = member(articles={"read": {"filter": {"state": "live"}}})
UNVERIFIED = (502, "filter_unverified")


def is_right_or_refused(answer):
    return answer.total == 3 or answer.refusal == UNVERIFIED


async def test_a_proof_is_made_by_reading_and_is_kept(start):
    client, sent = await start(LIVE), []
    for _ in range(2):
        assert (await client.ask(ANN, Count("articles"))).total == 3
        sent.append(len(client.tap.requests) - sum(sent))
    assert sent[1] <= min(sent[0], 2)
    assert client.tap.writes == []


async def test_an_old_proof_is_made_again(start, driver, monkeypatch):
    monkeypatch.setattr("gateway.dialects.probe.PROOF_SECONDS", 0)
    client = await start(LIVE)
    assert (await client.ask(ANN, Count("articles"))).total == 3
    client.tap.alter_request = saboteur_for(driver, Fault.FILTER)
    assert is_right_or_refused(await client.ask(ANN, Count("articles")))


async def test_a_withheld_row_voids_the_proof_and_a_sound_upstream_earns_it_back(start, driver):
    client = await start(LIVE)
    for query in (Count("articles"), List("articles")):
        assert (await client.ask(ANN, query)).total == 3
    client.tap.alter_request = saboteur_for(driver, Fault.FILTER)
    for query in (List("articles"), Count("articles")):
        assert is_right_or_refused(await client.ask(ANN, query))
    client.tap.alter_request = saboteur_for(driver, Fault.NONE)
    assert (await client.ask(ANN, Count("articles"))).total == 3


async def test_readiness_reports_an_upstream_that_ignores_filters(start, driver):
    async def readiness(client):
        return await exchange(client.tap.session, client.url, Request("GET", "/_gateway/ready"))

    sound = await readiness(await start(LIVE))
    assert sound.status == 200
    assert "filters_unverified" not in sound.json()

    client = await start(LIVE)
    client.tap.alter_request = saboteur_for(driver, Fault.FILTER)
    if driver.upstream_settings()["dialect"] == "rest":  # It scans instead, and stays in service.
        assert (await client.ask(ANN, Count("articles"))).total == 3
        assert (await readiness(client)).status == 200
    else:
        harmed = await readiness(client)
        assert (harmed.status, harmed.headers["X-Gateway-Reason"]) == (503, "filter_unverified")


async def test_readiness_names_a_collection_whose_filters_are_ignored(start, driver):
    client = await start(LIVE)
    ready = Request("GET", "/_gateway/ready")
    client.tap.alter_request = saboteur_for(driver, Fault.FILTER)
    for query in (Count("articles"), List("articles", size=1)):  # A short page may hold no failing row.
        assert is_right_or_refused(await client.ask(ANN, query))
    client.tap.alter_request = saboteur_for(driver, Fault.NONE)

    reply = await exchange(client.tap.session, client.url, ready)

    # json-server's count is always a scan of tested rows, so no filter is probed.
    named = [] if driver.upstream_settings().get("preset") == "json-server" else ["articles"]
    # On Payload the list also filters its join of comments, which fares no better.
    listed = [name for name in reply.json().get("filters_unverified", ()) if name != "comments"]
    assert (reply.status, listed) == (200, named)
