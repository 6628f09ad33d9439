"""Strapi's content types and components, as its content-type builder describes them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from gateway.dialects.strapi.conventions import KEY, LOCALE, PUBLISHED_AT, ROW_ID
from gateway.errors import Reason, Refusal, upstream_broken
from gateway.policy.model.schema import Collection, Schema
from gateway.policy.model.values import Path, Row, dotted
from gateway.policy.plan import UnsupportedPath

USERS = "plugin::users-permissions.user"
ROLES = "plugin::users-permissions.role"
FILES = "plugin::upload.file"
LOCALIZATIONS = "localizations"


@dataclass(frozen=True, slots=True)
class Attribute:
    type: str
    many: bool = False
    private: bool = False
    searchable: bool = True
    localized: bool = False
    default: Any = None
    target: str | None = None  # Of a link. A polymorphic relation has none.
    components: tuple[str, ...] = ()  # One for a component, any number for a dynamic zone.
    mapped_by: str | None = None  # On an inverse side, the target's attribute that stores the link.
    exclusive: bool = False  # Linking a row takes it from its present owner.

    @property
    def is_link(self) -> bool:
        return self.type in ("relation", "media")

    @property
    def is_zone(self) -> bool:
        return self.type == "dynamiczone"

    @property
    def is_nested(self) -> bool:
        return self.type in ("component", "dynamiczone")

    @property
    def is_json(self) -> bool:
        return self.type in ("json", "blocks")

    @property
    def is_column(self) -> bool:
        return not self.is_link and not self.is_nested


@dataclass(frozen=True, eq=False)
class Model:
    """A content type or a component."""

    uid: str
    attributes: Mapping[str, Attribute] = field(default_factory=dict)
    drafts: bool = False
    localized: bool = False
    shared: tuple[str, ...] = ()  # The attributes that all locales of a document have in common.


class PathStep(NamedTuple):
    """One segment of a path, and the content type in which it lies."""

    name: str
    attribute: Attribute
    owner: Model


class Catalog:
    def __init__(self, content_types: list[Row], components: list[Row], collections: Schema) -> None:
        self.collections = collections
        self._models = {entry["uid"]: _model(entry, is_component=True) for entry in components}
        self._models |= {entry["uid"]: _model(entry, is_component=False) for entry in content_types}
        self._uids: dict[tuple[str, bool], str] = {}
        for entry in content_types:
            is_single = entry["schema"]["kind"] == "singleType"
            if entry["uid"].startswith("api::"):
                name = entry["schema"]["singularName" if is_single else "pluralName"]
                self._uids[name, is_single] = entry["uid"]

    def __getitem__(self, uid: str | None) -> Model:
        return self._models.get(uid or "") or Model(uid or "")

    def model(self, collection: Collection) -> Model:
        model = self._models.get(self._uid(collection) or "")
        if model is None:
            kind = "single type" if collection.is_global else "collection type"
            raise upstream_broken(f"Strapi has no {kind} named {collection.name}.")
        return model

    def _uid(self, collection: Collection) -> str | None:
        if collection.auth or collection.upload:
            return USERS if collection.auth else FILES
        return self._uids.get((collection.name, collection.is_global))

    def declared(self, collection: Collection, path: Path, link: Attribute) -> Collection | None:
        """The link's target, if the routes file names the one that Strapi has."""
        names = (collection.name,) if path == (LOCALIZATIONS,) else collection.links.get(path, ())
        targets = (self.collections[name] for name in names)
        return next((t for t in targets if link.target and self._uid(t) == link.target), None)

    def inside(self, attribute: Attribute) -> list[Model]:
        return [self[uid] for uid in (attribute.components or (attribute.target,))]

    def steps(self, model: Model, path: Path) -> list[PathStep] | None:
        """None for a path that Strapi does not have or keeps private. They end at a JSON field."""
        found, holders, owner = [], [model], model
        for name in path:
            attribute = next((m.attributes[name] for m in holders if name in m.attributes), None)
            if attribute is None or attribute.private:
                return None
            found.append(PathStep(name, attribute, owner))
            if attribute.is_json:
                break
            holders = self.inside(attribute)
            owner = holders[0] if attribute.is_link else owner
        return found

    def rule_steps(self, collection: Collection, path: Path) -> list[PathStep]:
        steps = self.steps(self.model(collection), path)
        if steps is None:
            what = f"{collection.name}.{dotted(path)}"
            raise upstream_broken(f"A rule tests {what}, which Strapi does not have or keeps private.")
        return steps

    def caller_steps(self, collection: Collection, path: Path, trusted: bool) -> list[PathStep]:
        """Only a `trusted` caller's path may cross a relation that the routes file does not declare."""
        steps = self.steps(self.model(collection), path)
        if steps is None or len(steps) < len(path) or any(step.attribute.is_zone for step in steps):
            raise Refusal(Reason.MALFORMED, f"Invalid key {dotted(path)}", fields=(dotted(path),))
        start = 0
        for end, step in enumerate(() if trusted else steps, 1):
            if not step.attribute.is_link:
                continue
            if step.attribute.target == ROLES and not any(later.attribute.is_link for later in steps[end:]):
                break
            target = self.declared(collection, path[start:end], step.attribute)
            if target is None or collection.links.get(path[start:end]) != (target.name,):
                raise UnsupportedPath(path, f"{step.name} is not a declared relation")
            collection, start = target, end
        return steps

    def searches_private(self, collection: Collection) -> bool:
        """`_q` matches every column that is not `searchable: false`, private or not."""
        attributes = self.model(collection).attributes.values()
        return any(each.private and each.searchable and each.is_column for each in attributes)

    def spans_versions(self, owner: Model, link: Attribute) -> bool:
        """Whether one link may stand for several rows of its target: draft and published, or locales."""
        target = self[link.target]
        return (target.drafts and not owner.drafts) or (target.localized and not owner.localized)


def _model(entry: Row, is_component: bool) -> Model:
    schema = entry["schema"]
    if not all(name.isprintable() for name in (entry["uid"], *schema["attributes"])):
        raise TypeError("a name cannot go into a query")
    private = schema.get("privateAttributes") or ()
    attributes = {ROW_ID: Attribute("integer")}
    if not is_component:
        attributes |= dict.fromkeys((KEY, LOCALE), Attribute("string"))
        attributes |= dict.fromkeys(("createdAt", "updatedAt", PUBLISHED_AT), Attribute("datetime"))
    own = {name: written for name, written in schema["attributes"].items() if name not in attributes}
    attributes |= {name: _attribute(written, name in private) for name, written in own.items()}
    localized = _is_localized(schema)
    shared = tuple(name for name in own if localized and not attributes[name].localized)
    if localized:
        attributes[LOCALIZATIONS] = Attribute("relation", many=True, target=entry["uid"])
    return Model(entry["uid"], attributes, bool(schema.get("draftAndPublish")), localized, shared)


def _attribute(written: Row, private: bool) -> Attribute:
    kind, relation = written["type"], written.get("relation", "")
    two_sided = bool(written.get("mappedBy") or written.get("inversedBy"))
    target = FILES if kind == "media" else written.get("target")
    components = (written["component"],) if kind == "component" else tuple(written.get("components", ()))
    if any(type(name) is not str for name in (kind, "" if target is None else target, *components)):
        raise TypeError("a name is not text")
    return Attribute(
        kind,
        many=kind == "dynamiczone"
        or relation.endswith("Many")
        or bool(written.get("multiple") or written.get("repeatable")),
        private=private or bool(written.get("private")) or kind == "password",
        searchable=written.get("searchable") is not False,
        localized=kind in ("relation", "uid") or _is_localized(written),
        default=written.get("default"),
        target=None if relation.startswith("morph") else target,
        components=components,
        mapped_by=written.get("mappedBy"),
        exclusive=two_sided and relation.startswith("oneTo"),
    )


def _is_localized(written: Row) -> bool:
    return bool(((written.get("pluginOptions") or {}).get("i18n") or {}).get("localized"))
