"""Recognises what rows and headers show of an API: URLs, JSON:API's types, files and ways to update."""

import re
from base64 import b64decode
from itertools import takewhile
from urllib.parse import parse_qsl

from gateway.dialects.discovery import FoundCollection, FoundField, Guess, as_object, fields_of, objects_in
from gateway.dialects.rest.discovery.listing import Listing
from gateway.dialects.rest.urls import is_url, segments_of
from gateway.policy.model.values import Row, as_instant, as_list, members, value_at

_FILE_NAME = re.compile(r".+\.(?!html?$|php$)[A-Za-z0-9]{2,5}")
_SHOW_EVERYTHING = (("context", "edit"), ("view", "full"))


def find_links(found: FoundCollection, listings: dict[str, Listing]) -> None:
    """A relation that holds URLs or identifiers says itself where it points."""
    listing = listings[found.name]
    if listing.is_jsonapi:
        _by_type(found, listings)
        return
    by_path = {other.path: name for name, other in listings.items()}
    for path, field in found.fields.items():
        values = members(listing.rows(), path)
        homes = {by_path.get(segments_of(value)[:-1]) if is_url(value) else None for value in values}
        if len(path) > 1 or len(homes) != 1 or (target := homes.pop()) is None:
            continue
        is_own = target == found.name and not field.many and len(set(values)) == len(listing.rows())
        if not is_own:
            field.kind, field.targets, found.options["relations_as"] = "relation", (target,), "url"
        elif (found.id_field,) not in found.fields:
            found.id_field, found.options["id_from"] = path[0], "url"


def _by_type(found: FoundCollection, listings: dict[str, Listing]) -> None:
    by_type = {each["type"]: name for name, listing in listings.items() for each in listing.resources()[:1]}
    for resource in listings[found.name].resources():
        if resource["type"] != found.name:
            found.options["type"] = resource["type"]
        for name, relationship in as_object(resource.get("relationships")).items():
            field = found.fields.setdefault((name,), FoundField())
            field.kind = "relation"
            for identifier in objects_in(as_list(value_at(relationship, ("data",)))):
                if target := by_type.get(str(identifier.get("type"))):
                    field.targets = (target,)


def mark_back_references(known: dict[str, FoundCollection], listings: dict[str, Listing]) -> None:
    """A list of rows that each point back here is taken for their inverse."""
    for found in known.values():
        is_certain = listings[found.name].is_jsonapi or "relations_as" in found.options
        for field in found.fields.values() if is_certain else ():
            if field.many and field.targets and field.targets[0] in known:
                back = known[field.targets[0]].fields.values()
                if any(other.targets == (found.name,) and not other.many for other in back):
                    field.is_join, field.guess = True, "its rows point back here"


def find_files(found: FoundCollection, listing: Listing, taken: set[str]) -> None:
    """`taken` are the values of `file_path` so far."""
    names, folders = [], []
    for path, field in found.fields.items():
        values = [value for value in members(listing.rows(), path) if value]
        urls = [segments_of(value) for value in values if is_url(value)]
        is_file = len(urls) == len(values) and all(url[1:] and _FILE_NAME.fullmatch(url[-1]) for url in urls)
        if urls and is_file and len(path) == 1 and not field.targets:
            names.append(path[0])
            folders += [list(takewhile(lambda part: not part.isdigit(), url[:-1])) for url in urls]
    if not names:
        return
    found.upload, found.options["file_fields"] = True, Guess(names, "they hold the URLs of files")
    shared = takewhile(lambda parts: len(set(parts)) == 1, zip(*folders, strict=False))
    folder = "".join(f"/{parts[0]}" for parts in shared)
    if folder and folder not in taken:
        taken.add(folder)
        found.options["file_path"] = Guess(folder, "the sampled files are there")


async def try_one_row(found: FoundCollection, listing: Listing, documented: frozenset[str]) -> None:
    """`documented` are the methods that the OpenAPI document gives a row's path."""
    methods = documented
    for row in listing.rows()[:1]:
        segments = listing.url_of(row, found.id_field)
        plain = await listing.reader.get(segments)
        methods = methods or frozenset(re.findall(r"[A-Z]+", plain.headers.get("Allow", "")))
        for name, value in () if listing.is_jsonapi or not plain.ok else _SHOW_EVERYTHING:
            full = await listing.reader.get(segments, [(name, value)])
            if full.ok and as_object(full.data).keys() > as_object(plain.data).keys():
                found.options["look_up_params"] = Guess({name: value}, "a row has more fields with it")
                found.fields |= fields_of([full.data]) | found.fields
    if "POST" in methods and not methods & {"PUT", "PATCH"}:
        why = "write merge if the fields that a body omits keep their values"
        found.options["updates"] = Guess({"POST": "replace"}, why)


def field_in_cursor(cursor: str, last: Row) -> str | None:
    """Django's cursor is `p=VALUE` in Base64, with a value of the last row on the page."""
    try:
        position = dict(parse_qsl(b64decode(cursor).decode())).get("p")
    except ValueError:
        return None
    instant = as_instant(position)
    fits = (
        name
        for name, value in last.items()
        if str(value) == position or (instant and as_instant(value) == instant)
    )
    return next(fits, None) if position else None
