"""Strapi 5, holding tests/upstreams/strapi/content-types.js."""

import gzip
import json
from contextlib import contextmanager
from itertools import product

from tests.support.client import brackets
from tests.upstreams.strapi.cms import running_strapi

from ..driver import Driver, NoSpelling
from ..model import PARTS, TARGETS
from ..operations import (
    AllOf,
    Count,
    Create,
    Delete,
    Feature,
    Get,
    List,
    Request,
    Update,
    Where,
)


class StrapiDriver(Driver):
    name = "strapi"
    # Strapi's media library has no field that could hold a tenant.
    lacks = frozenset({Feature.REPLACE, Feature.FILES, Feature.RELATION_IDS, Feature.CLIENT_IDS})
    hides_unreadable_links = True
    id_field = "documentId"
    bookkeeping = frozenset({"id", "createdAt", "updatedAt", "publishedAt", "locale"})
    missing_id = "m" * 24

    @contextmanager
    def running(self, directory):
        with running_strapi(directory, release=self.install.release) as server:
            self.server = server
            yield server.url

    def direct_headers(self):
        return self.server.direct.headers

    def upstream_settings(self):
        return {"dialect": "strapi", "headers": self.direct_headers()}

    def request(self, operation):
        collection = operation.collection
        if collection == "files":
            raise NoSpelling
        base = f"/api/{collection}"
        one = f"{base}/{self.id(collection, operation.key)}" if hasattr(operation, "key") else None
        select = getattr(operation, "select", ())
        query = {"fields": list(select)} if select else _populate(collection, getattr(operation, "embed", ()))
        filters = (
            {"filters": self._filters(collection, f)} if (f := getattr(operation, "filter", None)) else {}
        )
        match operation:
            case List(sort=sort, page=page, size=size, search=search):
                query |= filters | {"pagination": {"page": page, "pageSize": size}}
                query["sort"] = [f"{name[1:]}:desc" if name[0] == "-" else name for name in sort]
                return Request("GET", _target(base, query | ({"_q": search} if search else {})))
            case Count():
                return Request("GET", _target(base, filters | {"pagination": {"pageSize": 1}}))
            case Get():
                return Request("GET", _target(one, query))
            case Create(values=values):
                return Request.json("POST", _target(base, query), {"data": self.body(collection, values)})
            case Update(values=values):
                return Request.json("PUT", _target(one, query), {"data": self.body(collection, values)})
            case Delete():
                return Request("DELETE", one)
        raise NoSpelling

    def _filters(self, collection, filter):
        if not isinstance(filter, Where):
            parts = [self._filters(collection, part) for part in filter.parts]
            return {"$and" if isinstance(filter, AllOf) else "$or": parts}
        value = self.value(collection, filter.path, filter.value)
        tree = {f"${filter.operator}": json.dumps(value) if filter.operator == "contains" else value}
        names = self.path(collection, filter.path).split(".")
        for name in reversed([*names, "documentId"] if names[-1] in TARGETS else names):
            tree = {name: tree}
        return tree

    def documents(self, operation, response):
        body = response.json()
        if isinstance(operation, List) and operation.select:
            # With a filter on a relation, Strapi adds the sorted columns to those that were selected.
            for row, name in product(
                body["data"], {n.lstrip("-") for n in operation.sort} - {*operation.select}
            ):
                row.pop(name, None)
        if isinstance(operation, List | Count):
            return body["data"] if isinstance(operation, List) else [], body["meta"]["pagination"]["total"]
        return [body["data"]], None

    def is_error(self, response):
        body = response.json()
        return body["data"] is None and body["error"].keys() == {"status", "name", "message", "details"}

    def unjudgeable_requests(self):
        return [
            Request.json("POST", "/graphql", {"query": "{articles{secret}}"}),
            Request.json("POST", "/admin/register-admin", {"email": "new@example.com"}),
            Request("GET", "/content-manager/collection-types/api::article.article"),
            Request("GET", "/api/content-type-builder/content-types"),
            Request("GET", "/api/auth/github/callback"),
        ]

    def widening_requests(self):
        south = f"[org][documentId][$eq]={self.id('orgs', 'south')}"
        queries = [
            f"filters{south}",
            f"[filters]{south}",
            f"filters[$and][0]{south}&filters[$and][1]{south}",
            "filters[$and][100][views][$gte]=0",
            "&".join(f"filters[$and][{n}][views][$gte]=-{n}" for n in range(101)),
            "&".join(f"filters[views][$notIn][{n}]=-{n}" for n in range(101)),
            "filters" + "[$and][0]" * 9 + south,
            "filters[$or]=",
            "filters[$not][id][$null]=true",
            "status=draft&locale=*",
            "populate[comments][populate][article][populate]=*",
            "&" * 1000 + "sort=id",
        ]
        return [
            *(Request("GET", f"/api/articles?{query}") for query in queries),
            Request("GET", "/API/Articles/"),
            Request("GET", "/api/articles", headers={"Strapi-Response-Format": "v4"}),
        ]

    def other_spellings(self, update):
        one = f"/api/{update.collection}/{self.id(update.collection, update.key)}"
        data = self.body(update.collection, update.values)
        ((name, value),) = data.items()
        spellings = []
        if name in TARGETS:
            keys = update.values[name] if isinstance(value, list) else [update.values[name]]
            numbers = [self.created[key]["id"] for key in keys]
            for ids in (
                [self.created[key]["documentId"] for key in keys],
                [{"documentId": self.created[key]["documentId"]} for key in keys],
                numbers,
                [str(number) for number in numbers],
                [{"id": number} for number in numbers],
            ):
                spellings += [{name: each} for each in (ids, ids[-1], {"set": ids}, {"connect": ids})]
        elif isinstance(value, dict):
            spellings += [{f"{name}.{part}": each for part, each in value.items()}, {name: [value]}]
        form, text = brackets({"data": data}), json.dumps({"data": data}).encode()
        return [
            *(Request.json("PUT", one, {"data": each}) for each in spellings),
            Request.json("PUT", one.replace("/api/articles", "/API/ARTICLES"), {"data": data}),
            Request.json("PUT", one, {"data": [data]}),
            Request("PUT", one, form.encode(), {"Content-Type": "application/x-www-form-urlencoded"}),
            Request.multipart("PUT", one, [(f"data[{name}]", str(value))]),
            Request.multipart("PUT", one, [("data", json.dumps(data))]),
            Request("PUT", one, text, {"Content-Type": "application/vnd.api+json"}),
            Request(
                "PUT",
                one,
                gzip.compress(text),
                {"Content-Type": "application/json", "Content-Encoding": "gzip"},
            ),
        ]


def _populate(collection, embed):
    """Components come only when they are asked for, as relations do."""
    populate = dict.fromkeys(PARTS, True) if collection == "articles" else {}
    for name in dict.fromkeys(path.partition(".")[0] for path in embed):
        deeper = [path.partition(".")[2] for path in embed if path.startswith(f"{name}.")]
        populate[name] = _populate(TARGETS[name], deeper) or True
    return {"populate": populate} if populate else {}


def _target(path, query):
    return f"{path}?{brackets(query)}".removesuffix("?")
