"""A team app on PocketBase: spaces have an owner, and `members` says who else belongs where."""

from pathlib import Path

from gateway.config.problems import Report
from gateway.config.source import read_source

ROUTES = """
version: 1
upstream: { url: "${CMS_URL:-http://127.0.0.1:1}", dialect: pocketbase }
decision_log: false
auth: [{ upstream: { ttl: 1h }, collection: users }]
role_sources:
  - memberships:
      collection: members
      user: user
      tenant: space
      roles: role
      filter: { state: active }
      headers: &key { Authorization: "${CMS_KEY}" }
    ttl: 1h
  - memberships: { collection: spaces, user: owner, tenant: id, role: owner, headers: *key }
    ttl: 1h
collections:
  users: { auth: true }
  spaces: { tenant: id, relations: { owner: users } }
  members: { tenant: space, relations: { user: users, space: spaces } }
  tasks: { tenant: space, relations: { space: spaces } }
roles:
  user:
    authenticated: true
    permissions:
      users: { read: { fields: [name] } }
      spaces: { create: { set: { owner: $CURRENT_USER } } }
  viewer: { permissions: { spaces: { read: true }, tasks: { read: true } } }
  admin: { admin: tenant }
  owner: { inherits: [admin], permissions: { spaces: { delete: true }, users: { read: true } } }
"""


def routes() -> dict:
    return read_source(Path("routes.yaml"), Report(), ROUTES.encode())
