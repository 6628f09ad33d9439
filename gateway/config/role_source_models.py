"""The keys of an entry under `role_sources`. The text under each is its description in the JSON Schema."""

from typing import Any

from pydantic import Field

from gateway.config.scalars import HeaderName, HeaderValue, Text, Timeout
from gateway.config.shapes import Section
from gateway.role_settings import DEFAULT_TTL


class CmsRolesSection(Section):
    collection: Text
    """The collection of role documents."""
    headers: dict[HeaderName, HeaderValue] = Field({}, repr=False)
    """A credential that may read all of them. Default: upstream.headers."""


class MembershipsSection(Section):
    collection: Text
    """The collection whose rows say who belongs where."""
    user: Text
    """The field that holds the user's id."""
    tenant: Text
    """The field that holds the tenant's id; `id` where the rows are the tenants."""
    roles: Text | None = None
    """The field that names the roles."""
    role: Text | None = None
    """In place of `roles`, the one role that every row gives."""
    filter: dict[str, Any] | None = None
    """Only rows that pass count."""
    headers: dict[HeaderName, HeaderValue] = Field({}, repr=False)
    """A credential that may read all of the rows. Default: upstream.headers."""


class RoleSourceSection(Section):
    """One place that roles come from."""

    store: Text | None = Field(None, repr=False)
    """sqlite:///FILE or postgresql://...; what the role API writes."""
    upstream: CmsRolesSection | None = None
    """Role documents that the CMS keeps."""
    memberships: MembershipsSection | None = None
    """Rows of the CMS that each give a user a role in a tenant."""
    ttl: Timeout = DEFAULT_TTL
    """How long a change that bypasses the gateway may go unnoticed. Default: 30s."""
