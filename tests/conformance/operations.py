"""What a caller can ask of any upstream, in the model's own names, and what comes back."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, Literal

from .model import FIELDS, Kind, Row, file_content


class Feature(Enum):
    """What an upstream, or its dialect, may lack."""

    FILTER_OR = auto()
    FILTER_LIST = auto()  # tags contains "red"
    FILTER_OBJECT = auto()  # meta.summary
    FILTER_ROWS = auto()  # links.label
    FILTER_ACROSS = auto()  # author.name
    SORT_ACROSS = auto()
    SEARCH = auto()  # full text
    SELECT = auto()
    EMBED = auto()  # a to-one relation
    EMBED_MANY = auto()
    EMBED_BACK = auto()
    EMBED_NESTED = auto()  # author.org
    REPLACE = auto()  # a write that empties the fields it leaves out
    FILES = auto()
    FILE_RANGES = auto()  # without it, a request for a range gets the whole file
    NULL_RELATION = auto()  # without it, every article has an author
    RELATION_IDS = auto()  # without it, a relation shows only when it is embedded and readable
    ROW_IDS = auto()  # array rows have ids that a write may name
    RULE_ACROSS = auto()  # a rule's filter may cross a relation; without it the routes file is refused
    RULE_BACK = auto()  # it may cross a back-reference; without it the read fails
    EXACT_TOTALS = auto()  # without it, the bare upstream counts a row for each member of a tested list
    CLIENT_IDS = auto()  # without it, the routes file is refused
    RULE_ROWS = auto()  # a rule's filter may reach into an array of rows


@dataclass(frozen=True)
class Where:
    """`ne` is used only on fields without nulls, and `contains` only on `tags`."""

    path: str
    operator: Literal["eq", "ne", "in", "gte", "lte", "contains"]
    value: Any


@dataclass(frozen=True)
class AllOf:
    parts: tuple["Filter", ...]


@dataclass(frozen=True)
class AnyOf:
    parts: tuple["Filter", ...]


Filter = Where | AllOf | AnyOf


@dataclass(frozen=True)
class List:
    collection: str
    filter: Filter | None = None
    sort: tuple[str, ...] = ()  # "-views" is descending
    page: int = 1
    size: int = 50
    embed: tuple[str, ...] = ()  # "author", "author.org"
    select: tuple[str, ...] = ()  # top-level fields that are not relations
    search: str | None = None


@dataclass(frozen=True)
class Count:
    collection: str
    filter: Filter | None = None


@dataclass(frozen=True)
class Get:
    collection: str
    key: str
    embed: tuple[str, ...] = ()
    select: tuple[str, ...] = ()


@dataclass(frozen=True)
class Create:
    """In `files`, it uploads `file_content(values["name"])` as NAME.txt."""

    collection: str
    values: Row


@dataclass(frozen=True)
class Update:
    """Top-level fields that are left out keep their values."""

    collection: str
    key: str
    values: Row
    embed: tuple[str, ...] = ()


@dataclass(frozen=True)
class Replace:
    collection: str
    key: str
    values: Row


@dataclass(frozen=True)
class Delete:
    collection: str
    key: str


@dataclass(frozen=True)
class Download:
    key: str
    collection: str = "files"


Operation = List | Count | Get | Create | Update | Replace | Delete | Download


@dataclass(frozen=True)
class Request:
    method: str
    target: str  # the path and query, sent exactly as written
    body: bytes | None = None
    headers: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def json(cls, method: str, target: str, body: Any) -> "Request":
        return cls(method, target, json.dumps(body).encode(), {"Content-Type": "application/json"})

    @classmethod
    def multipart(
        cls, method: str, target: str, texts: list[tuple[str, str]], file: tuple[str, str] | None = None
    ) -> "Request":
        """`file` is the part's name and the row's: it holds `file_content(NAME)` as NAME.txt."""
        parts = [f'name="{name}"\r\n\r\n{text}'.encode() for name, text in texts]
        if file:
            head = f'name="{file[0]}"; filename="{file[1]}.txt"\r\nContent-Type: text/plain\r\n\r\n'
            parts.insert(0, head.encode() + file_content(file[1]))
        body = b"".join(b"--edge\r\nContent-Disposition: form-data; " + part + b"\r\n" for part in parts)
        return cls(
            method, target, body + b"--edge--\r\n", {"Content-Type": "multipart/form-data; boundary=edge"}
        )

    def with_query(self, text: str) -> "Request":
        return Request(self.method, self.target + "?&"["?" in self.target] + text, self.body, self.headers)

    def with_headers(self, headers: Mapping[str, str]) -> "Request":
        return Request(self.method, self.target, self.body, {**self.headers, **headers})


@dataclass(frozen=True)
class Response:
    status: int
    headers: Mapping[str, str]  # any letter case
    body: bytes

    def json(self) -> Any:
        return json.loads(self.body)


@dataclass
class Answer:
    """A response in the model's names. Each row has its key under "id"."""

    response: Response
    rows: list[Row] = field(default_factory=list)
    total: int | None = None
    stripped: list[str] = field(default_factory=list)

    @property
    def status(self) -> int:
        return self.response.status

    @property
    def ok(self) -> bool:
        return 200 <= self.status < 300

    @property
    def refusal(self) -> tuple[int, str | None]:
        return self.status, self.response.headers.get("X-Gateway-Reason")

    @property
    def row(self) -> Row:
        assert self.ok, self.response
        (only,) = self.rows
        return only

    @property
    def keys(self) -> list[str]:
        assert self.ok, self.response
        return [row["id"] for row in self.rows]


def conditions(filter: Filter | None) -> Iterator[Where]:
    if isinstance(filter, Where):
        yield filter
    elif filter:
        for part in filter.parts:
            yield from conditions(part)


def needs(operation: Operation) -> set[Feature]:
    fields = FIELDS[operation.collection]
    found = set(_filter_needs(fields, getattr(operation, "filter", None)))
    by_kind = {Kind.TO_ONE: Feature.EMBED, Kind.TO_MANY: Feature.EMBED_MANY, Kind.BACK: Feature.EMBED_BACK}
    for path in getattr(operation, "embed", ()):
        found.add(by_kind[fields[path.split(".")[0]]])
    used = {
        Feature.EMBED_NESTED: any("." in path for path in getattr(operation, "embed", ())),
        Feature.SORT_ACROSS: any("." in path for path in getattr(operation, "sort", ())),
        Feature.SELECT: getattr(operation, "select", ()),
        Feature.SEARCH: getattr(operation, "search", None),
        Feature.REPLACE: isinstance(operation, Replace),
        Feature.FILES: operation.collection == "files",
    }
    return found | {feature for feature, is_used in used.items() if is_used}


def _filter_needs(fields: dict[str, Kind], filter: Filter | None) -> Iterator[Feature]:
    if isinstance(filter, Where):
        head, _, rest = filter.path.partition(".")
        by_kind = {
            Kind.LIST: Feature.FILTER_LIST,
            Kind.OBJECT: Feature.FILTER_OBJECT,
            Kind.ROWS: Feature.FILTER_ROWS,
        }
        if fields.get(head) in by_kind:
            yield by_kind[fields[head]]
        elif rest:
            yield Feature.FILTER_ACROSS
    elif filter:
        if isinstance(filter, AnyOf):
            yield Feature.FILTER_OR
        for part in filter.parts:
            yield from _filter_needs(fields, part)
