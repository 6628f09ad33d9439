"""Header names as an upstream may read them: to PHP and WSGI, `Remote_User` is `Remote-User`."""

from collections.abc import Collection
from functools import lru_cache


@lru_cache(maxsize=256)
def folded(name: str) -> str:
    """Without case and punctuation."""
    return "".join(filter(str.isalnum, name.lower()))


class HeaderNames:
    """Holds each name in every spelling. One that ends in `*` stands for all that start so."""

    def __init__(self, names: Collection[str]) -> None:
        self._names = frozenset(map(folded, names))
        self._starts = tuple(folded(name) for name in names if name.endswith("*"))

    def __contains__(self, name: str) -> bool:
        letters = folded(name)
        return letters in self._names or letters.startswith(self._starts)
