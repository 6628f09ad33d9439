"""Which rows a delete may reach. The routes file does not say which relations cascade, so any may."""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

from gateway.errors import over_limit
from gateway.policy.model.schema import Collection, Schema
from gateway.policy.model.values import Path, Row, id_key, members

RowName: TypeAlias = tuple[str, str]  # A collection and a key.
Fetch: TypeAlias = Callable[[Collection, list[str]], Awaitable[Mapping[str, Row]]]


def keys_at(row: Row, path: Path, target: Collection) -> list[str]:
    return [key for value in members(row, path) if (key := id_key(value, target.conventions.id_field))]


@dataclass(frozen=True)
class Cascades:
    schema: Schema
    max_rows: int
    deleted: frozenset[RowName] = frozenset()

    @cached_property
    def exposed(self) -> set[str]:
        """The collections that have lost a row, and those from which relations lead to one."""
        names = {name for name, _ in self.deleted}
        while more := {each.name for each in self.schema.values() if _links_to(each, names)} - names:
            names |= more
        return names

    async def reached_fields(
        self, collection: Collection, rows: Mapping[str, Row], fetch: Fetch
    ) -> dict[str, set[str]]:
        """For each row, the fields that point at a row which is deleted, or may be."""
        links = {key: self._links(collection, row) for key, row in rows.items()}
        lost = await self._lost({target for listed in links.values() for _, target in listed}, fetch)
        return {key: {path[0] for path, target in links[key] if target in lost} for key in rows}

    async def _lost(self, start: set[RowName], fetch: Fetch) -> set[RowName]:
        """Follows the relations from `start`, and then goes back from each deleted row that it has met."""
        lost, seen, frontier = set(self.deleted), set(start), start - self.deleted
        referrers: dict[RowName, list[RowName]] = {}
        while frontier:
            if len(seen) > self.max_rows:
                raise over_limit("The number of rows that a delete may reach", "id_query_rows", self.max_rows)
            for name, targets in (await self._follow(frontier, fetch)).items():
                if targets is None:
                    lost.add(name)
                for target in targets or ():
                    referrers.setdefault(target, []).append(name)
            frontier = referrers.keys() - seen - lost
            seen |= frontier
        queue = list(lost)
        for name in queue:  # It grows on the way.
            lost.add(name)
            queue += referrers.pop(name, ())
        return lost

    async def _follow(self, names: set[RowName], fetch: Fetch) -> dict[RowName, list[RowName] | None]:
        """Where each row points. None for one that the upstream does not show."""
        reached: dict[RowName, list[RowName] | None] = dict.fromkeys(
            name for name in names if _links_to(self.schema[name[0]], self.exposed)
        )
        for collection in [self.schema[name] for name in sorted({name for name, _ in reached})]:
            keys = sorted(key for name, key in names if name == collection.name)
            for key, row in (await fetch(collection, keys)).items():
                reached[collection.name, key] = (
                    [to for _, to in self._links(collection, row)] if row else None
                )
        return reached

    def _links(self, collection: Collection, row: Row) -> list[tuple[Path, RowName]]:
        return [
            (path, (name, key))
            for path, targets in collection.relations.items()
            for name in self.exposed.intersection(targets)
            for key in keys_at(row, path, self.schema[name])
        ]


def _links_to(collection: Collection, names: set[str]) -> bool:
    return any(not names.isdisjoint(targets) for targets in collection.relations.values())
