"""Rows and relations that an API names by URL. Between the two ends of the gateway they are ids."""

from collections.abc import Callable, Iterable
from typing import Any
from urllib.parse import unquote, urlsplit

from gateway.dialects.links import inner_path
from gateway.dialects.rest.resource import Resource, native_id, split_path
from gateway.errors import Refusal, upstream_broken
from gateway.messages import encode
from gateway.policy.model.values import Path, Row, dotted, id_key, members, slots, values_under

_URL_STARTS = ("http://", "https://", "/")


def is_url(value: Any) -> bool:
    return type(value) is str and value.startswith(_URL_STARTS)


def segments_of(url: str) -> tuple[str, ...]:
    try:
        return tuple(map(unquote, split_path(urlsplit(url).path)))
    except ValueError:
        return ()


def address(origin: str, segments: Iterable[str]) -> str:
    return origin + "/" + "/".join(map(encode, segments))


def key_in(url: str, target: Resource) -> str | None:
    """The last segment, under the collection's path. The host differs between upstream and gateway."""
    *path, key = segments_of(url) or ("",)
    return key if tuple(path[-len(target.pattern) :]) == target.pattern and target.is_id(key) else None


def leads_into_api(url: str, resource: Resource) -> bool:
    """Also true for a row of a collection that the routes file does not list."""
    base, segments = resource.pattern[:-1], segments_of(url)
    is_beside = len(segments) > len(base) + 1 and segments[-2 - len(base) : -2] == base
    return is_url(url) and (is_beside or bool(inner_path(url, resource.origin)) or _names_row(url, resource))


def _names_row(url: str, resource: Resource) -> bool:
    return any(key_in(url, other) for other in resource.peers.values())


def to_ids(resource: Resource, rows: list[Row], fault: Callable[[str], Refusal]) -> None:
    def as_id(value: Any, path: Path, target: Resource) -> Any:
        if not is_url(value):
            return value
        if (key := key_in(value, target)) is None:
            raise fault(f"{dotted(path)} of {resource.name} holds a URL that names no row of {target.name}.")
        return native_id(key)

    _convert(resource, rows, as_id)


def to_urls(resource: Resource, rows: list[Row], origin: str) -> None:
    def as_url(value: Any, path: Path, target: Resource) -> Any:
        key = None if is_url(value) else id_key(value)
        return value if key is None else address(origin, target.url({}, key))

    _convert(resource, rows, as_url)


def _convert(resource: Resource, rows: list[Row], change: Callable[[Any, Path, Resource], Any]) -> None:
    """Changes each place that holds a URL on the wire, in the rows and in those that they embed."""
    for path, target in resource.targets.items():
        if embedded := [value for value in members(rows, path) if type(value) is dict]:
            _convert(target, embedded, change)
    for path, target in resource.url_fields.items():
        for holder, key in slots(rows, path):
            held = holder[key]
            listed = held if type(held) is list else [held]
            changed = [each if type(each) is dict else change(each, path, target) for each in listed]
            holder[key] = changed if type(held) is list else changed[0]


def refuse_undescribed(resource: Resource, tested: Iterable[Path], rows: list[Row]) -> None:
    """Raises 502 if a rule tests a row's URL. Compared with an id, it would pass every `$ne`."""
    for whole in tested:
        hop = resource.collection.hop(whole)
        path = hop.relation if hop else whole
        values = values_under(rows, path[0]) if len(path) == 1 else members(rows, path)
        if path in resource.inline or str not in set(map(type, values)):
            continue
        for url in filter(is_url, {value for value in values if type(value) is str}):
            if hop or _names_row(url, resource):
                raise upstream_broken(
                    f"A rule tests {dotted(path)} of {resource.name}, which holds the URL of a row. Declare "
                    "the relation and set `relations_as: url` (for an id, `id_from: url`), or list it under "
                    "`inline` if it is plain text."
                )
