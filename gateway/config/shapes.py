"""Checks values against a model, and says what is wrong in the routes file's own terms."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from types import UnionType
from typing import Annotated, Any, ClassVar, TypeVar, Union, get_args, get_origin

from pydantic import (
    BaseModel,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)
from pydantic.json_schema import SkipJsonSchema
from pydantic_core import ErrorDetails

from gateway.config.problems import Location, Report, did_you_mean

T = TypeVar("T")
OptionModels = Mapping[Any, type[BaseModel]]  # For each SectionWithOptions, the model of its options.

_BRANCH = "\0"  # Marks the name of a union's branch in an error's location.
_OPTIONS = _BRANCH + "options"
_NULL = "null is not allowed here; give a value or remove the key"
_CAUSES = {
    "bool_type": "expected true or false",
    "dict_type": "expected a mapping",
    "model_type": "expected a mapping",
    "list_type": "expected a list",
    "tuple_type": "expected a list",
    "string_type": "expected text; quote a value that looks like a number or like true or false",
    "string_too_short": "must not be empty",
    "too_short": "must not be empty",
}


class Section(BaseModel):
    """A mapping with known keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True)

    key_noun: ClassVar[str] = "key"

    @field_validator("*", mode="before")
    @classmethod
    def _refuse_null(cls, value: Any) -> Any:
        # Falling back to the default would turn `filter: null` into every row.
        if value is None:
            raise ValueError(_NULL)
        return value


class SectionWithOptions(Section):
    """A mapping in which a dialect's own keys sit beside the common ones. They become `options`."""

    options: SkipJsonSchema[Any] = Field(None, validation_alias=_OPTIONS)

    @model_validator(mode="before")
    @classmethod
    def _gather_options(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        own = {key: value for key, value in data.items() if key not in _keys(cls) and value is not None}
        return {**{key: data[key] for key in data if key not in own}, _OPTIONS: own}

    @field_validator("options")
    @classmethod
    def _validate_options(cls, own: Any, info: ValidationInfo) -> Any:
        return (info.context or {})[cls].model_validate(own)


def branch(kind: type) -> Tag:
    """Marks the member of a union that takes values of this JSON type."""
    return Tag(_BRANCH + kind.__name__)


def by_type(expected: str) -> Discriminator:
    """Picks a union's member by the value's JSON type, so that a mistake gives one error."""
    return Discriminator(
        lambda value: _BRANCH + type(value).__name__,
        custom_error_type="shape",
        custom_error_message=f"expected {expected}",
    )


def validate(shape: type[T], data: Any, report: Report, options: OptionModels | None = None) -> T:
    """The data as the shape, less whatever is wrong with it, so that later checks can add their problems.

    Raises ConfigError when too little is left to go on with.
    """
    adapter = TypeAdapter(shape)
    data = deepcopy(data)
    first_pass = True
    while True:
        try:
            return adapter.validate_python(data, context=options)
        except ValidationError as failure:
            errors = failure.errors(include_url=False)
        if first_pass:
            for error in errors:
                _explain(shape, options or {}, error, report)
            first_pass = False
        if not any([_discard(data, error, report) for error in errors]):  # noqa: C419 (each has an effect)
            raise report.error()


def _location(error: ErrorDetails) -> Location:
    parts = error["loc"]
    # pydantic adds marks of its own, but an unknown key is the user's, whatever it looks like.
    own = parts[-1:] if error["type"] == "extra_forbidden" else ()
    before = parts[: len(parts) - len(own)]
    return (*(part for part in before if part != "[key]" and not str(part).startswith(_BRANCH)), *own)


def _explain(shape: Any, options: OptionModels, error: ErrorDetails, report: Report) -> None:
    path = _location(error)
    if error["type"] == "extra_forbidden":
        models = [found for found in _types_at(shape, options, path[:-1]) if _is_model(found)]
        known = [key for model in models for key in _keys(model)]
        name = str(path[-1])
        hint = did_you_mean(name, known) or f"; expected one of: {', '.join(known)}"
        noun = getattr(models[0], "key_noun", "key") if models else "key"
        report.add(path, _NULL if name in known else f"unknown {noun} {name!r}{hint}")
    elif error["type"] == "missing":
        report.add(path[:-1], f"the key {path[-1]!r} is missing")
    elif error["type"] == "literal_error":
        choices = [choice for found in _types_at(shape, options, path) for choice in get_args(found)]
        hint = did_you_mean(str(error["input"]), [choice for choice in choices if isinstance(choice, str)])
        report.add(path, f"expected {error['ctx']['expected']}{hint if len(choices) > 1 else ''}")
    else:
        report.add(path, _CAUSES.get(error["type"]) or error["msg"].removeprefix("Value error, "))


def _discard(data: Any, error: ErrorDetails, report: Report) -> bool:
    """Takes out the nearest key that holds the error. List items stay, so that indexes keep their lines."""
    path = _location(error)
    if error["type"] == "missing":
        path = path[:-1]
    while path and isinstance(path[-1], int):
        path = path[:-1]
    if not path:
        return False
    try:
        holder = data
        for key in path[:-1]:
            holder = holder[key]
        # A broken role or collection keeps its name, since others refer to it.
        if path[:-1] in (("roles",), ("collections",)) and holder[path[-1]] != {}:
            holder[path[-1]] = {}
        else:
            del holder[path[-1]]
    except (LookupError, TypeError):
        return False
    report.mute(path[:-1] if len(path) > 2 else path)
    return True


def _is_model(annotation: Any) -> bool:
    return isinstance(annotation, type) and issubclass(annotation, BaseModel)


def _keys(model: type[BaseModel]) -> dict[str, Any]:
    fields = model.model_fields.items()
    return {
        field.alias or name: field.annotation for name, field in fields if field.validation_alias != _OPTIONS
    }


def _types_at(annotation: Any, options: OptionModels, path: Location) -> Iterator[Any]:
    """Every type that the value at the path may have."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if _is_model(annotation) and annotation in options:
        yield from _types_at(options[annotation], options, path)
    if origin in (Annotated, Union, UnionType):
        for member in arguments[:1] if origin is Annotated else arguments:
            yield from _types_at(member, options, path)
    elif not path:
        yield annotation
    elif origin is dict:
        yield from _types_at(arguments[1], options, path[1:])
    elif origin in (list, tuple) and isinstance(path[0], int):
        yield from _types_at(arguments[0], options, path[1:])
    elif _is_model(annotation) and path[0] in _keys(annotation):
        yield from _types_at(_keys(annotation)[str(path[0])], options, path[1:])
