"""Downloads. A file has no rules of its own: it is served with a row that names it."""

from typing import Any
from urllib.parse import quote

from gateway.dialects.links import inner_addresses
from gateway.dialects.rest.resource import Resource
from gateway.dialects.rest.urls import address, segments_of
from gateway.policy.model.conditions import Condition, any_of, one_of
from gateway.policy.model.values import Row


def rows_naming(resource: Resource, segments: tuple[str, ...]) -> Condition:
    """A field may hold the file's URL, that URL's path, or its name under `file_path`."""
    raw = "/" + "/".join(segments)
    # Unencoded, a name with % in it would spell the URL of another file.
    paths = [address("", segments), quote(raw, safe="/~!*()'"), *([] if "%" in raw else [raw])]
    name = "/".join(segments[len(resource.file_path) :])
    urls = [origin + path for origin in inner_addresses(resource.origin) for path in paths]
    spellings = dict.fromkeys([*urls, *paths, name])
    return any_of(one_of((field,), spellings) for field in resource.style.file_fields)


def as_stored(sent: Any, stored: Any, origin: str) -> Any:
    """A client sends back the URL that it has read, which leads to the gateway at `origin`."""
    if type(sent) is list and type(stored) is list and len(sent) == len(stored):
        return [as_stored(one, other, origin) for one, other in zip(sent, stored, strict=True)]
    if type(sent) is str and type(stored) is str and (named := segments_of(sent.removeprefix(origin))):
        return stored if segments_of(stored)[-len(named) :] == named else sent
    return sent


def named_in(resource: Resource, body: Row, uploaded: tuple[str, ...]) -> list[str]:
    """The file fields to which a write gives text, and no file."""
    return [name for name in resource.style.file_fields if body.get(name) and name not in uploaded]
