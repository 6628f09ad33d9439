"""The gateway's own writes, which clear up after a deleted tenant."""

from typing import Any

from gateway.dialects.strapi.api import Api
from gateway.dialects.strapi.conventions import COMPONENT, LOCALE, ROW_ID
from gateway.dialects.strapi.stored import WITHHELD, has_one_tenant
from gateway.errors import upstream_broken
from gateway.messages import UpstreamRequest
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Id, Row
from gateway.policy.query.operation import ALL_LOCALES


def row_request(api: Api, collection: Collection, key: Id, changes: Row | None) -> UpstreamRequest:
    """For a row that a look-up has found."""
    address = api.user_numbers.get(str(key)) if collection.auth else key
    if api.known is None or address is None:
        raise upstream_broken(f"A row of {collection.name} was not looked up before it is written.")
    path = api.path(collection, str(address))
    if changes is None:
        everywhere = has_one_tenant(collection, api.known.model(collection))
        return api.request("DELETE", path, {LOCALE: ALL_LOCALES} if everywhere else {})
    request, data = api.request("PUT", path, {}), {name: _spelled(value) for name, value in changes.items()}
    request.body = data if collection.auth else {"data": data}
    return request


def _spelled(value: Any) -> Any:
    """A component is written anew, since an undo brings back deleted ones, unless it has private values."""
    if type(value) is list:
        return [_spelled(member) for member in value]
    if type(value) is not dict:
        return value
    data = {name: _spelled(child) for name, child in value.items() if child is not WITHHELD}
    if len(data) == len(value):
        data.pop(ROW_ID, None)
    elif COMPONENT in data:
        data[ROW_ID] = int(data[ROW_ID].rpartition(":")[2])
    return data
