"""What the pipeline asks of a dialect, in the order in which it asks."""

from abc import ABC, abstractmethod
from collections.abc import Awaitable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from pydantic import BaseModel, ConfigDict

from gateway.dialects.filters import Filters
from gateway.errors import Reason, Refusal
from gateway.limits import Limits
from gateway.messages import Channel, Reply, Request, UpstreamRequest
from gateway.policy.abilities import Abilities
from gateway.policy.facts import Record
from gateway.policy.model.conditions import Predicate
from gateway.policy.model.fields import FieldSet
from gateway.policy.model.schema import Collection, Conventions, Schema
from gateway.policy.model.values import Id, Path, Row
from gateway.policy.query.operation import Operation
from gateway.policy.query.plan import Plan
from gateway.policy.read.reading import Column, Embedded, KeyOf, Visit
from gateway.policy.write.authorizer import Stored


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
    filters: Filters

    upstream_options: ClassVar[type[Options]] = Options
    collection_options: ClassVar[type[Options]] = Options
    field_options: ClassVar[tuple[str, ...]] = ()  # Those of a collection's own keys that name its fields.

    # What this upstream's clients can ask for and the gateway refuses: the feature, and why.
    unsupported: ClassVar[Mapping[str, str]] = {}

    token_schemes: frozenset[str] = frozenset({"bearer"})  # Lower case; "" is a bare token.
    token_cookie: str | None = None
    loads_user_as_service: ClassVar[bool] = False  # `whoami` makes use of its `service`.
    # Request headers that make this upstream act or answer in another way. Lower case; never forwarded.
    steering_headers: ClassVar[frozenset[str]] = frozenset()
    # The keys of an object that holds one value for each locale, where the routes file lists them.
    locales: frozenset[str] = frozenset()
    # Query parameters that the dialect judges or must drop; `upstream.params` cannot let them through.
    reserved_params: ClassVar[frozenset[str]] = frozenset()
    reads_ids_loosely: ClassVar[bool] = True  # It may take `01` or `1.0` in a URL for 1.
    health_path: tuple[str, ...] = ("",)  # Any answer under 500 means that the upstream is up.

    def __init__(self, setup: Setup) -> None:
        self.setup = setup

    # Load

    @classmethod
    @abstractmethod
    def conventions(cls, options: Any, traits: Traits) -> Conventions:
        """Raises ValueError for a collection that this upstream cannot have."""

    def unsupported_reason(self, collection: Collection, test: Predicate) -> str | None:
        """Why a rule's test cannot be enforced on this upstream, if it cannot."""
        return None

    def inverse_fields(self, collection: Collection, join: Path, target: Collection) -> Sequence[Path]:
        """The fields of the target of which a join may be the inverse, where the routes file names none."""
        return [path for path, targets in target.relations.items() if collection.name in targets]

    def unused_options(self) -> Iterable[tuple[tuple[str, ...], str]]:
        """Those of the dialect's own keys that do nothing as written: where each is in the file, and why."""
        return ()

    def work_offline(self, rows: Mapping[str, Sequence[Row]]) -> None:
        """The tools have no upstream: what a dialect would learn from sample rows, it takes from these."""
        return None

    # Identify

    def authorization(self, token: str) -> str:
        """The Authorization header that carries a token from a login reply."""
        return f"Bearer {token}" if "bearer" in self.token_schemes else token

    async def whoami(
        self, collection: Collection | None, own: Channel, service: Channel | None
    ) -> Row | None:
        """The user whose credential `own` carries, relations as ids; None if the upstream does not take it.

        `service` carries the provider's own credential, for an upstream that hides a user's roles from them.
        """
        raise Refusal(Reason.UNSUPPORTED, "This upstream cannot check a credential.")

    # What a client of this upstream would send. The role editor passes these through the gateway.

    def login_call(self, collection: Collection, name: str, password: str) -> UpstreamRequest | None:
        return None

    def logout_call(self, collection: Collection) -> UpstreamRequest | None:
        return None

    def list_call(self, collection: Collection, limit: int) -> UpstreamRequest:
        """The first rows, or a global's only one. The reply may hold more or fewer than `limit`."""
        raise Refusal(Reason.UNSUPPORTED, "The editor cannot list rows of this upstream.")

    # Parse

    @abstractmethod
    def route(self, request: Request) -> Operation:
        """Names the operation from method, path and headers, before the body is read."""

    @abstractmethod
    def parse(self, operation: Operation, request: Request, body: Any) -> None:
        """Completes the operation. The body is JSON, a Form or NO_BODY.

        Also called for a custom route that has an action, whose operation the pipeline made.
        """

    def native_id(self, key: str) -> Id:
        """An id that came as text, in the type that a write needs."""
        return key

    # Look up

    async def stored_id(self, collection: Collection, id: str, channel: Channel) -> Id:
        """The id by which look-ups know the row that a URL names, where a row has two."""
        return id

    async def prepare(self, plan: Plan, channel: Channel) -> None:
        """Finishes the parsing that needs the upstream, such as an id in another spelling. Edits the plan."""
        return None

    async def complete(self, plan: Plan, stored: Stored | None, channel: Channel) -> None:
        """Turns `plan.body` into plain values where they depend on the stored row (None for a create).

        Called before the body is judged, once the row is known to be visible.
        """
        return None

    async def keeps_omitted(self, collection: Collection, path: Path, channel: Channel) -> bool:
        """Whether a write to the object at the path leaves alone the keys that it omits."""
        return False

    async def holds_json(self, collection: Collection, path: Path, channel: Channel) -> bool | None:
        """Whether the keys of an object at the path are stored as data. None if the upstream cannot tell."""
        return True

    def references(self, value: Any) -> Iterable[tuple[str, Id]]:
        """Links that name their own collection, such as those in rich text, anywhere in a written value."""
        return ()

    # Forward

    @abstractmethod
    async def build(self, plan: Plan, channel: Channel) -> UpstreamRequest:
        """The upstream request, made from the plan's values alone."""

    def fetch(self, plan: Plan, request: UpstreamRequest, channel: Channel) -> Awaitable[Reply]:
        """Sends it. A dialect that has to scan does so here."""
        return channel.send(request)

    def merge_replies(self, plans: Sequence[Plan], replies: Sequence[Reply]) -> Reply:
        """One answer for a bulk write that went out row by row: one plan for each, with its id."""
        raise Refusal(Reason.UNSUPPORTED, "This upstream has no bulk writes.")

    def row_request(self, collection: Collection, key: Id, changes: Row | None) -> UpstreamRequest:
        """The gateway's own write: sets top-level fields of one row, or with None deletes it for good."""
        raise Refusal(Reason.UNSUPPORTED, "The gateway cannot write to this upstream on its own.")

    # Prune

    @abstractmethod
    def documents(self, plan: Plan, reply: Reply) -> list[Record]:
        """The top-level rows in a reply, whatever its status. A shape that is not known is a 502."""

    def total(self, plan: Plan, reply: Reply) -> int | None:
        """How many rows the upstream has counted for a successful list or count, on all pages."""
        return None

    @abstractmethod
    def withhold(self, plan: Plan, reply: Reply, rows: Sequence[Row]) -> None:
        """Takes these rows, by identity, out of a list and its count, or out of an auth reply."""

    @abstractmethod
    def embedded(self, row: Row, fields: FieldSet, visit: Visit) -> Iterable[Embedded]:
        """The documents and back-references directly inside a row. What `fields` hides may be skipped."""

    def embedded_in_page(
        self, rows: list[Row], key_of: KeyOf, fields: FieldSet, visit: Visit
    ) -> Iterable[Embedded | Column]:
        """The same for many rows. A dialect may override this to go through a page faster."""
        return [
            inner for row in rows for inner in self.embedded(row, fields, visit._replace(key=key_of(row)))
        ]

    @abstractmethod
    def conceal(self, embedded: Embedded) -> None:
        """Makes an embedded document look as it would without access."""

    def relink_files(self, uploads: list[Row]) -> None:
        """Makes the file links in rows of upload collections lead through the gateway."""
        return None

    def issued_token(self, reply: Reply) -> str | None:
        """The token that a login, refresh or ticket reply hands out."""
        return None

    def finish(self, plan: Plan, reply: Reply) -> None:
        """Last touches to a pruned reply: take out what `build` added and what names the upstream."""
        return None

    async def narrow_access(self, plan: Plan, reply: Reply, abilities: Abilities, channel: Channel) -> None:
        """Cuts the CMS's own account of what the caller may do down to what the policy allows."""
        raise Refusal(Reason.UNSUPPORTED, "This upstream does not report access.")

    @abstractmethod
    def error_body(self, refusal: Refusal) -> Any:
        """A refusal in the upstream's own error shape."""
