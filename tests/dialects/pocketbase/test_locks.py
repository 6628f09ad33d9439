"""A collection has a name and an id, and its records have one lock under both."""

from tests.engine.locks.support import IMPATIENT, under_way
from tests.upstreams.pocketbase.blog import DRAFT

from .site import POSTS, example


async def test_every_name_of_a_collection_leads_to_the_same_lock(start, pocketbase):
    site = await start(example() | IMPATIENT)
    collection_id = (await site.alice.get(f"{POSTS}/{DRAFT}")).expect(200).json["collectionId"]

    async with under_way(site.gateway.relay, site.alice.patch(f"{POSTS}/{DRAFT}", {"title": "First"})):
        for name in ("POSTS", collection_id):
            for client in (site.alice, site.root):
                reply = await client.patch(f"/api/collections/{name}/records/{DRAFT}", {"title": "Second"})
                reply.expect(503, "row_locked")

    assert pocketbase.stored("posts", DRAFT)["title"] == "First"
