"""Parses a caller's filter.

filter     = all ("||" all)*
all        = factor ("&&" factor)*
factor     = "(" filter ")" | operand OPERATOR operand
operand    = TEXT | NUMBER | MACRO | NAME "(" operand ("," operand)* ")" | PATH [":" MODIFIER]
"""

import re
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from gateway.dialects.filters import FilterBudget
from gateway.dialects.pocketbase.clauses import MAX_BYTES
from gateway.dialects.pocketbase.literals import TEXT, Literal, Syntax, parse_literal, quoted
from gateway.dialects.pocketbase.routes import unsupported
from gateway.errors import Refusal, malformed, over_limit
from gateway.limits import Limits
from gateway.policy.model.conditions import Condition, NativeFilter, all_of, any_of
from gateway.policy.model.values import Path, dotted, parse_path

_TOKEN = re.compile(
    rf"""(?P<space>[ \t\r\n]+|//[^\n]*)
    |(?P<text>{TEXT})
    |(?P<number>-?\d+(?:\.\d+)?(?![\w.:]))
    |(?P<name>@?[A-Za-z_]\w*(?:[.:]\w+)*)
    |(?P<operator>\??(?:!=|!~|>=|<=|[=~<>]))
    |(?P<mark>&&|\|\||[(),])""",
    re.ASCII | re.VERBOSE | re.DOTALL,
)
_CONSTANTS = ("null", "true", "false")
_FUNCTIONS = ("strftime", "geoDistance")
_MODIFIERS = ("", "lower", "length", "each", "isset")
_MACROS = {
    *(
        "@now",
        "@yesterday",
        "@tomorrow",
        "@second",
        "@minute",
        "@hour",
        "@day",
        "@weekday",
        "@month",
        "@year",
    ),
    *(f"@{span}{edge}" for span in ("today", "month", "year") for edge in ("Start", "End")),
}


class Slot(NamedTuple):
    """Where a field goes. The policy may move a term's paths, so they are filled in last."""

    position: int  # Among the term's `path` and `others`.
    modifier: str


Piece: TypeAlias = str | Slot | Literal


@dataclass(frozen=True, slots=True)
class Comparison:
    """The value of a caller's Term."""

    pieces: tuple[Piece, ...]

    @property
    def slots(self) -> list[Slot]:
        return [piece for piece in self.pieces if isinstance(piece, Slot)]

    @property
    def depends_on_syntax(self) -> bool:
        return any(isinstance(piece, Literal) and piece.old != piece.current for piece in self.pieces)

    def printed(self, paths: tuple[Path, ...], syntax: Syntax = Syntax.CURRENT) -> str:
        """`syntax` is the one that the caller wrote in: their PocketBase's."""
        return "".join(_printed(piece, paths, syntax) for piece in self.pieces)

    def __str__(self) -> str:
        values = tuple(piece for piece in self.pieces if not isinstance(piece, Slot))
        return Comparison(values).printed(()).lstrip("?!=~<>")


def _printed(piece: Piece, paths: tuple[Path, ...], syntax: Syntax) -> str:
    if isinstance(piece, Slot):
        return dotted(paths[piece.position]) + (f":{piece.modifier}" if piece.modifier else "")
    if isinstance(piece, Literal):
        return quoted(piece.old if syntax is Syntax.OLD else piece.current)
    return piece


def parse_filter(text: str, limits: Limits) -> Condition:
    if len(text.encode()) > MAX_BYTES:
        raise over_limit("The length of the filter", "of PocketBase's parser", MAX_BYTES, status=414)
    return _Parser(text, FilterBudget(limits)).whole()


def parse_field(text: str) -> tuple[Path, str]:
    """The path and the modifier."""
    if text.startswith(("@collection.", "@request.")):
        raise unsupported("@collection and @request")
    name, _, modifier = text.partition(":")
    if not re.fullmatch(r"[A-Za-z_]\w*(\.\w+)*", name, re.ASCII) or modifier not in _MODIFIERS:
        raise malformed("A field in the query has an unknown form or modifier.")
    return parse_path(name), modifier


class _Token(NamedTuple):
    kind: str  # A group of _TOKEN, a mark itself, or "end".
    text: str
    at: int


def _tokens(text: str) -> list[_Token]:
    tokens, at = [], 0
    while at < len(text):
        match = _TOKEN.match(text, at)
        if match is None or match.lastgroup is None:
            raise _unexpected(at)
        if match.lastgroup != "space":
            tokens.append(_Token(match[0] if match.lastgroup == "mark" else match.lastgroup, match[0], at))
        at = match.end()
    return [*tokens, _Token("end", "", at)]


def _unexpected(at: int) -> Refusal:
    return malformed(f"The filter is not well-formed at character {at + 1}.")


class _Parser:
    def __init__(self, text: str, budget: FilterBudget) -> None:
        self._rest = _tokens(text)[::-1]
        self._budget = budget

    def whole(self) -> Condition:
        condition = self._any(1)
        self._expect("end")
        return condition

    def _any(self, depth: int) -> Condition:
        self._budget.enter(depth)
        parts = [self._all(depth)]
        while self._accept("||"):
            parts.append(self._all(depth))
        return any_of(parts)

    def _all(self, depth: int) -> Condition:
        parts = [self._factor(depth)]
        while self._accept("&&"):
            parts.append(self._factor(depth))
        return all_of(parts)

    def _factor(self, depth: int) -> Condition:
        if self._accept("("):
            group = self._any(depth + 1)
            self._expect(")")
            return group
        self._budget.spend()
        paths: list[Path] = []
        left = self._operand(paths, depth)
        operator = self._expect("operator").text
        comparison = Comparison((*left, operator, *self._operand(paths, depth)))
        # A comparison of constants reads no field; the id is one that everybody may read.
        return NativeFilter(paths[0] if paths else ("id",), operator, comparison, tuple(paths[1:]))

    def _operand(self, paths: list[Path], depth: int) -> list[Piece]:
        if token := self._accept("text"):
            return [parse_literal(token.text)]
        if token := self._accept("number"):
            return [token.text]
        name = self._expect("name").text
        if name in _FUNCTIONS and self._accept("("):
            self._budget.enter(depth + 1)
            pieces: list[Piece] = [f"{name}(", *self._operand(paths, depth + 1)]
            while self._accept(","):
                pieces += [",", *self._operand(paths, depth + 1)]
            self._expect(")")
            return [*pieces, ")"]
        if name in _MACROS:
            return [name]
        if name.lower() in _CONSTANTS:
            return [name.lower()]
        path, modifier = parse_field(name)
        paths.append(path)
        return [Slot(len(paths) - 1, modifier)]

    def _accept(self, kind: str) -> _Token | None:
        return self._rest.pop() if self._rest[-1].kind == kind else None

    def _expect(self, kind: str) -> _Token:
        token = self._accept(kind)
        if token is None:
            raise _unexpected(self._rest[-1].at)
        return token
