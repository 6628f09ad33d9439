"""Random policies, callers and requests. The same seed gives the same cases on every machine.

CONFORMANCE_EXAMPLES=200 CONFORMANCE_SEED=1000 runs seeds 1000 to 1199 of each property.
"""

import os
import random
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from .driver import Json
from .model import AWKWARD, FIELDS, SECRET, STATES, TAGS, TARGETS, Data, Row
from .operations import AllOf, AnyOf, Count, Feature, Filter, Get, List, Where, needs
from .policy import Caller, Policy
from .reference import Reference

ORGS = ("north", "south", "west")
PEOPLE = ("ann", "bob", "cat", "dan", "eve")
LABELS = ("l1", "l2", "l3", "l4")
DATES = ("2006-01-02T00:00:00.000Z", "2013-01-02T00:00:00.000Z", "2108-01-02T00:00:00.000Z")

# The values that a condition on each path is tried with.
VALUES: dict[str, dict[str, tuple[Any, ...]]] = {
    "articles": {
        "id": ("a1", "a2", "a9", "a10", "a15"),
        "org": ORGS,
        "author": PEOPLE,
        "labels": LABELS,
        "state": STATES,
        "secret": (f"{SECRET}-1", f"{SECRET}-2"),
        "note": AWKWARD,
        "views": (5, 35, 50, 70),
        "due": DATES,
        "featured": (True, False),
        "tags": TAGS,
        "meta.summary": ("sum 0", "sum 1"),
        "meta.secret": (f"{SECRET}-m0", f"{SECRET}-m1"),
        "links.label": ("home", "internal", "docs"),
        "links.url": ("/0/0", "/1/0", "/2/1"),
        "author.name": PEOPLE,
        "author.salary": (2000, 3000),
        "author.org": ORGS,
        "labels.name": LABELS,
    },
    "authors": {"name": PEOPLE, "salary": (2000, 3000)},
    "labels": {"name": LABELS},
    "orgs": {"name": ORGS},
    "comments": {"body": ("body 0", "body 1"), "article.state": STATES, "article.author": PEOPLE},
}
ORDERED = ("views", "due", "salary", "author.salary")
LISTS = ("tags", "labels")
VARIABLES: dict[str, list[Any]] = {
    "author": ["$CURRENT_USER", {"$ne": "$CURRENT_USER"}],
    "article.author": ["$CURRENT_USER"],
    "org": ["$CURRENT_TENANT"],
    "author.org": ["$CURRENT_TENANT", {"$ne": "$CURRENT_TENANT"}],
    "due": [{"$lte": "$NOW"}, {"$gt": "$NOW"}],
    "state": ["$CLAIM.stage", {"$ne": "$CLAIM.stage"}, {"$in": "$CLAIM.stages"}, {"$nin": "$CLAIM.stages"}],
    "views": [{"$lte": "$CLAIM.level"}],
    "tags": [{"$contains": "$CLAIM.colour"}],
}
# Where `$some`, `$none` and `$can` are tried. No `$can` leads back, which would be a cycle.
ROWS_AT = {"articles": ("author", "labels", "comments", "links"), "comments": ("article", "article.labels")}
CAN_AT = {"articles": ("author", "labels", "author.org"), "comments": ("article",), "authors": ("org",)}
FIELD_PAIRS = (("secret", "meta.secret"), ("state", "meta.summary"), ("links.label", "state"))
PARTS_TO_NAME = ("meta.summary", "meta.secret", "links.label", "links.secret")
CONDITIONAL = {
    "secret": {"featured": True},
    "note": {"state": {"$ne": "draft"}},
    "meta.secret": {"summary": "sum 1"},
    "links.url": {"label": {"$ne": "internal"}},
}


def seeds(default: int) -> range:
    first = int(os.environ.get("CONFORMANCE_SEED", "0"))
    return range(first, first + int(os.environ.get("CONFORMANCE_EXAMPLES", default)))


class Generator:
    def __init__(self, seed: str, lacks: frozenset[Feature]) -> None:
        self.random, self.lacks = random.Random(seed), lacks

    def chance(self, probability: float) -> bool:
        return self.random.random() < probability

    def pick(self, options: Any) -> Any:
        return self.random.choice(list(options))

    def some(self, options: Any, least: int, most: int) -> list[Any]:
        options = list(options)
        return self.random.sample(options, min(len(options), self.random.randint(least, most)))

    # Policies

    def rule_filter(self, collection: str, depth: int = 2) -> Json:
        if depth and self.chance(0.35):
            parts = [self.rule_filter(collection, depth - 1) for _ in range(2)]
            return {self.pick(["$or", "$or", "$and"]): parts}
        if depth and collection in CAN_AT and self.chance(0.25):
            return self.form(collection)
        paths = [path for path in VALUES[collection] if self._rule_may_use(path)]
        return {path: self._rule_test(collection, path) for path in self.some(paths, 1, 1 + self.chance(0.3))}

    def form(self, collection: str) -> Json:
        """`$some`, `$none`, `$can` or `$FIELD`."""
        if collection not in ROWS_AT or self.chance(0.3):
            return {self.pick(CAN_AT[collection]): {"$can": self.pick(["read", "read", "update"])}}
        if collection == "articles" and self.chance(0.2):
            path, other = self.some(self.pick(FIELD_PAIRS), 2, 2)
            return {path: {self.pick(["$eq", "$ne", "$lt", "$gte"]): f"$FIELD.{other}"}}
        path = self.pick(ROWS_AT[collection])
        if path == "links":
            inner = {name: self._rule_test(collection, f"links.{name}") for name in ("label", "url")}
        else:
            inner = self.rule_filter(TARGETS[path.rpartition(".")[2]], 0)
        return {path: {self.pick(["$some", "$some", "$none"]): inner}}

    def _rule_may_use(self, path: str) -> bool:
        if "." not in path or path.startswith("meta."):
            return True
        return (Feature.RULE_ROWS if path.startswith("links.") else Feature.RULE_ACROSS) not in self.lacks

    def _rule_test(self, collection: str, path: str) -> Any:
        if path in VARIABLES and self.chance(0.35):
            return self.pick(VARIABLES[path])
        values = VALUES[collection][path]
        one, other = self.pick(values), self.pick(values)
        tests = [one, {"$ne": one}]
        if path in ORDERED:
            tests += [{name: one} for name in ("$gt", "$gte", "$lt", "$lte")]
            tests += [{"$gte": min(one, other), "$lte": max(one, other)}]
        if path != "featured":
            tests += [{"$in": self.some(values, 0, 3)}, {"$nin": self.some(values, 0, 2)}]
            tests += [self.pick([None, {"$ne": None}, {"$exists": True}, {"$exists": False}])]
        if path in LISTS:
            tests += [
                {"$contains": one},
                {"$contains": one, "$ne": other},
                {"$contains": one, "$in": [other]},
            ]
        return self.pick(tests)

    def fields(self, collection: str, *, conditional: bool) -> Any:
        names = list(FIELDS[collection])
        parts = PARTS_TO_NAME if collection == "articles" else ()
        if self.chance(0.35):
            return self.some([*names, *parts], len(names) // 2, len(names))
        # At most one part of `meta` is excluded, so an object is never left with nothing to show.
        fields: Json = {"exclude": self.some(names, 0, 2) + self.some(parts, 0, 1)}
        if self.chance(0.2):
            fields["include"] = self.some(names, len(names) // 2, len(names))
        if conditional and collection == "articles" and self.chance(0.4):
            path = self.pick(CONDITIONAL)
            names_it = {path, path.partition(".")[0]}
            if not names_it & set(fields["exclude"]) and names_it & set(fields.get("include", names_it)):
                fields["when"] = {path: CONDITIONAL[path]}
        return fields

    def read_rule(self, collection: str, narrow: float = 0.7) -> Json:
        rule = {"filter": self.rule_filter(collection)} if self.chance(narrow) else {}
        if not rule or self.chance(0.7):
            rule["fields"] = self.fields(collection, conditional=True)
        return rule

    def update_rule(self) -> Json:
        rule = {"fields": self.fields("articles", conditional=False)}
        if self.chance(0.5):
            rule["filter"] = self.rule_filter("articles", 1)
        if self.chance(0.4):
            rule["check"] = self.rule_filter("articles", 1)
        if self.chance(0.25):
            rule["set"] = self.pick([{"state": "review"}, {"featured": False}, {"state": "draft"}])
        return rule

    def _permission(self, rule: Callable[[], Json]) -> Any:
        if self.chance(0.12):
            return True
        return rule() if self.chance(0.5) else [rule() for _ in range(2)]

    def role(self, *, writes: bool) -> Json:
        permissions: Json = {
            name: {"read": self._permission(lambda name=name: self.read_rule(name, 0.4))}
            for name in ("orgs", "authors", "labels", "comments")
            if self.chance(0.7)
        }
        narrow = 0.3 if writes else 0.7
        articles = {"read": self._permission(lambda: self.read_rule("articles", narrow))}
        if writes and self.chance(0.85):
            articles["update"] = self._permission(self.update_rule)
        return {"permissions": permissions | {"articles": {"read": False} if self.chance(0.08) else articles}}

    def policy(self, *, writes: bool = False) -> Policy:
        roles = {name: self.role(writes=writes) for name in ("first", "second", "third")}
        if self.chance(0.5):
            roles["second"]["inherits"] = ["first"]
        if self.chance(0.3):
            roles["third"]["inherits"] = self.some(["first", "second"], 1, 2)
        # The role is named after a state, so that $CURRENT_ROLE has rows to match.
        roles["live"] = {"permissions": {"articles": {"read": {"filter": {"state": "$CURRENT_ROLE"}}}}}
        roles["roaming"] = self.role(writes=writes) | {"all_tenants": True}
        roles["boss"] = {"admin": "tenant"}
        if self.chance(0.6):
            flags = self.pick([["public"], ["authenticated"], ["public", "authenticated"]])
            roles["anyone"] = self.role(writes=False) | dict.fromkeys(flags, True)
        return Policy(roles, {"shared": {"shared": True}} if self.chance(0.4) else {})

    def membership_sources(self) -> tuple[Json, ...]:
        """For `Policy.sources`. An article seats its author in its org, and its state may name a role."""
        seats = {"collection": "articles", "user": "author", "tenant": "org"}
        filters = [
            {"featured": True},
            {"state": {"$ne": "draft"}},
            {"views": {"$gte": 50}},
            {"due": {"$gt": "$NOW"}},
        ]
        sources = [
            seats | {"roles": "state"},
            *(seats | {"role": role, "filter": self.pick(filters)} for role in ("first", "roaming", "boss")),
            {"collection": "authors", "user": "id", "tenant": "org", "role": "second"},
        ]
        return tuple(self.some(sources, 1, 3))

    def caller(self, policy: Policy) -> Caller:
        if self.chance(0.1):
            public = policy.roles.get("anyone", {}).get("public")
            return Caller(selected=self.pick(ORGS) if public and self.chance(0.3) else None)
        names = [*["first", "second", "third"] * 4, "live", "roaming", "roaming", "boss", "undefined"]

        def roles(least: int) -> tuple[str, ...]:
            return tuple(dict.fromkeys(self.some(names, least, 2)))

        claims = {
            "stage": self.pick(STATES),
            "stages": self.some(STATES, 1, 2),
            "level": self.pick([30, 60]),
            "colour": self.pick(TAGS),
        }
        claims = {name: value for name, value in claims.items() if self.chance(0.75)}
        homes = self.some(ORGS, 1, 2)
        selected = self.pick([*homes, *homes, *ORGS]) if self.chance(0.2) else None
        if self.chance(0.35):
            return Caller(self.pick(PEOPLE), roles(1), tuple(homes), {}, claims, selected)
        seats = {home: roles(1) for home in homes}
        return Caller(self.pick(PEOPLE), roles(0) if self.chance(0.2) else (), (), seats, claims, selected)

    # Requests

    def where(self, collection: str, path: str) -> Where:
        values = VALUES[collection][path]
        operators = ["eq"] if path == "featured" else ["eq", "in"]
        if path == "tags":
            operators = ["contains"]
        elif path in ORDERED and path != "due":
            operators += ["gte", "lte"]
        elif path in ("state", "name"):
            operators += ["ne"]
        name = self.pick(operators)
        return Where(path, name, tuple(self.some(values, 2, 3)) if name == "in" else self.pick(values))

    def filter(self, collection: str) -> Filter:
        # Upstreams disagree on two of a caller's conditions on one list, so each field is used once.
        paths = self.some((path for path in VALUES[collection] if path not in ("labels", "due")), 1, 3)
        parts = [self.where(collection, path) for path in {p.split(".")[0]: p for p in paths}.values()]
        if len(parts) == 3:
            return AllOf((parts[0], AnyOf(tuple(parts[1:]))))
        return parts[0] if len(parts) == 1 else self.pick([AllOf, AnyOf, AnyOf])(tuple(parts))

    def query(self, reference: Reference) -> List | Count | Get:
        while needs(query := self._any_query(reference.data)) & self.lacks:
            pass
        # Upstreams disagree on a page past the end: a 404, a total of 0 or the real total.
        if isinstance(query, List) and not reference.read(query).rows:
            return replace(query, page=1)
        return query

    def _any_query(self, data: Data) -> List | Count | Get:
        collection = self.pick(["articles"] * 6 + ["comments", "authors"])
        embeds = {
            "articles": ["author", "org", "labels", "comments", "author.org"],
            "comments": ["article", "article.author"],
            "authors": ["org"],
        }[collection]
        embed = tuple(self.some(embeds, 1, 2)) if self.chance(0.4) else ()
        plain = ["title", "state", "secret", "note", "views", "tags"]
        wants_few = collection == "articles" and not embed and self.chance(0.25)
        select = tuple(self.some(plain, 1, 3)) if wants_few else ()
        filter = self.filter(collection) if self.chance(0.5) else None
        if self.chance(0.2):
            return Get(collection, self.pick(data[collection]), embed, select)
        if self.chance(0.15):
            return Count(collection, filter)
        if collection == "articles" and self.chance(0.4):
            # Each order is total, so there is one right page.
            sort = self.pick([("views",), ("-views",), ("title",), ("state", "-title")])
            return List(collection, filter, sort, self.pick([1, 1, 2]), self.pick([2, 3, 5]), embed, select)
        return List(collection, filter, embed=embed, select=select)

    def changes(self, seen: Row) -> Row:
        """New values for a few fields. `meta` is sent as it was read, with one part changed."""
        part = self.pick(["summary", "secret"])
        options = {
            "title": "Changed",
            "state": self.pick(STATES),
            "secret": self.pick([f"{SECRET}-1", "changed"]),
            "note": self.pick([None, *AWKWARD]),
            "views": self.pick([5, 50, 95]),
            "due": self.pick([None, *DATES]),
            "featured": self.chance(0.5),
            "tags": sorted(self.some(TAGS, 0, 2)),
            "author": self.pick(PEOPLE),
            "labels": sorted(self.some(LABELS, 0, 2)),
            "meta": seen.get("meta", {}) | {part: self.pick(["sum 0", "sum 1", f"{SECRET}-m1"])},
        }
        return {name: options[name] for name in self.some(options, 1, 4)}
