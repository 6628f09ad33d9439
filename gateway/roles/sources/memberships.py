"""The `memberships` role source: rows of the CMS that each give a user a role in a tenant."""

from collections.abc import Iterable

from gateway.messages import Channel
from gateway.policy.model.conditions import Condition, Reference, all_of, one_of
from gateway.policy.model.seats import Seat, seats_in
from gateway.policy.model.values import Row
from gateway.role_settings import MembershipSettings
from gateway.roles.records import Assignment
from gateway.roles.sources.cms import SourceTable
from gateway.roles.users import User


class CmsMemberships(SourceTable):
    def __init__(self, settings: MembershipSettings, channel: Channel) -> None:
        super().__init__(settings.table, channel)
        self.source = settings.source
        self.is_tenants = self.source.tenant == (self.collection.conventions.id_field,)

    async def assignments(self, user: User) -> list[Assignment]:
        if user.realm not in self.source.realms:
            return []
        found = await self.find(all_of([self.of_users(user.realm, [user.id]), self.source.filter]))
        # Tested again, since an upstream may match loosely or ignore a filter that it does not know.
        seats = {seat for entry in found for seat in self.seats(entry.row) if (seat.realm, seat.user) == user}
        return [Assignment("membership", seat.tenant, seat.role, None) for seat in sorted(seats)]

    def seats(self, row: Row) -> set[Seat]:
        return seats_in(row, self.collection, self.source)

    def of_users(self, realm: str, ids: Iterable[str]) -> Condition:
        keys = map(self.dialect.native_id, ids)
        is_polymorphic = len(self.source.realms) > 1
        return one_of(self.source.user, [Reference(realm, key) if is_polymorphic else key for key in keys])
