"""Reads a list's query string, such as `views_gte=40&_sort=title&_page=2`."""

import re

from gateway.dialects.filters import FilterBudget
from gateway.errors import Reason, Refusal, malformed
from gateway.messages import Pairs
from gateway.policy.model.conditions import NativeFilter, all_of
from gateway.policy.query.operation import Query

_FIELD = "[A-Za-z][A-Za-z0-9]*"
_FILTER = re.compile(f"(?!q$|callback$)({_FIELD})(|_ne|_gte|_lte)")  # `q` searches; `callback` is JSONP.
_OPTIONS = {
    "_page": re.compile("[0-9]{1,9}"),
    "_limit": re.compile("[0-9]{1,9}"),
    "_sort": re.compile(f"{_FIELD}(,{_FIELD})*"),
    "_order": re.compile("(asc|desc)(,(asc|desc))*"),
}


def parse_query(pairs: Pairs, budget: FilterBudget) -> tuple[Query, dict[str, str]]:
    """What the policy must judge, and the options for paging and order."""
    options: dict[str, str] = {}
    filters: dict[tuple[str, str], list[str]] = {}
    for name, value in pairs:
        if name in _OPTIONS:
            if not _OPTIONS[name].fullmatch(value):
                raise malformed(f"The value of {name} is not valid.")
            options[name] = value
        elif match := _FILTER.fullmatch(name):
            budget.spend()
            filters.setdefault((match[1], match[2]), []).append(value)
        else:
            raise Refusal(Reason.UNSUPPORTED, "A list takes only plain filters, paging and a sort.")
    terms = [NativeFilter((field,), suffix, tuple(values)) for (field, suffix), values in filters.items()]
    sort = tuple((field,) for field in options.get("_sort", "").split(",") if field)
    return Query(all_of(terms), sort), options
