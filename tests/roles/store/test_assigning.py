"""What a tenant's admin may hand on through the role API."""

from tests.admin.support import admin_site

ROUTES = """
routes:
  - { match: GET /api/health, allow: [admin, viewer] }
roles:
  writer: { permissions: { posts: { read: true } } }
"""


async def test_a_role_that_opens_a_custom_route_is_assigned_only_by_who_may_use_it(payload, tmp_path, ids):
    async with admin_site(payload, tmp_path, ROUTES) as site:
        member = f"{site.acme}/members/{ids.tara}"
        for role in ("admin", "viewer", "editor"):  # An editor inherits from viewer.
            reply = await site.api("tara").put(member, {"role": role})
            assert "GET /api/health" in reply.expect(403, "action_denied").text
        (await site.api("tara").put(member, {"role": "writer"})).expect(201)
        (await site.tara.get("/api/health")).expect(403)

        (await site.api("root").put(member, {"role": "viewer"})).expect(200)
        (await site.tara.get("/api/health")).expect(200)
        (await site.api("tara").put(f"{site.acme}/members/{ids.nora}", {"role": "editor"})).expect(201)
