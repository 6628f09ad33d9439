"""A batch that writes the tables from which memberships are read."""

import pytest

from tests.upstreams.pocketbase.blog import ALICE, BOB, VERA
from tests.upstreams.pocketbase.server import field, relation

from .batches import allow_batches, bodies, create, delete, failure, records, send, update, why
from .site import example

SPACES, MEMBERS, NOTES = map(records, ("spaces", "members", "notes"))
SPACE = "space0000000000"


@pytest.fixture
async def site(start, pocketbase):
    allow_batches(pocketbase)
    space = relation("space", pocketbase.define("spaces", [relation("owner", "_pb_users_auth_")]))
    pocketbase.define("members", [space, relation("user", "_pb_users_auth_"), field("role")])
    pocketbase.define("notes", [space, field("text")])
    headers = {"Authorization": pocketbase.superuser_token}
    sources = [
        {"collection": "members", "user": "user", "tenant": "space", "roles": "role"},
        {"collection": "spaces", "user": "owner", "tenant": "id", "role": "owner"},
    ]
    anyone = {
        "users": {"read": {"fields": ["name"]}},
        "spaces": {"create": {"set": {"owner": "$CURRENT_USER"}}},
    }
    leaves = {"read": True, "delete": {"filter": {"user": "$CURRENT_USER"}}}
    return await start(
        {
            "version": 1,
            "upstream": example()["upstream"],
            "auth": [{"upstream": {"ttl": "30s"}, "collection": "users", "user": "id"}],
            "role_sources": [{"memberships": source | {"headers": headers}} for source in sources],
            "collections": {
                "users": {"auth": True},
                "spaces": {"tenant": "id", "client_ids": True, "relations": {"owner": "users"}},
                "members": {"tenant": "space", "relations": {"space": "spaces", "user": "users"}},
                "notes": {"tenant": "space", "relations": {"space": "spaces"}},
            },
            "roles": {
                "anyone": {"authenticated": True, "permissions": anyone},
                "owner": {"admin": "tenant"},
                "writer": {"permissions": {"notes": {"read": True, "create": True}, "members": leaves}},
            },
        }
    )


def seat(user):
    return create(MEMBERS, space=SPACE, user=user, role="writer")


async def test_a_founder_fills_a_new_tenant_and_its_members_are_in_at_once(site, pocketbase):
    note = create(NOTES, space=SPACE, text="Welcome")
    (await site.bob.get(NOTES)).expect(403)
    assert failure(await send(site.alice, note, create(SPACES, id=SPACE))) == (0, 403, "action_denied")

    space, _, bobs, veras = bodies(
        await send(site.alice, create(SPACES, id=SPACE), note, seat(BOB), seat(VERA))
    )

    assert space["owner"] == ALICE
    assert (
        (await site.bob.get(NOTES)).json["totalItems"] == (await site.vera.get(NOTES)).json["totalItems"] == 1
    )
    (
        await send(site.alice, delete(bobs["id"], MEMBERS), update(veras["id"], MEMBERS, user=BOB), note)
    ).expect(200)
    (await site.vera.get(NOTES)).expect(403)
    assert (await site.bob.get(NOTES)).json["totalItems"] == 2


async def test_nothing_follows_the_loss_of_ones_own_seat(site):
    _, bobs = bodies(await send(site.alice, create(SPACES, id=SPACE), seat(BOB)))
    leave, note = delete(bobs["id"], MEMBERS), create(NOTES, space=SPACE)

    reply = await send(site.bob, leave, note)

    assert failure(reply) == (1, 403, "unsupported") and "your own seat" in why(reply)
    (await send(site.bob, note, leave)).expect(200)
    (await site.bob.get(NOTES)).expect(403)
