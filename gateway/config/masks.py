"""What cannot stand under `fields.mask`."""

from collections.abc import Sequence

from gateway.config.models import MaskSection
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Path, dotted, starts_with


def mask_objection(
    path: Path, written: MaskSection, collection: Collection, excluded: Sequence[Path], others: Sequence[Path]
) -> str | None:
    """`others` are all the paths that the rule excludes, masks or puts under `when`."""
    name, conventions = repr(dotted(path)), collection.conventions
    if len(written.model_fields_set) != 1:
        return "a mask takes exactly one of last, first and text, as in { last: 4 }"
    if path[0] in (*conventions.locked, *conventions.format_keys) or path[-1] in conventions.row_keys:
        return f"{name} is always readable, so it cannot be masked"
    if any(starts_with(path, hidden) for hidden in collection.unreadable):
        return f"{name} is never readable, not even in part"
    if any(starts_with(path, hidden) for hidden in excluded):
        return f"{name} is excluded, so `mask` could never show it"
    if any(starts_with(link, path) for link in collection.links):
        return f"{name} holds a relation, which cannot be masked; exclude it, or mask fields of its target"
    if inner := [other for other in others if other != path and starts_with(other, path)]:
        return f"{name} is masked as a whole, so the rule cannot treat {dotted(inner[0])!r} apart"
    return None
