"""The shortcut for plain pages against the general reader: the same result, or the page left as it was."""

import json
from copy import deepcopy
from random import Random

import pytest
from multidict import CIMultiDict

from gateway import jsonio
from gateway.config import load_settings
from gateway.enforce.exchange import Exchange
from gateway.enforce.peeling import Peeler
from gateway.enforce.pruned import by_shortcut
from gateway.enforce.routing import route_request
from gateway.messages import NO_BODY, Reply, Request
from gateway.policy.caller import Caller
from gateway.policy.grants import Grants
from tests.fuzz.budget import LONG_RUN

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


class FlatPosts:
    """Answers look-ups: `links` holds array rows, and every row passes every test."""

    async def send(self, request):
        return Reply(200, CIMultiDict(), {"docs": [{"id": key, "links": [{"id": "l"}]} for key in range(12)]})


def exchange_for(settings, role, query):
    routed = route_request(Request("GET", ("api", "posts"), query, CIMultiDict()), settings)
    grants = Grants(settings.policy, Caller(1, provider="jwt", roles=(role,), tenants=(1,)))
    return Exchange(routed.plan(settings, grants, NO_BODY), settings.dialect, FlatPosts(), [])


def took_shortcut(exchange, reply):
    return by_shortcut(exchange.plan, reply, exchange.dialect, exchange.hidden)


@pytest.mark.parametrize("dialect", ["payload", "rest"])
@pytest.mark.parametrize("seed", range(LONG_RUN or 15))
async def test_the_shortcut_gives_what_the_reader_gives(dialect, seed, tmp_path, monkeypatch):
    random, taken = Random(seed), 0
    monkeypatch.setattr("gateway.policy.shortcut._MISSES_BEFORE_REST", 1000)
    monkeypatch.setattr("gateway.policy.shortcut.walk._FEW", 1)
    for turn in range(200):
        if turn % 40 == 0:
            settings = settings_for(tmp_path, lambda name: some_rules(random, name), dialect)
        rows = [post(random, number) for number in range(1, random.randrange(2, 5))]
        for holder in objects_in(rows):
            holder["flag"] = random.random() < 0.6
        if turn % 2:
            damage(random, rows)
        raw = jsonio.dumps({"docs": rows})
        role, query = random.choice(["one", "two"]), random.choice([[], [("depth", "0")]])
        quick, general = (Reply(200, CIMultiDict(), jsonio.loads(raw), raw) for _ in range(2))

        shortcut = exchange_for(settings, role, query)
        if not took_shortcut(shortcut, quick):
            assert jsonio.dumps(quick.data) == raw
            if dialect == "payload":
                await shortcut.prune(quick)  # It learns what `links` holds.
            continue
        settings.dialect.finish(shortcut.plan, quick)
        reader = exchange_for(settings, role, query)
        with monkeypatch.context() as patch:
            patch.setattr(settings.dialect, "plain_page", lambda plan, reply: None)
            await reader.prune(general)
        assert jsonio.dumps(quick.data) == jsonio.dumps(general.data), raw
        # Under `rest` the reader deletes a linked object without an id before it can be named as hidden.
        assert dialect == "rest" or shortcut.hidden.fields <= reader.hidden.fields
        taken += 1

    assert taken


@pytest.mark.parametrize("place", ["extra", "tags", "title"])
async def test_a_document_in_a_new_place_is_found_after_pages_without_one(place, tmp_path):
    settings = settings_for(tmp_path, lambda name: True)
    stranger = {"id": 9, "name": "Stranger"}
    for value in ("plain", "plain", "plain", stranger, [stranger]):
        raw = jsonio.dumps({"docs": [{"id": 1, "tenant": 1, place: value}]})
        reply = Reply(200, CIMultiDict(), jsonio.loads(raw), raw)

        assert took_shortcut(exchange_for(settings, "one", []), reply) == (value == "plain")


@pytest.mark.parametrize("extra", [{"note": "x"}, {"_status": "draft"}, {"meta": "x"}])
async def test_a_key_that_the_first_row_lacks_is_heeded_in_a_later_one(extra, tmp_path):
    settings = settings_for(tmp_path, lambda name: {"fields": {"exclude": ["note", "meta"]}})
    plain = [{"id": number, "tenant": 1, "title": "Title"} for number in range(20)]
    for last in ({}, {}, extra):
        page = {"docs": [*plain[:-1], plain[-1] | last], "totalDocs": 20}
        raw = jsonio.dumps(page)

        reply = await exchange_for(settings, "one", []).prune(
            Reply(200, CIMultiDict(), jsonio.loads(raw), raw)
        )

        assert reply.data["docs"] == (plain[:-1] if "_status" in last else plain)


@pytest.mark.parametrize(
    ("first", "second"),
    [(b'"v":1', b'"v":true'), (b'"v":0.0', b'"v":-0.0'), (b'"a":1,"b":2', b'"b":2,"a":1')],
)
async def test_copies_of_a_document_that_python_calls_equal_keep_their_own_text(first, second, tmp_path):
    settings = settings_for(tmp_path, lambda name: True)
    row = b'{"id":1,"tenant":1,"author":{"id":3,"tenant":1,%s}}'
    raw = b'{"docs":[%s,%s]}' % (row % first, row % second)
    reply = Reply(200, CIMultiDict(), jsonio.loads(raw), raw)

    assert took_shortcut(exchange_for(settings, "one", []), reply)
    assert jsonio.dumps(reply.data) == raw


@pytest.mark.parametrize("seed", range(LONG_RUN or 15))
async def test_a_list_pruned_in_pieces_is_the_list_pruned_whole(seed, tmp_path, monkeypatch):
    random, peeled = Random(seed), 0
    monkeypatch.setattr("gateway.enforce.peeling.PIECE", 700)
    settings = settings_for(tmp_path, lambda name: {"fields": {"exclude": ["note", "meta.note", "email"]}})
    texts = ["Title", "Title", '"},{"id":1}]', "}}},{", "{{", "\ud83d", 10**30]
    for _ in range(20):
        rows = [post(random, number) for number in range(1, 12)]
        random.choice(rows)["title"] = random.choice(texts)
        damage(random, rows)
        raw = jsonio.dumps(
            {"docs": rows, "strangers": rows[:3], "totalDocs": len(rows), "limit": 20, "page": 1}
        )
        whole, pieces = (exchange_for(settings, "one", [("depth", "0")]) for _ in range(2))
        expected = await whole.prune(Reply(200, CIMultiDict(), jsonio.loads(raw), raw))

        peeler = Peeler(pieces.plan, settings.dialect, "docs", pieces.hidden)
        rest = peeler.peel(raw)
        reply = await pieces.prune(Reply(200, CIMultiDict(), jsonio.loads(rest), rest))
        peeler.put_back(reply)

        assert jsonio.loads(jsonio.dumps(reply.data)) == expected.data, raw
        peeled += rest != raw

    assert peeled
