"""What the policy knows of the upstream's collections."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from functools import cached_property
from typing import NamedTuple

from gateway.policy.model.conditions import ALL_ROWS, NO_ROWS, Condition, leaves
from gateway.policy.model.values import Path, starts_with

BLOCKS = "blocks"  # In `unless_referenced_by`, what comes before a block's type.
ANY_FIELD = "*"  # As the source of a derived field.


@dataclass(frozen=True, slots=True, eq=False)
class Conventions:
    """The fields that an upstream gives a meaning to. Its dialect supplies them for each collection."""

    id_field: str = "id"
    locked: tuple[str, ...] = ("id",)  # Always readable, never writable: the id and the timestamps.
    self_updating: tuple[str, ...] = ()  # Locked fields that go stale; sending one back is no offence.
    format_keys: tuple[str, ...] = ()  # Top-level keys that the format needs, in both directions.
    row_keys: tuple[str, ...] = ("id",)  # The same inside array rows. The first matches rows.
    row_type: str | None = None  # The row key that says which fields a row has.
    block_type: str | None = None  # The key that makes an object a block, where `blocks` can be declared.
    polymorphic: tuple[str, str] | None = None  # Keys of collection and id in a many-target relation.
    # Gives one spelling for all the keys that the upstream may take for one field, as `str.casefold` does.
    fold_key: Callable[[str], str] | None = None
    localized_fields: bool = False  # One array row may hold a value for each locale.
    blank_is_null: bool = False  # The upstream stores "" where it means no value.
    links_need_target: bool = False  # A link to a hidden row does not show, not even as an id.
    no_link: int | None = None  # What a relation holds while it points at nothing, besides null.
    spellings: Mapping[Path, Path] = field(default_factory=dict)  # Other names of a field, as `title.raw`.
    sources: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # What a derived field tells of.
    renders_rows: str | None = None  # A field whose text can make the upstream show other rows in it.
    # A field that spells the name of a related row: that relation, and its target if it is not declared.
    names_target: Mapping[str, tuple[str, str | None]] = field(default_factory=dict)
    stores_instants: bool = False  # A date field turns a bare date, or a time with no zone, into UTC.
    takes_ids: bool = True  # A create can bring its own id, so `client_ids` can work.
    zone: tzinfo = UTC  # The routes file's `timezone`, which the loader fills in.

    status_field: str | None = None
    published: Condition = ALL_ROWS  # Holds for a row that is not a draft.
    published_value: object = None
    draft_value: object = None
    # Each locale has a draft row beside its live one, with other ids in its arrays, and is published alone.
    separate_drafts: bool = False
    drafts_in_place: bool = False  # Any row may be a draft, by its status alone, even without `drafts: true`.
    trash_field: str | None = None  # Set on a row that is in the trash.

    password_fields: tuple[str, ...] = ()  # What a change of password sends. Never readable.
    account_fields: tuple[str, ...] = ()  # Email and the like: the account's owner may change them.
    privileged_fields: tuple[str, ...] = ()  # API keys, verified flags: only by name, or for the owner.
    write_only: tuple[str, ...] = ()  # Keys that would let a reader act as the account's owner.
    secret_fields: tuple[str, ...] = ()  # The CMS's hidden fields. Neither readable nor writable.

    file_fields: tuple[str, ...] = ()  # Reading one of these allows a download; the first is the file.
    separate_files: bool = False  # Each file field holds files of its own, and guards only those.
    derived_fields: tuple[str, ...] = ()  # The CMS derives them from the file. Never writable.
    reset_by_file: tuple[str, ...] = ()  # A new file overwrites these, unless the write holds them.


class FieldInfo(NamedTuple):
    """An entry under a collection's `fields`. It informs checks and the editor, and grants nothing."""

    kind: str = "any"  # `json` may hold any keys.
    required: bool = False
    many: bool = False


class Hop(NamedTuple):
    """A path split where it leaves its collection."""

    relation: Path
    targets: tuple[str, ...]
    rest: Path


@dataclass(frozen=True, slots=True)
class MembershipSource:
    """Each row of `collection` that passes `filter` gives its user a role in its tenant."""

    collection: str
    realms: tuple[str, ...]  # Whose ids `user` holds: collections, or `@name` for a provider without one.
    user: Path
    tenant: Path
    roles: Path | None  # The field that names the roles, unless every row gives `role`.
    role: str | None
    filter: Condition = ALL_ROWS

    @property
    def fields(self) -> tuple[Path, ...]:
        paths = (self.user, self.tenant, self.roles, *(leaf.path for leaf in leaves(self.filter)))
        return tuple(dict.fromkeys(filter(None, paths)))


@dataclass(frozen=True, eq=False)
class Collection:
    name: str
    conventions: Conventions = Conventions()
    tenant: Path | None = None
    shared: Condition = NO_ROWS
    one_per_tenant: bool = False
    client_ids: bool = False
    relations: Mapping[Path, tuple[str, ...]] = field(default_factory=dict)
    joins: Mapping[Path, tuple[str, ...]] = field(default_factory=dict)
    polymorphic: frozenset[Path] = frozenset()  # Relations whose targets are written as a list, even of one.
    # By block type, the relations inside such a block, wherever in a row it sits. They win over `relations`.
    blocks: Mapping[str, Mapping[Path, tuple[str, ...]]] = field(default_factory=dict)
    # For a join and one of its targets, the target's field that it is the inverse of; in doubt, all that fit.
    inverses: Mapping[tuple[Path, str], tuple[Path, ...]] = field(default_factory=dict)
    fields: Mapping[Path, FieldInfo] = field(default_factory=dict)  # Empty where none are declared.
    write_only: tuple[Path, ...] = ()
    auth: bool = False
    is_global: bool = False
    upload: bool = False
    drafts: bool = False
    excluded: bool = False
    shadow: bool = False  # Its rules are rehearsed, not enforced.
    public_files: bool = False
    reject_fields: bool = False  # `on_forbidden_field: reject`
    url_path: str | None = None  # `path`, for dialects that take one.

    # Where the rows keep what tokens are made from, or what a membership source reads.
    identity_fields: tuple[Path, ...] = ()
    role_fields: tuple[Path, ...] = ()  # The identity fields whose roles are not tied to one membership.
    memberships: tuple[Path, Path] | None = None  # The list, and the tenant inside each of its rows.
    membership_sources: tuple[MembershipSource, ...] = ()
    membership_fields: tuple[Path, ...] = ()  # The identity fields that only those sources read.

    @cached_property
    def links(self) -> Mapping[Path, tuple[str, ...]]:
        return {**self.relations, **self.joins}

    @cached_property
    def block_relations(self) -> Mapping[Path, tuple[str, ...]]:
        """Under the paths by which `unless_referenced_by` names them."""
        return {
            (BLOCKS, name, *path): targets
            for name, relations in self.blocks.items()
            for path, targets in relations.items()
        }

    @cached_property
    def unreadable(self) -> tuple[Path, ...]:
        """What no rule makes readable."""
        names = self.conventions
        hidden = (*names.password_fields, *names.write_only, *names.secret_fields)
        return (*self.write_only, *((name,) for name in hidden))

    @property
    def has_drafts(self) -> bool:
        return self.drafts or self.conventions.drafts_in_place

    @cached_property
    def is_tenant_itself(self) -> bool:
        return self.tenant == (self.conventions.id_field,)

    @cached_property
    def has_owners(self) -> bool:
        """Whether each row is a tenant that names users of its own, so that its creator can be one."""
        return any(source.tenant == (self.conventions.id_field,) for source in self.membership_sources)

    def hop(self, path: Path) -> Hop | None:
        """The relation or back-reference that the path reaches or crosses, if any."""
        for length in range(1, len(path) + 1):
            if targets := self.links.get(path[:length]):
                return Hop(path[:length], targets, path[length:])
        return None

    def crossing(self, path: Path) -> Hop | None:
        """The hop, unless the path ends at a relation, whose ids are in the row itself."""
        hop = self.hop(path)
        return hop if hop and (hop.rest or hop.relation in self.joins) else None

    def reads_other_rows(self, path: Path) -> bool:
        """True for `author.name` and for a back-reference. `author` and `author.id` are in the row itself."""
        hop, own_keys = self.hop(path), ((), (self.conventions.id_field,))
        return hop is not None and not (hop.relation in self.relations and hop.rest in own_keys)

    def is_identity(self, path: Path) -> bool:
        return any(starts_with(path, identity) for identity in self.identity_fields)


Schema = Mapping[str, Collection]


def resolve(schema: Schema, collection: Collection, path: Path) -> tuple[Collection, Path]:
    """The collection in which a path ends, and the path within it."""
    while (hop := collection.hop(path)) and hop.rest and len(hop.targets) == 1:
        collection, path = schema[hop.targets[0]], hop.rest
    return collection, path
