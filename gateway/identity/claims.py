"""From verified claims to a caller. Every kind of provider ends here."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from gateway.identity.provider import Rejected
from gateway.policy.model.caller import Caller, Membership
from gateway.policy.model.values import Id, Path, dotted, id_of, value_at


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

    def caller(self, claims: Mapping[str, Any]) -> Caller:
        for name, accepted in self.require.items():
            if not any(_same(held, value) for held in _listed(claims.get(name)) for value in accepted):
                raise Rejected(f"The claim {name} does not have the required value.")
        user = _claim(claims, self.user)
        user_id = None if isinstance(user, dict) else id_of(user)
        if user_id is None:
            raise Rejected(f"The claim {dotted(self.user)} holds no user id.")
        return Caller(
            id=user_id,
            collection=self._collection(claims),
            provider=self.provider,
            roles=tuple(dict.fromkeys([*_names(_claim(claims, self.roles)), *self.grant])),
            tenants=_ids(_claim(claims, self.tenant)),
            memberships=self._memberships(claims),
            claims=claims,
        )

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
