"""What `init`, `check --upstream` and the offline tools ask of a dialect. The server never imports this.

A dialect takes part with a module `discovery` in its package, which exports a subclass as `DISCOVERY`.
"""

import importlib
import importlib.util
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Protocol

from gateway.dialects import dialect_names
from gateway.dialects.base import Setup
from gateway.dialects.pages import DENIED
from gateway.messages import Pairs, Reply, UpstreamRequest
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import NUMBERS, Path, Row, as_instant

SAMPLE_ROWS = 50
MAX_COLLECTIONS = 300
MAX_FIELDS = 1000  # Of one collection.
MAX_DEPTH = 6

# Fields that usually point at a user.
PEOPLE = ("author", "owner", "creator", "editor", "member", "assignee", "reviewer", "createdBy", "updatedBy")


class DiscoveryError(Exception):
    """The API cannot be read. The message says what to do, and holds no credential."""


class Reader(Protocol):
    """Sends GET requests to one API, and nothing else."""

    within: tuple[str, ...]  # The path under which every request stays.

    async def get(
        self, segments: Sequence[str], query: Pairs | None = None, headers: Mapping[str, str] | None = None
    ) -> Reply:
        """A body that is not JSON, or is too large, leaves `data` as NO_BODY."""

    async def send(self, request: UpstreamRequest) -> Reply:
        """Makes it a Channel, for a dialect's own look-ups."""


class Guess(NamedTuple):
    """A value for the routes file, with the reason for which it is not certain."""

    value: Any
    why: str


class Expanding(str):
    """A value for the routes file whose `${NAME}` is meant to expand. In any other, it is escaped."""


@dataclass
class FoundField:
    kind: str = "any"  # As under `fields` in a routes file.
    required: bool = False
    many: bool = False
    targets: tuple[str, ...] = ()  # Of a relation. Empty where they are not known.
    is_join: bool = False
    on_request: bool = False  # No row stores it; a query makes it appear.
    write_only: bool = False
    guess: str = ""  # Why the targets are not certain.
    polymorphic: bool = False  # Each value names its collection, even if there is only one.
    by_block: bool = False  # The block types that have this path do not agree on what it holds.


@dataclass
class BlockRelation:
    targets: tuple[str, ...] = ()  # Empty where they are not known.
    paths: set[Path] = field(default_factory=set)  # Where in the rows it was seen.


@dataclass
class FoundCollection:
    name: str
    # What lies under a `json` field may be data. It serves for hints, and is never written to a file.
    fields: dict[Path, FoundField] = field(default_factory=dict)
    blocks: dict[tuple[str, Path], BlockRelation] = field(default_factory=dict)  # By type and path within.
    complete: bool = False  # The fields come from a schema.
    sampled: int = 0
    always_filled: tuple[str, ...] = ()  # In the sampled rows.
    unreadable: str = ""  # Why nothing is known of it.
    # None where the API does not say.
    auth: bool | None = None
    is_global: bool | None = None
    upload: bool | None = None
    drafts: bool | None = None
    id_field: str = "id"
    options: dict[str, Any] = field(default_factory=dict)  # Further keys for the routes file.

    def learn(self, rows: Sequence[Row]) -> None:
        """Adds the fields that the rows show. An object is taken for JSON."""
        self.sampled = len(rows)
        for path, found in fields_of(rows).items():
            self.fields.setdefault(path, found)
        keys = rows[0] if rows else ()
        self.always_filled = tuple(key for key in keys if all(_is_filled(row.get(key)) for row in rows))

    def is_data(self, path: Path) -> bool:
        """Whether the path lies inside a JSON value."""
        holders = (self.fields.get(path[:length]) for length in range(1, len(path)))
        return any(holder and holder.kind == "json" for holder in holders)


@dataclass
class Survey:
    source: str  # Completes "read from".
    collections: dict[str, FoundCollection] = field(default_factory=dict)
    mount: tuple[str, ...] = ()  # The path that belongs in `upstream.url`.
    options: dict[str, Any] = field(default_factory=dict)  # Further keys under `upstream`.
    provider: dict[str, Any] = field(default_factory=dict)  # Keys for the `upstream` provider.
    variables: dict[str, str] = field(default_factory=dict)  # Those that the keys use, and what each holds.
    notes: list[str] = field(default_factory=list)


class Wishes(NamedTuple):
    """What the operator adds to the URL."""

    collections: tuple[str, ...] = ()  # To look for, beside those that the API lists.
    openapi: Any = None  # A parsed document.


class Fault(NamedTuple):
    """A key of a collection that the API does not bear out."""

    at: tuple[str, ...]
    cause: str
    certain: bool = True  # Otherwise it could not be verified.


class Discovery(ABC):
    """For one run. `setup` is that of the routes file, where there is one already."""

    is_fallback: ClassVar[bool] = False  # Fits many APIs, so it is asked last.

    def __init__(self, reader: Reader, wishes: Wishes, setup: Setup | None = None) -> None:
        self.reader = reader
        self.wishes = wishes
        self.setup = setup

    @abstractmethod
    async def recognise(self) -> bool:
        """Whether the API is of this dialect. Called first."""

    @abstractmethod
    async def survey(self) -> Survey:
        """With a `setup`, the result lacks one of its collections only if the API does."""

    async def has_field(self, collection: FoundCollection, path: Path) -> bool | None:
        """For a path that the sampled rows lack. None where the API cannot be asked."""
        return None

    async def faults(self, collection: Collection) -> list[Fault]:
        """Tries the dialect's own keys of a collection. Called after `survey`."""
        return []

    async def doors(self) -> list[str]:
        """The ways to the data that go round the API, and that are open."""
        return []

    @classmethod
    def presumed_reply(cls, setup: Setup, request: UpstreamRequest) -> Reply | None:
        """For the offline tools: the answer to a request for the schema, going by the routes file."""
        return None

    @property
    def wanted(self) -> tuple[str, ...]:
        return tuple(self.setup.collections) if self.setup else self.wishes.collections

    def api_paths(self) -> list[tuple[str, ...]]:
        """Where a CMS's routes may start: the URL is that of the site, or that of its API."""
        if self.setup:
            return [tuple(getattr(self.setup.options, "api_path", "/api").strip("/").split("/"))]
        within = self.reader.within
        return [(*within, "api"), within] if within else [("api",)]


def discoveries() -> dict[str, type[Discovery]]:
    """By dialect, in the order in which to try them."""
    modules = {name: f"{__package__}.{name}.discovery" for name in dialect_names()}
    found: dict[str, type[Discovery]] = {
        name: importlib.import_module(module).DISCOVERY
        for name, module in modules.items()
        if importlib.util.find_spec(module)
    }
    return dict(sorted(found.items(), key=lambda entry: entry[1].is_fallback))


def place_api(survey: Survey, base: tuple[str, ...]) -> None:
    """For a CMS whose routes start at /api unless `api_path` says otherwise."""
    if base[-1] == "api":
        survey.mount = base[:-1]
    else:
        survey.options["api_path"] = "/" + "/".join(base)


def bounded(names: Iterable[str]) -> list[str]:
    listed = list(dict.fromkeys(names))
    if len(listed) > MAX_COLLECTIONS:
        raise DiscoveryError(f"The API has {len(listed)} collections; the most is {MAX_COLLECTIONS}.")
    return listed


def as_object(value: Any) -> Row:
    return value if type(value) is dict else {}


def objects_in(value: Any) -> list[Row]:
    return [member for member in value if type(member) is dict] if type(value) is list else []


def why_unreadable(reply: Reply) -> str:
    if reply.status in DENIED:
        return f"the API refuses to show it (status {reply.status}); give a credential with --header"
    return f"the API's reply (status {reply.status}) is no list of rows, or is too large"


def fields_of(rows: Iterable[Row]) -> dict[Path, FoundField]:
    kinds: dict[Path, set[str]] = {}
    lists: set[Path] = set()
    for row in rows:
        for path, value in _values(row, ()):
            if path in kinds or len(kinds) < MAX_FIELDS:
                listed = value if type(value) is list else [value]
                kinds.setdefault(path, set()).update(_kind(each) for each in listed if _is_filled(each))
                lists.update([path] if type(value) is list else [])
    return {path: FoundField(_common(seen), many=path in lists) for path, seen in kinds.items()}


def _values(holder: Row, prefix: Path) -> Iterator[tuple[Path, Any]]:
    for key, value in holder.items():
        yield (*prefix, key), value
        if len(prefix) < MAX_DEPTH:
            for inner in objects_in(value if type(value) is list else [value])[:SAMPLE_ROWS]:
                yield from _values(inner, (*prefix, key))


def _is_filled(value: Any) -> bool:
    return value is not None and value != "" and value != []


def _kind(value: Any) -> str:
    if type(value) is str:
        return "date" if as_instant(value) else "text"
    return "boolean" if type(value) is bool else "number" if type(value) in NUMBERS else "json"


def _common(kinds: set[str]) -> str:
    if len(kinds) == 1:
        return next(iter(kinds))
    return "json" if "json" in kinds else "text" if kinds == {"text", "date"} else "any"


def stem(name: str) -> str:
    """One spelling for `categories`, `category`, `categoryId` and `category_ids`."""
    word = re.sub(r"[^a-z0-9]", "", re.sub(r"(?<=.)(_ids?|Ids?|IDs?)$", "", name).lower())
    return re.sub(r"(?<=.)(ie|y|e)$", "", word.removesuffix("s")).removesuffix("s")


def named_like(name: str, collections: Iterable[str]) -> str | None:
    """The collection that a field of this name probably points at."""
    by_stem = {stem(collection): collection for collection in collections}
    is_person = stem(name) in map(stem, PEOPLE)
    return by_stem.get(stem(name)) or (by_stem.get("user") if is_person else None)
