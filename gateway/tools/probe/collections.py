"""Whether each collection is what the routes file says: its traits, relations and back-references."""

from gateway.config.problems import Location, did_you_mean
from gateway.dialects.discovery import FoundCollection, FoundField, Survey
from gateway.policy.model.schema import Collection, Schema
from gateway.policy.model.values import Path, dotted
from gateway.tools.probe.blocks import check_blocks, is_left_to_blocks
from gateway.tools.probe.findings import Findings, Level

# The key, its attribute, and what the API shows.
_TRAITS = (
    ("drafts", "drafts", "has drafts", "has no drafts"),
    ("auth", "auth", "has logins", "has no logins"),
    ("upload", "upload", "holds files", "holds no files"),
    ("global", "is_global", "is a single document", "is a list of rows"),
)


def check_collection(collection: Collection, survey: Survey, schema: Schema, findings: Findings) -> None:
    name, at = collection.name, ("collections", collection.name)
    found = survey.collections.get(name)
    if found is None:
        hint = did_you_mean(name, survey.collections.keys() - schema.keys())
        findings.add(Level.ERROR, at, f"the API has no collection {name!r}{hint}")
        return
    if found.unreadable:
        findings.add(Level.UNVERIFIED, at, f"the fields and filters of {name}: {found.unreadable}")
    for key, attribute, has, lacks in _TRAITS:
        live, written = getattr(found, attribute), getattr(collection, attribute)
        if live and not written and not (collection.excluded and key == "auth"):
            findings.add(Level.ERROR, at, f"{name} {has}; add `{key}: true`")
        elif live is False and written:
            findings.add(Level.ERROR, (*at, key), f"{name} {lacks}; remove `{key}: true`")
    _check_links(collection, found, schema, at, findings)
    check_blocks(collection, found, schema, findings)


def _check_links(
    collection: Collection, found: FoundCollection, schema: Schema, at: Location, findings: Findings
) -> None:
    name, on_request = collection.name, []
    for path, field in found.fields.items():
        if field.kind != "relation" or is_left_to_blocks(collection, found, path):
            continue
        if path in collection.links:
            _check_declared(collection, path, field, schema, findings)
        elif field.on_request:
            on_request += [dotted(path)] if any(target in schema for target in field.targets) else []
        else:
            _report_undeclared(name, path, field, schema, findings)
    if on_request:
        cause = f"{name} does not declare {', '.join(on_request)}, so no caller can embed or query them"
        findings.add(Level.WARNING, at, cause)
    for path in collection.joins:
        here = (*at, "joins", dotted(path))
        if path in found.fields and found.fields[path].kind == "relation":
            continue
        joins = {dotted(other): other for other, field in found.fields.items() if field.is_join}
        hint = did_you_mean(dotted(path), (key for key in joins if joins[key] not in collection.joins))
        if hint or (found.complete and joins):
            findings.add(Level.ERROR, here, f"{name} has no back-reference {dotted(path)!r}{hint}")
        elif not found.unreadable:
            findings.add(Level.UNVERIFIED, here, f"the API does not show the back-reference {dotted(path)!r}")


def _report_undeclared(name: str, path: Path, field: FoundField, schema: Schema, findings: Findings) -> None:
    noun, key = ("back-reference", "joins") if field.is_join else ("relation", "relations")
    targets = " or ".join(field.targets)
    what = f"{name}.{dotted(path)} is {'probably ' * bool(field.guess)}an undeclared {noun}"
    is_listed = any(target in schema for target in field.targets)
    if is_listed:
        cause = f"{what} to {targets}; add it under `{key}`"
    else:
        cause = f"{what} to {targets or 'an unknown collection'}; the ids written to it are not checked"
    is_certain = is_listed and not field.guess
    findings.add(Level.ERROR if is_certain else Level.WARNING, ("collections", name, key), cause)


def _check_declared(
    collection: Collection, path: Path, field: FoundField, schema: Schema, findings: Findings
) -> None:
    key = "joins" if path in collection.joins else "relations"
    at, what = ("collections", collection.name, key, dotted(path)), f"{collection.name}.{dotted(path)}"
    declared = collection.links[path]
    if not field.targets:
        findings.add(Level.UNVERIFIED, at, f"the target of {what}: no sampled row sets it")
    elif others := [
        t for t in field.targets if t not in declared and (t in schema or len(field.targets) == 1)
    ]:
        cause = f"{what} {'probably ' * bool(field.guess)}points at {' and '.join(others)}"
        findings.add(
            Level.WARNING if field.guess else Level.ERROR, at, f"{cause}, which is not its declared target"
        )
    if field.is_join and key == "relations":
        findings.add(Level.ERROR, at, f"{what} is a back-reference; move it under `joins`")
