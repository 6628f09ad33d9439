"""`_links` and `_embedded`: each link repeats a field of its row, and may come with its documents."""

import re
from functools import cache, partial
from typing import Any, NamedTuple
from urllib.parse import unquote

from gateway.dialects.wordpress.conventions import EMBEDDED, LINKS
from gateway.dialects.wordpress.site import Site, as_row
from gateway.dialects.wordpress.state import State
from gateway.policy.model.conditions import implies
from gateway.policy.model.schema import Collection, Schema
from gateway.policy.model.values import UNKNOWN, Row, as_list
from gateway.policy.plan import Plan
from gateway.policy.query.operation import Stage, View
from gateway.policy.read.embedded import Embedding, Leaves, Link, Visit

_ABSENT = object()
_BY_PARAMETER = re.compile(r"[^?]*\?rest_route=([^&]*)&?(.*)")
_COLLECTION = re.compile(r"/wp/v2/([^/?]+)")
_HARMLESS = re.compile(r"self|collection|about|curies|wp:(attachment|post_type|action-.*)")
_ABOUT_HISTORY = ("version-history", "predecessor-version")
_FIELDS = {
    **{name: name for name in ("author", "replies", "children", "parent")},
    **{"wp:featuredmedia": "featured_media", "in-reply-to": "parent", "wp:attached-to": "post"},
}
_INVERSES = {"replies": "post", "children": "parent"}
# A revision has values of its own for these, where a rule means the post's.
_OF_REVISION = ("id", "author", "parent", "slug", "guid", "date", "date_gmt", "modified", "modified_gmt")


def api_route(url: str) -> str | None:
    """`/wp/v2/comments?post=7`, for a URL of the REST API in either spelling."""
    site, root, route = url.partition("/wp-json/")
    if root and "?" not in site:
        return f"/{route}"
    match = _BY_PARAMETER.fullmatch(url)
    return match and unquote(match[1]) + (match[2] and f"?{match[2]}")


def shows_link(plan: Plan, collection: Collection) -> bool:
    """Whether `link` is readable on every readable row."""
    rows, showing = plan.readable_rows(collection), plan.readable_rows(collection, paths=[("link",)])
    return rows is not None and showing is not None and implies(rows, showing)


class _Entry(NamedTuple):
    relation: str
    link: Row
    field: str | None  # The link shows only where this does.
    value: Any  # The field's, which a mask would replace.
    target: str | None
    holder: Row  # Has what is embedded for the link, if anything is, under "held".


class Links(Embedding):
    """A row may lack a field that a link repeats. It is lent one, and pruning shows if that is readable."""

    def __init__(self, plan: Plan[State], rows: list[Row], site: Site) -> None:
        self._plan = plan
        self._schema = site.setup.collections
        self._entries: dict[int, list[_Entry]] = {}
        self._rows: list[tuple[Row, str | None]] = []
        self._lent: list[tuple[Row, str, Any]] = []
        self._masked: list[tuple[Row, str, Row]] = []  # A text keeps its shape, `{"rendered": ...}`.
        self._may_stay = cache(partial(_may_stay, plan, self._schema))
        resource = site.resources.get(plan.collection.name)
        for row in rows:
            for name in _OF_REVISION if plan.operation.native.tail else ():
                if name in row:
                    self._lent.append((row, name, row[name]))
                    row[name] = UNKNOWN
            self._ready(row, plan.collection.name, resource is not None and resource.kind == "term")

    def _lend(self, row: Row, name: str, value: Any) -> None:
        if name not in row:
            self._lent.append((row, name, _ABSENT))
            row[name] = value

    def _ready(self, row: Row, name: str | None, is_term: bool) -> None:
        if is_term:  # The rules cannot tell a custom taxonomy from a post type, which has drafts.
            self._lend(row, "status", None)
        self._rows.append((row, name))
        self._entries[id(row)] = []
        embedded, entries = as_row(row.get(EMBEDDED)), self._entries[id(row)]
        for relation, links in as_row(row.get(LINKS)).items():
            if relation not in embedded and self._may_stay(relation, name):  # Most links are of this kind.
                entries += [_Entry(relation, link, None, None, None, {}) for link in as_list(links)]
                continue
            # WordPress embeds one value for each link, in the same order.
            held = as_list(embedded.get(relation, []))
            for at, link in enumerate(links if _is_rows(links) else ()):
                self._add(row, name, relation, link, {"held": _without_error(held[at])} if held[at:] else {})

    def _add(self, row: Row, name: str | None, relation: str, link: Row, holder: Row) -> None:
        base = _COLLECTION.match(api_route(str(link.get("href"))) or "")
        target, parent = base[1] if base else None, "post" if name == "comments" else "parent"
        field = target if relation == "wp:term" else parent if relation == "up" else _FIELDS.get(relation)
        if field:
            self._lend(row, field, UNKNOWN)
        elif not self._may_stay(relation, name):
            return
        declared = target if target in self._schema else None
        self._entries[id(row)].append(_Entry(relation, link, field, row.get(field or ""), declared, holder))
        for document in _documents(holder):
            self._ready(document, target, "taxonomy" in document and "type" not in document)

    def find(self, rows: list[Row], visit: Visit) -> None:
        for row in rows:
            for name, mask in visit.fields.masks.items():
                if (name, "raw") in visit.collection.conventions.spellings and type(row.get(name)) is dict:
                    texts = {part: row[name][part] for part in ("raw", "rendered") if part in row[name]}
                    self._masked.append((row, name, {part: mask.apply(text) for part, text in texts.items()}))
            for entry in self._entries[id(row)]:
                documents, field = _documents(entry.holder) if entry.holder else [], entry.field
                if documents and (field is None or visit.fields.may_grant(field)):
                    link = Link(entry.target, (field or entry.relation,), "held", Leaves.EMPTY)
                    visit.add(link, [entry.holder], documents)

    def restore(self) -> None:
        for row, name in self._rows:
            links: dict[str, list[Row]] = {}
            embedded: dict[str, list[Any]] = {}
            for relation, link, field, value, _, holder in self._entries[id(row)]:
                if field is None or row.get(field, _ABSENT) is value:
                    links.setdefault(relation, []).append(link)
                    if holder:
                        embedded.setdefault(relation, []).append(
                            _shown(holder["held"], _INVERSES.get(relation))
                        )
            _replace(row, LINKS, links)
            _replace(row, EMBEDDED, {relation: held for relation, held in embedded.items() if any(held)})
            if name in ("comments", "media") and "link" in row and not self._shows_parents(name, row):
                del row["link"]
        for row, name, value in self._lent:
            if value is _ABSENT:
                row.pop(name, None)
            elif row.get(name) is UNKNOWN:
                row[name] = value
        for row, name, masked in self._masked:
            if type(row.get(name)) is str:
                row[name] = masked

    def _shows_parents(self, name: str, row: Row) -> bool:
        """The `link` of a comment or of an attached file starts with that of its post."""
        if "post" in row and row["post"] is None:
            return True
        targets = self._schema[name].relations.get(("post",), ("posts",)) if name in self._schema else ("",)
        return all(each in self._schema and shows_link(self._plan, self._schema[each]) for each in targets)


def _may_stay(plan: Plan, schema: Schema, relation: str, name: str | None) -> bool:
    """For a link that repeats no field. One that a plugin adds could tell anything."""
    if relation not in _ABOUT_HISTORY or name is None or name not in schema:
        return _HARMLESS.fullmatch(relation) is not None
    rows, with_history = (plan.readable_rows(schema[name], view) for view in (View(), View(Stage.HISTORY)))
    return rows is not None and with_history is not None and implies(rows, with_history)


def _without_error(held: Any) -> Any:
    """WordPress's own error tells a hidden document from a missing one."""
    return held if _is_rows(held) or "id" in as_row(held) else None


def _is_rows(value: Any) -> bool:
    return type(value) is list and all(type(member) is dict for member in value)


def _documents(holder: Row) -> list[Row]:
    held = holder.get("held")
    return [each for each in (held if type(held) is list else [held]) if type(each) is dict]


def _shown(held: Any, inverse: str | None) -> Any:
    if held is None:
        return {"code": "rest_forbidden", "message": "Not Found", "data": {"status": 404}}
    # That a comment is listed under a post tells the comment's `post`.
    if inverse and type(held) is list:
        return [each for each in held if each.get(inverse) is UNKNOWN or type(each.get(inverse)) is int]
    return held


def _replace(row: Row, key: str, value: Row) -> None:
    if value:
        row[key] = value
    else:
        row.pop(key, None)
