"""Reads PocketBase's schema, which it shows to a superuser. Anyone else gets sampled records."""

from gateway.dialects.discovery import (
    MAX_COLLECTIONS,
    SAMPLE_ROWS,
    Discovery,
    DiscoveryError,
    FoundCollection,
    FoundField,
    Survey,
    as_object,
    bounded,
    objects_in,
    why_unreadable,
)
from gateway.dialects.pocketbase.conventions import EXPAND, FORMAT_KEYS, NAME
from gateway.dialects.pocketbase.release import PROBE_PATH, TOO_OLD, is_too_old
from gateway.messages import Reply
from gateway.policy.model.values import Path, Row

_KINDS = {
    **dict.fromkeys(("text", "editor", "email", "url", "password"), "text"),
    **dict.fromkeys(("date", "autodate"), "date"),
    **dict.fromkeys(("json", "geoPoint"), "json"),
    **{kind: kind for kind in ("number", "select", "file", "relation")},
    "bool": "boolean",
}
_EXPANDED_AT_ONCE = 40


class PocketBaseDiscovery(Discovery):
    _base: tuple[str, ...]

    async def recognise(self) -> bool:
        for base in self.api_paths():
            self._base = base
            reply = await self.reader.get((*self._base, "health"))
            if self._base[-1] == "api" and as_object(reply.data).get("message") == "API is healthy.":
                return True
        return False

    async def survey(self) -> Survey:
        if is_too_old(await self.reader.get((*self._base, *PROBE_PATH[1:]))):
            raise DiscoveryError(TOO_OLD)
        reply = await self.reader.get((*self._base, "collections"), [("perPage", str(MAX_COLLECTIONS + 50))])
        schema = objects_in(as_object(reply.data).get("items")) if reply.ok else []
        survey = _from_schema(schema) if schema else await self._from_records()
        survey.mount = self._base[:-1]
        for source in survey.collections.values():
            source.drafts = source.is_global = False
            if (
                source.complete
                and source.name in self.wanted
                and any(f.kind == "json" for f in source.fields.values())
            ):
                source.learn(_rows(await self._records(source.name)))  # For the keys inside JSON values.
            for path, field in list(source.fields.items()):
                if (
                    not field.is_join
                    and field.targets
                    and (target := survey.collections.get(field.targets[0]))
                ):
                    back = FoundField(
                        "relation", many=True, targets=(source.name,), is_join=True, on_request=True
                    )
                    target.fields[f"{source.name}_via_{path[0]}",] = back
        return survey

    async def has_field(self, collection: FoundCollection, path: Path) -> bool | None:
        """A filter on a field that is unknown or hidden is 400."""
        if len(path) > 1 or not NAME.fullmatch(path[0]):
            return None
        reply = await self._records(collection.name, ("filter", f"{path[0]} != null"), ("fields", "id"))
        return {200: True, 400: False}.get(reply.status)

    async def _records(self, name: str, *query: tuple[str, str]) -> Reply:
        paging = [("perPage", str(SAMPLE_ROWS)), ("skipTotal", "1")]
        return await self.reader.get((*self._base, "collections", name, "records"), [*paging, *query])

    async def _from_records(self) -> Survey:
        if not self.wanted and not self.setup:
            raise DiscoveryError(
                "PocketBase shows its collections only to a superuser. Give that token with "
                "--header 'Authorization: TOKEN', or name each collection with --collection."
            )
        survey = Survey(f"up to {SAMPLE_ROWS} records of each collection")
        survey.notes.append(
            "Only a superuser's token shows PocketBase's schema. Without it, hidden, required and file "
            "fields cannot be seen, nor relations that no sampled record sets."
        )
        for name in bounded(self.wanted):
            reply = await self._records(name)
            if reply.status == 404:
                continue
            found = survey.collections[name] = FoundCollection(name)
            found.auth = (await self.reader.get((*self._base, "collections", name, "auth-methods"))).ok
            if not reply.ok:
                found.unreadable = why_unreadable(reply)
                continue
            found.learn(_rows(reply))
            await self._find_relations(found)
        return survey

    async def _find_relations(self, found: FoundCollection) -> None:
        """`expand` passes over a name that is no relation."""
        names = [path[0] for path, field in found.fields.items() if len(path) == 1 and field.kind == "text"]
        for start in range(0, len(names), _EXPANDED_AT_ONCE):
            reply = await self._records(found.name, (EXPAND, ",".join(names[start:][:_EXPANDED_AT_ONCE])))
            for row in objects_in(as_object(reply.data).get("items")):
                for name, held in as_object(row.get(EXPAND)).items():
                    for record in objects_in(held if type(held) is list else [held])[:1]:
                        target = str(record.get("collectionName"))
                        found.fields[name,] = FoundField(
                            "relation", many=type(held) is list, targets=(target,)
                        )


def _rows(reply: Reply) -> list[Row]:
    items = objects_in(as_object(reply.data).get("items"))
    return [{key: row[key] for key in row if key not in FORMAT_KEYS} for row in items]


def _from_schema(schema: list[Row]) -> Survey:
    survey = Survey("PocketBase's schema")
    names = {entry.get("id"): str(entry.get("name")) for entry in schema}
    entries = {str(entry.get("name")): entry for entry in schema if not entry.get("system")}
    for name in bounded(entries):
        found = FoundCollection(name, complete=True, auth=entries[name].get("type") == "auth")
        for written in objects_in(entries[name].get("fields")):
            most, target = written.get("maxSelect"), names.get(written.get("collectionId"))
            is_filled_in = written.get("autogeneratePattern") or written.get("type") == "autodate"
            found.fields[str(written.get("name")),] = FoundField(
                _KINDS.get(str(written.get("type")), "any"),
                required=bool(written.get("required")) and not is_filled_in,
                many=type(most) is int and most > 1,
                targets=(target,) if target else (),
            )
        keys = {
            "file_fields": [path[0] for path, field in found.fields.items() if field.kind == "file"],
            "list_fields": [path[0] for path, field in found.fields.items() if field.many],
        }
        found.options = {key: listed for key, listed in keys.items() if listed}
        survey.collections[name] = found
    return survey


DISCOVERY = PocketBaseDiscovery
