"""Payload serves no schema. Sampled rows name the fields, and its query validator says what each one is."""

import re
from collections.abc import Iterator, Sequence
from enum import Enum, auto
from typing import Any

from gateway.dialects.discovery import (
    MAX_DEPTH,
    PEOPLE,
    SAMPLE_ROWS,
    Discovery,
    Fault,
    FoundCollection,
    FoundField,
    Survey,
    as_object,
    bounded,
    named_like,
    objects_in,
    place_api,
    why_unreadable,
)
from gateway.dialects.payload.block_discovery import find_block_relations
from gateway.dialects.payload.conventions import STATUS
from gateway.dialects.payload.field_types import is_join_page
from gateway.messages import Reply
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Path, Row, dotted, id_key, starts_with

_MARK = "no_such_field_"
_PATHS_AT_ONCE = 60
_MAX_LIKELY = 160
_ASKABLE = re.compile(r"(?!.*__)[\w.-]{1,80}", re.ASCII)  # Payload reads `__` as a dot.
_ACCESS_KEYS = {"collections", "globals", "canAccessAdmin"}  # Each is left out where it is empty.
_OWN = "payload-"  # Preferences, locks, jobs and migrations.
_NOT_FIELDS = (("collection",), ("globalType",))
_SEVERAL = "it may have more targets than the sampled rows show"
_UPLOAD = ("filename", "mimeType", "filesize")
_FORM_UPLOADS = "submissionUploads"  # The form builder's, where its forms take files.
_TELLING = (
    STATUS,
    _FORM_UPLOADS,
    "email",
    "username",
    *_UPLOAD,
    "tenant",
    "parent",
    "related",
    "members",
    *PEOPLE,
)


class Nature(Enum):
    MISSING = auto()
    PLAIN = auto()  # A value, a group, an array or blocks.
    JSON = auto()  # Rich text too.
    RELATION = auto()
    POLYMORPHIC = auto()


class PayloadDiscovery(Discovery):
    _base: tuple[str, ...]
    _access: Row
    _with_form_uploads: set[str]
    _sampled: dict[str, list[tuple[Row, Row | None]]]  # Each row at depth 0 and at depth 1.

    async def recognise(self) -> bool:
        for base in self.api_paths():
            self._base = base
            reply = await self.reader.get((*self._base, "access"))
            self._access = as_object(reply.data)
            if reply.ok and type(reply.data) is dict and reply.data.keys() <= _ACCESS_KEYS:
                return True
        return False

    def _entries(self, section: str) -> list[str]:
        return list(as_object(self._access.get(section)))

    async def survey(self) -> Survey:
        survey = Survey(f"up to {SAMPLE_ROWS} rows of each collection, as Payload serves no schema")
        place_api(survey, self._base)
        self._with_form_uploads = set()
        self._sampled = {}
        survey.notes.append(
            "Payload lists only what the credential may use. Required fields, and blocks and array rows "
            "that no sampled row has, cannot be seen."
        )
        singles = self._entries("globals")
        listed = [name for name in (*self._entries("collections"), *singles) if not name.startswith(_OWN)]
        embedded: dict[str, dict[Path, list[Row]]] = {}
        # Asked for by name: a collection may have no rows, and a row omits some relations that are unset.
        singulars = [re.sub("ies$", "y", name).removesuffix("s") for name in listed]
        likely = list(dict.fromkeys([*_TELLING, *singulars, *listed]))[:_MAX_LIKELY]
        for name in bounded([*listed, *self.wanted]):
            written = self.setup.collections.get(name) if self.setup and name not in listed else None
            found = FoundCollection(name, is_global=written.is_global if written else name in singles)
            reply = await self._rows(found, 0)
            if reply.status == 404:
                continue
            survey.collections[name] = found
            if reply.ok:
                embedded[name] = await self._read(found, _docs(found, reply), likely)
            else:
                found.unreadable = why_unreadable(reply)
        for name, documents in embedded.items():
            found = survey.collections[name]
            for path, field in found.fields.items():
                if field.kind == "relation" and not field.targets:
                    await self._aim(found, path, documents.get(path, []), survey.collections)
                field.polymorphic = field.guess == _SEVERAL
        others = [found for found in survey.collections.values() if found.sampled and not found.is_global]
        for name, rows in self._sampled.items():
            await find_block_relations(survey.collections[name], rows, others, self._row)
        return survey

    async def _row(self, found: FoundCollection, key: str) -> Row | None:
        reply = await self.reader.get((*self._base, found.name, key), [("depth", "0")])
        return as_object(reply.data) if reply.ok else None

    async def faults(self, collection: Collection) -> list[Fault]:
        assert self.setup is not None
        if (
            collection.name not in self._with_form_uploads
            or self.setup.collection_options[collection.name].file_parts
        ):
            return []
        cause = f'attachments are refused until you add `file_parts: {{"*": {_FORM_UPLOADS}}}`'
        return [Fault((), cause, certain=False)]

    async def has_field(self, collection: FoundCollection, path: Path) -> bool | None:
        nature = (await self._natures(collection, [path])).get(path)
        return None if nature in (None, Nature.JSON) else nature is not Nature.MISSING

    async def _rows(self, found: FoundCollection, depth: int, *more: tuple[str, str]) -> Reply:
        query = [("depth", str(depth)), ("limit", str(SAMPLE_ROWS)), ("sort", "-updatedAt"), *more]
        return await self.reader.get(
            (*self._base, *(["globals"] if found.is_global else []), found.name), query
        )

    async def _read(
        self, found: FoundCollection, rows: list[Row], likely: list[str]
    ) -> dict[Path, list[Row]]:
        """Fills in the fields, and returns the documents that each relation was seen to hold."""
        found.learn(rows)
        fields = found.fields
        # A localized field with no value in the default locale is left out of a row.
        localized = _docs(found, await self._rows(found, 0, ("locale", "all"))) if rows else []
        for key in (key for row in localized for key in row):
            fields.setdefault((key,), FoundField())
        for (key,) in _NOT_FIELDS:
            if all(row.get(key) == found.name for row in rows):
                fields.pop((key,), None)

        telling = await self._natures(found, [(name,) for name in likely])
        has = {path[0] for path in fields} | {
            p[0] for p, is_a in telling.items() if is_a is not Nature.MISSING
        }
        fields |= {(name,): FoundField() for name in likely if name in has and (name,) not in fields}
        found.drafts = STATUS in has if rows or telling else None
        found.upload = has >= set(_UPLOAD)
        if _FORM_UPLOADS in has:
            found.options["file_parts"] = {"*": _FORM_UPLOADS}
            self._with_form_uploads.add(found.name)
        found.auth = (
            not found.is_global and bool(has & {"email", "username"}) and await self._has_logins(found)
        )

        documents = await self._links(found, rows) if rows else {}
        for depth in range(1, MAX_DEPTH + 1):
            level = [path for path in fields if len(path) == depth and not found.is_data(path)]
            for path, nature in (await self._natures(found, level)).items():
                field = fields[path]
                if nature is Nature.RELATION:
                    field.kind = "relation"
                elif nature is Nature.POLYMORPHIC:
                    field.kind, field.guess = "relation", _SEVERAL
                elif nature is Nature.JSON and field.kind != "relation":
                    field.kind = "json"
                elif nature is Nature.PLAIN and field.kind == "json":
                    field.kind = "object"
        for link in [path for path, field in fields.items() if field.kind == "relation"]:
            for path in [path for path in fields if path != link and starts_with(path, link)]:
                del fields[path]
        return documents

    async def _has_logins(self, found: FoundCollection) -> bool:
        return "initialized" in as_object((await self.reader.get((*self._base, found.name, "init"))).data)

    async def _links(self, found: FoundCollection, rows: list[Row]) -> dict[Path, list[Row]]:
        """A relation is an id at depth 0 and a document at depth 1."""
        deeper = {id_key(row): row for row in _docs(found, await self._rows(found, 1))}
        self._sampled[found.name] = [(row, deeper.get(id_key(row))) for row in rows]
        documents: dict[Path, list[Row]] = {}
        for row in rows:
            for path, flat, deep in _differences(row, deeper.get(id_key(row)), ()):
                field = found.fields.get(path)
                if field is None:
                    continue
                field.kind = "relation"
                for holder in (found.fields[path[:length]] for length in range(1, len(path))):
                    holder.kind = "object" if holder.kind == "json" else holder.kind
                if type(flat) is not dict:
                    documents.setdefault(path, []).append(deep)
                elif is_join_page(flat):
                    field.is_join = field.many = True
                    documents.setdefault(path, []).extend(objects_in(as_object(deep).get("docs")))
                    names = [doc.get("relationTo") for doc in objects_in(flat["docs"])]
                    field.targets = _with(field.targets, names)
                else:
                    field.targets, field.guess = _with(field.targets, [flat["relationTo"]]), _SEVERAL
        return documents

    async def _aim(
        self, found: FoundCollection, path: Path, documents: list[Row], known: dict[str, FoundCollection]
    ) -> None:
        """Finds the collection that a relation points at."""
        field = found.fields[path]
        if field.guess:  # It has several targets, and no row names one.
            return
        others = [other for other in known.values() if other.sampled and not other.is_global]
        for document in documents[:1]:
            for other in (other for other in others if all(_may_have(other, key) for key in document)):
                reply = await self.reader.get(
                    (*self._base, other.name, id_key(document) or ""), [("depth", "0")]
                )
                if reply.ok and _stamp(as_object(reply.data)) == _stamp(document):
                    field.targets = (other.name,)
                    return
        # No row points anywhere. The validator still says which fields lie beyond the relation.
        names = dict.fromkeys(own[0] for other in others for own in other.fields)
        natures = await self._natures(found, [(*path, name) for name in names], beyond=True)
        beyond = {far[-1] for far, nature in natures.items() if nature is not Nature.MISSING}
        fitting = [other.name for other in others if {own[0] for own in other.fields} == beyond]
        unseen = [other.name for other in known.values() if not other.sampled and not other.is_global]
        if len(fitting) == 1:
            field.targets, field.guess = (fitting[0],), "no sampled row sets it; the fields beyond it fit"
        elif name := named_like(path[-1], fitting or (unseen if natures else known)):
            field.targets, field.guess = (name,), "no sampled row sets it; the name fits"

    async def _natures(
        self, found: FoundCollection, paths: Sequence[Path], beyond: bool = False
    ) -> dict[Path, Nature]:
        """Asks for a made-up key under each path. The error lists where each one went astray."""
        natures: dict[Path, Nature] = {}
        paths = [] if found.is_global else [path for path in paths if _ASKABLE.fullmatch(dotted(path))]
        for start in range(0, len(paths), _PATHS_AT_ONCE):
            marks = {path: f"{_MARK}{n}" for n, path in enumerate(paths[start : start + _PATHS_AT_ONCE])}
            # With the last, the query always fails validation and never runs.
            asked = [*(dotted((*path, mark)) for path, mark in marks.items()), _MARK]
            where = [(f"where[{path}][exists]", "true") for path in asked]
            reply = await self.reader.get((*self._base, found.name, "count"), where)
            errors = objects_in(as_object(reply.data).get("errors"))
            refused = [
                str(entry.get("path")).split(".") for e in errors for entry in objects_in(e.get("data"))
            ]
            if [_MARK] in refused:
                stray = {parts[-1] for parts in refused}
                natures |= {
                    path: _nature(mark, refused, bool(stray & set(path[-1:] if beyond else path)))
                    for path, mark in marks.items()
                }
        return natures


def _nature(mark: str, refused: list[list[str]], is_named: bool) -> Nature:
    parts = next((parts for parts in refused if parts[-1] == mark), None)
    if parts is None:
        return Nature.MISSING if is_named else Nature.JSON
    if parts == [mark]:
        return Nature.RELATION
    return Nature.POLYMORPHIC if parts[-2] == mark else Nature.PLAIN


def _docs(found: FoundCollection, reply: Reply) -> list[Row]:
    data = as_object(reply.data) if reply.ok else {}
    return ([data] if data else []) if found.is_global else objects_in(data.get("docs"))[:SAMPLE_ROWS]


def _differences(flat: Any, deep: Any, path: Path) -> Iterator[tuple[Path, Any, Any]]:
    """Each link in a row, as it looks at depth 0 and at depth 1."""
    if type(flat) is list and type(deep) is list:
        for pair in zip(flat, deep, strict=False):
            yield from _differences(*pair, path)
    elif type(flat) is not dict:
        if type(deep) is dict and id_key(flat) is not None and id_key(flat) == id_key(deep):
            yield path, flat, deep
    elif path and (is_join_page(flat) or flat.keys() == {"relationTo", "value"}):
        yield path, flat, deep
    elif type(deep) is dict and len(path) < MAX_DEPTH and not _is_rich_text(flat):
        for key, value in flat.items():
            yield from _differences(value, deep.get(key), (*path, key))


def _is_rich_text(value: Row) -> bool:
    """Its links name their own collections, so they need no declaring."""
    return "children" in value or "children" in as_object(value.get("root"))


def _with(targets: tuple[str, ...], names: list[Any]) -> tuple[str, ...]:
    return tuple(dict.fromkeys([*targets, *(name for name in names if type(name) is str)]))


def _may_have(found: FoundCollection, key: str) -> bool:
    return (key,) in found.fields or (key,) in _NOT_FIELDS


def _stamp(document: Row) -> Row:
    """What tells a document from the one with the same id in a collection of the same shape."""
    return {key: value for key, value in document.items() if type(value) in (str, bool) and key != "url"}


DISCOVERY = PayloadDiscovery
