"""A request in the policy's words. A dialect parses one from HTTP."""

from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property
from typing import Any, Generic, cast

from typing_extensions import TypeVar

from gateway.policy.model.conditions import ALL_ROWS, Condition
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Path, Row

ALL_LOCALES = "*"
NO_FALLBACK = "none"


class Kind(Enum):
    LIST = auto()
    COUNT = auto()
    GET = auto()
    FILE = auto()
    CREATE = auto()
    UPDATE = auto()
    DELETE = auto()
    BULK_UPDATE = auto()
    BULK_DELETE = auto()
    DUPLICATE = auto()
    RESTORE = auto()
    UNLOCK = auto()
    LOGIN = auto()  # Answers with a user and a new token.
    REFRESH = auto()  # The same, for a caller who has one.
    ME = auto()
    LOGOUT = auto()
    OPEN = auto()  # An auth route for anyone, which answers with no document.
    PERSONAL = auto()  # The CMS keeps these apart by user, as it does preferences.
    TICKET = auto()  # Answers with a short-lived token that stands for the caller in a file's URL.
    ACCESS = auto()  # Asks what the caller may do.
    BATCH = auto()  # Holds writes, each of which is an operation of its own.
    CUSTOM = auto()  # Listed under `routes`.

    __hash__ = object.__hash__  # Enum's own runs in Python, and every request asks for it many times.

    @cached_property
    def label(self) -> str:
        return self.name.lower()


PLAIN_READS = frozenset({Kind.LIST, Kind.COUNT, Kind.GET})
READS = PLAIN_READS | {Kind.FILE, Kind.ME, Kind.ACCESS}
BULK = frozenset({Kind.BULK_UPDATE, Kind.BULK_DELETE})
LOGINS = frozenset({Kind.LOGIN, Kind.REFRESH})
# They take the caller's own credential upstream and ignore a selected tenant.
SESSION = frozenset({Kind.LOGIN, Kind.REFRESH, Kind.ME, Kind.LOGOUT, Kind.OPEN, Kind.PERSONAL, Kind.TICKET})
# A stale credential must not keep a client from logging in or out.
FORGIVING = frozenset({Kind.LOGIN, Kind.ME, Kind.LOGOUT, Kind.OPEN})


class Stage(Enum):
    LIVE = auto()
    DRAFT = auto()  # The newest version of each row, published or not.
    HISTORY = auto()  # Version records, each with an id of its own.

    __hash__ = object.__hash__


@dataclass(frozen=True, slots=True)
class View:
    """Which state of a collection's rows is meant."""

    stage: Stage = Stage.LIVE
    trash: bool = False  # Rows in the trash count too.
    locale: str | None = None
    fallback: str | None = None  # The locale that fills in missing values, or NO_FALLBACK.
    # Every page asks several times, and on Python 3.11 naming an enum's member is slow.
    is_history: bool = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "is_history", self.stage is Stage.HISTORY)


LIVE = View()


@dataclass(frozen=True, slots=True)
class Query:
    where: Condition = ALL_ROWS
    sort: tuple[Path, ...] = ()
    search: bool = False  # Full-text search over every field.
    draft_filter: str | None = None  # The name of a parameter that selects rows by the state of their drafts.
    searched: tuple[Path, ...] = ()  # Where the upstream is known to search only these fields.


EVERYTHING = Query()


# A dialect's own record of a request. Outside dialects nobody reads it, so `Operation` needs no argument.
Native = TypeVar("Native", default=Any)


@dataclass(frozen=True, slots=True)
class Operation(Generic[Native]):
    """`Routes.route` makes it, and `Routes.parse` returns a completed copy."""

    kind: Kind
    collection: Collection | None = None
    id: str | None = None  # In the HISTORY stage and for a restore, the version's.
    view: View = LIVE  # On a write, DRAFT asks to save a draft.
    query: Query = EVERYTHING
    nested: dict[Path, Query] = field(default_factory=dict)  # Queries on embedded rows, by link path.
    locate: Condition | None = None  # Finds the row where no id does: by file name or by email.
    path_fields: tuple[Path, ...] = ()  # Those whose values the URL gives, as `/posts/1/notes` gives `post`.
    # From a TICKET route. Without a credential of its own, the caller is its owner.
    file_token: str | None = None
    selects: bool = False  # The reply's rows may lack fields.
    body: Row | None = None  # Normalised: nested objects, no modifiers.
    untyped: bool = False  # The body came as a form: "1" or "on" may mean a number or true.
    files: tuple[str, ...] = ()  # The fields that uploaded files are written to.
    replaces: bool = False  # Top-level fields that the body omits are erased, as by a PUT.
    selected_locales: tuple[str, ...] = ()  # Those that a duplicate is to copy. Empty: all.
    takes_forms: bool = False  # Listed under `routes`, which lets a described API's write be a form.
    # What the request asked to write and the dialect left out, by field or parameter. It grows until
    # the caller is told, and no decision reads it.
    left_out: set[Path] = field(default_factory=set)
    ignored_params: set[str] = field(default_factory=set)  # Dropped from a read. The caller is told.
    takes_bare_file: bool = False  # The body may be a file's bytes, named by `Content-Disposition`.
    for_editing: bool = False  # A read of what the upstream means for those who may edit the row.
    signs_up: bool = False  # A login that makes its user, from `body`, if there is none yet.
    ends_sessions: bool = False  # A login that sets a new password, or a logout from everywhere.
    # The rest of the request, in the dialect's own terms. None until the dialect has seen it.
    native: Native = field(default=cast(Any, None))
