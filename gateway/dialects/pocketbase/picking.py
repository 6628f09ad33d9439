"""The `fields` parameter. It is applied after pruning, so that rules see whole values."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from html.parser import HTMLParser
from typing import Any

from gateway.errors import malformed

_ENTRY = re.compile(r"(?:[^,(]|\([^)]*\)?)+")
_EXCERPT = re.compile(r"excerpt\(\s*(\d{1,9})\s*(?:,\s*(\w*)\s*)?\)", re.ASCII)
_SPACE = re.compile(r"\s+", re.ASCII)
_MAX_DEPTH = 64
TRUE = ("1", "t", "T", "true", "TRUE", "True")

_UNREAD_TAGS = frozenset(
    {"head", "style", "script", "iframe", "applet", "object", "svg", "picture", "dialog", "template"}
    | {"button", "form", "textarea", "select", "option"}
)
_INLINE_TAGS = frozenset(
    {"a", "abbr", "acronym", "b", "bdo", "big", "br", "cite", "code", "em", "i", "label", "q", "small"}
    | {"span", "strong", "strike", "sub", "sup", "time"}
)


@dataclass(slots=True)
class Picks:
    keys: dict[str, Picks] = field(default_factory=dict)
    whole: bool = False  # Named by itself, and not only on the way to something inside it.
    excerpt: tuple[int, bool] | None = None  # The length, and whether an ellipsis marks a cut.


def parse_picks(text: str) -> Picks | None:
    root = Picks()
    for entry in filter(None, map(str.strip, _ENTRY.findall(text))):
        name, colon, modifier = entry.partition(":")
        node = root
        for key in name.split(".", _MAX_DEPTH):
            node = node.keys.setdefault(key, Picks())
        node.whole = True
        if colon:
            match = _EXCERPT.fullmatch(modifier)
            if match is None or not int(match[1]):
                raise malformed("The only modifier in `fields` is :excerpt(length, withEllipsis).")
            node.excerpt = int(match[1]), match[2] in TRUE
    return root if root.keys else None


def picked(value: Any, picks: Picks) -> Any:
    if type(value) is str and picks.excerpt:
        return _excerpt(value, *picks.excerpt)
    if picks.whole:
        return value
    if type(value) is list:
        return [picked(member, picks) for member in value]
    if type(value) is not dict:
        return value
    return {
        key: picked(held, picks.keys[key]) if key in picks.keys else held
        for key, held in value.items()
        if key in picks.keys or "*" in picks.keys
    }


def _excerpt(html: str, length: int, ellipsis: bool) -> str:
    reader = _PlainText()
    reader.feed(html)
    reader.close()
    text = _SPACE.sub(" ", "".join(reader.pieces)).strip()
    return text if len(text) <= length else text[:length].strip() + "..." * ellipsis


class _PlainText(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.pieces: list[str] = []
        self._unread = 0

    def handle_starttag(self, tag: str, attrs: Any) -> None:
        self._unread += tag in _UNREAD_TAGS
        self._separate(tag)

    def handle_endtag(self, tag: str) -> None:
        self._unread -= self._unread > 0 and tag in _UNREAD_TAGS
        self._separate(tag)

    def handle_data(self, data: str) -> None:
        if not self._unread:
            self.pieces.append(data)

    def _separate(self, tag: str) -> None:
        if tag not in _INLINE_TAGS and tag not in _UNREAD_TAGS:
            self.pieces.append(" ")
