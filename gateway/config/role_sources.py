"""From `role_sources`, `redis` and `tenancy.cleanup` as they are written to their settings."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from gateway.config.edge import fixed_headers
from gateway.config.models import RoutesFile
from gateway.config.problems import Location, Report
from gateway.config.role_source_models import CmsRolesSection
from gateway.connections.postgres_url import parse_postgres_url
from gateway.dialects.base import Dialect, Traits
from gateway.dialects.writes import Writes
from gateway.identity.provider import Provider
from gateway.policy.model.schema import Collection, MembershipSource, Schema
from gateway.policy.model.values import Path as FieldPath
from gateway.role_settings import (
    DEFAULT_TTL,
    MAX_TTL,
    PROVIDER_MARK,
    SQLITE,
    CmsSettings,
    MembershipSettings,
    RoleSettings,
)


def compile_role_settings(
    file: RoutesFile,
    providers: Sequence[Provider],
    memberships: Mapping[int, MembershipSource],
    dialect: Dialect,
    report: Report,
) -> RoleSettings:
    """`memberships` are compiled already, by their place under `role_sources`."""
    schema = dialect.setup.collections
    realms = user_realms(providers, schema)
    store, cms, tables = None, None, []
    for index, source in enumerate(file.role_sources):
        at: Location = ("role_sources", index)
        if source.ttl > MAX_TTL:
            report.add((*at, "ttl"), f"the ttl can be at most {MAX_TTL:g}s")
        if sum(kind is not None for kind in (source.store, source.upstream, source.memberships)) != 1:
            report.add(at, "a role source needs exactly one of: store, upstream, memberships")
        elif source.memberships:
            headers = source.memberships.headers or fixed_headers(file.upstream.headers)
            if index in memberships:
                tables.append(_memberships(memberships[index], headers, dialect, at, report))
        elif store if source.store else cms:
            report.add(at, "there can be only one `store` and one `upstream` source")
        elif source.store:
            store = _store_url(source.store, (*at, "store"), report)
        elif source.upstream:
            headers = source.upstream.headers or fixed_headers(file.upstream.headers)
            cms = _cms(source.upstream, headers, realms, dialect, (*at, "upstream"), report)
    if file.redis is not None:
        _check_redis_url(file.redis, report)
    if file.tenancy.cleanup:
        if not any(collection.is_tenant_itself for collection in schema.values()):
            report.add(("tenancy", "cleanup"), "`cleanup` needs a collection of tenants, with `tenant: id`")
        elif type(dialect.writes).row_request is Writes.row_request:
            report.add(("tenancy", "cleanup"), f"the dialect {file.upstream.dialect} has no `cleanup`")
    ttl = min((source.ttl for source in file.role_sources), default=DEFAULT_TTL)
    return RoleSettings(
        store, cms, file.redis, ttl, file.tenancy.cleanup, realms, tuple(filter(None, tables))
    )


def user_realms(providers: Sequence[Provider], schema: Schema) -> tuple[str, ...]:
    with_logins = sorted((name for name in schema if schema[name].auth), key=lambda name: name != "users")
    realms: list[str] = []
    for provider in providers:
        mapping = getattr(provider, "mapping", None)
        if mapping is None or provider.headers:  # No source adds to an API key.
            continue
        if mapping.collection:
            realms.append(mapping.collection)
        else:
            realms += with_logins if mapping.collection_claim else [PROVIDER_MARK + mapping.provider]
    return tuple(dict.fromkeys([*realms, *with_logins]))


def _store_url(text: str, at: Location, report: Report) -> str | None:
    """A file's path is relative to the routes file, so that every command finds the same store."""
    name = text.removeprefix(SQLITE)
    if text.startswith(SQLITE) and name not in ("", ":memory:") and name.isprintable():
        return SQLITE + str((Path(report.file or ".").parent / name).absolute())
    try:
        parse_postgres_url(text)
    except ValueError as error:
        report.add(at, str(error))
        return None
    return text


def _check_redis_url(text: str, report: Report) -> None:
    from gateway.connections.redis_client import connect  # Late, as redis-py takes memory.

    try:
        connect(text, timeout=1)  # It opens no connection yet.
    except ValueError as error:
        report.add(("redis",), str(error))


def source_collection(name: str, dialect: Dialect, at: Location, report: Report) -> Collection | None:
    """The collection that a source reads, which the routes file need not list."""
    setup, at = dialect.setup, (*at, "collection")
    collection = setup.collections.get(name)
    if collection is None:
        try:
            traits = Traits(name, False, False, False, False, dialect.collection_options())
            return Collection(name, dialect.conventions(setup.options, traits))
        except ValueError as error:
            report.add(at, str(error))
            return None
    if collection.excluded:
        report.add(at, f"{name!r} is excluded, so anyone could write themselves a role")
    if collection.is_global:
        report.add(at, f"{name!r} is a global; roles need a collection")
    if collection.shadow and not all(each.shadow for each in setup.collections.values()):
        report.add(
            at,
            f"{name!r} is in shadow mode while other collections are enforced, "
            "so anyone could write themselves a role; give it `mode: enforce`",
        )
    return collection


def _cms(
    written: CmsRolesSection,
    headers: Mapping[str, str],
    realms: Sequence[str],
    dialect: Dialect,
    at: Location,
    report: Report,
) -> CmsSettings | None:
    if (collection := source_collection(written.collection, dialect, at, report)) is None:
        return None
    collection = _with_relations(collection, ("users",), realms, ("tenant",), dialect.setup.collections)
    return _table(collection, headers, dialect, at, report)


def _memberships(
    source: MembershipSource, headers: Mapping[str, str], dialect: Dialect, at: Location, report: Report
) -> MembershipSettings | None:
    schema, at = dialect.setup.collections, (*at, "memberships")
    if (collection := source_collection(source.collection, dialect, at, report)) is None:
        return None
    if collection.name not in schema:
        collection = _with_relations(collection, source.user, source.realms, source.tenant, schema)
    table = _table(collection, headers, dialect, at, report)
    return MembershipSettings(source, table) if table else None


def _with_relations(
    collection: Collection, user: FieldPath, realms: Sequence[str], tenant: FieldPath, schema: Schema
) -> Collection:
    """Unless declared otherwise, the two fields point at the first realm and at the tenants."""
    implied = {
        user: tuple(realm for realm in realms[:1] if realm in schema),
        tenant: tuple(each.name for each in schema.values() if each.is_tenant_itself)[:1],
    }
    implied.pop((collection.conventions.id_field,), None)
    relations = {path: targets for path, targets in implied.items() if targets}
    return replace(collection, relations={**relations, **collection.relations})


def _table(
    collection: Collection, headers: Mapping[str, str], dialect: Dialect, at: Location, report: Report
) -> CmsSettings | None:
    setup, name = dialect.setup, collection.name
    options = setup.collection_options.get(name) or dialect.collection_options()
    own_setup = replace(
        setup,
        collections={**setup.collections, name: collection},
        collection_options={**setup.collection_options, name: options},
    )
    try:
        return CmsSettings(collection, type(dialect)(own_setup), headers)
    except ValueError as error:
        report.add((*at, "collection"), str(error))
        return None
