"""djangorestframework-jsonapi, by `preset: jsonapi`."""

import json
from urllib.parse import parse_qs, quote, urlencode

from ..driver import NoSpelling
from ..model import FIELDS, TARGETS, Kind
from ..operations import Count, Create, Delete, Feature, Get, List, Replace, Request, Update
from .drf import DrfDriver

MEDIA_TYPE = "application/vnd.api+json"
TYPES = {"orgs": "Org", "authors": "Author", "labels": "Label", "articles": "Article", "comments": "Comment"}
_RENAMED = {"meta": "info", "links": "refs"}  # The server reserves these names.
_MODEL_NAMES = {theirs: ours for ours, theirs in _RENAMED.items()}
_NOT_FOUND = {"detail": "Not found.", "status": "404", "source": {"pointer": "/data"}, "code": "not_found"}


class JsonApiDriver(DrfDriver):
    name = "jsonapi"
    base = "/jsonapi"
    urls = "jsonapi"
    lacks = DrfDriver.lacks | {Feature.REPLACE}

    def upstream_settings(self):
        return {
            "dialect": "rest",
            "preset": "jsonapi",
            "errors": {"not_found": {"errors": [_NOT_FOUND]}},
            "base_path": self.base,
            "search_param": "filter[search]",
        }

    def collection_settings(self, collection):
        settings = super().collection_settings(collection)
        if collection == "articles":
            named = settings["filterable"]["note"].items()
            notes = {operator: _parameter(name) for operator, name in named}
            settings["filterable"] = settings["filterable"] | {"note": notes}
        return settings | {"type": TYPES[collection]}

    def path(self, collection, path):
        return ".".join(_RENAMED.get(part, part) for part in path.split("."))

    def flatten(self, collection, document):
        """`documents` has put the included resources in the place of their identifiers."""
        attributes = document.get("attributes", {})
        row = {"id": document["id"], **{_MODEL_NAMES.get(k, k): v for k, v in attributes.items()}}
        for name, relationship in document.get("relationships", {}).items():
            row[name] = relationship["data"]
            if "meta" in relationship:
                assert relationship["meta"] == {"count": len(relationship["data"])}
        return super().flatten(collection, row)

    def request(self, operation):
        collection = operation.collection
        if collection == "files":
            raise NoSpelling
        base = f"{self.base}/{collection}"
        key = str(self.id(collection, operation.key)) if hasattr(operation, "key") else None
        query = [(_parameter(k), v) for k, v in self._filter(collection, getattr(operation, "filter", None))]
        if getattr(operation, "embed", ()):
            query.append(("include", ",".join(operation.embed)))
        if getattr(operation, "select", ()):
            query.append(
                (
                    f"fields[{TYPES[collection]}]",
                    ",".join(self.path(collection, name) for name in operation.select),
                )
            )
        match operation:
            case List(sort=sort, page=page, size=size, search=search):
                query += [("page[number]", page), ("page[size]", size)]
                query += [pair for pair in (("filter[search]", search), ("sort", ",".join(sort))) if pair[1]]
                return Request("GET", _target(base, query))
            case Count():
                return Request(
                    "GET", _target(base, [*query, ("page[size]", 1), (f"fields[{TYPES[collection]}]", "org")])
                )
            case Get():
                return Request("GET", _target(f"{base}/{key}", query))
            case Create(values=values):
                return _request("POST", base, self._resource(collection, values))
            case Update(values=values) | Replace(values=values):
                method = "PATCH" if isinstance(operation, Update) else "PUT"
                data = {"id": key, **self._resource(collection, values)}
                return _request(method, _target(f"{base}/{key}", query), data)
            case Delete():
                return Request("DELETE", f"{base}/{key}")

    def _resource(self, collection, values):
        row = self.body(collection, values)
        chosen = {"id": str(row.pop("id"))} if "id" in row else {}
        return {
            "type": TYPES[collection],
            **chosen,
            "attributes": {name: value for name, value in row.items() if name not in TARGETS},
            "relationships": {name: {"data": _linkage(name, row[name])} for name in row if name in TARGETS},
        }

    def documents(self, operation, response):
        body = response.json()
        listed = body["data"] if isinstance(body["data"], list) else [body["data"]]
        known = {(each["type"], each["id"]): each for each in (*listed, *body.get("included", ()))}
        used = set()
        rows = [_nested(each, getattr(operation, "embed", ()), known, used) for each in listed]
        if not getattr(operation, "select", ()):
            assert used == set(known), "a resource is included to which nothing leads"
        if isinstance(operation, List | Count):
            return rows if isinstance(operation, List) else [], body["meta"]["pagination"]["count"]
        return rows, None

    def is_error(self, response):
        errors = response.json()["errors"]
        return response.headers["Content-Type"] == MEDIA_TYPE and errors[0]["status"] == str(response.status)

    def unjudgeable_requests(self):
        return [
            Request("GET", "/jsonapi/"),
            _request("PATCH", "/jsonapi/articles", [{"type": "Article", "id": "9"}]),
        ]

    def widening_requests(self):
        south = self.id("orgs", "south")
        queries = [
            f"filter[org]={south}",
            f"filter[org.in]={south}",
            f"filter[org__in]={south}",
            "filter[org]=",
        ]
        return [Request("GET", _target("/jsonapi/articles", parse_qs(each, True))) for each in queries]

    def other_spellings(self, update):
        """A relation among the attributes, an attribute as a relationship, and the relationship's route."""
        ((name, value),) = self.body(update.collection, update.values).items()
        one = self.request(update).target
        head = {"type": TYPES[update.collection], "id": one.rpartition("/")[2]}
        if name not in TARGETS:
            return [_request("PATCH", one, head | {"relationships": {name: {"data": value}}})]
        is_many = FIELDS[update.collection][next(iter(update.values))] is Kind.TO_MANY
        return [
            _request("PATCH", one, head | {"attributes": {name: _linkage(name, value)}}),
            *(
                _request(method, f"{one}/relationships/{name}", _linkage(name, value))
                for method in ("PATCH", *["POST"] * is_many)
            ),
        ]


def _nested(resource, paths, known, used):
    used.add((resource["type"], resource["id"]))
    relationships = {}
    for name, relationship in resource.get("relationships", {}).items():
        deeper = [path.partition(".")[2] for path in paths if path.partition(".")[0] == name]
        data = relationship["data"]
        members = [
            _nested(known[key], deeper, known, used) if deeper and key in known else key[1]
            for key in (
                (each["type"], each["id"]) for each in (data if isinstance(data, list) else [data]) if each
            )
        ]
        relationships[name] = relationship | {
            "data": members if isinstance(data, list) else next(iter(members), None)
        }
    return resource | {"relationships": relationships}


def _linkage(name, value):
    if isinstance(value, list):
        return [_linkage(name, member) for member in value]
    return None if value is None else {"type": TYPES[TARGETS[name]], "id": str(value)}


def _parameter(name):
    return f"filter[{name.replace('__', '.')}]"


def _request(method, target, data):
    return Request(method, target, json.dumps({"data": data}).encode(), {"Content-Type": MEDIA_TYPE})


def _target(path, query):
    return f"{path}?{urlencode(query, doseq=True, quote_via=quote)}" if query else path
