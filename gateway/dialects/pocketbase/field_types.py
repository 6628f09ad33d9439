"""The types of a collection's fields.

Only a superuser may read the schema. For anyone else the types are learnt from a few records, which hold
every field, and from one question that only a JSON field answers.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from enum import Enum, auto
from typing import Any

from cachetools import TTLCache

from gateway.dialects.pages import DENIED, LookUpFailed
from gateway.dialects.pocketbase.conventions import FORMAT_KEYS
from gateway.dialects.pocketbase.finder import MAX_PAGE_SIZE, Finder, items_of, records_path
from gateway.errors import upstream_broken
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import NUMBERS, Row

_SECONDS = 60  # A change of the schema shows after this long.
_SAMPLE_ROWS = 10
_DATE = re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d\.\d{3}Z", re.ASCII)


class FieldType(Enum):
    TEXT = auto()  # Also a single select, relation or file, and a date that has only been seen blank.
    DATE = auto()
    NUMBER = auto()
    BOOL = auto()
    LIST = auto()
    JSON = auto()


_BY_TYPE = {
    "date": FieldType.DATE,
    "autodate": FieldType.DATE,
    "number": FieldType.NUMBER,
    "bool": FieldType.BOOL,
    "json": FieldType.JSON,
    "geoPoint": FieldType.JSON,
}


def looks_like(values: Sequence[Any]) -> FieldType:
    """A JSON field can look like any other."""
    if all(type(value) is str for value in values):
        is_date = any(values) and all(map(_DATE.fullmatch, filter(None, values)))
        return FieldType.DATE if is_date else FieldType.TEXT
    if all(type(value) in NUMBERS for value in values):
        return FieldType.NUMBER
    if all(type(value) is bool for value in values):
        return FieldType.BOOL
    if all(type(value) is list and all(type(member) is str for member in value) for value in values):
        return FieldType.LIST
    return FieldType.JSON


def _types_in(rows: Sequence[Row]) -> dict[str, FieldType]:
    names = {name for row in rows for name in row} - set(FORMAT_KEYS)
    return {name: looks_like([row[name] for row in rows if name in row]) for name in names}


class FieldTypes:
    def __init__(self, lists: Mapping[str, Sequence[str]]) -> None:
        self._lists = lists
        self._sampled: TTLCache[str, dict[str, FieldType]] = TTLCache(10_000, _SECONDS)
        self._is_json: TTLCache[tuple[str, str], bool] = TTLCache(10_000, _SECONDS)
        self._has_strftime: TTLCache[None, bool] = TTLCache(1, _SECONDS)
        self._schema_is_fresh: TTLCache[None, bool] = TTLCache(1, _SECONDS)
        self._never_blank: dict[str, set[str]] = {}  # In the last sample.
        self._fields: dict[str, list[Row]] = {}  # As the schema lists them.
        self._declared: dict[str, dict[str, FieldType]] = {}
        self.is_offline = False  # The rows are written by hand, and may leave fields out.
        self._hidden: dict[str, frozenset[str]] = {}  # By collection name in lower case.

    def work_offline(self, rows: Mapping[str, Sequence[Row]]) -> None:
        self._declared = {
            name.lower(): _types_in([{key: v for key, v in row.items() if v is not None} for row in sample])
            for name, sample in rows.items()
        }
        self.is_offline = True

    async def read_schema(self, finder: Finder) -> None:
        """With the service credential. One that is no superuser's is shown no hidden field either."""
        if self.is_offline or None in self._schema_is_fresh:
            return
        reply = await finder.ask(("api", "collections"), [("perPage", str(MAX_PAGE_SIZE))])
        listed = [] if reply.status in DENIED else items_of(reply) if reply.ok else None
        try:
            if listed is None or len(listed) >= MAX_PAGE_SIZE:
                raise TypeError
            fields = {entry["name"].lower(): entry["fields"] for entry in listed}
            declared = {name: {f["name"]: _declared(f) for f in held} for name, held in fields.items()}
            hidden = {
                name: frozenset(f["name"] for f in held if f["hidden"]) for name, held in fields.items()
            }
        except (TypeError, KeyError, AttributeError):
            raise upstream_broken(f"The schema cannot be read (status {reply.status}).") from None
        self._fields, self._declared, self._hidden = fields, declared, hidden
        self._schema_is_fresh[None] = True

    def lists_in(self, collection: Collection) -> Sequence[str]:
        """Those that the routes file declares."""
        return self._lists.get(collection.name, ())

    def hidden_in(self, name: str) -> Iterable[str]:
        return self._hidden.get(name.lower(), ())

    def stamped_in(self, collection: Collection, is_new: bool) -> set[str]:
        """The dates that PocketBase sets on a write, whatever the body says."""
        fields = self._fields.get(collection.name.lower(), ())
        declared = {each["name"] for each in fields if each.get("onCreate" if is_new else "onUpdate")}
        return declared | ({"created", "updated"} if is_new else {"updated"})

    def generated_in(self, collection: Collection) -> set[str]:
        """The fields that PocketBase may fill in where a create leaves them blank. Ask `sample` first."""
        if fields := self._fields.get(collection.name.lower()):
            return {each["name"] for each in fields if each.get("autogeneratePattern")}
        return {
            name for name in self._never_blank.get(collection.name, ()) if (name,) not in collection.links
        }

    async def sample(self, collection: Collection, finder: Finder) -> Mapping[str, FieldType]:
        """What each field looks like. Empty while the caller can list no record."""
        known = self._declared.get(collection.name.lower()) or self._sampled.get(collection.name)
        if known is not None or self.is_offline:
            return known or {}
        query = [("perPage", str(_SAMPLE_ROWS)), ("skipTotal", "1")]
        reply = await finder.ask(records_path(collection), query)
        rows = [] if reply.status in DENIED else items_of(reply) if reply.ok else None
        if rows is None:
            raise LookUpFailed(collection.name, reply)
        types = _types_in(rows)
        if types:
            self._sampled[collection.name] = types
            texts = (name for name, kind in types.items() if kind in (FieldType.TEXT, FieldType.DATE))
            self._never_blank[collection.name] = {
                name for name in texts if all(row.get(name) for row in rows)
            }
        return types

    async def is_json(self, collection: Collection, name: str, finder: Finder) -> bool | None:
        """None if the caller may not list the collection."""
        if (name,) in collection.links or name in (
            *collection.conventions.file_fields,
            *self.lists_in(collection),
        ):
            return False
        declared = self._declared.get(collection.name.lower())
        if declared is not None or self.is_offline:
            return (declared or {}).get(name, FieldType.JSON if self.is_offline else None) is FieldType.JSON
        known = self._is_json.get((collection.name, name))
        if known is None:
            # Any other type of field has no such key, and neither has a relation's target.
            query = [("filter", f"1=0&&{name}.gateway_probe_0=null"), ("skipTotal", "1"), ("fields", "id")]
            reply = await finder.ask(records_path(collection), query)
            if reply.status in DENIED:
                return None
            if reply.status not in (200, 400):
                raise finder.failure(collection, reply)
            known = self._is_json[collection.name, name] = reply.ok
        return known

    async def has_strftime(self, collection: Collection, finder: Finder) -> bool:
        """Filters have it from PocketBase 0.36 on."""
        known = self.is_offline or self._has_strftime.get(None)
        if known is None:
            known = self._has_strftime[None] = await finder.accepts(collection, '1=0&&strftime("%Y",id)=""')
        return known

    async def of(self, collection: Collection, name: str, finder: Finder) -> FieldType:
        """For a filter. Where no record shows the type, none can match either."""
        if name == "id":
            return FieldType.TEXT
        if name in self.lists_in(collection):
            return FieldType.LIST
        kind = (await self.sample(collection, finder)).get(name)
        if kind is None:
            return FieldType.TEXT
        if kind is FieldType.JSON and (name,) in collection.links:
            raise upstream_broken(f"{collection.name}.{name} is declared as a relation, but holds no ids.")
        return (
            FieldType.JSON if kind is FieldType.JSON or await self.is_json(collection, name, finder) else kind
        )


def _declared(field: Row) -> FieldType:
    if field["type"] in ("select", "relation", "file") and (field.get("maxSelect") or 0) > 1:
        return FieldType.LIST
    return _BY_TYPE.get(field["type"], FieldType.TEXT)
