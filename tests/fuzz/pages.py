"""Random pages of posts, random rules for them, and exchanges that prune them."""

import json
from copy import deepcopy

from multidict import CIMultiDict

from gateway import jsonio
from gateway.config import load_settings
from gateway.engine.enforcer import Enforcer
from gateway.engine.routing import route_request
from gateway.messages import NO_BODY, Reply, Request
from gateway.policy.bind.permissions import Permissions
from gateway.policy.model.caller import Caller

URL = "http://127.0.0.1:9"
RELATIONS = {"author": "users", "readers": "users", "meta.image": "media", "links.owner": "users"}
PATHS = {
    "posts": "title author readers tags meta meta.note meta.image meta.seo meta.seo.note links "
    "links.note links.owner extra extra.note",
    "users": "name email boss profile profile.note",
    "media": "url alt",
}
ODD_VALUES = [
    None,
    7,
    "{text}",
    [],
    {},
    [1, {"note": "x"}],
    [[{"note": "x"}]],
    {"note": "x", "more": {"note": "x"}},
    {"id": 9, "tenant": 2, "name": "Stranger", "note": "x"},
    [{"id": 9, "tenant": 2, "name": "Stranger"}],
    {"relationTo": "users", "value": {"id": 9, "tenant": 2, "name": "Stranger"}},
    {"docs": [9], "hasNextPage": False},
    [{"id": "b", "blockType": "quote", "note": "x"}],
]


def user(random, depth=0):
    boss = user(random, depth + 1) if depth < 2 and random.random() < 0.3 else 4
    profile = {"note": "x", "bio": "y"}
    return {
        "id": 3,
        "tenant": random.choice([1, 1, 2]),
        "name": "Ann",
        "email": "a@b.c",
        "boss": boss,
        "profile": profile,
    }


def post(random, number):
    image = {"id": 5, "tenant": 1, "url": f"{URL}/api/media/file/a.png", "alt": "A"}
    return {
        "id": number,
        "tenant": 1,
        "title": "Title",
        "author": random.choice([user(random), user(random), None, 3]),
        "readers": [user(random) for _ in range(random.randrange(3))],
        "tags": ["a", "b"],
        "meta": {"note": "x", "image": random.choice([image, None]), "seo": {"note": "x", "words": "y"}},
        "links": [{"id": f"l{n}", "note": "x", "owner": user(random)} for n in range(random.randrange(3))],
    }


def objects_in(value):
    if type(value) is dict:
        yield value
    for child in value.values() if type(value) is dict else value if type(value) is list else ():
        yield from objects_in(child)


def flagged_posts(random):
    rows = [post(random, number) for number in range(1, random.randrange(2, 5))]
    for holder in objects_in(rows):
        holder["flag"] = random.random() < 0.6
    return rows


def damage(random, rows):
    holder = random.choice(list(objects_in(rows)))
    key = random.choice([*holder, "extra", "fans", "note", "tenant", "_status"])
    if key in holder and random.random() < 0.2:
        del holder[key]
    else:
        holder[key] = deepcopy(random.choice([*ODD_VALUES, 2, "draft"]))


def some_rules(random, name):
    paths, rules = PATHS[name].split(), []
    for _ in range(random.choice([1, 1, 2])):
        chosen = random.sample(paths, random.randrange(1, len(paths)))
        fields = random.choice([{"include": ["*"]}, {"include": chosen}, {"exclude": chosen[:3]}])
        granted = [path for path in paths if not path.startswith(tuple(fields.get("exclude", ())))]
        granted = chosen if fields.get("include") == chosen else granted
        if granted and random.random() < 0.5:
            condition = random.choice([{"flag": True}, {"flag": {"$ne": True}}, {"owner": 3}])
            fields["when"] = dict.fromkeys(random.sample(granted, min(2, len(granted))), condition)
        only_some = (
            [{"filter": {random.choice(["flag", "flag", "unselected"]): True}}]
            if rules or name != "posts"
            else []
        )
        rules.append({"fields": fields, **random.choice([{}, *only_some])})
    return rules


def settings_for(folder, rules_of, dialect="payload"):
    def read(name):
        return {"read": rules_of(name)}

    routes = {
        "version": 1,
        "upstream": {"url": URL, "dialect": "payload"},
        "auth": [{"jwt": {"secret": "s" * 40}, "roles": "roles", "tenant": "tenant"}],
        "collections": {
            "posts": {"tenant": "tenant", "relations": RELATIONS},
            "users": {"tenant": "tenant", "relations": {"boss": "users"}},
            "media": {"tenant": "tenant", "upload": True},
        },
        "roles": {name: {"permissions": {key: read(key) for key in PATHS}} for name in ("one", "two")},
    }
    if dialect == "rest":
        routes["upstream"] |= {"dialect": "rest", "base_path": "/api", "envelope": {"list": "docs"}}
        routes["collections"]["posts"] |= {"inline": ["links"], "joins": {"fans": "users"}}
        routes["upstream"]["schemaless"] = True
        routes["collections"]["media"] = {"tenant": "tenant"}
    (folder / "routes.json").write_text(json.dumps(routes))
    return load_settings(folder / "routes.json")


class NoRows:
    """Answers each look-up with no rows."""

    async def send(self, request):
        return Reply(200, CIMultiDict(), {"docs": []})


def grants_for(settings, role, tenant=1):
    return Permissions(settings.policy, Caller(1, provider="jwt", roles=(role,), tenants=(tenant,)))


def exchange_for(settings, permissions, query=()):
    routed = route_request(Request("GET", ("api", "posts"), list(query), CIMultiDict()), settings)
    return Enforcer(routed.plan(settings, permissions, NO_BODY), settings.dialect, NoRows(), [])


def reply_of(raw):
    return Reply(200, CIMultiDict(), jsonio.loads(raw), raw)
