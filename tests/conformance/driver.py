"""How the suite talks to one upstream.

To add an upstream, put one module in drivers/ with one subclass of `Driver`, and a row in installs.py.
`pytest tests/conformance -k NAME` runs it alone. Begin with test_driver.py, which needs no gateway.
"""

import importlib
import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, ClassVar

from .installs import Install
from .model import FIELDS, PARTS, TARGETS, Kind, Row
from .operations import Create, Feature, Operation, Request, Response, Update

Json = dict[str, Any]


class NoSpelling(Exception):
    """The upstream has no request for this operation, so the gateway has nothing to refuse."""


class Driver(ABC):
    name: ClassVar[str]
    lacks: frozenset[Feature] = frozenset()
    scans: ClassVar[bool] = False  # the gateway may fetch every row to filter a list
    lists_back_references: ClassVar[bool] = False  # as ids, even when they are not embedded
    # A link to an unreadable row shows nothing, not even an id, so it cannot be asked for or overwritten.
    hides_unreadable_links: ClassVar[bool] = False
    omits_empty_back_references: ClassVar[bool] = False  # even when they are asked for
    omits_unwritten_fields: ClassVar[bool] = False  # where others show null
    keeps_chosen_ids: ClassVar[bool] = False  # otherwise it ignores the id in a create
    id_field: ClassVar[str] = "id"
    # Keys of a document that every caller may see. Any other key outside the model fails a comparison.
    bookkeeping: ClassVar[frozenset[str]] = frozenset()
    missing_id: ClassVar[Any] = 987654  # well formed, and no row has it

    def __init__(self, install: Install) -> None:
        self.install = install
        self.lacks |= install.lacks
        self.ids: dict[str, dict[str, Any]] = {collection: {} for collection in FIELDS}
        self.created: dict[str, Json] = {}  # the upstream's own document for each inserted key

    # The server

    @abstractmethod
    def running(self, directory: Path) -> AbstractContextManager[str]:
        """Starts the wide-open upstream with the model's collections, empty, and yields its origin."""

    def direct_headers(self) -> Mapping[str, str]:
        """Sent with requests that go straight to the upstream."""
        return {}

    # The routes file

    @abstractmethod
    def upstream_settings(self) -> Json:
        """The `upstream` section, without `url`."""

    def collection_settings(self, collection: str) -> Json:
        """One entry under `collections`. Extend it with `path`, `upload` and the like."""
        settings: Json = {"tenant": self.path(collection, "id" if collection == "orgs" else "org")}
        for field, kind in FIELDS[collection].items():
            if field in TARGETS:
                section = settings.setdefault("joins" if kind is Kind.BACK else "relations", {})
                section |= dict.fromkeys(self.paths(collection, field), self.collection(TARGETS[field]))
        return settings

    def credential(self, token: str) -> Mapping[str, str]:
        """The headers that carry a JWT which the gateway verifies."""
        return {"Authorization": f"Bearer {token}"}

    # Names and values

    def collection(self, collection: str) -> str:
        return collection

    def path(self, collection: str, path: str) -> str:
        """The upstream's name for a field or a dotted path, as a rule's filter spells it."""
        return self.id_field if path == "id" else path

    def paths(self, collection: str, path: str) -> list[str]:
        """Every name to list under `fields`; two where a relation is `authorId` and embeds as `author`."""
        return [self.path(collection, path)]

    def id(self, collection: str, key: str) -> Any:
        return self.missing_id if key == "missing" else self.ids[collection][key]

    def key(self, collection: str, id: Any) -> str:
        """A row that the suite has not met before gets its key here."""
        for key, known in self.ids[collection].items():
            if str(known) == str(id):
                return key
        self.ids[collection][f"{collection}-{id}"] = id
        return f"{collection}-{id}"

    def value(self, collection: str, path: str, value: Any) -> Any:
        """A value for a filter or a body, with keys turned into the upstream's ids."""
        if isinstance(value, list | tuple):
            return [self.value(collection, path, member) for member in value]
        target = collection if path == "id" else TARGETS.get(path.rpartition(".")[2])
        return self.id(target, value) if target and value is not None else value

    def body(self, collection: str, values: Row) -> Json:
        """Values to write, in the upstream's names and ids, without an envelope."""
        return {self.path(collection, name): self.value(collection, name, v) for name, v in values.items()}

    def flatten(self, collection: str, document: Json) -> Json:
        """One level of an upstream document under the model's names, with null for "no value".

        A relation is an id or a still unflattened document, or a list of them. Never add or drop a field.
        """
        return document

    def row(self, collection: str, document: Json) -> Row:
        flat = dict(self.flatten(collection, document))
        row: Row = {"id": self.key(collection, flat.pop(self.id_field))}
        for name, value in flat.items():
            if name in TARGETS and name in FIELDS[collection]:
                row[name] = self._related(TARGETS[name], value)
            elif name in PARTS or name not in self.bookkeeping:
                row[name] = value
        return row

    def _related(self, target: str, value: Any) -> Any:
        if isinstance(value, list):
            return [self._related(target, member) for member in value]
        if isinstance(value, dict):
            return self.row(target, value)
        return None if value is None else self.key(target, value)

    # Requests and replies

    @abstractmethod
    def request(self, operation: Operation) -> Request:
        """For a feature in `lacks`: the request that the gateway must refuse, or raise `NoSpelling`."""

    @abstractmethod
    def documents(self, operation: Operation, response: Response) -> tuple[list[Json], int | None]:
        """The documents in a successful reply, and for a list or a count the total.

        It is not called for `Delete` or `Download`.
        """

    @abstractmethod
    def is_error(self, response: Response) -> bool:
        """Whether the body has the upstream's own error shape."""

    def next_request(self, response: Response) -> Request | None:
        """Where pages turn by cursor, `request` asks for the first, and `documents` gives no total."""
        return None

    def embedded(self, collection: str, embed: tuple[str, ...]) -> tuple[str, ...]:
        """The paths that really come back embedded when `embed` is asked for."""
        return embed

    def completion(self, create: Create, document: Json) -> Request | None:
        """A second request that the bare upstream needs before a new row holds all its values."""
        return None

    def through_gateway(self, body: bytes, upstream: str, gateway: str) -> bytes:
        """A link in the body names the host that was asked."""
        return body.replace(upstream.encode(), gateway.encode())

    # The upstream's own ways round a careless proxy

    @abstractmethod
    def unjudgeable_requests(self) -> list[Request]:
        """Requests that no dialect can judge, such as a batch, GraphQL or a dump."""

    def widening_requests(self) -> list[Request]:
        """Lists of articles, crafted so that a filter which is appended or spliced would be lost."""
        return []

    def other_spellings(self, update: Update) -> list[Request]:
        """The same write as multipart, dotted keys, modifiers, a bulk write and so on."""
        return []


def discover() -> list[type[Driver]]:
    package = f"{__package__}.drivers"
    found = []
    for module in pkgutil.iter_modules([str(Path(__file__).with_name("drivers"))]):
        members = vars(importlib.import_module(f"{package}.{module.name}")).values()
        found += [
            member
            for member in members
            if isinstance(member, type)
            and issubclass(member, Driver)
            and member.__module__ == f"{package}.{module.name}"
            and "name" in vars(member)
        ]
    return found
