"""The endpoints behind the editor's pages: they tell an admin nothing that the proxy would not."""

import pytest

from gateway.admin.spelling import spell_role
from gateway.config import compile_permissions
from gateway.policy.model.rules import Action
from tests.admin.support import READ_POSTS, hidden, paths
from tests.roles.support import settings_for


async def preview(site, collection, actions, **more):
    body = {"collection": collection, "role": "r", "permissions": {collection: actions}, **more}
    return await site.api("tara").post(f"{site.editor}/preview", body)


async def test_the_page_comes_with_a_strict_policy_and_can_be_revalidated(site):
    page = (await site.api().get("/")).expect(200)
    policy = page.headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy and "frame-ancestors 'none'" in policy and "unsafe" not in policy
    (await site.api().get("/", headers={"If-None-Match": page.headers["ETag"]})).expect(304)
    assert (await site.api().get("/static/js/main.js")).headers["Content-Type"].startswith("text/javascript")
    (await site.api().get("/static/missing.js")).expect(404)


async def test_the_tree_holds_sampled_linked_and_named_paths_and_no_value(site):
    reply = (await site.api("tara").get(f"{site.editor}/collections")).expect(200)
    found = {each["name"]: paths(each["fields"]) for each in reply.json["collections"]}
    assert {"title", "meta.privateNote", "links.url", "layout.user", "related", "id"} <= found["posts"]
    assert "password" in found["users"] and not {"hash", "salt"} & found["users"]
    assert found["categories"] >= {"posts"} and "posts.docs" not in found["categories"]
    assert "siteName" in found["settings"] and "internalNotes" not in found["settings"]
    assert "SECRET" not in reply.text


async def test_the_preview_marks_what_the_role_would_not_get(site, ids):
    fields = {"exclude": ["meta", "layout.privateNote"], "when": {"links.url": {"label": "home"}}}
    shown = (await preview(site, "posts", {"read": {"fields": fields}}, document=str(ids.a_public))).json
    assert (shown["document"], shown["visible"]) == (str(ids.a_public), True)
    assert hidden(shown["fields"]) == {"meta", "layout.privateNote", "links.url"}
    (links,) = (node["children"] for node in shown["fields"] if node["name"] == "links")
    assert [hidden(row["children"]) for row in links] == [set(), {"links.url"}]

    nothing = (await preview(site, "posts", {})).json
    assert not nothing["visible"] and all(node["hidden"] for node in nothing["fields"])


async def test_a_member_is_previewed_with_their_other_roles_in_this_tenant_only(site, ids):
    root, draft = site.api("root"), {"read": {"fields": ["views"]}}
    notes = {"posts": {"read": {"fields": ["internalNotes"]}}}
    for tenant, name in (("/api/tenants/-", "notes"), (site.bolt, "bolts")):
        (await root.put(f"{tenant}/roles/{name}", {"permissions": notes})).expect(201)
        for user in (ids.vera, ids.bob):
            (await root.put(f"{tenant}/members/{user}", {"role": name})).expect(201)
    await site.store("r", READ_POSTS, "vera", "bob")

    async def as_member(user):
        more = {"user": str(user), "member": True, "document": str(ids.a_public)}
        return (await preview(site, "posts", draft, **more)).expect(200).json

    shown, outsider = await as_member(ids.vera), await as_member(ids.bob)
    await site.store("r", {"posts": draft})
    real = (await site.vera.get(f"/api/posts/{ids.a_public}", depth=0)).json
    assert {node["name"] for node in shown["fields"] if not node["hidden"]} == real.keys()
    assert "internalNotes" in real and "meta.privateNote" in hidden(shown["fields"])
    assert (sorted(shown["also"]), shown["unknown"]) == (["notes", "viewer"], [])
    assert (outsider["also"], outsider["unknown"]) == ([], ["account"])


@pytest.mark.parametrize("is_the_document", [True, False])
async def test_the_preview_has_a_members_claims_or_says_that_it_lacks_them(start_site, ids, is_the_document):
    memberships = {"list": "tenants", "tenant": "tenant", "roles": "roles"}
    provider = {"upstream": {"ttl": "0s"}, "collection": "users", "memberships": memberships}
    site = await start_site({"auth": [provider]} if is_the_document else {})
    by_claim = {"read": {"filter": {"$CLAIM.email": "vera@example.com"}}}
    more = {"user": str(ids.vera), "member": True, "document": str(ids.a_erins)}
    shown = (await preview(site, "posts", by_claim, **more)).json
    assert (shown["visible"], shown["unknown"]) == ((True, []) if is_the_document else (False, ["claims"]))


async def test_the_preview_marks_the_rows_that_a_back_reference_would_lack(site):
    permissions = {"categories": {"read": True}, "posts": {"read": {"filter": {"title": "a_public"}}}}
    await site.store("r", permissions, "nora")
    shown = (await preview(site, "categories", {}, permissions=permissions)).json
    (rows,) = (node["children"] for node in shown["fields"] if node["name"] == "posts")
    real = (await site.nora.get(f"/api/categories/{shown['document']}", depth=0)).json["posts"]["docs"]
    assert [row["value"] for row in rows if not row["hidden"]] == [f"#{key}" for key in real]
    assert 0 < len(real) < len(rows)


async def test_the_preview_holds_nothing_that_the_admin_may_not_read(site, ids):
    reply = (await preview(site, "posts", READ_POSTS["posts"], document=str(ids.b_bobs))).expect(200)
    assert "a_public" in reply.text and "b_bobs" not in reply.text and "b_public" not in reply.text
    for role in ("admin", "auditor", "public"):
        body = {"role": role, "source": "file"}
        posts = await site.api("tara").post(f"{site.editor}/preview", body | {"collection": "posts"})
        assert "a_public" in posts.text and "b_public" not in posts.text
        settings = body | {"collection": "settings"}
        assert (await site.api("tara").post(f"{site.editor}/preview", settings)).json["document"] is None
        assert "SECRET settings" in (await site.api("root").post(f"{site.editor}/preview", settings)).text
    as_bob = await site.api("tara").post(
        f"{site.editor}/preview",
        {
            "collection": "users",
            "role": "admin",
            "source": "file",
            "user": str(ids.bob),
            "document": str(ids.bob),
        },
    )
    assert "Vera" in as_bob.text
    assert "Bob" not in as_bob.text and "bob@" not in as_bob.text


async def test_the_preview_takes_no_draft_that_could_not_be_saved(site):
    prying = {"read": {"filter": {"author.email": "bob@example.com"}}}
    (await preview(site, "posts", prying)).expect(400, "invalid")
    (await preview(site, "nothing", {})).expect(404)
    for wrong in ({"role": 1}, {"user": []}, {"user": {"a": 1}}, {"source": "x"}, {"permissions": None}):
        body = {"collection": "posts", "role": "r", "permissions": {}} | wrong
        assert (await site.api("tara").post(f"{site.editor}/preview", body)).status in (400, 404), wrong


async def test_the_previewed_user_is_no_way_to_guess_at_what_the_admin_may_not_read(start_site, payload, ids):
    guessing = {"settings": {"read": {"filter": {"internalNotes": {"$gt": "$CURRENT_USER"}}}}}
    roles = {"guesser": {"permissions": guessing}}
    roles["tenant-admin"] = {"permissions": {"settings": {"read": {"fields": ["siteName"]}}}}
    site = await start_site({"roles": roles})
    await payload.update("posts", ids.a_public, {"author": ids.bob})

    def reading(where):
        return {
            "role": "r",
            "permissions": {"posts": {"read": {"filter": where}}, "categories": {"read": True}},
        }

    async def ask(admin, user, collection, role):
        return await site.api(admin).post(
            f"{site.editor}/preview", {"collection": collection, "user": user, **role}
        )

    by_email = reading({"author.email": "$CURRENT_USER"})
    for case in (
        ("posts", by_email),
        ("categories", by_email),
        (
            "posts",
            reading({"$or": [{"views": -1}, {"author.tenants.tenant.name": {"$gte": "$CURRENT_USER"}}]}),
        ),
        ("settings", {"role": "guesser", "source": "file"}),
    ):
        for guess in ("bob@example.com", "Bolt", str(ids.bob)):
            assert "may read" in (await ask("tara", guess, *case)).expect(403).text
        for admin, user in (("tara", ids.vera), ("tara", ids.tara), ("root", ids.bob)):
            (await ask(admin, str(user), *case)).expect(200)

    own_rows = (await ask("tara", str(ids.bob), "posts", reading({"author": "$CURRENT_USER"}))).expect(200)
    assert [each["name"] for each in own_rows.json["documents"] if each["visible"]] == ["a_public"]


async def test_shadow_mode_shows_a_tenants_admin_no_other_tenant(start_site):
    site = await start_site({"mode": "shadow"})
    reply = await preview(site, "posts", {"read": {"fields": ["title"]}})
    assert "a_public" in reply.text and "b_public" not in reply.text
    assert "internalNotes" in hidden(reply.json["fields"])
    users = (await site.api("tara").get(f"{site.editor}/users")).text
    assert "Vera" in users and "Bob" not in users


async def test_users_are_those_that_the_admin_may_read(site, ids):
    await site.store("r", {}, "bob")
    target = f"{site.editor}/users"

    async def names(user, /, **query):
        return {
            each["name"] for each in (await site.api(user).get(target, **query)).expect(200).json["users"]
        }

    assert await names("tara") == {"Alice", "Erin", "Vera", "Tara"}
    for query in ({"search": "bob@example.com"}, {"user": str(ids.bob)}):
        assert (await names("tara", **query), await names("root", **query)) == (set(), {"Bob"})


@pytest.mark.parametrize(
    "body",
    [
        {},
        {"email": "a"},
        {"email": 1, "password": "x"},
        {"email": "a", "password": "x", "collection": "posts"},
    ],
)
async def test_a_malformed_sign_in_never_reaches_the_cms(site, body):
    (await site.api().post("/api/editor/sign-in", body)).expect(400)
    (await site.api().post("/api/editor/sign-in", {"token": "nöt a token"})).expect(401)
    assert site.gateway.upstream_requests == []


def test_a_file_role_is_spelled_as_permissions_that_compile_to_the_same_rules(tmp_path):
    odd = {
        "posts": {
            "read": {
                "filter": {"title": "$$5", "views": {"$gt": 1, "$ne": None}, "status": {"$in": "$CLAIM.a.b"}},
                "fields": {
                    "include": ["meta"],
                    "exclude": ["meta.privateNote"],
                    "when": {"title": {"views": 1}},
                },
            },
            "update": {"filter": {"status": {"$in": []}}, "check": True, "set": {"tags": ["$NOW", "$$x"]}},
            "create": {"blind": True, "fields": []},
        },
        "users": {"read": True, "update": {"fields": ["*", "roles"]}},
    }
    policy = settings_for(tmp_path, {"roles": {"odd": {"permissions": odd}}}).policy

    def meaning(rule):
        return rule.filter, rule.fields, rule.check, rule.set, rule.blind, rule.unless_referenced_by

    for name in ("odd", "viewer", "public"):
        role = policy.roles[name]
        again = compile_permissions(spell_role(role, policy.collections), policy.collections, role=name)
        for key, permissions in role.permissions.items():
            for action, rules in permissions.items():
                assert [*map(meaning, again[key][action])] == [*map(meaning, rules)]
                assert all(
                    set(new.named) >= set(old.named)
                    for new, old in zip(again[key][action], rules, strict=True)
                )
    assert len(spell_role(policy.roles["editor"], policy.collections)["posts"][Action.READ]) == 3
