"""The keys of the routes file. The text under each is its description in the JSON Schema."""

# ruff: noqa: RUF012 (pydantic copies a default for each instance)

from datetime import UTC
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field, StrictBool, WithJsonSchema

from gateway.config.edge_models import HeaderPattern, Mount, Networks, RateLimitsSection, TlsSection
from gateway.config.provider_models import ProviderSection
from gateway.config.role_source_models import RoleSourceSection
from gateway.config.scalars import (
    Admin,
    Count,
    Duration,
    Flag,
    HeaderName,
    HeaderValue,
    Hosts,
    Listen,
    Percent,
    Size,
    Text,
    Texts,
    Timeout,
    WebOrigin,
    Zone,
)
from gateway.config.shapes import Section, SectionWithOptions, branch, by_type
from gateway.limits import Limits
from gateway.settings import PRIVATE_NETWORKS, Address

FILTER_MARK = "x-filter"  # Stands for the recursive definition, which `json_schema` writes out.

Filter = Annotated[dict[str, Any], WithJsonSchema({FILTER_MARK: True})]
Mode = Literal["enforce", "shadow"]
DecisionLog = Annotated[
    Annotated[Text, branch(str)] | Annotated[Literal[False], branch(bool)],
    by_type("stdout, stderr, a file's path or false"),
]
OnForbiddenField = Literal["strip", "reject"]
ActionName = Literal["read", "create", "update", "delete", "read_versions", "unlock"]


class MaskSection(Section):
    """Exactly one of these."""

    last: Count | None = None
    """How many characters show at the end."""
    first: Count | None = None
    """How many characters show at the start."""
    text: str | None = None
    """What shows in place of the value."""


def _masks(value: Any) -> Any:
    """A mask that is no mapping becomes an empty one, of which the compiler says how to write it."""
    if not isinstance(value, dict):
        raise ValueError("expected a mapping, as in { phone: { last: 4 } }")
    return {path: mask if isinstance(mask, dict) else {} for path, mask in value.items()}


class FieldsSection(Section):
    include: list[str] | None = None
    """Dotted paths, or "*". Default: every field."""
    exclude: list[str] | None = None
    """Dotted paths to take out."""
    when: dict[str, Filter] | None = None
    """Paths that are granted only where the object that holds them passes a filter."""
    mask: Annotated[dict[str, MaskSection], BeforeValidator(_masks)] | None = None
    """Paths that show in part, and cannot be queried or written."""


Fields = Annotated[
    Annotated[list[str], branch(list)] | Annotated[FieldsSection, branch(dict)],
    by_type("a list of fields, or a mapping with include, exclude, when or mask"),
]
Check = Annotated[
    Annotated[Filter, branch(dict)] | Annotated[Literal[True], branch(bool)], by_type("a filter, or true")
]


class RuleSection(Section):
    filter: Filter | None = None
    """Which rows. Default: all."""
    fields: Fields | None = None
    """Which of their fields. Default: all."""
    check: Check | None = None
    """What the row must satisfy after a write; true for nothing. Default: the filter."""
    set: dict[str, Any] = {}
    """Values forced on a write."""
    blind: Flag = False
    """Create without reading; the reply holds the id alone."""
    unless_referenced_by: list[str] = []
    """Relations, as collection.field, that block a delete while they point at the row."""


Permission = Annotated[
    Annotated[StrictBool, branch(bool)]
    | Annotated[RuleSection, branch(dict)]
    | Annotated[list[RuleSection], branch(list)],
    by_type("true, false, a rule or a list of rules"),
]


class OwnActions(Section):
    key_noun: ClassVar[str] = "action"

    read: Permission = False
    update: Permission = False
    delete: Permission = False
    read_versions: Permission = False


class Actions(OwnActions):
    create: Permission = False
    unlock: Permission = False


class RoleSection(Section):
    inherits: list[Text] = []
    """Roles whose rules this one also holds."""
    admin: Admin = False
    """true bypasses everything; tenant grants everything inside the holder's tenant."""
    public: Flag = False
    """Held by callers with no credential."""
    authenticated: Flag = False
    """Held by every caller with a valid credential."""
    all_tenants: Flag = False
    """The role's rules are not tied to the holder's tenants."""
    max_page_size: Count | None = None
    """The largest page of a list. Among the roles that grant the read, the largest counts."""
    permissions: dict[str, Actions] = {}
    """For each collection, what the role may do."""


FieldKind = Literal[
    "any", "text", "number", "boolean", "date", "select", "json", "file", "relation", "object"
]


class FieldSection(Section):
    kind: FieldKind = Field("any", alias="type")
    """json may hold any keys; object is a group, or with many a list of rows."""
    required: Flag = False
    """The API refuses a create without it."""
    many: Flag = False
    """Holds a list."""


DeclaredField = Annotated[
    Annotated[FieldKind, branch(str)] | Annotated[FieldSection, branch(dict)],
    by_type("a type, or a mapping with type, required and many"),
]
DeclaredFields = Annotated[
    Annotated[list[str], branch(list)] | Annotated[dict[str, DeclaredField], branch(dict)],
    by_type("a list of paths, or a mapping from path to type"),
]


class BlockSection(Section):
    relations: dict[str, Texts] = {}
    """The block's fields that point at collections, as dotted paths from the block."""


class CollectionSection(SectionWithOptions):
    fields: DeclaredFields = []
    """The collection's fields, as dotted paths. With them, a misspelt field in a rule is an error."""
    tenant: Text | None = None
    """The field that holds a row's tenant."""
    shared: Filter | None = None
    """Rows that readers in any tenant may read."""
    one_per_tenant: Flag = False
    """A tenant's second row is refused."""
    client_ids: Flag = False
    """A create may choose its row's id. It never overwrites a row."""
    relations: dict[str, Texts] = {}
    """Fields that point at other collections."""
    joins: dict[str, Texts] = {}
    """Back-references, with the collections that they list: comments, or with its field comments.post."""
    blocks: dict[str, BlockSection] = {}
    """By block type, the relations inside blocks at any depth. An entry replaces the top-level one."""
    write_only: list[str] = []
    """Fields that can be written and never read."""
    auth: Flag = False
    """Has login routes."""
    is_global: Flag = Field(False, alias="global")
    """A single document with no id."""
    upload: Flag = False
    """Rows carry a file."""
    files: Literal["public", "protected"] = "protected"
    """public: downloads need no permission."""
    drafts: Flag = False
    """Rows have drafts and versions."""
    excluded: Flag = False
    """Outside the permission model."""
    on_forbidden_field: OnForbiddenField | None = None
    """Overrides the top-level setting."""
    mode: Mode | None = None
    """Overrides the top-level setting."""
    path: Annotated[str, Field(pattern=r"^/[^?#\s]*$")] | None = None
    """The collection's URL path, for dialects that take one."""
    own: OwnActions | None = Field(None, alias="self")
    """What callers may do to their own document, beyond reading it and changing its password."""


Allow = Annotated[
    Annotated[Literal["public", "authenticated"], branch(str)]
    | Annotated[list[Text], Field(min_length=1), branch(list)],
    by_type("'public', 'authenticated' or a list of roles"),
]


class RouteSection(Section):
    match: Text
    """A method or *, and a path with {name} for one segment and a last {name*} for the rest."""
    allow: Allow | None = None
    """Who may call it."""
    collection: Text | None = None
    """The collection that the action is checked on and the reply is pruned as."""
    action: ActionName | None = None
    """The permission that the caller needs on the row {id}."""
    params: list[Text] | None = None
    """Query parameters to pass. Default: all without an action, none with one."""


class UpstreamSection(SectionWithOptions):
    url: Text
    """The CMS's address."""
    dialect: Text
    """Which CMS it is."""
    headers: dict[HeaderName, HeaderValue] = Field({}, repr=False)
    """Sent in place of the caller's credentials. A value may be a variable, such as $CURRENT_USER."""
    strip_headers: list[HeaderPattern] = []
    """Headers that no client may send to the CMS, such as Remote-User or X-Auth-*."""
    tls: TlsSection = TlsSection()
    """A client certificate to show to an https upstream, and whom to trust there."""
    params: list[Text] = []
    """Query parameters to pass although the dialect does not know them."""
    unknown_params: Literal["ignore", "reject"] = "ignore"
    """A read's parameter that would be dropped is named in X-Gateway-Ignored, or refused with 400."""


class SelectSection(Section):
    header: HeaderName | None = None
    cookie: HeaderName | None = None
    host: Hosts | None = None
    """A pattern such as {tenant}.example.com, a mapping of host to tenant, or a list of those."""


class TenancySection(Section):
    select: SelectSection = SelectSection()
    """Where a request names the one tenant that it is about."""
    cleanup: Flag = False
    """Deleting a tenant also deletes its documents and takes it off its users."""


class IsolationSection(Section):
    accept: dict[str, Text] = {}
    """The ways across tenants that are meant, as `check --isolation` names them, each with its reason."""


class AdminSection(Section):
    listen: Listen
    """HOST:PORT for metrics, the role API and the editor."""


_LIMITS = Limits()


class LimitsSection(Section):
    json_body: Size = _LIMITS.json_body
    """A JSON request body."""
    upload: Size = _LIMITS.upload
    """A request with files."""
    response: Size = _LIMITS.response
    """A reply that is pruned."""
    url: Size = _LIMITS.url
    """The path and query."""
    headers: Size = _LIMITS.headers
    """A request's headers."""
    json_depth: Count = _LIMITS.json_depth
    """Nesting in a JSON body."""
    json_values: Count = _LIMITS.json_values
    """Values in a body: each object, list, text, number and form field."""
    login_values: Count = _LIMITS.login_values
    """The same for a login and the other auth routes."""
    filter_depth: Count = _LIMITS.filter_depth
    """Nesting in a caller's filter."""
    filter_size: Count = _LIMITS.filter_size
    """Conditions in a caller's filter."""
    bulk_rows: Count = _LIMITS.bulk_rows
    """Rows in one bulk write."""
    id_query_rows: Count = _LIMITS.id_query_rows
    """Rows that a look-up of ids may return."""
    concurrency: Count = _LIMITS.concurrency
    """Requests in flight in one worker."""
    buffered: Size = _LIMITS.buffered
    """Bodies and replies that one worker holds in memory together."""
    caller_share: Percent = _LIMITS.caller_share
    """The percentage of `concurrency` and of `buffered` that one caller, or one guest address, may hold."""
    guest_share: Percent = _LIMITS.guest_share
    """The same for all guests together."""
    streams: Count = _LIMITS.streams
    """Open streams of events in one worker. They do not count towards `concurrency`."""
    stream_buffer: Size = _LIMITS.stream_buffer
    """Events that wait for one slow reader, who is then cut off."""
    connect_timeout: Timeout = _LIMITS.connect_timeout
    """Connecting to the upstream."""
    idle_timeout: Timeout = _LIMITS.idle_timeout
    """Silence from the upstream or the client in mid-request."""
    lock_wait: Timeout = _LIMITS.lock_wait
    """A write's wait for other writes to the same rows."""


class RoutesFile(Section):
    version: Literal[1] = 1
    """The format of this file."""
    listen: Listen = Address("127.0.0.1", 8080)
    """HOST:PORT. Default: 127.0.0.1:8080."""
    mount: Mount = ""
    """The path under which the gateway serves, such as /cms. The upstream's paths do not have it."""
    trusted_proxies: list[Networks] = Field(default_factory=lambda: [PRIVATE_NETWORKS])
    """Addresses and ranges whose forwarding headers are believed. Default: [private], with loopback."""
    drain: Duration = 0
    """After SIGTERM, how long readiness fails while requests are still served."""
    mode: Mode = "enforce"
    """shadow: forward everything unchanged, and log what enforce would have done."""
    decision_log: DecisionLog = "stdout"
    """Where one JSON line for each request goes: stdout, stderr or a file; false for nowhere."""
    admin: AdminSection | None = None
    on_forbidden_field: OnForbiddenField = "strip"
    """Whether a field that the caller may not write is dropped, or the request refused."""
    timezone: Zone = UTC
    """The zone of $TODAY, and of dates and times that name none, such as Europe/Berlin. Default: UTC."""
    upstream: UpstreamSection
    auth: list[ProviderSection] = []
    """Who is calling. The first provider that accepts the credential wins."""
    origins: list[WebOrigin] = []
    """Sites that may write with a cookie, beside the gateway's own."""
    tenancy: TenancySection = TenancySection()
    isolation: IsolationSection = IsolationSection()
    role_sources: list[RoleSourceSection] = []
    """Roles that change at run time, beside those of this file."""
    redis: Text | None = Field(None, repr=False)
    """Shares cached roles, invalidations and revocations between replicas."""
    limits: LimitsSection = LimitsSection()
    rate_limits: RateLimitsSection | None = None
    """How many requests a guest, a user and a tenant may make. Past that, 429."""
    collections: dict[str, CollectionSection] = {}
    blocks: dict[str, BlockSection] = {}
    """By block type, the relations inside blocks at any depth of every collection."""
    routes: list[RouteSection] = []
    """Endpoints that the dialect does not know."""
    roles: dict[str, RoleSection] = {}

    @property
    def has_tenants(self) -> bool:
        return any(collection.tenant for collection in self.collections.values())
