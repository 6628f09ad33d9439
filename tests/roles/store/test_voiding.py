"""Whose cached roles a change in the store voids, on every replica."""

import pytest

from gateway.role_settings import RoleSettings
from gateway.roles.backend import open_backend
from gateway.roles.users import User
from tests.roles.support import READ_POSTS, eventually

CHANGES = {
    "put": (lambda service: service.put_member("1", "7", "viewer"), ["7"]),
    "delete": (lambda service: service.delete_member("1", "7"), ["7"]),
    "drop the role": (lambda service: service.delete_role("1", "custom"), ["7"]),
    "drop a tenant": (lambda service: service.change(lambda store: store.drop_tenants(["2"])), ["8"]),
    "drop a user": (lambda service: service.change(lambda store: store.drop_users("users", ["8"])), ["8"]),
    "edit the role": (lambda service: service.put_role("1", "custom", {}), ["7", "8"]),
}


@pytest.mark.parametrize("name", CHANGES)
async def test_a_change_of_members_voids_only_them(service, stack, store_url, name):
    await service.put_role("1", "custom", READ_POSTS)
    await service.put_member("1", "7", "custom")
    await service.put_member("2", "8", "viewer")
    there = (await stack.enter_async_context(open_backend(RoleSettings(store=store_url)))).invalidations

    def states():
        users = (User("users", key) for key in "78")
        return {user.id: (there.generation_of(user), there.stamp(user)) for user in users}

    async def noticed():
        return states() != before

    before, (change, concerned) = states(), CHANGES[name]
    await change(service)
    await eventually(noticed)

    assert [key for key, state in states().items() if state != before[key]] == concerned
