"""The published JSON Schema of the routes file, made from the models and each dialect's options."""

import json
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue, models_json_schema
from pydantic_core import core_schema

from gateway.config.filters import CAN_ACTIONS, COMPARISONS, LIST_OPERATORS, ROW_OPERATORS, VALUE_OPERATORS
from gateway.config.models import FILTER_MARK, RoutesFile
from gateway.dialects import dialect_class, dialect_names
from gateway.dialects.base import Options

_FILTER = {"$ref": "#/$defs/Filter"}
_VALUE = {"type": ["string", "number", "boolean", "null"]}
_OPERATORS = {
    **dict.fromkeys(VALUE_OPERATORS, _VALUE),
    **{name: {"type": ["array", "string"], "items": _VALUE} for name in LIST_OPERATORS},
    **{name: {"type": ["string", "number"]} for name in COMPARISONS},
    "$exists": {"type": "boolean"},
    **dict.fromkeys(ROW_OPERATORS, _FILTER),
    "$can": {"enum": list(CAN_ACTIONS)},
}
_FILTER_DEFINITION = {
    "type": "object",
    "minProperties": 1,
    "properties": {name: {"type": "array", "minItems": 1, "items": _FILTER} for name in ("$and", "$or")},
    "patternProperties": {
        "^([^$]|\\$CLAIM\\.[^.])": {
            "anyOf": [
                _VALUE,
                {
                    "type": "object",
                    "minProperties": 1,
                    "properties": _OPERATORS,
                    "additionalProperties": False,
                },
            ]
        }
    },
    "additionalProperties": False,
}


class _Generator(GenerateJsonSchema):
    def nullable_schema(self, schema: core_schema.NullableSchema) -> JsonSchemaValue:
        """A key may be left out, but is never null."""
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: core_schema.WithDefaultSchema) -> JsonSchemaValue:
        if isinstance(schema.get("default"), str | int | float):
            return super().default_schema(schema)
        return self.generate_inner(schema["schema"])

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def json_schema() -> dict[str, Any]:
    dialects = {name: dialect_class(name) for name in dialect_names()}
    options = [
        model for each in dialects.values() for model in (each.upstream_options, each.collection_options)
    ]
    models: list[type[BaseModel]] = [RoutesFile, *options]
    names, generated = models_json_schema(
        [(model, "validation") for model in models], schema_generator=_Generator
    )
    definitions = _link_filters(generated["$defs"])
    common = definitions.pop("RoutesFile")
    sections = {name: definitions.pop(name) for name in ("UpstreamSection", "CollectionSection")}
    own = {model: names[model, "validation"]["$ref"].rpartition("/")[2] for model in options}
    own_keys = {model: definitions.pop(name)["properties"] for model, name in own.items()}

    def section(dialect: str, name: str, model: type[Options]) -> dict[str, str]:
        """Defines the common keys together with the dialect's, and refers to that."""
        title, keys = dialect.title() + name, sections[name]["properties"] | own_keys[model]
        definitions[title] = {**sections[name], "title": title, "properties": keys}
        return {"$ref": f"#/$defs/{title}"}

    return {
        "$schema": _Generator.schema_dialect,
        **common,
        "title": "rbac-gateway routes file",
        "properties": {
            "$schema": {"type": "string"},
            **common["properties"],
            "upstream": {
                "type": "object",
                "required": ["url", "dialect"],
                "properties": {"dialect": {"enum": list(dialects)}},
            },
            "collections": {"type": "object"},
        },
        "patternProperties": {"^x-": {"description": "Ignored; a place for YAML anchors."}},
        "allOf": [
            {
                "if": {"properties": {"upstream": {"properties": {"dialect": {"const": name}}}}},
                "then": {
                    "properties": {
                        "upstream": section(name, "UpstreamSection", each.upstream_options),
                        "collections": {
                            "type": "object",
                            "additionalProperties": section(
                                name, "CollectionSection", each.collection_options
                            ),
                        },
                    }
                },
            }
            for name, each in dialects.items()
        ],
        "$defs": {**definitions, "Filter": _FILTER_DEFINITION},
    }


def json_schema_text() -> str:
    return json.dumps(json_schema(), indent=2, sort_keys=True) + "\n"


def _link_filters(node: Any) -> Any:
    if isinstance(node, list):
        return [_link_filters(member) for member in node]
    if not isinstance(node, dict):
        return node
    linked = {key: _link_filters(member) for key, member in node.items() if key != FILTER_MARK}
    return {**linked, **_FILTER} if FILTER_MARK in node else linked
