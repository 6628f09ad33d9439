"""Takes out of a survey the names that a routes file cannot hold."""

from gateway.config.paths import field_path
from gateway.config.problems import Report
from gateway.dialects import dialect_class
from gateway.dialects.base import Traits
from gateway.dialects.discovery import FoundCollection, Survey
from gateway.policy.model.values import Path, dotted

_MAX_LENGTH = 200


def drop_unusable(survey: Survey, dialect: str) -> dict[str, list[str]]:
    """Returns, for each collection that stays, the fields that it lost."""
    for name in [name for name in survey.collections if not _is_collection(name, dialect)]:
        del survey.collections[name]
        survey.notes.append(f"The collection {name[:_MAX_LENGTH]!r} is left out: no routes file can name it.")
    return {name: _drop_fields(found, survey) for name, found in survey.collections.items()}


def _drop_fields(found: FoundCollection, survey: Survey) -> list[str]:
    own = {path: field for path, field in found.fields.items() if not found.is_data(path)}
    found.fields = {path: field for path, field in own.items() if _is_path(path)}
    for field in found.fields.values():
        field.targets = tuple(target for target in field.targets if target in survey.collections)
    found.blocks = {
        (name, path): relation
        for (name, path), relation in found.blocks.items()
        if _is_path((name, *path)) and set(relation.targets) <= survey.collections.keys()
    }
    lost = [
        path for path in own if path not in found.fields and (len(path) == 1 or path[:-1] in found.fields)
    ]
    if "filterable" in found.options:
        listed = found.options["filterable"]
        found.options["filterable"] = {name: listed[name] for name in listed if (name,) in found.fields}
    return [dotted(path)[:_MAX_LENGTH] for path in lost]


def _is_path(path: Path) -> bool:
    return (
        len(dotted(path)) <= _MAX_LENGTH
        and field_path(dotted(path), (), Report()) == path
        and "${" not in dotted(path)
    )


def _is_collection(name: str, dialect: str) -> bool:
    if (
        name in ("", ".", "..")
        or len(name) > _MAX_LENGTH
        or not name.isprintable()
        or set(name) & set("/\\?# {}")
    ):
        return False
    kind = dialect_class(dialect)
    try:
        kind.conventions(
            kind.upstream_options(), Traits(name, False, False, False, False, kind.collection_options())
        )
    except ValueError:
        return False
    return True
