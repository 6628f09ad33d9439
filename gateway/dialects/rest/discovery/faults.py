"""Tries one collection's description on the API, for `check --upstream`."""

from urllib.parse import parse_qsl

from gateway.dialects.discovery import Fault
from gateway.dialects.rest.discovery.listing import Listing
from gateway.dialects.rest.forms import as_text
from gateway.dialects.rest.paging import next_url, page_params
from gateway.dialects.rest.resource import Resource
from gateway.dialects.rest.urls import is_url
from gateway.policy.model.values import dotted, members


async def faults_of(resource: Resource, listing: Listing) -> list[Fault]:
    # A URL in place of an id would make every filter look broken.
    return [
        *(_of_urls(resource, listing) or await _of_filters(resource, listing)),
        *await _of_paging(resource, listing),
    ]


def _of_urls(resource: Resource, listing: Listing) -> list[Fault]:
    cures = dict.fromkeys(resource.collection.links, "set `relations_as: url`")
    cures[resource.id_path] = "set `id_from: url`"
    if tenant := resource.collection.tenant:
        cures.setdefault(tenant, "declare it under `relations`, and set `relations_as: url`")
    return [
        Fault((), f"{dotted(path)} holds URLs, which no rule can compare with an id; {cure}")
        for path, cure in cures.items()
        if path not in resource.inline and any(map(is_url, members(listing.rows(), path)))
    ]


async def _of_paging(resource: Resource, listing: Listing) -> list[Fault]:
    paging = resource.style.paging
    if resource.collection.is_global or not listing.rows():
        return []
    reply = await listing.reader.get(listing.segments, page_params(paging, 0, 0, 1))
    if not reply.ok or (url := next_url(paging, reply)) is None:
        return []
    names = dict(parse_qsl(url.partition("?")[2])).keys()
    if names & resource.position_params:
        return []
    strange = ", ".join(sorted(names - resource.paging_params)) or "no parameter"
    return [Fault((), f"the API turns its pages by {strange}, which `paging` lacks; see `cursor_param`")]


async def _of_filters(resource: Resource, listing: Listing) -> list[Fault]:
    faults = []
    for (path, operator), param in resource.params_by_filter.items():
        at, heeded = ("filterable", dotted(path)), await listing.heeds(param)
        values = [value for value in members(listing.rows(), path) if type(value) not in (dict, list)]
        if heeded is None:
            faults.append(Fault(at, f"whether the API heeds the filter {param!r}: it has no rows", False))
        elif not heeded:
            faults.append(Fault(at, f"the API ignores the filter {param!r}"))
        elif (
            values
            and operator in ("eq", "in", "gte", "lte")
            and not (await listing.get((param, as_text(values[0])))).ok
        ):
            faults.append(Fault(at, f"the API rejects the filter {param!r}, even with a stored value"))
    return faults
