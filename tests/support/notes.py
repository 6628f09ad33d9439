"""A small site for tests of what surrounds the policy: json-server with notes of two organisations."""

import time

import jwt

from tests.roles.support import merged, parse

SECRET = "a-secret-of-thirty-two-characters"
NOTES = [
    {"id": 1, "org": 1, "title": "a", "cost": 5, "open": True},
    {"id": 2, "org": 1, "title": "b", "cost": 6, "open": False},
    {"id": 3, "org": 2, "title": "c", "cost": 7, "open": True},
]
ROUTES = f"""
version: 1
decision_log: false
upstream: {{ url: "${{CMS_URL}}", dialect: rest, preset: json-server }}
auth:
  - jwt: {{ secret: {SECRET} }}
    user: sub
    roles: roles
    tenant: org
    memberships: {{ list: seats, tenant: org, roles: roles }}
tenancy: {{ select: {{ header: X-Org }} }}
collections: {{ notes: {{ tenant: org }} }}
roles:
  visitor:
    public: true
    permissions: {{ notes: {{ read: {{ filter: {{ open: true }}, fields: [title] }} }} }}
  editor:
    permissions: {{ notes: {{ read: true, create: true, update: true }} }}
  importer: {{ inherits: [editor] }}
  staff: {{ inherits: [editor], all_tenants: true }}
"""


def routes(*pieces: str | dict) -> dict:
    result = parse(ROUTES)
    for piece in pieces:
        result = merged(result, parse(piece) if isinstance(piece, str) else piece)
    return result


def token(sub="7", org=1, roles=("editor",), **claims) -> str:
    return jwt.encode({"sub": sub, "org": org, "roles": roles, "exp": time.time() + 3600, **claims}, SECRET)
