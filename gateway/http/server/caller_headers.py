"""Headers that tell the upstream who is calling."""

import string
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote

from gateway.policy.bind.permissions import Permissions
from gateway.policy.bind.role_bindings import tenants_of
from gateway.policy.bind.variables import claim_value
from gateway.policy.model.conditions import CURRENT_ROLE, CURRENT_TENANT, CURRENT_USER, Variable
from gateway.policy.model.values import as_list

_SAFE = string.punctuation.replace("%", "").replace(",", "")


def filled(variables: Mapping[str, Variable], permissions: Permissions) -> dict[str, str]:
    """A header whose variable has no value is left out. A guest has none, whatever tenant it selects."""
    if not permissions.caller.authenticated:
        return {}
    values = {name: _value(variable, permissions) for name, variable in variables.items()}
    return {
        name: ",".join(map(_printed, as_list(value)))
        for name, value in values.items()
        if value not in (None, "", [])
    }


def _value(variable: Variable, permissions: Permissions) -> Any:
    if variable == CURRENT_USER:
        return permissions.caller.id
    if variable == CURRENT_TENANT:
        return permissions.acting_tenant
    if variable == CURRENT_ROLE:
        return _role_names(permissions)
    return claim_value(permissions.caller.claims, variable.claim)


def _role_names(permissions: Permissions) -> list[str]:
    """Those held where the caller acts. Only the routes file's, since a tenant names its own roles."""
    tenant, has_tenants = permissions.acting_tenant, bool(tenants_of(permissions.caller))
    return sorted(
        held.role.name
        for held in permissions.bindings
        if permissions.policy.roles.get(held.role.name) is held.role
        and (held.reaches(tenant) if tenant is not None else held.everywhere or not has_tenants)
    )


def _printed(value: Any) -> str:
    """Percent-encoded, so that no value can end the header, add a member or pass for another once trimmed."""
    text = str(value).lower() if isinstance(value, bool) else str(value)
    return quote(text, safe=_SAFE, errors="surrogatepass")
