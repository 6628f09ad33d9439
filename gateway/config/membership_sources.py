"""From `memberships` under `role_sources` to the sources, and to the identity fields that they imply."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from gateway.config.models import RoutesFile
from gateway.config.paths import field_path
from gateway.config.problems import Location, Mention, Report, did_you_mean
from gateway.config.role_source_models import MembershipsSection
from gateway.config.role_sources import source_collection, user_realms
from gateway.config.rules import RuleCompiler
from gateway.dialects.base import Dialect
from gateway.identity.provider import Provider
from gateway.policy.bind.variables import Binder
from gateway.policy.model.caller import ANONYMOUS
from gateway.policy.model.conditions import ALL_ROWS, Condition, Predicate, Variable, leaves
from gateway.policy.model.schema import Collection, MembershipSource
from gateway.policy.model.values import Path, dotted


def compile_membership_sources(
    file: RoutesFile, providers: Sequence[Provider], dialect: Dialect, report: Report
) -> tuple[dict[int, MembershipSource], dict[str, Collection]]:
    """The sources by their place under `role_sources`, and the schema with their fields guarded."""
    schema, sources = dict(dialect.setup.collections), {}
    for index, entry in enumerate(file.role_sources):
        at, written = ("role_sources", index, "memberships"), entry.memberships
        collection = written and source_collection(written.collection, dialect, at, report)
        if written and collection:
            _check_roles(written, file, at, report)
            realms = user_realms(providers, schema)
            if source := _source(written, collection, realms, dialect, at, report):
                sources[index] = source
                if collection.name in schema:
                    schema[collection.name] = _guarded(schema[collection.name], source)
    return sources, schema


def _check_roles(written: MembershipsSection, file: RoutesFile, at: Location, report: Report) -> None:
    if (written.role is None) == (written.roles is None):
        report.add(at, "give exactly one of: roles (a field that names them), role (one for every row)")
    elif written.role and written.role not in file.roles:
        hint = did_you_mean(written.role, file.roles) or f"; for a field, write roles: {written.role}"
        report.add((*at, "role"), f"unknown role {written.role!r}{hint}")


def _source(
    written: MembershipsSection,
    collection: Collection,
    realms: Sequence[str],
    dialect: Dialect,
    at: Location,
    report: Report,
) -> MembershipSource | None:
    if collection.name not in dialect.setup.collections:  # The later checks of paths know only listed ones.
        report = replace(report, mentions=[], filters=[])
    user = _field(written.user, collection, (*at, "user"), report)
    tenant = _field(written.tenant, collection, (*at, "tenant"), report)
    roles = _field(written.roles, collection, (*at, "roles"), report) if written.roles else None
    if user is None or tenant is None:
        return None
    if roles in collection.relations:
        report.add((*at, "roles"), f"{written.roles!r} is a relation; `roles` needs a field of role names")
    targets = collection.relations.get(user) or tuple(realms[:1])
    if user == (collection.conventions.id_field,):
        targets = (collection.name,)
    if not set(targets) & set(realms):
        whose = " or ".join(targets) or "any collection"
        report.add((*at, "user"), f"no provider under `auth` has its callers in {whose}")
        return None
    condition = _filter(written.filter, collection, dialect, (*at, "filter"), report)
    return MembershipSource(collection.name, targets, user, tenant, roles, written.role, condition)


def _field(text: str, collection: Collection, at: Location, report: Report) -> Path | None:
    path = field_path(collection.conventions.id_field if text == "id" else text, at, report)
    if path and (len(path) > 1 or path in collection.joins):
        # In an array, each row's user would get every other row's role.
        report.add(at, f"expected a top-level field that {collection.name} stores itself")
        return None
    if path:
        report.mentions.append(Mention(at, collection.name, path))
    return path


def _filter(
    written: Mapping[str, object] | None,
    collection: Collection,
    dialect: Dialect,
    at: Location,
    report: Report,
) -> Condition:
    if written is None:
        return ALL_ROWS
    schema = dialect.setup.collections
    asked = dialect if collection.name in schema else None
    condition = RuleCompiler({**schema, collection.name: collection}, collection, asked, report).filter(
        written, at
    )
    for leaf in leaves(condition):
        if not isinstance(leaf, Predicate) or collection.reads_other_rows(leaf.path):
            cause = "a source's filter compares the row's own fields with values"
            report.add(at, f"{cause}; {dotted(leaf.path)!r} leads to other rows or fields")
        elif leaf.is_of_caller or any(type(operand) is Variable for operand in leaf.operands):
            report.add(at, "a source's filter is the same for every caller, so its only variables are times")
    return Binder({**schema, collection.name: collection}, collection, ANONYMOUS, None, None).condition(
        condition
    )


def _guarded(collection: Collection, source: MembershipSource) -> Collection:
    fresh = [
        path
        for path in source.fields
        if path != (collection.conventions.id_field,) and not collection.is_identity(path)
    ]
    return replace(
        collection,
        identity_fields=(*collection.identity_fields, *fresh),
        membership_fields=(*collection.membership_fields, *fresh),
        membership_sources=(*collection.membership_sources, source),
    )
