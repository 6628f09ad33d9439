"""A user or a file has a number and a documentId, and one lock."""

import pytest

from tests.engine.locks.support import under_way

pytestmark = pytest.mark.slow


async def test_an_admin_and_a_user_wait_for_each_other(extend, strapi, numbers):
    site, target = await extend("limits: {lock_wait: 0.1s}"), f"/api/users/{numbers.erin}"

    async with under_way(site.gateway.relay, site.erin.put(target, {"bio": "First"})):
        for spelling in (target, f"/api/users/0{numbers.erin}"):
            (await site.root.put(spelling, {"bio": "Second"})).expect(503, "row_locked")
        (await site.root.put(f"/api/users/{numbers.vera}", {"bio": "Other"})).expect(200)

    assert (await strapi.direct.get(target)).json["bio"] == "First"


async def test_a_custom_route_by_document_id_waits_for_a_write_by_number(extend, strapi, numbers):
    route = "routes: [{match: 'POST /api/users/{id}/ban', collection: users, action: update}]"
    site, target = await extend("limits: {lock_wait: 0.1s}", route), f"/api/users/{numbers.erin}"
    document = (await strapi.direct.get(target)).json["documentId"]

    async with under_way(site.gateway.relay, site.root.put(target, {"bio": "First"})):
        (await site.root.post(f"/api/users/{document}/ban")).expect(503, "row_locked")
