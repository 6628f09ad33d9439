"""The optional part of a dialect that translates live updates, sent as server-sent events.

A client opens a stream, is told its id, and names its topics in a second request. The gateway opens a stream
of its own to the upstream for it, under another id.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from enum import Enum
from typing import Any, NamedTuple

from gateway.messages import Channel, Pairs, Request, UpstreamRequest
from gateway.policy.model.conditions import Condition
from gateway.policy.model.values import Path, Row
from gateway.policy.plan import Plan


class Endpoint(Enum):
    STREAM = "stream"
    SUBSCRIBE = "subscribe"  # Replaces a stream's topics.
    CALLBACK = "callback"  # An identity provider's redirect, whose code goes to the stream that it names.


class Frame(NamedTuple):
    name: str
    data: bytes


class Topic(NamedTuple):
    """What a client listens to: the rows of a list, a sign-in, or else something of the upstream's own."""

    name: str  # As the client spelt it.
    path: tuple[str, ...]  # What an entry under `routes` is matched with.
    rows: UpstreamRequest | None = None  # The list that a client would ask for to read the same rows.
    id: str | None = None  # Only this one of them.
    headers: tuple[tuple[str, str], ...] = ()
    is_sign_in: bool = False  # Anyone may listen: it carries only the stream's own callback.
    is_greeting: bool = False  # An SDK names it to hear of each reconnect.


class Wanted(NamedTuple):
    """What the gateway asks of the upstream for a topic."""

    where: Condition
    related: Sequence[
        Path
    ]  # Relations whose rows each event is to carry, beside those that the client embeds.
    tag: str  # Each event carries it.


class Change(NamedTuple):
    action: str  # create, update or delete
    key: str | None
    row: Row  # Whole, in the shape of a read by id. For a delete, its last state.
    fingerprint: bytes  # The same for each subscriber who is told of this change.
    related: Mapping[tuple[str, str], Row]  # Whole, by collection and key. For a delete, as just before it.


class Events(ABC):
    """The methods are in the order of their use."""

    @abstractmethod
    def endpoint(self, request: Request) -> Endpoint | None: ...

    @abstractmethod
    def stream_request(self) -> UpstreamRequest: ...

    @abstractmethod
    def stream_id(self, greeting: Frame) -> str:
        """From the first frame of the upstream's stream."""

    @abstractmethod
    def greeting(self, stream_id: str) -> Frame: ...

    @abstractmethod
    def read_subscription(self, body: Any) -> tuple[str, list[str]]:
        """The stream's id and the names of its topics. A name is printable."""

    @abstractmethod
    def topic(self, name: str) -> Topic: ...

    @abstractmethod
    async def upstream_topic(
        self, topic: Topic, plan: Plan, wanted: Wanted, passed: Pairs, channel: Channel
    ) -> str | None:
        """The upstream's topic for those of a list's rows that are wanted.

        None if no filter would mean `wanted.where` for as long as the stream lasts.
        """

    @abstractmethod
    def subscribe_request(self, upstream_id: str, topics: list[str]) -> UpstreamRequest: ...

    @abstractmethod
    def tag_of(self, frame: Frame) -> str | None: ...

    @abstractmethod
    def read_change(self, frame: Frame) -> Change:
        """A shape that is not known is a 502."""

    @abstractmethod
    def drop_unasked(self, row: Row, plan: Plan) -> None:
        """Takes the related rows that the client did not ask for out of an event's row."""

    @abstractmethod
    def print_change(self, change: Change, shown: Row) -> bytes: ...

    @abstractmethod
    def read_callback(self, request: Request, body: Any) -> tuple[str, Pairs]:
        """The stream's id, and the rest of what the provider says."""

    @abstractmethod
    def callback_request(self, method: str, upstream_id: str, params: Pairs) -> UpstreamRequest: ...

    @abstractmethod
    def print_sign_in(self, frame: Frame, stream_id: str) -> bytes:
        """The data of a sign-in's event, with the client's id in place of the upstream's."""
