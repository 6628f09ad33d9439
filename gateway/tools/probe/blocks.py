"""Whether the relations inside blocks are declared, each with its own block type's target."""

from gateway.dialects.discovery import BlockRelation, FoundCollection
from gateway.policy.model.blocks import Place
from gateway.policy.model.schema import Collection, Schema
from gateway.policy.model.values import Path, dotted
from gateway.tools.probe.findings import Findings, Level


def check_blocks(collection: Collection, found: FoundCollection, schema: Schema, findings: Findings) -> None:
    at = ("collections", collection.name)
    for place, relation in found.blocks.items():
        name, inner = place
        what = f"{dotted(inner)} of the block {name} in {collection.name}"
        target = next(iter(relation.targets), None)
        advice = f"declare `blocks: {{ {name}: {{ relations: {{ {dotted(inner)}: {target} }} }} }}`"
        if declared := _declared(collection, place):
            if target and target not in declared:
                cause = f"{what} points at {target}, which is not its declared target"
                findings.add(Level.ERROR, (*at, "blocks", name, "relations", dotted(inner)), cause)
            continue
        paths = _unreported(found, relation)
        for path in paths:
            by_path = collection.relations.get(path)
            if target and by_path not in (None, (target,)):
                cause = f"{dotted(path)} covers block types with different targets: {what} points at {target}"
                findings.add(Level.ERROR, (*at, "relations", dotted(path)), f"{cause}; {advice}")
        if all(path in collection.relations for path in paths):
            continue
        if target in schema:
            findings.add(Level.ERROR, at, f"{what} is an undeclared relation to {target}; {advice}")
        else:
            cause = (
                f"{what} is a relation to {target or 'an unknown collection'}, which the file does not list"
            )
            findings.add(Level.WARNING, at, f"{cause}; only an admin can point it at a new row")


def is_left_to_blocks(collection: Collection, found: FoundCollection, path: Path) -> bool:
    """Whether `check_blocks` says all that is to be said of the relation at a path."""
    places = [place for place, relation in found.blocks.items() if path in relation.paths]
    is_declared = bool(places) and all(_declared(collection, place) for place in places)
    return found.fields[path].by_block or (is_declared and path not in collection.relations)


def _declared(collection: Collection, place: Place) -> tuple[str, ...] | None:
    return collection.blocks.get(place[0], {}).get(place[1])


def _unreported(found: FoundCollection, relation: BlockRelation) -> list[Path]:
    """The paths that the check of plain relations does not cover."""
    fields = {path: found.fields.get(path) for path in sorted(relation.paths)}
    return [path for path, field in fields.items() if not field or field.kind != "relation" or field.by_block]
