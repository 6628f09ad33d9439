"""The collections in an OpenAPI 3 or Swagger 2 document. Only references within it are followed."""

from typing import Any, NamedTuple
from urllib.parse import urlsplit

from gateway.dialects.discovery import MAX_DEPTH, MAX_FIELDS, FoundField, as_object, objects_in
from gateway.dialects.rest.resource import placeholder, split_path
from gateway.policy.model.values import Path, Row

_KINDS = {"string": "text", "integer": "number", "number": "number", "boolean": "boolean"}
_MAX_STEPS = 200  # Through the references and alternatives of one schema.
LIST_KEYS = ("results", "data", "items", "docs", "rows", "records", "content")


class Listed(NamedTuple):
    segments: tuple[str, ...]
    slash: bool
    list_key: str
    fields: dict[Path, FoundField]
    complete: bool
    row_methods: frozenset[str]


def is_openapi(document: Any) -> bool:
    return bool({"openapi", "swagger"} & as_object(document).keys()) and type(document.get("paths")) is dict


class OpenApi:
    def __init__(self, document: Row) -> None:
        self._document = document
        servers = [server.get("url") for server in objects_in(document.get("servers"))]
        try:
            # Its path alone: requests go to the given host, whichever the document names.
            self._base = split_path(urlsplit(str(next(iter(servers), document.get("basePath") or ""))).path)
        except ValueError:
            self._base = ()

    def collections(self) -> list[Listed]:
        """Each path with no placeholder whose GET answers with a list of objects."""
        paths = {str(path): as_object(item) for path, item in self._document["paths"].items()}
        lists = {}
        for path, item in paths.items():
            segments = split_path(path)
            if segments and not any(map(placeholder, segments)) and (rows := self._rows(item)):
                lists[path] = rows
        owners: dict[str, str] = {}
        for path, (_, row) in lists.items():
            if _is_reference(row):
                owners.setdefault(row["$ref"], split_path(path)[-1])
        found = []
        for path, (list_key, row) in lists.items():
            fields: dict[Path, FoundField] = {}
            self._add(fields, row, (), owners)
            self._add_written(fields, as_object(paths[path].get("post")), owners)
            complete = bool(fields) and not self._flat(row).get("additionalProperties")
            found.append(
                Listed(
                    (*self._base, *split_path(path)),
                    path.endswith("/"),
                    list_key,
                    fields,
                    complete,
                    _row_methods(paths, path),
                )
            )
        return found

    def _rows(self, item: Row) -> tuple[str, Row] | None:
        responses = as_object(as_object(item.get("get")).get("responses"))
        schema = self._flat(self._content({str(code): each for code, each in responses.items()}.get("200")))
        properties = {key: self._flat(inner) for key, inner in schema["properties"].items()}
        for key, listed in (
            ("", schema),
            *((key, properties[key]) for key in LIST_KEYS if key in properties),
        ):
            row = as_object(listed.get("items"))
            if self._flat(row)["properties"]:
                return key, row
        return None

    def _content(self, message: Any) -> Any:
        resolved = self._resolved(message)
        types = as_object(resolved.get("content"))
        media = next((each for name, each in types.items() if "json" in str(name) or name == "*/*"), resolved)
        return as_object(media).get("schema")

    def _add(self, fields: dict[Path, FoundField], schema: Any, prefix: Path, owners: dict[str, str]) -> None:
        for name, written in self._flat(schema)["properties"].items():
            if len(fields) >= MAX_FIELDS:
                return
            path, flat = (*prefix, str(name)), self._flat(written)
            many = "items" in flat
            member = self._flat(flat["items"]) if many else flat
            field = FoundField(_kind(member), many=many, write_only=flat.get("writeOnly") is True)
            if target := next((owners[ref] for ref in member["references"] if ref in owners), None):
                field.kind, field.targets = "relation", (target,)
            elif field.kind == "object" and len(path) >= MAX_DEPTH:
                field.kind = "json"
            if fields.setdefault(path, field) is field and field.kind == "object":
                self._add(fields, member, path, owners)

    def _add_written(self, fields: dict[Path, FoundField], post: Row, owners: dict[str, str]) -> None:
        parameters = [each for each in objects_in(post.get("parameters")) if each.get("in") == "body"]
        body = self._flat(self._content(post.get("requestBody") or next(iter(parameters), None)))
        self._add(fields, body, (), owners)
        for name in body["required"]:
            flat = self._flat(body["properties"].get(name))
            if (name,) in fields and not flat.get("readOnly") and "default" not in flat:
                fields[name,].required = True

    def _resolved(self, value: Any) -> Row:
        if not _is_reference(value):
            return as_object(value)
        found: Any = self._document if value["$ref"].startswith("#/") else None
        for key in value["$ref"].split("/")[1:]:
            found = as_object(found).get(key.replace("~1", "/").replace("~0", "~"))
        return as_object(found)

    def _flat(self, schema: Any) -> Row:
        """One schema with all that it refers to and all its alternatives merged in."""
        flat: Row = {"properties": {}, "required": [], "references": []}
        pending = [(as_object(schema), True)]
        for _ in range(_MAX_STEPS):
            if not pending:
                break
            part, binding = pending.pop(0)
            if _is_reference(part) and part["$ref"] not in flat["references"]:
                flat["references"].append(part["$ref"])
                pending.append((self._resolved(part), binding))
            for key in ("allOf", "anyOf", "oneOf"):
                pending += [(each, binding and key == "allOf") for each in objects_in(part.get(key))]
            flat["properties"] = as_object(part.get("properties")) | flat["properties"]
            if binding and type(part.get("required")) is list:
                flat["required"] += [name for name in part["required"] if type(name) is str]
            if part.get("type") != "null":
                flat = {
                    key: part[key] for key in part if key not in ("$ref", "allOf", "anyOf", "oneOf")
                } | flat
        return flat


def _row_methods(paths: dict[str, Row], of_list: str) -> frozenset[str]:
    for path, item in paths.items():
        segments = split_path(path)
        if segments[:-1] == split_path(of_list) and placeholder(segments[-1]):
            return frozenset(str(key).upper() for key in item)
    return frozenset()


def _is_reference(value: Any) -> bool:
    return type(as_object(value).get("$ref")) is str


def _kind(schema: Row) -> str:
    named = schema.get("type")
    kind = str(next((each for each in named if each != "null"), "") if type(named) is list else named)
    if schema["properties"] or kind == "object":
        return "object" if schema["properties"] and not schema.get("additionalProperties") else "json"
    if "enum" in schema:
        return "select"
    return "date" if schema.get("format") in ("date", "date-time") else _KINDS.get(kind, "any")
