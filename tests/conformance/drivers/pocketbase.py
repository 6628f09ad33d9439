"""PocketBase. The object and the array of rows are JSON fields."""

import json
from contextlib import contextmanager
from urllib.parse import quote, urlencode

from tests.upstreams.pocketbase.server import field, relation, running_pocketbase

from ..driver import Driver, NoSpelling
from ..model import FIELDS, TAGS, TARGETS, Kind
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
    Response,
    Update,
    Where,
)

BACK = "comments_via_article"
OPERATORS = {"eq": "=", "in": "=", "contains": "=", "ne": "!=", "gte": ">=", "lte": "<="}
TYPES = {Kind.TEXT: "text", Kind.NUMBER: "number", Kind.BOOLEAN: "bool", Kind.DATE: "date"}
FORM = {"Content-Type": "application/x-www-form-urlencoded"}


class PocketBaseDriver(Driver):
    name = "pocketbase"
    keeps_chosen_ids = True
    lacks = frozenset({Feature.SEARCH, Feature.REPLACE, Feature.FILTER_ROWS, Feature.ROW_IDS})
    bookkeeping = frozenset({"collectionId", "collectionName", "file"})
    omits_empty_back_references = True
    missing_id = "missing00000000"

    @contextmanager
    def running(self, directory):
        with running_pocketbase(directory, release=self.install.release) as server:
            ids = {}
            for name, kinds in FIELDS.items():
                fields = [_field(each, kind, ids) for each, kind in kinds.items() if kind is not Kind.BACK]
                ids[name] = server.define(name, fields + [field("file", "file")] * (name == "files"))
            server.call("PATCH", "settings", {"batch": {"enabled": True, "maxRequests": 50, "timeout": 30}})
            yield server.url

    def upstream_settings(self):
        return {"dialect": "pocketbase"}

    def collection_settings(self, collection):
        files = {"file_fields": ["file"]} if collection == "files" else {}
        return super().collection_settings(collection) | files

    def credential(self, token):
        return {"Authorization": token}

    def path(self, collection, path):
        return ".".join(BACK if name == "comments" else name for name in path.split("."))

    def body(self, collection, values):
        body = super().body(collection, values)
        return body | ({"due": body["due"].replace("T", " ")} if body.get("due") else {})

    def flatten(self, collection, document):
        flat = {name: None if value == "" else value for name, value in document.items()}
        if flat.get("due"):
            flat["due"] = flat["due"].replace(" ", "T")
        for name, expanded in flat.pop("expand", {}).items():
            if name == BACK:
                flat["comments"] = expanded
            elif isinstance(expanded, list):
                by_id = {each["id"]: each for each in expanded}
                flat[name] = [by_id.pop(id, id) for id in flat[name]] + list(by_id.values())
            else:
                assert flat[name] == expanded["id"]
                flat[name] = expanded
        return flat

    def request(self, operation):
        collection = operation.collection
        target = f"/api/collections/{collection}/records"
        if hasattr(operation, "key"):
            target += f"/{self.id(collection, operation.key)}"
        query = {}
        if getattr(operation, "embed", ()):
            query["expand"] = ",".join(self.path(collection, path) for path in operation.embed)
        if getattr(operation, "select", ()):
            query["fields"] = ",".join(("id", *operation.select))
        if getattr(operation, "filter", None):
            query["filter"] = self._filter(collection, operation.filter)
        match operation:
            case List(search=str()):
                raise NoSpelling
            case List(sort=sort, page=page, size=size):
                query |= {"page": page, "perPage": size} | ({"sort": ",".join(sort)} if sort else {})
            case Count():
                query["perPage"] = 1
        target += f"?{urlencode(query)}" if query else ""
        match operation:
            case List() | Count() | Get():
                return Request("GET", target)
            case Create(collection="files", values=values):
                texts = [("@jsonPayload", json.dumps(self.body(collection, values)))]
                return Request.multipart("POST", target, texts, ("file", values["name"]))
            case Create(values=values) | Update(values=values) | Replace(values=values):
                method = {Create: "POST", Update: "PATCH", Replace: "PUT"}[type(operation)]
                return Request.json(method, target, self.body(collection, values))
            case Delete():
                return Request("DELETE", target)
            case Download(key=key):
                record = self.created[key]
                return Request("GET", f"/api/files/{record['collectionId']}/{record['id']}/{record['file']}")

    def _filter(self, collection, filter):
        if not isinstance(filter, Where):
            parts = [self._filter(collection, part) for part in filter.parts]
            return f"({(' && ' if isinstance(filter, AllOf) else ' || ').join(parts)})"
        kind = FIELDS[collection].get(filter.path.partition(".")[0])
        if kind is Kind.ROWS:
            raise NoSpelling
        name = self.path(collection, filter.path) + ":each" * (kind is Kind.LIST)
        operator = "?" * (kind in (Kind.LIST, Kind.TO_MANY, Kind.BACK)) + OPERATORS[filter.operator]
        value = self.value(collection, filter.path, filter.value)
        values = value if filter.operator == "in" else [value]
        return f"({' || '.join(f'{name} {operator} {json.dumps(v, ensure_ascii=False)}' for v in values)})"

    def documents(self, operation, response):
        body = response.json()
        if isinstance(operation, List | Count):
            return body["items"] if isinstance(operation, List) else [], body["totalItems"]
        return [body], None

    def is_error(self, response):
        body = response.json()
        return body.keys() == {"data", "message", "status"} and body["status"] == response.status

    def batch(self, requests):
        items = [
            {"method": each.method, "url": each.target, "body": json.loads(each.body or "{}")}
            for each in requests
        ]
        return Request.json("POST", "/api/batch", {"requests": items})

    def failed_item(self, response):
        failed = response.json()["data"]["requests"] if response.status != 200 else {}
        return next(((int(at), each["response"]["status"]) for at, each in failed.items()), None)

    def item_responses(self, response):
        return [Response(each["status"], {}, json.dumps(each["body"]).encode()) for each in response.json()]

    def unjudgeable_requests(self):
        return [
            Request.json("POST", "/api/sql", {"query": "select 1"}),
            Request("GET", "/api/collections"),
            Request("GET", "/api/collections/_superusers/records"),
            Request("DELETE", "/api/collections/articles/truncate"),
        ]

    def widening_requests(self):
        filters = ["views>=0) || (views>=0", "views>=0) //", "views>=0 //", "views>=0 || 1=1", "title='a\\"]
        filters += ["1=1 // \n || 1=1", "org.articles_via_org.title?!=''", "@collection.articles.views?>0"]
        queries = [f"filter={quote(text)}" for text in filters]
        queries += [
            "filter=&filter=views>0",
            "%66ilter=views>0",
            "filter=views>0;",
            "expand=org.articles_via_org",
        ]
        return [
            *(Request("GET", f"/api/collections/articles/records?{query}") for query in queries),
            Request("GET", "/api/collections/ARTICLES/records"),
            Request("GET", "/api/collections/article%C5%BF/records"),
            Request("GET", f"/api/collections/{self.created['a1']['collectionId']}/records"),
        ]

    def other_spellings(self, update):
        one = self.request(update).target
        body = self.body(update.collection, update.values)
        ((name, value),) = body.items()
        as_text = value if isinstance(value, str) else json.dumps(value)
        keys = [f"{name}+", f"+{name}", f"{name}:autogenerate"]
        bodies = [*({key: value} for key in keys), {name: as_text}, {name: json.dumps([value])}]
        if isinstance(value, str):
            kept = self.value(update.collection, name, {"org": "north", "author": "ann"}.get(name, "draft"))
            bodies += [{name: [kept, value]}, {name: kept, f"{name}+": value}]
        elif isinstance(value, list):
            bodies = [each for each in bodies if each != {name: json.dumps([value])}]
        return [
            *(Request.json("PATCH", one, each) for each in bodies),
            Request.multipart("PATCH", one, [(name, as_text)]),
            Request.multipart("PATCH", one, [("@jsonPayload", json.dumps(body))]),
            Request("PATCH", one, urlencode({name: as_text}).encode(), FORM),
            Request("PATCH", f"{one}?{urlencode({name: as_text})}", b"x=1", FORM),
            Request("PATCH", f"{one}?{urlencode({'@jsonPayload': json.dumps(body)})}", b"x=1", FORM),
        ]


def _field(name, kind, ids):
    if name in TARGETS:
        return relation(name, ids[TARGETS[name]], 1 if kind is Kind.TO_ONE else 99)
    if kind is Kind.LIST:
        return field(name, "select", values=TAGS, maxSelect=len(TAGS))
    return field(name, TYPES.get(kind, "json"))
