"""Django REST framework with django-filter, serving tests/upstreams/drf/newsroom, by description alone."""

import json
from contextlib import contextmanager
from urllib.parse import quote, urlencode

from tests.upstreams.drf.server import running_drf

from ..driver import Driver, NoSpelling
from ..model import seed
from ..operations import AllOf, Count, Create, Delete, Feature, Get, List, Replace, Request, Update, Where

EQUALITY = ["eq", "in"]
ORDER = [*EQUALITY, "gt", "gte", "lt", "lte"]
FILTERABLE = {
    "orgs": dict.fromkeys(["id", "name"], EQUALITY),
    "authors": dict.fromkeys(["id", "org", "name"], EQUALITY) | {"salary": ORDER},
    "labels": dict.fromkeys(["id", "org", "name"], EQUALITY),
    "articles": {
        **dict.fromkeys(["id", "org", "author", "title", "state", "secret"], EQUALITY),
        "note": {"eq": "note", "in": "note__in", "any": "any_note"},
        **dict.fromkeys(["author.name", "author.org", "labels.name"], EQUALITY),
        **dict.fromkeys(["views", "due", "author.salary"], ORDER),
        **dict.fromkeys(["labels", "featured", "shared"], ("eq",)),
    },
    "comments": dict.fromkeys(["id", "org", "article", "body", "article.state", "article.author"], EQUALITY),
}


class DrfDriver(Driver):
    name = "drf"
    base = "/api"
    urls = "stock"
    lists_back_references = True
    lacks = frozenset(
        {
            *(Feature.FILTER_OR, Feature.FILTER_LIST, Feature.FILTER_OBJECT, Feature.FILTER_ROWS),
            *(Feature.FILES, Feature.ROW_IDS),
        }
    )

    @contextmanager
    def running(self, directory):
        with running_drf(directory, self.urls) as url:
            yield url

    def upstream_settings(self):
        return {
            "dialect": "rest",
            "base_path": self.base,
            "trailing_slash": True,
            "envelope": {"list": "results"},
            "errors": {"message": "detail", "not_found": {"detail": "Not found."}},
            "filtering": {
                "path_separator": "__",
                "operators": {"eq": "{field}"} | {name: f"{{field}}__{name}" for name in ORDER[1:]},
            },
            "sorting": {"param": "ordering"},
            "paging": {
                "page_param": "page",
                "size_param": "page_size",
                "default_size": 20,
                "max_size": 100,
                "past_end": "not_found",
                "in_body": {"total": "count", "next": "next", "previous": "previous"},
            },
            "embedding": {"param": "expand"},
            "search_param": "search",
            "select_param": "fields",
        }

    def collection_settings(self, collection):
        sortable = ["title", "state", "secret", "views", "author.salary"] if collection == "articles" else []
        sortable += ["name"] if collection == "orgs" else []
        return super().collection_settings(collection) | {
            "filterable": FILTERABLE[collection],
            "sortable": sortable,
        }

    def flatten(self, collection, document):
        if document.get("due"):
            return document | {"due": document["due"].replace("Z", ".000Z")}
        return document

    def request(self, operation):
        collection = operation.collection
        if collection == "files" and Feature.FILES in self.lacks:
            raise NoSpelling
        base = f"{self.base}/{collection}/"
        one = f"{base}{self.id(collection, operation.key)}/" if hasattr(operation, "key") else None
        query = self._filter(collection, getattr(operation, "filter", None))
        if getattr(operation, "embed", ()):
            query.append(("expand", ",".join(operation.embed)))
        if getattr(operation, "select", ()):
            query.append(("fields", ",".join(["id", *operation.select])))
        match operation:
            case List(sort=sort, search=search):
                query += [*self.paging(operation), *([("search", search)] if search else [])]
                query += [("ordering", ",".join(sort).replace(".", "__"))] if sort else []
                return Request("GET", _target(base, query))
            case Count():
                return Request("GET", _target(base, [*query, ("page_size", 1), ("fields", "id")]))
            case Get():
                return Request("GET", _target(one, query))
            case Create(values=values):
                return Request.json("POST", base, self.body(collection, values))
            case Update(values=values) | Replace(values=values):
                method = "PATCH" if isinstance(operation, Update) else "PUT"
                return Request.json(method, _target(one, query), self.body(collection, values))
            case Delete():
                return Request("DELETE", one)

    def paging(self, operation):
        return [("page", operation.page), ("page_size", operation.size)]

    def _filter(self, collection, filter):
        if filter is None:
            return []
        if isinstance(filter, AllOf):
            return [pair for part in filter.parts for pair in self._filter(collection, part)]
        if not isinstance(filter, Where) or filter.path not in FILTERABLE[collection]:
            raise NoSpelling
        if filter.operator == "ne":  # django-filter has no negation, so the other values are listed.
            return self._filter(collection, Where(filter.path, "in", _other_values(collection, filter)))
        name, value = filter.path.replace(".", "__"), self.value(collection, filter.path, filter.value)
        if filter.operator == "in" and name == "note":
            return [("any_note", text) for text in value]
        if filter.operator == "in":
            return [(f"{name}__in", ",".join(map(str, value)))]
        text = value if isinstance(value, str) else json.dumps(value)
        return [(name if filter.operator == "eq" else f"{name}__{filter.operator}", text)]

    def documents(self, operation, response):
        body = response.json()
        if isinstance(operation, List | Count):
            return body["results"] if isinstance(operation, List) else [], body["count"]
        return [body], None

    def is_error(self, response):
        return isinstance(response.json()["detail"], str)

    def unjudgeable_requests(self):
        return [
            Request("GET", f"{self.base}/"),
            Request("GET", f"{self.base}/articles.json"),
            Request.json("PATCH", f"{self.base}/articles/", [{"id": 9, "title": "New"}]),
        ]

    def widening_requests(self):
        south = self.id("orgs", "south")
        queries = [
            f"org={south}",
            f"org=1&org={south}",
            f"org__in={south}",
            "org=",
            "org=&org__in=",
            "format=api",
        ]
        return [Request("GET", f"{self.base}/articles/?{query}") for query in queries]

    def other_spellings(self, update):
        one = f"{self.base}/{update.collection}/{self.id(update.collection, update.key)}"
        body = self.body(update.collection, update.values)
        ((name, value),) = body.items()
        form = {"Content-Type": "application/x-www-form-urlencoded"}
        requests = [
            Request("PATCH", f"{one}/", urlencode(body, doseq=True).encode(), form),
            Request.multipart("PATCH", f"{one}/", [(name, json.dumps(value))]),
            Request.json("PATCH", f"{one}.json", body),
        ]
        if isinstance(value, str | int):  # The framework trims text and reads numbers out of it.
            requests.append(Request.json("PATCH", f"{one}/", {name: f" {value}"}))
        return requests


def _other_values(collection, where):
    return tuple({row[where.path] for row in seed(null_relations=True)[collection].values()} - {where.value})


def _target(path, query):
    return f"{path}?{urlencode(query, quote_via=quote)}" if query else path
