"""Reads Strapi's content types and components from its content-type builder."""

from multidict import CIMultiDict

from gateway.dialects.base import Setup
from gateway.dialects.discovery import (
    MAX_DEPTH,
    MAX_FIELDS,
    Discovery,
    DiscoveryError,
    Expanding,
    FoundCollection,
    FoundField,
    Survey,
    as_object,
    bounded,
    objects_in,
    place_api,
)
from gateway.dialects.pages import DENIED
from gateway.dialects.strapi.catalog import FILES, LOCALIZATIONS, ROLES, USERS
from gateway.dialects.strapi.conventions import KEY
from gateway.dialects.strapi.presumed import presumed_types
from gateway.messages import Reply, UpstreamRequest
from gateway.policy.model.values import Path, Row

_KINDS = {
    **dict.fromkeys(("string", "text", "richtext", "email", "password", "uid", "time"), "text"),
    **dict.fromkeys(("integer", "biginteger", "float", "decimal"), "number"),
    **dict.fromkeys(("date", "datetime", "timestamp"), "date"),
    **dict.fromkeys(("json", "blocks"), "json"),
    **dict.fromkeys(("relation", "media"), "relation"),
    **dict.fromkeys(("component", "dynamiczone"), "object"),
    "boolean": "boolean",
    "enumeration": "select",
}


class StrapiDiscovery(Discovery):
    _base: tuple[str, ...]
    _types: Reply

    async def recognise(self) -> bool:
        for base in self.api_paths():
            self._base = base
            self._types = await self._builder("content-types")
            data = as_object(self._types.data)
            is_refusal = self._types.status in DENIED and "data" in data and "error" in data
            if is_refusal or any("uid" in entry for entry in objects_in(data.get("data"))):
                return True
        return False

    async def _builder(self, name: str) -> Reply:
        token = self.setup.options.schema_token if self.setup else None
        headers = {"Authorization": f"Bearer {token}"} if token else None
        return await self.reader.get((*self._base, "content-type-builder", name), headers=headers)

    async def survey(self) -> Survey:
        components = await self._builder("components")
        if not (self._types.ok and components.ok):
            # Sampling would be of no use: the gateway itself cannot serve Strapi without its schema.
            raise DiscoveryError(
                "Strapi does not show its content types. Give an API token that may read them: "
                + (
                    "set `upstream.schema_token`."
                    if self.setup
                    else "--header 'Authorization: Bearer TOKEN'."
                )
            )
        survey = Survey(
            "Strapi's schema",
            options={"schema_token": Expanding("${STRAPI_TOKEN}")},
            provider={"headers": {"Authorization": Expanding("Bearer ${STRAPI_TOKEN}")}},
            variables={"STRAPI_TOKEN": "an API token that may read the content types and the users"},
        )
        place_api(survey, self._base)
        types, parts = _schemas(self._types), _schemas(components)
        names = self._names(types)
        for uid in bounded(names):
            schema = types[uid]
            found = survey.collections[names[uid]] = FoundCollection(
                names[uid],
                complete=True,
                auth=uid == USERS,
                upload=uid == FILES,
                is_global=schema.get("kind") == "singleType",
                drafts=bool(schema.get("draftAndPublish")),
                id_field=KEY,
            )
            _add_fields(found, schema, (), parts, names)
            if as_object(as_object(schema.get("pluginOptions")).get("i18n")).get("localized"):
                found.fields[LOCALIZATIONS,] = FoundField(many=True)
        return survey

    @classmethod
    def presumed_reply(cls, setup: Setup, request: UpstreamRequest) -> Reply | None:
        if tuple(request.segments[-2:-1]) != ("content-type-builder",):
            return None
        types, components = presumed_types(setup.collections)
        entries = components if request.segments[-1] == "components" else types
        return Reply(200, CIMultiDict(), {"data": entries})

    def _names(self, types: dict[str, Row]) -> dict[str, str]:
        """By uid. A routes file may call the users and the files what it likes."""
        names = {
            uid: str(schema.get("singularName" if schema.get("kind") == "singleType" else "pluralName"))
            for uid, schema in types.items()
            if uid.startswith("api::")
        }
        written = self.setup.collections.values() if self.setup else ()
        for uid, usual, chosen in (
            (USERS, "users", [collection.name for collection in written if collection.auth]),
            (FILES, "files", [collection.name for collection in written if collection.upload]),
        ):
            if uid in types:
                names[uid] = next(
                    name for name in (*chosen, usual, f"strapi-{usual}") if name not in names.values()
                )
        return names


def _schemas(reply: Reply) -> dict[str, Row]:
    entries = objects_in(as_object(reply.data).get("data"))
    return {str(entry.get("uid")): as_object(entry.get("schema")) for entry in entries}


def _add_fields(
    found: FoundCollection, schema: Row, prefix: Path, parts: dict[str, Row], names: dict[str, str]
) -> None:
    for name, attribute in as_object(schema.get("attributes")).items():
        written, path = as_object(attribute), (*prefix, name)
        kind, relation = str(written.get("type")), str(written.get("relation", ""))
        is_private = bool(written.get("private")) or name in (schema.get("privateAttributes") or ())
        target = names.get(FILES if kind == "media" else str(written.get("target")))
        if len(found.fields) >= MAX_FIELDS:
            found.complete = False
            return
        field = FoundField(
            # Rules may read a user's role, which is no collection. A private link shows nothing.
            "any" if written.get("target") == ROLES or (is_private and relation) else _KINDS.get(kind, "any"),
            # Strapi fills in a file's own fields.
            required=bool(written.get("required")) and "default" not in written and not found.upload,
            many=kind == "dynamiczone"
            or relation.endswith("Many")
            or bool(written.get("multiple") or written.get("repeatable")),
            targets=(target,) if target and not is_private and not relation.startswith("morph") else (),
            is_join=bool(written.get("mappedBy")),
            on_request=bool(written.get("mappedBy")) or relation.startswith("morph"),
        )
        merged = found.fields.setdefault(path, field)
        if merged is not field:  # Two components of one zone share the name.
            merged.targets = tuple(dict.fromkeys([*merged.targets, *field.targets]))
            merged.kind = (
                "relation" if merged.targets else merged.kind if merged.kind == field.kind else "any"
            )
        if len(path) < MAX_DEPTH:
            for uid in [written.get("component")] if kind == "component" else written.get("components") or ():
                _add_fields(found, parts.get(str(uid), {}), path, parts, names)
        if kind == "dynamiczone":  # No field is required of all its components.
            for inner in (each for at, each in found.fields.items() if at[:-1] == path):
                inner.required = False


DISCOVERY = StrapiDiscovery
