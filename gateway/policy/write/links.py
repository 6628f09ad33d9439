"""Relations in a write: their spelling, and where they may point."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeAlias

from gateway.errors import Reason, Refusal, malformed
from gateway.policy.bind.permissions import Permissions
from gateway.policy.facts import Facts
from gateway.policy.model.blocks import BlockField, block_fields, declared_targets
from gateway.policy.model.conditions import ALL_ROWS, Condition, all_of
from gateway.policy.model.rules import Action
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Id, Path, Row, copy_json, dotted, id_of, members, slots
from gateway.policy.query.operation import LIVE
from gateway.policy.read.block_targets import BlockTargets
from gateway.policy.write.block_links import new_block_links, with_block_types
from gateway.policy.write.spelling import check_keys

FindReferences: TypeAlias = Callable[[Any], Iterable[tuple[str, Id]]]


def with_ids(body: Row, collection: Collection, all_locales: bool) -> Row:
    """A copy in which each declared relation holds ids, however it was spelled."""
    body = {key: copy_json(value) for key, value in body.items()}
    links = {
        (id(holder), key): (holder, path, targets)
        for path, targets in collection.links.items()
        for holder, key in slots(body, path)
    }
    for each in block_fields(body, collection) if collection.blocks else ():
        _check_block_keys(each, collection, all_locales)
        if declared := declared_targets(collection, each.path, each.blocks):
            links[id(each.holder), each.path[-1]] = each.holder, each.path, declared
    for (_, key), (holder, path, targets) in links.items():
        value = holder[key]
        if all_locales and _is_by_locale(value, collection):
            holder[key] = {name: _as_ids(held, path, targets, collection) for name, held in value.items()}
        else:
            holder[key] = _as_ids(value, path, targets, collection)
    return body


def _check_block_keys(each: BlockField, collection: Collection, all_locales: bool) -> None:
    """Refuses a spelling that would hide one of the block's relations."""
    name, inner = each.place
    if len(inner) == 1:
        relations = collection.blocks.get(name, ())
        watched = {path[:length] for path in relations for length in range(1, len(path) + 1)}
        check_keys({inner[0]: each.value}, watched, all_locales)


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
    collection: Collection,
    written: Row,
    stored: Iterable[Row],
    exempt: Iterable[Path],
    permissions: Permissions,
    facts: Facts,
    references: FindReferences,
    locale: str | None = None,
) -> None:
    """A new link needs a readable target; a change of a back-reference, one that may be updated."""
    stored, exempt = list(stored), set(exempt)
    written = with_block_types(written, stored, collection.conventions)
    in_blocks = [
        each for each in block_fields(written, collection) if exempt.isdisjoint(_prefixes(each.path))
    ]
    own_key = id_of(stored[0], collection.conventions.id_field) if stored else None
    learnt = BlockTargets(collection, permissions.policy.collections, facts, locale, own_key)
    for name, key, path in list(new_block_links(in_blocks, stored, collection, learnt)):
        _require(name, key, dotted(path), False, permissions, facts)
    judged = {id(each.holder) for each in in_blocks}
    for path, targets in collection.links.items():
        if path in exempt or not any(slots(written, path)):
            continue
        holders = [holder for holder, _ in slots(written, path) if id(holder) not in judged]
        new = dict(_targets(holders, path[-1:], targets, collection))
        old = dict(pair for row in stored for pair in _targets(row, path, targets, collection))
        changed = {key: link for key, link in new.items() if key not in old}
        is_inverse = path in collection.joins
        if is_inverse:
            changed |= {key: link for key, link in old.items() if key not in new}
        for name, key in changed.values():
            _require(name, key, dotted(path), is_inverse, permissions, facts)
    known = {(name, str(key)) for row in stored for name, key in references(row)}
    for field, value in written.items():
        for name, key in references(value) if (field,) not in exempt else ():
            if (name, str(key)) not in known:
                _require(name, key, field, False, permissions, facts)


def _prefixes(path: Path) -> list[Path]:
    return [path[:length] for length in range(1, len(path) + 1)]


def _targets(
    row: Row | list[Row], path: Path, targets: tuple[str, ...], collection: Collection
) -> Iterator[tuple[tuple[str, str], tuple[str, Id]]]:
    conventions = collection.conventions
    values = []
    for held in members(row, path):
        by_locale = _is_by_locale(held, collection)
        values += [value for locale in held for value in members(held, (locale,))] if by_locale else [held]
    for value in values:
        name: Any = targets[0]
        if conventions.polymorphic and type(value) is dict and conventions.polymorphic[0] in value:
            name, value = (value.get(key) for key in conventions.polymorphic)
        if (key := id_of(value, conventions.id_field)) is not None:
            yield (str(name), str(key)), (str(name), key)


def _require(
    name: str, key: Id, field: str, is_inverse: bool, permissions: Permissions, facts: Facts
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
