"""json-server 0.17, through the preset."""

import gzip
import json
from contextlib import contextmanager
from urllib.parse import quote, urlencode

from tests.upstreams.json_server.server import running_json_server

from ..driver import Driver, NoSpelling
from ..model import FIELDS, Kind
from ..operations import AllOf, Count, Create, Delete, Feature, Get, List, Replace, Request, Update, Where

SUFFIXES = {"eq": "", "in": "", "ne": "_ne", "gte": "_gte", "lte": "_lte"}


class JsonServerDriver(Driver):
    name = "json_server"
    keeps_chosen_ids = True
    lacks = frozenset(
        {
            *(Feature.FILTER_OR, Feature.FILTER_ROWS, Feature.FILTER_ACROSS, Feature.SORT_ACROSS),
            *(Feature.SELECT, Feature.EMBED_MANY, Feature.EMBED_NESTED, Feature.FILES, Feature.ROW_IDS),
            Feature.NULL_RELATION,  # A single null foreign key makes every DELETE fail.
        }
    )

    @contextmanager
    def running(self, directory):
        with running_json_server(directory, {name: [] for name in FIELDS}) as url:
            yield url

    def upstream_settings(self):
        return {"dialect": "rest", "preset": "json-server"}

    def path(self, collection, path):
        head, dot, rest = path.partition(".")
        if FIELDS[collection].get(head) is not Kind.TO_ONE:
            return path
        return f"{head}Id{dot}{rest and self.path(f'{head}s', rest)}"

    def paths(self, collection, path):
        return list(dict.fromkeys([self.path(collection, path), path]))

    def flatten(self, collection, document):
        keys = {self.path(collection, name): name for name in FIELDS[collection]}
        flat = {keys.get(key, key): value for key, value in document.items()}
        return flat | {name: document[name] for name in keys.values() if name in document}

    def request(self, operation):
        collection = operation.collection
        if collection == "files" or getattr(operation, "select", ()):
            raise NoSpelling
        base = f"/{collection}"
        one = f"{base}/{self.id(collection, operation.key)}" if hasattr(operation, "key") else None
        query = [
            ("_embed" if name == "comments" else "_expand", name) for name in getattr(operation, "embed", ())
        ]
        query += self._filter(collection, getattr(operation, "filter", None))
        match operation:
            case List(sort=sort, page=page, size=size, search=search):
                query += [("_page", page), ("_limit", size), *([("q", search)] if search else [])]
                if sort:
                    query.append(
                        ("_sort", ",".join(self.path(collection, name.lstrip("-")) for name in sort))
                    )
                    query.append(("_order", ",".join("desc" if name[0] == "-" else "asc" for name in sort)))
                return Request("GET", _target(base, query))
            case Count():
                return Request("GET", _target(base, [*query, ("_limit", 0)]))
            case Get():
                return Request("GET", _target(one, query))
            case Create(values=values):
                return Request.json("POST", base, self.body(collection, values))
            case Update(values=values) | Replace(values=values):
                method = "PATCH" if isinstance(operation, Update) else "PUT"
                return Request.json(method, _target(one, query), self.body(collection, values))
            case Delete():
                return Request("DELETE", one)

    def _filter(self, collection, filter):
        if filter is None:
            return []
        if isinstance(filter, AllOf):
            return [pair for part in filter.parts for pair in self._filter(collection, part)]
        if not isinstance(filter, Where) or filter.path.startswith("links."):
            raise NoSpelling
        name, value = self.path(collection, filter.path), self.value(collection, filter.path, filter.value)
        if filter.operator == "contains":
            return [(f"{name}_like", f"(^|,){value}(,|$)")]
        values = value if filter.operator == "in" else [value]
        return [
            (name + SUFFIXES[filter.operator], v if isinstance(v, str) else json.dumps(v)) for v in values
        ]

    def documents(self, operation, response):
        if isinstance(operation, List | Count):
            return response.json(), int(response.headers["X-Total-Count"])
        return [response.json()], None

    def is_error(self, response):
        return response.json().keys() <= {"message"}

    def unjudgeable_requests(self):
        targets = (
            "/db",
            "/DB/",
            "/",
            "/ARTICLES",
            "/anything/1/articles",
            "/x/1/articles%2F9",
            "/articles//9",
        )
        return [
            *(Request("GET", target) for target in targets),
            Request("POST", "/articles/9", headers={"X-HTTP-Method-Override": "DELETE"}),
        ]

    def widening_requests(self):
        south = self.id("orgs", "south")
        names = ("orgId", "orgId[]", "orgId[0]", "[orgId]", "orgId_like", "orgId_like[]", "%5BorgId_like%5D")
        queries = [*(f"{name}={south}" for name in names), "orgId_like=.*", "callback=cb", "_limit=-1"]
        return [
            *(Request("GET", f"/articles?{query}") for query in queries),
            Request("GET", f"/orgs/{south}/articles"),
            Request("POST", "/articles", headers={"X-HTTP-Method-Override": "GET"}),
        ]

    def other_spellings(self, update):
        one = f"/{update.collection}/{self.id(update.collection, update.key)}"
        body = self.body(update.collection, update.values)
        ((name, value),) = body.items()
        text, as_json = json.dumps(body), {"Content-Type": "application/json"}
        form = {"Content-Type": "application/x-www-form-urlencoded"}
        requests = [
            Request.json("POST", one, body).with_headers({"X-HTTP-Method-Override": "PATCH"}),
            Request("PATCH", one, urlencode(body, doseq=True).encode(), form),
            Request("PATCH", one, gzip.compress(text.encode()), as_json | {"Content-Encoding": "gzip"}),
            Request(
                "PATCH", one, text.encode("utf-16"), {"Content-Type": "application/json; charset=utf-16"}
            ),
            Request("PUT", one, text.encode(), {"Content-Type": "text/plain"}),
            Request.multipart("PUT", one, [(name, str(value))]),
            Request.json("PUT", one, [body]),
        ]
        if isinstance(value, dict):
            requests.append(Request.json("PATCH", one, {f"{name}.{part}": v for part, v in value.items()}))
        return requests


def _target(path, query):
    return f"{path}?{urlencode(query, quote_via=quote)}" if query else path
