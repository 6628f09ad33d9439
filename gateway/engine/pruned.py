"""The quick way to prune a reply, and the account of what pruning took out."""

from collections.abc import Mapping

from gateway.dialects.base import Dialect
from gateway.messages import Reply
from gateway.policy.query.operation import Kind
from gateway.policy.query.plan import Plan

_PAGES = frozenset({Kind.LIST, Kind.GET})


class Hidden:
    __slots__ = ("embedded", "fields")

    def __init__(self) -> None:
        self.fields: frozenset[str] = frozenset()  # As `collection.path`.
        self.embedded: dict[str, int] = {}  # Documents, by collection.

    def add(self, fields: frozenset[str], embedded: Mapping[str, int]) -> None:
        self.fields = self.fields | fields if self.fields else fields
        for name, count in embedded.items():
            self.embedded[name] = self.embedded.get(name, 0) + count


def by_shortcut(plan: Plan, reply: Reply, dialect: Dialect, hidden: Hidden) -> bool:
    """False if the reply is untouched and needs the general reader."""
    page = dialect.plain_page(plan, reply) if plan.kind in _PAGES and reply.status == 200 else None
    if page is None or (cuts := dialect.shortcut.cuts(plan, page)) is None:
        return False
    hidden.add(*cuts.apply())
    if cuts.uploads:
        dialect.relink_files(cuts.uploads)
    return True
