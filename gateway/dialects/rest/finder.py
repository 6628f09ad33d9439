"""Finds the rows that pass a condition. The API's filters only save work: every row is tested here."""

from collections.abc import Sequence
from dataclasses import replace

from gateway.dialects.filters import Filters
from gateway.dialects.pages import LookUpFailed
from gateway.dialects.probe import FilterProbe
from gateway.dialects.rest.pushdown import RowFilter, is_sent, necessary, select
from gateway.dialects.rest.query import UNDER
from gateway.dialects.rest.resource import ChildId, Parents, Resource, Resources, is_segment
from gateway.dialects.rest.routes import UNSUPPORTED
from gateway.dialects.rest.scan import Failed, Pages, ask
from gateway.dialects.rest.urls import refuse_undescribed
from gateway.errors import upstream_broken
from gateway.messages import Channel, Pairs
from gateway.policy.facts import LookUp, Record
from gateway.policy.model.conditions import (
    ALL_ROWS,
    NO_ROWS,
    And,
    CallersTerm,
    Condition,
    Leaf,
    NativeFilter,
    Op,
    Predicate,
    RelationMatch,
    Some,
    all_of,
    leaves,
    none_of,
    one_of,
    plain_tests,
    rewrite,
    some,
)
from gateway.policy.model.evaluate import compile_condition
from gateway.policy.model.values import Id, Path, Row, id_key, id_of, members, value_at
from gateway.policy.plan import UnsupportedPath

# A test on the ids of one page never comes back, and must not crowd the rules out of the cache.
_compile_once = compile_condition.__wrapped__

_NO_SUCH_ID = (400, 405, 422)  # It is not well formed, or is the name of some other route.


class RestFilters(Filters):
    def __init__(self, resources: Resources, probe: FilterProbe) -> None:
        self.probe = probe
        self._resources = resources

    async def find(self, look_up: LookUp, channel: Channel) -> list[Record]:
        return await Finder(self._resources, channel).find(look_up)


class Finder:
    """For one request."""

    def __init__(self, resources: Resources, channel: Channel) -> None:
        self._resources = resources
        self._channel = channel

    async def find(self, look_up: LookUp) -> list[Record]:
        resource = self._resources[look_up.collection.name]
        parents = _parents(resource, look_up)
        rows = await self._matching(resource, look_up.where, look_up.keys, parents)
        return [Record(row, resource.key(row, parents)) for row in rows[: look_up.limit]]

    async def selection(self, resource: Resource, where: Condition, others: Pairs) -> RowFilter:
        """Splits a condition into the caller's own parameters, which are only ever ANDed, and the rule."""
        filters: Pairs = []
        rule: list[Condition] = []
        nested: list[Path] = []
        for part in where.parts if isinstance(where, And) else (where,):
            if isinstance(part, RelationMatch):
                part = await self._across(resource, part)
            if not isinstance(part, NativeFilter):
                rule.append(part)
            elif part.operator == UNDER:
                rule.append(one_of(part.path, [part.value]))
            else:
                filters += [(resource.param(part.path, part.operator), value) for value in part.value]
                if part.operator == "eq" and len(part.path) > 1:
                    nested.append(part.path)
        if resource.style.filtering.any_field and "regex" in resource.operators and rule:
            # json-server drops `eq` on a path that no row has, which would tell of the keys in hidden rows.
            # An empty pattern asks only that the path is there.
            names = dict.fromkeys(resource.param(path, "regex") for path in nested)
            filters += [(name, "") for name in names if name not in dict(filters)]
        return select(resource, all_of(rule), filters, others)

    async def passing(self, resource: Resource, rule: Condition, rows: list[Row]) -> list[Row]:
        if rule is ALL_ROWS:
            return rows
        collection = resource.collection
        require_tested_fields(resource, rule, rows)
        test = _compile_once(rule, collection, True)
        rows = [row for row in rows if test(row) is not False]
        undecided = [row for row in rows if not test(row)]
        if not undecided:
            return rows
        settled = _compile_once(await self._without_links(resource, rule, undecided), collection, True)
        failed = {id(row) for row in undecided if not settled(row)}
        return [row for row in rows if id(row) not in failed]

    async def _matching(
        self, resource: Resource, where: Condition, keys: Sequence[Id] | None, parents: Parents
    ) -> list[Row]:
        try:
            has_terms = any(isinstance(leaf, CallersTerm) for leaf in leaves(where))
            is_one_row = keys is not None and len(keys) == 1 and not has_terms
            if resource.collection.is_global or is_one_row:
                rows = await self._by_id(resource, parents, keys[0] if keys else None)
                return await self.passing(resource, where, rows)
            if keys is not None:
                among = one_of(resource.id_path, map(str, keys))
                if not is_sent(resource, among) and is_sent(resource, one_of(resource.id_path, keys[:2])):
                    half = len(keys) // 2  # Too many for one URL.
                    first = await self._matching(resource, where, keys[:half], parents)
                    return first + await self._matching(resource, where, keys[half:], parents)
                where = all_of([among, where])
            selection = await self.selection(resource, where, resource.look_up_query)
            if selection.rule is NO_ROWS:
                return []
            reply = await Pages(resource, parents, self._channel).scan(selection, resource.look_up_query)
        except Failed as failure:
            raise LookUpFailed(resource.name, failure.reply, "upstream") from None
        return await self.passing(resource, selection.rule, resource.rows_in(reply))

    async def _by_id(self, resource: Resource, parents: Parents, key: Id | None) -> list[Row]:
        is_global = resource.collection.is_global
        if not is_global and not resource.is_id(str(key)):
            return []
        reply = await ask(resource, resource.url(parents, None if is_global else key), self._channel)
        if reply.status == 404 or (reply.status in _NO_SUCH_ID and not is_global):
            return []
        row = value_at(reply.data, resource.item_path)
        if not reply.ok or type(row) is not dict:
            raise Failed(reply)
        # An API may take `01` or `1.json` for 1. Only the id as it is stored names the row.
        return [row] if is_global or id_key(row, resource.style.id_field) == str(key) else []

    async def _without_links(
        self, resource: Resource, rule: Condition, rows: list[Row], holder: Path = ()
    ) -> Condition:
        """The same verdicts on these rows, from their own fields. `holder` is the rule's array."""
        local: dict[Leaf, Condition] = {}
        for leaf in dict.fromkeys(leaves(rule)):
            if isinstance(leaf, Predicate) and not holder:
                local[leaf] = await self._made_local(resource, leaf, rows)
            elif isinstance(leaf, Some) and leaf.target is None:
                inner = await self._without_links(resource, leaf.condition, rows, holder + leaf.path)
                local[leaf] = some(leaf.path, inner, leaf.negated)
            elif isinstance(leaf, Some):
                path, ids = await self._reaching(resource, holder + leaf.path, leaf.condition, rows)
                local[leaf] = (none_of if leaf.negated else one_of)(path[len(holder) :], ids)
        return rewrite(rule, lambda leaf: local.get(leaf, leaf))

    async def _made_local(self, resource: Resource, test: Predicate, rows: list[Row]) -> Condition:
        """For these rows, turns `author.name = x` into `author in (the ids of such authors)`."""
        hop = resource.collection.crossing(test.path)
        if hop is None:
            return test
        target = self._resources[hop.targets[0]]
        beyond = Predicate(hop.rest or target.id_path, test.op, test.value)
        path, ids = await self._reaching(resource, hop.relation, beyond, rows)
        return none_of(path, ids) if test.negated else one_of(path, ids)

    async def _across(self, resource: Resource, across: RelationMatch) -> Condition:
        """One and the same related row must pass the caller's filter and be readable."""
        if isinstance(across.condition, NativeFilter):
            whole = replace(across.condition, path=across.path + across.condition.path)
            if (whole.path, whole.operator) in resource.params_by_filter:
                return whole
        target = self._resources[across.collection]
        for leaf in leaves(across.condition):
            if isinstance(leaf, NativeFilter) and (leaf.path, leaf.operator) not in target.params_by_filter:
                raise UnsupportedPath(
                    across.path + leaf.path, f"{UNSUPPORTED['Queries across a relation']} of {target.name}"
                )
        return one_of(*await self._reaching(resource, across.path, across.condition, None))

    async def _reaching(
        self, resource: Resource, link: Path, beyond: Condition, rows: list[Row] | None
    ) -> tuple[Path, list[Id]]:
        """A field, and the ids in it that lead to a related row which passes. `rows` narrows the search."""
        target = self._resources[resource.collection.links[link][0]]
        if link in resource.collection.relations:
            keys = None if rows is None else _ids(rows, link, target)
            found = [] if keys == [] else await self._matching(target, beyond, keys, {})
            return link, _ids(found, target.id_path, target)
        inverse = inverse_of(resource, link, self._resources)
        if inverse is None:
            raise UnsupportedPath(link, f"no single relation of {target.name} points back at {resource.name}")
        if rows is not None:
            beyond = all_of([one_of(inverse, _ids(rows, resource.id_path, resource)), beyond])
        return resource.id_path, _ids(await self._matching(target, beyond, None, {}), inverse, resource)


def inverse_of(resource: Resource, join: Path, resources: Resources) -> Path | None:
    target = resources[resource.collection.joins[join][0]]
    relations = resource.collection.inverses.get((join, target.name)) or target.stored_relations_to(
        resource.name
    )
    return relations[0] if len(relations) == 1 else None


def require_tested_fields(resource: Resource, rule: Condition, rows: list[Row]) -> None:
    """Raises 502 if a row lacks a tested field. Taken for null, it would pass every `$ne`."""
    tested = {test.path for test in plain_tests(rule)}
    refuse_undescribed(resource, tested, rows)
    if resource.style.schemaless:
        return
    for name in {path[0] for path in tested} - {path[0] for path in resource.collection.joins}:
        if [row for row in rows if name not in row]:
            raise upstream_broken(
                f"A rule tests {name}, which a row of {resource.name} does not show. "
                "Set `schemaless: true` if that means null."
            )


def _ids(rows: list[Row], path: Path, target: Resource) -> list[Id]:
    found = (id_of(value, target.style.id_field) for row in rows for value in members(row, path))
    return list(dict.fromkeys(key for key in found if key is not None))


def _parents(resource: Resource, look_up: LookUp) -> Parents:
    if not resource.parent_fields:
        return {}
    if look_up.keys and isinstance(look_up.keys[0], ChildId):
        return look_up.keys[0].parents
    pinned = [test for test in necessary(look_up.where) if test.op is Op.IN and len(test.value) == 1]
    return {
        test.path[0]: text
        for test in pinned
        if len(test.path) == 1 and is_segment(text := str(test.value[0]))
    }
