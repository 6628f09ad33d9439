"""JSON in and out, with the value of every number kept.

orjson rounds integers past 64 bits and long decimals, and rejects lone surrogates. A text that may hold
one of those takes the standard library's parser instead.
"""

import json
from decimal import Decimal
from typing import Any

import orjson

from gateway.errors import malformed, over_limit
from gateway.limits import Limits

_CLASSES = bytes(
    ord("0") if chr(byte) in "0123456789." else ord("e") if chr(byte) in "eE" else byte for byte in range(256)
)
_LONG_NUMBER = b"0" * 17
_TINY_NUMBER = b"0e-000"
_COMPACT_STARTS = (b'{"', b"[{")
_NEWLINE = ord("\n")
_FITS_CACHE = 200_000  # Past this, a second pass over the parsed values is slower than one over the text.
_BOM = b"\xef\xbb\xbf"


class TooDeep(ValueError):
    """Nested past what the parser can hold."""


def loads(text: bytes) -> Any:
    """Raises ValueError."""
    try:
        value = orjson.loads(text)
        if _is_exact(value, text):
            return value
    except orjson.JSONDecodeError:
        pass
    try:
        decoded = text.removeprefix(_BOM).decode()
        return json.loads(decoded, parse_int=_integer, parse_float=_fraction, parse_constant=_reject)
    except RecursionError:
        raise TooDeep from None
    except ArithmeticError:
        raise ValueError("a number is out of range") from None


def _is_exact(value: Any, text: bytes) -> bool:
    """Whether orjson has kept every number. Compact JSON shows it quickest, by coming out the same."""
    if len(text) < _FITS_CACHE and text[:2] in _COMPACT_STARTS and text[-1] != _NEWLINE:
        try:
            if orjson.dumps(value) == text:
                return True
        except TypeError:
            pass
    classes = bytearray(text).translate(_CLASSES)  # Twice as fast as on bytes, as `rfind` is against `find`.
    return classes.rfind(_LONG_NUMBER) < 0 and classes.rfind(_TINY_NUMBER) < 0


def parse_input(text: bytes, limits: Limits, what: str) -> Any:
    """For a client's JSON. Raises a Refusal that starts with `what`."""
    require_few_values(text, limits, what)
    try:
        value = loads(text)
        if not depth_exceeds(value, limits.json_depth):
            return value
    except TooDeep:
        pass
    except ValueError:
        raise malformed(f"{what} is not valid JSON.") from None
    raise over_limit(f"{what}'s nesting", "json_depth", limits.json_depth)


def require_few_values(text: bytes, limits: Limits, what: str) -> None:
    limit = limits.json_values
    if len(text) > limit and count_values(text, limit) > limit:
        raise over_limit(f"{what}'s number of values", "json_values", limit)


def count_values(text: bytes, limit: int) -> int:
    """Without parsing, which is what takes the memory. Past `limit`, any number above that."""
    unescaped = text.replace(b"\\\\", b"").replace(b'\\"', b"")
    if unescaped.count(b'"') > 4 * limit:  # A value and its key have four at most.
        return limit + 1
    bare = b"0".join(unescaped.split(b'"')[::2]).translate(None, b" \t\r\n")
    filled = bare.count(b"[") + bare.count(b"{") - bare.count(b"[]") - bare.count(b"{}")
    return 1 + filled + bare.count(b",")


def dumps(value: Any) -> bytes:
    try:
        return orjson.dumps(value, default=_verbatim)
    except TypeError:
        return _dump_anything(value).encode()


def depth_exceeds(value: Any, limit: int) -> bool:
    level = [value] if type(value) in (dict, list) else []
    for _ in range(limit):
        children = (child for node in level for child in (node.values() if type(node) is dict else node))
        level = [child for child in children if type(child) in (dict, list)]
        if not level:
            return False
    return bool(level)


def _integer(text: str) -> int | Decimal:
    return int(text) if len(text) <= 18 else Decimal(text)


def _fraction(text: str) -> float | Decimal:
    exact, rounded = Decimal(text), float(text)
    return rounded if Decimal(repr(rounded)) == exact else exact


def _reject(text: str) -> Any:
    raise ValueError(f"{text} is not JSON")


def _verbatim(value: Any) -> orjson.Fragment:
    if isinstance(value, Decimal):
        return orjson.Fragment(str(value))
    raise TypeError


class _Mark(str):
    """Punctuation, among the values that wait to be printed."""


def _dump_anything(value: Any) -> str:
    """Without recursion, because `loads` accepts more levels than the call stack has room for."""
    pieces: list[str] = []
    waiting = [value]
    while waiting:
        node = waiting.pop()
        if isinstance(node, dict):
            pieces.append("{")
            waiting.append(_Mark("}"))
            for position, (key, member) in reversed(list(enumerate(node.items()))):
                waiting += [member, _Mark(f"{',' if position else ''}{json.dumps(key)}:")]
        elif isinstance(node, list | tuple):
            pieces.append("[")
            waiting.append(_Mark("]"))
            for position, member in reversed(list(enumerate(node))):
                waiting += [member, _Mark(",")] if position else [member]
        else:
            pieces.append(str(node) if isinstance(node, Decimal | _Mark) else json.dumps(node))
    return "".join(pieces)
