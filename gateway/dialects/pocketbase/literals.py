r"""Text in a filter. Releases read it alike unless it holds a backslash.

From 0.39.9 on, a backslash escapes a backslash, a quote, `n`, `t` or `r`. Before, it escaped only the
enclosing quote: `"a\\b"` held two backslashes, and the last quote of `"a\\"` did not end the text.
Filters are printed in the current syntax, and translated on their way to an older release.
"""

import re
from dataclasses import dataclass, field
from enum import Enum

from gateway.errors import malformed

TEXT = r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'"""
_TEXT = re.compile(TEXT, re.DOTALL)
_ESCAPE = re.compile(r"""\\([\\'"ntr])""")
_ESCAPED = {"n": "\n", "t": "\t", "r": "\r"}


class Syntax(Enum):
    """Each with a filter that is well-formed in it alone."""

    CURRENT = r'1=0&&id="\\"'
    OLD = r'1=0&&id="\\""'


@dataclass(frozen=True, slots=True)
class Literal:
    """A text in a caller's filter, as each syntax reads it."""

    current: str
    old: str = field(compare=False)


def parse_literal(source: str) -> Literal:
    """`source` matches TEXT."""
    quote, body = source[0], _printable(source[1:-1])
    current = _ESCAPE.sub(lambda match: _ESCAPED.get(match[1], match[1]), body)
    return Literal(current, body.replace(f"\\{quote}", quote))


def _printable(text: str) -> str:
    if "\0" in text or not (text.isascii() or text == text.encode(errors="replace").decode()):
        raise malformed("PocketBase cannot filter by text that holds a NUL or is not Unicode.")
    return text


def quoted(text: str) -> str:
    """In the current syntax."""
    return '"' + _printable(text).replace("\\", "\\\\").replace('"', '\\"') + '"'


def needs_translation(filter: str) -> bool:
    """Whether some text in a printed filter holds a backslash."""
    return "\\\\" in filter


def in_old_syntax(filter: str) -> str:
    """The same printed filter, for a release before 0.39.9. It never grows."""
    return _TEXT.sub(lambda match: _quoted_in_old_syntax(parse_literal(match[0]).current), filter)


def _quoted_in_old_syntax(text: str) -> str:
    if text.endswith("\\"):
        raise malformed("PocketBase before 0.39.9 cannot filter by text that ends in a backslash.")
    return '"' + text.replace('"', '\\"') + '"'
