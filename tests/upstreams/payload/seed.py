"""The rows that every test starts from. Each id is in `payload.ids` under the name given here.

A value that the example policy hides from viewers contains SECRET, so one search finds any leak.
"""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from tests.upstreams.payload.cms import PASSWORD, Payload, running_payload

PAST = "2020-01-01T00:00:00.000Z"
FUTURE = "2999-01-01T00:00:00.000Z"

# name: (roles held everywhere, the role held in each tenant)
USERS = {
    "root": (["admin"], {}),
    "alice": ([], {"a": "editor", "b": "viewer"}),
    "erin": ([], {"a": "editor"}),
    "vera": ([], {"a": "viewer"}),
    "bob": ([], {"b": "editor"}),
    "tara": ([], {"a": "tenant-admin"}),
    "audrey": (["auditor"], {}),
    "hank": (["hr"], {}),
    "gina": (["agent"], {}),
    "nora": ([], {}),
}
# Their ids, 1 and 2, are also those of root and alice.
CUSTOMERS = ["carol", "dave"]

# name: (tenant, author, status, Payload's _status, publishedAt)
POSTS = {
    "a_public": ("a", "alice", "published", "published", PAST),
    "a_scheduled": ("a", "erin", "published", "published", FUTURE),
    "a_alices": ("a", "alice", "draft", "published", None),
    "a_erins": ("a", "erin", "draft", "published", None),
    "a_unpublished": ("a", "alice", "draft", "draft", None),
    "b_public": ("b", "bob", "published", "published", PAST),
    "b_bobs": ("b", "bob", "draft", "published", None),
}


@contextmanager
def seeded_payload(folder, *args, **kwargs):
    """`running_payload`, holding these rows."""
    with running_payload(folder, *args, **kwargs) as server:
        # In a thread, because a test's event loop may already be set in this one.
        with ThreadPoolExecutor(1) as thread:
            thread.submit(asyncio.run, seed(server)).result()
        yield server


async def seed(payload: Payload) -> None:
    ids = vars(payload.ids)

    async def add(name: str, collection: str, data: dict) -> None:
        ids[name] = (await payload.create(collection, data))["id"]

    async def add_account(name: str, collection: str, data: dict) -> None:
        email = f"{name}@example.com"
        await add(name, collection, {"name": name.title(), "email": email, "password": PASSWORD, **data})
        payload.tokens[name] = await payload.login(email, collection=collection)

    for tenant, name in {"a": "Acme", "b": "Bolt"}.items():
        await add(tenant, "tenants", {"name": name, "slug": tenant, "billingNotes": f"SECRET bill {tenant}"})
        await add(f"{tenant}_news", "categories", {"tenant": ids[tenant], "name": f"{name} news"})
        logo = await payload.upload(f"{tenant}.txt", f"{name} logo".encode(), {"tenant": ids[tenant]})
        ids[f"{tenant}_logo"] = logo["id"]

    for name, (roles, memberships) in USERS.items():
        tenants = [{"tenant": ids[tenant], "roles": [role]} for tenant, role in memberships.items()]
        await add_account(name, "users", {"roles": roles, "tenants": tenants})
    for name in CUSTOMERS:
        await add_account(name, "customers", {"creditNote": f"SECRET credit {name}"})

    for views, (name, (tenant, author, status, cms_status, published_at)) in enumerate(POSTS.items(), 1):
        post = {
            "title": name,
            "tenant": ids[tenant],
            "author": ids[author],
            "status": status,
            "_status": cms_status,
            "publishedAt": published_at,
            "views": views,
            "internalNotes": f"SECRET notes {name}",
            "meta": {"description": f"About {name}", "privateNote": f"SECRET meta {name}"},
            "links": [
                {"label": "home", "url": "/", "privateNote": f"SECRET link {name}"},
                {"label": "internal", "url": "/wiki"},
            ],
            "layout": [
                {"blockType": "quote", "text": "Quoted", "privateNote": f"SECRET block {name}"},
                {"blockType": "profile", "text": "Written by", "user": ids[author]},
            ],
            "categories": [ids[f"{tenant}_news"]],
            "cover": ids[f"{tenant}_logo"],
        }
        await add(name, "posts", post)

    settings = {"siteName": "Example", "internalNotes": "SECRET settings", "owner": ids["root"]}
    (await payload.direct.post("/api/globals/settings", settings)).expect(200)
