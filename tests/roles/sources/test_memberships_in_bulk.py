"""Payload's bulk writes. Each of its role documents is a seat here: its users hold the role that it names."""

import pytest

SOURCE = """
role_sources: [{ memberships: { collection: roles, user: users, tenant: tenant, roles: name }, ttl: 1h }]
collections: { roles: { tenant: tenant, relations: { tenant: tenants, users: users } } }
roles: { boss: { admin: tenant } }
"""


async def roles_in(client, tenant):
    held = (await client.get("/_gateway/me")).expect(200).json["roles"]
    return [role["name"] for role in held if role["tenant"] == tenant]


@pytest.mark.parametrize("writer", ["root", "gina"])
async def test_a_bulk_write_counts_at_once(replica, payload, ids, writer):
    await payload.create("roles", {"name": "boss", "tenant": ids.a, "users": [ids.gina]})
    await payload.create("roles", {"name": "viewer", "tenant": ids.a, "users": [ids.nora]})
    site = await replica(SOURCE)
    client, noras = getattr(site, writer), {"users": {"in": [ids.nora]}}
    assert "viewer" in await roles_in(site.nora, ids.a)

    (await client.patch("/api/roles", {"name": "boss"}, where=noras)).expect(200)
    assert "boss" in await roles_in(site.nora, ids.a)

    (await client.delete("/api/roles", where=noras)).expect(200)
    assert not {"viewer", "boss"} & set(await roles_in(site.nora, ids.a))
    with site.gateway.recording() as received:
        await roles_in(client, ids.a)
    assert received == []
