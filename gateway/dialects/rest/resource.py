"""One collection's description, checked and turned into look-up tables."""

from collections.abc import Mapping
from typing import TypeAlias

from gateway.dialects.base import Setup
from gateway.dialects.layout import Envelope
from gateway.dialects.probe import FilterProbe
from gateway.dialects.rest.description import FIELD, NAME, described_api, described_collection
from gateway.errors import Reason, Refusal
from gateway.messages import Reply
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Id, Path, Row, dotted, id_of, parse_path

Parents: TypeAlias = Mapping[str, str]  # The value of each placeholder in a collection's path.


class ChildId(str):
    """The id of a row under a nested path, which can be looked up only together with its parents."""

    parents: Parents


def child_id(key: Id, parents: Parents) -> ChildId:
    child = ChildId(key)
    child.parents = parents
    return child


def placeholder(segment: str) -> str | None:
    return segment[1:-1] if segment.startswith("{") and segment.endswith("}") else None


def key_path(key: str) -> Path:
    return parse_path(key) if key else ()


def split_path(path: str) -> tuple[str, ...]:
    return tuple(segment for segment in path.split("/") if segment)


def is_segment(text: str) -> bool:
    """Whether every server takes the text, once encoded, for one step down."""
    return text not in ("", ".", "..") and "/" not in text and "\\" not in text and text.isprintable()


class Resource:
    """Raises ValueError for a description that contradicts itself."""

    def __init__(self, collection: Collection, setup: Setup, probe: FilterProbe) -> None:
        self.api = api = described_api(setup.options)
        self.style = style = described_collection(api, setup.collection_options[collection.name])
        self.probe = probe
        self.collection = collection
        self.name = collection.name
        self.passed_params = setup.params
        self.id_path = (style.id_field,)
        self.pattern = split_path(collection.url_path or f"{api.base_path}/{collection.name}")
        self.parent_fields = tuple(name for part in self.pattern if (name := placeholder(part)))
        self.slash = ("",) if style.trailing_slash or (collection.url_path or "").endswith("/") else ()
        self.list_path = key_path(style.envelope.rows)
        self.item_path = key_path(style.envelope.item)
        self.kept_paths = [key_path(key) for key in style.envelope.keep if key]
        problem = f"The list of {self.name} is not where `envelope.list` says."
        self.any_list = Envelope(self.list_path, (list,), problem=problem)
        self.inline = frozenset(map(key_path, style.inline))
        self.sortable = frozenset(map(key_path, style.sortable))
        self.operators = {name: text for name, text in style.filtering.operators.items() if text}
        self.params_by_filter = self._declared_filters()
        self.filters_by_param = {param: spelled for spelled, param in self.params_by_filter.items()}
        # Where a document is embedded beside its id: `user`, with the field `userId`.
        self.foreign_keys = {
            path[0]: key
            for path in collection.relations
            if len(path) == 1
            and (key := style.embedding.foreign_key.replace(NAME, path[0])) != path[0]
            and (key,) in collection.relations
        }
        paging = style.paging
        self.paging_params = frozenset(
            {paging.page_param, paging.size_param, paging.offset_param, paging.end_param} - {""}
        )
        self.own_params = self.paging_params | {
            *(style.sorting.param, style.sorting.order_param, style.search_param, style.select_param),
            *(style.embedding.param, style.embedding.joins_param),
        } - {""}
        self._check()

    def param(self, path: Path, operator: str) -> str:
        return self.params_by_filter.get((path, operator)) or self._spelled(path, operator)

    def stored_relations_to(self, name: str) -> list[Path]:
        relations = self.collection.relations
        return [path for path in relations if relations[path] == (name,) and path[0] not in self.foreign_keys]

    def url(self, parents: Parents, key: Id | None = None) -> tuple[str, ...]:
        segments = self.pattern
        if self.parent_fields:
            if any(name not in parents for name in self.parent_fields):
                message = f"Rows of {self.name} can be reached only through their {self.parent_fields[0]}."
                raise Refusal(Reason.UNSUPPORTED, message)
            segments = tuple(parents[name] if (name := placeholder(part)) else part for part in segments)
        return (*segments, *(() if key is None else (str(key),)), *self.slash)

    def auth_url(self, path: str) -> tuple[str, ...]:
        return (*split_path(path), *(("",) if self.style.trailing_slash or path.endswith("/") else ()))

    def key(self, row: Row, parents: Parents) -> Id | None:
        key = id_of(row, self.style.id_field)
        return child_id(key, parents) if self.parent_fields and key is not None else key

    def rows_in(self, reply: Reply) -> list[Row]:
        return self.any_list.rows_in(reply.data)

    def _spelled(self, path: Path, operator: str) -> str:
        return self.operators[operator].replace(FIELD, self.style.filtering.path_separator.join(path))

    def _declared_filters(self) -> dict[tuple[Path, str], str]:
        params = {}
        for field, operators in self.style.filterable.items():
            path = parse_path(field)
            for operator in operators:
                if isinstance(operators, dict):
                    params[path, operator] = operators[operator]
                elif operator in self.operators:
                    params[path, operator] = self._spelled(path, operator)
                else:
                    raise self._fault(f"`filterable` names {operator!r}, which `filtering.operators` lacks")
        return params

    def _check(self) -> None:
        paging = self.style.paging
        if not self.pattern or not all(map(is_segment, self.pattern)):
            raise self._fault("`path` needs at least one segment, and no dot segment")
        if any(("{" in part or "}" in part) and not placeholder(part) for part in self.pattern):
            raise self._fault("a {field} in `path` must be a whole segment")
        if self.parent_fields and self.collection.is_global:
            raise self._fault("the `path` of a global cannot hold a {field}")
        for path, targets in self.collection.links.items():
            if len(targets) > 1:
                raise self._fault(
                    f"{dotted(path)} has several targets, and an id does not say which is meant"
                )
        if paging.default_size is None and (
            paging.page_param or (self.paging_params and not paging.optional)
        ):
            raise self._fault("`paging` needs `default_size`")
        if not self.list_path and any(dict(paging.in_body).values()):
            raise self._fault("`paging.in_body` needs `envelope.list`")
        if self.style.filtering.member_regex and "regex" not in self.operators:
            raise self._fault("`filtering.member_regex` needs the operator regex")
        if len(self.filters_by_param) < len(self.params_by_filter) or self.own_params & {
            *self.filters_by_param
        }:
            raise self._fault("one parameter is described as two things")
        if judged := sorted(self.passed_params & {*self.own_params, *self.filters_by_param}):
            raise self._fault(f"`params` cannot pass {judged[0]} unjudged, since the description names it")

    def _fault(self, text: str) -> ValueError:
        return ValueError(f"collection {self.name}: {text}")


Resources: TypeAlias = Mapping[str, Resource]


def resources_of(setup: Setup, probe: FilterProbe) -> Resources:
    return {name: Resource(collection, setup, probe) for name, collection in setup.collections.items()}
