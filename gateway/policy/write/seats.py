"""Judges what a write does to the seats that membership sources read.

Nobody adds to their own seat, and nobody gives another more than they hold in that tenant. The one way to
a seat of one's own is to create the tenant.
"""

from collections.abc import Sequence, Sized
from dataclasses import dataclass, replace

from gateway.errors import Reason, Refusal
from gateway.policy.bind.bound_rule import BoundRule
from gateway.policy.bind.delegation import bindings_through, excess
from gateway.policy.bind.permissions import Permissions
from gateway.policy.facts import WITH_TRASH, Facts, Stored
from gateway.policy.model.caller import Membership
from gateway.policy.model.conditions import (
    ALL_ROWS,
    NO_ROWS,
    Condition,
    Leaf,
    Op,
    Predicate,
    leaves,
    one_of,
    rewrite,
)
from gateway.policy.model.evaluate import compile_condition
from gateway.policy.model.schema import Collection, MembershipSource
from gateway.policy.model.seats import (
    Seat,
    is_in_force,
    named_seats,
    roles_named,
    tenants_named,
    terms_of,
    users_in,
)
from gateway.policy.model.values import Path, Row, dotted, id_key, members, slots

NEW_TENANT = "(new)"  # Stands for the id that the upstream will give a new tenant.


def as_founder(permissions: Permissions, collection: Collection, row: Row) -> tuple[Permissions, Row]:
    """For a new tenant's row: its creator's permissions once it exists, and the row with an id."""
    id_field, caller = collection.conventions.id_field, permissions.caller
    row = row if row.get(id_field) else {**row, id_field: NEW_TENANT}
    roles = tuple(
        source.role
        for source in collection.membership_sources
        if source.role and source.tenant == (id_field,)
        if compile_condition(source.filter, collection)(row) is not False
        if any(seat.belongs_to(caller) for seat in named_seats(row, collection, source))
    )
    if not roles:
        return permissions, row
    seat = Membership(row[id_field], roles, assigned=True)
    return Permissions(permissions.policy, replace(caller, memberships=(*caller.memberships, seat))), row


def check_seats(
    collection: Collection,
    after: Row,
    stored: Stored | None,
    rules: Sequence[BoundRule],
    permissions: Permissions,
    facts: Facts,
) -> None:
    """For a write that these rules allow. `stored` is None for a new row."""
    if permissions.is_admin or permissions.is_open(collection):
        return
    _check_inverse_sides(collection, after, stored, permissions)
    if stored is None and collection.has_owners:
        _require_unused_id(collection, after, permissions, facts)
        permissions, after = as_founder(permissions, collection, after)
    for source in collection.membership_sources:
        _SeatChange(collection, source, stored.live if stored else None, after, rules, permissions).check()


@dataclass(frozen=True)
class _SeatChange:
    collection: Collection
    source: MembershipSource
    before: Row | None
    after: Row
    rules: Sequence[BoundRule]
    permissions: Permissions

    def check(self) -> None:
        collection, source, before = self.collection, self.source, self.before
        self._check_values()
        old = named_seats(before, collection, source) if before else set()
        new = named_seats(self.after, collection, source)
        was_in_force = before is not None and is_in_force(before, collection, source)
        is_off = self._is_surely_off(was_in_force)
        # A seat that is off is judged too: something other than the gateway may switch it on.
        renews = not is_off and (not was_in_force or bool(self._changed_terms()))
        is_tenant = source.tenant == (collection.conventions.id_field,)
        for seat in sorted(new if renews else new - old):
            is_own = seat.belongs_to(self.permissions.caller)
            if is_own and before is None and is_off:
                continue  # It only asks to join.
            if not is_own or (before is None and is_tenant):
                self._require_held(seat.role, seat.tenant)
            else:
                self._require_demotion(seat, old if was_in_force and not renews else set())
        for seat in sorted(old - new) if is_tenant else ():  # Only an owner's equal deposes one.
            if seat.role in self.permissions.policy.roles:
                self._require_held(seat.role, seat.tenant, "take away")
        if not is_tenant and (before is None or (not is_off and any(map(self._is_changed, source.fields)))):
            self._check_missing()

    def _is_changed(self, path: Path) -> bool:
        return members(self.after, path) != members(self.before, path)

    def _changed_terms(self) -> list[Predicate]:
        tests = leaves(terms_of(self.collection, self.source))
        return [test for test in tests if isinstance(test, Predicate) and self._is_changed(test.path)]

    def _is_surely_off(self, was_in_force: bool) -> bool:
        """Whether the row will not count.

        An upstream may take `" active"` for `active`. So a new value is believed only if a rule dictates it,
        or if being wrong about it leaves the seat as it was.
        """
        collection, changed = self.collection, self._changed_terms()
        dictated = {path for rule in self.rules for path, _ in rule.set}
        dictated.update(
            test.path for rule in self.rules for test in leaves(rule.check) if _lists_values(test)
        )
        is_harmless = was_in_force and all(test.op in (Op.IN, Op.EXISTS) for test in changed)

        def settled(test: Leaf) -> Condition:
            is_doubted = test in changed and not (is_harmless or test.path in dictated)
            fails = compile_condition(test, collection, self.before is not None)(self.after) is False
            return NO_ROWS if fails and not is_doubted else ALL_ROWS

        # The status and trash fields count only for a row that was in force, and so stays as it was.
        terms = terms_of(collection, self.source) if is_harmless else self.source.filter
        return rewrite(terms, settled) is NO_ROWS

    def _check_values(self) -> None:
        """Refuses what cannot be read as an id or a role here, since the upstream might make one of it."""
        collection, source, row = self.collection, self.source, self.after
        understood: dict[Path, Sized] = {
            source.user: list(users_in(row, source.user, collection, source.realms[0])),
            source.tenant: tenants_named(row, collection, source),
            source.roles or (): roles_named(row, source),
        }
        for path, found in understood.items():
            if path and self._is_changed(path) and len(found) != sum(v != "" for v in members(row, path)):
                raise self._refusal(f"{dotted(path)} must hold {'names' if path == source.roles else 'ids'}.")

    def _check_missing(self) -> None:
        """The upstream may fill in what a new row leaves out, and may hide a stored value from the writer."""
        source, row = self.source, self.after
        if members(row, source.user) and not any(slots(row, source.tenant)):
            raise self._refusal(f"A seat needs {dotted(source.tenant)}, readable and named by a rule.")
        for tenant in tenants_named(row, self.collection, source):
            is_admin = any(held.role.admin and held.reaches(tenant) for held in self.permissions.bindings)
            if source.roles and not any(slots(row, source.roles)) and not (is_admin and self.before is None):
                raise self._refusal(f"A seat needs {dotted(source.roles)}, readable and named by a rule.")
            for role in () if members(row, source.user) else roles_named(row, source):
                self._require_held(role, tenant)

    def _require_held(self, role: str, tenant: str, verb: str = "hand out") -> None:
        self._require_known(role)
        if more := excess(self.permissions.policy, role, tenant, self.permissions.bindings):
            raise self._refusal(f"You may not {verb} a role that grants more than you hold: {more}.")

    def _require_demotion(self, seat: Seat, old: set[Seat]) -> None:
        policy = self.permissions.policy
        roles = [each.role for each in old if each._replace(role=seat.role) == seat]
        self._require_known(seat.role)
        if not roles or excess(policy, seat.role, seat.tenant, bindings_through(policy, seat.tenant, roles)):
            raise self._refusal("You may not create, raise or renew a seat of your own.")

    def _require_known(self, role: str) -> None:
        if role not in self.permissions.policy.roles:
            raise self._refusal("The seat names a role that the routes file does not have.")

    def _refusal(self, message: str) -> Refusal:
        return Refusal(Reason.CHECK_FAILED, message, fields=(dotted(self.source.roles or self.source.user),))


def _lists_values(test: object) -> bool:
    return isinstance(test, Predicate) and test.op is Op.IN and not test.negated


def _check_inverse_sides(
    collection: Collection, after: Row, stored: Stored | None, permissions: Permissions
) -> None:
    """Some upstreams write a relation from either side. From the far one, no seat would be judged."""
    id_field = collection.conventions.id_field
    for path in seat_joins(collection, permissions):
        states = (after, stored.newest if stored else {})
        new, old = ({id_key(value, id_field) for value in members(row, path)} for row in states)
        if any(slots(after, path)) and new != old:
            message = f"{dotted(path)} lists memberships. Change those rows themselves."
            raise Refusal(Reason.RELATION_DENIED, message, fields=(dotted(path),))


def seat_joins(collection: Collection, permissions: Permissions) -> list[Path]:
    """The back-references that may be the inverse of a field which a membership source reads."""
    schema = permissions.policy.collections
    return [
        path
        for path, targets in collection.joins.items()
        for target in (schema[name] for name in targets if schema[name].membership_sources)
        if any(
            map(target.is_identity, collection.inverses.get((path, target.name)) or target.identity_fields)
        )
    ]


def _require_unused_id(collection: Collection, row: Row, permissions: Permissions, facts: Facts) -> None:
    """Whoever chose the id of a deleted tenant would own the rows that it has left behind."""
    key = row.get(collection.conventions.id_field)
    for other in permissions.policy.collections.values() if key else ():
        hop = other.hop(other.tenant or ())
        is_direct = other.tenant and not (other.is_tenant_itself or other.is_global or (hop and hop.rest))
        if is_direct and facts.any_row(other, WITH_TRASH, one_of(other.tenant or (), [key])):
            raise Refusal(Reason.CHECK_FAILED, "This id is taken.", fields=(collection.conventions.id_field,))
