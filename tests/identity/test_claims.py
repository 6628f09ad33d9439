import pytest

from gateway.identity.claims import ClaimMapping, MembershipClaims
from gateway.identity.provider import Rejected
from gateway.policy.model.caller import Membership

MAPPING = ClaimMapping(
    "jwt",
    roles=("realm", "roles"),
    tenant=("org.id",),
    memberships=MembershipClaims(("tenants",), ("tenant",), ("roles",)),
)


@pytest.mark.parametrize(
    ("claim", "tenants"),
    [(1, (1,)), ("a", ("a",)), ([1, "b", None], (1, "b")), ({"id": 2, "name": "B"}, (2,))],
)
def test_a_tenant_is_an_id_a_list_or_a_document(claim, tenants):
    caller = MAPPING.caller(
        {"sub": 1, "org.id": claim, "tenants": [{"id": 9, "tenant": claim, "roles": "x"}]}
    )
    assert caller.tenants == tenants
    assert caller.memberships == tuple(Membership(tenant, ("x",)) for tenant in tenants)


def test_roles_keep_only_names():
    assert MAPPING.caller({"sub": 1, "realm": {"roles": ["a", 1, ["b"], "", "a"]}}).roles == ("a",)


@pytest.mark.parametrize(
    "junk", [None, True, 1.5, "", [], {}, [[1]], [None], {"id": {"id": 1}}, {"admin": 1}]
)
def test_junk_grants_nothing(junk):
    for realm in (junk, {"roles": junk}):
        for rows in (junk, [junk], [{"tenant": junk, "roles": ["admin"]}]):
            caller = MAPPING.caller({"sub": 1, "realm": realm, "org.id": junk, "tenants": rows})
            assert (caller.roles, caller.tenants, caller.memberships) == ((), (), ())


@pytest.mark.parametrize("user", [None, "", True, 1.5, [1], {"id": 1}])
def test_a_caller_needs_an_id(user):
    with pytest.raises(Rejected, match="no user id"):
        MAPPING.caller({"sub": user})


@pytest.mark.parametrize(
    ("required", "accepted", "refused"),
    [
        ((True,), True, 1),
        (("7",), 7, 70),
        (("a", "b"), "b", "ab"),
        (("a",), ["z", "a"], []),
        ((False,), False, None),
    ],
)
def test_required_claims(required, accepted, refused):
    mapping = ClaimMapping("jwt", require={"kind": required})
    assert mapping.caller({"sub": 1, "kind": accepted}).authenticated
    with pytest.raises(Rejected, match="claim kind"):
        mapping.caller({"sub": 1, "kind": refused})
