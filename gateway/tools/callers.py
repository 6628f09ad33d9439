"""A caller who is described, on the command line or in a policy test, and has no credential."""

# ruff: noqa: RUF012 (pydantic copies a default for each instance)

from itertools import chain
from typing import Annotated, Any

from pydantic import PlainValidator

from gateway.config.problems import Location, Report
from gateway.config.scalars import Text, Texts
from gateway.config.shapes import Section
from gateway.policy.model.caller import Caller, Membership
from gateway.policy.model.values import Id
from gateway.tools.loading import PolicyFile

SOMEONE = "someone"  # The id of a caller who is given none.


def _id(value: Any) -> Id:
    if type(value) is int or (type(value) is str and value):
        return value
    raise ValueError("expected an id: text or a whole number")


def _ids(value: Any) -> tuple[Id, ...]:
    return tuple(map(_id, value if isinstance(value, list) else [value]))


AnId = Annotated[Id, PlainValidator(_id)]
Ids = Annotated[tuple[Id, ...], PlainValidator(_ids)]


class CallerSection(Section):
    user: AnId = SOMEONE
    collection: Text | None = None
    roles: Texts = ()
    tenant: Ids = ()
    memberships: dict[str, Texts] = {}
    claims: dict[str, Any] = {}


def described_caller(written: CallerSection, file: PolicyFile, at: Location, report: Report) -> Caller:
    """A role that nothing defines is a problem here, although a token may carry one: it is a typo."""
    policy = file.settings.policy
    held: dict[Location, tuple[str, ...]] = {("roles",): written.roles}
    held.update({("memberships", tenant): roles for tenant, roles in written.memberships.items()})
    for place, roles in held.items():
        for role in roles:
            if role not in policy.roles:
                report.unknown((*at, *place), "role", role, policy.roles)
    if written.collection and written.collection not in policy.collections:
        report.unknown((*at, "collection"), "collection", written.collection, policy.collections)

    def native(key: Id) -> Id:
        return file.settings.dialect.native_id(key) if isinstance(key, str) else key

    collection = written.collection or _usual_collection(file, written)
    return Caller(
        id=native(written.user),
        collection=collection,
        provider="described",
        roles=tuple(dict.fromkeys([*written.roles, *_always_granted(file, collection)])),
        tenants=tuple(map(native, written.tenant)),
        memberships=tuple(Membership(native(tenant), roles) for tenant, roles in written.memberships.items()),
        claims=written.claims,
    )


def _always_granted(file: PolicyFile, collection: str | None) -> list[str]:
    """The roles that a caller from this collection holds whichever provider accepts the credential."""
    permissions = [
        each.get("grant", ()) for each in file.values.get("auth", ()) if _may_name(each, collection)
    ]
    return [role for role in next(iter(permissions), ()) if all(role in granted for granted in permissions)]


def _may_name(provider: dict[str, Any], collection: str | None) -> bool:
    is_of_the_cms = "upstream" in provider or "payload_secret" in (provider.get("jwt") or ())
    named: str | None = provider.get("collection")
    return named == collection or (named is None and is_of_the_cms)


def _usual_collection(file: PolicyFile, written: CallerSection) -> str | None:
    """That of the first provider that can give the roles, or else the first that callers are rows of."""
    providers = file.values.get("auth", ())
    wanted = {*written.roles, *(role for roles in written.memberships.values() for role in roles)}
    able = (
        provider
        for provider in providers
        if provider.get("roles") or provider.get("memberships") or wanted <= set(provider.get("grant", ()))
    )
    first: dict[str, Any] = next(chain(able, providers), {})
    collections = file.settings.policy.collections.values()
    homes = (c.name for c in collections if c.auth or set(c.identity_fields) - set(c.membership_fields))
    named: str | None = first.get("collection")
    return named or next(homes, None)
