"""What a stored role may do with `$some`, `$none`, `$can` and `$FIELD`."""

import pytest

from gateway.config import ConfigError
from gateway.roles.store.service import RoleService
from tests.dialects.payload.site import parse
from tests.roles.support import settings_for

MORE = """
collections:
  tenants: { joins: { media: media.tenant } }
  media: { relations: { tenant: tenants } }
  posts: { relations: { tenant: tenants } }
roles:
  follower: { permissions: { categories: { read: { filter: { posts: { $can: read } } } } } }
"""


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    return RoleService(settings_for(tmp_path_factory.mktemp("routes"), MORE), None, None)


def reading(filter):
    return parse(f"posts: {{ read: {{ filter: {{ {filter} }} }} }}")


@pytest.mark.parametrize(
    "filter",
    [
        "cover: { $can: read }",
        "links: { $none: { label: $FIELD.url } }",
        "views: { $lt: $FIELD.meta.cap }",
        "cover: { $some: { tenant: $CURRENT_TENANT, alt: { $gt: m } } }",
        "tenant.media: { $some: { tenant: $CURRENT_TENANT, alt: { $gt: m } } }",
    ],
)
def test_a_form_that_stays_in_the_tenant(service, filter):
    assert service.validate("1", "custom", reading(filter))["posts"]


@pytest.mark.parametrize(
    ("filter", "cause"),
    [
        ("cover: { $some: { alt: { $gt: m } } }", "outside the tenant"),
        ("cover: { $none: { alt: $FIELD.filename } }", "outside the tenant"),
        ("cover: { $some: { $or: [{ tenant: $CURRENT_TENANT }, { alt: a }] } }", "outside the tenant"),
        ("layout: { $some: { user.name: { $gt: m } } }", "outside the tenant"),
        ("cover: { $some: { tenant: $CURRENT_TENANT, tenant.media.alt: a } }", "outside the tenant"),
        (
            "author: { $some: { tenants.tenant: $CURRENT_TENANT, name: { $lt: $FIELD.hash } } }",
            "never readable",
        ),
    ],
)
def test_a_form_that_would_reveal_what_its_author_cannot_read(service, filter, cause):
    with pytest.raises(ConfigError, match=cause):
        service.validate("1", "custom", reading(filter))
    service.validate(None, "custom", reading(filter))


@pytest.mark.parametrize("declared", ["{ tenant: relation }", "{ tenant: { many: true } }", None])
def test_the_rows_of_a_rows_tenant_are_inside_only_if_it_surely_has_one(tmp_path, declared):
    fields = f", fields: {declared}" if declared else ""
    more = MORE.replace(
        "roles:", f"  notes: {{ tenant: tenant, relations: {{ tenant: tenants }}{fields} }}\nroles:"
    )
    service = RoleService(settings_for(tmp_path, more), None, None)
    permissions = parse("notes: { read: { filter: { tenant.media: { $some: { alt: { $gt: m } } } } } }")
    if declared and "many" not in declared:
        assert service.validate("1", "custom", permissions)["notes"]
    else:
        with pytest.raises(ConfigError, match="requires their tenant to be"):
            service.validate("1", "custom", permissions)


@pytest.mark.parametrize("tenant", ["1", None])
def test_a_cycle_with_the_routes_file(service, tenant):
    with pytest.raises(ConfigError, match=r"posts.read: \$can cycle: posts.read -> categories.read -> posts"):
        service.validate(tenant, "custom", reading("categories: { $can: read }"))
