"""The membership sources, for a tool that has rows in memory in place of the CMS."""

from dataclasses import replace

from gateway.policy.model.caller import Caller, Membership
from gateway.policy.model.seats import seats_in
from gateway.policy.query.operation import LIVE
from gateway.settings import Settings
from gateway.tools.store import Store


def with_seats(caller: Caller, settings: Settings, store: Store) -> Caller:
    """The caller with the seats that the given rows hold for them."""
    policy = settings.policy
    seats = {
        seat
        for collection in policy.collections.values()
        for source in collection.membership_sources
        for record in store.in_view(collection, LIVE)
        for seat in seats_in(record.row, collection, source)
        if seat.belongs_to(caller) and seat.role in policy.roles
    }
    held = (Membership(settings.dialect.native_id(s.tenant), (s.role,), assigned=True) for s in sorted(seats))
    return replace(caller, memberships=(*caller.memberships, *held)) if seats else caller
