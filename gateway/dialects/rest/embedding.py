"""Finds the documents that a described API has embedded in a row."""

from functools import reduce

from gateway.dialects.rest import jsonapi, urls
from gateway.dialects.rest.resource import Resource, Resources
from gateway.dialects.rest.state import State
from gateway.policy.model.fields import only
from gateway.policy.model.values import (
    Path,
    Row,
    column,
    id_of,
    keys_of_containers,
    objects_among,
    objects_under,
    values_under,
)
from gateway.policy.plan import Plan
from gateway.policy.read.embedded import Embedding, Leaves, Link, Visit


class RestEmbedding(Embedding):
    def __init__(self, plan: Plan[State], rows: list[Row], resources: Resources) -> None:
        self._params = plan.operation.native.params
        self._plan = plan
        self._rows = rows
        self._resources = resources
        self._foreign_keys = resources[plan.collection.name].foreign_keys
        urls.refuse_undescribed(resources[plan.collection.name], plan.tested_paths(plan.collection), rows)

    def find(self, rows: list[Row], visit: Visit) -> None:
        resource, fields = self._resources[visit.collection.name], visit.fields
        if visit.is_top and self._params.select is not None:  # The other fields will go whole.
            fields &= only((name,) for name in self._params.select)
        if not visit.is_top:
            urls.refuse_undescribed(resource, self._plan.tested_paths(visit.collection), rows)
        if resource.is_jsonapi:
            _undeclared_lists(rows, visit)
        links = visit.collection.links
        for path, (target,) in links.items():
            if fields.touches(path) and not self._is_unselected(resource, path, rows):
                _linked(
                    reduce(objects_under, path[:-1], rows), path, resource, self._resources[target], visit
                )
        if resource.style.embedding.only_on_request:
            return
        for key in sorted(keys_of_containers(rows)):
            if (key,) not in links and fields.may_grant(key):
                _undeclared(rows, (key,), resource, visit)

    def _is_unselected(self, resource: Resource, path: Path, rows: list[Row]) -> bool:
        """Whether a JSON:API fieldset will drop the link, and nothing is included through it."""
        wanted = self._params.fieldsets.get(resource.type)
        if wanted is None or path[0] in wanted or self._plan.operation.native.relationship:
            return False
        return not objects_under(rows, path[0])

    def restore(self) -> None:
        """A document beside a hidden foreign key, as `user` is beside `userId`, would give its value away."""
        if self._params.embeds or self._params.select is not None:
            for name, key in self._foreign_keys.items():
                for row in self._rows:
                    if key not in row:
                        row.pop(name, None)


def _linked(holders: list[Row], path: Path, owner: Resource, target: Resource, visit: Visit) -> None:
    key, is_join, id_field = path[-1], path in owner.collection.joins, target.style.id_field
    values = values_under(holders, key) if is_join else objects_under(holders, key)
    # An object with no id may be a wrapper round documents, which the target's rules would not reach.
    if wrappers := _without_id(objects_among(values), id_field):
        visit.add(Link(None, path, key, Leaves.NOTHING), holders, wrappers)
        values = [each for each in values if type(each) is not dict or id_of(each, id_field) is not None]
    if values:
        leaves = Leaves.NOTHING if is_join or path[0] in owner.foreign_keys else Leaves.ID
        visit.add(Link(target.name, path, key, leaves), holders, values)


def _without_id(objects: list[Row], id_field: str) -> list[Row]:
    if set(map(type, column(objects, id_field))) <= {int}:  # Every integer is an id.
        return []
    return [each for each in objects if id_of(each, id_field) is None]


def _undeclared_lists(rows: list[Row], visit: Visit) -> None:
    """A to-many relationship may be a back-reference, which would list the ids of hidden rows."""
    for name in sorted({name for row in rows for name in jsonapi.relationships_of(row)}):
        if (name,) not in visit.collection.links and visit.fields.may_grant(name):
            holders = [row for row in rows if type(row.get(name)) is list]
            visit.add(Link(None, (name,), name, Leaves.NOTHING), holders, values_under(holders, name))


def _has_id(value: Row, resource: Resource) -> bool:
    """Where rows are named by `url`, an object with any other address under that key is no row."""
    key = id_of(value, resource.style.id_field)
    return key is not None and (resource.style.id_from != "url" or urls.leads_into_api(str(key), resource))


def _undeclared(holders: list[Row], path: Path, resource: Resource, visit: Visit) -> None:
    """An object with an id is a document, unless the description says that it is `inline`."""
    objects = objects_under(holders, path[-1])
    if path not in resource.inline and (documents := [each for each in objects if _has_id(each, resource)]):
        visit.add(Link(None, path, path[-1], Leaves.ID), holders, documents)
        objects = [each for each in objects if not _has_id(each, resource)]
    for key in sorted(keys_of_containers(objects)):
        if (*path, key) not in resource.collection.links:
            _undeclared([each for each in objects if key in each], (*path, key), resource, visit)
