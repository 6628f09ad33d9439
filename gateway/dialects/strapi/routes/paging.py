"""Holds a list's paging parameters to the largest page that the caller may have."""

from typing import Any

from gateway.policy.model.schema import Collection
from gateway.policy.model.values import as_integer

_DEFAULT_SIZE = 25


def limited(params: dict[str, Any], collection: Collection, largest: int) -> dict[str, Any]:
    """Content types read `pagination`. Users and files read the same keys at the top, and have no default."""
    if collection.auth or collection.upload:
        if "pagination" not in params:
            return _clamped(params, largest, {"pageSize" if "page" in params else "limit": largest})
        params = _clamped(params, largest, {"limit": largest})
    pagination = params.get("pagination", {})
    default = {"limit" if "start" in pagination else "pageSize": min(largest, _DEFAULT_SIZE)}
    return _clamped(params, largest, {}) | {"pagination": _clamped(pagination, largest, default)}


def _clamped(params: dict[str, Any], largest: int, default: dict[str, int]) -> dict[str, Any]:
    sizes = {
        name: as_integer(params[name]) or 0 for name in ("pageSize", "limit") if name in params
    } or default
    return params | {name: str(size if 0 < size <= largest else largest) for name, size in sizes.items()}
