"""Sums up what a caller may do, for front ends and for the tools."""

from collections.abc import Mapping

from gateway.policy.bind.bound_rule import BoundRule
from gateway.policy.bind.permissions import Permissions
from gateway.policy.facts import Stored
from gateway.policy.model.ability import Abilities, Ability
from gateway.policy.model.conditions import ALL_ROWS, NO_ROWS, any_of
from gateway.policy.model.fields import NO_FIELDS, FieldSet, only, union_of
from gateway.policy.model.rules import Action
from gateway.policy.model.schema import Collection
from gateway.policy.write.authorizer import WriteAuthorizer
from gateway.policy.write.tenancy import covered, fields_in


def abilities_of(permissions: Permissions) -> Abilities:
    """Only the collections and actions that can reach a row."""
    found = {}
    for name, collection in permissions.policy.collections.items():
        rules = {action: permissions.rules(collection, action) for action in actions_of(collection)}
        if actions := summarise(collection, rules, permissions.written_scope(collection).any_fields):
            found[name] = actions
    return found


def abilities_on(stored: Stored, authorizer: WriteAuthorizer) -> Abilities:
    """The same for one row. Raises the Refusal for a row that is not found."""
    authorizer.require_visible(stored)
    collection, tenants = authorizer.collection, authorizer.tenants(stored.states)
    readable = authorizer.readable_after(stored.live) or NO_FIELDS
    rules = {Action.CREATE: authorizer.permissions.rules(collection, Action.CREATE)}
    for action in set(actions_of(collection)) - {Action.CREATE, Action.READ}:
        matching = authorizer.matching(action, stored)
        if covered(matching, tenants):
            fields = fields_in(matching, tenants)
            rules[action] = (BoundRule(matching[0].origin, ALL_ROWS, fields),)
    found = summarise(collection, rules, readable)
    return {collection.name: {Action.READ: Ability(True, readable), **found}}


def actions_of(collection: Collection) -> list[Action]:
    if collection.is_global:
        return [Action.READ, Action.UPDATE, Action.READ_VERSIONS]
    return [action for action in Action if action is not Action.UNLOCK or collection.auth]


def summarise(
    collection: Collection, rules: Mapping[Action, tuple[BoundRule, ...]], readable: FieldSet
) -> dict[Action, Ability]:
    known = readable.without_masks() | only(collection.unreadable)
    summary = {}
    for action, granted in rules.items():
        if live := [grant for grant in granted if grant.rows is not NO_ROWS]:
            all_rows = any_of(grant.rows for grant in live) is ALL_ROWS
            if action is Action.READ and collection.drafts:
                versions = rules.get(Action.READ_VERSIONS, ())
                all_rows = all_rows and any(grant.rows is ALL_ROWS for grant in versions)
            limit = readable if action in (Action.READ, Action.READ_VERSIONS) else known
            fields = union_of(grant.fields if grant.blind else grant.fields & limit for grant in live)
            summary[action] = Ability(all_rows, fields)
    return summary
