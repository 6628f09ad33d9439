"""Payload 3, holding tests/upstreams/payload/conformance.mjs."""

import json
from contextlib import contextmanager
from urllib.parse import quote

from tests.support.client import brackets
from tests.upstreams.payload.cms import running_payload
from tests.upstreams.payload_site.site import running_site

from ..driver import Driver, NoSpelling
from ..model import FIELDS, TARGETS
from ..operations import (
    AllOf,
    Count,
    Create,
    Delete,
    Download,
    Feature,
    Get,
    List,
    Replace,
    Request,
    Update,
    Where,
)

OPERATORS = {
    "eq": "equals",
    "ne": "not_equals",
    "in": "in",
    "gte": "greater_than_equal",
    "lte": "less_than_equal",
    "contains": "equals",
}


class PayloadDriver(Driver):
    name = "payload"
    lacks = frozenset({Feature.SEARCH, Feature.REPLACE})
    lists_back_references = True
    bookkeeping = frozenset({"createdAt", "updatedAt"})

    @property
    def omits_unwritten_fields(self):
        return self.install.database == "MongoDB"

    @property
    def missing_id(self):
        return "f" * 24 if self.install.database == "MongoDB" else super().missing_id

    @contextmanager
    def running(self, directory):
        with running_payload(directory, self.install.release, self.install.database.lower()) as server:
            yield server.url

    def upstream_settings(self):
        return {"dialect": "payload"}

    def collection_settings(self, collection):
        return super().collection_settings(collection) | ({"upload": True} if collection == "files" else {})

    def flatten(self, collection, document):
        if collection == "articles" and "comments" in document:
            return document | {"comments": document["comments"]["docs"]}
        return document

    def embedded(self, collection, embed):
        """`depth` embeds every relation, but a back-reference only at the top, and nothing inside it."""

        def paths(collection, depth):
            for name in FIELDS[collection].keys() & TARGETS.keys() - {"comments"} if depth else ():
                yield name
                yield from (f"{name}.{rest}" for rest in paths(TARGETS[name], depth - 1))

        back = ("comments",) if embed and collection == "articles" else ()
        return (*paths(collection, _depth(embed)), *back)

    def request(self, operation):
        collection = operation.collection
        base = f"/api/{collection}"
        one = f"{base}/{self.id(collection, operation.key)}" if hasattr(operation, "key") else None
        query = {"depth": _depth(getattr(operation, "embed", ()))}
        if getattr(operation, "select", ()):
            query["select"] = dict.fromkeys(operation.select, True)
        if getattr(operation, "filter", None):
            query["where"] = self._where(collection, operation.filter)
        match operation:
            case List(search=str()):
                raise NoSpelling
            case List(sort=sort, page=page, size=size):
                query |= {"page": page, "limit": size} | ({"sort": ",".join(sort)} if sort else {})
                return Request("GET", f"{base}?{brackets(query)}")
            case Count():
                return Request("GET", f"{base}/count?{brackets(query)}")
            case Get():
                return Request("GET", f"{one}?{brackets(query)}")
            case Create(collection="files", values=values):
                texts = [("_payload", json.dumps(self.body(collection, values)))]
                return Request.multipart("POST", f"{base}?depth=0", texts, ("file", values["name"]))
            case Create(values=values):
                return Request.json("POST", f"{base}?depth=0", self.body(collection, values))
            case Update(values=values) | Replace(values=values):
                method = "PATCH" if isinstance(operation, Update) else "PUT"
                return Request.json(method, f"{one}?{brackets(query)}", self.body(collection, values))
            case Delete():
                return Request("DELETE", f"{one}?depth=0")
            case Download(key=key):
                return Request("GET", f"{base}/file/{self.created[key]['filename']}")

    def _where(self, collection, filter):
        if isinstance(filter, Where):
            return {
                filter.path: {OPERATORS[filter.operator]: self.value(collection, filter.path, filter.value)}
            }
        parts = [self._where(collection, part) for part in filter.parts]
        return {"and" if isinstance(filter, AllOf) else "or": parts}

    def documents(self, operation, response):
        body = response.json()
        if isinstance(operation, List | Count):
            return body.get("docs", []), body["totalDocs"]
        return [body if isinstance(operation, Get) else body["doc"]], None

    def is_error(self, response):
        return isinstance(response.json()["errors"][0]["message"], str)

    def unjudgeable_requests(self):
        return [
            Request.json("POST", "/api/graphql", {"query": "{Articles{docs{secret}}}"}),
            Request.json("POST", "/api/users/first-register", {"email": "new@example.com", "password": "pw"}),
            Request("GET", "/api/payload-locked-documents"),
            Request("GET", "/api/payload-jobs/run"),
        ]

    def widening_requests(self):
        south = self.id("orgs", "south")
        in_south = {"org": {"equals": south}}
        wheres = [
            {"and": [{"id": {"exists": True}}], "or": [in_south]},
            {"and": [{"id": {"exists": True}}], "AND": [in_south]},
            {"or": []},
            {"or": [{}]},
            {"org": {"in": None}},
        ]
        queries = [f"where={quote(json.dumps(where))}" for where in wheres]
        queries += [
            f"where[org][equals]={south}",
            f"[where][org][equals]={south}",
            f"where[and][0][org][equals]={south}&where[and][1][org][equals]={south}",
            f"where[or][1001][org][equals]={south}",
            "where" + "[and][0]" * 6 + f"[org][equals]={south}",
            "pagination=false&draft=true&trash=true",
        ]
        override = {"X-Payload-HTTP-Method-Override": "GET"}
        forms = ["application/x-www-form-urlencoded", "application/x-www-form-urlencoded; charset=utf-8"]
        return [
            *(Request("GET", f"/api/articles?depth=0&limit=50&{query}") for query in queries),
            *(Request("POST", "/api/articles", b"limit=50", override | {"Content-Type": t}) for t in forms),
            Request.json("POST", "/api/articles", {"limit": 50, "where": in_south}).with_headers(override),
        ]

    def other_spellings(self, update):
        id = self.id(update.collection, update.key)
        one, body = f"/api/{update.collection}/{id}", self.body(update.collection, update.values)
        ((name, value),) = body.items()
        bodies = []
        if isinstance(value, dict):
            bodies.append({f"{name}.{part}": each for part, each in value.items()})
        elif isinstance(value, list):
            bodies.append({f"{name}.{at}": each for at, each in enumerate(value)})
        elif name in TARGETS:
            bodies += [{f"{name}.id": value}, {name: {"id": value}}]
        return [
            *(Request.json("PATCH", one, each) for each in bodies),
            Request.json("PATCH", f"/api/{update.collection}?where[id][equals]={id}", body),
            Request.multipart("PATCH", one, [("_payload", json.dumps(body))]),
            Request(
                "PATCH",
                one,
                b"\xef\xbb\xbf" + json.dumps(body).encode(),
                {"Content-Type": "application/json"},
            ),
            Request.json("PATCH", f"{one}.0", body),
        ]


class PayloadSiteDriver(PayloadDriver):
    """The same collections, among the site's own and its plugins."""

    name = "payload_site"

    @contextmanager
    def running(self, directory):
        with running_site(directory, conformance=True) as server:
            yield server.url


def _depth(embed):
    return max((path.count(".") + 1 for path in embed), default=0)
