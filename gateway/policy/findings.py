"""What a dialect finds out about a request from its upstream's schema and quirks. The policy judges each."""

from typing import Any, NamedTuple, TypeAlias

from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Path, Row
from gateway.policy.query.operation import View

# In the request. See policy/query/findings.py.


class PrivateSearch(NamedTuple):
    """The search also matches fields that the upstream never shows."""

    upstream: str  # Its name, for the message.
    as_service: bool  # The gateway's credential goes upstream, not the caller's.


class UnknownField(NamedTuple):
    """The body holds a key that the upstream's schema does not list. It may be a relation."""

    path: Path


class PrivateField(NamedTuple):
    """The body holds a field that the upstream stores and never shows."""

    path: Path


class UndeclaredLink(NamedTuple):
    """The body links rows through a relation that the routes file does not declare with that target."""

    path: Path


class PossibleLink(NamedTuple):
    """The body holds a field that looks like a link, as `postId` does, and is not declared."""

    name: str
    stored: Row  # Empty for a new row.


class NamedFile(NamedTuple):
    """The body gives a file field text in place of an upload. It might name the file of another row."""

    name: str
    stored: Row  # Empty for a new row.


class WrongPassword(NamedTuple):
    """The caller sets a new password, and the upstream does not take the old one, sent as `name`."""

    name: str


Finding: TypeAlias = (
    PrivateSearch | UnknownField | PrivateField | UndeclaredLink | PossibleLink | NamedFile | WrongPassword
)

# What a write does beyond its own values. See policy/write/side_effects.py.


class Erasure(NamedTuple):
    """The write removes something at `path` that no reply shows the caller, such as a hidden row's link."""

    path: Path
    links: list[Any] | None = None  # Where `path` is a relation, the ids that it holds afterwards.


class InverseWrite(NamedTuple):
    """Writing a post's `comments` (the `name`) sets `post` (the `inverse`) on the comments with `keys`."""

    name: str
    target: Collection | None  # None if the routes file does not declare it.
    inverse: str
    keys: list[str]


class TakenLinks(NamedTuple):
    """Only one row can link to each of `keys` through `name`, so the rows that do so now lose the link."""

    name: str
    keys: list[str]


class LocaleUpdate(NamedTuple):
    """The write also changes the row in the locale and stage of `view`, as a shared field does."""

    view: View
    before: Row
    after: Row


SideEffect: TypeAlias = Erasure | InverseWrite | TakenLinks | LocaleUpdate
