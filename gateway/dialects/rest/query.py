"""Reads a caller's query parameters as the description explains them. The rest are dropped, and named."""

import re

from gateway.dialects import brackets
from gateway.dialects.filters import FilterBudget
from gateway.dialects.rest.description import FIELD
from gateway.dialects.rest.paging import read_window
from gateway.dialects.rest.resource import Resource, key_path
from gateway.dialects.rest.routes import UNSUPPORTED
from gateway.dialects.rest.state import Params, Relationship, State
from gateway.errors import malformed
from gateway.limits import Limits
from gateway.messages import Pairs
from gateway.policy.model.conditions import Condition, NativeFilter, all_of
from gateway.policy.model.values import Path
from gateway.policy.plan import UnsupportedPath
from gateway.policy.query.operation import EVERYTHING, Kind, Operation, Query

UNDER = "is the parent"  # The operator of the condition that a nested route stands for.

MAX_INCLUDE_DEPTH = 16

_FIELDSET = re.compile(r"fields\[([^\[\]]+)\]")
_LIST_SUFFIX = re.compile(r"\[[0-9]*\]$")
# Nothing that an API might trim, split or read as an index.
_FIELD_NAME = re.compile(r"[\w@$][\w@$:-]*( [\w@$:-]+)*")


def read_query(
    operation: Operation[State], resource: Resource, pairs: Pairs, limits: Limits
) -> tuple[Query, Params]:
    style = resource.style
    own: Pairs = []
    sent: dict[str, list[str]] = {}
    for name, value in pairs:
        if resource.passed_params and brackets.root_of(name) in resource.passed_params:
            own.append((name, value))
        elif name and name not in style.drop_params:
            is_literal = name in resource.filters_by_param or not style.filtering.repeat
            sent.setdefault(name if is_literal else _LIST_SUFFIX.sub("", name), []).append(value)
    fieldsets = _take_fieldsets(sent, own) if resource.is_jsonapi else {}
    if named := operation.native.relationship:
        _start_includes_at(named, sent)
    embeds = [] if operation.kind is Kind.DELETE else _embeds(resource, sent)
    selected = _single(sent, style.select_param)
    select = frozenset(name.strip() for name in selected.split(",")) if selected else None
    if operation.kind in (Kind.CREATE, Kind.UPDATE, Kind.DELETE):  # The API might have acted on them.
        operation.left_out.update((name,) for name in sent.keys() - resource.own_params)
    elif operation.kind is Kind.GET:
        operation.ignored_params.update(sent.keys() - resource.row_params)
    if operation.kind is not Kind.LIST:
        return EVERYTHING, Params(own, embeds, select, fieldsets)
    where, understood = _filters(resource, operation.native.under, sent, FilterBudget(limits))
    operation.ignored_params.update(sent.keys() - dict(understood))
    paging = {name: _single(sent, name) for name in sent if name in resource.paging_params}
    window = read_window(style.paging, paging)
    sort, ordering = _sort(resource, sent)
    if not sort and style.paging.cursor_field:
        sort = (key_path(style.paging.cursor_field),)
    if search := _single(sent, style.search_param):
        ordering.append((style.search_param, search))
    params = Params([*own, *understood], embeds, select, fieldsets, ordering, window)
    return Query(where, sort, search=bool(search)), params


def _take_fieldsets(sent: dict[str, list[str]], own: Pairs) -> dict[str, frozenset[str]]:
    """JSON:API's `fields[notes]=title`. The gateway selects by itself, so that rules see whole rows."""
    fieldsets = {}
    for name in list(sent):
        if match := _FIELDSET.fullmatch(name):
            fieldsets[match[1]] = frozenset(_single(sent, name).split(","))
            own.append((name, sent.pop(name)[0]))
    return fieldsets


def _start_includes_at(named: Relationship, sent: dict[str, list[str]]) -> None:
    """`/notes/1/owner?include=org` is answered from `/notes/1?include=owner,owner.org`."""
    if named.is_linkage and "include" in sent:
        raise malformed("`include` works on the related resources, not on the relationship.")
    if not named.is_linkage:
        further = [f"{named.name}.{path}" for path in _single(sent, "include").split(",") if path]
        sent["include"] = [",".join([named.name, *further])]


def _filters(
    resource: Resource, under: tuple[str, str] | None, sent: dict[str, list[str]], budget: FilterBudget
) -> tuple[Condition, Pairs]:
    """With every parameter that the description explains."""
    terms = [NativeFilter((under[0],), UNDER, under[1])] if under else []
    understood: Pairs = []
    for name, values in sent.items():
        if name not in resource.own_params:
            spelled = _filter_named(resource, name)
            if spelled is None:
                continue
            for _ in values:
                budget.spend()
            terms.append(NativeFilter(*spelled, tuple(values)))
        understood += [(name, value) for value in values]
    return all_of(terms), understood


def _single(sent: dict[str, list[str]], name: str) -> str:
    values = sent.get(name, [""])
    if len(values) > 1:
        raise malformed(f"The parameter {name} is given more than once.")
    return values[0]


def _filter_named(resource: Resource, name: str) -> tuple[Path, str] | None:
    declared = resource.filters_by_param.get(name)
    if declared or not resource.style.filtering.any_field:
        return declared
    for operator, template in sorted(resource.operators.items(), key=lambda entry: -len(entry[1])):
        before, _, after = template.partition(FIELD)
        if name.startswith(before) and name.endswith(after) and len(name) > len(before) + len(after):
            path = _field_path(resource, name[len(before) : len(name) - len(after)], "a filter")
            _refuse_crossing(resource, path)
            return path, operator
    return None


def _field_path(resource: Resource, text: str, where: str) -> Path:
    path = tuple(text.split(resource.style.filtering.path_separator))
    if not all(map(_FIELD_NAME.fullmatch, path)):
        raise malformed(f"The name of a field in {where} is empty, or holds a bracket or other punctuation.")
    return path


def _refuse_crossing(resource: Resource, path: Path) -> None:
    """An API that filters on any stored field knows nothing of the rows beyond one."""
    collection = resource.collection
    hop = collection.hop(path)
    if hop and (hop.rest or hop.relation in collection.joins or path[0] in resource.foreign_keys):
        raise UnsupportedPath(path, UNSUPPORTED["Queries across a relation"])


def _sort(resource: Resource, sent: dict[str, list[str]]) -> tuple[tuple[Path, ...], Pairs]:
    sorting = resource.style.sorting
    text = _single(sent, sorting.param)
    if not text:
        return (), []
    paths = []
    for entry in text.split(","):
        sign = "-" if entry.startswith("-") else ""
        name = entry.removeprefix(sign)
        if (path := resource.sorts_by_name.get(name)) is None:
            path = _field_path(resource, name, sorting.param)
            if not sorting.any_field:
                raise UnsupportedPath(path, "the routes file does not list it under `sortable`")
            _refuse_crossing(resource, path)
        paths.append(path)
    ordering = [(sorting.param, text)]
    if orders := _single(sent, sorting.order_param):
        if not all(order in ("asc", "desc", "") for order in orders.lower().split(",")):
            raise malformed(f"{sorting.order_param} takes asc or desc for each field.")
        ordering.append((sorting.order_param, orders))
    return tuple(paths), ordering


def _embeds(resource: Resource, sent: dict[str, list[str]]) -> Pairs:
    embedding, pairs = resource.style.embedding, []
    for param in dict.fromkeys((embedding.param, embedding.joins_param)):
        for value in sent.get(param, ()):
            names = [
                name
                for name in (value.split(embedding.separator) if embedding.separator else [value])
                if name
            ]
            for name in names:
                if resource.is_jsonapi and name.count(".") >= MAX_INCLUDE_DEPTH:
                    raise malformed(f"A path in {param} may have at most {MAX_INCLUDE_DEPTH} steps.")
                if not _is_embeddable(resource, tuple(name.split(".")), param):
                    raise UnsupportedPath((name,), UNSUPPORTED["Undeclared embedding"], "embed", param)
            pairs += [(param, embedding.separator.join(names))] if names else []
    return pairs


def _is_embeddable(resource: Resource, path: Path, param: str) -> bool:
    embedding, hop = resource.style.embedding, resource.collection.hop(path)
    if hop is None:
        return False
    is_join = hop.relation in resource.collection.joins
    if param != ((is_join and embedding.joins_param) or embedding.param):
        return False
    if embedding.foreign_key:
        return len(path) == 1 and (is_join or path[0] in resource.foreign_keys)
    return not hop.rest or _is_embeddable(resource.targets[hop.relation], hop.rest, param)
