"""Fields that an upstream works out from others, as a slug from a title."""

from collections.abc import Iterable
from functools import lru_cache

from gateway.policy.model.conditions import ALL_ROWS, Condition, all_of, any_of
from gateway.policy.model.fields import ALL_FIELDS, NO_FIELDS, FieldSet
from gateway.policy.model.schema import ANY_FIELD, Conventions
from gateway.policy.model.values import Path


@lru_cache(maxsize=4096)
def following_sources(
    fields: FieldSet, named: tuple[Path, ...], conventions: Conventions, is_read: bool
) -> FieldSet:
    """Grants a derived field only where its sources are granted, unless the rule names it.

    For a write that holds only of two fields that derive from each other, which are one value.
    """
    result, by_name = fields, {*(path[0] for path in named), *fields.conditional}
    for name, sources in conventions.sources.items():
        if name not in by_name and fields.may_grant(name):
            listed: Iterable[str] = sources
            if not is_read:
                listed = [source for source in sources if name in conventions.sources.get(source, ())]
            elif ANY_FIELD in sources:
                listed = [key for key, child in fields.named.items() if child is NO_FIELDS]
            result = result.when((name,), all_of(_granted(fields, source) for source in listed))
    return result


def _granted(fields: FieldSet, name: str) -> Condition:
    if fields.grants((name,)):
        return ALL_ROWS
    return any_of(condition for condition, more in fields.conditional.get(name, ()) if more is ALL_FIELDS)
