"""One collection's description, checked and turned into look-up tables."""

from collections.abc import Mapping
from functools import cached_property
from typing import TypeAlias

from gateway.dialects.base import Setup
from gateway.dialects.layout import Envelope
from gateway.dialects.probe import FilterProbe
from gateway.dialects.rest.description import FIELD, NAME, described_api, described_collection
from gateway.errors import Reason, Refusal
from gateway.messages import Reply
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Id, Path, Row, as_integer, id_of, parse_path

FRAME = "_jsonapi"  # In a flat row: what its resource has beside the fields. No member has this name.

Parents: TypeAlias = Mapping[str, str]  # The value of each placeholder in a collection's path.


class ChildId(str):
    """The id of a row under a nested path, which can be looked up only together with its parents."""

    parents: Parents


def child_id(key: Id, parents: Parents) -> ChildId:
    child = ChildId(key)
    child.parents = parents
    return child


def native_id(key: str) -> Id:
    number = as_integer(key)
    return key if number is None or abs(number) >= 2**53 else number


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
    def __init__(self, collection: Collection, setup: Setup, probe: FilterProbe, peers: "Resources") -> None:
        """`peers` will hold every collection's resource."""
        self.peers = peers
        self.origin = setup.url
        self.api = api = described_api(setup.options)
        self.style = style = described_collection(api, setup.collection_options[collection.name])
        self.probe = probe
        self.collection = collection
        self.name = collection.name
        self.is_jsonapi = api.preset == "jsonapi"
        self.type = style.type or collection.name
        self.replacing_methods = {name for name, does in style.updates.items() if does == "replace"}
        self.file_path = split_path(style.file_path)
        self.look_up_query = list(style.look_up_params.items())
        self.headers = {"Accept": api.media_type}  # Also for look-ups, which must see what a caller is sent.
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
        separator, named = style.filtering.path_separator, style.sortable
        self.sorts_by_name = {
            named[key] if isinstance(named, dict) else separator.join(key_path(key)): key_path(key)
            for key in named
        }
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
        self.position_params = {
            paging.page_param,
            paging.offset_param,
            paging.end_param,
            paging.cursor_param,
        } - {""}
        self.paging_params = (self.position_params | {paging.size_param}) - {""}
        self.row_params = {style.select_param, style.embedding.param, style.embedding.joins_param} - {""}
        of_lists = {style.sorting.param, style.sorting.order_param, style.search_param} - {""}
        self.own_params = self.paging_params | self.row_params | of_lists

    @cached_property
    def targets(self) -> Mapping[Path, "Resource"]:
        return {path: self.peers[names[0]] for path, names in self.collection.links.items()}

    @cached_property
    def url_fields(self) -> Mapping[Path, "Resource"]:
        """The fields that hold URLs in place of ids, and whose rows those name."""
        own: dict[Path, Resource] = {self.id_path: self} if self.style.id_from == "url" else {}
        return {**own, **(self.targets if self.style.relations_as == "url" else {})}

    @cached_property
    def api_has_urls(self) -> bool:
        """Any collection counts, since these rows may embed it."""
        return any(each.url_fields for each in self.peers.values())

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

    def is_id(self, text: str) -> bool:
        """Whether a URL can name a row by this text."""
        if "/" in text and self.api.slashes_in_ids:
            return all(is_segment(piece) for piece in text.split("/") if piece)
        return is_segment(text)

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
                    fault = f"`filterable` names {operator!r}, which `filtering.operators` lacks"
                    raise ValueError(f"collection {self.name}: {fault}")
        return params


Resources: TypeAlias = Mapping[str, Resource]


def resources_of(setup: Setup, probe: FilterProbe) -> Resources:
    resources: dict[str, Resource] = {}
    for name, collection in setup.collections.items():
        resources[name] = Resource(collection, setup, probe, resources)
    return resources
