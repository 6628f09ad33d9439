"""For the offline tools: Strapi's schema as far as the routes file tells it."""

from gateway.dialects.strapi.catalog import FILES, LOCALIZATIONS, ROLES, USERS, Catalog
from gateway.dialects.strapi.conventions import ROLE
from gateway.policy.model.schema import Collection, FieldInfo, Schema
from gateway.policy.model.values import Path, Row

_TYPES = {"number": "decimal", "boolean": "boolean", "date": "datetime", "json": "json"}


def presumed_catalog(schema: Schema) -> Catalog:
    return Catalog(*presumed_types(schema), schema)


def presumed_types(schema: Schema) -> tuple[list[Row], list[Row]]:
    """Content types and components as the builder would list them. A dynamic zone passes for a component."""
    columns = {key: {"type": "string"} for key in ("name", "description", "type")}
    types: list[Row] = [{"uid": ROLES, "schema": {"kind": "collectionType", "attributes": columns}}]
    components: list[Row] = []
    for name, collection in schema.items():
        attributes = _presumed_attributes(collection, (), schema, components)
        if collection.auth:
            attributes[ROLE] = {"type": "relation", "relation": "manyToOne", "target": ROLES}
        written = {
            "kind": "singleType" if collection.is_global else "collectionType",
            "singularName": name,
            "pluralName": name,
            "draftAndPublish": collection.drafts,
            "pluginOptions": {"i18n": {"localized": (LOCALIZATIONS,) in collection.fields}},
            "attributes": attributes,
        }
        types.append({"uid": _uid(collection), "schema": written})
    return types, components


def _presumed_attributes(collection: Collection, prefix: Path, schema: Schema, components: list[Row]) -> Row:
    paths = [path for path in (*collection.fields, *collection.links) if path[: len(prefix)] == prefix]
    attributes: Row = {}
    for name in dict.fromkeys(path[len(prefix)] for path in paths if path != prefix):
        here = (*prefix, name)
        field, targets = collection.fields.get(here, FieldInfo()), collection.links.get(here, ())
        has_keys = field.kind != "json" and any(path[: len(here)] == here != path for path in paths)
        if len(targets) == 1 and schema[targets[0]].upload:
            attributes[name] = {"type": "media", "multiple": field.many}
        elif targets or field.kind == "relation":
            is_join = here in collection.joins
            attributes[name] = {
                "type": "relation",
                "relation": "manyToMany" if field.many or is_join else "manyToOne",
                "target": _uid(schema[targets[0]]) if len(targets) == 1 else None,
                "mappedBy": is_join,
            }
        elif has_keys or field.kind == "object":
            uid = ".".join((collection.name, *here))
            inner = _presumed_attributes(collection, here, schema, components)
            components.append({"uid": uid, "schema": {"attributes": inner}})
            attributes[name] = {"type": "component", "component": uid, "repeatable": field.many}
        else:
            attributes[name] = {"type": _TYPES.get(field.kind, "string")}
    return attributes


def _uid(collection: Collection) -> str:
    return USERS if collection.auth else FILES if collection.upload else f"api::{collection.name}"
