"""Keys of a description that do nothing without another one."""

from collections.abc import Iterator
from operator import attrgetter
from typing import Any

from gateway.dialects.base import Setup
from gateway.dialects.rest.resource import Resources

# A key, and those of which it needs one.
_NEEDS = {
    "sortable": ("sorting.param",),
    "sorting.order_param": ("sorting.param",),
    "sorting.any_field": ("sorting.param",),
    "paging.first_page": ("paging.page_param",),
    "paging.past_end": ("paging.page_param",),
    "paging.cursor_field": ("paging.cursor_param",),
    "paging.in_body.next_cursor": ("paging.cursor_param",),
    "paging.in_body.next": ("paging.page_param", "paging.offset_param", "paging.cursor_param"),
    "embedding.separator": ("embedding.param", "embedding.joins_param"),
    "envelope.keep": ("envelope.rows", "envelope.item"),
    "auth_routes.login_name": ("auth_routes.login",),
    "auth_routes.token": ("auth_routes.login", "auth_routes.refresh", "auth_routes.reset_password"),
}
_LISTS_ONLY = ("filterable", "sortable", "sorting", "paging", "search_param", "scan_rows")


def unused_options(setup: Setup, resources: Resources) -> Iterator[tuple[tuple[str, ...], str]]:
    for text, needed in _NEEDS.items():
        key = tuple(text.split("."))
        names = " or ".join(f"`{each.replace('.rows', '.list')}`" for each in needed)
        cause = f"`{text}` does nothing without {names}; add that, or remove this"
        idle = [name for name in resources if not any(attrgetter(n)(resources[name].style) for n in needed)]
        if len(idle) == len(resources) and _is_written(setup.options, key):
            yield ("upstream", *key), cause
        for name in idle:
            if _is_written(setup.collection_options[name], key):
                yield ("collections", name, *key), cause
    for name, resource in resources.items():
        for text in _LISTS_ONLY if resource.collection.is_global else ():
            if _is_written(setup.collection_options[name], (text,)):
                cause = f"`{text}` does nothing on a global, which has no list; remove it"
                yield ("collections", name, text), cause


def _is_written(options: Any, key: tuple[str, ...]) -> bool:
    """An empty value only takes back what a preset or `upstream` says."""
    for part in key:
        if part not in options.model_fields_set:
            return False
        options = getattr(options, part)
    return bool(options)
