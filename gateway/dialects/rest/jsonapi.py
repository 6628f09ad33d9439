"""JSON:API documents. Between the two ends of the gateway a resource is a flat row, as in any other API.

    {"type": "notes", "id": "1", "attributes": {"title": "A"}, "relationships": {"owner": {"data": {...}}}}

becomes `{"id": "1", "title": "A", "owner": "7"}`, with the included owner in place of "7". So the one pruner
judges `included`, and what only a hidden field leads to goes with that field.
"""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from gateway.dialects.rest.resource import FRAME, Resource
from gateway.errors import Reason, Refusal, upstream_broken
from gateway.policy.model.values import Row, as_list, copy_json, id_key, value_at

META = "_meta"  # A resource's own `meta`, as a field. No member of JSON:API starts with an underscore.
MAX_EMBEDDED = 20_000  # A resource counts once for each way that leads to it.
_PLACE = "_place"  # In a frame: where the resource stood in the reply.

Includes: TypeAlias = dict[str, "Includes"]


def includes_of(paths: Iterable[str]) -> Includes:
    tree: Includes = {}
    for path in paths:
        branch = tree
        for name in path.split("."):
            branch = branch.setdefault(name, {})
    return tree


def fold_name(name: str) -> str:
    """A server that formats its names takes `home_org` and `homeOrg` for `home-org`."""
    return name.casefold().replace("-", "").replace("_", "")


def is_resource(value: Any) -> bool:
    return type(value) is dict and type(value.get("type")) is str and id_key(value) is not None


def flat_row(document: Row) -> Row:
    """Shares nothing with the document that pruning might change."""
    attributes, relationships = (document.get(key) or {} for key in ("attributes", "relationships"))
    if type(attributes) is not dict or type(relationships) is not dict:
        raise upstream_broken("A resource's attributes or relationships are no object.")
    row = copy_json({**attributes, **({META: document["meta"]} if "meta" in document else {})})
    for name, relationship in relationships.items():
        data = value_at(relationship, ("data",))
        if type(relationship) is not dict or not all(map(is_resource, as_list(data))):
            raise upstream_broken(f"The relationship {name} is not well formed.")
        # Without `data` it is not known to be empty, and no test passes an object without an id.
        row[name] = {} if "data" not in relationship else _mapped(data, id_key)
    frame = {key: None if key in ("attributes", "meta") else part for key, part in document.items()}
    return {"id": None, **row} | {"id": id_key(document), FRAME: frame}


class Flattening:
    """For one reply."""

    def __init__(self, documents: Iterable[Any]) -> None:
        self._known = {(each["type"], id_key(each)): each for each in documents if is_resource(each)}
        self._places = {key: place for place, key in enumerate(self._known)}
        self._embedded = 0

    def row(self, resource: Resource, document: Any, includes: Includes) -> Row:
        if not is_resource(document):
            raise upstream_broken(f"A row of {resource.name} is no JSON:API resource.")
        _require_type(document, resource)
        row = flat_row(document)
        row[FRAME][_PLACE] = self._places[document["type"], row["id"]]
        for name, relationship in relationships_of(row).items():
            if (target := resource.targets.get((name,))) is None:
                continue
            if "data" not in relationship and (name,) in resource.collection.relations:
                raise upstream_broken(
                    f"The relationship {name} of {resource.name} has no `data`, so no rule can test it."
                )
            data = relationship.get("data", [])
            row[name] = _mapped(data, self._linked, target, includes.get(name))
        return row

    def _linked(self, identifier: Row, target: Resource, includes: Includes | None) -> Any:
        _require_type(identifier, target)
        document = self._known.get((identifier["type"], id_key(identifier)))
        if includes is None or document is None:
            return id_key(identifier)
        self._embedded += 1
        if self._embedded > MAX_EMBEDDED:
            message = f"`include` leads to more than {MAX_EMBEDDED} resources; ask for less."
            raise Refusal(Reason.LIMIT_EXCEEDED, message)
        return self.row(target, document, includes)


class Framing:
    """Makes resources of pruned rows again, for one reply."""

    def __init__(self, fieldsets: Mapping[str, frozenset[str]]) -> None:
        self._fieldsets = fieldsets
        self._met: dict[tuple[str, str], tuple[int, Row]] = {}

    def document(self, data: Any) -> tuple[Any, list[Row]]:
        """The primary data, and what is included beside it."""
        framed = _mapped(data, self._resource)
        primary = {(each["type"], id_key(each)) for each in as_list(framed)}
        included = [each for key, each in self._met.items() if key not in primary]
        return framed, [resource for _, resource in sorted(included, key=lambda each: each[0])]

    def _resource(self, row: Row) -> Row:
        frame, known = row[FRAME], relationships_of(row)
        wanted = self._fieldsets.get(frame["type"])
        parts: Row = {"attributes": {}, "relationships": {}}
        for name, value in _without(row, "id", FRAME, META).items():
            for member in as_list(value) if name in known else ():
                if is_row(member):  # Included even if a fieldset leaves the relationship out.
                    key, place = (member[FRAME]["type"], member["id"]), member[FRAME][_PLACE]
                    self._met.setdefault(key, (place, self._resource(member)))
            if wanted is None or name in wanted:
                parts["relationships" if name in known else "attributes"][name] = (
                    relationship_of(row, name) if name in known else value
                )
        parts |= {"meta": row.get(META), **{key: frame.get(key) for key in ("type", "id", "links")}}
        return {key: parts[key] for key in frame if parts.get(key) not in (None, {})}


def is_row(value: Any) -> bool:
    return type(value) is dict and FRAME in value


def relationships_of(row: Row) -> Row:
    """As the API has sent them. Empty for a row that did not come from it."""
    return value_at(row, (FRAME, "relationships")) or {}


def relationship_of(row: Row, name: str) -> Row:
    """With the members that the pruned row still holds. Any `meta` but their count is left out."""
    sent = relationships_of(row)[name]
    shown = {key: sent[key] for key in ("links",) if key in sent}
    if "data" in sent:
        kept = set(map(id_key, as_list(row[name])))
        members = [{"type": each["type"], "id": each["id"]} for each in as_list(sent["data"])]
        members = [each for each in members if id_key(each) in kept]
        shown["data"] = members if type(sent["data"]) is list else next(iter(members), None)
        if value_at(sent, ("meta", "count")) is not None:
            shown["meta"] = {"count": len(members)}
    return {key: shown[key] for key in sent if key in shown}


def _require_type(document: Row, resource: Resource) -> None:
    if document["type"] != resource.type:
        raise upstream_broken(
            f"A row of {resource.name} has the type {document['type']!r}; set the collection's `type`."
        )


def _mapped(data: Any, change: Any, *arguments: Any) -> Any:
    if type(data) is list:
        return [change(member, *arguments) for member in data]
    return None if data is None else change(data, *arguments)


def _without(holder: Row, *keys: str) -> Row:
    return {key: value for key, value in holder.items() if key not in keys}
