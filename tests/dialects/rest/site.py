"""The rows that the example routes files are tried on, and ways to vary those files."""

import time
from pathlib import Path

import aiohttp
import jwt
from ruamel.yaml import YAML

CONFIG = Path(__file__).parents[3] / "config"
SECRET = "test-only-secret-of-at-least-32-bytes"
ENV = {"JWT_SECRET": SECRET}
PASSWORD = "correct horse battery"


def _post(n: int) -> dict:
    """Odd posts are in tenant 1 and even ones in tenant 2. Every third is a draft."""
    tenant = 2 - n % 2
    status = "live" if n % 3 else "draft"
    values = {"title": f"Post {n}", "status": status, "views": n, "notes": f"hush-{n}", "tags": ["a", "b"]}
    return {"id": n, **values, "tenantId": tenant, "userId": tenant}


DATABASE = {
    "tenants": [{"id": n, "name": f"T{n}"} for n in (1, 2)],
    "users": [{"id": n, "name": f"u{n}", "password": f"hush-pw{n}", "tenantId": n} for n in (1, 2)],
    "posts": [_post(n) for n in range(1, 21)],
    "comments": [
        {"id": n, "body": f"c{n}", "postId": post, "tenantId": tenant}
        for n, (post, tenant) in enumerate([(1, 1), (1, 2), (2, 2)], 1)
    ],
    "logs": [{"id": n, "line": f"hush-{n}"} for n in (1, 2, 3)],
    "profile": {"name": "Blog", "key": "hush-key"},
}
OWN_POSTS = list(range(1, 21, 2))


async def restore_database(direct) -> None:
    held = (await direct.get("/db")).json
    if held == DATABASE:
        return
    await direct.put("/profile", DATABASE["profile"])
    lists = {name: rows for name, rows in DATABASE.items() if isinstance(rows, list)}
    for name in reversed(lists):
        for row in held[name]:
            await direct.delete(f"/{name}/{row['id']}")
    for name, rows in lists.items():
        for row in rows:
            (await direct.post(f"/{name}", row)).expect(201)


async def seed_django(direct) -> None:
    """Notes 1 to 30 are in org 1, Ann's odd and Bob's even. The rest are Cat's. Every third is private."""
    for name in ("north", "south"):
        (await direct.post("/api/orgs/", {"name": name, "secret": "hush"})).expect(201)
    for name, org, role in (("ann", 1, "writer"), ("bob", 1, "reader"), ("cat", 2, "writer")):
        user = {"username": name, "email": f"{name}@example.com", "password": PASSWORD}
        (await direct.post("/api/users/", user | {"org": org, "role": role})).expect(201)
    for n in range(1, 36):
        org, owner = (1, 2 - n % 2) if n <= 30 else (2, 3)
        note = {
            "org": org,
            "owner": owner,
            "body": f"note {n:02}",
            "private": n % 3 == 0,
            "data": {"k": "hush"},
        }
        (await direct.post("/api/notes/", note)).expect(201)


async def seed_newsroom(direct) -> None:
    """Article 6 and the other rows with id 3 are in org 2, the rest in org 1. Odd articles are live."""
    for n, org in ((1, 1), (2, 1), (3, 2)):
        (await direct.post("/api/authors/", {"org": org, "name": f"author {n}", "salary": 7000 + n})).expect(
            201
        )
        (await direct.post("/api/labels/", {"org": org, "name": f"label {n}", "secret": "hush"})).expect(201)
        parts = upload(("org", f"/stock/orgs/{org}/"), ("name", f"file {n}"), name=f"f{n}.txt")
        (await direct.post("/stock/files/", data=parts)).expect(201)
    for n, author in enumerate((1, 2, 3, 1, 1, 3), 1):
        article = {
            "org": 1 + n // 6,
            "author": author,
            "labels": [1, 3],
            "title": f"T{n}",
            "secret": f"hush{n}",
        }
        (await direct.post("/api/articles/", article | {"state": "live" if n % 2 else "draft"})).expect(201)
    for org in (1, 1, 2):
        (await direct.post("/api/comments/", {"org": org, "article": 1, "secret": "hush"})).expect(201)


def upload(*texts, name="new.txt") -> aiohttp.FormData:
    """A form whose part `file` holds its own name."""
    form = aiohttp.FormData(texts, quote_fields=False)
    form.add_field("file", name.encode(), filename=name)
    return form


def token(role: str, user: int = 1, tenant=1, **claims) -> str:
    claims |= {"sub": str(user), "roles": [role], "tenant": tenant, "exp": int(time.time()) + 600}
    return jwt.encode(claims, SECRET, "HS256")


def example(name: str, *, permissions=None, upstream=None, collections=None, **top) -> dict:
    """An example routes file that takes `token`s. With `permissions`, it has the one role `member`."""
    routes = YAML(typ="safe").load(CONFIG / f"{name}.yaml")
    home = "authors" if name == "jsonapi" else "users"
    routes["auth"] = [{"jwt": {"secret": SECRET}, "collection": home, "roles": "roles", "tenant": "tenant"}]
    routes["upstream"] |= {"auth_schemes": ["Bearer"], **(upstream or {})}
    for collection, settings in (collections or {}).items():
        routes["collections"][collection] = routes["collections"].get(collection, {}) | settings
    if permissions:
        routes["roles"] = {"member": {"permissions": permissions}}
    return routes | top


def ids(rows) -> list:
    return [row["id"] for row in rows]
