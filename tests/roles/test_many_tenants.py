"""What one user in many tenants, or one change among many users, costs."""

from gateway.policy.model.conditions import Predicate, any_of, one_of
from gateway.policy.model.fields import ALL_FIELDS
from gateway.roles.cache.assignments import CACHED_USERS, AssignmentCache
from gateway.roles.records import Assignment
from gateway.roles.revocation.invalidation_log import InvalidationLog
from gateway.roles.users import User


def test_a_group_does_not_compare_each_test_with_all_others(monkeypatch):
    compared, equals = [], Predicate.__eq__
    monkeypatch.setattr(Predicate, "__eq__", lambda one, other: compared.append(1) or equals(one, other))

    group = any_of(one_of(("tenant",), [number % 1000]) for number in range(2000))

    assert len(group.parts) == 1000
    assert len(compared) < 3000


def test_conditions_on_a_field_do_not_double_with_each_tenant():
    common, fields = one_of(("state",), ["open"]), ALL_FIELDS
    for tenant in range(12):
        ways = (ALL_FIELDS.when(("note",), test) for test in (common, one_of(("team",), [tenant])))
        fields &= next(ways) | next(ways)

    alone, in_all_teams = (condition for _, condition in fields.field_conditions())
    assert (alone, len(in_all_teams.parts)) == (common, 12)


async def test_users_in_many_tenants_fill_the_cache_sooner():
    asked, seats = [], [Assignment("membership", str(number), "viewer", None) for number in range(1000)]

    async def load(user):
        asked.append(user.id)
        return seats

    cache = AssignmentCache(load, InvalidationLog(None), 3600, b"scope")
    for number in [*range(CACHED_USERS // 100), 99, 0]:
        await cache.get(User("users", str(number)))

    assert asked[-2:] == ["99", "0"]
    assert asked.count("99") == 1
