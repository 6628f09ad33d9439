"""What a request says in WordPress's own terms."""

from dataclasses import dataclass, field

from gateway.dialects.wordpress.site import Params
from gateway.messages import Pairs, Upload
from gateway.policy.model.values import Row


@dataclass(frozen=True)
class State:
    route: tuple[str, ...] = ()  # After /wp-json, in lower case. A file's path, for a download.
    tail: tuple[str, ...] = ()  # What follows a post's id, such as `revisions/7`.
    origin: str = ""  # The gateway, as the caller reaches it.
    asked: Pairs = field(default_factory=list)  # The caller's own query.
    options: Params = field(default_factory=dict)  # They test no field, and go upstream as they are.
    selection: tuple[str, ...] = ()  # `_fields`
    statuses: tuple[str, ...] = ()  # Of the rows to list.
    terms_of: int | None = None  # The post whose terms to list.
    upload: Upload | None = None
    cleared: frozenset[str] = frozenset()  # The meta keys that were sent as null.
    stored: Row = field(default_factory=dict)  # The row before an update, where it has been judged.
