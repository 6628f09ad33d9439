"""What the earlier items of a batch mean for the next: the rows that they leave, and the caller's rights."""

from dataclasses import replace
from functools import partial
from itertools import product
from uuid import uuid4

from gateway.dialects.batches import Forecast
from gateway.engine import lookup
from gateway.engine.cascades import Cascades
from gateway.engine.enforcer import Enforcer
from gateway.engine.projection import Projected, Projection, cannot_know
from gateway.errors import Reason, Refusal
from gateway.messages import Channel
from gateway.policy.bind.permissions import Permissions
from gateway.policy.bind.role_bindings import tenants_of
from gateway.policy.facts import LookUp, Record
from gateway.policy.model.caller import Caller
from gateway.policy.model.conditions import ALL_ROWS, And, exists, plain_tests
from gateway.policy.model.rules import Action
from gateway.policy.model.schema import Collection
from gateway.policy.model.seats import named_seats, terms_of
from gateway.policy.model.values import Row, id_key, same
from gateway.policy.query.operation import READS, Kind, Operation
from gateway.policy.query.planner import AuthorizedPlan
from gateway.policy.write.seats import as_founder
from gateway.settings import Settings


class EarlierItems:
    """For one pass over the items: `check` each, and then `add` it."""

    def __init__(self, settings: Settings, channel: Channel, is_atomic: bool) -> None:
        self._settings = settings
        self._channel = channel
        find = partial(lookup.find, settings.dialect, channel=channel)
        schema, hides_fields = settings.policy.collections, not settings.dialect.layout.is_offline
        self._rows = Projection(
            schema, find, Cascades(schema, settings.limits.id_query_rows), is_atomic, hides_fields
        )
        self._plans: list[AuthorizedPlan] = []
        self._founder: Caller | None = None
        self._new_rights: str | None = None  # Why the caller's rights may have changed.

    def permissions(self, held: Permissions) -> Permissions:
        """With the seats in the tenants that the earlier items create."""
        return Permissions(held.policy, self._founder, held.selected, held.shadow) if self._founder else held

    async def finds_row(self, update: Operation, permissions: Permissions) -> bool:
        """Whether an upsert is an update. Someone who cannot create must not learn of a hidden row by it."""
        collection, key = update.collection, str(update.id)
        assert collection is not None
        rows = await self._rows.rows(collection, [key], update.view)
        where = (
            ALL_ROWS if permissions.rules(collection, Action.CREATE) else permissions.scope(collection).rows
        )
        if not rows or (await self._rows.test(where, collection, rows))[key] is False:
            return False
        if rows[key].may_be_gone:
            raise cannot_know("whether its row exists", "an earlier delete may cascade to it")
        return True

    async def check(self, enforcer: Enforcer) -> None:
        """Until `add`, the enforcer's look-ups see the rows as the earlier items leave them."""
        plan = enforcer.plan
        if self._new_rights:
            raise cannot_know("your rights", self._new_rights)
        self._refuse_beside_cleanup(plan)
        enforcer.earlier = self._rows
        enforcer.loader.find = self._rows.find
        unknown = await self._unknown_before(plan) if plan.restricted else {}
        await enforcer.check()
        for name in unknown.keys() & (enforcer.plan.body or {}).keys():
            if name not in (plan.body or {}) and (name,) not in plan.forced_paths:  # As with `tags+`.
                raise cannot_know(f"{plan.collection.name}.{name}", unknown[name])
        if plan.restricted and plan.kind in (Kind.CREATE, Kind.UPDATE):
            await self._require_known_tenant(plan.collection, enforcer.plan.body or {})

    async def add(self, enforcer: Enforcer, is_needed: bool) -> None:
        """`is_needed`: a later item may ask about this one's row."""
        plan, rows = enforcer.plan, self._rows
        self._plans.append(plan)
        enforcer.loader.find = partial(self._find_for_reply, len(self._plans))
        if plan.kind in READS:
            return
        collection, key = plan.collection, self._key_of(plan)
        before = after = None
        if is_needed or plan.is_caller(key):
            may_exist = plan.kind is not Kind.CREATE or collection.name in rows.cascades.exposed
            before = (await rows.rows(collection, [key], plan.view)).get(key) if may_exist else None
            after = None if plan.kind is Kind.DELETE else await self._written(plan, key, before)
            # To create a row that seemed to exist works only if a cascade has deleted it.
            was_gone = plan.kind is Kind.DELETE or (plan.kind is Kind.CREATE and before is not None)
            self._rows = rows.after(collection, key, after, was_gone)
        if plan.kind is Kind.CREATE and collection.has_owners and rows.is_atomic and after:
            known = {name: value for name, value in after.row.items() if name not in after.unknown}
            self._founder = as_founder(plan.permissions, collection, known)[0].caller
        self._new_rights = self._why_rights_change(plan, before, after)

    async def _find_for_reply(self, later: int, look_up: LookUp) -> list[Record]:
        """A reply is pruned after the last item, so a stored row may not be the one that the reply holds.

        It vouches for none if an item from `later` on has made it anew, or may have forced a value on it:
        only those replace what the caller could not read.
        """
        replaced = {
            self._key_of(plan)
            for plan in self._plans[later:]
            if plan.collection is look_up.collection and (plan.kind is Kind.CREATE or plan.forced_paths)
        }
        return [each for each in await self._rows.find_stored(look_up) if str(each.key) not in replaced]

    def _key_of(self, plan: AuthorizedPlan) -> str:
        if plan.kind is not Kind.CREATE:
            return str(plan.id)
        chosen = id_key(plan.body, plan.collection.conventions.id_field)
        return chosen or str(uuid4())  # No later item can name it.

    async def _written(self, plan: AuthorizedPlan, key: str, before: Projected | None) -> Projected:
        batches, old = self._settings.dialect.batches, None if plan.kind is Kind.CREATE else before
        if batches and self._rows.is_atomic:
            forecast = await batches.forecast(plan, old and old.row, self._channel)
        else:
            forecast = Forecast({**(old.row if old else {}), **(plan.body or {})}, {})
        still_unknown = {
            name: why for name, why in (old.unknown if old else {}).items() if name not in (plan.body or {})
        }
        row = {plan.collection.conventions.id_field: key} | forecast.row
        stored = {} if old is None else old.row if old.stored is None else old.stored
        return Projected(row, {**still_unknown, **forecast.unknown}, stored)

    async def _unknown_before(self, plan: AuthorizedPlan) -> dict[str, str]:
        """Refuses if a rule tests something unknown of the item's own row. Returns the unknown fields."""
        rows, key = self._rows, str(plan.id)
        if plan.kind not in (Kind.UPDATE, Kind.DELETE):
            return {}
        collection, roles = plan.collection, self._settings.roles.cms
        # What a role document grants is judged on the stored one, under the role source's own credential.
        holds_roles = roles is not None and roles.collection.name == collection.name
        if rows.has_written(collection, key) and (holds_roles or not rows.is_atomic):
            raise Refusal(Reason.UNSUPPORTED, f"A request may write a row of {collection.name} only once.")
        if not rows.affects(collection, And(tuple(plan.write_tests))):
            return {}
        own = await rows.rows(collection, [key], plan.view)
        if (
            not own
            or (await rows.test(plan.permissions.scope(collection).rows, collection, own))[key] is False
        ):
            return {}  # The check answers 404, whatever else is unknown.
        if refusal := rows.doubt(
            [*plan.write_tests, *map(exists, plan.write_tested_paths)], collection, own[key]
        ):
            raise refusal
        await self._require_known_tenant(collection, own[key].row)
        return dict(own[key].unknown)

    async def _require_known_tenant(self, collection: Collection, row: Row) -> None:
        """A tenant such as `project.org` is read from the related row, and not tested as a condition is."""
        if collection.tenant and collection.reads_other_rows(collection.tenant):
            has_tenant = exists(collection.tenant)
            if self._rows.affects(collection, has_tenant):
                (answer,) = (
                    await self._rows.test(has_tenant, collection, {"": Projected(row, {}, {})})
                ).values()
                if isinstance(answer, Refusal):
                    raise answer

    def _refuse_beside_cleanup(self, plan: AuthorizedPlan) -> None:
        """The gateway lists and changes a deleted tenant's rows itself, outside the batch."""
        roles, plans = self._settings.roles, [*self._plans, plan]
        deletes = [each for each in plans if each.kind is Kind.DELETE]
        has_tenant = any(each.collection.is_tenant_itself for each in deletes)
        if (roles.cleanup or roles.cms) and has_tenant and len(deletes) < len(plans):
            raise Refusal(Reason.UNSUPPORTED, "A batch that deletes a tenant can hold only deletes.")

    def _why_rights_change(
        self, plan: AuthorizedPlan, before: Projected | None, after: Projected | None
    ) -> str | None:
        """A create can only add rights: a founder's seat, which `permissions` has."""
        collection, roles, caller = plan.collection, self._settings.roles.cms, plan.permissions.caller
        if plan.kind is Kind.CREATE:
            return None
        if plan.kind not in (Kind.UPDATE, Kind.DELETE):
            return f"an earlier item is a {plan.kind.label}"
        if plan.is_caller(str(plan.id)) and (
            not before or not after or _changes_account(plan, before.row, after)
        ):
            return "an earlier item changes your own account"
        if plan.full_admin:
            return None
        if before and _changes_own_seat(plan, before.row, after):
            return "an earlier item changes your own seat"
        if roles and roles.collection.name == collection.name:
            return "an earlier item changes a role"
        is_own_tenant = collection.is_tenant_itself and str(plan.id) in map(str, tenants_of(caller))
        return "an earlier item deletes your tenant" if is_own_tenant and plan.kind is Kind.DELETE else None


def _changes_own_seat(plan: AuthorizedPlan, before: Row, after: Projected | None) -> bool:
    collection, caller = plan.collection, plan.permissions.caller
    for source in collection.membership_sources:
        old, new = (
            {seat for seat in named_seats(row, collection, source) if seat.belongs_to(caller)}
            for row in (before, after.row if after else {})
        )
        terms = {test.path[0] for test in plain_tests(terms_of(collection, source))}
        if old != new or (old and after and _differs(terms, before, after)):
            return True
    return False


def _differs(names: set[str], before: Row, after: Projected) -> bool:
    return any(name in after.unknown or not same(after.row.get(name), before.get(name)) for name in names)


def _changes_account(plan: AuthorizedPlan, before: Row, after: Projected) -> bool:
    """Whether the write bears on the user's roles or ends the user's tokens."""
    conventions = plan.collection.conventions
    names = {*(path[0] for path in plan.collection.identity_fields), *conventions.account_fields}
    sets_password = any((plan.body or {}).get(name) for name in conventions.password_fields)
    return sets_password or _differs(names, before, after) or _changes_claims(plan.permissions, before, after)


def _changes_claims(held: Permissions, before: Row, after: Projected) -> bool:
    """Where the upstream identifies callers, `$CLAIM` reads the user's own row."""
    changed = {
        name: None if name in after.unknown else after.row.get(name)
        for name in held.caller.claims
        if _differs({name}, before, after)
    }
    then = Permissions(
        held.policy,
        replace(held.caller, claims={**held.caller.claims, **changed}),
        held.selected,
        held.shadow,
    )
    pairs = product(held.policy.collections.values(), Action)
    return bool(changed) and any(then.rules(*pair) != held.rules(*pair) for pair in pairs)
