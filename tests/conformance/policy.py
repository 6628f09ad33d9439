"""Policies and callers in the model's names, and their translation for one upstream."""

import time
from dataclasses import dataclass, field
from typing import Any

import jwt

from .driver import Driver, Json
from .model import FIELDS, TARGETS
from .operations import Feature

JWT_SECRET = "conformance-suite-signing-secret-0123456789"


@dataclass(frozen=True)
class Caller:
    """`roles` are held in each of `tenants`; a membership's roles in its own tenant. No user is a guest."""

    user: str | None = None
    roles: tuple[str, ...] = ()
    tenants: tuple[str, ...] = ()
    memberships: dict[str, tuple[str, ...]] = field(default_factory=dict)
    claims: Json = field(default_factory=dict)
    selected: str | None = None


GUEST = Caller()
ANN = Caller("ann", memberships={"north": ("member",)})


@dataclass(frozen=True)
class Policy:
    """`roles` as in a routes file. `articles` adds to that collection's settings, `top` to the whole file."""

    roles: Json
    articles: Json = field(default_factory=dict)
    top: Json = field(default_factory=dict)
    sources: tuple[Json, ...] = ()  # Each as `memberships` under `role_sources`.


def member(**permissions: Json) -> Policy:
    """A policy with the one role that `ANN` holds."""
    return Policy({"member": {"permissions": permissions}})


def headers_for(driver: Driver, caller: Caller, *, lifetime: int = 600, secret: str = JWT_SECRET) -> Json:
    headers = {"X-Tenant": str(driver.id("orgs", caller.selected))} if caller.selected else {}
    if caller.user is None:
        return headers
    claims = {
        "uid": driver.id("authors", caller.user),
        "exp": int(time.time()) + lifetime,
        "held": caller.roles,
        "orgs": [driver.id("orgs", key) for key in caller.tenants],
        "seats": [{"org": driver.id("orgs", key), "held": held} for key, held in caller.memberships.items()],
        **caller.claims,
    }
    return {**headers, **driver.credential(jwt.encode(claims, secret, "HS256"))}


def routes_file(driver: Driver, policy: Policy) -> Json:
    held = [name for name in FIELDS if name != "files" or Feature.FILES not in driver.lacks]
    collections = {driver.collection(name): driver.collection_settings(name) for name in held}
    for key, value in policy.articles.items():
        translated = _filter(driver, "articles", value) if key == "shared" else value
        collections[driver.collection("articles")][key] = translated
    return {
        "version": 1,
        "upstream": {"url": "${CMS_URL}", **driver.upstream_settings()},
        "auth": [
            {
                "jwt": {"secret": JWT_SECRET},
                "collection": driver.collection("authors"),
                "user": "uid",
                "roles": "held",
                "tenant": "orgs",
                "memberships": {"list": "seats", "tenant": "org", "roles": "held"},
            }
        ],
        "tenancy": {"select": {"header": "X-Tenant"}},
        "collections": collections,
        "roles": {name: _role(driver, role, held) for name, role in policy.roles.items()},
        "role_sources": [{"memberships": _source(driver, each), "ttl": "1h"} for each in policy.sources],
        **policy.top,
    }


def _source(driver: Driver, source: Json) -> Json:
    name = source["collection"]
    paths = {key: driver.path(name, source[key]) for key in ("user", "tenant", "roles") if key in source}
    filter = {"filter": _filter(driver, name, source["filter"])} if "filter" in source else {}
    return (
        source
        | paths
        | filter
        | {"collection": driver.collection(name), "headers": dict(driver.direct_headers())}
    )


def _role(driver: Driver, role: Json, held: list[str]) -> Json:
    if "permissions" not in role:
        return role
    permissions = {
        driver.collection(collection): {
            action: _permission(driver, collection, permission) for action, permission in actions.items()
        }
        for collection, actions in role["permissions"].items()
        if collection in held
    }
    return role | {"permissions": permissions}


def _permission(driver: Driver, collection: str, permission: Any) -> Any:
    if isinstance(permission, bool):
        return permission
    if isinstance(permission, list):
        return [_permission(driver, collection, rule) for rule in permission]
    translate = {"filter": _filter, "check": _filter, "set": _filter, "fields": _fields}
    rule = {
        key: translate[key](driver, collection, value) if key in translate else value
        for key, value in permission.items()
    }
    if "unless_referenced_by" in rule:
        places = [place.split(".") for place in rule["unless_referenced_by"]]
        rule["unless_referenced_by"] = [f"{driver.collection(c)}.{driver.path(c, f)}" for c, f in places]
    return rule


def _filter(driver: Driver, collection: str, filter: Json) -> Json:
    translated: Json = {}
    for path, test in filter.items():
        if path in ("$and", "$or"):
            translated[path] = [_filter(driver, collection, part) for part in test]
        elif path.startswith("$CLAIM."):
            translated[path] = test
        else:
            translated[driver.path(collection, path)] = _operand(driver, collection, path, test)
    return translated


def _test(driver: Driver, collection: str, path: str, operator: str, operand: Any) -> Any:
    if operator in ("$some", "$none"):
        target = TARGETS.get(path.rpartition(".")[2])
        return _filter(driver, target, operand) if target else operand  # An array's fields keep their names.
    return operand if operator == "$can" else _operand(driver, collection, path, operand)


def _operand(driver: Driver, collection: str, path: str, operand: Any) -> Any:
    if isinstance(operand, dict):
        return {name: _test(driver, collection, path, name, value) for name, value in operand.items()}
    if isinstance(operand, str) and operand.startswith("$FIELD."):
        return "$FIELD." + driver.path(collection, operand.removeprefix("$FIELD."))
    if isinstance(operand, list):
        return [_operand(driver, collection, path, value) for value in operand]
    if isinstance(operand, str) and not operand.startswith("$"):
        return driver.value(collection, path, operand)
    return operand


def _fields(driver: Driver, collection: str, fields: Any) -> Any:
    if isinstance(fields, list):
        return [
            name for path in fields for name in (["*"] if path == "*" else driver.paths(collection, path))
        ]
    translated = {
        key: _fields(driver, collection, paths)
        for key, paths in fields.items()
        if key in ("include", "exclude")
    }
    if "mask" in fields:
        translated["mask"] = {driver.path(collection, path): mask for path, mask in fields["mask"].items()}
    if "when" in fields:
        translated["when"] = {
            name: _sibling_filter(driver, collection, path, test)
            for path, test in fields["when"].items()
            for name in driver.paths(collection, path)
        }
    return translated


def _sibling_filter(driver: Driver, collection: str, path: str, test: Json) -> Json:
    holder = path.rpartition(".")[0]
    if not holder:
        return _filter(driver, collection, test)
    return {driver.path(collection, f"{holder}.{name}").rpartition(".")[2]: v for name, v in test.items()}
