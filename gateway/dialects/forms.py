"""Plans `$some`, `$none`, `$can` and `$FIELD` for a `Lowering`. Each costs a query for a list, not for a row.

- Over a link, the target is asked for the rows that pass: `project: {$can: read}` becomes
  `project in (their ids)`, unless the dialect can follow the link inside the filter.
- Over an array, and between two fields, the rows are fetched and tested here, and give way to their ids.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from gateway.policy.model.conditions import (
    ALL_ROWS,
    NO_ROWS,
    And,
    Condition,
    Not,
    Op,
    Or,
    OtherTenant,
    Predicate,
    Reference,
    RowForm,
    Some,
    all_of,
    any_of,
    exists,
    is_rule,
    negation,
    none_of,
    one_of,
    plain_tests,
    prefixed,
    some,
)
from gateway.policy.model.evaluate import compile_field_condition, linked_ids
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Id, Path, id_of
from gateway.policy.query.operation import ALL_LOCALES, Stage, View

if TYPE_CHECKING:
    from gateway.dialects.lowering import Lowering, Place


class FormPlanner:
    """For one request."""

    def __init__(self, lowering: Lowering) -> None:
        self._lowering = lowering
        self._found: dict[tuple[Place, Condition, Path, str], list[Id]] = {}

    async def without_links(self, place: Place, condition: Condition, holder: Path = ()) -> Condition:
        """The same rows, with no `Some` over a link left. `holder` is the array that it is about."""
        tenant = _tenant_confined_by(condition)
        if tenant and await self._lowering.holds_one(place.collection, tenant):
            return ALL_ROWS  # The tenant test beside it says as much.
        match condition:
            case And(parts):
                place = place if holder else place._replace(rules=(*place.rules, *filter(is_rule, parts)))
                return all_of([await self.without_links(place, part, holder) for part in parts])
            case Or(parts):
                return any_of([await self.without_links(place, part, holder) for part in parts])
            case Not(inner):
                return negation(await self.without_links(place, inner, holder))
            case Some(path, inner, negated, None):
                return some(path, await self.without_links(place, inner, holder + path), negated)
            case Some(target=str(target)):
                return await self._over_link(place, condition, target, holder)
        return condition

    async def _over_link(self, place: Place, form: Some, name: str, holder: Path) -> Condition:
        collection, link = place.collection, holder + form.path
        beyond = self._lowering.beyond(place, name)._replace(view=View(locale=place.view.locale))
        inner = await self.without_links(beyond, form.condition)
        among = none_of if form.negated else one_of
        if inner is NO_ROWS:
            return among(form.path, ())
        is_typed = _is_typed(collection, link)
        if link in collection.relations and not (is_typed or beyond.collection.conventions.trash_field):
            if inner is ALL_ROWS:
                return exists(form.path, not form.negated)
            if _is_among(inner, (beyond.collection.conventions.id_field,)):
                assert isinstance(inner, Predicate)
                return among(form.path, inner.value)
        if not (holder or is_typed) and (
            followed := await self._lowering.follow(place, replace(form, condition=inner))
        ):
            return followed
        if link in collection.joins:
            (inverse,) = collection.inverses[link, name]
            near = ALL_ROWS if _is_typed(beyond.collection, inverse) else _pointing_at(place, inverse)
            ids = await self._ids(beyond, all_of([inner, near]), inverse, collection.name)
            return among((collection.conventions.id_field,), ids)
        ids = await self._ids(beyond, inner)
        return among(form.path, [Reference(name, key) for key in ids] if is_typed else ids)

    async def _ids(self, place: Place, condition: Condition, inverse: Path = (), owner: str = "") -> list[Id]:
        """Of the rows that pass or, with `inverse`, of the rows of `owner` that they point at."""
        key, conventions = (place, condition, inverse, owner), place.collection.conventions
        if key not in self._found:
            lowered = await self._lowering.lower(place, condition)
            found = await self._lowering.fetch(place, ALL_ROWS, lowered, *filter(None, [inverse]))
            if inverse:
                ids = [
                    each for record in found for each in linked_ids(record.row, inverse, owner, conventions)
                ]
            else:
                ids = [id_of(record.row, conventions.id_field) for record in found]
            self._found[key] = [each for each in dict.fromkeys(ids) if each is not None]
        return self._found[key]

    async def by_testing(self, place: Place, form: RowForm, negate: bool) -> Condition:
        """Lowers a form that reads only the row itself."""
        lowering, conventions = self._lowering, place.collection.conventions
        # A `$none` holds for most rows, so it is printed as all rows but some, where that can be said.
        holds_for_most = isinstance(form, Some) and form.negated != negate
        all_but = Predicate((conventions.id_field,), Op.IN, ("0",), negated=True)
        names_failing = holds_for_most and await lowering.is_sayable(place.collection, all_but)
        if (
            isinstance(form, Some)
            and holds_for_most == names_failing
            and await lowering.searches_all_rows(place.collection, form.path)
        ):
            # Only a row that passes each test on its own can have a member that passes them all.
            parts = form.condition.parts if isinstance(form.condition, And) else (form.condition,)
            hints = [prefixed(p, form.path) for p in parts if isinstance(p, Predicate) and not p.negated]
            place = place._replace(rules=(*place.rules, *hints))
        paths = dict.fromkeys(test.path for test in plain_tests(form))
        found = await lowering.fetch(place, await lowering.narrowing(place), ALL_ROWS, *paths)
        # With a value for each locale, a field that seems to be missing may lie one level down.
        is_complete = not (conventions.localized_fields and place.view.locale == ALL_LOCALES)
        passes = compile_field_condition(form, conventions, is_complete)
        ids = []
        for row, key, parent in found:
            is_wanted = (
                bool(passes(row if parent is None else {**row, conventions.id_field: parent})) != negate
            )
            if key is not None and is_wanted != names_failing:
                ids.append(key)
        return lowering.print_ids(place, ids, names_failing)


def _tenant_confined_by(condition: Condition) -> Path | None:
    """The path to the tenant, if the condition is that the row has no other."""
    if not (isinstance(condition, Some | OtherTenant) and condition.negated):
        return None
    path: Path = ()
    while isinstance(condition, Some):
        path, condition = path + condition.path, condition.condition
    return path + condition.path if isinstance(condition, OtherTenant) else None


def _is_typed(collection: Collection, relation: Path) -> bool:
    """Whether each value names its collection."""
    has_several = relation in collection.polymorphic or len(collection.relations.get(relation, ())) > 1
    return has_several and collection.conventions.polymorphic is not None


def _is_among(condition: Condition, path: Path) -> bool:
    if not isinstance(condition, Predicate):
        return False
    return condition.path == path and condition.op is Op.IN and not condition.negated


def _pointing_at(place: Place, inverse: Path) -> Condition:
    """Keeps the query on a back-reference to the ids that are asked for, or else to the caller's tenants."""
    collection, known = place.collection, (*place.rules, *place.within)
    for rule in known:
        if isinstance(rule, Predicate) and _is_among(rule, (collection.conventions.id_field,)):
            return replace(rule, path=inverse)
    # A link leads to the live row, and a draft may be in another tenant than that.
    if collection.tenant and place.view.stage is Stage.LIVE and not collection.drafts:
        return next(
            (prefixed(rule, inverse) for rule in known if _is_among(rule, collection.tenant)), ALL_ROWS
        )
    return ALL_ROWS
