"""A dialect translates between one kind of upstream and the policy. It decides nothing."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from pydantic import BaseModel, ConfigDict

from gateway.dialects.batches import Batches
from gateway.dialects.events import Events
from gateway.dialects.filters import Filters
from gateway.dialects.layout import Layout
from gateway.dialects.routes import Routes
from gateway.dialects.sessions import Sessions
from gateway.dialects.writes import Writes
from gateway.errors import Reason, Refusal
from gateway.limits import Limits
from gateway.messages import Channel, Reply
from gateway.policy.model.ability import Abilities
from gateway.policy.model.conditions import Predicate
from gateway.policy.model.schema import Collection, Conventions, Schema
from gateway.policy.model.values import Id, Path, Row
from gateway.policy.plan import Plan


class Options(BaseModel):
    """Keys that a dialect adds to the routes file, under `upstream` or under a collection."""

    model_config = ConfigDict(extra="forbid", frozen=True)


class Traits(NamedTuple):
    """What the routes file says of one collection, as far as its conventions depend on it."""

    name: str
    auth: bool
    is_global: bool
    upload: bool
    drafts: bool
    options: Any  # An instance of the dialect's `collection_options`.


@dataclass(frozen=True, slots=True)
class Setup:
    collections: Schema
    options: Any  # An instance of the dialect's `upstream_options`.
    collection_options: Mapping[str, Any]
    limits: Limits
    url: str
    privileged: bool  # `upstream.headers` replaces the caller's credentials.
    params: frozenset[str] = frozenset()  # `upstream.params`, which are added to what the dialect builds.


class Dialect(ABC):
    """Holds the parts, which `__init__` sets, and what the routes file needs to know when it is loaded."""

    routes: Routes
    filters: Filters
    layout: Layout
    writes: Writes = Writes()
    sessions: Sessions = Sessions()
    events: Events | None = None
    batches: Batches | None = None  # Needed if `routes` names a BATCH.

    upstream_options: ClassVar[type[Options]] = Options
    collection_options: ClassVar[type[Options]] = Options
    field_options: ClassVar[tuple[str, ...]] = ()  # Those of a collection's own keys that name its fields.

    # What this upstream's clients can ask for and the gateway refuses: the feature, and why.
    unsupported: ClassVar[Mapping[str, str]] = {}

    # Request headers that make this upstream act or answer in another way. Dropped in every spelling.
    steering_headers: ClassVar[frozenset[str]] = frozenset()
    # Query parameters that the dialect judges or must drop; `upstream.params` cannot let them through.
    reserved_params: ClassVar[frozenset[str]] = frozenset()
    names_ignored_params: ClassVar[bool] = False  # It may drop a filter, and fills in `ignored_params`.
    media_type = "application/json"  # Of refusals, and a further one that a JSON body may have.
    slashes_in_ids = False  # It takes `%2F` in a row's URL for a part of the id.
    reads_ids_loosely: ClassVar[bool] = True  # It may take `01` or `1.0` in a URL for 1.
    health_path: tuple[str, ...] = ("",)  # Any answer under 500 means that the upstream is up.

    def __init__(self, setup: Setup) -> None:
        self.setup = setup

    @classmethod
    @abstractmethod
    def conventions(cls, options: Any, traits: Traits) -> Conventions:
        """Raises ValueError for a collection that this upstream cannot have."""

    def unsupported_reason(self, collection: Collection, test: Predicate) -> str | None:
        """Why a rule's test cannot be enforced on this upstream, if it cannot."""
        return None

    def misspelling(self, collection: Collection, path: Path) -> str | None:
        """What is wrong with a path in the routes file that no row, as the policy sees it, can have."""
        return None

    def file_folder(self, collection: Collection) -> Path:
        """The path of its downloads, where that lies outside the API's own routes."""
        return ()

    def inverse_fields(self, collection: Collection, join: Path, target: Collection) -> Sequence[Path]:
        """The fields of the target of which a join may be the inverse, where the routes file names none."""
        return [path for path, targets in target.relations.items() if collection.name in targets]

    def unused_options(self) -> Iterable[tuple[tuple[str, ...], str]]:
        """Those of the dialect's own keys that do nothing as written: where each is in the file, and why."""
        return ()

    def work_offline(self, rows: Mapping[str, Sequence[Row]]) -> None:
        """The tools have no upstream: what a dialect would learn from sample rows, it takes from these."""
        return None

    def native_id(self, key: str) -> Id:
        """An id that came as text, in the type that a write needs."""
        return key

    async def narrow_access(self, plan: Plan, reply: Reply, abilities: Abilities, channel: Channel) -> None:
        """Cuts the CMS's own account of what the caller may do down to what the policy allows."""
        raise Refusal(Reason.UNSUPPORTED, "This upstream does not report access.")

    @abstractmethod
    def error_body(self, refusal: Refusal) -> Any:
        """A refusal in the upstream's own error shape."""
