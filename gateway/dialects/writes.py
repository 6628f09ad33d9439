"""The part of a dialect that says what a write would store. The policy decides whether it may."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from gateway.errors import Reason, Refusal
from gateway.messages import Channel, Reply, UpstreamRequest
from gateway.policy.facts import Stored
from gateway.policy.findings import SideEffect
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Id, Path, Row
from gateway.policy.plan import AnyPlan, Plan


class Writes:
    """The defaults suit an upstream that stores a JSON body as it is sent."""

    def check_stored(self, plan: Plan, stored: Stored) -> None:
        """Raises 502 if the row that a write is about holds a value which its rules would misread."""
        return None

    async def normalize_body(self, plan: AnyPlan, stored: Stored | None, channel: Channel) -> AnyPlan:
        """The plan, or a copy whose body holds the values that the upstream would store.

        `{"views+": 1}` on a row with 4 views becomes `{"views": 5}`. Called before the body is judged, once
        the row is known to be visible. `stored` is None for a create.
        """
        return plan

    async def side_effects(self, plan: Plan, channel: Channel) -> Sequence[SideEffect]:
        """What else the upstream would change, for a create or update of one row whose body has passed."""
        return ()

    async def keeps_omitted(self, collection: Collection, path: Path, channel: Channel) -> bool:
        """Whether a write to the object at the path leaves alone the keys that it omits."""
        return False

    async def holds_json(self, collection: Collection, path: Path, channel: Channel) -> bool | None:
        """Whether the keys of an object at the path are stored as data. None if the upstream cannot tell."""
        return True

    def references(self, value: Any) -> Iterable[tuple[str, Id]]:
        """Links that name their own collection, such as those in rich text, anywhere in a written value."""
        return ()

    def merge_replies(self, plans: Sequence[Plan], replies: Sequence[Reply]) -> Reply:
        """One answer for a bulk write that went out row by row: one plan for each, with its id."""
        raise Refusal(Reason.UNSUPPORTED, "This upstream has no bulk writes.")

    def row_request(self, collection: Collection, key: Id, changes: Row | None) -> UpstreamRequest:
        """The gateway's own write: sets top-level fields of one row, or with None deletes it for good."""
        raise Refusal(Reason.UNSUPPORTED, "The gateway cannot write to this upstream on its own.")


def with_native(plan: AnyPlan, **changes: Any) -> AnyPlan:
    """A copy of the plan in which the dialect has noted more about the request."""
    return replace(plan, operation=replace(plan.operation, native=replace(plan.operation.native, **changes)))
