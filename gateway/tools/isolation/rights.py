"""The writes by which callers could raise their own rights."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from gateway.policy.model.conditions import (
    CURRENT_TENANT,
    CURRENT_USER,
    Condition,
    Some,
    Variable,
    claims_in,
    leaves,
    plain_tests,
    prefixed,
)
from gateway.policy.model.describe import describe_path, listed
from gateway.policy.model.rules import Action
from gateway.policy.model.schema import Collection, Schema, resolve
from gateway.policy.model.values import Path, as_list, starts_with
from gateway.tools.isolation.confinement import across, is_own_account
from gateway.tools.isolation.holders import Grant
from gateway.tools.isolation.ownership import Ownership
from gateway.tools.isolation.rows import may_place
from gateway.tools.isolation.ways import ROW, Way


class Input(NamedTuple):
    """A stored field on which some rule's grant depends."""

    kind: str  # `claim`, or `grant` for a field of a table that says who may do what.
    collection: str
    path: Path
    rule: str
    beyond_tenant: bool  # The rule gives what a tenant's admin does not hold anyway.
    denies: bool = False  # A row takes access away, so that deleting it gives some.


def right_ways(grants: Sequence[Grant], ownership: Ownership) -> Iterator[Way]:
    inputs = list(dict.fromkeys(_inputs(grants, ownership)))
    for grant in grants:
        if grant.action in (Action.CREATE, Action.UPDATE):
            yield from _identity(grant, ownership)
            yield from _written_inputs(grant, inputs)
        elif grant.action is Action.DELETE and (found := [i for i in _read_of(grant, inputs) if i.denies]):
            rules = listed(dict.fromkeys(each.rule for each in found))
            words = f"{grant.author} may delete {grant.collection.name}, which keep callers out under {rules}"
            yield grant.way("grant", words, f"{ROW} is a row that keeps the caller out")


def _read_of(grant: Grant, inputs: list[Input]) -> list[Input]:
    """The inputs in the grant's collection that could give its holder more."""
    name = grant.collection.name
    return [each for each in inputs if each.collection == name and (each.beyond_tenant or not grant.admin)]


def _identity(grant: Grant, ownership: Ownership) -> Iterator[Way]:
    collection, rule = grant.collection, grant.rule
    guarded = _guarded(grant, ownership)
    named = [
        path
        for path in rule.named
        if rule.fields.touches(path)
        and any(starts_with(path, guard) for guard in guarded)
        and not (grant.scoped and path == collection.tenant)  # The tenant check holds it to the holder's.
    ]
    forced = [
        path
        for path, value in rule.set
        if any(starts_with(path, guard) or starts_with(guard, path) for guard in guarded)
        and not _gives_nothing(grant, path, value)
    ]
    if names := listed(map(describe_path, dict.fromkeys([*named, *forced]))):
        words = f"{grant.author} may write {names} of {collection.name}, on which an account's rights rest"
        yield grant.way("identity", words, f"the body holds {names}" if named else f"the rule sets {names}")


def _guarded(grant: Grant, ownership: Ownership) -> list[Path]:
    """The fields that only naming them makes writable. Callers' own password and key are theirs."""
    collection, names = grant.collection, grant.collection.conventions
    is_own = grant.holder is None or is_own_account(grant.rule.filter, collection, ownership)
    keys = [] if grant.holder is None else [*names.privileged_fields]
    if grant.action is Action.UPDATE and not is_own:
        keys += [*names.password_fields, *names.account_fields]
    # A write to a seat is held to what its writer has.
    identity = [path for path in collection.identity_fields if path not in collection.membership_fields]
    return [*identity, *((key,) for key in keys)]


def _gives_nothing(grant: Grant, path: Path, value: Any) -> bool:
    """Whether a forced value is one that the writer has already, or that counts in no tenant."""
    collection, roles = grant.collection, grant.file.settings.policy.roles
    if value is None or (path == collection.tenant and (grant.scoped or value == CURRENT_TENANT)):
        return True
    names = as_list(value)
    if path not in collection.role_fields or grant.holder is None or any(type(n) is not str for n in names):
        return False
    given = [roles[name] for name in names if name in roles]
    if grant.action is Action.CREATE and not may_place(grant):
        return not any(role.all_tenants or role.is_full_admin for role in given)
    return all(role.name in {held.name for held in grant.holder.role.lineage} for role in given) and not any(
        role.all_tenants or role.is_full_admin for role in given
    )


def _written_inputs(grant: Grant, inputs: list[Input]) -> Iterator[Way]:
    collection, rule = grant.collection, grant.rule
    fixed = [(name,) for name in (*collection.conventions.locked, *collection.conventions.secret_fields)]
    chosen = rule.fields.without([*fixed, *collection.identity_fields, *(path for path, _ in rule.set)])
    # `set: { user: $CURRENT_USER }` leaves no choice, and still makes the row name its writer.
    own = [path for path, value in rule.set if value == CURRENT_USER and not collection.is_identity(path)]
    for kind, how in (("claim", "read as a claim by"), ("grant", "which decides access under")):
        found = [
            each
            for each in _read_of(grant, inputs)
            if each.kind == kind and (chosen.touches(each.path) or each.path in own)
        ]
        if found:
            names = listed(map(describe_path, dict.fromkeys(each.path for each in found)))
            rules = listed(dict.fromkeys(each.rule for each in found))
            words = f"{grant.author} may write {names} of {collection.name}, {how} {rules}"
            yield grant.way(kind, words, f"the body holds {names}")


def _inputs(grants: Sequence[Grant], ownership: Ownership) -> Iterator[Input]:
    schema = ownership.schema
    uses = [(each.shared, each, (), f"{name}.shared", True) for name, each in schema.items()]
    for grant in grants:
        rule = grant.rule
        whens = [when for _, when in rule.fields.field_conditions()]
        for condition in (rule.filter, grant.result, *whens):
            values = tuple(value for _, value in rule.set)
            uses.append((condition, grant.collection, values, rule.origin.label, not grant.scoped))
    for condition, collection, values, label, is_beyond in uses:
        for claim in _claims(condition, values):
            for name, path in _stored_at(claim, ownership):
                yield Input("claim", name, path, label, is_beyond)
        for name, path, denies in _grant_fields(condition, collection, schema):
            yield Input("grant", name, path, label, is_beyond, denies)


def _claims(condition: Condition, forced: tuple[Any, ...]) -> Iterator[Path]:
    yield from claims_in(condition)
    operands = [each for value in forced for each in as_list(value)]
    yield from (each.claim for each in operands if isinstance(each, Variable) and each.claim)


def _stored_at(claim: Path, ownership: Ownership) -> Iterator[tuple[str, Path]]:
    """The fields that a claim may be copied from: the user's own, and those of a row that it embeds."""
    for name in sorted(ownership.homes):
        home = ownership.schema[name]
        if home.fields and not any(path[0] == claim[0] for path in home.fields):
            continue
        hop = home.hop(claim)
        yield name, hop.relation if hop else claim
        owner, path = resolve(ownership.schema, home, claim)
        yield owner.name, path


def _grant_fields(
    condition: Condition, collection: Collection, schema: Schema, denies: bool = False
) -> Iterator[tuple[str, Path, bool]]:
    """For `shares_via_task: {$some: {user: $CURRENT_USER, level: 2}}`: user, level and task of shares."""
    for leaf in leaves(condition):
        is_negated = denies or getattr(leaf, "negated", False)
        if (crossed := across(leaf, collection)) is None:
            if isinstance(leaf, Some):
                yield from _grant_fields(prefixed(leaf.condition, leaf.path), collection, schema, is_negated)
            continue
        link, inner = crossed
        tests = [test for test in plain_tests(inner) if test.path and not test.is_of_caller]
        if not any(CURRENT_USER in test.operands for test in tests):
            continue
        for table in (schema[name] for name in collection.links[link]):
            if link in collection.joins:
                tested = (hop.relation if (hop := table.hop(test.path)) else test.path for test in tests)
                paths = (*tested, *collection.inverses.get((link, table.name), ()))
                yield from ((table.name, path, is_negated) for path in paths)
            yield from _grant_fields(inner, table, schema, is_negated)
