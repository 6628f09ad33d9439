"""One rule, bound to a caller, a collection and the tenants where its role is held."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from gateway.policy.bind.role_bindings import RoleBinding
from gateway.policy.bind.variables import NO_VALUE, Binder, uses_tenant
from gateway.policy.model.caller import Caller
from gateway.policy.model.conditions import ALL_ROWS, NO_ROWS, Condition, all_of, any_of, none_of, one_of
from gateway.policy.model.derived import following_sources
from gateway.policy.model.fields import ALL_FIELDS, FieldSet, only
from gateway.policy.model.rules import READ_ACTIONS, Action, Origin, Policy, Role, Rule
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Id, Path, starts_with


@dataclass(frozen=True, slots=True)
class BoundRule:
    origin: Origin
    rows: Condition  # The filter with the tenant test: what goes upstream.
    fields: FieldSet
    # A write is judged tenant by tenant, so these three keep the tenants apart from the conditions.
    filter: Condition = ALL_ROWS
    check: Condition = ALL_ROWS
    tenants: tuple[Id, ...] | None = None  # None: not scoped.
    set: tuple[tuple[Path, Any], ...] = ()
    blind: bool = False
    unless_referenced_by: tuple[tuple[str, Path], ...] = ()
    tenant_admin: bool = False
    replaces_file: bool = True  # The rule grants the field that stands for an upload's file.

    def covers(self, tenant: str | None) -> bool:
        """Whether the rule applies to rows of this tenant. None stands for a row that is in no tenant."""
        return self.tenants is None or any(str(held) == tenant for held in self.tenants)


@dataclass(frozen=True, slots=True)
class RuleBinder:
    """Binds rules for one caller, collection and action."""

    policy: Policy
    caller: Caller
    selected: Id | None
    collection: Collection
    action: Action
    # For a `$can` in a rule of that role: the rows of a collection on which the caller may do an action.
    allowed_rows: Callable[[Role | None, Collection, Action], Condition] | None = None

    def from_binding(self, binding: RoleBinding) -> Iterator[BoundRule]:
        role, collection = binding.role, self.collection
        if binding.full_admin:
            rows = self._selection()
            yield BoundRule(Origin(f"{role.name}.admin"), rows, ALL_FIELDS, filter=rows, check=rows)
            return
        is_tenant_lifecycle = collection.is_tenant_itself and self.action in (Action.CREATE, Action.DELETE)
        if role.admin and collection.tenant and not is_tenant_lifecycle:
            rule = Rule(Origin(f"{role.name}.admin"), named=collection.membership_fields)
            yield from self._bind(rule, binding, tenant_admin=True)
        for rule in role.permissions.get(collection.name, {}).get(self.action, ()):
            yield from self._bind(rule, binding)

    @property
    def founds_tenant(self) -> bool:
        """A new tenant with an owner is in none of its creator's tenants, and needs none."""
        return self.action is Action.CREATE and self.collection.has_owners

    def for_own_document(self) -> Iterator[BoundRule]:
        collection, caller = self.collection, self.caller
        if caller.id is None or caller.collection != collection.name:
            return
        conventions = collection.conventions
        own_row = one_of((conventions.id_field,), [caller.id])
        origin = Origin(f"{collection.name}.self")
        rules = list(self.policy.own_document.get(collection.name, {}).get(self.action, ()))
        if self.action is Action.READ:
            rules.append(Rule(origin))
        elif self.action is Action.UPDATE and conventions.password_fields:
            rules.append(Rule(origin, fields=only((name,) for name in conventions.password_fields)))
        binder = self._binder()
        for rule in rules:
            yield from self._bound_rule(rule, binder, None, own_row, own=True)

    def _binder(self, role: Role | None = None, tenant: Id | None = None) -> Binder:
        allowed_rows = partial(self.allowed_rows, role) if self.allowed_rows else None
        name = role.name if role else None
        return Binder(self.policy.collections, self.collection, self.caller, name, tenant, allowed_rows)

    def _bind(self, rule: Rule, binding: RoleBinding, tenant_admin: bool = False) -> Iterator[BoundRule]:
        places: list[tuple[Id | None, tuple[Id, ...]]] = [(None, binding.tenants)]
        if binding.tenants and uses_tenant(rule):
            places = [(tenant, (tenant,)) for tenant in binding.tenants]
        scoped = self.collection.tenant is not None and not (binding.everywhere or self.founds_tenant)
        extra = all_of([self._selection(), self._spares_admins() if scoped or tenant_admin else ALL_ROWS])
        for tenant, tenants in places:
            binder = self._binder(binding.role, tenant)
            yield from self._bound_rule(
                rule, binder, tenants if scoped else None, extra, tenant_admin=tenant_admin
            )

    def _bound_rule(
        self,
        rule: Rule,
        binder: Binder,
        tenants: tuple[Id, ...] | None,
        extra: Condition,
        own: bool = False,
        tenant_admin: bool = False,
    ) -> Iterator[BoundRule]:
        forced = tuple((path, binder.forced(path, value)) for path, value in rule.set)
        void = any(value is NO_VALUE for _, value in forced)
        rule_filter = NO_ROWS if void else binder.condition(rule.filter)
        check = rule_filter if rule.check is None or void else binder.condition(rule.check)
        rows = all_of([rule_filter, extra])
        in_tenants = ALL_ROWS if tenants is None else self._in_tenants(self._within_selection(tenants))
        yield BoundRule(
            rule.origin,
            rows=all_of([in_tenants, rows]),
            fields=self._fields(binder.fields(rule.fields), rule.named, own),
            filter=rows,
            check=all_of([check, extra]),
            tenants=tenants,
            set=() if void else forced,
            blind=rule.blind,
            unless_referenced_by=rule.unless_referenced_by,
            tenant_admin=tenant_admin,
            replaces_file=rule.fields.grants(self.collection.conventions.file_fields[:1]),
        )

    def _within_selection(self, tenants: tuple[Id, ...]) -> tuple[Id, ...]:
        if self.selected is None:
            return tenants
        return (self.selected,) if str(self.selected) in map(str, tenants) else ()

    def _selection(self) -> Condition:
        return ALL_ROWS if self.selected is None else self._in_tenants((self.selected,))

    def _in_tenants(self, tenants: tuple[Id, ...]) -> Condition:
        collection = self.collection
        if collection.tenant is None or (collection.is_tenant_itself and self.action is Action.CREATE):
            return ALL_ROWS
        own = one_of(collection.tenant, tenants)
        if self.action not in READ_ACTIONS or collection.shared is NO_ROWS:
            return own
        return any_of([own, self._binder().condition(collection.shared)])

    def _spares_admins(self) -> Condition:
        """The rows that are no full admin's account, so that a tenant's role cannot take one over."""
        if self.action not in (Action.UPDATE, Action.DELETE):
            return ALL_ROWS
        return all_of(none_of(path, self.policy.full_admin_roles) for path in self.collection.role_fields)

    def _fields(self, fields: FieldSet, named: tuple[Path, ...], own: bool) -> FieldSet:
        collection, conventions = self.collection, self.collection.conventions
        if self.action in READ_ACTIONS:
            always = only((name,) for name in (*conventions.locked, *conventions.format_keys))
            return following_sources(fields.without(collection.unreadable), named, conventions, True) | always

        fields = following_sources(fields, named, conventions, False)
        never = (*conventions.locked, *conventions.secret_fields, *conventions.derived_fields)
        by_name = [*collection.identity_fields]
        if self.founds_tenant:  # Whom the creator may name as the owner is judged with the seats.
            owner_fields = {source.user for source in collection.membership_sources}
            by_name = [path for path in by_name if path not in owner_fields & {*collection.membership_fields}]
        if not own:
            by_name += [(name,) for name in conventions.privileged_fields]
        owners = [(name,) for name in (*conventions.password_fields, *conventions.account_fields)]
        if own or self.action is Action.CREATE:
            owners = []
        guarded = [*by_name, *owners]
        allowed = fields.without(guarded) | (
            fields & only(path for path in named if any(starts_with(path, guard) for guard in guarded))
        )
        if self.caller.collection == collection.name and self.caller.id is not None:
            own_row = one_of((conventions.id_field,), [self.caller.id])
            for path in owners:
                if not collection.is_identity(path):
                    allowed |= (fields & only([path])).when(path, own_row)
        return allowed.without((name,) for name in never)
