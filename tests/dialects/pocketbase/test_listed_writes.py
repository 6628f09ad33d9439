"""An entry of `routes` that covers a collection's own create: its body is judged."""

import pytest

from tests.upstreams.pocketbase.blog import ACME, ALICE, BOLT

from .site import POSTS, example, form


@pytest.mark.parametrize("as_form", [False, True], ids=["json", "multipart"])
async def test_a_listed_create_is_judged(start, pocketbase, as_form):
    site = await start(
        example() | {"routes": [{"match": f"POST {POSTS}", "collection": "posts", "action": "create"}]}
    )

    async def create(**fields):
        return await (
            site.alice.post(POSTS, data=form(*fields.items())) if as_form else site.alice.post(POSTS, fields)
        )

    before = (await pocketbase.direct.get(POSTS)).json
    (await create(title="New", tenant=BOLT)).expect(403)
    assert (await pocketbase.direct.get(POSTS)).json == before

    reply = (await create(title="New", status="published")).expect(200)
    post = pocketbase.stored("posts", reply.json["id"])
    assert (reply.stripped, post["tenant"], post["author"], post["status"]) == (
        ["status"],
        ACME,
        ALICE,
        "draft",
    )
