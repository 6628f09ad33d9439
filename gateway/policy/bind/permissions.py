"""Everything one caller may do. Bound collection by collection, when first asked for."""

from collections.abc import Iterator
from functools import cache, partial
from itertools import islice

from gateway.errors import Reason, Refusal, over_limit
from gateway.policy.bind.bound_rule import BoundRule, RuleBinder
from gateway.policy.bind.forms import over_links
from gateway.policy.bind.role_bindings import bindings_of, largest_page, tenants_of
from gateway.policy.bind.scopes import Part, ReadScope, read_scope
from gateway.policy.model.caller import Caller
from gateway.policy.model.conditions import (
    ALL_ROWS,
    NO_ROWS,
    Condition,
    Leaf,
    OtherTenant,
    Some,
    all_of,
    any_of,
    exists,
    implies,
    leaves,
)
from gateway.policy.model.dependencies import Dependencies, Permission, consulted
from gateway.policy.model.fields import ALL_FIELDS
from gateway.policy.model.rules import READ_ACTIONS, Action, Origin, Policy, Role
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Id
from gateway.policy.query.operation import LIVE, View

MAX_FOLLOWED_TESTS = 10_000  # Each step in a chain of `$can` may multiply them.


class Permissions:
    __slots__ = (
        *("_dependencies", "_page_sizes", "_rules", "_scopes", "acting_tenant", "caller", "bindings"),
        *("is_admin", "shadow", "policy", "role_names", "selected", "unrestricted"),
    )

    def __init__(
        self, policy: Policy, caller: Caller, selected: Id | None = None, shadow: bool = False
    ) -> None:
        """`shadow` leaves the collections that are in shadow mode open to everyone."""
        self.shadow = shadow
        self.policy = policy
        self.caller = caller
        self.bindings = bindings_of(policy, caller)
        self.is_admin = any(binding.full_admin for binding in self.bindings)
        self.selected = None if selected is None else self._select(selected)
        self.unrestricted = self.is_admin and selected is None
        self.role_names = tuple(binding.role.name for binding in self.bindings)
        tenants = tenants_of(caller)
        self.acting_tenant = tenants[0] if selected is None and len(tenants) == 1 else self.selected
        self._rules: dict[tuple[str, Action], tuple[BoundRule, ...]] = {}
        self._dependencies: Dependencies | None = None
        self._scopes: dict[tuple[str, bool | None, bool], ReadScope] = {}
        self._page_sizes: dict[str, int | None] = {}

    def _select(self, wanted: Id) -> Id:
        for tenant in tenants_of(self.caller):
            if str(tenant) == str(wanted):
                return tenant
        reaches = self.shadow or any(binding.everywhere for binding in self.bindings)
        if self.caller.authenticated and not reaches:
            raise Refusal(Reason.TENANT_DENIED, "None of your roles reaches the selected tenant.")
        return wanted

    def is_open(self, collection: Collection) -> bool:
        return collection.excluded or (self.shadow and collection.shadow)

    def rules(self, collection: Collection, action: Action) -> tuple[BoundRule, ...]:
        """The rules for the action; empty if it is denied. A rule that matches no row still counts."""
        key = (collection.name, action)
        found = self._rules.get(key)
        if found is None:
            found = self._rules[key] = self._bind(collection, action)
        return found

    def _bind(self, collection: Collection, action: Action) -> tuple[BoundRule, ...]:
        if self.caller.read_only and action not in READ_ACTIONS:
            return ()
        if self.is_open(collection):
            return (BoundRule(Origin(f"{collection.name}.excluded"), ALL_ROWS, ALL_FIELDS),)
        allowed_rows = cache(partial(self._allowed_rows, Permission(collection.name, action)))
        binder = RuleBinder(self.policy, self.caller, self.selected, collection, action, allowed_rows)
        held = [rule for binding in self.bindings for rule in binder.from_binding(binding)]
        return (*held, *binder.for_own_document())

    def _allowed_rows(
        self, asking: Permission, role: Role | None, target: Collection, action: Action
    ) -> Condition:
        """What a `$can` stands for, in a rule of the role."""
        # The routes file has no cycle. Roles from elsewhere can close one, and then their part in it is void.
        if role and self.policy.roles.get(role.name) is not role:
            if self._dependencies is None:
                self._dependencies = Dependencies(self.policy, (binding.role for binding in self.bindings))
            if self._dependencies.cycle(asking, consulted(target, action)):
                return NO_ROWS
        rows = self.scope(target).rows
        rows = rows if action is Action.READ else all_of([self._actionable_rows(target, action), rows])
        if next(islice(_all_leaves(rows), MAX_FOLLOWED_TESTS, None), None):
            raise over_limit(
                "The number of tests that a $can stands for", "of the gateway", MAX_FOLLOWED_TESTS
            )
        return rows

    def _actionable_rows(self, collection: Collection, action: Action) -> Condition:
        """A write needs the right in each of a row's tenants. Rules with one filter pool their tenants."""
        if action in READ_ACTIONS or collection.tenant is None or collection.is_tenant_itself:
            return self.rows(collection, action)
        by_filter: dict[Condition, list[BoundRule]] = {}
        for rule in self.rules(collection, action):
            by_filter.setdefault(rule.filter, []).append(rule)
        parts = []
        for rules in by_filter.values():
            rows = any_of(rule.rows for rule in rules)
            if all(rule.tenants is not None for rule in rules):
                tenants = tuple(dict.fromkeys(tenant for rule in rules for tenant in rule.tenants or ()))
                test = OtherTenant(collection.tenant, tenants, negated=True)
                rows = all_of([rows, over_links(test, collection, self.policy.collections)])
            parts.append(rows)
        return any_of(parts)

    def require(self, collection: Collection, action: Action) -> tuple[BoundRule, ...]:
        if found := self.rules(collection, action):
            return found
        verb = "read versions of" if action is Action.READ_VERSIONS else action
        raise self.denial(f"You may not {verb} {collection.name}.")

    def denial(self, message: str) -> Refusal:
        if self.caller.authenticated:
            return Refusal(Reason.ACTION_DENIED, message)
        return Refusal(Reason.CREDENTIAL_REQUIRED, f"{message} Send a credential.")

    def rows(self, collection: Collection, action: Action) -> Condition:
        return any_of(rule.rows for rule in self.rules(collection, action))

    def scope(self, collection: Collection, view: View = LIVE) -> ReadScope:
        """What the caller may read of the rows in a view."""
        key = (collection.name, view.is_history, view.trash)
        found = self._scopes.get(key)
        if found is None:
            found = self._scopes[key] = read_scope(collection, self._parts(collection, view))
        return found

    def written_scope(self, collection: Collection) -> ReadScope:
        """The read rules alone, for a row that the caller is writing, be it a draft or in the trash."""
        key = (collection.name, None, True)
        found = self._scopes.get(key)
        if found is None:
            reads = self.rules(collection, Action.READ)
            found = self._scopes[key] = read_scope(collection, (Part(r.rows, r.fields) for r in reads))
        return found

    def max_page_size(self, collection: Collection) -> int | None:
        if collection.name not in self._page_sizes:
            binder = RuleBinder(self.policy, self.caller, None, collection, Action.READ)

            def grants_read(role: Role) -> bool:
                rules = (r for held in self.bindings if held.role is role for r in binder.from_binding(held))
                return any(rule.rows is not NO_ROWS for rule in rules)

            is_free = self.is_admin or self.is_open(collection)
            size = None if is_free else largest_page(self.policy, self.caller, grants_read)
            self._page_sizes[collection.name] = size
        return self._page_sizes[collection.name]

    def sees_drafts(self, collection: Collection) -> bool:
        if self.is_open(collection) or self.is_admin:
            return True
        return collection.drafts and any(
            self.rows(collection, action) is not NO_ROWS for action in (Action.READ_VERSIONS, Action.UPDATE)
        )

    def _parts(self, collection: Collection, view: View) -> list[Part]:
        conventions = collection.conventions
        current: Condition = ALL_ROWS
        if view.is_history:
            current = NO_ROWS
        elif collection.has_drafts:
            current = any_of([conventions.published, self.rows(collection, Action.UPDATE)])
        if view.trash and conventions.trash_field:
            current = all_of([current, exists((conventions.trash_field,), False)])

        parts = []
        for read in self.rules(collection, Action.READ):
            whole = [current]
            for versions in self.rules(collection, Action.READ_VERSIONS) if current is not ALL_ROWS else ():
                fields = read.fields & versions.fields
                if fields == read.fields:
                    whole.append(versions.rows)
                else:
                    parts.append(Part(all_of([read.rows, versions.rows]), fields))
            wider = any_of(whole)
            parts.append(
                Part(read.rows if implies(read.rows, wider) else all_of([read.rows, wider]), read.fields)
            )
        return parts


def _all_leaves(condition: Condition) -> Iterator[Leaf]:
    for leaf in leaves(condition):
        yield leaf
        if isinstance(leaf, Some):
            yield from _all_leaves(leaf.condition)
