"""Masks, times, claim tests and page sizes in a tenant's stored role."""

from tests.dialects.payload.site import docs

RULE = {
    "filter": {"$CLAIM.email": {"$exists": True}, "createdAt": {"$gte": "$TODAY(-30d)"}},
    "fields": {"mask": {"title": {"first": 2}}},
}
PERMISSIONS = {"posts": {"read": RULE}}


async def test_a_tenants_role_takes_the_forms_and_stays_in_its_tenant(site, ids):
    tara, role = site.api("tara"), f"{site.acme}/roles/support"
    created = (await tara.put(role, {"permissions": PERMISSIONS, "max_page_size": 1})).expect(201)
    (await tara.put(f"{site.acme}/members/{ids.nora}", {"role": "support"})).expect(201)
    (post,) = docs(await site.nora.get("/api/posts", depth=0))
    assert (created.json["max_page_size"], post["tenant"], post["title"][:4]) == (1, ids.a, "a_**")

    assert (await tara.put(role, {"permissions": PERMISSIONS})).expect(200).json["max_page_size"] == 1
    for wrong in (0, True, "5", 10**30):
        (await tara.patch(role, {"permissions": {}, "max_page_size": wrong})).expect(400, "invalid")
    (await tara.patch(role, {"permissions": {}, "max_page_size": None})).expect(200)
    posts = docs(await site.nora.get("/api/posts", depth=0))
    assert len(posts) > 1 and {each["tenant"] for each in posts} == {ids.a}


async def test_a_tenants_role_cannot_test_a_time_beyond_its_rows(site):
    beyond = {"posts": {"read": {"filter": {"author.createdAt": {"$gte": "$NOW(-1d)"}}}}}
    reply = await site.api("tara").put(f"{site.acme}/roles/prying", {"permissions": beyond})
    assert "outside the tenant" in reply.expect(400).text
