"""Django REST framework with hyperlinks, cursors and a file field."""

from dataclasses import replace
from urllib.parse import urlencode, urlsplit

from ..driver import NoSpelling
from ..model import TARGETS
from ..operations import Count, Create, Download, Feature, List, Request, needs
from .drf import DrfDriver

_UNSPELLED = {Feature.SELECT, Feature.SORT_ACROSS, Feature.EMBED, Feature.EMBED_MANY, Feature.EMBED_BACK}


class StockDrfDriver(DrfDriver):
    name = "drf_stock"
    base = "/stock"
    id_field = "url"
    bookkeeping = frozenset({"file"})
    scans = True  # To count a list, the suite follows its cursors.
    lacks = DrfDriver.lacks - {Feature.FILES} | _UNSPELLED | {Feature.EMBED_NESTED, Feature.FILE_RANGES}

    def upstream_settings(self):
        settings = super().upstream_settings()
        del settings["embedding"], settings["select_param"]
        return settings | {
            "id_field": "url",
            "id_from": "url",
            "relations_as": "url",
            "forms": True,
            "paging": {
                "cursor_param": "cursor",
                "size_param": "page_size",
                "default_size": 20,
                "max_size": 100,
                "in_body": {"next": "next", "previous": "previous"},
            },
        }

    def collection_settings(self, collection):
        if collection == "files":
            files = {"upload": True, "file_fields": ["file"], "file_path": "/media/files"}
            return {"tenant": "org", "relations": {"org": "orgs"}, **files}
        settings = super().collection_settings(collection)
        filterable = {name: operators for name, operators in settings["filterable"].items() if name != "id"}
        return settings | {"filterable": filterable | {"url": {"eq": "id", "in": "id__in"}}}

    def body(self, collection, values):
        row = super().body(collection, values)
        return {name: _urls(name, value) if name in TARGETS else value for name, value in row.items()}

    def flatten(self, collection, document):
        linked = {name: _ids(value) for name, value in document.items() if name in (*TARGETS, "url")}
        return super().flatten(collection, document | linked)

    def request(self, operation):
        if needs(operation) & _UNSPELLED:
            raise NoSpelling
        match operation:
            case Download(key=key):
                return Request("GET", urlsplit(self.created[key]["file"]).path)
            case Create("files", values):
                texts = list(self.body("files", values).items())
                return Request.multipart("POST", "/stock/files/", texts, ("file", values["name"]))
            case Count(collection, filter):
                return self.request(List(collection, filter, size=100))
        return super().request(operation)

    def paging(self, operation):
        return [("page_size", operation.size)]

    def next_request(self, response):
        url = response.json()["next"]
        return url and Request("GET", urlsplit(url)._replace(scheme="", netloc="").geturl())

    def documents(self, operation, response):
        body = response.json()
        return (body["results"], None) if isinstance(operation, List | Count) else ([body], None)

    def other_spellings(self, update):
        """A relation as a whole URL, under any host, and as a bare id."""
        ((name, value),) = self.body(update.collection, update.values).items()
        sent = self.request(update)
        bare = [Request.json("PATCH", sent.target, {name: _ids(value)})] if name in TARGETS else []
        whole = [f"http://127.0.0.1{value}?format=json"] if name in TARGETS and isinstance(value, str) else []
        form = {"Content-Type": "application/x-www-form-urlencoded"}
        return [
            *bare,
            *(Request.json("PATCH", sent.target, {name: url}) for url in whole),
            *super().other_spellings(update),
            *(replace(sent, body=urlencode({name: url}).encode(), headers=form) for url in whole),
        ]


def _urls(name, value):
    if isinstance(value, list):
        return [_urls(name, member) for member in value]
    return None if value is None else f"/stock/{TARGETS[name]}/{value}/"


def _ids(value):
    if isinstance(value, list):
        return [_ids(member) for member in value]
    return None if value is None else int(value.split("/")[-2])
