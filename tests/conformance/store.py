"""The upstream itself, reached without a gateway."""

import http.client
from contextlib import closing
from dataclasses import replace
from typing import Any
from urllib.parse import urlsplit

from multidict import CIMultiDict

from .driver import Driver
from .model import FIELDS, TARGETS, Data, Kind, Row, seed
from .operations import (
    Answer,
    Count,
    Create,
    Delete,
    Download,
    Feature,
    Get,
    List,
    Operation,
    Request,
    Response,
)


def answer_to(driver: Driver, operation: Operation, response: Response) -> Answer:
    answer = Answer(response)
    if answer.ok and not isinstance(operation, Delete | Download):
        documents, answer.total = driver.documents(operation, response)
        answer.rows = [driver.row(operation.collection, document) for document in documents]
    if names := response.headers.get("X-Gateway-Stripped"):
        answer.stripped = names.split(", ")
    return answer


def following(driver: Driver, operation: Operation, response: Response) -> Request | None:
    is_page = isinstance(operation, List | Count) and response.status == 200
    return driver.next_request(response) if is_page else None


def answer_to_all(driver: Driver, operation: Operation, responses: list[Response]) -> Answer:
    """Cursors have no numbers and no total, so every page has been read."""
    answers = [answer_to(driver, operation, response) for response in responses]
    if not (isinstance(operation, List | Count) and answers[-1].ok and answers[-1].total is None):
        return answers[-1]
    total = sum(len(answer.rows) for answer in answers)
    if isinstance(operation, List) and operation.page <= len(answers):
        return replace(answers[operation.page - 1], total=total)
    return replace(answers[-1], rows=[], total=total)


def comparable(driver: Driver, collection: str, row: Row, embed: tuple[str, ...] = ()) -> Row:
    """Evens out what no upstream promises: the order of a set, array-row ids, and how an unasked-for
    relation shows. An embedded document is never dropped."""
    result = {}
    for name, value in row.items():
        kind = FIELDS[collection].get(name)
        deeper = tuple(path.partition(".")[2] for path in embed if path.startswith(f"{name}."))
        asked = name in embed or bool(deeper)
        if kind in (Kind.TO_ONE, Kind.TO_MANY, Kind.BACK):
            members = value if isinstance(value, list) else [] if value is None else [value]
            documents = [comparable(driver, TARGETS[name], m, deeper) for m in members if isinstance(m, dict)]
            keys = sorted(member for member in members if not isinstance(member, dict))
            unlisted = kind is Kind.BACK and not (asked or driver.lists_back_references)
            if unlisted or Feature.RELATION_IDS in driver.lacks:
                keys = []
                if not documents:
                    continue
            if kind is Kind.BACK and not members and driver.omits_empty_back_references:
                continue
            members = [*sorted(documents, key=lambda document: document["id"]), *keys]
            value = next(iter(members), None) if kind is Kind.TO_ONE else members
        elif kind is Kind.LIST and value:
            value = sorted(value)
        elif kind is Kind.ROWS and value:
            value = [_without_id(each) for each in value]
        elif kind is Kind.OBJECT and value:
            value = _without_id(value)
        result[name] = value
    return result


def _without_id(holder: Row) -> Row:
    return {name: value for name, value in holder.items() if name != "id"}


def _as_keys(value: Any) -> Any:
    if isinstance(value, list):
        return sorted(_as_keys(member) for member in value)
    return value["id"] if isinstance(value, dict) else value


class Store:
    """Seeded rows are only read. A test that writes adds its own rows, and `tidy` removes them."""

    def __init__(self, driver: Driver, url: str) -> None:
        self.driver, self.url = driver, url
        self.data: Data = seed(null_relations=Feature.NULL_RELATION not in driver.lacks)
        if Feature.FILES in driver.lacks:
            del self.data["files"]
        for collection, rows in self.data.items():
            for key, row in rows.items():
                self.add(collection, row, key)
        self.touched: bool = False

    def send(self, request: Request) -> Response:
        with closing(http.client.HTTPConnection(urlsplit(self.url).netloc, timeout=60)) as connection:
            headers = {**self.driver.direct_headers(), **request.headers}
            connection.request(request.method, request.target, request.body, headers)
            reply = connection.getresponse()
            return Response(reply.status, CIMultiDict(reply.getheaders()), reply.read())

    def ask(self, operation: Operation) -> Answer:
        responses = [self.send(self.driver.request(operation))]
        while request := following(self.driver, operation, responses[-1]):
            responses.append(self.send(request))
        return answer_to_all(self.driver, operation, responses)

    def add(self, collection: str, row: Row, key: str | None = None) -> str:
        self.touched = True
        create = Create(collection, row)
        response = self.send(self.driver.request(create))
        assert response.status < 300, response
        (document,), _ = self.driver.documents(create, response)
        if completion := self.driver.completion(create, document):
            assert self.send(completion).status < 300
        id = self.driver.flatten(collection, document)[self.driver.id_field]
        key = key or self.driver.key(collection, id)
        self.driver.ids[collection][key] = id
        self.driver.created[key] = document
        return key

    def read(self, collection: str, key: str) -> Row | None:
        """The stored row in the form that `add` takes, or None if there is none."""
        names = [name for name, kind in FIELDS[collection].items() if kind is not Kind.BACK]
        relations = tuple(name for name in names if name in TARGETS)
        answer = self.ask(
            Get(collection, key, relations if Feature.RELATION_IDS in self.driver.lacks else ())
        )
        if answer.status == 404:
            return None
        row = dict.fromkeys(names) | answer.row if self.driver.omits_unwritten_fields else answer.row
        plain = comparable(self.driver, collection, row)
        return {name: _as_keys(row[name]) if name in relations else plain[name] for name in names}

    def added(self, collection: str) -> list[str]:
        return [key for key in self.ask(List(collection, size=100)).keys if key not in self.data[collection]]

    def tidy(self) -> None:
        if not self.touched:
            return
        for collection in reversed(self.data):
            for key in self.added(collection):
                assert self.ask(Delete(collection, key)).ok
            # Some upstreams hand a deleted row's id out again.
            self.driver.ids[collection] = {
                key: self.driver.id(collection, key) for key in self.data[collection]
            }
        self.touched = False
