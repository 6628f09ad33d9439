"""Which user an admin may preview a role as.

A rule compares that user's id with stored values, so trying ids could reveal a value that is hidden.
"""

from collections.abc import Iterator
from itertools import chain

from gateway.admin.access import Admin
from gateway.admin.relay import Rows
from gateway.errors import Reason, Refusal
from gateway.policy.bind.permissions import Permissions
from gateway.policy.model.conditions import CURRENT_USER, plain_tests, prefixed
from gateway.policy.model.dependencies import needs_of
from gateway.policy.model.rules import Rule
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Path, dotted
from gateway.roles.users import User, user_of


async def require_stand_in(
    admin: Admin, user: User | None, permissions: Permissions, collection: Collection, rows: Rows
) -> None:
    """Refuses a user whom the admin may not read, if a rule compares the id outside the tenant."""
    if user is None or admin.is_full or user == user_of(admin.identity.caller):
        return
    schema = rows.settings.policy.collections
    # Whether a link is struck out depends on the rules of its target.
    shown = [collection.name, *chain.from_iterable(collection.links.values())]
    # And a `$can` on the rules of its own.
    for held in permissions.bindings:
        shown += [
            need.collection for _, _, needs in needs_of(held.role.permissions, schema) for need in needs
        ]
    outside = [
        path
        for name in dict.fromkeys(shown)
        for held in permissions.bindings
        for rule in chain.from_iterable(held.role.permissions.get(name, {}).values())
        for path in _compared_with_user(rule)
        if schema[name].tenant is None or schema[name].reads_other_rows(path)
    ]
    if outside and not ((home := schema.get(user.realm)) and await rows.by_key(home, user.id)):
        raise Refusal(
            Reason.ACTION_DENIED,
            f"This role compares {dotted(outside[0])} with the current user, so it can be previewed only as "
            "a user whose account you may read.",
        )


def _compared_with_user(rule: Rule) -> Iterator[Path]:
    field_conditions = (
        prefixed(field_condition, path[:-1]) for path, field_condition in rule.fields.field_conditions()
    )
    for leaf in chain.from_iterable(map(plain_tests, (rule.filter, *field_conditions))):
        if CURRENT_USER in leaf.operands:
            yield leaf.path
