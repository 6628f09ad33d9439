"""From verified claims to a caller. Every kind of provider ends here."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

from gateway.identity.provider import Rejected
from gateway.policy.model.caller import Caller, Membership
from gateway.policy.model.values import Id, Path, dotted, id_of, value_at

RolesAs: TypeAlias = Literal["names", "keys", "keys_with_tenants"]
IdCase: TypeAlias = Literal["lower", "upper"]

_SCOPES = ("scope", "scp")
_UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", re.IGNORECASE | re.ASCII)


class MembershipClaims(NamedTuple):
    rows: Path
    tenant: Path  # Inside each row, like `roles`.
    roles: Path | None = None


@dataclass(frozen=True, slots=True)
class ClaimMapping:
    """Which claims say who the caller is. A claim of the wrong type grants nothing."""

    provider: str
    user: Path = ("sub",)
    collection: str | None = None
    require: Mapping[str, tuple[Any, ...]] = field(default_factory=dict)  # Any one of the values will do.
    roles: Path | None = None
    tenant: Path | None = None
    memberships: MembershipClaims | None = None
    grant: tuple[str, ...] = ()
    # The claim in which the issuer says whose id this is, where it has several kinds of user.
    collection_claim: str | None = None
    # Collections that this claim may not name, because nothing guards their identity fields.
    unguarded: frozenset[str] = frozenset()
    roles_as: RolesAs = "names"
    id_case: IdCase | None = None  # The case in which the upstream holds ids.
    native_id: Callable[[str], Id] = str  # For a tenant that is an object's key, and so is text.

    def caller(self, claims: Mapping[str, Any]) -> Caller:
        for name, accepted in self.require.items():
            if not any(_holds(claims, name, value) for value in accepted):
                raise Rejected(f"The claim {name} does not have the required value.")
        user = _claim(claims, self.user)
        user_id = None if isinstance(user, dict) else id_of(user)
        if user_id is None:
            raise Rejected(f"The claim {dotted(self.user)} holds no user id.")
        seats = [*self._memberships(claims), *self._tenants_by_role(claims)]
        return Caller(
            id=self.in_case(user_id),
            collection=self._collection(claims),
            provider=self.provider,
            roles=tuple(dict.fromkeys([*self._role_names(claims), *self.grant])),
            tenants=tuple(dict.fromkeys(map(self.in_case, _ids(_claim(claims, self.tenant))))),
            memberships=tuple(Membership(self.in_case(seat.tenant), seat.roles) for seat in seats),
            claims=self._with_uuids_in_case(claims) if self.id_case else claims,
        )

    def in_case(self, id: Id) -> Id:
        """Only ASCII is changed: other letters could turn one tenant's id into another's."""
        if self.id_case is None or not (isinstance(id, str) and id.isascii()):
            return id
        return id.lower() if self.id_case == "lower" else id.upper()

    def _with_uuids_in_case(self, value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: self._with_uuids_in_case(member) for key, member in value.items()}
        if isinstance(value, list):
            return list(map(self._with_uuids_in_case, value))
        return self.in_case(value) if isinstance(value, str) and _UUID.fullmatch(value) else value

    def _role_names(self, claims: Mapping[str, Any]) -> tuple[str, ...]:
        held = _claim(claims, self.roles)
        if self.roles_as == "keys" and isinstance(held, dict):
            return _names(_keys(held))
        return _names(held) if self.roles_as == "names" else ()

    def _tenants_by_role(self, claims: Mapping[str, Any]) -> list[Membership]:
        held = _claim(claims, self.roles)
        if self.roles_as != "keys_with_tenants" or not isinstance(held, dict):
            return []
        return [
            Membership(tenant, (name,))
            for name, where in held.items()
            for tenant in _ids(list(map(self.native_id, _keys(where))) if isinstance(where, dict) else where)
        ]

    def _collection(self, claims: Mapping[str, Any]) -> str | None:
        if self.collection_claim is None:
            return self.collection
        named = claims.get(self.collection_claim)
        if not isinstance(named, str) or not named:
            raise Rejected(f"The claim {self.collection_claim} names no collection.")
        if self.collection not in (None, named):
            raise Rejected(f"The token is not for a user of {self.collection}.")
        if self.collection is None and named in self.unguarded:
            raise Rejected(f"The token is for a user of {named}, which is not listed with `auth: true`.")
        return named

    def _memberships(self, claims: Mapping[str, Any]) -> tuple[Membership, ...]:
        if self.memberships is None:
            return ()
        return tuple(
            Membership(tenant, _names(_claim(row, self.memberships.roles)))
            for row in _listed(_claim(claims, self.memberships.rows))
            for tenant in _ids(_claim(row, self.memberships.tenant))
        )


def with_scope_lists(claims: Mapping[str, Any]) -> Mapping[str, Any]:
    """OAuth sends scopes as one text, with spaces between them."""
    words = {name: claims[name].split(" ") for name in _SCOPES if isinstance(claims.get(name), str)}
    return {**claims, **words} if words else claims


def _holds(claims: Mapping[str, Any], name: str, required: Any) -> bool:
    held = _listed(claims.get(name))
    if any(_same(each, required) for each in held):
        return True
    words = required.split() if name in _SCOPES and isinstance(required, str) else []
    return bool(words) and all(word in held for word in words)


def _keys(value: dict[str, Any]) -> list[str]:
    """Those that are not switched off."""
    return [key for key, member in value.items() if member is not False and member is not None]


def _claim(value: Any, path: Path | None) -> Any:
    return None if path is None else value_at(value, path)


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _names(value: Any) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for name in _listed(value) if isinstance(name, str) and name))


def _ids(value: Any) -> tuple[Id, ...]:
    found = (id_of(member) for member in _listed(value))
    return tuple({str(tenant): tenant for tenant in found if tenant is not None}.values())


def _same(held: Any, required: Any) -> bool:
    """`7` is `"7"`, as everywhere for ids, but `true` is not `1`."""
    if {type(held), type(required)} == {int, str}:
        return str(held) == str(required)
    return type(held) is type(required) and bool(held == required)
