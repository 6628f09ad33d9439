"""Role names: any script and emoji, in one spelling, so that no two roles look the same."""

import re
import unicodedata
from collections.abc import Iterable

# Joiners, and the tags of flags: they show nothing, but shape the letters or emoji beside them.
_SHAPING = frozenset("\u200c\u200d" + "".join(map(chr, range(0xE0020, 0xE0080))))
# What shows nothing: variation selectors, fillers, and a joiner at a word's end or after a European letter.
_UNSEEN = re.compile(
    r"[\u034f\u115f\u1160\u180b-\u180f\u3164\ufe00-\ufe0f\uffa0\U000e0100-\U000e01ef]"
    r"|(?<=[\x00-\u058f\u1e00-\u1fff])[\u200c\u200d]+|[\u200c\u200d]+(?= |$)"
)


def is_displayable(text: str) -> bool:
    """No control character or line break. An emoji may be newer than Python's tables, and so unassigned."""
    return all(
        char.isprintable() or char in _SHAPING or unicodedata.category(char) in ("Zs", "Cn") for char in text
    )


def normalized(name: str) -> str:
    """Accents composed, every kind of space a plain one, and no joiner where it has nothing to join."""
    kept = ""
    for char in name:
        if unicodedata.category(char) == "Zs":
            kept += " "
        elif char not in _SHAPING or not kept[-1:].isascii():
            kept += char
    return unicodedata.normalize("NFC", kept)


def appearance(name: str) -> str:
    """The same for names that a page shows alike."""
    return " ".join(normalized(_UNSEEN.sub("", normalized(name))).split())


def spelling_among(name: str, existing: Iterable[str]) -> str:
    """The name as an existing role spells it, or as a new one would. Stored names need not be normalised."""
    wanted, look = normalized(name), appearance(name)
    alike = [each for each in existing if appearance(each) == look]
    return name if name in alike else min(alike, key=lambda each: normalized(each) != wanted, default=wanted)
