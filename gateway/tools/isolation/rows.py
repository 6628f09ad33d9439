"""The rules that reach another tenant's rows."""

from collections.abc import Iterator

from gateway.policy.model.conditions import CURRENT_TENANT, CURRENT_USER
from gateway.policy.model.describe import describe_path, describe_rows, listed
from gateway.policy.model.rules import READ_ACTIONS, Action
from gateway.policy.model.values import starts_with
from gateway.tools.isolation.confinement import Confinement, is_own_account, names_caller
from gateway.tools.isolation.holders import Grant
from gateway.tools.isolation.ownership import Ownership
from gateway.tools.isolation.ways import ROW, Way


def row_ways(grant: Grant, confinement: Confinement) -> Iterator[Way]:
    if grant.collection.tenant and not grant.scoped and grant.holder:
        yield from _unscoped(grant, confinement)
    elif grant.collection.tenant is None and grant.holder:
        yield from _untenanted(grant, confinement)


def _unscoped(grant: Grant, confinement: Confinement) -> Iterator[Way]:
    assert grant.holder is not None
    collection, role = grant.collection, grant.holder.role
    if grant.action is Action.CREATE:
        if collection.is_tenant_itself or not may_place(grant):
            return
    elif _is_safe_everywhere(grant, confinement):
        return
    words = f"{role.name} may {_does(grant)}, in every tenant"
    yield grant.way("public" if role.public else "all-tenants", words, _about(grant), role.name)


def _is_safe_everywhere(grant: Grant, confinement: Confinement) -> bool:
    """A write stays open under `tenant: $CURRENT_TENANT`, which a row that is in two tenants passes too."""
    if grant.action in READ_ACTIONS:
        return confinement.keeps_inside(grant.rule.filter, grant.collection)
    return is_own_account(grant.rule.filter, grant.collection, confinement.ownership)


def may_place(grant: Grant) -> bool:
    """Whether a create can put the row in a tenant. A sign-up cannot, unless its rule names the field."""
    collection, rule = grant.collection, grant.rule
    if grant.scoped or collection.tenant is None or not collection.is_identity(collection.tenant):
        return True
    paths = (*rule.named, *(path for path, _ in rule.set))
    return any(path[0] == collection.tenant[0] for path in paths)


def _untenanted(grant: Grant, confinement: Confinement) -> Iterator[Way]:
    collection, ownership = grant.collection, confinement.ownership
    if collection.name in ownership.accounts:
        why, is_safe = "holds every tenant's accounts", _spares_accounts(grant, confinement)
    elif collection.name in ownership.owned:
        names = listed(map(describe_path, ownership.owners(collection)))
        why, is_safe = f"points into one through {names}", _follows_owners(grant, confinement)
    else:
        why, is_safe = _common(grant, ownership)
    if not is_safe:
        words = f"{grant.author} may {_does(grant)}; {collection.name} has no `tenant`, and {why}"
        yield grant.way("untenanted", words, _about(grant))


def _common(grant: Grant, ownership: Ownership) -> tuple[str, bool]:
    """Reading a list of countries tells nothing of a tenant. Reading its uploads or its notes does."""
    collection, action = grant.collection, grant.action
    is_safe = action is Action.CREATE or names_caller(grant.rule.filter, collection)
    if collection.name in ownership.written:
        return "tenants' users write it", is_safe
    users = ownership.users_of(collection)
    is_lookup = action in READ_ACTIONS and not collection.upload
    return f"{listed(users)} point at it", is_safe or is_lookup or not users


def _spares_accounts(grant: Grant, confinement: Confinement) -> bool:
    """A colleague may be read, and not changed: the same account may work in another tenant too."""
    if grant.action in READ_ACTIONS:
        return confinement.keeps_inside(grant.rule.filter, grant.collection)
    return grant.action is Action.CREATE or is_own_account(
        grant.rule.filter, grant.collection, confinement.ownership
    )


def _follows_owners(grant: Grant, confinement: Confinement) -> bool:
    collection, action, rule = grant.collection, grant.action, grant.rule
    owners = confinement.ownership.owners(collection)
    if action is not Action.CREATE and not confinement.keeps_inside(rule.filter, collection):
        return False
    if action in READ_ACTIONS:
        return True
    if action is not Action.CREATE and any(
        path in collection.fields and collection.fields[path].many for path in owners
    ):
        return False  # One owner in the caller's tenant does not rule out a second in another.
    if action not in (Action.CREATE, Action.UPDATE):
        return True
    forced = {path: value for path, value in rule.set if any(starts_with(own, path) for own in owners)}
    if any(value not in (None, CURRENT_USER, CURRENT_TENANT) for value in forced.values()):
        return False  # A forced link is not checked.
    # A new link needs a readable target, so it leads across only where reading does.
    is_free = any(
        not targets or any((name, Action.READ) in confinement.crossing for name in targets)
        for path, targets in owners.items()
        if path not in forced and rule.fields.touches(path)
    )
    return not is_free or confinement.keeps_inside(grant.result, collection)


def _does(grant: Grant) -> str:
    rows = describe_rows(grant.result if grant.action is Action.CREATE else grant.rule.filter)
    return f"{grant.action.replace('_', ' ')} {grant.collection.name}: {rows}"


def _about(grant: Grant) -> str:
    if grant.action in READ_ACTIONS:
        return "it lists rows of tenant B"
    if grant.action is Action.CREATE:
        return "the body names tenant B, or a row of it"
    return f"{ROW} is a row of tenant B"
