"""WordPress, with the plugin in tests/upstreams/wordpress/conformance. The gateway acts as its admin."""

import itertools
import json
import re
from contextlib import contextmanager
from urllib.parse import quote, urlencode, urlsplit

from tests.support.client import brackets
from tests.upstreams.wordpress.server import HERE, running_wordpress

from ..driver import Driver, NoSpelling
from ..model import FIELDS, PARTS
from ..operations import (
    AllOf,
    Count,
    Create,
    Delete,
    Download,
    Feature,
    List,
    Replace,
    Request,
    Update,
    Where,
)

API = "/wp-json/wp/v2"
ROUTES = {"authors": "users", "files": "media"}
RENAMED = {
    "articles": {"org": "orgs", "comments": "replies"},
    "files": {"org": "orgs"},
    "comments": {"article": "post", "body": "content"},
}
BEYOND = {
    "org": "orgs",
    "author": "authors",
    "labels": "labels",
    "article": "articles",
    "comments": "comments",
}
LINKS = {"author": "author", "org": "wp:term", "labels": "wp:term", "comments": "replies", "article": "up"}
ID_PARAMS = {"id": "include", "author": "author", "orgs": "orgs", "labels": "labels", "post": "post"}
OPERATORS = ("eq", "ne", "in", "gte", "lte", "contains")
SORTS = ("views", "-views", "state,-title", "title,-secret", "secret")
FORM = {"Content-Type": "application/x-www-form-urlencoded"}


class WordPressDriver(Driver):
    name = "wordpress"
    lacks = frozenset(
        {
            *(Feature.FILTER_OR, Feature.FILTER_ROWS, Feature.FILTER_ACROSS, Feature.SORT_ACROSS),
            *(Feature.SEARCH, Feature.EMBED_NESTED, Feature.REPLACE, Feature.NULL_RELATION),
            *(Feature.ROW_IDS, Feature.FILE_RANGES, Feature.CLIENT_IDS),
        }
    )
    scans = True  # For a rule on a plugin's field, such as a label's `org`.
    omits_empty_back_references = True
    bookkeeping = frozenset(
        """date date_gmt guid modified modified_gmt slug status type link password permalink_template
        generated_slug comment_status ping_status template count description taxonomy url username
        first_name last_name email locale nickname roles registered_date capabilities extra_capabilities
        parent author_name author_url author_email author_ip author_user_agent caption alt_text
        media_type mime_type media_details post source_url missing_image_sizes _links""".split()  # noqa: SIM905
    )

    @contextmanager
    def running(self, directory):
        self.numbers = itertools.count()
        with running_wordpress(HERE / "conformance") as server:
            self.admin = server.basic("admin")
            yield server.url

    def direct_headers(self):
        return self.admin

    def upstream_settings(self):
        return {"dialect": "wordpress", "headers": self.admin}

    def collection_settings(self, collection):
        settings = super().collection_settings(collection)
        tested = [name for name in FIELDS[collection] if name not in (*BEYOND, *PARTS)]
        tested += [f"meta.{part}" for part in PARTS["meta"] if collection == "articles"]
        settings["filters"] = {
            f"{name.replace('.', '_')}__{operator}": self.path(collection, name)
            for name in tested
            for operator in OPERATORS
        }
        if collection == "articles":
            settings["write_only"] = ["content"]  # The type has none, so nothing can render other rows.
            settings["sorts"] = {sort: sort.replace("-", "").split(",") for sort in SORTS}
        return settings

    def collection(self, collection):
        return ROUTES.get(collection, collection)

    def path(self, collection, path):
        head, dot, rest = path.partition(".")
        rest = self.path(BEYOND[head], rest) if rest and head in BEYOND else rest
        return RENAMED.get(collection, {}).get(head, head) + dot + rest

    def body(self, collection, values):
        body = super().body(collection, values)
        return body | ({"orgs": [body["orgs"]]} if "orgs" in body else {})

    def flatten(self, collection, document):
        names = {theirs: ours for ours, theirs in RENAMED.get(collection, {}).items()}
        flat = {names.get(name, name): value for name, value in document.items()}
        for name in ("title", "body", "meta", "author"):
            if name not in FIELDS[collection]:
                flat.pop(name, None)
            elif name in ("title", "body") and name in flat:
                flat[name] = flat[name].get("raw") or re.sub(r"</?p>\n?", "", flat[name]["rendered"])
        if "meta" in flat:
            flat["meta"] = {name: value or None for name, value in flat["meta"].items()}
        for relation, held in flat.pop("_embedded", {}).items():
            found = [each for group in held for each in (group if isinstance(group, list) else [group])]
            found = [each for each in found if "id" in each]
            if relation == "replies":
                flat["comments"] = found
            elif relation == "wp:term":
                by_id = {each["id"]: each for each in found}
                flat |= {
                    name: [by_id.pop(id, id) for id in flat[name]]
                    for name in ("org", "labels")
                    if name in flat
                }
                assert not by_id
            elif found:
                name = "author" if relation == "author" else "article"
                assert flat[name] == found[0]["id"]
                flat[name] = found[0]
        if isinstance(flat.get("org"), list):
            (flat["org"],) = flat["org"] or [None]
        return flat

    def embedded(self, collection, embed):
        """Both taxonomies come under one link. Only a post's `org` is a link at all."""
        if collection != "articles":
            return tuple(path for path in embed if path != "org")
        return (*embed, "org", "labels") if {"org", "labels"} & set(embed) else embed

    def through_gateway(self, body, upstream, gateway):
        """Only the links into the API lead to the gateway."""
        theirs, ours = (f"{origin}/wp-json/".replace("/", "\\/").encode() for origin in (upstream, gateway))
        return body.replace(theirs, ours)

    def request(self, operation):
        collection = operation.collection
        target = f"{API}/{self.collection(collection)}"
        if hasattr(operation, "key"):
            target += f"/{self.id(collection, operation.key)}"
        embed = getattr(operation, "embed", ())
        if any("." in path for path in embed) or isinstance(operation, Replace):
            raise NoSpelling
        query = [("_embed", ",".join(LINKS[path] for path in embed))] if embed else []
        if getattr(operation, "select", ()):
            query.append(("_fields", ",".join(("id", *operation.select))))
        query += self._filter(collection, getattr(operation, "filter", None))
        match operation:
            case List(sort=sort, page=page, size=size, search=search):
                query += [("page", page), ("per_page", size), *self._sort(sort, search)]
            case Count():
                query.append(("per_page", 1))
            case Delete():
                query += [("force", "true"), *[("reassign", "1")] * (collection == "authors")]
            case Download(key=key):
                return Request("GET", urlsplit(self.created[key]["source_url"]).path)
        target += f"?{urlencode(query, quote_via=quote)}" if query else ""
        match operation:
            case Create(collection="files", values=values):
                texts = [(name, str(value)) for name, value in super().body(collection, values).items()]
                return Request.multipart("POST", target, texts, ("file", values["name"]))
            case Create(values=values):
                return Request.json(
                    "POST", target, self._required(collection) | self.body(collection, values)
                )
            case Update(values=values):
                return Request.json("PATCH", target, self.body(collection, values))
        return Request("DELETE" if isinstance(operation, Delete) else "GET", target)

    def completion(self, create, document):
        """An upload ignores its terms."""
        if create.collection == "files":
            return Request.json("PATCH", f"{API}/media/{document['id']}", self.body("files", create.values))
        return None

    def _required(self, collection):
        login = f"user{next(self.numbers)}"
        user = {"username": login, "email": f"{login}@example.test", "password": login, "roles": ["author"]}
        return user if collection == "authors" else {}

    def _sort(self, sort, search):
        if search or any("." in name for name in sort):
            raise NoSpelling
        if len(sort) == 1 and sort[0].lstrip("-") in ("title", "name"):
            return [("orderby", sort[0].lstrip("-")), ("order", "desc" if sort[0][0] == "-" else "asc")]
        return [("orderby", ",".join(sort))] if sort else []

    def _filter(self, collection, filter):
        if filter is None:
            return []
        if isinstance(filter, AllOf):
            return [pair for part in filter.parts for pair in self._filter(collection, part)]
        if not isinstance(filter, Where) or ("." in filter.path and not filter.path.startswith("meta.")):
            raise NoSpelling
        name, value = self.path(collection, filter.path), self.value(collection, filter.path, filter.value)
        texts = [
            v if isinstance(v, str) else json.dumps(v)
            for v in (value if isinstance(value, list) else [value])
        ]
        if name in ID_PARAMS:
            return [(ID_PARAMS[name], ",".join(texts))]
        text = json.dumps(texts) if filter.operator == "in" else texts[0]
        return [(f"{filter.path.replace('.', '_')}__{filter.operator}", text)]

    def documents(self, operation, response):
        if isinstance(operation, List | Count):
            return response.json() if isinstance(operation, List) else [], int(response.headers["X-WP-Total"])
        return [response.json()], None

    def is_error(self, response):
        body = response.json()
        return body.keys() == {"code", "message", "data"} and body["data"]["status"] == response.status

    def unjudgeable_requests(self):
        one = f"{API}/articles/{self.id('articles', 'a9')}"
        targets = ["/", "/?s=Title", "/feed/", "/xmlrpc.php", "/wp-admin/admin-ajax.php", f"{API}/settings"]
        targets += ["/wp-json/oembed/1.0/embed?url=x", f"{API}/block-renderer/core/latest-posts"]
        targets += [f"{one}?_method=DELETE", f"{API}/users/1/application-passwords", f"/WP-JSON{one[8:]}"]
        return [
            *(Request("GET", target) for target in targets),
            Request("GET", one, headers={"X-HTTP-Method-Override": "DELETE"}),
        ]

    def widening_requests(self):
        south, a9 = self.id("orgs", "south"), self.id("articles", "a9")
        queries = [
            f"orgs={south}",
            f"orgs[]={south}",
            f"orgs[terms]={south}",
            "orgs=",
            f"include={a9}",
            "include=",
        ]
        queries += [f"labels={self.id('labels', 'l3')}&tax_relation=OR", f"orgs={south}&tax.relation=OR"]
        queries += [f"{name}=/wp/v2/articles/{a9}" for name in ("rest_route", "rest.route", "+rest%5Broute")]
        queries += ["_envelope", "_jsonp=f", "status=any&_fields=title", "author_exclude=1"]
        return [
            *(Request("GET", f"{API}/articles?{query}") for query in queries),
            Request("GET", f"{API}/articles/{self.id('articles', 'a1')}?id={a9}"),
            Request.json("GET", f"{API}/articles", {"orgs": [south]}),
            Request.json("POST", f"{API}/articles?_method=GET", {"orgs": [south]}),
            Request("GET", f"{API}/search?search=Title"),
        ]

    def other_spellings(self, update):
        one = self.request(update).target
        body = self.body(update.collection, update.values)
        ((name, value),) = body.items()
        pairs, nulled = brackets(body), {name: None}
        requests = [
            *(Request.json(method, one, body) for method in ("POST", "PUT")),
            Request.json("POST", f"/?rest_route={one[8:]}", body),
            Request("POST", one, pairs.encode(), FORM),
            Request("POST", f"{one}?{pairs}"),
            Request("GET", f"{one}?_method=put&{pairs}"),
            Request("GET", f"{one}?{pairs}", headers={"X_HTTP_Method_Override": "PUT"}),
            Request.json("POST", f"{one}?{pairs}", nulled),
            Request.json("POST", "/wp-json/batch/v1", {"requests": [{"path": one[8:], "body": body}]}),
        ]
        if isinstance(value, list):
            requests.append(Request.json("POST", one, {name: ",".join(map(str, value))}))
        if not isinstance(value, dict | list):
            requests.append(Request.multipart("POST", one, [(name, str(value))]))
        return requests
