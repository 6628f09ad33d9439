"""What a member holds beside the previewed role."""

from dataclasses import replace

from gateway.admin.access import Admin
from gateway.admin.relay import Rows
from gateway.errors import Refusal
from gateway.identity.jwt import TokenProvider
from gateway.identity.provider import Rejected
from gateway.identity.upstream import UpstreamProvider
from gateway.policy.model.caller import Caller
from gateway.roles.records import Assignment
from gateway.roles.users import User


async def with_other_roles(
    admin: Admin, rows: Rows, caller: Caller, user: User, tenant: str | None, unsaved: str | None
) -> tuple[Caller, bool]:
    """The caller with the user's roles in this tenant, and whether the user's account could be read.

    `unsaved` names the stored role that a draft stands in for. Nothing of another tenant is added.
    """
    account = await _account(rows, user)
    if account:
        caller = replace(
            caller,
            roles=account.roles,
            tenants=tuple(each for each in account.tenants if tenant in (None, str(each))),
            memberships=tuple(each for each in account.memberships if tenant in (None, str(each.tenant))),
            claims=account.claims,
        )

    def counts(held: Assignment) -> bool:
        if (held.source, held.name) == ("global" if tenant is None else "tenant", unsaved):
            return False
        return tenant in (None, held.tenant) or (held.tenant is None and account is not None)

    return await admin.services.resolver.with_assigned(caller, user, counts), account is not None


async def _account(rows: Rows, user: User) -> Caller | None:
    """From the user's document as the admin reads it, so no hidden value has a say."""
    home = rows.settings.policy.collections.get(user.realm)
    try:
        if home is None or (row := await rows.by_key(home, user.id)) is None:
            return None
    except Refusal:  # The CMS may keep users from the admin, or fail over an id of the wrong shape.
        return None
    for provider in rows.settings.providers:
        if not isinstance(provider, TokenProvider | UpstreamProvider):
            continue
        mapping = provider.mapping
        if (mapping.collection or (mapping.collection_claim and home.name)) == home.name:
            own_id = (home.conventions.id_field,)
            try:
                found = replace(mapping, user=own_id, require={}, collection_claim=None).caller(row)
            except Rejected:
                return None
            # A token holds fewer fields than the document, and only its issuer knows which.
            return found if isinstance(provider, UpstreamProvider) else replace(found, claims={})
    return None
