"""Parses a request's path and query, once and strictly."""

import re
from urllib.parse import unquote, unquote_plus

from gateway.errors import malformed
from gateway.messages import Pairs

_BAD_ESCAPE = re.compile(r"%(?![0-9A-Fa-f]{2})")
_UNSAFE_IN_SEGMENT = re.compile(r"[/\\\x00-\x1f\x7f]")


def parse_target(target: str, slashes_in_ids: bool = False) -> tuple[tuple[str, ...], Pairs]:
    """A path is refused where servers disagree on what it means. One trailing slash is ignored."""
    path, _, query = target.partition("?")
    if not path.startswith("/") or "#" in target:
        raise malformed("The request target must be a path and a query, with no fragment.")
    segments = path[1:].removesuffix("/").split("/") if path != "/" else []
    if "%" in path:
        segments = [_decode(segment, plus=False) for segment in segments]
    for segment in _pieces(segments) if slashes_in_ids else segments:
        if segment in ("", ".", "..") or _UNSAFE_IN_SEGMENT.search(segment) or not _is_text(segment):
            raise malformed(
                "The path holds an empty or dot segment, an encoded slash or a control character."
            )
    return tuple(segments), parse_pairs(query) if query else []


def _pieces(segments: list[str]) -> list[str]:
    """What lies between encoded slashes must be as harmless as a segment."""
    return [piece for segment in segments for piece in segment.split("/") if piece or not segment]


def parse_pairs(text: str) -> Pairs:
    if not _is_text(text):
        raise malformed("The query is not UTF-8.")
    pieces = [piece.partition("=") for piece in text.split("&") if piece]
    if "%" not in text and "+" not in text:
        return [(name, value) for name, _, value in pieces]
    return [(_decode(name, plus=True), _decode(value, plus=True)) for name, _, value in pieces]


def _decode(text: str, plus: bool) -> str:
    if _BAD_ESCAPE.search(text):
        raise malformed("A percent sign in the path or query starts no escape.")
    try:
        return (unquote_plus if plus else unquote)(text, errors="strict")
    except UnicodeDecodeError:
        raise malformed("The path or query is not UTF-8.") from None


def _is_text(text: str) -> bool:
    """False where aiohttp has kept raw bytes as surrogates."""
    try:
        return text.isascii() or bool(text.encode())
    except UnicodeEncodeError:
        return False
