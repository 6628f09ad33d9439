"""An item's result is pruned after the whole batch, when a record under its `expand` may be another."""

from tests.upstreams.pocketbase.blog import DRAFT, LIVE

from .batches import allow_batches, bodies, create, delete, records, send, update
from .site import example

COMMENTS = records("comments")
READ = [{"fields": ["post", "approved"]}, {"filter": {"post.status": "published"}}]


def with_comments(item):
    return item | {"url": item["url"] + "?expand=comments_via_post"}


def comments_in(body):
    return body.get("expand", {}).get("comments_via_post", [])


async def test_a_new_record_does_not_vouch_for_the_one_that_had_its_id(start, pocketbase):
    allow_batches(pocketbase)
    hidden = pocketbase.create("comments", post=DRAFT, text="hush")["id"]
    routes = example()
    routes["collections"]["comments"]["client_ids"] = True
    routes["roles"]["editor"]["permissions"]["comments"] = {
        "read": READ,
        "create": True,
        "delete": True,
    }
    site = await start(routes)

    reply = await send(
        site.alice,
        with_comments(update(DRAFT, views=1)),
        delete(hidden, COMMENTS),
        create(COMMENTS, id=hidden, post=LIVE),
    )

    assert comments_in(bodies(reply)[0]) == []
    assert pocketbase.stored("comments", hidden)["post"] == LIVE


async def test_a_value_that_a_later_item_overwrites_unseen_stays_unseen(start, pocketbase):
    allow_batches(pocketbase)
    moved, other = (pocketbase.create("comments", post=DRAFT, text="hush")["id"] for _ in range(2))
    routes = example()
    routes["roles"]["editor"]["permissions"]["comments"] = {
        "read": READ,
        "update": {"fields": ["post"], "set": {"text": "Moved"}},
    }
    site = await start(routes)

    reply = await send(site.alice, with_comments(update(DRAFT, views=1)), update(moved, COMMENTS, post=LIVE))

    first, second = bodies(reply)
    assert "hush" not in str(comments_in(first))
    assert other in [each["id"] for each in comments_in(first)]
    assert second["text"] == "Moved"
