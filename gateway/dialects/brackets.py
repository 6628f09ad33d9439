"""Query strings in the bracket notation of the `qs` package: `where[or][0][id][in][]=1`.

Where `qs` would guess, or silently drop what is past its limits, this refuses.
"""

import re
from collections.abc import Iterator
from typing import Any

from gateway.errors import malformed, over_limit
from gateway.messages import Pairs

_KEY = re.compile(r"([^\[\]]*)((?:\[[^\[\]]*\])*)")
_MAX_BRACKETS = 64


def root_of(key: str) -> str:
    """The parameter that a key belongs to: `where` for `where[a]` and for `[where][a]`."""
    return key.removeprefix("[").partition("[")[0].partition("]")[0]


def parse(pairs: Pairs) -> dict[str, Any]:
    """Objects, lists and strings. A repeated key is a list; `a[]` with no value is an empty one."""
    tree: dict[str, Any] = {}
    for key, value in pairs:
        *parents, last = _segments(key)
        append = last == "" and bool(parents)
        if append:
            last = parents.pop()
        node = tree
        for segment in parents:
            node = node.setdefault(segment if node is tree else segment or "0", {})
            if type(node) is not dict:
                raise _conflict(key)
        if last not in node:
            node[last] = ([value] if value else []) if append else value
        elif type(node[last]) is dict:
            raise _conflict(key)
        elif type(node[last]) is list:
            node[last].append(value)
        else:
            node[last] = [node[last], value]
    return {name: _with_lists(value) for name, value in tree.items()}


def flatten(key: str, value: Any) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict):
        for name, child in value.items():
            if "[" in name or "]" in name:
                raise malformed(f"A name inside {root_of(key)} holds a bracket.")
            yield from flatten(f"{key}[{name}]", child)
    elif isinstance(value, list | tuple):
        for position, child in enumerate(value):
            yield from flatten(f"{key}[{position}]", child)
    else:
        yield key, ("true" if value else "false") if isinstance(value, bool) else str(value)


def _segments(key: str) -> list[str]:
    match = _KEY.fullmatch(key)
    if match is None:
        raise malformed(f"The brackets of the parameter {root_of(key)} do not pair up.")
    name, brackets = match.groups()
    segments = ([name] if name or not brackets else []) + (brackets[1:-1].split("][") if brackets else [])
    if len(segments) > _MAX_BRACKETS:
        raise over_limit(f"The nesting of {root_of(key)}", "filter_depth", _MAX_BRACKETS, status=414)
    return segments


def _with_lists(node: Any) -> Any:
    if type(node) is not dict:
        return node
    if all(key.isascii() and key.isdigit() and len(key) < 10 for key in node):
        return [_with_lists(node[key]) for key in sorted(node, key=int)]
    return {key: _with_lists(child) for key, child in node.items()}


def _conflict(key: str) -> Exception:
    return malformed(f"The parameter {root_of(key)} is given both as a value and with brackets.")
