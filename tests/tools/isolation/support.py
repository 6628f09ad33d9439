"""A routes file with no way across, for each test to open one."""

import re

from ruamel.yaml import YAML

from gateway.policy.model.values import overlay
from tests.tools.support import run

BASE = """
version: 1
upstream: { url: "http://127.0.0.1:1", dialect: pocketbase }
auth:
  - { upstream: {}, collection: users, user: id, roles: role, tenant: org }
collections:
  orgs: { tenant: id }
  users: { auth: true, tenant: org, relations: { org: orgs } }
  posts: { tenant: org, relations: { org: orgs, author: users } }
  plans: {}
roles:
  owner: { admin: tenant }
  member:
    permissions:
      posts: { read: true, create: true, update: true, delete: true }
      plans: { read: true }
"""


def routes(directory, *changes):
    """Writes BASE with each piece of YAML merged in."""
    yaml, path = YAML(typ="safe", pure=True), directory / "routes.yaml"
    yaml.default_flow_style, yaml.sort_base_mapping_type_on_output = False, False
    merged = {}
    for text in (BASE, *changes):
        merged = overlay(merged, yaml.load(text) or {})
    yaml.dump(merged, path)
    return path


def check(path, *options, env=None):
    return run("check", "--isolation", "-c", path, *options, env=env)


def open_ways(path, *options, env=None):
    result = check(path, *options, env=env)
    assert "ways across" in result.stdout, result.output
    names = set(re.findall(r"^OPEN  (.*)  \S+:\d+$", result.stdout, re.MULTILINE))
    assert result.exit_code == bool(names)
    return names


def role(permissions, flags=""):
    return f"roles: {{ r: {{ {flags + ',' * bool(flags)} permissions: {{ {permissions} }} }} }}"


def collection(text):
    return f"collections: {{ {text} }}"
