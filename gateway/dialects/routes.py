"""The part of a dialect that reads a client's request and makes the upstream's."""

from abc import ABC, abstractmethod
from collections.abc import Awaitable, Mapping, Sequence
from typing import Any, TypeAlias

from gateway.errors import Reason, Refusal
from gateway.messages import NO_BODY, Channel, Form, Pairs, Reply, Request, UpstreamRequest
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Id
from gateway.policy.plan import AnyPlan, Plan
from gateway.policy.query.operation import Kind, Operation

ID = "{id}"
RouteTable: TypeAlias = Mapping[
    tuple[str, ...], Kind
]  # By method and segments, as `("GET", "versions", ID)`.


class Routes(ABC):
    """The methods are in the order in which the pipeline calls them."""

    def canonical(self, request: Request) -> Request:
        """The request in its usual spelling, where a parameter or a header can stand for path or method."""
        return request

    def pinned_params(self, request: Request) -> Pairs:
        """They go first in the query of a request that is passed on, so that its body cannot redirect it."""
        return []

    @abstractmethod
    def route(self, request: Request) -> Operation:
        """Names the operation from method, path and headers, before the body is read."""

    async def prepare(self, operation: Operation, channel: Channel) -> None:
        """Loads what `parse` must know of the upstream, such as a collection's schema."""
        return None

    @abstractmethod
    def parse(self, operation: Operation, request: Request, body: Any) -> Operation:
        """A completed copy of the operation. The body is JSON, a Form or NO_BODY.

        Also called for a custom route that has an action, whose operation the pipeline made.
        """

    def unread_in_delete(self, body: Any) -> set[str]:
        """The keys of a delete's body that do not go upstream. The caller is told of them."""
        if isinstance(body, Form):
            return {*dict(body.fields), *(upload.name for upload in body.files)}
        if body is NO_BODY or not body:
            return set()
        return set(body) if type(body) is dict else {"body"}

    async def stored_id(self, collection: Collection, id: str, channel: Channel) -> Id:
        """The id by which look-ups know the row that a URL names, where a row has two."""
        return id

    async def resolve(self, plan: AnyPlan, channel: Channel) -> AnyPlan:
        """Finishes the parsing that needs the upstream, such as an id in another spelling.

        Returns the plan, or a copy made with `dataclasses.replace`.
        """
        return plan

    @abstractmethod
    async def build(self, plan: Plan, channel: Channel) -> UpstreamRequest:
        """The upstream request, made from the plan's values alone."""

    def send(self, plan: Plan, request: UpstreamRequest, channel: Channel) -> Awaitable[Reply]:
        """A dialect that needs several requests for one answer makes them here."""
        return channel.send(request)

    def list_call(self, collection: Collection, limit: int) -> UpstreamRequest:
        """What a client would send for the first rows, or a global's only one. For the role editor.

        The reply may hold more or fewer than `limit`.
        """
        raise Refusal(Reason.UNSUPPORTED, "The editor cannot list rows of this upstream.")


def match_route(
    table: RouteTable, method: str, segments: Sequence[str]
) -> tuple[Kind, tuple[str, ...], str | None] | None:
    """The first route that fits, its path and its id. A fixed word matches in any letter case."""
    for (verb, *pattern), kind in table.items():
        if verb == method and len(pattern) == len(segments):
            pairs = list(zip(pattern, segments, strict=True))
            if all(part in (ID, segment.lower()) for part, segment in pairs):
                path = tuple(segment if part == ID else part for part, segment in pairs)
                return kind, path, segments[pattern.index(ID)] if ID in pattern else None
    return None
