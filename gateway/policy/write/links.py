"""Relations in a write: their spelling, and where they may point."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, TypeAlias

from gateway.errors import Reason, Refusal, malformed
from gateway.policy.bind.permissions import Permissions
from gateway.policy.facts import Facts
from gateway.policy.model.blocks import block_fields, declared_targets
from gateway.policy.model.conditions import ALL_ROWS, Condition, all_of
from gateway.policy.model.rules import Action
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Id, Path, Row, copy_json, dotted, id_of, members, slots
from gateway.policy.query.operation import LIVE
from gateway.policy.query.planner import AuthorizedPlan
from gateway.policy.read.block_targets import BlockTargets
from gateway.policy.write.block_links import links_in, new_block_links, with_block_types
from gateway.policy.write.spelling import check_keys, with_prefixes

FindReferences: TypeAlias = Callable[[Any], Iterable[tuple[str, Id]]]


def with_ids(body: Row, collection: Collection, all_locales: bool) -> Row:
    """A copy in which each declared relation holds ids, however it was spelled."""
    body = dict(copy_json(body))
    links = {
        (id(holder), key): (holder, path, targets)
        for path, targets in collection.links.items()
        for holder, key in slots(body, path)
    }
    for each in block_fields(body, collection) if collection.blocks else ():
        name, inner = each.place
        if len(inner) == 1:  # Refuses a spelling that would hide one of the block's relations.
            watched = with_prefixes(collection.blocks.get(name, ()))
            check_keys({inner[0]: each.value}, watched, all_locales, fold=None)
        if declared := declared_targets(collection, each.path, each.blocks):
            links[id(each.holder), each.path[-1]] = each.holder, each.path, declared
    for (_, key), (holder, path, targets) in links.items():
        value = holder[key]
        if all_locales and _is_by_locale(value, collection):
            holder[key] = {name: _as_ids(held, path, targets, collection) for name, held in value.items()}
        else:
            holder[key] = _as_ids(value, path, targets, collection)
    return body


def _is_by_locale(value: Any, collection: Collection) -> bool:
    conventions = collection.conventions
    return type(value) is dict and value.keys().isdisjoint(
        [conventions.id_field, *(conventions.polymorphic or ())]
    )


def _as_ids(value: Any, path: Path, targets: tuple[str, ...], collection: Collection) -> Any:
    if type(value) is list:
        return [_as_id(member, path, targets, collection) for member in value]
    return None if value in (None, "") else _as_id(value, path, targets, collection)


def _as_id(value: Any, path: Path, targets: tuple[str, ...], collection: Collection) -> Any:
    conventions = collection.conventions
    if conventions.polymorphic and type(value) is dict and conventions.polymorphic[0] in value:
        collection_key, id_key = conventions.polymorphic
        found = id_of(value.get(id_key), conventions.id_field)
        if value[collection_key] in targets and found is not None:
            return {collection_key: value[collection_key], id_key: found}
        if found is not None:
            raise malformed(
                f"{dotted(path)} must point at a row of {' or '.join(targets)}. The routes file lists "
                "its targets under `relations`, or under `blocks` for a block's field; add any other there."
            )
    elif len(targets) == 1 and (found := id_of(value, conventions.id_field)) is not None:
        return found
    raise malformed(f"{dotted(path)} must point at a row of {' or '.join(targets)}.")


def check_links(
    plan: AuthorizedPlan,
    facts: Facts,
    references: FindReferences,
    written: Row,
    stored: list[Row],
    exempt: set[Path],
) -> None:
    """A new link needs a readable target; a change of a back-reference, one that may be updated."""
    collection, schema = plan.collection, plan.permissions.policy.collections
    require = partial(_require, plan.permissions, facts)
    written = with_block_types(written, stored, collection.conventions)
    in_blocks = [
        each for each in block_fields(written, collection) if exempt.isdisjoint(with_prefixes([each.path]))
    ]
    own_key = id_of(stored[0], collection.conventions.id_field) if stored else None
    learnt = BlockTargets(collection, schema, facts, plan.view.locale, own_key)
    for name, key, path in list(new_block_links(in_blocks, stored, collection, learnt)):
        require(name, key, dotted(path))
    judged = {id(each.holder) for each in in_blocks}
    for path, targets in collection.links.items():
        if path in exempt or not any(slots(written, path)):
            continue
        holders = [holder for holder, _ in slots(written, path) if id(holder) not in judged]
        new = _targets(members(holders, path[-1:]), targets[0], collection)
        old = _targets(members(stored, path), targets[0], collection)
        changed = {link: key for link, key in new.items() if link not in old}
        is_inverse = path in collection.joins
        if is_inverse:
            changed |= {link: key for link, key in old.items() if link not in new}
        for (name, _), key in changed.items():
            require(name, key, dotted(path), is_inverse)
    known = {(name, str(key)) for row in stored for name, key in references(row)}
    for field, value in written.items():
        for name, key in references(value) if (field,) not in exempt else ():
            if (name, str(key)) not in known:
                require(name, key, field)


def _targets(values: list[Any], default: str, collection: Collection) -> dict[tuple[str, str], Id]:
    links, no_link = links_in(values, collection.conventions), collection.conventions.no_link
    return {(default if name is None else name, str(key)): key for name, key in links if key != no_link}


def _require(
    permissions: Permissions, facts: Facts, name: str, key: Id, field: str, is_inverse: bool = False
) -> None:
    target = permissions.policy.collections.get(name)
    if target is not None:
        rows: Condition = permissions.scope(target).rows
        if is_inverse:
            rows = all_of([rows, permissions.rows(target, Action.UPDATE)])
        if rows is ALL_ROWS or facts.holds(target, LIVE, key, rows) is not False:
            return
    verb = "update" if is_inverse else "read"
    message = f"{field} points at a row that does not exist or that you may not {verb}."
    raise Refusal(Reason.RELATION_DENIED, message, fields=(field,))
