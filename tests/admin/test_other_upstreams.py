"""Sign-in, the tree, users and the preview on the upstreams that the browser tests do not use."""
# ruff: noqa: F401, F811 (the dialects' fixtures)

from contextlib import asynccontextmanager

import pytest

from gateway.config import load_settings
from gateway.runtime.server import running
from tests.admin.support import ADMIN, hidden, paths
from tests.dialects.pocketbase import site as pocketbase_site
from tests.dialects.pocketbase.conftest import filled_pocketbase, pocketbase
from tests.dialects.rest import site as rest_site
from tests.dialects.rest.conftest import django, django_server, json_server, json_server_url
from tests.dialects.strapi.conftest import seeded, strapi
from tests.dialects.strapi.site import routes_with
from tests.dialects.wordpress import site as wordpress_site
from tests.dialects.wordpress.conftest import seeded_wordpress, wordpress
from tests.roles.support import stored_in
from tests.support.client import Client
from tests.support.gateways import write_routes
from tests.upstreams.pocketbase import blog
from tests.upstreams.pocketbase.server import PASSWORD as POCKETBASE_PASSWORD
from tests.upstreams.strapi.cms import PASSWORD as STRAPI_PASSWORD


@asynccontextmanager
async def signed_in(routes, directory, env, credentials, wrong=None):
    routes = routes | ADMIN | stored_in("sqlite:///roles.db") | {"decision_log": False}
    async with running(load_settings(write_routes(routes, directory), env)) as server:
        anonymous = Client(server.admin_url)
        wrong = wrong or {key: value + "x" for key, value in credentials.items()}
        (await anonymous.post("/api/editor/sign-in", wrong)).expect(401)
        reply = (await anonymous.post("/api/editor/sign-in", credentials)).expect(200)
        yield anonymous.with_headers(reply.json["headers"])


async def tour(admin, collection, field):
    """Returns all that the editor was told."""
    me = (await admin.get("/api/editor/me")).expect(200)
    (tenant,) = me.json["tenants"]
    base = f"/api/editor/tenants/{tenant['id']}"
    tree = (await admin.get(f"{base}/collections")).expect(200)
    described = {each["name"]: each for each in tree.json["collections"]}
    assert not any(each["problem"] for each in described.values())
    assert field in paths(described[collection]["fields"])
    users = (await admin.get(f"{base}/users")).expect(200)
    assert me.json["user"] in [each["user"] for each in users.json["users"]]
    (found,) = (await admin.get(f"{base}/users", user=me.json["user"])).json["users"]
    assert found["name"] == me.json["name"]

    permissions = {name: {"read": True} for name, each in described.items() if each["scoped"]}
    permissions[collection] = {"read": {"fields": {"exclude": [field]}}}
    body = {"role": "r", "collection": collection, "permissions": permissions}
    preview = (await admin.post(f"{base}/preview", body)).expect(200)
    assert preview.json["visible"] and hidden(preview.json["fields"]) == {field}
    (await admin.post("/api/editor/sign-out")).expect(204)
    return "".join(reply.text for reply in (me, tree, users, preview))


@pytest.mark.parametrize("as_superuser", [False, True])
async def test_pocketbase(pocketbase, tmp_path, as_superuser):
    routes = pocketbase_site.example()
    if as_superuser:
        routes["upstream"]["headers"] = {"Authorization": pocketbase.superuser_token}
    credentials = {"email": "olga@example.com", "password": POCKETBASE_PASSWORD}
    async with signed_in(routes, tmp_path, {"CMS_URL": pocketbase.url}, credentials) as admin:
        told = await tour(admin, "posts", "notes")
    assert blog.ACME in told and blog.BOLT not in told
    assert "margin" not in told and "tokenKey" not in told  # Hidden in PocketBase.


async def test_django(django, tmp_path):
    auth = [{"upstream": {}, "collection": "users", "user": "id", "roles": "role", "tenant": "org"}]
    routes = rest_site.example(
        "django-rest", auth=auth, upstream={"auth_schemes": ["Token"]}, roles={"writer": {"admin": "tenant"}}
    )
    credentials = {"email": "ann", "password": rest_site.PASSWORD}
    async with signed_in(routes, tmp_path, {"CMS_URL": django.url}, credentials) as admin:
        told = await tour(admin, "notes", "data.k")
        (await admin.get("/api/editor/me")).expect(401)
    assert "north" in told and "south" not in told and "cat@" not in told


async def test_json_server_has_no_login_but_takes_a_token(json_server, tmp_path):
    routes = rest_site.example("json-server", roles={"owner": {"admin": "tenant"}})
    async with signed_in(
        routes, tmp_path, {"CMS_URL": json_server.url}, {"token": rest_site.token("owner")}
    ) as admin:
        assert (await admin.get("/api/editor/sign-in")).json == {"collections": []}
        told = await tour(admin, "posts", "notes")
    assert "Post 1" in told and '"Post 2"' not in told and "hush-pw" not in told


async def test_wordpress_takes_an_application_password_as_a_token(wordpress, tmp_path):
    routes = wordpress_site.routes(roles={"editor": {"admin": "tenant"}})
    credentials = {"token": wordpress.basic("sam")["Authorization"]}
    async with signed_in(
        routes, tmp_path, {"CMS_URL": wordpress.url}, credentials, {"token": "Basic c2FtOng="}
    ) as admin:
        told = await tour(admin, "posts", "meta.budget")
    assert "sales" in told and "legal" not in told


@pytest.mark.slow
async def test_strapi(strapi, tmp_path):
    env = {"CMS_URL": strapi.url, "STRAPI_TOKEN": strapi.api_token}
    credentials = {"email": "mona@example.com", "password": STRAPI_PASSWORD}
    async with signed_in(routes_with(), tmp_path, env, credentials) as admin:
        told = await tour(admin, "posts", "seo.note")
    assert "Launch" in told and "Foreign" not in told and "bob@" not in told and "hush-private" not in told
