"""A caller in more tenants than one of PocketBase's filters can name."""

import time

import jwt

SECRET = "s" * 32
ROUTES = {
    "version": 1,
    "upstream": {"url": "${CMS_URL}", "dialect": "pocketbase"},
    "auth": [{"jwt": {"secret": SECRET}, "roles": "roles", "tenant": "tenants"}],
    "limits": {"id_query_rows": 200},
    "collections": {"memos": {"tenant": "team"}},
    "roles": {"reader": {"permissions": {"memos": {"read": True}}}},
}


async def test_other_tenants_rows_count_towards_no_limit(start, pocketbase):
    teams = [f"{number:015}" for number in range(260)]
    pocketbase.define("memos", [{"name": "team", "type": "text"}])
    for team in teams:
        pocketbase.create("memos", team=team)
    claims = {"sub": "u", "roles": ["reader"], "tenants": teams[100:], "exp": time.time() + 600}
    reader = (await start(ROUTES)).gateway.client(jwt.encode(claims, SECRET))

    listed = (await reader.get("/api/collections/memos/records", sort="team", perPage=500)).expect(200).json

    assert [row["team"] for row in listed["items"]] == teams[100:]
    assert listed["totalItems"] == 160
