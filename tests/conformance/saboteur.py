"""Makes a real upstream ignore a part of every request, as another release or database might.

A fault is steady: it meets the gateway's look-ups and probes just as it meets the caller's own request.
"""

import json
import re
from dataclasses import replace
from enum import Enum
from urllib.parse import parse_qsl, quote, urlencode

from .client import is_read
from .driver import Driver
from .model import TARGETS
from .operations import Request, Response

Pairs = list[tuple[str, str]]


class Fault(Enum):
    NONE = "nothing"
    FILTER = "the filter"
    FIRST_OF_AND = "the first of each AND"
    LAST_OF_AND = "the last of each AND"
    FIRST_OF_OR = "the first of each OR"
    LAST_OF_OR = "the last of each OR"
    ACROSS = "tests across a relation"
    NEGATION = "negations"
    EMBEDDED_FILTER = "the filter on embedded rows"
    SELECTION = "the selection"
    LIMIT = "the limit"

    @property
    def harms_filters(self) -> bool:
        return self not in (Fault.NONE, Fault.SELECTION, Fault.LIMIT)

    def members(self, is_and: bool, members: list) -> list:
        """What is left of a group."""
        first, last = (
            (Fault.FIRST_OF_AND, Fault.LAST_OF_AND) if is_and else (Fault.FIRST_OF_OR, Fault.LAST_OF_OR)
        )
        if len(members) < 2 or self not in (first, last):
            return members
        return members[1:] if self is first else members[:-1]

    def ignores(self, path: list[str], negated: bool) -> bool:
        """Whether every row passes this test."""
        is_link = path[0].removesuffix("Id") in TARGETS or "_via_" in path[0]
        crosses = is_link and path[1:] not in ([], ["id"], ["documentId"])
        return self is Fault.FILTER or {Fault.ACROSS: crosses, Fault.NEGATION: negated}.get(self, False)


class Saboteur:
    """Set it as a `Tap`'s `alter_request`. A subclass knows one query language."""

    selections: str  # Patterns for the names of parameters.
    limits: str

    def __init__(self, fault: Fault) -> None:
        self.fault = fault

    def __call__(self, request: Request) -> Request:
        path, _, query = request.target.partition("?")
        if (altered := self._altered(query)) != query:
            request = replace(request, target=f"{path}?{altered}")
        if request.body and is_read(request):  # An overridden GET has its query in a form.
            request = replace(request, body=self._altered(request.body.decode()).encode())
        return request

    def _altered(self, query: str) -> str:
        pairs = kept = parse_qsl(query, keep_blank_values=True)
        if self.fault.harms_filters:
            kept = self.with_filter_harmed(pairs)
        elif self.fault is not Fault.NONE:
            dropped = self.selections if self.fault is Fault.SELECTION else self.limits
            kept = [pair for pair in pairs if not re.fullmatch(dropped, pair[0])]
            kept += self.still_asked_for(pairs, kept)
        if sorted(kept) == sorted(pairs):
            return query
        return urlencode(kept, quote_via=quote)

    def still_asked_for(self, pairs: Pairs, kept: Pairs) -> Pairs:
        """What the dropped parameters said besides."""
        return []

    def with_filter_harmed(self, pairs: Pairs) -> Pairs:
        raise NotImplementedError

    def has_next_page(self, response: Response) -> bool:
        raise NotImplementedError


class Nested(Saboteur):
    """For a filter that is a tree of objects, in brackets or as JSON, on the list or on embedded rows."""

    filter_key: str

    def is_operator(self, key: str, path: list[str]) -> bool:
        raise NotImplementedError

    def with_filter_harmed(self, pairs):
        kept, trees = [], {}
        for name, value in pairs:
            match = re.fullmatch(rf"({self.filter_key}|.*?\[{self.filter_key}\])(\[.*\])?", name)
            if not match:
                kept.append((name, value))
            elif match[2]:
                node = trees.setdefault(match[1], {})
                *parents, last = match[2][1:-1].split("][")
                for key in parents:
                    node = node.setdefault(key, {})
                node[last] = (*node.get(last, ()), value)
            elif (harmed := self._harmed(tree := json.loads(value), [])) == tree:
                kept.append((name, value))
            else:
                kept.append((name, json.dumps(harmed)))
        for name, tree in trees.items():
            # Payload refuses a bulk write with no `where`. Ignoring one is worse, so all rows pass.
            is_ignored = self.fault is Fault.EMBEDDED_FILTER and name != self.filter_key
            kept += _in_brackets(name, ({} if is_ignored else self._harmed(tree, [])) or self.all_rows)
        return kept

    def _harmed(self, node: dict, path: list[str]) -> dict:
        """Empty if every row passes."""
        kept = {}
        for key, value in self.fault.members(True, list(node.items())):
            if key.lstrip("$") in ("and", "or"):
                value = self._harmed_group(key.endswith("and"), value, path)
            elif self.is_operator(key, path):
                if not self.fault.ignores(path or [""], bool(re.match(r"\$?(not(?!Null)|ne$)", key))):
                    kept[key] = value
                continue
            else:
                value = self._harmed(value, [*path, *key.split(".")])
            if value:
                kept[key] = value
        return kept

    def _harmed_group(self, is_and: bool, group: dict | list, path: list[str]) -> list:
        members = self.fault.members(is_and, list(group.values()) if isinstance(group, dict) else group)
        harmed = [self._harmed(member, path) for member in members]
        return [member for member in harmed if member] if is_and or all(harmed) else []


def _in_brackets(name: str, node: dict | list | tuple) -> Pairs:
    if isinstance(node, tuple):
        return [(name, value) for value in node]
    children = node.items() if isinstance(node, dict) else enumerate(node)
    return [pair for key, child in children for pair in _in_brackets(f"{name}[{key}]", child)]


class PayloadSaboteur(Nested):
    filter_key = "where"
    selections = r"(select|populate)\[.*"
    limits = r"limit|joins\[.*\]\[limit\]"
    # Not `id`, for which MongoDB takes "true" for a malformed ObjectId and finds nothing.
    all_rows = {"createdAt": {"exists": ("true",)}}  # noqa: RUF012

    def is_operator(self, key, path):
        return bool(path)

    def has_next_page(self, response):
        body = response.json()
        return body["hasNextPage"] or bool(body["nextPage"]) or body["totalPages"] > body["page"]


class StrapiSaboteur(Nested):
    filter_key = "filters"
    selections = r"(fields|.*\[fields\])(\[\d*\])?"
    limits = r"limit|pagination\[(limit|pageSize)\]"
    all_rows = {}  # noqa: RUF012

    def still_asked_for(self, pairs, kept):
        """`populate[org][fields]` also asks for `org`. Given a page and no size, 5.0.0 lists one row."""
        if "pagination[pageSize]" in dict(pairs).keys() - dict(kept).keys():
            return [("pagination[pageSize]", "25")]
        holders = dict.fromkeys(name.rpartition("[fields]")[0] for name, _ in pairs)
        return [(each, "true") for each in holders if each and not any(n.startswith(each) for n, _ in kept)]

    def is_operator(self, key, path):
        return key.startswith("$")

    def has_next_page(self, response):
        paging = response.json()["meta"]["pagination"]
        return paging["pageCount"] > paging["page"]


class PocketBaseSaboteur(Saboteur):
    selections = "fields"
    limits = "perPage"
    _TOKEN = re.compile(r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|&&|\|\||.""", re.DOTALL)

    def with_filter_harmed(self, pairs):
        return [
            (name, self._harmed(self._TOKEN.findall(value)) if name == "filter" and value else value)
            for name, value in pairs
        ]

    def _harmed(self, tokens: list[str]) -> str:
        """Empty if every row passes."""
        for joiner in ("||", "&&"):
            if len(members := _split(tokens, joiner)) > 1:
                harmed = [self._harmed(member) for member in self.fault.members(joiner == "&&", members)]
                return joiner.join(filter(None, harmed)) if joiner == "&&" or all(harmed) else ""
        text = "".join(tokens)
        if text.strip().startswith("("):
            inner = self._harmed(self._TOKEN.findall(text.strip()[1:-1]))
            return inner and f"({inner})"
        path = re.match(r"[\w.]*", text.strip())[0].split(".")
        return "" if self.fault.ignores(path, "!" in tokens) else text

    def has_next_page(self, response):
        return response.json()["totalPages"] > response.json()["page"]


def _split(tokens: list[str], joiner: str) -> list[list[str]]:
    """At each joiner outside parentheses."""
    members, depth = [[]], 0
    for token in tokens:
        depth += (token == "(") - (token == ")")
        if token == joiner and not depth:
            members.append([])
        else:
            members[-1].append(token)
    return members


class RestSaboteur(Saboteur):
    """Parameters are ANDed. The values of one that is repeated, or that ends in `__in`, are ORed."""

    selections = "fields"
    limits = "page_size|_limit"
    _NO_FILTER = re.compile("_.*|page|page_size|cursor|ordering|expand|fields")

    def with_filter_harmed(self, pairs):
        kept, filters = [], {}
        for name, value in pairs:
            if self._NO_FILTER.fullmatch(name):
                kept.append((name, value))
            else:
                filters.setdefault(name, []).extend(value.split(",") if name.endswith("__in") else [value])
        for name, values in self.fault.members(True, list(filters.items())):
            path = re.split(r"__|\.", re.sub(r"_+(in|ne|gte?|lte?|like)$", "", name))
            if not self.fault.ignores(path, name.endswith("_ne")):
                values = self.fault.members(name.endswith("_ne"), values)
                kept += [(name, each) for each in ([",".join(values)] if name.endswith("__in") else values)]
        return kept

    def has_next_page(self, response):
        body = response.json()
        return bool(body["next"]) if "next" in body else 'rel="next"' in response.headers.get("Link", "")


class WordPressSaboteur(Saboteur):
    """Parameters are ANDed, and the members of a list are ORed."""

    selections = "_fields"
    limits = "per_page"
    _NO_FILTER = re.compile("_.*|page|per_page|orderby|order|context|force|reassign")

    def __call__(self, request):
        """A long list of ids comes as JSON, and stays as it is."""
        return replace(super().__call__(replace(request, body=None)), body=request.body)

    def with_filter_harmed(self, pairs):
        kept = [pair for pair in pairs if self._NO_FILTER.fullmatch(pair[0])]
        for name, value in self.fault.members(True, [pair for pair in pairs if pair not in kept]):
            if name.endswith("__in"):
                value = json.dumps(self.fault.members(False, json.loads(value)))
            elif "__" not in name and name != "status":
                value = ",".join(self.fault.members(False, value.split(",")))
            if not self.fault.ignores([name], name.endswith(("exclude", "__ne"))):
                kept.append((name, value))
        return kept

    def has_next_page(self, response):
        return 'rel="next"' in response.headers.get("Link", "")


class JsonApiSaboteur(RestSaboteur):
    selections = r"fields\[.*"
    limits = r"page\[size\]"

    def with_filter_harmed(self, pairs):
        filters = [
            (name[7:-1].replace(".", "__"), value) for name, value in pairs if name.startswith("filter[")
        ]
        harmed = super().with_filter_harmed(filters)
        kept = [pair for pair in pairs if not pair[0].startswith("filter[")]
        return kept + [(f"filter[{name.replace('__', '.')}]", value) for name, value in harmed]

    def has_next_page(self, response):
        return bool(response.json()["links"]["next"])


SABOTEURS = {
    "payload": PayloadSaboteur,
    "pocketbase": PocketBaseSaboteur,
    "strapi": StrapiSaboteur,
    "wordpress": WordPressSaboteur,
    "rest": RestSaboteur,
    "tiny": RestSaboteur,
}


def saboteur_for(driver: Driver, fault: Fault) -> Saboteur:
    settings = driver.upstream_settings()
    return (JsonApiSaboteur if settings.get("preset") == "jsonapi" else SABOTEURS[settings["dialect"]])(fault)
