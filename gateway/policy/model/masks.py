"""A field that shows in part: its first or last characters, or a fixed text."""

from dataclasses import dataclass
from typing import Any

from gateway.policy.model.values import NUMBERS, is_empty

HIDDEN = "*"
_OPAQUE = HIDDEN * 4  # For a value that has no characters to count.


@dataclass(frozen=True, slots=True)
class Mask:
    """A rule gives one of the three. Two rules together may show both ends."""

    first: int = 0
    last: int = 0
    text: str | None = None

    def __or__(self, other: "Mask") -> "Mask":
        if self.text is not None and other.text is not None:
            return Mask(text=min(self.text, other.text))
        return Mask(max(self.first, other.first), max(self.last, other.last))

    def __and__(self, other: "Mask") -> "Mask":
        if texts := [mask.text for mask in (self, other) if mask.text is not None]:
            return Mask(text=max(texts))
        return Mask(min(self.first, other.first), min(self.last, other.last))

    def apply(self, value: Any, locales: frozenset[str] | None = None) -> Any:
        """`5551234` becomes `***1234`. `locales` are the keys of an object with one value for each."""
        if value is None or value == "":
            return value
        if type(value) is list:
            return [self.apply(member) for member in value]
        if type(value) is dict and locales and locales.issuperset(value):
            return {locale: self.apply(member) for locale, member in value.items()}
        if self.text is not None:
            return self.text
        if type(value) is not str and type(value) not in NUMBERS:
            return _OPAQUE
        text = str(value)
        # A value that is no longer than the part to show would show whole.
        first, last = (count if count < len(text) else 0 for count in (self.first, self.last))
        hidden = max(0, len(text) - first - last)
        return text[:first] + HIDDEN * hidden + text[first + hidden :]


def is_masked_copy(sent: Any, stored: Any, mask: Mask | None) -> bool:
    """Whether the caller sends back just what the mask showed."""
    if mask is None:
        return False
    shown = mask.apply(stored)
    return bool(sent == shown) or (is_empty(sent) and shown in (None, "", []))
