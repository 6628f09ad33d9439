"""Holds a list's paging parameters to the largest page that the caller may have."""

from typing import Any

from gateway.policy.model.schema import Collection
from gateway.policy.model.values import as_integer

_DEFAULT_SIZE = 25


def limited(params: dict[str, Any], collection: Collection, largest: int) -> dict[str, Any]:
    """Content types read `pagination`. Users and files read only `start` and `limit`, and have no default."""
    pagination = params.get("pagination", {})
    if collection.auth or collection.upload:
        asked = _clamped(params | pagination, largest, {"limit": largest})
        size = int(asked.get("limit") or asked["pageSize"])
        page = max(1, as_integer(asked.get("page", "")) or 1)
        return {"start": asked.get("start", str((page - 1) * size)), "limit": str(size)}
    default = {"limit" if "start" in pagination else "pageSize": min(largest, _DEFAULT_SIZE)}
    return _clamped(params, largest, {}) | {"pagination": _clamped(pagination, largest, default)}


def _clamped(params: dict[str, Any], largest: int, default: dict[str, int]) -> dict[str, Any]:
    sizes = {
        name: as_integer(params[name]) or 0 for name in ("pageSize", "limit") if name in params
    } or default
    return params | {name: str(size if 0 < size <= largest else largest) for name, size in sizes.items()}
