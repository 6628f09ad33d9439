"""Topics and events in the decision log, enforced and in shadow mode."""

from tests.dialects.pocketbase.site import example
from tests.runtime.support import until
from tests.support.streams import topic
from tests.upstreams.pocketbase.blog import DRAFT, LIVE, VERA

from .support import as_superuser, heard, process, summaries

GUESS = topic("posts/*", filter="notes = 'hush draft'")


async def lines(gateway, route, count):
    def found():
        return [line for line in gateway.decisions() if line["route"] == route]

    await until(lambda: len(found()) >= count)
    return found()[:count]


def verdicts(lines):
    return [(line["mode"], line["verdict"], line["reason"], line["hidden_rows"]) for line in lines]


def change_two_posts(pocketbase):
    pocketbase.update("posts", DRAFT, views=1)
    pocketbase.update("posts", LIVE, views=1)


async def test_each_topic_and_event_has_a_line_without_values(pocketbase, listen, tmp_path):
    with process(tmp_path, pocketbase) as gateway:
        site = (await gateway.started()).site(pocketbase)
        stream = await listen(site.vera, "posts/*")
        (await stream.subscribe(site.vera, GUESS)).expect(403)
        change_two_posts(pocketbase)

        withheld, shown = sorted(await lines(gateway, "event", 2), key=lambda line: -line["hidden_rows"])
        assert verdicts([withheld, shown]) == [
            ("enforce", "deny", "not_found", 1),
            ("enforce", "allow", None, 0),
        ]
        assert (shown["caller"], shown["collection"], shown["action"]) == (VERA, "posts", "read")
        assert "posts.notes" in shown["hidden"]
        assert [line["denied_fields"] for line in await lines(gateway, "topic", 2)] == [[], ["notes"]]
        assert [line["status"] for line in await lines(gateway, "subscribe", 2)] == [204, 403]
        log = gateway.decision_log.read_text()
        assert not [secret for secret in ("hush", stream.id, pocketbase.tokens["vera"]) if secret in log]


async def test_shadow_mode_passes_everything_until_enforcement_begins(pocketbase, listen, tmp_path):
    with process(tmp_path, pocketbase, {"mode": "shadow"}) as gateway:
        site = (await gateway.started()).site(pocketbase)
        stream, direct = await listen(site.vera, "posts/*"), await listen(pocketbase.direct, "posts/*")
        change_two_posts(pocketbase)

        through, expected = await heard(pocketbase, stream, direct)
        assert through == expected
        would = sorted(await lines(gateway, "event", 4), key=lambda line: -line["hidden_rows"])[:2]
        assert verdicts(would) == [("shadow", "deny", "not_found", 1), ("shadow", "allow", None, 0)]
        assert "posts.notes" in would[1]["hidden"]
        (await stream.subscribe(site.vera, GUESS, "chat", "posts/*?options={")).expect(204)
        assert [line["reason"] for line in await lines(gateway, "topic", 3)] == [
            None,
            "query_denied",
            "unsupported",
        ]
        superuser = await listen(gateway.client({"Authorization": pocketbase.superuser_token}), "posts/*")
        pocketbase.update("posts", LIVE, margin="low")
        assert (await superuser.next()).record["margin"] == "low"

        await gateway.reload({"mode": "enforce"})
        pocketbase.update("posts", DRAFT, views=2)
        assert await superuser.next() is None


async def test_a_collection_in_shadow_mode_never_gets_the_gateways_credential(start, pocketbase, listen):
    routes = as_superuser(example(), pocketbase)
    routes["collections"]["posts"]["mode"] = "shadow"
    pocketbase.alter("posts", listRule=f"id != '{LIVE}'")
    pocketbase.alter("comments", listRule=None)
    site = await start(routes)
    stream = await listen(site.vera, "posts/*", "comments/*")
    change_two_posts(pocketbase)

    assert summaries(await heard(pocketbase, stream)) == [("update", DRAFT)]
    pocketbase.create("comments", post=LIVE, text="hush", approved=False)
    assert await heard(pocketbase, stream, comments=True) == []
