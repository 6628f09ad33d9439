"""Application passwords, a cookie with its nonce, and JWTs."""

import time
from base64 import b64encode

import jwt
import pytest

from tests.support.client import Client

from .site import LEGAL, SALES, SAM, ids, log_in, total

SECRET = "a-signing-secret-that-is-long-enough-0123456789"
PUBLIC = {"public": {"public": True, "permissions": {"posts": {"read": {"fields": ["title"]}}}}}


async def test_a_wrong_password_is_not_taken_for_a_guest(start):
    site = await start(roles=PUBLIC)
    assert total(await site.guest.get("/posts")) == 24
    for wrong in ("Basic " + b64encode(b"sam:sam-password").decode(), "Bearer abc"):
        (await site.guest.get("/posts", headers={"Authorization": wrong})).expect(401, "credential_invalid")
    assert (await site.sam.get("/users/me?context=edit")).json["roles"] == ["editor"]
    assert (await site.guest.get("/users/me")).expect(401).json["code"] == "rest_not_logged_in"


async def test_guests_list_no_users_unless_a_rule_says_so(site):
    (await site.guest.get("/users")).expect(401, "credential_required")
    assert ids(await site.sam.get("/users")) == [SAM]


async def test_a_move_to_another_department_holds_at_once(site):
    assert ids(await site.sam.get("/department")) == [SALES]
    (await site.admin.post(f"/users/{SAM}", {"meta": {"dept": LEGAL}})).expect(200)
    assert ids(await site.sam.get("/department")) == [LEGAL]


async def test_a_cookie_counts_only_with_its_nonce(site, wordpress, stored):
    cookie, nonce = await log_in(wordpress, "sam")
    browser = site.guest.with_headers({"Cookie": f"theme=dark; {cookie}"})
    (await browser.get("/posts")).expect(401, "credential_required")
    assert total(await browser.get("/posts", headers={"X-WP-Nonce": nonce})) == 12
    assert total(await browser.get(f"/posts?_wpnonce={nonce}")) == 12
    stale = await browser.get("/posts", headers={"X-WP-Nonce": "0123456789"})
    assert stale.expect(403).json["code"] == "rest_cookie_invalid_nonce"
    (await browser.post("/posts/101", {"title": "New"}, headers={"X-WP-Nonce": nonce})).expect(200)
    assert (await stored(101))["title"]["raw"] == "New"


async def test_only_the_credential_that_was_judged_goes_upstream(site, wordpress):
    """To WordPress the cookie would beat Basic."""
    cookie, nonce = await log_in(wordpress, "admin")
    for spelt in (cookie, cookie.replace("wordpress_", "wordpress.")):
        headers = {"Cookie": spelt, "X-WP-Nonce": nonce, "X_WP_Nonce": nonce}
        with site.gateway.recording() as sent:
            assert (await site.sam.get(f"/users/me?_wpnonce={nonce}", headers=headers)).json["id"] == SAM
        assert not [
            name for each in sent for name in each.headers if "nonce" in name.lower() or name == "Cookie"
        ]


@pytest.fixture
async def by_jwt(start, wordpress):
    """WordPress knows no JWT, so the gateway acts as a user of its own."""
    provider = {
        "jwt": {"secret": SECRET},
        "collection": "users",
        "user": "wp",
        "roles": "roles",
        "tenant": "dept",
    }
    own = {"filter": {"author": "$CURRENT_USER"}}
    roles = {
        "viewer": {"permissions": {"posts": {"read": True}, "users": {"read": True}}},
        "writer": {"permissions": {"posts": {"read": True, "update": own}}},
    }
    users = {"auth": True, "tenant": "meta.dept", "self": {"update": True}}
    site = await start(
        upstream={"headers": wordpress.basic("admin")},
        top={"auth": [provider]},
        roles=roles,
        collections={"users": users},
    )

    def by_jwt(role, user=SAM):
        claims = {"wp": user, "roles": [role], "dept": SALES, "exp": time.time() + 600}
        return Client(site.guest.url, {"Authorization": f"Bearer {jwt.encode(claims, SECRET)}"})

    return by_jwt


async def test_a_jwt_is_judged_by_its_claims(by_jwt):
    editor = by_jwt("editor")
    assert total(await editor.get("/posts?status=any")) == 14
    assert "budget" not in (await editor.post("/posts/101", {"title": "New"})).expect(200).json["meta"]
    (await editor.post("/posts/102", {"title": "New"})).expect(404)


async def test_a_list_is_no_other_spelling_of_an_option(by_jwt):
    viewer = by_jwt("viewer")
    for target in ("/posts/123?context[]=edit", "/users?context[0]=edit", "/posts?per_page[a]=1"):
        (await viewer.get(target)).expect(400, "malformed")
    (await viewer.get("/posts/123?context=view&_embed[]=author")).expect(200)


async def test_the_gateways_account_lends_a_reader_nothing(by_jwt, stored):
    viewer = by_jwt("viewer")
    assert total(await viewer.get("/posts?status=any")) == 12
    assert (await viewer.get("/posts/123")).json["content"]["rendered"] == ""
    (await viewer.get("/posts/123?context=edit")).expect(403, "action_denied")
    assert (await by_jwt("writer").get("/posts/123?context=edit")).json["password"] == "sesame"
    (await by_jwt("writer", user=4).get("/posts/123?context=edit")).expect(404)
    for query in ("context=edit", "search=example.test", "orderby=email"):
        assert ids(await viewer.get(f"/users?{query}")) == [SAM]
    (await viewer.get("/users/me")).expect(401)
    (await viewer.post("/users/me", {"password": "taken"})).expect(403, "unsupported")
    await viewer.post(f"/users/{SAM}", {"roles": ["administrator"]})
    assert (await stored(SAM, "users"))["roles"] == ["editor"]
